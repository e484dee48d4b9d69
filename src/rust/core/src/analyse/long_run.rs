//! The long-run behaviour of a community, with time and the covariates held fixed.

use super::{Autonomous, FixedPoint};
use crate::data::Axis;
use crate::numerics::integrate::Integrator;
use crate::numerics::workers::Monitor;
use crate::Result;
use nalgebra::{DMatrix, DVector};

/// A stretch of a solution is recorded at this many times.
const PIECES: usize = 200;
/// Those times are offset by multiples of the golden ratio, so that they cannot keep step with a cycle.
const GOLDEN_RATIO: f64 = 0.618_034;
/// The stretches double in length at most this often.
const DOUBLINGS: i32 = 8;
/// Only the kind of behaviour and its range are wanted, so the solver's tolerance is loose.
const TOLERANCE: f64 = 1e-6;
/// A solution that needs more steps than this for one piece counts as having stalled.
const STEP_LIMIT: usize = 5000;
/// A standardised state with a range below this may vary only by the solver's error, so its crossings do not count.
const LEAST_AMPLITUDE: f64 = 1e-4;
/// A density that is still falling is extinct once its logarithm has dropped this far, a factor of about 1e11.
const EXTINCTION_DROP: f64 = 25.0;
/// An equilibrium attracts if its rate of return is at least this share of its frequency; a neutral centre does not.
const LEAST_DAMPING: f64 = 1e-6;
/// A solution this near an attracting equilibrium, in standardised units, is steady unless its range is growing.
const NEAR_EQUILIBRIUM: f64 = 0.2;
/// A range below this does not count as growing, since it is close to the solver's error.
const NEGLIGIBLE_RANGE: f64 = 1e-5;
/// Two whole cycles cross the middle of their range this often.
const FEWEST_CROSSINGS: usize = 4;
/// A cycle has settled if its range changes by less than this share between two stretches.
const SETTLED_CHANGE: f64 = 0.1;
/// When time runs out, an oscillation about an attracting equilibrium is damped if its range last shrank by this
/// factor.
const DAMPED_RATIO: f64 = 0.97;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Fate {
    Steady,
    Cycling,
    /// A density declines towards zero.
    Extinction,
    /// It blows up, or keeps drifting.
    Unsettled,
}

/// The states that are present, over a stretch of time.
pub(super) struct Stretch {
    pub lowest: DVector<f64>,
    pub highest: DVector<f64>,
    pub mean: DVector<f64>,
    pub last: DVector<f64>,
    /// The most times that a state crossed the middle of its range.
    crossings: usize,
}

impl Autonomous<'_> {
    /// `None` if the solution blows up or stalls.
    pub(super) fn solve(&mut self, start: &DVector<f64>, duration: f64) -> Option<Stretch> {
        let (mut solver, mut path) =
            (Integrator::new(start.len(), start.len(), TOLERANCE, STEP_LIMIT), DMatrix::zeros(start.len(), PIECES));
        solver.start(0.0, start.as_slice());
        for piece in 0..PIECES {
            let mut slope = |_, state: &[f64], out: &mut [f64]| self.evaluate(state, out, None);
            let share = (piece as f64 + 1.0 - (GOLDEN_RATIO * (PIECES - 1 - piece) as f64).fract()) / PIECES as f64;
            solver.advance(share * duration, &mut slope).ok()?;
            path.column_mut(piece).copy_from_slice(&solver.state);
        }
        let each = |of: &dyn Fn(usize) -> f64| DVector::from_fn(start.len(), |state, _| of(state));
        let (lowest, highest) = (each(&|state| path.row(state).min()), each(&|state| path.row(state).max()));
        let above = |state: usize, piece: usize| 2.0 * path[(state, piece)] > lowest[state] + highest[state];
        let crossings =
            |state: usize| (1..PIECES).filter(|piece| above(state, *piece) != above(state, piece - 1)).count();
        let crossings =
            (0..start.len()).filter(|state| highest[*state] > lowest[*state] + LEAST_AMPLITUDE).map(crossings).max();
        Some(Stretch {
            mean: path.column_mean(),
            last: solver.state.into(),
            crossings: crossings.unwrap_or(0),
            lowest,
            highest,
        })
    }

    /// Follows the point's own states for stretches that begin `duration` long, until the outcome is clear. `axes` are
    /// those of the states.
    pub fn fate(&mut self, axes: &[Axis], duration: f64, monitor: &Monitor) -> Result<Fate> {
        let (start, mut fate) = (self.state(), Fate::Unsettled);
        let Some(mut before) = self.solve(&start, duration).filter(|_| !start.is_empty()) else { return Ok(fate) };
        for doubling in 0..DOUBLINGS {
            monitor.check()?;
            let Some(now) = self.solve(&before.last, duration * 2f64.powi(doubling)) else {
                return Ok(Fate::Unsettled);
            };
            let is_extinct = |(k, own): (usize, &usize)| {
                let axis = axes[*own];
                axis.logged
                    && now.highest[k] < before.mean[k]
                    && axis.scale * (start[k] - now.highest[k]) > EXTINCTION_DROP
            };
            if self.present.iter().enumerate().any(is_extinct) {
                return Ok(Fate::Extinction);
            }
            let [earlier, width] = [&before, &now].map(|stretch| (&stretch.highest - &stretch.lowest).amax());
            let attracts = |FixedPoint { state, leading }| {
                (leading.re < -LEAST_DAMPING * leading.im.abs()).then(|| (state - &now.last).amax())
            };
            let distance = self.fixed_point(&now.mean).and_then(attracts);
            let (oscillates, is_damped) = (now.crossings >= FEWEST_CROSSINGS, width < DAMPED_RATIO * earlier);
            if distance.map_or(width < TOLERANCE, |distance| {
                distance < NEAR_EQUILIBRIUM && width < earlier.max(NEGLIGIBLE_RANGE)
            }) {
                return Ok(Fate::Steady);
            }
            if oscillates && distance.is_none() && (width - earlier).abs() < SETTLED_CHANGE * width {
                return Ok(Fate::Cycling);
            }
            fate = match distance {
                Some(_) if is_damped => Fate::Steady,
                _ if oscillates => Fate::Cycling,
                _ => Fate::Unsettled,
            };
            before = now;
        }
        Ok(fate)
    }
}
