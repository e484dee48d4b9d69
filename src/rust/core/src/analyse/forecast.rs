//! Each member solved forwards, with environmental noise and observation error if asked.

use super::stepper::{ProcessNoise, Stepper};
use super::{Band, Ensemble, Interval};
use crate::data::{Change, Count, Covariate, Event, ABSENT_LOG_DENSITY, CLUMPING};
use crate::dynamics::formula::Slots;
use crate::dynamics::Flow;
use crate::numerics::random::{Seed, Stream};
use crate::numerics::stats::quantile;
use crate::numerics::workers::{Monitor, Workers};
use crate::observe::{Counted, Observer};
use crate::{Error, Result};
use ndarray::Array2;

pub enum Start {
    /// Each time is reached from the member's state at the last sampled time not after it.
    Latest,
    /// From the member's state at the first sampled time.
    First,
    /// From these states, at the first of the times. Unmeasured drivers start at random, about where those hold them.
    Given(Vec<f64>),
    /// Likewise, from states known only to within the observation error.
    Measured(Vec<f64>),
}

pub struct Scenario {
    pub replicate: usize,
    /// Rising.
    pub times: Vec<f64>,
    pub start: Start,
    pub covariates: Vec<Covariate>,
    /// In order of time. Those before the start are passed over.
    pub events: Vec<Event>,
    /// For each state but the unmeasured drivers, whether it is absent at a start that is given, or else throughout.
    pub frozen: Vec<bool>,
    /// The usual time between the samples that were fitted, and whether each of those states was counted.
    pub spacing: f64,
    pub counted: Vec<bool>,
    /// Behind the counts at each time, if any state is counted.
    pub efforts: Vec<f64>,
    /// The reads in a sample, if any state is read.
    pub depth: f64,
    pub process_noise: bool,
    pub observation_noise: bool,
    /// To forecast its columns, in the user's units, in place of the states.
    pub observer: Option<Observer>,
}

/// All by time, then state, and standardised.
pub struct Forecast {
    pub intervals: Vec<Interval>,
    /// Runs of members chosen at random.
    pub runs: Vec<Array2<f64>>,
    /// The share of the runs behind the intervals that blew up or stalled, and were left out.
    pub lost: f64,
    /// The intervals if those runs had ended as low as any other, and if as high. A score takes the worse of the two,
    /// so that a model gains nothing by losing its wildest runs.
    pub extremes: [Vec<Interval>; 2],
}

/// Noise is drawn afresh for this many runs at least, however few the members.
const FEWEST_RUNS: usize = 400;
/// It is added at least this often in a usual sampling interval, which is twice as often as the filter does.
pub const NOISE_STEPS: f64 = 4.0;

pub fn forecast(
    fit: &Ensemble,
    scenario: &Scenario,
    runs: usize,
    band: Band,
    seed: Seed,
    workers: &Workers,
) -> Result<Forecast> {
    let (members, noisy) = (fit.members(), scenario.process_noise || scenario.observation_noise);
    let count = if noisy { FEWEST_RUNS.next_multiple_of(members) } else { members };
    let found = workers.stage("Forecasting", count, |k| {
        run(fit, scenario, k % members, &mut seed.child(k).stream(), &workers.monitor)
    })?;
    // Under environmental noise the mode's run is one random path, and no estimate.
    let is_shaken = scenario.process_noise && fit.noise(scenario.replicate, 0)[0].iter().any(|sd| *sd > 0.0);
    let follows_mode = band.mode_first && found[0].is_some() && !is_shaken;
    let survivors: Vec<usize> = (0..count).filter(|k| found[*k].is_some()).collect();
    let found: Vec<[Array2<f64>; 2]> = found.into_iter().flatten().collect();
    if 2 * found.len() < count {
        return Err(Error::failed(
            "Most members blew up or stalled. Forecast a shorter way, or start nearer the observed states.",
        ));
    }
    let summarise = |stand_in: Option<fn(f64, f64) -> f64>| -> Vec<Interval> {
        let summary = |(time, state): (usize, usize)| {
            let [mut exact, mut seen] = [0, 1].map(|kind| {
                let mut values: Vec<f64> = found.iter().map(|run| run[kind][(time, state)]).collect();
                if let Some(extreme) = stand_in.and_then(|pick| values.iter().copied().reduce(pick)) {
                    values.resize(count, extreme);
                }
                values
            });
            // Errors of densities leave the median as it is, but that of a patchy species' counts is far below it.
            let is_count =
                scenario.observer.is_none() && scenario.counted[state] && !fit.series.protocol.read.contains(&state);
            let median = quantile(if is_count { &mut seen } else { &mut exact[..] }, 0.5);
            band.around(if follows_mode { found[0][0][(time, state)] } else { median }, &mut seen)
        };
        ndarray::indices(found[0][0].dim()).into_iter().map(summary).collect()
    };
    let intervals = summarise(None);
    let extremes =
        [f64::min, f64::max].map(|pick| if found.len() < count { summarise(Some(pick)) } else { intervals.clone() });
    let runs = workers.stage("Simulating", runs, |k| {
        let mut stream = seed.child(count + k).stream();
        let pick = stream.below(survivors.len());
        let fresh = run(fit, scenario, survivors[pick] % members, &mut stream, &workers.monitor)?;
        Ok(fresh.map_or_else(|| found[pick][1].clone(), |[_, seen]| seen))
    })?;
    Ok(Forecast { intervals, runs, lost: 1.0 - found.len() as f64 / count as f64, extremes })
}

/// Where a run stands at its start, or after an event.
struct Community {
    time: f64,
    state: Vec<f64>,
    absent: Vec<bool>,
}

impl Community {
    /// At this `row` of the replicate, or at the `first` time asked for if the start is given.
    fn at_start(
        fit: &Ensemble,
        scenario: &Scenario,
        member: usize,
        (row, first): (usize, f64),
        stream: &mut Stream,
    ) -> Self {
        let replicate = scenario.replicate;
        let (Start::Given(given) | Start::Measured(given)) = &scenario.start else {
            let own = &fit.series.replicates[replicate];
            let (time, point) = (own.times[row], fit.point(member, fit.series.rows_of(replicate).start + row));
            let absent = own.absent_at(time).iter().zip(&scenario.frozen).map(|(a, b)| a | b).collect();
            return Self { time, state: point[1..=fit.model.states()].to_vec(), absent };
        };
        let mut state = given.clone();
        if matches!(scenario.start, Start::Measured(_)) {
            state
                .iter_mut()
                .zip(fit.noise(replicate, member)[1])
                .for_each(|(value, sd)| *value += sd * stream.normal());
        }
        let (resting, spread) = (fit.resting_drivers((replicate, member), &state), f64::from(scenario.process_noise));
        state.extend(resting.iter().map(|value| value + spread * stream.normal()));
        Self { time: first, state, absent: scenario.frozen.clone() }
    }

    fn stepper<'a>(&'a self, fit: &'a Ensemble, scenario: &'a Scenario, member: usize) -> Stepper<'a> {
        let (states, diffusion) = (fit.model.states(), fit.noise(scenario.replicate, member)[0]);
        let flow = Flow::new(
            fit.model.as_ref(),
            fit.parameters(scenario.replicate, member),
            &scenario.covariates,
            &self.absent,
        );
        let shaken = (0..states).filter(|state| scenario.process_noise && self.absent.get(*state) != Some(&true));
        let pushes = shaken.map(|state| ProcessNoise { state, sd: diffusion[state], drift: 0.0 }).collect();
        let mut stepper = Stepper::new(flow, &fit.series.axes[1..=states], pushes, scenario.spacing / NOISE_STEPS)
            .discrete(fit.series.calendar.discrete);
        stepper.solver.start(self.time, &self.state);
        stepper
    }

    /// Under the `values` of the protocol. With a `stream`, the event has its scatter.
    fn undergo(&mut self, fit: &Ensemble, event: &Event, values: &[f64], mut stream: Option<&mut Stream>) {
        fit.series.rescale_shares(&mut self.state);
        for change in event.changes.iter().filter_map(|own| event.change_of(own.state, self.absent[own.state])) {
            let (axis, state) = (&fit.series.axes[1 + change.state], &mut self.state[change.state]);
            *state = Change::act(Some(change), axis, values, *state).state;
            if let Some(stream) = stream.as_mut().filter(|_| !change.leaves_absent(false)) {
                *state += Change::variance(Some(change), axis, values).sqrt() * stream.normal();
            }
        }
        event.update_absences(&mut self.absent);
    }
}

/// The states and their measurements, by time and state; `None` if the member blows up or stalls.
fn run(
    fit: &Ensemble,
    scenario: &Scenario,
    member: usize,
    stream: &mut Stream,
    monitor: &Monitor,
) -> Result<Option<[Array2<f64>; 2]>> {
    let (replicate, shown) = (scenario.replicate, scenario.frozen.len());
    let mut exact = Array2::zeros((scenario.times.len(), shown));
    let mut rows = exact.outer_iter_mut();
    let sampled = &fit.series.replicates[replicate].times;
    let origin = |time: &f64| match scenario.start {
        Start::Latest => sampled.partition_point(|own| own <= time).saturating_sub(1),
        _ => 0,
    };
    for mut times in scenario.times.chunk_by(|a, b| origin(a) == origin(b)) {
        let mut now = Community::at_start(fit, scenario, member, (origin(&times[0]), times[0]), stream);
        let events = &scenario.events[scenario.events.partition_point(|event| event.time < now.time)..];
        for next in events.iter().map(Some).chain([None]) {
            let (due, mut stepper);
            (due, times) = times.split_at(times.partition_point(|time| next.is_none_or(|event| *time <= event.time)));
            stepper = now.stepper(fit, scenario, member);
            for (&time, mut row) in due.iter().zip(rows.by_ref()) {
                if !stepper.advance(time, stream, monitor, |_| {})? {
                    return Ok(None);
                }
                let mut state = stepper.solver.state[..shown].to_vec();
                fit.series.rescale_shares(&mut state);
                row.assign(&ndarray::aview1(&state));
            }
            let Some(event) = next.filter(|_| !times.is_empty()) else { break };
            if !stepper.advance(event.time, stream, monitor, |_| {})? {
                return Ok(None);
            }
            let state = stepper.solver.state.clone();
            now = Community { time: event.time, state, absent: now.absent.clone() };
            now.undergo(
                fit,
                event,
                &fit.members.protocol_of(replicate, member),
                (scenario.process_noise && !fit.series.protocol.exact).then_some(stream),
            );
        }
    }
    if let Some(observer) = &scenario.observer {
        return Ok(measure(observer, fit.parameters(replicate, member), scenario, &exact, stream));
    }
    let seen = if scenario.observation_noise { sample(fit, scenario, member, &exact, stream) } else { exact.clone() };
    Ok(Some([exact, seen]))
}

/// Random measurements of the states themselves. A count is given as a density.
fn sample(fit: &Ensemble, scenario: &Scenario, member: usize, path: &Array2<f64>, stream: &mut Stream) -> Array2<f64> {
    let (mut seen, observation_sd) = (path.clone(), fit.noise(scenario.replicate, member)[1]);
    let loadings = fit.influences(scenario.replicate, member).map_or(Vec::new(), |own| own.shared_error);
    for (k, mut row) in seen.outer_iter_mut().enumerate() {
        if loadings.iter().any(|loading| *loading != 0.0) {
            row.scaled_add(stream.normal(), &ndarray::aview1(&loadings));
        }
        for (state, value) in row.iter_mut().enumerate().filter(|own| !fit.series.protocol.read.contains(&own.0)) {
            if scenario.counted[state] {
                let (axis, effort) = (&fit.series.axes[1 + state], scenario.efforts.get(k).copied().unwrap_or(1.0));
                let number = Counted::new(Count { number: 0.0, effort, depth: 0.0 }, axis).draw(
                    *value,
                    observation_sd[state],
                    stream,
                );
                *value = axis.standardise(number / effort).max(ABSENT_LOG_DENSITY / axis.scale);
            } else {
                *value += observation_sd[state] * stream.normal();
            }
        }
        if let Some(states) = row.as_slice_mut().filter(|_| !fit.series.protocol.read.is_empty()) {
            read(fit, (scenario, member), states, stream);
        }
    }
    seen
}

/// Replaces the read `states` by their shares of random reads, times a random measurement of their total.
fn read(fit: &Ensemble, (scenario, member): (&Scenario, usize), states: &mut [f64], stream: &mut Stream) {
    let (series, values) = (&fit.series, fit.members.protocol_of(scenario.replicate, member));
    let (total, sds) = (series.total_of(states), fit.noise(scenario.replicate, member)[1]);
    let count = Count { number: 0.0, effort: scenario.depth / total, depth: scenario.depth };
    let draw = |k: &usize| {
        Counted::new(count, &series.axes[1 + k]).with_clumping(values[CLUMPING]).draw(states[*k], sds[*k], stream)
    };
    let numbers: Vec<f64> = series.protocol.read.iter().map(draw).collect();
    let error =
        if series.protocol.relative { 0.0 } else { series.protocol.total_variance(&values).sqrt() * stream.normal() };
    let per_read = total * error.exp() / numbers.iter().sum::<f64>().max(1.0);
    for (k, number) in series.protocol.read.iter().zip(numbers) {
        let axis = &series.axes[1 + k];
        states[*k] = axis.standardise(number * per_read).max(ABSENT_LOG_DENSITY / axis.scale);
    }
}

/// The typical measurements along a path and random ones, by time and column; `None` if any is undefined.
fn measure(
    observer: &Observer,
    parameters: &[f64],
    scenario: &Scenario,
    path: &Array2<f64>,
    stream: &mut Stream,
) -> Option<[Array2<f64>; 2]> {
    let (mut typical, mut slots) = (Array2::zeros((path.nrows(), observer.families.len())), Slots::new());
    let mut seen = typical.clone();
    observer.readout.set_parameters(parameters, &mut slots);
    for (k, (time, states)) in scenario.times.iter().zip(path.outer_iter()).enumerate() {
        let covariates = scenario.covariates.iter().map(|covariate| covariate.at(*time).0);
        let point: Vec<f64> = [*time].into_iter().chain(states.iter().copied()).chain(covariates).collect();
        observer.readout.set_point(&point, &[], &mut slots);
        for column in 0..observer.families.len() {
            [typical[(k, column)], seen[(k, column)]] = observer.draw(column, &slots, stream);
        }
    }
    let seen = if scenario.observation_noise { seen } else { typical.clone() };
    typical.iter().chain(&seen).all(|value| value.is_finite()).then_some([typical, seen])
}
