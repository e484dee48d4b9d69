//! States at which nothing changes, and whether the community returns to them.

use super::{Band, Ensemble, Interval};
use crate::dynamics::{Evaluation, Wanted};
use crate::numerics::random::Seed;
use crate::numerics::workers::{Monitor, Workers};
use crate::Result;
use nalgebra::{Complex, DMatrix, DVector};

/// The search reaches this share of the observed range beyond each end of it.
const MARGIN: f64 = 0.5;
const STARTS: usize = 120;
/// The ensemble's mean growth is taken over this many members at most.
const AVERAGED: usize = 100;

pub struct Equilibrium {
    /// Standardised, for each state that is present.
    pub location: Vec<Interval>,
    /// Largest real part first.
    pub eigenvalues: Vec<Complex<f64>>,
    /// The share of members with a root nearby, and the share of those in which it is stable.
    pub p_exists: f64,
    pub p_stable: f64,
}

/// Where to look.
pub struct Region {
    pub replicate: usize,
    /// Supplies time, covariates and the absent states.
    pub point: Vec<f64>,
    /// The states that are present, with the lowest and highest value observed.
    pub ranges: Vec<(usize, f64, f64)>,
}

/// The mean growth of some members, as a function of the states that are present.
struct Field<'a> {
    fit: &'a Ensemble,
    region: &'a Region,
    members: &'a [usize],
    monitor: &'a Monitor,
}

impl Field<'_> {
    fn at(&self, state: &DVector<f64>) -> (DVector<f64>, DMatrix<f64>) {
        let (present, mut point) = (&self.region.ranges, self.region.point.clone());
        present.iter().zip(state).for_each(|(range, value)| point[1 + range.0] = *value);
        let (mut rates, mut jacobian) = (DVector::zeros(present.len()), DMatrix::zeros(present.len(), present.len()));
        let mut out = Evaluation::new(self.fit.model.as_ref());
        for member in self.members {
            self.fit.model.evaluate(
                &point,
                self.fit.parameters(self.region.replicate, *member),
                Wanted::Jacobian,
                &mut out,
            );
            for (i, to) in present.iter().enumerate() {
                rates[i] += out.rates[to.0];
                present.iter().enumerate().for_each(|(j, from)| jacobian[(i, j)] += out.by_input[to.0][1 + from.0]);
            }
        }
        (rates / self.members.len() as f64, jacobian / self.members.len() as f64)
    }

    /// `None` if the search leaves the region or does not settle.
    fn root_from(&self, state: DVector<f64>) -> Option<DVector<f64>> {
        let within = |state: &DVector<f64>, margin: f64| {
            state
                .iter()
                .zip(&self.region.ranges)
                .all(|(z, (_, low, high))| (z - 0.5 * (low + high)).abs() <= (0.5 + margin) * (high - low))
        };
        let allowed = |state: &DVector<f64>| self.monitor.check().is_ok() && within(state, 2.0 * MARGIN);
        newton(state, |state| self.at(state), allowed).filter(|root| within(root, MARGIN))
    }

    fn eigenvalues(&self, state: &DVector<f64>) -> Option<Vec<Complex<f64>>> {
        eigenvalues(self.at(state).1)
    }
}

/// A root of the rates that `at` gives with their Jacobian, by short steps that stay where `allowed`.
pub(super) fn newton(
    mut state: DVector<f64>,
    mut at: impl FnMut(&DVector<f64>) -> (DVector<f64>, DMatrix<f64>),
    allowed: impl Fn(&DVector<f64>) -> bool,
) -> Option<DVector<f64>> {
    for _ in 0..60 {
        let (rates, jacobian) = at(&state);
        let step = jacobian.lu().solve(&rates).filter(|step| step.iter().all(|cell| cell.is_finite()))?;
        state -= &step / step.amax().max(1.0);
        if !allowed(&state) {
            return None;
        }
        if step.amax() < 1e-10 {
            return Some(state);
        }
    }
    None
}

/// Largest real part first.
pub(super) fn eigenvalues(matrix: DMatrix<f64>) -> Option<Vec<Complex<f64>>> {
    let finite = Some(matrix).filter(|matrix| matrix.iter().all(|cell| cell.is_finite()))?;
    let mut values: Vec<_> = finite.try_schur(1e-14, 10_000)?.complex_eigenvalues().iter().copied().collect();
    values.sort_by(|a, b| b.re.total_cmp(&a.re).then(b.im.total_cmp(&a.im)));
    Some(values)
}

/// The roots of the mode's growth, or of the members' mean growth, each followed into every member.
pub fn equilibria(fit: &Ensemble, region: &Region, band: Band, workers: &Workers) -> Result<Vec<Equilibrium>> {
    let averaged: Vec<usize> = if band.mode_first { vec![0] } else { (0..fit.members()).collect() };
    let averaged: Vec<usize> =
        (0..averaged.len().min(AVERAGED)).map(|k| k * averaged.len() / averaged.len().min(AVERAGED)).collect();
    let central = Field { fit, region, members: &averaged, monitor: &workers.monitor };
    let (size, rows) = (region.ranges.len(), fit.series.rows_of(region.replicate));
    let found = workers.stage("Finding equilibria", STARTS, |k| {
        let (mut stream, visited) = (Seed(0).child(k).stream(), fit.point(0, rows.start + k * rows.len() / STARTS));
        let start = region.ranges.iter().map(|&(state, low, high)| match k % 4 {
            0 => visited[1 + state],
            _ => low + (high - low) * ((1.0 + 2.0 * MARGIN) * stream.uniform() - MARGIN),
        });
        Ok(central.root_from(DVector::from_iterator(size, start)))
    })?;
    let mut roots: Vec<DVector<f64>> = Vec::new();
    for root in found.into_iter().flatten() {
        if roots.iter().all(|known| (known - &root).amax() > 1e-5) {
            roots.push(root);
        }
    }
    roots.sort_by(|a, b| a.norm().total_cmp(&b.norm()));

    let describe = |root: &DVector<f64>| {
        let own = workers.map(fit.members(), |member| {
            let field = Field { members: &[member], ..central };
            let nearest = |own: &DVector<f64>| roots.iter().all(|other| (own - root).norm() <= (own - other).norm());
            Ok(field
                .root_from(root.clone())
                .filter(nearest)
                .and_then(|own| Some((field.eigenvalues(&own)?[0].re < 0.0, own))))
        })?;
        let own: Vec<(bool, DVector<f64>)> = own.into_iter().flatten().collect();
        let location = (0..size).map(|k| band.around(root[k], &mut own.iter().map(|own| own.1[k]).collect::<Vec<_>>()));
        Ok(central.eigenvalues(root).filter(|_| !own.is_empty()).map(|eigenvalues| Equilibrium {
            location: location.collect(),
            eigenvalues,
            p_exists: own.len() as f64 / fit.members() as f64,
            p_stable: own.iter().filter(|own| own.0).count() as f64 / own.len() as f64,
        }))
    };
    roots.iter().filter_map(|root| describe(root).transpose()).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::data::{Paths, Series};
    use crate::dynamics::{Activation, Community, Feature, Network, Transform};
    use crate::infer::Members;
    use crate::numerics::workers::tests::workers;
    use ndarray::Array3;

    fn find(networks: Vec<Network>, weights: Vec<f64>, ranges: Vec<(usize, f64, f64)>) -> Vec<Equilibrium> {
        let states = networks.len();
        let series = Series::of_columns(&[0.0], &vec![vec![0.0]; states], true);
        let fit = Ensemble {
            model: Box::new(Community::new(networks, 1 + states)),
            members: Members {
                weights: Array3::from_shape_vec((1, 1, weights.len()), weights).unwrap(),
                paths: Paths::known_parts(&series, 1),
                diffusion: Array3::zeros((1, 1, states)),
                observation_sd: Array3::zeros((1, 1, states)),
            },
            series,
        };
        let region = Region { replicate: 0, point: vec![0.0; 1 + states], ranges };
        equilibria(&fit, &region, Band { level: 0.9, mode_first: false }, &workers(2)).unwrap()
    }

    fn density(input: usize, power: f64) -> Feature {
        Feature { transform: Transform::Density { stretch: power }, ..Feature::plain(input) }
    }

    fn linear(linear: Vec<Feature>) -> Network {
        Network { linear, curved: vec![], units: 0, activation: Activation::Identity, scale: 1.0 }
    }

    #[test]
    fn lotka_volterra_has_its_closed_form() {
        // Growth 1 - 0.2 x - 0.5 y and -0.6 + 0.3 x: x = 2, y = 1.2, trace -0.4, determinant 0.36.
        let network = linear(vec![density(1, 1.0), density(2, 1.0)]);
        let found = find(vec![network; 2], vec![1.0, -0.2, -0.5, -0.6, 0.3, 0.0], vec![(0, -1.0, 2.0), (1, -1.0, 1.0)]);
        assert_eq!(found.len(), 1);
        let location: Vec<f64> = found[0].location.iter().map(|z| z.estimate.exp()).collect();
        assert!((location[0] - 2.0).abs() < 1e-9 && (location[1] - 1.2).abs() < 1e-9);
        assert!((found[0].eigenvalues[0] - Complex::new(-0.2, 0.32_f64.sqrt())).norm_sqr() < 1e-18);
    }

    #[test]
    fn an_allee_effect_has_a_threshold_and_a_capacity() {
        // Growth -(x - 0.5)(x - 3).
        let found =
            find(vec![linear(vec![density(1, 1.0), density(1, 2.0)])], vec![-1.5, 3.5, -1.0], vec![(0, -0.5, 1.0)]);
        let summary: Vec<[f64; 2]> =
            found.iter().map(|root| [(root.location[0].estimate.exp() * 1e6).round() / 1e6, root.p_stable]).collect();
        assert_eq!(summary, [[0.5, 0.0], [3.0, 1.0]]);
    }
}
