//! The likelihood of the measurements given the paths, its slopes, and about how exact each measurement is.

use super::columns::Values;
use super::design::{Bundle, Design, Node};
use super::lanes::add_scaled;
use crate::data::{Timeline, CLUMPING, SHARED_SD, TOTAL, TOTAL_SD};
use crate::infer::filter::{OBSERVATION, PROTOCOL};
use crate::numerics::pack::{Pack, WIDTH};
use crate::numerics::pooled::Packs;
use crate::numerics::simd::kernel;
use crate::observe::{censored, Reads, OUTLIER_VARIANCE};
use pulp::Simd;

/// The odds on an outlier are fixed so low that only a gross error counts as one. Were they learnt, a model that is not
/// quite right would pass off a tenth of the data as outliers, in a different way in each chain.
const OUTLIER_ODDS: f64 = 1e-5;
/// A count is as good as impossible under this log mean. Under one that overflows it would seem likely.
const MOST_LOG_MEAN: f64 = 300.0;

/// One measurement of one state.
struct Reading {
    /// The places in the paths of its member and of its node's shared error, and its lane.
    place: usize,
    shared: usize,
    lane: usize,
    state: usize,
    /// The measured log density, the limit of detection, or the number.
    value: f64,
    /// Of a count: the log of its mean at the central density; and of reads, their depth.
    offset: f64,
    depth: f64,
    /// Of a density, the further variance of an outlier. Of reads, an outlier's log likelihood.
    wildness: f64,
}

#[derive(Default)]
pub struct Readings {
    counts: Vec<Reading>,
    densities: Vec<Reading>,
    undetected: Vec<Reading>,
}

impl Readings {
    /// Those of one bundle.
    pub fn new(timeline: &Timeline, bundle: &Bundle) -> Self {
        let mut all = Self::default();
        for node in 0..bundle.nodes.len() {
            for (lane, steps) in bundle.stretches.iter().enumerate().filter(|own| node < own.1.len()) {
                let step = &timeline.steps[steps.start + node];
                for seen in timeline.measurements[step.measurements.clone()].iter().filter(|own| own.column != TOTAL) {
                    let (state, axis) = (seen.column, &timeline.series.axes[1 + seen.column]);
                    let plain = Reading {
                        place: bundle.first(node) + timeline.phase(step).places[state],
                        shared: bundle.first(node) + bundle.variables,
                        lane,
                        state,
                        value: axis.scale * seen.limit.unwrap_or(seen.value),
                        offset: 0.0,
                        depth: 0.0,
                        wildness: OUTLIER_VARIANCE * axis.scale.powi(2),
                    };
                    match (seen.count, seen.limit) {
                        (Some(count), _) => {
                            let (value, depth, wildness) = (count.number, count.depth, Reads::of_outlier(count));
                            let offset = count.effort.ln() + axis.centre;
                            all.counts.push(Reading { value, offset, depth, wildness, ..plain });
                        }
                        (_, Some(_)) => all.undetected.push(plain),
                        _ => all.densities.push(plain),
                    }
                }
            }
        }
        all
    }
}

/// The readings under one set of values, along one set of paths.
pub struct Sensor<'a> {
    design: &'a Design<'a>,
    values: &'a Values,
    paths: &'a [Pack],
}

/// Of the log likelihood.
pub struct Slopes<'a> {
    pub by_path: &'a mut [Pack],
    pub by_cell: &'a mut [f64],
}

impl<'a> Sensor<'a> {
    pub fn new(design: &'a Design, values: &'a Values, paths: &'a [Pack]) -> Self {
        Self { design, values, paths }
    }

    /// The log density that it measures, or the log mean of a count.
    #[inline(always)]
    fn location(&self, own: &Reading) -> f64 {
        own.offset
            + self.paths[own.place].0[own.lane]
            + self.values.loadings[own.state] * self.paths[own.shared].0[own.lane]
    }

    #[inline(always)]
    fn variance(&self, own: &Reading) -> f64 {
        self.values.observation_sd[own.state].powi(2)
    }

    #[inline(always)]
    fn reads(&self, own: &Reading) -> Reads {
        let clumps = self.values.protocol[CLUMPING].powi(2) * own.depth;
        Reads { number: own.value, dispersion: self.variance(own), clumps }
    }

    /// Takes the slopes by a reading's location, and by the log of its observation error.
    #[inline(always)]
    fn pull_back(&self, own: &Reading, [by_location, by_error]: [f64; 2], slopes: &mut Slopes) {
        let (columns, loading) = (&self.design.columns, self.values.loadings[own.state]);
        slopes.by_path[own.place].0[own.lane] += by_location;
        slopes.by_path[own.shared].0[own.lane] += by_location * loading;
        slopes.by_cell[columns.noise(OBSERVATION, own.state)] += by_error;
        if self.design.timeline.read_loadings.is_empty() {
            slopes.by_cell[columns.noise(PROTOCOL, SHARED_SD)] +=
                by_location * loading * self.paths[own.shared].0[own.lane];
        }
    }

    #[inline(always)]
    fn of_counts<S: Simd>(&self, simd: S, some: &[Reading], slopes: &mut Slopes) -> f64 {
        let [mut logs, mut numbers, mut dispersions, mut clumps, mut wild] = [Pack::ONE; 5];
        for (k, own) in some.iter().enumerate() {
            let reads = self.reads(own);
            (logs.0[k], wild.0[k]) = (self.location(own).min(MOST_LOG_MEAN), own.wildness + OUTLIER_ODDS.ln());
            (numbers.0[k], dispersions.0[k], clumps.0[k]) = (reads.number, reads.dispersion, reads.clumps);
        }
        let (means, mut sound, mut found) = (logs.exp(simd), Pack::ZERO, [Pack::ZERO; 3]);
        for k in 0..WIDTH {
            let reads = Reads { number: numbers.0[k], dispersion: dispersions.0[k], clumps: clumps.0[k] };
            sound.0[k] = reads.log_likelihood(logs.0[k], means.0[k]);
            [found[0].0[k], found[1].0[k], found[2].0[k]] = reads.gradient(means.0[k]);
        }
        let excess = (wild - sound).map(|own| if own > 0.0 { own } else { 0.0 });
        let of_sound = (Pack::ZERO - excess).exp(simd);
        let of_either = of_sound + (wild - sound - excess).exp(simd);
        let (logs, trusted) = (sound + excess + of_either.ln(), of_sound / of_either);
        let found = [found[0] * trusted, found[1] * trusted * dispersions * 2.0, found[2] * trusted * clumps * 2.0];
        let mut sums = [0.0; 2];
        for (k, own) in some.iter().enumerate() {
            self.pull_back(own, [found[0].0[k], found[1].0[k]], slopes);
            sums = [sums[0] + logs.0[k], sums[1] + found[2].0[k]];
        }
        slopes.by_cell[self.design.columns.noise(PROTOCOL, CLUMPING)] += sums[1];
        sums[0]
    }

    /// Whether each is an outlier is summed over.
    #[inline(always)]
    fn of_densities<S: Simd>(&self, simd: S, some: &[Reading], slopes: &mut Slopes) -> f64 {
        let [mut errors, mut variances, mut wildness] = [Pack::ONE; 3];
        for (k, own) in some.iter().enumerate() {
            (errors.0[k], variances.0[k], wildness.0[k]) =
                (own.value - self.location(own), self.variance(own), own.wildness);
        }
        let (sound, wild, squares) = (Pack::ONE / variances, Pack::ONE / (variances + wildness), errors * errors);
        let of_sound = (squares * (wild - sound) * 0.5).exp(simd) * sound.map(f64::sqrt);
        let of_either = of_sound + wild.map(f64::sqrt) * OUTLIER_ODDS;
        let logs = of_either.ln() - squares * wild * 0.5;
        let outlying = Pack::ONE - of_sound / of_either;
        let (by_sound, by_wild) = (sound * (squares * sound - 1.0), wild * (squares * wild - 1.0));
        let by_error = variances * (by_sound + outlying * (by_wild - by_sound));
        let by_location = errors * (sound + outlying * (wild - sound));
        for (k, own) in some.iter().enumerate() {
            self.pull_back(own, [by_location.0[k], by_error.0[k]], slopes);
        }
        logs.0[..some.len()].iter().sum()
    }

    /// Writes each member's share of the total at the node that begins at `first`, and gives the log of that total.
    #[inline(always)]
    pub fn shares<S: Simd>(&self, simd: S, bundle: &Bundle, first: usize, shares: &mut [Pack]) -> Pack {
        shares_of(simd, bundle, &self.paths[first..], shares)
    }

    pub fn total_variance(&self) -> f64 {
        self.design.timeline.series.protocol.total_variance(&self.values.protocol)
    }

    #[inline(always)]
    fn of_totals<S: Simd>(&self, simd: S, (bundle, node, first): (&Bundle, &Node, usize), slopes: &mut Slopes) -> f64 {
        let (variance, mut shares) = (self.total_variance(), Packs::zeros(bundle.members()));
        let (logs, mut by_log, mut squares) = (self.shares(simd, bundle, first, &mut shares), Pack::ZERO, 0.0);
        for &(lane, measured) in &node.totals {
            by_log.0[lane] += (measured - logs.0[lane]) / variance;
            squares += (measured - logs.0[lane]).powi(2) / variance;
        }
        add_scaled(simd, &mut slopes.by_path[first..], by_log, &shares);
        let count = node.totals.len() as f64;
        slopes.by_cell[self.design.columns.noise(PROTOCOL, TOTAL_SD)] +=
            (squares - count) * self.values.protocol[TOTAL_SD].powi(2) / variance;
        -0.5 * (squares + count * variance.ln())
    }

    /// By place in the paths, about the curvature of the log likelihood of its readings.
    pub fn precisions(&self) -> Vec<Pack> {
        let (all, mut found) = (&self.design.readings, vec![Pack::ZERO; self.paths.len()]);
        let mut add = |own: &Reading, precision: f64| found[own.place].0[own.lane] += precision;
        // An outlier says next to nothing.
        let log_odds = OUTLIER_ODDS.ln();
        let trust = |log_ratio: f64| 1.0 / (1.0 + (log_odds + log_ratio).exp());
        for own in all.iter().flat_map(|own| &own.counts) {
            let (log, reads) = (self.location(own), self.reads(own));
            let precision = ((-log).exp() + reads.size(log.exp()).recip()).recip();
            add(own, precision * trust(own.wildness - reads.log_likelihood(log, log.exp())));
        }
        for own in all.iter().flat_map(|own| &own.densities) {
            let (sound, wild) = (self.variance(own).recip(), (self.variance(own) + own.wildness).recip());
            let log_ratio = 0.5 * ((wild / sound).ln() + (sound - wild) * (own.value - self.location(own)).powi(2));
            add(own, wild + (sound - wild) * trust(log_ratio));
        }
        // The limit is a wall, so moves should be about as long as the way to it.
        for own in all.iter().flat_map(|own| &own.undetected) {
            add(own, (self.variance(own) + (own.value - self.location(own)).max(0.0).powi(2)).recip());
        }
        found
    }
}

/// Writes each member's share of the read ones' total at these `logs`, and gives the log of that total.
#[inline(always)]
pub fn shares_of<S: Simd>(simd: S, bundle: &Bundle, logs: &[Pack], shares: &mut [Pack]) -> Pack {
    let mut total = Pack::splat(f64::MIN_POSITIVE);
    for ((share, unit), log) in shares.iter_mut().zip(&bundle.units).zip(logs) {
        *share = log.exp(simd) * *unit;
        total += *share;
    }
    let per_unit = Pack::ONE / total;
    shares.iter_mut().for_each(|share| *share = *share * per_unit);
    total.ln()
}

kernel! {
    /// Of the bundle at this `index`, but for a constant. It adds to the `slopes`.
    pub fn log_likelihood<'a, 'b>(simd, sensor: &'a Sensor<'a>, index: usize, slopes: &'a mut Slopes<'b>) -> f64 {
        let (readings, bundle, mut sum) = (&sensor.design.readings[index], &sensor.design.bundles[index], 0.0);
        for some in readings.counts.chunks(WIDTH) {
            sum += sensor.of_counts(simd, some, slopes);
        }
        for some in readings.densities.chunks(WIDTH) {
            sum += sensor.of_densities(simd, some, slopes);
        }
        for own in &readings.undetected {
            let headroom = own.value - sensor.location(own);
            let found = censored(headroom, sensor.variance(own));
            sensor.pull_back(own, [found.score, found.score * headroom], slopes);
            sum += found.log_density;
        }
        for (k, node) in bundle.nodes.iter().enumerate() {
            if !node.totals.is_empty() {
                sum += sensor.of_totals(simd, (bundle, node, bundle.first(k)), slopes);
            }
        }
        sum
    }
}
