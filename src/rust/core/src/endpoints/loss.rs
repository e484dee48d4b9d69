//! How far a fitted density is from its measurements.

use crate::numerics::stats::mean;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Loss {
    Squares,
    /// Each square is over the variance of its species in its community.
    WeightedSquares,
    /// The fitted density is the median.
    Lognormal,
    Gamma,
    InverseGaussian,
}

/// One species in one community. Its deviance is `floor + weight * deviance(centre, fitted)`.
#[derive(Debug, Clone, Copy, Default)]
pub struct Cell {
    pub centre: f64,
    pub weight: f64,
    pub floor: f64,
}

impl Loss {
    pub fn needs_positive(self) -> bool {
        !matches!(self, Self::Squares | Self::WeightedSquares)
    }

    /// The unit deviance, its slope by the fitted value, and its expected curvature.
    #[inline]
    pub fn of(self, seen: f64, fitted: f64) -> [f64; 3] {
        let gap = fitted - seen;
        match self {
            Self::Squares | Self::WeightedSquares => [gap * gap, 2.0 * gap, 2.0],
            _ if fitted <= 0.0 => [f64::INFINITY, 0.0, 0.0],
            Self::Lognormal => {
                let log = (fitted / seen).ln();
                [log * log, 2.0 * log / fitted, 2.0 / (fitted * fitted)]
            }
            Self::Gamma => {
                [2.0 * ((fitted / seen).ln() - gap / fitted), 2.0 * gap / (fitted * fitted), 2.0 / (fitted * fitted)]
            }
            Self::InverseGaussian => [(gap / fitted).powi(2) / seen, 2.0 * gap / fitted.powi(3), 2.0 / fitted.powi(3)],
        }
    }

    /// `precision` is the weight of one measurement.
    pub fn cell(self, values: &[f64], precision: f64) -> Cell {
        if values.is_empty() {
            return Cell::default();
        }
        let centre = match self {
            Self::Lognormal => mean(&values.iter().map(|value| value.ln()).collect::<Vec<_>>()).exp(),
            _ => mean(values),
        };
        let floor = precision * values.iter().map(|value| self.of(*value, centre)[0]).sum::<f64>();
        Cell { centre, weight: precision * values.len() as f64, floor }
    }
}
