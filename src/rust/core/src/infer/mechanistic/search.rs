//! Finding the posterior's modes with no help. A cycling series has one for every wrong period, so
//! each series is fitted from many starts, first to its earliest rows and then to more and more.

use super::joint::{beliefs, climb, Laplace};
use super::single::{Belief, Descent, Single, View};
use super::system::Unknowns;
use super::{Role, System};
use crate::dynamics::Model;
use crate::numerics::cholesky::Cholesky;
use crate::numerics::marquardt::{Cost, Effort};
use crate::numerics::random::{Seed, Stream};
use crate::numerics::stats::{allot, mean, quantile, shares_from_logs, variance};
use crate::numerics::workers::{Monitor, Workers};
use crate::{Error, Result};
use serde::{Deserialize, Serialize};

/// Starts are made this many at a time, until the best result has turned up in this many of them.
const ROUND: usize = 8;
const ENOUGH_HITS: usize = 4;
/// The most joint modes to climb to.
const PROPOSALS: usize = 4;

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
    /// With the log of its narrowness added.
    surprise: f64,
    /// The starts that ended here.
    hits: usize,
}

/// The search of one series under some beliefs.
struct Hunt<'a> {
    system: &'a System,
    series: usize,
    beliefs: Vec<Belief<'a>>,
    working_sds: Option<&'a [f64]>,
    /// Supplies the coordinates that are held.
    known: &'a [f64],
}

impl Hunt<'_> {
    fn view(&self, rows: usize) -> View<'_> {
        View { rows, working_sds: self.working_sds, rough: true }
    }

    fn draw(&self, k: usize, bold: bool, stream: &mut Stream) -> f64 {
        match self.beliefs[k] {
            Belief::Held => self.known[k],
            Belief::Prior(prior) if self.system.is_noise[k] => prior.centre,
            Belief::Prior(prior) => prior.start(bold, stream),
            Belief::Normal { centre, sd } => centre + sd * stream.normal() * if bold { 1.5 } else { 0.8 },
        }
    }

    /// A few rows say little, so until the last stage each start is held near itself rather than near the prior.
    fn anchors(&self, start: &[f64]) -> Vec<Belief<'_>> {
        let anchor = |(k, belief): (usize, &Belief)| match *belief {
            Belief::Held => Belief::Held,
            _ if self.system.is_noise[k] => Belief::Held,
            Belief::Prior(prior) => Belief::Normal { centre: start[k], sd: prior.spread },
            Belief::Normal { sd, .. } => Belief::Normal { centre: start[k], sd },
        };
        self.beliefs.iter().enumerate().map(anchor).collect()
    }

    fn improve(&self, at: &mut [f64], beliefs: &[Belief], rows: usize, monitor: &Monitor) -> Result<f64> {
        let effort = if rows == usize::MAX { (60, 2e-3) } else { (10, 0.2) };
        let effort = Effort { iterations: effort.0, tolerance: effort.1 };
        Descent::new(self.system, self.series, beliefs, self.view(rows)).improve(at, effort, monitor)
    }

    /// `guide` is a good point, to start near.
    fn start(&self, guide: Option<&[f64]>, stream: &mut Stream, monitor: &Monitor) -> Result<Vec<f64>> {
        let (system, rows) = (self.system, self.system.trials[self.series].rows.len());
        let mut at: Vec<f64> = (0..self.known.len()).map(|k| self.draw(k, false, stream)).collect();
        let pull = if guide.is_some() { 0.5 + 0.5 * stream.uniform() } else { 0.0 };
        for (k, known) in guide.unwrap_or_default().iter().enumerate() {
            at[k] += if system.is_noise[k] { 1.0 } else { pull } * (known - at[k]);
        }
        (0..at.len()).filter(|k| system.is_noise[*k]).for_each(|k| at[k] = self.known[k]);
        let anchors = self.anchors(&at);
        self.improve(&mut at, &anchors, 1, monitor)?;
        let mut horizon = 3 + (stream.uniform().powi(2) * 0.4 * rows as f64) as usize;
        if guide.is_none() {
            let misfit = |at: &[f64]| Single::new(system).misfit(self.series, at, self.view(horizon), None);
            let (mut least, mut trial) = (misfit(&at), at.clone());
            for attempt in 0..100 {
                if attempt >= 6 && least.is_finite() {
                    break;
                }
                monitor.check()?;
                let redrawn = if attempt < 20 { system.rates.parameters() } else { at.len() };
                (0..redrawn).for_each(|k| trial[k] = self.draw(k, attempt % 2 == 0, stream));
                let cost = misfit(&trial);
                if cost < least {
                    (least, at) = (cost, trial.clone());
                }
            }
        }
        let anchors = self.anchors(&at);
        while horizon < rows && self.improve(&mut at, &anchors, horizon, monitor)?.is_finite() {
            horizon += horizon.div_ceil(2);
        }
        Ok(at)
    }

    /// Adds what a descent from `at` finds, unless it is known.
    fn gather(&self, optima: &mut Vec<Optimum>, (at, cost): (Vec<f64>, f64)) {
        let mut descent = Descent::new(self.system, self.series, &self.beliefs, self.view(usize::MAX));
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
            squared < 2.0 || (known.cost - cost).abs() < 0.5 && descent.cost(&midway, None) < cost + 1.0
        };
        let found = Optimum { coordinates: at.clone(), cost, surprise: cost + 0.5 * factor.log_determinant(), hits: 1 };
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
            (0..at.len()).filter(|k| matches!(self.beliefs[*k], Belief::Held)).for_each(|k| at[k] = self.known[k]);
            self.improve(&mut at, &self.beliefs, usize::MAX, &workers.monitor).map(|cost| (at, cost))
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
                let guide = optima.get(k / 4).filter(|_| k % 4 == 3).map(|known| &known.coordinates[..]);
                finish(self.start(guide, &mut seed.child(done + k).stream(), &workers.monitor)?)
            })?;
            found.into_iter().for_each(|own| self.gather(&mut optima, own));
        }
        Ok(optima)
    }
}

/// For each column, a share of its usual change between samples: loose enough for a poor start to find its way.
fn working_sds(system: &System) -> Vec<f64> {
    let of_column = |(column, noise): (usize, &crate::observe::Noise)| {
        let (mut all, mut squares) = (Vec::new(), Vec::new());
        for trial in &system.trials {
            let seen = trial.rows.iter().flat_map(|row| &row.measurements).filter(|seen| seen.column == column);
            let values: Vec<f64> =
                seen.map(|seen| if noise.is_count() { seen.value.ln_1p() } else { seen.value }).collect();
            squares.extend(values.windows(2).map(|pair| (pair[1] - pair[0]).powi(2)));
            all.extend(values);
        }
        let guesses = [0.3 * mean(&squares).sqrt(), 0.3 * variance(&all).sqrt(), 0.1 * mean(&all).abs()];
        guesses.into_iter().find(|sd| *sd > 0.0).unwrap_or(1.0)
    };
    system.observer.noises.iter().enumerate().map(of_column).collect()
}

/// The beliefs about a series that is fitted with no regard to the others.
fn beliefs_alone(system: &System, series: usize) -> Vec<Belief<'_>> {
    let belief = |k: usize| match &system.roles[k] {
        Role::Shared(prior) => Belief::Prior(prior),
        Role::Own(priors) => Belief::Prior(&priors[series]),
        Role::Varying { median, sd } => {
            let (centre, stretch) = median.log_value(median.centre);
            Belief::Normal { centre, sd: (stretch * median.spread).hypot(sd.value(sd.centre).0.min(1.0)) }
        }
    };
    (0..system.roles.len()).map(belief).collect()
}

/// A series' best few optima alone, each with the precision of every coordinate.
fn fit_alone(
    system: &System,
    series: usize,
    starts: usize,
    seed: Seed,
    workers: &Workers,
) -> Result<Vec<[Vec<f64>; 2]>> {
    let (beliefs, working_sds) = (beliefs_alone(system, series), working_sds(system));
    let centre = |belief: &Belief| match *belief {
        Belief::Prior(prior) => prior.centre,
        Belief::Normal { centre, .. } => centre,
        Belief::Held => 0.0,
    };
    let known: Vec<f64> = beliefs.iter().map(centre).collect();
    let hunt = Hunt { system, series, beliefs: beliefs.clone(), working_sds: Some(&working_sds), known: &known };
    let optima = hunt.run(&[], [starts / 4, starts], seed, workers)?;
    let of_noise: Vec<Belief> =
        (0..known.len()).map(|k| if system.is_noise[k] { beliefs[k] } else { Belief::Held }).collect();
    let with_noise = |optimum: &Optimum| {
        let (mut at, effort) = (optimum.coordinates.clone(), Effort { iterations: 50, tolerance: 1e-3 });
        Descent::new(system, series, &of_noise, View::EXACT).improve(&mut at, effort, &workers.monitor)?;
        let slopes = Descent::new(system, series, &beliefs, View::EXACT).slopes_at(&at);
        let root = slopes.and_then(|slopes| Cholesky::of(&slopes.curvature)).map(|factor| factor.inverse_root());
        let precision = |k: usize| {
            root.as_ref().map_or(1e-9, |root| 1.0 / (0..known.len()).map(|j| root[(k, j)].powi(2)).sum::<f64>())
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
        at.sds[k] = sd.nearest(variance(&values).sqrt().max(0.2));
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
        let hunt = Hunt { system, series, beliefs: beliefs(system, at, series), working_sds: None, known: &known };
        let mut optima = hunt.run(
            &[&at.series[series..=series], &guesses[series][..]].concat(),
            starts,
            seed.child(series),
            workers,
        )?;
        // An optimum that follows the noise can be the lowest, and yet too narrow to matter.
        optima.sort_by(|a, b| a.surprise.total_cmp(&b.surprise));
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
    let count = system.trials.len();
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
            let effort = ([0, starts / 16], seed.child(1).child(index));
            proposal = with_best(proposal.clone(), &search_again(system, &proposal, &guesses, effort, workers)?);
        }
        modes.extend(climb(system, proposal, workers)?);
    }
    modes.sort_by(|a, b| a.surprise.total_cmp(&b.surprise));
    let is_new = |k: &usize| !modes[..*k].iter().any(|known| known.is_near(system, &modes[*k]));
    let mut modes: Vec<Laplace> = (0..modes.len()).filter(is_new).map(|k| modes[k].clone()).collect();
    let mut optima = Vec::new();
    for round in 0..4 {
        let best = modes.first().ok_or_else(hopeless)?;
        optima =
            search_again(system, &best.at, &guesses, ([starts / 8, starts / 2], seed.child(2).child(round)), workers)?;
        match climb(system, with_best(best.at.clone(), &optima), workers)? {
            Some(better) if better.surprise < best.surprise - 0.5 => modes[0] = better,
            _ => break,
        }
    }
    Ok(share_out(&modes, &optima, chains, &mut seed.child(3).stream()))
}

fn share_out(modes: &[Laplace], optima: &[Vec<Optimum>], chains: usize, stream: &mut Stream) -> Found {
    let shares = shares_from_logs(&modes.iter().map(|mode| -mode.surprise).collect::<Vec<_>>());
    let homes: Vec<usize> = (0..chains).map(|chain| allot(&shares, chain, chains)).collect();
    let (mut by_chain, mut doubts): (Vec<Unknowns>, _) =
        (homes.iter().map(|home| modes[*home].at.clone()).collect(), Vec::new());
    let mut at_best: Vec<usize> = (0..chains).filter(|chain| homes[*chain] == 0).collect();
    for (series, optima) in optima.iter().enumerate() {
        let own = shares_from_logs(&optima.iter().map(|optimum| -optimum.surprise).collect::<Vec<_>>());
        doubts.push(1.0 - shares[0] * own.first().unwrap_or(&1.0));
        stream.shuffle(&mut at_best);
        for (turn, chain) in at_best.iter().enumerate().filter(|_| optima.len() > 1) {
            by_chain[*chain].series[series].clone_from(&optima[allot(&own, turn, at_best.len())].coordinates);
        }
    }
    Found { best: modes[0].at.clone(), by_chain, doubts }
}
