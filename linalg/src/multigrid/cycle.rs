//! The hierarchy of levels, and a V-cycle through it with post-smoothing only.
//!
//! Each level halves the one axis along which the cells are coupled most strongly. The finest and the coarsest level
//! are smoothed. A level between them is smoothed only if the next level halves an axis for the second time since the
//! last smoothed one. So in an isotropic problem, the smoothed levels are those of full coarsening.

use super::agglomeration::{gather_stencil, whole_cells, whole_shape};
use super::smoother::Smoother;
use super::stencil::Stencil;
use super::transfer::Transfer;
use halode_integrators::base::breakdown::Breakdown;
use halode_integrators::base::communicator::Communicator;

/// The coarsening stops at a level on which `|γh|` times the transport rate is at most this. The smoother alone then
/// converges fast.
const MAX_STIFFNESS: f64 = 1.5;
/// A level keeps its axis, and so its memory, until another axis is this many times as strongly coupled.
const AXIS_HYSTERESIS: f64 = 1.3;
/// The number of cells that are sampled to compare the axes.
const SAMPLES: usize = 1021;
/// The distance between two sampled cells. It is prime, so that the samples do not line up with the rows of the grid.
const SAMPLE_STRIDE: usize = 1_000_003;
/// Up to this many unknowns, all levels are allocated at once, so that steps do not allocate. Otherwise a level is
/// allocated when a step is first long enough to need it.
const PREALLOCATED_SIZE: usize = 4096;
/// A level whose blocks have no more cells than this is gathered on every rank, as most of its cells lie at interfaces.
/// So is a level whose blocks have a single layer along the strongest axis.
const SMALL_BLOCK: usize = 512;
/// The number of coarsenings before small blocks are gathered.
const MIN_GATHER_DEPTH: usize = 3;
/// A level with more cells than this in all is never gathered.
const MAX_GATHERED_CELLS: usize = 65_536;

/// A coarse level, with the transfer between it and the next finer one.
struct Level {
    transfer: Transfer,
    stencil: Stencil,
    smoother: Smoother,
    is_smoothed: bool,
    b: Vec<f64>,
    /// The solution. A level that is not smoothed keeps its solution in `b` instead.
    x: Vec<f64>,
}

impl Level {
    fn allocate(&mut self) {
        self.x.resize(self.b.len(), 0.0);
        self.smoother.allocate(&self.stencil);
    }
}

#[derive(Default)]
pub(super) struct Cycle {
    /// The smoother of the finest level.
    smoother: Smoother,
    levels: Vec<Level>,
    /// The [`transport_rate`] of the finest level and of each coarse level that has been built from the current
    /// Jacobian.
    transport_rates: Vec<f64>,
    /// The number of coarse levels in use.
    depth: usize,
    /// The last level in use, gathered from all ranks, if the coarsening goes on from there.
    coarsest: Option<Box<GatheredLevel>>,
    /// The right-hand side of the finest level, plus the terms from other ranks.
    rhs_with_halo: Vec<f64>,
}

/// A coarse level of the whole grid. Every rank holds it, and runs the same cycle on it.
struct GatheredLevel {
    stencil: Stencil,
    cycle: Cycle,
    /// The number in the whole grid of each cell of this rank.
    places: Vec<usize>,
}

impl GatheredLevel {
    /// Overwrites this rank's part of a right-hand side with its part of the approximate solution.
    fn solve(&mut self, comm: Communicator, own: &mut [f64]) {
        let cells = self.stencil.shape.cells();
        let places = || (0..self.stencil.species).flat_map(|s| self.places.iter().map(move |place| s * cells + place));
        let [mut b, mut x] = [(); 2].map(|()| vec![0.0; self.stencil.species * cells]);
        places().zip(&*own).for_each(|(place, &value)| b[place] = value);
        comm.add_up(&mut b);
        self.cycle.apply(&self.stencil, &b, &mut x);
        places().zip(own).for_each(|(place, value)| *value = x[place]);
    }
}

/// For each axis, its share of the flux derivatives of a cell, summed over a sample of the cells.
fn coupling_strengths(stencil: &Stencil) -> [f64; 3] {
    let (shape, mut coupling_strengths) = (stencil.shape, [0.0; 3]);
    for coupling in &stencil.couplings {
        for cell in (0..SAMPLES.min(shape.cells())).map(|sample| sample * SAMPLE_STRIDE % shape.cells()) {
            let sizes = [0, 1, 2].map(|axis| {
                let (faces, step) = (&coupling.axes[axis], shape.step(axis));
                let face = if cell / step % shape.points[axis] > 0 { cell - step } else { cell };
                match faces.forward.get(face).zip(faces.backward.get(face)) {
                    Some((forward, backward)) => forward.abs() + backward.abs(),
                    None => faces
                        .above_backward
                        .get(cell)
                        .map_or(0.0, |backward| backward.abs() + faces.below_forward[cell].abs()),
                }
            });
            let sum: f64 = sizes.iter().sum();
            (0..3).filter(|_| sum > 0.0).for_each(|axis| coupling_strengths[axis] += sizes[axis] / sum);
        }
    }
    stencil.partition.comm.add_up(&mut coupling_strengths);
    coupling_strengths
}

/// The axis to halve next, which is the most strongly coupled one. Returns `None` if no axis can be halved, or if the
/// level is to be gathered.
fn next_axis(stencil: &Stencil, previous_axis: Option<usize>, depth: usize) -> Option<usize> {
    let (shape, partition, coupling_strengths) =
        (whole_shape(stencil), &stencil.partition, coupling_strengths(stencil));
    let strength =
        |axis: usize| coupling_strengths[axis] * if Some(axis) == previous_axis { AXIS_HYSTERESIS } else { 1.0 };
    let order =
        |&a: &usize, &b: &usize| strength(a).total_cmp(&strength(b)).then(shape.points[a].cmp(&shape.points[b]));
    let can_halve = |&axis: &usize| shape.points[axis] > partition.layers[axis].len();
    let strongest = shape.axes().rev().max_by(order)?;
    let is_thin =
        !can_halve(&strongest) || (depth >= MIN_GATHER_DEPTH && shape.cells() <= SMALL_BLOCK * partition.comm.count());
    let is_gathered = partition.is_divided() && is_thin && shape.cells() <= MAX_GATHERED_CELLS;
    shape.axes().rev().filter(can_halve).max_by(order).filter(|_| !is_gathered)
}

/// The largest rate at which transport empties a cell: the diagonal of the fluxes over the storage. It is infinite if a
/// flux depends on a species in which that row has no storage, as in cross-diffusion.
fn transport_rate(stencil: &Stencil) -> f64 {
    stencil.partition.comm.max(own_transport_rate(stencil))
}

fn own_transport_rate(stencil: &Stencil) -> f64 {
    let mut fastest: f64 = 0.0;
    for coupling in &stencil.couplings {
        let entry = coupling.row * stencil.species + coupling.column;
        let [storage, sources, centre] =
            [&stencil.storage, &stencil.sources, &stencil.centre].map(|it| &it.fields[entry]);
        if storage.is_empty() {
            return f64::INFINITY;
        }
        for (cell, (storage, centre)) in storage.iter().zip(centre).enumerate() {
            let outflow = (sources.get(cell).unwrap_or(&0.0) - centre).abs();
            if outflow > fastest * storage.abs() {
                fastest = outflow / storage.abs();
            }
        }
    }
    fastest
}

impl Cycle {
    /// Marks the coarse levels as out of date, after the finest stencil has changed.
    pub fn invalidate(&mut self) {
        self.transport_rates.clear();
    }

    /// Builds the level below the last one that is up to date. Returns `false` if that cannot be coarsened.
    fn add_level(&mut self, finest: &Stencil) -> bool {
        let number = self.transport_rates.len() - 1;
        let (finer, coarser) = self.levels.split_at_mut(number);
        let fine = finer.last().map_or(finest, |level| &level.stencil);
        let Some(axis) = next_axis(fine, coarser.first().map(|level| level.transfer.axis), number) else {
            return false;
        };
        if coarser.is_empty() {
            let (transfer, stencil) = (
                Transfer::new(axis, fine),
                Stencil::new(fine.shape.halved(axis), fine.partition.clone(), fine.species),
            );
            let (smoother, b, x) = Default::default();
            self.levels.push(Level { transfer, stencil, smoother, is_smoothed: false, b, x });
        }
        let (above, coarser) = self.levels.split_at_mut(number);
        let Level { transfer, stencil, b, .. } = &mut coarser[0];
        transfer.coarsen(axis, above.last().map_or(finest, |level| &level.stencil), stencil);
        b.resize(stencil.species * stencil.shape.cells(), 0.0);
        self.transport_rates.push(transport_rate(stencil));
        true
    }

    /// Chooses the levels that this `γh` needs, builds the missing ones, and factors their smoothers.
    pub fn factor(&mut self, finest: &Stencil, gamma_h: f64) -> Result<(), Breakdown> {
        if self.transport_rates.is_empty() {
            self.transport_rates.push(transport_rate(finest));
        }
        if self.levels.is_empty()
            && !finest.partition.is_divided()
            && finest.species * finest.shape.cells() <= PREALLOCATED_SIZE
        {
            while self.add_level(finest) {}
            self.levels.iter_mut().for_each(Level::allocate);
        }
        let (mut depth, mut is_halved) = (0, [false; 3]);
        while gamma_h.abs() * self.transport_rates[depth] > MAX_STIFFNESS
            && (depth + 1 < self.transport_rates.len() || self.add_level(finest))
        {
            let axis = self.levels[depth].transfer.axis;
            if let Some(above) = depth.checked_sub(1) {
                self.levels[above].is_smoothed = is_halved[axis];
            }
            if is_halved[axis] {
                is_halved = [false; 3];
            }
            (is_halved[axis], self.levels[depth].is_smoothed) = (true, true);
            depth += 1;
        }
        (self.depth, self.coarsest) = (depth, None);
        if finest.partition.is_divided() && depth > 0 && gamma_h.abs() * self.transport_rates[depth] > MAX_STIFFNESS {
            let Level { stencil, is_smoothed, .. } = &mut self.levels[depth - 1];
            let coarsest = GatheredLevel {
                stencil: gather_stencil(stencil),
                cycle: Cycle::default(),
                places: whole_cells(stencil),
            };
            let GatheredLevel { stencil, cycle, .. } = &mut **self.coarsest.insert(Box::new(coarsest));
            *is_smoothed = false;
            cycle.factor(stencil, gamma_h)?;
        }
        // No rank communicates from here on, so one rank may fail alone. The caller then makes the ranks agree.
        self.smoother.factor(finest, gamma_h)?;
        let mut smoothed = self.levels[..depth].iter_mut().filter(|level| level.is_smoothed);
        smoothed.try_for_each(|level| {
            level.allocate();
            level.smoother.factor(&level.stencil, gamma_h)
        })
    }

    /// One cycle from a zero guess: sets `x` to an approximation of `(S - γh J)⁻¹ b`, where `S` is the mass matrix of the storage.
    pub fn apply(&mut self, finest: &Stencil, b: &[f64], x: &mut [f64]) {
        let mut above = b;
        for level in &mut self.levels[..self.depth] {
            level.transfer.restrict(above, &mut level.b);
            above = &level.b;
        }
        if let Some(coarsest) = &mut self.coarsest {
            coarsest.solve(finest.partition.comm, &mut self.levels[self.depth - 1].b);
        }
        let mut below: Option<(&Transfer, &[f64])> = None;
        for Level { transfer, stencil, smoother, is_smoothed, b, x } in self.levels[..self.depth].iter_mut().rev() {
            let answer = if *is_smoothed { &mut *x } else { &mut *b };
            if let Some((transfer, coarse)) = below {
                transfer.interpolate(coarse, answer);
            }
            if *is_smoothed {
                smoother.relax_across_ranks(stencil, b, x, below.is_some());
            }
            below = Some((transfer, if *is_smoothed { x } else { b }));
        }
        if let Some((transfer, coarse)) = below {
            transfer.interpolate(coarse, x);
        }
        if finest.partition.is_divided() {
            b.clone_into(&mut self.rhs_with_halo);
            self.smoother.relax_across_ranks(finest, &mut self.rhs_with_halo, x, below.is_some());
        } else {
            self.smoother.relax(finest, b, x, below.is_some());
        }
    }
}
