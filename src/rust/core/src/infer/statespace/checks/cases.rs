//! Small series and models, and their fits.

use super::super::draw::Draw;
use super::super::posterior::Posterior;
use super::super::{library, sample, Library, Run, Settings};
use crate::data::{Axis, Change, Count, Event, Protocol, Series, Size};
use crate::dynamics::{Activation, Shape};
use crate::infer::filter::{Noise, Parameters};
use crate::infer::networks::Layout;
use crate::numerics::mixing::Diagnoser;
use crate::numerics::random::Seed;
use crate::numerics::stats::{mean, variance};
use crate::numerics::workers::tests::workers;
use crate::numerics::workers::Workers;
use ndarray::Array2;

/// Neither this nor any axis's scale is 1, so that a slip in units shows.
pub const SPACING: f64 = 0.5;

pub fn even_times(rows: usize) -> Vec<f64> {
    (0..rows).map(|row| SPACING * row as f64).collect()
}

/// Cycles that lag one another.
pub fn cycles(states: usize, times: &[f64], logged: bool) -> Series {
    let column = |state: usize| times.iter().map(|time| (1.1 * time - 1.3 * state as f64).cos()).collect();
    let mut series = Series::of_columns(times, &(0..states).map(column).collect::<Vec<_>>(), logged);
    for state in 0..states {
        series.axes[1 + state] = Axis { centre: 0.3, scale: 0.6 + 0.15 * state as f64, logged };
    }
    series
}

/// Three cultures of three species, of which the first two are read. The last is absent from one culture and added late
/// to another. There is a dilution at a sample, a dose and a stocking of unknown size between two, and a removal.
pub fn experiment(times: &[f64], relative: bool) -> Series {
    let mut series = cycles(3, times, true).part(&[0, 0, 0]);
    let size = |state: usize, is_added: bool, k: usize| Size { state, is_added, value: 3 + k, scatter: 6 + k / 2 };
    let sizes = vec![size(0, false, 0), size(1, false, 1), size(2, true, 2)];
    let change =
        |state: usize, multiply: f64, add: f64, estimated: Option<Size>| Change { state, multiply, add, estimated };
    let (middle, discrete) = (0.5 * (times[1] + times[2]), times[1] == 1.0);
    let dose = (0..3).map(|k| change(k, 1.0, 0.0, Some(sizes[k]))).collect();
    let events = vec![
        Event { time: times[0], changes: vec![change(0, 0.5, 0.0, None), change(1, 0.5, 0.3, None)] },
        Event { time: if discrete { times[1] } else { middle }, changes: dose },
    ];
    for (index, replicate) in series.replicates.iter_mut().enumerate() {
        for row in 0..times.len() {
            let numbers = [0, 1].map(|k| {
                (20.0 * series.axes[1 + k].restore(replicate.samples[k][row].value + 0.2 * index as f64)).floor()
            });
            let (depth, total) =
                (numbers[0] + numbers[1], if relative { 1.0 } else { (numbers[0] + numbers[1]) / 20.0 });
            for (k, number) in numbers.into_iter().enumerate() {
                replicate.samples[k][row].count = Some(Count { number, effort: depth / total, depth });
                replicate.samples[k][row].value = series.axes[1 + k].standardise((number + 0.5) * total / depth);
            }
            let repeats = (0..row % 3).filter(|_| !relative);
            replicate.handling.totals.extend(repeats.map(|k| (row, total.ln() + 0.2 * (k as f64 - 0.5))));
        }
        replicate.handling.events = events.clone();
    }
    series.replicates[0].handling.late = vec![2];
    series.replicates[1].handling.events.push(Event { time: times[2], changes: vec![change(2, 0.0, 0.0, None)] });
    series.replicates[2].absent[2] = true;
    series.replicates[2].handling.events[1].changes.pop();
    series.protocol = Protocol { read: vec![0, 1], relative, sizes, exact: false };
    series.calendar.discrete = discrete;
    series
}

/// Every state depends on every input but time. `signs` has states, inputs and the signs of their effects.
pub fn library_for(series: &Series, curved: bool, units: usize, signs: &[(usize, usize, f64)]) -> Library {
    let layout = |_| Layout { inputs: (1..series.inputs()).collect(), units, activation: Activation::Logistic };
    let mut table = Array2::zeros((series.states(), series.inputs()));
    signs.iter().for_each(|&(state, input, sign)| table[(state, input)] = sign);
    let layouts: Vec<Layout> = (0..series.states()).map(layout).collect();
    library(series, &series.rough_points(), &layouts, &table, curved)
}

pub fn lone_intercept() -> (Series, Library) {
    let series = cycles(1, &even_times(3), true);
    let mut library = library_for(&series, false, 0, &[]);
    library.roles.truncate(1);
    library.model.terms.truncate(1);
    (series, library)
}

/// Terms by their state and their curves' inputs and shapes, with weights in growth per sampling interval.
type Equations<'a> = [(usize, &'a [(usize, Shape)], f64)];

/// Its noise is the same for all states: the environment's sd over a sampling interval, and a measurement's.
fn parameters_of(library: &Library, series: &Series, equations: &Equations, sds: [f64; 2]) -> Parameters {
    let (model, mut weights) = (&library.model, vec![0.0; library.roles.len()]);
    for &(state, curves, weight) in equations {
        let factor = |k: usize| curves.get(k).map_or(0, |own| 1 + model.curves.iter().position(|c| c == own).unwrap());
        let term = model.terms.iter().position(|term| term.state == state && term.factors == [0, 1].map(factor));
        weights[term.unwrap()] = weight / (SPACING * series.axes[1 + state].scale);
    }
    let [diffusion, observation_sd] = [sds[0] / SPACING.sqrt(), sds[1]].map(|sd| vec![sd; series.states()]);
    Parameters { weights: vec![weights], noise: Noise { diffusion, observation_sd, ..Noise::default() } }
}

/// Two states with damped cycles: Rosenzweig and MacArthur's prey and predator if `nonlinear`. The series only
/// gives times, axes and first measurements.
pub fn oscillator(nonlinear: bool, rows: usize, sds: [f64; 2]) -> (Series, Library, Parameters) {
    let series = cycles(2, &even_times(rows), nonlinear);
    let library = library_for(&series, nonlinear, 2, &[]);
    let (prey, predator, hunger) = ((1, Shape::Linear), (2, Shape::Linear), (1, Shape::Falling(1.0)));
    let equations: &Equations = if nonlinear {
        &[(0, &[], 1.2), (0, &[prey], -0.5), (0, &[predator, hunger], -1.4), (1, &[], 0.9), (1, &[hunger], -1.8)]
    } else {
        &[(0, &[], 0.05), (0, &[prey], -0.06), (0, &[predator], -0.25), (1, &[prey], 0.3)]
    };
    let parameters = parameters_of(&library, &series, equations, sds);
    (series, library, parameters)
}

/// For so many draws in all, whether or not the chains have mixed.
pub fn settings(draws: usize) -> Settings {
    Settings {
        drivers: 0,
        feeds: true,
        shares_error: false,
        least_members: draws,
        most_members: 1,
        iterations: 0,
        partial: true,
        together: true,
        effect_sd: None,
        observation_sd: None,
        cultures: false,
        sampler: None,
    }
}

pub fn all_workers() -> Workers {
    workers(std::thread::available_parallelism().map_or(1, usize::from))
}

/// One set of values for the unknowns, from whichever source.
pub struct Member {
    pub parameters: Parameters,
    /// For each term, whether it is part of a strong link.
    pub strong: Vec<bool>,
    /// By state and input; empty without a path.
    pub effects: Vec<f64>,
}

/// The draws of each chain in turn, and the least effective size of a mean effect.
pub fn fit(
    library: &Library,
    series: &Series,
    settings: &Settings,
    seed: Seed,
    workers: &Workers,
) -> (Vec<Member>, f64) {
    let run = sample(library, series, settings, (seed, None), workers).unwrap().run;
    members_of(&Posterior::new(library, series, settings), &run)
}

pub fn members_of(posterior: &Posterior, run: &Run) -> (Vec<Member>, f64) {
    let library = posterior.library;
    let members = run.draws.iter().flatten().map(|draw| {
        let mut strong = vec![false; library.roles.len()];
        let present = draw.at.coefficients.iter().map(|(k, _)| &posterior.prior.coefficients[*k]);
        present.for_each(|own| strong[own.term] |= own.link.is_some());
        Member { parameters: posterior.parameters(&draw.at), strong, effects: draw.effects.clone() }
    });
    (members.collect(), run.mixing.iter().map(|own| own.ess_bulk).fold(f64::NAN, f64::min))
}

/// For each of a draw's `values`: the mean, the sd, and the Monte Carlo error of that mean.
pub fn summaries(run: &Run, values: impl Fn(&Draw) -> Vec<f64>) -> Vec<[f64; 3]> {
    let (draws, diagnoser): (Vec<_>, _) =
        (run.draws.iter().flatten().map(values).collect(), Diagnoser::new(4, run.count()));
    let summary = |k: usize| {
        let own: Vec<f64> = draws.iter().map(|draw| draw[k]).collect();
        let sd = variance(&own).sqrt();
        [mean(&own), sd, if sd > 1e-9 { sd / diagnoser.diagnose(&own).ess_bulk.sqrt() } else { 1e-9 }]
    };
    (0..draws[0].len()).map(summary).collect()
}

/// Two sets of [`summaries`] may differ by their errors, and by so many `sds` more.
pub fn assert_alike(first: &[[f64; 3]], second: &[[f64; 3]], sds: f64) {
    for (k, (a, b)) in first.iter().zip(second).enumerate() {
        // The sd of a long-tailed quantity is less sure than its mean.
        let slack = |sds: f64| 4.0 * a[2].hypot(b[2]) + sds * a[1];
        assert!((a[0] - b[0]).abs() < slack(sds) && (a[1] - b[1]).abs() < slack(0.15), "{k}: {a:?} {b:?}");
        assert!(a[2].max(b[2]) < 0.25 * a[1] + 1e-8, "{k} is too uncertain to judge: {a:?} {b:?}");
    }
}
