//! The links between the species of a large community, given the paths. Nearly all are weak, and a regression on all
//! at once would cost the cube of the species or more. So they are drawn one at a time, each with its source's mean
//! left to the constant term, and only a few are offered to the regression.

use super::super::posterior::{Posterior, Unknowns};
use super::super::prior::{Coefficient, Hyperparameters, SpikeAndSlab, Twins, WEAKNESS_LEVEL};
use super::column::Column;
use super::drivers::{add_products, add_pushes, Drivers};
use super::grid::Grid;
use super::terms::{total, Terms};
use crate::numerics::matrix::{add_scaled, dot};
use crate::numerics::pack::{Pack, WIDTH};
use crate::numerics::random::Stream;
use crate::numerics::simd::kernel;
use crate::numerics::workers::Monitor;
use crate::Result;

/// One state's equation while its links are drawn.
struct Equation<'a> {
    lengths: &'a [f64],
    /// Their sum, and the reciprocal of the noise's variance.
    duration: f64,
    precision: f64,
    /// By step.
    residuals: Column,
    /// The place of the constant term.
    constant: usize,
    /// By step, what the loose links' weak parts add, less what the mean of that would; and that mean.
    weak: Column,
    weak_mean: f64,
}

/// Draws every loose link. Then the levels above the weak ones move with them, since those would pin the levels.
pub fn update(
    (posterior, grid): (&Posterior, &Grid),
    terms: &mut Terms,
    (unknowns, drivers): (&mut Unknowns, &mut Drivers),
    (stream, monitor): (&mut Stream, &Monitor),
) -> Result<()> {
    let (prior, mut equations) = (&posterior.prior, Vec::new());
    for state in 0..posterior.states() {
        monitor.check()?;
        let mut equation = Equation {
            lengths: grid.lengths(state),
            duration: total(grid.lengths(state)).max(f64::MIN_POSITIVE),
            precision: unknowns.noise.diffusion[state].powi(-2),
            residuals: drivers.unexplained[state].clone(),
            constant: prior.span(state).start,
            weak: Column::zeros(grid.size),
            weak_mean: 0.0,
        };
        add_pushes(grid, (&unknowns.latents, drivers.values), (state, None), -1.0, &mut equation.residuals);
        equation.draw_links(prior, terms, state, unknowns, stream);
        if let Some(level) = prior.scale_of(state) {
            move_level(prior, level, (state, std::slice::from_mut(&mut equation)), unknowns, stream);
        }
        equations.push(equation);
    }
    if posterior.learns_levelling {
        prior.update_levelling(&mut unknowns.hyper, &unknowns.coefficients, stream);
    }
    move_level(prior, WEAKNESS_LEVEL, (0, &mut equations), unknowns, stream);
    for (state, Equation { mut residuals, .. }) in equations.into_iter().enumerate() {
        add_pushes(grid, (&unknowns.latents, drivers.values), (state, None), 1.0, &mut residuals);
        drivers.unexplained[state] = residuals;
    }
    Ok(())
}

impl Equation<'_> {
    fn draw_links(
        &mut self,
        prior: &SpikeAndSlab,
        terms: &mut Terms,
        state: usize,
        Unknowns { coefficients: values, hyper, .. }: &mut Unknowns,
        stream: &mut Stream,
    ) {
        let (of_constant, sum) = (prior.sd(&hyper.levels, self.constant).powi(-2), total(&self.residuals));
        // The residuals lag behind the constant term by this much, which saves a subtraction in every cell.
        let (mut lag, mut weak) = (0.0, Column::zeros(self.lengths.len()));
        for &twins in prior.loose(state) {
            let source = terms.evaluate(prior.coefficients[twins.weak].term, 0)[0];
            let [pull, first, second] = moments(source, &self.residuals, self.lengths);
            let (mean, old) = (first / self.duration, values[twins.weak] + values[twins.strong]);
            let curvature = self.precision * (second - first * mean).max(0.0) + of_constant * mean * mean;
            let slope = self.precision * (pull - lag * first - mean * sum) + of_constant * mean * values[self.constant];
            draw_twins(prior, twins, (slope + curvature * old, curvature), (values, hyper), stream);
            let change = values[twins.weak] + values[twins.strong] - old;
            add_link(source, self.lengths, (&mut self.residuals, -change), (&mut weak, values[twins.weak]));
            values[self.constant] -= change * mean;
            lag -= change * mean;
            self.weak_mean += values[twins.weak] * mean;
        }
        add_scaled(&mut self.residuals, -lag, self.lengths);
        weak.iter_mut().for_each(|rate| *rate -= self.weak_mean);
        self.weak = weak;
    }

    /// The slope and the curvature of the log likelihood by a factor on the weak parts.
    fn along_weak(&self) -> [f64; 2] {
        let mut drift = Column::zeros(self.weak.len());
        add_products(&mut drift, 1.0, &self.weak, self.lengths);
        [&self.residuals, &drift].map(|steps| self.precision * dot(steps, &self.weak))
    }
}

/// Whether the link's linear term is strong, and its two parts. The log likelihood of their sum has this `slope` at
/// zero and this `curvature`.
fn draw_twins(
    prior: &SpikeAndSlab,
    Twins { weak, strong }: Twins,
    (slope, curvature): (f64, f64),
    (values, hyper): (&mut [f64], &mut Hyperparameters),
    stream: &mut Stream,
) {
    let [narrow, wide] = [weak, strong].map(|k| prior.sd(&hyper.levels, k).powi(2));
    // The posterior variance of the sum, without the strong part and with it.
    let [without, with] = [narrow, narrow + wide].map(|variance| variance / (1.0 + variance * curvature));
    let shrinking = (with * narrow / (without * (narrow + wide))).sqrt();
    let odds = prior.odds(hyper, strong) * shrinking * (0.5 * slope * slope * (with - without)).exp();
    let is_strong = stream.uniform() * (1.0 + odds) >= 1.0;
    if is_strong != hyper.present[strong] {
        prior.switch(hyper, strong);
    }
    let (variance, share) = (if is_strong { with } else { without }, narrow / (narrow + wide));
    let sum = variance * slope + variance.sqrt() * stream.normal();
    values[strong] = if is_strong { sum * (1.0 - share) + (wide * share).sqrt() * stream.normal() } else { 0.0 };
    values[weak] = sum - values[strong];
}

/// Moves a level of the prior with the weak parts of the loose links in some `equations`, which are those of the
/// states from the `first`. Each constant term makes up for their mean.
fn move_level(
    prior: &SpikeAndSlab,
    level: usize,
    (first, equations): (usize, &mut [Equation]),
    Unknowns { coefficients: values, hyper, .. }: &mut Unknowns,
    stream: &mut Stream,
) {
    let [slope, curvature] =
        equations.iter().map(Equation::along_weak).fold([0.0; 2], |sums, own| [sums[0] + own[0], sums[1] + own[1]]);
    let sds: Vec<f64> = equations.iter().map(|own| prior.sd(&hyper.levels, own.constant)).collect();
    // Unlike the weakness, a state's scale is in its constant term's sd too.
    let power = i32::from(level != WEAKNESS_LEVEL);
    let log_density = |factor: f64| {
        let of_constant = |(own, sd): (&Equation, &f64)| {
            let (value, widening) = (values[own.constant] - (factor - 1.0) * own.weak_mean, factor.powi(power));
            widening.ln() + 0.5 * (value / (sd * widening)).powi(2)
        };
        let of_constants: f64 = equations.iter().zip(&sds).map(of_constant).sum();
        (factor - 1.0) * (slope - 0.5 * curvature * (factor - 1.0)) - of_constants
    };
    let is_held = |own: &Coefficient| !(own.is_loose && own.is_weak() || own.is_constant());
    let held = prior.governed_by(level).iter().filter(|k| hyper.present[**k] && is_held(&prior.coefficients[**k]));
    let held: Vec<(usize, f64)> = held.map(|k| (*k, values[*k])).collect();
    let factor = prior.update_level_under(hyper, level, held.into_iter(), log_density, stream).exp();
    for (state, own) in (first..).zip(equations) {
        prior.loose(state).iter().for_each(|twins| values[twins.weak] *= factor);
        values[own.constant] -= (factor - 1.0) * own.weak_mean;
        add_products(&mut own.residuals, 1.0 - factor, &own.weak, own.lengths);
        own.weak.iter_mut().for_each(|rate| *rate *= factor);
        own.weak_mean *= factor;
    }
}

kernel! {
    /// The sums of the `source` times the residuals, times the lengths, and times both the lengths and itself.
    fn moments<'a>(simd, source: &'a [f64], residuals: &'a [f64], lengths: &'a [f64]) -> [f64; 3] {
        let ([source, residuals, lengths], mut sums) =
            ([source, residuals, lengths].map(|own| own.as_chunks::<WIDTH>().0), [Pack::ZERO; 3]);
        for (value, (residual, length)) in source.iter().zip(residuals.iter().zip(lengths)) {
            let (value, weighted) = (Pack(*value), Pack(*value) * Pack(*length));
            sums[0].add_product(simd, &value, &Pack(*residual));
            sums[1] += weighted;
            sums[2].add_product(simd, &value, &weighted);
        }
        sums.map(Pack::sum)
    }
}

kernel! {
    /// Adds the `source` with one weight to some `steps`, over their lengths, and with another to some `rates`.
    fn add_link<'a>(_simd, source: &'a [f64], lengths: &'a [f64], steps: (&'a mut [f64], f64), rates: (&'a mut [f64], f64)) -> () {
        for ((step, rate), (value, length)) in steps.0.iter_mut().zip(rates.0).zip(source.iter().zip(lengths)) {
            *step += steps.1 * value * length;
            *rate += rates.1 * value;
        }
    }
}
