//! The functions that a formula can call without defining them.

use halode_expr::op::{Binary, Unary};

#[derive(Debug, Clone, Copy)]
pub(super) enum BuiltIn {
    Unary(Unary),
    Binary(Binary),
}

pub(super) const BUILT_IN: [(&str, BuiltIn); 29] = [
    ("abs", BuiltIn::Unary(Unary::Abs)),
    ("sign", BuiltIn::Unary(Unary::Sign)),
    ("heav", BuiltIn::Unary(Unary::Heaviside)),
    ("flr", BuiltIn::Unary(Unary::Floor)),
    ("ceil", BuiltIn::Unary(Unary::Ceil)),
    ("sqrt", BuiltIn::Unary(Unary::Sqrt)),
    ("exp", BuiltIn::Unary(Unary::Exp)),
    ("ln", BuiltIn::Unary(Unary::Ln)),
    ("log", BuiltIn::Unary(Unary::Ln)),
    ("log10", BuiltIn::Unary(Unary::Log10)),
    ("sin", BuiltIn::Unary(Unary::Sin)),
    ("cos", BuiltIn::Unary(Unary::Cos)),
    ("tan", BuiltIn::Unary(Unary::Tan)),
    ("asin", BuiltIn::Unary(Unary::Asin)),
    ("acos", BuiltIn::Unary(Unary::Acos)),
    ("atan", BuiltIn::Unary(Unary::Atan)),
    ("sinh", BuiltIn::Unary(Unary::Sinh)),
    ("cosh", BuiltIn::Unary(Unary::Cosh)),
    ("tanh", BuiltIn::Unary(Unary::Tanh)),
    ("erf", BuiltIn::Unary(Unary::Erf)),
    ("erfc", BuiltIn::Unary(Unary::Erfc)),
    ("lgamma", BuiltIn::Unary(Unary::LogGamma)),
    ("min", BuiltIn::Binary(Binary::Min)),
    ("max", BuiltIn::Binary(Binary::Max)),
    ("mod", BuiltIn::Binary(Binary::Modulo)),
    ("atan2", BuiltIn::Binary(Binary::Atan2)),
    ("besselj", BuiltIn::Binary(Binary::BesselJ)),
    ("bessely", BuiltIn::Binary(Binary::BesselY)),
    ("besseli", BuiltIn::Binary(Binary::BesselI)),
];

pub(super) fn built_in(name: &str) -> Option<BuiltIn> {
    BUILT_IN.iter().find(|(known, _)| known.eq_ignore_ascii_case(name)).map(|&(_, function)| function)
}
