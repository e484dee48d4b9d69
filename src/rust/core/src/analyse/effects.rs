//! Who affects whom: effects and contributions (the Geber method).
//!
//! A *link* is a state and an input of the model, numbered `state * inputs + input`.

use super::{Band, Ensemble, Interval};
use crate::data::Axis;
use crate::dynamics::{Evaluation, Wanted};
use crate::numerics::workers::Workers;
use crate::Result;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Measure {
    Effect,
    Contribution,
}

/// Writes each link's effect and contribution in one member, at one row.
pub(super) fn links_of(
    fit: &Ensemble,
    place: (usize, usize),
    member: usize,
    standardised: bool,
    (out, links): (&mut Evaluation, &mut [[f64; 2]]),
) {
    fit.evaluate(place, member, Wanted::Jacobian, out);
    let (point, slopes, axes) = (fit.point(member, place.1), fit.slopes(member, place.1), &fit.series.axes);
    let stretch = |(axis, value): (&Axis, &f64)| if standardised { 1.0 } else { axis.stretch(*value) };
    let stretches: Vec<f64> = axes.iter().zip(point).map(stretch).collect();
    for ((links, by_input), axis) in links.chunks_mut(point.len()).zip(&out.by_input).zip(&axes[1..]) {
        let scale = if standardised { 1.0 } else { axis.scale };
        for ((link, own), (stretch, slope)) in links.iter_mut().zip(by_input).zip(stretches.iter().zip(slopes)) {
            *link = [own * scale / stretch, own * scale * slope];
        }
    }
}

/// For each link, its effect and its contribution in every member, at one row.
pub(super) fn links_at(fit: &Ensemble, place: (usize, usize), standardised: bool) -> [Vec<Vec<f64>>; 2] {
    let (mut out, mut links) =
        (Evaluation::new(fit.model.as_ref()), vec![[0.0; 2]; fit.model.states() * fit.model.inputs()]);
    let mut found = [(); 2].map(|()| vec![vec![0.0; fit.members()]; links.len()]);
    for member in 0..fit.members() {
        links_of(fit, place, member, standardised, (&mut out, &mut links));
        for (link, own) in links.iter().enumerate() {
            [found[0][link][member], found[1][link][member]] = *own;
        }
    }
    found
}

/// By each of these `rows`, then each of these `links`.
pub fn effects(
    fit: &Ensemble,
    (rows, links): (&[usize], &[usize]),
    measure: Measure,
    standardised: bool,
    band: Band,
    workers: &Workers,
) -> Result<Vec<Interval>> {
    let replicates = fit.replicate_of_rows();
    let found = workers.stage("Summarising effects", rows.len(), |k| {
        let [effects, contributions] = links_at(fit, (replicates[rows[k]], rows[k]), standardised);
        let mut members = if measure == Measure::Effect { effects } else { contributions };
        Ok(links.iter().map(|&link| band.summarise(&mut members[link])).collect::<Vec<_>>())
    })?;
    Ok(found.concat())
}
