//! The checkpointed forward trajectory that an adjoint runs back over, in bounded memory.
//!
//! Half of the memory holds the latest polynomial pieces. The other half holds checkpoints, from which earlier pieces are
//! computed again. A *run* is the forward solve or one such repetition. It may use half of the checkpoints that are free. If it
//! needs more, it keeps every second and doubles their spacing, and the later runs between those set their own.
//!
//! A *segment* is the smooth stretch between two jump conditions. Its pieces are kept in *local* time, counted from its start, so
//! that a fast transient after a jump is resolved at any `t`.

use super::jump::JumpCondition;
use crate::base::error::{Error, ErrorKind, error, invalid};
use crate::base::history::{History, Piece};
use crate::base::memory::require_memory;
use crate::base::polynomial::MAX_DEGREE;
use crate::base::system::System;
use crate::base::vector;
use crate::step::Core;
use crate::step::interpolator::{StepInterval, StepPiece};
use std::cell::Cell;

/// The shortest step that the trajectory can resolve, as a share of the local time.
pub(super) const SHORTEST_STEP: f64 = 100.0 * f64::EPSILON;
/// The most tolerances by which the state may change in a shorter step.
const LARGEST_UNRESOLVED_CHANGE: f64 = 1e4;
/// The memory must have room for this many pieces.
const LEAST_PIECES: usize = 32;
/// Checkpoints lie this share of the kept pieces apart, which leaves room for the short steps of a restart.
const SPACING: f64 = 0.6;
/// The numbers that a piece or a checkpoint takes besides its vectors.
const OVERHEAD: usize = 20;
/// An adjoint's step spans no more pieces than this, so that it cannot leap over what the state has resolved.
const PIECES_PER_STEP: usize = 6;

/// What is kept of a piece beside its local times.
struct Label {
    segment: usize,
    /// The true time at its origin.
    t: f64,
}

/// A state from which the solve can be repeated.
#[derive(Clone)]
pub(super) struct Checkpoint {
    segment: usize,
    local: f64,
    pub t: f64,
    pub y: Vec<f64>,
}

/// The latest pieces of a solution, its checkpoints, and its jump conditions.
pub struct Trajectory {
    direction: f64,
    max_pieces: usize,
    max_checkpoints: usize,
    pieces: History<Label>,
    /// The piece that was last read, which is likely to be read next.
    cursor: Cell<usize>,
    checkpoints: Vec<Checkpoint>,
    /// Where each segment starts, up to the present one.
    starts: Vec<Checkpoint>,
    jumps: Vec<JumpCondition>,
    /// The first checkpoint of the run in progress.
    first_of_run: usize,
    /// How many checkpoints that run may keep.
    allowance: usize,
    /// The pieces between two of its checkpoints.
    spacing: usize,
    since_checkpoint: usize,
    /// The local time that the run has reached.
    local: f64,
    /// The largest magnitude of each component.
    peaks: Vec<f64>,
}

impl Trajectory {
    pub(super) fn new(bytes: usize, n: usize, (t0, t1): (f64, f64)) -> Result<Self, Error> {
        let [piece, checkpoint] = [MAX_DEGREE + 1, 1].map(|rows| 2 * (rows * n + OVERHEAD) * size_of::<f64>());
        if bytes / piece < LEAST_PIECES {
            let least = LEAST_PIECES * piece;
            return Err(invalid(format!(
                "adjoint_memory is {bytes} bytes, but a state of length {n} needs at least {least}"
            )));
        }
        Ok(Self {
            direction: if t1 < t0 { -1.0 } else { 1.0 },
            max_pieces: bytes / piece,
            max_checkpoints: bytes / checkpoint,
            pieces: History::for_at_most(bytes / 2 / size_of::<f64>()),
            cursor: Cell::new(0),
            checkpoints: Vec::new(),
            starts: Vec::new(),
            jumps: Vec::new(),
            first_of_run: 0,
            allowance: 0,
            spacing: 0,
            since_checkpoint: 0,
            local: 0.0,
            peaks: vec![0.0; n],
        })
    }

    /// The least memory that serves a state of length `n` well.
    pub fn ample_memory(n: usize) -> usize {
        2 * LEAST_PIECES * 2 * ((MAX_DEGREE + 1) * n + OVERHEAD) * size_of::<f64>()
    }

    fn segment(&self) -> usize {
        self.starts.len().saturating_sub(1)
    }

    /// Adds the last step of `core`, if there is one. The first call starts the first segment.
    pub(super) fn record(&mut self, core: &mut Core<'_>, system: &mut dyn System) -> Result<(), Error> {
        let t = core.t();
        if self.starts.is_empty() {
            self.begin_run();
            self.add_start(t, core.y());
        }
        let Some(step) = core.last_interval() else { return Ok(()) };
        if step.h.abs() < SHORTEST_STEP * (t - self.origin()).abs()
            && core.comm().distance(core.y(), core.y_before(), core.weights().values()) > LARGEST_UNRESOLVED_CHANGE
        {
            let cause = "the state changes within the rounding of the time, which the adjoint cannot follow";
            return Err(error(ErrorKind::Unsupported, cause).advise("use GradientWay::Forward"));
        }
        let end = if t == step.end { 1.0 } else { step.fraction(t) };
        core.last_step(system, step).for_each_piece(end, |piece, until| self.add_piece(step, piece, until))?;
        self.pass(step.h, t, core.y());
        Ok(())
    }

    /// Starts the segment after `jump`, from the state `y`.
    pub(super) fn begin_segment(&mut self, jump: JumpCondition, y: &[f64]) {
        self.add_start(jump.t, y);
        self.jumps.push(jump);
    }

    fn add_start(&mut self, t: f64, y: &[f64]) {
        self.starts.push(Checkpoint { segment: self.starts.len(), local: 0.0, t, y: y.to_vec() });
        (self.since_checkpoint, self.local) = (0, 0.0);
        self.pass(0.0, t, y);
    }

    fn begin_run(&mut self) {
        let free = self.max_checkpoints.saturating_sub(self.checkpoints.len());
        // The allowance is odd, so that keeping every second checkpoint keeps the latest.
        (self.first_of_run, self.allowance) = (self.checkpoints.len(), if free < 2 { 0 } else { (free / 2) | 1 });
        (self.spacing, self.since_checkpoint) = ((SPACING * self.max_pieces as f64) as usize, 0);
    }

    /// Adds a piece of a step, up to the fraction `until`.
    fn add_piece(&mut self, step: StepInterval, piece: StepPiece<'_>, until: f64) -> Result<(), Error> {
        const BATCH: usize = 16;
        let polynomial = piece.polynomial.coefficients();
        if self.pieces.len() >= self.max_pieces {
            self.pieces.drop_earliest();
        } else if self.pieces.len().is_multiple_of(BATCH) {
            require_memory("the adjoint's record of the solution (lower adjoint_memory)", BATCH * polynomial.len())?;
        }

        let [origin, until] = [piece.from, until].map(|theta| self.local + theta * step.h);
        let (t, width) = (step.time(piece.from), piece.width * step.h);
        self.pieces.push(Piece { origin, width, until, label: Label { segment: self.segment(), t } }, polynomial);
        self.since_checkpoint += 1;
        Ok(())
    }

    /// Takes note of the state `y` at the end of a step of `h`, and sets a checkpoint if one is due.
    fn pass(&mut self, h: f64, t: f64, y: &[f64]) {
        self.local += h;
        vector::map(&mut self.peaks, [y; 2], |peak, y, _| peak.max(y.abs()));
        if self.since_checkpoint < self.spacing || self.allowance == 0 {
            return;
        }
        self.since_checkpoint = 0;
        self.checkpoints.push(Checkpoint { segment: self.segment(), local: self.local, t, y: y.to_vec() });
        if self.checkpoints.len() > self.first_of_run + self.allowance {
            let of_run = self.checkpoints.split_off(self.first_of_run);
            self.checkpoints.extend(of_run.into_iter().skip(1).step_by(2));
            self.spacing *= 2;
        }
    }

    /// The largest magnitude of each component.
    pub fn peaks(&self) -> &[f64] {
        &self.peaks
    }

    /// The jump that the present segment starts with.
    pub fn last_jump(&self) -> Option<&JumpCondition> {
        self.jumps.last()
    }

    /// The factor by which the tolerances are divided at a time of this segment.
    pub(super) fn tightening(&self, t: f64) -> f64 {
        self.last_jump().map_or(1.0, |jump| jump.tightening.factor(t))
    }

    /// Goes back to the segment before, and returns the jump that ends it.
    pub fn leave_segment(&mut self) -> Option<JumpCondition> {
        self.jumps.pop().inspect(|_| drop(self.starts.pop()))
    }

    /// Forgets everything from `t` on. If no piece leads up to `t`, returns the checkpoint from which to compute those.
    pub(super) fn rewind(&mut self, t: f64) -> Option<Checkpoint> {
        let (now, direction) = (self.segment(), self.direction);
        let is_past = |segment: usize, time: f64| segment > now || (segment == now && (time - t) * direction >= 0.0);
        self.pieces.drop_latest_while(|piece| is_past(piece.label.segment, piece.label.t));
        while self.checkpoints.pop_if(|checkpoint| is_past(checkpoint.segment, checkpoint.t)).is_some() {}
        if self.earliest().is_some() {
            return None;
        }
        self.begin_run();
        let checkpoint = self.checkpoints.last().filter(|checkpoint| checkpoint.segment == now).or(self.starts.last());
        checkpoint.cloned().inspect(|checkpoint| self.local = checkpoint.local)
    }

    /// The time at which the present segment starts.
    pub fn origin(&self) -> f64 {
        self.starts.last().map_or(0.0, |start| start.t)
    }

    /// The time at which `f` is called for a local time. It lies beyond the discontinuity at the start of the segment.
    pub fn time(&self, local: f64) -> f64 {
        self.origin() + self.direction * local.abs().max(4.0 * f64::EPSILON * self.origin().abs())
    }

    fn first_of_segment(&self) -> usize {
        self.pieces.partition_point(|piece| piece.label.segment < self.segment())
    }

    /// The earliest time that the pieces of this segment cover.
    pub fn earliest(&self) -> Option<f64> {
        self.pieces.get(self.first_of_segment()).map(|piece| piece.label.t)
    }

    /// The piece of this segment that leads up to the local time `t`, or the nearest.
    fn index_at(&self, t: f64) -> usize {
        let is_before =
            |piece: &Piece<Label>| piece.label.segment < self.segment() || (t - piece.until) * self.direction > 0.0;
        let (last, guess) = (self.pieces.len().saturating_sub(1), self.cursor.get());
        let is_before_at = |index: usize| self.pieces.get(index).map(is_before);
        let is_right = guess > 0 && is_before_at(guess - 1) == Some(true) && is_before_at(guess) == Some(false);
        if !is_right {
            self.cursor.set(self.pieces.partition_point(is_before).min(last));
        }
        self.cursor.get()
    }

    /// Writes the state at the local time `t`, or at the nearest time that the pieces cover.
    pub fn state(&self, t: f64, y: &mut [f64]) {
        let index = self.index_at(t);
        if let Some(Piece { origin, width, until, .. }) = self.pieces.get(index) {
            // The very start of a piece is avoided: `f` may have an infinite derivative where a component starts at 0.
            let theta = ((t.clamp(origin.min(*until), origin.max(*until)) - origin) / width).max(f64::EPSILON);
            self.pieces.evaluate(index, theta, y);
        }
    }

    /// The magnitude of the longest step back from the local time `t`.
    pub fn longest_step(&self, t: f64) -> f64 {
        let piece = self.index_at(t).checked_sub(PIECES_PER_STEP).and_then(|index| self.pieces.get(index));
        piece
            .filter(|piece| piece.label.segment == self.segment())
            .map_or(f64::INFINITY, |piece| (t - piece.origin).abs())
    }
}
