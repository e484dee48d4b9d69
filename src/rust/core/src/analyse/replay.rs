//! The solutions of a user's equations for given parameters, and the data that they would produce.

use super::forecast::NOISE_STEPS;
use super::stepper::{ProcessNoise, Stepper};
use crate::dynamics::formula::Slots;
use crate::dynamics::{Flow, Model, Wanted};
use crate::infer::filter::Path;
use crate::infer::mechanistic::{Effort, Filtered, System};
use crate::numerics::random::Stream;
use crate::numerics::workers::Monitor;
use crate::Result;
use ndarray::{aview1, Array2};

/// Which path the states take under environmental noise. Without noise there is only one.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Choice {
    /// A random one, with no regard to the measurements.
    Simulated,
    /// A random one given the measurements, or the mean of those.
    Drawn,
    Mean,
}

/// All run through the series in turn.
#[derive(Debug, Clone, Default)]
pub struct Replay {
    /// For each distinct time: the point, and the rate of change of each of its numbers.
    pub points: Vec<f64>,
    pub slopes: Vec<f64>,
    /// For each state, the sd of its environmental noise.
    pub diffusion: Vec<f64>,
    /// The values of the protocol.
    pub sizes: Vec<f64>,
    /// For each measurement: its typical value, a random one, and where the filter was used its innovation.
    pub expected: Vec<f64>,
    pub drawn: Vec<f64>,
    pub innovations: Vec<f64>,
}

/// `values` has each series' parameters. `None` if a solution fails.
pub fn replay<'a>(
    system: &System,
    values: impl Iterator<Item = &'a [f64]>,
    choice: Choice,
    stream: &mut Stream,
    monitor: &Monitor,
) -> Result<Option<Replay>> {
    let (observer, mut found, mut slots) = (&system.observer, Replay::default(), Slots::new());
    let mut filtered = (system.noise.is_some() && choice != Choice::Simulated).then(|| Filtered::new(system));
    for (series, (timeline, values)) in system.timelines.iter().zip(values).enumerate() {
        let path = match &mut filtered {
            Some(own) => {
                let is_solved = own.misfit(series, values, Effort::full(system)).is_finite();
                is_solved.then(|| own.path((choice == Choice::Drawn).then_some(stream)))
            }
            None => simulate(system, series, values, stream, monitor)?,
        };
        let (Some(path), replicate) = (path, timeline.replicate()) else { return Ok(None) };
        found.diffusion.extend(system.diffusion(values, &mut Slots::new()));
        found.sizes.extend(system.sizes(values, &mut Slots::new()));
        found.innovations.extend(path.innovations);
        observer.readout.set_parameters(values, &mut slots);
        for (row, step) in timeline.steps.iter().filter(|step| step.row.is_some()).enumerate() {
            let (before, states) = (replicate.times[row.saturating_sub(1)], path.states.row(row).to_vec());
            let covariates = replicate.covariates.iter().map(|own| own.sampled(step.time, before, step.time));
            let moving = states.iter().copied().zip(path.slopes.row(row).to_vec());
            for (value, slope) in [(step.time, 1.0)].into_iter().chain(moving).chain(covariates) {
                found.points.push(value);
                found.slopes.push(slope);
            }
            for (point, samples) in timeline.entries(step) {
                observer.readout.set_point(point, &states, &mut slots);
                for [expected, drawn] in samples.iter().map(|seen| observer.draw(seen.column, &slots, stream)) {
                    found.expected.push(expected);
                    found.drawn.push(drawn);
                }
            }
        }
    }
    let numbers = [&found.points, &found.slopes, &found.expected, &found.drawn];
    let is_finite = numbers.into_iter().flatten().all(|number| number.is_finite());
    Ok(is_finite.then_some(found))
}

fn simulate(
    system: &System,
    series: usize,
    values: &[f64],
    stream: &mut Stream,
    monitor: &Monitor,
) -> Result<Option<Path>> {
    let (timeline, states, mut slots) = (&system.timelines[series], system.rates.states(), Slots::new());
    let (replicate, diffusion) = (timeline.replicate(), system.diffusion(values, &mut Slots::new()));
    let (sizes, blank) = (system.sizes(values, &mut Slots::new()), Array2::zeros((replicate.times.len(), states)));
    let mut path = Path { states: blank.clone(), slopes: blank, innovations: Vec::new() };
    let longest = if system.noise.is_some() { timeline.spacing / NOISE_STEPS } else { f64::INFINITY };
    let mut now: Vec<f64> = system.start(series, values, &mut slots).collect();
    for steps in timeline.steps.chunk_by(|a, b| a.phase == b.phase) {
        let absent = timeline.absent(&steps[0]);
        let flow = || Flow::new(&system.rates, values, &replicate.covariates, absent);
        let present = (0..states).filter(|state| !absent[*state]);
        let pushes = present.map(|state| ProcessNoise { state, sd: diffusion[state], drift: 0.0 }).collect();
        let (mut stepper, mut rates) =
            (Stepper::new(flow(), &timeline.series.axes[1..=states], pushes, longest), flow());
        (0..states).for_each(|state| now[state] = timeline.act(&steps[0], &sizes, state, now[state]).state);
        stepper.solver.start(steps[0].time, &now);
        for step in steps.iter().filter(|step| step.row.is_some()).chain(steps.last()) {
            if !stepper.advance(step.time, stream, monitor, |_| {})? {
                return Ok(None);
            }
            now.copy_from_slice(&stepper.solver.state);
            let Some(row) = step.row else { continue };
            path.states.row_mut(row).assign(&aview1(&now));
            path.slopes.row_mut(row).assign(&aview1(&rates.evaluate(step.time, &now, Wanted::Rates).rates));
        }
    }
    Ok(Some(path))
}
