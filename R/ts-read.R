#' Read a table as it was kept
#'
#' Reads CSV, TSV, aligned text and Excel files of time series or endpoints, and data frames that are already in R. It
#' finds the encoding, the delimiter, the decimal mark, the header, the layout and the times, and gives a row for each
#' sample and a column for each species. `vignette("your-data")` has a picture of each layout.
#'
#' Where one reading is clearly right, it is taken, and a message says so. Where two are plausible, `TS.read()` stops,
#' shows both, and gives the argument for each. So try it first with the file alone.
#'
#' @param file The name of a file, or a data frame or matrix.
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
#' @param undetected Strings that mean below detection, such as `"ND"`. They become 0, and so does `<0.1`.
#' @param text,numbers Names of columns to keep as text, or as plain numbers that are not dates.
#' @param species,abundance Names or positions of those columns in a long table. Several `species` columns, such as
#'   genus and epithet, make one name. `abundance = FALSE` counts the lines, and `species = FALSE` leaves the table
#'   long.
#' @param unlisted `NA` or 0: the value of a species that a long table does not list for a sample; see below.
#' @param by Names of the columns of a long table that tell samples apart, besides the time.
#' @param repeats What to do with several records of one species in one sample: `"sum"`, `"mean"`, or `"keep"` them as
#'   repeated measurements.
#' @param rename Strings: the right names of species under the wrong ones, as in `c(Daphnai = "Daphnia")`. Or `FALSE`,
#'   to keep all spellings apart.
#' @param taxa_as_rows `TRUE` if each row is a taxon and each column a sample, and `FALSE` if not.
#' @param samples A sample sheet: the name of a file, or a data frame. It has a row for each sample, with its name as in
#'   the table, its time, and anything else that is known of it.
#' @param cycle A positive number after which the times start again, such as 365 for days of the year. The rows of each
#'   series must be in order.
#'
#' @section Times:
#' Dates may have months by name, in several European languages, and a time of day. Also read are 20011225, 200112,
#' 2001.12, 2001-W51 and 2001-Q4. A month, week or quarter stands for its first day. A year, month, day and clock in
#' separate columns are joined in a first column `date`, and a column for each month becomes a row for each.
#'
#' A clock alone, such as 34:30:00, becomes hours, and a winter such as 2000-01 its first year. Years of two digits are
#' given the century that keeps them together and out of the future. Days of the year that run over New Year are counted
#' on, with a year of 365 days unless there is a day 366.
#'
#' @section Long tables:
#' A sample is what shares a time and the labels of site or tank. A further column is kept if it has one value in each
#' sample, and otherwise left out. Counts by sex, stage or size class are summed, unless they have a line for their
#' total.
#'
#' An unlisted species is 0 if lines are counted, if such species are scarce and the table has 1 or 2 but no 0, or if
#' the samples are cultures without times. It is `NA` if a series lists its zeros, or lacks no more than a tenth of its
#' lines. In other cases you are asked.
#'
#' @section Detection limits:
#' A cell such as `<0.1` holds 0 and remembers its own limit, which [TS.format()] then uses. The limit survives `[`,
#' [subset()], [transform()] and [merge()], and follows a change of units. [rbind()] keeps it if the first table has a
#' limit in that column. A column that is taken out with `$` holds plain numbers, so a new table that is built from such
#' columns has no limits.
#' @return A data frame of numbers, text, `Date` and `POSIXct` (in UTC), for [TS.format()], [ODE.init()] or
#'   [COMMUNITY.init()]. Names keep their spaces and accents.
#' @examples
#' file <- tempfile(fileext = ".csv")
#' writeLines(c("Pond 3", "date;algae;Daphnia", "01.05.2020;1.204,5;<0,1", "15.05.2020;980;2,5"), file)
#' TS.read(file)
#'
#' writeLines(c("OTU,S1,S2,S3", "otu1,510,802,365", "otu2,488,390,97"), file)
#' TS.read(file, samples = data.frame(sample = c("S1", "S2", "S3"), day = c(0, 2, 5)))
#' @export
TS.read <- function(file, ..., sheet = NULL, encoding = NULL, delimiter = NULL, decimal = NULL, date_order = NULL,
                    skip = NULL, header = NULL, missing = NULL, undetected = NULL, text = NULL, species = NULL,
                    abundance = NULL, unlisted = NULL, numbers = NULL, by = NULL, repeats = NULL, rename = NULL,
                    taxa_as_rows = NULL, samples = NULL, cycle = NULL) {
  check_no_dots(...)
  forms <- list(
    decimal = if_given(decimal, check_choice, c(".", ",")), cycle = if_given(cycle, check_number, 1e-100),
    date_order = if_given(date_order, check_choice, c("dmy", "mdy", "ymd")),
    missing = check_strings(missing), undetected = check_strings(undetected)
  )
  asked <- list(
    species = species, abundance = abundance, by = by, unlisted = if_given(unlisted, check_unlisted),
    repeats = if_given(repeats, check_choice, c("sum", "mean", "keep")), rename = check_rename(rename)
  )
  where <- list(
    sheet = sheet, encoding = encoding, delimiter = delimiter, skip = if_given(skip, check_whole, 0, 1e6),
    header = if_given(header, check_flag)
  )
  if (is.matrix(file)) file <- as.data.frame(file, optional = is.null(colnames(file)))
  sample_sheet <- read_sample_sheet(samples, forms[c("date_order", "missing")])
  cells <- find_blocks(file, forms, where)
  cells <- find_layout(cells, if_given(taxa_as_rows, check_flag), sheet_names(sample_sheet))
  forms$text <- check_columns(text, names(cells$columns))
  forms$numbers <- check_columns(numbers, names(cells$columns))
  table <- type_columns(cells, forms, file)
  table <- read_dated_columns(table, forms, cells)
  table <- join_samples(with_block_labels(table, cells$blocks), cells, sample_sheet)
  if (cells$unit == "Sample") {
    table <- keeping_notes(times_first(table), table)
    asked$species <- FALSE
  }
  rm(cells)
  table <- reshape_table(table, asked)
  table <- read_times(table, forms)
  as_table_with_limits(structure(table, plain_numbers = if (length(numbers) > 0) forms$numbers))
}

if_given <- function(x, check, ..., arg = rlang::caller_arg(x)) if (!is.null(x)) check(x, ..., arg = arg)

check_strings <- function(x, arg = rlang::caller_arg(x)) {
  if (!is.null(x) && (!is.atomic(x) || anyNA(x))) refuse_argument(x, arg, "strings")
  enc2utf8(as.character(x))
}

check_unlisted <- function(unlisted, arg) {
  if (!is.atomic(unlisted) || !isTRUE(is.na(unlisted) | unlisted == 0)) refuse_argument(unlisted, arg, "NA or 0")
  as.double(unlisted)
}

# The grid of a file or a data frame. `where` has what the user said of the file.
read_source <- function(source, forms, where) {
  if (is.data.frame(source)) {
    given <- names(Filter(Negate(is.null), where))
    if (length(given) > 0) abort_econode("{.arg {given}} {?is/are} for files, and not for a data frame.")
    return(frame_grid(check_table(source, fewest = 1, arg = "file"), forms))
  }
  if (is_workbook(read_bytes(source, most = 4))) {
    return(workbook_grid(source, read_bytes(source), where$sheet, where$skip %||% 0, forms))
  }
  if (!is.null(where$sheet)) abort_econode("{.file {source}} is text, so it has no {.arg sheet}.")
  text_grid(decode(read_bytes(source), where$encoding), where$delimiter, where$skip %||% 0, forms)
}

find_blocks <- function(source, forms, where) {
  grid <- read_source(source, forms, where)
  if (is.data.frame(source)) {
    list(name_columns(grid, 1, -1))
  } else {
    find_table(grid, forms, where$header, fixed_start = !is.null(where$skip))
  }
}
