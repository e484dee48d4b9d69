//! Summaries of samples.

/// An sd below this share of the mean is rounding error, and the values count as constant.
const LEAST_RELATIVE_SD: f64 = 1e-12;
/// The longest one in this many gaps may be breaks in the study, and are capped before the mean is taken.
const GAPS_PER_BREAK: usize = 10;
/// The usual gap is at least this share of the mean gap, since times that come in bursts have a tiny median.
const LEAST_SHARE_OF_MEAN_GAP: f64 = 0.5;
/// Below this the normal distribution function nears underflow, and its asymptote takes over.
const FAR_TAIL: f64 = -30.0;
/// Each step triples the correct digits, and the first guess has about three.
const HALLEY_STEPS: usize = 2;
/// From here the asymptotic series of the digamma and trigamma functions are good to about nine digits.
const SERIES_FROM: f64 = 8.0;
/// Autocorrelations are summed up to this lag, which keeps the cost linear in the length of a run.
const MOST_LAG: usize = 200;

pub fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

/// The sample variance, and 0 for fewer than two values.
pub fn variance(values: &[f64]) -> f64 {
    if values.len() < 2 {
        return 0.0;
    }
    let centre = mean(values);
    values.iter().map(|value| (value - centre).powi(2)).sum::<f64>() / (values.len() - 1) as f64
}

/// The mean and sd that standardise `values`; an sd of 1 where they do not vary.
pub fn centre_and_scale(values: &[f64]) -> (f64, f64) {
    let (centre, scale) = (mean(values), variance(values).sqrt());
    (centre, if scale > LEAST_RELATIVE_SD * centre.abs() { scale } else { 1.0 })
}

/// R's type 6, under which a new draw falls below the quantile with the stated probability.
/// Reorders `values`.
pub fn quantile(values: &mut [f64], probability: f64) -> f64 {
    let count = values.len() as f64;
    let position = (probability * (count + 1.0)).clamp(1.0, count) - 1.0;
    let (_, below, above) = values.select_nth_unstable_by(position as usize, f64::total_cmp);
    let next = above.iter().copied().reduce(f64::min).unwrap_or(*below);
    if next == *below || position.fract() == 0.0 {
        return *below;
    }
    *below + position.fract() * (next - *below)
}

/// The median gap between distinct rising times.
pub fn usual_gap<'a>(runs: impl IntoIterator<Item = &'a [f64]>) -> f64 {
    let gaps = runs.into_iter().flat_map(|times| times.windows(2).map(|pair| pair[1] - pair[0]));
    let mut gaps: Vec<f64> = gaps.filter(|gap| *gap > 0.0).collect();
    if gaps.is_empty() {
        return 1.0;
    }
    gaps.sort_by(f64::total_cmp);
    let longest = gaps[(GAPS_PER_BREAK - 1) * (gaps.len() - 1) / GAPS_PER_BREAK];
    let floor = LEAST_SHARE_OF_MEAN_GAP * gaps.iter().map(|gap| gap.min(longest)).sum::<f64>() / gaps.len() as f64;
    quantile(&mut gaps, 0.5).max(floor)
}

pub fn log_normal_cdf(z: f64) -> f64 {
    if z > FAR_TAIL {
        (0.5 * libm::erfc(-z * std::f64::consts::FRAC_1_SQRT_2)).ln()
    } else {
        -0.5 * (z * z + std::f64::consts::TAU.ln()) - (-z).ln()
    }
}

/// The inverse of the normal distribution function, by Halley's method from Abramowitz and Stegun's 26.2.22.
pub fn normal_quantile(probability: f64) -> f64 {
    let tail = probability.min(1.0 - probability);
    let root = (-2.0 * tail.ln()).sqrt();
    let mut z = (2.30753 + 0.27061 * root) / (1.0 + root * (0.99229 + 0.04481 * root)) - root;
    for _ in 0..HALLEY_STEPS {
        let excess = 0.5 * libm::erfc(-z * std::f64::consts::FRAC_1_SQRT_2) - tail;
        let step = excess * std::f64::consts::TAU.sqrt() * (0.5 * z * z).exp();
        z -= step / (1.0 + 0.5 * z * step);
    }
    z.copysign(probability - 0.5)
}

pub fn digamma(x: f64) -> f64 {
    trigamma_and_digamma(x).1
}

pub fn trigamma(x: f64) -> f64 {
    trigamma_and_digamma(x).0
}

/// For positive `x`: the recurrences up to `SERIES_FROM`, then the asymptotic series.
#[inline]
fn trigamma_and_digamma(mut x: f64) -> (f64, f64) {
    let (mut second, mut first) = (0.0, 0.0);
    while x > 0.0 && x < SERIES_FROM {
        (second, first, x) = (second + 1.0 / (x * x), first - 1.0 / x, x + 1.0);
    }
    let y = 1.0 / (x * x);
    (
        second + (1.0 + 0.5 / x + y * (1.0 / 6.0 - y * (1.0 / 30.0 - y * (1.0 / 42.0 - y / 30.0)))) / x,
        first + x.ln() - 0.5 / x - y * (1.0 / 12.0 - y * (1.0 / 120.0 - y * (1.0 / 252.0 - y / 240.0))),
    )
}

pub fn range(values: impl IntoIterator<Item = f64>) -> (f64, f64) {
    let widen = |(low, high): (f64, f64), value: f64| (low.min(value), high.max(value));
    values.into_iter().fold((f64::INFINITY, f64::NEG_INFINITY), widen)
}

/// The autocorrelation about zero, `lag` places apart within each run; NaN marks a gap.
pub fn autocorrelation(runs: &[&[f64]], lag: usize) -> f64 {
    let products = |lag: usize| -> f64 {
        let pairs = runs.iter().flat_map(|run| run.iter().zip(run.iter().skip(lag)));
        pairs.map(|(a, b)| a * b).filter(|product| !product.is_nan()).sum()
    };
    products(lag) / products(0).max(f64::MIN_POSITIVE)
}

/// How many successive values carry as much information as one independent value.
pub fn correlation_time(runs: &[&[f64]]) -> f64 {
    let longest = runs.iter().map(|run| run.len()).max().unwrap_or(0);
    let correlations = (1..longest.min(MOST_LAG)).map(|lag| autocorrelation(runs, lag));
    1.0 + 2.0 * correlations.take_while(|correlation| *correlation > 0.0).sum::<f64>()
}

/// Turns log weights into shares that sum to 1.
pub fn shares_from_logs(logs: &[f64]) -> Vec<f64> {
    let highest = range(logs.iter().copied()).1;
    let weights: Vec<f64> = logs.iter().map(|log| (log - highest).exp()).collect();
    let total: f64 = weights.iter().sum();
    weights.iter().map(|weight| weight / total).collect()
}

/// Systematic sampling: the share in which the `member`th of `members` evenly spaced points falls.
pub fn allot(shares: &[f64], member: usize, members: usize) -> usize {
    let mut left = (member as f64 + 0.5) / members as f64;
    let passed = |share: &f64| {
        left -= share;
        left < 0.0
    };
    shares.iter().position(passed).unwrap_or(shares.len() - 1)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numerics::random::Stream;

    #[test]
    fn quantiles_match_r() {
        // quantile(c(7, 1, 4, 10, 2), c(0.05, 0.25, 0.5, 0.8), type = 6)
        for (probability, expected) in [(0.05, 1.0), (0.25, 1.5), (0.5, 4.0), (0.8, 9.4)] {
            assert!((quantile(&mut [7.0, 1.0, 4.0, 10.0, 2.0], probability) - expected).abs() < 1e-12);
        }
    }

    #[test]
    fn an_autoregression_has_its_known_correlation_time() {
        let (mut stream, mut state) = (Stream::new(5), 0.0);
        let mut next = || {
            state = 0.6 * state + stream.normal();
            state
        };
        let run: Vec<f64> = (0..40_000).map(|_| next()).collect();
        assert!((autocorrelation(&[&run], 1) - 0.6).abs() < 0.02);
        assert!((correlation_time(&[&run]) - 1.6 / 0.4).abs() < 0.3);
    }

    #[test]
    fn members_are_allotted_in_proportion() {
        let shares = shares_from_logs(&[1000.0, 1000.0 + 3f64.ln(), f64::NEG_INFINITY]);
        let allotted: Vec<usize> = (0..8).map(|member| allot(&shares, member, 8)).collect();
        assert_eq!(allotted, [0, 0, 1, 1, 1, 1, 1, 1]);
    }
}
