//! The hierarchical prior on the weights.
//!
//! A link is strong or weak. A strong link has one or more of its terms; a weak one has only a
//! small linear effect, so that no interval closes on zero. How common strong links and curved terms
//! are, and how large each species' effects, is learnt with the rest.

use super::library::{Kind, Library};
use crate::dynamics::Model;
use crate::numerics::random::Stream;
use crate::prior::{Beta, Gamma, Normal};
use serde::{Deserialize, Serialize};
use std::ops::Range;

/// The odds that a strong link has its linear term.
pub(super) const LINEAR_ODDS: f64 = 2.0;
/// An intercept must be able to balance several strong effects, so its sd is this many times theirs.
pub(super) const INTERCEPT_SIZE: f64 = 5.0;
/// The chances of being strong that are not learnt. Most species limit themselves, a steady total is rarely steady
/// by chance, a covariate was chosen for a reason, and hidden units are a last resort.
pub(super) const OWN_CHANCE: f64 = 0.7;
pub(super) const TOTAL_CHANCE: f64 = 0.7;
pub(super) const COVARIATE_CHANCE: f64 = 0.5;
pub(super) const HIDDEN_CHANCE: f64 = 0.1;
/// The chance of a strong link between two species: nearly flat, but against all and none.
pub(super) const CONNECTANCE: Beta = Beta { successes: 1.5, failures: 1.5 };
/// How far the log size of effects differs between species, and its centre from what is expected.
pub(super) const SCALE_SD: f64 = 0.6;
pub(super) const CENTRE_SD: f64 = 0.8;
/// Effects that act well within a sampling interval look alike, however strong. So noisy data cannot rule them out,
/// and a normal prior on the log scale would let them inflate every estimate. A factor falls exponentially with a
/// species' size of effects per interval, at this rate.
pub(super) const HASTE: f64 = 2.0;
/// The sd of the log size of the covariates' effects on a species. It is a size of its own, since a dose can act at
/// once and still be clear.
pub(super) const COVARIATE_SD: f64 = 1.0;
/// The logs of how far replicates differ and of a weak link's size, both against the size of effects.
pub(super) const REPLICATE_DEVIATION: Normal = Normal { mean: -2.0, sd: 1.0 };
pub(super) const WEAKNESS: Normal = Normal { mean: -2.3, sd: 0.45 };
/// The log of the size of a species' season, likewise. Some species hardly have one.
const SEASON: Normal = Normal { mean: -1.0, sd: 1.0 };
/// The odds on a curved term in a link are exponential. A longer tail lets terms pile up that the data
/// neither need nor rule out.
pub(super) const CURVINESS: Gamma = Gamma { shape: 1.0, rate: 2.0 };

/// A large community has links enough to show how far rare species matter less. This is the power of their prominence
/// that is taken out of their strong effects again: at 1 all species count alike, and at minus 1 all individuals.
const LEVELLING: Normal = Normal { mean: 0.0, sd: 0.7 };

/// A random walk in one dimension mixes best with strides of this many sds.
const BEST_STRIDE: f64 = 2.4;

/// Places among the levels. One that stays at zero, the weakness, and then each state's scale, each term's
/// deviation among replicates, and each state's season and scale of covariates.
const NO_LEVEL: usize = 0;
pub const WEAKNESS_LEVEL: usize = 1;
const FIRST_SCALE: usize = 2;

/// One unknown. A term's weight is the sum of its coefficients that apply to the replicate.
#[derive(Debug, Clone, Copy)]
pub struct Coefficient {
    pub term: usize,
    pub state: usize,
    /// The one replicate that it applies to, under partial pooling.
    pub replicate: Option<usize>,
    /// The link that may switch it off, if any.
    pub link: Option<usize>,
    pub sign: f64,
    pub kind: Kind,
    /// Whether it is part of a *loose* link: one from another species, whose linear term may have either sign.
    pub is_loose: bool,
    /// Its sd is this size, times the exponentials of its scale and of its share of that.
    size: f64,
    scale: usize,
    share: usize,
    /// The log of that sd also grows by this many times the [`LEVELLING`].
    rarity: f64,
}

impl Coefficient {
    /// Weak effects and replicates' deviations, of which the data often say less than the prior.
    pub fn is_slight(&self) -> bool {
        self.share != NO_LEVEL
    }

    /// The small linear effect that every link has.
    pub fn is_weak(&self) -> bool {
        self.share == WEAKNESS_LEVEL
    }

    pub fn is_constant(&self) -> bool {
        self.kind == Kind::Intercept
    }

    /// Those that it applies to, among `count` sets of weights.
    pub fn groups(&self, count: usize) -> Range<usize> {
        self.replicate.map_or(0..count, |only| only..only + 1)
    }

    pub fn is_curved(&self) -> bool {
        matches!(self.kind, Kind::Curved | Kind::Hidden)
    }
}

/// The two coefficients of a linear term that may have either sign.
#[derive(Debug, Clone, Copy)]
pub struct Twins {
    pub weak: usize,
    pub strong: usize,
}

/// Coefficients whose presence is decided together.
#[derive(Debug, Clone)]
struct Link {
    /// Its prior probability, if that is not learnt.
    chance: Option<f64>,
    /// Its place among the forms.
    form: usize,
}

/// How many terms of each kind a link has.
#[derive(Debug, Clone, Copy, PartialEq)]
struct Form {
    linear: bool,
    curved: usize,
}

impl Form {
    /// The summed odds of all the ways in which such a link can be strong.
    fn ways(self, curviness: f64) -> f64 {
        let linear = if self.linear { 1.0 + LINEAR_ODDS } else { 1.0 };
        linear * (1.0 + curviness / self.curved.max(1) as f64).powi(self.curved as i32) - 1.0
    }
}

#[derive(Debug, Clone)]
pub struct SpikeAndSlab {
    /// In order of state.
    pub coefficients: Vec<Coefficient>,
    links: Vec<Link>,
    forms: Vec<Form>,
    /// Each level that is learnt, and the coefficients whose sd it enters.
    pub governed: Vec<(usize, Vec<usize>)>,
    twins: Vec<Twins>,
    /// By state, those of its loose links.
    loose: Vec<Vec<Twins>>,
    first_levels: Vec<f64>,
    /// Those of the seasons.
    seasonal: Vec<usize>,
    /// By state, the scale of its covariates' effects, if that is learnt.
    of_covariates: Vec<Option<usize>>,
    states: usize,
    learns_scales: bool,
    /// The log of one unit of growth per sampling interval: people sample at about the pace of what they study.
    expected: f64,
}

/// Which coefficients are present, and all that the prior learns.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Hyperparameters {
    pub present: Vec<bool>,
    /// How many of each link's coefficients are present, and how many curved ones in all.
    counts: Vec<u32>,
    curved: usize,
    /// The logs of the factors in the coefficients' sds, and the centre of the scales among them.
    pub levels: Vec<f64>,
    centre: f64,
    /// The chance of a strong link between two species, and the odds on a curved term in a link.
    connectance: f64,
    pub(super) curviness: f64,
    /// [`Form::ways`] at that curviness.
    ways: Vec<f64>,
}

impl SpikeAndSlab {
    /// `replicates` is how many get coefficients of their own.
    pub fn new(library: &Library, spacing: f64, replicates: usize, effect_sd: Option<&[f64]>) -> Self {
        let (states, expected) = (library.model.states(), -spacing.ln());
        let mut levels = vec![0.0, WEAKNESS.mean];
        levels.extend((0..states).map(|state| effect_sd.map_or(expected, |given| (given[state] / spacing).ln())));
        let (mut coefficients, mut links, mut last) = (Vec::new(), Vec::<(Option<f64>, Form)>::new(), None);
        let (mut twins, mut seasonal, mut of_covariates) = (Vec::new(), Vec::new(), vec![None; states]);
        for (term, role) in library.roles.iter().enumerate() {
            let weak = coefficients.len();
            let (state, kind, size) = (library.model.terms[term].state, role.kind, role.size);
            let (scale, share, sign) = (FIRST_SCALE + state, NO_LEVEL, role.sign);
            let mut plain = Coefficient {
                term,
                state,
                replicate: None,
                link: None,
                sign,
                kind,
                is_loose: false,
                size,
                scale,
                share,
                rarity: 0.0,
            };
            if role.input > states && effect_sd.is_none() {
                plain.scale = *of_covariates[state].get_or_insert_with(|| {
                    levels.push(expected);
                    levels.len() - 1
                });
            }
            match kind {
                Kind::Intercept => coefficients.push(Coefficient { size: INTERCEPT_SIZE * size, ..plain }),
                Kind::Linear => coefficients.push(Coefficient { scale, share: WEAKNESS_LEVEL, ..plain }),
                // What can be seen of a species' dynamics says nothing of how fast the unseen part is.
                Kind::Total => (plain.size, plain.scale) = (size * expected.exp(), NO_LEVEL),
                Kind::Season => {
                    if seasonal.len() == state {
                        seasonal.push(levels.len());
                        levels.push(SEASON.mean);
                    }
                    coefficients.push(Coefficient { share: seasonal[state], ..plain });
                }
                Kind::Curved | Kind::Hidden => {}
            }
            if replicates > 0 && matches!(kind, Kind::Intercept | Kind::Linear) {
                let share = levels.len();
                levels.push(REPLICATE_DEVIATION.mean);
                coefficients.extend((0..replicates).map(|own| Coefficient { replicate: Some(own), share, ..plain }));
            }
            if matches!(kind, Kind::Intercept | Kind::Season) {
                continue;
            }
            let key = (state, role.input, matches!(kind, Kind::Hidden | Kind::Total).then_some(kind));
            if last.replace(key) != Some(key) {
                let chance = match role.input {
                    _ if kind == Kind::Hidden => Some(HIDDEN_CHANCE),
                    _ if kind == Kind::Total => Some(TOTAL_CHANCE),
                    _ if library.limiting.contains(&term) => Some(1.0),
                    input if input == 1 + state => Some(OWN_CHANCE),
                    input if (1..=states).contains(&input) => None,
                    _ => Some(COVARIATE_CHANCE),
                };
                links.push((chance, Form { linear: !plain.is_curved(), curved: 0 }));
            }
            let link = links.len() - 1;
            links[link].1.curved += usize::from(plain.is_curved());
            let sign = if library.limiting.contains(&term) { -1.0 } else { sign };
            twins.extend((kind == Kind::Linear && sign == 0.0).then_some(Twins { weak, strong: coefficients.len() }));
            coefficients.push(Coefficient { link: Some(link), sign, ..plain });
        }
        let mut loose = vec![Vec::new(); states];
        for own in &twins {
            let Coefficient { link, state, .. } = coefficients[own.strong];
            if link.is_some_and(|link| links[link].0.is_none()) {
                let end = own.strong + coefficients[own.strong..].iter().take_while(|other| other.link == link).count();
                coefficients[own.weak..end].iter_mut().for_each(|own| own.is_loose = true);
                let input = library.roles[coefficients[own.strong].term].input;
                coefficients[own.strong].rarity = -library.prominences[input].ln();
                loose[state].push(*own);
            }
        }
        let mut forms = Vec::new();
        let mut link = |(chance, own): (Option<f64>, Form)| {
            let form = forms.iter().position(|known| *known == own).unwrap_or(forms.len());
            forms.extend((form == forms.len()).then_some(own));
            Link { chance, form }
        };
        let links = links.into_iter().map(&mut link).collect();
        let mut governed: Vec<(usize, Vec<usize>)> = (0..levels.len()).map(|level| (level, Vec::new())).collect();
        for (k, own) in coefficients.iter().enumerate() {
            [own.scale, own.share].into_iter().for_each(|level| governed[level].1.push(k));
        }
        let is_given = |level: usize| effect_sd.is_some() && (FIRST_SCALE..FIRST_SCALE + states).contains(&level);
        governed.retain(|(level, _)| *level != NO_LEVEL && !is_given(*level));
        // The last is the levelling, which only a large community learns.
        levels.push(LEVELLING.mean);
        Self {
            coefficients,
            links,
            forms,
            governed,
            twins,
            loose,
            first_levels: levels,
            seasonal,
            of_covariates,
            states,
            learns_scales: effect_sd.is_none(),
            expected,
        }
    }

    /// Where a chain starts: every link is strong and linear.
    pub fn first(&self) -> Hyperparameters {
        let curviness = CURVINESS.shape / CURVINESS.rate;
        let mut first = Hyperparameters {
            present: self.coefficients.iter().map(|coefficient| coefficient.link.is_none()).collect(),
            counts: vec![0; self.links.len()],
            curved: 0,
            levels: self.first_levels.clone(),
            centre: self.expected,
            connectance: 0.5,
            curviness,
            ways: self.forms.iter().map(|form| form.ways(curviness)).collect(),
        };
        for (k, own) in self.coefficients.iter().enumerate() {
            if own.link.is_some() && own.kind == Kind::Linear {
                self.switch(&mut first, k);
            }
        }
        first
    }

    /// Makes all loose links of the [`SpikeAndSlab::first`] weak, and expects each species to have about one.
    pub fn thin_out(&self, hyper: &mut Hyperparameters) {
        self.loose.iter().flatten().for_each(|own| self.switch(hyper, own.strong));
        hyper.connectance = (1.0 + self.states as f64).recip();
    }

    pub fn always_present(&self) -> usize {
        self.coefficients.iter().filter(|own| own.link.is_none()).count()
    }

    /// Where a state's coefficients lie.
    pub fn span(&self, state: usize) -> Range<usize> {
        let before = |state: usize| self.coefficients.partition_point(|own| own.state < state);
        before(state)..before(state + 1)
    }

    pub fn loose(&self, state: usize) -> &[Twins] {
        &self.loose[state]
    }

    /// The coefficients of a loose link, but for its weak one.
    pub fn terms_of_link(&self, Twins { strong, .. }: Twins) -> Range<usize> {
        let link = self.coefficients[strong].link;
        strong..strong + self.coefficients[strong..].iter().take_while(|own| own.link == link).count()
    }

    /// The level that is a state's size of effects, if that is learnt.
    pub fn scale_of(&self, state: usize) -> Option<usize> {
        self.learns_scales.then_some(FIRST_SCALE + state)
    }

    /// The coefficients whose sd a learnt `level` enters.
    pub fn governed_by(&self, level: usize) -> &[usize] {
        &self.governed[self.governed.partition_point(|own| own.0 < level)].1
    }

    /// Whether its link has a term beside coefficient `k`.
    pub fn has_company(&self, hyper: &Hyperparameters, k: usize) -> bool {
        self.coefficients[k].link.is_some_and(|link| hyper.counts[link] > u32::from(hyper.present[k]))
    }

    /// Whether the link of coefficient `k` is strong.
    pub fn is_strong(&self, hyper: &Hyperparameters, k: usize) -> bool {
        self.coefficients[k].link.is_some_and(|link| hyper.counts[link] > 0)
    }

    pub fn sd(&self, levels: &[f64], k: usize) -> f64 {
        let own = &self.coefficients[k];
        own.size * (levels[own.scale] + levels[own.share] + own.rarity * levels[levels.len() - 1]).exp()
    }

    /// The sd that it would have if it were not slight.
    pub fn full_sd(&self, levels: &[f64], k: usize) -> f64 {
        self.coefficients[k].size * levels[self.coefficients[k].scale].exp()
    }

    pub fn switch(&self, hyper: &mut Hyperparameters, k: usize) {
        let own = &self.coefficients[k];
        let Some(link) = own.link else { return };
        hyper.present[k] ^= true;
        if hyper.present[k] {
            hyper.counts[link] += 1;
            hyper.curved += usize::from(own.is_curved());
        } else {
            hyper.counts[link] -= 1;
            hyper.curved -= usize::from(own.is_curved());
        }
    }

    /// The prior odds that coefficient `k` is present, given the others.
    #[inline]
    pub fn odds(&self, hyper: &Hyperparameters, k: usize) -> f64 {
        let own = &self.coefficients[k];
        let Some(index) = own.link else { return f64::INFINITY };
        let link = &self.links[index];
        let odds = if own.is_curved() { hyper.curviness / self.forms[link.form].curved as f64 } else { LINEAR_ODDS };
        if self.has_company(hyper, k) {
            return odds;
        }
        let chance = link.chance.unwrap_or(hyper.connectance);
        odds * chance / ((1.0 - chance) * hyper.ways[link.form])
    }

    /// Draws the connectance and the curviness, which are independent given which coefficients are present.
    pub fn update_odds(&self, hyper: &mut Hyperparameters, stream: &mut Stream) {
        let (mut learnt, mut strong) = ([CONNECTANCE.successes, CONNECTANCE.failures], vec![0.0; self.forms.len()]);
        for (link, count) in self.links.iter().zip(&hyper.counts) {
            strong[link.form] += f64::from(*count > 0);
            learnt[usize::from(*count == 0)] += f64::from(link.chance.is_none());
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
        for &Twins { weak, strong } in &self.twins {
            let (sum, [narrow, wide]) =
                (values[weak] + values[strong], [weak, strong].map(|k| self.sd(&hyper.levels, k).powi(2)));
            let share = narrow / (narrow + wide);
            let odds = self.odds(hyper, strong) * share.sqrt() * (0.5 * sum * sum * (1.0 - share) / narrow).exp();
            let present = stream.uniform() * (1.0 + odds) >= 1.0;
            if present != hyper.present[strong] {
                self.switch(hyper, strong);
                values[strong] =
                    if present { sum * (1.0 - share) + (wide * share).sqrt() * stream.normal() } else { 0.0 };
                values[weak] = sum - values[strong];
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
