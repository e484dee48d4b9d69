//! A sampler over states and weights together, for two states measured at even times.
//!
//! The path lies on a fine grid, with Adams and Bashforth's steps: they are of second order, and keep the weights
//! normal given the path. Noises move together with the path, which would otherwise pin them.

use super::cases::{Member, SPACING};
use super::dynamics::{error_densities, Dynamics, Point};
use super::law::{Law, Structure};
use crate::dynamics::{Factors, Model};
use crate::infer::filter::{Noise, Parameters, START_SD};
use crate::numerics::random::Stream;
use crate::observe::OUTLIER_PRIOR;
use nalgebra::{DMatrix, DVector};
use std::ops::Range;

/// Steps of the grid in a sampling interval.
const FINE: usize = 8;
const STEP: f64 = SPACING / FINE as f64;

#[derive(Clone)]
struct Latent {
    path: Vec<Point>,
    rates: Vec<Point>,
    noise: Noise,
    outlier_chance: f64,
}

pub struct Gibbs<'a> {
    law: &'a Law<'a>,
    dynamics: Dynamics<'a>,
    stream: Stream,
    now: Latent,
    structure: Structure,
    weights: Vec<f64>,
}

/// The rate over the step from point `t`.
fn extrapolated(t: usize, rate: impl Fn(usize) -> f64) -> f64 {
    1.5 * rate(t) - 0.5 * rate(t.saturating_sub(1))
}

/// The line between the states at the rows on either side of `t`.
fn chord(t: usize, at_row: impl Fn(usize) -> f64) -> f64 {
    let part = (t % FINE) as f64 / FINE as f64;
    (1.0 - part) * at_row(t / FINE) + part * at_row(t.div_ceil(FINE))
}

impl<'a> Gibbs<'a> {
    pub fn new(law: &'a Law, mut stream: Stream) -> Self {
        let (samples, points) = (&law.series.replicates[0].samples, FINE * (law.series.rows() - 1) + 1);
        let joined = |k: usize, t: usize| chord(t, |row| samples[k][row].value);
        let path = (0..points).map(|t| [0.0, joined(0, t), joined(1, t)]).collect();
        let [diffusion, observation_sd] = [0.6, 0.2].map(|sd| vec![sd * (0.5 + stream.uniform()); 2]);
        let now = Latent {
            path,
            rates: vec![[0.0; 3]; points],
            noise: Noise { diffusion, observation_sd, ..Noise::default() },
            outlier_chance: 0.01,
        };
        let (structure, weights) = (law.structure(&mut stream), vec![0.0; law.library.roles.len()]);
        Self { law, dynamics: Dynamics::new(&law.library.model), stream, now, structure, weights }
    }

    pub fn member(&mut self) -> Member {
        let rows: Vec<Point> = self.now.path.iter().copied().step_by(FINE).collect();
        Member {
            parameters: Parameters { weights: vec![self.weights.clone()], noise: self.now.noise.clone() },
            strong: self.structure.strong.clone(),
            effects: self.dynamics.mean_effects(self.law.series, &self.weights, &rows),
        }
    }

    pub fn sweep(&mut self) {
        for k in 0..2 {
            (1..self.law.series.rows()).for_each(|row| self.renew_bridge(k, row));
            (0..self.law.series.rows()).for_each(|row| self.shift_row(k, row));
            for _ in 0..2 {
                self.scale_bridges(k);
                self.scale_errors(k, true);
                self.scale_errors(k, false);
            }
        }
        let outlier_chance = self.stream.beta(OUTLIER_PRIOR.successes, OUTLIER_PRIOR.failures);
        self.try_move(Latent { outlier_chance, ..self.now.clone() }, 0..self.now.path.len(), 0.0);
        self.draw_weights();
    }

    /// All of the log density that depends on these `points`, or on the noises if they are all points.
    fn log_density(&self, Latent { path, rates, noise, outlier_chance }: &Latent, points: &Range<usize>) -> f64 {
        let mut total = if points.len() == path.len() { self.law.log_noise_density(noise) } else { 0.0 };
        let steps = points.start.saturating_sub(1)..(points.end + 1).min(path.len() - 1);
        for (k, samples) in self.law.series.replicates[0].samples.iter().enumerate() {
            let shock = |t: usize| path[t + 1][1 + k] - path[t][1 + k] - STEP * extrapolated(t, |t| rates[t][1 + k]);
            let (squares, sd) = (steps.clone().map(|t| shock(t).powi(2)).sum::<f64>(), noise.diffusion[k]);
            total -= 0.5 * squares / (STEP * sd * sd) + steps.len() as f64 * sd.ln();
            total -= 0.5 * ((path[0][1 + k] - samples[0].value) / START_SD).powi(2);
            for t in points.clone().filter(|t| t % FINE == 0) {
                let error = samples[t / FINE].value - path[t][1 + k];
                total += error_densities(error, noise.observation_sd[k], *outlier_chance).iter().sum::<f64>().ln();
            }
        }
        total
    }

    /// The `correction` is the log of the proposal's asymmetry or Jacobian.
    fn try_move(&mut self, mut next: Latent, points: Range<usize>, correction: f64) {
        for t in points.clone().filter(|t| next.path[*t] != self.now.path[*t]) {
            next.rates[t] = self.dynamics.rates(&self.weights, &next.path[t]);
        }
        if self.stream.uniform().ln()
            < self.log_density(&next, &points) - self.log_density(&self.now, &points) + correction
        {
            self.now = next;
        }
    }

    /// Proposes a Brownian bridge over the interval before a row.
    fn renew_bridge(&mut self, k: usize, row: usize) {
        let (mut next, end, variance) = (self.now.clone(), FINE * row, STEP * self.now.noise.diffusion[k].powi(2));
        for t in end + 1 - FINE..end {
            let (last, share) = (next.path[t - 1][1 + k], 1.0 / (end + 1 - t) as f64);
            let shock = (variance * (1.0 - share)).sqrt() * self.stream.normal();
            next.path[t][1 + k] = last + share * (next.path[end][1 + k] - last) + shock;
        }
        let energy =
            |path: &[Point]| (end - FINE..end).map(|t| (path[t + 1][1 + k] - path[t][1 + k]).powi(2)).sum::<f64>();
        let correction = 0.5 * (energy(&next.path) - energy(&self.now.path)) / variance;
        self.try_move(next, end + 1 - FINE..end, correction);
    }

    /// Moves the state at a row, and the bridges on either side with it.
    fn shift_row(&mut self, k: usize, row: usize) {
        let (mut next, noise) = (self.now.clone(), &self.now.noise);
        let precision = noise.observation_sd[k].powi(-2) + 2.0 / (SPACING * noise.diffusion[k].powi(2));
        let shift = 2.4 * self.stream.normal() / precision.sqrt();
        let points = (FINE * row + 1).saturating_sub(FINE)..(FINE * row + FINE).min(next.path.len());
        points.clone().for_each(|t| next.path[t][1 + k] += chord(t, |other| f64::from(other == row) * shift));
        self.try_move(next, points, 0.0);
    }

    /// Scales the diffusion, and with it the path's departures from its chords.
    fn scale_bridges(&mut self, k: usize) {
        let (mut next, path, change) = (self.now.clone(), &self.now.path, 0.25 * self.stream.normal());
        next.noise.diffusion[k] *= change.exp();
        for t in 0..path.len() {
            next.path[t][1 + k] += change.exp_m1() * (path[t][1 + k] - chord(t, |row| path[FINE * row][1 + k]));
        }
        self.try_move(next, 0..path.len(), change * (path.len() - self.law.series.rows()) as f64);
    }

    /// Scales the observation sd, alone or `with_errors`.
    fn scale_errors(&mut self, k: usize, with_errors: bool) {
        let (mut next, path, samples) = (self.now.clone(), &self.now.path, &self.law.series.replicates[0].samples[k]);
        let change = (1.0 - 3.0 * self.stream.uniform()).exp() * self.stream.normal();
        next.noise.observation_sd[k] *= change.exp();
        for t in (0..path.len()).filter(|_| with_errors) {
            next.path[t][1 + k] += change.exp_m1() * chord(t, |row| path[FINE * row][1 + k] - samples[row].value);
        }
        self.try_move(next, 0..path.len(), f64::from(with_errors) * change * samples.len() as f64);
    }

    /// Moves the structure with the weights integrated out, and then draws those.
    fn draw_weights(&mut self) {
        let (law, stream) = (self.law, &mut self.stream);
        let regressions = [0, 1].map(|k| Regression::new(law, &self.now, k));
        let log_density = |structure: &Structure| {
            let evidence: f64 = regressions.iter().map(|own| own.solve(law, structure, None).0).sum();
            evidence + law.links.iter().map(|link| law.probability(structure, link).ln()).sum::<f64>()
        };
        let mut now = log_density(&self.structure);
        for turn in 0..law.hyperparameters() + self.weights.len() {
            let mut next = self.structure.clone();
            if turn < law.hyperparameters() {
                law.redraw(&mut next, turn, stream);
            } else {
                let terms = &law.links[stream.below(law.links.len())].terms;
                let [term, present] = [terms.clone(), terms.iter().copied().filter(|k| next.strong[*k]).collect()]
                    .map(|terms| terms.get(stream.below(terms.len().max(1))).copied().unwrap_or(0));
                if stream.uniform() < 0.5 {
                    next.strong[term] ^= true;
                } else if next.strong[present] {
                    next.strong.swap(term, present);
                }
            }
            let density = log_density(&next);
            if stream.uniform().ln() < density - now {
                (self.structure, now) = (next, density);
            }
        }
        self.weights.fill(0.0);
        for (term, weight) in regressions.iter().flat_map(|own| own.solve(law, &self.structure, Some(stream)).1) {
            self.weights[term] = weight;
        }
        self.now.rates = self.now.path.iter().map(|point| self.dynamics.rates(&self.weights, point)).collect();
    }
}

/// The normal likelihood that a path gives to the weights of one state.
struct Regression {
    terms: Range<usize>,
    precision: DMatrix<f64>,
    pull: DVector<f64>,
}

impl Regression {
    fn new(law: &Law, Latent { path, noise, .. }: &Latent, k: usize) -> Self {
        let (model, mut factors) = (&law.library.model, Factors::default());
        let (terms, variance) = (model.span(k), noise.diffusion[k].powi(2));
        let mut values = DMatrix::zeros(terms.len(), path.len());
        for (t, point) in path.iter().enumerate() {
            model.factors_at(point, &mut factors);
            model.terms[terms.clone()].iter().enumerate().for_each(|(j, term)| values[(j, t)] = factors.product(term));
        }
        let design = DMatrix::from_fn(terms.len(), path.len() - 1, |j, t| extrapolated(t, |t| values[(j, t)]));
        let changes = DVector::from_fn(path.len() - 1, |t, _| path[t + 1][1 + k] - path[t][1 + k]);
        Self { terms, precision: &design * design.transpose() * (STEP / variance), pull: design * changes / variance }
    }

    /// The log marginal likelihood; and, given a `stream`, a draw of the terms that have weights.
    fn solve(&self, law: &Law, structure: &Structure, stream: Option<&mut Stream>) -> (f64, Vec<(usize, f64)>) {
        let sds =
            self.terms.clone().map(|term| law.sds(structure, term)).enumerate().filter(|(_, sds)| *sds != [0.0; 2]);
        let (places, sds): (Vec<usize>, Vec<f64>) = sds.map(|(j, [always, strong])| (j, always.hypot(strong))).unzip();
        let cell = |i: usize, j: usize| sds[i] * sds[j] * self.precision[(places[i], places[j])] + f64::from(i == j);
        let root = DMatrix::from_fn(sds.len(), sds.len(), cell).cholesky().unwrap().unpack();
        let pull =
            root.solve_lower_triangular(&DVector::from_fn(sds.len(), |i, _| sds[i] * self.pull[places[i]])).unwrap();
        let draw = |stream: &mut Stream| {
            let drawn =
                root.tr_solve_lower_triangular(&(&pull + DVector::from_vec(stream.normals(sds.len())))).unwrap();
            (0..sds.len()).map(|i| (self.terms.start + places[i], sds[i] * drawn[i])).collect()
        };
        (0.5 * pull.norm_squared() - root.diagonal().product().ln(), stream.map(draw).unwrap_or_default())
    }
}
