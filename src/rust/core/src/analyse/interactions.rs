//! Each link's effect averaged over time, and its share of all that acts on a state.

use super::effects::links_of;
use super::{Band, Ensemble, Interval};
use crate::data::has_link;
use crate::dynamics::Evaluation;
use crate::numerics::stats::{normal_quantile, variance};
use crate::numerics::workers::Workers;
use crate::Result;
use ndarray::{s, Array3};
use std::collections::BTreeSet;
use std::ops::Range;

/// A member is taken through so many rows at a time, while its weights are in cache.
const ROWS_AT_ONCE: usize = 16;
/// Threads share a stretch in parts of at least so many rows. Each part has sums of its own, so there are few.
const FEWEST_ROWS_OF_PART: usize = 160;
const MOST_PARTS: usize = 4;

/// One source's squared contributions to a state, summed over time.
pub struct Squares {
    /// Of the estimated contribution, which is not the mean of the members' squares.
    estimate: f64,
    members: Vec<f64>,
}

impl Squares {
    /// Of the members' `contributions` at one time.
    pub fn of(contributions: &[f64], band: Band) -> Self {
        let members = contributions.iter().map(|own| own * own).collect();
        Self { estimate: band.estimate(contributions).powi(2), members }
    }
}

/// Each source's share of all that acts on one state. The bounds come from the shares within each member.
pub fn shares(sources: &[Squares], band: Band) -> Vec<Interval> {
    let ratio = |part: f64, whole: f64| if whole > 0.0 { part / whole } else { 0.0 };
    let members = sources.first().map_or(0, |source| source.members.len());
    let total: f64 = sources.iter().map(|source| source.estimate).sum();
    let totals: Vec<f64> = (0..members).map(|k| sources.iter().map(|source| source.members[k]).sum()).collect();
    let share = |source: &Squares| {
        let mut members: Vec<f64> = source.members.iter().zip(&totals).map(|(own, all)| ratio(*own, *all)).collect();
        band.around(ratio(source.estimate, total), &mut members).map(|share| share.clamp(0.0, 1.0))
    };
    sources.iter().map(share).collect()
}

pub struct Interaction {
    /// The effect averaged over the sampled times, and its sd among the members.
    pub effect: Interval,
    pub sd: f64,
    /// Of the squared contributions to the same state.
    pub share: Interval,
    /// A member without the link counts as half.
    pub p_positive: f64,
    /// The share of members that have the link.
    pub p_included: f64,
    /// Empty unless they are asked for.
    pub members: Vec<f64>,
}

/// What is asked of [`interactions`].
pub struct Averaging<'a> {
    pub standardised: bool,
    pub band: Band,
    pub keeps_members: bool,
    /// By group and link, the mean and the sd that a mean effect would have were the link strong, in the user's units.
    /// An interval that holds zero is widened to hold that one too. An sd of zero says nothing.
    pub if_strong: Option<&'a Array3<f64>>,
}

/// Sums over some rows. The members' are by member, then link.
struct Sums {
    counts: Vec<f64>,
    estimates: Vec<f64>,
    means: Vec<f64>,
    squares: Vec<f64>,
}

/// A row, which may stand for several.
struct Row {
    index: usize,
    /// By link: its share in the means so far, a factor on its effect, and the weight of its squares.
    weights: Vec<[f64; 3]>,
    /// By link, the estimate of what is squared.
    estimates: Vec<f64>,
}

/// Some rows that are averaged together.
struct Stretch<'a> {
    fit: &'a Ensemble,
    asked: &'a Averaging<'a>,
    rows: Range<usize>,
    /// By row of the series.
    replicates: &'a [usize],
    /// Whether each link's species are ever present together.
    met: Vec<bool>,
    /// Whether effects and paths are the same for all, so that the first row of a replicate stands for the rest.
    is_uniform: bool,
}

/// By stretch of rows, then link. A link counts only where both of its species are present. If they never meet it
/// counts everywhere, so that its interval shows how little is known.
pub fn interactions(
    fit: &Ensemble,
    stretches: &[Range<usize>],
    asked: &Averaging,
    workers: &Workers,
) -> Result<Vec<Interaction>> {
    let replicates = fit.replicate_of_rows();
    let summaries = workers.stage("Averaging effects", stretches.len(), |index| {
        let stretch = Stretch::new(fit, asked, stretches[index].clone(), &replicates);
        let (first, count) = (stretch.rows.start, stretch.rows.len());
        let parts = (count / FEWEST_ROWS_OF_PART).clamp(1, MOST_PARTS);
        let sums =
            workers.map(parts, |k| stretch.sum(first + k * count / parts..first + (k + 1) * count / parts, workers))?;
        Ok(sums.into_iter().reduce(Sums::joined).map_or(Vec::new(), |sums| stretch.summarise(&sums)))
    })?;
    Ok(summaries.into_iter().flatten().collect())
}

impl Sums {
    fn joined(mut self, other: Self) -> Self {
        let add = |sums: &mut [f64], more: &[f64]| sums.iter_mut().zip(more).for_each(|(sum, own)| *sum += own);
        add(&mut self.counts, &other.counts);
        add(&mut self.estimates, &other.estimates);
        add(&mut self.squares, &other.squares);
        let shares = other.counts.iter().zip(&self.counts).map(|(own, all)| own / all.max(1.0));
        for ((mean, own), share) in self.means.iter_mut().zip(other.means).zip(shares.cycle()) {
            *mean += (own - *mean) * share;
        }
        self
    }
}

impl<'a> Stretch<'a> {
    fn new(fit: &'a Ensemble, asked: &'a Averaging, rows: Range<usize>, replicates: &'a [usize]) -> Self {
        let (inputs, is_uniform) =
            (fit.model.inputs(), fit.model.has_constant_effects() && fit.members.paths.members() == 1);
        let mut found =
            Self { fit, asked, rows, replicates, met: vec![false; fit.model.states() * inputs], is_uniform };
        for absent in found.rows.clone().map(|row| found.absent_at(row)).collect::<BTreeSet<Vec<bool>>>() {
            found.met.iter_mut().enumerate().for_each(|(k, met)| *met |= has_link(&absent, k / inputs, k % inputs));
        }
        found
    }

    fn absent_at(&self, row: usize) -> Vec<bool> {
        self.fit.series.replicates[self.replicates[row]].absent_at(self.fit.point(0, row)[0])
    }

    /// By input, along the first path: the mean of its derivative by its standardised value, and the sum of its squared
    /// rate of change in the user's units.
    fn sources(&self, rows: Range<usize>) -> Vec<[f64; 2]> {
        let of_input = |input: usize| {
            rows.clone().fold([0.0; 2], |[stretches, changes], row| {
                let stretch = self.fit.series.axes[input].stretch(self.fit.point(0, row)[input]);
                [stretches + stretch / rows.len() as f64, changes + (stretch * self.fit.slopes(0, row)[input]).powi(2)]
            })
        };
        (0..self.fit.model.inputs()).map(of_input).collect()
    }

    /// From an effect in the user's units to one on the scale that is asked for, given those `sources`.
    fn conversion(&self, sources: &[[f64; 2]], link: usize) -> f64 {
        let (state, input) = (link / sources.len(), link % sources.len());
        if self.asked.standardised {
            sources[input][0] / self.fit.series.axes[1 + state].scale
        } else {
            1.0
        }
    }

    /// The one that stands for the rows that are `alike`, which it adds to the `counts`.
    fn row(&self, alike: Range<usize>, counts: &mut [f64]) -> Row {
        let (absent, inputs) = (self.absent_at(alike.start), self.fit.model.inputs());
        let sources = self.is_uniform.then(|| self.sources(alike.clone()));
        let weights = |(link, count): (usize, &mut f64)| {
            if self.met[link] && !has_link(&absent, link / inputs, link % inputs) {
                return [0.0; 3];
            }
            *count += alike.len() as f64;
            let [factor, weight] =
                sources.as_ref().map_or([1.0; 2], |own| [self.conversion(own, link), own[link % inputs][1]]);
            [alike.len() as f64 / *count, factor, weight * f64::from(self.met[link])]
        };
        let estimates = vec![0.0; counts.len()];
        Row { index: alike.start, weights: counts.iter_mut().enumerate().map(weights).collect(), estimates }
    }

    fn sum(&self, part: Range<usize>, workers: &Workers) -> Result<Sums> {
        let (fit, links, all) = (self.fit, self.met.len(), part.collect::<Vec<usize>>());
        let [counts, estimates, means, squares] =
            [1, 1, fit.members(), fit.members()].map(|own| vec![0.0; own * links]);
        let mut sums = Sums { counts, estimates, means, squares };
        let are_alike = |a: &usize, b: &usize| self.is_uniform && self.replicates[*a] == self.replicates[*b];
        let alike: Vec<Range<usize>> = all.chunk_by(are_alike).map(|own| own[0]..own[0] + own.len()).collect();
        let (mut out, mut found) = (Evaluation::new(fit.model.as_ref()), vec![[0.0; 2]; links]);
        for some in alike.chunks(ROWS_AT_ONCE) {
            let mut rows: Vec<Row> = some.iter().map(|own| self.row(own.clone(), &mut sums.counts)).collect();
            for (member, own) in sums.means.chunks_mut(links).zip(sums.squares.chunks_mut(links)).enumerate() {
                workers.monitor.check()?;
                let say = self.asked.band.say_of(member, fit.members());
                for Row { index, weights, estimates } in &mut rows {
                    let standardised = self.asked.standardised && !self.is_uniform;
                    links_of(fit, (self.replicates[*index], *index), member, standardised, (&mut out, &mut found));
                    for (link, [share, factor, weight]) in weights.iter().enumerate().filter(|own| own.1[0] > 0.0) {
                        let squared = found[link][usize::from(!self.is_uniform)];
                        own.0[link] += (factor * found[link][0] - own.0[link]) * share;
                        own.1[link] += weight * squared * squared;
                        estimates[link] += say * squared;
                    }
                }
            }
            for row in rows {
                let each = sums.estimates.iter_mut().zip(row.estimates).zip(row.weights);
                each.for_each(|((sum, own), [_, _, weight])| *sum += weight * own * own);
            }
        }
        Ok(sums)
    }

    fn summarise(&self, sums: &Sums) -> Vec<Interaction> {
        let (links, inputs, band) = (self.met.len(), self.fit.model.inputs(), self.asked.band);
        let of_link = |all: &[f64], link: usize| all[link..].iter().step_by(links).copied().collect::<Vec<f64>>();
        let squares = |link: usize| Squares { estimate: sums.estimates[link], members: of_link(&sums.squares, link) };
        let of_state = |first: usize| shares(&(first..first + inputs).map(squares).collect::<Vec<_>>(), band);
        let sources = self.sources(self.rows.clone());
        let interaction = |(link, share): (usize, Interval)| {
            let members = of_link(&sums.means, link);
            let share_where =
                |holds: fn(f64) -> bool| members.iter().filter(|x| holds(**x)).count() as f64 / members.len() as f64;
            Interaction {
                effect: self.widened(band.summarise(&mut members.clone()), link, self.conversion(&sources, link)),
                sd: if members.len() > 1 { variance(&members).sqrt() } else { f64::NAN },
                share,
                p_positive: share_where(|effect| effect > 0.0) + 0.5 * share_where(|effect| effect == 0.0),
                p_included: share_where(|effect| effect != 0.0),
                members: if self.asked.keeps_members { members } else { Vec::new() },
            }
        };
        (0..links).step_by(inputs).flat_map(of_state).enumerate().map(interaction).collect()
    }

    /// See [`Averaging::if_strong`]. Groups that are averaged together have the mean of their ends.
    fn widened(&self, own: Interval, link: usize, conversion: f64) -> Interval {
        let Some(if_strong) = self.asked.if_strong.filter(|_| own.lower < 0.0 && own.upper > 0.0) else { return own };
        let [first, last] =
            [self.rows.start, self.rows.end - 1].map(|row| self.replicates[row].min(if_strong.dim().0 - 1));
        let (groups, sds) =
            (if_strong.slice(s![first..=last, link, ..]), normal_quantile(0.5 + 0.5 * self.asked.band.level));
        let known = groups.column(1).iter().filter(|sd| **sd > 0.0).count().max(1) as f64;
        let [mean, sd] = [0, 1].map(|k| conversion * groups.column(k).sum() / known);
        Interval { lower: own.lower.min(mean - sds * sd), upper: own.upper.max(mean + sds * sd), ..own }
    }
}
