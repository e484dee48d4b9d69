//! States and their rates of change from the measurements alone, by ensembles of sine networks.
//!
//! A step in a covariate puts a kink in the states, which sines would round off. Each curve therefore also has a
//! multiple of the *exposure*, the integral over time, of every covariate whose course the samples miss.

mod nodes;
mod sine_network;
mod spectrum;

pub use nodes::Node;

use crate::data::{Covariate, Paths, Replicate, Series};
use crate::numerics::least_squares::LeastSquares;
use crate::numerics::matrix::add_scaled;
use crate::numerics::random::Seed;
use crate::numerics::stats::{allot, mean, shares_from_logs, usual_gap};
use crate::numerics::workers::Workers;
use crate::Result;
use ndarray::{aview1, s};
use sine_network::Plan;
use spectrum::Spectrum;

/// The integral of a covariate about its mean, and its rate of change, at each row of a replicate.
struct Exposure {
    values: Vec<f64>,
    slopes: Vec<f64>,
}

impl Exposure {
    fn new(covariate: &Covariate, times: &[f64]) -> Self {
        let level = covariate.mean(times[0], times[times.len() - 1], |_, value| value);
        let mut values = vec![0.0];
        for (k, ends) in times.windows(2).enumerate() {
            values.push(values[k] + (ends[1] - ends[0]) * covariate.mean(ends[0], ends[1], |_, value| value - level));
        }
        let centre = mean(&values);
        values.iter_mut().for_each(|value| *value -= centre);
        Self { values, slopes: times.iter().map(|time| covariate.at(*time).0 - level).collect() }
    }
}

/// The measurements of one state in one replicate, about their mean.
struct Track {
    times: Vec<f64>,
    values: Vec<f64>,
    level: f64,
    /// By covariate and measurement.
    exposures: Vec<Vec<f64>>,
}

impl Track {
    fn new(replicate: &Replicate, state: usize, exposures: &[Exposure]) -> Self {
        let samples = &replicate.samples[state];
        let values: Vec<f64> = samples.iter().map(|sample| sample.value).collect();
        let level = mean(&values);
        Self {
            times: samples.iter().map(|sample| replicate.times[sample.row]).collect(),
            values: values.iter().map(|value| value - level).collect(),
            level,
            exposures: exposures.iter().map(|own| samples.iter().map(|at| own.values[at.row]).collect()).collect(),
        }
    }

    /// What is left for the sines, when the exposures have these effects.
    fn without(&self, effects: &[f64]) -> Self {
        let mut values = self.values.clone();
        self.exposures.iter().zip(effects).for_each(|(exposure, effect)| add_scaled(&mut values, -effect, exposure));
        Self { times: self.times.clone(), values, level: self.level, exposures: Vec::new() }
    }

    fn spacing(&self) -> f64 {
        usual_gap([&self.times[..]])
    }
}

pub struct Interpolation {
    pub paths: Paths,
    /// For each state, the sd of its standardised measurements about the curve.
    pub noise_sd: Vec<f64>,
    pub nodes: Vec<Node>,
    /// The curves at the nodes, unless those are the rows.
    between: Option<Paths>,
}

impl Interpolation {
    pub fn at_nodes(&self) -> &Paths {
        self.between.as_ref().unwrap_or(&self.paths)
    }

    /// The curves of these replicates of `series` alone.
    pub fn part(&self, series: &Series, replicates: &[usize]) -> Self {
        let rows: Vec<usize> = replicates.iter().flat_map(|replicate| series.rows_of(*replicate)).collect();
        let (mut places, mut nodes) = (Vec::new(), Vec::new());
        for (replicate, old) in replicates.iter().enumerate() {
            for (place, node) in self.nodes.iter().enumerate().filter(|(_, node)| node.replicate == *old) {
                places.push(place);
                nodes.push(Node { replicate, ..*node });
            }
        }
        let between = self.between.as_ref().map(|paths| paths.at_rows(&places));
        Self { paths: self.paths.at_rows(&rows), noise_sd: self.noise_sd.clone(), nodes, between }
    }
}

/// Every state needs measurements at two or more times in each replicate.
pub fn interpolate(series: &Series, members: usize, seed: Seed, workers: &Workers) -> Result<Interpolation> {
    let (missed, rows) = (nodes::missed_covariates(series), nodes::at_rows(series));
    if missed.is_empty() {
        let (paths, noise_sd) = draw_curves(series, &missed, members, seed, workers)?;
        return Ok(Interpolation { paths, noise_sd, nodes: rows, between: None });
    }
    let nodes = nodes::between_samples(series);
    let finer = nodes::with_rows_at(series, &nodes);
    let (curves, noise_sd) = draw_curves(&finer, &missed, members, seed, workers)?;
    let [at_rows, between] = [&rows, &nodes].map(|own| curves.at_rows(&nodes::rows_in(&finer, own)));
    // A step's rate of change depends on the rows beside it, so the covariates are not taken from the finer series.
    let (mut paths, states) = (Paths::known_parts(series, members), s![.., .., 1..=series.states()]);
    paths.points.slice_mut(states).assign(&at_rows.points.slice(states));
    paths.slopes.slice_mut(states).assign(&at_rows.slopes.slice(states));
    Ok(Interpolation { paths, noise_sd, nodes, between: Some(between) })
}

/// The curves at the rows, with exposures to the `missed` covariates; and each state's noise.
fn draw_curves(
    series: &Series,
    missed: &[usize],
    members: usize,
    seed: Seed,
    workers: &Workers,
) -> Result<(Paths, Vec<f64>)> {
    let states = series.states();
    let exposures_in =
        |own: &Replicate| missed.iter().map(|k| Exposure::new(&own.covariates[*k], &own.times)).collect();
    let exposures: Vec<Vec<Exposure>> = series.replicates.iter().map(exposures_in).collect();
    let tracks: Vec<Vec<Track>> = (0..states)
        .map(|state| series.replicates.iter().zip(&exposures).map(|(own, all)| Track::new(own, state, all)).collect())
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
        .map(|candidates| {
            shares_from_logs(&candidates.iter().map(|(spectrum, _)| spectrum.log_evidence).collect::<Vec<_>>())
        })
        .collect();

    let curves = workers.shared("Interpolating", states * members, |task| {
        let (state, member) = (task / members, task % members);
        let (_, plans) = &priors[state * orders + allot(&shares[state], member, members)];
        let (mut stream, mut solver) = (seed.child(state).child(member).stream(), LeastSquares::default());
        let (mut values, mut slopes) = (Vec::new(), Vec::new());
        for (index, replicate) in series.replicates.iter().enumerate() {
            let effects = plans[index].effects.as_ref().map_or(Vec::new(), |own| own.draw(&mut stream));
            let (track, mut curve) = (tracks[state][index].without(&effects), vec![(0.0, 0.0); replicate.times.len()]);
            if !replicate.absent[state] {
                curve =
                    plans[index].draw_curve(&track, &replicate.times, &mut stream, &mut solver, &workers.monitor)?;
                for (exposure, effect) in exposures[index].iter().zip(&effects) {
                    for (row, (value, slope)) in curve.iter_mut().enumerate() {
                        *value += effect * exposure.values[row];
                        *slope += effect * exposure.slopes[row];
                    }
                }
            }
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
        .map(|(candidates, shares)| {
            candidates.iter().zip(shares).map(|((spectrum, _), share)| share * spectrum.noise_sd).sum()
        })
        .collect();
    Ok((paths, noise_sd))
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
