//! One equation against the interpolated rate of its state.
//!
//! Every member is fitted at the mean interpolated states, since regressing on a noisy draw of them
//! would shrink the effects. Its own interpolation enters through its target instead: the draw's
//! error in the rate, less the change in rate that the draw's error in the states accounts for.
//!
//! A *row* here is one comparison of rates: the mean over one or more of the interpolation's nodes.

use crate::data::Paths;
use crate::dynamics::{Community, Equation, Evaluation, Wanted};
use crate::infer::interpolation::Node;
use crate::numerics::least_squares::{LeastSquares, Posterior, Residuals, Search};
use crate::numerics::matrix::{dot, Matrix};
use crate::numerics::random::{Seed, Stream};
use crate::numerics::stats::{correlation_time, mean};
use crate::numerics::workers::Monitor;
use crate::{Error, Result};
use ndarray::Array2;

/// A few pilot members stand in for the ensemble while its settings are chosen, which is much cheaper.
pub const PILOTS: usize = 4;
/// Gains in log posterior far below 1 move a member by much less than the members differ.
const SEARCH: Search = Search { posterior: Posterior::Gaussian, iterations: 60, tolerance: 0.02 };
/// Weights start with at most this sd, so that no unit of a wide prior begins by overflowing.
const MOST_START_SD: f64 = 0.2;
/// The noise and the fit depend on each other, so they are estimated in turn this many times.
const NOISE_ROUNDS: usize = 3;
/// The process sd in the first round, over the usual size of the rate.
const FIRST_NOISE: f64 = 0.3;
/// Its lower bound, likewise, which keeps the weights of the residuals finite when the data are exact.
const LEAST_NOISE: f64 = 1e-3;
/// At least this share of the residuals count as free, so that correcting for the fit at most doubles their sd.
const LEAST_FREEDOM: f64 = 0.25;

pub struct Regression<'a, E: Equation> {
    model: &'a Community<E>,
    state: usize,
    paths: &'a Paths,
    /// The nodes in use, by their places in the paths.
    nodes: Vec<usize>,
    rows: Rows,
    /// The number of rows in each replicate.
    run_lengths: Vec<usize>,
    /// By node.
    points: Vec<Vec<f64>>,
    design: E::Design,
    pub rates: Vec<f64>,
    given_noise: Option<f64>,
    seed: Seed,
}

/// For each node, its row and its share in it.
struct Rows(Vec<(usize, f64)>);

impl Rows {
    fn count(&self) -> usize {
        self.0.last().map_or(0, |(row, _)| row + 1)
    }

    fn add_means(&self, by_node: impl IntoIterator<Item = f64>, by_row: &mut [f64]) {
        self.0.iter().zip(by_node).for_each(|((row, share), value)| by_row[*row] += share * value);
    }

    fn means(&self, by_node: impl IntoIterator<Item = f64>) -> Vec<f64> {
        let mut by_row = vec![0.0; self.count()];
        self.add_means(by_node, &mut by_row);
        by_row
    }
}

#[derive(Clone, Copy)]
pub struct Prior<'a> {
    /// Of the nonlinear weights.
    pub sd: f64,
    /// The inputs whose weights are held at zero.
    pub without: &'a [usize],
}

/// The errors of the interpolated rates about the equation.
pub struct Noise {
    pub process_sd: f64,
    pub effective_parameters: f64,
    /// The sd of each row's error.
    pub row_sd: Vec<f64>,
    /// Successive errors are alike, so each row counts for this many times less.
    pub correlation_time: f64,
    /// By member and row, the error that comes from the interpolation; and its variance by row.
    interpolation_errors: Array2<f64>,
    interpolation_variance: Vec<f64>,
}

impl Noise {
    pub fn precisions(&self) -> Vec<f64> {
        self.row_sd.iter().map(|sd| 1.0 / (sd * self.correlation_time.sqrt())).collect()
    }
}

/// One member's problem. Its parameters are `prior_sd * (anchor + shift)`, and the search moves `shift`.
pub struct Member<'a, E: Equation> {
    equation: &'a E,
    design: &'a E::Design,
    rows: &'a Rows,
    prior_sd: Vec<f64>,
    anchor: Vec<f64>,
    targets: Vec<f64>,
    pub precisions: Vec<f64>,
    weights: Vec<f64>,
    work: Vec<f64>,
    /// The rates and their Jacobian by node.
    at_nodes: (Vec<f64>, Matrix),
}

impl<E: Equation> Member<'_, E> {
    pub fn weights(&mut self, shift: &[f64]) -> &[f64] {
        for k in 0..shift.len() {
            self.weights[k] = self.prior_sd[k] * (self.anchor[k] + shift[k]);
        }
        &self.weights
    }

    pub fn rates(&mut self, shift: &[f64]) -> Vec<f64> {
        let mut rates = vec![0.0; self.targets.len()];
        self.predict(shift, &mut rates, None);
        rates
    }

    /// The equation's rate in each row, and its derivatives by the weights.
    fn predict(&mut self, shift: &[f64], rates: &mut [f64], jacobian: Option<&mut Matrix>) {
        self.weights(shift);
        let (nodes, (own, slopes)) = (self.rows.0.len(), &mut self.at_nodes);
        if nodes == rates.len() {
            return self.equation.evaluate_design(self.design, &self.weights, rates, jacobian, &mut self.work);
        }
        own.resize(nodes, 0.0);
        let wanted = jacobian.is_some().then(|| {
            slopes.reset(nodes, shift.len());
            &mut *slopes
        });
        self.equation.evaluate_design(self.design, &self.weights, own, wanted, &mut self.work);
        rates.fill(0.0);
        self.rows.add_means(own.iter().copied(), rates);
        if let Some(jacobian) = jacobian {
            (0..shift.len())
                .for_each(|k| self.rows.add_means(slopes.column(k).iter().copied(), jacobian.column_mut(k)));
        }
    }

    /// The shift at which a search starts.
    pub fn start(&self) -> Vec<f64> {
        self.anchor
            .iter()
            .zip(&self.prior_sd)
            .map(|(anchor, sd)| anchor * ((MOST_START_SD / sd).min(1.0) - 1.0))
            .collect()
    }

    pub fn fit(&mut self, shift: &mut [f64], solver: &mut LeastSquares, monitor: &Monitor) -> Result<()> {
        if solver.minimise(self, shift, SEARCH, monitor)?.is_finite() {
            return Ok(());
        }
        Err(Error::failed("A network overflowed. Look for extreme values in the data, or give a smaller `prior_sd`."))
    }
}

impl<E: Equation> Residuals for Member<'_, E> {
    fn count(&self) -> usize {
        self.targets.len()
    }

    fn evaluate(&mut self, shift: &[f64], residuals: &mut [f64], mut jacobian: Option<&mut Matrix>) {
        self.predict(shift, residuals, jacobian.as_deref_mut());
        for ((residual, target), precision) in residuals.iter_mut().zip(&self.targets).zip(&self.precisions) {
            *residual = (*residual - target) * precision;
        }
        if let Some(jacobian) = jacobian {
            for (k, sd) in self.prior_sd.iter().enumerate() {
                jacobian
                    .column_mut(k)
                    .iter_mut()
                    .zip(&self.precisions)
                    .for_each(|(cell, precision)| *cell *= sd * precision);
            }
        }
    }
}

/// For benchmarks: half the sum of squared errors and weights, its gradient, and the seconds that the two take.
pub fn time_gradient<E: Equation>(
    equation: &E,
    (points, targets): (&[Vec<f64>], &[f64]),
    weights: &[f64],
    repeats: usize,
) -> (f64, Vec<f64>, f64) {
    let (count, rows) = (weights.len(), Rows((0..points.len()).map(|row| (row, 1.0)).collect()));
    let mut member = Member {
        equation,
        design: &equation.design(points),
        rows: &rows,
        prior_sd: vec![1.0; count],
        anchor: vec![0.0; count],
        targets: targets.to_vec(),
        precisions: vec![1.0; targets.len()],
        weights: vec![0.0; count],
        work: Vec::new(),
        at_nodes: Default::default(),
    };
    let (mut errors, mut jacobian, mut cost, mut gradient) =
        (targets.to_vec(), Matrix::default(), 0.0, weights.to_vec());
    let began = std::time::Instant::now();
    for _ in 0..repeats {
        jacobian.reset(errors.len(), count);
        member.evaluate(std::hint::black_box(weights), &mut errors, Some(&mut jacobian));
        (0..count).for_each(|k| gradient[k] = dot(&jacobian.column(k)[..errors.len()], &errors) + weights[k]);
        cost = std::hint::black_box(0.5 * (dot(&errors, &errors) + dot(weights, weights)));
    }
    (cost, gradient, began.elapsed().as_secs_f64() / repeats as f64)
}

impl<'a, E: Equation> Regression<'a, E> {
    pub fn new(
        model: &'a Community<E>,
        state: usize,
        nodes: Vec<(usize, Node)>,
        (paths, [mean_points, mean_slopes]): (&'a Paths, &[Array2<f64>; 2]),
        given_noise: Option<f64>,
        seed: Seed,
    ) -> Self {
        let (mut rows, mut run_lengths) = (Rows(Vec::new()), Vec::new());
        for run in nodes.chunk_by(|(_, a), (_, b)| a.replicate == b.replicate) {
            let first = rows.count();
            rows.0.extend(run.iter().map(|(_, node)| (first + node.comparison, node.share)));
            run_lengths.push(rows.count() - first);
        }
        let nodes: Vec<usize> = nodes.iter().map(|(place, _)| *place).collect();
        let points: Vec<Vec<f64>> = nodes.iter().map(|node| mean_points.row(*node).to_vec()).collect();
        let rates = rows.means(nodes.iter().map(|node| mean_slopes[(*node, 1 + state)]));
        let design = model.equations()[state].design(&points);
        Self { model, state, paths, nodes, rows, run_lengths, points, design, rates, given_noise, seed }
    }

    pub fn equation(&self) -> &'a E {
        &self.model.equations()[self.state]
    }

    fn member(&self, prior: Prior, noise: &Noise, stream: &mut Stream) -> Member<'_, E> {
        let (count, mut prior_sd) = (self.equation().parameters(), self.equation().prior_sd(prior.sd));
        for (_, weights) in self.equation().links().iter().filter(|(input, _)| prior.without.contains(input)) {
            weights.iter().for_each(|k| prior_sd[*k] = 0.0);
        }
        Member {
            equation: self.equation(),
            design: &self.design,
            rows: &self.rows,
            prior_sd,
            anchor: stream.normals(count),
            targets: self.rates.clone(),
            precisions: noise.precisions(),
            weights: vec![0.0; count],
            work: Vec::new(),
            at_nodes: Default::default(),
        }
    }

    /// A pilot member has the same anchor under every prior, so that they are compared fairly.
    pub fn pilot(&self, index: usize, prior: Prior, noise: &Noise) -> Member<'_, E> {
        self.member(prior, noise, &mut self.seed.child(0).child(index).stream())
    }

    /// Fits the pilot members and estimates the noise, in turn.
    pub fn calibrate(&self, prior_sd: f64, monitor: &Monitor) -> Result<Noise> {
        let (count, scale) = (self.rates.len(), self.equation().rate_scale());
        let prior = Prior { sd: prior_sd, without: &[] };
        let mut noise = Noise {
            process_sd: FIRST_NOISE * scale,
            effective_parameters: 0.0,
            row_sd: vec![FIRST_NOISE * scale; count],
            correlation_time: 1.0,
            interpolation_errors: Array2::zeros((self.paths.members(), count)),
            interpolation_variance: vec![0.0; count],
        };
        let mut shifts: Vec<Vec<f64>> = (0..PILOTS).map(|index| self.pilot(index, prior, &noise).start()).collect();
        let (mut solver, mut at_point) = (LeastSquares::default(), Evaluation::new(self.model));
        for _ in 0..if count == 0 { 0 } else { NOISE_ROUNDS } {
            let mut residuals = self.rates.clone();
            let mut effects = Array2::<f64>::zeros((self.nodes.len(), self.points[0].len()));
            noise.effective_parameters = 0.0;
            for (index, shift) in shifts.iter_mut().enumerate() {
                let mut pilot = self.pilot(index, prior, &noise);
                pilot.fit(shift, &mut solver, monitor)?;
                noise.effective_parameters +=
                    solver.effective_parameters(&mut pilot, shift).unwrap_or(0.0) / PILOTS as f64;
                let weights = pilot.weights(shift);
                for (node, (point, (row, share))) in self.points.iter().zip(&self.rows.0).enumerate() {
                    self.equation().evaluate(point, weights, Wanted::Jacobian, self.state, &mut at_point);
                    residuals[*row] -= share * at_point.rates[self.state] / PILOTS as f64;
                    effects
                        .row_mut(node)
                        .scaled_add(1.0 / PILOTS as f64, &ndarray::aview1(&at_point.by_input[self.state]));
                }
            }
            self.propagate_interpolation_error(&effects, &mut noise);
            self.estimate_noise(&residuals, &mut noise);
        }
        Ok(noise)
    }

    fn propagate_interpolation_error(&self, effects: &Array2<f64>, noise: &mut Noise) {
        for (member, errors) in noise.interpolation_errors.outer_iter_mut().enumerate() {
            let rates =
                self.rows.means(self.nodes.iter().map(|node| self.paths.slopes[(member, *node, 1 + self.state)]));
            let explained =
                self.rows.means(self.nodes.iter().zip(&self.points).enumerate().map(|(k, (node, mean))| {
                    let moved = |input: usize| self.paths.points[(member, *node, input)] - mean[input];
                    (1..mean.len()).map(|input| effects[(k, input)] * moved(input)).sum::<f64>()
                }));
            errors
                .into_iter()
                .enumerate()
                .for_each(|(row, error)| *error = rates[row] - self.rates[row] - explained[row]);
        }
        noise.interpolation_variance = noise.interpolation_errors.var_axis(ndarray::Axis(0), 1.0).to_vec();
    }

    fn estimate_noise(&self, residuals: &[f64], noise: &mut Noise) {
        let (count, scale) = (residuals.len() as f64, self.equation().rate_scale());
        let squares: Vec<f64> = residuals.iter().map(|residual| residual * residual).collect();
        let freedom = (1.0 - noise.effective_parameters * noise.correlation_time / count).max(LEAST_FREEDOM);
        // The residuals hold some of the interpolation's error too; taking it out makes intervals too narrow.
        let estimated = (mean(&squares) / freedom).sqrt().max(LEAST_NOISE * scale);
        noise.process_sd = self.given_noise.map_or(estimated, |share| share * scale);
        noise.row_sd =
            noise.interpolation_variance.iter().map(|variance| (variance + noise.process_sd.powi(2)).sqrt()).collect();
        let standardised: Vec<f64> = residuals.iter().zip(&noise.row_sd).map(|(residual, sd)| residual / sd).collect();
        let mut rest = &standardised[..];
        let runs: Vec<&[f64]> = self.run_lengths.iter().filter_map(|length| rest.split_off(..*length)).collect();
        noise.correlation_time = correlation_time(&runs);
    }

    /// The weights of one member of the ensemble.
    pub fn draw_member(&self, index: usize, prior: Prior, noise: &Noise, monitor: &Monitor) -> Result<Vec<f64>> {
        if self.rates.is_empty() {
            return Ok(vec![0.0; self.equation().parameters()]);
        }
        let mut stream = self.seed.child(1).child(index).stream();
        let mut member = self.member(prior, noise, &mut stream);
        for row in 0..self.rates.len() {
            let rest = (member.precisions[row].powi(-2) - noise.interpolation_variance[row]).max(0.0);
            member.targets[row] += noise.interpolation_errors[(index, row)] + rest.sqrt() * stream.normal();
        }
        let (mut solver, mut shift) = (LeastSquares::default(), member.start());
        member.fit(&mut shift, &mut solver, monitor)?;
        Ok(member.weights(&shift).to_vec())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dynamics::{Activation, Model, Network};
    use crate::infer::reference::exact_series;
    use crate::numerics::least_squares::tests::assert_exact_jacobian;

    #[test]
    fn networks_match_the_rates_of_the_reference_solution_with_an_exact_jacobian() {
        for activation in [Activation::Identity, Activation::Logistic, Activation::Sine] {
            let (model, mut stream) =
                (Community::new(vec![Network::plain(&[1, 2, 3], 3, activation); 2], 4), Stream::new(1));
            let weights: Vec<f64> = stream.normals(model.parameters()).iter().map(|own| 0.3 * own).collect();
            let points: Vec<Vec<f64>> =
                exact_series(&model, &weights).rough_points().outer_iter().map(|point| point.to_vec()).collect();
            let (equation, own, mut out) = (&model.equations()[1], &weights[model.span(1)], Evaluation::new(&model));
            let rates = points.iter().map(|point| {
                model.evaluate(point, &weights, Wanted::Rates, &mut out);
                out.rates[1]
            });
            // Each row is the mean over three nodes.
            let rows = Rows((0..points.len()).map(|node| (node / 3, 1.0 / 3.0)).collect());
            let mut member = Member {
                equation,
                design: &equation.design(&points),
                rows: &rows,
                prior_sd: vec![0.5; own.len()],
                anchor: vec![0.0; own.len()],
                targets: rows.means(rates),
                precisions: vec![1.0, 2.0, 3.0],
                weights: own.to_vec(),
                work: Vec::new(),
                at_nodes: Default::default(),
            };
            let (shift, mut residuals): (Vec<f64>, _) = (own.iter().map(|weight| 2.0 * weight).collect(), [1.0; 3]);
            member.evaluate(&shift, &mut residuals, None);
            assert!(residuals.iter().all(|own| own.abs() < 1e-10), "{activation:?}: {residuals:?}");
            assert_exact_jacobian(&mut member, &shift, 1e-5);
        }
    }
}
