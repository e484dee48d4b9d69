//! Work on a thread of its own. R's thread only waits, in short spells, so Ctrl-C and progress bars
//! need nothing from R's C interface.

use crate::convert::ledger;
use crate::tasks;
use crate::value::Value;
use econode_core::numerics::workers::{Monitor, Workers};
use econode_core::{Error, Result};
use std::panic::{catch_unwind, AssertUnwindSafe};
use std::sync::mpsc::{channel, Receiver, RecvTimeoutError};
use std::sync::Arc;
use std::time::Duration;

#[derive(Debug)]
pub struct Job {
    pub monitor: Arc<Monitor>,
    outcome: Receiver<Result<Value>>,
}

/// Turns a panic into an error.
pub fn guarded<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|panic| {
        let text = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
        Err(Error::failed(format!(
            "econode met an internal fault ({}). Unless the object was edited by hand, this is a bug.",
            text.unwrap_or("no details")
        )))
    })
}

impl Job {
    pub fn start(task: &str, arguments: Value, threads: usize) -> Self {
        let ledger = arguments.optional("ledger").map(ledger::read).transpose();
        let fault = ledger.as_ref().err().cloned();
        let (monitor, (sender, outcome)) = (Arc::new(Monitor::keeping(ledger.unwrap_or(None))), channel());
        let (task, watched) = (task.to_owned(), monitor.clone());
        // If the thread cannot start, the dropped sender says so; if R stopped listening, nobody minds.
        let _ = std::thread::Builder::new().spawn(move || {
            let _ = sender.send(
                fault.map_or_else(|| guarded(|| tasks::run(&task, &arguments, &Workers::new(threads, watched)?)), Err),
            );
        });
        Self { monitor, outcome }
    }

    /// `None` if the work is still running after `patience`.
    pub fn wait(&self, patience: Duration) -> Option<Result<Value>> {
        match self.outcome.recv_timeout(patience) {
            Ok(outcome) => Some(outcome),
            Err(RecvTimeoutError::Timeout) => None,
            Err(RecvTimeoutError::Disconnected) => Some(Err(Error::failed("The system refused to start a thread."))),
        }
    }
}
