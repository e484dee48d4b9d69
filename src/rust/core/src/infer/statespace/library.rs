//! The terms that a state's rate may have, and how large each may be.
//!
//! Every link can be linear in density, saturate at one of several densities, accelerate, or weaken
//! with the density of the species affected, as functional responses make it. Hidden units with
//! random weights stand for whatever else. The data choose among them.

use super::steady::steady_total;
use crate::data::{Protocol, Series};
use crate::dynamics::{Activation, Cue, Expansion, Factors, Feature, Shape, Term, Transform, Unit};
use crate::infer::networks::Layout;
use crate::numerics::random::Seed;
use crate::numerics::stats::{centre_and_scale, mean, quantile};
use ndarray::Array2;
use serde::{Deserialize, Serialize};

/// The hidden units are part of the model, so they are the same whatever the seed of the fit.
const UNIT_SEED: Seed = Seed(1);
/// Beyond this many inputs, time among them, responses come in the fewer variants, lest the terms be too many.
const MOST_DETAILED: usize = 7;
/// Half-saturation densities as multiples of the mean, from nearly saturated to nearly linear: all, and the fewer.
const KNEES: [&[f64]; 2] = [&[0.125, 0.25, 0.5, 1.0, 2.0, 4.0], &[0.125, 0.5, 2.0]];
/// Likewise how much a mean density slows encounters; and the knees of type III responses, either side of the mean.
const CROWDING: [&[f64]; 2] = [&[0.3, 1.0, 3.0], &[1.0]];
const SIGMOID_KNEES: [f64; 2] = [0.5, 1.5];
/// Field counts span orders of magnitude, over which growth is often linear in their log. So one log curve has its knee
/// at half the density of this quantile, within these bounds.
const RARE_QUANTILE: f64 = 0.1;
const RARE_KNEE_BOUNDS: (f64, f64) = (1e-4, 0.2);
/// Counts say little of densities below so many individuals in a sample, so the knee is no lower.
const FEWEST_COUNTED: f64 = 2.0;
/// A hidden unit has up to so many inputs. Its offset has this sd, and its argument an sd of this to 1 more than
/// this, so that it curves over the data without oscillating.
const MOST_UNIT_INPUTS: usize = 3;
const UNIT_OFFSET_SD: f64 = 1.5;
const LEAST_UNIT_WEIGHT: f64 = 0.4;
/// A unit's usual effect is this share of a link's. One that barely responds is sized as if it had this sd.
const UNIT_SHARE: f64 = 0.5;
const LEAST_UNIT_SD: f64 = 0.1;
/// In a Lotka-Volterra fit to reads, a species' usual effect on the others goes by this power of its density against
/// theirs: halfway between all species counting alike, and all individuals.
const PROMINENCE: f64 = 0.5;
/// A season has up to so many harmonics, which is enough for a short bloom or two peaks.
const MOST_HARMONICS: f64 = 3.0;

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Kind {
    Intercept,
    Linear,
    Curved,
    Hidden,
    /// Linear in a total of densities that barely varies.
    Total,
    /// A wave of the season.
    Season,
}

/// What the prior needs to know of a term.
#[derive(Debug, Clone, Copy)]
pub struct Role {
    pub kind: Kind,
    /// The input whose link it belongs to; that of the constant is 0, and unused.
    pub input: usize,
    /// The weight that gives the term an effect of the usual size.
    pub size: f64,
    /// The sign that its weight must have, or 0.
    pub sign: f64,
}

pub struct Library {
    pub model: Expansion,
    pub roles: Vec<Role>,
    /// By input, the factor in the sizes of its effects on other species. See [`PROMINENCE`].
    pub prominences: Vec<f64>,
    /// What an unmeasured driver sees of each state.
    pub cues: Vec<Cue>,
    /// How many terms of the season each state has.
    pub waves: usize,
    /// The linear terms by which species must limit themselves, beside a weak effect of either sign.
    pub limiting: Vec<usize>,
}

impl Library {
    /// The model without the season.
    pub fn links(&self) -> Expansion {
        let terms = self.model.terms.iter().zip(&self.roles).filter(|(_, role)| role.kind != Kind::Season);
        Expansion { terms: terms.map(|(term, _)| *term).collect(), ..self.model.clone() }
    }

    /// Whether a state may feed a driver. That gives it an effect on any other, which the user may have ruled out.
    pub fn may_feed(&self, source: usize) -> bool {
        let term = |state: usize| self.model.cue_term(&self.cues, state, Some(source));
        (0..self.cues.len()).all(|state| term(state).is_some_and(|term| self.roles[term].sign == 0.0))
    }

    /// Those of the [`Library::links`], and those of the season.
    pub fn split(&self, weights: &[f64]) -> [Vec<f64>; 2] {
        let roles = weights.iter().zip(&self.roles);
        [false, true].map(|seasonal| {
            roles.clone().filter(|(_, role)| (role.kind == Kind::Season) == seasonal).map(|own| *own.0).collect()
        })
    }
}

struct Builder<'a> {
    series: &'a Series,
    library: Library,
    /// Each curve's values along the rows.
    seen: Vec<Vec<f64>>,
    /// The inputs among which a steady total was last sought, and its shares. Most states have the same inputs.
    total: (Vec<usize>, Option<Vec<f64>>),
}

/// `signs` has, for each state and input, the sign that the effect must have, or 0.
pub fn library(
    series: &Series,
    points: &Array2<f64>,
    layouts: &[Layout],
    signs: &Array2<f64>,
    curved: bool,
) -> Library {
    let mut model = Expansion { sources: Vec::new(), curves: Vec::new(), units: Vec::new(), terms: Vec::new() };
    let mut cues = Vec::new();
    for (input, axis) in series.axes.iter().enumerate() {
        let values = points.column(input).to_vec();
        model.sources.push(if axis.logged {
            let scale = mean(&values.iter().map(|z| (axis.scale * z).exp()).collect::<Vec<_>>());
            Feature { input, transform: Transform::Density { stretch: axis.scale }, centre: 0.0, scale }
        } else {
            Feature::standardised(input, Transform::Plain, &values)
        });
        let mut shapes = vec![Shape::Linear];
        shapes.extend(curved.then_some(Shape::Square));
        let source = model.sources[input];
        let rare = source.of(quantile(&mut values.clone(), RARE_QUANTILE)).0;
        let efforts: Vec<f64> = series.counts(input.wrapping_sub(1)).map(|count| count.effort).collect();
        let unseen = efforts.first().map_or(0.0, |_| source.of(axis.standardise(FEWEST_COUNTED / mean(&efforts))).0);
        let rare_log = Shape::Log((0.5 * rare).max(unseen).clamp(RARE_KNEE_BOUNDS.0, RARE_KNEE_BOUNDS.1));
        if (1..=series.states()).contains(&input) {
            let shape = if axis.logged && curved { rare_log } else { Shape::Linear };
            let (centre, scale) =
                centre_and_scale(&values.iter().map(|z| shape.of(source.of(*z).0).0).collect::<Vec<_>>());
            cues.push(Cue { source, shape, centre, scale });
        }
        if curved && axis.logged {
            shapes.extend([Shape::Log(1.0)].into_iter().chain(SIGMOID_KNEES.map(Shape::Sigmoid)));
            shapes.push(rare_log);
            shapes.extend(KNEES[usize::from(series.inputs() > MOST_DETAILED)].iter().map(|knee| Shape::Falling(*knee)));
        }
        if layouts.iter().any(|layout| layout.inputs.contains(&input)) {
            model.curves.extend(shapes.iter().map(|shape| (input, *shape)));
        }
    }
    // A harmonic needs more than two samples in its own period.
    let harmonics = |period: f64| (0.5 * (period / series.spacing() - 1.0)).clamp(1.0, MOST_HARMONICS) as usize;
    let season = series
        .calendar
        .period
        .map_or(Vec::new(), |period| (0..2 * harmonics(period)).map(|index| model.wave(index, period)).collect());
    let (mut seen, mut factors) = (vec![Vec::new(); 1 + model.curves.len()], Factors::default());
    for point in points.rows() {
        model.factors_at(&point.to_vec(), &mut factors);
        seen.iter_mut().zip(&factors.values).for_each(|(values, value)| values.push(*value));
    }
    let mut builder = Builder {
        series,
        library: Library {
            model,
            roles: Vec::new(),
            prominences: Vec::new(),
            cues,
            waves: season.len(),
            limiting: Vec::new(),
        },
        seen,
        total: (Vec::new(), None),
    };
    builder.library.prominences = builder.prominences();
    for (state, layout) in layouts.iter().enumerate() {
        let signs = signs.row(state).to_vec();
        builder.push(state, [0, 0], Role { kind: Kind::Intercept, input: 0, size: builder.unit_of(state), sign: 0.0 });
        for input in (0..series.inputs()).filter(|input| layout.inputs.contains(input)) {
            builder.add_link(state, input, layout, &signs);
        }
        // The total of shares is steady by definition, and has no effect that they could show.
        if !series.protocol.relative {
            builder.add_total(state, layout, &signs);
        }
        for (index, factor) in season.iter().enumerate() {
            let size = 1.0 / (1 + index / 2) as f64;
            builder.push(state, [*factor, 0], Role { kind: Kind::Season, input: 0, size, sign: 0.0 });
        }
        if curved {
            builder.add_units(state, layout, &signs, UNIT_SEED.child(state));
        }
    }
    builder.library
}

fn root_mean_square(values: &[f64]) -> f64 {
    mean(&values.iter().map(|value| value * value).collect::<Vec<_>>()).sqrt()
}

impl Builder<'_> {
    fn push(&mut self, state: usize, factors: [usize; 2], role: Role) {
        self.library.model.terms.push(Term { state, factors });
        self.library.roles.push(role);
    }

    fn curves_of(&self, input: usize) -> Vec<(usize, Shape)> {
        let curves = self.library.model.curves.iter().enumerate();
        curves.filter(|(_, curve)| curve.0 == input).map(|(k, curve)| (1 + k, curve.1)).collect()
    }

    /// The standardised rate that is one unit of per-capita growth.
    fn unit_of(&self, state: usize) -> f64 {
        let axis = self.series.axes[1 + state];
        if axis.logged {
            1.0 / axis.scale
        } else {
            1.0
        }
    }

    /// How far an input of usual influence moves the rate. Between densities it is judged by the
    /// input's size, not by its variation: a species that barely varies can still matter greatly.
    fn influence(&self, state: usize, input: usize) -> f64 {
        let densities = &self.seen[self.curves_of(input)[0].0];
        if self.series.axes[input].logged && self.series.axes[1 + state].logged {
            let prominence = if input == 1 + state { 1.0 } else { self.library.prominences[input] };
            self.unit_of(state) * prominence * centre_and_scale(densities).1 / root_mean_square(densities)
        } else {
            self.unit_of(state).min(1.0)
        }
    }

    /// Species that were read have the same units, so a rare one is known to be so. See [`PROMINENCE`].
    fn prominences(&self) -> Vec<f64> {
        let (read, mut found) = (&self.series.protocol.read, vec![1.0; self.series.inputs()]);
        let usual = |input: usize| {
            let unit = self.library.model.sources[input].scale * self.series.axes[input].centre.exp();
            self.curves_of(input).first().map_or(0.0, |(curve, _)| unit * root_mean_square(&self.seen[*curve]))
        };
        let all: Vec<f64> = read.iter().map(|state| usual(1 + state)).collect();
        for (state, own) in read.iter().zip(&all).filter(|(state, _)| self.curves_of(1 + **state).len() == 1) {
            found[1 + state] = (own / root_mean_square(&all)).powf(PROMINENCE);
        }
        found
    }

    fn add_link(&mut self, state: usize, input: usize, layout: &Layout, signs: &[f64]) {
        let (own, curves) = (1 + state, self.curves_of(input));
        let linear = curves[0].0;
        let mut pairs: Vec<[usize; 2]> = curves.iter().map(|(curve, _)| [*curve, 0]).collect();
        // Time may change any link; other inputs are modified by the species that they affect.
        let modifiers = layout.inputs.iter().filter(|other| **other != input && (input == 0 || **other == own));
        for (modifier, shape) in modifiers.flat_map(|other| self.curves_of(*other)).filter(|_| curves.len() > 1) {
            match shape {
                Shape::Linear => pairs.push([linear, modifier]),
                Shape::Falling(_) if self.series.axes[input].logged => pairs.push([linear, modifier]),
                _ => {}
            }
        }
        for factors in pairs {
            let Some(sign) = self.required_sign(factors, signs) else { continue };
            let spread = centre_and_scale(&self.seen[factors[0]]).1 * root_mean_square(&self.seen[factors[1]]);
            let kind = if factors == [linear, 0] { Kind::Linear } else { Kind::Curved };
            // Otherwise some members of a Lotka-Volterra fit to a few noisy samples explode.
            let Protocol { read, relative, .. } = &self.series.protocol;
            if input == own && curves.len() == 1 && sign == 0.0 && read.contains(&state) && !relative {
                self.library.limiting.push(self.library.roles.len());
            }
            self.push(state, factors, Role { kind, input, size: self.influence(state, input) / spread, sign });
        }
        let both_densities =
            input <= self.series.states() && self.series.axes[input].logged && self.series.axes[own].logged;
        if curves.len() > 1 && both_densities && input != own && layout.inputs.contains(&own) && signs[own] == 0.0 {
            self.add_interference(state, input, signs[input]);
        }
    }

    /// The responses of Beddington and DeAngelis, in which both densities slow the encounters.
    fn add_interference(&mut self, state: usize, input: usize, sign: f64) {
        let [source, first, second] =
            [input, input.min(1 + state), input.max(1 + state)].map(|input| self.curves_of(input)[0].0);
        let crowding = CROWDING[usize::from(self.series.inputs() > MOST_DETAILED)];
        for (a, b) in crowding.iter().flat_map(|a| crowding.iter().map(move |b| (*a, *b))) {
            let slowed = self.seen[first].iter().zip(&self.seen[second]).map(|(x, y)| 1.0 / (1.0 + a * x + b * y));
            let spread = centre_and_scale(&self.seen[source]).1 * root_mean_square(&slowed.collect::<Vec<_>>());
            let unit = self.library.model.unit(Unit {
                activation: Activation::Reciprocal,
                offset: 1.0,
                weights: vec![(first, a), (second, b)],
            });
            self.push(
                state,
                [source, unit],
                Role { kind: Kind::Curved, input, size: self.influence(state, input) / spread, sign },
            );
        }
    }

    /// The sign of a weight under which the term obeys `signs` everywhere; `None` if there is none.
    fn required_sign(&self, factors: [usize; 2], signs: &[f64]) -> Option<f64> {
        let curve = |factor: usize| factor.checked_sub(1).map(|k| self.library.model.curves[k]);
        let logged = |input: usize| self.series.axes[input].logged;
        let mut required = 0.0;
        for [own, other] in [factors, [factors[1], factors[0]]] {
            let Some((input, shape)) = curve(own).filter(|(input, _)| signs[*input] != 0.0) else { continue };
            let monotone =
                (logged(input) || shape == Shape::Linear) && curve(other).is_none_or(|(other, _)| logged(other));
            let sign = if matches!(shape, Shape::Falling(_)) { -signs[input] } else { signs[input] };
            if !monotone || required == -sign {
                return None;
            }
            required = sign;
        }
        Some(required)
    }

    /// Competitors that hold their total steady hide the effect of that total. Link by link, a sparse
    /// prior would call it zero; as one term it stays open.
    fn add_total(&mut self, state: usize, layout: &Layout, signs: &[f64]) {
        let free =
            |input: &usize| layout.inputs.contains(input) && signs[*input] == 0.0 && self.series.axes[*input].logged;
        let curves: Vec<usize> =
            (1..=self.series.states()).filter(free).map(|input| self.curves_of(input)[0].0).collect();
        let densities: Vec<&[f64]> = curves.iter().map(|curve| &self.seen[*curve][..]).collect();
        let covariates = (1 + self.series.states()..self.series.inputs()).filter(|input| layout.inputs.contains(input));
        let known: Vec<usize> = covariates.map(|input| self.curves_of(input)[0].0).collect();
        let (covariates, all): (Vec<&[f64]>, _) =
            (known.iter().map(|curve| &self.seen[*curve][..]).collect(), [&curves[..], &known].concat());
        if self.total.0 != all {
            self.total = (all, steady_total(&densities, &covariates));
        }
        let Some(shares) = self.total.1.clone() else { return };
        let weights: Vec<(usize, f64)> = curves.into_iter().zip(shares).filter(|(_, share)| *share > 0.0).collect();
        if weights.iter().all(|(curve, _)| self.library.model.curves[curve - 1].0 != 1 + state) {
            return;
        }
        let factor = self.library.model.unit(Unit { activation: Activation::Identity, offset: -1.0, weights });
        self.push(state, [factor, 0], Role { kind: Kind::Total, input: 0, size: self.unit_of(state), sign: 0.0 });
    }

    fn add_units(&mut self, state: usize, layout: &Layout, signs: &[f64], seed: Seed) {
        let mut stream = seed.stream();
        let mut free: Vec<usize> = layout.inputs.iter().copied().filter(|input| signs[*input] == 0.0).collect();
        free.sort_unstable();
        for k in 0..if free.is_empty() { 0 } else { layout.units } {
            stream.shuffle(&mut free);
            let inputs = &free[..free.len().min(1 + k % MOST_UNIT_INPUTS)];
            let mut unit =
                Unit { activation: layout.activation, offset: UNIT_OFFSET_SD * stream.normal(), weights: Vec::new() };
            for input in inputs {
                let curves = self.curves_of(*input);
                let curve = curves.iter().find(|curve| curve.1 == Shape::Log(1.0)).unwrap_or(&curves[0]).0;
                let (centre, scale) = centre_and_scale(&self.seen[curve]);
                let weight = (LEAST_UNIT_WEIGHT + stream.uniform()).copysign(stream.normal())
                    / (scale * (inputs.len() as f64).sqrt());
                unit.weights.push((curve, weight));
                unit.offset -= weight * centre;
            }
            let argument = |row: usize| {
                unit.weights.iter().fold(unit.offset, |sum, (curve, weight)| sum + weight * self.seen[*curve][row])
            };
            let mut responses: Vec<f64> = (0..self.seen[0].len()).map(argument).collect();
            unit.activation.apply(&mut responses, &mut self.seen[0].clone());
            let influence = inputs.iter().map(|input| self.influence(state, *input)).fold(f64::INFINITY, f64::min);
            let size = UNIT_SHARE * influence / centre_and_scale(&responses).1.max(LEAST_UNIT_SD);
            let factor = self.library.model.unit(unit);
            self.push(state, [factor, 0], Role { kind: Kind::Hidden, input: 0, size, sign: 0.0 });
        }
    }
}
