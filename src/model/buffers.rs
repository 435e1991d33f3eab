//! Vectors of the number types, kept between the calls of `f`.

use halode_expr::ball::Ball;
use halode_expr::dependency_bits::DependencyBits;
use halode_expr::dual::Dual;
use halode_expr::recorded::Recorded;
use halode_expr::taylor::Taylor;
use halode_expr::traced::Traced;

/// The input and the output of a call of `f`.
#[derive(Default)]
pub(super) struct Buffers<S> {
    pub input: Vec<S>,
    pub output: Vec<S>,
}

impl<S: Copy + Default> Buffers<S> {
    /// Few solves use every number type, so the memory is only reserved, and not touched.
    pub fn new(n: usize) -> Self {
        Self { input: Vec::with_capacity(n), output: Vec::with_capacity(n) }
    }

    /// Fills the input, and gives the output the same length.
    #[inline]
    pub fn load(&mut self, inputs: impl Iterator<Item = S>) {
        self.input.clear();
        self.input.extend(inputs);
        self.output.resize(self.input.len(), S::default());
    }
}

/// One work vector for each number type, for code that is generic over the type.
#[derive(Default)]
pub(crate) struct VectorPerType {
    pub plain: Vec<f64>,
    pub duals: Vec<Dual>,
    pub first_order: Vec<Taylor<1>>,
    pub second_order: Vec<Taylor<2>>,
    pub dependency_bits: Vec<DependencyBits>,
    pub ball: Vec<Ball>,
    pub recorded: Vec<Recorded>,
    pub traced: Vec<Traced>,
}

impl VectorPerType {
    pub fn clear(&mut self) {
        let Self { plain, duals, first_order, second_order, dependency_bits, ball, recorded, traced } = self;
        let _ = (plain.clear(), duals.clear(), first_order.clear(), second_order.clear());
        let _ = (dependency_bits.clear(), ball.clear(), recorded.clear(), traced.clear());
    }
}

/// Picks the vector of the number type `S`.
pub(crate) type SelectVector<S> = fn(&mut VectorPerType) -> &mut Vec<S>;
