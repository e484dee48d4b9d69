//! What fitted endpoint matrices say of any set of species.

use crate::analyse::{Band, Interval};
use crate::endpoints::TaylorLaw;
use crate::numerics::inverse::invert_in_place;
use crate::numerics::matrix::Matrix;
use crate::numerics::random::Stream;
use crate::numerics::stats::quantile;
use ndarray::{Array3, ArrayView2};

/// The estimates are NaN where the matrix is singular.
pub struct Coexistence {
    /// For each species present.
    pub densities: Vec<Interval>,
    pub p_positive: Vec<f64>,
    /// That all densities are positive; and that, besides, no other species can invade.
    pub p_coexist: f64,
    pub p_uninvadable: f64,
    /// For each species of the pool that is not present: its growth when rare, over its growth alone.
    pub invasions: Vec<Interval>,
    pub p_invades: Vec<f64>,
}

/// The densities of those present, then the growth of the others.
fn outcome(matrix: ArrayView2<f64>, present: &[usize], absent: &[usize]) -> Option<Vec<f64>> {
    let mut inverse = Matrix::from_fn(present.len(), present.len(), |i, j| matrix[(present[j], present[i])]);
    invert_in_place(&mut inverse).then_some(())?;
    let densities: Vec<f64> = (0..present.len()).map(|k| inverse.column(k).iter().sum()).collect();
    let growth = |k: &usize| 1.0 - present.iter().zip(&densities).map(|(from, x)| matrix[(*k, *from)] * x).sum::<f64>();
    Some(densities.iter().copied().chain(absent.iter().map(growth)).collect())
}

/// `matrices` is by member, row and column. With `noise`, the densities' intervals are those of a new replicate.
pub fn coexistence(
    matrices: &Array3<f64>,
    present: &[usize],
    noise: Option<TaylorLaw>,
    band: Band,
    stream: &mut Stream,
) -> Coexistence {
    let absent: Vec<usize> = (0..matrices.dim().1).filter(|k| !present.contains(k)).collect();
    let outcomes: Vec<Option<Vec<f64>>> = matrices.outer_iter().map(|own| outcome(own, present, &absent)).collect();
    let (solved, count): (Vec<&Vec<f64>>, usize) = (outcomes.iter().flatten().collect(), present.len());
    let share =
        |holds: &dyn Fn(&[f64]) -> bool| solved.iter().filter(|own| holds(own)).count() as f64 / solved.len() as f64;
    let summary = |k: usize| {
        let mut values: Vec<f64> = solved.iter().map(|own| own[k]).collect();
        let estimate = match &outcomes[0] {
            _ if !band.mode_first && !values.is_empty() => quantile(&mut values, 0.5),
            first => first.as_ref().map_or(f64::NAN, |own| own[k]),
        };
        if let Some(law) = noise.filter(|_| k < count) {
            values.iter_mut().filter(|x| **x > 0.0).for_each(|x| *x = stream.gamma(*x * *x / law.variance_at(*x), *x));
        }
        band.around(estimate, &mut values)
    };
    let mut densities: Vec<Interval> = (0..matrices.dim().1).map(summary).collect();
    let mut p_positive: Vec<f64> = (0..matrices.dim().1).map(|k| share(&|own| own[k] > 0.0)).collect();
    let coexists = |own: &[f64]| own[..count].iter().all(|x| *x > 0.0);
    Coexistence {
        invasions: densities.split_off(count),
        p_invades: p_positive.split_off(count),
        densities,
        p_positive,
        p_coexist: share(&coexists),
        p_uninvadable: share(&|own| coexists(own) && own[count..].iter().all(|growth| *growth <= 0.0)),
    }
}
