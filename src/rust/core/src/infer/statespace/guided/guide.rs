//! What the later measurements say of each step's noise, were the model linear about its usual paths.
//!
//! A pass back from the end of each stretch gathers their information, as in a smoother. The *guide* then gives the
//! noise of each step from standard normal *shocks*, so that the paths follow the data whatever the weights. It is only
//! a change of variables: where the model is not linear, it makes moves shorter and leaves the posterior as it is.
//!
//! Its variables are those of a node, over the *scales* at which that node's noise moves them.

use super::columns::Values;
use super::design::{Bundle, Design, Node};
use super::lanes::{self, add_rows, add_scaled, corner, dot, product};
use super::readings::{shares_of, Sensor};
use super::step::knees;
use super::usual::Usual;
use crate::numerics::pack::Pack;
use crate::numerics::simd::kernel;
use pulp::Simd;

/// A variable without noise is scaled as if it had this much, which is too little for the guide to use.
const LEAST_SD: f64 = 1e-6;
/// A step's transition is that of a short part of it, squared so many times.
const SQUARINGS: usize = 3;
/// A steeper slope of one variable's step by another comes from a wild path, and is cut to this.
const MOST_SLOPE: f64 = 4.0;

/// One step about the usual paths.
pub struct Linear {
    /// How the variables at its end move with those at its start, but for what the drivers keep.
    transition: Vec<Pack>,
    /// By member: the share of a push within the step that is left at its end, and the weight of the second stage in
    /// the best guess at the step from its first two.
    lasting: Vec<Pack>,
    pub blend: Vec<Pack>,
    /// By treatment, the slope by the log of its size.
    by_size: Vec<f64>,
}

/// The guide at one node.
#[derive(Clone, Default)]
pub struct Lead {
    /// The triangle `R` for which `R' R` is the covariance of the scaled noise, given the step's start and the data.
    pub root: Vec<Pack>,
    transition: Vec<Pack>,
    pub per_scale: Vec<Pack>,
    /// By variable: the share of the noise's variance that the data take away, and that over the variance.
    pub pinned: Vec<Pack>,
    pub pinning: Vec<Pack>,
    /// How far the step is pushed by a member's rate, and by the log of each treatment's size.
    by_rate: Vec<Pack>,
    by_size: Vec<f64>,
    /// Of the shared error given the members: its sd, and its slope by each.
    pub shared_sd: Pack,
    pub shared_slopes: Vec<Pack>,
}

/// The expectation of `exp(u x)` for a uniform `u`.
fn mean_decay(x: f64) -> f64 {
    if x.abs() < 1e-4 {
        1.0 + 0.5 * x
    } else {
        x.exp_m1() / x
    }
}

kernel! {
    /// For each node of the bundle at this `index`.
    pub fn linearise<'a>(simd, design: &'a Design<'a>, index: usize, usual: &'a Usual) -> Vec<Linear> {
        let (bundle, values) = (&design.bundles[index], Values::new(&design.columns, &usual.position));
        let (members, size, weights) = (bundle.members(), bundle.variables, bundle.weights(&values));
        let (series, knees) = (design.timeline.series, knees(bundle, &weights));
        let (mut found, mut shares) = (Vec::new(), vec![Pack::ZERO; members]);
        let features = usual.features[index].chunks_exact(bundle.features);
        for (k, (node, features)) in bundle.nodes.iter().zip(features).enumerate() {
            let before = bundle.first(k.saturating_sub(1));
            let mut slopes = slopes(bundle, node, (&weights, &knees), features);
            shares_of(simd, bundle, &usual.paths[before..], &mut shares);
            let rescale = |matrix: &mut [Pack]| {
                for row in matrix.chunks_exact_mut(size) {
                    let common = Pack::ZERO - dot(simd, row, &node.rescaled);
                    add_scaled(simd, row, common, &shares);
                }
            };
            rescale(&mut slopes);
            let returns = (0..members).map(|i| slopes[i * size + i]);
            let (lasting, blend) = if series.calendar.discrete {
                (vec![Pack::ONE; members], vec![Pack::ZERO; members])
            } else {
                let blend = |x: f64| if x.abs() < 1e-3 { 1.0 } else { 2.0 * (mean_decay(x) - 1.0) / x };
                returns.map(|own| (own.map(mean_decay), own.map(blend))).unzip()
            };
            let (mut transition, mut by_size) = (transition(simd, size, slopes, series.calendar.discrete), Vec::new());
            for own in &node.treatments {
                let changed = own.act(&values, usual.paths[before + own.member].0[own.lane]);
                transition[own.member * (size + 1)].0[own.lane] = changed.slope;
                by_size.push(changed.by_size);
            }
            rescale(&mut transition);
            found.push(Linear { transition, lasting, blend, by_size });
        }
        found
    }
}

/// Of each variable's change in a step by each variable, at these `features`.
fn slopes(bundle: &Bundle, node: &Node, (weights, knees): (&[Pack], &[Pack]), features: &[Pack]) -> Vec<Pack> {
    let (members, size) = (bundle.members(), bundle.variables);
    let mut slopes = vec![Pack::ZERO; size * size];
    for j in 0..size {
        let rise = knees.get(j).map_or(Pack::ONE, |knee| {
            let excess = features[j].ln() - *knee + node.log_lengths[j];
            features[j] * excess.map(|excess| (-excess.max(0.0)).exp())
        });
        for i in 0..members {
            let slope = node.lengths[i] * weights[i * bundle.features + j] * rise;
            slopes[i * size + j] = slope.map(|own| own.clamp(-MOST_SLOPE, MOST_SLOPE));
        }
    }
    slopes
}

/// The exponential of the `slopes`, or for a generation their sum with the identity.
#[inline(always)]
fn transition<S: Simd>(simd: S, size: usize, mut slopes: Vec<Pack>, discrete: bool) -> Vec<Pack> {
    let mut spare = slopes.clone();
    if !discrete {
        slopes.iter_mut().for_each(|cell| *cell = *cell / f64::from(1 << SQUARINGS));
        product(simd, size, &slopes, &slopes, &mut spare);
        add_scaled(simd, &mut slopes, Pack::splat(0.5), &spare);
    }
    slopes.iter_mut().step_by(size + 1).for_each(|cell| *cell += Pack::ONE);
    for _ in 0..if discrete { 0 } else { SQUARINGS } {
        product(simd, size, &slopes, &slopes, &mut spare);
        std::mem::swap(&mut slopes, &mut spare);
    }
    slopes
}

/// Adds the outer product of a `vector`, times a `weight`, to the lower cells of a square matrix.
#[inline(always)]
fn add_outer<S: Simd>(simd: S, (matrix, size): (&mut [Pack], usize), weight: Pack, vector: &[Pack]) {
    for (i, (row, own)) in matrix.chunks_exact_mut(size).zip(vector).enumerate() {
        add_scaled(simd, &mut row[..=i], weight * *own, vector);
    }
}

/// The measurements as the guide sees them.
pub struct Evidence<'a> {
    pub values: &'a Values,
    pub sensor: Sensor<'a>,
    pub precisions: Vec<Pack>,
}

impl Evidence<'_> {
    /// Adds the information of a node's measurements to a scaled `matrix`, with their shared error integrated out.
    #[inline(always)]
    fn add<S: Simd>(
        &self,
        simd: S,
        (bundle, index): (&Bundle, usize),
        scales: &[Pack],
        matrix: &mut [Pack],
        lead: &mut Lead,
    ) {
        let (size, members, first) = (bundle.variables, bundle.members(), bundle.first(index));
        let (mut of_shared, mut vector) = (Pack::ONE, vec![Pack::ZERO; members]);
        for (i, states) in bundle.states.iter().enumerate() {
            let loading = Pack(states.map(|state| state.map_or(0.0, |k| self.values.loadings[k])));
            vector[i] = self.precisions[first + i] * loading;
            of_shared += vector[i] * loading;
            matrix[i * (size + 1)] += self.precisions[first + i] * scales[i] * scales[i];
        }
        let variance = Pack::ONE / of_shared;
        lead.shared_sd = variance.map(f64::sqrt);
        lead.shared_slopes.clear();
        lead.shared_slopes.extend(vector.iter().map(|own| Pack::ZERO - *own * variance));
        vector.iter_mut().zip(scales).for_each(|(own, scale)| *own = *own * *scale);
        add_outer(simd, (matrix, size), Pack::ZERO - variance, &vector);
        if !bundle.nodes[index].totals.is_empty() {
            let mut precision = Pack::ZERO;
            bundle.nodes[index]
                .totals
                .iter()
                .for_each(|own| precision.0[own.0] += self.sensor.total_variance().recip());
            self.sensor.shares(simd, bundle, first, &mut vector);
            vector.iter_mut().zip(scales).for_each(|(own, scale)| *own = *own * *scale);
            add_outer(simd, (matrix, size), precision, &vector);
        }
    }
}

impl Lead {
    /// Of the noise, against its shocks.
    pub fn log_volume(&self) -> f64 {
        let sds = (0..self.pinned.len()).map(|k| self.root[corner(k) + k]);
        sds.chain([self.shared_sd]).map(Pack::ln).fold(Pack::ZERO, |sum, own| sum + own).sum()
    }

    /// Of a step whose noise has these `sds`. It gives their scales.
    #[inline(always)]
    fn scale(&mut self, node: &Node, linear: &Linear, sds: &[Pack]) -> Vec<Pack> {
        let scale = |(k, sd): (usize, &Pack)| (*sd + LEAST_SD) * linear.lasting.get(k).copied().unwrap_or(Pack::ONE);
        let scales: Vec<Pack> = sds.iter().enumerate().map(scale).collect();
        self.per_scale.clear();
        self.per_scale.extend(scales.iter().map(|scale| Pack::ONE / *scale));
        self.by_rate.clear();
        self.by_rate.extend(node.lengths.iter().zip(sds).map(|(length, sd)| *length / (*sd + LEAST_SD)));
        let treatments = node.treatments.iter().zip(&linear.by_size);
        self.by_size = treatments.map(|(own, slope)| slope * self.per_scale[own.member].0[own.lane]).collect();
        scales
    }
}

kernel! {
    /// Makes the `leads` of a bundle.
    pub fn factorise<'a>(
        simd,
        bundle: &'a Bundle,
        steps: &'a [Linear],
        evidence: &'a Evidence<'a>,
        leads: &'a mut Vec<Lead>
    ) -> () {
        let (size, members, diffusion) = (bundle.variables, bundle.members(), bundle.diffusion(evidence.values));
        let [mut matrix, mut left, mut spare] = [(); 3].map(|()| vec![Pack::ZERO; size * size]);
        let (mut sds, mut keeps) = (vec![Pack::ZERO; size], vec![Pack::ZERO; size - members]);
        leads.resize(bundle.nodes.len(), Lead::default());
        for (index, node) in bundle.nodes.iter().enumerate().rev() {
            let (earlier, later) = leads.split_at_mut(index + 1);
            let (lead, kept_next) = (&mut earlier[index], keeps.clone());
            node.noise(evidence.values, &diffusion, &mut sds, &mut keeps);
            let scales = lead.scale(node, &steps[index], &sds);
            matrix.fill(Pack::ZERO);
            if let Some(next) = later.first_mut() {
                next.transition.clone_from(&steps[index + 1].transition);
                for (k, kept) in (members..size).zip(kept_next) {
                    next.transition[k * (size + 1)] = kept;
                }
                for (row, per_scale) in next.transition.chunks_exact_mut(size).zip(&next.per_scale) {
                    row.iter_mut().zip(&scales).for_each(|(cell, scale)| *cell = *cell * *per_scale * *scale);
                }
                product(simd, size, &left, &next.transition, &mut spare);
                for (row, weighted) in next.transition.chunks_exact(size).zip(spare.chunks_exact(size)) {
                    for (i, sums) in matrix.chunks_exact_mut(size).enumerate() {
                        add_scaled(simd, &mut sums[..=i], row[i], weighted);
                    }
                }
            }
            matrix.iter_mut().step_by(size + 1).for_each(|cell| *cell += Pack::ONE);
            evidence.add(simd, (bundle, index), &scales, &mut matrix, lead);
            lead.root.resize(corner(size), Pack::ZERO);
            lanes::inverse_root(simd, size, &mut matrix, &mut lead.root);

            // The information that is left before the noise: the identity less the covariance.
            left.fill(Pack::ZERO);
            for i in 0..size {
                add_outer(simd, (&mut left, size), Pack::splat(-1.0), &lead.root[corner(i)..][..=i]);
                left[i * (size + 1)] += Pack::ONE;
            }
            (0..size).for_each(|i| (0..i).for_each(|j| left[j * size + i] = left[i * size + j]));
            lead.pinned.clear();
            lead.pinned.extend(left.iter().step_by(size + 1));
            lead.pinning.clear();
            let variances = sds.iter().map(|sd| (*sd + LEAST_SD) * (*sd + LEAST_SD));
            lead.pinning.extend(lead.pinned.iter().zip(variances).map(|(own, variance)| *own / variance));
        }
    }
}

/// One bundle's guide, about some `features` by node.
#[derive(Clone, Copy)]
pub struct Guide<'a> {
    pub bundle: &'a Bundle,
    pub leads: &'a [Lead],
    pub features: &'a [Pack],
}

impl Guide<'_> {
    /// Writes how far some `weights` push the step to a node.
    #[inline(always)]
    pub fn push<S: Simd>(&self, simd: S, index: usize, weights: &[Pack], pushes: &mut [Pack]) {
        let (lead, count) = (&self.leads[index], self.bundle.features);
        pushes.fill(Pack::ZERO);
        for ((push, by_rate), row) in pushes.iter_mut().zip(&lead.by_rate).zip(weights.chunks_exact(count)) {
            *push = *by_rate * dot(simd, row, &self.features[index * count..]);
        }
        for (own, slope) in self.bundle.nodes[index].treatments.iter().zip(&lead.by_size) {
            pushes[own.member].0[own.lane] += own.size.map_or(0.0, |size| slope * weights[size].0[own.lane]);
        }
    }

    /// The reverse of [`Guide::push`].
    #[inline(always)]
    pub fn pull_back_push<S: Simd>(&self, simd: S, index: usize, by_push: &[Pack], by_weight: &mut [Pack]) {
        let (lead, count) = (&self.leads[index], self.bundle.features);
        for ((by_push, by_rate), row) in by_push.iter().zip(&lead.by_rate).zip(by_weight.chunks_exact_mut(count)) {
            add_scaled(simd, row, *by_push * *by_rate, &self.features[index * count..]);
        }
        for (own, slope) in self.bundle.nodes[index].treatments.iter().zip(&lead.by_size) {
            own.size
                .into_iter()
                .for_each(|size| by_weight[size].0[own.lane] += slope * by_push[own.member].0[own.lane]);
        }
    }

    /// Replaces a `vector` by the noise's covariance times it.
    #[inline(always)]
    pub fn spread<S: Simd>(&self, simd: S, index: usize, vector: &mut [Pack]) {
        lanes::times(simd, &self.leads[index].root, vector);
        lanes::transpose_times(simd, &self.leads[index].root, vector);
    }

    /// Adds the transition to a node, times the variables at the node `before`.
    #[inline(always)]
    pub fn carry<S: Simd>(&self, simd: S, index: usize, before: &[Pack], sums: &mut [Pack]) {
        for (sum, row) in sums.iter_mut().zip(self.leads[index].transition.chunks_exact(before.len())) {
            *sum += dot(simd, row, before);
        }
    }

    /// Writes each node's `pulls`: where it should go, so that these `weights` lead to the later measurements.
    #[inline(always)]
    pub fn anticipate<S: Simd>(&self, simd: S, weights: &[Pack], pulls: &mut [Pack]) {
        let size = self.bundle.variables;
        let [mut pushes, mut noise] = [(); 2].map(|()| vec![Pack::ZERO; size]);
        pulls.fill(Pack::ZERO);
        for index in (1..self.leads.len()).rev() {
            let (before, own) = pulls[(index - 1) * size..].split_at_mut(size);
            self.push(simd, index, weights, &mut pushes);
            (0..size).for_each(|k| noise[k] = own[k] + pushes[k]);
            self.spread(simd, index, &mut noise);
            add_scaled(simd, &mut noise, Pack::splat(-1.0), &pushes);
            add_rows(simd, before, (&self.leads[index].transition, size), &noise);
        }
    }

    /// The reverse of [`Guide::anticipate`]. It spoils the slopes by the pulls.
    #[inline(always)]
    pub fn pull_back<S: Simd>(&self, simd: S, by_pull: &mut [Pack], by_weight: &mut [Pack]) {
        let size = self.bundle.variables;
        let [mut by_noise, mut by_sum] = [(); 2].map(|()| vec![Pack::ZERO; size]);
        for index in 1..self.leads.len() {
            let (before, own) = by_pull[(index - 1) * size..].split_at_mut(size);
            by_noise.fill(Pack::ZERO);
            self.carry(simd, index, before, &mut by_noise);
            by_sum.copy_from_slice(&by_noise);
            self.spread(simd, index, &mut by_sum);
            add_scaled(simd, own, Pack::ONE, &by_sum);
            add_scaled(simd, &mut by_sum, Pack::splat(-1.0), &by_noise);
            self.pull_back_push(simd, index, &by_sum, by_weight);
        }
    }
}

kernel! {
    /// The curvature of the linear model's log likelihood, with the paths integrated out, times some `weights`.
    pub fn information_times<'a>(simd, guide: Guide<'a>, weights: &'a [Pack]) -> Vec<Pack> {
        let (size, mut found) = (guide.bundle.variables, vec![Pack::ZERO; weights.len()]);
        let (mut pulls, mut means) = (vec![Pack::ZERO; guide.leads.len() * size], vec![Pack::ZERO; size]);
        guide.anticipate(simd, weights, &mut pulls);
        guide.spread(simd, 0, &mut pulls[..size]);
        for index in 1..guide.leads.len() {
            let (before, own) = pulls[(index - 1) * size..][..2 * size].split_at_mut(size);
            guide.push(simd, index, weights, &mut means);
            guide.carry(simd, index, before, &mut means);
            add_scaled(simd, own, Pack::ONE, &means);
            guide.spread(simd, index, own);
            add_scaled(simd, &mut means, Pack::splat(-1.0), own);
            guide.pull_back_push(simd, index, &means, &mut found);
        }
        found
    }
}
