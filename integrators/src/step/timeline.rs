//! The current time, and the stops ahead of it.
//!
//! A *jump* is a time at which `f` may be discontinuous: a declared discontinuity, a timed event, or a *switch* that the
//! library has found in `f` itself. A *stop* is a jump or the end of the span. No step passes a stop, and `f` is called only
//! in the *window* between the last jump and the next stop.
//!
//! Time is counted from an origin that moves up at each restart, and when the steps get very short. So a fast transient is
//! resolved even where the steps are shorter than the spacing of `f64` near `t`.

use crate::base::context::Window;

/// `f` is called no nearer to a jump than this share of its time, so that rounding in the user's
/// comparison cannot put the call on the other side.
const JUMP_MARGIN: f64 = 4.0 * f64::EPSILON;

#[derive(Debug)]
pub(crate) struct Timeline {
    pub t: f64,
    /// 1 or -1.
    pub direction: f64,
    start: f64,
    end: f64,
    /// The times at which `f` may jump, in the order of integration.
    jumps: Vec<f64>,
    /// How many jumps lie at or behind `t`.
    passed: usize,
    /// The next switch, if it comes before the next of `jumps`.
    switch: Option<f64>,
    /// The last jump or switch that was passed.
    behind: Option<f64>,
    origin: f64,
    /// The time since `origin`, in the direction of integration, without the rounding of `t`.
    pub elapsed: f64,
    /// Where `f` may be called before the next stop.
    pub window: Window,
}

impl Timeline {
    pub fn new((start, end): (f64, f64), jumps: impl Iterator<Item = f64>) -> Self {
        let direction = if end < start { -1.0 } else { 1.0 };
        let mut jumps: Vec<f64> = jumps.filter(|t| (start.min(end)..=start.max(end)).contains(t)).collect();
        jumps.sort_by(|a, b| (direction * a).total_cmp(&(direction * b)));
        jumps.dedup();
        let window = Window { earliest: start, latest: start };
        let mut timeline = Self {
            t: start,
            direction,
            start,
            end,
            jumps,
            passed: 0,
            switch: None,
            behind: None,
            origin: start,
            elapsed: 0.0,
            window,
        };
        timeline.pass_jump();
        timeline
    }

    /// The magnitude of the span.
    pub fn length(&self) -> f64 {
        (self.end - self.start).abs()
    }

    /// The magnitude of the time since the start.
    pub fn duration(&self) -> f64 {
        (self.t - self.start).abs()
    }

    /// The first time at which `f` may be called beyond a jump at `t`.
    pub fn beyond(&self) -> f64 {
        self.t + self.margin(self.t)
    }

    /// The signed distance from `jump` at which `f` may be called.
    fn margin(&self, jump: f64) -> f64 {
        self.direction * (JUMP_MARGIN * jump.abs()).max(f64::MIN_POSITIVE)
    }

    pub fn end(&self) -> f64 {
        self.end
    }

    #[inline]
    pub fn is_at_end(&self) -> bool {
        self.has_reached(self.end)
    }

    /// Whether the time is `t`, also without its rounding.
    #[inline]
    pub fn has_reached(&self, t: f64) -> bool {
        self.t == t && self.remaining(t) <= 0.0
    }

    /// The next jump, or the end.
    #[inline]
    pub fn next_stop(&self) -> f64 {
        self.next_jump().unwrap_or(self.end)
    }

    #[inline]
    fn next_jump(&self) -> Option<f64> {
        self.switch.or_else(|| self.jumps.get(self.passed).copied())
    }

    /// Whether the next stop is a switch.
    pub fn expects_switch(&self) -> bool {
        self.switch.is_some()
    }

    /// Replaces the switch ahead. It must lie in the [rest of the window](Self::rest_of_window).
    pub fn expect_switch(&mut self, switch: Option<f64>) {
        if std::mem::replace(&mut self.switch, switch) != switch {
            self.fit_window();
        }
    }

    /// The first and the last time at which `f` may yet be called before the next stop.
    pub fn rest_of_window(&self) -> (f64, f64) {
        (self.window.clamp(self.t), self.window.clamp(self.next_stop()))
    }

    /// The magnitude of the time from here to `target`.
    #[inline]
    pub fn remaining(&self, target: f64) -> f64 {
        (target - self.origin) * self.direction - self.elapsed
    }

    /// The signed time to the next stop, as a scale for first steps. If that stop is within rounding, it is ±1.
    pub fn time_scale(&self) -> f64 {
        let stop = self.next_stop();
        self.direction * if self.is_within_rounding(stop) { 1.0 } else { self.remaining(stop) }
    }

    /// Whether `target` is too near for a step: within the rounding of the time, and of the length of the span.
    #[inline]
    pub fn is_within_rounding(&self, target: f64) -> bool {
        /// Near 0 the times lie so close that `γh J` would underflow.
        const LEAST_TIME: f64 = 1e-250;
        self.remaining(target) <= JUMP_MARGIN * self.t.abs().max(LEAST_TIME).min(self.length())
    }

    /// Moves on by the magnitude `h`, but not past `target`.
    #[inline]
    pub fn advance(&mut self, h: f64, target: f64) {
        self.elapsed += h;
        self.t = self.origin + self.direction * self.elapsed;
        if self.remaining(target) <= 0.0 || (self.t - target) * self.direction > 0.0 {
            self.set(target);
        }
    }

    /// Moves to the time `t` exactly.
    #[inline]
    pub fn set(&mut self, t: f64) {
        self.t = t;
        self.elapsed = (t - self.origin) * self.direction;
    }

    /// Counts the time from `t`.
    pub fn restart(&mut self) {
        self.origin = self.t;
        self.elapsed = 0.0;
    }

    /// Counts the time from `t`, and keeps in `elapsed` what the rounding of `t` has left out.
    pub fn move_origin(&mut self) {
        self.elapsed -= (self.t - self.origin) * self.direction;
        self.origin = self.t;
    }

    /// The least step that is not lost in rounding.
    #[inline]
    pub fn resolution(&self) -> f64 {
        (4.0 * f64::EPSILON * self.elapsed.abs()).max(f64::MIN_POSITIVE)
    }

    /// Whether `t` is on a jump that has not been passed.
    #[inline]
    pub fn is_at_jump(&self) -> bool {
        self.next_jump().is_some_and(|jump| self.has_reached(jump))
    }

    /// Moves to the far side of the jump at `t`, if there is one. At the end there is no far side.
    pub fn pass_jump(&mut self) {
        if !self.is_at_jump() {
            return self.fit_window();
        }
        if self.switch.take().is_none() {
            self.passed += 1;
        }
        if self.t != self.end || self.t == self.start {
            self.leave_behind(self.t);
        }
    }

    /// From now on `f` is called only beyond `jump`.
    pub fn leave_behind(&mut self, jump: f64) {
        self.behind = Some(jump);
        self.fit_window();
    }

    /// Sets the window. If two jumps are so close that their margins overlap, it is the time halfway between them.
    fn fit_window(&mut self) {
        let from = self.behind.map_or(self.start, |jump| jump + self.margin(jump));
        let to = self.next_jump().map_or(self.end, |jump| jump - self.margin(jump));
        let middle = 0.5 * self.t + 0.5 * self.next_stop();
        let (from, to) = if (to - from) * self.direction >= 0.0 { (from, to) } else { (middle, middle) };
        self.window = Window { earliest: from.min(to), latest: from.max(to) };
    }
}
