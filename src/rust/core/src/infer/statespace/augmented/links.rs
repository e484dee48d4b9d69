//! The links between the species of a large community, given the paths. Nearly all are weak, and a regression on all
//! at once would cost the cube of the species or more. So they are drawn a pair at a time, each with its source's mean
//! left to the constant term, and only a few are offered to the regression.

use super::super::posterior::{Posterior, Unknowns};
use super::super::prior::{Coefficient, Hyperparameters, SpikeAndSlab, Twins, WEAKNESS_LEVEL};
use super::drivers::{add_products, add_pushes, Drivers};
use super::grid::Grid;
use super::terms::{total, Terms};
use crate::numerics::matrix::{add_scaled, dot};
use crate::numerics::pack::{Pack, WIDTH};
use crate::numerics::pooled::Column;
use crate::numerics::random::Stream;
use crate::numerics::simd::kernel;
use crate::numerics::workers::Monitor;
use crate::Result;

/// Evidence beyond this log is as good as certain, and two such can still be multiplied.
const MOST_LOG_EVIDENCE: f64 = 200.0;

/// One state's equation while its links are drawn.
struct Equation<'a> {
    lengths: &'a [f64],
    /// Their sum, and the reciprocal of the noise's variance.
    duration: f64,
    precision: f64,
    /// By step, and their sum. They lag behind the constant term by so much, which saves a subtraction in every cell.
    residuals: Column,
    sum: f64,
    lag: f64,
    /// The place of the constant term, and the precision of its prior.
    constant: usize,
    of_constant: f64,
    /// By step, what the loose links' weak parts add, less what the mean of that would; and that mean.
    weak: Column,
    weak_mean: f64,
}

/// What an equation says of the sum of a link's two linear parts.
struct Evidence {
    twins: Twins,
    /// Of its source.
    mean: f64,
    /// Of the log likelihood, at zero.
    slope: f64,
    /// The prior variances of the weak part and of the strong one, and the posterior's without the latter and with it.
    prior: [f64; 2],
    posterior: [f64; 2],
}

/// Draws the loose links `among` some states. If those are all, the levels above the weak links then move with them,
/// since they would pin the levels.
pub fn update(
    (posterior, grid): (&Posterior, &Grid),
    terms: &mut Terms,
    (unknowns, drivers): (&mut Unknowns, &mut Drivers),
    among: &[bool],
    (stream, monitor): (&mut Stream, &Monitor),
) -> Result<()> {
    let prior = &posterior.prior;
    let mut equations: Vec<Equation> =
        (0..posterior.states()).map(|state| Equation::new((prior, grid), state, unknowns, drivers)).collect();
    let state_of = |own: Twins| prior.coefficients[own.weak].state;
    let pairs = prior.pairs.iter().map(|[forth, back]| (*forth, Some(*back)));
    let all = pairs.chain(prior.unpaired.iter().map(|own| (*own, None)));
    for (forth, back) in all.filter(|(own, _)| prior.ends(posterior.library, *own).iter().all(|end| among[*end])) {
        monitor.check()?;
        let mut weigh = |own: Twins| equations[state_of(own)].weigh(prior, terms, own, unknowns);
        let (forth, back) = (weigh(forth), back.map(weigh));
        forth.draw_strength(prior, back.as_ref(), &mut unknowns.hyper, stream);
        back.iter().for_each(|own| own.draw_strength(prior, None, &mut unknowns.hyper, stream));
        for own in std::iter::once(forth).chain(back) {
            equations[state_of(own.twins)].draw_link(prior, terms, &own, unknowns, stream);
        }
    }
    equations.iter_mut().for_each(|own| add_scaled(&mut own.residuals, -std::mem::take(&mut own.lag), own.lengths));
    if among.iter().all(|own| *own) {
        move_levels(posterior, &mut equations, unknowns, stream);
    }
    for (state, Equation { mut residuals, .. }) in equations.into_iter().enumerate() {
        add_pushes(grid, (&unknowns.latents, drivers.values), (state, None), 1.0, &mut residuals);
        drivers.unexplained[state] = residuals;
    }
    Ok(())
}

/// Once all links have been drawn.
fn move_levels(posterior: &Posterior, equations: &mut [Equation], unknowns: &mut Unknowns, stream: &mut Stream) {
    let prior = &posterior.prior;
    for (state, equation) in equations.iter_mut().enumerate() {
        equation.weak.iter_mut().for_each(|rate| *rate -= equation.weak_mean);
        if let Some(level) = prior.scale_of(state) {
            move_level(prior, level, (state, std::slice::from_mut(equation)), unknowns, stream);
        }
    }
    if posterior.learns_levelling {
        prior.update_levelling(&mut unknowns.hyper, &unknowns.coefficients, stream);
    }
    move_level(prior, WEAKNESS_LEVEL, (0, equations), unknowns, stream);
}

impl<'a> Equation<'a> {
    fn new((prior, grid): (&SpikeAndSlab, &'a Grid), state: usize, unknowns: &Unknowns, drivers: &Drivers) -> Self {
        let (mut residuals, constant) = (drivers.unexplained[state].clone(), prior.span(state).start);
        add_pushes(grid, (&unknowns.latents, drivers.values), (state, None), -1.0, &mut residuals);
        Self {
            lengths: grid.lengths(state),
            duration: total(grid.lengths(state)).max(f64::MIN_POSITIVE),
            precision: unknowns.noise.diffusion[state].powi(-2),
            sum: total(&residuals),
            residuals,
            lag: 0.0,
            constant,
            of_constant: prior.sd(&unknowns.hyper.levels, constant).powi(-2),
            weak: Column::zeros(grid.size),
            weak_mean: 0.0,
        }
    }

    fn weigh(&self, prior: &SpikeAndSlab, terms: &mut Terms, twins: Twins, unknowns: &Unknowns) -> Evidence {
        let (source, values) = (terms.evaluate(prior.coefficients[twins.weak].term, 0)[0], &unknowns.coefficients);
        let [pull, first, second] = moments(source, &self.residuals, self.lengths);
        let mean = first / self.duration;
        let curvature = self.precision * (second - first * mean).max(0.0) + self.of_constant * mean * mean;
        let slope = self.precision * (pull - self.lag * first - mean * self.sum)
            + self.of_constant * mean * values[self.constant]
            + curvature * (values[twins.weak] + values[twins.strong]);
        let [narrow, wide] = [twins.weak, twins.strong].map(|k| prior.sd(&unknowns.hyper.levels, k).powi(2));
        let posterior = [narrow, narrow + wide].map(|variance| variance / (1.0 + variance * curvature));
        Evidence { twins, mean, slope, prior: [narrow, wide], posterior }
    }

    /// Its two linear parts, given whether it has the strong one.
    fn draw_link(
        &mut self,
        prior: &SpikeAndSlab,
        terms: &mut Terms,
        evidence: &Evidence,
        Unknowns { coefficients: values, hyper, .. }: &mut Unknowns,
        stream: &mut Stream,
    ) {
        let &Evidence { twins: twins @ Twins { weak, strong }, mean, slope, posterior, .. } = evidence;
        let is_strong = hyper.present[strong];
        let variance = posterior[usize::from(is_strong)];
        let sum = variance * slope + variance.sqrt() * stream.normal();
        let change = sum - values[weak] - values[strong];
        twins.split(sum, (evidence.prior, is_strong), values, stream);
        let source = terms.evaluate(prior.coefficients[weak].term, 0)[0];
        add_link(source, self.lengths, (&mut self.residuals, -change), (&mut self.weak, values[weak]));
        values[self.constant] -= change * mean;
        self.lag -= change * mean;
        self.weak_mean += values[weak] * mean;
    }

    /// The slope and the curvature of the log likelihood by a factor on the weak parts.
    fn along_weak(&self) -> [f64; 2] {
        let mut drift = Column::zeros(self.weak.len());
        add_products(&mut drift, 1.0, &self.weak, self.lengths);
        [&self.residuals, &drift].map(|steps| self.precision * dot(steps, &self.weak))
    }
}

impl Evidence {
    /// The posterior odds on the strong part, given which others are present.
    fn odds(&self, prior: &SpikeAndSlab, hyper: &Hyperparameters) -> f64 {
        let ([narrow, wide], [without, with]) = (self.prior, self.posterior);
        let shrinking = (with * narrow / (without * (narrow + wide))).sqrt();
        let log = (0.5 * self.slope * self.slope * (with - without)).min(MOST_LOG_EVIDENCE);
        prior.odds(hyper, self.twins.strong) * shrinking * log.exp()
    }

    /// Whether it has the strong part. That of any `reverse` is summed over, and must be drawn next.
    fn draw_strength(
        &self,
        prior: &SpikeAndSlab,
        reverse: Option<&Self>,
        hyper: &mut Hyperparameters,
        stream: &mut Stream,
    ) {
        let set = |hyper: &mut Hyperparameters, own: &Self, is_present: bool| {
            if hyper.present[own.twins.strong] != is_present {
                prior.switch(hyper, own.twins.strong);
            }
        };
        let of_reverse = reverse.map_or(1.0, |reverse| {
            set(hyper, reverse, false);
            let [without, with] = [false, true].map(|is_present| {
                set(hyper, self, is_present);
                1.0 + reverse.odds(prior, hyper)
            });
            with / without
        });
        let odds = of_reverse * self.odds(prior, hyper);
        set(hyper, self, stream.uniform() * (1.0 + odds) >= 1.0);
    }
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
