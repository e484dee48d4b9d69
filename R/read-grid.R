# The second stage of reading: from a text, a workbook or a data frame to a grid of cells.
#
# Tables repeat themselves, so a grid has a `pool` of its distinct texts, each of which is read once, and `columns` of
# places in that pool. For each row it has the line in `lines`, and its count of cells in `counts`.

most_file_columns <- 20000

# The lines and characters from which the delimiter is guessed, since each candidate splits them all.
delimiter_sample_lines <- 300
delimiter_sample_characters <- 2e5

# The place of the empty text in every pool.
empty_cell <- 1L

# Names and times have spaces in them, so spaces must win clearly.
space_weight <- 0.6

# The first candidate that scores this share of the best is taken.
near_best_share <- 0.9

# `codes` are places among the `texts`, row after row. The first text is empty.
new_grid <- function(texts, codes, counts, lines, forms, delimiter = "") {
  shapes <- rust_number_shapes(texts)
  untidy <- which(shapes == 0)
  untidy <- untidy[has_bytes(texts[untidy], "[^!-~]")]
  tidied <- trimws(gsub("[\\h\\v]+", " ", texts[untidy], perl = TRUE))
  if (any(tidied != texts[untidy])) {
    texts[untidy] <- tidied
    distinct <- unique(texts)
    codes <- match(texts, distinct)[codes]
    texts <- distinct
    shapes <- rust_number_shapes(texts)
  }
  width <- max(counts, 1)
  check_limit(width, most_file_columns, "columns")
  check_memory(2 * width * length(counts), "Reading the table", small = 1e5)
  before <- cumsum(counts) - counts
  shortest <- min(counts, width)
  column <- function(k) if (k <= shortest) codes[before + k] else replace(codes[before + k], counts < k, empty_cell)
  columns <- lapply(seq_len(width), column)
  list(
    pool = new_pool(texts, shapes, forms), columns = columns, lines = lines, counts = counts, delimiter = delimiter,
    unit = "Line"
  )
}

matrix_grid <- function(cells, forms, lines = seq_len(nrow(cells))) {
  texts <- unique(c("", cells))
  new_grid(texts, match(t(cells), texts), rep(ncol(cells), nrow(cells)), lines, forms)
}

keep_rows <- function(grid, rows) {
  grid$columns <- lapply(grid$columns, `[`, rows)
  grid[c("lines", "counts")] <- list(grid$lines[rows], grid$counts[rows])
  grid
}

row_codes <- function(grid, row) vapply(grid$columns, `[`, 1L, row)

row_texts <- function(grid, row) grid$pool$text[row_codes(grid, row)]

# How many cells of each row, or of each column, have a text with this flag of the pool.
count_by_row <- function(grid, flag, columns = TRUE) {
  rust_count_cells(grid$columns[columns], flag, length(grid$lines), TRUE)
}

count_by_column <- function(columns, flag) rust_count_cells(columns, flag, 0L, FALSE)

text_lines <- function(text) `Encoding<-`(strsplit(text, "\n", fixed = TRUE, useBytes = TRUE)[[1]], "UTF-8")

text_grid <- function(text, delimiter, skip, forms) {
  if (!is.null(delimiter) && !(rlang::is_string(delimiter) && grepl("^[ \t!#-/:-@^_|~]$", delimiter, perl = TRUE))) {
    refuse_argument(delimiter, "delimiter", "one mark of punctuation, a tab or a space")
  }
  if (skip > 0) text <- paste(c(character(skip), utils::tail(text_lines(text), -skip)), collapse = "\n")
  if (!has_bytes(text, "\\S")) abort_econode("The file has no table in it.")
  declaration <- "^\"?sep=([,;|\t])\"?[,;\t]*(?=\n|$)"
  if (has_bytes(substr(text, 1, most_file_columns), declaration)) {
    delimiter <- delimiter %||% sub("^\"?sep=(.).*", "\\1", substr(text, 1, 6))
    text <- replace_bytes(text, declaration, "")
  }
  delimiter <- delimiter %||% guess_delimiter(text)
  cells <- split_cells(text, delimiter)
  grid <- new_grid(cells$texts, cells$codes, cells$counts, cells$lines, forms, delimiter)
  if (delimiter == " ") grid$text <- text
  grid
}

# The one that gives the most cells that look like values, in rows of equal length.
guess_delimiter <- function(text) {
  lines <- text_lines(substr(text, 1, delimiter_sample_characters))
  opening <- paste(utils::head(lines[grepl("\\S", lines)], delimiter_sample_lines), collapse = "\n")
  score <- function(delimiter) {
    cells <- split_cells(opening, delimiter)
    if (!any(cells$counts > 1)) {
      return(0)
    }
    texts <- trimws(cells$texts)
    codes <- cells$codes[rep(cells$counts > 1, cells$counts) & nzchar(texts)[cells$codes]]
    mean(cells$counts > 1) * (0.01 + mean(c(FALSE, looks_like_value(texts)[codes])))
  }
  candidates <- c("\t", ";", "|", ",", " ")
  scores <- vapply(candidates, score, 1)
  if (max(scores) == 0) abort_econode("The file has only one column.", i = "Give its {.arg delimiter}.")
  scores <- scores * ifelse(candidates == " ", space_weight, 1)
  candidates[which(scores >= near_best_share * max(scores))[1]]
}

split_cells <- function(text, delimiter) open_reply(rust_split(text, utf8ToInt(delimiter)))

workbook_grid <- function(file, bytes, sheet, skip, forms) {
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
  cells <- matrix(unlist(lapply(table, workbook_column)), nrow(table))
  keep_rows(matrix_grid(cells, forms), seq_len(nrow(cells)) > skip)
}

# Excel keeps a time without a date as one on the eve of its first day.
workbook_column <- function(cells) {
  texts <- vapply(cells, workbook_text, "")
  is_stamp <- vapply(cells, inherits, TRUE, "POSIXct")
  if (any(startsWith(texts[is_stamp], "1899-12-31"))) {
    seconds <- round(unlist(cells[is_stamp]) - as.numeric(as.POSIXct("1899-12-31", "UTC")))
    texts[is_stamp] <- sprintf("%.0f:%02.0f:%02.0f", seconds %/% 3600, seconds %/% 60 %% 60, seconds %% 60)
  }
  texts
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

# Row names, where they are more than numbers, come first, as they do in a saved table.
frame_grid <- function(table, forms) {
  spell <- function(values) {
    distinct <- unique(values)
    texts <- enc2utf8(as.character(distinct))
    c(replace(texts, is.na(distinct), "NA"))[match(values, distinct)]
  }
  has_names <- is.character(attr(table, "row.names")) && !all(grepl("^[0-9.]+$", rownames(table)))
  columns <- c(if (has_names) list(rownames(table)), lapply(table, spell))
  cells <- rbind(enc2utf8(rlang::names2(columns)), do.call(cbind, unname(columns)))
  replace(matrix_grid(cells, forms, seq(0, nrow(table))), "unit", "Row")
}
