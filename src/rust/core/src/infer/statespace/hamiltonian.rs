//! Hamiltonian Monte Carlo on the coefficients that are present and the noise, with the true gradient.
//!
//! It follows curved ridges and funnels, where the surrogate's proposals could only creep. The surrogate's curvature,
//! with the prior's, is its mass.

use super::posterior::{Posterior, Snapshot, Unknowns};
use super::surrogate::Surrogate;
use crate::infer::filter::{gradient, Filter};
use crate::numerics::cholesky::Cholesky;
use crate::numerics::matrix::{add_scaled, dot, Matrix};
use crate::numerics::random::Stream;

/// Newton's method ends long before this many steps, with one shorter than this.
const NEWTON_EFFORT: (usize, f64) = (50, 1e-9);
/// About the curvature of the prior on a noise's log, which sets its [`Scale`]. On that scale the surrogate's curvature
/// is about as great, so only a little more is added to the mass.
const NOISE_PRIOR_PRECISION: f64 = 1.0;
const NOISE_MASS: f64 = 0.3;
/// The slope of a noise's prior is a difference over this.
const NUDGE: f64 = 1e-6;
/// A trajectory is given up when its energy has risen by this much.
const DIVERGENCE: f64 = 30.0;
/// Bounds the bounces off zero in one step. A trajectory with more is refused, as its reverse would be.
const MOST_BOUNCES: usize = 100;

/// A noise's coordinate: the log of its sd, plus a `share` of the surrogate's coordinate. The first suits the prior,
/// which rules where the noise is too small to see, and the second the likelihood, so one mass serves everywhere.
#[derive(Clone, Copy)]
struct Scale {
    offset: f64,
    share: f64,
}

impl Scale {
    fn of(self, log: f64) -> f64 {
        log + self.share * ((2.0 * log).exp() / self.offset).ln_1p()
    }

    /// Its first and second derivatives.
    fn slopes(self, log: f64) -> (f64, f64) {
        let seen = 1.0 / (1.0 + self.offset * (-2.0 * log).exp());
        (1.0 + 2.0 * self.share * seen, 4.0 * self.share * seen * (1.0 - seen))
    }

    /// By Newton's method, which cannot fail on a convex function from above.
    fn log_at(self, coordinate: f64) -> f64 {
        let mut log = coordinate.min((coordinate + self.share * self.offset.ln()) / (1.0 + 2.0 * self.share));
        for _ in 0..NEWTON_EFFORT.0 {
            let step = (self.of(log) - coordinate) / self.slopes(log).0;
            log -= step;
            if step < NEWTON_EFFORT.1 {
                break;
            }
        }
        log
    }
}

/// Its vectors follow `columns`. Momenta are whitened, so that their energy is half their square.
pub struct Hamiltonian<'a> {
    posterior: &'a Posterior<'a>,
    columns: Vec<usize>,
    /// Of the coefficients' priors.
    precisions: Vec<f64>,
    /// By column of noise.
    scales: Vec<Scale>,
    mass: Cholesky,
    /// The places of those with a required sign, and that sign.
    signed: Vec<(usize, f64)>,
}

/// A place on a trajectory.
pub struct Point {
    pub at: Snapshot,
    pub log_likelihood: f64,
    log_density: f64,
    /// Whitened.
    force: Vec<f64>,
}

impl<'a> Hamiltonian<'a> {
    /// `None` if rounding defeats it.
    pub fn new(posterior: &'a Posterior, surrogate: &Surrogate, unknowns: &Unknowns) -> Option<Self> {
        let first_noise = posterior.prior.coefficients.len();
        let scale = |column: usize| {
            let share = (surrogate.curvature[(column, column)].max(0.0) / NOISE_PRIOR_PRECISION).sqrt();
            Scale { offset: surrogate.offset(column), share }
        };
        let scales: Vec<Scale> = (first_noise..surrogate.places.len()).map(scale).collect();
        // How fast the surrogate's coordinate moves with this one, at most.
        let gain =
            |column: &usize| column.checked_sub(first_noise).map_or(1.0, |k| 2.0 / (1.0 + 2.0 * scales[k].share));
        let moves = |column: &usize| unknowns.hyper.present.get(*column) != Some(&false);
        let columns: Vec<usize> = (0..surrogate.places.len()).filter(moves).collect();
        let precision = |&column: &usize| match posterior.noise_at(column) {
            Some(_) => NOISE_MASS,
            None => posterior.prior.sd(&unknowns.hyper.levels, column).powi(-2),
        };
        let (precisions, gains): (Vec<f64>, Vec<f64>) = columns.iter().map(|k| (precision(k), gain(k))).unzip();
        let cell = |i: usize, j: usize| {
            let prior = if i == j { precisions[i] + surrogate.ridge[columns[i]] } else { 0.0 };
            surrogate.curvature[(columns[i], columns[j])] * gains[i] * gains[j] + prior
        };
        let mass = Cholesky::of(&Matrix::from_fn(columns.len(), columns.len(), cell))?;
        let sign = |column: &usize| posterior.prior.coefficients.get(*column).map_or(0.0, |own| own.sign);
        let signed = columns.iter().map(sign).enumerate().filter(|(_, sign)| *sign != 0.0).collect();
        Some(Self { posterior, columns, precisions, scales, mass, signed })
    }

    /// The end of a trajectory, and the log of the ratio by which it is accepted; `None` if it diverges.
    pub fn run(
        &self,
        filter: &mut Filter,
        start: &Unknowns,
        (step, steps): (f64, usize),
        stream: &mut Stream,
    ) -> Option<(Point, f64)> {
        let mut momentum = stream.normals(self.columns.len());
        let coordinate = |&column: &usize| match self.posterior.noise_at(column) {
            Some((kind, state)) => self.scale(column).of(start.noise.of(kind)[state].ln()),
            None => start.coefficients[column],
        };
        let mut position: Vec<f64> = self.columns.iter().map(coordinate).collect();
        let mut point = self.evaluate(filter, &position, start.snapshot())?;
        let (first, mut gain) = (point.log_density - 0.5 * dot(&momentum, &momentum), 0.0);
        for _ in 0..steps {
            add_scaled(&mut momentum, 0.5 * step, &point.force);
            drift((&self.mass, &self.signed), &mut position, &mut momentum, step)?;
            point = self.evaluate(filter, &position, point.at)?;
            add_scaled(&mut momentum, 0.5 * step, &point.force);
            gain = point.log_density - 0.5 * dot(&momentum, &momentum) - first;
            (gain > -DIVERGENCE).then_some(())?;
        }
        Some((point, gain))
    }

    fn scale(&self, column: usize) -> Scale {
        self.scales[column - self.posterior.prior.coefficients.len()]
    }

    /// `at` brings the noise that is not sampled.
    fn evaluate(&self, filter: &mut Filter, position: &[f64], mut at: Snapshot) -> Option<Point> {
        let posterior = self.posterior;
        at.coefficients.clear();
        for (&column, &value) in self.columns.iter().zip(position) {
            match posterior.noise_at(column) {
                Some((kind, state)) => at.noise.of_mut(kind)[state] = self.scale(column).log_at(value).exp(),
                None => at.coefficients.push((column, value)),
            }
        }
        let parameters = posterior.parameters(&at);
        let log_likelihood = filter.record(&parameters);
        let mut log_density = log_likelihood + posterior.log_prior_of_all_noise(&at.noise);
        log_density.is_finite().then_some(())?;
        let (found, mut force) = (gradient(filter, &parameters, false), Vec::new());
        for ((&column, &value), precision) in self.columns.iter().zip(position).zip(&self.precisions) {
            let slope = posterior.slope(&found, &at.noise, column);
            force.push(if let Some((kind, state)) = posterior.noise_at(column) {
                let sd = at.noise.of(kind)[state];
                let (stretch, second) = self.scale(column).slopes(sd.ln());
                log_density -= stretch.ln();
                let log_prior = posterior.log_prior_of_noise(&at.noise, kind, state);
                let of_prior = (log_prior(sd.ln() + NUDGE) - log_prior(sd.ln())) / NUDGE;
                (2.0 * sd * sd * slope + of_prior - second / stretch) / stretch
            } else {
                log_density -= 0.5 * precision * value * value;
                slope - precision * value
            });
        }
        self.mass.whiten(&mut force);
        Some(Point { at, log_likelihood, log_density, force })
    }
}

/// Moves in a straight line, but for bounces where a coefficient would change its required sign. The momentum is
/// whitened by the root of the `mass`.
pub fn drift(
    (mass, signed): (&Cholesky, &[(usize, f64)]),
    position: &mut [f64],
    momentum: &mut [f64],
    mut left: f64,
) -> Option<()> {
    for _ in 0..MOST_BOUNCES {
        let mut velocity = momentum.to_vec();
        mass.solve_transposed(&mut velocity);
        let nearing = signed.iter().filter(|(k, sign)| sign * velocity[*k] < 0.0);
        let hits = nearing.map(|(k, _)| (*k, -position[*k] / velocity[*k])).filter(|(_, time)| *time < left);
        let Some((wall, time)) = hits.min_by(|a, b| a.1.total_cmp(&b.1)) else {
            add_scaled(position, left, &velocity);
            return Some(());
        };
        add_scaled(position, time, &velocity);
        left -= time;
        let mut normal: Vec<f64> = (0..position.len()).map(|k| f64::from(k == wall)).collect();
        mass.whiten(&mut normal);
        add_scaled(momentum, -2.0 * velocity[wall] / dot(&normal, &normal), &normal);
    }
    None
}
