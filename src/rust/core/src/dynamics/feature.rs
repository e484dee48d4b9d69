use crate::data::Axis;
use crate::numerics::stats::{centre_and_scale, mean};

/// A transformation of a standardised input `z`. For a density, `exp(stretch * z)` undoes the logarithm.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Transform {
    Plain,
    /// `exp(stretch * z)`, in which Lotka-Volterra growth is linear.
    Density {
        stretch: f64,
    },
    /// `ln(1 + exp(stretch * z) / knee)`: linear in density where the species is rare, so that its
    /// per-capita effects stay finite there, and logarithmic where it is common.
    Saturating {
        stretch: f64,
        knee: f64,
    },
}

/// What a network sees of one input: `(transform(z) - centre) / scale`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Feature {
    pub input: usize,
    pub transform: Transform,
    pub centre: f64,
    pub scale: f64,
}

impl Feature {
    pub fn plain(input: usize) -> Self {
        Self { input, transform: Transform::Plain, centre: 0.0, scale: 1.0 }
    }

    /// The input in the user's units, standardised over the values `observed`.
    pub fn density(input: usize, axis: &Axis, observed: &[f64]) -> Self {
        let transform = if axis.logged { Transform::Density { stretch: axis.scale } } else { Transform::Plain };
        Self::standardised(input, transform, observed)
    }

    /// The input saturating beyond its mean density, standardised over the values `observed`.
    pub fn saturating(input: usize, axis: &Axis, observed: &[f64]) -> Self {
        if !axis.logged {
            return Self::standardised(input, Transform::Plain, observed);
        }
        let densities: Vec<f64> = observed.iter().map(|z| (axis.scale * z).exp()).collect();
        Self::standardised(input, Transform::Saturating { stretch: axis.scale, knee: mean(&densities) }, observed)
    }

    pub fn standardised(input: usize, transform: Transform, observed: &[f64]) -> Self {
        let raw = Self { transform, ..Self::plain(input) };
        let (centre, scale) = centre_and_scale(&observed.iter().map(|z| raw.of(*z).0).collect::<Vec<_>>());
        Self { centre, scale, ..raw }
    }

    /// The feature and its slope at a value of the input.
    #[inline]
    pub fn of(&self, z: f64) -> (f64, f64) {
        let (value, slope) = match self.transform {
            Transform::Plain => (z, 1.0),
            Transform::Density { stretch } => {
                let density = (stretch * z).exp();
                (density, stretch * density)
            }
            Transform::Saturating { stretch, knee } => {
                let density = (stretch * z).exp() / knee;
                (density.ln_1p(), stretch * density / (1.0 + density))
            }
        };
        ((value - self.centre) / self.scale, slope / self.scale)
    }
}
