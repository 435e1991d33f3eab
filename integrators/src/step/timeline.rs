//! The current time, and the stops ahead of it.
//!
//! Time is counted from an origin that follows the restarts and the short steps, so a fast transient is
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
    /// A jump that was not declared, before the next that was.
    switch: Option<f64>,
    /// The last jump of either kind.
    behind: Option<f64>,
    origin: f64,
    /// The time since `origin`, in the direction of integration, without the rounding of `t`.
    pub elapsed: f64,
    /// Where `f` may be called before the next stop.
    pub window: Window,
}

/// Counts the failed attempts since the time last made any headway.
#[derive(Debug, Default)]
pub(crate) struct Headway {
    t: f64,
    failures: usize,
}

impl Headway {
    /// Notes a failure. Steps too short to change the state pass every test, so a solve that is stuck
    /// can go on accepting some of them for ever.
    pub fn is_stuck(&mut self, timeline: &Timeline) -> bool {
        const LEAST_SHARE: f64 = 1e-10;
        const MAX_FAILURES: usize = 1000;
        if (timeline.t - self.t).abs() > LEAST_SHARE * (timeline.t - timeline.start).abs() {
            *self = Self { t: timeline.t, failures: 0 };
        }
        self.failures += 1;
        self.failures.is_multiple_of(MAX_FAILURES)
    }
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

    pub fn rewind(&mut self) {
        *self = Self::new((self.start, self.end), std::mem::take(&mut self.jumps).into_iter());
    }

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

    fn margin(&self, jump: f64) -> f64 {
        self.direction * (JUMP_MARGIN * jump.abs()).max(f64::MIN_POSITIVE)
    }

    pub fn end(&self) -> f64 {
        self.end
    }

    #[inline]
    pub fn is_at_end(&self) -> bool {
        self.t == self.end && self.remaining(self.end) <= 0.0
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

    pub fn expects_switch(&self) -> bool {
        self.switch.is_some()
    }

    /// Replaces the undeclared jump ahead. It must lie in the [rest of the window](Self::rest_of_window).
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

    /// Whether the way to `target` is mere rounding, both of the time and of the span.
    #[inline]
    pub fn is_sliver(&self, target: f64) -> bool {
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

    #[inline]
    pub fn set(&mut self, t: f64) {
        self.t = t;
        self.elapsed = (t - self.origin) * self.direction;
    }

    pub fn restart(&mut self) {
        self.origin = self.t;
        self.elapsed = 0.0;
    }

    /// Counts from `t`, and keeps what its rounding has left out.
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
        self.next_jump().is_some_and(|jump| jump == self.t && self.remaining(jump) <= 0.0)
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

    fn fit_window(&mut self) {
        let from = self.behind.map_or(self.start, |jump| jump + self.margin(jump));
        let to = self.next_jump().map_or(self.end, |jump| jump - self.margin(jump));
        let middle = 0.5 * self.t + 0.5 * self.next_stop();
        let (from, to) = if (to - from) * self.direction >= 0.0 { (from, to) } else { (middle, middle) };
        self.window = Window { earliest: from.min(to), latest: from.max(to) };
    }
}
