//! One chain of the guided sampler: what it keeps, an iteration, and its tuning.

use super::super::draw::Draw;
use super::super::pace::tuning_gain;
use super::super::posterior::{Posterior, Unknowns};
use super::super::unmeasured::Latent;
use super::design::Design;
use super::target::{Point, Target};
use super::trajectory::{Anchor, Metric};
use super::usual::{blend, Usual};
use super::{jump, path};
use crate::dynamics::Driver;
use crate::numerics::pack::Pack;
use crate::numerics::random::{Seed, Stream};
use crate::numerics::workers::Monitor;
use crate::Result;
use serde::{Deserialize, Serialize};

/// See [`tuning_gain`].
const GAIN_DECAY: f64 = 0.75;
/// While a chain is tuned, what is usual is a mean over about this share of its iterations.
const REMEMBERED_SHARE: f64 = 0.2;
/// The guide and the metric are renewed so many times while the tuning doubles.
const RENEWALS: usize = 4;
/// The noise starts high, where the posterior has one mode, and is let down over so many iterations. At first its
/// tether has this much more precision for each row, under which its log falls by about a twentieth in an iteration.
pub const COOLING: usize = 60;
const DRAG: f64 = 20.0;
/// A weight with a required sign starts at this share of its sd.
const FIRST_SIGNED: f64 = 1e-3;
/// The chance of accepting a trajectory that tuning aims at, and the bounds on the log of its step.
const STEP_TARGET: f64 = 0.75;
const LOG_STEPS: (f64, f64) = (-8.0, 0.0);
/// The sd by which that log varies, so that some steps suit every region.
const STEP_JITTER: f64 = 0.4;
/// In sds. A trajectory of about this length ends independently of its start. Its steps are bounded for their cost.
const LENGTH: f64 = 2.0;
const MOST_STEPS: f64 = 40.0;
/// For each of its steps, about so many links and so many levels are judged by the target after it.
const SWITCHES: f64 = 0.5;
const LEVEL_MOVES: f64 = 0.25;
/// A link is tried in at least one iteration of about 150.
const LEAST_LOG_CHANCE: f64 = -5.0;
/// The share of the latest iteration in a chain's mean evidence. One alone is off by tens.
const EVIDENCE_SHARE: f64 = 0.1;

/// All that a chain needs to go on.
#[derive(Clone, Serialize, Deserialize)]
pub struct Chain {
    pub unknowns: Unknowns,
    /// By node and variable, over its sd.
    pub(super) noise: Vec<Pack>,
    pub(super) usual: Usual,
    /// The logs of a trajectory's step, and of the chance that a link is tried in an iteration.
    log_step: f64,
    log_chance: f64,
    /// The iterations of tuning so far.
    pub tuned: usize,
    /// The mean of [`Target::log_evidence`] of late.
    pub log_evidence: f64,
}

impl Chain {
    /// Starts with no dynamics, and with the paths through the measurements.
    pub fn new(posterior: &Posterior, design: &Design, stream: &mut Stream) -> Self {
        let (mut unknowns, prior) = (Unknowns::first(posterior, stream), &posterior.prior);
        let driver = Driver::idle(posterior.states(), design.columns.least_memory + posterior.unmeasured.spacing);
        unknowns.latents = vec![Latent { driver, size: 1.0 }; design.columns.drivers];
        for (k, own) in prior.coefficients.iter().enumerate() {
            unknowns.coefficients[k] = FIRST_SIGNED * own.sign * prior.sd(&unknowns.hyper.levels, k);
        }
        let (usual, log_step) =
            (Usual::first(posterior, design, design.columns.position(&unknowns)), (LENGTH / MOST_STEPS).ln());
        Self {
            unknowns,
            noise: usual.noise.clone(),
            usual,
            log_step,
            log_chance: 0.0,
            tuned: 0,
            log_evidence: f64::NAN,
        }
    }
}

/// How fast the sizes of the moves are tuned, and the share of the latest iteration in what is usual.
#[derive(Clone, Copy, Default)]
struct Tuning {
    gain: f64,
    share: f64,
    drag: f64,
}

/// A chain at work.
pub struct Runner<'a> {
    chain: &'a mut Chain,
    target: Target<'a>,
    monitor: &'a Monitor,
}

impl<'a> Runner<'a> {
    pub fn new(posterior: &'a Posterior, design: &'a Design, chain: &'a mut Chain, monitor: &'a Monitor) -> Self {
        Self { target: Target::new(posterior, design, &chain.unknowns, &chain.usual), chain, monitor }
    }

    pub fn tune(&mut self, iterations: usize, stream: &mut Stream) -> Result<()> {
        let design = self.target.design;
        if self.chain.tuned == 0 {
            self.renew(self.chain.usual.clone(), &self.chain.usual.features.clone(), 1.0);
        }
        let mut usual = self.chain.usual.clone();
        for left in (0..iterations).rev() {
            self.chain.tuned += 1;
            let tuned = self.chain.tuned as f64;
            let drag = DRAG * design.timeline.series.rows() as f64 * (1.0 - tuned / COOLING as f64).max(0.0).powi(2);
            let share = 1.0 / (1.0 + REMEMBERED_SHARE * tuned);
            self.advance(Tuning { gain: tuning_gain(tuned, GAIN_DECAY), share, drag }, stream)?;
            let of_bundles = self.target.tapes.iter().zip(&design.bundles);
            let features: Vec<Vec<Pack>> = of_bundles.map(|(tape, bundle)| tape.features(design, bundle)).collect();
            blend(&mut usual.position, &design.columns.position(&self.chain.unknowns), share);
            blend(&mut usual.paths, &self.target.paths, share);
            blend(&mut usual.noise, &self.target.noise, share);
            usual.features.iter_mut().zip(&features).for_each(|(usual, now)| blend(usual, now, share));
            let period = (self.chain.tuned.next_power_of_two() / (2 * RENEWALS)).max(1);
            if left == 0 || self.chain.tuned.is_multiple_of(period) {
                self.renew(usual, &features, (share * period as f64).min(1.0));
                usual = self.chain.usual.clone();
            }
        }
        Ok(())
    }

    /// Makes the guide about new `usual` paths, and moves the metric by a `share` of the way to that of these
    /// `features`. Paths so wild that rounding defeats either are passed over.
    fn renew(&mut self, mut usual: Usual, features: &[Vec<Pack>], share: f64) {
        let Self { chain, target, .. } = self;
        usual.curvatures.clone_from(&chain.usual.curvatures);
        target.linearise(&usual);
        target.aim(&usual.position, &chain.unknowns, &usual);
        usual.information.iter_mut().zip(target.information(features)).for_each(|(own, now)| blend(own, &now, share));
        if Metric::roots(target, &usual).is_some() {
            chain.usual = usual;
        } else {
            target.linearise(&chain.usual);
        }
    }

    pub fn iterate(&mut self, stream: &mut Stream) -> Result<()> {
        self.advance(Tuning::default(), stream)
    }

    fn advance(&mut self, Tuning { gain, share, drag }: Tuning, stream: &mut Stream) -> Result<()> {
        let Self { chain, target, monitor } = self;
        let position = target.design.columns.position(&chain.unknowns);
        let anchor = Anchor::draw(&position, &chain.usual, drag, stream);
        target.aim(&anchor.position, &chain.unknowns, &chain.usual);
        let mut point = target.start(position, &chain.noise);
        // Where rounding defeats this anchor, the chain stays until the next.
        let Some(metric) = Metric::new(target, &anchor, &chain.usual).filter(|_| point.log_density.is_finite()) else {
            return monitor.check();
        };
        let (latest, earlier) = (target.log_evidence(), chain.log_evidence);
        chain.log_evidence = if earlier.is_nan() { latest } else { earlier + EVIDENCE_SHARE * (latest - earlier) };

        let usual_steps = (LENGTH / chain.log_step.exp()).min(MOST_STEPS);
        let size = (chain.log_step + STEP_JITTER * stream.normal()).exp();
        let steps = (usual_steps * (0.5 + stream.uniform())).ceil() as usize;
        let end = metric.fly(target, &point, (steps, size), (stream, monitor));
        let chance = end.as_ref().map_or(0.0, |own| own.1.min(0.0).exp());
        chain.log_step = (chain.log_step + gain * (chance - STEP_TARGET)).clamp(LOG_STEPS.0, LOG_STEPS.1);
        if let Some((end, _)) = end.filter(|_| stream.uniform() < chance) {
            // A slope's variance is the curvature. Its changes show that even while the chain is arriving.
            let slopes = end.by_position.iter().zip(&point.by_position).skip(target.design.columns.blocked());
            blend(
                &mut chain.usual.curvatures,
                &slopes.map(|(a, b)| 0.5 * (a - b).powi(2)).collect::<Vec<f64>>(),
                share,
            );
            point = end;
        }
        monitor.check()?;
        let judged = jump::switch_links(target, &metric, &mut point, chain.log_chance.exp(), stream);
        let spare = (1.0 - judged as f64 / (SWITCHES * usual_steps)).max(-1.0);
        chain.log_chance = (chain.log_chance + gain * spare).clamp(LEAST_LOG_CHANCE, 0.0);
        jump::move_levels(target, &chain.usual, &mut point, LEVEL_MOVES * usual_steps, stream);
        jump::resize_drivers(target, &mut point, stream);
        self.settle(point, stream);
        self.monitor.check()
    }

    /// Gives the chain this `point`, and draws what lies above it.
    fn settle(&mut self, mut point: Point, stream: &mut Stream) {
        let (posterior, Self { chain, target, .. }) = (self.target.prior.posterior, self);
        target.follow(&mut point);
        chain.noise.copy_from_slice(&target.noise);
        chain.unknowns.clone_from(&target.unknowns);
        target.prior.place(&point.position, &mut chain.unknowns, stream);
        let Unknowns { coefficients, hyper, latents, noise, .. } = &mut chain.unknowns;
        posterior.prior.resplit(hyper, coefficients, stream);
        posterior.prior.update(hyper, coefficients, stream);
        latents.iter_mut().for_each(|own| posterior.unmeasured.draw_size(own, &noise.diffusion, stream));
    }

    /// After an iteration. The effects are averaged over each replicate, or over all `together`.
    pub fn draw(&self, seed: Seed, together: bool) -> Draw {
        let path = path::sampled(&self.target, &self.chain.usual.noise);
        Draw::with_path(self.target.prior.posterior, self.chain.unknowns.snapshot(), seed, path, together)
    }
}
