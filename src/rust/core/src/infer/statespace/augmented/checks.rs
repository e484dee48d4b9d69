//! The density of one state's path, against that of all steps written out one by one.

use super::super::checks::cases::{oscillator, settings};
use super::super::checks::dynamics::Dynamics;
use super::super::posterior::Posterior;
use super::{Chain, Column, Density, Equations, Grid, Sensor, Terms};
use crate::infer::filter::Noise;
use crate::numerics::random::Stream;

const DIFFUSION: [f64; 2] = [0.4, 0.7];

/// Of two states. The first moves first in a step that ends at an odd node.
fn log_density_of_steps(dynamics: &mut Dynamics, weights: &[f64], lengths: &[f64], paths: &[Vec<f64>]) -> f64 {
    let mut total = 0.0;
    for (step, state) in (1..lengths.len()).filter(|k| lengths[*k] > 0.0).flat_map(|k| [(k, 0), (k, 1)]) {
        let (from, to, moves_first) = (paths[state][step - 1], paths[state][step], (step + state) % 2 == 1);
        let mut shock = |to: f64| {
            let mut point = [paths[1 - state][step - usize::from(moves_first)]; 3];
            point[1 + state] = 0.5 * (from + to);
            to - from - lengths[step] * dynamics.rates(weights, &point)[1 + state]
        };
        let jacobian = (shock(to + 1e-5) - shock(to - 1e-5)) / 2e-5;
        total += jacobian.ln() - 0.5 * (shock(to) / DIFFUSION[state]).powi(2) / lengths[step];
    }
    total
}

#[test]
fn a_path_is_judged_by_the_steps_of_every_state() {
    let settings = settings(4);
    for (nonlinear, seed) in [(false, 1), (true, 2), (true, 3)] {
        let ((series, library, mut parameters), mut stream) = (oscillator(nonlinear, 6, [1.0; 2]), Stream::new(seed));
        parameters.weights[0].iter_mut().for_each(|weight| *weight += 0.03 * stream.normal());
        parameters.noise.diffusion = DIFFUSION.to_vec();
        let (weights, posterior) = (parameters.weights[0].clone(), Posterior::new(&library, &series, &settings));
        let (grid, mut dynamics) = (Grid::new(&posterior), Dynamics::new(&library.model));
        let mut paths: Vec<Vec<f64>> = grid.tracks.iter().map(|track| track.rough.clone()).collect();
        let (mut terms, chain) =
            (Terms::new(&library.model, &grid, &paths), Chain::new(&posterior, &grid, &mut stream));
        let mut unknowns = chain.unknowns.clone();
        for (value, own) in unknowns.coefficients.iter_mut().zip(&posterior.prior.coefficients) {
            *value = if own.is_weak() { 0.0 } else { weights[own.term] };
        }
        // So great an error leaves the measurements no say.
        unknowns.noise = Noise { observation_sd: vec![1e9; 2], ..parameters.noise };
        let mut equations = Equations::new(&posterior, &grid, (&unknowns, &Vec::new()), &mut terms, &chain.courses);
        for state in [0, 1, 0, 1] {
            let sensor = Sensor::new(&grid, state, &unknowns.noise, &[], &chain.courses[state].outliers, 0.0);
            let density =
                Density { grid: &grid, sensor, protocol: &[], totals: None, diffusion: DIFFUSION[state], speed: 1.0 };
            let focus = equations.focus(&mut terms, state, &paths[state]);
            let mut gap = |paths: &[Vec<f64>]| {
                let logs = density.logs(&equations.try_path(&mut terms, &focus, Column::of(&paths[state])));
                logs.iter().sum::<f64>() - log_density_of_steps(&mut dynamics, &weights, &grid.tracks[0].lengths, paths)
            };
            let before = gap(&paths);
            paths[state][1..].iter_mut().for_each(|node| *node += 0.1 * stream.normal());
            let after = gap(&paths);
            assert!((after - before).abs() < 1e-6, "{after} against {before}");
            equations.settle(&mut terms, focus, &paths[state], (1.0, None));
        }
    }
}
