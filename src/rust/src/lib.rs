//! The binding between R and `econode-core`: conversions, errors, interrupts and progress.
//!
//! Nothing here raises an R error. extendr would hand the message to R as a format string, where
//! a `%` can crash it, so every result is `list(value = )` or `list(error = )` and R raises.

mod cells;
mod convert;
mod job;
mod noder;
mod rows;
mod tasks;
mod value;

use extendr_api::prelude::*;
use job::Job;
use std::time::Duration;
use value::{record, Value};

#[extendr]
fn rust_start(task: &str, arguments: Robj, threads: i32) -> ExternalPtr<Job> {
    ExternalPtr::new(Job::start(task, Value::from_r(&arguments), threads.max(1) as usize))
}

#[extendr]
fn rust_wait(job: ExternalPtr<Job>, milliseconds: i32) -> Robj {
    match job.wait(Duration::from_millis(milliseconds.max(0) as u64)) {
        Some(outcome) => value::reply(outcome),
        None => {
            let (stage, done, total) = job.monitor.progress();
            record! { "stage" => stage, "done" => done, "total" => total }.into_r()
        }
    }
}

#[extendr]
fn rust_ledger(job: ExternalPtr<Job>) -> Robj {
    job.monitor.ledger().map_or(Value::Null, convert::ledger::write).into_r()
}

#[extendr]
fn rust_cancel(job: ExternalPtr<Job>) {
    job.monitor.cancel();
}

#[extendr]
fn rust_checksum(bytes: &[u8]) -> f64 {
    crc32fast::hash(bytes).into()
}

#[extendr]
fn rust_machine() -> Robj {
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    record! { "cores" => cores, "instructions" => econode_core::numerics::simd::instruction_set() }.into_r()
}

extendr_module! {
    mod econode;
    use cells;
    use noder;
    use rows;
    fn rust_start;
    fn rust_wait;
    fn rust_ledger;
    fn rust_cancel;
    fn rust_checksum;
    fn rust_machine;
}
