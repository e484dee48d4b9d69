//! How well Markov chains have mixed: the rank-normalised R-hat and effective sizes of Vehtari, Gelman, Simpson,
//! Carpenter and Bürkner (2021), with the conventions of R's posterior package.

use super::matrix::dot;
use super::stats::{mean, normal_quantile, variance};

/// The tail's effective size is that of the draws beyond this probability, on the worse side.
const TAIL: f64 = 0.05;
/// Each half of a chain needs this many draws for its autocorrelations to mean anything.
const LEAST_DRAWS: usize = 6;
/// A quantile's error is read from the quantiles this many standard errors to either side, about its 95% interval.
const QUANTILE_ERRORS: f64 = 2.0;
/// Those may be at most this share of the tail away, so that their probabilities stay between 0 and 1.
const MOST_OF_TAIL: f64 = 0.99;

/// NaN where the draws are too few or never vary.
#[derive(Debug, Clone, Copy)]
pub struct Mixing {
    pub rhat: f64,
    pub ess_bulk: f64,
    pub ess_tail: f64,
    /// The lag-one autocorrelation of the ranks, which needs far fewer draws to estimate than the effective sizes do.
    pub persistence: f64,
    /// The Monte Carlo error of the worse end of the central 90% interval, over its width.
    pub end_error: f64,
}

/// Computes the diagnostics of any number of quantities from the same chains.
pub struct Diagnoser {
    chains: usize,
    length: usize,
    /// The normal score of each whole and half rank.
    scores: Vec<f64>,
}

impl Diagnoser {
    pub fn new(chains: usize, length: usize) -> Self {
        let count = 2 * chains * (length / 2);
        let score = |twice: usize| normal_quantile((0.5 * twice as f64 + 0.625) / (count as f64 + 0.25));
        Self { chains, length, scores: (0..(2 * count).saturating_sub(1)).map(score).collect() }
    }

    /// `draws` has each chain in turn.
    pub fn diagnose(&self, draws: &[f64]) -> Mixing {
        let half = self.length / 2;
        if half < LEAST_DRAWS || draws.iter().all(|draw| *draw == draws[0]) || !mean(draws).is_finite() {
            return Mixing {
                rhat: f64::NAN,
                ess_bulk: f64::NAN,
                ess_tail: f64::NAN,
                persistence: f64::NAN,
                end_error: f64::NAN,
            };
        }
        let mut sorted = draws.to_vec();
        sorted.sort_unstable_by(f64::total_cmp);
        // R's own arithmetic: after rejected moves draws differ only by rounding, which decides their side of a cut.
        let quantile = |probability: f64| {
            let position = 1.0 + probability * (sorted.len() - 1) as f64;
            let (below, above) = (sorted[position as usize - 1], sorted[position.ceil() as usize - 1]);
            if below == above {
                return below;
            }
            (1.0 - position.fract()) * below + position.fract() * above
        };
        let halves = (0..self.chains).flat_map(|chain| [chain * self.length, (chain + 1) * self.length - half]);
        let split: Vec<f64> = halves.flat_map(|start| &draws[start..start + half]).copied().collect();
        let transformed =
            |transform: &dyn Fn(f64) -> f64| split.iter().map(|draw| transform(*draw)).collect::<Vec<f64>>();
        let (median, bulk) = (quantile(0.5), self.normal_scores(&split));
        let folded = self.normal_scores(&transformed(&|draw| (draw - median).abs()));
        let [low, high] = [TAIL, 1.0 - TAIL].map(quantile).map(|cut| transformed(&|draw| f64::from(draw <= cut)));
        let [low, high] = [low, high].map(|beyond| effective_size(beyond, half));
        let error = |probability: f64, size: f64| {
            let offset = (QUANTILE_ERRORS * (TAIL * (1.0 - TAIL) / size).sqrt()).min(MOST_OF_TAIL * TAIL);
            0.5 / QUANTILE_ERRORS * (quantile(probability + offset) - quantile(probability - offset))
        };
        Mixing {
            end_error: error(TAIL, low).max(error(1.0 - TAIL, high)) / (quantile(1.0 - TAIL) - quantile(TAIL)),
            rhat: rhat(&bulk, half).max(rhat(&folded, half)),
            persistence: persistence(&bulk, half),
            ess_bulk: effective_size(bulk, half),
            ess_tail: low.min(high),
        }
    }

    fn normal_scores(&self, values: &[f64]) -> Vec<f64> {
        let mut order: Vec<(f64, usize)> = values.iter().copied().zip(0..).collect();
        order.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        let (mut scores, mut below) = (vec![0.0; values.len()], 0);
        for tied in order.chunk_by(|a, b| a.0 == b.0) {
            tied.iter().for_each(|(_, place)| scores[*place] = self.scores[2 * below + tied.len() - 1]);
            below += tied.len();
        }
        scores
    }
}

fn persistence(draws: &[f64], length: usize) -> f64 {
    let jumps = draws.chunks(length).flat_map(|chain| chain.windows(2)).map(|pair| (pair[1] - pair[0]).powi(2));
    1.0 - 0.5 * mean(&jumps.collect::<Vec<f64>>()) / variances(draws, length).0
}

/// The mean variance within chains of this `length`, and the estimate of the variance over all.
fn variances(values: &[f64], length: usize) -> (f64, f64) {
    let of_chains = |measure: fn(&[f64]) -> f64| values.chunks(length).map(measure).collect::<Vec<f64>>();
    let within = mean(&of_chains(variance));
    (within, within * (1.0 - 1.0 / length as f64) + variance(&of_chains(mean)))
}

fn rhat(values: &[f64], length: usize) -> f64 {
    let (within, overall) = variances(values, length);
    (overall / within).sqrt()
}

/// By Geyer's initial monotone sequence: pairs of autocorrelations are summed while they are positive and falling.
fn effective_size(mut values: Vec<f64>, length: usize) -> f64 {
    let ((within, overall), count) = (variances(&values, length), values.len() as f64);
    if overall == 0.0 {
        return f64::NAN;
    }
    for chain in values.chunks_mut(length) {
        let centre = mean(chain);
        chain.iter_mut().for_each(|value| *value -= centre);
    }
    let correlation = |lag: usize| {
        let products: f64 = values.chunks(length).map(|chain| dot(&chain[lag..], chain)).sum();
        1.0 - (within - products / count) / overall
    };
    let (mut lag, mut even, mut pair) = (0, 1.0, 1.0 + correlation(1));
    let (mut sum, mut lowest) = (0.0, f64::INFINITY);
    while lag + 5 < length && pair > 0.0 {
        lowest = lowest.min(pair);
        sum += lowest;
        lag += 2;
        even = correlation(lag);
        pair = even + correlation(lag + 1);
    }
    let last = if even > 0.0 || pair >= 0.0 { even } else { 0.0 };
    count / (2.0 * sum - 1.0 + last).max(1.0 / count.log10())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numerics::random::Stream;

    #[test]
    fn an_autoregression_has_its_known_size_and_a_stray_chain_is_seen() {
        let (mut stream, mut state, diagnoser) = (Stream::new(31), 0.0, Diagnoser::new(4, 5001));
        let mut next = || {
            state = 0.6 * state + stream.normal();
            state
        };
        let mut draws: Vec<f64> = (0..20_004).map(|_| next()).collect();
        let sound = diagnoser.diagnose(&draws);
        assert!(sound.rhat < 1.003 && (sound.ess_bulk / (20_000.0 * 0.4 / 1.6) - 1.0).abs() < 0.1);
        assert!((sound.persistence - 0.6).abs() < 0.02);
        // The sd of a normal's 5% quantile is 2.11 over the root of the size, and the interval is 3.29 wide.
        assert!((sound.end_error * 3.29 * sound.ess_tail.sqrt() / 2.11 - 1.0).abs() < 0.3);
        draws[..5001].iter_mut().for_each(|draw| *draw *= 2.5);
        assert!(diagnoser.diagnose(&draws).rhat > 1.05);
    }
}
