use super::model;
use crate::value::{damaged, Value};
use econode_core::data::Series;
use econode_core::dynamics::formula::{Equations, Readout};
use econode_core::infer::mechanistic::{timelines, Role, Smoothness, System};
use econode_core::observe::{Family, Observer};
use econode_core::prior::{Distribution, Prior};
use econode_core::Result;

pub fn read_observer(observer: &Value) -> Result<Observer> {
    let family =
        |name: &Value| Family::named(name.as_text()?).ok_or_else(|| damaged("an error is of an unknown family"));
    let readout = Readout::new(&model::read_equations(observer.field("model")?)?, &observer.texts("formulas")?)?;
    Ok(Observer { families: observer.each("families", family)?, readout })
}

fn read_prior(prior: &Value) -> Result<Prior> {
    let distribution = Distribution::named(prior.text("family")?, prior.numbers("arguments")?);
    let distribution = distribution.ok_or_else(|| damaged("a prior is of an unknown family"))?;
    let bounds = (prior.number("lower")?, prior.number("upper")?);
    Ok(Prior::new(distribution, bounds, prior.numbers("quantiles")?))
}

fn read_role(role: &Value) -> Result<Role> {
    Ok(match (role.optional("prior"), role.optional("sd")) {
        (Some(median), Some(sd)) => Role::Varying { median: read_prior(median)?, sd: read_prior(sd)? },
        (Some(prior), None) => Role::Shared(read_prior(prior)?),
        _ => Role::Own(role.each("own", read_prior)?),
    })
}

pub fn read_system<'a>(system: &Value, series: &'a Series) -> Result<System<'a>> {
    let equations = model::read_equations(system.field("observer")?.field("model")?)?;
    let rates = Equations { parameters: system.count("rate_parameters")?, ..equations.clone() }.compile()?;
    let readout =
        |name: &str| system.optional(name).map(|_| Readout::new(&equations, &system.texts(name)?)).transpose();
    let (noise, mut roles, mut smoothness) =
        (readout("noise")?, system.each("roles", read_role)?, Smoothness::default());
    let priors =
        system.each("smoothness", |own| Ok((own.numbers("reaches")?.to_vec(), own.each("scales", read_prior)?)))?;
    for (term, (reaches, scales)) in equations.unknown.iter().zip(priors) {
        roles.splice(term.span().start..term.span().start, smoothness.add(term, &reaches, scales));
    }
    Ok(System {
        starts: Readout::new(&equations, &system.texts("initial")?)?,
        sizes: readout("sizes")?,
        observer: read_observer(system.field("observer")?)?,
        roles,
        smoothness,
        is_noise: system.flags("is_noise")?,
        timelines: timelines(series, &rates, noise.is_some()),
        noise,
        tolerance: system.number("tolerance")?,
        rates,
    })
}
