//! Vectors of the number types, kept between the calls of `f`.

use halode_expr::blurred::Blurred;
use halode_expr::dual::Dual;
use halode_expr::recorded::Recorded;
use halode_expr::taylor::Taylor;
use halode_expr::traced::Traced;
use halode_expr::tracer::Tracer;

/// An input and an output vector. Few solves need every type, so their memory is only reserved.
#[derive(Default)]
pub(super) struct Pair<S> {
    pub input: Vec<S>,
    pub output: Vec<S>,
}

impl<S: Copy + Default> Pair<S> {
    pub fn new(n: usize) -> Self {
        Self { input: Vec::with_capacity(n), output: Vec::with_capacity(n) }
    }

    #[inline]
    pub fn load(&mut self, inputs: impl Iterator<Item = S>) {
        self.input.clear();
        self.input.extend(inputs);
        self.output.resize(self.input.len(), S::default());
    }
}

/// A spare vector for each number type.
#[derive(Default)]
pub(crate) struct Spares {
    pub plain: Vec<f64>,
    pub duals: Vec<Dual>,
    pub first_order: Vec<Taylor<1>>,
    pub second_order: Vec<Taylor<2>>,
    pub tracer: Vec<Tracer>,
    pub blurred: Vec<Blurred>,
    pub recorded: Vec<Recorded>,
    pub traced: Vec<Traced>,
}

impl Spares {
    pub fn clear(&mut self) {
        let Self { plain, duals, first_order, second_order, tracer, blurred, recorded, traced } = self;
        let _ = (plain.clear(), duals.clear(), first_order.clear(), second_order.clear());
        let _ = (tracer.clear(), blurred.clear(), recorded.clear(), traced.clear());
    }
}

/// Picks the spare vector of a number type.
pub(crate) type Spare<S> = fn(&mut Spares) -> &mut Vec<S>;
