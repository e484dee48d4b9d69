//! The model's terms along a path, as columns with a cell for each step.
//!
//! In a step the states move one after another, in an order that is reversed from each step to the next. So each
//! state sees those before it at the step's odd node, those after it at the even one, and itself half way.
//! In a generation all see each other as they were at its start.

use super::super::prior::SpikeAndSlab;
use super::grid::Grid;
use crate::dynamics::{Cue, Expansion, Shape, Source};
use crate::numerics::matrix::add_scaled;
use crate::numerics::pack::{quick_ln, Pack, WIDTH};
use crate::numerics::pooled::Column;
use crate::numerics::simd::kernel;
use std::cmp::Ordering;

/// Where in a step an input is seen. The first two are the parity of that node.
pub const EVEN: usize = 0;
pub const ODD: usize = 1;
pub const MIDDLE: usize = 2;

/// Where `state` sees `input`.
pub fn side(input: usize, state: usize) -> usize {
    match input.cmp(&(1 + state)) {
        Ordering::Less => ODD,
        Ordering::Equal => MIDDLE,
        Ordering::Greater => EVEN,
    }
}

/// One input, as its curves see it.
#[derive(Clone)]
pub struct View {
    /// By side and step.
    pub values: [Vec<f64>; 3],
    /// Its slope by the state: at each node, and in the middle of each step.
    pub rises: [Vec<f64>; 2],
}

/// Values, and their slopes by the view of one input.
type Sloped = [Vec<f64>; 2];

pub struct Terms<'a> {
    model: &'a Expansion,
    grid: &'a Grid,
    pub views: Vec<View>,
    factors: [Sloped; 2],
    spare: Vec<f64>,
    /// Zeros, and ones.
    constants: [Vec<f64>; 2],
    /// For each hidden unit that sees no state, such as a wave of the season, its values; else nothing.
    fixed: Vec<Vec<f64>>,
}

impl<'a> Terms<'a> {
    pub fn new(model: &'a Expansion, grid: &'a Grid, paths: &[impl std::ops::Deref<Target = [f64]>]) -> Self {
        let blank = || vec![0.0; grid.size];
        let view = View { values: [blank(), blank(), blank()], rises: [blank(), blank()] };
        let (views, factors) = (vec![view; grid.sources.len()], [[blank(), blank()], [blank(), blank()]]);
        let (constants, fixed) = ([blank(), vec![1.0; grid.size]], Vec::new());
        let mut terms = Self { model, grid, views, factors, spare: blank(), constants, fixed };
        for (input, values) in &grid.known {
            let mut seen = values.clone();
            see(&grid.sources[*input], &mut seen, &mut terms.spare);
            terms.views[*input].values.fill(seen);
        }
        for (factor, unit) in (1 + model.curves.len()..).zip(&model.units) {
            let is_fixed = unit.weights.iter().all(|own| !(1..=paths.len()).contains(&model.curves[own.0 - 1].0));
            let values = is_fixed.then(|| {
                terms.fill_factor(0, factor, 0, 1);
                terms.factors[0][0].clone()
            });
            terms.fixed.push(values.unwrap_or_default());
        }
        paths.iter().enumerate().for_each(|(state, path)| terms.set_path(state, path));
        terms
    }

    pub fn set_path(&mut self, state: usize, path: &[f64]) {
        let (source, View { values: [even, odd, middle], rises }) =
            (&self.grid.sources[1 + state], &mut self.views[1 + state]);
        middle[0] = path[0];
        if self.grid.discrete {
            middle[1..].copy_from_slice(&path[..path.len() - 1]);
            see(source, middle, &mut rises[1]);
            let [at_nodes, in_steps] = rises;
            at_nodes[..path.len() - 1].copy_from_slice(&in_steps[1..]);
            return [even, odd].into_iter().for_each(|side| side.copy_from_slice(middle));
        }
        middle[1..].iter_mut().zip(path.iter().zip(&path[1..])).for_each(|(own, (a, b))| *own = 0.5 * (a + b));
        see(source, middle, &mut rises[1]);
        even.copy_from_slice(path);
        see(source, even, &mut rises[0]);
        let mut last = even[0];
        for (even, odd) in even.as_chunks_mut::<2>().0.iter_mut().zip(odd.as_chunks_mut::<2>().0) {
            (*odd, last, even[1]) = ([last, even[1]], even[1], even[0]);
        }
    }

    pub fn involves(&self, term: usize, input: usize) -> bool {
        let mut found = false;
        self.model.each_slope(&self.model.terms[term], |slope| found |= slope.input == input);
        found
    }

    /// Its values, and their slopes by the view of input `by`.
    pub fn evaluate(&mut self, term: usize, by: usize) -> [&[f64]; 2] {
        let own = self.model.terms[term];
        match (own.factors, self.model.curves.get(own.factors[0].wrapping_sub(1))) {
            ([0, 0], _) => return [&self.constants[1], &self.constants[0]],
            ([_, 0], Some(&(input, Shape::Linear))) => {
                return [&self.views[input].values[side(input, own.state)], &self.constants[usize::from(input == by)]]
            }
            _ => {}
        }
        let unit = own.factors[0].wrapping_sub(1 + self.model.curves.len());
        if own.factors[1] == 0 && self.fixed.get(unit).is_some_and(|values| !values.is_empty()) {
            return [&self.fixed[unit], &self.constants[0]];
        }
        self.fill_factor(0, own.factors[0], own.state, by);
        if own.factors[1] != 0 {
            self.fill_factor(1, own.factors[1], own.state, by);
            let [first, second] = &mut self.factors;
            multiply(first, second);
        }
        [&self.factors[0][0], &self.factors[0][1]]
    }

    /// Adds a term to a state's `rates`, and its slopes by the view of `by` to `slopes`. Either may be empty.
    pub fn add(&mut self, (term, weights): (usize, &[Vec<f64>]), by: usize, rates: &mut [f64], slopes: &mut [f64]) {
        let groups = &self.grid.groups;
        for (sums, column) in [rates, slopes].into_iter().zip(self.evaluate(term, by)) {
            for (span, weights) in groups.iter().zip(weights).take(sums.len()) {
                add_scaled(&mut sums[span.clone()], weights[term], &column[span.clone()]);
            }
        }
    }

    /// For each state that some `coefficients` of one state depend on, the slopes of their sum by it: by the end of the
    /// step at which it is seen, or for the state itself by both ends together. `visit` is given each coefficient's
    /// values, and then its slopes by the view of each of its states.
    pub fn slopes(
        &mut self,
        prior: &SpikeAndSlab,
        coefficients: impl Iterator<Item = (usize, f64)>,
        mut visit: impl FnMut(usize, Option<usize>, &[f64]),
    ) -> Vec<Option<Column>> {
        let (grid, model, states) = (self.grid, self.model, self.grid.tracks.len());
        let (mut found, mut inputs, mut state) = (vec![None; states], Vec::new(), 0);
        for (k, value) in coefficients {
            let own = &prior.coefficients[k];
            let span = grid.steps_of(own.replicate);
            state = own.state;
            inputs.clear();
            model.each_slope(&model.terms[own.term], |slope| inputs.push(slope.input));
            inputs.retain(|input| (1..=states).contains(input));
            inputs.sort_unstable();
            inputs.dedup();
            for (count, &by) in inputs.iter().chain(inputs.is_empty().then_some(&0)).enumerate() {
                let [values, slopes] = self.evaluate(own.term, by);
                if count == 0 {
                    visit(k, None, values);
                }
                if by > 0 {
                    visit(k, Some(by - 1), slopes);
                    let sums: &mut Column = found[by - 1].get_or_insert_with(|| Column::zeros(grid.size));
                    add_scaled(&mut sums[span.clone()], value, &slopes[span.clone()]);
                }
            }
        }
        for (other, slopes) in found.iter_mut().enumerate().filter_map(|(other, own)| Some((other, own.as_mut()?))) {
            let ([at_nodes, in_steps], side) = (&self.views[1 + other].rises, side(1 + other, state));
            if other == state || grid.discrete {
                slopes.iter_mut().zip(in_steps).for_each(|(slope, rise)| *slope *= rise);
            } else {
                for (pair, rise) in slopes[side..].chunks_mut(2).zip(at_nodes[side..].iter().step_by(2)) {
                    pair.iter_mut().for_each(|slope| *slope *= rise);
                }
            }
        }
        found
    }

    fn fill_factor(&mut self, place: usize, factor: usize, state: usize, by: usize) {
        let (model, out) = (self.model, &mut self.factors[place]);
        let unit = factor.checked_sub(1 + model.curves.len()).map(|unit| &model.units[unit]);
        let mut offset = Some(unit.map_or(0.0, |unit| unit.offset));
        for &(curve, weight) in unit.map_or(&[(factor, 1.0)][..], |unit| &unit.weights) {
            let (input, shape) = model.curves[curve - 1];
            let view = &self.views[input].values[side(input, state)];
            add_curve(
                shape,
                [weight, if input == by { weight } else { 0.0 }],
                view,
                offset.take(),
                out.each_mut().map(|own| &mut own[..]),
            );
        }
        if let Some(unit) = unit {
            unit.activation.apply(&mut out[0], &mut self.spare);
            out[1].iter_mut().zip(&self.spare).for_each(|(slope, outer)| *slope *= outer);
        }
    }
}

/// By node, the `cue` of a state with this `path`, and its slope.
pub fn cue_along(source: &Source, cue: Cue, path: &[f64]) -> [Column; 2] {
    let (mut view, mut rises) = (Column::of(path), Column::zeros(path.len()));
    see(source, &mut view, &mut rises);
    let (mut values, mut slopes) = (Column::zeros(path.len()), Column::zeros(path.len()));
    add_curve(cue.shape, [cue.scale.recip(); 2], &view, Some(-cue.centre / cue.scale), [&mut values, &mut slopes]);
    slopes.iter_mut().zip(&rises).for_each(|(slope, rise)| *slope *= rise);
    [values, slopes]
}

kernel! {
    /// Replaces each value by its view.
    fn see<'a>(simd, source: &'a Source, values: &'a mut [f64], rises: &'a mut [f64]) -> () {
        for (value, rise) in values.as_chunks_mut::<WIDTH>().0.iter_mut().zip(rises.as_chunks_mut::<WIDTH>().0) {
            (Pack(*value), Pack(*rise)) = source.of(simd, Pack(*value));
        }
    }
}

kernel! {
    /// With `weights` for its values and slopes. Given an `offset`, it is added to that, and not to what `out` has.
    fn add_curve<'a>(_simd, shape: Shape, weights: [f64; 2], view: &'a [f64], offset: Option<f64>, out: [&'a mut [f64]; 2]) -> () {
        // Each arm compiles to a loop without a branch.
        match shape {
            Shape::Linear => add_shape(Shape::Linear, weights, view, offset, out),
            Shape::Square => add_shape(Shape::Square, weights, view, offset, out),
            Shape::Log(knee) => add_shape(Shape::Log(knee), weights, view, offset, out),
            Shape::Falling(knee) => add_shape(Shape::Falling(knee), weights, view, offset, out),
            Shape::Sigmoid(knee) => add_shape(Shape::Sigmoid(knee), weights, view, offset, out),
        }
    }
}

#[inline(always)]
fn add_shape(shape: Shape, weights: [f64; 2], view: &[f64], offset: Option<f64>, [values, slopes]: [&mut [f64]; 2]) {
    let cells = values.iter_mut().zip(slopes.iter_mut()).zip(view);
    if let Some(offset) = offset {
        for ((value, slope), x) in cells {
            let own = shape.of_lane(*x);
            (*value, *slope) = (offset + weights[0] * own.0, weights[1] * own.1);
        }
    } else {
        for ((value, slope), x) in cells {
            let own = shape.of_lane(*x);
            (*value, *slope) = (*value + weights[0] * own.0, *slope + weights[1] * own.1);
        }
    }
}

kernel! {
    pub fn total<'a>(_simd, column: &'a [f64]) -> f64 {
        column.as_chunks::<WIDTH>().0.iter().fold(Pack::ZERO, |sum, own| sum + Pack(*own)).sum()
    }
}

kernel! {
    fn multiply<'a>(_simd, product: &'a mut Sloped, other: &'a Sloped) -> () {
        let [values, slopes] = product;
        for ((value, slope), (factor, rise)) in values.iter_mut().zip(slopes).zip(other[0].iter().zip(&other[1])) {
            (*value, *slope) = (*value * factor, *slope * factor + *value * rise);
        }
    }
}

kernel! {
    /// Adds the log of each step's Jacobian, `1 - speed * feedback`, where the feedback is half the change in a state's
    /// drift over the step with the state itself. A step that has no single end is impossible. A generation has no
    /// Jacobian, since its drift is known at its start.
    pub fn add_log_jacobians<'a>(_simd, grid: &'a Grid, sums: &'a mut [f64], speed: f64, feedback: &'a [f64]) -> () {
        if grid.discrete {
            return;
        }
        for (sum, own) in sums.iter_mut().zip(feedback) {
            let jacobian = 1.0 - speed * own;
            *sum += quick_ln(jacobian) + if jacobian > 0.0 && jacobian < f64::INFINITY { 0.0 } else { f64::NEG_INFINITY };
        }
    }
}
