//! The unmeasured drivers and the season of a fit, and how much of each state's change they account for.

use super::{Band, Ensemble, Interval};
use crate::dynamics::{wave, Driver, Evaluation, Wanted};
use crate::infer::{Influences, Surroundings};
use crate::numerics::stats::variance;
use crate::numerics::workers::Workers;
use crate::Result;
use ndarray::{s, Array1, Array2};
use std::ops::Range;

/// Members' drivers are matched to their mean courses so many times, after which hardly any changes its place.
const MATCHING_ROUNDS: usize = 4;
/// What takes passes over all rows is judged from at most so many members.
const MOST_MEMBERS: usize = 400;

/// One driver of the replicates that were fitted together. Weights are in the user's units of growth.
pub struct DriverSummary {
    /// By row.
    pub course: Vec<Interval>,
    /// By state: growth per unit of the driver, and the driver's change per sd of the state's cue.
    pub effects: Vec<Interval>,
    pub feedback: Vec<Interval>,
    pub memory: Interval,
    pub p_matters: f64,
}

/// A driver has no sign or place of its own. For each member, this gives the one of its drivers that best follows
/// each of the members' mean courses, and the sign under which it does. The first round starts from the last member.
fn match_drivers(own: &Surroundings, rows: Range<usize>) -> Vec<Vec<(usize, f64)>> {
    let (members, count) = (own.courses.dim().0, own.drivers());
    let course = |member: usize| own.courses.slice(s![member, rows.clone(), ..]);
    let (mut means, mut places) = (course(members - 1).to_owned(), Vec::new());
    for _ in 0..MATCHING_ROUNDS {
        let mut sums = Array2::zeros(means.dim());
        let place = |member: usize| {
            let (products, mut found) = (means.t().dot(&course(member)), vec![(count, 1.0); count]);
            let mut pairs: Vec<((usize, usize), &f64)> = products.indexed_iter().collect();
            pairs.sort_by(|a, b| b.1.abs().total_cmp(&a.1.abs()));
            for ((place, driver), product) in pairs {
                if found[place].0 == count && found.iter().all(|taken| taken.0 != driver) {
                    found[place] = (driver, product.signum());
                    sums.column_mut(place).scaled_add(product.signum(), &course(member).column(driver));
                }
            }
            found
        };
        places = (0..members).map(place).collect();
        means = sums;
    }
    places
}

/// Of the `rows` that were fitted with a `replicate`. Those that matter most come first, and each is turned so that
/// its largest effect is positive.
pub fn drivers(fit: &Ensemble, (replicate, rows): (usize, Range<usize>), band: Band) -> Vec<DriverSummary> {
    let Some(own) = &fit.members.surroundings else { return Vec::new() };
    let (places, states, interval) = (match_drivers(own, rows.clone()), fit.series.states(), fit.sampling_interval());
    let influences: Vec<Influences> = (0..fit.members()).map(|member| own.of(replicate, member)).collect();
    let summary = |place: usize| {
        let driver = |member: usize| &influences[member].drivers[places[member][place].0];
        let loadings = |member: usize| Array1::from(driver(member).loadings.clone()) * places[member][place].1;
        let sums = (0..fit.members()).map(loadings).fold(Array1::zeros(states), |sum, own| sum + own);
        let turn =
            sums.iter().fold(0.0, |most: f64, own: &f64| if own.abs() > most.abs() { *own } else { most }).signum();
        let signed = |value: &dyn Fn(usize) -> f64| {
            band.summarise(&mut (0..fit.members()).map(|k| turn * places[k][place].1 * value(k)).collect::<Vec<f64>>())
        };
        let discrete = fit.series.calendar.discrete;
        let matters = |member: &usize| driver(*member).matters(fit.noise(replicate, *member)[0], interval, discrete);
        DriverSummary {
            course: rows.clone().map(|row| signed(&|k| own.courses[(k, row, places[k][place].0)])).collect(),
            effects: (0..states).map(|j| signed(&|k| fit.series.axes[1 + j].scale * driver(k).loadings[j])).collect(),
            feedback: (0..states).map(|j| signed(&|k| driver(k).feedback[j])).collect(),
            memory: band.summarise(&mut (0..fit.members()).map(|k| driver(k).memory).collect::<Vec<f64>>()),
            p_matters: (0..fit.members()).filter(matters).count() as f64 / fit.members() as f64,
        }
    };
    let mut found: Vec<DriverSummary> = (0..own.drivers()).map(summary).collect();
    found.sort_by(|a, b| b.p_matters.total_cmp(&a.p_matters));
    found
}

/// Its standardised part in the rate of a `state`.
fn season_at(fit: &Ensemble, own: &Influences, state: usize, time: f64) -> f64 {
    let (waves, period) = (own.season.len() / fit.series.states(), fit.series.calendar.period.unwrap_or(1.0));
    let part = |index: usize| {
        let (frequency, phase) = wave(index, period);
        own.season[state * waves + index] * (frequency * time + phase).sin()
    };
    (0..waves).map(part).sum()
}

/// How far each of a member's drivers is from where the species would hold it. The rest of its effect is in the links.
fn departures(fit: &Ensemble, own: &Influences, member: usize, row: usize) -> Vec<f64> {
    let Some(all) = &fit.members.surroundings else { return Vec::new() };
    let (states, values) = (&fit.point(member, row)[1..], all.courses.slice(s![member, row, ..]));
    own.drivers.iter().zip(values).map(|(driver, value)| value - driver.target(&all.cues, states)).collect()
}

fn driven(own: &Influences, departures: &[f64], state: usize) -> f64 {
    own.drivers.iter().zip(departures).map(|(driver, value)| driver.loadings[state] * value).sum()
}

/// Adds the season and the drivers to one member's `rates` at a row.
pub(super) fn add_surroundings(fit: &Ensemble, (replicate, row): (usize, usize), member: usize, rates: &mut [f64]) {
    let Some(own) = fit.influences(replicate, member) else { return };
    let (departures, time) = (departures(fit, &own, member, row), fit.point(member, row)[0]);
    for (state, rate) in rates.iter_mut().enumerate() {
        *rate += driven(&own, &departures, state) + season_at(fit, &own, state, time);
    }
}

/// By row and state, what all the drivers add to growth beyond the links. It depends on neither their signs nor their
/// order.
pub fn driven_growth(fit: &Ensemble, band: Band, workers: &Workers) -> Result<Vec<Interval>> {
    let (replicates, count) = (fit.replicate_of_rows(), fit.members().min(MOST_MEMBERS));
    let found = workers.map(replicates.len(), |row| {
        let of_member = |member: usize| {
            let own = fit.influences(replicates[row], member)?;
            Some((departures(fit, &own, member, row), own))
        };
        let all: Vec<_> = (0..count).filter_map(|k| of_member(k * fit.members() / count)).collect();
        let summary = |state: usize| {
            let mut values: Vec<f64> = all.iter().map(|(departures, own)| driven(own, departures, state)).collect();
            band.summarise(&mut values).map(|rate| fit.series.axes[1 + state].scale * rate)
        };
        Ok((0..fit.series.states()).filter(|_| !all.is_empty()).map(summary).collect::<Vec<_>>())
    })?;
    Ok(found.concat())
}

/// By row and state, what the season adds to growth; nothing if the fit has none.
pub fn season(fit: &Ensemble, band: Band, workers: &Workers) -> Result<Vec<Interval>> {
    let Some(own) = fit.members.surroundings.as_ref().filter(|own| own.waves > 0) else { return Ok(Vec::new()) };
    let found = workers.map(fit.series.replicates.len(), |replicate| {
        let influences: Vec<Influences> = (0..fit.members()).map(|member| own.of(replicate, member)).collect();
        let summary = |(time, state): (f64, usize)| {
            let mut values: Vec<f64> = influences.iter().map(|own| season_at(fit, own, state, time)).collect();
            band.summarise(&mut values).map(|rate| fit.series.axes[1 + state].scale * rate)
        };
        let times = fit.series.replicates[replicate].times.iter();
        Ok(times.flat_map(|time| (0..fit.series.states()).map(|state| (*time, state))).map(summary).collect::<Vec<_>>())
    })?;
    Ok(found.concat())
}

/// By state, the sd of the error that a sample's measurements share, on the scale of that state's own error.
pub fn shared_error(fit: &Ensemble, replicate: usize, band: Band) -> Vec<Interval> {
    let found: Vec<Influences> = (0..fit.members()).filter_map(|member| fit.influences(replicate, member)).collect();
    let summary = |state: usize| {
        let sds = found.iter().map(|own| own.shared_error[state].abs() * fit.series.axes[1 + state].scale);
        band.summarise(&mut sds.collect::<Vec<f64>>())
    };
    (0..fit.series.states()).filter(|_| !found.is_empty()).map(summary).collect()
}

/// A state itself, the other states, time and the covariates, the season, unmeasured drivers, and noise.
pub const SOURCES: usize = 6;

/// By state and source, the share in the variance of the change between two samples, over the `rows` that were fitted
/// with a `replicate`. Sources that move together are each counted by their own variance.
pub fn sources_of_change(
    fit: &Ensemble,
    (replicate, rows): (usize, Range<usize>),
    band: Band,
    workers: &Workers,
) -> Result<Vec<Interval>> {
    let (states, count, interval) = (fit.series.states(), fit.members().min(MOST_MEMBERS), fit.sampling_interval());
    let (replicates, discrete) = (fit.replicate_of_rows(), fit.series.calendar.discrete);
    let usual = fit.members.paths.mean()[0].slice(s![rows.clone(), ..]).sum_axis(ndarray::Axis(0)) / rows.len() as f64;
    let found = workers.map(count, |k| {
        let (member, mut out) = (k * fit.members() / count, Evaluation::new(fit.model.as_ref()));
        let mut parts = vec![[const { Vec::new() }; SOURCES - 1]; states];
        for row in rows.clone() {
            let (point, influences) = (fit.point(member, row), fit.influences(replicates[row], member));
            let mut rates = |moves: &dyn Fn(usize) -> bool| {
                let point: Vec<f64> = (0..point.len()).map(|k| if moves(k) { point[k] } else { usual[k] }).collect();
                fit.model.evaluate(&point, fit.parameters(replicates[row], member), Wanted::Rates, &mut out);
                out.rates.clone()
            };
            let mut lasting = influences.as_ref().map_or(Vec::new(), |own| departures(fit, own, member, row));
            for (value, driver) in lasting.iter_mut().zip(influences.iter().flat_map(|own| &own.drivers)) {
                // A fast driver averages out between samples.
                *value *= Driver::integral_variance(driver.memory, interval, discrete).sqrt() / interval;
            }
            let (all, species) = (rates(&|_| true), rates(&|input| (1..=states).contains(&input)));
            let absent = fit.series.replicates[replicates[row]].absent_at(point[0]);
            for state in (0..states).filter(|state| !absent[*state]) {
                let alone = rates(&|input| input == 1 + state)[state];
                let outside = |own: &Influences| (season_at(fit, own, state, point[0]), driven(own, &lasting, state));
                let (season, driven) = influences.as_ref().map_or((0.0, 0.0), outside);
                let values = [alone, species[state] - alone, all[state] - species[state], season, driven];
                parts[state].iter_mut().zip(values).for_each(|(part, value)| part.push(value));
            }
        }
        let shares = |(parts, diffusion): (&[Vec<f64>; SOURCES - 1], &f64)| {
            let variances = parts.iter().map(|part| variance(part)).chain([diffusion * diffusion / interval]);
            let (variances, total): (Vec<f64>, f64) = (variances.clone().collect(), variances.sum());
            variances.into_iter().map(move |own| own / total)
        };
        Ok(parts.iter().zip(fit.noise(replicate, member)[0]).flat_map(shares).collect::<Vec<f64>>())
    })?;
    let summary = |cell: usize| {
        let mut shares: Vec<f64> = found.iter().map(|own| own[cell]).collect();
        band.around(shares.iter().sum::<f64>() / count as f64, &mut shares).map(|share| share.clamp(0.0, 1.0))
    };
    Ok((0..states * SOURCES).map(summary).collect())
}
