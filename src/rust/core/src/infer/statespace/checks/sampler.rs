//! Each sampler against draws from the prior, weighted by the filter's likelihood.

use super::super::augmented::Grid;
use super::super::chains::Chains;
use super::super::pace::Move;
use super::super::posterior::Posterior;
use super::super::prior::SpikeAndSlab;
use super::super::team::Team;
use super::super::{sample, Kind, Library, Run, Sampler, Settings};
use super::cases::{
    cycles, even_times, fit, library_for, lone_intercept, members_of, oscillator, settings, Member, SPACING,
};
use super::dynamics::Dynamics;
use super::law::Law;
use crate::data::{Axis, Count, Covariate, Series, Timeline};
use crate::infer::filter::{Filter, DIFFUSION, OBSERVATION};
use crate::numerics::random::{Seed, Stream};
use crate::numerics::stats::{mean, variance};
use crate::numerics::workers::tests::workers;

const BATCHES: usize = 64;
/// In standard errors. Chance alone passes it for one quantity in 200,000.
const MOST_ERROR: f64 = 5.0;

/// Gives `note` the name, index and value of each quantity that is compared.
fn describe(law: &Law, Member { parameters, strong, .. }: &Member, mut note: impl FnMut(&'static str, usize, f64)) {
    let (roles, weights) = (&law.library.roles, &parameters.weights);
    let size = |term: usize| (weights[0][term] / roles[term].size).abs().ln();
    for (index, link) in law.links.iter().enumerate() {
        let present = || link.terms.iter().filter(|term| strong[**term]);
        let other = &law.links[(index + 1) % law.links.len()];
        note("strength of link", index, f64::from(present().count() > 0));
        note(
            "joint strength from link",
            index,
            f64::from(present().count() > 0 && other.terms.iter().any(|k| strong[*k])),
        );
        note("count of terms in link", index, present().count() as f64);
        note("place of terms in link", index, present().map(|term| (term - link.terms[0]) as f64).sum());
        note("size of terms in link", index, present().map(|term| size(*term)).sum());
        note("sign of terms in link", index, present().map(|term| weights[0][*term].signum()).sum());
    }
    let always: Vec<usize> =
        (0..roles.len()).filter(|k| matches!(roles[*k].kind, Kind::Intercept | Kind::Linear)).collect();
    for (index, &term) in always.iter().enumerate() {
        note("strength of term", term, f64::from(strong[term]));
        note("weight of term", term, (weights[0][term] / roles[term].size).asinh());
        note("size of term", term, size(term));
        note("gap in size after term", term, (size(term) - size(always[(index + 1) % always.len()])).abs());
        if let Some(other) = weights.get(1) {
            note("difference between replicates in term", term, (other[term] - weights[0][term]).abs().ln());
        }
    }
    for (kind, name) in [(DIFFUSION, "diffusion"), (OBSERVATION, "observation error")] {
        let sds = parameters.noise.of(kind);
        for (state, sd) in sds.iter().enumerate() {
            [*sd, sd.ln(), (sd / sds[0]).ln().abs()].into_iter().for_each(|value| note(name, state, value));
        }
    }
}

fn assert_posterior(series: &Series, library: &Library, settings: Settings, tries: usize) {
    let law = Law::new(library, series, settings.effect_sd.as_deref());
    let expected = weighted_means(&law, tries);
    for sampler in [Sampler::Filter, Sampler::Augmentation] {
        println!("{sampler:?}");
        let settings = Settings { sampler: Some(sampler), ..settings.clone() };
        assert_draws(&law, &fit(library, series, &settings, Seed(5), &workers(1)).0, &expected);
    }
}

/// The posterior mean of each quantity, and the variance of its error.
fn weighted_means(law: &Law, tries: usize) -> Vec<(f64, f64)> {
    let (timeline, workers) = (Timeline::new(law.series), workers(1));
    let (mut filter, mut stream) =
        (Filter::of_expansion(&law.library.model, &timeline, &workers.monitor), Stream::new(6));
    let (mut weights, mut heaviest, mut rows) = (Vec::new(), 0.0, Vec::new());
    for _ in 0..tries {
        let member = law.draw(&mut stream);
        let weight = filter.log_likelihood(&member.parameters).exp();
        heaviest = weight.max(heaviest);
        if weight > 1e-6 * heaviest {
            let mut row = Vec::new();
            describe(law, &member, |_, _, value| row.push(value));
            weights.push(weight);
            rows.push(row);
        }
    }
    let total: f64 = weights.iter().sum();
    let summarise = |k: usize| {
        let weighted = || rows.iter().zip(&weights).map(|(row, weight)| (row[k], weight / total));
        let expected: f64 = weighted().map(|(value, share)| share * value).sum();
        (expected, weighted().map(|(value, share)| (share * (value - expected)).powi(2)).sum())
    };
    (0..rows[0].len()).map(summarise).collect()
}

fn assert_draws(law: &Law, members: &[Member], expected: &[(f64, f64)]) {
    let mut columns = Vec::new();
    describe(law, &members[0], |name, index, _| columns.push((format!("{name} {index}"), Vec::new())));
    for member in members {
        let mut signed = member.parameters.weights.iter().flat_map(|own| own.iter().zip(&law.library.roles));
        assert!(signed.all(|(weight, role)| weight * role.sign >= 0.0));
        let mut columns = columns.iter_mut();
        describe(law, member, |_, _, value| columns.next().unwrap().1.push(value));
    }
    for ((name, drawn), (expected, own_error)) in columns.into_iter().zip(expected) {
        let batches: Vec<f64> = drawn.chunks(drawn.len() / BATCHES).map(mean).collect();
        let (found, error) = (mean(&drawn), (own_error + variance(&batches) / BATCHES as f64).sqrt() + 1e-9);
        assert!(
            (found - expected).abs() < MOST_ERROR * error,
            "{name}: {found} against {expected}, give or take {error}"
        );
        assert!(error < 0.15 * variance(&drawn).sqrt() + 1e-8, "{name} is too uncertain to judge");
    }
}

/// Where every species is absent, the likelihood is flat.
fn assert_prior(mut series: Series, library: &Library) {
    series.replicates.iter_mut().for_each(|replicate| replicate.absent.fill(true));
    assert_posterior(&series, library, settings(32 * BATCHES), 10_000);
}

#[test]
fn without_data_the_sampler_gives_the_prior_of_curved_and_signed_terms() {
    let series = cycles(2, &even_times(6), true);
    let library = library_for(&series, true, 2, &[(0, 2, -1.0)]);
    assert_prior(series, &library);
}

#[test]
fn without_data_the_sampler_gives_the_prior_of_replicates_covariates_and_totals() {
    let mut series = cycles(2, &even_times(12), true);
    let replicate = &mut series.replicates[0];
    for row in 0..12 {
        replicate.samples[1][row].value = (2.5 - (0.6 * replicate.samples[0][row].value).exp()).ln() / 0.75;
    }
    replicate.covariates.push(Covariate::new(vec![0.0, 6.0], vec![-1.0, 1.0]));
    series.axes.push(Axis::PLAIN);
    series = series.part(&[0, 0]);
    let library = library_for(&series, false, 0, &[(1, 3, 1.0)]);
    assert!(library.roles.iter().any(|role| role.kind == Kind::Total));
    assert_prior(series, &library);
}

/// One state, with a replicate for each list of values.
fn short_series(values: &[&[f64]], logged: bool) -> Series {
    let mut series = cycles(1, &even_times(values[0].len()), logged).part(&vec![0; values.len()]);
    for (replicate, values) in series.replicates.iter_mut().zip(values) {
        replicate.samples[0].iter_mut().zip(*values).for_each(|(sample, value)| sample.value = *value);
    }
    series
}

const RECOVERY: [f64; 5] = [-1.5, -0.3, 0.6, 0.4, 0.9];

#[test]
fn the_sampler_gives_the_posterior_of_curved_terms() {
    let series = short_series(&[&RECOVERY], true);
    let settings = Settings { effect_sd: Some(vec![0.2]), ..settings(64 * BATCHES) };
    assert_posterior(&series, &library_for(&series, true, 0, &[]), settings, 80_000);
}

#[test]
fn the_sampler_gives_the_posterior_under_a_sign_that_the_data_favour_or_oppose() {
    let series = short_series(&[&RECOVERY], true);
    for (sign, curved) in [(-1.0, true), (1.0, false)] {
        let settings = Settings { effect_sd: Some(vec![0.2]), ..settings(64 * BATCHES) };
        assert_posterior(&series, &library_for(&series, curved, 0, &[(0, 1, sign)]), settings, 80_000);
    }
}

/// These data also allow a return to equilibrium within one interval, where the likelihood is a plateau.
#[test]
fn the_sampler_gives_the_posterior_of_scales_and_replicates() {
    let series = short_series(&[&[-1.0, -0.2, -0.3, 0.7], &[0.9, 0.3, 0.6, -0.5]], false);
    assert_posterior(&series, &library_for(&series, false, 0, &[]), settings(128 * BATCHES), 150_000);
}

#[test]
fn the_sampler_gives_the_posterior_of_counts() {
    let mut series = short_series(&[&RECOVERY], true);
    for (sample, number) in series.replicates[0].samples[0].iter_mut().zip([2.0, 7.0, 12.0, 6.0, 14.0]) {
        sample.count = Some(Count { number, effort: 5.0, depth: 0.0 });
    }
    let settings = Settings { effect_sd: Some(vec![0.2]), ..settings(64 * BATCHES) };
    assert_posterior(&series, &library_for(&series, false, 0, &[]), settings, 80_000);
}

/// The first species lacks a value and has one under its limit; the second is absent from one replicate.
#[test]
fn the_sampler_gives_the_posterior_of_awkward_data() {
    let mut series = cycles(2, &[0.0, 0.5, 1.3], true);
    series.axes.push(Axis::PLAIN);
    series.replicates[0].covariates.push(Covariate::steps(vec![0.0, 0.7], vec![1.0, -1.0]));
    series = series.part(&[0, 0]);
    series.replicates[0].samples[0].remove(1);
    series.replicates[1].samples[0][2].limit = Some(0.4);
    series.replicates[1].absent[1] = true;
    let settings = Settings { effect_sd: Some(vec![0.2; 2]), ..settings(64 * BATCHES) };
    assert_posterior(&series, &library_for(&series, false, 0, &[]), settings, 2_000_000);
}

#[test]
fn the_sampler_gives_the_posterior_of_curved_links_between_states() {
    let series = cycles(2, &even_times(3), true);
    let settings = Settings { effect_sd: Some(vec![0.2; 2]), ..settings(64 * BATCHES) };
    assert_posterior(&series, &library_for(&series, true, 2, &[]), settings, 600_000);
}

#[test]
fn quiet_data_go_to_the_filter_and_noisy_data_do_not() {
    for (noise, expected) in [(0.02, Sampler::Filter), (0.4, Sampler::Augmentation)] {
        let (design, library, truth) = oscillator(false, 60, [noise, 0.05]);
        let series = Dynamics::new(&library.model).kept_simulation(&design, &truth, &mut Stream::new(3));
        assert_eq!(
            sample(&library, &series, &settings(4), (Seed(4), None), &workers(1)).unwrap().run.sampler(),
            expected
        );
    }
}

#[test]
fn samples_that_are_unlike_their_neighbours_get_finer_steps() {
    let steps_for = |values: &[f64]| {
        let series = short_series(&[values], false);
        let (library, settings) = (library_for(&series, false, 0, &[]), settings(4));
        Grid::new(&Posterior::new(&library, &series, &settings)).rows[1]
    };
    assert_eq!(steps_for(&[-1.0, -0.6, -0.1, 0.3, 0.5, 1.0]), 3);
    assert_eq!(steps_for(&[-1.0, 0.5, -0.1, 1.0, -0.6, 0.3]), 8);
}

/// Small cases would otherwise have few trajectories and proposals of terms.
#[test]
fn the_filters_moves_for_hard_problems_give_the_posterior() {
    let (series, workers) = (cycles(2, &even_times(3), true), workers(1));
    let settings = Settings { effect_sd: Some(vec![0.2; 2]), ..settings(128 * BATCHES) };
    let library = library_for(&series, true, 0, &[(0, 2, -1.0)]);
    let posterior = Posterior::new(&library, &series, &settings);
    let mut team = Team::warm_up(&posterior, 1.0, Seed(5), &workers).unwrap();
    team.chains.iter_mut().for_each(|chain| chain.pace.adapt(Move::Whole, 0.0, 8.0));
    assert!(team.chains[0].pace.chance_of_trajectory() > 0.1 && team.chains[0].pace.share_of_terms() > 0.8);
    let mut run = Run::new(Chains::Filtered(Box::new(team)));
    run.sample(&posterior, &settings, Seed(5), &workers).unwrap();
    let law = Law::new(&library, &series, settings.effect_sd.as_deref());
    assert_draws(&law, &members_of(&posterior, &run).0, &weighted_means(&law, 300_000));
}

/// A whole run hides this, since other moves also draw the scale.
#[test]
fn the_draw_of_a_scale_heeds_the_intercept() {
    let ((series, library), mut stream) = (lone_intercept(), Stream::new(7));
    let (law, prior) = (Law::new(&library, &series, None), SpikeAndSlab::new(&library, SPACING, 0, None));
    let (sds, mut hyper): (Vec<f64>, _) =
        ((0..100_000).map(|_| law.sds(&law.structure(&mut stream), 0)[0]).collect(), prior.first());
    for intercept in [0.5, 80.0] {
        let density = |sd: &f64| (-0.5 * (intercept / sd).powi(2)).exp() / sd;
        let expected = sds.iter().map(|sd| sd.ln() * density(sd)).sum::<f64>() / sds.iter().map(density).sum::<f64>();
        let next = |_| {
            prior.update(&mut hyper, &[intercept], &mut stream);
            prior.sd(&hyper.levels, 0).ln()
        };
        let found = mean(&(0..100_000).map(next).collect::<Vec<_>>());
        assert!((found - expected).abs() < 0.05, "a mean log sd of {found} against {expected}");
    }
}
