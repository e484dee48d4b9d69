# The first stage of reading: from a file to its text.

# Larger files are refused before they are split into cells.
most_file_megabytes <- 200

# Reading takes up to this many times the size of the file, if all its numbers differ.
bytes_per_file_byte <- 18

# Without a mark, UTF-16 shows in the first bytes: many zeros on one side of each pair, and few on the other.
encoding_sample_bytes <- 2000
many_zeros <- 0.4
few_zeros <- 0.1

read_bytes <- function(file, most = Inf) {
  if (!rlang::is_string(file) || is.na(file)) refuse_argument(file, "file", "the name of a file, or a data frame")
  if (!utils::file_test("-f", file) || file.access(file, 4) != 0) {
    abort_econode("There is no readable file {.file {file}}.")
  }
  check_limit(ceiling(file.size(file) / 1e6), most_file_megabytes, "megabytes in the file")
  check_memory(bytes_per_file_byte / 8 * file.size(file), "Reading the file")
  readBin(normalizePath(file), "raw", min(most, file.size(file)))
}

starts_with_bytes <- function(bytes, ...) identical(utils::head(bytes, length(c(...))), as.raw(c(...)))

is_workbook <- function(bytes) {
  starts_with_bytes(bytes, 0x50, 0x4b, 3, 4) || starts_with_bytes(bytes, 0xd0, 0xcf, 0x11, 0xe0)
}

marked_encoding <- function(bytes) {
  marks <- list(
    "UTF-32LE" = c(0xff, 0xfe, 0, 0), "UTF-32BE" = c(0, 0, 0xfe, 0xff), "UTF-8" = c(0xef, 0xbb, 0xbf),
    "UTF-16LE" = c(0xff, 0xfe), "UTF-16BE" = c(0xfe, 0xff)
  )
  zeros <- rowMeans(matrix(utils::head(bytes, min(encoding_sample_bytes, length(bytes) %/% 2 * 2)) == 0, 2))
  found <- c(
    names(Filter(function(mark) starts_with_bytes(bytes, mark), marks)),
    c("UTF-16BE", "UTF-16LE")[which(zeros > many_zeros & rev(zeros) < few_zeros)]
  )
  if (length(found) > 0) found[1]
}

# NULL if the bytes are not text in that encoding.
as_utf8 <- function(bytes, from) {
  is_wide <- grepl("^UTF-?(16|32)|^UCS", from, ignore.case = TRUE)
  if (!is_wide && isTRUE(bytes[length(bytes)] == 0)) bytes <- bytes[seq_len(max(0, which(bytes != 0)))]
  text <- tryCatch(
    if (from == "UTF-8") rawToChar(bytes) else iconv(list(bytes), from, "UTF-8"), error = function(unusable) NA
  )
  if (!is.na(text) && validUTF8(text)) `Encoding<-`(text, "UTF-8")
}

# Counting characters would make a long text slow, so these work on its bytes.
has_bytes <- function(text, pattern) grepl(pattern, text, perl = TRUE, useBytes = TRUE)

replace_bytes <- function(text, pattern, by) {
  if (has_bytes(text, pattern)) `Encoding<-`(gsub(pattern, by, text, perl = TRUE, useBytes = TRUE), "UTF-8") else text
}

# One string in UTF-8, whose lines end in a line feed alone.
decode <- function(bytes, encoding) {
  if (!is.null(encoding) && !rlang::is_string(encoding)) refuse_argument(encoding, "encoding", "a string")
  (if (is.null(encoding)) rust_plain_text(bytes)) %||% convert_text(bytes, encoding %||% marked_encoding(bytes))
}

convert_text <- function(bytes, encoding) {
  text <- as_utf8(bytes, encoding %||% "UTF-8")
  if (is.null(text) && is.null(encoding)) {
    refuse_stray_bytes(bytes)
    text <- as_utf8(bytes, "windows-1252")
    if (!is.null(text)) {
      inform_econode(
        "The file is not UTF-8, and was read as windows-1252.", i = "If accents look wrong, give {.arg encoding}."
      )
    }
  }
  if (is.null(text) || has_bytes(text, "[\001-\010\016-\031]")) {
    abort_econode(
      "The file is not text in {encoding %||% 'a known encoding'}, nor an Excel workbook.",
      i = "Give its {.arg encoding}, or save it as CSV."
    )
  }
  # Marks without width, and then the other ends of lines.
  text <- replace_bytes(text, "\\xef\\xbb\\xbf|\\xe2\\x80\\x8b|\\x1a", "")
  replace_bytes(text, "\\r+\\n|[\\r\\f]|\\xc2\\x85|\\xe2\\x80\\xa8", "\n")
}

# Reading UTF-8 with a few bad bytes as a code page would garble every accent.
refuse_stray_bytes <- function(bytes) {
  lines <- strsplit(rawToChar(bytes[bytes != 0]), "\n", fixed = TRUE, useBytes = TRUE)[[1]]
  is_valid <- validUTF8(lines)
  if (!all(is_valid) && any(is_valid & is.na(iconv(lines, "latin1", "ASCII")))) {
    abort_econode(
      "Line {which(!is_valid)[1]} is not UTF-8, as other lines are.", i = "Correct it, or give {.arg encoding}."
    )
  }
}
