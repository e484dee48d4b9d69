//! Small dense matrices for inner loops. nalgebra's products pack and allocate on every call and
//! its factorisations are not vectorised at run time, which dominates at a hundred rows or fewer.

use super::simd::kernel;
use pulp::Simd;
use std::ops::{Index, IndexMut};

/// Both dimensions are stored in multiples of this, so that kernels have no ragged edge.
pub(super) const BLOCK: usize = 4;
/// A slab of this many columns stays in cache while every panel of a product passes over it.
const SLAB: usize = 128;

type Block = [[f64; BLOCK]; BLOCK];

/// Column-major, padded with zeros.
#[derive(Debug, Clone, Default)]
pub struct Matrix {
    rows: usize,
    columns: usize,
    pub(super) stride: usize,
    pub(super) cells: Vec<f64>,
}

impl Matrix {
    pub fn zeros(rows: usize, columns: usize) -> Self {
        let mut matrix = Self::default();
        matrix.reset(rows, columns);
        matrix
    }

    pub fn from_fn(rows: usize, columns: usize, mut cell: impl FnMut(usize, usize) -> f64) -> Self {
        let mut matrix = Self::zeros(rows, columns);
        for column in 0..columns {
            for (row, value) in matrix.column_mut(column).iter_mut().enumerate() {
                *value = cell(row, column);
            }
        }
        matrix
    }

    /// Becomes a matrix of zeros, keeping the allocation.
    #[inline]
    pub fn reset(&mut self, rows: usize, columns: usize) {
        (self.rows, self.columns) = (rows, columns);
        self.stride = rows.next_multiple_of(BLOCK);
        self.cells.clear();
        self.cells.resize(self.stride * columns.next_multiple_of(BLOCK), 0.0);
    }

    /// The columns of a matrix that is one block. Those of small communities are, and their products
    /// cost less than a call to a kernel.
    #[inline(always)]
    fn block(&self) -> Option<&Block> {
        self.cells.as_chunks().0.try_into().ok()
    }

    pub fn copy_from(&mut self, other: &Self) {
        (self.rows, self.columns, self.stride) = (other.rows, other.columns, other.stride);
        self.cells.clone_from(&other.cells);
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    pub fn columns(&self) -> usize {
        self.columns
    }

    #[inline(always)]
    pub fn column(&self, column: usize) -> &[f64] {
        &self.cells[column * self.stride..][..self.rows]
    }

    #[inline(always)]
    pub fn column_mut(&mut self, column: usize) -> &mut [f64] {
        &mut self.cells[column * self.stride..][..self.rows]
    }

    /// Two columns at once; `left` must come before `right`.
    #[inline(always)]
    pub fn column_pair(&mut self, left: usize, right: usize) -> (&mut [f64], &mut [f64]) {
        let (before, after) = self.cells.split_at_mut(right * self.stride);
        (&mut before[left * self.stride..][..self.rows], &mut after[..self.rows])
    }

    pub fn transpose_from(&mut self, other: &Self) {
        self.reset(other.columns, other.rows);
        for column in 0..other.columns {
            let row = self.cells[column..].iter_mut().step_by(self.stride);
            for (cell, value) in row.zip(other.column(column)) {
                *cell = *value;
            }
        }
    }

    /// Sets the lower triangle to that of `factor * factor'`; the rest is undefined.
    pub fn gram_from(&mut self, factor: &Self) {
        self.reset(factor.rows, factor.rows);
        self.add_gram(factor);
    }

    /// Adds `left * right'`.
    pub fn add_product_transposed(&mut self, left: &Self, right: &Self) {
        assert!(self.rows == left.rows && self.columns == right.rows && left.columns == right.columns);
        add_product(self, left, right, false);
    }

    /// Becomes `left * right'`.
    pub fn product_transposed_from(&mut self, left: &Self, right: &Self) {
        assert_eq!(left.columns, right.columns);
        let (Some(own), Some(other)) = (left.block(), right.block()) else {
            self.reset(left.rows, right.rows);
            return self.add_product_transposed(left, right);
        };
        let mut sums = [[0.0; BLOCK]; BLOCK];
        for k in 0..left.columns.min(BLOCK) {
            for j in 0..BLOCK {
                (0..BLOCK).for_each(|i| sums[j][i] += own[k][i] * other[k][j]);
            }
        }
        (self.rows, self.columns, self.stride) = (left.rows, right.rows, BLOCK);
        self.cells.resize(BLOCK * BLOCK, 0.0);
        self.cells[..BLOCK * BLOCK].copy_from_slice(sums.as_flattened());
    }

    /// Becomes `left * right`, using `spare` as work space.
    pub fn product_from(&mut self, left: &Self, right: &Self, spare: &mut Self) {
        spare.transpose_from(right);
        self.product_transposed_from(left, spare);
    }

    /// Adds `factor * factor'` to the lower triangle.
    pub fn add_gram(&mut self, factor: &Self) {
        add_product(self, factor, factor, true);
    }

    /// Adds `weight * vector * vector'`.
    pub fn add_outer(&mut self, weight: f64, vector: &[f64]) {
        if vector.len() > BLOCK {
            return add_outer(self, weight, vector);
        }
        for (column, factor) in vector.iter().enumerate() {
            self.column_mut(column).iter_mut().zip(vector).for_each(|(cell, value)| *cell += weight * factor * value);
        }
    }

    /// Copies the lower triangle to the upper.
    pub fn mirror(&mut self) {
        for column in 0..self.columns {
            for row in 0..column {
                self[(row, column)] = self[(column, row)];
            }
        }
    }

    pub fn scale(&mut self, factor: f64) {
        self.cells.iter_mut().for_each(|cell| *cell *= factor);
    }

    pub fn add_to_diagonal(&mut self, amount: f64) {
        for k in 0..self.rows {
            self[(k, k)] += amount;
        }
    }
}

impl Index<(usize, usize)> for Matrix {
    type Output = f64;
    #[inline(always)]
    fn index(&self, (row, column): (usize, usize)) -> &f64 {
        &self.cells[column * self.stride + row]
    }
}

impl IndexMut<(usize, usize)> for Matrix {
    #[inline(always)]
    fn index_mut(&mut self, (row, column): (usize, usize)) -> &mut f64 {
        &mut self.cells[column * self.stride + row]
    }
}

/// The columns of a matrix, as `(cells, stride)`.
pub(super) type Columns<'a> = (&'a [f64], usize);

/// `HIGH` vectors of rows by `BLOCK` columns of the product, held in registers.
#[inline(always)]
fn tile<S: Simd, const HIGH: usize>(
    simd: S,
    panel: &mut [f64],
    sign: f64,
    (left, stride): Columns,
    (right, right_stride): Columns,
    (row, column): (usize, usize),
) {
    let height = HIGH * S::F64_LANES;
    let mut sums = [[simd.splat_f64s(0.0); HIGH]; BLOCK];
    for (left, right) in left.chunks_exact(stride).zip(right.chunks_exact(right_stride)) {
        let left = &S::as_simd_f64s(&left[row..row + height]).0[..HIGH];
        let right = &right[column..column + BLOCK];
        for j in 0..BLOCK {
            let factor = simd.splat_f64s(right[j]);
            for i in 0..HIGH {
                sums[j][i] = simd.mul_add_e_f64s(left[i], factor, sums[j][i]);
            }
        }
    }
    for j in 0..BLOCK {
        let out = S::as_mut_simd_f64s(&mut panel[j * stride + row..][..height]).0;
        for i in 0..HIGH {
            out[i] = simd.mul_add_e_f64s(sums[j][i], simd.splat_f64s(sign), out[i]);
        }
    }
}

/// Adds `sign * left * right'` to the `BLOCK` columns from `column`, held in `panel`, below `row`.
#[inline(always)]
pub(super) fn update_panel<S: Simd>(
    simd: S,
    panel: &mut [f64],
    sign: f64,
    left: Columns,
    right: Columns,
    (mut row, column): (usize, usize),
) {
    while row < left.1 {
        // Three vectors would take all sixteen registers of AVX2, and the compiler then spills one.
        let vectors = ((left.1 - row) / S::F64_LANES).min(2);
        match vectors {
            2 => tile::<S, 2>(simd, panel, sign, left, right, (row, column)),
            _ => tile::<S, 1>(simd, panel, sign, left, right, (row, column)),
        }
        row += vectors * S::F64_LANES;
    }
}

kernel! {
    fn add_product<'a>(simd, out: &'a mut Matrix, left: &'a Matrix, right: &'a Matrix, lower: bool) -> () {
        if out.cells.is_empty() {
            return;
        }
        let slabs = left.cells[..left.stride * left.columns].chunks(SLAB * left.stride);
        for (left_slab, right_slab) in slabs.zip(right.cells.chunks(SLAB * right.stride)) {
            for (k, panel) in out.cells.chunks_exact_mut(BLOCK * out.stride).enumerate() {
                let corner = (if lower { k * BLOCK } else { 0 }, k * BLOCK);
                update_panel(simd, panel, 1.0, (left_slab, left.stride), (right_slab, right.stride), corner);
            }
        }
    }
}

#[inline(always)]
pub(crate) fn dot_lanes<S: Simd>(simd: S, a: &[f64], b: &[f64]) -> f64 {
    let (b, last_b) = S::as_simd_f64s(&b[..a.len()]);
    let (a, last_a) = S::as_simd_f64s(a);
    let mut sums = [simd.splat_f64s(0.0); 2];
    for (a, b) in a.chunks_exact(2).zip(b.chunks_exact(2)) {
        sums[0] = simd.mul_add_e_f64s(a[0], b[0], sums[0]);
        sums[1] = simd.mul_add_e_f64s(a[1], b[1], sums[1]);
    }
    if a.len() % 2 == 1 {
        sums[0] = simd.mul_add_e_f64s(a[a.len() - 1], b[a.len() - 1], sums[0]);
    }
    let mut sum = simd.reduce_sum_f64s(simd.add_f64s(sums[0], sums[1]));
    for (a, b) in last_a.iter().zip(last_b) {
        sum += a * b;
    }
    sum
}

#[inline(always)]
pub(crate) fn add_scaled_lanes<S: Simd>(simd: S, out: &mut [f64], factor: f64, values: &[f64]) {
    let (values, last_values) = S::as_simd_f64s(&values[..out.len()]);
    let (out, last_out) = S::as_mut_simd_f64s(out);
    for (out, value) in out.iter_mut().zip(values) {
        *out = simd.mul_add_e_f64s(*value, simd.splat_f64s(factor), *out);
    }
    for (out, value) in last_out.iter_mut().zip(last_values) {
        *out += factor * value;
    }
}

kernel! {
    pub fn dot<'a>(simd, a: &'a [f64], b: &'a [f64]) -> f64 {
        dot_lanes(simd, a, b)
    }
}

kernel! {
    /// `out += factor * values`.
    pub fn add_scaled<'a>(simd, out: &'a mut [f64], factor: f64, values: &'a [f64]) -> () {
        add_scaled_lanes(simd, out, factor, values)
    }
}

kernel! {
    fn add_outer<'a>(simd, matrix: &'a mut Matrix, weight: f64, vector: &'a [f64]) -> () {
        for (column, value) in vector.iter().enumerate() {
            add_scaled_lanes(simd, matrix.column_mut(column), weight * value, vector);
        }
    }
}

/// `out += matrix * vector`.
#[inline]
pub fn add_times(out: &mut [f64], matrix: &Matrix, vector: &[f64]) {
    let Some(cells) = matrix.block() else { return add_times_wide(out, matrix, vector) };
    let mut sums = [0.0; BLOCK];
    for (column, factor) in cells.iter().zip(vector) {
        (0..BLOCK).for_each(|k| sums[k] += column[k] * factor);
    }
    out.iter_mut().zip(sums).for_each(|(out, sum)| *out += sum);
}

kernel! {
    fn add_times_wide<'a>(simd, out: &'a mut [f64], matrix: &'a Matrix, vector: &'a [f64]) -> () {
        for (column, factor) in vector.iter().enumerate() {
            add_scaled_lanes(simd, out, *factor, matrix.column(column));
        }
    }
}

kernel! {
    /// `out = matrix' * vector`.
    pub fn transpose_times<'a>(simd, out: &'a mut [f64], matrix: &'a Matrix, vector: &'a [f64]) -> () {
        for (column, out) in out.iter_mut().enumerate() {
            *out = dot_lanes(simd, matrix.column(column), vector);
        }
    }
}

#[cfg(test)]
pub(crate) mod tests {
    use super::*;
    use crate::numerics::random::Stream;
    use nalgebra::{DMatrix, DVector};

    pub fn random_pair(rows: usize, columns: usize, stream: &mut Stream) -> (Matrix, DMatrix<f64>) {
        let plain = DMatrix::from_fn(rows, columns, |_, _| stream.normal());
        (Matrix::from_fn(rows, columns, |i, j| plain[(i, j)]), plain)
    }

    #[test]
    fn products_match_nalgebra() {
        let mut stream = Stream::new(3);
        for sizes in [[30, 30, 300], [5, 5, 5], [30, 4, 4]].repeat(60) {
            let [rows, columns, depth] = sizes.map(|most| 1 + stream.below(most));
            let (left, plain_left) = random_pair(rows, depth, &mut stream);
            let (right, plain_right) = random_pair(columns, depth, &mut stream);
            let (mut product, mut gram, mut transposed) = (Matrix::default(), Matrix::default(), Matrix::default());
            product.product_transposed_from(&left, &right);
            transposed.transpose_from(&right);
            let mut again = Matrix::default();
            again.product_from(&left, &transposed, &mut gram);
            assert!(again.cells.iter().zip(&product.cells).all(|(a, b)| (a - b).abs() < 1e-11));
            gram.gram_from(&left);
            transposed.transpose_from(&left);
            let expected = &plain_left * plain_right.transpose();
            let expected_gram = &plain_left * plain_left.transpose();
            let vector = stream.normals(depth);
            let (mut direct, mut through_transpose) = (vec![0.0; rows], vec![0.0; rows]);
            add_times(&mut direct, &left, &vector);
            transpose_times(&mut through_transpose, &transposed, &vector);
            let expected_vector = plain_left * DVector::from_vec(vector);
            for i in 0..rows {
                assert!((0..columns).all(|j| (product[(i, j)] - expected[(i, j)]).abs() < 1e-11));
                assert!((0..=i).all(|j| (gram[(i, j)] - expected_gram[(i, j)]).abs() < 1e-11));
                assert!((direct[i] - expected_vector[i]).abs() < 1e-11);
                assert!((through_transpose[i] - expected_vector[i]).abs() < 1e-11);
            }
        }
    }
}
