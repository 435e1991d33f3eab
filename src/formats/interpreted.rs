//! Runs the formulas of a model file on any scalar, with work space of their own.

use crate::model::graph::ModelGraph;
use crate::model::scratch::Scratch;
use halode_expr::ball::Ball;
use halode_expr::dependency_bits::DependencyBits;
use halode_expr::dual::Dual;
use halode_expr::graph::Graph;
use halode_expr::op::Arguments;
use halode_expr::passes::cost;
use halode_expr::passes::interpreter::Program;
use halode_expr::passes::lower::lower;
use halode_expr::recorded::Recorded;
use halode_expr::scalar::Scalar;
use halode_expr::taylor::Taylor;
use halode_expr::traced::Traced;
use std::any::Any;

/// The sizes of work space that are kept on the stack, which spares a small model the lock of a [`Scratch`]. There are several,
/// since each call has to fill the whole of its work space.
const STACK_SLOTS: [usize; 3] = [12, 28, 64];

/// Some formulas of the time, the state and the parameters.
#[derive(Debug, Clone, Default)]
pub(crate) struct Interpreted {
    program: Program,
    scratch: Scratch,
}

/// [`Interpreted::run`] for one scalar.
type Run<S> = fn(&Interpreted, Arguments<'_, S>, &mut [S]);

/// Compiles the interpreter for each of these scalars here, in a function that is not generic. Through a generic one, each
/// program that solves a model file would compile it again.
macro_rules! precompile {
    ($($name:ident: $scalar:ty),*) => {
        $(#[inline(never)]
        fn $name(code: &Interpreted, at: Arguments<'_, $scalar>, out: &mut [$scalar]) {
            code.run_generic(at, out);
        })*

        /// The function for the scalar `S`, if it has one. The optimizer resolves this search.
        #[inline(always)]
        fn precompiled<S: Scalar>() -> Option<Run<S>> {
            None$(.or((&($name as Run<$scalar>) as &dyn Any).downcast_ref().copied()))*
        }
    };
}

precompile!(
    run_plain: f64,
    run_first_order: Taylor<1>,
    run_second_order: Taylor<2>,
    run_dual: Dual,
    run_recorded: Recorded,
    run_traced: Traced,
    run_dependency_bits: DependencyBits,
    run_ball: Ball
);

impl Interpreted {
    pub fn new(graph: &Graph) -> Self {
        Self { program: lower(graph), scratch: Scratch::default() }
    }

    pub fn program(&self) -> &Program {
        &self.program
    }

    /// Writes as many results as `out` has room for.
    ///
    /// Only a scalar that the solvers do not use, such as a user's `Taylor<3>`, has the interpreter compiled for it. The test for
    /// that is a constant, so that the compiler does not even generate the code for the others.
    #[inline]
    pub fn run<S: Scalar>(&self, at: Arguments<'_, S>, out: &mut [S]) {
        match precompiled::<S>() {
            Some(run) => run(self, at, out),
            // Every scalar that the solvers use is precompiled, so this arm never runs. Its constant condition tells the compiler
            // that `run_generic` below is dead code for such a scalar.
            None if const { S::IS_USED_BY_SOLVERS } => out.fill(S::from(f64::NAN)),
            None => self.run_generic(at, out),
        }
    }

    /// All results.
    pub fn values(&self, t: f64, y: &[f64], p: &[f64]) -> Vec<f64> {
        let mut values = vec![0.0; self.program.results()];
        self.run(Arguments { t, y, p }, &mut values);
        values
    }

    fn run_generic<S: Scalar>(&self, at: Arguments<'_, S>, out: &mut [S]) {
        let (program, [tiny, small, medium]) = (&self.program, STACK_SLOTS);
        match program.slots() {
            slots if slots <= tiny => program.run(&mut [S::default(); STACK_SLOTS[0]], at, out),
            slots if slots <= small => program.run(&mut [S::default(); STACK_SLOTS[1]], at, out),
            slots if slots <= medium => program.run(&mut [S::default(); STACK_SLOTS[2]], at, out),
            slots => program.run(&mut self.scratch.zeros(slots), at, out),
        }
    }
}

/// The right-hand side of a model file: its code, and the graph that it hands to the solvers.
#[derive(Debug, Clone, Default)]
pub(crate) struct RightHandSide {
    pub code: Interpreted,
    pub graph: ModelGraph,
}

impl RightHandSide {
    pub fn new(graph: Graph) -> Self {
        let code = Interpreted::new(&graph);
        Self { graph: ModelGraph::new(graph, cost::of_program(code.program())), code }
    }
}
