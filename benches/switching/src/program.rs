//! A model given as a straight-line program. README.md has the format.

use halode::{Ode, Scalar, Scratch};
use serde_json::Value;

#[derive(Clone, Copy)]
enum Kind {
    Add,
    Sub,
    Mul,
    Div,
    Neg,
    Pow,
    Min,
    Max,
    Less,
    LessOrEqual,
    Equal,
    Select,
    /// The name of a function of one argument.
    Function(&'static str),
    /// A product, quotient or power whose second operand is this constant, as it would be in compiled code.
    MulBy(f64),
    DivBy(f64),
    PowTo(f64),
}

const FUNCTIONS: [&str; 12] =
    ["exp", "ln", "sqrt", "abs", "floor", "ceil", "sin", "cos", "tan", "sinh", "cosh", "tanh"];

pub struct Program {
    constants: Vec<f64>,
    /// Each operation, with the slots of its operands.
    operations: Vec<(Kind, [usize; 3])>,
    outputs: Vec<usize>,
    scratch: Scratch,
}

impl Program {
    pub fn new(model: &Value) -> serde_json::Result<Self> {
        let constants: Vec<f64> = serde_json::from_value(model["consts"].clone())?;
        let outputs: Vec<usize> = serde_json::from_value(model["out"].clone())?;
        let constant = |slot: usize| constants.get(slot.checked_sub(1 + outputs.len())?).copied();
        let parse = |operation: &Value| {
            let [a, b, c] = [1, 2, 3].map(|place| operation[place].as_u64().unwrap_or(0) as usize);
            let kind = match (operation[0].as_str().unwrap_or(""), constant(a), constant(b)) {
                ("mul", Some(factor), _) => return (Kind::MulBy(factor), [b, 0, 0]),
                ("mul", _, Some(factor)) => Kind::MulBy(factor),
                ("div", _, Some(divisor)) => Kind::DivBy(divisor),
                ("pow", _, Some(exponent)) => Kind::PowTo(exponent),
                ("add", ..) => Kind::Add,
                ("sub", ..) => Kind::Sub,
                ("mul", ..) => Kind::Mul,
                ("div", ..) => Kind::Div,
                ("neg", ..) => Kind::Neg,
                ("pow", ..) => Kind::Pow,
                ("min", ..) => Kind::Min,
                ("max", ..) => Kind::Max,
                ("lt", ..) => Kind::Less,
                ("le", ..) => Kind::LessOrEqual,
                ("eq", ..) => Kind::Equal,
                ("select", ..) => Kind::Select,
                (name, ..) => Kind::Function(
                    FUNCTIONS.into_iter().find(|&known| known == name).unwrap_or_else(|| panic!("no operation {name}")),
                ),
            };
            (kind, [a, b, c])
        };
        let operations = model["ops"].as_array().into_iter().flatten().map(parse).collect();
        Ok(Self { constants, operations, outputs, scratch: Scratch::default() })
    }
}

fn apply<S: Scalar>(function: &str, x: S) -> S {
    match function {
        "exp" => x.exp(),
        "ln" => x.ln(),
        "sqrt" => x.sqrt(),
        "abs" => x.abs(),
        "floor" => x.floor(),
        "ceil" => x.ceil(),
        "sin" => x.sin(),
        "cos" => x.cos(),
        "tan" => x.tan(),
        "sinh" => x.sinh(),
        "cosh" => x.cosh(),
        _ => x.tanh(),
    }
}

impl Ode for Program {
    fn rhs<S: Scalar>(&self, t: S, y: &[S], dy: &mut [S]) {
        let first_result = 1 + y.len() + self.constants.len();
        let mut slots = self.scratch.zeros::<S>(first_result + self.operations.len());
        let slots = &mut slots[..];
        slots[0] = t;
        slots[1..=y.len()].copy_from_slice(y);
        slots[1 + y.len()..].iter_mut().zip(&self.constants).for_each(|(slot, &value)| *slot = S::from(value));
        let indicator = |is_true: bool| S::from(if is_true { 1.0 } else { 0.0 });
        for (place, &(kind, [a, b, c])) in self.operations.iter().enumerate() {
            let x = slots[a];
            slots[first_result + place] = match kind {
                Kind::Add => x + slots[b],
                Kind::Sub => x - slots[b],
                Kind::Mul => x * slots[b],
                Kind::Div => x / slots[b],
                Kind::Neg => -x,
                Kind::Pow => x.pow(slots[b]),
                Kind::Min => x.min(slots[b]),
                Kind::Max => x.max(slots[b]),
                Kind::Less => indicator(x < slots[b]),
                Kind::LessOrEqual => indicator(x <= slots[b]),
                Kind::Equal => indicator(x == slots[b]),
                Kind::Select => slots[if x == 0.0 { c } else { b }],
                Kind::Function(name) => apply(name, x),
                Kind::MulBy(factor) => x * factor,
                Kind::DivBy(divisor) => x / divisor,
                Kind::PowTo(exponent) if f64::from(exponent as i8) == exponent => x.powi(exponent as i32),
                Kind::PowTo(exponent) => x.powf(exponent),
            };
        }
        dy.iter_mut().zip(&self.outputs).for_each(|(dy, &slot)| *dy = slots[slot]);
    }
}
