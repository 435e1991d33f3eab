//! Finite-volume diffusion and upwind advection of one species.
//!
//! A point changes by `Σ weight (neighbour - self) + gain self`, plus what the sides add. Taking
//! differences first keeps the rounding error small on fine grids.

use super::grid::{Grid, Stride};
use super::species::{Profile, Side, Species};
use crate::linear::{AxisKind, SpectralAxis};
use crate::{Error, Scalar};
use halode_integrators::internal::invalid;

/// The weights of the neighbours before and after a point along one axis.
#[derive(Debug, Clone)]
enum Weights {
    Uniform([f64; 2]),
    PerPoint(Vec<[f64; 2]>),
}

/// A cell's face on a side. It adds `of_cell u + of_value g` to the cell.
#[derive(Debug, Clone)]
struct Face {
    point: usize,
    x: [f64; 3],
    of_cell: f64,
    of_value: f64,
}

#[derive(Debug, Clone)]
struct SideTerms {
    g: Profile<(f64, [f64; 3]), f64>,
    faces: Vec<Face>,
}

#[derive(Debug, Clone)]
pub(super) struct Transport {
    /// Empty if the species stays where it is.
    axes: Vec<(Stride, Weights)>,
    /// `-∇·v` at each point; empty if `v` is constant.
    gain: Vec<f64>,
    sides: Vec<SideTerms>,
}

/// `D` and the outward velocity on a face.
struct Medium {
    x: [f64; 3],
    diffusion: f64,
    outflow: f64,
}

/// The medium on the lower (`end` 0) or upper (`end` 1) face of a cell.
fn medium(
    species: &Species,
    grid: &Grid,
    number: usize,
    stride: Stride,
    point: usize,
    end: usize,
) -> Result<Medium, Error> {
    let (axis, mut x) = (stride.axis, grid.site(point).x);
    // Two cells must see their shared face at the very same place, or mass would leak.
    let face = stride.layer(point) + end;
    x[number] = grid.edge(number, if axis.is_periodic() && face == 0 { axis.points() } else { face });
    let (diffusion, velocity) = (species.diffusion.at(x), species.velocity.at(x)[number]);
    if !((0.0..f64::INFINITY).contains(&diffusion) && velocity.is_finite()) {
        let name = &species.name;
        return Err(invalid(format!(
            "species {name} has diffusion {diffusion} and velocity {velocity} at {x:?}; both must be finite, and diffusion not negative"
        )));
    }
    Ok(Medium { x, diffusion, outflow: if end == 0 { -velocity } else { velocity } })
}

impl Transport {
    pub fn new(species: &Species, grid: &Grid) -> Result<Self, Error> {
        if let Some(&(side, _)) = species.sides.iter().find(|&&(side, _)| !grid.has_side(side)) {
            let (name, number) = (&species.name, side.axis());
            return Err(invalid(format!(
                "species {name} has a boundary on axis {number}, which is periodic or absent"
            )));
        }
        let mut transport = Self { axes: Vec::new(), gain: Vec::new(), sides: Vec::new() };
        if species.diffusion.constant() == Some(0.0) && species.velocity.constant() == Some([0.0; 3]) {
            return Ok(transport);
        }
        if species.velocity.constant().is_none() {
            transport.gain = vec![0.0; grid.points()];
        }
        for (number, stride) in grid.strides().enumerate() {
            transport.add_axis(species, grid, number, stride)?;
            if !stride.axis.is_periodic() {
                (0..2).try_for_each(|end| transport.add_side(species, grid, number, stride, end))?;
            }
        }
        Ok(transport)
    }

    fn add_axis(&mut self, species: &Species, grid: &Grid, number: usize, stride: Stride) -> Result<(), Error> {
        let h = stride.axis.spacing();
        let mut weights_at = |point: usize| -> Result<[f64; 2], Error> {
            let faces =
                [medium(species, grid, number, stride, point, 0)?, medium(species, grid, number, stride, point, 1)?];
            if let Some(gain) = self.gain.get_mut(point) {
                *gain -= (faces[0].outflow + faces[1].outflow) / h;
            }
            Ok(faces.map(|face| face.diffusion / (h * h) + (-face.outflow).max(0.0) / h))
        };
        let weights = match (species.diffusion.constant(), species.velocity.constant()) {
            (Some(_), Some(_)) => Weights::Uniform(weights_at(0)?),
            _ => Weights::PerPoint((0..grid.points()).map(weights_at).collect::<Result<_, _>>()?),
        };
        self.axes.push((stride, weights));
        Ok(())
    }

    /// The stencil lets advection carry the cell's own value through a side, and no diffusion. With
    /// `u` on the face taken as `u + (h/2) ∂u/∂n`, the condition gives `∂u/∂n = (g - a u) / (b + a h/2)`.
    fn add_side(
        &mut self,
        species: &Species,
        grid: &Grid,
        number: usize,
        stride: Stride,
        end: usize,
    ) -> Result<(), Error> {
        let side = if end == 0 { Side::Lower(number) } else { Side::Upper(number) };
        let (boundary, h) = (species.boundary_at(side), stride.axis.spacing());
        let divisor = boundary.b + 0.5 * boundary.a * h;
        if !divisor.is_normal() || boundary.g.constant().is_some_and(|g| !g.is_finite()) {
            return Err(invalid(format!(
                "the boundary of species {} at {side:?} must have finite values, and b + a h/2 must not be 0",
                species.name
            )));
        }
        let layer = end * (stride.axis.points() - 1);
        let mut faces = Vec::new();
        for point in (0..grid.points()).filter(|&point| stride.layer(point) == layer) {
            let Medium { x, diffusion, outflow } = medium(species, grid, number, stride, point, end)?;
            let of_value = (diffusion / h + 0.5 * (-outflow).max(0.0)) / divisor;
            let face = match boundary.is_wall {
                true => Face { point, x, of_cell: outflow / h, of_value: 0.0 },
                false => Face { point, x, of_cell: -boundary.a * of_value, of_value },
            };
            faces.extend((face.of_cell != 0.0 || face.of_value != 0.0).then_some(face));
        }
        self.sides.push(SideTerms { g: boundary.g.clone(), faces });
        Ok(())
    }

    /// The other points that a point reads.
    pub fn neighbours(&self, point: usize) -> impl Iterator<Item = usize> {
        self.axes.iter().flat_map(move |(stride, _)| stride.neighbours(point, stride.layer(point)))
    }

    /// Writes the rates of the points from `start` on, without the sides' terms.
    #[inline(always)]
    pub fn apply<S: Scalar>(&self, u: &[S], start: usize, out: &mut [S]) {
        let Some(((stride, weights), across)) = self.axes.split_first() else { return out.fill(S::default()) };
        let (end, length) = (start + out.len(), stride.axis.points());
        // Along the first axis, all lines are taken as one, and then their ends are mended.
        let inner = start.max(1)..end.min(u.len() - 1);
        if !inner.is_empty() {
            weights.stencil(
                u,
                inner.start,
                [inner.start - 1, inner.start + 1],
                &mut out[inner.start - start..inner.end - start],
                |out, rate| *out = rate,
            );
        }
        for line in (start - start % length..end).step_by(length) {
            for (point, layer) in [(line, 0), (line + length - 1, length - 1)] {
                if (start..end).contains(&point) {
                    let ([before, after], [w0, w1]) = (stride.neighbours(point, layer), weights.at(point));
                    out[point - start] = (u[before] - u[point]) * w0 + (u[after] - u[point]) * w1;
                }
            }
        }
        for (stride, weights) in across {
            let mut point = start;
            while point < end {
                // The first layer, the last, or all those between: the neighbours' offsets stay the same.
                let (layer, last) = (stride.layer(point), stride.axis.points() - 1);
                let layers = if layer == 0 || layer == last { 1 } else { last - layer };
                let until = end.min(point - point % stride.step + layers * stride.step);
                weights.stencil(
                    u,
                    point,
                    stride.neighbours(point, layer),
                    &mut out[point - start..until - start],
                    |out, rate| *out += rate,
                );
                point = until;
            }
        }
        if let Some(gain) = self.gain.get(start..end) {
            out.iter_mut().zip(&u[start..]).zip(gain).for_each(|((out, &u), &gain)| *out += u * gain);
        }
    }

    pub fn add_sides<S: Scalar>(&self, t: f64, u: &[S], out: &mut [S]) {
        for SideTerms { g, faces } in &self.sides {
            faces
                .iter()
                .for_each(|face| out[face.point] += u[face.point] * face.of_cell + face.of_value * g.at((t, face.x)));
        }
    }
}

impl Weights {
    #[inline(always)]
    fn at(&self, point: usize) -> [f64; 2] {
        match self {
            Self::Uniform(weights) => *weights,
            Self::PerPoint(weights) => weights[point],
        }
    }

    /// The stencil on a run of points from `first`, whose neighbours are runs from `neighbours`.
    #[inline(always)]
    fn stencil<S: Scalar>(
        &self,
        u: &[S],
        first: usize,
        neighbours: [usize; 2],
        out: &mut [S],
        emit: impl Fn(&mut S, S),
    ) {
        let length = out.len();
        let (own, before, after) =
            (&u[first..][..length], &u[neighbours[0]..][..length], &u[neighbours[1]..][..length]);
        match self {
            &Self::Uniform([w0, w1]) => {
                for i in 0..length {
                    emit(&mut out[i], (before[i] - own[i]) * w0 + (after[i] - own[i]) * w1);
                }
            }
            Self::PerPoint(weights) => {
                for (i, &[w0, w1]) in weights[first..][..length].iter().enumerate() {
                    emit(&mut out[i], (before[i] - own[i]) * w0 + (after[i] - own[i]) * w1);
                }
            }
        }
    }
}

/// The species' transport as the spectral solver needs it, or why it has no such form.
pub(super) fn spectral_axes(species: &Species, grid: &Grid) -> Result<Vec<SpectralAxis>, &'static str> {
    let diffusion = species.diffusion.constant().ok_or("the diffusion varies in space")?;
    if species.velocity.constant() != Some([0.0; 3]) {
        return Err("there is advection");
    }
    let is_dirichlet = |side: Side| match species.boundary_at(side) {
        boundary if boundary.a == 0.0 || diffusion == 0.0 => Ok(false),
        boundary if boundary.b == 0.0 => Ok(true),
        _ => Err("a side has a Robin condition"),
    };
    let axes = grid.axes().iter().enumerate().map(|(number, axis)| {
        let kind = match axis.is_periodic() {
            true => AxisKind::Periodic,
            false => match (is_dirichlet(Side::Lower(number))?, is_dirichlet(Side::Upper(number))?) {
                (false, false) => AxisKind::NeumannNeumann,
                (false, true) => AxisKind::NeumannDirichlet,
                (true, false) => AxisKind::DirichletNeumann,
                (true, true) => AxisKind::DirichletDirichlet,
            },
        };
        Ok(SpectralAxis { points: axis.points(), rate: diffusion / axis.spacing().powi(2), kind })
    });
    axes.collect()
}
