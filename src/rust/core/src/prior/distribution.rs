//! The distributions in which every prior is stated, whether by a user or by the package.

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Normal {
    pub mean: f64,
    pub sd: f64,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Gamma {
    pub shape: f64,
    pub rate: f64,
}

/// As counts of imagined cases.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Beta {
    pub successes: f64,
    pub failures: f64,
}

/// They are parameterised as in Stan.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Distribution {
    Normal(Normal),
    Lognormal(Normal),
    Gamma(Gamma),
    InverseGamma(Gamma),
    Beta(Beta),
    StudentT {
        freedom: f64,
        location: f64,
        scale: f64,
    },
    Logistic {
        location: f64,
        scale: f64,
    },
    DoubleExponential {
        location: f64,
        scale: f64,
    },
    Weibull {
        shape: f64,
        scale: f64,
    },
    /// Between the bounds of its parameter.
    Uniform,
    /// Likewise, on the log scale.
    LogUniform,
}

impl Normal {
    /// As [`Distribution::cost`].
    pub fn cost(self, x: f64) -> (f64, f64) {
        let z = (x - self.mean) / self.sd;
        (0.5 * z * z, z / self.sd)
    }
}

impl Gamma {
    /// As [`Distribution::cost`].
    pub fn cost(self, x: f64) -> (f64, f64) {
        (self.rate * x - (self.shape - 1.0) * x.ln(), self.rate - (self.shape - 1.0) / x)
    }
}

impl Distribution {
    /// By Stan's name, with Stan's arguments in Stan's order.
    pub fn named(name: &str, arguments: &[f64]) -> Option<Self> {
        Some(match (name, arguments) {
            ("normal", &[mean, sd]) => Self::Normal(Normal { mean, sd }),
            ("lognormal", &[mean, sd]) => Self::Lognormal(Normal { mean, sd }),
            ("gamma", &[shape, rate]) => Self::Gamma(Gamma { shape, rate }),
            ("inv_gamma", &[shape, rate]) => Self::InverseGamma(Gamma { shape, rate }),
            ("beta", &[successes, failures]) => Self::Beta(Beta { successes, failures }),
            ("student_t", &[freedom, location, scale]) => Self::StudentT { freedom, location, scale },
            ("logistic", &[location, scale]) => Self::Logistic { location, scale },
            ("double_exponential", &[location, scale]) => Self::DoubleExponential { location, scale },
            ("weibull", &[shape, scale]) => Self::Weibull { shape, scale },
            ("uniform", _) => Self::Uniform,
            ("loguniform", _) => Self::LogUniform,
            _ => return None,
        })
    }

    /// The negative log density, but for a constant, and its derivative.
    pub fn cost(self, x: f64) -> (f64, f64) {
        match self {
            Self::Normal(own) => own.cost(x),
            Self::Gamma(own) => own.cost(x),
            Self::Lognormal(own) => {
                let (cost, slope) = own.cost(x.ln());
                (cost + x.ln(), (slope + 1.0) / x)
            }
            Self::InverseGamma(Gamma { shape, rate }) => {
                (rate / x + (shape + 1.0) * x.ln(), (shape + 1.0 - rate / x) / x)
            }
            Self::Beta(Beta { successes: a, failures: b }) => {
                ((1.0 - a) * x.ln() + (1.0 - b) * (-x).ln_1p(), (1.0 - a) / x + (b - 1.0) / (1.0 - x))
            }
            Self::StudentT { freedom, location, scale } => {
                let z = (x - location) / scale;
                (0.5 * (freedom + 1.0) * (z * z / freedom).ln_1p(), (freedom + 1.0) * z / (scale * (freedom + z * z)))
            }
            Self::Logistic { location, scale } => {
                let z = (x - location) / scale;
                (z.abs() + 2.0 * (-z.abs()).exp().ln_1p(), (0.5 * z).tanh() / scale)
            }
            Self::DoubleExponential { location, scale } => {
                ((x - location).abs() / scale, (x - location).signum() / scale)
            }
            Self::Weibull { shape, scale } => {
                let power = (x / scale).powf(shape);
                (power - (shape - 1.0) * x.ln(), (shape * power - shape + 1.0) / x)
            }
            Self::Uniform => (0.0, 0.0),
            Self::LogUniform => (x.ln(), x.recip()),
        }
    }
}
