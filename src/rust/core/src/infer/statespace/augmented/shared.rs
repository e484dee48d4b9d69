//! What a sample's measurements have in common, given the paths: the factor behind its reads, or a shared error.

use super::super::posterior::Posterior;
use super::super::shared::SharedPrior;
use super::grid::Grid;
use super::sensor::Sensor;
use super::terms::total;
use super::visit::chance_of;
use super::Chain;
use crate::infer::filter::Noise;
use crate::numerics::matrix::add_scaled;
use crate::numerics::pooled::Column;
use crate::numerics::random::Stream;
use crate::prior::Normal;

/// The readings of the states that have a loading on it.
pub struct Sharing<'a> {
    pub grid: &'a Grid,
    pub chain: &'a Chain,
}

impl Sharing<'_> {
    fn sensor<'b>(&'b self, state: usize, noise: &Noise, factors: &'b [f64]) -> Sensor<'b> {
        Sensor::new(self.grid, state, noise, factors, &self.chain.courses[state].outliers, 0.0)
    }

    fn each(&self, noise: &Noise, factors: &[f64], mut visit: impl FnMut(Sensor, &[f64])) {
        for (state, _) in noise.shared_error.iter().enumerate().filter(|(_, loading)| **loading != 0.0) {
            visit(self.sensor(state, noise, factors), &self.chain.courses[state].path);
        }
    }

    /// By node, of the readings and of their standardised `factors`.
    pub fn logs(&self, noise: &Noise, factors: &[f64]) -> Column {
        let mut logs: Column = factors.iter().map(|own| -0.5 * own * own).collect();
        self.each(noise, factors, |sensor, path| sensor.add_logs(path, &mut logs));
        logs
    }

    /// By node, where Newton's step from the `factors` ends, and the precision about that.
    fn normal(&self, factors: &[f64]) -> (Column, Column) {
        let (noise, mut scores) = (&self.chain.unknowns.noise, Column::zeros(factors.len()));
        let mut precisions: Column = factors.iter().map(|_| 1.0).collect();
        add_scaled(&mut scores, -1.0, factors);
        self.each(noise, factors, |sensor, path| {
            let loading = noise.shared_error[sensor.state];
            sensor.each_slope(path, |node, score, precision| {
                scores[node] += loading * score;
                precisions[node] += loading * loading * precision;
            });
        });
        ((0..factors.len()).map(|k| factors[k] + scores[k] / precisions[k]).collect(), precisions)
    }

    /// Proposes all factors afresh, and judges each by itself.
    pub fn draw_factors(&self, stream: &mut Stream) -> Vec<f64> {
        let (noise, mut factors) = (&self.chain.unknowns.noise, self.chain.shared.clone());
        let (forth, mut proposed) = (self.normal(&factors), factors.clone());
        self.grid.rows.iter().for_each(|&node| proposed[node] = forth.0[node] + stream.normal() / forth.1[node].sqrt());
        let (back, before, after) = (self.normal(&proposed), self.logs(noise, &factors), self.logs(noise, &proposed));
        for &node in &self.grid.rows {
            let log_density = |(means, precisions): &(Column, Column), at: f64| {
                0.5 * (precisions[node].ln() - precisions[node] * (at - means[node]).powi(2))
            };
            let of_proposal = log_density(&back, factors[node]) - log_density(&forth, proposed[node]);
            if stream.uniform() < chance_of(after[node] - before[node] + of_proposal) {
                factors[node] = proposed[node];
            }
        }
        factors
    }

    /// Of one state's readings, with all that depends on its noise.
    fn log_likelihood(&self, state: usize, noise: &Noise) -> f64 {
        let mut logs = Column::zeros(self.grid.size);
        self.sensor(state, noise, &self.chain.shared).add_logs(&self.chain.courses[state].path, &mut logs);
        total(&logs) + self.grid.tracks[state].log_coefficient(noise.observation_sd[state])
    }

    /// Proposes a state's loading from where Newton's step ends.
    fn draw_loading(&self, state: usize, prior: Normal, noise: &mut Noise, stream: &mut Stream) {
        let (factors, old) = (&self.chain.shared, noise.shared_error[state]);
        let mut about = |loading: f64| {
            noise.shared_error[state] = loading;
            let (mut slope, mut precision) = ((prior.mean - loading) / prior.sd.powi(2), prior.sd.powi(-2));
            self.sensor(state, noise, factors).each_slope(&self.chain.courses[state].path, |node, score, own| {
                slope += factors[node] * score;
                precision += factors[node] * factors[node] * own;
            });
            let log_density = self.log_likelihood(state, noise) - prior.cost(loading).0;
            (Normal { mean: loading + slope / precision, sd: precision.sqrt().recip() }, log_density)
        };
        let (forth, before) = about(old);
        let new = forth.mean + forth.sd * stream.normal();
        let (back, after) = about(new);
        let of_proposal = forth.cost(new).0 - back.cost(old).0 + (forth.sd / back.sd).ln();
        noise.shared_error[state] = if stream.uniform() < chance_of(after - before + of_proposal) { new } else { old };
    }
}

/// The shared error of a large community, whose many species show it without the joint moves.
pub fn update((posterior, grid): (&Posterior, &Grid), prior: &SharedPrior, chain: &mut Chain, stream: &mut Stream) {
    chain.shared = Sharing { grid, chain }.draw_factors(stream);
    let (sharing, mut unknowns) = (Sharing { grid, chain }, chain.unknowns.clone());
    for (state, _) in chain.unknowns.noise.shared_error.iter().enumerate().filter(|(_, loading)| **loading != 0.0) {
        sharing.draw_loading(state, prior.of_loading(unknowns.shared_size, state), &mut unknowns.noise, stream);
    }
    prior.draw_size(&mut unknowns, stream);
    let before = (unknowns.shared_size, unknowns.noise.clone());
    let log_likelihood = |noise: &Noise| (0..posterior.states()).map(|k| sharing.log_likelihood(k, noise)).sum::<f64>();
    let of_prior = prior.propose(posterior, &mut unknowns, stream);
    let gain = of_prior.map(|own| own + log_likelihood(&unknowns.noise) - log_likelihood(&before.1));
    if stream.uniform() >= gain.map_or(0.0, chance_of) {
        (unknowns.shared_size, unknowns.noise) = before;
    }
    chain.unknowns = unknowns;
}
