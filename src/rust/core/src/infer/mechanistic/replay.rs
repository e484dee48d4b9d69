//! The solutions for given parameters, and the data that they would produce.

use super::System;
use crate::dynamics::formula::Slots;
use crate::dynamics::{Flow, Wanted};
use crate::numerics::random::Stream;

/// All run through the series in turn.
#[derive(Debug, Clone, Default)]
pub struct Replay {
    /// For each distinct time: the point, and the rate of change of each of its numbers.
    pub points: Vec<f64>,
    pub slopes: Vec<f64>,
    /// For each measurement: its typical value, and a random one.
    pub expected: Vec<f64>,
    pub drawn: Vec<f64>,
}

/// `values` has each series' parameters. `None` if a solution fails.
pub fn replay<'a>(system: &System, values: impl Iterator<Item = &'a [f64]>, stream: &mut Stream) -> Option<Replay> {
    let (observer, mut found, mut slots) = (&system.observer, Replay::default(), Slots::new());
    for (series, (trial, values)) in system.trials.iter().zip(values).enumerate() {
        let (course, mut reached) = (&trial.course, 0);
        let mut solver = system.integrator(0, system.tolerance.min(1e-8), 20_000);
        let mut flow = Flow::new(&system.rates, values, &course.covariates, &course.frozen);
        solver.start(course.stops[0], &system.start(series, values, &mut slots).collect::<Vec<f64>>());
        observer.readout.set_parameters(values, &mut slots);
        for rows in trial.rows.chunk_by(|a, b| a.stop == b.stop) {
            for stop in reached + 1..=rows[0].stop {
                solver.restart();
                solver
                    .advance(course.stops[stop], &mut |time, state, out| {
                        flow.slope(course.inside(time, stop), state, out)
                    })
                    .ok()?;
            }
            let before = course.stops[std::mem::replace(&mut reached, rows[0].stop)];
            let covariates =
                course.covariates.iter().map(|covariate| covariate.sampled(solver.time, before, solver.time));
            let moving = solver
                .state
                .iter()
                .copied()
                .zip(flow.evaluate(solver.time, &solver.state, Wanted::Rates).rates.clone());
            for (value, slope) in [(solver.time, 1.0)].into_iter().chain(moving).chain(covariates) {
                found.points.push(value);
                found.slopes.push(slope);
            }
            for row in rows {
                observer.readout.set_point(&row.point, &solver.state, &mut slots);
                for seen in &row.measurements {
                    let [expected, drawn] = observer.draw(seen.column, &slots, stream);
                    found.expected.push(expected);
                    found.drawn.push(drawn);
                }
            }
        }
    }
    [&found.points, &found.slopes, &found.expected, &found.drawn]
        .iter()
        .all(|own| own.iter().all(|x| x.is_finite()))
        .then_some(found)
}
