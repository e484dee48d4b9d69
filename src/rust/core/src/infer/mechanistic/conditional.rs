//! Coordinates that are nearly normal, given the centres and precisions of some of their priors.
//!
//! The sampler sees them as departures `z` from that normal: `coordinates = anchor + shift + L'⁻¹ z`, where the
//! precision `L L'` and the shift depend on those priors. That is the centred form where the data say much and the
//! non-centred form where they say little, so there is no funnel either way. It is only a change of variables, and so
//! exact.

use crate::numerics::cholesky::Cholesky;
use crate::numerics::matrix::{add_times, dot, Matrix};

/// Raises a diagonal that rounding could leave singular.
const JITTER: f64 = 1e-10;

/// The normal prior of one coordinate, with the derivatives of the cost by its centre and its precision.
#[derive(Debug, Clone, Copy, Default)]
pub struct Tether {
    pub place: usize,
    pub centre: f64,
    pub precision: f64,
    pub by_centre: f64,
    pub by_precision: f64,
}

impl Tether {
    pub fn new(place: usize, centre: f64, sd: f64) -> Self {
        Self { place, centre, precision: sd.powi(-2), ..Self::default() }
    }

    pub fn by_log_sd(&self) -> f64 {
        -2.0 * self.precision * self.by_precision
    }

    /// The cost of a `coordinate` and its slope. It adds to its own derivatives.
    pub fn pull(&mut self, coordinate: f64) -> (f64, f64) {
        let gap = coordinate - self.centre;
        self.by_centre -= self.precision * gap;
        self.by_precision += 0.5 * (gap * gap - 1.0 / self.precision);
        (0.5 * (self.precision * gap * gap - self.precision.ln()), self.precision * gap)
    }
}

#[derive(Debug, Clone)]
pub struct Conditional {
    anchor: Vec<f64>,
    /// Of the cost without the tethers.
    curvature: Matrix,
    precision: Matrix,
    factor: Cholesky,
    shift: Vec<f64>,
    /// The coordinates after [`Conditional::place`]. After [`Conditional::pull_back`], the derivatives by the slopes.
    pub found: Vec<f64>,
    column: Vec<f64>,
}

impl Conditional {
    pub fn new(anchor: Vec<f64>, curvature: impl Fn(usize, usize) -> f64) -> Self {
        let (size, room) = (anchor.len(), anchor.clone());
        let curvature = Matrix::from_fn(size, size, |i, j| curvature(i, j) * (1.0 + JITTER * f64::from(i == j)));
        let (precision, factor) = Default::default();
        Self { anchor, curvature, precision, factor, shift: room.clone(), found: room.clone(), column: room }
    }

    /// Finds the coordinates, given the `slope` by each of the cost without the tethers at the anchor. It gives the log
    /// of the factor by which volumes shrink.
    pub fn place<'a>(
        &mut self,
        slope: impl Fn(usize) -> f64,
        tethers: impl IntoIterator<Item = &'a Tether>,
        departures: &[f64],
    ) -> Option<f64> {
        self.precision.copy_from(&self.curvature);
        self.shift.iter_mut().enumerate().for_each(|(k, own)| *own = -slope(k));
        for &Tether { place, centre, precision, .. } in tethers {
            self.shift[place] += precision * (centre - self.anchor[place]);
            self.precision[(place, place)] += precision;
        }
        self.factor.factorise(&self.precision, 0.0).then_some(())?;
        self.factor.solve(&mut self.shift);
        self.found.copy_from_slice(departures);
        self.factor.solve_transposed(&mut self.found);
        (0..departures.len()).for_each(|k| self.found[k] += self.anchor[k] + self.shift[k]);
        Some(0.5 * self.factor.log_determinant())
    }

    /// The reverse of the last [`Conditional::place`]: turns `coordinates` into departures.
    pub fn depart(&self, coordinates: &mut [f64]) {
        let gaps: Vec<f64> = (0..coordinates.len()).map(|k| coordinates[k] - self.anchor[k] - self.shift[k]).collect();
        coordinates.fill(0.0);
        add_times(coordinates, &self.factor.upper(), &gaps);
    }

    /// Turns the `gradient` by the coordinates into that by the `departures`, and adds to the tethers' derivatives.
    pub fn pull_back<'a>(
        &mut self,
        tethers: impl IntoIterator<Item = &'a mut Tether>,
        departures: &[f64],
        gradient: &mut [f64],
    ) {
        let Self { factor, found, column, .. } = self;
        factor.whiten(gradient);
        found.copy_from_slice(gradient);
        factor.solve_transposed(found);
        for tether in tethers {
            let place = tether.place;
            column.fill(0.0);
            column[place] = 1.0;
            factor.whiten(column);
            // Raising the precision changes `L` by `L` times the lower half of `column column'`.
            let (mut through_root, mut running) = (0.0, 0.0);
            for i in place..column.len() {
                let term = column[i] * gradient[i];
                through_root += departures[i] * column[i] * (running + 0.5 * term);
                running += term;
            }
            let gap = tether.centre - self.anchor[place] - self.shift[place];
            tether.by_centre += tether.precision * found[place];
            tether.by_precision += found[place] * gap - through_root + 0.5 * dot(column, column);
        }
        found.iter_mut().for_each(|own| *own = -*own);
    }
}
