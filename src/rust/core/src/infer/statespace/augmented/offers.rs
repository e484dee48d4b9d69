//! Which of a large community's loose links a regression is offered. That goes by the probability that each is strong,
//! as tuning has learnt it.

use super::super::draw::Draw;
use super::super::posterior::{Posterior, Unknowns};
use super::super::prior::{SpikeAndSlab, Twins};
use super::super::surrogate::Surrogate;
use super::{Chain, Course};
use crate::numerics::random::Stream;

/// A state's whole regression is offered about so many of its weak links at random. Those that are sometimes strong may
/// stand in for others, so their chance is higher by this many times that probability.
const OFFERED: f64 = 1.5;
const FAVOUR: f64 = 4.0;
/// A link is in doubt if it is strong, and weak, with about this probability or more, since that decides the ends of its
/// interval. Up to so many of those have a regression of their own in a sweep, with all their curved terms.
const DOUBT: f64 = 0.04;
const MOST_IN_DOUBT: usize = 2;
/// A sweep of doubts takes so many of those links for each state of the community, so that it stays cheap.
const DOUBTED_PER_STATE: f64 = 0.1;

/// The chance with which each of a state's loose links is offered to its whole regression while it is weak.
pub fn chances(p_strong: &[f64]) -> impl Iterator<Item = f64> + '_ {
    p_strong.iter().map(|own| (OFFERED / p_strong.len() as f64 + FAVOUR * own).min(1.0))
}

/// Gives all `chains` what they have learnt together, since a link that is offered too seldom comes and goes slowly.
/// How often a link was strong in the `draws` so far counts instead, if that leaves more doubt.
pub fn pool_offers(prior: &SpikeAndSlab, chains: &mut [Chain], draws: &[Vec<Draw>]) {
    let (mut shares, count) = (vec![0.0; prior.link_count()], draws.iter().map(Vec::len).sum::<usize>());
    let link_of = |own: &(usize, f64)| prior.coefficients[own.0].link;
    for draw in draws.iter().flatten() {
        let links = draw.at.coefficients.chunk_by(|a, b| link_of(a) == link_of(b)).filter_map(|own| link_of(&own[0]));
        links.for_each(|link| shares[link] += (count as f64).recip());
    }
    for state in 0..chains[0].courses.len() {
        let pooled = |(place, own): (usize, &Twins)| {
            let learnt = chains.iter().map(|own| own.courses[state].p_strong[place]).sum::<f64>() / chains.len() as f64;
            let seen = prior.coefficients[own.strong].link.map_or(0.0, |link| shares[link]);
            std::cmp::min_by(learnt, seen, |a, b| (a - 0.5).abs().total_cmp(&(b - 0.5).abs()))
        };
        let pooled: Vec<f64> = prior.loose(state).iter().enumerate().map(pooled).collect();
        chains.iter_mut().for_each(|own| own.courses[state].p_strong.clone_from(&pooled));
    }
}

/// Some of a state's loose links that have curved terms.
pub fn in_doubt(prior: &SpikeAndSlab, state: usize, p_strong: &[f64], stream: &mut Stream) -> Vec<Twins> {
    let curved = prior.loose(state).iter().zip(p_strong).filter(|(own, _)| prior.terms_of_link(**own).len() > 1);
    let mut found: Vec<Twins> = curved.filter(|(_, p)| is_doubted(**p, stream)).map(|own| *own.0).collect();
    stream.shuffle(&mut found);
    found.truncate(MOST_IN_DOUBT);
    found
}

/// Whether each state is at an end of some links that are in doubt.
pub fn doubtful_states(posterior: &Posterior, courses: &[Course], stream: &mut Stream) -> Vec<bool> {
    let (prior, mut chosen) = (&posterior.prior, vec![false; courses.len()]);
    let links = courses.iter().enumerate().flat_map(|(state, own)| prior.loose(state).iter().zip(&own.p_strong));
    let mut links: Vec<Twins> = links.filter(|(_, p)| is_doubted(**p, stream)).map(|own| *own.0).collect();
    stream.shuffle(&mut links);
    links.truncate((DOUBTED_PER_STATE * courses.len() as f64).ceil() as usize);
    links.into_iter().flat_map(|own| prior.ends(posterior.library, own)).for_each(|state| chosen[state] = true);
    chosen
}

fn is_doubted(p_strong: f64, stream: &mut Stream) -> bool {
    stream.uniform() < (p_strong.min(1.0 - p_strong) / DOUBT).powi(2)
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
