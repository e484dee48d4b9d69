//! Data augmentation: the path of the states is sampled beside the weights and the noise, in place of being integrated
//! out. Each state is then a small problem of its own, so the work grows only with the number of links.

mod chain;
#[cfg(test)]
mod checks;
mod density;
mod drivers;
mod equations;
mod events;
mod feedback;
#[cfg(test)]
mod geweke;
mod grid;
mod joint;
mod links;
mod offers;
mod ownership;
mod protocol;
mod regression;
mod ridge;
mod sensor;
mod shared;
mod terms;
mod totals;
mod visit;
mod walk;
mod weights;

pub use chain::Chain;
pub use grid::Grid;
pub use offers::pool_offers;

use super::draw::Draw;
use super::pace::tuning_gain;
use super::posterior::Posterior;
use crate::dynamics::Driver;
use crate::infer::filter::Path;
use crate::numerics::pooled::Column;
use crate::numerics::random::{Seed, Stream};
use crate::numerics::workers::Monitor;
use crate::observe::OUTLIER_PRIOR;
use crate::Result;
use chain::Course;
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
use walk::Walk;

/// See [`tuning_gain`]. A low power keeps the moves adapting while the chain is still arriving.
const GAIN_DECAY: f64 = 0.6;
/// In an iteration, usually and while a large community is tuned. Only the last has the walks of the noise, which cost most.
const SWEEPS: [usize; 2] = [3, 2];
/// The few links that are in doubt mix most slowly, since paths settle to them. So once a large community is tuned, an
/// iteration has one sweep of everything, after so many of those alone.
const SWEEPS_OF_DOUBTS: usize = 5;
/// While a large community is tuned, its links are screened after so many sweeps. Each result has at least this share in
/// what is usual.
const SCREENING: (usize, f64) = (12, 0.12);
/// The first sweeps climb, and do not sample.
const SEARCH_SWEEPS: usize = 20;
/// Climbing overrates self-limitation. With many links to explain a path by, a noisy species then grows faster with every
/// regression, until it merely follows others. So a large community climbs in only so many.
const CLIMBS_OF_LARGE: usize = 2;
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

    fn sweeps(&self) -> usize {
        SWEEPS[usize::from(self.posterior.has_few_links())]
    }

    /// Learns more of how probable each loose link is.
    fn screen(&mut self) -> Result<()> {
        let (Chain { unknowns, courses, drivers, tuned, .. }, grid) = (&mut *self.chain, self.grid);
        let equations = Equations::new(self.posterior, grid, (unknowns, drivers), &mut self.terms, courses);
        let share = ((*tuned / SCREENING.0 - SEARCH_SWEEPS / SCREENING.0) as f64).recip().max(SCREENING.1);
        for (state, (course, residuals)) in courses.iter_mut().zip(&equations.residuals).enumerate() {
            self.monitor.check()?;
            let found = self.regression.screen(&mut self.terms, (state, course, residuals), unknowns);
            course.p_strong.iter_mut().zip(found).for_each(|(usual, now)| *usual += share * (now - *usual));
        }
        Ok(())
    }

    pub fn tune(&mut self, iterations: usize, stream: &mut Stream) -> Result<()> {
        let sweeps = self.sweeps();
        for left in (0..iterations * sweeps).rev() {
            self.chain.tuned += 1;
            self.sweep(tuning_gain(self.chain.tuned as f64, GAIN_DECAY), [true, left % sweeps == 0], stream)?;
            self.chain.remember();
            if self.posterior.has_few_links()
                && self.chain.tuned > SEARCH_SWEEPS
                && self.chain.tuned.is_multiple_of(SCREENING.0)
            {
                self.screen()?;
            }
            if left % (METRIC_LIFE * sweeps) == 0 {
                self.metric = None;
            }
        }
        Ok(())
    }

    pub fn iterate(&mut self, stream: &mut Stream) -> Result<()> {
        // Its rounding would make a chain depend on where it was interrupted.
        self.unexplained = None;
        if self.posterior.has_few_links() {
            (0..SWEEPS_OF_DOUBTS).try_for_each(|_| self.sweep_doubts(stream))?;
        } else {
            (1..self.sweeps()).try_for_each(|_| self.sweep(0.0, [false; 2], stream))?;
        }
        self.sweep(0.0, [true; 2], stream)
    }

    /// The links and the paths of a few states.
    fn sweep_doubts(&mut self, stream: &mut Stream) -> Result<()> {
        let chosen = offers::doubtful_states(self.posterior, &self.chain.courses, stream);
        if !chosen.contains(&true) {
            return Ok(());
        }
        let known = self.draw_weights((false, &chosen), stream)?;
        self.visit_states((0.0, false), &chosen, (self.draw_outlier_odds(stream), known), stream)
    }

    /// The sizes of the moves are tuned by this `gain`. It may have the `walks` of the noise, and the joint moves.
    fn sweep(&mut self, gain: f64, [walks, joins]: [bool; 2], stream: &mut Stream) -> Result<()> {
        let (posterior, grid, tuned) = (self.posterior, self.grid, self.chain.tuned);
        // In a large community the other sweeps have only the loose links and the paths, which gain most from them.
        let is_full = !posterior.has_few_links() || joins || tuned <= SEARCH_SWEEPS;
        // A path through the measurements is too smooth to regress on.
        // And shared error that is still in the path would be taken for fast dynamics.
        let regresses = tuned > if posterior.shared.is_some() || posterior.is_large { SEARCH_SWEEPS / 2 } else { 1 };
        let all = vec![true; posterior.states()];
        let known = if regresses { self.draw_weights((is_full, &all), stream)? } else { None };
        if is_full && !posterior.protocol.learnt.is_empty() {
            protocol::update(posterior, grid, self.chain, stream);
        }
        let joins = (joins || self.chain.tuned <= SEARCH_SWEEPS) && self.chain.tuned > 1;
        if joins && posterior.is_large {
            posterior.shared.iter().for_each(|prior| shared::update((posterior, grid), prior, self.chain, stream));
        }
        let log_odds = self.draw_outlier_odds(stream);
        if joins && !posterior.is_large && stream.uniform() < self.chain.joint_chance(posterior) {
            let metric = (self.chain.tuned > SEARCH_SWEEPS)
                .then(|| self.metric.get_or_insert_with(|| joint::Metric::new(posterior, grid, self.chain)).as_mut());
            joint::update((posterior, grid), (self.chain, &mut self.terms, metric.flatten()), gain, stream);
        }
        self.visit_states((gain, walks), &all, (log_odds, known), stream)
    }

    /// And the drivers, given the paths. Unless it `is_full`, only the loose links among the `chosen` states. It may give
    /// what is then left for the [`Drivers`], if no move is to change that before the states' own.
    fn draw_weights(&mut self, (is_full, chosen): (bool, &[bool]), stream: &mut Stream) -> Result<Option<Vec<Column>>> {
        let (posterior, grid, prior) = (self.posterior, self.grid, &self.posterior.prior);
        let (Chain { unknowns, courses, drivers, tuned, .. }, mut unexplained) = (&mut *self.chain, Vec::new());
        if !unknowns.latents.is_empty() || posterior.has_few_links() {
            unexplained = self.unexplained.take().unwrap_or_else(|| {
                Equations::new(posterior, grid, (unknowns, &Vec::new()), &mut self.terms, courses).residuals
            });
        }
        let mut drivers = Drivers { posterior, grid, courses, values: drivers, unexplained: &mut unexplained };
        let searching = *tuned < SEARCH_SWEEPS;
        if is_full {
            // The first paths share the errors of any totals. Without joint moves a driver would keep those there.
            if !(searching && posterior.is_large && !grid.totals.is_empty()) {
                drivers.update(unknowns, stream);
            }
            if !searching {
                ridge::update(&mut self.regression, &mut self.terms, (unknowns, &mut drivers), stream);
            }
            let climbs = if posterior.is_large { *tuned <= SEARCH_SWEEPS / 2 + CLIMBS_OF_LARGE } else { searching };
            self.regression.update(&mut self.terms, (unknowns, &mut drivers), climbs, (stream, self.monitor))?;
        }
        if posterior.has_few_links() {
            self.regression.update_doubtful(&mut self.terms, (unknowns, &mut drivers), chosen, stream);
            links::update(
                (posterior, grid),
                &mut self.terms,
                (unknowns, &mut drivers),
                chosen,
                (stream, self.monitor),
            )?;
        }
        if chosen.iter().all(|own| *own) {
            prior.resplit(&mut unknowns.hyper, &mut unknowns.coefficients, stream);
            prior.update(&mut unknowns.hyper, &unknowns.coefficients, stream);
        }
        Ok(posterior.has_few_links().then_some(unexplained))
    }

    /// Their log.
    fn draw_outlier_odds(&self, stream: &mut Stream) -> f64 {
        let wild = self.chain.courses.iter().flat_map(|course| &course.outliers).filter(|own| **own).count() as f64;
        let all = self.grid.tracks.iter().flat_map(|track| &track.readings).filter(|own| own.may_be_outlier()).count();
        let chance = stream.beta(OUTLIER_PRIOR.successes + wild, OUTLIER_PRIOR.failures + all as f64 - wild);
        (chance.max(f64::MIN_POSITIVE) / (1.0 - chance)).ln()
    }

    /// Those that are `chosen`. What is left for the [`Drivers`] may be `known`.
    fn visit_states(
        &mut self,
        (gain, walks): (f64, bool),
        chosen: &[bool],
        (log_odds, known): (f64, Option<Vec<Column>>),
        stream: &mut Stream,
    ) -> Result<()> {
        let (posterior, grid, Chain { unknowns, courses, drivers, .. }) = (self.posterior, self.grid, &*self.chain);
        let mut equations = Equations::leaving(posterior, grid, (unknowns, drivers), &mut self.terms, (courses, known));
        let mut totals = Totals::new(posterior, grid, &unknowns.noise.protocol, |state| &courses[state].path);
        let share = self.chain.memory_share();
        for state in (0..posterior.states()).filter(|state| chosen[*state]) {
            self.monitor.check()?;
            let feeding = Feeding::new(posterior, grid, self.chain, state);
            let walks_of_visit = walks.then(|| Walk::of_visit(posterior, grid, self.chain, state, stream));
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
                own: None,
                stream,
                gain,
            };
            let mut trial = visit.try_path(Column::of(&course.path));
            let values = if walks { visit.walk_sizes(density, &mut trial, course) } else { protocol.clone() };
            unknowns.noise.protocol.clone_from(&values);
            density.protocol = &values;
            if let Some(own) = walks_of_visit.filter(|_| unknowns.coefficients.iter().any(|own| *own != 0.0)) {
                visit.walk(own, (&mut density, &mut trial), unknowns, course);
                let normal = density.normal(&trial, &grid.tracks[state].free);
                self.means[state].copy_from_slice(&normal.path(&Column::zeros(grid.size)));
            }
            visit.redraw(density, trial, course);
            visit.draw_outliers(density.sensor, course);
            let own = visit.own;
            equations.settle(&mut self.terms, focus, &course.path, (density.speed, own));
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
        self.unexplained = Some(equations.residuals);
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
            self.chain.courses[state].path[grid.rows[row]]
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
    }
}
