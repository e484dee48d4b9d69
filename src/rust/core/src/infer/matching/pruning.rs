//! Removal of inputs that do not help to predict growth.

use super::regression::{Noise, Prior, Regression, PILOTS};
use crate::dynamics::Equation;
use crate::numerics::least_squares::LeastSquares;
use crate::numerics::workers::Workers;
use crate::Result;

/// Every other member keeps all inputs. Removal from the whole ensemble would give an effect an
/// interval of no width, when the data may only be too few to show it.
pub fn is_pruned(member: usize) -> bool {
    member % 2 == 1
}

/// Backward elimination, least helpful first. Each input is judged with the earlier ones gone, so
/// of two that can stand in for each other one remains.
pub fn unhelpful_inputs<E: Equation>(
    regression: &Regression<E>,
    prior_sd: f64,
    noise: &Noise,
    workers: &Workers,
) -> Result<Vec<usize>> {
    let score = |without: &[usize]| akaike(regression, Prior { sd: prior_sd, without }, noise, workers);
    let (mut removed, mut current) = (Vec::new(), score(&[])?);
    let mut candidates = Vec::new();
    for (input, _) in regression.equation().links() {
        candidates.push((score(&[input])?, input));
    }
    candidates.retain(|(alone, _)| *alone < current);
    candidates.sort_by(|a, b| a.0.total_cmp(&b.0));
    for (alone, input) in candidates {
        removed.push(input);
        let without = if removed.len() == 1 { alone } else { score(&removed)? };
        if without < current {
            current = without;
        } else {
            removed.pop();
        }
    }
    Ok(removed)
}

/// Akaike's estimate of held-out deviance, for the pilot members' mean prediction.
fn akaike<E: Equation>(regression: &Regression<E>, prior: Prior, noise: &Noise, workers: &Workers) -> Result<f64> {
    let pilots = workers.map(PILOTS, |index| {
        let (mut solver, mut pilot) = (LeastSquares::default(), regression.pilot(index, prior, noise));
        let mut shift = pilot.start();
        pilot.fit(&mut shift, &mut solver, &workers.monitor)?;
        Ok((pilot.rates(&shift), solver.effective_parameters(&mut pilot, &shift).unwrap_or(f64::INFINITY)))
    })?;
    let (mut errors, mut determined) = (regression.rates.clone(), 0.0);
    for (rates, own) in pilots {
        determined += own / PILOTS as f64;
        errors.iter_mut().zip(rates).for_each(|(error, rate)| *error -= rate / PILOTS as f64);
    }
    let deviance: f64 =
        errors.iter().zip(noise.precisions()).map(|(error, precision)| (error * precision).powi(2)).sum();
    Ok(deviance + 2.0 * determined)
}
