//! The likelihoods and the posterior of users' equations, on the reference problem and on a hierarchy.

use super::batch::Batch;
use super::single::{SeriesLikelihood, View};
use super::system::Unknowns;
use super::transport::{Density, Transport};
use super::{timelines, Role, System};
use crate::data::{Axis, Covariate, Replicate, Sample, Series};
use crate::dynamics::formula::{Equations, Readout};
use crate::infer::reference::{assert_gradient, Problem};
use crate::infer::sampling::Posterior;
use crate::numerics::marquardt::Derivatives;
use crate::numerics::random::Stream;
use crate::numerics::workers::tests::workers;
use crate::observe::{Family, Observer};
use crate::prior::{Distribution, Normal, Prior};

#[test]
fn both_engines_get_the_reference_likelihood_and_its_gradient_with_or_without_noise() {
    for problem in Problem::all() {
        let (system, at, case) = (problem.system(), &problem.values, problem.name());
        let (mut single, mut slopes, mut gradients) =
            (SeriesLikelihood::new(&system), Derivatives::default(), [at.clone()]);
        let optimised = single.misfit(0, at, View::EXACT, Some(&mut slopes));
        let sampled = Batch::new(&system).misfit(std::slice::from_ref(at), &mut gradients).unwrap();
        let (expected, tolerance) = problem.log_likelihood();
        for (misfit, gradient) in [(optimised, &slopes.gradient), (sampled, &gradients[0])] {
            assert!((misfit + expected).abs() < tolerance, "{case}: a misfit of {misfit} against {}", -expected);
            assert_gradient(|at| single.misfit(0, at, View::EXACT, None), at, gradient, &case);
        }
    }
}

fn axes() -> Vec<Axis> {
    vec![Axis::PLAIN, Axis { logged: true, ..Axis::PLAIN }, Axis::PLAIN, Axis::PLAIN]
}

fn short_series(count: usize) -> Series {
    let replicate = |length: usize| {
        let sample = |row: usize, column: usize| Sample {
            row,
            column,
            entry: row,
            value: (row % 3) as f64,
            limit: None,
            count: None,
        };
        Replicate {
            times: (0..length).map(|row| row as f64).collect(),
            samples: (0..2).map(|column| (0..length).map(|row| sample(row, column)).collect()).collect(),
            absent: vec![false; 2],
            covariates: vec![Covariate::new(vec![0.0, 9.0], vec![0.1, 0.5])],
            entries: (0..length).map(|row| vec![row as f64, 0.0, 0.0, 0.1]).collect(),
            handling: Default::default(),
        }
    };
    Series {
        axes: axes(),
        replicates: (0..count).map(|k| replicate(3 + k % 5)).collect(),
        direct_columns: 0,
        calendar: Default::default(),
        protocol: Default::default(),
    }
}

/// A forced predator and prey. `$4` and `$5` vary, `$6` is shared, `$7` is the prey's start, and `$8` the noise.
fn hierarchy(series: &Series, relaxation: f64, is_noisy: bool) -> System<'_> {
    let rates = vec!["$4 $5 $2 * - $1 *".to_owned(), format!("$1 $6 $2 * - $3 + {relaxation} *")];
    let all = Equations { rates, axes: axes(), parameters: 5 };
    let readout = |formulas: &[&str]| {
        Readout::new(&all, &formulas.iter().map(|own| own.to_string()).collect::<Vec<_>>()).unwrap()
    };
    let prior = Prior::new(Distribution::Normal(Normal { mean: 0.5, sd: 1.0 }), (0.0, f64::INFINITY), &[0.3, 0.8, 1.7]);
    let varying =
        Role::Varying { median: Prior::new(Distribution::Uniform, (0.0, 3.0), &[0.5, 1.5, 2.5]), sd: prior.clone() };
    let rates = Equations { parameters: 3, ..all.clone() }.compile().unwrap();
    System {
        timelines: timelines(series, &rates, is_noisy),
        rates,
        starts: readout(&["$7 log", "$6"]),
        noise: is_noisy.then(|| readout(&["$4 0.2 *", "$8 0.1 *"])),
        observer: Observer {
            families: vec![Family::Normal, Family::NegativeBinomial],
            readout: readout(&["$2", "$8", "$1", "$8"]),
        },
        roles: vec![
            varying.clone(),
            varying,
            Role::Shared(prior.clone()),
            Role::Own(vec![prior.clone(); 30]),
            Role::Shared(prior),
        ],
        is_noise: vec![false, false, false, false, true],
        tolerance: 1e-10,
    }
}

#[test]
fn the_gradient_is_that_of_the_density_whether_plain_stiff_or_noisy() {
    let cases = [(30, 1.0, false, 1e-5, 1e-5), (2, 1e6, false, 1e-3, 1e-2), (3, 1.0, true, 1e-5, 1e-4)];
    for (count, relaxation, is_noisy, step, tolerance) in cases {
        let series = short_series(count);
        let (system, mut stream) = (hierarchy(&series, relaxation, is_noisy), Stream::new(1));
        let at = Unknowns {
            population: vec![0.0; 5],
            sds: vec![-0.5; 5],
            series: vec![vec![0.0; 5]; system.timelines.len()],
        };
        let map = Transport::new(&system, &at, &workers(1)).unwrap();
        let mut density = Density::new(&system, &map);
        let position: Vec<f64> = density.guess().0.iter().map(|centre| centre + 0.1 * stream.normal()).collect();
        let (mut exact, mut spare) = (position.clone(), position.clone());
        density.log_density(&position, &mut exact).unwrap();
        for k in (0..position.len()).filter(|k| *k < 12 || k % 7 == 0) {
            let [below, above] = [-step, step].map(|shift| {
                let mut moved = position.clone();
                moved[k] += shift;
                density.log_density(&moved, &mut spare).unwrap()
            });
            let numerical = (above - below) / (2.0 * step);
            assert!(
                (numerical - exact[k]).abs() < tolerance * (1.0 + exact[k].abs()),
                "{k}: {numerical}, {}",
                exact[k]
            );
        }
    }
}
