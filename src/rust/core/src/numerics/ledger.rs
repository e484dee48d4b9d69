//! A record of long tasks, so that they can be resumed, or shared among processes.

use crate::{Error, Result};
use serde::{de::DeserializeOwned, Serialize};
use std::collections::BTreeMap;
use std::sync::{Mutex, MutexGuard, PoisonError};

/// A job's resumable stages are numbered as it comes to them; a key is one of those, and a task in it.
pub type Key = (usize, usize);

#[derive(Debug, Clone, PartialEq)]
pub struct Entry {
    /// The steps that the task has still to take.
    pub left: usize,
    pub state: Vec<u8>,
}

/// Which of the unfinished tasks this process does.
#[derive(Debug, Clone, Default)]
pub enum Duty {
    #[default]
    All,
    /// These of the first unfinished stage. It then stops with [`Error::Unfinished`].
    Only(Vec<usize>),
}

#[derive(Debug, Default)]
pub struct Ledger {
    entries: Mutex<BTreeMap<Key, Entry>>,
    pub duty: Duty,
}

impl Ledger {
    pub fn new(entries: impl IntoIterator<Item = (Key, Entry)>, duty: Duty) -> Self {
        Self { entries: Mutex::new(entries.into_iter().collect()), duty }
    }

    pub fn entries(&self) -> MutexGuard<'_, BTreeMap<Key, Entry>> {
        self.entries.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn is_finished(&self, key: Key) -> bool {
        self.entries().get(&key).is_some_and(|entry| entry.left == 0)
    }

    /// The steps left and the state, if the task has begun.
    pub fn recall<S: DeserializeOwned>(&self, key: Key) -> Result<Option<(usize, S)>> {
        let Some(entry) = self.entries().get(&key).cloned() else { return Ok(None) };
        let state = from_bytes(&entry.state).ok_or_else(|| Error::failed("The checkpoint is damaged."))?;
        Ok(Some((entry.left, state)))
    }

    pub fn record<S: Serialize>(&self, key: Key, left: usize, state: &S) -> Result<()> {
        let state = to_bytes(state)?;
        self.entries().insert(key, Entry { left, state });
        Ok(())
    }
}

pub fn to_bytes(state: &impl Serialize) -> Result<Vec<u8>> {
    postcard::to_allocvec(state).map_err(|cause| Error::failed(format!("Could not save: {cause}")))
}

pub fn from_bytes<S: DeserializeOwned>(bytes: &[u8]) -> Option<S> {
    postcard::from_bytes(bytes).ok()
}
