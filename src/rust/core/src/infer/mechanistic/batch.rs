//! The misfit of all series and its gradient, with the series side by side in vector lanes.

use super::single::SeriesLikelihood;
use super::System;
use crate::dynamics::formula::{LaneSolver, Outcome, Slots, LANES};
use crate::dynamics::Model;

pub struct Batch<'a> {
    system: &'a System<'a>,
    solver: LaneSolver<'a>,
    /// Each series with the steps that it last took, most first, which lets the lanes narrow.
    order: Vec<(usize, usize)>,
    /// By lane: the parameters, their derivatives by their coordinates, and the work space of the start.
    values: Vec<Vec<f64>>,
    stretches: Vec<Vec<f64>>,
    starts: Vec<Slots>,
    slots: Slots,
    pulls: Vec<f64>,
    /// For series that are stiff, or under environmental noise.
    single: SeriesLikelihood<'a>,
}

impl<'a> Batch<'a> {
    pub fn new(system: &'a System) -> Self {
        let by_lane = vec![vec![0.0; system.roles.len()]; LANES];
        Self {
            system,
            solver: LaneSolver::new(&system.rates, system.tolerance),
            order: (0..system.timelines.len()).map(|series| (series, 0)).collect(),
            values: by_lane.clone(),
            stretches: by_lane,
            starts: vec![Slots::new(); LANES],
            slots: Slots::new(),
            pulls: Vec::new(),
            single: SeriesLikelihood::new(system),
        }
    }

    /// Both arguments are by series. `None` if a solution fails.
    pub fn misfit(&mut self, coordinates: &[Vec<f64>], gradients: &mut [Vec<f64>]) -> Option<f64> {
        let (system, mut cost) = (self.system, 0.0);
        if system.noise.is_some() {
            let add = |sum: f64, series: usize| {
                let own = self.single.misfit_with_gradient(series, &coordinates[series], &mut gradients[series]);
                Some(sum + own).filter(|sum| sum.is_finite())
            };
            return (0..coordinates.len()).try_fold(0.0, add);
        }
        self.order.sort_by_key(|(_, steps)| std::cmp::Reverse(*steps));
        for first in (0..self.order.len()).step_by(LANES) {
            let lanes = LANES.min(self.order.len() - first);
            (0..lanes).for_each(|lane| self.load(lane, self.order[first + lane].0, coordinates));
            self.solver.solve(self.order[first..][..lanes].iter().map(|(series, _)| &system.timelines[*series]));
            for lane in 0..lanes {
                let (series, own) = (self.order[first + lane].0, &mut self.solver.lanes[lane]);
                self.order[first + lane].1 = own.reached[own.reached.len() - 1];
                cost += match own.outcome {
                    Outcome::Solved => self.compare(lane, series, &mut gradients[series]),
                    Outcome::Stiff => {
                        own.reached.clear();
                        self.single.misfit_with_gradient(series, &coordinates[series], &mut gradients[series])
                    }
                    _ => return None,
                };
            }
            self.solver.pull_back();
            for lane in (0..lanes).filter(|lane| self.solver.lanes[*lane].outcome == Outcome::Solved) {
                let series = self.order[first + lane].0;
                let gradient = &mut gradients[series];
                gradient.iter_mut().zip(&self.solver.parameters).for_each(|(sum, by)| *sum += by[lane]);
                for (state, k, slope) in system.start_slopes(series, &self.starts[lane]) {
                    gradient[k] += self.solver.state[state][lane] * slope;
                }
                gradient.iter_mut().zip(&self.stretches[lane]).for_each(|(sum, stretch)| *sum *= stretch);
            }
        }
        cost.is_finite().then_some(cost)
    }

    fn load(&mut self, lane: usize, series: usize, coordinates: &[Vec<f64>]) {
        for (k, coordinate) in coordinates[series].iter().enumerate() {
            (self.values[lane][k], self.stretches[lane][k]) = self.system.value(series, k, *coordinate);
        }
        self.solver.parameters.iter_mut().zip(&self.values[lane]).for_each(|(lanes, value)| lanes[lane] = *value);
        let start = self.system.start(series, &self.values[lane], &mut self.starts[lane]);
        self.solver.state.iter_mut().zip(start).for_each(|(lanes, value)| lanes[lane] = value);
    }

    /// Gives a lane's misfit. Its states become the derivatives by them, and `gradient` the direct ones by the parameters.
    fn compare(&mut self, lane: usize, series: usize, gradient: &mut [f64]) -> f64 {
        let (observer, states, mut cost) = (&self.system.observer, self.system.rates.states(), 0.0);
        let (readout, path) = (&observer.readout, &mut self.solver.lanes[lane].states);
        gradient.fill(0.0);
        self.pulls.clear();
        self.pulls.resize(path.len(), 0.0);
        readout.set_parameters(&self.values[lane], &mut self.slots);
        let timeline = &self.system.timelines[series];
        let entries = timeline
            .steps
            .iter()
            .enumerate()
            .flat_map(|(stop, step)| timeline.entries(step).map(move |own| (stop, own)));
        for (stop, (point, samples)) in entries {
            readout.set_point(point, &path[stop * states..][..states], &mut self.slots);
            for seen in samples {
                let [location, spread] = observer.expects(seen.column, &self.slots);
                let misfit = observer.families[seen.column].misfit(seen, location, spread);
                cost += misfit.cost;
                for (formula, pull) in (2 * seen.column..).zip(misfit.slopes) {
                    let pulls = &mut self.pulls[stop * states..];
                    readout.by_state(formula, &self.slots).for_each(|(state, by)| pulls[state] += pull * by);
                    readout.by_parameter(formula, &self.slots).for_each(|(k, by)| gradient[k] += pull * by);
                }
            }
        }
        std::mem::swap(path, &mut self.pulls);
        cost
    }
}
