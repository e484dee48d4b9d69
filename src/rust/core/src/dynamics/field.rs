//! The terms of an [`Expansion`] that are in use, evaluated at a pack of points at once.

use super::{Expansion, Feature, Model, PackedModel, Shape, Transform};
use crate::numerics::pack::Pack;
use pulp::Simd;

/// The factors at a pack of points. A curve's slope is by its input, and a unit's by its argument.
#[derive(Debug, Clone)]
pub struct PackedFactors {
    pub values: Vec<Pack>,
    slopes: Vec<Pack>,
}

#[derive(Debug, Clone, Copy)]
pub struct WeightedTerm {
    /// Its number in the expansion.
    pub term: usize,
    pub factors: [usize; 2],
    weight: f64,
}

/// An input as its curves see it: `gain * view + shift`, where the view of a density is `exp(stretch * input)`.
#[derive(Clone, Copy)]
pub struct Source {
    pub stretch: Option<f64>,
    gain: f64,
    shift: f64,
    /// Beyond this a density acts no more strongly.
    ceiling: f64,
}

impl Source {
    pub fn new(feature: Feature, ceiling: f64) -> Self {
        let stretch = match feature.transform {
            Transform::Plain => None,
            Transform::Density { stretch } => Some(stretch),
            Transform::Saturating { .. } => unreachable!("an expansion saturates through its curves"),
        };
        Self { stretch, gain: 1.0 / feature.scale, shift: -feature.centre / feature.scale, ceiling }
    }

    /// The value and its slope.
    #[inline(always)]
    pub fn of<S: Simd>(&self, simd: S, input: Pack) -> (Pack, Pack) {
        let Some(stretch) = self.stretch else { return (input * self.gain + self.shift, Pack::splat(self.gain)) };
        let ceiling = self.ceiling;
        let density = (input.map(|z| if z > ceiling { ceiling } else { z }) * stretch).exp(simd) * self.gain;
        (density + self.shift, density * input.map(|z| if z > ceiling { 0.0 } else { stretch }))
    }
}

/// An input that is in use, and where its curves end.
struct Input {
    input: usize,
    source: Source,
    end: usize,
}

pub struct Field<'a> {
    model: &'a Expansion,
    /// For each input, the value beyond which it acts no more strongly.
    ceilings: Vec<f64>,
    /// Of each state's terms in the model.
    spans: Vec<std::ops::Range<usize>>,
    sources: Vec<Input>,
    curves: Vec<(usize, Shape)>,
    units: Vec<usize>,
    pub terms: Vec<WeightedTerm>,
    /// Where each state's terms of one factor end, and where its products, which follow them, do.
    ends: Vec<[usize; 2]>,
    needed: Vec<bool>,
    /// Work space for the derivatives by the factors, which is zero between uses.
    by_factor: Vec<Pack>,
}

impl<'a> Field<'a> {
    pub fn new(model: &'a Expansion, ceilings: &[f64]) -> Self {
        let (sources, curves, units, terms, ends) = Default::default();
        let needed = vec![false; 1 + model.curves.len() + model.units.len()];
        let by_factor = vec![Pack::ZERO; needed.len()];
        let spans = (0..model.states()).map(|state| model.span(state)).collect();
        Self { model, ceilings: ceilings.to_vec(), spans, sources, curves, units, terms, ends, needed, by_factor }
    }

    #[inline(always)]
    pub fn terms_of(&self, state: usize) -> std::ops::Range<usize> {
        (if state == 0 { 0 } else { self.ends[state - 1][1] })..self.ends[state][1]
    }

    /// As [`PackedModel::pull_back`], for the rates of the states from the `first`, and by every input.
    #[inline(always)]
    pub fn pull_back_from<S: Simd>(
        &mut self,
        simd: S,
        PackedFactors { values, slopes }: &PackedFactors,
        (first, by_rate): (usize, &[Pack]),
        (by_point, by_weight): (&mut [Pack], &mut [Pack]),
    ) {
        let mut start = self.terms_of(first).start;
        let (by_factor, first_unit) = (&mut self.by_factor[..], 1 + self.model.curves.len());
        for (by_rate, &[middle, end]) in by_rate.iter().zip(&self.ends[first..]) {
            if start == end {
                continue;
            }
            let by_rate = *by_rate;
            for (term, by_weight) in self.terms[start..middle].iter().zip(&mut by_weight[start..middle]) {
                by_weight.add_product(simd, &by_rate, &values[term.factors[0]]);
                by_factor[term.factors[0]].add_product(simd, &by_rate, &Pack::splat(term.weight));
            }
            for (term, by_weight) in self.terms[middle..end].iter().zip(&mut by_weight[middle..end]) {
                let WeightedTerm { factors: [first, second], weight, .. } = *term;
                let through_first = by_rate * values[second];
                by_weight.add_product(simd, &through_first, &values[first]);
                if weight != 0.0 {
                    by_factor[first].add_product(simd, &through_first, &Pack::splat(weight));
                    by_factor[second].add_product(simd, &(by_rate * weight), &values[first]);
                }
            }
            start = end;
        }
        for &index in &self.units {
            let by_argument = std::mem::take(&mut by_factor[first_unit + index]) * slopes[first_unit + index];
            for &(curve, weight) in &self.model.units[index].weights {
                by_factor[curve] += by_argument * weight;
            }
        }
        by_point.fill(Pack::ZERO);
        let mut start = 0;
        for source in &self.sources {
            let mut sum = Pack::ZERO;
            for &(factor, _) in &self.curves[start..source.end] {
                sum.add_product(simd, &std::mem::take(&mut by_factor[factor]), &slopes[factor]);
            }
            (by_point[source.input], start) = (sum, source.end);
        }
    }
}

impl PackedModel for Field<'_> {
    type Stage = PackedFactors;

    fn blank_stage(&self) -> PackedFactors {
        PackedFactors { values: vec![Pack::ONE; self.needed.len()], slopes: vec![Pack::ZERO; self.needed.len()] }
    }

    fn selected(&self) -> impl ExactSizeIterator<Item = usize> {
        self.terms.iter().map(|own| own.term)
    }

    fn select(&mut self, weights: &[f64], absent: &[bool], all: bool) {
        let (model, first_unit) = (self.model, 1 + self.model.curves.len());
        self.terms.clear();
        self.ends.clear();
        self.needed.fill(false);
        let vanishes = |factor: &usize| {
            let Some(&(input, shape)) = model.curves.get(factor.wrapping_sub(1)) else { return false };
            let is_zero = absent.get(input.wrapping_sub(1)) == Some(&true) && model.sources[input].centre == 0.0;
            is_zero && matches!(shape, Shape::Linear | Shape::Square | Shape::Sigmoid(_))
        };
        for (state, absent) in absent.iter().enumerate() {
            let own = if *absent { 0..0 } else { self.spans[state].clone() };
            self.ends.push([false, true].map(|is_product| {
                for term in own.clone().filter(|term| all || weights[*term] != 0.0) {
                    let factors = model.terms[term].factors;
                    if (factors[1] != 0) == is_product && !factors.iter().any(vanishes) {
                        self.terms.push(WeightedTerm { term, factors, weight: weights[term] });
                        factors.iter().for_each(|factor| self.needed[*factor] = true);
                    }
                }
                self.terms.len()
            }));
        }
        self.units.clear();
        self.units.extend((0..model.units.len()).filter(|unit| self.needed[first_unit + unit]));
        for (curve, _) in self.units.iter().flat_map(|unit| &model.units[*unit].weights) {
            self.needed[*curve] = true;
        }
        self.sources.clear();
        self.curves.clear();
        for (k, &(input, shape)) in model.curves.iter().enumerate().filter(|(k, _)| self.needed[1 + k]) {
            self.curves.push((1 + k, shape));
            self.sources.pop_if(|last| last.input == input);
            let source = Source::new(model.sources[input], self.ceilings[input]);
            self.sources.push(Input { input, source, end: self.curves.len() });
        }
    }

    #[inline(always)]
    fn evaluate<S: Simd, const TAPED: bool>(
        &mut self,
        simd: S,
        point: &[Pack],
        PackedFactors { values, slopes }: &mut PackedFactors,
        rates: &mut [Pack],
    ) {
        let mut start = 0;
        for source in &self.sources {
            let (x, rise) = source.source.of(simd, point[source.input]);
            for &(factor, shape) in &self.curves[start..source.end] {
                let (value, slope) = shape.of_pack(x);
                values[factor] = value;
                if TAPED {
                    slopes[factor] = slope * rise;
                }
            }
            start = source.end;
        }
        for &index in &self.units {
            let (unit, factor) = (&self.model.units[index], 1 + self.model.curves.len() + index);
            let (mut value, mut slope) = (Pack::splat(unit.offset), Pack::ZERO);
            for &(curve, weight) in &unit.weights {
                value.add_product(simd, &values[curve], &Pack::splat(weight));
            }
            let vectors = S::as_mut_simd_f64s(&mut value.0).0.iter_mut().zip(S::as_mut_simd_f64s(&mut slope.0).0);
            for (value, slope) in vectors {
                [[*value], [*slope]] = unit.activation.lanes(simd, [*value]);
            }
            values[factor] = value;
            if TAPED {
                slopes[factor] = slope;
            }
        }
        let mut start = 0;
        for (rate, &[middle, end]) in rates.iter_mut().zip(&self.ends) {
            if start == end {
                *rate = Pack::ZERO;
                continue;
            }
            // Two sums, so that each need not wait on its last term.
            let (mut sums, (pairs, last)) = ([Pack::ZERO; 2], self.terms[start..middle].as_chunks::<2>());
            for pair in pairs {
                for k in 0..2 {
                    sums[k].add_product(simd, &values[pair[k].factors[0]], &Pack::splat(pair[k].weight));
                }
            }
            if let [term] = last {
                sums[0].add_product(simd, &values[term.factors[0]], &Pack::splat(term.weight));
            }
            for term in &self.terms[middle..end] {
                sums[1].add_product(simd, &(values[term.factors[0]] * term.weight), &values[term.factors[1]]);
            }
            sums[0].add_product(simd, &sums[1].clone(), &Pack::ONE);
            (*rate, start) = (sums[0], end);
        }
    }

    #[inline(always)]
    fn pull_back<S: Simd>(
        &mut self,
        simd: S,
        stage: &PackedFactors,
        by_rate: &[Pack],
        by_point: &mut [Pack],
        by_weight: &mut [Pack],
    ) {
        self.pull_back_from(simd, stage, (0, by_rate), (by_point, by_weight));
    }
}
