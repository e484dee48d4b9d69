//! Vectors whose memory is used again. An iteration needs hundreds of them, for a moment each.

use super::pack::Pack;
use std::cell::RefCell;
use std::ops::{Deref, DerefMut};
use std::thread::LocalKey;

pub type Column = Pooled<f64>;
pub type Packs = Pooled<Pack>;

type Spare<T> = RefCell<Vec<Vec<T>>>;

thread_local! {
    static COLUMNS: Spare<f64> = const { RefCell::new(Vec::new()) };
    static PACKS: Spare<Pack> = const { RefCell::new(Vec::new()) };
}

pub trait Cell: Copy + Default + 'static {
    const SPARE: &'static LocalKey<Spare<Self>>;
}

impl Cell for f64 {
    const SPARE: &'static LocalKey<Spare<Self>> = &COLUMNS;
}

impl Cell for Pack {
    const SPARE: &'static LocalKey<Spare<Self>> = &PACKS;
}

pub struct Pooled<T: Cell>(Vec<T>);

impl<T: Cell> Pooled<T> {
    #[inline(always)]
    fn empty() -> Self {
        let mut cells = T::SPARE.with_borrow_mut(Vec::pop).unwrap_or_default();
        cells.clear();
        Self(cells)
    }

    #[inline]
    pub fn zeros(size: usize) -> Self {
        let mut found = Self::empty();
        found.0.resize(size, T::default());
        found
    }

    #[inline]
    pub fn of(cells: &[T]) -> Self {
        let mut found = Self::empty();
        found.0.extend_from_slice(cells);
        found
    }
}

impl<T: Cell> FromIterator<T> for Pooled<T> {
    #[inline(always)]
    fn from_iter<I: IntoIterator<Item = T>>(cells: I) -> Self {
        let mut found = Self::empty();
        found.0.extend(cells);
        found
    }
}

impl<T: Cell> Clone for Pooled<T> {
    fn clone(&self) -> Self {
        Self::of(self)
    }
}

impl<T: Cell> Drop for Pooled<T> {
    fn drop(&mut self) {
        T::SPARE.with_borrow_mut(|spare| spare.push(std::mem::take(&mut self.0)));
    }
}

impl<T: Cell> Deref for Pooled<T> {
    type Target = [T];

    #[inline(always)]
    fn deref(&self) -> &[T] {
        &self.0
    }
}

impl<T: Cell> DerefMut for Pooled<T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [T] {
        &mut self.0
    }
}

impl<'a, T: Cell> IntoIterator for &'a Pooled<T> {
    type Item = &'a T;
    type IntoIter = std::slice::Iter<'a, T>;

    #[inline(always)]
    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}
