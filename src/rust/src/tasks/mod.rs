//! What R can ask for by name.

mod bngm;
mod dynamics;
mod endpoints;
mod lotka_volterra;
mod mechanistic;
mod questions;
mod responses;
mod simulation;
mod stability;
mod statespace;
mod surroundings;
mod trajectory;

use crate::value::Value;
use econode_core::numerics::random::Seed;
use econode_core::numerics::workers::Workers;
use econode_core::{Error, Result};

pub fn run(task: &str, arguments: &Value, workers: &Workers) -> Result<Value> {
    let task = match task {
        "statespace" => statespace::fit,
        "scans_links" => statespace::scans_links,
        "bngm" => bngm::fit,
        "time_network" => bngm::time_network,
        "trajectory" => trajectory::fit,
        "midpoint" => lotka_volterra::midpoint,
        "dependence" => lotka_volterra::dependence,
        "as_lotka_volterra" => lotka_volterra::convert,
        "lotka_volterra" => lotka_volterra::question,
        "coexistence" => lotka_volterra::coexistence,
        "simulate" => simulation::simulate,
        "recover" => simulation::recover,
        "uniform" => simulation::uniform,
        "design" => endpoints::design,
        "endpoints" => endpoints::fit,
        "prospects" => endpoints::prospects,
        "evaluate" => mechanistic::evaluate,
        "ode" => mechanistic::fit,
        "replay" => mechanistic::replay,
        "fates" => mechanistic::fates,
        "bifurcation" => mechanistic::bifurcation,
        "count_weights" => responses::count_weights,
        "draw_terms" => responses::draw_prior,
        "responses" => responses::responses,
        "stand_ins" => responses::stand_ins,
        "summarise" => questions::summarise,
        "theta" => trajectory::plain_weights,
        "forecast" => dynamics::forecast,
        "equilibria" => dynamics::equilibria,
        "stability" => stability::stability,
        "growth" => dynamics::growth,
        "effects" => questions::effects,
        "interactions" => questions::interactions,
        "shares" => questions::shares,
        "mixing" => questions::mixing,
        "consistency" => questions::consistency,
        "drivers" => surroundings::drivers,
        "sources" => surroundings::sources,
        "driven_growth" => surroundings::driven_growth,
        "track" => surroundings::track,
        "pace" => questions::pace,
        "trace" => questions::trace,
        unknown => return Err(Error::failed(format!("There is no task called \"{unknown}\"."))),
    };
    task(arguments, workers)
}

fn seed(arguments: &Value) -> Result<Seed> {
    Ok(Seed(arguments.number("seed")? as i64 as u64))
}
