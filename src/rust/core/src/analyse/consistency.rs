//! Whether each link keeps its sign and its strength, across replicates and through time.

use super::effects::links_at;
use super::{Band, Ensemble};
use crate::data::has_link;
use crate::numerics::stats::{mean, quantile};
use crate::numerics::workers::Workers;
use crate::Result;

/// A sign holds through time if the effect has it at this share of the times.
const MOST_TIMES: f64 = 0.9;

/// The evidence on one link, along one of the two directions.
#[derive(Debug, Clone, Copy)]
pub struct Agreement {
    /// The probability that the sign is the same throughout.
    pub p_sign: f64,
    /// Whether some part has a clearly positive effect and another a clearly negative one.
    pub opposed: bool,
    /// The median of the effect's sd over the size of its mean, and the probability that this is within the tolerance.
    pub variation: f64,
    pub p_steady: f64,
    /// Whether the data show a difference in strength. Without this a link that is only uncertain would seem to vary.
    pub distinct: bool,
}

/// One link in one replicate. The vectors are by member.
#[derive(Clone)]
struct Tally {
    means: Vec<f64>,
    squares: Vec<f64>,
    positive: Vec<f64>,
    /// The shares of the times at which the effect is clearly positive, and clearly negative.
    clear: [f64; 2],
}

/// By link: across the replicates (if two or more have both species), and through time (if one does).
pub fn consistency(
    fit: &Ensemble,
    tolerance: f64,
    band: Band,
    workers: &Workers,
) -> Result<Vec<[Option<Agreement>; 2]>> {
    let (states, inputs, zeros) = (fit.model.states(), fit.model.inputs(), vec![0.0; fit.members()]);
    let tallies = workers.stage("Comparing effects", fit.series.replicates.len(), |replicate| {
        let blank = Tally { means: zeros.clone(), squares: zeros.clone(), positive: zeros.clone(), clear: [0.0; 2] };
        let (mut tallies, rows) = (vec![blank; states * inputs], fit.series.rows_of(replicate));
        let share = 1.0 / rows.len() as f64;
        for row in rows {
            workers.monitor.check()?;
            let [effects, _] = links_at(fit, (replicate, row), false);
            for (tally, mut members) in tallies.iter_mut().zip(effects) {
                for (k, effect) in members.iter().enumerate() {
                    tally.means[k] += share * effect;
                    tally.squares[k] += share * effect * effect;
                    tally.positive[k] += share * f64::from(*effect > 0.0);
                }
                let interval = band.summarise(&mut members);
                tally.clear[0] += share * f64::from(interval.lower > 0.0);
                tally.clear[1] += share * f64::from(interval.upper < 0.0);
            }
        }
        Ok(tallies)
    })?;
    let judge = |link: usize| {
        let own = tallies
            .iter()
            .zip(&fit.series.replicates)
            .filter(|(_, replicate)| has_link(&replicate.absent, link / inputs, link % inputs));
        let own: Vec<&Tally> = own.map(|(tallies, _)| &tallies[link]).collect();
        [
            (own.len() > 1).then(|| across_replicates(&own, tolerance, band)),
            (!own.is_empty()).then(|| through_time(&own, tolerance)),
        ]
    };
    Ok((0..states * inputs).map(judge).collect())
}

/// `variance` and `size` give, for a member, the effect's variance and the size of its mean.
fn steadiness(
    members: usize,
    variance: impl Fn(usize) -> f64,
    size: impl Fn(usize) -> f64,
    tolerance: f64,
) -> (f64, f64) {
    let mut ratios: Vec<f64> =
        (0..members).map(|k| variance(k).max(0.0).sqrt() / size(k).max(f64::MIN_POSITIVE)).collect();
    let steady = ratios.iter().filter(|ratio| **ratio <= tolerance).count() as f64 / members as f64;
    (quantile(&mut ratios, 0.5), steady)
}

/// The probability of the likelier of the two signs that `has` tests a member for.
fn likelier_sign(members: usize, has: impl Fn(usize, bool) -> bool) -> f64 {
    let chance = |positive: bool| (0..members).filter(|k| has(*k, positive)).count() as f64 / members as f64;
    chance(true).max(chance(false))
}

fn across_replicates(own: &[&Tally], tolerance: f64, band: Band) -> Agreement {
    let members = own[0].means.len();
    let each = |member: usize| own.iter().map(|tally| tally.means[member]).collect::<Vec<f64>>();
    let (variation, p_steady) =
        steadiness(members, |k| crate::numerics::stats::variance(&each(k)), |k| mean(&each(k)).abs(), tolerance);
    // Bonferroni's correction for the number of replicates.
    let strict = Band { level: 1.0 - (1.0 - band.level) / own.len() as f64, ..band };
    let intervals: Vec<_> = own.iter().map(|tally| strict.summarise(&mut tally.means.clone())).collect();
    let stands_out = |tally: &&Tally| {
        let interval = strict.summarise(&mut (0..members).map(|k| tally.means[k] - mean(&each(k))).collect::<Vec<_>>());
        interval.lower > 0.0 || interval.upper < 0.0
    };
    Agreement {
        p_sign: likelier_sign(members, |k, positive| {
            each(k).iter().all(|effect| *effect != 0.0 && (*effect > 0.0) == positive)
        }),
        opposed: intervals.iter().any(|own| own.lower > 0.0) && intervals.iter().any(|own| own.upper < 0.0),
        variation,
        p_steady,
        distinct: own.iter().any(stands_out),
    }
}

/// Each replicate is compared with itself, so that differences between them do not count here.
fn through_time(own: &[&Tally], tolerance: f64) -> Agreement {
    let members = own[0].means.len();
    let average = |value: &dyn Fn(&Tally) -> f64| own.iter().map(|tally| value(tally)).sum::<f64>() / own.len() as f64;
    let variance = |k: usize| average(&|tally| tally.squares[k] - tally.means[k].powi(2));
    let (variation, p_steady) = steadiness(members, variance, |k| average(&|tally| tally.means[k].abs()), tolerance);
    let keeps = |tally: &&Tally| {
        let share = |k: usize, positive: bool| if positive { tally.positive[k] } else { 1.0 - tally.positive[k] };
        likelier_sign(members, |k, positive| tally.squares[k] > 0.0 && share(k, positive) >= MOST_TIMES)
    };
    Agreement {
        p_sign: own.iter().map(keeps).fold(1.0, f64::min),
        opposed: own.iter().any(|tally| tally.clear[0].min(tally.clear[1]) > 0.5 * (1.0 - MOST_TIMES)),
        variation,
        p_steady,
        distinct: average(&|tally| tally.clear[0] + tally.clear[1]) > 1.0 - MOST_TIMES,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numerics::random::Stream;

    #[test]
    fn replicates_that_are_alike_are_told_apart_no_more_often_than_the_level_allows() {
        let (mut stream, trials) = (Stream::new(16), 4000);
        for (replicates, members) in [(3, 20), (8, 20), (20, 40), (4, 200)] {
            // Each replicate's members scatter about its estimate as that does about the common truth.
            let mut tally = || {
                let estimate = stream.normal();
                let means = stream.normals(members).iter().map(|error| estimate + error).collect();
                Tally { means, squares: Vec::new(), positive: Vec::new(), clear: [0.0; 2] }
            };
            let differs = |_: &usize| {
                let own: Vec<Tally> = (0..replicates).map(|_| tally()).collect();
                across_replicates(&own.iter().collect::<Vec<_>>(), 0.5, Band { level: 0.9, mode_first: false }).distinct
            };
            let rate = (0..trials).filter(differs).count() as f64 / trials as f64;
            assert!((0.07..0.11).contains(&rate), "{replicates} replicates, {members} members: {rate}");
        }
    }
}
