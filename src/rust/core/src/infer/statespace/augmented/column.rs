//! Numbers by step or node. A sweep needs hundreds of these for a moment each, so their memory is used again.

use std::cell::RefCell;
use std::ops::{Deref, DerefMut};

thread_local!(static SPARE: RefCell<Vec<Vec<f64>>> = const { RefCell::new(Vec::new()) });

pub struct Column(Vec<f64>);

impl Column {
    #[inline(always)]
    fn empty() -> Self {
        let mut cells = SPARE.with_borrow_mut(Vec::pop).unwrap_or_default();
        cells.clear();
        Self(cells)
    }

    pub fn zeros(size: usize) -> Self {
        let mut column = Self::empty();
        column.0.resize(size, 0.0);
        column
    }

    pub fn of(cells: &[f64]) -> Self {
        let mut column = Self::empty();
        column.0.extend_from_slice(cells);
        column
    }
}

impl FromIterator<f64> for Column {
    #[inline(always)]
    fn from_iter<I: IntoIterator<Item = f64>>(cells: I) -> Self {
        let mut column = Self::empty();
        column.0.extend(cells);
        column
    }
}

impl Clone for Column {
    fn clone(&self) -> Self {
        Self::of(self)
    }
}

impl Drop for Column {
    fn drop(&mut self) {
        SPARE.with_borrow_mut(|spare| spare.push(std::mem::take(&mut self.0)));
    }
}

impl Deref for Column {
    type Target = [f64];

    #[inline(always)]
    fn deref(&self) -> &[f64] {
        &self.0
    }
}

impl DerefMut for Column {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [f64] {
        &mut self.0
    }
}

impl<'a> IntoIterator for &'a Column {
    type Item = &'a f64;
    type IntoIter = std::slice::Iter<'a, f64>;

    #[inline(always)]
    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}
