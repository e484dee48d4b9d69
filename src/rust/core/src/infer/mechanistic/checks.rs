//! The likelihoods and the posterior of users' equations, on the reference problem and on a hierarchy.

use super::batch::Batch;
use super::single::{SeriesLikelihood, View};
use super::system::Unknowns;
use super::transport::{Density, Transport};
use super::{timelines, Role, Smoothness, System};
use crate::data::{Axis, Change, Covariate, Event, Handling, Protocol, Replicate, Sample, Series, Size};
use crate::dynamics::formula::{Equations, Input, LaneSolver, Neural, Readout};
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
    // Each thins the prey by one parameter, and adds another to the predator.
    let sizes = [0, 1].map(|state| Size { state, is_added: state == 1, value: 3 + state, scatter: 5 });
    let changes = sizes.map(|size| Change { state: size.state, multiply: 0.9, add: 0.1, estimated: Some(size) });
    let event = |time: f64| Event { time, changes: changes.to_vec() };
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
            handling: Handling { events: vec![event(0.0), event(1.0), event(1.5)], ..Default::default() },
        }
    };
    Series {
        axes: axes(),
        replicates: (0..count).map(|k| replicate(3 + k % 5)).collect(),
        direct_columns: 0,
        calendar: Default::default(),
        protocol: Protocol { sizes: sizes.to_vec(), exact: true, ..Default::default() },
    }
}

/// A forced predator and prey, with a learnt term of both. `$4` and `$5` vary, and `$6` is shared. After the term's
/// weights come the prey's start and the noise.
fn hierarchy(series: &Series, relaxation: f64, is_noisy: bool) -> System<'_> {
    let rates = vec!["$4 $5 $2 * - @0 0.1 * - $1 *".to_owned(), format!("$1 $6 $2 * - $3 + {relaxation} *")];
    let input = |formula: &str| Input { formula: formula.to_owned(), rising: is_noisy, least_slope: 0.0 };
    let term = Neural::new(vec![input("$1 log"), input("$2")], (0.0, f64::INFINITY), 1.0, 3).unwrap();
    let after = term.span().end;
    let (start, noise) = (format!("${} log", 4 + after), &format!("${}", 5 + after)[..]);
    let all = Equations { rates, axes: axes(), parameters: after + 2, unknown: vec![term.clone()] };
    let readout = |formulas: &[&str]| {
        Readout::new(&all, &formulas.iter().map(|own| own.to_string()).collect::<Vec<_>>()).unwrap()
    };
    let prior = Prior::new(Distribution::Normal(Normal { mean: 0.5, sd: 1.0 }), (0.0, f64::INFINITY), &[0.3, 0.8, 1.7]);
    let varying =
        Role::Varying { median: Prior::new(Distribution::Uniform, (0.0, 3.0), &[0.5, 1.5, 2.5]), sd: prior.clone() };
    let (rates, mut smoothness) =
        (Equations { parameters: after, ..all.clone() }.compile().unwrap(), Smoothness::default());
    let mut roles = vec![varying.clone(), varying, Role::Shared(prior.clone())];
    roles.extend(smoothness.add(&term, &[0.3, 0.3], vec![prior.clone(); 3]));
    roles.extend([Role::Own(vec![prior.clone(); 30]), Role::Shared(prior)]);
    System {
        timelines: timelines(series, &rates, is_noisy),
        rates,
        starts: readout(&[&start, "$6"]),
        noise: is_noisy.then(|| readout(&["$4 0.2 *", &format!("{noise} 0.1 *")])),
        sizes: Some(readout(&["0", "0", "0", "$5 0.5 *", "$6 0.2 *", "0"])),
        smoothness,
        observer: Observer {
            families: vec![Family::Normal, Family::NegativeBinomial],
            readout: readout(&["$2 $1 log +", noise, "$1", noise]),
        },
        is_noise: (0..roles.len()).map(|k| k == after + 1).collect(),
        roles,
        tolerance: 1e-10,
    }
}

fn bent_map(system: &System) -> Transport {
    let at = Unknowns {
        population: vec![0.0; system.roles.len()],
        sds: vec![-0.5; system.roles.len()],
        scales: vec![-1.5; 3],
        series: vec![vec![0.0; system.roles.len()]; system.timelines.len()],
    };
    let mut map = Transport::new(system, &at, &workers(1)).unwrap();
    (map.bends[0].power, map.bends[2].power) = (1.0, -2.0);
    map
}

#[test]
fn the_move_of_medians_and_sds_leaves_all_else_and_draws_them_given_the_series() {
    let series = short_series(4);
    let (system, mut stream) = (hierarchy(&series, 1.0, false), Stream::new(2));
    let (map, sds) = (bent_map(&system), system.population().count());
    let mut density = Density::new(&system, &map);
    let mut position: Vec<f64> = density.guess().0.iter().map(|centre| centre + stream.normal()).collect();
    let (before, mut means) = (density.report(&position), [0.0; 2]);
    for _ in 0..5000 {
        density.move_shared(&mut position, &mut stream);
        let now = density.report(&position);
        means = [means[0] + now[0] / 5000.0, means[1] + now[sds] / 5000.0];
    }
    for (k, (now, then)) in density.report(&position).iter().zip(&before).enumerate() {
        assert_eq!((now - then).abs() < 1e-6, ![0, 1, sds, sds + 1].contains(&k), "{k}: {now}, {then}");
    }
    // The first parameter's median is uniform up to 3, and its sd half of a normal about 0.5.
    let own: Vec<f64> = before[before.len() - 12..].iter().step_by(3).map(|value| value.ln()).collect();
    let mut sums = [0.0; 3];
    for (median, sd) in
        (0..600 * 600).map(|k| (f64::from(k / 600) / 200.0 + 0.0025, f64::from(k % 600) / 100.0 + 0.005))
    {
        let squares: f64 = own.iter().map(|log| ((log - median.ln()) / sd).powi(2)).sum();
        let weight = (-0.5 * (squares + (sd - 0.5).powi(2))).exp() / sd.powi(4);
        sums = [sums[0] + weight * median, sums[1] + weight * sd, sums[2] + weight];
    }
    assert!((0..2).all(|k| (means[k] * sums[2] / sums[k] - 1.0).abs() < 0.03), "{means:?} against {sums:?}");
}

#[test]
fn a_lane_with_a_fast_state_takes_longer_steps_than_dormand_prince_could() {
    let series = short_series(5);
    let (rates, decay) = (vec!["0".to_owned(), "$3 $2 - $4 *".to_owned()], 300.0);
    let model = Equations { rates, axes: axes(), parameters: 1, unknown: Vec::new() }.compile().unwrap();
    let (timelines, mut solver) = (timelines(&series, &model, false), LaneSolver::new(&model, 1e-4));
    (solver.parameters[0][0], solver.lanes[0].sizes) = (decay, vec![1.0; 6]);
    solver.solve(timelines[4..].iter());
    // The state ends a lag of 1 / decay behind its covariate, which rises steadily for six units of time.
    let (lane, expected) = (&solver.lanes[0], 0.1 + 0.4 / 9.0 * (6.0 - 1.0 / decay));
    assert!((lane.states[lane.states.len() - 1] - expected).abs() < 1e-4, "{:?}", lane.states);
    assert!((lane.reached[lane.reached.len() - 1] as f64) < 0.5 * 6.0 * decay / 3.3, "{:?}", lane.reached);
}

#[test]
fn the_gradient_is_that_of_the_density_whether_plain_stiff_or_noisy() {
    let cases = [
        (30, 1.0, false, 1e-5, 1e-5),
        (5, 300.0, false, 1e-4, 1e-4),
        (2, 1e6, false, 1e-3, 1e-2),
        (3, 1.0, true, 1e-5, 1e-4),
    ];
    for (count, relaxation, is_noisy, step, tolerance) in cases {
        let series = short_series(count);
        let (system, mut stream) = (hierarchy(&series, relaxation, is_noisy), Stream::new(1));
        let map = bent_map(&system);
        let mut density = Density::new(&system, &map);
        let position: Vec<f64> = density.guess().0.iter().map(|centre| centre + 0.1 * stream.normal()).collect();
        let (mut exact, mut spare) = (position.clone(), position.clone());
        density.log_density(&position, &mut exact).unwrap();
        for k in (0..position.len()).filter(|k| *k < system.roles.len() + 10 || k % 7 == 0) {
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
