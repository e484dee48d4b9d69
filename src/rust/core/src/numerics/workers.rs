//! Threads, progress and cancellation.

use crate::{Error, Result};
use rayon::prelude::*;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

/// What a caller on another thread can see of running work, and its means to stop it.
#[derive(Debug, Default)]
pub struct Monitor {
    stage: Mutex<(&'static str, usize)>,
    done: AtomicUsize,
    cancelled: AtomicBool,
}

impl Monitor {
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
}

impl Workers {
    pub fn new(threads: usize, monitor: Arc<Monitor>) -> Result<Self> {
        let pool = rayon::ThreadPoolBuilder::new()
            .num_threads(threads.max(1))
            .build()
            .map_err(|cause| Error::failed(format!("Could not start {threads} threads: {cause}")))?;
        Ok(Self { pool, monitor })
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
