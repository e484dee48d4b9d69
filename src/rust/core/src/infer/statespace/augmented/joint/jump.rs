//! The moves that a trajectory cannot make: parts come and go, and sizes move with all that
//! they govern.

use super::super::super::posterior::Unknowns;
use super::super::super::unmeasured::{Kept, Move};
use super::super::walk::Walk;
use super::guess::Guess;
use super::linear::Reference;
use crate::data::TOTAL_SD;
use crate::numerics::random::Stream;
use std::rc::Rc;

/// The sd of a change in the log of a state's speed and of the totals' error, and that of the log of a random factor
/// on either.
const SPEED_STRIDE: f64 = 0.4;
const TOTAL_STRIDE: f64 = 0.3;
const JITTER: f64 = 0.5;
const DRIVER_MOVES: [Move; 5] = [Move::Memory, Move::Size, Move::Size, Move::Loading, Move::Feedback];

/// One move, chosen at random, so that any number of them are reversible. With the log of the prior's ratio over the
/// proposal's.
pub fn propose(reference: &Reference, old: &Guess, stream: &mut Stream) -> Option<(Guess, f64)> {
    let (posterior, states, mut new) = (reference.posterior, old.lines.len(), old.clone());
    // A speed and the error of totals or the shared one have one chance each, and a driver two.
    let drivers = 2 * reference.drivers.len();
    let has_total = posterior.protocol.learns(TOTAL_SD);
    let pick = stream.below(1 + drivers + usize::from(posterior.shared.is_some() || has_total));
    let log_ratio = if pick == 0 {
        Walk::Speed.is_possible(posterior).then_some(())?;
        let (state, change) = (stream.below(states), SPEED_STRIDE * (JITTER * stream.normal()).exp() * stream.normal());
        Rc::make_mut(&mut new.lines[state]).scale(change.exp());
        Walk::Speed.take(posterior, &mut new.unknowns, state, change)
    } else if pick <= drivers {
        move_driver(reference, &mut new.unknowns, stream)?
    } else if has_total {
        let (sd, change) = (
            &mut new.unknowns.noise.protocol[TOTAL_SD],
            TOTAL_STRIDE * (JITTER * stream.normal()).exp() * stream.normal(),
        );
        let before = posterior.protocol.log_density(TOTAL_SD, sd.ln());
        *sd *= change.exp();
        posterior.protocol.log_density(TOTAL_SD, sd.ln()) - before
    } else {
        posterior.shared.as_ref()?.propose(posterior, &mut new.unknowns, stream)?
    };
    (log_ratio > f64::NEG_INFINITY).then(|| {
        new.renew(reference, old);
        (new, log_ratio)
    })
}

fn move_driver(reference: &Reference, unknowns: &mut Unknowns, stream: &mut Stream) -> Option<f64> {
    let (posterior, index) = (reference.posterior, reference.drivers[stream.below(reference.drivers.len())]);
    (!unknowns.latents[index].is_common_growth()).then_some(())?;
    let (prior, kind) = (&posterior.unmeasured, DRIVER_MOVES[stream.below(DRIVER_MOVES.len())]);
    let candidate = prior.candidate(&unknowns.latents[index], &unknowns.noise.diffusion);
    let (proposed, log_ratio) = prior.propose(&candidate, kind, stream)?;
    let (latent, noise, of_noise) =
        unknowns.with_driver(posterior, index, [&candidate, &proposed], Kept::Surprise(posterior.timeline.spacing));
    (unknowns.latents[index], unknowns.noise) = (latent, noise);
    Some(log_ratio + of_noise)
}
