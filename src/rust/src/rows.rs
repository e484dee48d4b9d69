//! Counting and grouping the rows of a table, which in R would copy every column many times over.
//!
//! Codes and groups count from 1. R makes them all, so one out of range is a bug, and gives an R error.

use extendr_api::prelude::*;
use foldhash::{HashMap, HashMapExt};

/// Pairs of groups are looked up in an array if that has at most this many places for each row.
const MOST_PLACES_PER_ROW: usize = 8;

fn place(code: i32) -> usize {
    code as usize - 1
}

// For each of the `columns` of codes, or for each of their `rows`, how many cells have their code's flag set.
#[extendr]
fn rust_count_cells(columns: List, flags: &[Rbool], rows: i32, by_row: bool) -> Vec<i32> {
    let mut counts = vec![0; if by_row { rows as usize } else { columns.len() }];
    for (k, column) in columns.values().enumerate() {
        let flagged = column.as_integer_slice().unwrap_or(&[]).iter().map(|&code| flags[place(code)].is_true() as i32);
        if by_row {
            counts.iter_mut().zip(flagged).for_each(|(count, flag)| *count += flag);
        } else {
            counts[k] = flagged.sum();
        }
    }
    counts
}

/// Gives the next number to a group that has none yet.
fn numbered(known: &mut i32, count: &mut i32) -> i32 {
    if *known == 0 {
        *count += 1;
        *known = *count;
    }
    *known
}

fn group_by(keys: impl Iterator<Item = u64>) -> Vec<i32> {
    let (mut known, mut count) = (HashMap::new(), 0);
    keys.map(|key| numbered(known.entry(key).or_default(), &mut count)).collect()
}

// A number for each distinct double or integer, in the order in which they appear. Adding zero makes both zeros alike.
#[extendr]
fn rust_group_ids(values: Robj) -> Vec<i32> {
    match values.as_real_slice() {
        Some(numbers) => {
            group_by(numbers.iter().map(|own| if own.is_nan() { u64::MAX } else { (own + 0.0).to_bits() }))
        }
        None => group_by(values.as_integer_slice().unwrap_or(&[]).iter().map(|&own| own as u64)),
    }
}

// Likewise for strings of one encoding, of each of which R keeps one copy.
#[extendr]
fn rust_text_groups(texts: Strings) -> Vec<i32> {
    group_by(texts.iter().map(|text| text.as_ptr() as u64))
}

// Likewise for each pair of codes.
#[extendr]
fn rust_cross(first: &[i32], second: &[i32]) -> Vec<i32> {
    let size = |codes: &[i32]| codes.iter().max().map_or(0, |&most| most as usize);
    let width = size(second);
    let pairs = first.iter().zip(second).map(|(&a, &b)| place(a) * width + place(b));
    if size(first) * width > MOST_PLACES_PER_ROW * first.len() {
        return group_by(pairs.map(|pair| pair as u64));
    }
    let (mut known, mut count) = (vec![0; size(first) * width], 0);
    pairs.map(|pair| numbered(&mut known[pair], &mut count)).collect()
}

// The row in which each group first appears, given that they appear in order.
#[extendr]
fn rust_first_rows(groups: &[i32]) -> Vec<i32> {
    let mut first = Vec::new();
    for (row, &group) in (1..).zip(groups) {
        if group as usize > first.len() {
            first.push(row);
        }
    }
    first
}

extendr_module! {
    mod rows;
    fn rust_count_cells;
    fn rust_group_ids;
    fn rust_text_groups;
    fn rust_cross;
    fn rust_first_rows;
}
