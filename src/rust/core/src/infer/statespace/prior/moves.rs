//! Draws what the prior learns, and gives its ratios for the samplers' own moves.

use super::{Coefficient, Hyperparameters, SpikeAndSlab, Twins, FIRST_SCALE, WEAKNESS_LEVEL};
use super::{CENTRE_SD, COVARIATE_SD, HASTE, SCALE_SD};
use super::{CONNECTANCE, CURVINESS, LEVELLING, REPLICATE_DEVIATION, SEASON, WEAKNESS};
use crate::numerics::random::{Stream, BEST_STRIDE};
use crate::prior::Normal;

impl Twins {
    /// Draws the two parts of their `sum`, given their prior variances and whether the strong one is present.
    pub fn split(
        self,
        sum: f64,
        ([narrow, wide], is_strong): ([f64; 2], bool),
        values: &mut [f64],
        stream: &mut Stream,
    ) {
        let share = narrow / (narrow + wide);
        values[self.strong] =
            if is_strong { sum * (1.0 - share) + (wide * share).sqrt() * stream.normal() } else { 0.0 };
        values[self.weak] = sum - values[self.strong];
    }
}

impl SpikeAndSlab {
    /// Draws the connectance and the curviness, which are independent given which coefficients are present.
    pub fn update_odds(&self, hyper: &mut Hyperparameters, stream: &mut Stream) {
        let (mut learnt, mut strong) = ([CONNECTANCE.successes, CONNECTANCE.failures], vec![0.0; self.forms.len()]);
        let mut pairs = [0.0; 3];
        for (link, count) in self.links.iter().zip(&hyper.counts) {
            strong[link.form] += f64::from(*count > 0);
            match link.reverse {
                Some(reverse) => pairs[usize::from(*count > 0) + usize::from(hyper.counts[reverse] > 0)] += 0.5,
                None => learnt[usize::from(*count == 0)] += f64::from(link.chance.is_none()),
            }
        }
        if !self.pairs.is_empty() {
            Self::update_pair_odds(hyper, pairs, stream);
        }
        hyper.connectance = stream.beta(learnt[0], learnt[1]);
        let log_density = |log: f64| {
            let curviness = log.exp();
            let forms = self.forms.iter().zip(&strong).filter(|(_, strong)| **strong > 0.0);
            let ways: f64 = forms.map(|(form, strong)| strong * form.ways(curviness).ln()).sum();
            (hyper.curved as f64 + 1.0) * log - ways - CURVINESS.cost(curviness).0
        };
        let stride = stride_for(hyper.curved as f64, 1.0);
        hyper.curviness = stream.metropolis(hyper.curviness.ln(), stride, log_density).exp();
        hyper.ways.iter_mut().zip(&self.forms).for_each(|(ways, form)| *ways = form.ways(hyper.curviness));
    }

    /// Draws a level, and gives its change. It governs coefficients that are `held` at their values, and others that
    /// are multiplied by the exponential of the change; the log likelihood has a `slope` and a `curvature` in that.
    pub fn update_level(
        &self,
        hyper: &mut Hyperparameters,
        level: usize,
        held: impl Iterator<Item = (usize, f64)>,
        (slope, curvature): (f64, f64),
        stream: &mut Stream,
    ) -> f64 {
        let log_likelihood = |factor: f64| (factor - 1.0) * (slope - 0.5 * curvature * (factor - 1.0));
        self.update_level_under(hyper, level, held, log_likelihood, stream)
    }

    /// Likewise, for any `log_likelihood` of that exponential.
    pub fn update_level_under(
        &self,
        hyper: &mut Hyperparameters,
        level: usize,
        held: impl Iterator<Item = (usize, f64)>,
        log_likelihood: impl Fn(f64) -> f64,
        stream: &mut Stream,
    ) -> f64 {
        let tally = |(count, squares): (f64, f64), (k, value): (usize, f64)| {
            (count + 1.0, squares + (value / self.sd(&hyper.levels, k)).powi(2))
        };
        let ((count, squares), now) = (held.fold((0.0, 0.0), tally), hyper.levels[level]);
        let (of_level, haste) = self.prior_of_level(hyper, level);
        let log_density = |change: f64| {
            let factor = change.exp();
            let prior =
                count * change + 0.5 * squares / (factor * factor) + of_level.cost(now + change).0 + haste * factor;
            log_likelihood(factor) - prior
        };
        // The curvature moves with the level, so it may not set the stride; a random one serves every curvature.
        let stride = stride_for(2.0 * count, of_level.sd) * (-2.0 * stream.uniform().powi(2)).exp();
        let change = stream.metropolis(0.0, stride, log_density);
        hyper.levels[level] += change;
        change
    }

    /// Its normal part, and the rate at which a further factor falls with the exponential of a change.
    fn prior_of_level(&self, hyper: &Hyperparameters, level: usize) -> (Normal, f64) {
        let of_level = match level {
            WEAKNESS_LEVEL => WEAKNESS,
            _ if level < FIRST_SCALE + self.states => Normal { mean: hyper.centre, sd: SCALE_SD },
            _ if self.seasonal.contains(&level) => SEASON,
            _ if self.of_covariates.contains(&Some(level)) => Normal { mean: self.expected, sd: COVARIATE_SD },
            _ => REPLICATE_DEVIATION,
        };
        let is_scale = (FIRST_SCALE..FIRST_SCALE + self.states).contains(&level);
        (of_level, if is_scale { self.haste(hyper.levels[level]) } else { 0.0 })
    }

    /// Of the prior of a level alone, if it changes.
    pub fn log_ratio_of_level(&self, hyper: &Hyperparameters, level: usize, change: f64) -> f64 {
        let ((of_level, haste), now) = (self.prior_of_level(hyper, level), hyper.levels[level]);
        of_level.cost(now).0 - of_level.cost(now + change).0 - haste * change.exp_m1()
    }

    /// Multiplies a state's coefficients by the exponential of `change`, and its scale too if that is learnt.
    pub fn stretch(&self, hyper: &mut Hyperparameters, values: &mut [f64], state: usize, change: f64) {
        let factor = change.exp();
        values[self.span(state)].iter_mut().for_each(|value| *value *= factor);
        self.rescale(hyper, state, change);
    }

    /// The log of the prior's ratio under [`SpikeAndSlab::stretch`], times the Jacobian.
    pub fn log_ratio_of_stretch(&self, hyper: &Hyperparameters, values: &[f64], state: usize, change: f64) -> f64 {
        let (level, mut ratio) = (FIRST_SCALE + state, 0.0);
        for k in self.span(state).filter(|k| hyper.present[*k]) {
            if !self.learns_scales || self.coefficients[k].scale != level {
                ratio += change - 0.5 * (values[k] / self.sd(&hyper.levels, k)).powi(2) * (2.0 * change).exp_m1();
            }
        }
        ratio + self.log_ratio_of_scale(hyper, state, change)
    }

    /// The log of the prior's ratio if some `values` had these `changes`, before a [`SpikeAndSlab::stretch`] of their
    /// state by this `factor`.
    pub fn log_ratio_of_values(
        &self,
        hyper: &Hyperparameters,
        values: &[f64],
        changes: &[(usize, f64)],
        factor: f64,
    ) -> f64 {
        let of_one = |&(k, new): &(usize, f64)| {
            let Coefficient { state, scale, .. } = self.coefficients[k];
            let sd = self.sd(&hyper.levels, k) / if self.scale_of(state) == Some(scale) { 1.0 } else { factor };
            0.5 * (values[k].powi(2) - new * new) / (sd * sd)
        };
        changes.iter().map(of_one).sum()
    }

    /// Of the prior of a state's scale alone, if that is learnt and its log changes.
    fn log_ratio_of_scale(&self, hyper: &Hyperparameters, state: usize, change: f64) -> f64 {
        f64::from(self.learns_scales) * self.log_ratio_of_level(hyper, FIRST_SCALE + state, change)
    }

    /// Changes it and no coefficient, and gives that ratio.
    pub fn rescale(&self, hyper: &mut Hyperparameters, state: usize, change: f64) -> f64 {
        let log_ratio = self.log_ratio_of_scale(hyper, state, change);
        hyper.levels[FIRST_SCALE + state] += f64::from(self.learns_scales) * change;
        log_ratio
    }

    /// Minus the log of the factor against a scale of this `level`.
    fn haste(&self, level: f64) -> f64 {
        HASTE * (level - self.expected).exp()
    }

    /// Draws whether each linear term is strong, and its two parts, given their sum. The likelihood sees only that.
    pub fn resplit(&self, hyper: &mut Hyperparameters, values: &mut [f64], stream: &mut Stream) {
        for &twins @ Twins { weak, strong } in &self.twins {
            let (sum, [narrow, wide]) =
                (values[weak] + values[strong], [weak, strong].map(|k| self.sd(&hyper.levels, k).powi(2)));
            let share = narrow / (narrow + wide);
            let odds = self.odds(hyper, strong) * share.sqrt() * (0.5 * sum * sum * (1.0 - share) / narrow).exp();
            let present = stream.uniform() * (1.0 + odds) >= 1.0;
            if present != hyper.present[strong] {
                self.switch(hyper, strong);
                twins.split(sum, ([narrow, wide], present), values, stream);
            }
        }
    }

    /// Whether it is present, common to all replicates and without a sign. Of a linear term's two parts only one is.
    pub fn moves_freely(&self, hyper: &Hyperparameters, k: usize) -> bool {
        let (own, twins) = (&self.coefficients[k], || self.twins.binary_search_by_key(&k, |own| own.weak));
        hyper.present[k]
            && own.replicate.is_none()
            && own.sign == 0.0
            && !twins().is_ok_and(|at| hyper.present[self.twins[at].strong])
    }

    /// Draws the [`LEVELLING`], given the strong coefficients' `values`.
    pub fn update_levelling(&self, hyper: &mut Hyperparameters, values: &[f64], stream: &mut Stream) {
        let strong = self.loose.iter().flatten().map(|own| own.strong).filter(|k| hyper.present[*k]);
        let each = strong.map(|k| (self.coefficients[k].rarity, (values[k] / self.sd(&hyper.levels, k)).powi(2)));
        let (each, level): (Vec<(f64, f64)>, _) = (each.filter(|own| own.0 != 0.0).collect(), hyper.levels.len() - 1);
        let log_density = |change: f64| {
            let costs =
                each.iter().map(|(rarity, square)| rarity * change + 0.5 * square * (-2.0 * rarity * change).exp());
            -LEVELLING.cost(hyper.levels[level] + change).0 - costs.sum::<f64>()
        };
        let stride = stride_for(each.iter().map(|own| 2.0 * own.0 * own.0).sum(), LEVELLING.sd);
        hyper.levels[level] += stream.metropolis(0.0, stride, log_density);
    }

    /// Draws everything above the coefficients, given their values.
    pub fn update(&self, hyper: &mut Hyperparameters, values: &[f64], stream: &mut Stream) {
        self.update_odds(hyper, stream);
        for (level, governed) in &self.governed {
            let held: Vec<usize> = governed.iter().copied().filter(|k| hyper.present[*k]).collect();
            self.update_level(hyper, *level, held.into_iter().map(|k| (k, values[k])), (0.0, 0.0), stream);
        }
        let scales = &hyper.levels[FIRST_SCALE..][..self.states];
        let precision = CENTRE_SD.powi(-2) + scales.len() as f64 / SCALE_SD.powi(2);
        let pulled = self.expected / CENTRE_SD.powi(2) + scales.iter().sum::<f64>() / SCALE_SD.powi(2);
        hyper.centre = pulled / precision + stream.normal() / precision.sqrt();
    }
}

/// The best stride of a random walk, for a normal prior and so much `information` beside it.
pub fn stride_for(information: f64, prior_sd: f64) -> f64 {
    BEST_STRIDE / (information + prior_sd.powi(-2)).sqrt()
}
