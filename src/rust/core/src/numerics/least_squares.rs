//! Levenberg-Marquardt for residuals under a standard normal prior on the parameters.
//!
//! Callers measure each parameter from its anchor in units of its prior sd, and each residual in
//! units of its noise.

use super::cholesky::Cholesky;
use super::matrix::{add_scaled, add_times, dot, transpose_times, Matrix};
use super::workers::Monitor;
use crate::Result;

/// A rejected step multiplies the damping by this, and an accepted one divides it.
const DAMPING_FACTOR: f64 = 4.0;
/// After this many rejections the damping is some 1e11 times the prior's precision, and the search gives up.
const MOST_ATTEMPTS: usize = 20;
/// Corrections of a step for the curvature of a valley. They reuse the factorisation, so each costs one evaluation.
const MOST_CORRECTIONS: usize = 2;

pub trait Residuals {
    fn count(&self) -> usize;

    /// Writes prediction minus target, and its derivatives if asked (a column per parameter, zeroed
    /// beforehand). A point that cannot be evaluated gives residuals that are not finite.
    fn evaluate(&mut self, parameters: &[f64], residuals: &mut [f64], jacobian: Option<&mut Matrix>);
}

/// How the squared residuals and squared parameters make a negative log posterior.
#[derive(Debug, Clone, Copy)]
pub enum Posterior {
    /// Both variances are known.
    Gaussian,
    /// Both variances are integrated out: each sum of squares `s` costs `count * ln(1 + s / scale) / 2`.
    Marginal { counts: [f64; 2], scale: f64 },
}

impl Posterior {
    fn cost(self, misfit: f64, penalty: f64) -> f64 {
        match self {
            Self::Gaussian => 0.5 * (misfit + penalty),
            Self::Marginal { counts, scale } => {
                0.5 * (counts[0] * (misfit / scale).ln_1p() + counts[1] * (penalty / scale).ln_1p())
            }
        }
    }

    /// The weight of the prior against the residuals at this point.
    fn ridge(self, misfit: f64, penalty: f64) -> f64 {
        match self {
            Self::Gaussian => 1.0,
            Self::Marginal { counts, scale } => counts[1] * (scale + misfit) / (counts[0] * (scale + penalty)),
        }
    }
}

#[derive(Debug, Clone, Copy)]
pub struct Search {
    pub posterior: Posterior,
    pub iterations: usize,
    /// Stop when an iteration gains less log posterior than this.
    pub tolerance: f64,
}

/// Holds its work space, so that repeated fits do not allocate.
#[derive(Debug, Default)]
pub struct LeastSquares {
    jacobian: Matrix,
    transposed: Matrix,
    gram: Matrix,
    factor: Cholesky,
    residuals: Vec<f64>,
    trial_residuals: Vec<f64>,
    trial: Vec<f64>,
    step: Vec<f64>,
}

impl LeastSquares {
    /// Improves `parameters` and returns their cost, which is infinite if the start was unusable.
    pub fn minimise(
        &mut self,
        problem: &mut impl Residuals,
        parameters: &mut [f64],
        search: Search,
        monitor: &Monitor,
    ) -> Result<f64> {
        let (mut cost, mut damping) = (f64::INFINITY, 0.0);
        for _ in 0..search.iterations {
            self.linearise(problem, parameters);
            let (misfit, penalty) = (dot(&self.residuals, &self.residuals), dot(parameters, parameters));
            if !misfit.is_finite() {
                break;
            }
            let (before, ridge) = (search.posterior.cost(misfit, penalty), search.posterior.ridge(misfit, penalty));
            cost = before;
            for _ in 0..MOST_ATTEMPTS {
                monitor.check()?;
                let after = self.attempt(problem, parameters, search.posterior, (ridge, damping), before);
                if after < before {
                    parameters.copy_from_slice(&self.trial);
                    (cost, damping) = (after, damping / DAMPING_FACTOR);
                    break;
                }
                damping = (DAMPING_FACTOR * damping).max(ridge);
            }
            if before - cost < search.tolerance {
                break;
            }
        }
        Ok(cost)
    }

    /// The number of parameters that the data determine, at `parameters`.
    pub fn effective_parameters(&mut self, problem: &mut impl Residuals, parameters: &[f64]) -> Option<f64> {
        self.linearise(problem, parameters);
        self.factor.factorise(&self.gram, 1.0).then(|| {
            let root = self.factor.inverse_root();
            (0..root.columns()).map(|k| 1.0 - dot(root.column(k), root.column(k))).sum()
        })
    }

    /// The factor of the Gaussian posterior's curvature at `parameters`.
    pub fn curvature(&mut self, problem: &mut impl Residuals, parameters: &[f64]) -> Option<Cholesky> {
        self.linearise(problem, parameters);
        self.transposed.transpose_from(&self.jacobian);
        self.gram.gram_from(&self.transposed);
        self.gram.add_to_diagonal(1.0);
        Cholesky::of(&self.gram)
    }

    /// With fewer residuals than parameters, the step comes from the smaller system in `J J'`.
    fn uses_dual_form(&self) -> bool {
        self.jacobian.rows() < self.jacobian.columns()
    }

    fn linearise(&mut self, problem: &mut impl Residuals, parameters: &[f64]) {
        self.residuals.resize(problem.count(), 0.0);
        self.trial_residuals.resize(problem.count(), 0.0);
        self.jacobian.reset(problem.count(), parameters.len());
        problem.evaluate(parameters, &mut self.residuals, Some(&mut self.jacobian));
        if self.uses_dual_form() {
            self.gram.gram_from(&self.jacobian);
        } else {
            self.transposed.transpose_from(&self.jacobian);
            self.gram.gram_from(&self.transposed);
        }
    }

    /// Sets `trial` by the step that minimises `|r + J step|² + ridge |p + step|² + damping |step|²`,
    /// and returns its cost. A step that fails is corrected from the residuals at its end before it is rejected.
    fn attempt(
        &mut self,
        problem: &mut impl Residuals,
        parameters: &[f64],
        posterior: Posterior,
        (ridge, damping): (f64, f64),
        to_beat: f64,
    ) -> f64 {
        if !self.factor.factorise(&self.gram, ridge + damping) {
            return f64::INFINITY;
        }
        let (kept, mut cost) = (damping / (ridge + damping), f64::INFINITY);
        self.trial.clear();
        self.trial.extend_from_slice(parameters);
        self.trial_residuals.copy_from_slice(&self.residuals);
        for _ in 0..=MOST_CORRECTIONS {
            // The residuals at the point that the prior and damping alone would choose, as seen from `trial`.
            self.step.clear();
            self.step.extend(parameters.iter().zip(&self.trial).map(|(value, trial)| kept * value - trial));
            add_times(&mut self.trial_residuals, &self.jacobian, &self.step);
            add_scaled(&mut self.trial, 1.0, &self.step);
            if self.uses_dual_form() {
                self.factor.solve(&mut self.trial_residuals);
            }
            transpose_times(&mut self.step, &self.jacobian, &self.trial_residuals);
            if !self.uses_dual_form() {
                self.factor.solve(&mut self.step);
            }
            add_scaled(&mut self.trial, -1.0, &self.step);
            problem.evaluate(&self.trial, &mut self.trial_residuals, None);
            let previous = cost;
            cost = posterior.cost(dot(&self.trial_residuals, &self.trial_residuals), dot(&self.trial, &self.trial));
            if !(to_beat..previous).contains(&cost) {
                break;
            }
        }
        cost
    }
}

#[cfg(test)]
pub(crate) mod tests {
    use super::*;
    use crate::numerics::matrix::tests::random_pair;
    use crate::numerics::random::Stream;
    use nalgebra::{DMatrix, DVector};

    /// Panics unless the Jacobian at `parameters` equals central differences.
    pub fn assert_exact_jacobian(problem: &mut impl Residuals, parameters: &[f64], tolerance: f64) {
        let (mut above, mut below) = (vec![0.0; problem.count()], vec![0.0; problem.count()]);
        let mut jacobian = Matrix::zeros(problem.count(), parameters.len());
        problem.evaluate(parameters, &mut above, Some(&mut jacobian));
        for k in 0..parameters.len() {
            let mut moved = parameters.to_vec();
            moved[k] += 1e-5;
            problem.evaluate(&moved, &mut above, None);
            moved[k] -= 2e-5;
            problem.evaluate(&moved, &mut below, None);
            for (row, exact) in jacobian.column(k).iter().enumerate() {
                let numerical = (above[row] - below[row]) / 2e-5;
                let close = (exact - numerical).abs() < tolerance * (1.0 + numerical.abs());
                assert!(close, "row {row}, parameter {k}: {exact} against {numerical}");
            }
        }
    }

    struct Linear(Matrix, Vec<f64>);

    impl Residuals for Linear {
        fn count(&self) -> usize {
            self.1.len()
        }

        fn evaluate(&mut self, parameters: &[f64], residuals: &mut [f64], jacobian: Option<&mut Matrix>) {
            residuals.iter_mut().zip(&self.1).for_each(|(residual, target)| *residual = -target);
            add_times(residuals, &self.0, parameters);
            if let Some(jacobian) = jacobian {
                jacobian.copy_from(&self.0);
            }
        }
    }

    #[test]
    fn a_linear_problem_gives_ridge_regression_whichever_side_is_shorter() {
        let mut stream = Stream::new(6);
        for (rows, columns) in [(20, 7), (7, 20)] {
            let (design, plain) = random_pair(rows, columns, &mut stream);
            let mut problem = Linear(design, stream.normals(rows));
            let gram = plain.transpose() * &plain;
            let inverse = (&gram + DMatrix::identity(columns, columns)).try_inverse().unwrap();
            let expected = &inverse * plain.transpose() * DVector::from_column_slice(&problem.1);
            let (mut solver, mut found) = (LeastSquares::default(), stream.normals(columns));
            let search = Search { posterior: Posterior::Gaussian, iterations: 5, tolerance: 1e-9 };
            solver.minimise(&mut problem, &mut found, search, &Monitor::default()).unwrap();
            assert!((DVector::from_column_slice(&found) - expected).norm() < 1e-10);
            let effective = solver.effective_parameters(&mut problem, &found).unwrap();
            assert!((effective - (inverse * gram).trace()).abs() < 1e-9);
        }
    }

    #[test]
    fn the_marginal_posterior_is_flat_where_the_search_ends() {
        let mut stream = Stream::new(7);
        let mut problem = Linear(random_pair(15, 6, &mut stream).0, stream.normals(15));
        let posterior = Posterior::Marginal { counts: [15.0, 3.0], scale: 2.0 };
        let mut found = vec![0.0; 6];
        let search = Search { posterior, iterations: 200, tolerance: 1e-14 };
        LeastSquares::default().minimise(&mut problem, &mut found, search, &Monitor::default()).unwrap();
        let mut residuals = vec![0.0; 15];
        for k in 0..6 {
            let [above, below] = [1e-5, -1e-5].map(|shift| {
                let mut moved = found.clone();
                moved[k] += shift;
                problem.evaluate(&moved, &mut residuals, None);
                7.5 * (dot(&residuals, &residuals) / 2.0).ln_1p() + 1.5 * (dot(&moved, &moved) / 2.0).ln_1p()
            });
            assert!((above - below).abs() / 2e-5 < 1e-5);
        }
    }
}
