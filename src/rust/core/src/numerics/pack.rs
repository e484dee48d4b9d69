//! Eight numbers that go through the same arithmetic, which the compiler turns into vector instructions.

use super::elementary::exp_lanes;
use pulp::Simd;
use serde::{Deserialize, Serialize};
use std::array::from_fn;
use std::f64::consts::{FRAC_1_SQRT_2, LN_2};
use std::ops::{Add, AddAssign, Div, Mul, Sub};

pub const WIDTH: usize = 8;

#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
#[repr(C, align(64))]
pub struct Pack(pub [f64; WIDTH]);

macro_rules! lanewise {
    ($($operator:ident $method:ident),*) => {$(
        impl $operator for Pack {
            type Output = Self;
            #[inline(always)]
            fn $method(mut self, other: Self) -> Self {
                for k in 0..WIDTH {
                    self.0[k] = self.0[k].$method(other.0[k]);
                }
                self
            }
        }

        impl $operator<f64> for Pack {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: f64) -> Self {
                self.$method(Self::splat(other))
            }
        }
    )*};
}
lanewise!(Add add, Sub sub, Mul mul, Div div);

impl AddAssign for Pack {
    #[inline(always)]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl Pack {
    pub const ZERO: Self = Self::splat(0.0);
    pub const ONE: Self = Self::splat(1.0);

    #[inline(always)]
    pub const fn splat(value: f64) -> Self {
        Self([value; WIDTH])
    }

    #[inline(always)]
    pub fn map(mut self, function: impl Fn(f64) -> f64) -> Self {
        for k in 0..WIDTH {
            self.0[k] = function(self.0[k]);
        }
        self
    }

    #[inline(always)]
    pub fn sum(self) -> f64 {
        let half: [f64; 4] = from_fn(|k| self.0[k] + self.0[k + 4]);
        (half[0] + half[2]) + (half[1] + half[3])
    }

    /// Adds `a * b`, in fused instructions where there are any.
    #[inline(always)]
    pub fn add_product<S: Simd>(&mut self, simd: S, a: &Self, b: &Self) {
        let (sums, a, b) = (S::as_mut_simd_f64s(&mut self.0).0, S::as_simd_f64s(&a.0).0, S::as_simd_f64s(&b.0).0);
        for k in 0..sums.len() {
            sums[k] = simd.mul_add_e_f64s(a[k], b[k], sums[k]);
        }
    }

    #[inline(always)]
    pub fn exp<S: Simd>(mut self, simd: S) -> Self {
        for vector in S::as_mut_simd_f64s(&mut self.0).0 {
            [*vector] = exp_lanes(simd, [*vector]);
        }
        self
    }

    /// As [`quick_ln`].
    #[inline(always)]
    pub fn ln(self) -> Self {
        self.map(quick_ln)
    }
}

/// For positive, finite numbers; accurate to 1e-13. Unlike `f64::ln`, it compiles to vector instructions.
#[inline(always)]
pub fn quick_ln(value: f64) -> f64 {
    const MANTISSA: u64 = (1 << 52) - 1;
    // A whole number put in the mantissa of 2^52 is added to it, which converts it in vector lanes.
    const CARRIER: f64 = (1u64 << 52) as f64;
    let bits = value.to_bits().wrapping_add(1f64.to_bits() - FRAC_1_SQRT_2.to_bits());
    let doublings = f64::from_bits(bits >> 52 | CARRIER.to_bits()) - (CARRIER + 1023.0);
    let rest = f64::from_bits((bits & MANTISSA) + FRAC_1_SQRT_2.to_bits());
    // The series of 2 artanh(x), for x within 0.18 of zero.
    let x = (rest - 1.0) / (rest + 1.0);
    let (x2, x4) = (x * x, (x * x) * (x * x));
    let low = x2 * (2.0 / 3.0) + 2.0 + x4 * (x2 * (2.0 / 7.0) + 2.0 / 5.0);
    let high = x2 * (2.0 / 11.0) + 2.0 / 9.0 + x4 * (x2 * (2.0 / 15.0) + 2.0 / 13.0);
    doublings * LN_2 + x * (low + x4 * x4 * high)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numerics::random::Stream;

    #[test]
    fn logarithms_match_the_scalar_function() {
        let mut stream = Stream::new(30);
        for reach in [0.01, 1.0, 100.0].repeat(100) {
            let logs = Pack(from_fn(|_| reach * stream.normal()));
            assert!((logs.map(f64::exp).ln() - logs).0.iter().all(|error| error.abs() < 1e-13));
        }
    }
}
