//! The dynamics over each step, made linear about a path.
//!
//! A step adds half of its environmental noise, follows the model, and adds the other half.

use super::timeline::{Step, Timeline};
use crate::models::{Expansion, Factors, Needs, Term};
use crate::numerics::matrix::Matrix;

const MOST_PIECES: f64 = 8.0;

/// Near `from`, a state ends the step at `to + transition * (state - from)`.
#[derive(Debug, Clone, Default)]
pub struct LinearStep {
    pub from: Vec<f64>,
    pub to: Vec<f64>,
    pub transition: Matrix,
    /// The transition over half of the step.
    pub half: Matrix,
    /// At the mean state over the step.
    pub factors: Factors,
}

/// The terms in use in one replicate, with their weights.
pub struct Weights {
    pub terms: Vec<(Term, f64)>,
    pub needs: Needs,
}

pub struct Lineariser<'a> {
    model: &'a Expansion,
    timeline: &'a Timeline<'a>,
    point: Vec<f64>,
    factors: Factors,
    stages: [Vec<f64>; 5],
    state: Vec<f64>,
    jacobian: Matrix,
    work: [Matrix; 2],
}

impl<'a> Lineariser<'a> {
    pub fn new(model: &'a Expansion, timeline: &'a Timeline) -> Self {
        let states = timeline.series.states();
        Self {
            model,
            timeline,
            point: vec![0.0; timeline.series.inputs()],
            factors: Factors::default(),
            stages: std::array::from_fn(|_| vec![0.0; states]),
            state: vec![0.0; states],
            jacobian: Matrix::default(),
            work: Default::default(),
        }
    }

    /// Writes to `stages[stage]` the rates at `state + reach * stages[along]`, a `share` through the step.
    fn rates(&mut self, step: &Step, weights: &Weights, share: f64, (along, reach): (usize, f64), stage: usize) {
        // Just inside the step, so that a covariate's jump at either end falls outside it.
        let time = step.time - step.length * (1.0 - share).clamp(1e-6, 1.0 - 1e-6);
        let states = self.state.len();
        self.point[0] = time;
        (0..states).for_each(|k| self.point[1 + k] = self.state[k] + if reach == 0.0 { 0.0 } else { reach * self.stages[along][k] });
        for (k, driver) in self.timeline.series.replicates[step.replicate].drivers.iter().enumerate() {
            self.point[1 + states + k] = driver.at(time).0;
        }
        self.model.some_factors_at(&self.point, &weights.needs, &mut self.factors);
        self.stages[stage].fill(0.0);
        weights.terms.iter().for_each(|(term, weight)| self.stages[stage][term.state] += weight * self.factors.product(term));
    }

    /// Sets the Jacobian where the rates were last found, and returns a bound on its eigenvalues.
    fn differentiate(&mut self, weights: &Weights) -> f64 {
        let states = self.state.len();
        self.jacobian.reset(states, states);
        for (term, weight) in &weights.terms {
            self.model.each_slope(term, &self.factors, |input, slope| {
                if (1..=states).contains(&input) {
                    self.jacobian[(term.state, input - 1)] += weight * slope;
                }
            });
        }
        (0..states).map(|k| self.jacobian.column(k).iter().map(|cell| cell.abs()).sum()).fold(0.0, f64::max)
    }

    /// Makes the step linear about `out.from`.
    pub fn linearise(&mut self, step: &Step, weights: &Weights, out: &mut LinearStep) {
        let states = self.state.len();
        self.state.copy_from_slice(&out.from);
        self.rates(step, weights, 0.0, (0, 0.0), 4);
        let pieces = (step.length * self.differentiate(weights) / 1.5).ceil().clamp(1.0, MOST_PIECES);
        let (length, [first, .., opening]) = (step.length / pieces, &mut self.stages);
        first.copy_from_slice(opening);
        for piece in 0..pieces as usize {
            for (stage, share) in [(1, 0.5), (2, 0.5), (3, 1.0)] {
                self.rates(step, weights, (piece as f64 + share) / pieces, (stage - 1, share * length), stage);
            }
            let [a, b, c, d, _] = &self.stages;
            (0..states).for_each(|k| self.state[k] += length / 6.0 * (a[k] + 2.0 * (b[k] + c[k]) + d[k]));
            self.rates(step, weights, (piece + 1) as f64 / pieces, (0, 0.0), 0);
        }
        out.to.clone_from(&self.state);
        for k in 0..states {
            // The mean of Hermite's cubic, kept near the ends where the step is too stiff for it.
            let bulge = length / 12.0 * (self.stages[4][k] - self.stages[0][k]);
            self.state[k] = 0.5 * (out.from[k] + out.to[k]) + bulge;
        }
        self.rates(step, weights, 0.5, (0, 0.0), 0);
        let reach = 0.5 * step.length * self.differentiate(weights);
        self.model.factors_at(&self.point, &mut out.factors);
        self.exponentiate(0.5 * step.length, reach, &mut out.half);
        out.transition.product_from(&out.half, &out.half, &mut self.work[0]);
    }

    /// `exp(time * jacobian)` by a cubic and repeated squaring; `reach` bounds its argument.
    fn exponentiate(&mut self, time: f64, reach: f64, out: &mut Matrix) {
        let squarings = (reach / 0.4).log2().ceil().clamp(0.0, 20.0) as i32;
        let [spare, turned] = &mut self.work;
        self.jacobian.scale(time / 2f64.powi(squarings));
        out.copy_from(&self.jacobian);
        for order in [3.0, 2.0] {
            out.scale(1.0 / order);
            out.add_to_diagonal(1.0);
            spare.product_from(&self.jacobian, out, turned);
            std::mem::swap(out, spare);
        }
        out.add_to_diagonal(1.0);
        for _ in 0..squarings {
            spare.product_from(out, out, turned);
            std::mem::swap(out, spare);
        }
    }
}
