//! Simulation-based calibration: where a truth that is drawn from the prior ranks among the draws of its fit.

use super::super::Settings;
use super::cases::{all_workers, fit, oscillator, settings, Member};
use super::dynamics::Dynamics;
use super::law::Law;
use crate::data::{Series, Timeline};
use crate::infer::filter::Filter;
use crate::numerics::random::{Seed, Stream};

const ROWS: usize = 25;
/// The draws that each truth is ranked among.
const RANKED: usize = 99;
const MOST_ITERATIONS: usize = 500;
/// With this prior sd of effects, most states take longer than a sampling interval to return to equilibrium.
const SLOW: f64 = 0.25;

/// The mean effects and noises of two states.
pub fn quantities(Member { parameters, effects, .. }: &Member) -> Vec<(String, f64)> {
    let effect =
        |(state, input): (usize, usize)| (format!("effect of {input} on {}", 1 + state), effects[3 * state + input]);
    let mut named = Vec::from([(0, 1), (0, 2), (1, 1), (1, 2)].map(effect));
    for (name, sds) in
        [("process sd", &parameters.noise.diffusion), ("observation sd", &parameters.noise.observation_sd)]
    {
        named.extend(sds.iter().enumerate().map(|(state, sd)| (format!("{name} of {}", 1 + state), *sd)));
    }
    named
}

/// Draws from the prior until a simulation is kept.
fn truth_and_data(law: &Law, stream: &mut Stream) -> (Member, Series) {
    let mut dynamics = Dynamics::new(&law.library.model);
    loop {
        let truth = law.draw(stream);
        if let Some((series, path)) = dynamics.simulate(law.series, &truth.parameters, stream) {
            let effects = dynamics.mean_effects(&series, &truth.parameters.weights[0], &path);
            return (Member { effects, ..truth }, series);
        }
    }
}

fn calibrate(system: &str, nonlinear: bool, effect_sd: Option<f64>, simulations: usize, seed: Seed) {
    let ((design, library, _), workers) = (oscillator(nonlinear, ROWS, [0.0; 2]), all_workers());
    let settings =
        Settings { iterations: MOST_ITERATIONS, effect_sd: effect_sd.map(|sd| vec![sd; 2]), ..settings(RANKED) };
    let law = Law::new(&library, &design, settings.effect_sd.as_deref());
    for simulation in 0..simulations {
        let mut stream = seed.child(simulation).child(0).stream();
        let (truth, series) = truth_and_data(&law, &mut stream);
        let (members, size) = fit(&library, &series, &settings, seed.child(simulation).child(1), &workers);
        let timeline = Timeline::new(&series);
        let mut filter = Filter::of_expansion(&library.model, &timeline, &workers.monitor);
        let mut describe = |member: &Member| {
            let mut named = quantities(member);
            // The fraction breaks ties.
            let terms = member.strong.iter().filter(|strong| **strong).count() as f64 + stream.uniform();
            named.push(("count of strong terms".into(), terms));
            named.push(("log likelihood".into(), filter.log_likelihood(&member.parameters)));
            named
        };
        let draws: Vec<_> = (0..RANKED).map(|k| describe(&members[k * members.len() / RANKED])).collect();
        for (k, (name, value)) in describe(&truth).into_iter().enumerate() {
            let rank = draws.iter().filter(|draw| draw[k].1 < value).count();
            println!("rank\t{system}\t{size:.0}\t{name}\t{rank}");
        }
    }
}

#[test]
#[ignore = "long; bench/run calibration runs it"]
fn print_ranks() {
    println!("\nrank\tsystem\tsize\tquantity\tposition");
    calibrate("slow linear", false, Some(SLOW), 300, Seed(11));
    calibrate("slow nonlinear", true, Some(SLOW), 150, Seed(12));
    calibrate("linear", false, None, 300, Seed(13));
    calibrate("nonlinear", true, None, 100, Seed(14));
}
