//! States and their rates of change from the measurements alone, by ensembles of sine networks.

mod sine_network;
mod spectrum;

use super::{Paths, Replicate, Series};
use crate::numerics::least_squares::LeastSquares;
use crate::numerics::random::Seed;
use crate::numerics::stats::{allot, mean, shares_from_logs, usual_gap};
use crate::numerics::workers::Workers;
use crate::Result;
use ndarray::{aview1, s};
use sine_network::Plan;
use spectrum::Spectrum;

/// The measurements of one state in one replicate, about their mean.
struct Track {
    times: Vec<f64>,
    values: Vec<f64>,
    level: f64,
}

impl Track {
    fn new(replicate: &Replicate, state: usize) -> Self {
        let samples = &replicate.samples[state];
        let values: Vec<f64> = samples.iter().map(|sample| sample.value).collect();
        let level = mean(&values);
        Self {
            times: samples.iter().map(|sample| replicate.times[sample.row]).collect(),
            values: values.iter().map(|value| value - level).collect(),
            level,
        }
    }

    fn spacing(&self) -> f64 {
        usual_gap([&self.times[..]])
    }
}

pub struct Interpolation {
    pub paths: Paths,
    /// For each state, the sd of its standardised measurements about the curve.
    pub noise_sd: Vec<f64>,
}

impl Interpolation {
    /// The curves of these replicates of `series` alone.
    pub fn part(&self, series: &Series, replicates: &[usize]) -> Self {
        let rows: Vec<usize> = replicates.iter().flat_map(|replicate| series.rows_of(*replicate)).collect();
        let [points, slopes] =
            [&self.paths.points, &self.paths.slopes].map(|values| values.select(ndarray::Axis(1), &rows));
        Self { paths: Paths { points, slopes }, noise_sd: self.noise_sd.clone() }
    }
}

/// Every state needs measurements at two or more times in each replicate.
pub fn interpolate(series: &Series, members: usize, seed: Seed, workers: &Workers) -> Result<Interpolation> {
    let states = series.states();
    let tracks: Vec<Vec<Track>> = (0..states)
        .map(|state| series.replicates.iter().map(|replicate| Track::new(replicate, state)).collect())
        .collect();
    let orders = spectrum::ORDERS.len();
    let priors = workers.stage("Judging smoothness", states * orders, |task| {
        let (state, order) = (task / orders, spectrum::ORDERS[task % orders]);
        let present = tracks[state].iter().zip(&series.replicates).filter(|(_, replicate)| !replicate.absent[state]);
        let spectrum = Spectrum::learn(order, &present.map(|(track, _)| track).collect::<Vec<_>>(), &workers.monitor)?;
        let plans = tracks[state].iter().zip(&series.replicates);
        let plans: Vec<Plan> = plans.map(|(track, replicate)| Plan::new(&spectrum, track, &replicate.times)).collect();
        Ok((spectrum, plans))
    })?;
    let shares: Vec<Vec<f64>> = priors
        .chunks(orders)
        .map(|rivals| shares_from_logs(&rivals.iter().map(|(spectrum, _)| spectrum.log_evidence).collect::<Vec<_>>()))
        .collect();

    let curves = workers.shared("Interpolating", states * members, |task| {
        let (state, member) = (task / members, task % members);
        let (_, plans) = &priors[state * orders + allot(&shares[state], member, members)];
        let (mut stream, mut solver) = (seed.child(state).child(member).stream(), LeastSquares::default());
        let (mut values, mut slopes) = (Vec::new(), Vec::new());
        for ((replicate, track), plan) in series.replicates.iter().zip(&tracks[state]).zip(plans) {
            let curve = if replicate.absent[state] {
                vec![(0.0, 0.0); replicate.times.len()]
            } else {
                plan.draw_curve(track, &replicate.times, &mut stream, &mut solver, &workers.monitor)?
            };
            values.extend(curve.iter().map(|(value, _)| track.level + value));
            slopes.extend(curve.iter().map(|(_, slope)| *slope));
        }
        Ok((values, slopes))
    })?;

    let mut paths = Paths::known_parts(series, members);
    for (task, (values, slopes)) in curves.into_iter().enumerate() {
        let place = s![task % members, .., 1 + task / members];
        paths.points.slice_mut(place).assign(&aview1(&values));
        paths.slopes.slice_mut(place).assign(&aview1(&slopes));
    }
    let noise_sd = priors
        .chunks(orders)
        .zip(&shares)
        .map(|(rivals, shares)| rivals.iter().zip(shares).map(|((spectrum, _), share)| share * spectrum.noise_sd).sum())
        .collect();
    Ok(Interpolation { paths, noise_sd })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numerics::random::Stream;
    use crate::numerics::stats::quantile;
    use crate::numerics::workers::tests::workers;

    /// The RMS error of the slopes of a known curve, their 90% coverage, and the estimated noise.
    fn recover(times: &[f64], noise: f64, stream: &mut Stream) -> (f64, f64, f64) {
        let curve = |t: f64| ((0.5 * t).sin() + 0.4 * (1.1 * t).cos(), 0.5 * (0.5 * t).cos() - 0.44 * (1.1 * t).sin());
        let values = times.iter().map(|t| curve(*t).0 + noise * stream.normal()).collect();
        let found = interpolate(&Series::of_columns(times, &[values], false), 60, Seed(1), &workers(2)).unwrap();
        let (mut squares, mut covered) = (Vec::new(), Vec::new());
        for (row, time) in times.iter().enumerate() {
            let (mut slopes, truth) = (found.paths.slopes.slice(s![.., row, 1]).to_vec(), curve(*time).1);
            squares.push((mean(&slopes) - truth).powi(2));
            covered.push(f64::from(quantile(&mut slopes, 0.05) <= truth && truth <= quantile(&mut slopes, 0.95)));
        }
        (mean(&squares).sqrt(), mean(&covered), found.noise_sd[0])
    }

    #[test]
    fn exact_data_give_nearly_exact_slopes() {
        let times: Vec<f64> = (0..40).map(f64::from).collect();
        let (error, _, noise) = recover(&times, 0.0, &mut Stream::new(11));
        assert!(error < 0.02 && noise < 0.02, "{error} {noise}");
    }

    #[test]
    fn a_long_noisy_uneven_series_gives_honest_slopes() {
        let mut stream = Stream::new(12);
        let times: Vec<f64> = (0..600).map(|k| 0.5 * f64::from(k)).filter(|_| stream.uniform() < 0.6).collect();
        let (error, coverage, noise) = recover(&times, 0.1, &mut stream);
        assert!(error < 0.12 && coverage > 0.85 && (noise - 0.1).abs() < 0.02, "{error} {coverage} {noise}");
    }
}
