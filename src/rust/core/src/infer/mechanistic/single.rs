//! One series: its misfit with forward sensitivities, stiff or not, and the descent of that.

use super::{Filtered, System};
use crate::dynamics::formula::Slots;
use crate::dynamics::{Flow, Model};
use crate::numerics::marquardt::{descend, Cost, Derivatives, Stopping};
use crate::numerics::matrix::add_scaled;
use crate::numerics::workers::Monitor;
use crate::prior::{Normal, Prior};
use crate::Result;

/// A search needs solutions no more exact than this.
const ROUGH_TOLERANCE: f64 = 1e-4;
/// A solution is given up after so many steps, and so many more for each stop: in a search, and otherwise.
const ROUGH_STEP_LIMIT: (usize, usize) = (1500, 50);
const STEP_LIMIT: (usize, usize) = (20_000, 200);
/// No data outweigh a prior cost above this, and the equations are often slow to solve out there.
const HOPELESS_PRIOR_COST: f64 = 1e7;
/// The filter's information comes from differences over this share of a coordinate's scale.
const NUDGE: f64 = 1e-6;

/// How the data are looked at.
#[derive(Debug, Clone, Copy)]
pub struct View<'a> {
    /// Only this many of the first entries count. Unless that is all, any environmental noise is left out.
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
pub enum Assumption<'a> {
    Held,
    Prior(&'a Prior),
    Normal(Normal),
}

impl Assumption<'_> {
    /// The cost and its first two derivatives.
    pub fn at(&self, coordinate: f64) -> [f64; 3] {
        match *self {
            Self::Held => [0.0; 3],
            Self::Prior(prior) => {
                let (cost, slope) = prior.cost(coordinate);
                [cost, slope, prior.curvature(coordinate)]
            }
            Self::Normal(own) => {
                let (cost, slope) = own.cost(coordinate);
                [cost, slope, own.sd.powi(-2)]
            }
        }
    }
}

pub struct SeriesLikelihood<'a> {
    system: &'a System<'a>,
    slots: Slots,
    values: Vec<f64>,
    stretches: Vec<f64>,
    line: Vec<f64>,
    filtered: Option<Filtered<'a>>,
}

impl<'a> SeriesLikelihood<'a> {
    pub fn new(system: &'a System) -> Self {
        let room = vec![0.0; system.roles.len()];
        let filtered = system.noise.is_some().then(|| Filtered::new(system));
        Self { system, slots: Slots::new(), values: room.clone(), stretches: room.clone(), line: room, filtered }
    }

    fn set_values(&mut self, series: usize, coordinates: &[f64]) {
        for (k, coordinate) in coordinates.iter().enumerate() {
            (self.values[k], self.stretches[k]) = self.system.value(series, k, *coordinate);
        }
    }

    /// The negative log likelihood, infinite if the solution fails. `slopes` are by the `coordinates`.
    pub fn misfit(
        &mut self,
        series: usize,
        coordinates: &[f64],
        view: View,
        mut slopes: Option<&mut Derivatives>,
    ) -> f64 {
        self.set_values(series, coordinates);
        slopes.iter_mut().for_each(|slopes| slopes.reset(coordinates.len()));
        let tolerance = if view.rough { self.system.tolerance.max(ROUGH_TOLERANCE) } else { self.system.tolerance };
        let cost = match (self.filtered.as_mut().filter(|_| view.rows == usize::MAX), slopes.as_deref_mut()) {
            (None, slopes) => self.solved_misfit(series, view, tolerance, slopes),
            (Some(filtered), None) => filtered.misfit(series, &self.values, tolerance),
            (Some(filtered), Some(slopes)) => {
                let cost = filtered.misfit_with_gradient(
                    series,
                    (&self.values, &self.stretches),
                    tolerance,
                    &mut slopes.gradient,
                );
                let nudge = |k: usize| NUDGE * self.system.spread(series, k).min(1.0 + coordinates[k].abs());
                let units: Vec<(f64, f64)> = (0..coordinates.len()).map(|k| (self.stretches[k], nudge(k))).collect();
                let is_known =
                    cost.is_finite() && filtered.add_information(series, &units, tolerance, &mut slopes.curvature);
                if is_known {
                    cost
                } else {
                    f64::INFINITY
                }
            }
        };
        let is_sound =
            |own: &Derivatives| (0..coordinates.len()).all(|k| (own.gradient[k] + own.curvature[(k, k)]).is_finite());
        if cost.is_nan() || slopes.is_some_and(|slopes| !is_sound(slopes)) {
            return f64::INFINITY;
        }
        cost
    }

    /// The exact misfit, where its curvature is not wanted.
    pub fn misfit_with_gradient(&mut self, series: usize, coordinates: &[f64], gradient: &mut [f64]) -> f64 {
        self.set_values(series, coordinates);
        if let Some(filtered) = &mut self.filtered {
            return filtered.misfit_with_gradient(
                series,
                (&self.values, &self.stretches),
                self.system.tolerance,
                gradient,
            );
        }
        let mut slopes = Derivatives::default();
        let cost = self.misfit(series, coordinates, View::EXACT, Some(&mut slopes));
        gradient.copy_from_slice(&slopes.gradient);
        cost
    }

    /// Along the solution of the equations, without noise.
    fn solved_misfit(
        &mut self,
        series: usize,
        view: View,
        tolerance: f64,
        mut slopes: Option<&mut Derivatives>,
    ) -> f64 {
        let (system, timeline, states) = (self.system, &self.system.timelines[series], self.system.rates.states());
        let (width, limit) = (
            if slopes.is_some() { self.values.len() } else { 0 },
            if view.rough { ROUGH_STEP_LIMIT } else { STEP_LIMIT },
        );
        let (step_limit, replicate) = (limit.0 + limit.1 * timeline.steps.len(), timeline.replicate());
        let mut solver = system.integrator(width, tolerance, step_limit);
        solver.start(replicate.times[0], &system.start(series, &self.values, &mut self.slots).collect::<Vec<f64>>());
        for (state, k, slope) in system.start_slopes(series, &self.slots).filter(|_| width > 0) {
            solver.state[states + state * width + k] = slope;
        }
        let mut flow = Flow::new(&system.rates, &self.values, &replicate.covariates, &replicate.absent);
        let (readout, mut cost) = (&system.observer.readout, 0.0);
        readout.set_parameters(&self.values, &mut self.slots);
        let last = replicate.entries[view.rows.min(replicate.entries.len()) - 1][0];
        for (index, step) in timeline.steps.iter().enumerate().take_while(|(_, step)| step.time <= last) {
            let mut slope = |time: f64, state: &[f64], out: &mut [f64]| match width {
                0 => flow.slope(timeline.inside(time, index), state, out),
                _ => flow.slope_with_sensitivities(timeline.inside(time, index), state, out),
            };
            solver.restart();
            if index > 0 && (solver.advance(step.time, &mut slope).is_err() || solver.steps > step_limit) {
                return f64::INFINITY;
            }
            let mut entry = None;
            for seen in timeline.measurements[step.measurements.clone()].iter().filter(|seen| seen.entry < view.rows) {
                if entry.replace(seen.entry) != Some(seen.entry) {
                    readout.set_point(&replicate.entries[seen.entry], &solver.state[..states], &mut self.slots);
                }
                let (family, [location, spread]) =
                    (system.observer.families[seen.column], system.observer.expects(seen.column, &self.slots));
                let misfit = match view.working_sds.map(|sds| sds[seen.column]) {
                    None => family.misfit(seen, location, spread),
                    Some(sd) => family.working_misfit(seen, location, sd),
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
        cost
    }
}

/// The misfit of one series plus the cost of assumptions, in the coordinates that are not held.
pub struct Descent<'a> {
    single: SeriesLikelihood<'a>,
    series: usize,
    assumptions: &'a [Assumption<'a>],
    view: View<'a>,
    free: Vec<usize>,
    coordinates: Vec<f64>,
    whole: Derivatives,
}

impl<'a> Descent<'a> {
    pub fn new(system: &'a System, series: usize, assumptions: &'a [Assumption<'a>], view: View<'a>) -> Self {
        let free = (0..assumptions.len()).filter(|k| !matches!(assumptions[*k], Assumption::Held)).collect();
        Self {
            single: SeriesLikelihood::new(system),
            series,
            assumptions,
            view,
            free,
            coordinates: Vec::new(),
            whole: Derivatives::default(),
        }
    }

    /// Improves the `coordinates`, and gives their cost.
    pub fn improve(&mut self, coordinates: &mut [f64], effort: Stopping, monitor: &Monitor) -> Result<f64> {
        let mut point = self.free_part(coordinates);
        let cost = descend(self, &mut point, effort, monitor)?;
        self.free.iter().zip(point).for_each(|(k, value)| coordinates[*k] = value);
        Ok(cost)
    }

    pub fn slopes_at(&mut self, coordinates: &[f64]) -> Option<Derivatives> {
        let (point, mut slopes) = (self.free_part(coordinates), Derivatives::default());
        self.cost(&point, Some(&mut slopes)).is_finite().then_some(slopes)
    }

    pub fn free_part(&mut self, coordinates: &[f64]) -> Vec<f64> {
        self.coordinates = coordinates.to_vec();
        self.free.iter().map(|k| coordinates[*k]).collect()
    }
}

impl Cost for Descent<'_> {
    fn cost(&mut self, point: &[f64], slopes: Option<&mut Derivatives>) -> f64 {
        self.free.iter().zip(point).for_each(|(k, value)| self.coordinates[*k] = *value);
        let assumed: Vec<[f64; 3]> = self.free.iter().map(|k| self.assumptions[*k].at(self.coordinates[*k])).collect();
        let assumed_cost = assumed.iter().map(|own| own[0]).sum::<f64>();
        if assumed_cost.is_nan() || assumed_cost > HOPELESS_PRIOR_COST {
            return f64::INFINITY;
        }
        let whole = slopes.is_some().then_some(&mut self.whole);
        let misfit = self.single.misfit(self.series, &self.coordinates, self.view, whole);
        if let Some(slopes) = slopes {
            slopes.reset(point.len());
            for (i, row) in self.free.iter().enumerate() {
                (0..=i).for_each(|j| slopes.curvature[(i, j)] = self.whole.curvature[(*row, self.free[j])]);
                slopes.gradient[i] = self.whole.gradient[*row] + assumed[i][1];
                slopes.curvature[(i, i)] += assumed[i][2];
            }
        }
        misfit + assumed_cost
    }
}
