//! Models in the `.ode` format of Ermentrout's XPPAUT.
//!
//! [`read`] parses the text into a [`Document`]. [`build`](mod@build) writes its formulas out into one expression graph, and makes from
//! that the right-hand side, the initial values and the events.

mod build;
mod document;
mod events;
mod functions;
mod limits;
mod output;
mod read;
mod source;

use crate::model::graph::ModelGraph;
use crate::model::{Ode, ParametricOde};
use crate::solve::ivp::builder::Ivp;
use crate::system::matrix::MassMatrix;
use build::{CompiledModel, build};
use document::{Document, Meaning, Name, TimeSpan};
use halode_expr::op::Arguments;
use halode_expr::scalar::Scalar;
use halode_integrators::base::error::{Error, invalid};
use halode_integrators::events::event::Event;
use source::{Source, suggestion};
use std::collections::HashMap;
use std::fmt;
use std::io::Read;
use std::path::Path;

/// The library's default `rtol`.
const RTOL: f64 = 1e-6;
/// The ratio of the library's default `atol` to its default `rtol`.
const ATOL_PER_RTOL: f64 = 1e-3;

/// A model in XPPAUT's `.ode` format. It needs the feature `xpp`.
///
/// It is an [`Ode`] and a [`ParametricOde`], with exact derivatives of any kind. As such it is only the right-hand side:
/// [`ivp`](Self::ivp) and [`parametric_ivp`](Self::parametric_ivp) add its start, span, algebraic equations and events.
///
/// ```
/// let mut model = halode::OdeFile::parse("x' = -k*x \n init x=1 \n par k=1 \n @ total=2")?;
/// model.set(&[("k", 0.5)])?;
/// let solution = model.ivp().solve()?;
/// assert!((solution.final_state()[0] - (-1f64).exp()).abs() < 1e-6);
/// # Ok::<(), halode::Error>(())
/// ```
#[derive(Clone)]
pub struct OdeFile {
    source: Source,
    document: Document,
    /// The parameters and initial values that the user has set in place of those in the file.
    values: HashMap<Name, f64>,
    /// The end of the span, if the user has set it.
    end: Option<f64>,
    compiled: CompiledModel,
}

impl OdeFile {
    /// Reads a file in UTF-8, UTF-16 or Latin-1, with any line ends.
    ///
    /// # Errors
    /// A file that cannot be read, or has a mistake, is [`InvalidInput`](crate::ErrorKind::InvalidInput). A construct such as a
    /// delay is `Unsupported`, and a file past a limit is `TooLarge`. The message starts with the file, line and column.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, Error> {
        let (name, mut bytes) = (path.as_ref().display().to_string(), Vec::new());
        let read =
            std::fs::File::open(path).and_then(|file| file.take(limits::MAX_BYTES as u64 + 1).read_to_end(&mut bytes));
        read.map_err(|cause| invalid(format!("cannot read {name}: {cause}")))?;
        Self::new(Source::new(name, &bytes)?)
    }

    /// Reads a model from the contents of a file.
    ///
    /// # Errors
    /// As [`open`](Self::open).
    pub fn parse(contents: impl AsRef<[u8]>) -> Result<Self, Error> {
        Self::new(Source::new("model".to_string(), contents.as_ref())?)
    }

    fn new(source: Source) -> Result<Self, Error> {
        let values = HashMap::new();
        let document = read::read(&source.text).map_err(|cause| source.explain(cause))?;
        let compiled = build(&document, &values).map_err(|cause| source.explain(cause))?;
        Ok(Self { source, document, values, end: None, compiled })
    }

    /// Sets parameters and initial values by name, in any letter case. What is derived from them follows.
    ///
    /// The model is compiled again, so set many in one call. In a fit, use [`parametric_ivp`](Self::parametric_ivp) instead.
    ///
    /// # Errors
    /// A name is no parameter or variable, or a value is not finite or does not suit the model. Nothing is then changed.
    pub fn set(&mut self, values: &[(&str, f64)]) -> Result<(), Error> {
        let mut all = self.values.clone();
        for &(word, value) in values {
            if !value.is_finite() {
                return Err(invalid(format!("'{word}' cannot be {value}; it must be finite")));
            }
            all.insert(self.settable(word)?, value);
        }
        self.compiled = build(&self.document, &all).map_err(|cause| self.source.explain(cause))?;
        self.values = all;
        Ok(())
    }

    /// The name of a parameter or a variable, or an error that says why `word` is neither.
    fn settable(&self, word: &str) -> Result<Name, Error> {
        let found = self.document.find(word).and_then(|name| Some(name).zip(self.document.meaning(name)));
        let reason = match found {
            Some((name, Meaning::Parameter(_) | Meaning::Differential(_) | Meaning::Algebraic)) => return Ok(name),
            Some((_, Meaning::Number(_))) => "; it is a number there, so declare it with par".to_string(),
            Some(_) => "; it follows from a formula there".to_string(),
            None => suggestion(word, self.parameter_names().iter().chain(self.names()).map(String::as_str)),
        };
        Err(invalid(format!("'{word}' is no parameter or variable of {}{reason}", self.source.name)))
    }

    /// Sets the time at which the span ends.
    pub fn set_end(&mut self, t: f64) {
        self.end = Some(t);
    }

    /// The span of time. It starts at the file's `t0` and has the length `total`, by default 0 and 20. It runs backward if `dt` is
    /// negative.
    pub fn span(&self) -> (f64, f64) {
        let TimeSpan { start, total, is_backward } = self.document.span;
        (start, self.end.unwrap_or(if is_backward { start - total } else { start + total }))
    }

    /// The components of the state: the differential variables in the file's order, the algebraic ones, and then any
    /// parameters that events change.
    pub fn names(&self) -> &[String] {
        &self.compiled.names
    }

    /// How many of the [`names`](Self::names) are variables.
    pub fn variable_count(&self) -> usize {
        self.compiled.variables
    }

    /// The state at the start, before any event. Its algebraic components are guesses.
    pub fn initial_state(&self) -> &[f64] {
        &self.compiled.start
    }

    /// The names of the [`parameters`](Self::parameters).
    pub fn parameter_names(&self) -> &[String] {
        &self.compiled.parameter_names
    }

    /// The values of what `par` declares and no event changes, in the file's order.
    pub fn parameters(&self) -> &[f64] {
        &self.compiled.parameters
    }

    /// The names of the [`auxiliaries`](Self::auxiliaries). A name that a component or an earlier auxiliary already has
    /// gets the suffix `_aux`, or `_aux2` and so on.
    pub fn auxiliary_names(&self) -> &[String] {
        &self.compiled.auxiliary_names
    }

    /// The `aux` quantities at a state. A quantity that needs a component beyond the end of `y` is NaN.
    pub fn auxiliaries(&self, t: f64, y: &[f64]) -> Vec<f64> {
        self.compiled.auxiliaries.values(t, y, self.parameters())
    }

    /// Remarks on what is valid but may not mean what it seems to, such as `t > a + b`, each with its place.
    pub fn notes(&self) -> Vec<String> {
        self.document.notes.iter().map(|&(place, note)| self.source.point_out(place, note)).collect()
    }

    /// A ratio of `atol` to `rtol` that suits most models: 1e-3, times the largest initial value if that is below 1.
    pub fn atol_per_rtol(&self) -> f64 {
        let (CompiledModel { start, events, parameters, variables, .. }, t) = (&self.compiled, self.span().0);
        let mut state = start.clone();
        let due = events.iter().filter(|event| event.fires_at_start(t, start, parameters));
        due.for_each(|event| event.changes.apply(t, &mut state, parameters));
        let largest = state[..*variables].iter().fold(0.0, |most: f64, y| most.max(y.abs()));
        ATOL_PER_RTOL * if largest.is_normal() { largest.min(1.0) } else { 1.0 }
    }

    /// The whole problem, with `atol` at [that ratio](Self::atol_per_rtol) to the default `rtol`. Event `i` is the file's
    /// `i`th `global`.
    pub fn ivp(&self) -> Ivp<'_, &Self> {
        self.complete(Ivp::new(self, self.initial_state(), self.span()), Some(self.parameters()))
    }

    /// As [`ivp`](Self::ivp), at the [`parameters`](Self::parameters) `p`, by which the solution can be differentiated. Initial
    /// values and events use `p` too. If `p` changes the bounds of a `sum` or the distance of a `shift`, the right-hand side is NaN.
    pub fn parametric_ivp(&self, p: &[f64]) -> Ivp<'_, &Self> {
        let (CompiledModel { start, parametric_start, .. }, span) = (&self.compiled, self.span());
        let mut y0 = start.clone();
        parametric_start.apply(span.0, &mut y0, p);
        let ivp = self.complete(Ivp::parametric(self, &y0, p, span), None);
        if parametric_start.targets.is_empty() {
            return ivp;
        }
        // Setting those initial values again by a reset at the start gets them differentiated, as any reset is.
        ivp.event(Event::at_times(&[span.0]).reset_with(|t, y, p| parametric_start.apply(t, y, p)))
    }

    /// Adds the names, the tolerance, the events and the mass matrix. The events read `own_parameters` if those are given, and
    /// else the parameters of the solve.
    fn complete<'a>(&'a self, ivp: Ivp<'a, &'a Self>, own_parameters: Option<&'a [f64]>) -> Ivp<'a, &'a Self> {
        let CompiledModel { names, differential, variables, events, .. } = &self.compiled;
        let ivp = ivp.named(names, names.len() - variables).atol(RTOL * self.atol_per_rtol());
        let ivp = events.iter().map(|event| event.to_event(own_parameters)).fold(ivp, Ivp::event);
        if differential == variables {
            return ivp;
        }
        let masses: Vec<f64> = (0..names.len()).map(|i| f64::from(!(*differential..*variables).contains(&i))).collect();
        ivp.mass_matrix(MassMatrix::diagonal(&masses))
    }
}

impl Ode for OdeFile {
    fn rhs<S: Scalar>(&self, t: S, y: &[S], dy: &mut [S]) {
        self.compiled.plain.code.run(Arguments { t, y, p: &[] }, dy);
    }

    fn halode_graph(&self) -> Option<&ModelGraph> {
        Some(&self.compiled.plain.graph)
    }

    fn dimension(&self) -> Option<usize> {
        Some(self.names().len())
    }
}

impl ParametricOde for OdeFile {
    fn rhs<S: Scalar>(&self, t: S, y: &[S], p: &[S], dy: &mut [S]) {
        self.compiled.parametric.code.run(Arguments { t, y, p }, dy);
    }

    fn halode_graph(&self) -> Option<&ModelGraph> {
        Some(&self.compiled.parametric.graph)
    }

    fn dimension(&self) -> Option<usize> {
        Some(self.names().len())
    }

    fn parameter_count(&self) -> Option<usize> {
        Some(self.parameters().len())
    }
}

impl fmt::Debug for OdeFile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("OdeFile")
            .field("name", &self.source.name)
            .field("components", &self.names().len())
            .field("parameters", &self.parameters().len())
            .field("span", &self.span())
            .finish_non_exhaustive()
    }
}
