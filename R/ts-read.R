#' Read a table as it was saved
#'
#' Reads CSV, TSV, aligned text and Excel files of time series or endpoints. It finds the encoding, the delimiter, the
#' decimal mark and the header, and says what it leaves out: titles, notes, rows of units, totals and row numbers.
#' Where a file could mean two things, it stops and names the argument that settles it.
#'
#' @param file The name of a file.
#' @param ... Must be empty.
#' @param sheet The name or number of a sheet of an Excel file; by default the first. These need the package readxl.
#' @param encoding A name from [iconvlist()]. UTF-8 and UTF-16 are recognised; other text is taken as
#'   `"windows-1252"`, with a message.
#' @param delimiter One character, or `" "` for aligned text.
#' @param decimal `"."` or `","`. The other may then separate thousands, as spaces and apostrophes always may.
#' @param date_order `"dmy"`, `"mdy"` or `"ymd"`, for dates such as 03/04/2020.
#' @param skip A whole number of lines before the header, or before the data if there is none.
#' @param header `TRUE` or `FALSE`: whether a row holds the names.
#' @param missing Strings that mean not measured, beyond the usual: an empty cell, `NA`, `N/A`, `NaN`, `null`, `-`, `.`,
#'   `?`, Excel's errors and the like.
#' @param undetected Strings that mean below detection, such as `"ND"`. They become 0, and so does `<0.1`, whose limit
#'   [TS.format()] then uses.
#' @param text Names of columns to keep as text.
#' @param species,abundance Names or positions of those columns in a long table, which is given a column for each
#'   species. Usual names are recognised. `species = FALSE` leaves the table long.
#' @param unlisted `NA` or 0: the value of a species that a long table does not list for a sample. By default `NA` if
#'   there is a column of times, and otherwise 0, as endpoints need.
#' @return A data frame of numbers, text, `Date` and `POSIXct` (in UTC), for [TS.format()], [ODE.init()] or
#'   [COMMUNITY.init()]. Names keep their spaces and accents.
#' @examples
#' file <- tempfile(fileext = ".csv")
#' writeLines(c("Pond 3", "date;algae;Daphnia", "01.05.2020;1.204,5;<0,1", "15.05.2020;980;2,5"), file)
#' TS.read(file)
#' @export
TS.read <- function(file, ..., sheet = NULL, encoding = NULL, delimiter = NULL, decimal = NULL, date_order = NULL,
                    skip = NULL, header = NULL, missing = NULL, undetected = NULL, text = NULL, species = NULL,
                    abundance = NULL, unlisted = NULL) {
  check_no_dots(...)
  forms <- list(
    decimal = if (!is.null(decimal)) check_choice(decimal, c(".", ",")),
    date_order = if (!is.null(date_order)) check_choice(date_order, c("dmy", "mdy", "ymd")),
    missing = check_strings(missing), undetected = check_strings(undetected)
  )
  if (!is.null(skip)) check_whole(skip, 0, 1e6)
  if (!is.null(header)) check_flag(header)
  bytes <- read_bytes(file)
  grid <- if (is_workbook(bytes)) {
    workbook_grid(file, bytes, sheet)
  } else {
    text_grid(decode(bytes, encoding), delimiter, skip %||% 0)
  }
  if (!is.null(sheet) && !is_workbook(bytes)) abort_econode("{.file {file}} is text, so it has no {.arg sheet}.")
  cells <- find_table(keep_lines(grid, grid$lines > skip %||% 0), forms, header, fixed_start = !is.null(skip))
  table <- convert_columns(cells, forms, check_columns(text, colnames(cells$cells)))
  if (isFALSE(species)) table else widen_long(table, species, abundance, unlisted)
}

check_strings <- function(x, arg = rlang::caller_arg(x)) {
  if (!is.null(x) && (!is.atomic(x) || anyNA(x))) refuse_argument(x, arg, "strings")
  enc2utf8(as.character(x))
}

# A grid has a matrix of `cells`, and for each row its line in the file and its count of cells.
keep_lines <- function(grid, rows) {
  grid[c("cells", "lines", "counts")] <- list(grid$cells[rows, , drop = FALSE], grid$lines[rows], grid$counts[rows])
  grid
}

is_time_name <- function(names) grepl(paste0("^(t|", time_words, ")s?($|[^[:alpha:]])"), names, ignore.case = TRUE)

check_unlisted <- function(unlisted) {
  if (!is.atomic(unlisted) || !isTRUE(is.na(unlisted) | unlisted == 0)) refuse_argument(unlisted, "unlisted", "NA or 0")
  as.double(unlisted)
}

widen_long <- function(table, species, abundance, unlisted) {
  long <- long_columns(table, species, abundance)
  if (is.null(long) || is.null(species) && !is.numeric(table[[long[2]]])) {
    return(table)
  }
  keys <- table[setdiff(names(table), long)]
  if (ncol(keys) == 0) abort_econode("The long form needs a column that tells the samples apart.")
  check_complete(table[[long[1]]], long[1])
  check_numbers(table[[long[2]]], long[2], "Abundances must be numbers.")
  is_time <- is_time_name(names(keys)) | vapply(keys, inherits, TRUE, c("Date", "POSIXct"))
  # One harvest date does not make a time series.
  is_series <- any(is_time & lengths(lapply(keys, unique)) > 1)
  unlisted <- check_unlisted(unlisted %||% if (is_series) NA else 0)
  wide <- widen(keys[order(!is_time)], as.character(table[[long[1]]]), table[[long[2]]], unlisted)
  clash <- intersect(colnames(wide$values), names(keys))
  if (length(clash) > 0) abort_econode("{.val {clash}} names both a species and a column.", i = "Rename one.")
  gaps <- length(wide$values) - nrow(table)
  inform_econode(
    "The table is long: each {.field {long[1]}} now has a column of its {.field {long[2]}}.",
    i = if (gaps > 0) "{gaps} unlisted value{?s} {?is/are} {unlisted}; {.arg unlisted} changes this."
  )
  limit <- unname(attr(table, "detection_limits")[long[2]])
  limits <- if (isTRUE(limit > 0)) stats::setNames(rep(limit, ncol(wide$values)), colnames(wide$values))
  values <- stats::setNames(as.data.frame(unname(wide$values)), colnames(wide$values))
  structure(list2DF(c(wide$keys, values)), detection_limits = limits, identifiers = if (!is_series) names(keys))
}
