//! Prints each hot kernel's name and its billions of floating-point operations per second. See bench/kernels.R.

use econode_core::numerics::cholesky::Cholesky;
use econode_core::numerics::elementary::{exp, sin_cos};
use econode_core::numerics::matrix::{add_scaled, Matrix};
use econode_core::numerics::simd::arch;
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

fn report(name: &str, operations: usize, mut work: impl FnMut()) {
    let repeats = 20_000_000 / operations + 1;
    let mut seconds = || {
        let start = Instant::now();
        (0..repeats).for_each(|_| work());
        start.elapsed().as_secs_f64()
    };
    let least = (0..50).map(|_| seconds()).fold(f64::INFINITY, f64::min);
    println!("{name}\t{}", (repeats * operations) as f64 / least / 1e9);
}

fn filled(rows: usize, columns: usize) -> Matrix {
    Matrix::from_fn(rows, columns, |i, j| ((1 + i) as f64 * (1 + j) as f64).sin())
}

fn main() {
    report("Multiply-adds on registers: the peak", arch().dispatch(Peak), || _ = arch().dispatch(Peak));

    let (factor, mut out) = (filled(96, 128), Matrix::default());
    report("Gram matrix, 96 by 128 (every Gauss-Newton step)", 96 * 97 * 128, || out.gram_from(black_box(&factor)));
    out.add_to_diagonal(1.0);
    let mut cholesky = Cholesky::default();
    report("Cholesky factor, 96 by 96 (the same)", 96 * 96 * 96 / 3, || assert!(cholesky.factorise(&out, 0.0)));
    for size in [2, 12, 50] {
        let square = filled(size, size);
        let name = format!("Product of {size} by {size} matrices (sensitivities, endpoints)");
        report(&name, 2 * size.pow(3), || out.product_transposed_from(black_box(&square), &square));
    }

    let values: Vec<f64> = (0..512).map(|k| f64::from(k) / 100.0).collect();
    let (mut first, mut second) = (values.clone(), values.clone());
    report("Scaled sum, 96 long (term selection)", 2 * 96, || add_scaled(&mut first[..96], 1e-9, black_box(&values)));
    report("Sine and cosine, 59 operations a pair (interpolation)", 59 * 512, || {
        first.copy_from_slice(&values);
        sin_cos(black_box(&mut first), &mut second);
    });
    report("Exponential, 36 operations (networks and formulas)", 36 * 512, || {
        first.copy_from_slice(&values);
        exp(black_box(&mut first));
    });
}
