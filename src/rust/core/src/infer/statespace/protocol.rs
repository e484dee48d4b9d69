//! The prior of a protocol's values: the clumping of reads, the errors of totals and cultures, and the sizes of events.

use crate::data::{Outline, Timeline, CLUMPING, SHARED_SD, TOTAL_SD};
use crate::numerics::stats::{mean, range};
use crate::prior::Normal;

/// All are of logs. Clumping runs from none that any depth could show to that of a few hundred molecules.
const OF_CLUMPING: Normal = Normal { mean: -4.5, sd: 1.5 };
/// A total is usually off by a fifth, and a culture's measurements share half as much.
const OF_TOTAL: Normal = Normal { mean: -1.6, sd: 1.0 };
const OF_SHARED: Normal = Normal { mean: -2.3, sd: 1.0 };
/// Single events usually differ from their common size by a third.
const OF_SCATTER: Normal = Normal { mean: -1.0, sd: 0.8 };
/// A dose may kill all but a thousandth, and an amount may lie as far from the middle of the densities that were seen.
const SIZE_SD: f64 = 3.0;

#[derive(Default)]
pub struct ProtocolPrior {
    /// The places of the values that are learnt, rising. The others are zero.
    pub learnt: Vec<usize>,
    /// By value: the prior of its log, and where a chain starts.
    priors: Vec<Normal>,
    pub first: Vec<f64>,
}

impl ProtocolPrior {
    /// With the size of a `shared` error, if that is to be among them.
    pub fn new(timeline: &Timeline, outline: &Outline, shared: bool) -> Self {
        let (series, protocol) = (timeline.series, &timeline.series.protocol);
        let mut priors = vec![None; protocol.values()];
        priors[CLUMPING] = (!protocol.read.is_empty()).then_some(OF_CLUMPING);
        priors[TOTAL_SD] = (!protocol.read.is_empty() && !protocol.relative).then_some(OF_TOTAL);
        priors[SHARED_SD] = shared.then_some(OF_SHARED);
        let mut guesses = vec![Vec::new(); priors.len()];
        for (index, step) in timeline.steps.iter().enumerate() {
            let changes = timeline.event(step).into_iter().flat_map(|event| &event.changes);
            for size in changes.filter_map(|own| timeline.change(step, own.state)?.estimated) {
                let (earlier, later) = timeline.steps.split_at(index);
                let [before, after] =
                    [earlier.iter().rfind(|own| own.row.is_some()), later.iter().find(|own| own.row.is_some())]
                        .map(|own| own.map_or(0.0, |own| outline.state(timeline, own, size.state)));
                let change = if size.is_added { after } else { after - before };
                guesses[size.value].push(series.axes[1 + size.state].scale * change);
            }
        }
        for size in &protocol.sizes {
            let (low, high) = range(outline.points.column(1 + size.state).iter().copied());
            let middle = 0.5 * (low + high) * series.axes[1 + size.state].scale;
            priors[size.value] = Some(Normal { mean: if size.is_added { middle } else { 0.0 }, sd: SIZE_SD });
            // One event cannot show how far events differ.
            if guesses[size.value].len() > 1 {
                priors[size.scatter] = Some(OF_SCATTER);
            }
        }
        let learnt: Vec<usize> = (0..priors.len()).filter(|k| priors[*k].is_some()).collect();
        if learnt.is_empty() {
            return Self::default();
        }
        let first = |(prior, guesses): (&Option<Normal>, &Vec<f64>)| {
            let guess = |own: Normal| if guesses.is_empty() { own.mean } else { mean(guesses) };
            prior.map_or(0.0, |own| guess(own).clamp(own.mean - 2.0 * own.sd, own.mean + 2.0 * own.sd).exp())
        };
        let first = priors.iter().zip(&guesses).map(first).collect();
        Self { learnt, priors: priors.into_iter().map(|own| own.unwrap_or(OF_SCATTER)).collect(), first }
    }

    pub fn learns(&self, value: usize) -> bool {
        self.learnt.binary_search(&value).is_ok()
    }

    /// Of the log of one value.
    pub fn precision(&self, value: usize) -> f64 {
        self.priors[value].sd.powi(-2)
    }

    /// Of the `log` of one value, but for a constant.
    pub fn log_density(&self, value: usize, log: f64) -> f64 {
        -self.priors[value].cost(log).0
    }
}
