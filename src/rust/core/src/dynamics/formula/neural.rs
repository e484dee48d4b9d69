//! A function that is learnt from the data: a fixed layer of units, whose output weights are the unknowns.
//!
//! Each input `z` is scaled so that the data span -1 to 1, and squashed to `u = z / sqrt(1 + z²)`. The function is a
//! polynomial in those `u`, plus for each input a *tail* on either side, `slope * (z - u)`, which goes on straight
//! beyond the data. A link then keeps it within its bounds.
//!
//! Formulas see the polynomial's *coefficients*. Priors are stated on as many *weights*: of products of Chebyshev
//! polynomials, and of each tail's departure from the slope that the data suggest.

use super::graph::{Graph, Id};
use super::operation::Operation::*;
use crate::Result;
use nalgebra::{DMatrix, DVector};
use std::ops::Range;

/// The highest degree, by the number of inputs. A monotone function has every product of the inputs' powers, so it
/// gets fewer; any other has only those whose degrees, each plus one, multiply to no more than that of the highest.
const DEGREES: [usize; 4] = [9, 6, 5, 4];
const MONOTONE_DEGREES: [usize; 4] = [11, 5, 3, 2];
/// The slope of the second Chebyshev polynomial at the edge of the data, which its weight passes on to the tails.
const EDGE_SLOPE: f64 = 2.0 * std::f64::consts::SQRT_2;
/// A monotone function rounds off its plateaus over this distance on the scale of the link, so that it is smooth in
/// its weights.
const SOFTNESS: f64 = 0.1;
/// A least slope holds from this scaled input down: so far from the data that they do not press the weights against it.
const FAR_BELOW: f64 = -2.0;

#[derive(Debug, Clone)]
pub struct Input {
    /// The postfix formula of its scaled value.
    pub formula: String,
    /// Whether the function may only rise with it.
    pub rising: bool,
    /// The least slope far below the data, or minus infinity. It can make the function vanish with a density.
    pub least_slope: f64,
}

#[derive(Debug, Clone)]
pub struct Neural {
    inputs: Vec<Input>,
    bounds: (f64, f64),
    /// The rough size of the function, or of its distance from a lone bound.
    size: f64,
    /// The place of its first coefficient among the parameters.
    first: usize,
    /// For each of the polynomial's coefficients, the power of each input. The last input's changes fastest.
    degrees: Vec<Vec<usize>>,
    /// From the weights to the coefficients; or for a monotone function, to its Bernstein coefficients.
    layer: DMatrix<f64>,
    /// From Bernstein coefficients to those of powers.
    to_powers: Option<DMatrix<f64>>,
}

/// What a weight multiplies.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Unit<'a> {
    /// With this degree in each input.
    Polynomial(&'a [usize]),
    /// Of this input.
    Tail(usize),
}

/// By power, then degree: the coefficients of the Chebyshev polynomials.
fn chebyshev(highest: usize) -> DMatrix<f64> {
    let mut table = DMatrix::identity(highest + 1, highest + 1);
    for degree in 2..=highest {
        for power in 0..=degree {
            let raised = if power > 0 { table[(power - 1, degree - 1)] } else { 0.0 };
            table[(power, degree)] = 2.0 * raised - table[(power, degree - 2)];
        }
    }
    table
}

/// Likewise of the Bernstein polynomials on -1 to 1, by their recurrence.
fn bernstein(highest: usize) -> DMatrix<f64> {
    let mut table = DMatrix::zeros(highest + 1, highest + 1);
    table[(0, 0)] = 1.0;
    for _ in 0..highest {
        let cell = |power: usize, k: usize| table.get((power, k)).copied().unwrap_or(0.0);
        table = DMatrix::from_fn(highest + 1, highest + 1, |power, k| {
            let (lower, before) = (power.wrapping_sub(1), k.wrapping_sub(1));
            0.5 * (cell(power, k) - cell(lower, k) + cell(power, before) + cell(lower, before))
        });
    }
    table
}

/// The larger of two values, rounded off, and the share that the first has in it.
fn soft_maximum(first: f64, second: f64) -> (f64, f64) {
    let gap = (first - second) / SOFTNESS;
    (first.max(second) + SOFTNESS * (-gap.abs()).exp().ln_1p(), 1.0 / (1.0 + (-gap).exp()))
}

impl Neural {
    /// `None` unless it has from one to four inputs.
    pub fn new(inputs: Vec<Input>, bounds: (f64, f64), size: f64, first: usize) -> Option<Self> {
        let (count, is_monotone) = (inputs.len(), inputs.iter().any(|own| own.rising));
        let highest = *if is_monotone { &MONOTONE_DEGREES } else { &DEGREES }.get(count.checked_sub(1)?)?;
        let digits = |number: usize| -> Vec<usize> {
            (0..count).rev().map(|k| number / (highest + 1).pow(k as u32) % (highest + 1)).collect()
        };
        let is_kept = |own: &Vec<usize>| is_monotone || own.iter().map(|k| k + 1).product::<usize>() <= highest + 1;
        let degrees: Vec<Vec<usize>> = (0..(highest + 1).pow(count as u32)).map(digits).filter(is_kept).collect();
        let (terms, all) = (degrees.len(), degrees.len() + 2 * count);
        let product_of = |table: DMatrix<f64>| {
            let mut whole = DMatrix::identity(all, all);
            let cell = |i: usize, j: usize| (0..count).map(|k| table[(degrees[i][k], degrees[j][k])]).product();
            whole.view_mut((0, 0), (terms, terms)).copy_from(&DMatrix::from_fn(terms, terms, cell));
            whole
        };
        // Values on an even grid serve as Bernstein coefficients: that keeps a line, and damps the finest ripples.
        let on_grid =
            |node: usize, degree: usize| (degree as f64 * (2.0 * node as f64 / highest as f64 - 1.0).acos()).cos();
        let mut layer = product_of(if is_monotone {
            DMatrix::from_fn(highest + 1, highest + 1, on_grid)
        } else {
            chebyshev(highest)
        });
        for input in 0..count {
            let alone = |degree: usize| {
                degrees.iter().position(|own| own[input] == degree && own.iter().sum::<usize>() == degree)
            };
            for (tail, side) in (terms + 2 * input..).zip([-1.0, 1.0]) {
                (layer[(tail, alone(1)?)], layer[(tail, alone(2)?)]) = (1.0, side * EDGE_SLOPE);
            }
        }
        let to_powers = is_monotone.then(|| product_of(bernstein(highest)));
        Some(Self { inputs, bounds, size, first, degrees, layer, to_powers })
    }

    /// Its place among the parameters.
    pub fn span(&self) -> Range<usize> {
        self.first..self.first + self.layer.nrows()
    }

    pub fn inputs(&self) -> usize {
        self.inputs.len()
    }

    /// One for each weight.
    pub fn units(&self) -> impl Iterator<Item = Unit<'_>> {
        let tails = (0..2 * self.inputs()).map(|tail| Unit::Tail(tail / 2));
        self.degrees.iter().map(|own| Unit::Polynomial(own)).chain(tails)
    }

    /// The coefficients under these weights, and their derivatives by them.
    ///
    /// A polynomial rises with an input if its Bernstein coefficients do, so those are replaced by their running
    /// maximum.
    pub fn coefficients(&self, weights: &[f64]) -> (DVector<f64>, DMatrix<f64>) {
        let (mut values, mut slopes) = (&self.layer * DVector::from_column_slice(weights), self.layer.clone());
        let Some(to_powers) = &self.to_powers else { return (values, slopes) };
        let (terms, side) = (self.degrees.len(), 1 + self.degrees[self.degrees.len() - 1][0]);
        for input in (0..self.inputs()).filter(|input| self.inputs[*input].rising) {
            let stride = side.pow((self.inputs() - 1 - input) as u32);
            let later = (0..terms).filter(|k| self.degrees[*k][input] > 0).map(|k| (k, Some(k - stride)));
            for (k, before) in later.chain([0, 1].map(|tail| (terms + 2 * input + tail, None))) {
                let share;
                (values[k], share) = soft_maximum(values[k], before.map_or(0.0, |before| values[before]));
                for mut column in slopes.column_iter_mut() {
                    column[k] = share * column[k] + before.map_or(0.0, |before| (1.0 - share) * column[before]);
                }
            }
        }
        (to_powers * values, to_powers * slopes)
    }

    /// Adds it to a graph, whose `variables` end with the `parameters`.
    pub(super) fn build(&self, graph: &mut Graph, variables: &[Id], parameters: &[Id]) -> Result<Id> {
        let damaged = || crate::Error::failed("A learnt term is damaged. Create the model again.");
        let (coefficients, tails) = parameters.get(self.span()).ok_or_else(damaged)?.split_at(self.degrees.len());
        let (mut squashed, mut sum) = (Vec::new(), graph.constant(0.0));
        for (input, slopes) in self.inputs.iter().zip(tails.chunks(2)) {
            let scaled = graph.read(&input.formula, variables, &[])?;
            squashed.push(graph.unary(Squash, scaled));
            let beyond = graph.binary(Subtract, scaled, squashed[squashed.len() - 1]);
            let is_low = graph.with(Less, scaled, 0.0);
            let slope = graph.apply(Choose, [is_low, slopes[0], slopes[1]]);
            let tail = graph.binary(Multiply, slope, beyond);
            sum = graph.binary(Add, sum, tail);
            if input.least_slope.is_finite() {
                let steeper = format!("$0 {} $1 - 0 max $2 {FAR_BELOW} - 0 min * +", input.least_slope);
                sum = graph.read(&steeper, &[sum, slopes[0], scaled], &[])?;
            }
        }
        let polynomial = estrin(graph, &squashed, &self.degrees, coefficients);
        let sum = graph.binary(Add, sum, polynomial);
        let (lower, upper) = self.bounds;
        let link = match (lower.is_finite(), upper.is_finite()) {
            (false, false) => format!("$0 {} *", self.size),
            (true, false) => format!("$0 exp {} * {lower} +", self.size),
            (false, true) => format!("{upper} $0 neg exp {} * -", self.size),
            (true, true) => format!("{} 1 $0 neg exp + / {lower} +", upper - lower),
        };
        graph.read(&link, &[sum], &[])
    }
}

/// The polynomial in these last few `inputs`, whose terms agree in their degrees in the others. Estrin's scheme lets
/// the processor work on several terms at once.
fn estrin(graph: &mut Graph, inputs: &[Id], degrees: &[Vec<usize>], mut coefficients: &[Id]) -> Id {
    let Some((&(mut power), rest)) = inputs.split_first() else { return coefficients[0] };
    let (place, mut sums) = (degrees[0].len() - inputs.len(), Vec::new());
    for run in degrees.chunk_by(|a, b| a[place] == b[place]) {
        sums.push(estrin(graph, rest, run, coefficients));
        coefficients = &coefficients[run.len()..];
    }
    while sums.len() > 1 {
        let join = |pair: &[Id]| {
            let raised = pair.get(1).map(|higher| graph.binary(Multiply, *higher, power));
            raised.map_or(pair[0], |raised| graph.binary(Add, pair[0], raised))
        };
        sums = sums.chunks(2).map(join).collect();
        power = graph.binary(Multiply, power, power);
    }
    sums[0]
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::data::Axis;
    use crate::dynamics::formula::Equations;
    use crate::dynamics::tests::assert_exact_derivatives;
    use crate::dynamics::{Evaluation, Model, Wanted};
    use crate::numerics::random::Stream;

    const FREE: (f64, f64) = (f64::NEG_INFINITY, f64::INFINITY);

    /// The term, and a model whose one rate is that term of time, the state and any covariates.
    fn alone(rising: &[bool], bounds: (f64, f64)) -> (Neural, impl Model) {
        let input = |k: usize| Input { formula: format!("${k}"), rising: rising[k], least_slope: f64::NEG_INFINITY };
        let term = Neural::new((0..rising.len()).map(input).collect(), bounds, 2.0, 0).unwrap();
        let (axes, parameters) = (vec![Axis::PLAIN; 4], term.span().len());
        let equations = Equations { rates: vec!["@0".to_owned()], axes, parameters, unknown: vec![term.clone()] };
        (term, equations.compile().unwrap())
    }

    fn value(model: &impl Model, point: &[f64], coefficients: &DVector<f64>) -> f64 {
        let mut out = Evaluation::new(model);
        model.evaluate(point, coefficients.as_slice(), Wanted::Rates, &mut out);
        out.rates[0]
    }

    #[test]
    fn the_weights_multiply_chebyshev_polynomials_and_the_first_gives_a_line() {
        let (term, model) = alone(&[false, false], FREE);
        let (point, squash) = ([1.7, -0.4, 0.0, 0.0], |z: f64| z / z.hypot(1.0));
        for (k, unit) in term.units().enumerate() {
            let weights: Vec<f64> = term.span().map(|own| f64::from(own == k)).collect();
            let wave = |degree: usize, z: f64| (degree as f64 * squash(z).acos()).cos();
            let expected = match unit {
                Unit::Polynomial([1, 0]) => point[0],
                Unit::Polynomial([0, 1]) => point[1],
                Unit::Polynomial([2, 0] | [0, 2]) | Unit::Tail(_) => continue,
                Unit::Polynomial(degrees) => wave(degrees[0], point[0]) * wave(degrees[1], point[1]),
            };
            assert!((value(&model, &point, &term.coefficients(&weights).0) - 2.0 * expected).abs() < 1e-12, "{unit:?}");
        }
    }

    #[test]
    fn any_weights_keep_the_bounds_and_the_directions_and_have_their_derivatives() {
        let (mut stream, all_bounds) = (Stream::new(2), [FREE, (1.0, FREE.1), (FREE.0, -1.0), (-1.0, 3.0)]);
        let shapes: [&[bool]; 6] =
            [&[true], &[false], &[true, true], &[false, true], &[true, false, true], &[false, false, false, false]];
        for (rising, bounds) in shapes.into_iter().flat_map(|own| all_bounds.map(|bounds| (own, bounds))) {
            let (term, model) = alone(rising, bounds);
            for _ in 0..10 {
                let weights: Vec<f64> = term.span().map(|_| 0.2 * stream.normal()).collect();
                let ((coefficients, slopes), k) = (term.coefficients(&weights), stream.below(weights.len()));
                let mut moved = weights.clone();
                moved[k] += 1e-7;
                let numerical = (term.coefficients(&moved).0 - &coefficients) / 1e-7;
                assert!((numerical - slopes.column(k)).amax() < 1e-4 * (1.0 + slopes.amax()));
                assert_exact_derivatives(&model, &stream.normals(4), coefficients.as_slice());
                for input in (0..rising.len()).cycle().take(30) {
                    let mut point: Vec<f64> = stream.normals(4).iter().map(|z| 2.0 * z).collect();
                    let before = value(&model, &point, &coefficients);
                    point[input] += 0.1;
                    assert!(bounds.0 <= before && before <= bounds.1);
                    assert!(!rising[input] || value(&model, &point, &coefficients) >= before);
                }
            }
        }
    }
}
