//! Small vectors and matrices whose cells are packs, so that each lane has a problem of its own. Matrices lie row by
//! row, and a triangle has only its lower cells.

use crate::numerics::pack::Pack;
use pulp::Simd;

#[inline(always)]
pub fn dot<S: Simd>(simd: S, first: &[Pack], second: &[Pack]) -> Pack {
    let mut sum = Pack::ZERO;
    for (a, b) in first.iter().zip(second) {
        sum.add_product(simd, a, b);
    }
    sum
}

#[inline(always)]
pub fn add_scaled<S: Simd>(simd: S, sums: &mut [Pack], factor: Pack, values: &[Pack]) {
    for (sum, value) in sums.iter_mut().zip(values) {
        sum.add_product(simd, value, &factor);
    }
}

/// Adds the rows of a `matrix`, each `stride` long, weighted by the `vector`.
#[inline(always)]
pub fn add_rows<S: Simd>(simd: S, sums: &mut [Pack], (matrix, stride): (&[Pack], usize), vector: &[Pack]) {
    let (pairs, last) = vector.as_chunks::<2>();
    for (pair, rows) in pairs.iter().zip(matrix.chunks_exact(2 * stride)) {
        for (sum, (a, b)) in sums.iter_mut().zip(rows.iter().zip(&rows[stride..])) {
            let mut own = *sum;
            own.add_product(simd, a, &pair[0]);
            own.add_product(simd, b, &pair[1]);
            *sum = own;
        }
    }
    if let [factor] = last {
        add_scaled(simd, sums, *factor, &matrix[2 * pairs.len() * stride..]);
    }
}

/// Of two square matrices of this `size`.
#[inline(always)]
pub fn product<S: Simd>(simd: S, size: usize, left: &[Pack], right: &[Pack], out: &mut [Pack]) {
    out.fill(Pack::ZERO);
    for (sums, row) in out.chunks_exact_mut(size).zip(left.chunks_exact(size)) {
        add_rows(simd, sums, (right, size), row);
    }
}

/// Where a row of a triangle begins.
#[inline(always)]
pub fn corner(row: usize) -> usize {
    row * (row + 1) / 2
}

#[inline(always)]
pub fn times<S: Simd>(simd: S, triangle: &[Pack], vector: &mut [Pack]) {
    for i in (0..vector.len()).rev() {
        vector[i] = dot(simd, &triangle[corner(i)..][..=i], vector);
    }
}

#[inline(always)]
pub fn transpose_times<S: Simd>(simd: S, triangle: &[Pack], vector: &mut [Pack]) {
    for i in 0..vector.len() {
        let (own, row) = (vector[i], &triangle[corner(i)..][..=i]);
        add_scaled(simd, &mut vector[..i], own, row);
        vector[i] = own * row[i];
    }
}

/// The reverse of [`transpose_times`].
#[inline(always)]
pub fn transpose_solve<S: Simd>(simd: S, triangle: &[Pack], vector: &mut [Pack]) {
    for i in (0..vector.len()).rev() {
        let row = &triangle[corner(i)..][..=i];
        let own = vector[i] / row[i];
        add_scaled(simd, &mut vector[..i], Pack::ZERO - own, row);
        vector[i] = own;
    }
}

/// Writes the triangle `R` for which `R' R` is the inverse of a `matrix`, whose lower cells it reads and spoils. That
/// must exceed the identity, so a pivot under one comes from rounding.
#[inline(always)]
pub fn inverse_root<S: Simd>(simd: S, size: usize, matrix: &mut [Pack], root: &mut [Pack]) {
    for i in 0..size {
        let ((earlier, row), (done, own)) = (matrix.split_at_mut(i * size), root.split_at_mut(corner(i)));
        own[..=i].fill(Pack::ZERO);
        for j in 0..i {
            row[j] = (row[j] - dot(simd, &row[..j], &earlier[j * size..])) * done[corner(j) + j];
            add_scaled(simd, &mut own[..=j], row[j], &done[corner(j)..]);
        }
        own[i] = (row[i] - dot(simd, &row[..i], row)).map(|pivot| 1.0 / if pivot > 1.0 { pivot } else { 1.0 }.sqrt());
        let scale = Pack::ZERO - own[i];
        own[..i].iter_mut().for_each(|cell| *cell = *cell * scale);
    }
}
