//! Many solutions of one formula side by side, each with its own steps, and their exact gradients by
//! a pass back through those steps.

use super::operation::set_lanes;
use super::pace::{growth, Pace, Pair};
use super::{Aligned, Formula};
use crate::data::{Changed, Timeline};
use crate::dynamics::Model;
use crate::numerics::simd::arch;
use pulp::{Simd, WithSimd};

pub const LANES: usize = 24;
/// The lanes in use shrink by this many at a time, as solutions end.
const GROUP: usize = 4;
/// After each spell of attempts, a solution that would need too many more is given up as stiff.
const SPELL: usize = 100;
const MOST_ATTEMPTS: usize = 3000;
const ATTEMPTS_PER_STOP: usize = 10;
/// The first step is this share of the way to the next stop.
const FIRST_STEP: f64 = 0.2;
/// The fastest decay is probed in one of so many attempts, by a nudge of this length to the standardised states. It is
/// known once the rates push back against that at this cosine.
const PROBE_EVERY: usize = 4;
const NUDGE: f64 = 1e-6;
const OPPOSED: f64 = 0.9;
/// A solution has failed when this share of its step no longer moves the time.
const RESOLUTION: f64 = 1e-4;

/// Among the weights of a pair, those of its error come after six for each stage.
const FIRST_OF_ERROR: usize = 7 * 6;

type Lanes = [f64; LANES];

#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub enum Outcome {
    Running,
    #[default]
    Solved,
    Stiff,
    Failed,
}

#[derive(Debug, Clone, Default)]
pub struct Lane {
    pub outcome: Outcome,
    /// By stop, then state. Before [`LaneSolver::pull_back`] they become the derivatives by those states.
    pub states: Vec<f64>,
    /// For each stop, the attempts made by then.
    pub reached: Vec<usize>,
    /// The values of the protocol, which size its events; after the pass back, the derivatives by their logs.
    pub sizes: Vec<f64>,
    /// What each event did to each state.
    jumps: Vec<Changed>,
    pace: Pace,
    /// Which pair its weights are those of.
    is_stiff: bool,
    time_at_spell: f64,
}

/// Holds its work space, so that repeated solutions do not allocate.
pub struct LaneSolver<'a> {
    model: &'a Formula,
    tolerance: f64,
    timelines: Vec<&'a Timeline<'a>>,
    pub lanes: Vec<Lane>,
    slots: Aligned<LANES>,
    time: Lanes,
    /// By state. After the pass back, `state` holds the derivatives by the starting states.
    pub state: Vec<Lanes>,
    live: Vec<Lanes>,
    /// By stage, then state.
    stages: Aligned<LANES>,
    /// Each lane's [`Pair`].
    weights: Aligned<LANES>,
    /// By state: the direction that decays fastest, as far as it has been found.
    fastest: Vec<Lanes>,
    /// What the pass back will recall of the next step's first stage.
    opening: Vec<Lanes>,
    /// Whether that, and the rates there, have to be found afresh.
    must_reopen: bool,
    /// The parameters, and after the pass back the derivatives by them.
    pub parameters: Vec<Lanes>,
    /// For each attempt, in the lanes then in use: the step (0 if refused, and negated if stiff), then what is recalled
    /// of each stage.
    record: Vec<f64>,
    widths: Vec<usize>,
}

macro_rules! at_width {
    ($solver:ident.$method:ident($simd:ident), $width:expr) => {
        match $width / GROUP {
            1 => $solver.$method::<S, 4>($simd),
            2 => $solver.$method::<S, 8>($simd),
            3 => $solver.$method::<S, 12>($simd),
            4 => $solver.$method::<S, 16>($simd),
            5 => $solver.$method::<S, 20>($simd),
            _ => $solver.$method::<S, 24>($simd),
        }
    };
}

impl<'a> LaneSolver<'a> {
    pub fn new(model: &'a Formula, tolerance: f64) -> Self {
        let (lanes, states) = (|count: usize| vec![[0.0; LANES]; count], model.states());
        let mut solver = Self {
            model,
            tolerance,
            timelines: Vec::new(),
            lanes: vec![Lane::default(); LANES],
            slots: Aligned::new(model.rates.slots().max(model.pulls.slots())),
            time: [0.0; LANES],
            state: lanes(states),
            live: lanes(states),
            stages: Aligned::new(7 * states),
            weights: Aligned::new(FIRST_OF_ERROR + 7),
            fastest: lanes(states),
            opening: lanes(model.recalled.len()),
            must_reopen: true,
            parameters: lanes(model.parameters()),
            record: Vec::new(),
            widths: Vec::new(),
        };
        (0..LANES).for_each(|k| solver.take_pair(k, false));
        solver
    }

    fn take_pair(&mut self, k: usize, is_stiff: bool) {
        let Pair { stages, error } = Pair::of(is_stiff);
        self.weights.iter_mut().zip(stages.as_flattened().iter().chain(error)).for_each(|(row, own)| row[k] = *own);
        self.lanes[k].is_stiff = is_stiff;
    }

    /// Solves from what the caller put in `state`, `parameters` and the lanes' `sizes`, and stops at the end of each
    /// step of a timeline of one replicate. It is quickest with the longest first.
    pub fn solve(&mut self, timelines: impl Iterator<Item = &'a Timeline<'a>>) {
        self.timelines.clear();
        self.timelines.extend(timelines);
        for (k, lane) in self.lanes.iter_mut().enumerate() {
            lane.outcome = Outcome::Solved;
            // Spare lanes copy the first, so that they hold ordinary numbers.
            let Some(timeline) = self.timelines.get(k) else {
                self.state.iter_mut().chain(&mut self.parameters).for_each(|values| values[k] = values[0]);
                continue;
            };
            lane.states.clear();
            lane.states.extend(self.state.iter().map(|values| values[k]));
            lane.reached.clear();
            lane.reached.push(0);
            (self.time[k], lane.time_at_spell) = (timeline.steps[0].time, timeline.steps[0].time);
            lane.jumps.clear();
            if let Some(second) = timeline.steps.iter().find(|step| step.length > 0.0) {
                lane.outcome = Outcome::Running;
                lane.pace = Pace::new(FIRST_STEP * (second.time - timeline.steps[0].time));
            }
            self.slots[0][k] = self.time[k];
            for (slot, covariate) in self.slots[1 + self.state.len()..].iter_mut().zip(&timeline.replicate().covariates)
            {
                slot[k] = covariate.at(self.time[k]).0;
            }
        }
        for k in 0..self.timelines.len() {
            self.enter_phase(k, 0);
            self.pass_event(k);
        }
        self.must_reopen = true;
        self.fastest.fill([0.0; LANES]);
        self.record.clear();
        self.widths.clear();
        self.slots[self.model.inputs()..][..self.parameters.len()].copy_from_slice(&self.parameters);
        arch().dispatch(Pass { solver: self, forward: true });
    }

    /// Turns derivatives by the states at the stops into derivatives by the starts and the parameters.
    pub fn pull_back(&mut self) {
        self.state.fill([0.0; LANES]);
        self.parameters.fill([0.0; LANES]);
        self.lanes.iter_mut().for_each(|lane| lane.sizes.fill(0.0));
        arch().dispatch(Pass { solver: self, forward: false });
    }

    /// Lets the states move that lane `k` has at this `stop`.
    fn enter_phase(&mut self, k: usize, stop: usize) {
        let absent = self.timelines[k].absent(&self.timelines[k].steps[stop]);
        self.live.iter_mut().zip(absent).for_each(|(live, absent)| live[k] = f64::from(!absent));
    }

    /// Goes on to the next stop of lane `k` at once, if that is an event.
    fn pass_event(&mut self, k: usize) {
        let (lane, timeline) = (&mut self.lanes[k], self.timelines[k]);
        let stop = lane.reached.len();
        let Some(step) = timeline.steps.get(stop).filter(|step| step.event.is_some()) else { return };
        for (state, values) in self.state.iter_mut().enumerate() {
            let changed = timeline.act(step, &lane.sizes, state, values[k]);
            values[k] = changed.state;
            lane.states.push(changed.state);
            lane.jumps.push(changed);
        }
        lane.reached.push(lane.reached[stop - 1]);
        self.enter_phase(k, stop);
        self.must_reopen = true;
    }

    fn running_width(&self) -> usize {
        let last = self.lanes.iter().rposition(|lane| lane.outcome == Outcome::Running);
        last.map_or(0, |last| (last + 1).next_multiple_of(GROUP))
    }

    /// Sets time and the covariates, at a `stage` of each lane's step.
    fn place_covariates(&mut self, steps: &[f64], stage: usize) {
        for (k, timeline) in
            self.timelines.iter().enumerate().filter(|(k, _)| self.lanes[*k].outcome == Outcome::Running)
        {
            let share = Pair::of(self.lanes[k].is_stiff).node(stage);
            let time = timeline.inside(self.time[k] + share * steps[k], self.lanes[k].reached.len());
            self.slots[0][k] = time;
            for (slot, covariate) in self.slots[1 + self.state.len()..].iter_mut().zip(&timeline.replicate().covariates)
            {
                slot[k] = covariate.at(time).0;
            }
        }
    }

    #[inline(always)]
    fn attempt<S: Simd, const N: usize>(&mut self, simd: S) {
        let (states, first) = (self.state.len(), self.record.len());
        let (mut steps, mut last) = ([0.0; N], [false; N]);
        for k in 0..N {
            let lane = &self.lanes[k];
            if lane.outcome == Outcome::Running {
                let left = self.timelines[k].steps[lane.reached.len()].time - self.time[k];
                let (pieces, is_stiff) = lane.pace.divide(left);
                (steps[k], last[k]) = (left / pieces, pieces == 1.0);
                if is_stiff != lane.is_stiff {
                    self.take_pair(k, is_stiff);
                }
            }
        }
        self.record.extend(steps.iter().zip(&self.lanes).map(|(step, lane)| if lane.is_stiff { -step } else { *step }));
        for stage in 0..7 {
            if stage == 1 && self.widths.len().is_multiple_of(PROBE_EVERY) {
                self.probe::<S, N>(simd);
            }
            let (weights, stages) = (&self.weights[6 * stage..][..stage], &*self.stages);
            for (state, (slot, from)) in self.slots[1..].iter_mut().zip(&self.state).enumerate() {
                let mut sum = [0.0; N];
                for (earlier, weights) in weights.iter().enumerate() {
                    add_lanes(simd, &mut sum, weights, &stages[earlier * states + state]);
                }
                set_lanes::<N>(slot, |k| from[k] + steps[k] * sum[k]);
            }
            if self.model.is_driven {
                self.place_covariates(&steps, stage);
            }
            // The last stage of a step is the first of the next, unless the rates can jump between them.
            if stage == 0 && !self.model.is_driven && !std::mem::take(&mut self.must_reopen) {
                self.opening.iter().for_each(|values| self.record.extend_from_slice(&values[..N]));
                continue;
            }
            let (slots, (outputs, kept)) = (&mut *self.slots, self.model.rates.outputs.split_at(states));
            self.model.rates.run::<S, N, LANES>(simd, slots);
            for ((out, slot), live) in self.stages[stage * states..].iter_mut().zip(outputs).zip(&self.live) {
                let rates = &slots[*slot];
                set_lanes::<N>(out, |k| if_live(live[k], rates[k]));
            }
            if stage == 0 {
                self.opening.iter_mut().zip(kept).for_each(|(values, slot)| *values = slots[*slot]);
            }
            if stage < 6 {
                kept.iter().for_each(|slot| self.record.extend_from_slice(&slots[*slot][..N]));
            }
        }
        let mut squares = [0.0; N];
        for state in 0..states {
            let mut error = [0.0; N];
            for (stage, weights) in self.weights[FIRST_OF_ERROR..][..7].iter().enumerate() {
                add_lanes(simd, &mut error, weights, &self.stages[stage * states + state]);
            }
            // An error in a logarithm is already relative.
            let relative = f64::from(!self.model.equations.axes[1 + state].logged);
            let (before, ends) = (squares, &self.slots[1 + state]);
            set_lanes::<N>(&mut squares, |k| {
                before[k] + (steps[k] * error[k] / (1.0 + relative * ends[k].abs())).powi(2)
            });
        }
        self.widths.push(N);
        let growths = squares.map(|sum| growth(sum / (states as f64 * self.tolerance * self.tolerance)));
        for k in 0..N {
            if self.lanes[k].outcome == Outcome::Running {
                self.settle(k, first, (steps[k], last[k]), growths[k]);
            }
        }
    }

    /// One step of power iteration at the start of a step, for each lane's fastest rate of decay.
    #[inline(always)]
    fn probe<S: Simd, const N: usize>(&mut self, simd: S) {
        let slots = &mut *self.slots;
        for ((slot, from), fastest) in slots[1..].iter_mut().zip(&self.state).zip(&self.fastest) {
            set_lanes::<N>(slot, |k| from[k] + NUDGE * fastest[k]);
        }
        self.model.rates.run::<S, N, LANES>(simd, slots);
        let (mut squares, mut along) = ([0.0; N], [0.0; N]);
        for (state, (fastest, live)) in self.fastest.iter_mut().zip(&self.live).enumerate() {
            let (moved, here) = (&slots[self.model.rates.outputs[state]], &self.stages[state]);
            for k in 0..N {
                let change = if_live(live[k], (here[k] - moved[k]) * NUDGE.recip());
                (squares[k], along[k], fastest[k]) =
                    (squares[k] + change * change, along[k] + change * fastest[k], change);
            }
        }
        let (sizes, even) = (squares.map(f64::sqrt), (self.state.len() as f64).sqrt().recip());
        for fastest in &mut self.fastest {
            (0..N).for_each(|k| fastest[k] = if sizes[k].is_normal() { fastest[k] / sizes[k] } else { even });
        }
        for (k, lane) in self.lanes[..N].iter_mut().enumerate() {
            lane.pace.decay = if along[k] > OPPOSED * sizes[k] { sizes[k] } else { 0.0 };
        }
    }

    /// Keeps or refuses one lane's attempt, which is recorded from `first` on, and chooses its next step.
    #[inline(always)]
    fn settle(&mut self, k: usize, first: usize, (step, last): (f64, bool), growth: f64) {
        let (states, attempts, point) = (self.state.len(), self.widths.len(), self.opening.len());
        let (lane, stops, width) = (&mut self.lanes[k], &self.timelines[k].steps, self.widths[attempts - 1]);
        let is_taken = lane.pace.judge(step, growth);
        if is_taken {
            for state in 0..states {
                self.state[state][k] = self.slots[1 + state][k];
                self.stages[state][k] = self.stages[6 * states + state][k];
            }
            let kept = self.opening.iter_mut().zip(&self.model.rates.outputs[states..]);
            kept.for_each(|(values, slot)| values[k] = self.slots[*slot][k]);
            self.time[k] = if last { stops[lane.reached.len()].time } else { self.time[k] + step };
            if last {
                lane.states.extend(self.state.iter().map(|values| values[k]));
                lane.reached.push(attempts);
            }
        } else {
            // The pass back multiplies these stages by zero, so they must not be infinite.
            let record = &mut self.record[first + k..];
            record[0] = 0.0;
            (point..6 * point).for_each(|cell| record[(1 + cell) * width] = record[(1 + cell % point) * width]);
        }
        if lane.reached.len() == stops.len() {
            lane.outcome = Outcome::Solved;
        } else if self.time[k] + RESOLUTION * lane.pace.step == self.time[k] || lane.pace.step < 1e-100 {
            lane.outcome = Outcome::Failed;
        } else if attempts % SPELL == 0 {
            let gained = self.time[k] - std::mem::replace(&mut lane.time_at_spell, self.time[k]);
            let ahead = SPELL as f64 * (stops[stops.len() - 1].time - self.time[k]) / gained;
            if ahead.max(attempts as f64 / 4.0) > (MOST_ATTEMPTS + ATTEMPTS_PER_STOP * stops.len()) as f64 {
                lane.outcome = Outcome::Stiff;
            }
        }
        if last && is_taken {
            self.pass_event(k);
        }
    }

    /// Adds the derivatives by the states at the stops that the last attempt left in the record reached.
    fn meet_stops(&mut self) {
        for k in 0..self.timelines.len() {
            while self.lanes[k].reached.last() == Some(&self.widths.len()) {
                let (lane, timeline) = (&mut self.lanes[k], self.timelines[k]);
                lane.reached.pop();
                let (stop, step) = (lane.reached.len(), &timeline.steps[lane.reached.len()]);
                let pulls = &lane.states[stop * self.state.len()..];
                self.state.iter_mut().zip(pulls).for_each(|(values, pull)| values[k] += pull);
                if step.event.is_some() {
                    let jumps = lane.jumps.split_off(lane.jumps.len() - self.state.len());
                    for (state, (values, jump)) in self.state.iter_mut().zip(jumps).enumerate() {
                        timeline
                            .size_of(step, state)
                            .into_iter()
                            .for_each(|size| lane.sizes[size] += values[k] * jump.by_size);
                        values[k] *= jump.slope;
                    }
                    self.enter_phase(k, stop - 1);
                }
            }
        }
    }

    #[inline(always)]
    fn unwind<S: Simd, const N: usize>(&mut self, simd: S) {
        let (states, point, tape) = (self.state.len(), &self.model.recalled, &self.model.pulls);
        let first = self.record.len() - N * (1 + 6 * point.len());
        for k in 0..N {
            let step = self.record[first + k];
            if step != 0.0 && (step < 0.0) != self.lanes[k].is_stiff {
                self.take_pair(k, step < 0.0);
            }
        }
        let (steps, points) = self.record[first..].split_at(N);
        let lengths: [f64; N] = std::array::from_fn(|k| steps[k].abs());
        let (slots, stages, pair) = (&mut *self.slots, &mut *self.stages, &*self.weights);
        for stage in (0..6).rev() {
            for (slot, values) in point.iter().zip(points[stage * N * point.len()..].chunks_exact(N)) {
                slots[*slot][..N].copy_from_slice(values);
            }
            for state in 0..states {
                let mut sum = [0.0; N];
                add_lanes(simd, &mut sum, &pair[6 * 6 + stage], &self.state[state]);
                for later in (stage + 1..6).rev() {
                    add_lanes(simd, &mut sum, &pair[6 * later + stage], &stages[later * states + state]);
                }
                let (weights, live) =
                    (&mut slots[self.model.inputs() + self.parameters.len() + state], &self.live[state]);
                set_lanes::<N>(weights, |k| lengths[k] * live[k] * sum[k]);
            }
            tape.run::<S, N, LANES>(simd, slots);
            for (out, slot) in stages[stage * states..][..states].iter_mut().zip(&tape.outputs) {
                out[..N].copy_from_slice(&slots[*slot][..N]);
            }
            for (out, slot) in self.parameters.iter_mut().zip(&tape.outputs[states..]) {
                add_to::<S, N>(simd, out, &slots[*slot]);
            }
        }
        for stage in stages[..6 * states].chunks_exact(states) {
            for (out, pulls) in self.state.iter_mut().zip(stage) {
                add_to::<S, N>(simd, out, pulls);
            }
        }
        self.record.truncate(first);
        self.widths.pop();
    }
}

#[inline(always)]
fn add_lanes<S: Simd, const N: usize>(simd: S, sum: &mut [f64; N], weights: &Lanes, values: &Lanes) {
    let products = S::as_simd_f64s(weights).0.iter().zip(S::as_simd_f64s(values).0);
    for (sum, (weight, value)) in S::as_mut_simd_f64s(sum).0.iter_mut().zip(products) {
        *sum = simd.mul_add_e_f64s(*weight, *value, *sum);
    }
}

#[inline(always)]
fn add_to<S: Simd, const N: usize>(simd: S, sum: &mut Lanes, values: &Lanes) {
    for (sum, value) in S::as_mut_simd_f64s(&mut sum[..N]).0.iter_mut().zip(S::as_simd_f64s(values).0) {
        *sum = simd.add_f64s(*sum, *value);
    }
}

/// An absent state's rate may be undefined, so it cannot simply be multiplied by zero.
#[inline(always)]
fn if_live(live: f64, rate: f64) -> f64 {
    if live == 0.0 {
        0.0
    } else {
        rate
    }
}

struct Pass<'a, 'b> {
    solver: &'a mut LaneSolver<'b>,
    forward: bool,
}

impl WithSimd for Pass<'_, '_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let solver = self.solver;
        if self.forward {
            solver.model.rates.prepare(simd, &mut solver.slots);
            // Every lane ends within a bounded number of attempts, as solved, stiff or failed.
            while let width @ 1.. = solver.running_width() {
                at_width!(solver.attempt(simd), width);
            }
        } else {
            solver.model.pulls.prepare(simd, &mut solver.slots);
            solver.meet_stops();
            while let Some(&width) = solver.widths.last() {
                at_width!(solver.unwind(simd), width);
                solver.meet_stops();
            }
        }
    }
}
