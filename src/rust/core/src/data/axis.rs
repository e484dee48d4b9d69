/// How one variable was standardised: `(value - centre) / scale`, after a logarithm if `logged`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Axis {
    pub centre: f64,
    pub scale: f64,
    pub logged: bool,
}

impl Axis {
    /// The axis of a variable that is used as it comes, such as time.
    pub const PLAIN: Self = Self { centre: 0.0, scale: 1.0, logged: false };

    /// The value in the user's units.
    pub fn restore(&self, standardised: f64) -> f64 {
        let value = self.centre + self.scale * standardised;
        if self.logged {
            value.exp()
        } else {
            value
        }
    }

    pub fn standardise(&self, value: f64) -> f64 {
        (if self.logged { value.ln() } else { value } - self.centre) / self.scale
    }

    /// The user's units per standardised unit, at that value.
    pub fn stretch(&self, standardised: f64) -> f64 {
        if self.logged {
            self.scale * self.restore(standardised)
        } else {
            self.scale
        }
    }
}
