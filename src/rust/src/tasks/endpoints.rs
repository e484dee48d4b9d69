use crate::convert::fit::{read_band, read_sampler, write_chains, write_intervals};
use crate::value::{record, Value};
use econode_core::analyse::Interval;
use econode_core::endpoints::coexistence::{coexistence, Coexistence};
use econode_core::endpoints::design::{suggest, Design};
use econode_core::endpoints::model::{Endpoint, Structure};
use econode_core::endpoints::{
    bootstrap, estimate, sample_posterior, Assembly, Data, Iteration, Loss, Settings, TaylorLaw,
};
use econode_core::numerics::workers::Workers;
use econode_core::Result;
use ndarray::{Array2, Array3};

fn read_model(arguments: &Value) -> Result<Endpoint> {
    let structure = match arguments.text("structure")? {
        "mean_field" => Structure::MeanField,
        "symmetric" => Structure::Symmetric { sign: 1.0 },
        "rank_one" => Structure::RankOne,
        _ => Structure::Full,
    };
    Ok(Endpoint { structure, species: arguments.count("species")? })
}

fn read_assemblies(arguments: &Value) -> Result<Vec<Assembly>> {
    arguments.each("communities", |own| {
        let rows: Array2<f64> = own.array("rows")?;
        Ok(Assembly { present: own.indices("present")?, rows: rows.outer_iter().map(|row| row.to_vec()).collect() })
    })
}

pub fn design(arguments: &Value, workers: &Workers) -> Result<Value> {
    let (model, assemblies) = (read_model(arguments)?, read_assemblies(arguments)?);
    let design = Design::new(model, &assemblies)?;
    let most = arguments.count("suggestions")?;
    let (next, enough) =
        if most > 0 { suggest(model, &assemblies, most, &workers.monitor)? } else { Default::default() };
    Ok(record! {
        "open" => Value::column(&design.open_cells(), |open| f64::from(*open)),
        "predicts" => arguments.each("asked", |own| Ok(f64::from(design.predicts(&own.as_indices()?)?)))?,
        "next" => Value::list(next.iter().map(|own| Value::positions(own))),
        "enough" => f64::from(enough),
    })
}

pub fn fit(arguments: &Value, workers: &Workers) -> Result<Value> {
    let (model, method, seed) = (read_model(arguments)?, arguments.text("method")?, super::seed(arguments)?);
    let loss = match arguments.text("error")? {
        "wls" => Loss::WeightedSquares,
        "lognormal" => Loss::Lognormal,
        "gamma" => Loss::Gamma,
        "inverse_gaussian" => Loss::InverseGaussian,
        _ => Loss::Squares,
    };
    let data = Data::new(model.species, read_assemblies(arguments)?, loss)?;
    let settings = Settings {
        structure: model.structure,
        naive: method == "naive",
        iteration: Iteration { steps: arguments.count("iterations")?, momentum: arguments.number("momentum")? },
        starts: arguments.count("starts")?,
    };
    let found = estimate(&data, &settings, workers)?;
    let (members, lack_of_fit, sampler) = if method == "nuts" {
        let chains = sample_posterior(&data, &found, read_sampler(arguments)?, seed, workers)?;
        (chains.iter().flat_map(|chain| chain.reports.clone()).collect(), f64::NAN, write_chains(&chains))
    } else {
        let refits = bootstrap(&data, &found, settings.naive, arguments.count("members")? - 1, seed, workers)?;
        ([vec![found.parameters.clone()], refits.members].concat(), refits.lack_of_fit, Value::Null)
    };
    let law = |law: TaylorLaw| {
        record! { "intercept" => law.intercept, "exponent" => law.exponent, "exponent_error" => law.exponent_error }
    };
    Ok(record! {
        "matrices" => members.iter().flat_map(|own| found.model.matrix(own)).collect::<Vec<f64>>(),
        "deviance" => found.deviance,
        "trace" => found.trace,
        "naive_squares" => found.naive_squares,
        "squares" => found.squares,
        "taylor" => data.law.map_or(Value::Null, law),
        "unknown_variances" => data.moments.iter().filter(|own| own.freedom >= 0.0 && !own.is_known()).count(),
        "lack_of_fit" => lack_of_fit,
        "sampler" => sampler,
    })
}

/// Each column runs through the communities in turn.
pub fn prospects(arguments: &Value, workers: &Workers) -> Result<Value> {
    let (matrices, band, seed): (Array3<f64>, _, _) =
        (arguments.array("matrices")?, read_band(arguments)?, super::seed(arguments)?);
    let law = |law: &Value| {
        Ok(TaylorLaw {
            intercept: law.number("intercept")?,
            exponent: law.number("exponent")?,
            exponent_error: 0.0,
            prior_freedom: 0.0,
        })
    };
    let (noise, sets) = (arguments.optional("noise").map(law).transpose()?, arguments.each("sets", Value::as_indices)?);
    let found = workers.stage("Assembling", sets.len(), |k| {
        Ok(coexistence(&matrices, &sets[k], noise, band, &mut seed.child(k).stream()))
    })?;
    let intervals = |part: fn(&Coexistence) -> &[Interval]| {
        write_intervals(&found.iter().flat_map(part).copied().collect::<Vec<_>>())
    };
    Ok(record! {
        "densities" => intervals(|own| &own.densities),
        "invasions" => intervals(|own| &own.invasions),
        "p_positive" => found.iter().flat_map(|own| &own.p_positive).copied().collect::<Vec<f64>>(),
        "p_invades" => found.iter().flat_map(|own| &own.p_invades).copied().collect::<Vec<f64>>(),
        "p_coexist" => Value::column(&found, |own| own.p_coexist),
        "p_uninvadable" => Value::column(&found, |own| own.p_uninvadable),
    })
}
