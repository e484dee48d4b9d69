//! The optima of one series. A cycling series has one for every wrong period, so it is fitted from many starts, first
//! to its earliest rows and then to more and more.

use super::single::{Assumption, Descent, SeriesLikelihood, View};
use super::System;
use crate::dynamics::Model;
use crate::numerics::cholesky::Cholesky;
use crate::numerics::marquardt::{Cost, Stopping};
use crate::numerics::random::{Seed, Stream};
use crate::numerics::workers::{Monitor, Workers};
use crate::prior::Normal;
use crate::Result;
use serde::{Deserialize, Serialize};

/// Starts are made this many at a time, until the best result has turned up in this many of them.
const ROUND: usize = 8;
const ENOUGH_HITS: usize = 4;
/// A start has reached the best result if its cost is within this of it.
const AS_GOOD: f64 = 1.0;
/// A fit is poor if its sum of squared standardised errors is this many sds above what the true model would have.
const POOR_FIT_SDS: f64 = 4.0;
/// Under noise, a start whose cost is this far above the best after its first steps is given up.
const HOPELESS_GAP: f64 = 15.0;
/// Starts agree if so many reached it that knew nothing of it.
const FEWEST_TO_AGREE: usize = 2;
/// A stage on the first rows need only point the way. The fit of a whole series goes on to a mode.
const STAGE_STOPPING: Stopping = Stopping { iterations: 10, tolerance: 0.2 };
const WHOLE_STOPPING: Stopping = Stopping { iterations: 60, tolerance: 2e-3 };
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

/// A local optimum of one series.
#[derive(Clone)]
pub struct Optimum {
    pub coordinates: Vec<f64>,
    cost: f64,
    /// The negative log of the posterior mass about it, by Laplace's approximation.
    pub mass_cost: f64,
}

/// How the starts of a search ended.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub struct Agreement {
    /// The starts that were made without a guide, and those of them that reached the best result.
    pub tried: usize,
    pub reached: usize,
    /// Whether even that lies farther from the measurements than their known errors allow.
    pub is_poor: bool,
}

impl Agreement {
    /// A poor result is trusted only if most starts reach it.
    pub fn is_found(self) -> bool {
        self.reached >= if self.is_poor { self.tried.div_ceil(2) } else { FEWEST_TO_AGREE.min(self.tried) }
    }
}

/// The search of one series under some assumptions.
#[derive(Clone)]
pub struct Multistart<'a> {
    pub system: &'a System<'a>,
    pub series: usize,
    pub assumptions: Vec<Assumption<'a>>,
    pub working_sds: Option<&'a [f64]>,
    /// In a step of the filter.
    pub most_pieces: usize,
    /// Supplies the coordinates that are held.
    pub known: &'a [f64],
}

impl Multistart<'_> {
    fn view(&self, rows: usize) -> View<'_> {
        View { rows, working_sds: self.working_sds, rough: Some(self.most_pieces) }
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

    /// On the first `rows`.
    fn improve(&self, at: &mut [f64], assumptions: &[Assumption], rows: usize, monitor: &Monitor) -> Result<f64> {
        Descent::new(self.system, self.series, assumptions, self.view(rows)).improve(at, STAGE_STOPPING, monitor)
    }

    /// Takes `count` starts down to their optima, and gives those with their costs. Under noise a hopeless one is also
    /// slow, so only those go on that begin nearly as well as the best, or as the `lowest` cost that is known.
    fn finish(
        &self,
        (count, start): (usize, impl Fn(usize) -> Result<Vec<f64>> + Sync),
        lowest: f64,
        workers: &Workers,
    ) -> Result<Vec<(Vec<f64>, f64)>> {
        let descend = |mut at: Vec<f64>, stopping: Stopping| {
            let held = (0..at.len()).filter(|k| matches!(self.assumptions[*k], Assumption::Held));
            held.for_each(|k| at[k] = self.known[k]);
            let mut descent = Descent::new(self.system, self.series, &self.assumptions, self.view(usize::MAX));
            descent.improve(&mut at, stopping, &workers.monitor).map(|cost| (at, cost))
        };
        if self.system.noise.is_none() {
            return workers.map(count, |k| descend(start(k)?, WHOLE_STOPPING));
        }
        let begun = workers.map(count, |k| descend(start(k)?, STAGE_STOPPING))?;
        let hopeless = begun.iter().map(|own| own.1).fold(lowest, f64::min) + HOPELESS_GAP;
        workers.map(count, |k| {
            if begun[k].1 < hopeless {
                descend(begun[k].0.clone(), WHOLE_STOPPING)
            } else {
                Ok(begun[k].clone())
            }
        })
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
        let found = Optimum { coordinates: at.clone(), cost, mass_cost: cost + 0.5 * factor.log_determinant() };
        match optima.iter_mut().find(|known| is_near(known)) {
            Some(known) if cost < known.cost => *known = found,
            Some(_) => {}
            None => optima.push(found),
        }
        optima.sort_by(|a, b| a.cost.total_cmp(&b.cost));
    }

    /// By a chi-squared test, if the errors are known and all that could improve the fit is free.
    fn is_poor(&self, optimum: &Optimum) -> bool {
        let is_held = self.assumptions.iter().any(|own| matches!(own, Assumption::Held));
        if is_held || self.working_sds.is_some() || !self.system.has_known_errors() {
            return false;
        }
        let (mut single, count) =
            (SeriesLikelihood::new(self.system), self.system.timelines[self.series].measurements.len() as f64);
        single.misfit(self.series, &optimum.coordinates, self.view(usize::MAX), None);
        single.squared_errors > count + POOR_FIT_SDS * (2.0 * count).sqrt()
    }

    /// The distinct optima from at least `fewest` and at most `most` starts, and from `guesses`; best first.
    pub fn run(
        &self,
        guesses: &[Vec<f64>],
        [fewest, most]: [usize; 2],
        seed: Seed,
        workers: &Workers,
    ) -> Result<(Vec<Optimum>, Agreement)> {
        // Each start's cost, and whether it had a guide.
        let (mut optima, mut ends): (Vec<Optimum>, Vec<(f64, bool)>) = Default::default();
        for found in self.finish((guesses.len(), |k| Ok(guesses[k].clone())), f64::INFINITY, workers)? {
            ends.push((found.1, true));
            self.gather(&mut optima, found);
        }
        let tally = |optima: &[Optimum], ends: &[(f64, bool)]| {
            let hits = ends.iter().filter(|end| optima.first().is_some_and(|best| end.0 < best.cost + AS_GOOD));
            let [tried, reached] =
                [ends.iter().filter(|end| !end.1).count(), hits.clone().filter(|end| !end.1).count()];
            (hits.count(), Agreement { tried, reached, is_poor: optima.first().is_some_and(|best| self.is_poor(best)) })
        };
        for done in (0..most).step_by(ROUND) {
            let (hits, agreement) = tally(&optima, &ends);
            if done >= fewest
                && hits >= ENOUGH_HITS
                && (agreement.is_found() || !guesses.is_empty() && !agreement.is_poor)
            {
                break;
            }
            let guide = |k: usize| optima.get(k / GUIDED_EVERY).filter(|_| (k + 1).is_multiple_of(GUIDED_EVERY));
            let start = |k: usize| {
                self.start(
                    guide(k).map(|known| &known.coordinates[..]),
                    &mut seed.child(done + k).stream(),
                    &workers.monitor,
                )
            };
            let lowest = optima.first().map_or(f64::INFINITY, |best| best.cost);
            let found = self.finish((ROUND.min(most - done), start), lowest, workers)?;
            ends.extend(found.iter().enumerate().map(|(k, own)| (own.1, guide(k).is_some())));
            found.into_iter().for_each(|own| self.gather(&mut optima, own));
        }
        let agreement = tally(&optima, &ends).1;
        Ok((optima, agreement))
    }
}
