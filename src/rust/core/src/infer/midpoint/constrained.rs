//! The regression under shrinkage, and under required signs.

use crate::numerics::cholesky::Cholesky;
use crate::numerics::matrix::{add_times, dot, Matrix};
use crate::numerics::qr::Qr;
use crate::numerics::random::Stream;
use crate::numerics::stats::{allot, shares_from_logs};

/// The strengths of shrinkage are powers of this, so that a short grid covers many orders of magnitude.
const STRENGTH_BASE: f64 = 3.0;
/// The powers run from almost no shrinkage to almost no links.
const WEAKEST_POWER: i32 = -14;
const STRONGEST_POWER: i32 = 5;
/// With no more spare intervals than this the data can be fitted almost exactly, so the grid starts at a higher power.
const FEW_SPARE_ROWS: usize = 2;
const WEAKEST_POWER_IF_FEW: i32 = -4;
/// The residual sum of squares is a difference, and below this share of the total it is rounding error.
const LEAST_RESIDUAL_SHARE: f64 = 1e-14;
/// Murty's pivoting ends in exact arithmetic; this many pivots for each term bound it under rounding.
const PIVOTS_PER_TERM: usize = 20;

/// The posterior under one strength of shrinkage.
struct Ridge {
    precision: Matrix,
    factor: Cholesky,
    centre: Vec<f64>,
    squares: f64,
    log_evidence: f64,
}

/// The estimate, then draws. `penalties` is the shape of a normal prior's precision, whose strength is
/// averaged over by its evidence. The last column of `qr` is the response.
pub fn members(qr: &Qr, penalties: &[f64], signs: &[f64], count: usize, stream: &mut Stream) -> Option<Vec<Vec<f64>>> {
    let (size, column) = (penalties.len(), |k: usize| qr.upper.column(k));
    let gram = Matrix::from_fn(size, size, |i, j| dot(column(i), column(j)));
    let right_side: Vec<f64> = (0..size).map(|k| dot(column(k), column(size))).collect();
    let shrunk = penalties.iter().filter(|penalty| **penalty > 0.0).count();
    let freedom = (qr.rows + shrunk - size) as f64;
    let ridge = |power: i32| {
        let (strength, mut precision, mut centre) = (STRENGTH_BASE.powi(power), gram.clone(), right_side.clone());
        (0..size).for_each(|k| precision[(k, k)] += strength * penalties[k]);
        let (factor, total) = (Cholesky::of(&precision)?, dot(column(size), column(size)));
        factor.solve(&mut centre);
        let squares = (total - dot(&centre, &right_side)).max(LEAST_RESIDUAL_SHARE * total);
        // The hyperprior is flat in the sd. One flat in its log would too readily shrink every link to zero.
        let log_evidence =
            0.5 * ((shrunk as f64 - 1.0) * strength.ln() - factor.log_determinant() - freedom * squares.ln());
        Some(Ridge { precision, factor, centre, squares, log_evidence })
    };
    let weakest = if qr.rows > size + FEW_SPARE_ROWS { WEAKEST_POWER } else { WEAKEST_POWER_IF_FEW };
    let ridges: Vec<Ridge> = if shrunk > 0 { weakest..=STRONGEST_POWER } else { 0..=0 }.filter_map(ridge).collect();
    let shares = shares_from_logs(&ridges.iter().map(|ridge| ridge.log_evidence).collect::<Vec<_>>());
    let averaged = (0..size).map(|k| ridges.iter().zip(&shares).map(|(ridge, share)| share * ridge.centre[k]).sum());
    let typical = &ridges.get(allot(&shares, 0, 1))?.precision;
    let mut members = vec![nearest_with_signs(typical, averaged.collect(), signs)];
    for member in 1..count {
        let (ridge, mut draw) = (&ridges[allot(&shares, member - 1, count - 1)], stream.normals(size));
        ridge.factor.solve_transposed(&mut draw);
        let sd = (ridge.squares / stream.gamma(0.5 * freedom, freedom)).sqrt();
        draw.iter_mut().zip(&ridge.centre).for_each(|(value, centre)| *value = centre + sd * *value);
        members.push(nearest_with_signs(&ridge.precision, draw, signs));
    }
    Some(members)
}

/// The point with these signs that is nearest to `free` under the `precision`, by Murty's pivoting.
fn nearest_with_signs(precision: &Matrix, free: Vec<f64>, signs: &[f64]) -> Vec<f64> {
    let (size, mut right_side) = (free.len(), vec![0.0; free.len()]);
    add_times(&mut right_side, precision, &free);
    let (mut point, mut at_zero) = (free, vec![false; size]);
    for _ in 0..PIVOTS_PER_TERM * size {
        let is_wrong = |k: &usize| {
            signs[*k] * if at_zero[*k] { dot(precision.column(*k), &point) - right_side[*k] } else { point[*k] } < 0.0
        };
        let Some(wrong) = (0..size).find(is_wrong) else { break };
        at_zero[wrong] ^= true;
        let cell = |i: usize, j: usize| if at_zero[i] || at_zero[j] { f64::from(i == j) } else { precision[(i, j)] };
        let Some(factor) = Cholesky::of(&Matrix::from_fn(size, size, cell)) else { break };
        point = (0..size).map(|k| if at_zero[k] { 0.0 } else { right_side[k] }).collect();
        factor.solve(&mut point);
    }
    point.iter().zip(signs).map(|(value, sign)| if value * sign < 0.0 { 0.0 } else { *value }).collect()
}
