//! Which of a large community's loose links a regression is offered. That goes by the probability that each is strong,
//! as tuning has learnt it.

use super::super::posterior::Unknowns;
use super::super::prior::{SpikeAndSlab, Twins};
use super::super::surrogate::Surrogate;
use crate::numerics::random::Stream;

/// A state's whole regression is offered about so many of its weak links at random. Those that are sometimes strong may
/// stand in for others, so their chance is higher by this many times that probability.
const OFFERED: f64 = 1.5;
const FAVOUR: f64 = 4.0;
/// A link is in doubt if it is strong, and weak, with about this probability or more, since that decides the ends of its
/// interval. Up to so many of those have a regression of their own in a sweep, with all their curved terms.
const DOUBT: f64 = 0.04;
const MOST_IN_DOUBT: usize = 2;

/// The chance with which each of a state's loose links is offered to its whole regression while it is weak.
pub fn chances(p_strong: &[f64]) -> impl Iterator<Item = f64> + '_ {
    p_strong.iter().map(|own| (OFFERED / p_strong.len() as f64 + FAVOUR * own).min(1.0))
}

/// Some of a state's loose links that have curved terms.
pub fn in_doubt(prior: &SpikeAndSlab, state: usize, p_strong: &[f64], stream: &mut Stream) -> Vec<Twins> {
    let curved = prior.loose(state).iter().zip(p_strong).filter(|(own, _)| prior.terms_of_link(**own).len() > 1);
    let mut found: Vec<Twins> =
        curved.filter(|(_, p)| stream.uniform() < (p.min(1.0 - **p) / DOUBT).powi(2)).map(|own| *own.0).collect();
    stream.shuffle(&mut found);
    found.truncate(MOST_IN_DOUBT);
    found
}

/// About the probability that a weak link is strong, were it to have one term. The `surrogate` has the constant term and
/// then the link's `terms`, for what the present weights leave unexplained.
pub fn probability(prior: &SpikeAndSlab, unknowns: &Unknowns, terms: &[usize], surrogate: &Surrogate) -> f64 {
    let Surrogate { slope, curvature, .. } = surrogate;
    let odds = |(place, k): (usize, &usize)| {
        let share = curvature[(place, 0)] / curvature[(0, 0)].max(f64::MIN_POSITIVE);
        let (pull, variance) = (slope[place] - share * slope[0], prior.sd(&unknowns.hyper.levels, *k).powi(2));
        let narrowing = 1.0 + variance * (curvature[(place, place)] - share * curvature[(place, 0)]).max(0.0);
        prior.odds(&unknowns.hyper, *k) * (0.5 * pull * pull * variance / narrowing).exp() / narrowing.sqrt()
    };
    1.0 - (1.0 + (1..).zip(terms).map(odds).sum::<f64>()).recip()
}
