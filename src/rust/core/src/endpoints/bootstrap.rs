//! Uncertainty by resampling the replicates within each community.
//!
//! A few replicates resampled as they stand vary too little, and one not at all. So residuals are scaled
//! to a draw of their variance, which borrows from Taylor's law.

use super::iterative::naive;
use super::problem::{cell_values, Data, Problem};
use super::variance::{Moments, TaylorLaw, USUAL_EXPONENT};
use super::{Assembly, Estimate};
use crate::numerics::marquardt::Stopping;
use crate::numerics::random::{Seed, Stream};
use crate::numerics::stats::{mean, quantile, variance};
use crate::numerics::workers::Workers;
use crate::Result;

/// Data sets simulated from the fit to test it. With 39, the 95% quantile is exactly the second largest.
const PILOTS: usize = 39;
/// Lack of fit is tested at the conventional 5% level.
const TEST_QUANTILE: f64 = 0.95;
/// A refit starts at the estimate, so it needs few iterations.
const REFIT_ITERATIONS: usize = 60;
/// It stops at this share of the deviance per measurement, a gain that is small beside the sampling error.
const REFIT_TOLERANCE: f64 = 0.003;
/// Added to a squared residual, as a share of the squared mean, so that an exact fit still has a known variance.
const LEAST_RELATIVE_VARIANCE: f64 = 1e-18;

pub struct Bootstrap {
    /// The parameters of those refits that succeeded.
    pub members: Vec<Vec<f64>>,
    /// The variance of the communities' means about the model, over what replicates explain, if that is
    /// more than chance allows; else 1. The members' variance is widened by it.
    pub lack_of_fit: f64,
}

struct Noise<'a> {
    data: &'a Data,
    /// For each cell, on the log scale if the loss needs positive values: its mean and sample variance,
    /// and its moderated variance with the degrees of freedom of that.
    cells: Vec<[f64; 4]>,
}

impl<'a> Noise<'a> {
    /// `None` if nothing is known of the noise: there are no replicates, and no more data than parameters.
    fn new(data: &'a Data, fitted: &[f64], parameters: usize) -> Option<Self> {
        let scaled = |value: f64| if data.loss.needs_positive() { value.ln() } else { value };
        let summary = |(values, own): (Vec<f64>, &Moments)| {
            let values: Vec<f64> = values.into_iter().map(scaled).collect();
            (mean(&values), Moments { variance: variance(&values), ..*own })
        };
        let (centres, moments): (Vec<f64>, Vec<Moments>) =
            cell_values(&data.assemblies).zip(&data.moments).map(summary).unzip();
        let usual = if data.loss.needs_positive() { 0.0 } else { USUAL_EXPONENT };
        let law = TaylorLaw::fit(&moments, usual).or_else(|| {
            // Without replicates, the residuals stand in for them.
            let known = centres.iter().filter(|centre| centre.is_finite()).count() as f64;
            let inflation =
                Some(known / (known - parameters as f64)).filter(|ratio| *ratio > 0.0 && ratio.is_finite())?;
            let residual = |k: usize| Moments {
                variance: inflation * (centres[k] - scaled(fitted[k])).powi(2)
                    + LEAST_RELATIVE_VARIANCE * moments[k].mean.powi(2),
                freedom: 1.0,
                ..moments[k]
            };
            TaylorLaw::fit(&(0..centres.len()).map(residual).collect::<Vec<_>>(), usual)
        })?;
        let cell = |(centre, own): (&f64, &Moments)| {
            let (moderated, freedom) = law.moderate(own);
            [*centre, if own.is_known() { own.variance } else { 0.0 }, moderated, freedom]
        };
        Some(Self { data, cells: centres.iter().zip(&moments).map(cell).collect() })
    }

    /// Whole replicates are drawn, which keeps the correlations between species. The noise is put about
    /// `centres` if they are given, and otherwise about the means.
    fn resample(&self, centres: Option<&[f64]>, widening: f64, stream: &mut Stream) -> Data {
        let (logged, mut next) = (self.data.loss.needs_positive(), 0);
        let assembly = |own: &Assembly| {
            let (picks, mut rows): (Vec<usize>, _) =
                (own.rows.iter().map(|_| stream.below(own.rows.len())).collect(), own.rows.clone());
            for place in 0..own.present.len() {
                let ([centre, sample, moderated, freedom], values) = (self.cells[next], own.measured(place));
                let sd = (widening * moderated / stream.gamma(0.5 * freedom, 1.0)).sqrt();
                let base = centres.map_or(centre, |given| if logged { given[next].ln() } else { given[next] });
                let sample_sd = (sample * (1.0 - 1.0 / values.len() as f64)).sqrt();
                for (row, pick) in rows.iter_mut().zip(&picks).filter(|(row, _)| !row[place].is_nan()) {
                    let drawn = Some(own.rows[*pick][place]).filter(|value| !value.is_nan());
                    let drawn = drawn.unwrap_or_else(|| values[stream.below(values.len())]);
                    let residual = if sample_sd > 0.0 {
                        (if logged { drawn.ln() } else { drawn } - centre) / sample_sd
                    } else {
                        stream.normal()
                    };
                    row[place] = if logged { (base + sd * residual).exp() } else { base + sd * residual };
                }
                next += 1;
            }
            Assembly { present: own.present.clone(), rows }
        };
        self.data.with(self.data.assemblies.iter().map(assembly).collect())
    }

    /// The squared gaps between means and fitted densities, each over its variance.
    fn misfit(&self, data: &Data, fitted: &[f64]) -> f64 {
        let term = |k: usize| {
            let (centre, count) = (data.cells[k].centre, data.moments[k].freedom + 1.0);
            let gap = if data.loss.needs_positive() { (centre / fitted[k]).ln() } else { centre - fitted[k] };
            count * gap * gap / self.cells[k][2]
        };
        (0..fitted.len()).map(term).filter(|term| term.is_finite()).sum()
    }
}

pub fn bootstrap(
    data: &Data,
    found: &Estimate,
    is_naive: bool,
    count: usize,
    seed: Seed,
    workers: &Workers,
) -> Result<Bootstrap> {
    let fitted = Problem::new(found.model, data).fit_at(&found.parameters).map(<[f64]>::to_vec);
    let noise = fitted.as_ref().and_then(|fitted| Noise::new(data, fitted, found.parameters.len()));
    let (Some(fitted), Some(noise), true) = (fitted, noise, count > 0) else {
        return Ok(Bootstrap { members: Vec::new(), lack_of_fit: f64::NAN });
    };
    let effort =
        Stopping { iterations: REFIT_ITERATIONS, tolerance: REFIT_TOLERANCE * found.deviance / data.measurements() };
    let refit = |data: &Data| {
        if is_naive {
            return naive(found.model, data, &found.parameters, &workers.monitor).map(Some);
        }
        let mut parameters = found.parameters.clone();
        let deviance = Problem::new(found.model, data).refine(&mut parameters, effort, &workers.monitor)?;
        Ok(deviance.is_finite().then_some(parameters))
    };
    let pilots = workers.shared("Testing the fit", if is_naive { 0 } else { PILOTS }, |k| {
        let own = noise.resample(Some(&fitted), 1.0, &mut seed.child(0).child(k).stream());
        Ok(refit(&own)?.and_then(|at| Some(noise.misfit(&own, Problem::new(found.model, &own).fit_at(&at)?))))
    })?;
    let (mut pilots, misfit): (Vec<f64>, f64) = (pilots.into_iter().flatten().collect(), noise.misfit(data, &fitted));
    let is_beyond_chance = !pilots.is_empty() && misfit > quantile(&mut pilots, TEST_QUANTILE).max(1.0);
    let lack_of_fit = if is_beyond_chance { (misfit / mean(&pilots).max(1.0)).max(1.0) } else { 1.0 };
    let members = workers.shared("Bootstrapping", count, |k| {
        refit(&noise.resample(None, lack_of_fit, &mut seed.child(1).child(k).stream()))
    })?;
    Ok(Bootstrap { members: members.into_iter().flatten().collect(), lack_of_fit })
}
