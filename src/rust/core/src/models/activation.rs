use crate::numerics::elementary::{exp, sin_cos};

/// The response of a hidden unit, numbered as in NODER.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Activation {
    Identity = 1,
    Logistic,
    Gaussian,
    Relu,
    Exponential,
    Sine,
}

impl Activation {
    pub const ALL: [Self; 6] =
        [Self::Identity, Self::Logistic, Self::Gaussian, Self::Relu, Self::Exponential, Self::Sine];

    pub fn from_number(number: usize) -> Option<Self> {
        Self::ALL.get(number.checked_sub(1)?).copied()
    }

    /// Replaces each argument by the response, and writes the response's slope.
    pub fn apply(self, values: &mut [f64], slopes: &mut [f64]) {
        match self {
            Self::Identity => slopes.fill(1.0),
            Self::Logistic => {
                values.iter_mut().for_each(|value| *value = -*value);
                exp(values);
                for (value, slope) in values.iter_mut().zip(slopes) {
                    *value = 1.0 / (1.0 + *value);
                    *slope = *value * (1.0 - *value);
                }
            }
            Self::Gaussian => {
                for (value, slope) in values.iter_mut().zip(slopes.iter_mut()) {
                    (*value, *slope) = (-*value * *value, -2.0 * *value);
                }
                exp(values);
                slopes.iter_mut().zip(values).for_each(|(slope, value)| *slope *= *value);
            }
            Self::Relu => {
                for (value, slope) in values.iter_mut().zip(slopes) {
                    *slope = f64::from(u8::from(*value > 0.0));
                    *value *= *slope;
                }
            }
            Self::Exponential => {
                exp(values);
                slopes.copy_from_slice(values);
            }
            Self::Sine => sin_cos(values, slopes),
        }
    }
}
