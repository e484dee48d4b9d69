//! How an experiment was run: which states were read as shares of a sample, and what was done to the cultures.
//!
//! Its unknowns are positive *values*: the three named below, then those of the events.

use super::{Axis, Replicate, Series, ABSENT_LOG_DENSITY};

/// The coefficient of variation that clumping gives to a share of one. It is larger for a rarer species.
pub const CLUMPING: usize = 0;
/// On the log scale, the sds of a measured total and of an error that a culture's measurements share.
pub const TOTAL_SD: usize = 1;
pub const SHARED_SD: usize = 2;
pub const FIRST_EVENT_VALUE: usize = 3;

/// No dilution or dose is exact: on the log scale, it leaves a density this far from where it should.
const EVENT_SD: f64 = 0.05;
/// A standardised state that an event leaves alone moves by this much, which gives its path a density.
const UNTOUCHED_SD: f64 = 0.003;
/// No total is more exact than this on the log scale, even one that was summed from the species.
const LEAST_TOTAL_SD: f64 = 0.02;
/// Without totals, the log of the shares' sum is held at zero with this sd. A smaller one would pin the commonest.
const SUM_OF_SHARES_SD: f64 = 0.1;

#[derive(Debug, Clone, Default)]
pub struct Protocol {
    /// The states whose reads show only their shares of each other.
    pub read: Vec<usize>,
    /// Whether their total was never measured, so that the states are those shares.
    pub relative: bool,
    pub sizes: Vec<Size>,
    /// Whether events do just what they say, as in a user's equations. Otherwise they scatter.
    pub exact: bool,
}

/// What events of one name do to one state, where that is to be estimated.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Size {
    pub state: usize,
    /// Whether it is an amount, in units of a logged state's central density, or else a factor.
    pub is_added: bool,
    /// The places among the values of the size, and of the sd by which single events differ from it on the log scale.
    pub value: usize,
    pub scatter: usize,
}

/// A density is multiplied, and then added to.
#[derive(Debug, Clone, Copy)]
pub struct Change {
    pub state: usize,
    pub multiply: f64,
    /// In the user's units.
    pub add: f64,
    pub estimated: Option<Size>,
}

/// All that was done at one time, just after any sample.
#[derive(Debug, Clone)]
pub struct Event {
    pub time: f64,
    pub changes: Vec<Change>,
}

/// The part of the protocol that belongs to one replicate.
#[derive(Debug, Clone, Default)]
pub struct Handling {
    /// In order of time.
    pub events: Vec<Event>,
    /// The states that are absent until an event adds them.
    pub late: Vec<usize>,
    /// The row and the log of each measurement of the read states' total.
    pub totals: Vec<(usize, f64)>,
}

/// A standardised state after an event, and its slopes by the state before and by the log of an estimated size.
#[derive(Debug, Clone, Copy)]
pub struct Changed {
    pub state: f64,
    pub slope: f64,
    pub by_size: f64,
}

impl Protocol {
    /// How many values it has.
    pub fn values(&self) -> usize {
        self.sizes.iter().map(|size| 1 + size.value.max(size.scatter)).fold(FIRST_EVENT_VALUE, usize::max)
    }

    /// Of the log of a total about that of the states' sum.
    pub fn total_variance(&self, values: &[f64]) -> f64 {
        if self.relative {
            SUM_OF_SHARES_SD.powi(2)
        } else {
            values[TOTAL_SD].powi(2) + LEAST_TOTAL_SD.powi(2)
        }
    }
}

impl Change {
    pub fn adds(&self) -> bool {
        self.add > 0.0 || self.estimated.is_some_and(|size| size.is_added)
    }

    pub fn leaves_absent(&self, was_absent: bool) -> bool {
        !self.adds() && (was_absent || self.multiply == 0.0)
    }

    /// What `change`, if there is one, does to a `state`.
    pub fn act(change: Option<&Self>, axis: &Axis, values: &[f64], state: f64) -> Changed {
        let Some(change) = change else { return Changed { state, slope: 1.0, by_size: 0.0 } };
        let size =
            |is_added: bool| change.estimated.filter(|own| own.is_added == is_added).map(|own| values[own.value]);
        let (factor, amount) = (change.multiply * size(false).unwrap_or(1.0), size(true).unwrap_or(0.0));
        if !axis.logged {
            let kept = factor * axis.restore(state);
            let by_size = if size(true).is_some() { amount } else { kept } / axis.scale;
            return Changed { state: axis.standardise(kept + amount + change.add), slope: factor, by_size };
        }
        if change.leaves_absent(false) {
            return Changed { state: ABSENT_LOG_DENSITY / axis.scale, slope: 0.0, by_size: 0.0 };
        }
        if !change.adds() {
            return Changed { state: state + factor.ln() / axis.scale, slope: 1.0, by_size: axis.scale.recip() };
        }
        let kept = factor * (axis.scale * state).exp();
        let all = kept + amount + change.add * (-axis.centre).exp();
        let sized = if size(true).is_some() { amount } else { kept };
        Changed { state: all.ln() / axis.scale, slope: kept / all, by_size: sized / (all * axis.scale) }
    }

    /// Of the standardised state about where the `change` should put it.
    pub fn variance(change: Option<&Self>, axis: &Axis, values: &[f64]) -> f64 {
        change.map_or(UNTOUCHED_SD.powi(2), |change| {
            let scatter = change.estimated.map_or(0.0, |size| values[size.scatter]);
            (EVENT_SD.powi(2) + scatter * scatter) / axis.scale.powi(2)
        })
    }
}

impl Event {
    /// What it does to a state, which is nothing if that is `absent` and stays so.
    pub fn change_of(&self, state: usize, absent: bool) -> Option<&Change> {
        self.changes.iter().find(|own| own.state == state && (own.adds() || !absent))
    }

    pub fn update_absences(&self, absent: &mut [bool]) {
        self.changes.iter().for_each(|own| absent[own.state] = own.leaves_absent(absent[own.state]));
    }
}

impl Replicate {
    /// For each state, whether it is absent from a sample at this `time`.
    pub fn absent_at(&self, time: f64) -> Vec<bool> {
        let mut absent = self.absent.clone();
        self.handling.late.iter().for_each(|state| absent[*state] = true);
        let earlier = self.handling.events.iter().take_while(|event| event.time < time);
        earlier.for_each(|event| event.update_absences(&mut absent));
        absent
    }
}

/// Whether neither the state nor the input of a link is an `absent` species.
pub fn has_link(absent: &[bool], state: usize, input: usize) -> bool {
    !absent[state] && absent.get(input.wrapping_sub(1)) != Some(&true)
}

impl Series {
    /// The summed density of the read states.
    pub fn total_of(&self, states: &[f64]) -> f64 {
        self.protocol.read.iter().map(|k| self.axes[1 + k].restore(states[*k])).sum()
    }

    /// Makes the read states sum to one, if they are shares. Those that are absent stay as they are.
    pub fn rescale_shares(&self, states: &mut [f64]) {
        if self.protocol.relative {
            let log = self.total_of(states).ln();
            for &k in &self.protocol.read {
                let scale = self.axes[1 + k].scale;
                states[k] -= if states[k] == ABSENT_LOG_DENSITY / scale { 0.0 } else { log / scale };
            }
        }
    }

    /// Shares do not show a factor that is common to them all. So where events of one name multiply them all, the
    /// `values` are given against the factor on a community with these `states`.
    pub fn with_relative_sizes(&self, states: &[f64], values: &[f64]) -> Vec<f64> {
        let (Protocol { read, relative, sizes, .. }, mut found) = (&self.protocol, values.to_vec());
        let factors = || sizes.iter().filter(|size| *relative && !size.is_added && read.contains(&size.state));
        for size in factors() {
            let named = || factors().filter(|other| other.scatter == size.scatter);
            if named().count() == read.len() {
                let left = named().map(|own| values[own.value] * self.axes[1 + own.state].restore(states[own.state]));
                found[size.value] *= self.total_of(states) / left.sum::<f64>();
            }
        }
        found
    }

    /// Takes from the `rates` of shares at these `states` what the community as a whole has of them.
    pub fn centre_rates(&self, states: &[f64], rates: &mut [f64]) {
        if self.protocol.relative {
            let weighted = |k: &usize| self.axes[1 + k].stretch(states[*k]) * rates[*k];
            let common = self.protocol.read.iter().map(weighted).sum::<f64>() / self.total_of(states);
            self.protocol.read.iter().for_each(|k| rates[*k] -= common / self.axes[1 + k].scale);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_event_multiplies_and_then_adds_and_has_its_slopes() {
        let (axis, values) = (Axis { centre: 1.2, scale: 0.7, logged: true }, [0.0, 0.0, 0.0, 0.4, 0.3]);
        let size = |is_added| Some(Size { state: 0, is_added, value: 3, scatter: 4 });
        let cases = [
            (0.1, 0.0, None, 0.5),
            (0.5, 2.0, None, 4.5),
            (0.5, 0.0, size(false), 1.0),
            (0.5, 1.0, size(false), 2.0),
            (0.0, 1.0, size(true), 1.0 + 0.4 * 1.2_f64.exp()),
        ];
        for (multiply, add, estimated, expected) in cases {
            let (change, state) = (Change { state: 0, multiply, add, estimated }, axis.standardise(5.0));
            let found = Change::act(Some(&change), &axis, &values, state);
            assert!((axis.restore(found.state) - expected).abs() < 1e-12);
            let by_state = (Change::act(Some(&change), &axis, &values, state + 1e-7).state - found.state) / 1e-7;
            let larger = values.map(|value| value * (1.0 + 1e-7));
            let by_size = (Change::act(Some(&change), &axis, &larger, state).state - found.state) / 1e-7;
            assert!((by_state - found.slope).abs() < 1e-6);
            assert!(estimated.is_none() || (by_size - found.by_size).abs() < 1e-6);
        }
    }
}
