//! Threads, progress and cancellation.

use super::ledger::{Duty, Ledger};
use crate::{Error, Result};
use rayon::prelude::*;
use serde::{de::DeserializeOwned, Serialize};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

/// What a caller on another thread can see of running work, and its means to stop it.
#[derive(Debug, Default)]
pub struct Monitor {
    stage: Mutex<(&'static str, usize)>,
    done: AtomicUsize,
    cancelled: AtomicBool,
    ledger: Option<Ledger>,
}

impl Monitor {
    pub fn keeping(ledger: Option<Ledger>) -> Self {
        Self { ledger, ..Self::default() }
    }

    pub fn ledger(&self) -> Option<&Ledger> {
        self.ledger.as_ref()
    }

    pub fn cancel(&self) {
        self.cancelled.store(true, Relaxed);
    }

    /// Long loops call this often enough to stop well within a second.
    pub fn check(&self) -> Result<()> {
        if self.cancelled.load(Relaxed) {
            return Err(Error::Cancelled);
        }
        Ok(())
    }

    /// Starts a stage of `count` ticks.
    pub fn begin(&self, name: &'static str, count: usize) {
        if let Ok(mut stage) = self.stage.lock() {
            *stage = (name, count);
        }
        self.done.store(0, Relaxed);
    }

    pub fn tick(&self) {
        self.done.fetch_add(1, Relaxed);
    }

    /// The name of the stage, and its tasks done and in all.
    pub fn progress(&self) -> (&'static str, usize, usize) {
        let (name, total) = self.stage.lock().map_or(("", 0), |stage| *stage);
        (name, self.done.load(Relaxed).min(total), total)
    }
}

/// A pool of its own for each piece of work: rayon's global pool hangs in a forked process.
pub struct Workers {
    pool: rayon::ThreadPool,
    pub monitor: Arc<Monitor>,
    resumable_stages: AtomicUsize,
}

impl Workers {
    pub fn new(threads: usize, monitor: Arc<Monitor>) -> Result<Self> {
        let pool = rayon::ThreadPoolBuilder::new()
            .num_threads(threads.max(1))
            .build()
            .map_err(|cause| Error::failed(format!("Could not start {threads} threads: {cause}")))?;
        Ok(Self { pool, monitor, resumable_stages: AtomicUsize::new(0) })
    }

    /// Runs `count` tasks as one stage of the progress bar, and returns their results in order.
    pub fn stage<T: Send>(
        &self,
        name: &'static str,
        count: usize,
        task: impl Fn(usize) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        self.monitor.begin(name, count);
        self.map(count, |index| {
            let result = task(index);
            self.monitor.tick();
            result
        })
    }

    /// As [`Workers::stage`], for `count` tasks that each `advance` a state by numbered `steps`. The
    /// ledger, if there is one, gets the state after each step. No task may call this.
    pub fn resumable<S: Serialize + DeserializeOwned + Send>(
        &self,
        name: &'static str,
        (count, steps): (usize, usize),
        begin: impl Fn(usize) -> Result<S> + Sync,
        advance: impl Fn(usize, usize, &mut S) -> Result<()> + Sync,
    ) -> Result<Vec<S>> {
        let (stage, ledger) = (self.resumable_stages.fetch_add(1, Relaxed), self.monitor.ledger());
        self.monitor.begin(name, count * (steps + 1));
        let task = |index: usize| {
            let keep =
                |left: usize, state: &S| ledger.map_or(Ok(()), |ledger| ledger.record((stage, index), left, state));
            let (left, mut state) = match ledger.map_or(Ok(None), |ledger| ledger.recall((stage, index)))? {
                Some(recalled) => recalled,
                None => begin(index).and_then(|state| keep(steps, &state).map(|()| (steps, state)))?,
            };
            (left..=steps).for_each(|_| self.monitor.tick());
            for step in steps - left..steps {
                advance(index, step, &mut state)?;
                // A cancelled step may have stopped early, and must not be recorded.
                self.monitor.check()?;
                keep(steps - step - 1, &state)?;
                self.monitor.tick();
            }
            Ok(state)
        };
        if let Some(ledger @ Ledger { duty: Duty::Only(own), .. }) = ledger {
            let unfinished = || (0..count).filter(|index| !ledger.is_finished((stage, *index))).collect::<Vec<_>>();
            if !unfinished().is_empty() {
                self.map(own.len(), |k| task(own[k]).map(drop))?;
                return Err(Error::Unfinished(unfinished()));
            }
        }
        self.map(count, task)
    }

    /// As [`Workers::resumable`], for tasks of one piece.
    pub fn shared<T: Serialize + DeserializeOwned + Send>(
        &self,
        name: &'static str,
        count: usize,
        task: impl Fn(usize) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let whole = |index: usize| task(index).and_then(|found| self.monitor.check().map(|()| found));
        self.resumable(name, (count, 0), whole, |_, _, _| Ok(()))
    }

    /// As [`Workers::stage`], unseen by the progress bar; a task may call it for its own parts.
    pub fn map<T: Send>(&self, count: usize, task: impl Fn(usize) -> Result<T> + Sync) -> Result<Vec<T>> {
        self.pool.install(|| {
            (0..count)
                .into_par_iter()
                .with_max_len(1)
                .map(|index| self.monitor.check().and_then(|()| task(index)))
                .collect()
        })
    }
}

#[cfg(test)]
pub(crate) mod tests {
    use super::*;

    pub fn workers(threads: usize) -> Workers {
        Workers::new(threads, Arc::default()).unwrap()
    }

    #[test]
    fn results_keep_their_order_and_are_counted() {
        let workers = workers(2);
        let squares = workers.stage("Squaring", 50, |k| Ok(k * k)).unwrap();
        assert_eq!(squares, (0..50).map(|k| k * k).collect::<Vec<_>>());
        assert_eq!(workers.monitor.progress(), ("Squaring", 50, 50));
    }

    #[test]
    fn cancelling_stops_the_remaining_tasks() {
        let workers = workers(1);
        let result = workers.stage("Stopping", 50, |_| {
            workers.monitor.cancel();
            Ok(())
        });
        assert_eq!(result, Err(Error::Cancelled));
        assert_eq!(workers.monitor.progress().1, 1);
    }
}
