use crate::numerics::elementary::{exp_lanes, sin_cos_lanes};
use crate::numerics::simd::{kernel, load, store};
use pulp::Simd;

/// The response of a hidden unit, numbered as in NODER.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Activation {
    Identity = 1,
    Logistic,
    Gaussian,
    Relu,
    Exponential,
    Sine,
    /// `1 / x`, for arguments that stay positive. NODER lacks it, and users cannot choose it.
    Reciprocal,
}

impl Activation {
    pub const ALL: [Self; 7] =
        [Self::Identity, Self::Logistic, Self::Gaussian, Self::Relu, Self::Exponential, Self::Sine, Self::Reciprocal];

    pub fn from_number(number: usize) -> Option<Self> {
        Self::ALL.get(number.checked_sub(1)?).copied()
    }

    /// The responses and their slopes.
    #[inline(always)]
    pub(super) fn lanes<S: Simd, const K: usize>(self, simd: S, x: [S::f64s; K]) -> [[S::f64s; K]; 2] {
        let (zero, one) = (simd.splat_f64s(0.0), simd.splat_f64s(1.0));
        let (mut values, mut slopes) = (x, [one; K]);
        match self {
            Self::Identity => {}
            Self::Logistic => {
                for k in 0..K {
                    values[k] = simd.neg_f64s(x[k]);
                }
                values = exp_lanes(simd, values);
                for k in 0..K {
                    values[k] = simd.div_f64s(one, simd.add_f64s(one, values[k]));
                    slopes[k] = simd.mul_f64s(values[k], simd.sub_f64s(one, values[k]));
                }
            }
            Self::Gaussian => {
                for k in 0..K {
                    [values[k]] = exp_lanes(simd, [simd.neg_f64s(simd.mul_f64s(x[k], x[k]))]);
                    slopes[k] = simd.mul_f64s(values[k], simd.mul_f64s(x[k], simd.splat_f64s(-2.0)));
                }
            }
            Self::Relu => {
                for k in 0..K {
                    slopes[k] = simd.select_f64s(simd.less_than_f64s(zero, x[k]), one, zero);
                    values[k] = simd.mul_f64s(x[k], slopes[k]);
                }
            }
            Self::Exponential => {
                values = exp_lanes(simd, x);
                slopes = values;
            }
            Self::Reciprocal => {
                for k in 0..K {
                    values[k] = simd.div_f64s(one, x[k]);
                    slopes[k] = simd.neg_f64s(simd.mul_f64s(values[k], values[k]));
                }
            }
            Self::Sine => {
                for k in 0..K {
                    (values[k], slopes[k]) = sin_cos_lanes(simd, x[k]);
                }
            }
        }
        [values, slopes]
    }

    /// Replaces each argument by the response, and writes the response's slope.
    pub fn apply(self, values: &mut [f64], slopes: &mut [f64]) {
        apply(self, values, slopes);
    }
}

kernel! {
    fn apply<'a>(simd, activation: Activation, values: &'a mut [f64], slopes: &'a mut [f64]) -> () {
        let (slopes, last_slopes) = S::as_mut_simd_f64s(&mut slopes[..values.len()]);
        let (values, last_values) = S::as_mut_simd_f64s(values);
        for (value, slope) in values.iter_mut().zip(slopes) {
            [[*value], [*slope]] = activation.lanes(simd, [*value]);
        }
        if !last_values.is_empty() {
            let [[value], [slope]] = activation.lanes(simd, [load(simd, last_values)]);
            store(simd, last_values, value);
            store(simd, last_slopes, slope);
        }
    }
}
