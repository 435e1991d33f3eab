//! A state seen as fields on its grid: values, interpolation and integrals.

use super::Grid;
use super::species::Side;
use halode_integrators::base::error::{Error, invalid};

/// A state of a [`Balance`](crate::mol::Balance) or a [`ReactionDiffusion`](crate::mol::ReactionDiffusion), by species
/// and position.
///
/// On MPI, [`species`](Self::species) and the written files cover this rank's block. The other methods answer for the
/// whole grid, and all ranks must call them with the same arguments.
///
/// # Panics
/// [`species`](Self::species) and [`integral`](Self::integral) panic, like a slice, if there is no such species.
#[derive(Debug, Clone, Copy)]
pub struct Fields<'a> {
    pub(crate) grid: &'a Grid,
    pub(crate) names: &'a [String],
    /// Sorted by [`SideValue::key`].
    pub(crate) side_values: &'a [SideValue],
    pub(crate) side_rules: &'a [SideRule],
    /// The number of lumped unknowns, which end the state.
    pub(crate) lumped: usize,
    pub(crate) state: &'a [f64],
}

/// How a constant boundary condition gives a species' values on a side from its values in the cells.
#[derive(Debug, Clone)]
pub(crate) struct SideRule {
    pub species: usize,
    pub side: Side,
    /// Sorted by cell.
    pub faces: Vec<FaceRule>,
}

/// The value on the face of `cell` is `of_cell u + offset`, where `u` is the value in the cell.
#[derive(Debug, Clone, Copy)]
pub(crate) struct FaceRule {
    pub cell: usize,
    pub of_cell: f64,
    pub offset: f64,
}

/// An unknown of the state that is a species' value on a side, at the face of `cell`.
#[derive(Debug, Clone, Copy)]
pub(crate) struct SideValue {
    pub species: usize,
    pub side: Side,
    pub cell: usize,
    pub unknown: usize,
}

impl SideValue {
    pub fn key(&self) -> [usize; 4] {
        [self.species, self.side.axis(), self.side.is_upper().into(), self.cell]
    }
}

pub(crate) fn check_names(names: &[String]) -> Result<(), Error> {
    if names.is_empty() {
        return Err(invalid("a system on a grid needs at least one species"));
    }
    for (index, name) in names.iter().enumerate() {
        let is_plain = !name.is_empty() && name.chars().all(|c| c.is_alphanumeric() || "_-+.".contains(c));
        if !is_plain || names[..index].contains(name) {
            return Err(invalid(format!(
                "the species name '{name}' must be unique, and made of letters, digits, _, -, + and ."
            )));
        }
    }
    Ok(())
}

pub(crate) fn check_length(state: &[f64], n: usize) -> Result<(), Error> {
    if state.len() != n {
        return Err(invalid(format!("the state has length {}, but the grid has {n} unknowns", state.len())));
    }
    Ok(())
}

/// The two layers of an axis between which a coordinate is interpolated.
#[derive(Clone, Copy)]
struct Bracket {
    /// For each layer, its contribution to a point's number, and its weight.
    layers: [(usize, f64); 2],
    /// Present if the coordinate lies between a side and the centre of the first of those layers.
    margin: Option<Margin>,
}

#[derive(Clone, Copy)]
struct Margin {
    side: Side,
    /// How far the coordinate lies from that centre towards the side, from 0 to 1.
    share: f64,
}

impl<'a> Fields<'a> {
    /// The values of one species, in the order of [`Grid::sites`].
    pub fn species(&self, species: usize) -> &'a [f64] {
        let points = self.grid.points();
        &self.state[..self.names.len() * points][species * points..][..points]
    }

    /// The value of a species at these indices along the axes, if there is such a species and point.
    pub fn get(&self, species: usize, indices: &[usize]) -> Option<f64> {
        self.grid.index(indices).filter(|_| species < self.names.len()).map(|index| self.value(species, index))
    }

    /// Calls `find` on the rank that holds the point `index` of the whole grid, and returns the result on every rank.
    fn query_owner(&self, index: usize, find: impl FnOnce(usize) -> Option<f64>) -> Option<f64> {
        let (own, comm) = (self.grid.own_point(index).and_then(find), self.grid.comm());
        comm.first(own.is_some()).map(|rank| comm.value_of(rank, own.unwrap_or(0.0)))
    }

    fn value(&self, species: usize, index: usize) -> f64 {
        self.query_owner(index, |point| Some(self.species(species)[point])).unwrap_or(f64::NAN)
    }

    /// The value of a species at any position, to second order. Coordinates beyond the grid's axes are ignored.
    ///
    /// Near a side it uses the value on the side, if the state holds that or a constant
    /// [`Boundary`](crate::mol::Boundary) gives it. Otherwise it extrapolates.
    ///
    /// # Errors
    /// There is no such species, or the position lies outside a bounded axis.
    pub fn at(&self, species: usize, x: [f64; 3]) -> Result<f64, Error> {
        if species >= self.names.len() {
            return Err(invalid(format!("there is no species {species}, as there are {}", self.names.len())));
        }
        let whole = self.grid.partition.is_divided().then(|| self.grid.whole());
        let grid = whole.as_ref().unwrap_or(self.grid);
        let brackets = (0..grid.axes().len()).map(|axis| grid.bracket(axis, x[axis]));
        let (brackets, value) = (brackets.collect::<Result<Vec<_>, _>>()?, |index| self.value(species, index));
        let mut correction = 0.0;
        for (axis, &Bracket { layers: [(near, _), (far, weight)], margin }) in brackets.iter().enumerate() {
            let Some(Margin { side, share }) = margin else { continue };
            correction += interpolate(&brackets, Some(axis), |point| {
                let extrapolated = weight * (value(point + far) - value(point + near));
                let rise = self.query_owner(point + near, |cell| self.rise_to_side(species, side, cell, correction));
                rise.map_or(0.0, |rise| share * rise - extrapolated)
            });
        }
        Ok(interpolate(&brackets, None, value) + correction)
    }

    /// The value on a side minus the value in the cell, if the former is known. In a corner, the condition is applied
    /// to the cell's value plus the correction that earlier sides have `added`.
    fn rise_to_side(&self, species: usize, side: Side, cell: usize, added: f64) -> Option<f64> {
        let own = self.species(species)[cell];
        if let Some(SideRule { faces, .. }) = self.side_rules.iter().find(|it| (it.species, it.side) == (species, side))
        {
            let face = faces[faces.binary_search_by_key(&cell, |face| face.cell).ok()?];
            return Some((face.of_cell - 1.0) * (own + added) + face.offset);
        }
        let key = SideValue { species, side, cell, unknown: 0 }.key();
        let found = self.side_values.binary_search_by_key(&key, SideValue::key).ok()?;
        Some(self.state[self.side_values[found].unknown] - own)
    }

    fn sum_by_volume(&self, value: impl Fn(usize) -> f64) -> f64 {
        let points = 0..self.grid.points();
        self.grid.comm().sum(match self.grid.is_uniform() {
            true => self.grid.cell_volume() * points.map(value).sum::<f64>(),
            false => points.map(|point| self.grid.volume(point) * value(point)).sum(),
        })
    }

    /// `∫ u dx` of one species, by the midpoint rule over the true volumes.
    pub fn integral(&self, species: usize) -> f64 {
        let values = self.species(species);
        self.sum_by_volume(|point| values[point])
    }

    /// `√(∫ Σ u² dx)`, summed over all species, by the midpoint rule over the true volumes.
    pub fn l2_norm(&self) -> f64 {
        let squares = (0..self.names.len()).map(|species| self.species(species));
        squares.map(|values| self.sum_by_volume(|point| values[point].powi(2))).sum::<f64>().sqrt()
    }
}

impl Grid {
    fn bracket(&self, number: usize, x: f64) -> Result<Bracket, Error> {
        let stride = self.stride(number);
        let (axis, last) = (stride.axis, stride.axis.points() - 1);
        let slack = 4.0 * f64::EPSILON * axis.lower.abs().max(axis.upper.abs());
        if !(x.is_finite() && (axis.is_periodic() || (axis.lower - slack..=axis.upper + slack).contains(&x))) {
            let (lower, upper) = (axis.lower, axis.upper);
            return Err(invalid(format!("{x} lies outside axis {number}, which runs from {lower} to {upper}")));
        }
        let between = |a: usize, b: usize, share: f64| [(a * stride.step, 1.0 - share), (b * stride.step, share)];
        if axis.is_periodic() {
            let place = (x - axis.lower).rem_euclid(axis.upper - axis.lower) / axis.spacing();
            let layer = (place as usize).min(last);
            return Ok(Bracket {
                layers: between(layer, (layer + 1) % (last + 1), place - layer as f64),
                margin: None,
            });
        }
        let centre = |layer: usize| self.coordinate(number, layer);
        let (mut low, mut high) = (0, last);
        while high - low > 1 {
            let middle = low.midpoint(high);
            *(if centre(middle) <= x { &mut low } else { &mut high }) = middle;
        }
        let (near, far, end) = match () {
            () if x < centre(0) => (low, high, Some((Side::Lower(number), axis.lower))),
            () if x > centre(last) => (high, low, Some((Side::Upper(number), axis.upper))),
            () => (low, high, None),
        };
        let share_to = |other: f64| (x - centre(near)) / (other - centre(near));
        let layers = between(near, far, if near == far { 0.0 } else { share_to(centre(far)) });
        Ok(Bracket { layers, margin: end.map(|(side, end)| Margin { side, share: share_to(end) }) })
    }
}

/// Interpolates `value(point)` multilinearly, along every axis but the `skipped` one.
fn interpolate(brackets: &[Bracket], skipped: Option<usize>, value: impl Fn(usize) -> f64) -> f64 {
    let axes = || brackets.iter().enumerate().filter(|&(axis, _)| Some(axis) != skipped).map(|(_, it)| it.layers);
    let corner = |corner: usize| {
        let layers = axes().enumerate().map(|(bit, layers)| layers[corner >> bit & 1]);
        let (point, weight) = layers.fold((0, 1.0), |(point, weight), layer| (point + layer.0, weight * layer.1));
        weight * value(point)
    };
    (0..1 << axes().count()).map(corner).sum()
}
