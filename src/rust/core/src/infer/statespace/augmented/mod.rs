//! Data augmentation: the path of the states is sampled beside the weights and the noise, in place of being integrated
//! out. Each state is then a small problem of its own, so the work grows only with the number of links.

mod chain;
#[cfg(test)]
mod checks;
mod column;
mod density;
mod drivers;
mod equations;
mod events;
mod feedback;
#[cfg(test)]
mod geweke;
mod grid;
mod joint;
mod protocol;
mod regression;
mod ridge;
mod sensor;
mod terms;
mod totals;
mod visit;
mod walk;
mod weights;

pub use chain::Chain;
pub use grid::Grid;

use super::draw::Draw;
use super::pace::tuning_gain;
use super::posterior::Posterior;
use crate::dynamics::Driver;
use crate::infer::filter::Path;
use crate::numerics::random::{Seed, Stream};
use crate::numerics::workers::Monitor;
use crate::observe::OUTLIER_PRIOR;
use crate::Result;
use chain::{Course, MOST_STATES_TO_FLY};
use column::Column;
use density::Density;
use drivers::{add_pushes, Drivers};
use equations::Equations;
use feedback::Feeding;
use ndarray::Array2;
use regression::Regression;
use sensor::Sensor;
use terms::Terms;
use totals::Totals;
use visit::Visit;

/// See [`tuning_gain`]. A low power keeps the moves adapting while the chain is still arriving.
const GAIN_DECAY: f64 = 0.6;
/// In an iteration. Only the last has the walks of the noise, which cost most.
const SWEEPS: usize = 3;
/// The first sweeps climb, and do not sample.
const SEARCH_SWEEPS: usize = 20;
/// While a chain is tuned, the metric of the joint moves is renewed after so many iterations.
const METRIC_LIFE: usize = 4;
/// The usual feedback is kept under this, since the Jacobian's straight line is steep near 1.
const MOST_USUAL_FEEDBACK: f64 = 0.5;

/// A chain at work.
pub struct Runner<'a> {
    posterior: &'a Posterior<'a>,
    grid: &'a Grid,
    monitor: &'a Monitor,
    pub chain: &'a mut Chain,
    terms: Terms<'a>,
    regression: Regression<'a>,
    /// Made when it is first needed.
    metric: Option<Option<joint::Metric<'a>>>,
    /// By state and node, about the mean of the path given the weights.
    means: Vec<Vec<f64>>,
    /// What the last sweep left for the [`Drivers`].
    unexplained: Option<Vec<Column>>,
}

impl<'a> Runner<'a> {
    pub fn new(posterior: &'a Posterior, grid: &'a Grid, chain: &'a mut Chain, monitor: &'a Monitor) -> Self {
        let means: Vec<Vec<f64>> = chain.courses.iter().map(|course| course.path.clone()).collect();
        let terms = Terms::new(&posterior.library.model, grid, &means);
        Self {
            posterior,
            grid,
            monitor,
            metric: None,
            chain,
            terms,
            regression: Regression::new(posterior, grid),
            means,
            unexplained: None,
        }
    }

    pub fn tune(&mut self, iterations: usize, stream: &mut Stream) -> Result<()> {
        for left in (0..iterations * SWEEPS).rev() {
            self.chain.tuned += 1;
            self.sweep(tuning_gain(self.chain.tuned as f64, GAIN_DECAY), [true, left % SWEEPS == 0], stream)?;
            self.chain.remember();
            if left % (METRIC_LIFE * SWEEPS) == 0 {
                self.metric = None;
            }
        }
        Ok(())
    }

    pub fn iterate(&mut self, stream: &mut Stream) -> Result<()> {
        // Its rounding would make a chain depend on where it was interrupted.
        self.unexplained = None;
        (0..SWEEPS).rev().try_for_each(|left| self.sweep(0.0, [left == 0; 2], stream))
    }

    /// The sizes of the moves are tuned by this `gain`. It may have the `walks` of the noise, and the joint moves.
    fn sweep(&mut self, gain: f64, [walks, joins]: [bool; 2], stream: &mut Stream) -> Result<()> {
        let (posterior, grid, prior) = (self.posterior, self.grid, &self.posterior.prior);
        let Chain { unknowns, courses, drivers, tuned, .. } = &mut *self.chain;
        // A path through the measurements is too smooth to regress on.
        // And shared error that is still in the path would be taken for fast dynamics.
        if *tuned > if posterior.shared.is_some() { SEARCH_SWEEPS / 2 } else { 1 } {
            let mut unexplained = Vec::new();
            if !unknowns.latents.is_empty() {
                unexplained = self.unexplained.take().unwrap_or_else(|| {
                    Equations::new(posterior, grid, (unknowns, &Vec::new()), &mut self.terms, courses).residuals
                });
            }
            let mut drivers = Drivers { posterior, grid, courses, values: drivers, unexplained: &mut unexplained };
            drivers.update(unknowns, stream);
            let searching = *tuned < SEARCH_SWEEPS;
            if !searching {
                ridge::update(&mut self.regression, &mut self.terms, (unknowns, &mut drivers), stream);
            }
            self.regression.update(&mut self.terms, (unknowns, &mut drivers), searching, (stream, self.monitor))?;
            prior.resplit(&mut unknowns.hyper, &mut unknowns.coefficients, stream);
            prior.update(&mut unknowns.hyper, &unknowns.coefficients, stream);
        }
        if !posterior.protocol.learnt.is_empty() {
            protocol::update(posterior, grid, self.chain, stream);
        }
        let log_odds = self.draw_outlier_odds(stream);
        if (joins || self.chain.tuned <= SEARCH_SWEEPS)
            && self.chain.tuned > 1
            && stream.uniform() < self.chain.joint_chance(posterior)
        {
            let metric = self.chain.tuned > SEARCH_SWEEPS && posterior.states() <= MOST_STATES_TO_FLY;
            let metric = metric
                .then(|| self.metric.get_or_insert_with(|| joint::Metric::new(posterior, grid, self.chain)).as_mut());
            joint::update((posterior, grid), (self.chain, &mut self.terms, metric.flatten()), gain, stream);
        }
        self.visit_states((gain, walks), log_odds, stream)
    }

    /// Their log.
    fn draw_outlier_odds(&self, stream: &mut Stream) -> f64 {
        let wild = self.chain.courses.iter().flat_map(|course| &course.outliers).filter(|own| **own).count() as f64;
        let all = self.grid.tracks.iter().flat_map(|track| &track.readings).filter(|own| own.may_be_outlier()).count();
        let chance = stream.beta(OUTLIER_PRIOR.successes + wild, OUTLIER_PRIOR.failures + all as f64 - wild);
        (chance.max(f64::MIN_POSITIVE) / (1.0 - chance)).ln()
    }

    fn visit_states(&mut self, (gain, walks): (f64, bool), log_odds: f64, stream: &mut Stream) -> Result<()> {
        let (posterior, grid, Chain { unknowns, courses, drivers, .. }) = (self.posterior, self.grid, &*self.chain);
        let mut equations = Equations::new(posterior, grid, (unknowns, drivers), &mut self.terms, courses);
        let mut totals = Totals::new(posterior, grid, &unknowns.noise.protocol, |state| &courses[state].path);
        let share = self.chain.memory_share();
        for state in 0..posterior.states() {
            self.monitor.check()?;
            let feeding = Feeding::new(posterior, grid, self.chain, state);
            let Chain { unknowns, courses, shared, .. } = &mut *self.chain;
            let course = &mut courses[state];
            let (focus, outliers) = (equations.focus(&mut self.terms, state, &course.path), &course.outliers.clone());
            let sensor = Sensor::new(grid, state, &unknowns.noise, shared, outliers, log_odds);
            let is_read = posterior.timeline.series.protocol.read.contains(&state);
            if is_read {
                totals.add(&grid.tracks[state].axis, &course.path, -1.0);
            }
            let (protocol, diffusion) = (&unknowns.noise.protocol.clone(), unknowns.noise.diffusion[state]);
            let mut density =
                Density { grid, sensor, protocol, totals: is_read.then_some(&totals), diffusion, speed: 1.0 };
            let mut visit = Visit {
                posterior,
                equations: &equations,
                terms: &mut self.terms,
                focus: &focus,
                feeding,
                stream,
                gain,
            };
            let mut trial = visit.try_path(Column::of(&course.path));
            let values = if walks { visit.walk_sizes(density, &mut trial, course) } else { protocol.clone() };
            unknowns.noise.protocol.clone_from(&values);
            density.protocol = &values;
            if walks && unknowns.coefficients.iter().any(|own| *own != 0.0) {
                visit.walk(&mut density, &mut trial, unknowns, course);
                let normal = density.normal(&trial, &grid.tracks[state].free);
                self.means[state].copy_from_slice(&normal.path(&Column::zeros(grid.size)));
            }
            visit.redraw(density, trial, course);
            visit.draw_outliers(density.sensor, course);
            equations.settle(&mut self.terms, focus, &course.path, density.speed);
            equations.draw_diffusion(state, unknowns, stream);
            if gain > 0.0 {
                let remember = |(usual, now): (&mut f64, f64)| *usual += share * (now - *usual);
                course.usual_path.iter_mut().zip(course.path.iter().copied()).for_each(remember);
                let locations = (0..grid.size).map(|node| density.sensor.location(&course.path, node));
                let locations: Column = locations.collect();
                course.usual_location.iter_mut().zip(locations.iter().copied()).for_each(remember);
                let feedback = equations.feedback(state).iter().map(|own| own.min(MOST_USUAL_FEEDBACK));
                course.usual_feedback.iter_mut().zip(feedback).for_each(remember);
            }
            if is_read {
                totals.add(&grid.tracks[state].axis, &course.path, 1.0);
            }
        }
        for (state, own) in equations.residuals.iter_mut().enumerate() {
            add_pushes(grid, (&self.chain.unknowns.latents, &self.chain.drivers), (state, None), 1.0, own);
        }
        self.unexplained = Some(equations.residuals).filter(|_| !self.chain.drivers.is_empty());
        Ok(())
    }

    /// The effects are averaged over each replicate, or over all `together`.
    pub fn draw(&self, seed: Seed, together: bool) -> Draw {
        Draw::with_path(self.posterior, self.chain.unknowns.snapshot(), seed, self.path(&mut seed.stream()), together)
    }

    /// A driver's value at a sampled time. Where no step follows, its value in one is drawn.
    fn driver_at(&self, index: usize, node: usize, stream: &mut Stream) -> f64 {
        let (grid, driver, values) =
            (self.grid, &self.chain.unknowns.latents[index].driver, &self.chain.drivers[index]);
        match grid.gaps.get(node + 1).filter(|gap| gap.is_finite()) {
            Some(_) if grid.discrete => values[node + 1],
            Some(_) => 0.5 * (values[node] + values[node + 1]),
            None => {
                let kept = Driver::persistence(driver.memory, if grid.discrete { 1.0 } else { 0.5 * grid.step });
                let targets = drivers::targets_by_node(self.posterior, grid, &self.chain.courses, driver);
                let target = targets[if grid.discrete && grid.gaps[node].is_finite() { node - 1 } else { node }];
                kept * values[node] + (1.0 - kept) * target + (1.0 - kept * kept).sqrt() * stream.normal()
            }
        }
    }

    fn path(&self, stream: &mut Stream) -> Path {
        let (grid, shape) = (self.grid, (self.grid.rows.len(), self.means.len()));
        let state_at = |(row, state): (usize, usize)| {
            if state >= shape.1 {
                return self.driver_at(state - shape.1, grid.rows[row], stream);
            }
            self.chain.courses[state].path[grid.rows[row]].min(self.posterior.outline.ceilings[1 + state])
        };
        let slope_at = |(row, state): (usize, usize)| {
            let (node, mean, lengths) = (grid.rows[row], &self.means[state], &grid.tracks[state].lengths);
            // Growth in a generation is that to the next.
            let first = node + usize::from(grid.discrete && lengths.get(node + 1).is_some_and(|next| *next > 0.0));
            let steps = (first..grid.size.min(node + 2)).filter(|step| lengths[*step] > 0.0);
            let (change, time) =
                steps.fold((0.0, 0.0), |sums, k| (sums.0 + mean[k] - mean[k - 1], sums.1 + lengths[k]));
            if time > 0.0 {
                change / time
            } else {
                0.0
            }
        };
        let states = Array2::from_shape_fn((shape.0, shape.1 + self.posterior.unmeasured.count), state_at);
        Path { states, slopes: Array2::from_shape_fn(shape, slope_at), innovations: Vec::new() }
            .rescaled(self.posterior.timeline.series)
    }
}
