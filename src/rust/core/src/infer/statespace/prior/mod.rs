//! The hierarchical prior on the weights.
//!
//! A link is strong or weak. A strong link has one or more of its terms; a weak one has only a
//! small linear effect, so that no interval closes on zero. How common strong links and curved terms
//! are, and how large each species' effects, is learnt with the rest.

mod build;
mod moves;
mod pairs;

pub use moves::stride_for;

use super::library::Kind;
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
/// A large community starts with weak links that add up to no more than so many usual ones. Larger ones would fit the
/// noise, and take hundreds of iterations to shrink.
const FIRST_WEAK_LINKS: f64 = 10.0;
/// The log of the size of a species' season, likewise. Some species hardly have one.
const SEASON: Normal = Normal { mean: -1.0, sd: 1.0 };
/// The odds on a curved term in a link are exponential. A longer tail lets terms pile up that the data
/// neither need nor rule out.
pub(super) const CURVINESS: Gamma = Gamma { shape: 1.0, rate: 2.0 };

/// A large community has links enough to show how far rare species matter less. This is the power of their prominence
/// that is taken out of their strong effects again: at 1 all species count alike, and at minus 1 all individuals.
const LEVELLING: Normal = Normal { mean: 0.0, sd: 0.7 };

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
    /// The other link of its pair, if it is in one.
    reverse: Option<usize>,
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
    /// The same again, by whether they are in [`pairs`].
    pub pairs: Vec<[Twins; 2]>,
    pub unpaired: Vec<Twins>,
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
    /// The odds that a link in a pair is strong, if its reverse is weak and if that is strong.
    pair_odds: [f64; 2],
    /// [`Form::ways`] at that curviness.
    ways: Vec<f64>,
}

impl SpikeAndSlab {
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
            pair_odds: [1.0; 2],
            ways: self.forms.iter().map(|form| form.ways(curviness)).collect(),
        };
        for (k, own) in self.coefficients.iter().enumerate() {
            if own.link.is_some() && own.kind == Kind::Linear {
                self.switch(&mut first, k);
            }
        }
        first
    }

    pub fn link_count(&self) -> usize {
        self.links.len()
    }

    /// Makes all loose links of the [`SpikeAndSlab::first`] weak, and expects each species to have about one.
    pub fn thin_out(&self, hyper: &mut Hyperparameters) {
        self.loose.iter().flatten().for_each(|own| self.switch(hyper, own.strong));
        hyper.connectance = (1.0 + self.states as f64).recip();
        hyper.pair_odds = [(self.states as f64).recip(); 2];
        hyper.levels[WEAKNESS_LEVEL] -= 0.5 * (self.states as f64 / FIRST_WEAK_LINKS).ln().max(0.0);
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
        if let Some(reverse) = link.reverse {
            return odds * hyper.pair_odds[usize::from(hyper.counts[reverse] > 0)] / hyper.ways[link.form];
        }
        let chance = link.chance.unwrap_or(hyper.connectance);
        odds * chance / ((1.0 - chance) * hyper.ways[link.form])
    }
}
