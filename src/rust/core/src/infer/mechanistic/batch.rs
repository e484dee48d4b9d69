//! The misfit of all series and its gradient, with the series side by side in vector lanes.

use super::single::{Single, View};
use super::System;
use crate::dynamics::formula::{LaneSolver, Outcome, Slots, LANES};
use crate::dynamics::Model;
use crate::numerics::marquardt::Slopes;

pub struct Batch<'a> {
    system: &'a System,
    solver: LaneSolver<'a>,
    /// Each series with the steps that it last took, most first, which lets the lanes narrow.
    order: Vec<(usize, usize)>,
    /// By lane: the parameters, their derivatives by their coordinates, and the work space of the start.
    values: Vec<Vec<f64>>,
    stretches: Vec<Vec<f64>>,
    starts: Vec<Slots>,
    slots: Slots,
    pulls: Vec<f64>,
    fallback: (Single<'a>, Slopes),
}

impl<'a> Batch<'a> {
    pub fn new(system: &'a System) -> Self {
        let by_lane = vec![vec![0.0; system.roles.len()]; LANES];
        Self {
            system,
            solver: LaneSolver::new(&system.rates, system.tolerance),
            order: (0..system.trials.len()).map(|series| (series, 0)).collect(),
            values: by_lane.clone(),
            stretches: by_lane,
            starts: vec![Slots::new(); LANES],
            slots: Slots::new(),
            pulls: Vec::new(),
            fallback: (Single::new(system), Slopes::default()),
        }
    }

    /// Both arguments are by series. `None` if a solution fails.
    pub fn misfit(&mut self, coordinates: &[Vec<f64>], gradients: &mut [Vec<f64>]) -> Option<f64> {
        let (system, mut cost) = (self.system, 0.0);
        self.order.sort_by_key(|(_, steps)| std::cmp::Reverse(*steps));
        for first in (0..self.order.len()).step_by(LANES) {
            let lanes = LANES.min(self.order.len() - first);
            (0..lanes).for_each(|lane| self.load(lane, self.order[first + lane].0, coordinates));
            self.solver.solve(self.order[first..][..lanes].iter().map(|(series, _)| &system.trials[*series].course));
            for lane in 0..lanes {
                let (series, own) = (self.order[first + lane].0, &mut self.solver.lanes[lane]);
                self.order[first + lane].1 = own.reached[own.reached.len() - 1];
                cost += match own.outcome {
                    Outcome::Solved => self.compare(lane, series, &mut gradients[series]),
                    Outcome::Stiff => {
                        own.reached.clear();
                        let (single, slopes) = &mut self.fallback;
                        let cost = single.misfit(series, &coordinates[series], View::EXACT, Some(slopes));
                        gradients[series].copy_from_slice(&slopes.gradient);
                        cost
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
        for row in &self.system.trials[series].rows {
            readout.set_point(&row.point, &path[row.stop * states..][..states], &mut self.slots);
            for seen in &row.measurements {
                let [location, spread] = observer.expects(seen.column, &self.slots);
                let misfit = observer.noises[seen.column].misfit(*seen, location, spread);
                cost += misfit.cost;
                for (formula, pull) in (2 * seen.column..).zip(misfit.slopes) {
                    let pulls = &mut self.pulls[row.stop * states..];
                    readout.by_state(formula, &self.slots).for_each(|(state, by)| pulls[state] += pull * by);
                    readout.by_parameter(formula, &self.slots).for_each(|(k, by)| gradient[k] += pull * by);
                }
            }
        }
        std::mem::swap(path, &mut self.pulls);
        cost
    }
}
