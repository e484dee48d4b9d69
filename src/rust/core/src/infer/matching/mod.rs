//! Gradient matching: each equation is regressed on the interpolated states and rates.

mod calibration;
mod pruning;
mod regression;
mod validation;

pub use regression::time_gradient;
pub use validation::Validation;

use super::interpolation::Interpolation;
use super::Members;
use crate::data::Series;
use crate::dynamics::{Community, Equation, Model};
use crate::numerics::random::Seed;
use crate::numerics::workers::Workers;
use crate::Result;
use ndarray::{aview1, s, Array2, Array3};
use regression::{Noise, Prior, Regression};

/// Fewer interpolations than this would leave their mean and variance to chance.
pub const FEWEST_INTERPOLATIONS: usize = 40;

/// The prior sds to cross-validate: from almost linear to very flexible, for hidden units beside a linear term.
pub const CURVATURES: [f64; 9] = [0.025, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.55, 0.75];

pub struct Settings {
    pub members: usize,
    /// For each state. Without it, cross-validation chooses.
    pub prior_sd: Option<Vec<f64>>,
    /// For each state, the sd of the process error over the size of the rate. Estimated if absent.
    pub noise_sd: Option<Vec<f64>>,
    /// The values of `prior_sd` that cross-validation tries.
    pub candidates: &'static [f64],
    pub prune: bool,
    /// Sets of replicates that share their weights.
    pub groups: Vec<Vec<usize>>,
}

/// What was learnt about one equation in one group.
pub struct Report {
    pub prior_sd: f64,
    pub process_sd: f64,
    pub effective_parameters: f64,
    pub validation: Vec<Validation>,
}

pub struct Matched {
    pub members: Members,
    /// By group, then state.
    pub reports: Vec<Report>,
}

/// `curves` must have as many members as `settings` asks for, or more.
pub fn match_gradients<E: Equation>(
    model: &Community<E>,
    series: &Series,
    curves: &Interpolation,
    settings: &Settings,
    seed: Seed,
    workers: &Workers,
) -> Result<Matched> {
    let (states, members, monitor) = (model.states(), settings.members, &workers.monitor);
    let paths = curves.at_nodes();
    let [_, slopes] = paths.mean();
    let means: [Array2<f64>; 2] = [calibration::calibrated_points(series, paths), slopes];
    let regressions: Vec<Regression<E>> = workers.map(settings.groups.len() * states, |task| {
        let (group, state) = (&settings.groups[task / states], task % states);
        let is_used = |replicate: usize| group.contains(&replicate) && !series.replicates[replicate].absent[state];
        let nodes = curves.nodes.iter().copied().enumerate().filter(|(_, node)| is_used(node.replicate)).collect();
        let noise_sd = settings.noise_sd.as_ref().map(|sd| sd[state]);
        Ok(Regression::new(model, state, nodes, (paths, &means), noise_sd, seed.child(task)))
    })?;

    let (prior_sd, validations): (Vec<f64>, Vec<Vec<Validation>>) = match &settings.prior_sd {
        Some(given) => (0..regressions.len()).map(|task| (given[task % states], Vec::new())).unzip(),
        None => validation::choose_prior_sd(&regressions, settings.candidates, workers)?.into_iter().unzip(),
    };
    let prepared = workers.stage("Weighing inputs", regressions.len(), |k| {
        let noise = regressions[k].calibrate(prior_sd[k], monitor)?;
        let unhelpful = if settings.prune {
            pruning::unhelpful_inputs(&regressions[k], prior_sd[k], &noise, workers)?
        } else {
            Vec::new()
        };
        Ok((noise, unhelpful))
    })?;
    let (noises, unhelpful): (Vec<Noise>, Vec<Vec<usize>>) = prepared.into_iter().unzip();
    let fitted = workers.shared("Fitting the ensemble", regressions.len() * members, |task| {
        let (k, member) = (task / members, task % members);
        let without = if pruning::is_pruned(member) { &unhelpful[k][..] } else { &[] };
        regressions[k].draw_member(member, Prior { sd: prior_sd[k], without }, &noises[k], monitor)
    })?;

    let mut weights = Array3::zeros((settings.groups.len(), members, model.parameters()));
    for (task, member) in fitted.iter().enumerate() {
        let (group, state) = (task / members / states, task / members % states);
        weights.slice_mut(s![group, task % members, model.span(state)]).assign(&aview1(member));
    }
    let report = |((prior_sd, validation), noise): ((f64, Vec<Validation>), &Noise)| Report {
        prior_sd,
        process_sd: noise.process_sd,
        effective_parameters: noise.effective_parameters,
        validation,
    };
    let (shape, spacing) = ((settings.groups.len(), members, states), series.spacing());
    // Autocorrelated errors in the rate add as much variance to the states as white noise of this sd would.
    let diffusion = |noise: &Noise| noise.process_sd * (noise.correlation_time * spacing).sqrt();
    let members = Members {
        protocol: Default::default(),
        surroundings: None,
        weights,
        diffusion: Array3::from_shape_fn(shape, |(group, _, state)| diffusion(&noises[group * states + state])),
        observation_sd: Array3::from_shape_fn(shape, |(_, _, state)| curves.noise_sd[state]),
        paths: curves.paths.first(members),
    };
    Ok(Matched { members, reports: prior_sd.into_iter().zip(validations).zip(&noises).map(report).collect() })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dynamics::{Activation, Evaluation, Network, Wanted};
    use crate::infer::interpolation::interpolate;
    use crate::infer::networks::{partly_linear, Layout};
    use crate::numerics::stats::mean;
    use crate::numerics::workers::tests::workers;

    /// `x' = -0.7 y` and `y' = 0.7 x`, beside a third state that has nothing to do with them.
    fn fit_oscillator(threads: usize) -> (Community<Network>, Matched) {
        let times: Vec<f64> = (0..60).map(|k| 0.5 * f64::from(k)).collect();
        let mut stream = Seed(16).stream();
        let mut wave = |frequency: f64, phase: f64| {
            times.iter().map(|t| (frequency * t + phase).sin() + 0.03 * stream.normal()).collect()
        };
        let columns = [wave(0.7, std::f64::consts::FRAC_PI_2), wave(0.7, 0.0), wave(0.23, 1.0)];
        let (series, workers) = (Series::of_columns(&times, &columns, false), workers(threads));
        let curves = interpolate(&series, 60, Seed(1), &workers).unwrap();
        let layouts =
            [(); 3].map(|()| Layout { inputs: vec![1, 2, 3], units: 10, activation: Activation::Exponential });
        let model = partly_linear(&layouts, &series, &curves.paths);
        let settings = Settings {
            members: 60,
            prior_sd: None,
            noise_sd: None,
            candidates: &CURVATURES,
            prune: true,
            groups: vec![vec![0]],
        };
        let matched = match_gradients(&model, &series, &curves, &settings, Seed(2), &workers).unwrap();
        (model, matched)
    }

    #[test]
    fn recovers_a_linear_oscillator_and_drops_the_bystander() {
        let (model, matched) = fit_oscillator(2);
        let (mut out, mut links) = (Evaluation::new(&model), [vec![], vec![], vec![]]);
        for member in matched.members.weights.rows() {
            model.evaluate(&[0.0; 4], &member.to_vec(), Wanted::Jacobian, &mut out);
            links[0].push(out.by_input[0][2]);
            links[1].push(out.by_input[1][1]);
            links[2].push(f64::from(out.by_input[0][3] == 0.0));
        }
        assert!((mean(&links[0]) + 0.7).abs() < 0.04 && (mean(&links[1]) - 0.7).abs() < 0.04);
        assert!(mean(&links[2]) == 0.5);
    }

    #[test]
    fn threads_do_not_change_the_result() {
        assert_eq!(fit_oscillator(1).1.members, fit_oscillator(3).1.members);
    }
}
