//! Fitted states and growth at the sampled times.

use super::drivers::add_surroundings;
use super::{Band, Ensemble, Interval};
use crate::dynamics::{Evaluation, Wanted};
use crate::numerics::eigen::eigenvalues;
use crate::numerics::stats::quantile;
use crate::numerics::workers::Workers;
use crate::Result;
use nalgebra::DMatrix;
use ndarray::Array2;

/// The pace is only a rough figure, so it is taken from this many rows and members at most.
const MOST_FOR_PACE: usize = 100;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Trace {
    State,
    /// The growth of the fitted states, whatever the model says.
    Rate,
    /// The growth that the model gives at the fitted states, with any season and unmeasured drivers.
    Growth,
    /// `Rate` less `Growth`.
    ProcessError,
}

/// Whether only the model says how the states grow at a row: in the last generation, and where an event cuts them off
/// from the next sample with no step before to show it.
fn is_growth_unseen(fit: &Ensemble, replicates: &[usize], row: usize) -> bool {
    let (own, discrete) = (&fit.series.replicates[replicates[row]], fit.series.calendar.discrete);
    let time = fit.point(0, row)[0];
    let has_event = own.handling.events.iter().any(|event| event.time == time);
    discrete && replicates.get(row + 1) != Some(&replicates[row]) || has_event && (discrete || time == own.times[0])
}

/// By row, then state. A density is summarised on the log scale.
pub fn trace(fit: &Ensemble, what: Trace, standardised: bool, band: Band, workers: &Workers) -> Result<Vec<Interval>> {
    let (replicates, states) = (fit.replicate_of_rows(), fit.model.states());
    let rows = workers.stage("Summarising states", replicates.len(), |row| {
        let (mut values, mut out) = (vec![vec![0.0; fit.members()]; states], Evaluation::new(fit.model.as_ref()));
        let is_unseen = is_growth_unseen(fit, &replicates, row);
        for member in 0..fit.members() {
            if is_unseen || matches!(what, Trace::Growth | Trace::ProcessError) {
                fit.evaluate((replicates[row], row), member, Wanted::Rates, &mut out);
                add_surroundings(fit, (replicates[row], row), member, &mut out.rates);
            }
            for state in 0..states {
                let rate = || if is_unseen { out.rates[state] } else { fit.slopes(member, row)[1 + state] };
                values[state][member] = match what {
                    Trace::State => fit.point(member, row)[1 + state],
                    Trace::Rate => rate(),
                    Trace::Growth => out.rates[state],
                    Trace::ProcessError => rate() - out.rates[state],
                };
            }
        }
        let summary = |(members, axis): (&mut Vec<f64>, &crate::data::Axis)| {
            band.summarise(members).map(|value| match what {
                _ if standardised => value,
                Trace::State => axis.restore(value),
                _ => axis.scale * value,
            })
        };
        Ok(values.iter_mut().zip(&fit.series.axes[1..]).map(summary).collect::<Vec<_>>())
    })?;
    Ok(rows.concat())
}

/// The growth at each of `points`, by point, then state, in the user's units.
pub fn growth_at(
    fit: &Ensemble,
    replicate: usize,
    points: &Array2<f64>,
    band: Band,
    workers: &Workers,
) -> Result<Vec<Interval>> {
    let summaries = workers.stage("Mapping growth", points.nrows(), |row| {
        let (point, mut out) = (points.row(row).to_vec(), Evaluation::new(fit.model.as_ref()));
        let mut values = vec![vec![0.0; fit.members()]; fit.model.states()];
        for member in 0..fit.members() {
            fit.model.evaluate(&point, fit.parameters(replicate, member), Wanted::Rates, &mut out);
            (0..values.len())
                .for_each(|state| values[state][member] = fit.series.axes[1 + state].scale * out.rates[state]);
        }
        Ok(values.iter_mut().map(|members| band.summarise(members)).collect::<Vec<_>>())
    })?;
    Ok(summaries.concat())
}

/// The size of the fastest eigenvalue of the members' mean Jacobian: its median over the rows.
pub fn pace(fit: &Ensemble, workers: &Workers) -> Result<f64> {
    // In a whole fit the drivers are held, since what passes through them is slow.
    let drivers = fit.members.surroundings.as_ref().map_or(0, |own| own.drivers());
    let (replicates, states) = (fit.replicate_of_rows(), fit.model.states() - drivers);
    let (rows, members) = (replicates.len().min(MOST_FOR_PACE), fit.members().min(MOST_FOR_PACE));
    let mut paces = workers.map(rows, |k| {
        let (row, mut out) = (k * replicates.len() / rows, Evaluation::new(fit.model.as_ref()));
        let (absent, mut jacobian) = (
            fit.series.replicates[replicates[row]].absent_at(fit.point(0, row)[0]),
            DMatrix::<f64>::zeros(states, states),
        );
        for member in 0..members {
            fit.evaluate((replicates[row], row), member * fit.members() / members, Wanted::Jacobian, &mut out);
            jacobian +=
                DMatrix::from_fn(states, states, |to, from| if absent[to] { 0.0 } else { out.by_input[to][1 + from] });
        }
        let values = eigenvalues(jacobian / members as f64).unwrap_or_default();
        Ok(values.iter().map(|value| value.re.hypot(value.im)).fold(0.0, f64::max))
    })?;
    Ok(quantile(&mut paces, 0.5))
}
