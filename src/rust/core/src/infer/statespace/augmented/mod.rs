//! Data augmentation: the path of the states is sampled beside the weights and the noise, in place of being integrated
//! out. Each state is then a small problem of its own, so the work grows only with the number of links.

#[cfg(test)]
mod checks;
mod column;
mod density;
mod equations;
mod grid;
mod regression;
mod terms;
mod visit;

pub use grid::Grid;

use super::draw::Draw;
use super::pace::tuning_gain;
use super::posterior::{Posterior, Unknowns};
use crate::infer::filter::Path;
use crate::numerics::random::{Seed, Stream};
use crate::numerics::workers::Monitor;
use crate::observe::OUTLIER_PRIOR;
use crate::Result;
use column::Column;
use density::Density;
use equations::Equations;
use ndarray::Array2;
use regression::Regression;
use serde::{Deserialize, Serialize};
use terms::Terms;
use visit::{Sizes, Visit};

/// See [`tuning_gain`]. A low power keeps the moves adapting while the chain is still arriving.
const GAIN_DECAY: f64 = 0.6;
/// In an iteration. Only the last has the walks of the noise, which cost most.
const SWEEPS: usize = 3;
/// The first sweeps climb, and do not sample.
const SEARCH_SWEEPS: usize = 20;
/// While a chain is tuned, each sweep has this share in what is usual.
const MEMORY_SHARE: f64 = 0.1;
/// The usual feedback is kept under this, since the Jacobian's straight line is steep near 1.
const MOST_USUAL_FEEDBACK: f64 = 0.5;

/// All that a chain needs to go on.
#[derive(Clone, Serialize, Deserialize)]
pub struct Chain {
    pub unknowns: Unknowns,
    courses: Vec<Course>,
    /// The sweeps of tuning so far.
    pub tuned: usize,
}

/// The part of a chain that belongs to one state.
#[derive(Clone, Serialize, Deserialize)]
pub struct Course {
    /// By node.
    path: Vec<f64>,
    /// By reading.
    outliers: Vec<bool>,
    /// What tuning has learnt: where to linearise, and how far to move.
    usual_path: Vec<f64>,
    usual_feedback: Vec<f64>,
    sizes: Sizes,
}

impl Chain {
    /// Starts with the path through the measurements.
    pub fn new(posterior: &Posterior, grid: &Grid, stream: &mut Stream) -> Self {
        let course = |track: &grid::Track| Course {
            path: track.rough.clone(),
            outliers: vec![false; track.readings.len()],
            usual_path: track.rough.clone(),
            usual_feedback: vec![0.0; grid.size],
            sizes: Sizes::FIRST,
        };
        Self {
            unknowns: Unknowns::first(posterior, stream),
            courses: grid.tracks.iter().map(course).collect(),
            tuned: 0,
        }
    }
}

/// A chain at work.
pub struct Runner<'a> {
    posterior: &'a Posterior<'a>,
    grid: &'a Grid,
    monitor: &'a Monitor,
    pub chain: &'a mut Chain,
    terms: Terms<'a>,
    regression: Regression<'a>,
    /// By state and node, about the mean of the path given the weights.
    means: Vec<Vec<f64>>,
}

impl<'a> Runner<'a> {
    pub fn new(posterior: &'a Posterior, grid: &'a Grid, chain: &'a mut Chain, monitor: &'a Monitor) -> Self {
        let means: Vec<Vec<f64>> = chain.courses.iter().map(|course| course.path.clone()).collect();
        let terms = Terms::new(&posterior.library.model, grid, &means);
        Self { posterior, grid, monitor, chain, terms, regression: Regression::new(posterior, grid), means }
    }

    pub fn tune(&mut self, iterations: usize, stream: &mut Stream) -> Result<()> {
        for _ in 0..iterations * SWEEPS {
            self.chain.tuned += 1;
            self.sweep(tuning_gain(self.chain.tuned as f64, GAIN_DECAY), true, stream)?;
        }
        Ok(())
    }

    pub fn iterate(&mut self, stream: &mut Stream) -> Result<()> {
        (0..SWEEPS).rev().try_for_each(|left| self.sweep(0.0, left == 0, stream))
    }

    /// The sizes of the moves are tuned by this `gain`.
    fn sweep(&mut self, gain: f64, walks: bool, stream: &mut Stream) -> Result<()> {
        let (prior, Chain { unknowns, courses, tuned }) = (&self.posterior.prior, &mut *self.chain);
        // A path through the measurements is too smooth to regress on.
        if *tuned > 1 {
            self.regression.update(
                &mut self.terms,
                (unknowns, courses),
                *tuned < SEARCH_SWEEPS,
                (stream, self.monitor),
            )?;
            prior.resplit(&mut unknowns.hyper, &mut unknowns.coefficients, stream);
            prior.update(&mut unknowns.hyper, &unknowns.coefficients, stream);
        }
        self.visit_states(gain, walks, stream)
    }

    fn visit_states(&mut self, gain: f64, walks: bool, stream: &mut Stream) -> Result<()> {
        let (posterior, grid, Chain { unknowns, courses, .. }) = (self.posterior, self.grid, &mut *self.chain);
        let wild = courses.iter().flat_map(|course| &course.outliers).filter(|outlier| **outlier).count() as f64;
        let all = posterior.timeline.measurements.iter().filter(|own| own.limit.is_none()).count() as f64;
        let chance =
            stream.beta(OUTLIER_PRIOR.successes + wild, OUTLIER_PRIOR.failures + all - wild).max(f64::MIN_POSITIVE);
        let (log_odds, parameters) = ((chance / (1.0 - chance)).ln(), posterior.parameters(&unknowns.snapshot()));
        let mut equations = Equations::new(posterior, grid, parameters, &mut self.terms, courses);
        for (state, course) in courses.iter_mut().enumerate() {
            self.monitor.check()?;
            let (focus, outliers) = (equations.focus(&mut self.terms, state, &course.path), &course.outliers.clone());
            let (diffusion, observation_sd) = (unknowns.noise.diffusion[state], unknowns.noise.observation_sd[state]);
            let mut density = Density { grid, state, diffusion, observation_sd, speed: 1.0, outliers, log_odds };
            let mut trial = equations.try_path(&mut self.terms, &focus, Column::of(&course.path));
            let mut visit =
                Visit { posterior, equations: &equations, terms: &mut self.terms, focus: &focus, stream, gain };
            if walks && unknowns.coefficients.iter().any(|own| *own != 0.0) {
                visit.walk(&mut density, &mut trial, unknowns, course);
                let normal = density.normal(&trial, &grid.tracks[state].free);
                self.means[state].copy_from_slice(&normal.path(&Column::zeros(grid.size)));
            }
            visit.redraw(density, trial, course);
            visit.draw_outliers(density, course);
            equations.settle(&mut self.terms, focus, &course.path, density.speed);
            equations.draw_diffusion(state, &mut unknowns.noise, stream);
            if gain > 0.0 {
                let remember = |(usual, now): (&mut f64, f64)| *usual += MEMORY_SHARE * (now - *usual);
                course.usual_path.iter_mut().zip(course.path.iter().copied()).for_each(remember);
                let feedback = equations.feedback(state).iter().map(|own| own.min(MOST_USUAL_FEEDBACK));
                course.usual_feedback.iter_mut().zip(feedback).for_each(remember);
            }
        }
        Ok(())
    }

    /// The effects are averaged over each replicate, or over all `together`.
    pub fn draw(&self, seed: Seed, together: bool) -> Draw {
        Draw::with_path(self.posterior, self.chain.unknowns.snapshot(), seed, self.path(), together)
    }

    fn path(&self) -> Path {
        let (grid, shape) = (self.grid, (self.grid.rows.len(), self.means.len()));
        let state_at = |(row, state): (usize, usize)| {
            self.chain.courses[state].path[grid.rows[row]].min(self.posterior.outline.ceilings[1 + state])
        };
        let slope_at = |(row, state): (usize, usize)| {
            let (node, mean, lengths) = (grid.rows[row], &self.means[state], &grid.tracks[state].lengths);
            let steps = (node..grid.size.min(node + 2)).filter(|step| lengths[*step] > 0.0);
            let (change, time) =
                steps.fold((0.0, 0.0), |sums, k| (sums.0 + mean[k] - mean[k - 1], sums.1 + lengths[k]));
            if time > 0.0 {
                change / time
            } else {
                0.0
            }
        };
        let (states, slopes) = (Array2::from_shape_fn(shape, state_at), Array2::from_shape_fn(shape, slope_at));
        Path { states, slopes, innovations: Vec::new() }
    }
}
