//! The past that an adjoint runs back over, in bounded memory.
//!
//! Half of the memory holds the latest interpolants. The other half holds checkpoints, from which earlier ones are
//! computed again. A run that would need too many keeps every second, and the runs between those set their own.
//!
//! An *era* is the time between two jumps. Its start is the origin of the *local* time, which resolves a fast transient.

use super::jump::JumpCondition;
use crate::base::error::{Error, invalid};
use crate::base::history::{History, Piece};
use crate::base::memory::require_memory;
use crate::base::polynomial::MAX_DEGREE;
use crate::base::vector;
use crate::step::interpolator::StepInterval;
use std::cell::Cell;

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
    /// The time of its origin.
    t: f64,
}

#[derive(Clone)]
pub(crate) struct Checkpoint {
    segment: usize,
    local: f64,
    pub t: f64,
    pub y: Vec<f64>,
}

/// See the module.
pub struct Trajectory {
    direction: f64,
    max_pieces: usize,
    max_checkpoints: usize,
    pieces: History<Label>,
    /// The piece that was last read.
    cursor: Cell<usize>,
    checkpoints: Vec<Checkpoint>,
    /// Where each era starts, up to the present one.
    starts: Vec<Checkpoint>,
    jumps: Vec<JumpCondition>,
    /// The checkpoints of the run in progress start here, and may number `room`.
    first_own: usize,
    room: usize,
    spacing: usize,
    since_checkpoint: usize,
    /// The local time that it has reached.
    local: f64,
    peaks: Vec<f64>,
}

impl Trajectory {
    pub(crate) fn new(bytes: usize, n: usize, direction: f64) -> Result<Self, Error> {
        let [piece, checkpoint] = [MAX_DEGREE + 1, 1].map(|rows| 2 * (rows * n + OVERHEAD) * size_of::<f64>());
        if bytes / piece < LEAST_PIECES {
            let least = LEAST_PIECES * piece;
            return Err(invalid(format!(
                "adjoint_memory is {bytes} bytes, but a state of length {n} needs at least {least}"
            )));
        }
        Ok(Self {
            direction,
            max_pieces: bytes / piece,
            max_checkpoints: bytes / checkpoint,
            pieces: History::default(),
            cursor: Cell::new(0),
            checkpoints: Vec::new(),
            starts: Vec::new(),
            jumps: Vec::new(),
            first_own: 0,
            room: 0,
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

    /// Starts the first era, or the one after a jump.
    pub(crate) fn begin_segment(&mut self, jump: Option<JumpCondition>, t: f64, y: &[f64]) {
        if jump.is_none() {
            self.begin_run();
        }
        self.jumps.extend(jump);
        self.starts.push(Checkpoint { segment: self.starts.len(), local: 0.0, t, y: y.to_vec() });
        (self.since_checkpoint, self.local) = (0, 0.0);
        self.pass(0.0, t, y);
    }

    fn begin_run(&mut self) {
        let free = self.max_checkpoints.saturating_sub(self.checkpoints.len());
        // An odd number, so that thinning keeps the last.
        (self.first_own, self.room) = (self.checkpoints.len(), if free < 2 { 0 } else { (free / 2) | 1 });
        (self.spacing, self.since_checkpoint) = ((SPACING * self.max_pieces as f64) as usize, 0);
    }

    /// Adds a piece of a step, up to the fraction `until`.
    pub(crate) fn add_piece(
        &mut self,
        span: StepInterval,
        piece: crate::step::interpolator::Piece<'_>,
        until: f64,
    ) -> Result<(), Error> {
        const BATCH: usize = 16;
        let polynomial = piece.polynomial.coefficients();
        if self.pieces.len() >= self.max_pieces {
            self.pieces.drop_earliest();
        } else if self.pieces.len().is_multiple_of(BATCH) {
            require_memory("the adjoint's record of the solution (lower adjoint_memory)", BATCH * polynomial.len())?;
        }

        let [origin, until] = [piece.from, until].map(|theta| self.local + theta * span.h);
        let (t, width) = (span.time(piece.from), piece.width * span.h);
        self.pieces.push(Piece { origin, width, until, label: Label { segment: self.segment(), t } }, polynomial);
        self.since_checkpoint += 1;
        Ok(())
    }

    /// Sees the state at the end of a step of `h`.
    pub(crate) fn pass(&mut self, h: f64, t: f64, y: &[f64]) {
        self.local += h;
        vector::map(&mut self.peaks, [y; 2], |peak, y, _| peak.max(y.abs()));
        if self.since_checkpoint < self.spacing || self.room == 0 {
            return;
        }
        self.since_checkpoint = 0;
        self.checkpoints.push(Checkpoint { segment: self.segment(), local: self.local, t, y: y.to_vec() });
        if self.checkpoints.len() > self.first_own + self.room {
            let own = self.checkpoints.split_off(self.first_own);
            self.checkpoints.extend(own.into_iter().skip(1).step_by(2));
            self.spacing *= 2;
        }
    }

    /// The largest magnitude of each component.
    pub fn peaks(&self) -> &[f64] {
        &self.peaks
    }

    /// The jump that the present era starts with.
    pub fn last_jump(&self) -> Option<&JumpCondition> {
        self.jumps.last()
    }

    /// The factor on the weights at a time of this era.
    pub(crate) fn factor(&self, t: f64) -> f64 {
        self.last_jump().map_or(1.0, |jump| jump.tightening.factor(t))
    }

    /// Goes back to the era before, and returns the jump that ends it.
    pub fn leave_segment(&mut self) -> Option<JumpCondition> {
        self.jumps.pop().inspect(|_| drop(self.starts.pop()))
    }

    /// Forgets all from `t` on. If no piece leads up to `t`, returns where a run that does must start.
    pub(crate) fn rewind(&mut self, t: f64) -> Option<Checkpoint> {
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

    /// The time at which the present era starts.
    pub fn origin(&self) -> f64 {
        self.starts.last().map_or(0.0, |start| start.t)
    }

    /// The time at which `f` is called for a local time. It lies beyond any switch on the origin.
    pub fn time(&self, local: f64) -> f64 {
        self.origin() + self.direction * local.abs().max(4.0 * f64::EPSILON * self.origin().abs())
    }

    fn first_of_segment(&self) -> usize {
        self.pieces.partition_point(|piece| piece.label.segment < self.segment())
    }

    /// How far back the pieces of this era reach.
    pub fn earliest(&self) -> Option<f64> {
        self.pieces.get(self.first_of_segment()).map(|piece| piece.label.t)
    }

    /// The piece of this era that leads up to the local time `t`, or the nearest.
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
            // A component that starts at 0 may have an infinite slope in `f` just there.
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
