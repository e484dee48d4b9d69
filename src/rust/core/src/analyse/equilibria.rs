//! States at which nothing changes, and whether the community returns to them.

use super::{delays, Autonomous, Band, Ensemble, Interval};
use crate::numerics::random::Seed;
use crate::numerics::workers::Workers;
use crate::Result;
use nalgebra::{Complex, DVector};

/// The search reaches this share of the observed range beyond each end of it.
const MARGIN: f64 = 0.5;
/// Newton's method finds only a root near its start, so there are many starts.
const STARTS: usize = 120;
/// One start in this many is at a fitted state, and the rest are uniform over the region.
const STARTS_PER_FITTED: usize = 4;
/// Roots closer than this, in standardised units, are one root found twice.
const SAME_ROOT: f64 = 1e-5;
/// The ensemble's mean growth is taken over this many members at most, which bounds the cost of each start.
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

impl Region {
    /// Whether `state` is within the observed ranges, widened at each end by the share `margin`.
    fn contains(&self, state: &DVector<f64>, margin: f64) -> bool {
        let mut each = state.iter().zip(&self.ranges);
        each.all(|(z, (_, low, high))| (z - 0.5 * (low + high)).abs() <= (0.5 + margin) * (high - low))
    }
}

/// The roots of the mode's growth, or of the members' mean growth, each followed into every member.
pub fn equilibria(fit: &Ensemble, region: &Region, band: Band, workers: &Workers) -> Result<Vec<Equilibrium>> {
    let averaged: Vec<usize> = if band.mode_first { vec![0] } else { (0..fit.members()).collect() };
    let averaged: Vec<usize> =
        (0..averaged.len().min(AVERAGED)).map(|k| k * averaged.len() / averaged.len().min(AVERAGED)).collect();
    let present: Vec<usize> = region.ranges.iter().map(|own| own.0).collect();
    let system_of = |members: &[usize]| {
        let parameters = members.iter().map(|member| fit.parameters(region.replicate, *member).to_vec()).collect();
        Autonomous::new(fit.model.as_ref(), parameters, &region.point, present.clone())
    };
    // The search may stray twice as far as a root may lie.
    let allowed = |state: &DVector<f64>| workers.monitor.check().is_ok() && region.contains(state, 2.0 * MARGIN);
    let root_from =
        |system: &mut Autonomous, start| system.root(start, allowed).filter(|root| region.contains(root, MARGIN));
    let (size, rows) = (region.ranges.len(), fit.series.rows_of(region.replicate));
    let found = workers.stage("Finding equilibria", STARTS, |k| {
        let (mut stream, visited) = (Seed(0).child(k).stream(), fit.point(0, rows.start + k * rows.len() / STARTS));
        let start = region.ranges.iter().map(|&(state, low, high)| match k % STARTS_PER_FITTED {
            0 => visited[1 + state],
            _ => low + (high - low) * ((1.0 + 2.0 * MARGIN) * stream.uniform() - MARGIN),
        });
        Ok(root_from(&mut system_of(&averaged), DVector::from_iterator(size, start)))
    })?;
    let mut roots: Vec<DVector<f64>> = Vec::new();
    for root in found.into_iter().flatten() {
        if roots.iter().all(|known| (known - &root).amax() > SAME_ROOT) {
            roots.push(root);
        }
    }
    roots.sort_by(|a, b| a.norm().total_cmp(&b.norm()));

    let describe = |root: &DVector<f64>| {
        let own = workers.map(fit.members(), |member| {
            let mut system = system_of(&[member]);
            let nearest = |own: &DVector<f64>| roots.iter().all(|other| (own - root).norm() <= (own - other).norm());
            let Some(own) = root_from(&mut system, root.clone()).filter(nearest) else { return Ok(None) };
            let delayed = delays::spectrum(fit, (region.replicate, member), (&region.point, &present), &own);
            let values = delayed.clone().or_else(|| system.eigenvalues(&own));
            Ok(values.map(|values| ((values[0].re < 0.0, own), delayed)))
        })?;
        let (own, delayed): (Vec<(bool, DVector<f64>)>, Vec<_>) = own.into_iter().flatten().unzip();
        let typical = delays::typical(delayed.into_iter().flatten().collect(), own.len());
        let eigenvalues = typical.or_else(|| system_of(&averaged).eigenvalues(root));
        let location = (0..size).map(|k| band.around(root[k], &mut own.iter().map(|own| own.1[k]).collect::<Vec<_>>()));
        Ok(eigenvalues.filter(|_| !own.is_empty()).map(|eigenvalues| Equilibrium {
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
                protocol: Default::default(),
                surroundings: None,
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
