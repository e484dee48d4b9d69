//! Work on a thread of its own. R's thread only waits, in short spells, so Ctrl-C and progress bars
//! need nothing from R's C interface.

use crate::convert::ledger;
use crate::tasks;
use crate::value::Value;
use econode_core::numerics::workers::{Monitor, Workers};
use econode_core::{Error, Result};
use std::panic::{catch_unwind, AssertUnwindSafe};
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::time::Duration;

#[derive(Debug)]
pub struct Job {
    pub monitor: Arc<Monitor>,
    handover: Arc<Handover>,
}

/// A channel would park R's thread on a semaphore of its own, which on macOS a forked R cannot use. These are new for
/// each job.
#[derive(Debug, Default)]
struct Handover {
    outcome: Mutex<Option<Result<Value>>>,
    is_ready: Condvar,
}

impl Handover {
    fn give(&self, outcome: Result<Value>) {
        *self.outcome.lock().unwrap_or_else(PoisonError::into_inner) = Some(outcome);
        self.is_ready.notify_one();
    }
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
        let monitor = Arc::new(Monitor::keeping(ledger.unwrap_or(None)));
        let handover = Arc::new(Handover::default());
        let (task, watched, giver) = (task.to_owned(), monitor.clone(), handover.clone());
        let work = move || guarded(|| tasks::run(&task, &arguments, &Workers::new(threads, watched)?));
        if std::thread::Builder::new().spawn(move || giver.give(fault.map_or_else(work, Err))).is_err() {
            handover.give(Err(Error::failed("The system refused to start a thread.")));
        }
        Self { monitor, handover }
    }

    /// `None` if the work is still running after `patience`. The outcome is given once.
    pub fn wait(&self, patience: Duration) -> Option<Result<Value>> {
        let outcome = self.handover.outcome.lock().unwrap_or_else(PoisonError::into_inner);
        let waited = self.handover.is_ready.wait_timeout_while(outcome, patience, |outcome| outcome.is_none());
        waited.unwrap_or_else(PoisonError::into_inner).0.take()
    }
}
