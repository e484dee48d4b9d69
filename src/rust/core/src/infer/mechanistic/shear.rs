//! A change of variables that straightens a series' posterior where it curves like a banana.
//!
//! The few coordinates that the data leave loose are walked through their posterior, with the rest
//! fitted at each step. The shear moves the rest by a smooth fit to their departure from the tangent
//! plane. That is a shear, so it keeps volumes.

use super::joint::assumptions;
use super::single::{Assumption, Descent, View};
use super::system::Unknowns;
use super::System;
use crate::numerics::marquardt::Stopping;
use crate::numerics::matrix::{add_scaled, dot};
use crate::numerics::random::Stream;
use crate::numerics::workers::Monitor;
use crate::Result;
use nalgebra::{DMatrix, DVector};

/// The terms of the polynomial grow quickly with the loose coordinates and its degree.
const MOST_LOOSE: usize = 3;
const DEGREE: usize = 4;
/// A coordinate is loose if it keeps this share of its prior variance.
const LOOSE_SHARE: f64 = 0.01;
/// The walk's steps, of which at least a quarter must be fit to use. It gives the polynomial's 35 terms enough points.
const STEPS: usize = 600;
/// The walk runs on the cost times this, so that it sees the tails; its points are weighted by that cost times the
/// other.
const TEMPERING: (f64, f64) = (0.5, 0.15);
/// The population's sd is uncertain too, so its tails are wider than it says. Its cost counts by this share.
const POPULATION_WEIGHT: f64 = 0.3;
/// The stride grows by the first after a step is taken, and shrinks by the second otherwise, up to the third in sds.
const STRIDE: [f64; 3] = [1.05, 0.96, 4.0];
/// Each step starts near the ridge, and need only come close to it.
const STOPPING: Stopping = Stopping { iterations: 6, tolerance: 0.1 };
/// A ridge is curved if it leaves the tangent plane by this squared distance in sds.
const CURVED: f64 = 2.0;
/// The polynomial levels off at this share of the points' range from their middle, and is fitted under this ridge
/// penalty. With much less it swings wildly beyond the points, where a series that strays there stalls its chain.
const REACH: f64 = 0.7;
const PENALTY: f64 = 1e-2;
/// Points whose cost is this far above the lowest are not fitted.
const DEPTH: f64 = 12.0;

#[derive(Debug, Clone, Default)]
pub struct Shear {
    /// Each loose coordinate, with a centre and a reach beyond which its part in the shift levels off.
    loose: Vec<(usize, f64, f64)>,
    /// The powers of those in a term, and its shift of all coordinates.
    terms: Vec<([usize; MOST_LOOSE], Vec<f64>)>,
}

impl Shear {
    /// For each loose coordinate and power, the value and its derivative.
    fn powers(&self, coordinates: &[f64]) -> [[[f64; 2]; DEGREE + 1]; MOST_LOOSE] {
        let mut powers = [[[1.0, 0.0]; DEGREE + 1]; MOST_LOOSE];
        for ((k, centre, reach), own) in self.loose.iter().zip(&mut powers) {
            let x = ((coordinates[*k] - centre) / reach).tanh();
            for power in 1..=DEGREE {
                own[power] = [own[power - 1][0] * x, power as f64 * own[power - 1][0] * (1.0 - x * x) / reach];
            }
        }
        powers
    }

    /// From straight coordinates to the real ones.
    pub fn apply(&self, coordinates: &mut [f64]) {
        self.shift(coordinates, 1.0);
    }

    pub fn undo(&self, coordinates: &mut [f64]) {
        self.shift(coordinates, -1.0);
    }

    fn shift(&self, coordinates: &mut [f64], sign: f64) {
        let powers = self.powers(coordinates);
        for (degrees, shift) in &self.terms {
            add_scaled(coordinates, (0..MOST_LOOSE).fold(sign, |product, j| product * powers[j][degrees[j]][0]), shift);
        }
    }

    /// Makes the `gradient` at the real `coordinates` the one by the straight ones.
    pub fn pull_back(&self, coordinates: &[f64], gradient: &mut [f64]) {
        let powers = self.powers(coordinates);
        for (degrees, shift) in &self.terms {
            let pull = dot(shift, gradient);
            for (by, (k, ..)) in self.loose.iter().enumerate() {
                gradient[*k] +=
                    (0..MOST_LOOSE).fold(pull, |product, j| product * powers[j][degrees[j]][usize::from(j == by)]);
            }
        }
    }

    /// The least squares fit of `shifts` at `points`, which count by their `weights`.
    fn fitted(loose: &[usize], points: &[DVector<f64>], shifts: &[DVector<f64>], weights: &[f64]) -> Option<Self> {
        let span = |k: &usize| {
            let (low, high) = crate::numerics::stats::range(points.iter().map(|point| point[*k]));
            (*k, 0.5 * (low + high), REACH * (high - low))
        };
        let mut shear: Self = Self { loose: loose.iter().map(span).collect(), terms: Vec::new() };
        let digits = |number: usize| -> [usize; MOST_LOOSE] {
            std::array::from_fn(|j| number / (DEGREE + 1).pow(j as u32) % (DEGREE + 1))
        };
        let all = (0..(DEGREE + 1).pow(loose.len() as u32)).map(digits);
        let degrees: Vec<[usize; MOST_LOOSE]> =
            all.filter(|own: &[usize; MOST_LOOSE]| own.iter().sum::<usize>() <= DEGREE).collect();
        let powers: Vec<_> = points.iter().map(|point| shear.powers(point.as_slice())).collect();
        let cell = |row: usize, term: usize| {
            (0..MOST_LOOSE).fold(weights[row], |product, j| product * powers[row][j][degrees[term][j]][0])
        };
        let design = DMatrix::from_fn(points.len(), degrees.len(), cell);
        let targets = DMatrix::from_fn(points.len(), shifts[0].len(), |row, k| weights[row] * shifts[row][k]);
        let gram: DMatrix<f64> =
            design.tr_mul(&design) + PENALTY * DMatrix::<f64>::identity(degrees.len(), degrees.len());
        let solved: DMatrix<f64> = gram.cholesky()?.solve(&design.tr_mul(&targets));
        shear.terms = degrees.into_iter().zip(solved.row_iter().map(|row| row.iter().copied().collect())).collect();
        solved.iter().all(|cell| cell.is_finite()).then_some(shear)
    }

    /// The shear of one series given the population; none if it is straight enough.
    pub fn of(system: &System, at: &Unknowns, series: usize, stream: &mut Stream, monitor: &Monitor) -> Result<Self> {
        let (assumptions, locals) = (assumptions(system, at, series), system.locals());
        let anchor = DVector::from(at.series[series].clone());
        let slopes = Descent::new(system, series, &assumptions, View::EXACT).slopes_at(anchor.as_slice());
        let Some(slopes) = slopes else { return Ok(Self::default()) };
        let curvature = DMatrix::from_fn(locals.len(), locals.len(), |i, j| slopes.curvature[(i.max(j), i.min(j))]);
        let Some(mut covariance): Option<DMatrix<f64>> = curvature.clone().cholesky().map(|factor| factor.inverse())
        else {
            return Ok(Self::default());
        };
        // A pivoted factorisation gives the loosest coordinates, each with a stride of one sd along the tangent plane.
        let (mut loose, mut strides): (Vec<usize>, Vec<DVector<f64>>) = (Vec::new(), Vec::new());
        while loose.len() < MOST_LOOSE.min(locals.len().saturating_sub(1)) {
            let share = |l: usize| covariance[(l, l)] * assumptions[locals[l]].at(anchor[locals[l]])[2];
            let loosest = (0..locals.len()).max_by(|a, b| share(*a).total_cmp(&share(*b)));
            let Some(l) = loosest.filter(|l| share(*l) > LOOSE_SHARE) else { break };
            let column = covariance.column(l) / covariance[(l, l)].sqrt();
            covariance -= &column * column.transpose();
            let mut stride = DVector::zeros(anchor.len());
            locals.iter().zip(&column).for_each(|(k, cell)| stride[*k] = *cell);
            loose.push(locals[l]);
            strides.push(stride);
        }
        let walk = Walk { system, series, assumptions: &assumptions, loose: &loose, strides: &strides };
        let (points, weights): (Vec<_>, Vec<f64>) = walk.run(&anchor, stream, monitor)?.into_iter().unzip();
        let shifts: Vec<DVector<f64>> = points.iter().map(|point| walk.off_plane(point - &anchor)).collect();
        let squared_size =
            |shift: &DVector<f64>| shift.select_rows(&locals).dot(&(&curvature * shift.select_rows(&locals)));
        let is_curved = shifts.iter().zip(&weights).any(|(shift, weight)| weight * squared_size(shift) > CURVED);
        let found = (is_curved && points.len() > STEPS / 4).then(|| Self::fitted(&loose, &points, &shifts, &weights));
        Ok(found.flatten().unwrap_or_default())
    }
}

struct Walk<'a> {
    system: &'a System<'a>,
    series: usize,
    assumptions: &'a [Assumption<'a>],
    loose: &'a [usize],
    strides: &'a [DVector<f64>],
}

impl Walk<'_> {
    /// What is left of a `change` when its part along the tangent plane is taken out.
    fn off_plane(&self, mut change: DVector<f64>) -> DVector<f64> {
        for (k, stride) in self.loose.iter().zip(self.strides) {
            change -= stride * (change[*k] / stride[*k]);
        }
        self.loose.iter().for_each(|k| change[*k] = 0.0);
        change
    }

    /// Points on the ridge with their weights, by a Metropolis walk that is warm enough to see the tails.
    fn run(&self, anchor: &DVector<f64>, stream: &mut Stream, monitor: &Monitor) -> Result<Vec<(DVector<f64>, f64)>> {
        let mut held = self.assumptions.to_vec();
        self.loose.iter().for_each(|k| held[*k] = Assumption::Held);
        let mut descent = Descent::new(self.system, self.series, &held, View::EXACT);
        let mut settle = |point: &mut DVector<f64>| {
            let cost = descent.improve(point.as_mut_slice(), STOPPING, monitor);
            let weight =
                |k: usize| if matches!(self.assumptions[k], Assumption::Normal(_)) { POPULATION_WEIGHT } else { 1.0 };
            cost.map(|cost| {
                cost + self.loose.iter().map(|k| weight(*k) * self.assumptions[*k].at(point[*k])[0]).sum::<f64>()
            })
        };
        let (lowest, mut points) = (settle(&mut anchor.clone())?, Vec::new());
        let (mut now, mut size) = ((anchor.clone(), 0.0), 1.0_f64);
        for _ in 0..if self.loose.is_empty() { 0 } else { STEPS } {
            let mut point =
                self.strides.iter().fold(now.0.clone(), |point, stride| point + stride * (size * stream.normal()));
            let rise = settle(&mut point)? - lowest;
            if rise < DEPTH {
                points.push((point.clone(), (-TEMPERING.1 * rise.max(0.0)).exp()));
            }
            let is_taken = stream.uniform().ln() < TEMPERING.0 * (now.1 - rise);
            size = (size * if is_taken { STRIDE[0] } else { STRIDE[1] }).min(STRIDE[2]);
            if is_taken {
                now = (point, rise);
            }
        }
        Ok(points)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_shear_follows_a_curved_surface_and_carries_the_gradient() {
        let (mut stream, surface) = (Stream::new(3), |x: f64, y: f64| (0.4 * x).exp() + 0.2 * x * y);
        let points: Vec<DVector<f64>> = (0..200).map(|_| stream.normals(3).into()).collect();
        let shifts: Vec<DVector<f64>> = points.iter().map(|at| vec![0.0, surface(at[0], at[2]), 0.0].into()).collect();
        let shear = Shear::fitted(&[0, 2], &points, &shifts, &[1.0; 200]).unwrap();
        let sheared = |shift: f64| {
            let mut point = [0.7 + shift, 0.0, -1.0];
            shear.apply(&mut point);
            point
        };
        assert!((sheared(0.0)[1] - surface(0.7, -1.0)).abs() < 0.02);
        let mut gradient = [2.0, 1.0, -3.0];
        let numerical = (dot(&sheared(1e-6), &gradient) - dot(&sheared(-1e-6), &gradient)) / 2e-6;
        shear.pull_back(&sheared(0.0), &mut gradient);
        assert!((gradient[0] - numerical).abs() < 1e-6);
    }

    #[test]
    fn a_shear_stays_tame_far_from_its_points() {
        let mut stream = Stream::new(4);
        let on_ridge = |own: Vec<f64>| DVector::from(vec![own[0], 0.0, own[0] + 0.3 * own[1]]);
        let points: Vec<DVector<f64>> = (0..400).map(|_| on_ridge(stream.normals(2))).collect();
        let shift = |at: &DVector<f64>| vec![0.0, at[0].abs() + 0.2 * stream.normal(), 0.0].into();
        let shifts: Vec<DVector<f64>> = points.iter().map(shift).collect();
        let shear = Shear::fitted(&[0, 2], &points, &shifts, &[1.0; 400]).unwrap();
        let mut far = [12.0, 0.0, -12.0];
        shear.apply(&mut far);
        assert!(far[1].abs() < 30.0, "{far:?}");
    }
}
