//! Finding the posterior's modes with no help: of each series alone, then of all together, and then of each series
//! again given the others.

use super::joint::{assumptions, find_mode, find_mode_near, Laplace};
use super::multistart::{Agreement, Multistart, Optimum};
use super::single::{Assumption, Descent, View};
use super::system::Unknowns;
use super::{Effort, Role, System};
use crate::dynamics::Model;
use crate::numerics::cholesky::Cholesky;
use crate::numerics::marquardt::Stopping;
use crate::numerics::random::{Seed, Stream};
use crate::numerics::stats::{allot, mean, quantile, shares_from_logs, variance};
use crate::numerics::workers::Workers;
use crate::prior::Normal;
use crate::{Error, Result};
use serde::{Deserialize, Serialize};

/// The starts are divided by these for the fewest and the most of a search. Later searches have good guesses already.
const SEARCH_ALONE: [usize; 2] = [4, 1];
const SEARCH_UNDER_NOISE: [usize; 2] = [8, 1];
const SEARCH_FOR_PROPOSAL: [usize; 2] = [usize::MAX, 16];
const SEARCH_AGAIN: [usize; 2] = [8, 2];
/// Where the errors are known, the search goes on under those while it fits poorly, from up to this many times the
/// starts.
const HARDER_SEARCH: usize = 8;
/// A step of the filter that needs more pieces than this ends a start, unless all starts end so.
const SEARCH_PIECES: usize = 50;
/// An optimum without a usable curvature has next to no say in the population's first values.
const LEAST_PRECISION: f64 = 1e-9;
/// The most joint modes to climb to.
const PROPOSALS: usize = 4;
/// The searches given the best joint mode are repeated at most so often, while they lower its cost by this much.
const MOST_REVISITS: (usize, f64) = (4, 0.5);
/// The fit of a series' noise goes on to a mode.
const NOISE_STOPPING: Stopping = Stopping { iterations: 50, tolerance: 1e-3 };
/// A working sd is this share of a column's usual change or else of its sd; for a constant column, that of its mean.
const WORKING_SHARES: (f64, f64) = (0.3, 0.1);
/// The sd of a log among series starts no lower than the first, lest the series be tied together too soon. A series
/// alone is given no more than the second.
const FIRST_SDS: (f64, f64) = (0.2, 1.0);

#[derive(Serialize, Deserialize)]
pub struct Found {
    pub best: Unknowns,
    /// Chains are shared among the modes by their probabilities.
    pub by_chain: Vec<Unknowns>,
    pub doubts: Vec<f64>,
    /// Of each series' search alone, and whether any search has settled that series.
    pub agreements: Vec<(Agreement, bool)>,
}

/// For each column, a share of its usual change between samples: loose enough for a poor start to find its way.
fn working_sds(system: &System) -> Vec<f64> {
    let of_column = |(column, family): (usize, &crate::observe::Family)| {
        let (mut all, mut squares) = (Vec::new(), Vec::new());
        for timeline in &system.timelines {
            let seen = timeline.replicate().samples[column].iter();
            let values: Vec<f64> = seen.map(|seen| family.working_value(seen)).collect();
            squares.extend(values.windows(2).map(|pair| (pair[1] - pair[0]).powi(2)));
            all.extend(values);
        }
        let guesses = [
            WORKING_SHARES.0 * mean(&squares).sqrt(),
            WORKING_SHARES.0 * variance(&all).sqrt(),
            WORKING_SHARES.1 * mean(&all).abs(),
        ];
        guesses.into_iter().find(|sd| *sd > 0.0).unwrap_or(1.0)
    };
    system.observer.families.iter().enumerate().map(of_column).collect()
}

/// The assumptions about a series that is fitted with no regard to the others.
fn assumptions_alone<'a>(system: &'a System, series: usize) -> Vec<Assumption<'a>> {
    let assumption = |k: usize| match &system.roles[k] {
        Role::Shared(prior) => Assumption::Prior(prior),
        Role::Own(priors) => Assumption::Prior(&priors[series]),
        Role::Varying { median, sd } => {
            let (centre, stretch) = median.log_value(median.centre);
            Assumption::Normal(Normal {
                mean: centre,
                sd: (stretch * median.spread).hypot(sd.value(sd.centre).0.min(FIRST_SDS.1)),
            })
        }
    };
    (0..system.roles.len()).map(assumption).collect()
}

/// A series' best few optima alone, each with the precision of every coordinate.
fn fit_alone(
    system: &System,
    series: usize,
    starts: usize,
    seed: Seed,
    workers: &Workers,
) -> Result<(Vec<[Vec<f64>; 2]>, Agreement)> {
    let (assumptions, working_sds) = (assumptions_alone(system, series), working_sds(system));
    let centre = |assumption: &Assumption| match *assumption {
        Assumption::Prior(prior) => prior.centre,
        Assumption::Normal(Normal { mean: centre, .. }) => centre,
        Assumption::Held => 0.0,
    };
    let known: Vec<f64> = assumptions.iter().map(centre).collect();
    let (working_sds, most_pieces) = (Some(&working_sds[..]), SEARCH_PIECES);
    let mut multistart =
        Multistart { system, series, assumptions: assumptions.clone(), working_sds, most_pieces, known: &known };
    let counts = if system.noise.is_some() { SEARCH_UNDER_NOISE } else { SEARCH_ALONE }.map(|part| starts / part);
    let (mut optima, mut agreement) = multistart.run(&[], counts, seed, workers)?;
    if optima.is_empty() && system.noise.is_some() {
        multistart.most_pieces = Effort::full(system).most_pieces;
        (optima, agreement) = multistart.run(&[], counts, seed, workers)?;
    }
    if system.has_known_errors() {
        let guesses: Vec<Vec<f64>> = optima.iter().take(2 * PROPOSALS).map(|own| own.coordinates.clone()).collect();
        let counts = [counts[0], (HARDER_SEARCH * starts / system.timelines.len()).max(counts[0])];
        (optima, agreement) =
            Multistart { working_sds: None, ..multistart }.run(&guesses, counts, seed.child(starts), workers)?;
    }
    let of_noise: Vec<Assumption> =
        (0..known.len()).map(|k| if system.is_noise[k] { assumptions[k] } else { Assumption::Held }).collect();
    let with_noise = |optimum: &Optimum| {
        let (mut at, stopping) = (optimum.coordinates.clone(), NOISE_STOPPING);
        Descent::new(system, series, &of_noise, View::EXACT).improve(&mut at, stopping, &workers.monitor)?;
        let slopes = Descent::new(system, series, &assumptions, View::EXACT).slopes_at(&at);
        let root = slopes.and_then(|slopes| Cholesky::of(&slopes.curvature)).map(|factor| factor.inverse_root());
        let precision = |k: usize| {
            root.as_ref()
                .map_or(LEAST_PRECISION, |root| 1.0 / (0..known.len()).map(|j| root[(k, j)].powi(2)).sum::<f64>())
        };
        Ok([at, (0..known.len()).map(precision).collect()])
    };
    Ok((optima.iter().take(PROPOSALS).map(with_noise).collect::<Result<_>>()?, agreement))
}

/// The population that these fits of each series suggest.
fn pool(system: &System, fits: &[&[Vec<f64>; 2]]) -> Unknowns {
    let series: Vec<Vec<f64>> = fits.iter().map(|[at, _]| at.clone()).collect();
    let mut at =
        Unknowns { population: series[0].clone(), sds: series[0].clone(), scales: system.smoothness.medians(), series };
    for (k, _) in system.population() {
        let total = |of: fn(f64, f64) -> f64| fits.iter().map(|[at, precision]| of(at[k], precision[k])).sum::<f64>();
        at.population[k] = total(|value, precision| value * precision) / total(|_, precision| precision);
    }
    for (k, median, sd) in system.varying() {
        let mut values: Vec<f64> = at.series.iter().map(|own| own[k]).collect();
        at.population[k] = median.nearest(quantile(&mut values, 0.5).exp());
        at.sds[k] = sd.nearest(variance(&values).sqrt().max(FIRST_SDS.0));
    }
    at
}

/// Each series' optima given the population, from its present place and these `guesses` too; most probable first.
fn search_again(
    system: &System,
    at: &Unknowns,
    guesses: &[Vec<Vec<f64>>],
    (starts, seed): ([usize; 2], Seed),
    workers: &Workers,
) -> Result<(Vec<Vec<Optimum>>, Vec<Agreement>)> {
    let found = workers.stage("Searching each series again", at.series.len(), |series| {
        let known: Vec<f64> = (0..at.sds.len())
            .map(|k| if system.is_shared(k) { at.population[k] } else { at.series[series][k] })
            .collect();
        let multistart = Multistart {
            system,
            series,
            assumptions: assumptions(system, at, series),
            working_sds: None,
            most_pieces: SEARCH_PIECES,
            known: &known,
        };
        let (mut optima, agreement) = multistart.run(
            &[&at.series[series..=series], &guesses[series][..]].concat(),
            starts,
            seed.child(series),
            workers,
        )?;
        // An optimum that follows the noise can be the lowest, and yet too narrow to matter.
        optima.sort_by(|a, b| a.mass_cost.total_cmp(&b.mass_cost));
        Ok((optima, agreement))
    })?;
    Ok(found.into_iter().unzip())
}

fn with_best(mut at: Unknowns, optima: &[Vec<Optimum>]) -> Unknowns {
    for (own, best) in at.series.iter_mut().zip(optima).filter_map(|(own, optima)| Some((own, optima.first()?))) {
        own.clone_from(&best.coordinates);
    }
    at
}

/// Places to climb from: the series' consensus, and if they share rates, also the word of the most telling ones.
fn proposals(system: &System, alone: &[Vec<[Vec<f64>; 2]>]) -> Vec<Unknowns> {
    if let [only] = alone {
        return only.iter().map(|fit| pool(system, &[fit])).collect();
    }
    let bests: Vec<&[Vec<f64>; 2]> = alone.iter().map(|fits| &fits[0]).collect();
    let shared: Vec<usize> = (0..system.rates.parameters()).filter(|k| system.is_shared(*k)).collect();
    let mut proposals = vec![pool(system, &bests)];
    let information = |[_, precision]: &[Vec<f64>; 2]| shared.iter().map(|k| precision[*k].ln()).sum::<f64>();
    let mut telling: Vec<_> = alone.iter().filter(|_| !shared.is_empty()).collect();
    telling.sort_by(|a, b| information(&b[0]).total_cmp(&information(&a[0])));
    let runner_up = telling.first().and_then(|fits| fits.get(1));
    for [own, _] in telling.iter().take(PROPOSALS - 1).map(|fits| &fits[0]).chain(runner_up) {
        let mut proposal = proposals[0].clone();
        shared.iter().for_each(|k| proposal.population[*k] = own[*k]);
        proposals.push(proposal);
    }
    proposals
}

pub fn search(system: &System, starts: usize, chains: usize, seed: Seed, workers: &Workers) -> Result<Found> {
    let hopeless = || {
        Error::failed(
            "No start gave a solution that could explain the data. Check the equations, the units, and that the \
             priors and `initial` allow the values that were measured.",
        )
    };
    let count = system.timelines.len();
    let alone = workers.stage("Searching each series", count, |series| {
        fit_alone(system, series, starts, seed.child(0).child(series), workers)
    })?;
    let (alone, agreements): (Vec<_>, Vec<Agreement>) = alone.into_iter().unzip();
    if alone.iter().any(Vec::is_empty) {
        return Err(hopeless());
    }
    let guesses: Vec<Vec<Vec<f64>>> =
        alone.iter().map(|fits| fits.iter().map(|[at, _]| at.clone()).collect()).collect();
    let mut modes: Vec<Laplace> = Vec::new();
    for (index, mut proposal) in proposals(system, &alone).into_iter().enumerate() {
        if count > 1 {
            let stopping = (SEARCH_FOR_PROPOSAL.map(|part| starts / part), seed.child(1).child(index));
            proposal = with_best(proposal.clone(), &search_again(system, &proposal, &guesses, stopping, workers)?.0);
        }
        let Some(mode) = find_mode_near(system, proposal, seed.child(4).child(index), workers)? else { continue };
        // Noise smooths away the modes of wrong periods, so one that is found twice is taken.
        let is_confirmed = system.noise.is_some() && modes.iter().any(|known| known.is_near(system, &mode));
        modes.push(mode);
        if is_confirmed && count > 1 {
            break;
        }
    }
    modes.sort_by(|a, b| a.mass_cost.total_cmp(&b.mass_cost));
    let is_new = |k: &usize| !modes[..*k].iter().any(|known| known.is_near(system, &modes[*k]));
    let mut modes: Vec<Laplace> = (0..modes.len()).filter(is_new).map(|k| modes[k].clone()).collect();
    let (mut optima, mut again) = Default::default();
    for round in 0..MOST_REVISITS.0 {
        let best = modes.first().ok_or_else(hopeless)?;
        (optima, again) = search_again(
            system,
            &best.at,
            &guesses,
            (SEARCH_AGAIN.map(|part| starts / part), seed.child(2).child(round)),
            workers,
        )?;
        match find_mode(system, with_best(best.at.clone(), &optima), workers)? {
            Some(better) if better.mass_cost < best.mass_cost - MOST_REVISITS.1 => modes[0] = better,
            _ => break,
        }
    }
    // Rates that a series has to itself are also settled by the search among its fellows, and shared ones by any
    // series.
    let is_settled = |series: usize| match system.has_own_rates() {
        true => agreements[series].is_found() || count > 1 && again[series].is_found(),
        false => agreements.iter().any(|own| own.is_found()),
    };
    let agreements = (0..count).map(|series| (agreements[series], is_settled(series))).collect();
    Ok(Found { agreements, ..share_out(&modes, &optima, chains, &mut seed.child(3).stream()) })
}

fn share_out(modes: &[Laplace], optima: &[Vec<Optimum>], chains: usize, stream: &mut Stream) -> Found {
    let shares = shares_from_logs(&modes.iter().map(|mode| -mode.mass_cost).collect::<Vec<_>>());
    let homes: Vec<usize> = (0..chains).map(|chain| allot(&shares, chain, chains)).collect();
    let (mut by_chain, mut doubts): (Vec<Unknowns>, _) =
        (homes.iter().map(|home| modes[*home].at.clone()).collect(), Vec::new());
    let mut at_best: Vec<usize> = (0..chains).filter(|chain| homes[*chain] == 0).collect();
    for (series, optima) in optima.iter().enumerate() {
        let own = shares_from_logs(&optima.iter().map(|optimum| -optimum.mass_cost).collect::<Vec<_>>());
        doubts.push(1.0 - shares[0] * own.first().unwrap_or(&1.0));
        stream.shuffle(&mut at_best);
        for (turn, chain) in at_best.iter().enumerate().filter(|_| optima.len() > 1) {
            by_chain[*chain].series[series].clone_from(&optima[allot(&own, turn, at_best.len())].coordinates);
        }
    }
    Found { best: modes[0].at.clone(), by_chain, doubts, agreements: Vec::new() }
}
