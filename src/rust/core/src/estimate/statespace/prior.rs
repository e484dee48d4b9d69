//! The hierarchical prior on the weights.
//!
//! A link is strong or weak. A strong link has one or more of its terms; a weak one has only a
//! small linear effect, so that no interval closes on zero. How common strong links and curved terms
//! are, and how large each species' effects, is learnt with the rest.

use super::library::{Kind, Library};
use crate::models::Model;
use crate::numerics::random::Stream;
use serde::{Deserialize, Serialize};

/// One unknown. A term's weight is the sum of its coefficients that apply to the replicate.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Coefficient {
    pub term: usize,
    pub state: usize,
    /// The one replicate that it applies to, under partial pooling.
    pub replicate: Option<usize>,
    /// The link that may switch it off, if any.
    pub link: Option<usize>,
    pub sign: f64,
    pub kind: Kind,
    size: f64,
}

impl Coefficient {
    fn is_weak(&self) -> bool {
        self.kind == Kind::Linear && self.link.is_none() && self.replicate.is_none()
    }
}

/// Coefficients whose presence is decided together.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Link {
    pub members: Vec<usize>,
    /// Its prior probability, if that is not learnt.
    chance: Option<f64>,
    has_linear: bool,
    present: usize,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Prior {
    pub coefficients: Vec<Coefficient>,
    pub links: Vec<Link>,
    pub present: Vec<bool>,
    /// The logs of: the size of each state's effects, their centre, and its own prior centre.
    scales: Vec<f64>,
    centre: f64,
    scales_given: bool,
    expected: f64,
    /// For each term, the log of how far replicates differ, against the size of effects.
    spreads: Vec<f64>,
    /// The chance of a strong link between two species, and the odds on a curved term in a link.
    connectance: f64,
    curviness: f64,
    /// The log of the size of a weak link, against that of a strong one.
    weakness: f64,
}

const LINEAR_ODDS: f64 = 2.0;
/// How far the log size of effects differs between species, and its centre from what is expected.
const SCALE_SD: f64 = 0.6;
const CENTRE_SD: f64 = 0.8;
/// Means and sds of normal priors on logs; the fields of [`Prior`] say of what.
const SPREAD: (f64, f64) = (-2.0, 1.0);
const CURVINESS: (f64, f64) = (-1.0, 2.0);
const WEAKNESS: (f64, f64) = (-2.3, 0.45);

impl Prior {
    /// `replicates` is how many get coefficients of their own.
    pub fn new(library: &Library, spacing: f64, replicates: usize, effect_sd: Option<&[f64]>) -> Self {
        let (mut coefficients, mut links, mut last) = (Vec::new(), Vec::<Link>::new(), None);
        let states = library.model.states();
        for (term, role) in library.roles.iter().enumerate() {
            let state = library.model.terms[term].state;
            let plain = Coefficient {
                term,
                state,
                replicate: None,
                link: None,
                sign: role.sign,
                kind: role.kind,
                size: role.size,
            };
            if matches!(role.kind, Kind::Intercept | Kind::Linear) {
                let share = if role.kind == Kind::Intercept { 5.0 } else { 1.0 };
                coefficients.push(Coefficient { size: share * role.size, ..plain });
                coefficients.extend((0..replicates).map(|own| Coefficient { replicate: Some(own), ..plain }));
            }
            if role.kind == Kind::Intercept {
                continue;
            }
            let key = (state, role.input, matches!(role.kind, Kind::Hidden | Kind::Total).then_some(role.kind));
            if last.replace(key) != Some(key) {
                let chance = match role.input {
                    _ if role.kind == Kind::Hidden => Some(0.1),
                    _ if role.kind == Kind::Total => Some(0.9),
                    input if input == 1 + state => Some(0.7),
                    input if (1..=states).contains(&input) => None,
                    _ => Some(0.5),
                };
                links.push(Link {
                    members: Vec::new(),
                    chance,
                    has_linear: matches!(role.kind, Kind::Linear | Kind::Total),
                    present: 0,
                });
            }
            let link = links.len() - 1;
            links[link].members.push(coefficients.len());
            coefficients.push(Coefficient { link: Some(link), ..plain });
        }
        // People sample at about the pace of what they study.
        let expected = -spacing.ln();
        let mut prior = Self {
            present: coefficients.iter().map(|coefficient| coefficient.link.is_none()).collect(),
            coefficients,
            links,
            scales: effect_sd
                .map_or(vec![expected; states], |given| given.iter().map(|sd| (sd / spacing).ln()).collect()),
            scales_given: effect_sd.is_some(),
            centre: expected,
            expected,
            spreads: vec![SPREAD.0; library.roles.len()],
            connectance: 0.5,
            curviness: 0.3,
            weakness: WEAKNESS.0,
        };
        for k in 0..prior.coefficients.len() {
            if prior.coefficients[k].link.is_some() && prior.coefficients[k].kind == Kind::Linear {
                prior.switch(k);
            }
        }
        prior
    }

    pub fn sd(&self, k: usize) -> f64 {
        let own = &self.coefficients[k];
        let share = match own.replicate {
            Some(_) => self.spreads[own.term],
            // What can be seen of a species' dynamics says nothing of how fast the unseen part is.
            None if own.kind == Kind::Total => return own.size * self.expected.exp(),
            None if own.is_weak() => self.weakness,
            None => 0.0,
        };
        own.size * (self.scales[own.state] + share).exp()
    }

    pub fn switch(&mut self, k: usize) {
        self.present[k] ^= true;
        if let Some(link) = self.coefficients[k].link {
            let count = &mut self.links[link].present;
            *count = if self.present[k] { *count + 1 } else { *count - 1 };
        }
    }

    fn curved_terms(&self) -> impl Iterator<Item = &Coefficient> {
        let present = self.coefficients.iter().zip(&self.present).filter(|(_, present)| **present);
        present.map(|(own, _)| own).filter(|own| matches!(own.kind, Kind::Curved | Kind::Hidden))
    }

    /// For each state, whether its growth is now other than linear in density.
    pub fn curved_states(&self) -> Vec<bool> {
        (0..self.scales.len()).map(|state| self.curved_terms().any(|own| own.state == state)).collect()
    }

    fn term_odds(&self, link: &Link, kind: Kind, curviness: f64) -> f64 {
        match kind {
            Kind::Linear | Kind::Total => LINEAR_ODDS,
            _ => curviness / (link.members.len() - usize::from(link.has_linear)) as f64,
        }
    }

    /// The summed odds of all the ways in which a link can be strong.
    fn ways(&self, link: &Link, curviness: f64) -> f64 {
        let curved = link.members.len() - usize::from(link.has_linear);
        let linear = if link.has_linear { 1.0 + LINEAR_ODDS } else { 1.0 };
        linear * (1.0 + curviness / curved.max(1) as f64).powi(curved as i32) - 1.0
    }

    /// The change in the log prior if coefficient `k` were switched.
    pub fn switching_gain(&self, k: usize) -> f64 {
        let Some(link) = self.coefficients[k].link.map(|link| &self.links[link]) else { return f64::NEG_INFINITY };
        let mut odds = self.term_odds(link, self.coefficients[k].kind, self.curviness);
        if link.present == usize::from(self.present[k]) {
            let chance = link.chance.unwrap_or(self.connectance);
            odds *= chance / (1.0 - chance) / self.ways(link, self.curviness);
        }
        if self.present[k] {
            -odds.ln()
        } else {
            odds.ln()
        }
    }

    /// Draws everything above the coefficients, given their values.
    pub fn update(&mut self, values: &[f64], stream: &mut Stream) {
        let learnt = || self.links.iter().filter(|link| link.chance.is_none());
        let strong = learnt().filter(|link| link.present > 0).count() as f64;
        let weak = learnt().count() as f64 - strong;
        self.connectance = stream.beta(1.5 + strong, 1.5 + weak).clamp(0.005, 0.995);

        let curved = self.curved_terms().count() as f64;
        let log_curviness = stream.metropolis(self.curviness.ln(), 1.2, |log| {
            let ways: f64 =
                self.links.iter().filter(|link| link.present > 0).map(|link| self.ways(link, log.exp()).ln()).sum();
            curved * log - ways - 0.5 * ((log - CURVINESS.0) / CURVINESS.1).powi(2)
        });
        self.curviness = log_curviness.exp();

        // For each state, then each term, the count and the sum of squares of its whitened coefficients.
        let (mut by_state, mut by_term) = (vec![(0.0, 0.0); self.scales.len()], vec![(0.0, 0.0); self.spreads.len()]);
        let tally = |sums: &mut (f64, f64), whitened: f64| *sums = (sums.0 + 1.0, sums.1 + whitened * whitened);
        let rescale = |stream: &mut Stream, now: f64, (count, squares): (f64, f64), (centre, sd): (f64, f64)| {
            let density = |log: f64| {
                -count * log - 0.5 * squares * (2.0 * (now - log)).exp() - 0.5 * ((log - centre) / sd).powi(2)
            };
            stream.metropolis(now, 1.5 / (1.0 + count).sqrt(), density)
        };
        for (k, own) in self
            .coefficients
            .iter()
            .enumerate()
            .filter(|(k, own)| self.present[*k] && !matches!(own.kind, Kind::Intercept | Kind::Total))
        {
            tally(&mut by_state[own.state], values[k] / self.sd(k));
        }
        for state in (0..self.scales.len()).filter(|_| !self.scales_given) {
            self.scales[state] = rescale(stream, self.scales[state], by_state[state], (self.centre, SCALE_SD));
        }
        let precision = CENTRE_SD.powi(-2) + self.scales.len() as f64 / SCALE_SD.powi(2);
        let pulled = self.expected / CENTRE_SD.powi(2) + self.scales.iter().sum::<f64>() / SCALE_SD.powi(2);
        self.centre = pulled / precision + stream.normal() / precision.sqrt();
        let mut weak = (0.0, 0.0);
        (0..values.len())
            .filter(|k| self.coefficients[*k].is_weak())
            .for_each(|k| tally(&mut weak, values[k] / self.sd(k)));
        self.weakness = rescale(stream, self.weakness, weak, WEAKNESS);
        for (k, own) in self.coefficients.iter().enumerate().filter(|(_, own)| own.replicate.is_some()) {
            tally(&mut by_term[own.term], values[k] / self.sd(k));
        }
        for (term, sums) in by_term.into_iter().enumerate().filter(|(_, sums)| sums.0 > 0.0) {
            self.spreads[term] = rescale(stream, self.spreads[term], sums, SPREAD);
        }
    }
}
