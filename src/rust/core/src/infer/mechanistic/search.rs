//! Finding the posterior's modes with no help. A cycling series has one for every wrong period, so
//! each series is fitted from many starts, first to its earliest rows and then to more and more.

use super::joint::{assumptions, find_mode, Laplace};
use super::single::{Assumption, Descent, SeriesLikelihood, View};
use super::system::Unknowns;
use super::{Role, System};
use crate::dynamics::Model;
use crate::numerics::cholesky::Cholesky;
use crate::numerics::marquardt::{Cost, Stopping};
use crate::numerics::random::{Seed, Stream};
use crate::numerics::stats::{allot, mean, quantile, shares_from_logs, variance};
use crate::numerics::workers::{Monitor, Workers};
use crate::prior::Normal;
use crate::{Error, Result};
use serde::{Deserialize, Serialize};

/// Starts are made this many at a time, until the best result has turned up in this many of them.
const ROUND: usize = 8;
const ENOUGH_HITS: usize = 4;
/// The starts are divided by these for the fewest and the most of a search. Later searches have good guesses already.
const SEARCH_ALONE: [usize; 2] = [4, 1];
const SEARCH_FOR_PROPOSAL: [usize; 2] = [usize::MAX, 16];
const SEARCH_AGAIN: [usize; 2] = [8, 2];
/// An optimum without a usable curvature has next to no say in the population's first values.
const LEAST_PRECISION: f64 = 1e-9;
/// The most joint modes to climb to.
const PROPOSALS: usize = 4;
/// The searches given the best joint mode are repeated at most so often, while they lower its cost by this much.
const MOST_REVISITS: (usize, f64) = (4, 0.5);
/// A stage on the first rows need only point the way. The fits of a whole series, and of its noise, go on to a mode.
const STAGE_STOPPING: Stopping = Stopping { iterations: 10, tolerance: 0.2 };
const WHOLE_STOPPING: Stopping = Stopping { iterations: 60, tolerance: 2e-3 };
const NOISE_STOPPING: Stopping = Stopping { iterations: 50, tolerance: 1e-3 };
/// Starts scatter by these multiples of a normal prior's sd: usually, and when bold.
const START_SCATTER: [f64; 2] = [0.8, 1.5];
/// The first stage has so many rows and up to this share of the rest, so that starts see different parts of a cycle.
const FIRST_HORIZON: (usize, f64) = (3, 0.4);
/// A start is the best of this many draws of the rates. While none can be solved there are more, of everything after
/// the second count, up to the third.
const DRAWS: [usize; 3] = [6, 20, 100];
/// One start in so many is made near a known optimum.
const GUIDED_EVERY: usize = 4;
/// Two optima are one if their squared distance in sds is under the first; or if their costs differ by under the
/// second, and the cost midway is less than the third higher.
const SAME_OPTIMUM: [f64; 3] = [2.0, 0.5, 1.0];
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
}

/// A local optimum of one series.
#[derive(Clone)]
struct Optimum {
    coordinates: Vec<f64>,
    cost: f64,
    /// The negative log of the posterior mass about it, by Laplace's approximation.
    mass_cost: f64,
    /// The starts that ended here.
    hits: usize,
}

/// The search of one series under some assumptions.
struct Multistart<'a> {
    system: &'a System<'a>,
    series: usize,
    assumptions: Vec<Assumption<'a>>,
    working_sds: Option<&'a [f64]>,
    /// Supplies the coordinates that are held.
    known: &'a [f64],
}

impl Multistart<'_> {
    fn view(&self, rows: usize) -> View<'_> {
        View { rows, working_sds: self.working_sds, rough: true }
    }

    fn draw(&self, k: usize, bold: bool, stream: &mut Stream) -> f64 {
        match self.assumptions[k] {
            Assumption::Held => self.known[k],
            Assumption::Prior(prior) if self.system.is_noise[k] => prior.centre,
            Assumption::Prior(prior) => prior.start(bold, stream),
            Assumption::Normal(Normal { mean: centre, sd }) => {
                centre + sd * stream.normal() * START_SCATTER[usize::from(bold)]
            }
        }
    }

    /// A few rows say little, so until the last stage each start is held near itself rather than near the prior.
    fn anchors(&self, start: &[f64]) -> Vec<Assumption<'_>> {
        let anchor = |(k, assumption): (usize, &Assumption)| match *assumption {
            Assumption::Held => Assumption::Held,
            _ if self.system.is_noise[k] => Assumption::Held,
            Assumption::Prior(prior) => Assumption::Normal(Normal { mean: start[k], sd: prior.spread }),
            Assumption::Normal(Normal { sd, .. }) => Assumption::Normal(Normal { mean: start[k], sd }),
        };
        self.assumptions.iter().enumerate().map(anchor).collect()
    }

    fn improve(&self, at: &mut [f64], assumptions: &[Assumption], rows: usize, monitor: &Monitor) -> Result<f64> {
        let stopping = if rows == usize::MAX { WHOLE_STOPPING } else { STAGE_STOPPING };
        Descent::new(self.system, self.series, assumptions, self.view(rows)).improve(at, stopping, monitor)
    }

    /// `guide` is a good point, to start near.
    fn start(&self, guide: Option<&[f64]>, stream: &mut Stream, monitor: &Monitor) -> Result<Vec<f64>> {
        let (system, rows) = (self.system, self.system.timelines[self.series].replicate().entries.len());
        let mut at: Vec<f64> = (0..self.known.len()).map(|k| self.draw(k, false, stream)).collect();
        let pull = if guide.is_some() { 0.5 + 0.5 * stream.uniform() } else { 0.0 };
        for (k, known) in guide.unwrap_or_default().iter().enumerate() {
            at[k] += if system.is_noise[k] { 1.0 } else { pull } * (known - at[k]);
        }
        (0..at.len()).filter(|k| system.is_noise[*k]).for_each(|k| at[k] = self.known[k]);
        let anchors = self.anchors(&at);
        self.improve(&mut at, &anchors, 1, monitor)?;
        let mut horizon = FIRST_HORIZON.0 + (stream.uniform().powi(2) * FIRST_HORIZON.1 * rows as f64) as usize;
        if guide.is_none() {
            let misfit = |at: &[f64]| SeriesLikelihood::new(system).misfit(self.series, at, self.view(horizon), None);
            let (mut least, mut trial) = (misfit(&at), at.clone());
            for attempt in 0..DRAWS[2] {
                if attempt >= DRAWS[0] && least.is_finite() {
                    break;
                }
                monitor.check()?;
                let redrawn = if attempt < DRAWS[1] { system.rates.parameters() } else { at.len() };
                (0..redrawn).for_each(|k| trial[k] = self.draw(k, attempt % 2 == 0, stream));
                let cost = misfit(&trial);
                if cost < least {
                    (least, at) = (cost, trial.clone());
                }
            }
        }
        let anchors = self.anchors(&at);
        while horizon < rows && self.improve(&mut at, &anchors, horizon, monitor)?.is_finite() {
            // Under noise no solution follows the whole series, and the filter needs only a rough start.
            horizon = if system.noise.is_some() { rows } else { horizon + horizon.div_ceil(2) };
        }
        Ok(at)
    }

    /// Adds what a descent from `at` finds, unless it is known.
    fn gather(&self, optima: &mut Vec<Optimum>, (at, cost): (Vec<f64>, f64)) {
        let mut descent = Descent::new(self.system, self.series, &self.assumptions, self.view(usize::MAX));
        let Some(slopes) = descent.slopes_at(&at).filter(|_| cost.is_finite()) else { return };
        let Some(factor) = Cholesky::of(&slopes.curvature) else { return };
        let point = descent.free_part(&at);
        let mut is_near = |known: &Optimum| {
            let gaps: Vec<f64> = descent.free_part(&known.coordinates).iter().zip(&point).map(|(a, b)| a - b).collect();
            let cells = (0..gaps.len()).flat_map(|i| (0..=i).map(move |j| (i, j)));
            let squared: f64 = cells
                .map(|(i, j)| f64::from(1 + u8::from(i != j)) * slopes.curvature[(i, j)] * gaps[i] * gaps[j])
                .sum();
            let midway: Vec<f64> = point.iter().zip(&gaps).map(|(own, gap)| own + 0.5 * gap).collect();
            descent.free_part(&at);
            squared < SAME_OPTIMUM[0]
                || (known.cost - cost).abs() < SAME_OPTIMUM[1] && descent.cost(&midway, None) < cost + SAME_OPTIMUM[2]
        };
        let found =
            Optimum { coordinates: at.clone(), cost, mass_cost: cost + 0.5 * factor.log_determinant(), hits: 1 };
        match optima.iter_mut().find(|known| is_near(known)) {
            Some(known) if cost < known.cost => *known = Optimum { hits: known.hits + 1, ..found },
            Some(known) => known.hits += 1,
            None => optima.push(found),
        }
        optima.sort_by(|a, b| a.cost.total_cmp(&b.cost));
    }

    /// The distinct optima from at least `fewest` and at most `most` starts, and from `guesses`; best first.
    fn run(
        &self,
        guesses: &[Vec<f64>],
        [fewest, most]: [usize; 2],
        seed: Seed,
        workers: &Workers,
    ) -> Result<Vec<Optimum>> {
        let finish = |mut at: Vec<f64>| {
            (0..at.len())
                .filter(|k| matches!(self.assumptions[*k], Assumption::Held))
                .for_each(|k| at[k] = self.known[k]);
            self.improve(&mut at, &self.assumptions, usize::MAX, &workers.monitor).map(|cost| (at, cost))
        };
        let mut optima: Vec<Optimum> = Vec::new();
        for guess in guesses {
            self.gather(&mut optima, finish(guess.clone())?);
        }
        for done in (0..most).step_by(ROUND) {
            if done >= fewest && optima.first().is_some_and(|best| best.hits >= ENOUGH_HITS) {
                break;
            }
            let found = workers.map(ROUND.min(most - done), |k| {
                let guide = optima
                    .get(k / GUIDED_EVERY)
                    .filter(|_| (k + 1) % GUIDED_EVERY == 0)
                    .map(|known| &known.coordinates[..]);
                finish(self.start(guide, &mut seed.child(done + k).stream(), &workers.monitor)?)
            })?;
            found.into_iter().for_each(|own| self.gather(&mut optima, own));
        }
        Ok(optima)
    }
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
) -> Result<Vec<[Vec<f64>; 2]>> {
    let (assumptions, working_sds) = (assumptions_alone(system, series), working_sds(system));
    let centre = |assumption: &Assumption| match *assumption {
        Assumption::Prior(prior) => prior.centre,
        Assumption::Normal(Normal { mean: centre, .. }) => centre,
        Assumption::Held => 0.0,
    };
    let known: Vec<f64> = assumptions.iter().map(centre).collect();
    let multistart =
        Multistart { system, series, assumptions: assumptions.clone(), working_sds: Some(&working_sds), known: &known };
    let optima = multistart.run(&[], SEARCH_ALONE.map(|part| starts / part), seed, workers)?;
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
    optima.iter().take(PROPOSALS).map(with_noise).collect()
}

/// The population that these fits of each series suggest.
fn pool(system: &System, fits: &[&[Vec<f64>; 2]]) -> Unknowns {
    let series: Vec<Vec<f64>> = fits.iter().map(|[at, _]| at.clone()).collect();
    let mut at = Unknowns { population: series[0].clone(), sds: series[0].clone(), series };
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
) -> Result<Vec<Vec<Optimum>>> {
    workers.stage("Searching each series again", at.series.len(), |series| {
        let known: Vec<f64> = (0..at.sds.len())
            .map(|k| if system.is_shared(k) { at.population[k] } else { at.series[series][k] })
            .collect();
        let multistart = Multistart {
            system,
            series,
            assumptions: assumptions(system, at, series),
            working_sds: None,
            known: &known,
        };
        let mut optima = multistart.run(
            &[&at.series[series..=series], &guesses[series][..]].concat(),
            starts,
            seed.child(series),
            workers,
        )?;
        // An optimum that follows the noise can be the lowest, and yet too narrow to matter.
        optima.sort_by(|a, b| a.mass_cost.total_cmp(&b.mass_cost));
        Ok(optima)
    })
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
    if alone.iter().any(Vec::is_empty) {
        return Err(hopeless());
    }
    let guesses: Vec<Vec<Vec<f64>>> =
        alone.iter().map(|fits| fits.iter().map(|[at, _]| at.clone()).collect()).collect();
    let mut modes: Vec<Laplace> = Vec::new();
    for (index, mut proposal) in proposals(system, &alone).into_iter().enumerate() {
        if count > 1 {
            let stopping = (SEARCH_FOR_PROPOSAL.map(|part| starts / part), seed.child(1).child(index));
            proposal = with_best(proposal.clone(), &search_again(system, &proposal, &guesses, stopping, workers)?);
        }
        modes.extend(find_mode(system, proposal, workers)?);
    }
    modes.sort_by(|a, b| a.mass_cost.total_cmp(&b.mass_cost));
    let is_new = |k: &usize| !modes[..*k].iter().any(|known| known.is_near(system, &modes[*k]));
    let mut modes: Vec<Laplace> = (0..modes.len()).filter(is_new).map(|k| modes[k].clone()).collect();
    let mut optima = Vec::new();
    for round in 0..MOST_REVISITS.0 {
        let best = modes.first().ok_or_else(hopeless)?;
        optima = search_again(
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
    Ok(share_out(&modes, &optima, chains, &mut seed.child(3).stream()))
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
    Found { best: modes[0].at.clone(), by_chain, doubts }
}
