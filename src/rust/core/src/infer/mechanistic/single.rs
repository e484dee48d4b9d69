//! One series: its misfit with forward sensitivities, stiff or not, and the descent of that.

use super::System;
use crate::dynamics::formula::Slots;
use crate::dynamics::{Flow, Model};
use crate::numerics::marquardt::{descend, Cost, Effort, Slopes};
use crate::numerics::matrix::add_scaled;
use crate::numerics::workers::Monitor;
use crate::observe::Noise;
use crate::prior::Prior;
use crate::Result;

/// How the data are looked at.
#[derive(Debug, Clone, Copy)]
pub struct View<'a> {
    /// Only this many of the first rows count.
    pub rows: usize,
    /// For each column an sd, of logarithms for counts, to use in place of the model's spread.
    pub working_sds: Option<&'a [f64]>,
    /// Whether to solve coarsely and give up early, as befits a search.
    pub rough: bool,
}

impl View<'_> {
    pub const EXACT: Self = Self { rows: usize::MAX, working_sds: None, rough: false };
}

/// What is assumed of one coordinate.
#[derive(Debug, Clone, Copy)]
pub enum Belief<'a> {
    Held,
    Prior(&'a Prior),
    Normal { centre: f64, sd: f64 },
}

impl Belief<'_> {
    /// The cost and its first two derivatives.
    pub fn at(&self, coordinate: f64) -> [f64; 3] {
        match *self {
            Self::Held => [0.0; 3],
            Self::Prior(prior) => {
                let (cost, slope) = prior.cost(coordinate);
                [cost, slope, prior.curvature(coordinate)]
            }
            Self::Normal { centre, sd } => {
                let z = (coordinate - centre) / sd;
                [0.5 * z * z, z / sd, sd.powi(-2)]
            }
        }
    }
}

pub struct Single<'a> {
    system: &'a System,
    slots: Slots,
    values: Vec<f64>,
    stretches: Vec<f64>,
    line: Vec<f64>,
}

impl<'a> Single<'a> {
    pub fn new(system: &'a System) -> Self {
        let room = vec![0.0; system.roles.len()];
        Self { system, slots: Slots::new(), values: room.clone(), stretches: room.clone(), line: room }
    }

    /// The negative log likelihood, infinite if the solution fails. `slopes` are by the `coordinates`.
    pub fn misfit(&mut self, series: usize, coordinates: &[f64], view: View, mut slopes: Option<&mut Slopes>) -> f64 {
        let (system, trial, states) = (self.system, &self.system.trials[series], self.system.rates.states());
        for (k, coordinate) in coordinates.iter().enumerate() {
            (self.values[k], self.stretches[k]) = system.value(series, k, *coordinate);
        }
        let width = slopes.as_deref_mut().map_or(0, |slopes| {
            slopes.reset(coordinates.len());
            coordinates.len()
        });
        let (tolerance, step_limit) = match (view.rough, trial.course.stops.len()) {
            (true, stops) => (system.tolerance.max(1e-4), 1500 + 50 * stops),
            (false, stops) => (system.tolerance, 20_000 + 200 * stops),
        };
        let mut solver = system.integrator(width, tolerance, step_limit);
        solver.start(trial.course.stops[0], &system.start(series, &self.values, &mut self.slots).collect::<Vec<f64>>());
        for (state, k, slope) in system.start_slopes(series, &self.slots).filter(|_| width > 0) {
            solver.state[states + state * width + k] = slope;
        }
        let mut flow = Flow::new(&system.rates, &self.values, &trial.course.covariates, &trial.course.frozen);
        let (readout, mut cost, mut reached) = (&system.observer.readout, 0.0, 0);
        readout.set_parameters(&self.values, &mut self.slots);
        for row in trial.rows.iter().take(view.rows) {
            for stop in reached + 1..=row.stop {
                let mut slope = |time: f64, state: &[f64], out: &mut [f64]| match width {
                    0 => flow.slope(trial.course.inside(time, stop), state, out),
                    _ => flow.slope_with_sensitivities(trial.course.inside(time, stop), state, out),
                };
                solver.restart();
                if solver.advance(trial.course.stops[stop], &mut slope).is_err() || solver.steps > step_limit {
                    return f64::INFINITY;
                }
            }
            reached = row.stop;
            readout.set_point(&row.point, &solver.state[..states], &mut self.slots);
            for seen in &row.measurements {
                let (noise, [location, spread]) =
                    (system.observer.noises[seen.column], system.observer.expects(seen.column, &self.slots));
                let misfit = match view.working_sds.map(|sds| sds[seen.column]) {
                    None => noise.misfit(*seen, location, spread),
                    Some(sd) if noise.is_count() => Noise::NegativeBinomial.misfit(*seen, location, sd.powi(-2)),
                    Some(sd) => noise.misfit(*seen, location, sd),
                };
                cost += misfit.cost;
                let Some(slopes) = slopes.as_deref_mut() else { continue };
                for part in 0..if view.working_sds.is_some() { 1 } else { 2 } {
                    self.line.fill(0.0);
                    for (state, slope) in readout.by_state(2 * seen.column + part, &self.slots) {
                        add_scaled(&mut self.line, slope, &solver.state[states + state * width..][..width]);
                    }
                    readout.by_parameter(2 * seen.column + part, &self.slots).for_each(|(k, by)| self.line[k] += by);
                    for k in 0..width {
                        slopes.gradient[k] += misfit.slopes[part] * self.line[k] * self.stretches[k];
                        self.line[k] *= misfit.roots[part] * self.stretches[k];
                    }
                    slopes.curvature.add_outer(1.0, &self.line);
                }
            }
        }
        let is_sound =
            |slopes: &Slopes| (0..width).all(|k| (slopes.gradient[k] + slopes.curvature[(k, k)]).is_finite());
        if cost.is_nan() || slopes.is_some_and(|slopes| !is_sound(slopes)) {
            return f64::INFINITY;
        }
        cost
    }
}

/// The misfit of one series plus the cost of beliefs, in the coordinates that are not held.
pub struct Descent<'a> {
    single: Single<'a>,
    series: usize,
    beliefs: &'a [Belief<'a>],
    view: View<'a>,
    free: Vec<usize>,
    coordinates: Vec<f64>,
    whole: Slopes,
}

impl<'a> Descent<'a> {
    pub fn new(system: &'a System, series: usize, beliefs: &'a [Belief<'a>], view: View<'a>) -> Self {
        let free = (0..beliefs.len()).filter(|k| !matches!(beliefs[*k], Belief::Held)).collect();
        Self {
            single: Single::new(system),
            series,
            beliefs,
            view,
            free,
            coordinates: Vec::new(),
            whole: Slopes::default(),
        }
    }

    /// Improves the `coordinates`, and gives their cost.
    pub fn improve(&mut self, coordinates: &mut [f64], effort: Effort, monitor: &Monitor) -> Result<f64> {
        let mut point = self.free_part(coordinates);
        let cost = descend(self, &mut point, effort, monitor)?;
        self.free.iter().zip(point).for_each(|(k, value)| coordinates[*k] = value);
        Ok(cost)
    }

    pub fn slopes_at(&mut self, coordinates: &[f64]) -> Option<Slopes> {
        let (point, mut slopes) = (self.free_part(coordinates), Slopes::default());
        self.cost(&point, Some(&mut slopes)).is_finite().then_some(slopes)
    }

    pub fn free_part(&mut self, coordinates: &[f64]) -> Vec<f64> {
        self.coordinates = coordinates.to_vec();
        self.free.iter().map(|k| coordinates[*k]).collect()
    }
}

impl Cost for Descent<'_> {
    fn cost(&mut self, point: &[f64], slopes: Option<&mut Slopes>) -> f64 {
        self.free.iter().zip(point).for_each(|(k, value)| self.coordinates[*k] = *value);
        let believed: Vec<[f64; 3]> = self.free.iter().map(|k| self.beliefs[*k].at(self.coordinates[*k])).collect();
        let believed_cost = believed.iter().map(|own| own[0]).sum::<f64>();
        // No data outweigh this, and the equations are often slow to solve out there.
        if believed_cost.is_nan() || believed_cost > 1e7 {
            return f64::INFINITY;
        }
        let whole = slopes.is_some().then_some(&mut self.whole);
        let misfit = self.single.misfit(self.series, &self.coordinates, self.view, whole);
        if let Some(slopes) = slopes {
            slopes.reset(point.len());
            for (i, row) in self.free.iter().enumerate() {
                (0..=i).for_each(|j| slopes.curvature[(i, j)] = self.whole.curvature[(*row, self.free[j])]);
                slopes.gradient[i] = self.whole.gradient[*row] + believed[i][1];
                slopes.curvature[(i, i)] += believed[i][2];
            }
        }
        misfit + believed_cost
    }
}
