//! Prints each hot kernel's name and its billions of floating-point operations per second, and then those of nalgebra
//! and faer where they have it. See kernels.R.

use econode_core::numerics::cholesky::Cholesky;
use econode_core::numerics::elementary::{exp, sin_cos};
use econode_core::numerics::matrix::{add_scaled, Matrix};
use econode_core::numerics::simd::arch;
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::{cholesky_in_place, cholesky_in_place_scratch};
use faer::linalg::matmul::triangular::BlockStructure::{Rectangular, TriangularLower};
use faer::linalg::matmul::{matmul, triangular};
use faer::{Accum, Mat, Par};
use nalgebra::DMatrix;
use pulp::{Simd, WithSimd};
use std::hint::black_box;
use std::time::Instant;

/// Enough independent multiply-adds to fill the processor, on registers alone.
struct Peak;

const CHAINS: usize = 12;
const ROUNDS: usize = 10_000;

impl WithSimd for Peak {
    type Output = usize;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> usize {
        let (factor, mut sums) = (simd.splat_f64s(black_box(0.5)), black_box([simd.splat_f64s(1.0); CHAINS]));
        for _ in 0..ROUNDS {
            for sum in &mut sums {
                *sum = simd.mul_add_e_f64s(*sum, factor, factor);
            }
        }
        black_box(sums);
        2 * CHAINS * ROUNDS * S::F64_LANES
    }
}

/// The `rivals` take turns, so that other load on the machine hits all alike.
fn report(name: &str, operations: usize, rivals: &mut [&mut dyn FnMut()]) {
    let (repeats, mut least) = (5_000_000 / operations + 1, vec![f64::INFINITY; rivals.len()]);
    for _ in 0..50 {
        for (work, least) in rivals.iter_mut().zip(&mut least) {
            let start = Instant::now();
            (0..repeats).for_each(|_| work());
            *least = least.min(start.elapsed().as_secs_f64());
        }
    }
    let rates: String = least.iter().map(|own| format!("\t{}", (repeats * operations) as f64 / own / 1e9)).collect();
    println!("{name}{rates}");
}

/// The same matrix for each library. It is positive definite if it is square.
fn filled(rows: usize, columns: usize) -> (Matrix, DMatrix<f64>, Mat<f64>) {
    let cell = |i: usize, j: usize| ((1 + i) as f64 * (1 + j) as f64).sin() + if i == j { rows as f64 } else { 0.0 };
    (Matrix::from_fn(rows, columns, cell), DMatrix::from_fn(rows, columns, cell), Mat::from_fn(rows, columns, cell))
}

fn gram(rows: usize, columns: usize) {
    let (factor, mut out) = (filled(rows, columns), filled(rows, rows));
    let (transposed, lower) = (factor.1.transpose(), TriangularLower);
    let rivals: &mut [&mut dyn FnMut()] = &mut [
        &mut || out.0.gram_from(black_box(&factor.0)),
        &mut || black_box(&factor.1).mul_to(&transposed, &mut out.1),
        &mut || {
            let (left, right) = (black_box(&factor.2), factor.2.transpose());
            triangular::matmul(&mut out.2, lower, Accum::Replace, left, Rectangular, right, Rectangular, 1.0, Par::Seq)
        },
    ];
    report(&format!("Gram matrix, {rows} by {columns}"), rows * (rows + 1) * columns, rivals);
}

fn cholesky(size: usize) {
    let (matrix, mut ours, mut theirs) = (filled(size, size), Cholesky::default(), Mat::zeros(size, size));
    let mut room = MemBuffer::new(cholesky_in_place_scratch::<f64>(size, Par::Seq, Default::default()));
    let rivals: &mut [&mut dyn FnMut()] = &mut [
        &mut || assert!(ours.factorise(black_box(&matrix.0), 0.0)),
        &mut || assert!(black_box(&matrix.1).clone().cholesky().is_some()),
        &mut || {
            theirs.copy_from(black_box(&matrix.2));
            let stack = MemStack::new(&mut room);
            assert!(cholesky_in_place(theirs.as_mut(), Default::default(), Par::Seq, stack, Default::default()).is_ok())
        },
    ];
    report(&format!("Cholesky factor, {size} by {size}"), size.pow(3) / 3, rivals);
}

fn product(size: usize) {
    let (square, mut out) = (filled(size, size), filled(size, size));
    let rivals: &mut [&mut dyn FnMut()] = &mut [
        &mut || out.0.product_transposed_from(black_box(&square.0), &square.0),
        &mut || black_box(&square.1).mul_to(&square.1, &mut out.1),
        &mut || matmul(&mut out.2, Accum::Replace, black_box(&square.2), &square.2, 1.0, Par::Seq),
    ];
    report(&format!("Product of {size} by {size} matrices"), 2 * size.pow(3), rivals);
}

fn main() {
    report("Multiply-adds on registers: the peak", arch().dispatch(Peak), &mut [&mut || _ = arch().dispatch(Peak)]);
    [(12, 100), (96, 128)].into_iter().for_each(|(rows, columns)| gram(rows, columns));
    [8, 24, 96, 400].into_iter().for_each(cholesky);
    [2, 4, 12, 50].into_iter().for_each(product);

    let values: Vec<f64> = (0..512).map(|k| f64::from(k) / 100.0).collect();
    let (mut first, mut second, (_, column, other)) = (values.clone(), values.clone(), filled(96, 1));
    let (mut sum, mut other_sum) = (column.column(0).into_owned(), other.clone());
    let rivals: &mut [&mut dyn FnMut()] = &mut [
        &mut || add_scaled(&mut first[..96], 1e-9, black_box(&values)),
        &mut || sum.axpy(1e-9, &black_box(&column).column(0), 1.0),
        &mut || faer::zip!(&mut other_sum, black_box(&other)).for_each(|faer::unzip!(sum, own)| *sum += 1e-9 * *own),
    ];
    report("Scaled sum, 96 long", 2 * 96, rivals);
    let mut waves = || {
        first.copy_from_slice(&values);
        sin_cos(black_box(&mut first), &mut second);
    };
    report("Sine and cosine, 59 operations a pair", 59 * 512, &mut [&mut waves]);
    let mut powers = || {
        first.copy_from_slice(&values);
        exp(black_box(&mut first));
    };
    report("Exponential, 36 operations", 36 * 512, &mut [&mut powers]);
}
