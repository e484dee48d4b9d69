//! The naive estimate and the paper's iterative algorithm. Both minimise a sum of squares that is
//! quadratic in each row of a matrix: of `B` for the first, and of its inverse for the second.

use super::problem::{Data, Problem};
use crate::endpoints::model::{Endpoint, Structure};
use crate::numerics::cholesky::Cholesky;
use crate::numerics::inverse::invert_in_place;
use crate::numerics::marquardt::{descend, Cost, Derivatives, Stopping};
use crate::numerics::matrix::{add_scaled, add_times, dot, Matrix};
use crate::numerics::workers::Monitor;
use crate::Result;

/// A fit of the rows stops at this relative gain, which is close to rounding error.
const ROW_TOLERANCE: f64 = 1e-12;
/// A relative ridge for a row that the design leaves open, as a fold of cross-validation can.
const RIDGE: f64 = 1e-9;
/// The traits of a nearly diagonal matrix: too small to matter, but not zero, where they would have no gradient.
const SMALL_TRAIT: f64 = 0.01;
/// The naive estimate is reported as it stands, so its search may run to convergence.
const NAIVE_ITERATIONS: usize = 50;
/// A step of the paper's iteration only needs to improve the inverse, since the next changes its problem.
const ITERATIONS_PER_STEP: usize = 2;
/// The iteration stops at this relative change. Its result is only a start, which is refined afterwards.
const STEP_TOLERANCE: f64 = 1e-4;

#[derive(Debug, Clone, Copy)]
pub struct Iteration {
    pub steps: usize,
    /// The share of the present matrix that each step keeps.
    pub momentum: f64,
}

/// For each row `g`, the cost `g' gram g - 2 g' right_side`.
struct RowSquares {
    model: Endpoint,
    of_inverse: bool,
    rows: Vec<(Matrix, Vec<f64>)>,
}

impl RowSquares {
    /// `inputs` has a column per case, and `target(row, case)` gives a value and its weight.
    fn new(model: Endpoint, of_inverse: bool, inputs: &Matrix, target: impl Fn(usize, usize) -> (f64, f64)) -> Self {
        let mut weighted = Matrix::default();
        let row = |row: usize| {
            let (mut gram, mut right_side) = (Matrix::default(), vec![0.0; model.species]);
            weighted.reset(model.species, inputs.columns());
            for case in 0..inputs.columns() {
                let (value, weight) = target(row, case);
                add_scaled(weighted.column_mut(case), weight.sqrt(), inputs.column(case));
                add_scaled(&mut right_side, weight * value, inputs.column(case));
            }
            gram.gram_from(&weighted);
            gram.mirror();
            (gram, right_side)
        };
        Self { model, of_inverse, rows: (0..model.species).map(row).collect() }
    }

    /// Improves the parameters; those of a full matrix at once.
    fn minimise(&mut self, parameters: &mut [f64], iterations: usize, monitor: &Monitor) -> Result<()> {
        let count = self.model.species;
        if self.model.structure != Structure::Full {
            let tolerance = ROW_TOLERANCE * self.cost(parameters, None).abs();
            return descend(self, parameters, Stopping { iterations, tolerance }, monitor).map(drop);
        }
        let (mut found, mut factor) = (Matrix::zeros(count, count), Cholesky::default());
        for (row, (gram, right_side)) in self.rows.iter().enumerate() {
            if !factor.factorise(gram, 0.0) && !factor.factorise(gram, RIDGE * gram[(row, row)]) {
                return Ok(());
            }
            found.column_mut(row).copy_from_slice(right_side);
            factor.solve(found.column_mut(row));
        }
        if !self.of_inverse || invert_in_place(&mut found) {
            parameters
                .chunks_exact_mut(count)
                .enumerate()
                .for_each(|(row, out)| out.copy_from_slice(found.column(row)));
        }
        Ok(())
    }
}

impl Cost for RowSquares {
    fn cost(&mut self, parameters: &[f64], mut slopes: Option<&mut Derivatives>) -> f64 {
        let count = self.model.species;
        let mut matrix = Matrix::from_fn(count, count, |row, column| self.model.cell(parameters, row, column));
        if self.of_inverse && !invert_in_place(&mut matrix) {
            return f64::INFINITY;
        }
        slopes.iter_mut().for_each(|slopes| slopes.reset(parameters.len()));
        let [mut transposed, mut direct, mut jacobian, mut weighted_jacobian] = [(); 4].map(|()| Matrix::default());
        transposed.transpose_from(&matrix);
        let mut total = 0.0;
        for (row, (gram, right_side)) in self.rows.iter().enumerate() {
            let mut slope: Vec<f64> = right_side.iter().map(|value| -value).collect();
            add_times(&mut slope, gram, transposed.column(row));
            total += dot(&slope, transposed.column(row)) - dot(right_side, transposed.column(row));
            let Some(slopes) = slopes.as_deref_mut() else { continue };
            // How each parameter moves this row: by dB itself, or by -inverse * dB * inverse.
            direct.reset(parameters.len(), count);
            self.model.each_slope(parameters, |k, to, from, slope| {
                direct[(k, from)] += slope * if self.of_inverse { -matrix[(row, to)] } else { f64::from(to == row) };
            });
            if self.of_inverse {
                jacobian.product_transposed_from(&direct, &transposed);
            } else {
                std::mem::swap(&mut jacobian, &mut direct);
            }
            slope.iter_mut().for_each(|value| *value *= 2.0);
            add_times(&mut slopes.gradient, &jacobian, &slope);
            weighted_jacobian.product_transposed_from(&jacobian, gram);
            weighted_jacobian.scale(2.0);
            slopes.curvature.add_product_transposed(&weighted_jacobian, &jacobian);
        }
        total
    }
}

/// The parameters of a matrix with this diagonal and negligible other cells.
pub(super) fn nearly_diagonal(model: Endpoint, diagonal: &[f64]) -> Vec<f64> {
    let small = if matches!(model.structure, Structure::MeanField | Structure::Full) { 0.0 } else { SMALL_TRAIT };
    let mut parameters = vec![small; model.parameters()];
    model.each_slope(&parameters.clone(), |k, row, column, _| {
        if row == column {
            parameters[k] = diagonal[row];
        }
    });
    parameters
}

/// Takes the measurements as exact, and regresses 1 on each replicate's densities.
pub(super) fn naive(model: Endpoint, data: &Data, start: &[f64], monitor: &Monitor) -> Result<Vec<f64>> {
    let (mut replicates, mut centres) = (Vec::new(), data.cells.iter());
    for assembly in &data.assemblies {
        let centres: Vec<f64> = centres.by_ref().take(assembly.present.len()).map(|cell| cell.centre).collect();
        for row in assembly.rows.iter().filter(|_| !centres.contains(&0.0)) {
            let mut densities = vec![0.0; model.species];
            for (place, k) in assembly.present.iter().enumerate() {
                densities[*k] = if row[place].is_nan() { centres[place] } else { row[place] };
            }
            replicates.push(densities);
        }
    }
    let inputs = Matrix::from_fn(model.species, replicates.len(), |k, case| replicates[case][k]);
    let mut parameters = start.to_vec();
    RowSquares::new(model, false, &inputs, |k, case| (1.0, f64::from(inputs[(k, case)] != 0.0))).minimise(
        &mut parameters,
        NAIVE_ITERATIONS,
        monitor,
    )?;
    Ok(parameters)
}

/// From the identity: predict, hold `B x` fixed, and update the inverse. Gives the best matrix met, and the
/// sum of squares at each step.
pub(super) fn iterate(
    model: Endpoint,
    data: &Data,
    plan: Iteration,
    monitor: &Monitor,
) -> Result<(Vec<f64>, Vec<f64>)> {
    let (count, cases) = (model.species, data.assemblies.len());
    let places: Vec<(usize, usize)> = data
        .assemblies
        .iter()
        .enumerate()
        .flat_map(|(case, own)| own.present.iter().map(move |k| (*k, case)))
        .collect();
    // An absent species is a zero, weighted as that species usually is.
    let mut usual = vec![(0.0, 0.0_f64); count];
    places
        .iter()
        .zip(&data.cells)
        .for_each(|((k, _), cell)| usual[*k] = (usual[*k].0 + data.curvature(cell), usual[*k].1 + 1.0));
    let mut targets = ndarray::Array2::from_shape_fn((count, cases), |(k, _)| (0.0, usual[k].0 / usual[k].1.max(1.0)));
    places.iter().zip(&data.cells).for_each(|(place, cell)| targets[*place] = (cell.centre, data.curvature(cell)));

    let (mut problem, mut parameters) = (Problem::new(model, data), nearly_diagonal(model, &vec![1.0; count]));
    let (mut best, mut trace) = (parameters.clone(), Vec::<f64>::new());
    for step in 0..=plan.steps {
        monitor.check()?;
        let Some(fitted) = problem.fit_at(&parameters) else { break };
        let squares = data.squares(fitted);
        if trace.iter().all(|earlier| squares < *earlier) {
            best.clone_from(&parameters);
        }
        let has_settled = trace.last().is_some_and(|last| (last - squares).abs() < STEP_TOLERANCE * squares);
        trace.push(squares);
        if has_settled || step == plan.steps {
            break;
        }
        let (matrix, mut products) =
            (Matrix::from_fn(count, count, |i, j| model.cell(&parameters, i, j)), Matrix::zeros(count, cases));
        places
            .iter()
            .zip(fitted)
            .for_each(|((k, case), x)| add_scaled(products.column_mut(*case), *x, matrix.column(*k)));
        let mut updated = parameters.clone();
        RowSquares::new(model, true, &products, |k, case| targets[(k, case)]).minimise(
            &mut updated,
            ITERATIONS_PER_STEP,
            monitor,
        )?;
        parameters
            .iter_mut()
            .zip(updated)
            .for_each(|(old, new)| *old = plan.momentum * *old + (1.0 - plan.momentum) * new);
    }
    Ok((best, trace))
}
