//! Square matrices as plain slices, row by row. Everything is inlined, so that where the size is a
//! constant the loops vanish: a filter of two species spends its time on four numbers at once.

use super::matrix::dot_lanes;
use pulp::Simd;

/// Evaluates `$body` with `$size` as a constant where it is small.
macro_rules! with_known_size {
    ($size:ident, $body:expr) => {
        match $size {
            2 => {
                let $size = 2;
                $body
            }
            3 => {
                let $size = 3;
                $body
            }
            _ => $body,
        }
    };
}
pub(crate) use with_known_size;

#[inline(always)]
pub fn dot<S: Simd>(simd: S, a: &[f64], b: &[f64]) -> f64 {
    if a.len() >= 8 {
        return dot_lanes(simd, a, b);
    }
    let mut sum = 0.0;
    for k in 0..a.len() {
        sum += a[k] * b[k];
    }
    sum
}

#[inline(always)]
pub fn add_scaled(out: &mut [f64], factor: f64, values: &[f64]) {
    for (out, value) in out.iter_mut().zip(values) {
        *out += factor * value;
    }
}

/// Zero for a pivot of zero, which belongs to something that does not vary.
#[inline(always)]
fn reciprocal(pivot: f64) -> f64 {
    if pivot > 0.0 {
        1.0 / pivot
    } else {
        0.0
    }
}

/// `out = rows * rows'`, for `size` rows of any length.
#[inline(always)]
pub fn gram<S: Simd>(simd: S, size: usize, rows: &[f64], out: &mut [f64]) {
    let length = rows.len() / size;
    for i in 0..size {
        for j in 0..=i {
            let cell = dot(simd, &rows[i * length..][..length], &rows[j * length..][..length]);
            (out[i * size + j], out[j * size + i]) = (cell, cell);
        }
    }
}

/// The lower Cholesky factor of a covariance that may be singular.
#[inline(always)]
pub fn factorise<S: Simd>(simd: S, size: usize, covariance: &[f64], root: &mut [f64]) {
    for j in 0..size {
        let row = &root[j * size..][..j];
        let pivot = (covariance[j * size + j] - dot(simd, row, row)).max(0.0).sqrt();
        root[j * size + j] = pivot;
        let share = reciprocal(pivot);
        for i in j + 1..size {
            let rest = covariance[i * size + j] - dot(simd, &root[i * size..][..j], &root[j * size..][..j]);
            (root[i * size + j], root[j * size + i]) = (rest * share, 0.0);
        }
    }
}

/// Turns derivatives by the lower triangle of `root` into symmetric ones by its covariance.
#[inline(always)]
pub fn pull_back_factor(size: usize, root: &[f64], slopes: &mut [f64]) {
    for j in (0..size).rev() {
        let share = reciprocal(root[j * size + j]);
        for i in j + 1..size {
            let slope = slopes[i * size + j] * share;
            slopes[j * size + j] -= slope * root[i * size + j];
            add_scaled(&mut slopes[i * size..][..j], -slope, &root[j * size..][..j]);
            add_scaled(&mut slopes[j * size..][..j], -slope, &root[i * size..][..j]);
            (slopes[i * size + j], slopes[j * size + i]) = (0.5 * slope, 0.5 * slope);
        }
        let slope = slopes[j * size + j] * share;
        add_scaled(&mut slopes[j * size..][..j], -slope, &root[j * size..][..j]);
        slopes[j * size + j] = 0.5 * slope;
    }
}

/// Replaces `vector` by `root⁻¹ vector`.
#[inline(always)]
pub fn solve_lower<S: Simd>(simd: S, size: usize, root: &[f64], vector: &mut [f64]) {
    for i in 0..size {
        vector[i] = (vector[i] - dot(simd, &root[i * size..][..i], &vector[..i])) * reciprocal(root[i * size + i]);
    }
}

/// Replaces `vector` by `root'⁻¹ vector`.
#[inline(always)]
pub fn solve_upper(size: usize, root: &[f64], vector: &mut [f64]) {
    for i in (0..size).rev() {
        let solved = vector[i] * reciprocal(root[i * size + i]);
        vector[i] = solved;
        add_scaled(&mut vector[..i], -solved, &root[i * size..][..i]);
    }
}
