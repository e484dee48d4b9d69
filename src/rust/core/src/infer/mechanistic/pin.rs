//! A measurement at the very start of a series under environmental noise, which pins an unknown starting state.
//!
//! The start can meet it exactly, and later measurements allow an error of zero too. So the density has a spike at an
//! error of zero that holds no probability, with a funnel above it. A search leaves out the share of the likelihood
//! that makes the spike, as restricted maximum likelihood does, and the sampler scales the start by the error.

use super::{System, Values};
use crate::dynamics::formula::Slots;

#[derive(Debug, Clone)]
pub struct Pin {
    /// Its place among the timeline's, and the parameter that it pins.
    pub measurement: usize,
    pub parameter: usize,
    /// Where it would put that coordinate, from where that is, and with what sd.
    pub gap: f64,
    pub sd: f64,
    /// The measurement's own sd, and the slopes of the log of that by the coordinates.
    pub error: f64,
    pub log_slopes: Vec<f64>,
}

/// At most one for each start; none without noise, where every measurement bears on the starts.
pub fn pins(system: &System, series: usize, values: &Values) -> Vec<Pin> {
    let (timeline, readout, mut found) = (&system.timelines[series], &system.observer.readout, Vec::<Pin>::new());
    if system.noise.is_none() {
        return found;
    }
    let [mut starts, mut slots]: [Slots; 2] = Default::default();
    let states: Vec<f64> = system.start(series, &values.numbers, &mut starts).collect();
    readout.set_parameters(&values.numbers, &mut slots);
    for measurement in timeline.steps[0].measurements.clone() {
        let seen = &timeline.measurements[measurement];
        readout.set_point(&timeline.replicate().entries[seen.entry], &states, &mut slots);
        let ([location, error], mut lines) =
            (system.observer.expects(seen.column, &slots), [0, 1].map(|_| vec![0.0; values.numbers.len()]));
        for (state, by_state) in readout.by_state(2 * seen.column, &slots) {
            let slopes = system.start_slopes(series, &starts).filter(|own| own.0 == state);
            slopes.for_each(|(_, k, slope)| lines[0][k] += by_state * slope);
        }
        readout.by_parameter(2 * seen.column + 1, &slots).for_each(|(k, slope)| lines[1][k] = slope / error);
        lines.iter_mut().for_each(|line| values.pull_back(line));
        let [by_start, log_slopes] = lines;
        let is_free =
            |k: &usize| by_start[*k] != 0.0 && !system.is_shared(*k) && found.iter().all(|pin| pin.parameter != *k);
        let is_normal = seen.limit.is_none() && !system.observer.families[seen.column].has_log_link();
        if let Some(parameter) = (0..by_start.len()).find(is_free).filter(|_| is_normal) {
            let (gap, sd) = ((seen.value - location) / by_start[parameter], error / by_start[parameter].abs());
            found.push(Pin { measurement, parameter, gap, sd, error, log_slopes });
        }
    }
    found
}
