//! Compiles a [`Document`] into the right-hand side, the initial values, the events and the auxiliaries.
//!
//! All formulas go into one graph, in which equal ones are one node. Each of those functions is then extracted from it.

mod expand;

use super::document::{Assignment, Document, Family, Formula, Global, Meaning, Name, Trigger};
use super::events::{Assignments, FileEvent};
use super::source::{Outcome, Place, invalid_at};
use crate::formats::interpreted::{Interpreted, RightHandSide};
use expand::{Binding, Expansion};
use halode_expr::op::{Binary, NodeId, Op, Unary};
use halode_expr::passes::dependence::Inputs;
use halode_expr::passes::extract::Extractor;
use std::collections::HashMap;

/// All that a solve needs of a file. The state holds the differential variables, the algebraic ones, and then the parameters that
/// events change.
#[derive(Debug, Clone, Default)]
pub(super) struct CompiledModel {
    pub names: Vec<String>,
    /// The number of differential variables.
    pub differential: usize,
    /// The number of differential and algebraic variables.
    pub variables: usize,
    pub parameter_names: Vec<String>,
    pub parameters: Vec<f64>,
    /// The initial state, before any event at the start.
    pub start: Vec<f64>,
    /// The initial values that depend on the parameters.
    pub parametric_start: Assignments,
    /// The right-hand side with the parameters as constants.
    pub plain: RightHandSide,
    /// The right-hand side with the parameters as inputs.
    pub parametric: RightHandSide,
    pub auxiliary_names: Vec<String>,
    pub auxiliaries: Interpreted,
    pub events: Vec<FileEvent>,
}

struct Compiler<'a> {
    expansion: Expansion<'a>,
    extractor: Extractor,
    /// The index in the state of each name that has one.
    components: HashMap<Name, usize>,
    compiled: CompiledModel,
}

/// Compiles a file. `values` replace the values of parameters, and the initial values of variables.
pub(super) fn build(document: &Document, values: &HashMap<Name, f64>) -> Outcome<CompiledModel> {
    let (expansion, extractor) = (Expansion::new(document), Extractor::default());
    let mut compiler =
        Compiler { expansion, extractor, components: HashMap::new(), compiled: CompiledModel::default() };
    compiler.bind_inputs(values);
    for &name in document.family(Family::Constant).iter().chain(document.family(Family::Fixed)) {
        compiler.expansion.quantity(name)?;
    }
    compiler.find_start(values)?;
    let mut rates = compiler.rates()?;
    compiler.add_auxiliaries()?;
    for global in &document.globals {
        rates.extend(compiler.add_event(global)?);
    }
    Ok(compiler.finish(rates))
}

impl Compiler<'_> {
    /// Gives each variable, parameter and number its leaf of the graph, and lays out the state.
    fn bind_inputs(&mut self, values: &HashMap<Name, f64>) {
        let Self { expansion: Expansion { document, builder, bindings, .. }, components, compiled, .. } = self;
        let mut add_component = |name: Name, value: f64, compiled: &mut CompiledModel| {
            components.insert(name, compiled.names.len());
            compiled.names.push(document.spelling(name).to_string());
            compiled.start.push(values.get(&name).copied().unwrap_or(value));
            compiled.names.len() - 1
        };
        let mut is_set_by_event = vec![false; bindings.len()];
        document
            .globals
            .iter()
            .flat_map(|global| &global.assignments)
            .for_each(|it| is_set_by_event[it.target.name] = true);
        let families =
            [Family::Differential, Family::Algebraic, Family::Constant].map(|family| document.family(family));
        (compiled.differential, compiled.variables) = (families[0].len(), families[0].len() + families[1].len());
        for &name in families.into_iter().flatten() {
            bindings[name] = Binding::Known(match document.meaning(name) {
                Some(Meaning::Differential(_) | Meaning::Algebraic) => {
                    builder.variable(add_component(name, 0.0, compiled))
                }
                Some(&Meaning::Parameter(value)) if is_set_by_event[name] => {
                    builder.discrete_state(add_component(name, value, compiled))
                }
                Some(&Meaning::Parameter(value)) => {
                    let value = values.get(&name).copied().unwrap_or(value);
                    compiled.parameter_names.push(document.spelling(name).to_string());
                    compiled.parameters.push(value);
                    builder.parameter(compiled.parameters.len() - 1, value)
                }
                Some(&Meaning::Number(value)) => builder.constant(value),
                _ => continue,
            });
        }
    }

    /// The code for some formulas of an event or of the start. Many events can share one long formula, and each gets its own copy.
    /// So each copy counts against the limit on terms.
    fn program(&mut self, outputs: &[NodeId], place: Place) -> Outcome<Interpreted> {
        let code = Interpreted::new(&self.extractor.extract(self.expansion.builder.graph(), outputs, None));
        self.expansion.count_terms(code.program().size(), place).map(|()| code)
    }

    fn changes(&mut self, changes: impl IntoIterator<Item = (usize, NodeId)>, place: Place) -> Outcome<Assignments> {
        let (targets, values): (Vec<usize>, Vec<NodeId>) = changes.into_iter().unzip();
        Ok(Assignments { targets, values: self.program(&values, place)? })
    }

    /// Computes the initial state, and compiles the initial values that depend on the parameters.
    fn find_start(&mut self, values: &HashMap<Name, f64>) -> Outcome {
        let document = self.expansion.document;
        let mut formulas: Vec<Option<&Formula>> = vec![None; self.compiled.variables];
        for Assignment { target, formula } in document.starts.iter().filter(|it| !values.contains_key(&it.target.name))
        {
            formulas[self.components[&target.name]] = Some(formula);
        }
        let mut starts = Vec::new();
        for (component, formula) in formulas.iter().enumerate().filter_map(|(i, formula)| Some(i).zip(*formula)) {
            let id = self.expansion.formula(formula)?;
            if component < self.compiled.differential && self.expansion.builder.inputs(id).includes(Inputs::VARIABLES) {
                return Err(invalid_at(document.place_of(formula), "an initial value cannot depend on a variable"));
            }
            starts.push((component, id));
        }
        // The guess for an algebraic variable may use the differential ones.
        let (given, guesses) = starts.split_at(starts.partition_point(|&(i, _)| i < self.compiled.differential));
        for starts in [given, guesses] {
            self.changes(starts.iter().copied(), 0)?.apply(
                document.span.start,
                &mut self.compiled.start,
                &self.compiled.parameters,
            );
        }
        if let Some((i, formula)) = formulas.iter().enumerate().find(|&(i, _)| !self.compiled.start[i].is_finite()) {
            let message = format!("the initial value of '{}' is {}", self.compiled.names[i], self.compiled.start[i]);
            return Err(invalid_at(formula.map_or(0, |formula| document.place_of(formula)), message));
        }
        let has_parameters = |&&(_, id): &&(usize, NodeId)| !self.expansion.builder.inputs(id).is_within(Inputs::TIME);
        let parametric: Vec<_> = given.iter().filter(has_parameters).copied().collect();
        self.compiled.parametric_start = self.changes(parametric, 0)?;
        Ok(())
    }

    /// The right-hand side of each component. That of a parameter which events change is 0.
    fn rates(&mut self) -> Outcome<Vec<NodeId>> {
        let document = self.expansion.document;
        let right_hand_sides =
            document.family(Family::Differential).iter().filter_map(|&name| match document.meaning(name) {
                Some(Meaning::Differential(formula)) => Some(formula),
                _ => None,
            });
        let mut rates = right_hand_sides
            .chain(&document.constraints)
            .map(|it| self.expansion.formula(it))
            .collect::<Outcome<Vec<_>>>()?;
        rates.resize(self.compiled.names.len(), self.expansion.builder.constant(0.0));
        Ok(rates)
    }

    fn add_auxiliaries(&mut self) -> Outcome {
        let auxiliaries = &self.expansion.document.auxiliaries;
        let values =
            auxiliaries.iter().map(|(_, formula)| self.expansion.formula(formula)).collect::<Outcome<Vec<_>>>()?;
        // How often each label has been asked for.
        let mut taken: HashMap<String, usize> = self.compiled.names.iter().map(|name| (name.clone(), 1)).collect();
        taken.insert("t".to_string(), 1);
        for (label, _) in auxiliaries {
            let mut label = label.clone();
            while let Some(count) = taken.get_mut(&label) {
                label += &if *count == 1 { "_aux".to_string() } else { format!("_aux{count}") };
                *count += 1;
            }
            taken.insert(label.clone(), 1);
            self.compiled.auxiliary_names.push(label);
        }
        self.compiled.auxiliaries = self.program(&values, 0)?;
        Ok(())
    }

    /// Compiles an event. If its condition depends on no variable, returns a node for the sign of the condition. As a further
    /// result of the right-hand side, that node makes each root a switch in time, which no long step can pass over.
    fn add_event(&mut self, global: &Global) -> Outcome<Option<NodeId>> {
        let Global { trigger, assignments, is_terminal, .. } = global;
        let place = self.expansion.document.place_of(&global.condition);
        let (mut condition, builder) = (self.expansion.formula(&global.condition)?, &mut self.expansion.builder);
        // `mod(a, b)` touches zero without crossing it. The distance of `a` from the nearest multiple of `b` has the same roots, and
        // does cross.
        if let (Trigger::Zero, Op::Binary(Binary::Modulo, a, b)) = (trigger, builder.graph().op(condition)) {
            let (turns, half) = (builder.binary(Binary::DivideOrZero, a, b), builder.constant(0.5));
            let halfway = builder.binary(Binary::Add, turns, half);
            let nearest = builder.unary(Unary::Floor, halfway);
            let multiple = builder.binary(Binary::Multiply, b, nearest);
            condition = builder.binary(Binary::Subtract, a, multiple);
        }
        let is_timed = !builder.inputs(condition).includes(Inputs::VARIABLES);
        let sign = is_timed.then(|| builder.unary(Unary::Heaviside, condition));
        // As in XPPAUT, a formula sees the variables that were set before it, but parameters and fixed quantities as they were.
        let (mut changes, mut before) = (Vec::new(), Vec::new());
        for Assignment { target, formula } in assignments {
            let (component, id) = (self.components[&target.name], self.expansion.formula(formula)?);
            changes.push((component, id));
            if component < self.compiled.variables {
                before.push((
                    target.name,
                    std::mem::replace(&mut self.expansion.bindings[target.name], Binding::Known(id)),
                ));
            }
        }
        before.into_iter().rev().for_each(|(name, binding)| self.expansion.bindings[name] = binding);
        let (condition, changes) = (self.program(&[condition], place)?, self.changes(changes, place)?);
        let algebraic = self.compiled.differential..self.compiled.variables;
        let reads_algebraic = changes.values.program().components().any(|component| algebraic.contains(&component));
        let (trigger, is_terminal) = (*trigger, *is_terminal);
        self.compiled.events.push(FileEvent { trigger, condition, changes, is_terminal, reads_algebraic });
        Ok(sign)
    }

    fn finish(self, mut rates: Vec<NodeId>) -> CompiledModel {
        let Self { expansion: Expansion { mut builder, keeps_shape, .. }, mut extractor, compiled, .. } = self;
        let plain = RightHandSide::new(extractor.extract(builder.graph(), &rates, Some(&compiled.parameters)));
        let undefined = builder.constant(f64::NAN);
        rates[0] = builder.select(keeps_shape, rates[0], undefined);
        CompiledModel {
            plain,
            parametric: RightHandSide::new(extractor.extract(builder.graph(), &rates, None)),
            ..compiled
        }
    }
}
