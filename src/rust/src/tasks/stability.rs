use crate::convert::fit::{read_band, read_whole, write_intervals};
use crate::value::{record, Value};
use econode_core::analyse::{self, Exponent};
use econode_core::numerics::workers::Workers;
use econode_core::Result;

pub fn stability(arguments: &Value, workers: &Workers) -> Result<Value> {
    let found = analyse::stability(&read_whole(arguments)?, read_band(arguments)?, workers)?;
    let write = |exponents: &[Exponent]| {
        record! {
            "intervals" => write_intervals(&exponents.iter().map(|own| own.interval).collect::<Vec<_>>()),
            "p_stable" => Value::column(exponents, |own| own.p_stable),
            "lost" => Value::column(exponents, |own| own.lost),
        }
    };
    Ok(record! { "local" => write(&found.local), "lyapunov" => write(&found.lyapunov), "members" => found.members })
}
