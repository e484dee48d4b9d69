//! Draws for one data set from each sampler, and from a plain one that shares none of their code.

use super::super::{Kind, Sampler, Settings, CHAINS};
use super::calibration::quantities;
use super::cases::{all_workers, fit, oscillator, settings, Member};
use super::dynamics::Dynamics;
use super::gibbs::Gibbs;
use super::law::Law;
use crate::numerics::random::{Seed, Stream};

const ROWS: usize = 60;
const DRAWS: usize = 8_000;
/// Of the exact sampler, for each draw. A tenth as many again go before them.
const SWEEPS: usize = 3;

fn print_draws(law: &Law, system: &str, sampler: &str, members: &[Member]) {
    let (roles, terms) = (&law.library.roles, &law.library.model.terms);
    for member in members {
        let mut named = quantities(member);
        for link in law.links.iter().filter(|link| roles[link.terms[0]].kind == Kind::Linear) {
            let name = format!("P({} on {} is strong)", roles[link.terms[0]].input, 1 + terms[link.terms[0]].state);
            named.push((name, f64::from(link.terms.iter().any(|term| member.strong[*term]))));
        }
        for state in (0..2).filter(|_| system == "nonlinear") {
            let mut own = (0..terms.len()).filter(|k| terms[*k].state == state && member.strong[*k]);
            named.push((format!("P({} is curved)", 1 + state), f64::from(own.any(|k| roles[k].kind != Kind::Linear))));
        }
        named.iter().for_each(|(name, value)| println!("draw\t{system}\t{sampler}\t{name}\t{value:.5}"));
    }
}

#[test]
#[ignore = "long; bench/run calibration runs it"]
fn print_both_posteriors() {
    let workers = all_workers();
    println!("\ndraw\tsystem\tsampler\tquantity\tvalue");
    for system in ["linear", "nonlinear"] {
        let ((design, library, truth), mut stream) =
            (oscillator(system == "nonlinear", ROWS, [0.3, 0.15]), Stream::new(8));
        let series = Dynamics::new(&library.model).kept_simulation(&design, &truth, &mut stream);
        let law = Law::new(&library, &series, None);
        for (name, sampler) in [("augmentation", Sampler::Augmentation), ("filter", Sampler::Filter)] {
            let settings = Settings { sampler: Some(sampler), ..settings(DRAWS) };
            print_draws(&law, system, name, &fit(&library, &series, &settings, Seed(9), &workers).0);
        }
        let chain = |index: usize| {
            let (mut gibbs, count) = (Gibbs::new(&law, Seed(10).child(index).stream()), DRAWS / CHAINS);
            let next = |_| {
                (0..SWEEPS).for_each(|_| gibbs.sweep());
                gibbs.member()
            };
            Ok((0..count + count / 10).map(next).collect::<Vec<_>>().split_off(count / 10))
        };
        workers.map(CHAINS, chain).unwrap().iter().for_each(|members| print_draws(&law, system, "exact", members));
    }
}
