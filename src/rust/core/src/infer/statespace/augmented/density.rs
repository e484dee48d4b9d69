//! The density of one state's path given all else, and a normal distribution that is close to it.

use super::equations::{residuals_of, Trial};
use super::grid::Grid;
use super::sensor::Sensor;
use super::terms::add_log_jacobians;
use super::totals::Totals;
use crate::infer::filter::START_SD;
use crate::numerics::pack::quick_ln;
use crate::numerics::pooled::Column;
use crate::numerics::simd::kernel;

/// Where a step's Jacobian is smaller, the normal is made as if it were this.
const LEAST_JACOBIAN: f64 = 0.1;

/// What the density depends on, beside the path.
#[derive(Clone, Copy)]
pub struct Density<'a> {
    pub grid: &'a Grid,
    pub sensor: Sensor<'a>,
    /// The values of the protocol; and if the state is part of totals, those with the other states in their sums.
    pub protocol: &'a [f64],
    pub totals: Option<&'a Totals<'a>>,
    pub diffusion: f64,
    /// A factor on all the state's weights.
    pub speed: f64,
}

/// Its precision is tridiagonal: `L D L'`, where `L` has ones on its diagonal and `links` below them.
pub struct Normal {
    centre: Column,
    links: Column,
    /// The roots of `D`.
    pub scales: Column,
    /// The mean less the centre, whitened.
    pub offsets: Column,
}

impl Density<'_> {
    /// By step, with the readings at its end, and but for a constant.
    pub fn logs(&self, trial: &Trial) -> Column {
        let (track, mut logs) = (&self.grid.tracks[self.sensor.state], trial.log_densities.clone());
        let residuals = residuals_of(self.grid, self.sensor.state, &trial.path, self.speed, &trial.drift);
        let (log_sd, precision) = (self.diffusion.ln(), self.diffusion.powi(-2));
        for (log, (residual, per_length)) in logs.iter_mut().zip(residuals.iter().zip(&track.per_length)) {
            *log -= 0.5 * precision * residual * residual * per_length + if *per_length > 0.0 { log_sd } else { 0.0 };
        }
        add_log_jacobians(self.grid, &mut logs, self.speed, &trial.feedback);
        for &node in &track.starts {
            logs[node] -= 0.5 * ((trial.path[node] - track.rough[node]) / START_SD).powi(2);
        }
        self.sensor.add_logs(&trial.path, &mut logs);
        track.ties(self.protocol, &trial.path).for_each(|tie| logs[tie.node] += tie.log_density());
        if let Some(totals) = self.totals {
            let errors = totals.errors_with(&track.axis, &trial.path);
            errors.for_each(|(node, error, _)| logs[node] -= 0.5 * totals.precision * error * error);
        }
        logs
    }

    /// By a Gauss-Newton step from the trial's path. Nodes that are not `free` are held there.
    pub fn normal(&self, trial: &Trial, free: &[bool]) -> Normal {
        let (track, mut scores, mut diagonal) =
            (&self.grid.tracks[self.sensor.state], trial.scores.clone(), trial.precisions.clone());
        let mut add = |node: usize, score: f64, precision: f64| {
            scores[node] += score;
            diagonal[node] += precision;
        };
        for &node in &track.starts {
            add(node, (track.rough[node] - trial.path[node]) / START_SD.powi(2), START_SD.powi(-2));
        }
        self.sensor.each_slope(&trial.path, &mut add);
        if let Some(totals) = self.totals {
            for (node, error, slope) in totals.errors_with(&track.axis, &trial.path) {
                add(node, totals.precision * slope * error, totals.precision * slope * slope);
            }
        }
        let mut ties = Column::zeros(if track.events.is_empty() { 0 } else { self.grid.size });
        for tie in track.ties(self.protocol, &trial.path) {
            tie.add_scores(&mut scores);
            diagonal[tie.node] += tie.precision;
            diagonal[tie.node - 1] += tie.precision * tie.slope * tie.slope;
            ties[tie.node] = -tie.precision * tie.slope;
        }
        let residuals = residuals_of(self.grid, self.sensor.state, &trial.path, self.speed, &trial.drift);
        let mut normal = Normal { centre: trial.path.clone(), links: residuals, scales: diagonal, offsets: scores };
        factorise(self, [&trial.feedback, &ties], free, &mut normal);
        normal
    }
}

kernel! {
    /// The `normal` comes with the state's own residuals as its links, and with the precisions and scores of all but
    /// its own steps as its scales and offsets. Given are each step's feedback, and the cell of the precision that ties
    /// the two ends of any event.
    fn factorise<'a, 'b>(_simd, density: &'a Density<'b>, by_step: [&'a [f64]; 2], free: &'a [bool], normal: &'a mut Normal) -> () {
        let (size, precision, [feedback, ties]) = (density.grid.size, density.diffusion.powi(-2), by_step);
        let (per_length, feedback, free) = (&density.grid.tracks[density.sensor.state].per_length[..size], &feedback[..size], &free[..size]);
        let (links, pivots, scores) = (&mut normal.links[..size], &mut normal.scales[..size], &mut normal.offsets[..size]);
        // The feedback of a density is about proportional to it, which gives the Jacobian's slope.
        let stretch = 0.5 * density.grid.sources[1 + density.sensor.state].stretch.unwrap_or(0.0);
        // Of the node before: what eliminating the one before that takes from its pivot and its score.
        let mut taken = (0.0, 0.0);
        for k in 1..=size {
            let (mut link, mut pivot, mut score) = (0.0, pivots[k - 1] - taken.0, scores[k - 1] - taken.1);
            if k < size {
                let (weight, own) = (precision * per_length[k], density.speed * feedback[k]);
                let end = if density.grid.discrete { 1.0 } else { (1.0 - own).max(LEAST_JACOBIAN) };
                let start = if density.grid.discrete { 1.0 + 2.0 * own } else { 2.0 - end };
                let tilt = stretch * (1.0 - 1.0 / end);
                pivot = (pivots[k - 1] + weight * start * start) - taken.0;
                score += weight * start * links[k] + tilt;
                pivots[k] += weight * end * end;
                scores[k] += tilt - weight * end * links[k];
                link = if free[k - 1] && free[k] { ties.get(k).unwrap_or(&0.0) - weight * start * end } else { 0.0 };
            }
            if !free[k - 1] {
                (pivot, score) = (1.0, 0.0);
            }
            let share = link / pivot;
            (links[k - 1], pivots[k - 1], scores[k - 1], taken) = (share, pivot, score, (link * link / pivot, share * score));
        }
        pivots.iter_mut().for_each(|pivot| *pivot = pivot.sqrt());
        scores.iter_mut().zip(pivots).for_each(|(score, scale)| *score /= *scale);
    }
}

impl Normal {
    /// The independent standard normals that would give this path.
    pub fn whiten(&self, path: &[f64]) -> Column {
        let mut gaps: Column = path.iter().zip(&self.centre).map(|(own, centre)| own - centre).collect();
        for k in 0..gaps.len() {
            gaps[k] = self.scales[k] * (gaps[k] + self.links[k] * gaps.get(k + 1).unwrap_or(&0.0)) - self.offsets[k];
        }
        gaps
    }

    /// The reverse of [`Normal::whiten`].
    pub fn path(&self, shocks: &[f64]) -> Column {
        let parts = shocks.iter().zip(&self.offsets).zip(&self.scales);
        let (mut path, mut later): (Column, _) =
            (parts.map(|((shock, offset), scale)| (shock + offset) / scale).collect(), 0.0);
        for ((own, link), centre) in path.iter_mut().zip(&self.links).zip(&self.centre).rev() {
            later = *own - link * later;
            *own = centre + later;
        }
        path
    }

    /// Adds the log of each scale, times `sign`. Those of the normal's density are theirs.
    pub fn add_log_scales(&self, sums: &mut [f64], sign: f64) {
        add_logs(sums, sign, &self.scales);
    }
}

kernel! {
    fn add_logs<'a>(_simd, sums: &'a mut [f64], sign: f64, values: &'a [f64]) -> () {
        sums.iter_mut().zip(values).for_each(|(sum, own)| *sum += sign * quick_ln(*own));
    }
}
