//! The prior, written forwards from its description. Only its constants come from the sampler.

use super::super::noise::{COUNTING_WEIGHT, FLOOR, LEAST_DIFFUSION, USUAL_VARIANCE};
use super::super::{prior, Kind, Library};
use super::cases::Member;
use crate::data::Series;
use crate::infer::filter::{Noise, Parameters, DIFFUSION, OBSERVATION};
use crate::numerics::random::Stream;
use crate::numerics::stats::{mean, variance};

/// The square of a noise's sd is gamma, with this shape and a scale of 2.
const NOISE_SHAPE: f64 = 0.25;

pub struct Link {
    pub terms: Vec<usize>,
    chance: Option<f64>,
}

pub struct Law<'a> {
    pub library: &'a Library,
    pub series: &'a Series,
    pub links: Vec<Link>,
    effect_sd: Option<&'a [f64]>,
    spacing: f64,
}

/// All that the weights' sds depend on.
#[derive(Clone)]
pub struct Structure {
    /// Standard normals: for the size of weak links, the centre of the scales, each state's scale, and then each
    /// one's scale of covariates.
    levels: Vec<f64>,
    connectance: f64,
    curviness: f64,
    pub strong: Vec<bool>,
}

impl<'a> Law<'a> {
    pub fn new(library: &'a Library, series: &'a Series, effect_sd: Option<&'a [f64]>) -> Self {
        let terms: Vec<usize> =
            (0..library.roles.len()).filter(|k| library.roles[*k].kind != Kind::Intercept).collect();
        let key = |term: usize| {
            let role = library.roles[term];
            (
                library.model.terms[term].state,
                role.input,
                if role.kind == Kind::Curved { Kind::Linear } else { role.kind },
            )
        };
        let link = |terms: &[usize]| Link {
            terms: terms.to_vec(),
            chance: match key(terms[0]) {
                (_, _, Kind::Hidden) => Some(prior::HIDDEN_CHANCE),
                (_, _, Kind::Total) => Some(prior::TOTAL_CHANCE),
                (state, input, _) if input == 1 + state => Some(prior::OWN_CHANCE),
                (_, input, _) => (input == 0 || input > series.states()).then_some(prior::COVARIATE_CHANCE),
            },
        };
        let links = terms.chunk_by(|a, b| key(*a) == key(*b)).map(link).collect();
        Self { library, series, links, effect_sd, spacing: series.spacing() }
    }

    pub fn hyperparameters(&self) -> usize {
        4 + self.series.states() * (1 + usize::from(self.series.inputs() > 1 + self.series.states()))
    }

    /// Minus the log of the factor on the normal levels.
    fn haste(&self, Structure { levels, .. }: &Structure) -> f64 {
        let scales = levels[2..2 + self.series.states()]
            .iter()
            .map(|own| (prior::CENTRE_SD * levels[1] + prior::SCALE_SD * own).exp());
        f64::from(self.effect_sd.is_none()) * prior::HASTE * scales.sum::<f64>()
    }

    /// Moves one hyperparameter, reversibly under the prior.
    pub fn redraw(&self, structure: &mut Structure, which: usize, stream: &mut Stream) {
        match which {
            0 => structure.connectance = stream.beta(prior::CONNECTANCE.successes, prior::CONNECTANCE.failures),
            1 => {
                structure.curviness =
                    stream.gamma(prior::CURVINESS.shape, prior::CURVINESS.shape / prior::CURVINESS.rate)
            }
            _ => {
                let (before, old) =
                    (self.haste(structure), std::mem::replace(&mut structure.levels[which - 2], stream.normal()));
                if stream.uniform().ln() > before - self.haste(structure) {
                    structure.levels[which - 2] = old;
                }
            }
        }
    }

    /// The terms of a strong link are independent with these odds, given that it has one at least.
    fn odds(&self, structure: &Structure, link: &Link) -> Vec<f64> {
        let is_curved = |term: &usize| matches!(self.library.roles[*term].kind, Kind::Curved | Kind::Hidden);
        let each = structure.curviness / link.terms.iter().filter(|term| is_curved(term)).count() as f64;
        link.terms.iter().map(|term| if is_curved(term) { each } else { prior::LINEAR_ODDS }).collect()
    }

    /// Of the link's having just the terms that it has.
    pub fn probability(&self, structure: &Structure, link: &Link) -> f64 {
        let (chance, odds) = (link.chance.unwrap_or(structure.connectance), self.odds(structure, link));
        let present = link.terms.iter().zip(&odds).filter(|(term, _)| structure.strong[**term]).map(|(_, odds)| *odds);
        present.reduce(|a, b| a * b).map_or(1.0 - chance, |product| chance * product / ways(&odds))
    }

    pub fn structure(&self, stream: &mut Stream) -> Structure {
        let (levels, strong) = (vec![0.0; self.hyperparameters() - 2], vec![false; self.library.roles.len()]);
        let mut structure = Structure { levels, connectance: 0.0, curviness: 0.0, strong };
        (0..2).for_each(|which| self.redraw(&mut structure, which, stream));
        loop {
            structure.levels = stream.normals(structure.levels.len());
            if stream.uniform().ln() < -self.haste(&structure) {
                break;
            }
        }
        for link in &self.links {
            if stream.uniform() < link.chance.unwrap_or(structure.connectance) {
                let (odds, mut has_one) = (self.odds(&structure, link), false);
                for (k, term) in link.terms.iter().enumerate() {
                    let any_left = if has_one { 1.0 } else { 1.0 / (1.0 + 1.0 / ways(&odds[k..])) };
                    structure.strong[*term] = stream.uniform() * any_left < odds[k] / (1.0 + odds[k]);
                    has_one |= structure.strong[*term];
                }
            }
        }
        structure
    }

    /// The sd of the term's weight in a strong link. A covariate's has its own scale, unless it is to size a `weak` part.
    fn usual_sd(&self, Structure { levels, .. }: &Structure, term: usize, weak: bool) -> f64 {
        let (role, state) = (self.library.roles[term], self.library.model.terms[term].state);
        let learnt = || match role.input > self.series.states() && !weak {
            true => (prior::COVARIATE_SD * levels[2 + self.series.states() + state]).exp(),
            false => (prior::CENTRE_SD * levels[1] + prior::SCALE_SD * levels[2 + state]).exp(),
        };
        let scale =
            if role.kind == Kind::Total { 1.0 } else { self.effect_sd.map_or_else(learnt, |given| given[state]) };
        role.size * scale / self.spacing
    }

    /// Those of the two parts of a term's weight: one that is always there, and one if it is strong.
    pub fn sds(&self, structure: &Structure, term: usize) -> [f64; 2] {
        let always = match self.library.roles[term].kind {
            Kind::Intercept => prior::INTERCEPT_SIZE,
            Kind::Linear => (prior::WEAKNESS.mean + prior::WEAKNESS.sd * structure.levels[0]).exp(),
            _ => 0.0,
        };
        let sd = |share: f64, weak: bool| if share > 0.0 { share * self.usual_sd(structure, term, weak) } else { 0.0 };
        [sd(always, true), sd(f64::from(structure.strong[term]), false)]
    }

    /// With partial pooling, if there are several replicates.
    pub fn draw(&self, stream: &mut Stream) -> Member {
        let (structure, groups) = (self.structure(stream), self.series.replicates.len());
        let mut weights = vec![Vec::new(); groups];
        for (term, role) in self.library.roles.iter().enumerate() {
            let varies = groups > 1 && matches!(role.kind, Kind::Intercept | Kind::Linear);
            let spread = if varies {
                self.usual_sd(&structure, term, false)
                    * (prior::REPLICATE_DEVIATION.mean + prior::REPLICATE_DEVIATION.sd * stream.normal()).exp()
            } else {
                0.0
            };
            let mut part =
                |sd: f64| sd * if role.sign == 0.0 { stream.normal() } else { stream.normal().copysign(role.sign) };
            let common: f64 = self.sds(&structure, term).map(&mut part).iter().sum();
            weights.iter_mut().for_each(|own| own.push(common + part(spread)));
        }
        let noise = loop {
            let [diffusion, observation_sd] = [DIFFUSION, OBSERVATION].map(|kind| {
                let sd = |_| self.unit(kind) * stream.gamma(NOISE_SHAPE, 2.0 * NOISE_SHAPE).sqrt();
                (0..self.series.states()).map(sd).collect()
            });
            let noise = Noise { diffusion, observation_sd, ..Noise::default() };
            if stream.uniform() < self.log_noise_weight(&noise).exp() {
                break noise;
            }
        };
        let parameters = Parameters { weights, noise };
        Member { parameters, strong: structure.strong, effects: Vec::new() }
    }

    fn unit(&self, kind: usize) -> f64 {
        self.spacing.powf(if kind == DIFFUSION { -0.5 } else { 0.0 })
    }

    /// What the floor, and the likeness of the densities' noises, multiply the gamma densities by. It is at most 1.
    fn noise_weight(&self, kind: usize, sds: &[f64]) -> f64 {
        let densities = sds.iter().zip(&self.series.axes[1..]).filter(|(_, axis)| axis.logged);
        let logs: Vec<f64> = densities.map(|(sd, axis)| (sd * axis.scale).ln()).collect();
        let count = logs.len() as f64;
        let likeness =
            (1.0 + (count - 1.0) * variance(&logs) / (2.0 * USUAL_VARIANCE[kind])).powf(-0.5 * (count + 1.0));
        likeness * f64::from(sds.iter().all(|sd| *sd >= FLOOR * self.unit(kind)))
    }

    /// That for both kinds, and the factor against a diffusion that is tiny beside the observation error.
    fn log_noise_weight(&self, noise: &Noise) -> f64 {
        let of_counting = |state: usize| {
            let samples = self.series.replicates.iter().flat_map(|own| &own.samples[state]);
            let counts: Vec<f64> = samples.filter_map(|own| Some(own.count?.number)).collect();
            let scale = self.series.axes[1 + state].scale;
            counts.first().map_or(0.0, |_| COUNTING_WEIGHT / (scale * (1.0 + mean(&counts)).sqrt()))
        };
        let ratios = (0..self.series.states()).map(|k| (noise.observation_sd[k] + of_counting(k)) / noise.diffusion[k]);
        (self.noise_weight(DIFFUSION, &noise.diffusion) * self.noise_weight(OBSERVATION, &noise.observation_sd)).ln()
            - LEAST_DIFFUSION * self.unit(DIFFUSION) * ratios.sum::<f64>()
    }

    /// Of the logs of all sds.
    pub fn log_noise_density(&self, noise: &Noise) -> f64 {
        let of_kind = |kind: usize| {
            let squares = noise.of(kind).iter().map(|sd| (sd / self.unit(kind)).powi(2));
            squares.map(|square| NOISE_SHAPE * square.ln() - 0.5 * square).sum::<f64>()
        };
        of_kind(DIFFUSION) + of_kind(OBSERVATION) + self.log_noise_weight(noise)
    }
}

/// The summed odds of all sets of terms but the empty one.
fn ways(odds: &[f64]) -> f64 {
    odds.iter().fold(0.0, |sum, odds| sum + odds * (1.0 + sum))
}
