//! What a Lotka-Volterra model says in closed form.

use super::delays::{self, Spectrum};
use super::{Band, Ensemble, Interval};
use crate::numerics::eigen::eigenvalues;
use crate::numerics::stats::quantile;
use crate::numerics::workers::Workers;
use crate::Result;
use nalgebra::{DMatrix, DVector};

/// At first all wrongly placed species are moved together, which is quick but can cycle; then one at a time, by Murty's
/// rule.
const BLOCK_PIVOTS: usize = 10;
/// Assembly is given up after this many pivots and so many for each species, since it need not end.
const BASE_PIVOTS: usize = 20;
const PIVOTS_PER_SPECIES: usize = 4;

/// Growth `rates + effects * densities` among the species present, with the covariates held.
struct Linear {
    rates: DVector<f64>,
    effects: DMatrix<f64>,
    /// At the interior equilibrium, if there are [`delays`].
    delayed: Option<Spectrum>,
    /// Whether growth is per generation.
    discrete: bool,
}

/// Where a question is asked.
pub struct Setting {
    pub replicate: usize,
    pub present: Vec<usize>,
    /// In the user's units.
    pub covariates: Vec<f64>,
    pub discrete: bool,
}

#[derive(Debug, Clone, Copy)]
pub enum Question {
    /// By species.
    Growth,
    /// By species, then 1 or 0 for feasible, and likewise for stable if it is feasible.
    Equilibrium,
    /// By species: its growth while rare, once the others have settled.
    Invasion,
    /// By affected species, then by the one whose growth is raised.
    Press,
}

/// Members for which a value is undefined are left out.
pub struct Answer {
    pub value: Interval,
    pub p_positive: f64,
    pub p_defined: f64,
}

impl Linear {
    fn new(weights: &[f64], species: usize, setting: &Setting) -> Self {
        let (inputs, present) = (weights.len() / species, &setting.present);
        let own = |k: usize| &weights[present[k] * inputs..][..inputs];
        let driven = |k: usize| own(k)[1 + species..].iter().zip(&setting.covariates).map(|(a, b)| a * b).sum::<f64>();
        Self {
            rates: DVector::from_fn(present.len(), |k, _| own(k)[0] + driven(k)),
            effects: DMatrix::from_fn(present.len(), present.len(), |to, from| own(to)[1 + present[from]]),
            delayed: None,
            discrete: setting.discrete,
        }
    }

    /// With its delays, which only a feasible equilibrium has.
    fn delayed(fit: &Ensemble, setting: &Setting, member: usize) -> Self {
        let own = Self::new(fit.parameters(setting.replicate, member), fit.model.states(), setting);
        if fit.delays(setting.replicate, member).is_empty() {
            return own;
        }
        let delayed = own.interior().filter(|all| all.iter().all(|density| *density > 0.0)).and_then(|densities| {
            let state =
                densities.map_with_location(|k, _, own| fit.series.axes[1 + setting.present[k]].standardise(own));
            // No other input changes these species' effects.
            delays::spectrum(
                fit,
                (setting.replicate, member),
                (&vec![0.0; fit.model.inputs()], &setting.present),
                &state,
            )
        });
        Self { delayed, ..own }
    }

    /// The densities at which the `members` do not grow, with zeros for the rest.
    fn equilibrium_of(&self, members: &[usize]) -> Option<DVector<f64>> {
        let mut densities = DVector::zeros(self.rates.len());
        if !members.is_empty() {
            let effects = self.effects.select_rows(members).select_columns(members);
            let solved = effects.lu().solve(&self.rates.select_rows(members))?;
            members.iter().zip(&solved).for_each(|(k, value)| densities[*k] = -value);
        }
        densities.iter().all(|value| value.is_finite()).then_some(densities)
    }

    fn interior(&self) -> Option<DVector<f64>> {
        self.equilibrium_of(&(0..self.rates.len()).collect::<Vec<_>>())
    }

    /// At the interior equilibrium.
    fn eigenvalues(&self) -> Option<Spectrum> {
        self.delayed.clone().or_else(|| eigenvalues(DMatrix::from_diagonal(&self.interior()?) * &self.effects))
    }

    /// NaN if the eigenvalues cannot be found.
    fn is_stable(&self) -> f64 {
        let decays = |re: f64, im: f64| if self.discrete { (1.0 + re).hypot(im) < 1.0 } else { re < 0.0 };
        self.eigenvalues().map_or(f64::NAN, |values| f64::from(values.iter().all(|own| decays(own.re, own.im))))
    }

    /// The others assemble from nothing: those that can grow come in, and those below zero go.
    /// NaN if that never ends, as when they grow without limit.
    fn invasion(&self, invader: usize) -> f64 {
        let count = self.rates.len();
        let mut resident = vec![false; count];
        for pivot in 0..BASE_PIVOTS + PIVOTS_PER_SPECIES * count {
            let Some(densities) = self.equilibrium_of(&(0..count).filter(|k| resident[*k]).collect::<Vec<_>>()) else {
                break;
            };
            let growth = &self.rates + &self.effects * &densities;
            let is_wrong =
                |k: &usize| *k != invader && if resident[*k] { densities[*k] < 0.0 } else { growth[*k] > 0.0 };
            let wrong: Vec<usize> =
                (0..count).filter(is_wrong).take(if pivot < BLOCK_PIVOTS { count } else { 1 }).collect();
            if wrong.is_empty() {
                return growth[invader];
            }
            wrong.iter().for_each(|k| resident[*k] ^= true);
        }
        f64::NAN
    }

    fn answer(&self, question: Question) -> Vec<f64> {
        let count = self.rates.len();
        match question {
            Question::Growth => self.rates.as_slice().to_vec(),
            Question::Equilibrium => {
                let densities = self.interior().unwrap_or(DVector::repeat(count, f64::NAN));
                let feasible = densities.iter().all(|density| *density > 0.0);
                let stable = if feasible { self.is_stable() } else { f64::NAN };
                [densities.as_slice(), &[f64::from(feasible), stable]].concat()
            }
            Question::Invasion => (0..count).map(|invader| self.invasion(invader)).collect(),
            Question::Press => match (-self.effects.transpose()).lu().try_inverse() {
                Some(inverse) => inverse.as_slice().to_vec(),
                None => vec![f64::NAN; count * count],
            },
        }
    }
}

/// The model at the estimate of its parameters.
fn central(fit: &Ensemble, setting: &Setting, band: Band) -> Linear {
    let members =
        |k: usize| (0..fit.members()).map(|own| fit.parameters(setting.replicate, own)[k]).collect::<Vec<_>>();
    let weights: Vec<f64> = (0..fit.model.parameters()).map(|k| band.estimate(&members(k))).collect();
    Linear::new(&weights, fit.model.states(), setting)
}

/// With the eigenvalues, if the question is of the equilibrium.
pub fn ask(
    fit: &Ensemble,
    question: Question,
    setting: &Setting,
    band: Band,
    workers: &Workers,
) -> Result<(Vec<Answer>, Spectrum)> {
    let is_equilibrium = matches!(question, Question::Equilibrium);
    let found = workers.stage("Solving", fit.members(), |member| {
        let own = match is_equilibrium {
            true => Linear::delayed(fit, setting, member),
            false => Linear::new(fit.parameters(setting.replicate, member), fit.model.states(), setting),
        };
        Ok((own.answer(question), own.delayed))
    })?;
    let (members, delayed): (Vec<Vec<f64>>, Vec<_>) = found.into_iter().unzip();
    let delayed = delays::typical(delayed.into_iter().flatten().collect(), fit.members());
    let central = Linear { delayed, ..central(fit, setting, band) };
    let eigenvalues = is_equilibrium.then(|| central.eigenvalues()).flatten().unwrap_or_default();
    Ok((summarise(central.answer(question), &members, band), eigenvalues))
}

fn summarise(estimates: Vec<f64>, members: &[Vec<f64>], band: Band) -> Vec<Answer> {
    let summary = |(k, estimate): (usize, f64)| {
        let mut values: Vec<f64> = members.iter().map(|own| own[k]).filter(|value| value.is_finite()).collect();
        let estimate = if estimate.is_finite() || values.is_empty() { estimate } else { quantile(&mut values, 0.5) };
        Answer {
            p_positive: values.iter().filter(|value| **value > 0.0).count() as f64 / values.len() as f64,
            p_defined: values.len() as f64 / members.len() as f64,
            value: band.around(estimate, &mut values),
        }
    };
    estimates.into_iter().enumerate().map(summary).collect()
}

/// For each of some `sets` of the species present: 1 or 0 for a feasible and stable equilibrium, likewise for one that
/// no other can invade, and then the growth of each of the others there.
pub fn coexistence(
    fit: &Ensemble,
    (setting, sets): (&Setting, &[Vec<usize>]),
    band: Band,
    workers: &Workers,
) -> Result<Vec<Vec<Answer>>> {
    let pool_of = |member: usize| Linear::new(fit.parameters(setting.replicate, member), fit.model.states(), setting);
    let (pools, central): (Vec<Linear>, _) = ((0..fit.members()).map(pool_of).collect(), central(fit, setting, band));
    workers.stage("Solving", sets.len(), |k| {
        let (set, present) = (&sets[k], sets[k].iter().map(|place| setting.present[*place]).collect());
        let part = Setting { present, covariates: setting.covariates.clone(), ..*setting };
        let outcome = |pool: &Linear, residents: Linear| {
            let coexists = residents.answer(Question::Equilibrium)[set.len() + 1] == 1.0;
            let growth = pool.equilibrium_of(set).filter(|_| coexists).map(|own| &pool.rates + &pool.effects * own);
            let others = (0..pool.rates.len()).filter(|k| !set.contains(k));
            let growth: Vec<f64> = others.map(|k| growth.as_ref().map_or(f64::NAN, |own| own[k])).collect();
            [&[f64::from(coexists), f64::from(coexists && growth.iter().all(|own| *own <= 0.0))], &growth[..]].concat()
        };
        let members: Vec<Vec<f64>> =
            pools.iter().enumerate().map(|(member, pool)| outcome(pool, Linear::delayed(fit, &part, member))).collect();
        let (rates, effects) = (central.rates.select_rows(set), central.effects.select_rows(set).select_columns(set));
        Ok(summarise(outcome(&central, Linear { rates, effects, delayed: None, ..central }), &members, band))
    })
}
