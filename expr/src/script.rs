//! A rational function as a list of operations, which gives `vᵀ J` at any state without a new recording.
//!
//! Its rows are weighted sums of nodes. In a reaction network that is the stoichiometry, and only the rates are nodes.

use crate::scalar::Scalar;
use crate::scripted::{PRODUCT, Scripted};
use crate::tape::{Mark, Tape};

#[derive(Clone, Copy)]
enum Operation {
    /// By the index of its weights.
    Sum(u32),
    Product,
    Quotient,
}

#[derive(Clone, Copy)]
struct Node {
    operands: [u32; 2],
    operation: Operation,
}

/// The nodes are numbered after the inputs: the number 1, the state and the parameters.
#[derive(Default)]
pub struct Script {
    inputs: usize,
    nodes: Vec<Node>,
    weights: Vec<[f64; 2]>,
    /// The nodes that are operands, by their place in `nodes`.
    needed: Vec<u32>,
    values: Vec<f64>,
    /// The node and the weight of each term, and where each row's terms end.
    sources: Vec<u32>,
    factors: Vec<f64>,
    ends: Vec<usize>,
}

impl Script {
    /// Records `f(y, p, rows)`, which must not branch on `y`. Returns nothing unless it is rational in `y`.
    pub fn new(y: &[f64], p: &[f64], f: impl FnOnce(&[Scripted], &[Scripted], &mut [Scripted])) -> Option<Self> {
        let (mut tape, values, mut rows) =
            (Tape::default(), [&[1.0], y, p].concat(), vec![Scripted::default(); y.len()]);
        tape.begin(values.len());
        let inputs: Vec<Scripted> =
            (1..values.len()).map(|index| Scripted::input(&tape, index, values[index], index <= y.len())).collect();
        let one = tape.input(0);
        tape.run(|| f(&inputs[..y.len()], &inputs[y.len()..], &mut rows));
        tape.index_of(one)?;
        let term =
            |row: &Scripted| Some((if row.mark == Mark::CONSTANT { 0 } else { tape.index_of(row.mark)? }, row.scale));
        let rows = rows.iter().map(term).collect::<Option<Vec<_>>>()?;
        Some(Self { inputs: values.len(), values, ..Self::default() }.compiled(&tape, &rows))
    }

    /// A sum that is used once, on the way to a row, is opened into that row's terms.
    fn compiled(mut self, tape: &Tape, rows: &[(u32, f64)]) -> Self {
        let (mut uses, mut is_kept) = (vec![0u32; tape.len()], vec![false; tape.len()]);
        let operands = |node: usize| tape.operands(node).into_iter().flatten().map(|operand| operand as usize);
        (self.inputs..tape.len())
            .flat_map(operands)
            .chain(rows.iter().map(|row| row.0 as usize))
            .for_each(|node| uses[node] += 1);
        let mut open = Vec::new();
        for &row in rows {
            open.push(row);
            while let Some((node, factor)) = open.pop() {
                let (weights, at) = (tape.partials()[node as usize], node as usize);
                match tape.operands(at).filter(|_| uses[at] == 1 && !weights[0].is_nan()) {
                    Some(operands) => open.extend([0, 1].map(|side| (operands[side], factor * weights[side]))),
                    None => {
                        is_kept[at] = true;
                        self.sources.push(node);
                        self.factors.push(factor);
                    }
                }
            }
            self.ends.push(self.sources.len());
        }
        let mut is_operand = vec![false; tape.len()];
        for node in (self.inputs..tape.len()).rev() {
            if is_kept[node] || is_operand[node] {
                operands(node).for_each(|operand| is_operand[operand] = true);
            }
        }
        let mut places: Vec<u32> = (0..tape.len() as u32).collect();
        for node in (self.inputs..tape.len()).filter(|&node| is_kept[node] || is_operand[node]) {
            places[node] = (self.inputs + self.nodes.len()) as u32;
            self.needed.extend(is_operand[node].then_some(self.nodes.len() as u32));
            let operation = match tape.partials()[node] {
                [first, kind] if first.is_nan() && kind == PRODUCT[1] => Operation::Product,
                [first, _] if first.is_nan() => Operation::Quotient,
                weights => {
                    self.weights.push(weights);
                    Operation::Sum(self.weights.len() as u32 - 1)
                }
            };
            self.nodes.push(Node {
                operands: tape.operands(node).unwrap_or_default().map(|operand| places[operand as usize]),
                operation,
            });
        }
        self.sources.iter_mut().for_each(|source| *source = places[*source as usize]);
        self.values.resize(self.inputs + self.nodes.len(), 0.0);
        self
    }

    /// Moves to another state.
    pub fn load(&mut self, y: &[f64]) {
        self.values[1..=y.len()].copy_from_slice(y);
        for &index in &self.needed {
            let Node { operands, operation } = self.nodes[index as usize];
            let [a, b] = operands.map(|operand| self.values[operand as usize]);
            self.values[self.inputs + index as usize] = match operation {
                Operation::Product => a * b,
                Operation::Quotient => a / b,
                Operation::Sum(weights) => {
                    a * self.weights[weights as usize][0] + b * self.weights[weights as usize][1]
                }
            };
        }
    }

    /// Writes the derivatives of `-vᵀ f` by the state and, as far as there is room, the parameters. `adjoints` is all
    /// zeros before and after.
    #[inline]
    pub fn sweep_back<S: Scalar>(&self, v: &[S], out: &mut [S], adjoints: &mut Vec<S>) {
        adjoints.resize(self.values.len(), S::default());
        let (adjoints, values, mut start) = (&mut adjoints[..self.values.len()], &self.values[..], 0);
        for (&weight, &end) in v.iter().zip(&self.ends) {
            for (&source, &factor) in self.sources[start..end].iter().zip(&self.factors[start..end]) {
                adjoints[source as usize] -= weight * factor;
            }
            start = end;
        }
        let (inputs, unwanted) = (self.inputs, out.len() + 1..self.inputs);
        for (index, &Node { operands, operation }) in self.nodes.iter().enumerate().rev() {
            let (adjoint, [a, b]) =
                (std::mem::take(&mut adjoints[inputs + index]), operands.map(|operand| operand as usize));
            let partials = match operation {
                Operation::Product => [values[b], values[a]],
                Operation::Quotient => [values[b].recip(), -values[a] / values[b] / values[b]],
                Operation::Sum(weights) => self.weights[weights as usize],
            };
            // For a plain number the test would cost more than the term.
            let is_wanted = |operand| size_of::<S>() == size_of::<f64>() || !unwanted.contains(&operand);
            if is_wanted(a) {
                adjoints[a] += adjoint * partials[0];
            }
            if is_wanted(b) {
                adjoints[b] += adjoint * partials[1];
            }
        }
        out.copy_from_slice(&adjoints[1..=out.len()]);
        adjoints[..self.inputs].fill(S::default());
    }
}
