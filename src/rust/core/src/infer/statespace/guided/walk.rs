//! A pass through one bundle: from the shocks to the noise and the paths, and back for the slopes.

use super::columns::Values;
use super::design::{Bundle, Design};
use super::guide::{Guide, Linear};
use super::lanes::{self, add_scaled, dot};
use super::readings::{shares_of, Slopes};
use super::step::{Stages, Stepper};
use crate::data::Changed;
use crate::infer::filter::{DIFFUSION, PROTOCOL};
use crate::numerics::pack::{Pack, WIDTH};
use crate::numerics::pooled::Packs;
use crate::numerics::simd::kernel;
use pulp::Simd;

/// What a pass keeps of one node.
#[derive(Clone)]
struct Trace {
    stages: Stages,
    /// The drivers before the step, and the known features.
    held: Vec<Pack>,
    /// By member, before the step, if only shares are known.
    shares: Vec<Pack>,
    sds: Vec<Pack>,
    keeps: Vec<Pack>,
    /// The guide was made for other sds. Noise that the data pin is multiplied by these, and so keeps its size.
    gains: Vec<Pack>,
    changed: Vec<Changed>,
}

/// What a pass keeps of one bundle.
pub struct Tape {
    traces: Vec<Trace>,
    weights: Vec<Pack>,
    /// By node and variable, or the slopes by those.
    pulls: Vec<Pack>,
}

/// By node and variable, for all bundles.
pub struct Course<'a> {
    pub shocks: &'a mut [Pack],
    /// The noise over its sd.
    pub noise: &'a mut [Pack],
    pub paths: &'a mut [Pack],
}

/// What one bundle's pass works with.
#[derive(Clone, Copy)]
pub struct Walk<'a> {
    pub design: &'a Design<'a>,
    pub guide: Guide<'a>,
    pub steps: &'a [Linear],
    pub values: &'a Values,
}

impl Tape {
    pub fn new(bundle: &Bundle) -> Self {
        let (members, size, blank) = (bundle.members(), bundle.variables, |count: usize| vec![Pack::ZERO; count]);
        let trace = Trace {
            stages: Stages::new(members),
            held: blank(bundle.features - members),
            shares: blank(members),
            sds: blank(size),
            keeps: blank(size - members),
            gains: blank(size),
            changed: Vec::new(),
        };
        Self { traces: vec![trace; bundle.nodes.len()], weights: Vec::new(), pulls: blank(bundle.nodes.len() * size) }
    }

    /// By node, the means of the features over its step.
    pub fn features(&self, design: &Design, bundle: &Bundle) -> Vec<Pack> {
        let (stages, members) = (stepper(design, bundle, &self.weights).stages, bundle.members());
        let mut found = Vec::new();
        for trace in &self.traces {
            let mean = |k: usize| {
                let parts = stages.iter().zip(trace.stages.densities[k..].iter().step_by(members));
                parts.fold(Pack::ZERO, |sum, (weight, own)| sum + *own * *weight)
            };
            found.extend((0..members).map(mean).chain(trace.held.iter().copied()));
        }
        found
    }

    /// Of the noise of each member and driver at a node.
    pub fn sds(&self, node: usize) -> &[Pack] {
        &self.traces[node].sds
    }
}

#[inline(always)]
fn stepper<'a>(design: &Design, bundle: &'a Bundle, weights: &'a [Pack]) -> Stepper<'a> {
    let series = design.timeline.series;
    Stepper::new(bundle, weights, series.calendar.discrete, series.protocol.relative)
}

impl Walk<'_> {
    /// Turns the `variables` at the node before into those from which the step starts: shares are made to sum to one,
    /// any event acts, and the drivers fade.
    #[inline(always)]
    fn prepare<S: Simd>(&self, simd: S, index: usize, trace: &mut Trace, variables: &mut [Pack]) {
        let (bundle, node, members) = (self.guide.bundle, &self.guide.bundle.nodes[index], self.guide.bundle.members());
        let (drivers, known) = trace.held.split_at_mut(bundle.variables - members);
        drivers.copy_from_slice(&variables[members..]);
        known.copy_from_slice(&node.known);
        if self.design.timeline.series.protocol.relative {
            let log = shares_of(simd, bundle, variables, &mut trace.shares);
            add_scaled(simd, variables, Pack::ZERO - log, &node.rescaled);
        }
        trace.changed.clear();
        for own in &node.treatments {
            let changed = own.act(self.values, variables[own.member].0[own.lane]);
            variables[own.member].0[own.lane] = changed.state;
            trace.changed.push(changed);
        }
        variables[members..].iter_mut().zip(&trace.keeps).for_each(|(own, kept)| *own = *own * *kept);
    }

    /// The reverse of [`Walk::prepare`], for the members.
    #[inline(always)]
    fn pull_back_prepare<S: Simd>(
        &self,
        simd: S,
        index: usize,
        trace: &Trace,
        slopes: &mut [Pack],
        by_weight: &mut [Pack],
    ) {
        let node = &self.guide.bundle.nodes[index];
        for (own, changed) in node.treatments.iter().zip(&trace.changed) {
            let slope = &mut slopes[own.member].0[own.lane];
            own.size.into_iter().for_each(|size| by_weight[size].0[own.lane] += *slope * changed.by_size);
            *slope *= changed.slope;
        }
        if self.design.timeline.series.protocol.relative {
            let common = dot(simd, slopes, &node.rescaled);
            add_scaled(simd, slopes, Pack::ZERO - common, &trace.shares);
        }
    }

    /// The reverse of [`super::design::Node::noise`], from the slopes by the logs of the sds and by what is kept.
    #[inline(always)]
    fn pull_back_noise(
        &self,
        (index, trace): (usize, &Trace),
        (by_log_sd, by_kept): (&[Pack], &[Pack]),
        by_diffusion: &mut [Pack],
        by_cell: &mut [f64],
    ) {
        let (node, columns, members) = (&self.guide.bundle.nodes[index], &self.design.columns, by_diffusion.len());
        for ((sum, slope), length) in by_diffusion.iter_mut().zip(by_log_sd).zip(&node.lengths) {
            *sum += *slope * length.map(|length| f64::from(length > 0.0));
        }
        for (own, size) in node.treatments.iter().filter_map(|own| Some((own, own.change.estimated?))) {
            let share = self.values.protocol[size.scatter].powi(2) / own.variance(self.values).max(f64::MIN_POSITIVE);
            by_cell[columns.noise(PROTOCOL, size.scatter)] += share * by_log_sd[own.member].0[own.lane];
        }
        for (driver, (kept, memory)) in trace.keeps.iter().zip(&self.values.memories).enumerate() {
            // What is kept rises with the log of the memory by half the variance.
            let slope = by_kept[driver] * (Pack::ONE - *kept * *kept) - by_log_sd[members + driver] * *kept;
            let moves = kept.map(|kept| f64::from(kept > 0.0 && kept < 1.0));
            by_cell[columns.memory(driver)] += 0.5 * (slope * moves).sum() * (1.0 - columns.least_memory / memory);
        }
    }
}

kernel! {
    /// Writes the paths. With `from_shocks` it writes the noise too, and otherwise the shocks that would give it. It
    /// gives the log density of the shocks, but for a constant.
    pub fn forward<'a, 'b>(
        simd,
        walk: Walk<'a>,
        from_shocks: bool,
        course: &'a mut Course<'b>,
        tape: &'a mut Tape
    ) -> f64 {
        let (Walk { design, guide, steps, values }, bundle) = (walk, walk.guide.bundle);
        let (members, size, diffusion) = (bundle.members(), bundle.variables, bundle.diffusion(values));
        tape.weights = bundle.weights(values);
        guide.anticipate(simd, &tape.weights, &mut tape.pulls);
        let (mut stepper, mut sum) = (stepper(design, bundle, &tape.weights), Pack::ZERO);
        let [mut now, mut guess, mut aim] = [(); 3].map(|()| Packs::zeros(size));
        now[..members].copy_from_slice(&bundle.starts);
        for (index, ((node, lead), trace)) in bundle.nodes.iter().zip(guide.leads).zip(&mut tape.traces).enumerate() {
            let places = bundle.first(index)..bundle.first(index + 1);
            let (shocks, noise) = (&mut course.shocks[places.clone()], &mut course.noise[places.clone()]);
            node.noise(values, &diffusion, &mut trace.sds, &mut trace.keeps);
            walk.prepare(simd, index, trace, &mut now);
            guess.copy_from_slice(&now);
            if index > 0 {
                stepper.begin(simd, (node, &steps[index].blend), (&now, &trace.held), &mut trace.stages, &mut guess);
            }
            let mut volume = Pack::ONE;
            for k in 0..size {
                let widening = Pack::ONE - lead.pinned[k] + lead.pinning[k] * trace.sds[k] * trace.sds[k];
                trace.gains[k] = widening.map(|own| 1.0 / own.sqrt());
                guess[k] = guess[k] * lead.per_scale[k];
                (aim[k], volume) = (guess[k] + tape.pulls[index * size + k], volume * trace.gains[k]);
            }
            lanes::times(simd, &lead.root, &mut aim);
            if from_shocks {
                add_scaled(simd, &mut aim, Pack::ONE, shocks);
                lanes::transpose_times(simd, &lead.root, &mut aim);
                (0..size).for_each(|k| noise[k] = (aim[k] - guess[k]) * trace.gains[k]);
            } else {
                (0..size).for_each(|k| shocks[k] = noise[k] / trace.gains[k] + guess[k]);
                lanes::transpose_solve(simd, &lead.root, &mut shocks[..size]);
                add_scaled(simd, shocks, Pack::splat(-1.0), &aim);
            }
            (0..size).for_each(|k| now[k].add_product(simd, &noise[k], &trace.sds[k]));
            if index > 0 {
                stepper.finish(simd, node, &mut trace.stages, &mut now);
            }
            let expected = dot(simd, &lead.shared_slopes, &now);
            if from_shocks {
                noise[size] = expected + lead.shared_sd * shocks[size];
            } else {
                shocks[size] = (noise[size] - expected) / lead.shared_sd;
            }
            course.paths[places.start..][..size].copy_from_slice(&now);
            course.paths[places.end - 1] = noise[size];
            sum += volume.ln() - dot(simd, noise, noise) * 0.5;
        }
        sum.sum()
    }
}

kernel! {
    /// After [`forward`] gave this `noise`, it adds the shocks' density to a function of the paths with these `slopes`.
    /// Those by the paths become those by the shocks.
    pub fn backward<'a, 'b>(
        simd,
        walk: Walk<'a>,
        noise: &'a [Pack],
        tape: &'a mut Tape,
        slopes: &'a mut Slopes<'b>
    ) -> () {
        let (Walk { design, guide, steps, .. }, bundle) = (walk, walk.guide.bundle);
        let (members, size, mut stepper) = (bundle.members(), bundle.variables, stepper(design, bundle, &tape.weights));
        let (mut by_weight, mut by_diffusion) = (Packs::zeros(tape.weights.len()), Packs::zeros(members));
        let [mut by_now, mut by_guess, mut by_log_sd, mut by_kept] = [(); 4].map(|()| Packs::zeros(size));
        for (index, ((node, lead), trace)) in bundle.nodes.iter().zip(guide.leads).zip(&tape.traces).enumerate().rev() {
            let places = bundle.first(index)..bundle.first(index + 1);
            let (noise, by_shock) = (&noise[places.clone()], &mut slopes.by_path[places]);
            let by_shared = by_shock[size] - noise[size];
            add_scaled(simd, &mut by_now, Pack::ONE, by_shock);
            add_scaled(simd, &mut by_now, by_shared, &lead.shared_slopes);
            by_shock[size] = by_shared * lead.shared_sd;
            if index > 0 {
                stepper.pull_back_finish(simd, node, &trace.stages, &mut by_now);
            }
            for k in 0..size {
                let (sd, gain) = (trace.sds[k], trace.gains[k]);
                let (by_noise, pinned) = (by_now[k] * sd - noise[k], lead.pinning[k] * (sd * gain) * (sd * gain));
                by_log_sd[k] = by_now[k] * sd * noise[k] - pinned * (by_noise * noise[k] + 1.0);
                (by_shock[k], by_guess[k]) = (by_noise * gain, by_noise * gain);
            }
            lanes::times(simd, &lead.root, &mut by_shock[..size]);
            let by_pull = &mut tape.pulls[index * size..][..size];
            by_pull.copy_from_slice(&by_shock[..size]);
            lanes::transpose_times(simd, &lead.root, by_pull);
            for k in 0..size {
                by_guess[k] = (by_pull[k] - by_guess[k]) * lead.per_scale[k];
                by_now[k] += by_guess[k];
            }
            for (driver, kept) in trace.keeps.iter().enumerate() {
                by_kept[driver] = by_now[members + driver] * trace.held[driver];
                by_now[members + driver] = by_now[members + driver] * *kept;
            }
            if index > 0 {
                let (step, kept) = ((node, &steps[index].blend[..]), (&trace.stages, &trace.held[..]));
                stepper.pull_back_begin(simd, step, kept, &by_guess, (&mut by_now, &mut by_weight));
                walk.pull_back_prepare(simd, index, trace, &mut by_now, &mut by_weight);
                walk.pull_back_noise((index, trace), (&by_log_sd, &by_kept), &mut by_diffusion, slopes.by_cell);
            }
        }
        stepper.pull_back_knees(&mut by_weight);
        guide.pull_back(simd, &mut tape.pulls, &mut by_weight);
        for lane in 0..WIDTH {
            bundle.cells.iter().zip(&by_weight).for_each(|(cell, own)| slopes.by_cell[cell[lane]] += own.0[lane]);
            for (state, own) in bundle.states.iter().zip(&by_diffusion).filter_map(|(k, own)| Some((k[lane]?, own))) {
                slopes.by_cell[design.columns.noise(DIFFUSION, state)] += own.0[lane];
            }
        }
    }
}
