//! One series: its misfit with forward sensitivities, stiff or not, and the descent of that.

use super::pin::pins;
use super::{Effort, Filtered, System, Values};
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
    /// To solve coarsely and give up early, as befits a search: the most pieces in a step of the filter.
    pub rough: Option<usize>,
}

impl View<'_> {
    pub const EXACT: Self = Self { rows: usize::MAX, working_sds: None, rough: None };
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
    /// The work space of the starts and the measurements, and of the events' sizes.
    slots: [Slots; 2],
    values: Values,
    line: Vec<f64>,
    filtered: Option<Filtered<'a>>,
    /// The coordinates whose curvature is wanted. That of the others may be left at zero.
    wanted: Vec<usize>,
    /// The sum of the squared standardised errors about the last solution.
    pub squared_errors: f64,
}

impl<'a> SeriesLikelihood<'a> {
    pub fn new(system: &'a System) -> Self {
        let (filtered, count) = (system.noise.is_some().then(|| Filtered::new(system)), system.roles.len());
        let (slots, values) = Default::default();
        Self {
            system,
            slots,
            values,
            line: vec![0.0; count],
            filtered,
            wanted: (0..count).collect(),
            squared_errors: 0.0,
        }
    }

    /// The negative log likelihood as a search sees it, without the spike of any [pins](super::pin). It is infinite if
    /// the solution fails. `slopes` are by the `coordinates`.
    pub fn misfit(
        &mut self,
        series: usize,
        coordinates: &[f64],
        view: View,
        mut slopes: Option<&mut Derivatives>,
    ) -> f64 {
        self.values.set(self.system, series, coordinates);
        slopes.iter_mut().for_each(|slopes| slopes.reset(coordinates.len()));
        let rough = |most_pieces| Effort { tolerance: self.system.tolerance.max(ROUGH_TOLERANCE), most_pieces };
        let effort = view.rough.map_or(Effort::full(self.system), rough);
        let pins = if view.rows == usize::MAX { pins(self.system, series, &self.values) } else { Vec::new() };
        let spike: f64 = pins.iter().map(|pin| pin.error.ln()).sum();
        let cost = match (self.filtered.as_mut().filter(|_| view.rows == usize::MAX), slopes.as_deref_mut()) {
            (None, slopes) => self.solved_misfit(series, view, effort.tolerance, slopes),
            (Some(filtered), None) => filtered.misfit(series, &self.values.numbers, effort),
            (Some(filtered), Some(slopes)) => {
                let cost = filtered.misfit_with_gradient(series, &self.values, effort, &mut slopes.gradient);
                pins.iter().for_each(|pin| add_scaled(&mut slopes.gradient, -1.0, &pin.log_slopes));
                let nudge = |k: usize| NUDGE * self.system.spread(series, k).min(1.0 + coordinates[k].abs());
                let nudges = self.wanted.iter().map(|k| (*k, nudge(*k)));
                let is_known = cost.is_finite()
                    && filtered.add_information(series, (&self.values, nudges), (&pins, effort), &mut slopes.curvature);
                if is_known {
                    cost
                } else {
                    f64::INFINITY
                }
            }
        };
        let is_sound =
            |own: &Derivatives| (0..coordinates.len()).all(|k| (own.gradient[k] + own.curvature[(k, k)]).is_finite());
        if !(cost - spike).is_finite() || slopes.is_some_and(|slopes| !is_sound(slopes)) {
            return f64::INFINITY;
        }
        cost - spike
    }

    /// The whole negative log likelihood.
    pub fn exact_misfit(&mut self, series: usize, coordinates: &[f64]) -> f64 {
        let Some(filtered) = &mut self.filtered else { return self.misfit(series, coordinates, View::EXACT, None) };
        self.values.set(self.system, series, coordinates);
        filtered.misfit(series, &self.values.numbers, Effort::full(self.system))
    }

    /// Likewise, with its gradient.
    pub fn misfit_with_gradient(&mut self, series: usize, coordinates: &[f64], gradient: &mut [f64]) -> f64 {
        self.values.set(self.system, series, coordinates);
        if let Some(filtered) = &mut self.filtered {
            return filtered.misfit_with_gradient(series, &self.values, Effort::full(self.system), gradient);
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
        let (values, [slots, size_slots]) = (&self.values.numbers, &mut self.slots);
        let (width, limit) = (
            if slopes.is_some() { values.len() } else { 0 },
            if view.rough.is_some() { ROUGH_STEP_LIMIT } else { STEP_LIMIT },
        );
        let (step_limit, replicate) = (limit.0 + limit.1 * timeline.steps.len(), timeline.replicate());
        let mut solver = system.integrator(width, tolerance, step_limit);
        solver.start(replicate.times[0], &system.start(series, values, slots).collect::<Vec<f64>>());
        for (state, k, slope) in system.start_slopes(series, slots).filter(|_| width > 0) {
            solver.state[states + state * width + k] = slope;
        }
        let flow_in =
            |phase: usize| Flow::new(&system.rates, values, &replicate.covariates, &timeline.phases[phase].absent);
        let (readout, sizes, mut flow, mut cost) =
            (&system.observer.readout, system.sizes(values, size_slots), flow_in(0), 0.0);
        readout.set_parameters(values, slots);
        self.squared_errors = 0.0;
        let last = replicate.entries[view.rows.min(replicate.entries.len()) - 1][0];
        for (index, step) in timeline.steps.iter().enumerate().take_while(|(_, step)| step.time <= last) {
            if step.event.is_some() {
                flow = flow_in(step.phase);
                for state in 0..states {
                    let changed = timeline.act(step, &sizes, state, solver.state[state]);
                    solver.state[state] = changed.state;
                    let line = &mut solver.state[states + state * width..][..width];
                    line.iter_mut().for_each(|slope| *slope *= changed.slope);
                    let size = timeline.size_of(step, state).filter(|_| width > 0);
                    let size_slopes = size.into_iter().flat_map(|size| system.size_slopes(size, size_slots));
                    size_slopes.for_each(|(k, slope)| line[k] += changed.by_size * slope);
                }
            }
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
                    readout.set_point(&replicate.entries[seen.entry], &solver.state[..states], slots);
                }
                let (family, [location, spread]) =
                    (system.observer.families[seen.column], system.observer.expects(seen.column, slots));
                let misfit = match view.working_sds.map(|sds| sds[seen.column]) {
                    None => family.misfit(seen, location, spread),
                    Some(sd) => family.working_misfit(seen, location, sd),
                };
                cost += misfit.cost;
                self.squared_errors += (misfit.slopes[0] / misfit.roots[0].max(f64::MIN_POSITIVE)).powi(2);
                let Some(slopes) = slopes.as_deref_mut() else { continue };
                for part in 0..if view.working_sds.is_some() { 1 } else { 2 } {
                    self.line.fill(0.0);
                    for (state, slope) in readout.by_state(2 * seen.column + part, slots) {
                        add_scaled(&mut self.line, slope, &solver.state[states + state * width..][..width]);
                    }
                    readout.by_parameter(2 * seen.column + part, slots).for_each(|(k, by)| self.line[k] += by);
                    self.values.pull_back(&mut self.line);
                    add_scaled(&mut slopes.gradient, misfit.slopes[part], &self.line);
                    self.line.iter_mut().for_each(|slope| *slope *= misfit.roots[part]);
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
        let free: Vec<usize> =
            (0..assumptions.len()).filter(|k| !matches!(assumptions[*k], Assumption::Held)).collect();
        Self {
            single: SeriesLikelihood { wanted: free.clone(), ..SeriesLikelihood::new(system) },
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
