//! One reference problem, a prey and its predator under a covariate, with every kind of dynamics and of measurement.
//!
//! Each likelihood's gradient is checked against differences, and its value against a particle filter that shares
//! none of its code but the model's rates and the distribution of a measurement.

use super::filter::{gradient, smooth, Filter, Noise, Parameters, Start, DIFFUSION};
use super::mechanistic::{timelines, Role, System};
use crate::data::{Axis, Covariate, Replicate, Sample, Series, Timeline};
use crate::dynamics::formula::{Equations, Readout, Slots};
use crate::dynamics::*;
use crate::numerics::random::Stream;
use crate::numerics::stats::mean;
use crate::numerics::workers::Monitor;
use crate::observe::{Family, Observer};
use crate::prior::{Distribution, Prior};

const TIMES: [f64; 9] = [0.0, 0.5, 1.0, 1.4, 2.1, 3.4, 4.0, 4.5, 5.0];
const START: [f64; 2] = [0.6, -0.3];
const DIFFUSIONS: [f64; 2] = [0.1, 0.06];
/// On a log likelihood under noise. The particles are out by up to about 0.1, and so is the filter.
const TOLERANCE: f64 = 0.2;
/// On the mean of a state, whose sd is about 0.1. The particles and the filter are each out by up to about 0.015.
const STATE_TOLERANCE: f64 = 0.04;
const FAMILIES: [Family; 5] =
    [Family::Gamma, Family::Normal, Family::Lognormal, Family::Poisson, Family::NegativeBinomial];

fn axes() -> Vec<Axis> {
    let density = |scale: f64| Axis { centre: 0.1, scale, logged: true };
    vec![Axis::PLAIN, density(0.8), density(1.2), Axis::PLAIN]
}

fn words(formulas: &[&str]) -> Vec<String> {
    formulas.iter().map(|own| own.to_string()).collect()
}

/// With a type II response. `$1` and `$2` are the states, and `$3` the covariate.
fn equations() -> (Equations, Vec<f64>) {
    let rates = words(&["$4 0.3 $1 * - $5 $2 * 1 $1 + / - 0.2 $3 * + $1 *", "$6 $1 * 1 $1 + / 0.6 - $2 *"]);
    (Equations { rates, axes: axes(), parameters: 3, unknown: Vec::new() }, vec![1.0, 1.4, 1.2])
}

fn expansion() -> (Expansion, Vec<f64>) {
    let density = |input| Feature { transform: Transform::Density { stretch: 0.8 }, ..Feature::plain(input) };
    let terms = [(0, [0, 0]), (0, [1, 0]), (0, [3, 2]), (0, [4, 0]), (1, [0, 0]), (1, [2, 0]), (1, [5, 0])];
    let model = Expansion {
        sources: vec![Feature::plain(0), density(1), density(2), Feature::plain(3)],
        curves: vec![(1, Shape::Linear), (1, Shape::Falling(1.0)), (2, Shape::Linear), (3, Shape::Linear)],
        units: vec![Unit { activation: Activation::Sine, offset: 0.3, weights: vec![(1, 0.7), (3, -0.4)] }],
        terms: terms.map(|(state, factors)| Term { state, factors }).to_vec(),
    };
    (model, vec![1.0, -0.3, -1.4, 0.2, 0.6, -1.2, 0.1])
}

pub fn all_dynamics() -> Vec<(&'static str, Box<dyn Model>, Vec<f64>)> {
    let networks = Community::new(vec![Network::plain(&[1, 2, 3], 3, Activation::Logistic); 2], 4);
    let weights = Stream::new(1).normals(networks.parameters()).iter().map(|own| 0.5 * own).collect();
    let linear = vec![1.0, -0.3, -0.7, 0.2, -0.6, 0.6, -0.05, 0.0];
    vec![
        ("formulas", Box::new(equations().0.compile().unwrap()), equations().1),
        ("an expansion", Box::new(expansion().0), expansion().1),
        ("networks", Box::new(networks), weights),
        ("Lotka-Volterra", Box::new(LotkaVolterra { axes: axes(), species: 2 }), linear),
    ]
}

/// Three columns for two states: the prey, the sum of both, and the predator in a sampled volume. After the model's
/// `parameters` come a gain and a spread, whose values are given too, and room for two more.
fn observer(family: Family, parameters: usize) -> (Observer, [f64; 2]) {
    let (gain, spread) = (format!("${}", 4 + parameters), format!("${}", 5 + parameters));
    let link = match family {
        Family::Normal => " sqrt",
        Family::Lognormal => " log",
        _ => "",
    };
    let parts = ["$1", "$1 $2 +", "$2 $3 exp *"].map(|own| [format!("{own} {gain} *{link}"), spread.clone()]);
    let scope = Equations { parameters: parameters + 4, ..equations().0 };
    let observer = Observer { families: vec![family; 3], readout: Readout::new(&scope, parts.as_flattened()).unwrap() };
    (observer, if family.has_log_link() { [75.0, 90.0] } else { [1.5, 0.15] })
}

fn covariate() -> Covariate {
    Covariate::new(vec![0.0, 1.7, 5.0], vec![-0.5, 0.5, 0.0])
}

/// Many small steps of Heun's rule, each between two halves of its noise.
fn advance(flow: &mut Flow, state: &mut [f64; 2], (from, to): (f64, f64), sds: [f64; 2], stream: &mut Stream) {
    let steps = if sds == [0.0; 2] { 2000 } else { (8.0 * (to - from)).ceil() as usize };
    let (length, mut rates) = ((to - from) / steps as f64, [[0.0; 2]; 2]);
    let mut shake =
        |state: &mut [f64; 2]| (0..2).for_each(|k| state[k] += sds[k] * (0.5 * length).sqrt() * stream.normal());
    for time in (0..steps).map(|step| from + step as f64 * length) {
        shake(state);
        flow.slope(time, state, &mut rates[0]);
        flow.slope(time + length, &[0, 1].map(|k| state[k] + length * rates[0][k]), &mut rates[1]);
        (0..2).for_each(|k| state[k] += 0.5 * length * (rates[0][k] + rates[1][k]));
        shake(state);
    }
}

/// Simulated, with missing values, a time that was sampled twice in different volumes, and a censored value.
fn simulate(model: &dyn Model, observer: &Observer, values: &[f64], sds: [f64; 2]) -> Series {
    let (covariates, mut stream, mut slots, mut state) = (vec![covariate()], Stream::new(2), Slots::new(), START);
    let (mut flow, mut samples, mut entries) =
        (Flow::new(model, values, &covariates, &[]), vec![Vec::new(); 3], Vec::new());
    observer.readout.set_parameters(values, &mut slots);
    for (row, &time) in TIMES.iter().enumerate() {
        advance(&mut flow, &mut state, (TIMES[row.saturating_sub(1)], time), sds, &mut stream);
        for volume in &[0.0, 0.7][..1 + usize::from(row == 3)] {
            entries.push(vec![time, 0.0, 0.0, covariate().at(time).0 + volume]);
            observer.readout.set_point(&entries[entries.len() - 1], &state, &mut slots);
            for column in (0..3).filter(|column| (row + column) % 4 != 1) {
                let (drawn, is_logged) =
                    (observer.draw(column, &slots, &mut stream)[1], observer.families[0] == Family::Lognormal);
                let value = if is_logged { drawn.ln() } else { drawn };
                let limit = (is_logged && row == 6).then_some(value);
                samples[column].push(Sample { row, column, entry: entries.len() - 1, value, limit, count: None });
            }
        }
    }
    let replicate = Replicate {
        times: TIMES.to_vec(),
        samples,
        absent: vec![false; 2],
        covariates,
        entries,
        handling: Default::default(),
    };
    Series {
        axes: axes(),
        replicates: vec![replicate],
        direct_columns: 0,
        calendar: Default::default(),
        protocol: Default::default(),
    }
}

/// The states themselves, without any noise or error.
pub fn exact_series(model: &dyn Model, weights: &[f64]) -> Series {
    let (covariates, mut state, mut columns) = (vec![covariate()], START, vec![Vec::new(); 2]);
    let mut flow = Flow::new(model, weights, &covariates, &[]);
    for (row, &time) in TIMES.iter().enumerate() {
        advance(&mut flow, &mut state, (TIMES[row.saturating_sub(1)], time), [0.0; 2], &mut Stream::new(0));
        (0..2).for_each(|k| columns[k].push(state[k]));
    }
    let mut series = Series { axes: axes(), ..Series::of_columns(&TIMES, &columns, true) };
    series.replicates[0].covariates = covariates;
    series
}

/// The log likelihood, and the mean of the last states.
fn particle_filter(
    model: &dyn Model,
    observer: &Observer,
    values: &[f64],
    series: &Series,
    sds: [f64; 2],
) -> (f64, [f64; 2]) {
    let (replicate, mut stream, mut slots) = (&series.replicates[0], Stream::new(3), Slots::new());
    let (mut flow, mut total) = (Flow::new(model, values, &replicate.covariates, &[]), 0.0);
    let mut particles = vec![START; if sds == [0.0; 2] { 1 } else { 20_000 }];
    observer.readout.set_parameters(values, &mut slots);
    for (row, &time) in TIMES.iter().enumerate() {
        let mut weigh = |state: &mut [f64; 2]| {
            advance(&mut flow, state, (TIMES[row.saturating_sub(1)], time), sds, &mut stream);
            let cost = |seen: &Sample| {
                observer.readout.set_point(&replicate.entries[seen.entry], state, &mut slots);
                let [location, spread] = observer.expects(seen.column, &slots);
                observer.families[seen.column].misfit(seen, location, spread).cost
            };
            (-replicate.samples.iter().flatten().filter(|seen| seen.row == row).map(cost).sum::<f64>()).exp()
        };
        let weights: Vec<f64> = particles.iter_mut().map(&mut weigh).collect();
        let (usual, mut kept, mut due) = (mean(&weights), Vec::new(), 0.5);
        for (particle, weight) in particles.iter().zip(weights) {
            due += weight / usual;
            kept.resize(due as usize, *particle);
        }
        (particles, total) = (kept, total + usual.ln());
    }
    (total, [0, 1].map(|k| mean(&particles.iter().map(|state| state[k]).collect::<Vec<f64>>())))
}

pub fn assert_gradient(mut function: impl FnMut(&[f64]) -> f64, at: &[f64], claimed: &[f64], case: &str) {
    const NUDGE: f64 = 1e-5;
    assert_eq!(at.len(), claimed.len());
    for (k, claimed) in claimed.iter().enumerate() {
        let [above, below] =
            [NUDGE, -NUDGE].map(|shift| function(&[&at[..k], &[at[k] + shift], &at[k + 1..]].concat()));
        let slope = (above - below) / (2.0 * NUDGE);
        assert!((claimed - slope).abs() < 1e-4 * (1.0 + slope.abs()), "{case}, by {k}: {claimed} against {slope}");
    }
}

fn check_filter(packed: impl PackedModel, (name, model, weights): (&str, &dyn Model, &[f64]), family: Family) {
    let (observer, further) = observer(family, weights.len());
    let (values, case) = ([weights, &further].concat(), format!("{name} with {family:?} errors"));
    let (series, monitor) = (simulate(model, &observer, &values, DIFFUSIONS), Monitor::default());
    let timeline = Timeline::new(&series);
    let mut filter = Filter::new(packed, &timeline, Start::Known(START.to_vec()), &monitor).through(&observer);
    filter.error_bound = Some((0.01, 1000));
    // The start, the variances of the noise, and the parameters.
    let at = [&START, &DIFFUSIONS.map(|sd| sd * sd), &values[..]].concat();
    let parameters = |at: &[f64]| {
        let noise =
            Noise { diffusion: vec![at[2].sqrt(), at[3].sqrt()], observation_sd: vec![0.0; 2], ..Noise::default() };
        Parameters { weights: vec![at[4..].to_vec()], noise }
    };
    let (found, (expected, last)) =
        (filter.record(&parameters(&at)), particle_filter(model, &observer, &values, &series, DIFFUSIONS));
    assert!((found - expected).abs() < TOLERANCE, "{case}: a log likelihood of {found} against {expected}");
    let means = smooth(&filter, &parameters(&at).noise, &mut Stream::new(4)).mean;
    assert!(
        (0..2).all(|k| (means[(means.nrows() - 1, k)] - last[k]).abs() < STATE_TOLERANCE),
        "{case}: {means} against {last:?}"
    );
    let slopes = gradient(&mut filter, &parameters(&at), true);
    let log_likelihood = |at: &[f64]| {
        filter.start = Start::Known(at[..2].to_vec());
        filter.log_likelihood(&parameters(at))
    };
    assert_gradient(
        log_likelihood,
        &at,
        &[&slopes.start[..], &slopes.noise[DIFFUSION], &slopes.weights[0]].concat(),
        &case,
    );
}

#[test]
fn every_kind_of_dynamics_has_exact_derivatives() {
    for (_, model, weights) in all_dynamics() {
        tests::assert_exact_derivatives(model.as_ref(), &[0.3, START[0], START[1], 0.2], &weights);
    }
}

#[test]
fn the_filter_takes_any_dynamics_and_any_measurement() {
    for family in FAMILIES {
        for (name, model, weights) in all_dynamics() {
            check_filter(Packed::new(model.as_ref()), (name, model.as_ref(), &weights), family);
        }
        let (model, weights) = expansion();
        check_filter(Field::new(&model, &[f64::INFINITY; 4]), ("selected terms", &model, &weights), family);
    }
}

/// The formulas as a user's equations, whose parameters are all shared and used as they come: three rates, the gain,
/// the spread, the prey's start, and its noise.
pub struct Problem {
    pub series: Series,
    pub values: Vec<f64>,
    family: Family,
    sds: [f64; 2],
}

impl Problem {
    /// Without noise, with noise in the prey alone, and with noise in both.
    pub fn all() -> impl Iterator<Item = Self> {
        let one = |family: Family, sds: [f64; 2]| {
            let ((equations, rates), (observer, further)) = (equations(), observer(family, 3));
            let values = [&rates[..], &further, &[START[0], DIFFUSIONS[0]]].concat();
            Self { series: simulate(&equations.compile().unwrap(), &observer, &values[..5], sds), values, family, sds }
        };
        FAMILIES
            .into_iter()
            .flat_map(move |family| [[0.0; 2], [DIFFUSIONS[0], 0.0], DIFFUSIONS].map(|sds| one(family, sds)))
    }

    pub fn name(&self) -> String {
        format!("{:?} errors and noise of {:?}", self.family, self.sds)
    }

    pub fn system(&self) -> System<'_> {
        let (rates, scope) = (equations().0.compile().unwrap(), Equations { parameters: 7, ..equations().0 });
        let readout = |prey: &str, predator: f64| Readout::new(&scope, &words(&[prey, &predator.to_string()])).unwrap();
        let prior = Prior::new(Distribution::Uniform, (f64::NEG_INFINITY, f64::INFINITY), &[0.0, 1.0, 2.0]);
        let (is_noisy, observer) = (self.sds[0] > 0.0, observer(self.family, 3).0);
        System {
            timelines: timelines(&self.series, &rates, is_noisy),
            rates,
            starts: readout("$9", START[1]),
            noise: is_noisy.then(|| readout("$10", self.sds[1])),
            sizes: None,
            smoothness: Default::default(),
            observer,
            roles: vec![Role::Shared(prior); 7],
            is_noise: vec![false, false, false, false, true, false, true],
            tolerance: if is_noisy { 1e-6 } else { 1e-10 },
        }
    }

    /// By the particle filter, which without noise is a plain solution.
    pub fn log_likelihood(&self) -> (f64, f64) {
        let (model, observer) = (equations().0.compile().unwrap(), observer(self.family, 3).0);
        let found = particle_filter(&model, &observer, &self.values[..5], &self.series, self.sds).0;
        (found, if self.sds[0] > 0.0 { TOLERANCE } else { 1e-4 })
    }
}
