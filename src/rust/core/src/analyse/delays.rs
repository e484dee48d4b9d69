//! The stability of an equilibrium where the species act on each other through unmeasured drivers. The links give its
//! place, since the drivers have settled there. But they take time to settle, which can make it cycle or fail.

use super::{Autonomous, Ensemble};
use crate::numerics::eigen::eigenvalues;
use crate::numerics::stats::quantile;
use nalgebra::{Complex, DVector};

/// Largest real part first.
pub type Spectrum = Vec<Complex<f64>>;

/// Of one member at rest, with its delays as further states. `None` if it has none. The `point` supplies all but the
/// standardised `state` of the species that are `present`.
pub fn spectrum(
    fit: &Ensemble,
    (replicate, member): (usize, usize),
    (point, present): (&[f64], &[usize]),
    state: &DVector<f64>,
) -> Option<Spectrum> {
    let (delays, count) = (fit.delays(replicate, member), present.len());
    let cues = &fit.members.surroundings.as_ref().filter(|_| !delays.is_empty())?.cues;
    let weights = vec![fit.parameters(replicate, member).to_vec()];
    let settled = Autonomous::new(fit.model.as_ref(), weights, point, present.to_vec()).linearise(state).1;
    let mut whole = settled.resize(count + delays.len(), count + delays.len(), 0.0);
    for (hidden, (_, driver)) in (count..).zip(&delays) {
        whole[(hidden, hidden)] = -driver.memory.recip();
        for (from, source) in present.iter().enumerate() {
            let pull = driver.feedback[*source] * cues[*source].slope(state[from]);
            (whole[(hidden, from)], whole[(from, hidden)]) = (pull / driver.memory, driver.loadings[*source]);
            present.iter().enumerate().for_each(|(to, own)| whole[(to, from)] -= driver.loadings[*own] * pull);
        }
    }
    eigenvalues(whole)
}

/// If most of so many `members` have delays, the one of their `spectra` whose leading eigenvalue is nearest the median.
/// A mean would not do, since the members' drivers differ in order and sign.
pub fn typical(spectra: Vec<Spectrum>, members: usize) -> Option<Spectrum> {
    (2 * spectra.len() > members).then_some(())?;
    let leading = |own: &Spectrum| [own[0].re, own[0].im.abs()];
    let middle = [0, 1].map(|k| quantile(&mut spectra.iter().map(|own| leading(own)[k]).collect::<Vec<_>>(), 0.5));
    let distance = |own: &Spectrum| (leading(own)[0] - middle[0]).hypot(leading(own)[1] - middle[1]);
    spectra.into_iter().min_by(|a, b| distance(a).total_cmp(&distance(b)))
}
