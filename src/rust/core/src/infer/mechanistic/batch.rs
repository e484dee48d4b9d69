//! The misfit of all series and its gradient, with the series side by side in vector lanes.

use super::single::SeriesLikelihood;
use super::{System, Values};
use crate::dynamics::formula::{LaneSolver, Outcome, Slots, LANES};
use crate::dynamics::Model;

pub struct Batch<'a> {
    system: &'a System<'a>,
    solver: LaneSolver<'a>,
    /// Each series with the steps that it last took, most first, which lets the lanes narrow.
    order: Vec<(usize, usize)>,
    /// By lane: the parameters, and the work space of the start and of the events' sizes.
    values: Vec<Values>,
    starts: Vec<[Slots; 2]>,
    slots: Slots,
    pulls: Vec<f64>,
    /// For series that are stiff, or under environmental noise.
    single: SeriesLikelihood<'a>,
}

impl<'a> Batch<'a> {
    pub fn new(system: &'a System) -> Self {
        Self {
            system,
            solver: LaneSolver::new(&system.rates, system.tolerance),
            order: (0..system.timelines.len()).map(|series| (series, 0)).collect(),
            values: vec![Values::default(); LANES],
            starts: vec![Default::default(); LANES],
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
            let lanes = self.solve(first, coordinates);
            for lane in 0..lanes {
                let (series, own) = (self.order[first + lane].0, &mut self.solver.lanes[lane]);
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
                for (state, k, slope) in system.start_slopes(series, &self.starts[lane][0]) {
                    gradient[k] += self.solver.state[state][lane] * slope;
                }
                for (size, pull) in self.solver.lanes[lane].sizes.iter().enumerate() {
                    system.size_slopes(size, &self.starts[lane][1]).for_each(|(k, slope)| gradient[k] += pull * slope);
                }
                self.values[lane].pull_back(gradient);
            }
        }
        cost.is_finite().then_some(cost)
    }

    /// Writes each series' misfit, which is infinite if its solution fails.
    pub fn misfits(&mut self, coordinates: &[Vec<f64>], costs: &mut [f64]) {
        let mut spare = coordinates[0].clone();
        for first in (0..self.order.len()).step_by(LANES) {
            let is_noisy = self.system.noise.is_some();
            let lanes = if is_noisy { LANES.min(self.order.len() - first) } else { self.solve(first, coordinates) };
            for lane in 0..lanes {
                let series = self.order[first + lane].0;
                costs[series] = match self.solver.lanes[lane].outcome {
                    Outcome::Solved if !is_noisy => self.compare(lane, series, &mut spare),
                    Outcome::Failed => f64::INFINITY,
                    _ => self.single.exact_misfit(series, &coordinates[series]),
                };
            }
        }
    }

    /// Solves as many series as there are lanes, from this place in their order on. It gives their number.
    fn solve(&mut self, first: usize, coordinates: &[Vec<f64>]) -> usize {
        let (timelines, lanes) = (&self.system.timelines, LANES.min(self.order.len() - first));
        (0..lanes).for_each(|lane| self.load(lane, self.order[first + lane].0, coordinates));
        self.solver.solve(self.order[first..][..lanes].iter().map(|(series, _)| &timelines[*series]));
        for ((_, steps), lane) in self.order[first..].iter_mut().zip(&self.solver.lanes) {
            *steps = lane.reached[lane.reached.len() - 1];
        }
        lanes
    }

    fn load(&mut self, lane: usize, series: usize, coordinates: &[Vec<f64>]) {
        self.values[lane].set(self.system, series, &coordinates[series]);
        let (values, [starts, sizes]) = (&self.values[lane].numbers, &mut self.starts[lane]);
        self.solver.parameters.iter_mut().zip(values).for_each(|(lanes, value)| lanes[lane] = *value);
        self.solver.lanes[lane].sizes = self.system.sizes(values, sizes);
        let start = self.system.start(series, values, starts);
        self.solver.state.iter_mut().zip(start).for_each(|(lanes, value)| lanes[lane] = value);
    }

    /// Gives a lane's misfit. Its states become the derivatives by them, and `gradient` the direct ones by the
    /// parameters.
    fn compare(&mut self, lane: usize, series: usize, gradient: &mut [f64]) -> f64 {
        let (observer, states, mut cost) = (&self.system.observer, self.system.rates.states(), 0.0);
        let (readout, path) = (&observer.readout, &mut self.solver.lanes[lane].states);
        gradient.fill(0.0);
        self.pulls.clear();
        self.pulls.resize(path.len(), 0.0);
        readout.set_parameters(&self.values[lane].numbers, &mut self.slots);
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
