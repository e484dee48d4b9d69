//! Who affects whom: effects, contributions (the Geber method), and their summaries over time.
//!
//! A *link* is a state and an input of the model, numbered `state * inputs + input`.

use super::{Band, Ensemble, Interval};
use crate::data::has_link;
use crate::dynamics::{Evaluation, Wanted};
use crate::numerics::workers::Workers;
use crate::Result;
use std::collections::BTreeSet;
use std::ops::Range;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Measure {
    Effect,
    Contribution,
}

/// For each link, its effect and its contribution in every member, at one row.
pub(super) fn links_at(fit: &Ensemble, place: (usize, usize), standardised: bool) -> [Vec<Vec<f64>>; 2] {
    let (states, inputs, axes) = (fit.model.states(), fit.model.inputs(), &fit.series.axes);
    let mut effects = vec![vec![0.0; fit.members()]; states * inputs];
    let (mut contributions, mut out) = (effects.clone(), Evaluation::new(fit.model.as_ref()));
    for member in 0..fit.members() {
        fit.evaluate(place, member, Wanted::Jacobian, &mut out);
        let (point, slopes) = (fit.point(member, place.1), fit.slopes(member, place.1));
        for input in 0..inputs {
            let stretch = if standardised { 1.0 } else { axes[input].stretch(point[input]) };
            for state in 0..states {
                let response = out.by_input[state][input] * if standardised { 1.0 } else { axes[1 + state].scale };
                effects[state * inputs + input][member] = response / stretch;
                contributions[state * inputs + input][member] = response * slopes[input];
            }
        }
    }
    [effects, contributions]
}

/// By each of these `rows`, then each of these `links`.
pub fn effects(
    fit: &Ensemble,
    (rows, links): (&[usize], &[usize]),
    measure: Measure,
    standardised: bool,
    band: Band,
    workers: &Workers,
) -> Result<Vec<Interval>> {
    let replicates = fit.replicate_of_rows();
    let found = workers.stage("Summarising effects", rows.len(), |k| {
        let [effects, contributions] = links_at(fit, (replicates[rows[k]], rows[k]), standardised);
        let mut members = if measure == Measure::Effect { effects } else { contributions };
        Ok(links.iter().map(|&link| band.summarise(&mut members[link])).collect::<Vec<_>>())
    })?;
    Ok(found.concat())
}

/// One source's squared contributions to a state, summed over time.
#[derive(Clone)]
pub struct Squares {
    /// Of the estimated contribution, which is not the mean of the members' squares.
    estimate: f64,
    members: Vec<f64>,
}

impl Squares {
    pub fn new(members: usize) -> Self {
        Self { estimate: 0.0, members: vec![0.0; members] }
    }

    pub fn add(&mut self, contributions: &[f64], weight: f64, band: Band) {
        self.estimate += weight * band.estimate(contributions).powi(2);
        self.members.iter_mut().zip(contributions).for_each(|(sum, own)| *sum += weight * own * own);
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
    /// The effect averaged over the sampled times.
    pub effect: Interval,
    /// Of the squared contributions to the same state.
    pub share: Interval,
    /// A member without the link counts as half.
    pub p_positive: f64,
    /// The share of members that have the link.
    pub p_included: f64,
    pub members: Vec<f64>,
}

/// Along the first path: the sums of an input's derivative by its standardised value, and of its squared rate of change
/// in the user's units.
fn source_sums(fit: &Ensemble, rows: Range<usize>, input: usize) -> [f64; 2] {
    rows.fold([0.0; 2], |[stretches, changes], row| {
        let stretch = fit.series.axes[input].stretch(fit.point(0, row)[input]);
        [stretches + stretch, changes + (stretch * fit.slopes(0, row)[input]).powi(2)]
    })
}

/// By stretch of rows, then link. A link counts only where both of its species are present. If they never meet it
/// counts everywhere, so that its interval shows how little is known.
pub fn interactions(
    fit: &Ensemble,
    stretches: &[Range<usize>],
    standardised: bool,
    band: Band,
    workers: &Workers,
) -> Result<Vec<Interaction>> {
    let (inputs, links) = (fit.model.inputs(), fit.model.states() * fit.model.inputs());
    let replicates = fit.replicate_of_rows();
    let summaries = workers.stage("Averaging effects", stretches.len(), |stretch| {
        let rows = &stretches[stretch];
        let (mut means, mut counts) = (vec![vec![0.0; fit.members()]; links], vec![0.0; links]);
        let mut squares = vec![Squares::new(fit.members()); links];
        let is_uniform = fit.model.has_constant_effects() && fit.members.paths.members() == 1;
        let absent_at = |row: usize| fit.series.replicates[replicates[row]].absent_at(fit.point(0, row)[0]);
        let (mut met, mut first) = (vec![false; links], rows.start);
        for absent in rows.clone().map(absent_at).collect::<BTreeSet<Vec<bool>>>() {
            (0..links).for_each(|link| met[link] |= has_link(&absent, link / inputs, link % inputs));
        }
        while first < rows.end {
            workers.monitor.check()?;
            // Where effects and paths are the same for all, the first row of a replicate stands for the rest.
            let alike =
                first..if is_uniform { fit.series.rows_of(replicates[first]).end.min(rows.end) } else { first + 1 };
            let [effects, contributions] = links_at(fit, (replicates[first], first), standardised && !is_uniform);
            let sums: Vec<[f64; 2]> =
                (0..inputs).filter(|_| is_uniform).map(|k| source_sums(fit, alike.clone(), k)).collect();
            let (absent, count) = (absent_at(first), alike.len() as f64);
            for link in (0..links).filter(|link| !met[*link] || has_link(&absent, link / inputs, link % inputs)) {
                let (mut factor, weight) = (1.0, f64::from(met[link]));
                if let Some([stretches, changes]) = sums.get(link % inputs) {
                    squares[link].add(&effects[link], weight * changes, band);
                    factor =
                        if standardised { stretches / count / fit.series.axes[1 + link / inputs].scale } else { 1.0 };
                } else {
                    squares[link].add(&contributions[link], weight, band);
                }
                counts[link] += count;
                for (mean, effect) in means[link].iter_mut().zip(&effects[link]) {
                    *mean += (factor * effect - *mean) * count / counts[link];
                }
            }
            first = alike.end;
        }
        let interaction = |(members, share): (Vec<f64>, Interval)| {
            let share_where =
                |holds: fn(f64) -> bool| members.iter().filter(|x| holds(**x)).count() as f64 / members.len() as f64;
            Interaction {
                effect: band.summarise(&mut members.clone()),
                share,
                p_positive: share_where(|effect| effect > 0.0) + 0.5 * share_where(|effect| effect == 0.0),
                p_included: share_where(|effect| effect != 0.0),
                members,
            }
        };
        let shares = squares.chunks(inputs).flat_map(|sources| shares(sources, band));
        Ok(means.into_iter().zip(shares).map(interaction).collect::<Vec<_>>())
    })?;
    Ok(summaries.into_iter().flatten().collect())
}
