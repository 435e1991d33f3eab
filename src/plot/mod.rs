//! SVG pictures of a solution. `views` chooses what to show, and `figure` and `heat` draw it.

pub(crate) mod axis;
pub mod figure;
mod heat;
mod methods;
#[cfg(feature = "xpp")]
mod model;
mod page;
mod views;

use crate::decades::logarithmic_onset;
use crate::export::{cannot_write, create};
use crate::grid::layout::StateLayout;
use axis::Scale;
use halode_integrators::base::error::{Error, ErrorKind, error, invalid};
use halode_integrators::base::solution::Solution;
use std::io::Write;
use std::path::Path;

/// The most components or species in a picture.
const MOST_PANELS: usize = 64;

/// An SVG picture of the saved states of a [`Solution`]. It needs the feature `plot`.
///
/// [`Plot::trajectory`] draws an ODE, and the `plot` of a [`Balance`](crate::mol::Balance::plot) or a
/// [`ReactionDiffusion`](crate::mol::ReactionDiffusion::plot) draws a PDE.
///
/// ```
/// use halode::{Plot, problems::StiffProblem};
///
/// let solution = StiffProblem::Vdpol.ivp().save_steps().solve()?;
/// let svg = Plot::trajectory(&solution, &["position", "velocity"]).title("Van der Pol").to_svg()?;
/// assert!(svg.contains("velocity"));
/// # Ok::<(), halode::Error>(())
/// ```
#[derive(Debug, Clone)]
#[must_use = "nothing is drawn until `save` or `to_svg` is called"]
pub struct Plot<'a> {
    solution: &'a Solution,
    subject: Subject<'a>,
    style: Style,
    title: String,
    has_log_time: Option<bool>,
}

#[derive(Debug, Clone)]
enum Subject<'a> {
    /// The components to draw, with their names.
    Components(Vec<(usize, String)>),
    Grid(StateLayout<'a>),
    #[cfg(feature = "xpp")]
    Model(&'a crate::formats::xpp::OdeFile),
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Style {
    Curves,
    HeatMaps,
}

impl<'a> Plot<'a> {
    /// A panel for each component that has a name. `names[i]` is the name of component `i`. A component is left out if
    /// its name is empty or lies beyond the list.
    pub fn trajectory(solution: &'a Solution, names: &[impl AsRef<str>]) -> Self {
        let named = names.iter().map(|name| name.as_ref().to_string()).enumerate().filter(|(_, name)| !name.is_empty());
        let subject = Subject::Components(named.collect());
        Self { solution, subject, style: Style::Curves, title: String::new(), has_log_time: None }
    }

    pub(crate) fn on_grid(layout: StateLayout<'a>, solution: &'a Solution) -> Self {
        let style = if layout.grid.axes().len() == 1 { Style::Curves } else { Style::HeatMaps };
        Self { solution, subject: Subject::Grid(layout), style, title: String::new(), has_log_time: None }
    }

    #[cfg(feature = "xpp")]
    pub(crate) fn of_model(model: &'a crate::formats::xpp::OdeFile, solution: &'a Solution) -> Self {
        Self {
            solution,
            subject: Subject::Model(model),
            style: Style::Curves,
            title: String::new(),
            has_log_time: None,
        }
    }

    /// A line above the panels.
    pub fn title(self, title: impl Into<String>) -> Self {
        Self { title: title.into(), ..self }
    }

    /// Whether the time axis of a trajectory is logarithmic, which leaves out the times up to 0. By default it is
    /// logarithmic if a fifth of the components' total variation falls in the first hundredth of the span.
    pub fn log_time(self, is_on: bool) -> Self {
        Self { has_log_time: Some(is_on), ..self }
    }

    /// Draws a PDE as curves at up to 8 times, along the first axis and through the middle of the others.
    pub fn profiles(self) -> Self {
        Self { style: Style::Curves, ..self }
    }

    /// Draws a PDE as heat maps at up to 6 times, through the middle of a third axis. A grid of one axis is drawn against time.
    pub fn heat_maps(self) -> Self {
        Self { style: Style::HeatMaps, ..self }
    }

    /// The picture.
    ///
    /// # Errors
    /// The solution does not fit the names or the grid, or has too few saved states; or there are over 64 components or species.
    pub fn to_svg(&self) -> Result<String, Error> {
        let Self { solution, title, .. } = self;
        match (&self.subject, self.style) {
            (Subject::Components(names), Style::Curves) => {
                self.check(names.len(), 2)?;
                let n = solution.final_state().len();
                if let Some((i, name)) = names.iter().find(|(i, _)| *i >= n) {
                    return Err(invalid(format!("'{name}' names component {i}, but the state has length {n}")));
                }
                views::trajectory(title, solution, names, self.time_scale()?).to_svg()
            }
            #[cfg(feature = "xpp")]
            (Subject::Model(model), Style::Curves) => {
                self.check(1, 2)?;
                model.check_solution(solution)?;
                model::figure(title, solution, model, self.time_scale()?).to_svg()
            }
            (&Subject::Grid(layout), style) => {
                crate::model::require_one_process(layout.grid.comm(), "a plot")?;
                let is_history = style == Style::HeatMaps && layout.grid.axes().len() == 1;
                self.check(layout.names.len(), if is_history { 2 } else { 1 })?;
                layout.fields(solution.final_state())?;
                match style {
                    Style::Curves => views::profiles(title, solution, layout).to_svg(),
                    Style::HeatMaps if is_history => views::history(solution, layout).to_svg(title),
                    Style::HeatMaps => {
                        let (maps, title) = views::heat_maps(title, solution, layout);
                        maps.to_svg(&title)
                    }
                }
            }
            (_, Style::HeatMaps) => {
                Err(error(ErrorKind::Unsupported, "heat maps need a grid; draw them by the `plot` of a PDE"))
            }
        }
    }

    fn time_scale(&self) -> Result<Scale, Error> {
        let times = self.solution.times();
        match self.has_log_time.unwrap_or_else(|| logarithmic_onset(self.solution, |t| t).is_some()) {
            true if times.iter().all(|&t| t <= 0.0) => Err(invalid("log_time needs times above 0")),
            true => Ok(Scale::Log),
            false => Ok(Scale::Linear),
        }
    }

    fn check(&self, panels: usize, fewest_times: usize) -> Result<(), Error> {
        match (panels, self.solution.times().len()) {
            (0, _) => Err(invalid("a plot needs the name of at least one component")),
            _ if panels > MOST_PANELS => Err(error(
                ErrorKind::TooLarge,
                format!("a plot has room for {MOST_PANELS} components or species, not {panels}"),
            )),
            (_, saved) if saved < fewest_times => Err(invalid(format!(
                "the plot needs {fewest_times} or more saved states, and has {saved}; solve with save_steps or save_at"
            ))),
            _ => Ok(()),
        }
    }

    /// Writes the picture to a file whose name ends in `.svg`, and creates its folder.
    ///
    /// # Errors
    /// As [`to_svg`](Self::to_svg); or the name has another ending, or the file cannot be written.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<(), Error> {
        require_svg(path.as_ref())?;
        save(path.as_ref(), &self.to_svg()?)
    }
}

pub(crate) fn require_svg(path: &Path) -> Result<(), Error> {
    if path.extension().is_some_and(|it| it.eq_ignore_ascii_case("svg")) {
        return Ok(());
    }
    Err(invalid(format!("a plot is an SVG file, so end {} with .svg", path.display())))
}

pub(crate) fn save(path: &Path, svg: &str) -> Result<(), Error> {
    let written = create(path).and_then(|mut file| file.write_all(svg.as_bytes()).and_then(|()| file.flush()));
    written.map_err(|cause| cannot_write(path, &cause))
}
