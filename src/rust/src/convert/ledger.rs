use crate::value::{damaged, record, Value};
use econode_core::numerics::ledger::{Duty, Entry, Ledger};
use econode_core::Result;

/// From its `entries`, and the tasks that are this process's `duty` if it is not to do them all.
pub fn read(ledger: &Value) -> Result<Ledger> {
    let entry = |entry: &Value| {
        let Value::Bytes(state) = entry.field("state")? else { return Err(damaged("bytes were expected")) };
        Ok(((entry.count("stage")?, entry.count("task")?), Entry { left: entry.count("left")?, state: state.clone() }))
    };
    let duty = ledger.optional("duty").map(Value::as_indices).transpose()?;
    Ok(Ledger::new(ledger.each("entries", entry)?, duty.map_or(Duty::All, Duty::Only)))
}

pub fn write(ledger: &Ledger) -> Value {
    Value::list(ledger.entries().iter().map(|((stage, task), entry)| {
        record! { "stage" => *stage, "task" => *task, "left" => entry.left, "state" => Value::Bytes(entry.state.clone()) }
    }))
}
