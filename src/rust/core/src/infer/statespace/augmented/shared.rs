//! The error that a sample's measurements share, as when a net catches more of everything on some days.
//!
//! It is a standard normal for each sampled time, which every logged species feels by a loading of its own.

use super::super::posterior::{Posterior, Unknowns};
use super::column::Column;
use super::drivers::each_innovation;
use super::equations::Equations;
use super::grid::Grid;
use super::sensor::Sensor;
use super::terms::{add_log_jacobians, Terms};
use super::{Chain, Course};
use crate::infer::filter::{Noise, OBSERVATION, START_SD};
use crate::numerics::random::Stream;
use serde::{Deserialize, Serialize};

/// The chance that it is on. Its size on the log scale is then half-normal, with this share of the species' mean sd.
const ON_CHANCE: f64 = 0.3;
const SIZE_SHARE: f64 = 0.6;
/// A chain starts at this share of that sd.
const FIRST_SHARE: f64 = 0.7;
/// The species' sensitivities are normal about 1, with this sd.
const SENSITIVITY_SD: f64 = 0.4;
/// The sds of the random walks of the log of the size and of a sensitivity, and that of the log of a random factor.
const SIZE_STRIDE: f64 = 0.2;
const SENSITIVITY_STRIDE: f64 = 0.15;
const JITTER: f64 = 0.8;

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct SharedError {
    /// Zero while it is off.
    size: f64,
    sensitivities: Vec<f64>,
    /// By node.
    pub values: Vec<f64>,
}

/// The normal that is close to each node's value, given the states.
struct Guess {
    means: Column,
    precisions: Column,
}

/// It needs two logged species to be told from their own errors.
pub fn is_possible(posterior: &Posterior) -> bool {
    posterior.shares_error && logged_scales(posterior).count() > 1
}

fn logged_scales<'a>(posterior: &'a Posterior) -> impl Iterator<Item = f64> + 'a {
    posterior.timeline.series.axes[1..=posterior.states()].iter().filter(|axis| axis.logged).map(|axis| axis.scale)
}

fn size_sd(posterior: &Posterior) -> f64 {
    SIZE_SHARE * logged_scales(posterior).sum::<f64>() / logged_scales(posterior).count() as f64
}

impl SharedError {
    /// Where a chain starts: on if it can be, since a chain loses it sooner than it finds it.
    pub fn first(posterior: &Posterior, grid: &Grid) -> Self {
        if !is_possible(posterior) {
            return Self::default();
        }
        let sensitivities = vec![1.0; posterior.states()];
        Self { size: FIRST_SHARE * size_sd(posterior), sensitivities, values: vec![0.0; grid.size] }
    }

    pub fn is_on(&self) -> bool {
        self.size > 0.0
    }

    /// By state, standardised; none while it is off.
    pub fn loadings(&self, posterior: &Posterior) -> Vec<f64> {
        let axes = &posterior.timeline.series.axes[1..];
        self.sensitivities
            .iter()
            .zip(axes)
            .map(|(own, axis)| f64::from(axis.logged) * self.size * own / axis.scale)
            .collect()
    }

    /// With the log of the prior's ratio over the proposal's, and without its values.
    fn propose(&self, posterior: &Posterior, switches: bool, stream: &mut Stream) -> (Self, f64) {
        let (odds, size_sd) = ((ON_CHANCE / (1.0 - ON_CHANCE)).ln(), size_sd(posterior));
        if switches && self.is_on() {
            return (Self::default(), -odds);
        }
        if switches {
            let sensitivities = (0..posterior.states()).map(|_| 1.0 + SENSITIVITY_SD * stream.normal()).collect();
            return (Self { size: size_sd * stream.normal().abs(), sensitivities, values: Vec::new() }, odds);
        }
        let mut new = Self { size: self.size, sensitivities: self.sensitivities.clone(), values: Vec::new() };
        let jitter = (JITTER * stream.normal()).exp();
        if stream.uniform() < 0.5 {
            new.size *= (jitter * SIZE_STRIDE * stream.normal()).exp();
        } else {
            let stride = jitter * SENSITIVITY_STRIDE / (posterior.states() as f64).sqrt();
            new.sensitivities.iter_mut().for_each(|own| *own += stride * stream.normal());
        }
        let log_prior = |own: &Self| {
            let squares: f64 = own.sensitivities.iter().map(|own| ((own - 1.0) / SENSITIVITY_SD).powi(2)).sum();
            own.size.ln() - 0.5 * ((own.size / size_sd).powi(2) + squares)
        };
        let log_ratio = log_prior(&new) - log_prior(self);
        (new, log_ratio)
    }
}

/// The moves of the shared error.
pub struct Sharing<'a> {
    pub posterior: &'a Posterior<'a>,
    pub grid: &'a Grid,
    pub chain: &'a mut Chain,
    pub stream: &'a mut Stream,
    /// Of an outlier.
    pub log_odds: f64,
}

impl Sharing<'_> {
    fn each_sensor(&self, noise: &Noise, values: &[f64], mut visit: impl FnMut(&Sensor, &Course)) {
        for (state, course) in self.chain.courses.iter().enumerate() {
            visit(&Sensor::new(self.grid, state, noise, values, &course.outliers, self.log_odds), course);
        }
    }

    /// By node, of the values and the readings.
    fn log_densities(&self, noise: &Noise, values: &[f64]) -> Column {
        let mut logs = Column::zeros(self.grid.size);
        logs.iter_mut().zip(values).for_each(|(log, value)| *log = -0.5 * value * value);
        self.each_sensor(noise, values, |sensor, course| sensor.add_logs(&course.path, &mut logs));
        logs
    }

    /// By one Newton step from zero, which is exact for normal errors.
    fn guess(&self, noise: &Noise) -> Guess {
        let mut guess = Guess { means: Column::zeros(self.grid.size), precisions: Column::zeros(self.grid.size) };
        guess.precisions.fill(1.0);
        self.each_sensor(noise, &[], |sensor, course| {
            let loading = noise.shared_error.get(sensor.state).copied().unwrap_or(0.0);
            sensor.each_slope(&course.path, |node, score, precision| {
                guess.means[node] += loading * score;
                guess.precisions[node] += loading * loading * precision;
            });
        });
        guess.means.iter_mut().zip(&guess.precisions).for_each(|(mean, precision)| *mean /= precision);
        guess
    }

    /// Values that lie so many sds from the guess, and their log density with the readings, over the guess's.
    fn place(&self, noise: &Noise, guess: &Guess, shocks: &[f64]) -> (Vec<f64>, Column) {
        let mut values = vec![0.0; self.grid.size];
        for (&node, shock) in self.grid.rows.iter().zip(shocks) {
            values[node] = guess.means[node] + shock / guess.precisions[node].sqrt();
        }
        let mut logs = self.log_densities(noise, &values);
        for (&node, shock) in self.grid.rows.iter().zip(shocks) {
            logs[node] += 0.5 * (shock * shock - guess.precisions[node].ln());
        }
        (values, logs)
    }

    /// Given the states: its size, whether it is on, and its values.
    pub fn update(&mut self) {
        let (rows, noise) = (&self.grid.rows, &self.chain.unknowns.noise);
        let (mut shocks, mut logs) = (self.stream.normals(rows.len()), None);
        if self.chain.shared.is_on() {
            let (guess, mut values) = (self.guess(noise), self.chain.shared.values.clone());
            let whiten = |node: &usize| (values[*node] - guess.means[*node]) * guess.precisions[*node].sqrt();
            let old: Vec<f64> = rows.iter().map(whiten).collect();
            let ((_, mut now), (drawn, then)) = (self.place(noise, &guess, &old), self.place(noise, &guess, &shocks));
            for (row, &node) in rows.iter().enumerate() {
                if then[node] >= now[node] || self.stream.uniform().ln() < then[node] - now[node] {
                    (values[node], now[node]) = (drawn[node], then[node]);
                } else {
                    shocks[row] = old[row];
                }
            }
            (self.chain.shared.values, logs) = (values, Some(now));
        }
        let mut now: f64 = logs.unwrap_or_else(|| self.log_densities(noise, &[])).iter().sum();
        let switches_first = self.stream.uniform() < 0.5;
        for switches in [switches_first, !switches_first] {
            if switches || self.chain.shared.is_on() {
                self.try_given_states(switches, &shocks, &mut now);
            }
        }
    }

    /// Each species' own error makes up for the change, and the values keep their places about the guess.
    fn try_given_states(&mut self, switches: bool, shocks: &[f64], now: &mut f64) -> Option<()> {
        let (posterior, old) = (self.posterior, &self.chain.unknowns.noise);
        let (mut proposed, mut log_ratio) = self.chain.shared.propose(posterior, switches, self.stream);
        let mut noise = Noise { shared_error: proposed.loadings(posterior), ..old.clone() };
        for state in (0..posterior.states()).filter(|_| posterior.observation_sd.is_none()) {
            let [from, to] = [old, &noise].map(|own| own.shared_error.get(state).map_or(0.0, |own| own * own));
            let (sd, variance) = (old.observation_sd[state], old.observation_sd[state].powi(2) + from - to);
            let moved = (variance > 0.0).then(|| variance.sqrt())?;
            let log_prior = noise.log_prior_given_others(&posterior.timeline, OBSERVATION, state);
            let track = &self.grid.tracks[state];
            log_ratio += log_prior(moved.ln()) - log_prior(sd.ln()) + 2.0 * (sd / moved).ln();
            log_ratio += track.log_coefficient(moved) - track.log_coefficient(sd);
            drop(log_prior);
            noise.observation_sd[state] = moved;
        }
        let logs = if proposed.is_on() {
            let logs;
            (proposed.values, logs) = self.place(&noise, &self.guess(&noise), shocks);
            logs
        } else {
            self.log_densities(&noise, &[])
        };
        let then: f64 = logs.iter().sum();
        if self.stream.uniform().ln() < log_ratio + then - *now {
            (self.chain.shared, self.chain.unknowns.noise, *now) = (proposed, noise, then);
        }
        Some(())
    }

    /// By step, the log density of the `courses`; and by state and step, the slope of that by the step's change.
    fn judge(&self, terms: &mut Terms, courses: &[Course]) -> (Column, Vec<Column>) {
        let (posterior, grid, Unknowns { noise, latents, .. }) = (self.posterior, self.grid, &self.chain.unknowns);
        courses.iter().enumerate().for_each(|(state, course)| terms.set_path(state, &course.path));
        let equations = Equations::new(posterior, grid, (&self.chain.unknowns, &self.chain.drivers), terms, courses);
        let (mut logs, mut slopes) = (Column::zeros(grid.size), Vec::new());
        for (state, track) in grid.tracks.iter().enumerate() {
            let (residuals, precision) = (&equations.residuals[state], noise.diffusion[state].powi(-2));
            let slope: Column =
                residuals.iter().zip(&track.per_length).map(|(own, per)| -precision * own * per).collect();
            super::drivers::add_products(&mut logs, 0.5, &slope, residuals);
            add_log_jacobians(grid, &mut logs, 1.0, equations.feedback(state));
            for &node in &track.starts {
                logs[node] -= 0.5 * ((courses[state].path[node] - track.rough[node]) / START_SD).powi(2);
            }
            slopes.push(slope);
        }
        for (latent, values) in latents.iter().zip(&self.chain.drivers).filter(|own| own.0.is_fed()) {
            each_innovation((posterior, grid, courses), (&latent.driver, values), |node, _, innovation, precision| {
                logs[node] -= 0.5 * precision * innovation * innovation;
            });
        }
        (logs, slopes)
    }

    /// Each state less its `factor` times some `changes` by row, which are joined by straight lines.
    fn shifted(&self, factors: &[f64], changes: &[f64]) -> Vec<Course> {
        let mut courses = self.chain.courses.clone();
        let line: Column = self
            .grid
            .between
            .iter()
            .map(|&(row, share)| share * changes[row] + (1.0 - share) * changes[row.saturating_sub(1)])
            .collect();
        for ((course, track), factor) in courses.iter_mut().zip(&self.grid.tracks).zip(factors) {
            let nodes = course.path.iter_mut().zip(line.iter().zip(&track.free));
            nodes.for_each(|(node, (change, free))| *node -= f64::from(*free) * factor * change);
        }
        courses
    }

    /// By row, the slope and the curvature of the log density under such a change, but for the drift's part in them.
    fn along_rows(&self, values: &[f64], slopes: &[Column]) -> (Vec<f64>, Vec<f64>) {
        let (grid, noise) = (self.grid, &self.chain.unknowns.noise);
        let (mut scores, mut precisions): (Vec<f64>, Vec<f64>) =
            grid.rows.iter().map(|node| (-values[*node], 1.0)).unzip();
        let (mut slope, mut curvature) = (Column::zeros(grid.size), Column::zeros(grid.size));
        for (state, loading) in noise.shared_error.iter().enumerate() {
            let precision = (loading / noise.diffusion[state]).powi(2);
            crate::numerics::matrix::add_scaled(&mut slope, -loading, &slopes[state]);
            crate::numerics::matrix::add_scaled(&mut curvature, precision, &grid.tracks[state].per_length);
        }
        for (node, pair) in (1..).zip(grid.between.windows(2)).filter(|(_, pair)| pair[1].0 > 0) {
            let (row, rise) = (pair[1].0, pair[1].1 - if pair[0].0 == pair[1].0 { pair[0].1 } else { 0.0 });
            for (row, rise) in [(row, rise), (row - 1, -rise)] {
                scores[row] += rise * slope[node];
                precisions[row] += rise * rise * curvature[node];
            }
        }
        (scores, precisions)
    }

    /// Where the species' own errors are small, their states and the shared error fix each other. So here they move
    /// together, and leave every reading as it is: first every other row, and then the loadings.
    pub fn shift(&mut self, terms: &mut Terms) {
        let (rows, loadings) = (&self.grid.rows, self.chain.unknowns.noise.shared_error.clone());
        let (mut now, slopes) = self.judge(terms, &self.chain.courses);
        let (forth, first) = (self.along_rows(&self.chain.shared.values, &slopes), self.stream.below(2));
        let (mut changes, mut values) = (vec![0.0; rows.len()], self.chain.shared.values.clone());
        for row in (first..rows.len()).step_by(2) {
            changes[row] = (forth.0[row] + forth.1[row].sqrt() * self.stream.normal()) / forth.1[row];
            values[rows[row]] += changes[row];
        }
        let proposed = self.shifted(&loadings, &changes);
        let (then, slopes) = self.judge(terms, &proposed);
        let back = self.along_rows(&values, &slopes);
        for row in (first..rows.len()).step_by(2) {
            let (node, change) = (rows[row], changes[row]);
            let span =
                row.checked_sub(1).map_or(0, |row| rows[row] + 1)..rows.get(row + 1).map_or(node, |next| *next) + 1;
            let gain: f64 = span.clone().map(|k| then[k] - now[k]).sum();
            let of_prior = -change * (values[node] - 0.5 * change);
            let of_proposal =
                0.5 * (forth.0[row] + back.0[row]) * ((forth.0[row] - back.0[row]) / forth.1[row] - 2.0 * change);
            if self.stream.uniform().ln() < gain + of_prior + of_proposal {
                self.chain.shared.values[node] = values[node];
                now[span.clone()].copy_from_slice(&then[span.clone()]);
                for (course, moved) in self.chain.courses.iter_mut().zip(&proposed) {
                    course.path[span.clone()].copy_from_slice(&moved.path[span.clone()]);
                }
            }
        }

        let (mut moved, log_ratio) = self.chain.shared.propose(self.posterior, false, self.stream);
        let (new, values) = (moved.loadings(self.posterior), &self.chain.shared.values);
        let factors: Vec<f64> = new.iter().zip(&loadings).map(|(new, old)| new - old).collect();
        let proposed = self.shifted(&factors, &rows.iter().map(|node| values[*node]).collect::<Vec<f64>>());
        let gain = self.judge(terms, &proposed).0.iter().sum::<f64>() - now.iter().sum::<f64>();
        if self.stream.uniform().ln() < log_ratio + gain {
            moved.values = std::mem::take(&mut self.chain.shared.values);
            (self.chain.shared, self.chain.unknowns.noise.shared_error, self.chain.courses) = (moved, new, proposed);
        } else {
            self.chain.courses.iter().enumerate().for_each(|(state, course)| terms.set_path(state, &course.path));
        }
    }
}
