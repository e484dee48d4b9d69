//! How an equilibrium changes along one parameter.

use super::long_run::Held;
use crate::numerics::workers::Monitor;
use crate::Result;
use nalgebra::{Complex, DVector};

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

pub type Rest = Option<(DVector<f64>, Complex<f64>)>;

/// A system with one of its parameters to turn.
pub struct Dial<'a> {
    pub held: Held<'a>,
    pub parameter: usize,
}

fn is_stable(rest: &Rest) -> Option<bool> {
    // A centre, as in Lotka and Volterra's model, must not flicker with rounding.
    rest.as_ref().map(|(_, leading)| leading.re < -1e-9 * leading.im.abs())
}

impl Dial<'_> {
    pub fn set(&mut self, value: f64) {
        self.held.parameters[self.parameter] = value;
    }

    fn rest_at(&mut self, value: f64, near: &DVector<f64>) -> Rest {
        self.set(value);
        self.held.rest(near)
    }

    /// The equilibrium at each of the rising `values`, followed both ways from where it is first found. The search
    /// begins nearest the present value, from the present states and from their mean over a `duration`.
    pub fn branch(&mut self, values: &[f64], duration: f64, monitor: &Monitor) -> Result<Vec<Rest>> {
        let (start, present, mut rests) =
            (self.held.state(), self.held.parameters[self.parameter], vec![None; values.len()]);
        let mut order: Vec<usize> = (0..values.len()).collect();
        order.sort_by(|a, b| (values[*a] - present).abs().total_cmp(&(values[*b] - present).abs()));
        for first in order.into_iter().step_by(5) {
            monitor.check()?;
            rests[first] = self.rest_at(values[first], &start).or_else(|| {
                let mean = self.held.follow(&start, duration)?.mean;
                self.held.rest(&mean)
            });
            let Some((origin, _)) = rests[first].clone() else { continue };
            for side in [(first + 1..values.len()).collect::<Vec<_>>(), (0..first).rev().collect()] {
                let mut near = origin.clone();
                for k in side {
                    rests[k] = self.rest_at(values[k], &near);
                    let Some((root, _)) = &rests[k] else { break };
                    near.clone_from(root);
                }
            }
            break;
        }
        Ok(rests)
    }

    /// Locates each change along a branch by bisection.
    pub fn changes(&mut self, values: &[f64], rests: &[Rest]) -> Vec<Change> {
        let locate = |k: usize| {
            let (mut low, mut high) = ((values[k - 1], rests[k - 1].clone()), (values[k], rests[k].clone()));
            for _ in 0..36 {
                let (middle, near) = (0.5 * (low.0 + high.0), low.1.as_ref().or(high.1.as_ref())?.0.clone());
                let rest = self.rest_at(middle, &near);
                let end = if is_stable(&rest) == is_stable(&low.1) { &mut low } else { &mut high };
                *end = (middle, rest);
            }
            let turning = low.1.as_ref().zip(high.1.as_ref()).map(|((_, leading), _)| leading.im.abs());
            let (kind, period) = match turning {
                None => (Kind::End, f64::NAN),
                Some(0.0) => (Kind::Exchange, f64::NAN),
                Some(turning) => (Kind::Hopf, std::f64::consts::TAU / turning),
            };
            Some(Change {
                kind,
                value: low.0,
                period,
                stable: [&low.1, &high.1].map(|rest| is_stable(rest) == Some(true)),
            })
        };
        (1..values.len()).filter(|k| is_stable(&rests[k - 1]) != is_stable(&rests[*k])).filter_map(locate).collect()
    }
}
