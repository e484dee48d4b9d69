//! One series under environmental noise: its likelihood by the filter, which integrates the states out.

use super::pin::Pin;
use super::{System, Values};
use crate::dynamics::formula::Slots;
use crate::dynamics::{Model, Packed};
use crate::infer::filter::{
    gradient, path, smooth, Filter, Noise, Parameters, Path, Start, Update, DIFFUSION, PROTOCOL,
};
use crate::numerics::matrix::Matrix;
use crate::numerics::random::Stream;
use crate::numerics::workers::Monitor;
use std::sync::LazyLock;

/// The filter bounds a step's error by a term of lower order, which may be this many times the root of the tolerance.
/// At the usual tolerance the error is then under 0.05%, which any noise worth fitting hides.
const BOUND_PER_ROOT_TOLERANCE: f64 = 40.0;
/// One pass is short, and its callers check for an interrupt between passes.
static UNINTERRUPTED: LazyLock<Monitor> = LazyLock::new(Monitor::default);

/// A step may take this many pieces, or the solution fails.
const MOST_PIECES: usize = 1000;

#[derive(Debug, Clone, Copy)]
pub struct Effort {
    pub tolerance: f64,
    pub most_pieces: usize,
}

impl Effort {
    pub fn full(system: &System) -> Self {
        Self { tolerance: system.tolerance, most_pieces: MOST_PIECES }
    }
}

/// Its methods take the values of all parameters, in the user's units.
pub struct Filtered<'a> {
    system: &'a System<'a>,
    filter: Filter<'a, Packed<'a>>,
    parameters: Parameters,
    /// The work space of the starting states' formulas, of the noise's, and of the events' sizes.
    slots: [Slots; 3],
}

impl<'a> Filtered<'a> {
    pub fn new(system: &'a System) -> Self {
        let (model, zeros) = (Packed::new(&system.rates), vec![0.0; system.rates.states()]);
        let filter = Filter::new(model, &system.timelines[0], Start::Known(zeros.clone()), &UNINTERRUPTED);
        let noise = Noise { diffusion: zeros.clone(), observation_sd: zeros, ..Noise::default() };
        let parameters = Parameters { weights: vec![Vec::new()], noise };
        Self { system, filter: filter.through(&system.observer), parameters, slots: Default::default() }
    }

    /// The negative log likelihood, which is infinite if the solution fails. The other methods go back over this pass.
    pub fn misfit(&mut self, series: usize, values: &[f64], effort: Effort) -> f64 {
        self.load(series, values, effort);
        -self.filter.record(&self.parameters)
    }

    fn load(&mut self, series: usize, values: &[f64], effort: Effort) {
        let (system, [starts, noises, sizes]) = (self.system, &mut self.slots);
        self.filter.timeline = &system.timelines[series];
        self.filter.error_bound = Some((BOUND_PER_ROOT_TOLERANCE * effort.tolerance.sqrt(), effort.most_pieces));
        self.filter.start = Start::Known(system.start(series, values, starts).collect());
        self.parameters.noise.diffusion = system.diffusion(values, noises);
        self.parameters.noise.protocol = system.sizes(values, sizes);
        values.clone_into(&mut self.parameters.weights[0]);
    }

    /// Also writes the gradient by the coordinates.
    pub fn misfit_with_gradient(
        &mut self,
        series: usize,
        values: &Values,
        effort: Effort,
        by_value: &mut [f64],
    ) -> f64 {
        self.load(series, &values.numbers, effort);
        let cost = -self.filter.record_for_gradient(&self.parameters);
        if !cost.is_finite() {
            return cost;
        }
        let found = gradient(&mut self.filter, &self.parameters, true);
        by_value.iter_mut().zip(&found.weights[0]).for_each(|(own, slope)| *own = -slope);
        for (state, k, slope) in self.system.start_slopes(series, &self.slots[0]) {
            by_value[k] -= found.start[state] * slope;
        }
        for (state, sd) in self.parameters.noise.diffusion.iter().enumerate() {
            let slopes = self.system.noise.iter().flat_map(|noise| noise.by_parameter(state, &self.slots[1]));
            slopes.for_each(|(k, slope)| by_value[k] -= 2.0 * sd * found.noise[DIFFUSION][state] * slope);
        }
        for (size, (value, by_square)) in self.parameters.noise.protocol.iter().zip(&found.noise[PROTOCOL]).enumerate()
        {
            let slopes = self.system.size_slopes(size, &self.slots[2]);
            slopes.for_each(|(k, slope)| by_value[k] -= 2.0 * value * value * by_square * slope);
        }
        values.pull_back(by_value);
        cost
    }

    /// Adds the Fisher information of the last misfit. It only shapes searches and proposals, so it comes from
    /// differences of the predictions, over a nudge of each coordinate that is wanted. False if a nudged solution
    /// fails.
    pub fn add_information(
        &mut self,
        series: usize,
        (values, nudges): (&Values, impl Iterator<Item = (usize, f64)>),
        (pins, effort): (&[Pin], Effort),
        sum: &mut Matrix,
    ) -> bool {
        let updates = self.filter.record.updates.clone();
        let mut rows = Matrix::zeros(values.numbers.len(), 2 * updates.len());
        for (k, nudge) in nudges {
            if !self.misfit(series, &values.nudged(k, nudge), effort).is_finite() {
                return false;
            }
            for (index, (before, Update { prediction, .. })) in
                updates.iter().zip(&self.filter.record.updates).enumerate()
            {
                let changes = prediction.change_from(before.prediction);
                (0..2)
                    .for_each(|part| rows[(k, 2 * index + part)] = before.row_weights()[part] * changes[part] / nudge);
            }
        }
        pins.iter().for_each(|pin| rows.column_mut(2 * pin.measurement + 1).fill(0.0));
        sum.add_gram(&rows);
        true
    }

    /// The states given all measurements, at the last misfit: a draw, or without a `stream` their mean.
    pub fn path(&mut self, stream: Option<&mut Stream>) -> Path {
        let is_drawn = stream.is_some();
        let mut smoothed = smooth(&self.filter, &self.parameters.noise, stream.unwrap_or(&mut Stream::new(0)));
        if !is_drawn {
            smoothed.draw.assign(&smoothed.mean);
        }
        path(&mut self.filter, &self.parameters, &smoothed)
    }
}
