//! `sin`, `cos` and `exp` of whole slices, on vector instructions.

use super::simd::{kernel, load, store};
use pulp::bytemuck::cast;
use pulp::Simd;
use std::f64::consts::{FRAC_1_PI, LN_2, LOG2_E, PI};

/// Adding and subtracting this rounds to the nearest integer.
const ROUNDER: f64 = 1.5 * (1u64 << 52) as f64;

/// `x` cut to 33 bits, so that its product with a modest integer is exact.
const fn leading(x: f64) -> f64 {
    f64::from_bits(x.to_bits() & !0xF_FFFF)
}

// The added terms are what the nearest double lacks of the true constant.
const PI_PARTS: [f64; 2] = [leading(PI), PI - leading(PI) + 1.224_646_799_147_353_2e-16];
const LN_2_PARTS: [f64; 2] = [leading(LN_2), LN_2 - leading(LN_2) + 2.319_046_813_846_299_6e-17];

/// Taylor coefficients `sign^k / (first + k * stride)!`, for `first` of 0 or 1.
const fn taylor<const N: usize>(first: usize, stride: usize, sign: f64) -> [f64; N] {
    let mut terms = [1.0; N];
    let mut k = 1;
    while k < N {
        terms[k] = sign * terms[k - 1];
        let mut factor = first + (k - 1) * stride + 1;
        while factor <= first + k * stride {
            terms[k] /= factor as f64;
            factor += 1;
        }
        k += 1;
    }
    terms
}

const SINE: [f64; 10] = taylor(1, 2, -1.0);
const COSINE: [f64; 11] = taylor(0, 2, -1.0);
const EXPONENTIAL: [f64; 13] = taylor(0, 1, 1.0);

#[inline(always)]
fn polynomial<S: Simd, const N: usize>(simd: S, terms: &[f64; N], x: S::f64s) -> S::f64s {
    // Estrin's scheme, whose chain of dependent operations is a third as long as Horner's.
    let (mut sums, mut count, mut power) = ([x; N], N, x);
    for k in 0..N {
        sums[k] = simd.splat_f64s(terms[k]);
    }
    for _ in 0..N.next_power_of_two().ilog2() {
        for k in 0..count.div_ceil(2) {
            sums[k] =
                if 2 * k + 1 < count { simd.mul_add_e_f64s(sums[2 * k + 1], power, sums[2 * k]) } else { sums[2 * k] };
        }
        (count, power) = (count.div_ceil(2), simd.mul_f64s(power, power));
    }
    sums[0]
}

#[inline(always)]
fn nearest_multiple<S: Simd>(simd: S, x: S::f64s, per_unit: f64) -> S::f64s {
    let rounder = simd.splat_f64s(ROUNDER);
    simd.sub_f64s(simd.mul_add_e_f64s(x, simd.splat_f64s(per_unit), rounder), rounder)
}

#[inline(always)]
fn remainder<S: Simd>(simd: S, x: S::f64s, multiple: S::f64s, parts: [f64; 2]) -> S::f64s {
    let rough = simd.mul_add_e_f64s(multiple, simd.splat_f64s(-parts[0]), x);
    simd.mul_add_e_f64s(multiple, simd.splat_f64s(-parts[1]), rough)
}

/// Accurate to 1e-15 for angles up to a million.
#[inline(always)]
pub(crate) fn sin_cos_lanes<S: Simd>(simd: S, angle: S::f64s) -> (S::f64s, S::f64s) {
    let half_turns = nearest_multiple(simd, angle, FRAC_1_PI);
    let rest = remainder(simd, angle, half_turns, PI_PARTS);
    let turns = nearest_multiple(simd, half_turns, 0.5);
    let odd = simd.abs_f64s(simd.mul_add_e_f64s(turns, simd.splat_f64s(-2.0), half_turns));
    let sign = simd.mul_add_e_f64s(odd, simd.splat_f64s(-2.0), simd.splat_f64s(1.0));
    let square = simd.mul_f64s(rest, rest);
    (
        simd.mul_f64s(simd.mul_f64s(sign, rest), polynomial(simd, &SINE, square)),
        simd.mul_f64s(sign, polynomial(simd, &COSINE, square)),
    )
}

/// Overflows to infinity from 709.5, stops falling at `exp(-708)`, and passes NaN on. Several vectors
/// go through each step together, so that none waits on its own last result.
#[inline(always)]
pub(crate) fn exp_lanes<S: Simd, const K: usize>(simd: S, mut x: [S::f64s; K]) -> [S::f64s; K] {
    let (low, high, mut powers) = (simd.splat_f64s(-708.0), simd.splat_f64s(709.9), x);
    for k in 0..K {
        x[k] = simd.select_f64s(simd.less_than_f64s(x[k], low), low, x[k]);
        x[k] = simd.select_f64s(simd.less_than_f64s(high, x[k]), high, x[k]);
    }
    for k in 0..K {
        let doublings = nearest_multiple(simd, x[k], LOG2_E);
        x[k] = remainder(simd, x[k], doublings, LN_2_PARTS);
        // Adding 2^20 puts the biased exponent at the foot of the upper word, and a shift moves it home.
        let biased = simd.add_f64s(doublings, simd.splat_f64s(1023.0 + 1_048_576.0));
        powers[k] = if S::F64_LANES == 1 {
            cast(cast::<_, u64>(biased) << 20)
        } else {
            cast(simd.wrapping_dyn_shl_u32s(cast(biased), simd.splat_u32s(20)))
        };
    }
    for k in 0..K {
        x[k] = simd.mul_f64s(polynomial(simd, &EXPONENTIAL, x[k]), powers[k]);
    }
    x
}

kernel! {
    /// Replaces each angle by its sine, and writes its cosine.
    pub fn sin_cos<'a>(simd, angles: &'a mut [f64], cosines: &'a mut [f64]) -> () {
        for (angles, cosines) in angles.chunks_mut(S::F64_LANES).zip(cosines.chunks_mut(S::F64_LANES)) {
            let (sine, cosine) = sin_cos_lanes(simd, load(simd, angles));
            store(simd, angles, sine);
            store(simd, cosines, cosine);
        }
    }
}

kernel! {
    /// Replaces each value by its exponential.
    pub fn exp<'a>(simd, values: &'a mut [f64]) -> () {
        for values in values.chunks_mut(S::F64_LANES) {
            store(simd, values, exp_lanes(simd, [load(simd, values)])[0]);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numerics::random::Stream;

    #[test]
    fn sines_and_cosines_match_the_scalar_functions() {
        let mut stream = Stream::new(1);
        for length in 0..200 {
            let reach = 10f64.powi(length % 7 - 1);
            let angles: Vec<f64> = (0..length).map(|_| reach * stream.normal()).collect();
            let (mut sines, mut cosines) = (angles.clone(), angles.clone());
            sin_cos(&mut sines, &mut cosines);
            for (k, angle) in angles.iter().enumerate() {
                assert!((sines[k] - angle.sin()).abs() < 1e-15, "sin({angle})");
                assert!((cosines[k] - angle.cos()).abs() < 1e-15, "cos({angle})");
            }
        }
    }

    #[test]
    fn exponentials_match_the_scalar_function() {
        let mut stream = Stream::new(2);
        for length in 0..200 {
            let reach = [1.0, 30.0, 1400.0][length % 3];
            let powers: Vec<f64> = (0..length).map(|_| reach * (stream.uniform() - 0.5)).collect();
            let mut values = powers.clone();
            exp(&mut values);
            for (value, power) in values.iter().zip(powers) {
                assert!((value / power.exp() - 1.0).abs() < 1e-15, "exp({power})");
            }
        }
    }

    #[test]
    fn extreme_powers_stay_recognisable() {
        let mut values = [f64::NAN, 1e6, -1e6, f64::INFINITY, 0.0];
        exp(&mut values);
        assert!(values[0].is_nan());
        assert_eq!([values[1], values[3], values[4]], [f64::INFINITY, f64::INFINITY, 1.0]);
        assert!((0.0..1e-300).contains(&values[2]));
    }
}
