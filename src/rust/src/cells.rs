//! Cuts delimited text into cells. Tables repeat themselves, so R gets each distinct text once and reads it once.

use crate::job::guarded;
use crate::value;
use econode_core::{Error, Result};
use extendr_api::prelude::*;
use std::borrow::Cow;
use string_interner::{DefaultStringInterner, Symbol};

#[derive(Default)]
struct Cells {
    /// The first is empty.
    texts: DefaultStringInterner,
    /// Each cell's place among the texts, from 1, row after row.
    codes: Vec<i32>,
    /// Of each row: its cells, and the line on which it begins.
    counts: Vec<i32>,
    lines: Vec<i32>,
}

fn after_any<'a>(text: &'a [u8], blanks: &[u8]) -> &'a [u8] {
    &text[text.iter().take_while(|byte| blanks.contains(byte)).count()..]
}

/// The length of the quoted text that `text` opens with, if a cell ends with it.
fn quoted_length(text: &[u8], ends_cell: impl Fn(&[u8]) -> bool) -> Option<usize> {
    let mut end = 0;
    while text.get(end) == Some(&b'"') {
        end += 2 + text[end + 1..].iter().position(|&byte| byte == b'"')?;
    }
    (end > 0 && ends_cell(&text[end..])).then_some(end)
}

/// The text as strict CSV has it. Blanks around a quoted cell go, and a run of them is one delimiter if a space is. A
/// quote that opens a cell and does not close it is only a character, and must not swallow the rows after it.
fn strict(text: &[u8], delimiter: u8) -> Vec<u8> {
    let is_spaced = delimiter == b' ';
    let blanks: &[u8] = if is_spaced { b" \t" } else { b" " };
    let is_end = |byte: &u8| *byte == delimiter || *byte == b'\n' || is_spaced && *byte == b'\t';
    let ends_cell = |rest: &[u8]| (if is_spaced { rest } else { after_any(rest, blanks) }).first().is_none_or(is_end);
    let mut written = Vec::with_capacity(text.len());
    let mut rest = after_any(text, blanks);
    while !rest.is_empty() {
        let quoted = quoted_length(rest, ends_cell);
        let (cell, after) = rest.split_at(quoted.or_else(|| rest.iter().position(is_end)).unwrap_or(rest.len()));
        if quoted.is_none() && cell.starts_with(b"\"") {
            // A cell that opens with a space is taken as it stands, and R trims it.
            written.push(if is_spaced { b'\t' } else { b' ' });
        }
        written.extend_from_slice(cell);
        rest = after_any(after, blanks);
        match rest.split_first() {
            Some((end, after)) if is_end(end) => {
                written.push(*end);
                rest = after_any(after, blanks);
            }
            Some(_) => written.push(delimiter),
            None => {}
        }
    }
    written
}

/// Lines end in a line feed alone. Blank ones make no row.
fn split(text: &[u8], delimiter: u8) -> Result<Cells> {
    let is_strict = delimiter != b' ' && !text.contains(&b'"');
    let text = if is_strict { Cow::from(text) } else { Cow::from(strict(text, delimiter)) };
    let mut reader =
        csv::ReaderBuilder::new().delimiter(delimiter).has_headers(false).flexible(true).from_reader(&text[..]);
    let mut cells = Cells::default();
    cells.texts.get_or_intern("");
    let mut row = csv::StringRecord::new();
    loop {
        let before = reader.position().clone();
        if !reader.read_record(&mut row).map_err(|cause| Error::failed(cause.to_string()))? {
            return Ok(cells);
        }
        let blanks = text[before.byte() as usize..].iter().take_while(|&&byte| byte == b'\n').count();
        cells.lines.push(before.line() as i32 + blanks as i32);
        cells.counts.push(row.len() as i32);
        cells.codes.extend(row.iter().map(|cell| cells.texts.get_or_intern(cell).to_usize() as i32 + 1));
    }
}

#[extendr]
fn rust_split(text: &str, delimiter: i32) -> Robj {
    match guarded(|| split(text.as_bytes(), delimiter as u8)) {
        Ok(Cells { texts, codes, counts, lines }) => {
            let texts: Vec<&str> = texts.iter().map(|own| own.1).collect();
            list!(value = list!(texts = texts, codes = codes, counts = counts, lines = lines)).into()
        }
        Err(error) => value::reply(Err(error)),
    }
}

/// 0 unless the text is only digits, with any minus and one point. Then 2 if it would also read with a decimal comma,
/// as 12 and 1.234 do, and otherwise 1.
fn number_shape(text: &str) -> i32 {
    let are_digits = |part: &str| !part.is_empty() && part.bytes().all(|byte| byte.is_ascii_digit());
    let unsigned = text.strip_prefix('-').unwrap_or(text);
    match unsigned.split_once('.') {
        None => 2 * are_digits(unsigned) as i32,
        Some((whole, rest)) if are_digits(whole) && are_digits(rest) => {
            1 + (whole.len() <= 3 && !whole.starts_with('0') && rest.len() == 3) as i32
        }
        Some(_) => 0,
    }
}

#[extendr]
fn rust_number_shapes(texts: Strings) -> Vec<i32> {
    texts.iter().map(|text| number_shape(text)).collect()
}

// Most files are printable ASCII, and need only lose the returns of Windows. `NULL` for any other, which R decodes.
#[extendr]
fn rust_plain_text(bytes: &[u8]) -> Robj {
    let is_plain = bytes.iter().fold(true, |all, byte| all & matches!(byte, b' '..=b'~' | b'\t' | b'\n' | b'\r'));
    match std::str::from_utf8(bytes) {
        Ok(text) if is_plain && !text.contains('\r') => text.into(),
        Ok(text) if is_plain && text.matches('\r').count() == text.matches("\r\n").count() => {
            text.replace('\r', "").into()
        }
        _ => ().into(),
    }
}

extendr_module! {
    mod cells;
    fn rust_split;
    fn rust_number_shapes;
    fn rust_plain_text;
}
