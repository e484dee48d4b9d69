# From a file to a grid of text cells.

# Larger files are refused before they are split into cells.
most_file_megabytes <- 200
most_file_columns <- 20000

# Without a mark, UTF-16 shows in the first bytes: many zeros on one side of each pair, and few on the other.
encoding_sample_bytes <- 2000
many_zeros <- 0.4
few_zeros <- 0.1

# The lines from which the delimiter is guessed, since each candidate splits them all.
delimiter_sample_lines <- 300

# Names and times have spaces in them, so spaces must win clearly.
space_weight <- 0.6

# The first candidate that scores this share of the best is taken.
near_best_share <- 0.9

read_bytes <- function(file) {
  if (!rlang::is_string(file) || is.na(file)) refuse_argument(file, "file", "the name of a file")
  if (!utils::file_test("-f", file) || file.access(file, 4) != 0) {
    abort_econode("There is no readable file {.file {file}}.")
  }
  check_limit(ceiling(file.size(file) / 1e6), most_file_megabytes, "megabytes in the file")
  check_memory(8 * file.size(file), "Reading the file")
  readBin(normalizePath(file), "raw", file.size(file))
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

# The lines of the file, in UTF-8.
decode <- function(bytes, encoding) {
  if (!is.null(encoding) && !rlang::is_string(encoding)) refuse_argument(encoding, "encoding", "a string")
  encoding <- encoding %||% marked_encoding(bytes)
  convert <- function(from) {
    is_wide <- grepl("^UTF-?(16|32)|^UCS", from, ignore.case = TRUE)
    source <- if (is_wide) bytes else bytes[seq_len(max(0, which(bytes != 0)))]
    text <- tryCatch(iconv(list(source), from, "UTF-8"), error = function(unusable) NA_character_)
    if (!is.na(text) && validUTF8(text)) text
  }
  text <- convert(encoding %||% "UTF-8")
  if (is.null(text) && is.null(encoding)) {
    refuse_stray_bytes(bytes)
    text <- convert("windows-1252")
    if (!is.null(text)) {
      inform_econode(
        "The file is not UTF-8, and was read as windows-1252.", i = "If accents look wrong, give {.arg encoding}."
      )
    }
  }
  if (is.null(text) || grepl("[\001-\010\016-\031]", text)) {
    abort_econode(
      "The file is not text in {encoding %||% 'a known encoding'}, nor an Excel workbook.",
      i = "Give its {.arg encoding}, or save it as CSV."
    )
  }
  text <- gsub("\r+\n|[\r\f\u0085\u2028]", "\n", gsub("[\ufeff\u200b\u001a]", "", text), perl = TRUE)
  strsplit(text, "\n", fixed = TRUE)[[1]]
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

text_grid <- function(lines, delimiter, skip) {
  if (!is.null(delimiter) && !(rlang::is_string(delimiter) && grepl("^[ \t!#-/:-@^_|~]$", delimiter, perl = TRUE))) {
    refuse_argument(delimiter, "delimiter", "one mark of punctuation, a tab or a space")
  }
  lines[seq_along(lines) <= skip] <- ""
  if (!any(grepl("\\S", lines))) abort_econode("The file has no table in it.")
  if (grepl("^\"?sep=[,;|\t]\"?[,;\t]*$", lines[1])) {
    delimiter <- delimiter %||% sub("^\"?sep=(.).*", "\\1", lines[1])
    lines[1] <- ""
  }
  delimiter <- delimiter %||% guess_delimiter(lines)
  c(split_lines(lines, delimiter), list(delimiter = delimiter, text = lines))
}

# The one that gives the most cells that look like values, in rows of equal length.
guess_delimiter <- function(lines) {
  lines <- utils::head(lines[grepl("\\S", lines)], delimiter_sample_lines)
  score <- function(delimiter) {
    grid <- split_lines(lines, delimiter)
    rows <- grid$counts > 1
    if (!any(rows)) {
      return(0)
    }
    cells <- grid$cells[rows, , drop = FALSE]
    sum(rows) / length(grid$counts) * (0.01 + mean(looks_like_value(c("", cells[nzchar(cells)]))))
  }
  candidates <- c("\t", ";", "|", ",", " ")
  scores <- vapply(candidates, score, 1)
  if (max(scores) == 0) abort_econode("The file has only one column.", i = "Give its {.arg delimiter}.")
  scores <- scores * ifelse(candidates == " ", space_weight, 1)
  candidates[which(scores >= near_best_share * max(scores))[1]]
}

split_lines <- function(lines, delimiter) {
  mark <- if (delimiter == " ") "[ \t]" else if (delimiter == "\t") "\t" else paste0("\\", delimiter)
  # A quote inside a cell, as in 5" pot, must not swallow the rows after it.
  quoted <- sprintf("(?:^|(?<=%1$s|\n)) *+\"(?:[^\"]++|\"\")*+\" *(?=%1$s|\n|$)", mark)
  text <- gsub(paste0(quoted, "(*SKIP)(*F)|\""), "\001", paste(lines, collapse = "\n"), perl = TRUE)
  read <- function(how, ...) {
    connection <- textConnection(text, encoding = "bytes")
    on.exit(close(connection))
    how(
      connection, sep = if (delimiter == " ") "" else delimiter, quote = "\"", comment.char = "",
      blank.lines.skip = FALSE, ...
    )
  }
  counts <- read(utils::count.fields)
  ends <- which(!is.na(counts))
  width <- max(counts[ends], 1)
  check_limit(width, most_file_columns, "columns")
  check_memory(4 * width * length(ends), "Reading the file")
  cells <- read(
    scan, what = rep(list(""), width), fill = TRUE, multi.line = FALSE, na.strings = character(), quiet = TRUE,
    encoding = "UTF-8"
  )
  cells <- matrix(gsub("\001", "\"", unlist(cells), fixed = TRUE), ncol = width)
  rows <- seq_len(min(nrow(cells), length(ends)))
  list(cells = tidy_cells(cells[rows, , drop = FALSE]), lines = c(1, ends + 1)[rows], counts = counts[ends][rows])
}

tidy_cells <- function(cells) {
  cells[] <- trimws(gsub("[\\h\\v]+", " ", cells, perl = TRUE))
  cells
}

workbook_grid <- function(file, bytes, sheet) {
  if (!requireNamespace("readxl", quietly = TRUE)) {
    abort_econode("Excel files need the package readxl.", i = "Install it, or save the sheet as CSV.")
  }
  path <- tempfile(fileext = if (bytes[1] == 0x50) ".xlsx" else ".xls")
  on.exit(unlink(path))
  writeBin(bytes, path)
  refuse <- function(cause) abort_econode("{.file {file}} is not a readable Excel workbook.", i = "Save it as CSV.")
  sheets <- tryCatch(readxl::excel_sheets(path), error = refuse)
  chosen <- if (is_number(sheet)) check_whole(sheet, 1, length(sheets)) else check_labels(sheet, sheets, "sheet")[1]
  if (is.null(sheet) && length(sheets) > 1) {
    inform_econode("Reading sheet {.val {sheets[1]}} of {length(sheets)}; {.arg sheet} chooses another.")
  }
  table <- tryCatch(
    readxl::read_excel(
      path, chosen, range = readxl::cell_limits(c(1, 1), c(NA, NA)), col_names = FALSE, col_types = "list",
      .name_repair = "minimal"
    ),
    error = refuse
  )
  if (nrow(table) == 0) abort_econode("Sheet {.val {sheets[chosen]}} is empty.")
  cells <- matrix(vapply(unlist(table, FALSE, FALSE), workbook_text, ""), nrow(table))
  list(cells = tidy_cells(cells), lines = seq_len(nrow(cells)), counts = rep(ncol(cells), nrow(cells)), delimiter = "")
}

# Numbers and dates in forms that can be read only one way.
workbook_text <- function(cell) {
  if (is.na(cell)) {
    ""
  } else if (inherits(cell, "POSIXct")) {
    sub(" 00:00:00$", "", format(round(cell), "%Y-%m-%d %H:%M:%S"))
  } else if (is.numeric(cell)) {
    sprintf(if (cell == round(cell)) "%.0f" else "%.16e", cell)
  } else {
    enc2utf8(as.character(cell))
  }
}
