//! The inverse of a small matrix that need not be symmetric. nalgebra's allocates, which slows the endpoint fits.

use super::matrix::Matrix;

/// A pivot below this share of the largest cell is rounding error, and the matrix counts as singular.
pub const SINGULAR: f64 = 1e-14;
/// Up to this size the pivots' places are kept on the stack, which saves an allocation in inner loops.
const MOST_ON_STACK: usize = 64;

/// Gauss-Jordan elimination by columns, with partial pivoting. False if the matrix is singular.
pub fn invert_in_place(matrix: &mut Matrix) -> bool {
    let size = matrix.rows();
    let (mut few, mut many) = ([0; MOST_ON_STACK], vec![0; if size > MOST_ON_STACK { size } else { 0 }]);
    let swaps = if size > MOST_ON_STACK { &mut many[..] } else { &mut few[..size] };
    let largest = (0..size).flat_map(|k| matrix.column(k)).fold(0.0, |most, cell| cell.abs().max(most));
    for k in 0..size {
        let magnitude = |column: &usize| matrix[(k, *column)].abs();
        swaps[k] = (k..size).max_by(|a, b| magnitude(a).total_cmp(&magnitude(b))).unwrap_or(k);
        if magnitude(&swaps[k]).is_nan() || magnitude(&swaps[k]) <= SINGULAR * largest {
            return false;
        }
        if swaps[k] > k {
            let (own, other) = matrix.column_pair(k, swaps[k]);
            own.swap_with_slice(other);
        }
        let reciprocal = 1.0 / std::mem::replace(&mut matrix[(k, k)], 1.0);
        matrix.column_mut(k).iter_mut().for_each(|cell| *cell *= reciprocal);
        for column in (0..size).filter(|column| *column != k) {
            let (first, second) = matrix.column_pair(column.min(k), column.max(k));
            let (own, pivot) = if column < k { (first, second) } else { (second, first) };
            let multiplier = std::mem::take(&mut own[k]);
            own.iter_mut().zip(pivot).for_each(|(cell, value)| *cell -= multiplier * *value);
        }
    }
    for k in (0..size).rev().filter(|k| swaps[*k] > *k) {
        (0..size).for_each(|column| matrix.column_mut(column).swap(k, swaps[k]));
    }
    true
}
