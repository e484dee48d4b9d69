use std::ops::{Deref, DerefMut};

/// The numbers in a cache line.
const LINE: usize = 8;

/// Rows of lanes that start on a cache line. A vector that straddled two would stall each operation that reads it.
#[derive(Debug, Clone, Default)]
pub struct Aligned<const ROOM: usize> {
    cells: Vec<f64>,
}

impl<const ROOM: usize> Aligned<ROOM> {
    pub fn new(rows: usize) -> Self {
        Self { cells: vec![0.0; rows * ROOM + LINE] }
    }

    #[inline(always)]
    fn skipped(&self) -> usize {
        self.cells.as_ptr().align_offset(LINE * size_of::<f64>()).min(LINE).min(self.cells.len())
    }
}

impl<const ROOM: usize> Deref for Aligned<ROOM> {
    type Target = [[f64; ROOM]];

    #[inline(always)]
    fn deref(&self) -> &Self::Target {
        self.cells[self.skipped()..].as_chunks().0
    }
}

impl<const ROOM: usize> DerefMut for Aligned<ROOM> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut Self::Target {
        let skipped = self.skipped();
        self.cells[skipped..].as_chunks_mut().0
    }
}
