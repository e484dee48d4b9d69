/// Keeps the slope of a pure lasso penalty above zero at a weight of zero, and the square of the size a normal number.
const LEAST_SIZE: f64 = 1e-100;

/// A prior or penalty, written as a map from a standard normal variable to each weight.
#[derive(Debug, Clone)]
pub enum Whitening {
    /// An sd for each weight.
    Normal(Vec<f64>),
    /// `lambda * (alpha * |w| + (1 - alpha) * w²)` for each weight, added to the mean squared error.
    Penalty { lambda: f64, alpha: f64 },
}

impl Whitening {
    /// The variable behind a weight. `precision` is what the mean squared error is multiplied by to
    /// make a chi-square.
    pub fn whiten(&self, index: usize, weight: f64, precision: f64) -> f64 {
        match *self {
            Self::Normal(ref sd) => weight / sd[index],
            Self::Penalty { lambda, alpha } => {
                (precision * lambda * (alpha * weight.abs() + (1.0 - alpha) * weight * weight)).sqrt().copysign(weight)
            }
        }
    }

    /// The inverse of [`Whitening::whiten`], and its slope.
    pub fn weight(&self, index: usize, variable: f64, precision: f64) -> (f64, f64) {
        match *self {
            Self::Normal(ref sd) => (variable * sd[index], sd[index]),
            Self::Penalty { lambda, alpha } => {
                let unit = (precision * lambda).sqrt().recip();
                let size = (unit * variable).abs().max(LEAST_SIZE);
                let root = (alpha * alpha + 4.0 * (1.0 - alpha) * size * size).sqrt();
                ((2.0 * size * size / (alpha + root)).copysign(variable), 2.0 * size * unit / root)
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_penalty_maps_back_to_its_weight() {
        for alpha in [0.0, 0.3, 1.0] {
            for weight in [-2.0, -0.01, 0.0, 0.7] {
                let prior = Whitening::Penalty { lambda: 0.2, alpha };
                assert!((prior.weight(0, prior.whiten(0, weight, 50.0), 50.0).0 - weight).abs() < 1e-12);
            }
        }
    }
}
