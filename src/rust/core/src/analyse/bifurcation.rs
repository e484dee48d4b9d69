//! How an equilibrium changes along one parameter.

use super::{Autonomous, FixedPoint};
use crate::numerics::workers::Monitor;
use crate::Result;
use nalgebra::DVector;

/// An equilibrium is stable if its rate of return is at least this share of its frequency, so that a neutral centre,
/// as in Lotka and Volterra's model, does not flicker with rounding.
const LEAST_DAMPING: f64 = 1e-9;
/// A first equilibrium is sought at one value in this many, since each failure costs a solution of the equations.
const SEARCH_STRIDE: usize = 5;
/// These locate a change to about 1e-11 of the gap between two values.
const BISECTIONS: usize = 36;
/// Starting this far off the equilibrium, in standardised units, shows a cycle without a long transient.
const PERTURBATION: f64 = 0.1;
/// The transient that is discarded is this many times as long as the stretch that is kept.
const TRANSIENT: f64 = 4.0;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Kind {
    /// A pair of complex eigenvalues crosses zero.
    Hopf,
    /// A real one does.
    Exchange,
    /// The equilibrium ceases to exist, or to have all its species.
    End,
}

#[derive(Debug, Clone, Copy)]
pub struct Change {
    pub kind: Kind,
    pub value: f64,
    /// Of the cycle that is born, at a Hopf point.
    pub period: f64,
    /// Whether the equilibrium is stable just below and just above `value`.
    pub stable: [bool; 2],
}

/// Follows an equilibrium as one parameter of a system of one member changes.
pub struct Continuation<'a> {
    pub system: Autonomous<'a>,
    pub parameter: usize,
}

fn is_stable(equilibrium: &Option<FixedPoint>) -> Option<bool> {
    equilibrium.as_ref().map(|own| own.leading.re < -LEAST_DAMPING * own.leading.im.abs())
}

impl Continuation<'_> {
    fn equilibrium_at(&mut self, value: f64, near: &DVector<f64>) -> Option<FixedPoint> {
        self.system.members[0][self.parameter] = value;
        self.system.fixed_point(near)
    }

    /// The lowest and highest states over a `duration` after the transient; `None` if the solution blows up or stalls.
    pub fn extremes(
        &mut self,
        value: f64,
        equilibrium: Option<&FixedPoint>,
        duration: f64,
    ) -> Option<[DVector<f64>; 2]> {
        self.system.members[0][self.parameter] = value;
        let start = equilibrium.map_or_else(|| self.system.state(), |own| own.state.add_scalar(PERTURBATION));
        let transient = self.system.solve(&start, TRANSIENT * duration)?;
        self.system.solve(&transient.last, duration).map(|late| [late.lowest, late.highest])
    }

    /// The equilibrium at each of the rising `values`, followed both ways from where it is first found. The search
    /// begins nearest the present value, from the present states and from their mean over a `duration`.
    pub fn branch(&mut self, values: &[f64], duration: f64, monitor: &Monitor) -> Result<Vec<Option<FixedPoint>>> {
        let (start, present, mut equilibria) =
            (self.system.state(), self.system.members[0][self.parameter], vec![None; values.len()]);
        let mut order: Vec<usize> = (0..values.len()).collect();
        order.sort_by(|a, b| (values[*a] - present).abs().total_cmp(&(values[*b] - present).abs()));
        for first in order.into_iter().step_by(SEARCH_STRIDE) {
            monitor.check()?;
            equilibria[first] = self.equilibrium_at(values[first], &start).or_else(|| {
                let mean = self.system.solve(&start, duration)?.mean;
                self.system.fixed_point(&mean)
            });
            let Some(origin) = equilibria[first].clone() else { continue };
            for side in [(first + 1..values.len()).collect::<Vec<_>>(), (0..first).rev().collect()] {
                let mut near = origin.state.clone();
                for k in side {
                    equilibria[k] = self.equilibrium_at(values[k], &near);
                    let Some(found) = &equilibria[k] else { break };
                    near.clone_from(&found.state);
                }
            }
            break;
        }
        Ok(equilibria)
    }

    /// Locates each change along a branch by bisection.
    pub fn changes(&mut self, values: &[f64], equilibria: &[Option<FixedPoint>]) -> Vec<Change> {
        let locate = |k: usize| {
            let (mut low, mut high) = ((values[k - 1], equilibria[k - 1].clone()), (values[k], equilibria[k].clone()));
            for _ in 0..BISECTIONS {
                let (middle, near) = (0.5 * (low.0 + high.0), low.1.as_ref().or(high.1.as_ref())?.state.clone());
                let equilibrium = self.equilibrium_at(middle, &near);
                let end = if is_stable(&equilibrium) == is_stable(&low.1) { &mut low } else { &mut high };
                *end = (middle, equilibrium);
            }
            let frequency = low.1.as_ref().zip(high.1.as_ref()).map(|(below, _)| below.leading.im.abs());
            let (kind, period) = match frequency {
                None => (Kind::End, f64::NAN),
                Some(0.0) => (Kind::Exchange, f64::NAN),
                Some(frequency) => (Kind::Hopf, std::f64::consts::TAU / frequency),
            };
            Some(Change {
                kind,
                value: low.0,
                period,
                stable: [&low.1, &high.1].map(|equilibrium| is_stable(equilibrium) == Some(true)),
            })
        };
        (1..values.len())
            .filter(|k| is_stable(&equilibria[k - 1]) != is_stable(&equilibria[*k]))
            .filter_map(locate)
            .collect()
    }
}
