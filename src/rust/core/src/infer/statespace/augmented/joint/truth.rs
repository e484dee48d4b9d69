//! The true log density of a chain's paths and the readings, and its slopes.

use super::super::super::posterior::Posterior;
use super::super::drivers::{add_products, targets};
use super::super::equations::Equations;
use super::super::grid::Grid;
use super::super::sensor::Sensor;
use super::super::terms::{add_log_jacobians, cue_along, side, total, Terms};
use super::super::totals::Totals;
use super::super::Chain;
use super::coordinate::{Coordinate, NUDGE};
use crate::dynamics::Driver;
use crate::infer::filter::{DIFFUSION, OBSERVATION, START_SD};
use crate::numerics::matrix::{add_scaled, dot};
use crate::numerics::pack::quick_ln;
use crate::numerics::pooled::Column;

/// Of the log density.
pub struct Gradient<'a> {
    /// In order, and the slope by each.
    coordinates: &'a [Coordinate],
    pub by_coordinate: Vec<f64>,
    /// By node: of the shared error, each state, and each driver that is on.
    pub by_path: Vec<Column>,
}

impl<'a> Gradient<'a> {
    pub fn new(coordinates: &'a [Coordinate], variables: usize, size: usize) -> Self {
        let by_path = (0..variables).map(|_| Column::zeros(size)).collect();
        Self { coordinates, by_coordinate: vec![0.0; coordinates.len()], by_path }
    }

    fn add(&mut self, coordinate: Coordinate, slope: impl FnOnce() -> f64) {
        self.coordinates
            .binary_search(&coordinate)
            .into_iter()
            .zip([slope])
            .for_each(|(k, slope)| self.by_coordinate[k] += slope());
    }
}

/// By node, and the part that depends on no path. It leaves the terms at the chain's paths.
pub fn log_densities(
    (posterior, grid): (&Posterior, &Grid),
    (chain, terms): (&Chain, &mut Terms),
    mut gradient: Option<&mut Gradient>,
) -> (Column, f64) {
    let Chain { unknowns, courses, drivers, shared, .. } = chain;
    courses.iter().enumerate().for_each(|(state, course)| terms.set_path(state, &course.path));
    let equations = Equations::new(posterior, grid, (unknowns, drivers), terms, courses);
    let (mut logs, mut constant, noise) = (Column::zeros(grid.size), 0.0, &unknowns.noise);
    add_products(&mut logs, -0.5, shared, shared);
    for (state, (track, course)) in grid.tracks.iter().zip(courses).enumerate() {
        let (residuals, mut pulls) = (&equations.residuals[state], Column::zeros(grid.size));
        add_products(&mut pulls, noise.diffusion[state].powi(-2), residuals, &track.per_length);
        add_products(&mut logs, -0.5, &pulls, residuals);
        add_log_jacobians(grid, &mut logs, 1.0, equations.feedback(state));
        for &node in &track.starts {
            logs[node] -= 0.5 * ((course.path[node] - track.rough[node]) / START_SD).powi(2);
        }
        for tie in track.ties(&noise.protocol, &course.path) {
            logs[tie.node] += tie.log_density();
            gradient.iter_mut().for_each(|own| tie.add_scores(&mut own.by_path[1 + state]));
        }
        let (sensor, mut of_readings) =
            (Sensor::new(grid, state, noise, shared, &course.outliers, 0.0), Column::zeros(grid.size));
        sensor.add_logs(&course.path, &mut of_readings);
        add_scaled(&mut logs, 1.0, &of_readings);
        let coefficient = track.log_coefficient(sensor.observation_sd);
        constant += coefficient - track.steps * noise.diffusion[state].ln();
        if let Some(gradient) = &mut gradient {
            gradient.add(Coordinate::Noise(DIFFUSION, state), || dot(&pulls, residuals) - track.steps);
            pull_back_steps((posterior, grid), (chain, terms), state, (&pulls, equations.feedback(state)), gradient);
            pull_back_readings(grid, chain, sensor, total(&of_readings) + coefficient, gradient);
        }
    }
    for (rank, index) in (0..drivers.len()).filter(|index| unknowns.latents[*index].is_on()).enumerate() {
        add_driver((posterior, grid), chain, (index, rank), &mut logs, gradient.as_deref_mut());
    }
    if !grid.totals.is_empty() {
        add_totals((posterior, grid), chain, &mut logs, gradient.as_deref_mut());
    }
    gradient.into_iter().for_each(|own| add_scaled(&mut own.by_path[0][..shared.len()], -1.0, shared));
    (logs, constant)
}

fn add_totals(
    (posterior, grid): (&Posterior, &Grid),
    chain: &Chain,
    logs: &mut [f64],
    gradient: Option<&mut Gradient>,
) {
    let totals = Totals::new(posterior, grid, &chain.unknowns.noise.protocol, |state| &chain.courses[state].path);
    let errors: Vec<(usize, f64)> = totals.errors().collect();
    errors
        .iter()
        .for_each(|(node, error)| logs[*node] += 0.5 * (totals.precision.ln() - totals.precision * error * error));
    let Some(gradient) = gradient else { return };
    for &state in &posterior.timeline.series.protocol.read {
        for ((node, error), slope) in
            errors.iter().zip(totals.slopes(&grid.tracks[state].axis, &chain.courses[state].path))
        {
            gradient.by_path[1 + state][*node] += totals.precision * error * slope;
        }
    }
}

/// The `pulls` are the slopes by the drift of each step.
fn pull_back_steps(
    (posterior, grid): (&Posterior, &Grid),
    (chain, terms): (&Chain, &mut Terms),
    state: usize,
    (pulls, feedback): (&[f64], &[f64]),
    gradient: &mut Gradient,
) {
    let (prior, track, states) = (&posterior.prior, &grid.tracks[state], chain.courses.len());
    let (mut by_rate, mut by_slope) = (Column::zeros(grid.size), Column::zeros(grid.size));
    add_products(&mut by_rate, 1.0, pulls, &track.lengths);
    let own = &mut gradient.by_path[1 + state];
    add_scaled(own, -1.0, pulls);
    add_scaled(&mut own[..grid.size - 1], 1.0, &pulls[1..]);
    for &node in &track.starts {
        own[node] -= (chain.courses[state].path[node] - track.rough[node]) / START_SD.powi(2);
    }
    let mut by_feedback = Column::zeros(grid.size);
    if !grid.discrete {
        by_feedback
            .iter_mut()
            .zip(feedback.iter().zip(&track.lengths))
            .for_each(|(own, (at, length))| *own = -0.5 * length / (1.0 - at));
        add_products(&mut by_slope, 1.0, &by_feedback, &terms.views[1 + state].rises[1]);
    }

    let present = prior.span(state).map(|k| (k, chain.unknowns.coefficients[k])).filter(|own| own.1 != 0.0);
    let (mutual, plain): (Vec<_>, Vec<_>) =
        present.partition(|own| terms.involves(prior.coefficients[own.0].term, 1 + state));
    let [of_mutual, of_plain] = [&mutual, &plain].map(|some| {
        terms.slopes(prior, some.iter().copied(), |k, by, column| {
            if by.is_none_or(|by| by == state) {
                gradient
                    .add(Coordinate::Coefficient(k), || dot(if by.is_none() { &by_rate } else { &by_slope }, column));
            }
        })
    });
    // The Jacobian's slopes are second derivatives, which are differences of the first.
    let path = &chain.courses[state].path;
    terms.set_path(state, &path.iter().map(|own| own + NUDGE).collect::<Column>());
    let nudged = terms.slopes(prior, mutual.into_iter(), |_, _, _| {});
    terms.set_path(state, path);
    for (other, sums) in gradient.by_path[1..=states].iter_mut().enumerate() {
        let (mut slopes, side) = (Column::zeros(grid.size), side(1 + other, state));
        for own in [&of_mutual[other], &of_plain[other]].into_iter().flatten() {
            add_products(&mut slopes, 1.0, own, &by_rate);
        }
        for (own, sign) in [(&nudged[other], 1.0), (&of_mutual[other], -1.0)] {
            own.iter().for_each(|own| add_products(&mut slopes, sign / NUDGE, own, &by_feedback));
        }
        if grid.discrete || other == state {
            let share = if grid.discrete { 0.0 } else { 0.5 };
            add_scaled(sums, share, &slopes);
            add_scaled(&mut sums[..grid.size - 1], 1.0 - share, &slopes[1..]);
        } else {
            for (sum, pair) in sums[side..].iter_mut().step_by(2).zip(slopes[side..].chunks(2)) {
                *sum += pair.iter().sum::<f64>();
            }
        }
    }
    let on = chain.unknowns.latents.iter().enumerate().filter(|own| own.1.is_on());
    for (rank, (index, latent)) in on.enumerate() {
        gradient.add(Coordinate::Loading(index, state), || dot(&by_rate, &chain.drivers[index]));
        add_scaled(&mut gradient.by_path[1 + states + rank], latent.driver.loadings[state], &by_rate);
    }
}

fn pull_back_readings(grid: &Grid, chain: &Chain, sensor: Sensor, log_likelihood: f64, gradient: &mut Gradient) {
    let (state, path, mut scores) = (sensor.state, &chain.courses[sensor.state].path, Column::zeros(grid.size));
    sensor.each_slope(path, |node, score, _| scores[node] += score);
    add_scaled(&mut gradient.by_path[1 + state], 1.0, &scores);
    if let Some(loading) = chain.unknowns.noise.shared_error.get(state) {
        add_scaled(&mut gradient.by_path[0], *loading, &scores);
        gradient.add(Coordinate::Shared(state), || dot(&scores, &chain.shared));
    }
    gradient.add(Coordinate::Noise(OBSERVATION, state), || {
        let (mut nudged, mut logs) = (sensor, Column::zeros(grid.size));
        nudged.observation_sd *= 1.0 + NUDGE;
        nudged.add_logs(path, &mut logs);
        (total(&logs) + grid.tracks[state].log_coefficient(nudged.observation_sd) - log_likelihood) / NUDGE
    });
}

/// Of the steps of a driver, which has this `rank` among those that are on.
fn add_driver(
    (posterior, grid): (&Posterior, &Grid),
    chain: &Chain,
    (index, rank): (usize, usize),
    logs: &mut [f64],
    gradient: Option<&mut Gradient>,
) {
    let (latent, values) = (&chain.unknowns.latents[index], &chain.drivers[index]);
    let (driver, targets) = (&latent.driver, targets(posterior, grid, &chain.courses, &latent.driver));
    let kept: Column = grid.gaps.iter().map(|gap| Driver::persistence(driver.memory, *gap)).collect();
    let (mut pulls, mut by_memory) = (Column::zeros(grid.size), 0.0);
    for step in 0..grid.size {
        let (precision, gap) = ((1.0 - kept[step].powi(2)).recip(), values[step.saturating_sub(1)] - targets[step]);
        let innovation = values[step] - targets[step] - kept[step] * gap;
        pulls[step] = precision * innovation;
        // A driver's value in a generation belongs to the node that starts it.
        let node = step - usize::from(grid.discrete && grid.gaps[step].is_finite());
        logs[node] += 0.5 * (quick_ln(precision) - pulls[step] * innovation);
        let by_kept = pulls[step] * gap + kept[step] * (precision - pulls[step].powi(2));
        by_memory += if kept[step] > 0.0 { 0.5 * by_kept / precision } else { 0.0 };
    }
    let Some(gradient) = gradient else { return };
    gradient.add(Coordinate::Memory(index), || {
        by_memory * (1.0 - posterior.unmeasured.least_memory(latent) / driver.memory)
    });
    let own = &mut gradient.by_path[1 + chain.courses.len() + rank];
    add_scaled(own, -1.0, &pulls);
    add_products(own, 1.0, &pulls[1..], &kept[1..]);
    let mut by_target = Column::zeros(grid.size);
    (0..grid.size).for_each(|step| by_target[grid.cue_nodes[step]] += pulls[step] * (1.0 - kept[step]));
    for (state, weight) in driver.feedback.iter().enumerate().filter(|own| *own.1 != 0.0) {
        let [cues, slopes] =
            cue_along(&grid.sources[1 + state], posterior.library.cues[state], &chain.courses[state].path);
        gradient.add(Coordinate::Feedback(index, state), || dot(&by_target, &cues));
        add_products(&mut gradient.by_path[1 + state], *weight, &by_target, &slopes);
    }
}
