//! What a learnt term looks like, and what else would have done as well.

use super::{Band, Interval};
use crate::data::Axis;
use crate::dynamics::formula::{evaluate_formulas, Equations, Neural, Readout, Slots};
use crate::numerics::matrix::{add_scaled, dot};
use crate::numerics::stats::{mean, quantile, range, variance};
use crate::Result;
use ndarray::{Array2, ArrayView1, ArrayView2};

/// A form's constants are tried at this many values, from this factor under an input's lowest to as far over its
/// highest.
const TRIALS: usize = 80;
const REACH: f64 = 100.0;
/// Up to this many parameters stand in for a term, if they explain this share of its posterior variance. Its band
/// would then be under a third as wide if they were known.
const MOST_STAND_INS: usize = 3;
const EXPLAINED_SHARE: f64 = 0.9;
/// One that explains less than this share more is not named.
const LEAST_GAIN: f64 = 0.05;

/// By point and draw. `points` have the term's inputs, and `draws` its coefficients, in their rows.
pub fn values(term: &Neural, points: ArrayView2<f64>, draws: ArrayView2<f64>) -> Result<Array2<f64>> {
    let (axes, unknown) = (vec![Axis::PLAIN; points.ncols()], vec![term.clone()]);
    let equations = Equations { rates: Vec::new(), axes, parameters: draws.ncols(), unknown };
    let (readout, mut slots) = (Readout::new(&equations, &["@0".to_owned()])?, Slots::new());
    let mut found = Array2::zeros((points.nrows(), draws.nrows()));
    let points: Vec<Vec<f64>> = points.outer_iter().map(|point| point.to_vec()).collect();
    for (draw, mut column) in draws.outer_iter().zip(found.columns_mut()) {
        readout.set_parameters(&draw.to_vec(), &mut slots);
        for (point, cell) in points.iter().zip(&mut column) {
            readout.set_point(point, &[], &mut slots);
            *cell = readout.value(0, &slots);
        }
    }
    Ok(found)
}

/// About the median, since far from the data a few draws would dominate a mean.
pub fn summarise(draws: ArrayView1<f64>, band: Band) -> Interval {
    let mut draws = draws.to_vec();
    band.around(if band.mode_first { draws[0] } else { quantile(&mut draws, 0.5) }, &mut draws)
}

/// Whether some multiple of a `form` lies within the `bands` at all these points. Its variables are two positive
/// inputs, then a constant in the units of the first, and the ratio of another such to the second.
pub fn fits_within(form: &str, points: &[[f64; 2]], bands: &[Interval]) -> Result<bool> {
    let trials = |variable: &str, of: fn(&[f64; 2]) -> f64| -> Vec<f64> {
        let (low, high) = range(points.iter().map(of));
        let value = |k: usize| low / REACH * (REACH * REACH * high / low).powf(k as f64 / TRIALS as f64);
        (0..=if form.contains(variable) { TRIALS } else { 0 }).map(value).collect()
    };
    for ratio in trials("$3", |point| point[0] / point[1]) {
        let constants = trials("$2", |point| point[0]);
        let all: Vec<[f64; 4]> =
            constants.iter().flat_map(|own| points.iter().map(move |[a, b]| [*a, *b, *own, ratio])).collect();
        let shapes = evaluate_formulas(&[form.to_owned()], 4, &all.iter().map(|own| &own[..]).collect::<Vec<_>>())?;
        let has_multiple = |shape: &[f64]| {
            let multiples =
                |end: fn(&Interval) -> f64| range(bands.iter().zip(shape).map(|(band, own)| end(band) / own));
            multiples(|band| band.lower).1 <= multiples(|band| band.upper).0
        };
        if shapes.chunks(points.len()).any(has_multiple) {
            return Ok(true);
        }
    }
    Ok(false)
}

/// Centred and of length one, after a logarithm if that is defined; zero if the draws do not vary.
fn direction(draws: ArrayView1<f64>) -> Vec<f64> {
    let is_positive = draws.iter().all(|draw| *draw > 0.0);
    let values: Vec<f64> = draws.iter().map(|draw| if is_positive { draw.ln() } else { *draw }).collect();
    let (centre, length) = (mean(&values), (variance(&values) * (values.len() - 1) as f64).sqrt());
    values.iter().map(|value| if length > 0.0 { (value - centre) / length } else { 0.0 }).collect()
}

/// The few `candidates` whose draws all but decide those of a term's `values`, by forward regression; or none. Both
/// have a column for each draw.
pub fn stand_ins(values: ArrayView2<f64>, candidates: ArrayView2<f64>) -> Vec<usize> {
    let targets: Vec<Vec<f64>> = values.outer_iter().map(direction).collect();
    let mut left: Vec<Vec<f64>> = candidates.outer_iter().map(direction).collect();
    let (mut chosen, mut explained) = (Vec::new(), 0.0);
    while chosen.len() < MOST_STAND_INS && explained < EXPLAINED_SHARE {
        let gain = |own: &Vec<f64>| {
            let squares: Vec<f64> = targets.iter().map(|target| dot(target, own).powi(2)).collect();
            mean(&squares) / (dot(own, own) + f64::EPSILON)
        };
        let best = left.iter().map(gain).enumerate().max_by(|a, b| a.1.total_cmp(&b.1));
        let Some((k, gain)) = best.filter(|own| own.1 >= LEAST_GAIN) else { break };
        let taken = left[k].clone();
        for own in &mut left {
            let share = dot(own, &taken) / dot(&taken, &taken);
            add_scaled(own, -share, &taken);
        }
        chosen.push(k);
        explained += gain;
    }
    chosen.retain(|_| explained >= EXPLAINED_SHARE);
    chosen
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numerics::random::Stream;

    #[test]
    fn only_the_right_form_fits_a_narrow_band_about_it() {
        let forms = ["$0", "$0 $2 $0 + /", "$0 2 ^ $2 2 ^ $0 2 ^ + /", "$0 $2 $0 + $3 $1 * + /"];
        let points: Vec<[f64; 2]> = (1..40).map(|k| [0.1 * f64::from(k), 1.0 + f64::from(k % 5)]).collect();
        let within = |truth: fn(f64, f64) -> f64| {
            let about = |own: f64| Interval { estimate: own, lower: 0.95 * own, upper: 1.05 * own };
            let bands: Vec<Interval> = points.iter().map(|[prey, predator]| about(truth(*prey, *predator))).collect();
            forms.map(|form| fits_within(form, &points, &bands).unwrap())
        };
        assert_eq!(within(|prey, _| 3.0 * prey / (0.7 + prey)), [false, true, false, true]);
        assert_eq!(within(|prey, _| prey * prey / (2.0 + prey * prey)), [false, false, true, false]);
        assert_eq!(within(|prey, predator| prey / (1.0 + prey + predator)), [false, false, false, true]);
    }

    #[test]
    fn the_factors_of_a_known_product_stand_in_for_each_other() {
        let mut stream = Stream::new(1);
        let candidates = Array2::from_shape_simple_fn((4, 500), || stream.normal().exp());
        let mut with_error = |sd: f64| {
            let value = |(_, draw): (usize, usize)| {
                (sd * stream.normal()).exp() / (candidates[(1, draw)] * candidates[(3, draw)])
            };
            let mut found = stand_ins(Array2::from_shape_fn((5, 500), value).view(), candidates.view());
            found.sort();
            found
        };
        assert_eq!(with_error(0.1), [1, 3]);
        assert!(with_error(1.0).is_empty());
    }
}
