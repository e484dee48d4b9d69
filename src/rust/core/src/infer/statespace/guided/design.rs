//! The timeline laid out in *bundles*: stretches side by side in the lanes of packs, each with only its own members.
//!
//! A *node* is the end of a step. Its variables are the members' log densities, the drivers' values in the step that
//! follows, and last the error that its measurements share.

use super::super::posterior::Posterior;
use super::columns::{Columns, Values};
use super::readings::Readings;
use crate::data::{Axis, Change, Changed, Cuts, Step, Timeline, ABSENT_LOG_DENSITY, TOTAL};
use crate::dynamics::{Driver, Factors};
use crate::infer::filter::{PROTOCOL, START_SD};
use crate::numerics::pack::{Pack, WIDTH};
use std::array::from_fn;
use std::ops::Range;

/// What an event does to one member in one lane.
pub struct Treatment {
    pub lane: usize,
    pub member: usize,
    pub change: Change,
    /// Of its log density, which is not scaled.
    pub axis: Axis,
    /// The place of an estimated size among the bundle's weights.
    pub size: Option<usize>,
}

pub struct Node {
    /// By member: the length of the step, which is zero where it is absent, and the root of that.
    pub lengths: Vec<Pack>,
    pub root_lengths: Vec<Pack>,
    /// Their logs, which lower the knees. A generation is exact, and has none.
    pub log_lengths: Vec<Pack>,
    /// By member, the sd of a start, or of an event that leaves it alone.
    pub fixed_sds: Vec<Pack>,
    /// By member, one where it is present and only its share is known.
    pub rescaled: Vec<Pack>,
    pub known: Vec<Pack>,
    /// The time over which the drivers move.
    pub gap: Pack,
    pub treatments: Vec<Treatment>,
    /// The lane and the log of each measured total.
    pub totals: Vec<(usize, f64)>,
}

pub struct Bundle {
    /// By lane, of the timeline.
    pub stretches: Vec<Range<usize>>,
    /// By member and lane, its state.
    pub states: Vec<[Option<usize>; WIDTH]>,
    /// By member: about where it starts; and if it is read its central density, or else zero.
    pub starts: Vec<Pack>,
    pub units: Vec<Pack>,
    /// By lane, the cell of each weight: by member and feature, and then the logs of the estimated sizes.
    pub cells: Vec<[usize; WIDTH]>,
    pub nodes: Vec<Node>,
    /// The counts of its members and drivers together, and of its features.
    pub variables: usize,
    pub features: usize,
    /// Where it lies among the variables of all nodes.
    pub span: Range<usize>,
}

pub struct Design<'a> {
    pub timeline: Timeline<'a>,
    pub columns: Columns,
    pub bundles: Vec<Bundle>,
    /// By bundle.
    pub readings: Vec<Readings>,
    /// Of the variables of all nodes.
    pub size: usize,
}

impl<'a> Design<'a> {
    /// With so many steps in a sampling interval.
    pub fn new(posterior: &Posterior<'a>, per_interval: f64) -> Self {
        let (series, spacing) = (posterior.timeline.series, posterior.timeline.spacing);
        let timeline = Timeline::of(series, 0..series.replicates.len(), Cuts { per_interval, ..Cuts::noisy(spacing) });
        let step = if series.calendar.discrete { 1.0 } else { spacing / per_interval };
        let columns = Columns::new(posterior, step);
        let members = |steps: &Range<usize>| timeline.phase(&timeline.steps[steps.start]).members.len();
        let (mut stretches, mut bundles, mut size) = (timeline.stretches(), Vec::new(), 0);
        stretches.sort_by_key(|steps| std::cmp::Reverse((members(steps), steps.len())));
        for some in stretches.chunks(WIDTH) {
            bundles.push(Bundle::new(posterior, (&timeline, &columns), some, size));
            size = bundles[bundles.len() - 1].span.end;
        }
        let readings = bundles.iter().map(|bundle| Readings::new(&timeline, bundle)).collect();
        Self { readings, timeline, columns, bundles, size }
    }
}

impl Bundle {
    fn new(
        posterior: &Posterior,
        (timeline, columns): (&Timeline, &Columns),
        stretches: &[Range<usize>],
        first: usize,
    ) -> Self {
        let series = timeline.series;
        let firsts: Vec<&Step> = stretches.iter().map(|steps| &timeline.steps[steps.start]).collect();
        let state_at = |member: usize, lane: usize| timeline.phase(firsts.get(lane)?).members.get(member).copied();
        let members = timeline.phase(firsts[0]).members.len();
        let states: Vec<[Option<usize>; WIDTH]> = (0..members).map(|k| from_fn(|lane| state_at(k, lane))).collect();
        let by_member = |otherwise: f64, value: &dyn Fn(usize, usize) -> f64| -> Vec<Pack> {
            states.iter().map(|own| Pack(from_fn(|lane| own[lane].map_or(otherwise, |k| value(lane, k))))).collect()
        };
        let starts = by_member(ABSENT_LOG_DENSITY, &|lane, state| {
            series.axes[1 + state].scale * posterior.outline.state(timeline, firsts[lane], state)
        });
        let is_read = |state: usize| f64::from(series.protocol.read.contains(&state));
        let units = by_member(0.0, &|_, state| is_read(state) * series.axes[1 + state].centre.exp());
        let (variables, features) = (members + columns.drivers, members + columns.drivers + columns.known.len());
        let cell = |member: usize, feature: usize, lane: usize| {
            let feature = if feature < members { states[feature][lane]? } else { columns.states + feature - members };
            Some(columns.weight(states[member][lane]?, feature))
        };
        let cells = (0..members * features)
            .map(|k| from_fn(|lane| cell(k / features, k % features, lane).unwrap_or(columns.spare())))
            .collect();
        let count = stretches.iter().map(Range::len).max().unwrap_or(0);
        let (stretches, span, nodes) = (stretches.to_vec(), first..first + count * (variables + 1), Vec::new());
        let mut bundle = Self { stretches, states, starts, units, cells, nodes, variables, features, span };
        bundle.nodes = (0..count).map(|index| bundle.node(posterior, (timeline, columns), index)).collect();
        bundle
    }

    fn node(&mut self, posterior: &Posterior, (timeline, columns): (&Timeline, &Columns), index: usize) -> Node {
        let (series, blank, mut factors) = (timeline.series, vec![Pack::ZERO; self.members()], Factors::default());
        let mut node = Node {
            lengths: blank.clone(),
            root_lengths: blank.clone(),
            log_lengths: vec![Pack::splat(f64::NEG_INFINITY); self.members()],
            fixed_sds: blank.clone(),
            rescaled: blank,
            known: vec![Pack::ZERO; columns.known.len()],
            gap: Pack::splat(f64::INFINITY),
            treatments: Vec::new(),
            totals: Vec::new(),
        };
        for (lane, steps) in self.stretches.iter().enumerate() {
            let [step, next] = [0, 1].map(|ahead| timeline.steps[steps.clone()].get(index + ahead));
            let Some(step) = step else { continue };
            if index > 0 {
                node.gap.0[lane] = next.map_or(step.length, |next| next.length);
            }
            let time = step.time - step.length * if series.calendar.discrete { 1.0 } else { 0.5 };
            let covariates = series.replicates[step.replicate].covariates.iter().map(|own| own.at(time).0);
            let point: Vec<f64> = [time].into_iter().chain(vec![0.0; columns.states]).chain(covariates).collect();
            posterior.library.model.factors_at(&point, &mut factors);
            for (own, [first, second]) in node.known.iter_mut().zip(&columns.known) {
                own.0[lane] = factors.values[*first] * factors.values[*second];
            }
            for (member, &state) in timeline.phase(step).members.iter().enumerate() {
                let (scale, is_present) = (series.axes[1 + state].scale, !timeline.absent(step)[state]);
                let axis = Axis { scale: 1.0, ..series.axes[1 + state] };
                if let Some(&change) = timeline.change(step, state) {
                    let size = change.estimated.map(|size| {
                        let cell = [columns.noise(PROTOCOL, size.value); WIDTH];
                        let place = self.cells.iter().position(|own| *own == cell).unwrap_or(self.cells.len());
                        self.cells.extend((place == self.cells.len()).then_some(cell));
                        place
                    });
                    node.treatments.push(Treatment { lane, member, change, axis, size });
                } else if is_present && step.length == 0.0 {
                    let sd = if index == 0 { START_SD } else { Change::variance(None, &axis, &[]).sqrt() };
                    node.fixed_sds[member].0[lane] = scale * sd;
                } else if is_present {
                    (node.lengths[member].0[lane], node.root_lengths[member].0[lane]) =
                        (step.length, step.length.sqrt());
                    node.log_lengths[member].0[lane] = (f64::from(!series.calendar.discrete) * step.length).ln();
                }
                let was_present = index > 0 && !timeline.absent(&timeline.steps[steps.start + index - 1])[state];
                node.rescaled[member].0[lane] =
                    f64::from(was_present && series.protocol.relative && series.protocol.read.contains(&state));
            }
            let measured = timeline.measurements[step.measurements.clone()].iter();
            let totals = measured.filter(|own| own.column == TOTAL && !series.protocol.relative);
            node.totals.extend(totals.map(|own| (lane, own.value)));
        }
        node
    }

    #[inline(always)]
    pub fn members(&self) -> usize {
        self.states.len()
    }

    /// Where a node's variables begin, among those of all nodes.
    #[inline(always)]
    pub fn first(&self, node: usize) -> usize {
        self.span.start + node * (self.variables + 1)
    }

    /// In the order of its `cells`.
    #[inline(always)]
    pub fn weights(&self, values: &Values) -> Vec<Pack> {
        self.cells.iter().map(|own| Pack(own.map(|cell| values.cells[cell]))).collect()
    }

    /// By member.
    #[inline(always)]
    pub fn diffusion(&self, values: &Values) -> Vec<Pack> {
        self.states.iter().map(|own| Pack(own.map(|state| state.map_or(0.0, |k| values.diffusion[k])))).collect()
    }
}

impl Treatment {
    pub fn act(&self, values: &Values, log_density: f64) -> Changed {
        Change::act(Some(&self.change), &self.axis, &values.protocol, log_density)
    }

    pub fn variance(&self, values: &Values) -> f64 {
        let is_removal = self.change.leaves_absent(false);
        f64::from(!is_removal) * Change::variance(Some(&self.change), &self.axis, &values.protocol)
    }
}

impl Node {
    /// Writes the sd of the noise that each member and driver gets in its step, and what each driver `keeps`.
    #[inline(always)]
    pub fn noise(&self, values: &Values, diffusion: &[Pack], sds: &mut [Pack], keeps: &mut [Pack]) {
        let (of_members, of_drivers) = sds.split_at_mut(diffusion.len());
        for (k, sd) in of_members.iter_mut().enumerate() {
            *sd = self.root_lengths[k] * diffusion[k] + self.fixed_sds[k];
        }
        for own in &self.treatments {
            of_members[own.member].0[own.lane] = own.variance(values).sqrt();
        }
        for ((sd, kept), &memory) in of_drivers.iter_mut().zip(keeps).zip(&values.memories) {
            *kept = self.gap.map(|gap| Driver::persistence(memory, gap));
            *sd = kept.map(|kept| (1.0 - kept * kept).sqrt());
        }
    }
}
