//! The dynamics over each step, made linear about a path.
//!
//! A step adds half of its environmental noise, follows the model, and adds the other half.

use super::timeline::{Step, Timeline};
use crate::models::{Expansion, Factors, Needs, Slope, Term};
use crate::numerics::matrix::Matrix;

const MOST_PIECES: usize = 30;

/// Near `from`, a state ends the step at `to + transition * (state - from)`.
#[derive(Debug, Clone, Default)]
pub struct LinearStep {
    pub from: Vec<f64>,
    pub to: Vec<f64>,
    pub transition: Matrix,
    /// The transition over half of the step.
    pub half: Matrix,
    /// Their means over the step.
    pub factors: Factors,
}

/// The terms in use in one replicate, with their weights.
pub struct Weights {
    terms: Vec<(Term, f64)>,
    needs: Needs,
    /// The parts of the Jacobian, and of its diagonal.
    slopes: Vec<Slope>,
    own_slopes: Vec<Slope>,
}

impl Weights {
    pub fn new(model: &Expansion, terms: Vec<(Term, f64)>) -> Self {
        let mut slopes = Vec::new();
        terms.iter().for_each(|(term, weight)| model.state_slopes(term, *weight, |slope| slopes.push(slope)));
        let own_slopes = slopes.iter().copied().filter(|slope| slope.input == 1 + slope.state).collect();
        Self { needs: model.needs(terms.iter().map(|(term, _)| term)), terms, slopes, own_slopes }
    }
}

pub struct Lineariser<'a> {
    model: &'a Expansion,
    timeline: &'a Timeline<'a>,
    point: Vec<f64>,
    factors: Factors,
    stages: [Vec<f64>; 4],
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

    /// Sets the point to `state + reach * stages[along]`, a `share` through the step.
    fn place(&mut self, step: &Step, share: f64, (along, reach): (usize, f64)) {
        // Just inside the step, so that a covariate's jump at either end falls outside it.
        let time = step.time - step.length * (1.0 - share).clamp(1e-6, 1.0 - 1e-6);
        let states = self.state.len();
        self.point[0] = time;
        (0..states).for_each(|k| {
            self.point[1 + k] = self.state[k] + if reach == 0.0 { 0.0 } else { reach * self.stages[along][k] }
        });
        for (k, driver) in self.timeline.series.replicates[step.replicate].drivers.iter().enumerate() {
            self.point[1 + states + k] = driver.at(time).0;
        }
    }

    /// Writes the rates at such a point to `stages[stage]`.
    fn rates(&mut self, step: &Step, weights: &Weights, share: f64, offset: (usize, f64), stage: usize) {
        self.place(step, share, offset);
        self.model.some_factors_at(&self.point, &weights.needs, &mut self.factors);
        self.stages[stage].fill(0.0);
        weights
            .terms
            .iter()
            .for_each(|(term, weight)| self.stages[stage][term.state] += weight * self.factors.product(term));
    }

    /// Adds `share` of the Jacobian where the rates were last found.
    fn differentiate(&mut self, weights: &Weights, share: f64) {
        for slope in &weights.slopes {
            self.jacobian[(slope.state, slope.input - 1)] += share * self.factors.slope(slope);
        }
    }

    /// How fast things change where the rates were last found: the largest rate, or effect of a state on itself.
    fn pace(&mut self, weights: &Weights) -> f64 {
        let [rates, own, ..] = &mut self.stages;
        own.fill(0.0);
        weights.own_slopes.iter().for_each(|slope| own[slope.state] += self.factors.slope(slope));
        rates.iter().chain(own.iter()).fold(0.0, |fastest, rate| rate.abs().max(fastest))
    }

    /// Makes the step linear about `out.from`. Where the dynamics are fast it goes in pieces, each by
    /// the classical Runge-Kutta rule, and the Jacobian and factors are their means over the pieces.
    pub fn linearise(&mut self, step: &Step, weights: &Weights, out: &mut LinearStep) {
        let (states, mut done) = (self.state.len(), 0.0);
        self.jacobian.reset(states, states);
        out.to.clone_from(&out.from);
        for piece in 1..=MOST_PIECES {
            self.state.copy_from_slice(&out.to);
            self.rates(step, weights, done, (0, 0.0), 0);
            let wanted = ((1.0 - done) * step.length * self.pace(weights)).ceil();
            let pieces = if piece < MOST_PIECES { wanted.max(1.0) } else { 1.0 };
            let (share, length) = ((1.0 - done) / pieces, (1.0 - done) / pieces * step.length);
            for (stage, part) in [(1, 0.5), (2, 0.5), (3, 1.0)] {
                self.rates(step, weights, done + part * share, (stage - 1, part * length), stage);
            }
            let [a, b, c, d] = &self.stages;
            for k in 0..states {
                out.to[k] += length / 6.0 * (a[k] + 2.0 * (b[k] + c[k]) + d[k]);
                self.state[k] += length / 6.0 * (a[k] + b[k] + c[k]);
            }
            self.place(step, done + 0.5 * share, (0, 0.0));
            self.model.factors_at(&self.point, &mut self.factors);
            self.differentiate(weights, share);
            out.factors.blend_in(&self.factors, share / (done + share));
            done += share;
            if pieces == 1.0 {
                break;
            }
        }
        self.exponentiate(0.5 * step.length, &mut out.half);
        out.transition.product_from(&out.half, &out.half, &mut self.work[0]);
    }

    /// `exp(time * jacobian)` by a cubic and repeated squaring.
    fn exponentiate(&mut self, time: f64, out: &mut Matrix) {
        let column_size = |k: usize| self.jacobian.column(k).iter().map(|cell| cell.abs()).sum::<f64>();
        let reach = time * (0..self.state.len()).map(column_size).fold(0.0, f64::max);
        let squarings = (0..20).take_while(|k| reach > 0.4 * f64::from(1 << k)).count();
        let [spare, turned] = &mut self.work;
        self.jacobian.scale(time / f64::from(1 << squarings));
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
