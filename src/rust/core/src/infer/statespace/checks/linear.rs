//! The filter and the smoother against the joint normal distribution of all states and measurements, which linear
//! dynamics give in closed form.

use super::super::Library;
use super::cases::{cycles, library_for};
use crate::data::{Sample, Series, Timeline};
use crate::dynamics::{Evaluation, Model, Wanted};
use crate::infer::filter::{smooth, Filter, Noise, Parameters, START_SD};
use crate::numerics::random::Stream;
use crate::numerics::stats::shares_from_logs;
use crate::numerics::workers::Monitor;
use crate::observe::{OUTLIER_PRIOR, OUTLIER_VARIANCE};
use nalgebra::{DMatrix, DVector};
use ndarray::Array2;

const TIMES: [f64; 23] = [
    0.0, 0.5, 1.0, 1.4, 2.1, 2.6, 5.0, 5.5, 6.0, 6.5, 7.0, 7.5, 8.0, 8.5, 9.0, 9.5, 10.0, 10.5, 11.0, 11.5, 900.0,
    900.5, 901.0,
];
/// The rows at which the states start afresh.
const STARTS: [usize; 2] = [0, 20];

/// Over states by row and then state.
struct Normal {
    mean: DVector<f64>,
    covariance: DMatrix<f64>,
}

/// With missing values and a repeated one. Data and noise are of this `size`.
fn case(states: usize, size: f64) -> (Series, Library, Parameters) {
    let (mut series, mut stream) = (cycles(states, &TIMES, false), Stream::new(2));
    let samples = &mut series.replicates[0].samples;
    samples[0].insert(5, Sample { row: 4, column: 0, entry: 0, value: -0.4, limit: None, count: None });
    samples[0].remove(2);
    samples[states - 1].retain(|sample| sample.row != 3 && sample.row != 7);
    samples.iter_mut().flatten().for_each(|sample| sample.value *= 0.3 * size);
    let library = library_for(&series, false, 0, &[]);
    let weights = library.roles.iter().zip(&library.model.terms).map(|(role, term)| {
        let limitation = if role.input == 1 + term.state { 0.09 } else { 0.0 };
        size * (0.06 * stream.normal() - limitation)
    });
    let weights = vec![weights.collect()];
    let [diffusion, observation_sd] =
        [0.8, 0.3].map(|sd| (0..states).map(|k| size * sd * (1.0 + 0.2 * k as f64)).collect());
    (series, library, Parameters { weights, noise: Noise { diffusion, observation_sd, ..Noise::default() } })
}

/// Before any measurement. Each interval's moments are matrix exponentials, as Van Loan gave them.
fn unobserved(series: &Series, library: &Library, at: &Parameters) -> Normal {
    let (states, mut origin) = (series.states(), Evaluation::new(&library.model));
    library.model.evaluate(&vec![0.0; 1 + states], &at.weights[0], Wanted::Jacobian, &mut origin);
    let (mut drift, mut joint) = (DMatrix::zeros(states + 1, states + 1), DMatrix::zeros(2 * states, 2 * states));
    for i in 0..states {
        (drift[(i, states)], joint[(i, states + i)]) = (origin.rates[i], at.noise.diffusion[i].powi(2));
        for j in 0..states {
            let effect = origin.by_input[i][1 + j];
            (drift[(i, j)], joint[(i, j)], joint[(states + j, states + i)]) = (effect, -effect, effect);
        }
    }
    // Each row's states are `carry` times earlier ones, plus independent normals.
    let (size, square, rough) = (states * TIMES.len(), (states, states), series.rough_points());
    let (mut carry, mut shifts, mut shocks) =
        (DMatrix::zeros(size, size), DVector::zeros(size), DMatrix::zeros(size, size));
    for (row, first) in (0..size).step_by(states).enumerate() {
        if STARTS.contains(&row) {
            (0..states).for_each(|k| {
                (shifts[first + k], shocks[(first + k, first + k)]) = (rough[(row, 1 + k)], START_SD.powi(2))
            });
            continue;
        }
        let [flow, spread] = [&drift, &joint].map(|rates| (rates * (TIMES[row] - TIMES[row - 1])).exp());
        carry.view_mut((first, first - states), square).copy_from(&flow.view((0, 0), square));
        (0..states).for_each(|k| shifts[first + k] = flow[(k, states)]);
        shocks
            .view_mut((first, first), square)
            .copy_from(&(flow.view((0, 0), square) * spread.view((0, states), square)));
    }
    let response = (DMatrix::identity(size, size) - carry).try_inverse().unwrap();
    Normal { mean: &response * shifts, covariance: &response * shocks * response.transpose() }
}

/// The log likelihood and the states' moments, summed over every choice of up to two outliers, if those `show`.
fn observed(series: &Series, library: &Library, at: &Parameters, show: bool) -> (f64, Normal) {
    let (Normal { mean, covariance }, states) = (unobserved(series, library, at), series.states());
    let of_state = |k: usize| series.replicates[0].samples[k].iter().map(move |own| (own.row * states + k, own.value));
    let (places, values): (Vec<usize>, Vec<f64>) = (0..states).flat_map(of_state).unzip();
    let (count, errors) = (places.len(), DVector::from_vec(values) - mean.select_rows(&places));
    let (shared, mut logs, mut parts) = (covariance.select_rows(&places), Vec::new(), Vec::new());
    let pairs = (0..count).flat_map(|a| (0..=a).map(move |b| if a == b { vec![a] } else { vec![a, b] }));
    let choices: Vec<Vec<usize>> = pairs.filter(|_| show).chain([Vec::new()]).collect();
    let mut log_chances = Vec::new();
    for outliers in &choices {
        let mut total = shared.select_columns(&places);
        for (k, place) in places.iter().enumerate() {
            total[(k, k)] +=
                at.noise.observation_sd[place % states].powi(2) + f64::from(outliers.contains(&k)) * OUTLIER_VARIANCE;
        }
        let factor = total.cholesky().unwrap();
        let pull = factor.solve(&errors);
        let (wild, sound) =
            (OUTLIER_PRIOR.successes + outliers.len() as f64, OUTLIER_PRIOR.failures + (count - outliers.len()) as f64);
        let log_chance = log_beta(wild, sound) - log_beta(OUTLIER_PRIOR.successes, OUTLIER_PRIOR.failures);
        logs.push(log_chance - 0.5 * (errors.dot(&pull) + factor.determinant().ln()));
        parts.push((pull, factor.inverse()));
        log_chances.push(log_chance);
    }
    let (shares, mut pull, mut precision) =
        (shares_from_logs(&logs), DVector::zeros(count), DMatrix::zeros(count, count));
    for (share, (own, inverse)) in shares.iter().zip(parts) {
        precision += (inverse - &own * own.transpose()) * *share;
        pull += own * *share;
    }
    precision += &pull * pull.transpose();
    // The chance of more outliers is spread over these choices.
    let covered: f64 = log_chances.iter().map(|log| log.exp()).sum();
    let states = Normal {
        mean: mean + shared.transpose() * pull,
        covariance: covariance - shared.transpose() * precision * shared,
    };
    (logs[0] - (shares[0] * covered).ln(), states)
}

fn log_beta(first: f64, second: f64) -> f64 {
    libm::lgamma(first) + libm::lgamma(second) - libm::lgamma(first + second)
}

/// The `tolerance` is on the log likelihood, and on the states' means in their sds.
fn assert_closed_form((series, library, at): (Series, Library, Parameters), outliers_show: bool, tolerance: f64) {
    const DRAWS: usize = 10_000;
    let (timeline, monitor, mut stream) = (Timeline::new(&series), Monitor::default(), Stream::new(3));
    let mut filter = Filter::of_expansion(&library.model, &timeline, &monitor);
    let (found, (expected, exact)) = (filter.record(&at), observed(&series, &library, &at, outliers_show));
    assert!((found - expected).abs() < tolerance, "a log likelihood of {found} against {expected}");
    assert_eq!(found, filter.log_likelihood(&at));

    let (rows, size) = (timeline.steps.iter().enumerate().filter(|(_, step)| step.row.is_some()), exact.mean.len());
    let whiten = exact.covariance.cholesky().unwrap().l().try_inverse().unwrap();
    let whitened = |states: &Array2<f64>| {
        &whiten * (DVector::from_iterator(size, rows.clone().flat_map(|(k, _)| states.row(k).to_vec())) - &exact.mean)
    };
    let error = whitened(&smooth(&filter, &at.noise, &mut stream).mean).amax();
    assert!(error < tolerance, "a mean is out by {error} sds");
    let draws: Vec<_> = (0..DRAWS).map(|_| whitened(&smooth(&filter, &at.noise, &mut stream).draw)).collect();
    let draws = DMatrix::from_columns(&draws);
    let spread = (&draws * draws.transpose() / DRAWS as f64 - DMatrix::identity(size, size)).amax();
    let error = spread.max(draws.column_mean().amax());
    assert!(error < tolerance + 4.0 * (2.0 / DRAWS as f64).sqrt(), "a moment of the whitened draws is out by {error}");
}

/// Noise this large hides outliers, which leaves only the error of the steps in time.
#[test]
fn the_filter_and_smoother_are_kalmans_where_errors_are_normal() {
    [1, 2, 3, 4].into_iter().for_each(|states| assert_closed_form(case(states, 30.0), false, 0.01));
}

#[test]
fn the_filter_and_smoother_allow_for_outliers() {
    assert_closed_form(case(2, 1.0), true, 0.05);
    let mut wild = case(2, 1.0);
    wild.0.replicates[0].samples[1][10].value += 5.0;
    wild.2.noise.diffusion.fill(0.3);
    assert_closed_form(wild, true, 0.05);
}
