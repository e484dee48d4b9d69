//! A model with time and the covariates held fixed, as a function of the states that are present.

use crate::dynamics::{Evaluation, Model, Wanted};
use crate::numerics::eigen::eigenvalues;
use nalgebra::{Complex, DMatrix, DVector};

/// Enough to cross any plausible range in steps of the longest length, and then converge.
const NEWTON_ITERATIONS: usize = 60;
/// A step moves a standardised state by at most this, since a full step from far away can overshoot.
const LONGEST_STEP: f64 = 1.0;
/// Convergence is quadratic, so after a step this short the root is exact to rounding.
const NEWTON_TOLERANCE: f64 = 1e-10;

pub struct Autonomous<'a> {
    model: &'a dyn Model,
    /// The parameters of one or more members, whose rates are averaged.
    pub members: Vec<Vec<f64>>,
    point: Vec<f64>,
    pub(super) present: Vec<usize>,
    out: Evaluation,
}

#[derive(Clone)]
pub struct FixedPoint {
    pub state: DVector<f64>,
    /// The eigenvalue of the Jacobian with the largest real part.
    pub leading: Complex<f64>,
}

impl<'a> Autonomous<'a> {
    /// `point` supplies time, the covariates and the states that are not `present`.
    pub fn new(model: &'a dyn Model, members: Vec<Vec<f64>>, point: &[f64], present: Vec<usize>) -> Self {
        Self { model, members, point: point.to_vec(), present, out: Evaluation::new(model) }
    }

    pub fn of_member(model: &'a dyn Model, parameters: &[f64], point: &[f64], absent: &[bool]) -> Self {
        Self::new(model, vec![parameters.to_vec()], point, (0..absent.len()).filter(|state| !absent[*state]).collect())
    }

    /// The states at which the system was last evaluated, or else those of its point.
    pub fn state(&self) -> DVector<f64> {
        DVector::from_fn(self.present.len(), |k, _| self.point[1 + self.present[k]])
    }

    /// Writes the rates, and adds their Jacobian to `jacobian`, which starts as zeros.
    pub(super) fn evaluate(&mut self, state: &[f64], rates: &mut [f64], mut jacobian: Option<&mut DMatrix<f64>>) {
        self.present.iter().zip(state).for_each(|(own, value)| self.point[1 + own] = *value);
        let wanted = if jacobian.is_some() { Wanted::Jacobian } else { Wanted::Rates };
        rates.fill(0.0);
        for parameters in &self.members {
            self.model.evaluate(&self.point, parameters, wanted, &mut self.out);
            for (i, to) in self.present.iter().enumerate() {
                rates[i] += self.out.rates[*to];
                let Some(jacobian) = jacobian.as_deref_mut() else { continue };
                self.present
                    .iter()
                    .enumerate()
                    .for_each(|(j, from)| jacobian[(i, j)] += self.out.by_input[*to][1 + from]);
            }
        }
        if self.members.len() > 1 {
            let cells = jacobian.into_iter().flat_map(|jacobian| jacobian.as_mut_slice());
            rates.iter_mut().chain(cells).for_each(|sum| *sum /= self.members.len() as f64);
        }
    }

    pub(super) fn linearise(&mut self, state: &DVector<f64>) -> (DVector<f64>, DMatrix<f64>) {
        let (mut rates, mut jacobian) = (DVector::zeros(state.len()), DMatrix::zeros(state.len(), state.len()));
        self.evaluate(state.as_slice(), rates.as_mut_slice(), Some(&mut jacobian));
        (rates, jacobian)
    }

    /// Of the Jacobian, largest real part first.
    pub(super) fn eigenvalues(&mut self, state: &DVector<f64>) -> Option<Vec<Complex<f64>>> {
        eigenvalues(self.linearise(state).1)
    }

    /// A root of the rates by Newton's method. `None` if it does not converge, or goes where it is not `allowed`.
    pub(super) fn root(
        &mut self,
        mut state: DVector<f64>,
        allowed: impl Fn(&DVector<f64>) -> bool,
    ) -> Option<DVector<f64>> {
        for _ in 0..NEWTON_ITERATIONS {
            let (rates, jacobian) = self.linearise(&state);
            let step = jacobian.lu().solve(&rates).filter(|step| step.iter().all(|cell| cell.is_finite()))?;
            state -= &step / (step.amax() / LONGEST_STEP).max(1.0);
            if !allowed(&state) {
                return None;
            }
            if step.amax() < NEWTON_TOLERANCE {
                return Some(state);
            }
        }
        None
    }

    /// The equilibrium near `start`.
    pub(super) fn fixed_point(&mut self, start: &DVector<f64>) -> Option<FixedPoint> {
        let state = self.root(start.clone(), |_| true)?;
        Some(FixedPoint { leading: *self.eigenvalues(&state)?.first()?, state })
    }
}
