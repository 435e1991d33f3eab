//! Time against error, as a picture.

use super::row::Row;
use super::sweep::Sweep;
use crate::plot::axis::Scale;
use crate::plot::figure::{Figure, Key, Look, Panel, Series};
use crate::plot::{require_svg, save};
use halode_integrators::base::error::{Error, invalid};
use halode_integrators::base::method::Method;
use std::path::Path;

impl Sweep<'_> {
    /// Runs the sweep, and writes its [`diagram`] to a file whose name ends in `.svg`. It needs the feature `plot`.
    ///
    /// # Errors
    /// As [`run`](Self::run); or the name has another ending, or the file cannot be written.
    pub fn draw(self, path: impl AsRef<Path>) -> Result<Vec<Row>, Error> {
        require_svg(path.as_ref())?;
        let rows = self.run()?;
        save(path.as_ref(), &diagram(rows.first().map_or("", |row| &row.problem), &rows)?)?;
        Ok(rows)
    }
}

/// The values without repeats, in the order of their first appearance.
fn distinct<'a, T: PartialEq>(rows: &'a [Row], value: impl Fn(&'a Row) -> T) -> Vec<T> {
    let mut kept = Vec::new();
    for value in rows.iter().map(value) {
        if !kept.contains(&value) {
            kept.push(value);
        }
    }
    kept
}

/// An SVG picture of time against error, with a panel for each Jacobian policy on shared axes. It needs the feature `plot`.
///
/// # Errors
/// There are no rows.
pub fn diagram(title: &str, rows: &[Row]) -> Result<String, Error> {
    let first = rows.first().ok_or_else(|| invalid("a diagram needs at least one row"))?;
    let colour = |method: Method| Method::ALL.iter().position(|&other| other == method).unwrap_or(Method::ALL.len());
    let has_solver = |row: &Row| row.method.uses_nonlinear_solver();
    let solvers: Vec<&str> =
        distinct(rows, |row| has_solver(row).then_some(&row.solver[..])).into_iter().flatten().collect();
    let looks = [Look::CirclesSolid, Look::DiamondsDashed, Look::TrianglesDotted];
    let look = |solver: &str| looks[solvers.iter().position(|&other| other == solver).unwrap_or(0) % looks.len()];
    // A method with no nonlinear solver has no Jacobian policy either, and is drawn in every panel.
    let mut policies: Vec<_> =
        distinct(rows, |row| has_solver(row).then_some(row.jacobian)).into_iter().flatten().collect();
    policies.extend(policies.is_empty().then_some(first.jacobian));
    let panel = |&policy| {
        let series = distinct(rows, |row| (row.method, &row.solver)).into_iter().map(|(method, solver)| {
            let is_on_curve = |row: &&Row| (row.method, &row.solver) == (method, solver) && row.failure.is_none();
            let mut curve: Vec<&Row> = rows.iter().filter(is_on_curve).collect();
            curve.retain(|row| row.jacobian == policy || !has_solver(row));
            curve.sort_by(|a, b| a.rtol.total_cmp(&b.rtol));
            let points = curve.iter().map(|row| (row.error, row.seconds)).collect();
            Series { colour: colour(method), look: look(solver), points }
        });
        let error =
            if first.is_along_trajectory { "relative L² error along the trajectory" } else { "relative L² error" };
        let (x, y) = ((error, Scale::Log), ("seconds", Scale::Log));
        Panel { title: format!("{policy} Jacobian"), x, y, series: series.filter(|it| !it.points.is_empty()).collect() }
    };
    let panels: Vec<Panel> = policies.iter().map(panel).collect();
    let methods = distinct(rows, |row| row.method).into_iter().map(|method| Key::colour(method, colour(method)));
    let legend =
        methods.chain(solvers.iter().map(|solver| Key { look: look(solver), ..Key::solver(solver) })).collect();
    Figure { title: title.to_string(), panel_size: (560, 500), columns: panels.len(), panels, legend }
        .to_svg_on_shared_axes()
}
