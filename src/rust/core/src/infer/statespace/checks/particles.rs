//! The filter against a particle filter, for nonlinear dynamics.

use super::cases::{oscillator, SPACING};
use super::dynamics::{error_densities, start, Dynamics, Point};
use crate::data::{Series, Timeline};
use crate::infer::filter::{Filter, Parameters};
use crate::numerics::random::Stream;
use crate::numerics::stats::{centre_and_scale, log_normal_cdf, mean};
use crate::numerics::workers::Monitor;
use crate::observe::OUTLIER_PRIOR;

const PARTICLES: usize = 20_000;

/// Each particle has states and a chance of outliers.
fn resample(particles: &[(Point, f64)], weights: &[f64], stream: &mut Stream) -> Vec<(Point, f64)> {
    let (mut kept, mut due, usual) = (Vec::new(), stream.uniform(), mean(weights));
    for (particle, weight) in particles.iter().zip(weights) {
        due += weight / usual;
        kept.resize(due as usize, *particle);
    }
    kept
}

/// The log likelihood, and each state's predicted mean and sd at each row but the first.
fn particle_filter(
    dynamics: &mut Dynamics,
    series: &Series,
    at: &Parameters,
    stream: &mut Stream,
) -> (f64, Vec<(f64, f64)>) {
    let first = |_| {
        let chance = stream.beta(OUTLIER_PRIOR.successes, OUTLIER_PRIOR.failures);
        let (point, weight) = start(series, &at.noise, chance, stream);
        ((point, chance), weight)
    };
    let (mut particles, mut weights): (Vec<_>, Vec<f64>) = (0..PARTICLES).map(first).unzip();
    let (mut total, mut predictions) = (mean(&weights).ln(), Vec::new());
    for row in 1..series.rows() {
        particles = resample(&particles, &weights, stream);
        particles.iter_mut().for_each(|(point, _)| dynamics.advance(at, point, (SPACING, 3), stream));
        predictions
            .extend([1, 2].map(|k| centre_and_scale(&particles.iter().map(|(point, _)| point[k]).collect::<Vec<_>>())));
        weights = vec![1.0; particles.len()];
        for (k, samples) in series.replicates[0].samples.iter().enumerate() {
            let (Some(sample), sd) = (samples.iter().find(|own| own.row == row), at.noise.observation_sd[k]) else {
                continue;
            };
            for (weight, (point, chance)) in weights.iter_mut().zip(&particles) {
                *weight *= match sample.limit {
                    Some(limit) => log_normal_cdf((limit - point[1 + k]) / sd).exp(),
                    None => error_densities(sample.value - point[1 + k], sd, *chance).iter().sum(),
                };
            }
        }
        total += mean(&weights).ln();
    }
    (total, predictions)
}

/// A measurement far in a tail, or after a long gap, can put the filter out by more than this allows.
#[test]
fn the_filter_agrees_with_particles_on_a_prey_and_its_predator() {
    let ((design, library, at), mut stream) = (oscillator(true, 16, [0.3, 0.2]), Stream::new(4));
    let mut dynamics = Dynamics::new(&library.model);
    let mut series = dynamics.kept_simulation(&design, &at, &mut stream);
    let samples = &mut series.replicates[0].samples;
    samples[1][6].limit = Some(samples[1][6].value + 0.2);
    samples[1].remove(3);
    // Unmeasured states grow uncertain, and the curvature of the rates then moves their means.
    samples.iter_mut().for_each(|own| own.retain(|sample| sample.row < 9));
    let (expected, predictions) = particle_filter(&mut dynamics, &series, &at, &mut stream);

    let (timeline, monitor) = (Timeline::new(&series), Monitor::default());
    let mut filter = Filter::of_expansion(&library.model, &timeline, &monitor);
    let found = filter.record(&at);
    assert!((found - expected).abs() < 0.2, "a log likelihood of {found} against {expected}");
    let rows = (1..timeline.steps.len()).filter(|step| timeline.steps[*step].row.is_some());
    let means = rows.flat_map(|step| filter.record.moments(2, step).predicted);
    let squares: Vec<f64> = means.zip(predictions).map(|(own, (mean, sd))| ((own - mean) / sd).powi(2)).collect();
    let error = mean(&squares).sqrt();
    assert!(error < 0.1, "the predicted means are out by {error} sds");
}
