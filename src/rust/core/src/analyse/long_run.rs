//! Where a community goes if left alone, with time and the covariates held.

use super::equilibria::{eigenvalues, newton};
use crate::data::Axis;
use crate::dynamics::{Evaluation, Model, Wanted};
use crate::numerics::integrate::Integrator;
use crate::numerics::workers::Monitor;
use crate::Result;
use nalgebra::{Complex, DMatrix, DVector};

/// A stretch of time is looked at in this many pieces.
const PIECES: usize = 200;
/// The stretches double in length at most this often.
const DOUBLINGS: i32 = 8;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Fate {
    Steady,
    Cycling,
    /// A positive state falls for good.
    Extinction,
    /// It blows up, or keeps drifting.
    Unsettled,
}

pub struct Held<'a> {
    model: &'a dyn Model,
    /// Of the states.
    axes: &'a [Axis],
    pub parameters: Vec<f64>,
    point: Vec<f64>,
    present: Vec<usize>,
    out: Evaluation,
}

/// The states that are present, over a stretch of time.
pub struct Stretch {
    pub lowest: DVector<f64>,
    pub highest: DVector<f64>,
    pub mean: DVector<f64>,
    pub last: DVector<f64>,
    /// The most times that a state crossed the middle of its range.
    crossings: usize,
}

impl<'a> Held<'a> {
    pub fn new(model: &'a dyn Model, axes: &'a [Axis], parameters: &[f64], point: &[f64], frozen: &[bool]) -> Self {
        let present = (0..frozen.len()).filter(|state| !frozen[*state]).collect();
        Self {
            model,
            axes,
            parameters: parameters.to_vec(),
            point: point.to_vec(),
            present,
            out: Evaluation::new(model),
        }
    }

    pub fn state(&self) -> DVector<f64> {
        DVector::from_fn(self.present.len(), |k, _| self.point[1 + self.present[k]])
    }

    fn evaluate(&mut self, state: &[f64], wanted: Wanted) {
        self.present.iter().zip(state).for_each(|(own, value)| self.point[1 + own] = *value);
        self.model.evaluate(&self.point, &self.parameters, wanted, &mut self.out);
    }

    fn linearise(&mut self, state: &DVector<f64>) -> (DVector<f64>, DMatrix<f64>) {
        self.evaluate(state.as_slice(), Wanted::Jacobian);
        let (present, out, size) = (&self.present, &self.out, state.len());
        let jacobian = DMatrix::from_fn(size, size, |i, j| out.by_input[present[i]][1 + present[j]]);
        (DVector::from_fn(size, |i, _| out.rates[present[i]]), jacobian)
    }

    /// The equilibrium near `start`, with its leading eigenvalue.
    pub fn rest(&mut self, start: &DVector<f64>) -> Option<(DVector<f64>, Complex<f64>)> {
        let root = newton(start.clone(), |state| self.linearise(state), |_| true)?;
        let leading = *eigenvalues(self.linearise(&root).1)?.first()?;
        Some((root, leading))
    }

    /// `None` if the solution blows up or stalls.
    pub fn follow(&mut self, start: &DVector<f64>, duration: f64) -> Option<Stretch> {
        let (mut solver, mut path) =
            (Integrator::new(start.len(), start.len(), 1e-6, 5000), DMatrix::zeros(start.len(), PIECES));
        solver.start(0.0, start.as_slice());
        for piece in 0..PIECES {
            let mut slope = |_, state: &[f64], out: &mut [f64]| {
                self.evaluate(state, Wanted::Rates);
                out.iter_mut().zip(&self.present).for_each(|(rate, own)| *rate = self.out.rates[*own]);
            };
            // Uneven pieces cannot keep step with a cycle.
            let share = (piece as f64 + 1.0 - (0.618_034 * (PIECES - 1 - piece) as f64).fract()) / PIECES as f64;
            solver.advance(share * duration, &mut slope).ok()?;
            path.column_mut(piece).copy_from_slice(&solver.state);
        }
        let each = |of: &dyn Fn(usize) -> f64| DVector::from_fn(start.len(), |state, _| of(state));
        let (lowest, highest) = (each(&|state| path.row(state).min()), each(&|state| path.row(state).max()));
        let above = |state: usize, piece: usize| 2.0 * path[(state, piece)] > lowest[state] + highest[state];
        let crossings =
            |state: usize| (1..PIECES).filter(|piece| above(state, *piece) != above(state, piece - 1)).count();
        let crossings = (0..start.len()).filter(|state| highest[*state] > lowest[*state] + 1e-4).map(crossings).max();
        Some(Stretch {
            mean: path.column_mean(),
            last: solver.state.into(),
            crossings: crossings.unwrap_or(0),
            lowest,
            highest,
        })
    }

    /// Follows the point's own states for stretches that begin `duration` long, until the outcome is plain.
    pub fn fate(&mut self, duration: f64, monitor: &Monitor) -> Result<Fate> {
        let (start, mut fate) = (self.state(), Fate::Unsettled);
        let Some(mut before) = self.follow(&start, duration).filter(|_| !start.is_empty()) else { return Ok(fate) };
        for doubling in 0..DOUBLINGS {
            monitor.check()?;
            let Some(now) = self.follow(&before.last, duration * 2f64.powi(doubling)) else {
                return Ok(Fate::Unsettled);
            };
            let sinks = |(k, own): (usize, &usize)| {
                let axis = self.axes[*own];
                axis.logged && now.highest[k] < before.mean[k] && axis.scale * (start[k] - now.highest[k]) > 25.0
            };
            if self.present.iter().enumerate().any(sinks) {
                return Ok(Fate::Extinction);
            }
            let [earlier, width] = [&before, &now].map(|stretch| (&stretch.highest - &stretch.lowest).amax());
            let attracts = |(root, leading): (DVector<f64>, Complex<f64>)| {
                (leading.re < -1e-6 * leading.im.abs()).then(|| (root - &now.last).amax())
            };
            let distance = self.rest(&now.mean).and_then(attracts);
            let (swings, fades) = (now.crossings >= 4, width < 0.97 * earlier);
            if distance.map_or(width < 1e-6, |distance| distance < 0.2 && width < earlier.max(1e-5)) {
                return Ok(Fate::Steady);
            }
            if swings && distance.is_none() && (width - earlier).abs() < 0.1 * width {
                return Ok(Fate::Cycling);
            }
            fate = match distance {
                Some(_) if fades => Fate::Steady,
                _ if swings => Fate::Cycling,
                _ => Fate::Unsettled,
            };
            before = now;
        }
        Ok(fate)
    }
}
