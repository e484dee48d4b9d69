# The limits that ?econode states. The columns are 1,000 variables, with the time and the replicate.
most_series_rows <- 1e6
most_series_columns <- 1002

#' Describe a table of time series
#'
#' Says which column is which, and puts the data on the scale that the models use: time counts from
#' the earliest time, the columns in `indexLog` are logged, and every variable is then centred and
#' divided by its sd. The result remembers all this, also after rows are taken with `[`, so answers
#' come back in your own units.
#'
#' Times may be uneven, repeated or out of order, and any variable may have `NA` cells.
#'
#' @param TS A data frame (such as a tibble, a data.table or one from [TS.read()]) or numeric matrix with a row per
#'   sample. Columns given no role are species. A `ts` object gets a first column `time`.
#' @param indexLog Names or positions of the columns to log, or `TRUE` for every species. Log
#'   densities and counts: their growth is then per-capita. Leave traits unlogged: their growth is a
#'   plain rate of change. `FALSE` logs nothing, without the reminder that `NULL` gives for columns
#'   that look like counts.
#' @param time Name or position of the time column: numbers, `Date` or `POSIXct`. Rates are per unit
#'   of this column, and per day for dates.
#' @param replicate Name or position of a column that says which series each row belongs to.
#' @param covariates Names or positions of columns that may drive the species but are not themselves
#'   modelled, such as temperature. Or a data frame of them with times of its own, in a column named
#'   as in `TS`, and with the replicate column too if they differ between replicates.
#' @param steps,smooth Names of covariates. Those in `steps` keep each value until the next, as treatments do. All
#'   others change smoothly between their values. One of those that looks like steps gives a warning, unless you
#'   confirm in `smooth` that it is not. For a pulse between two samples, give the times at which it begins and ends,
#'   in a data frame of `covariates` or in rows of `TS` whose species are `NA`.
#' @param ... Must be empty.
#' @param below_detection What to do with zeros and slightly negative values (down to -5% of the
#'   column's maximum) in a logged column: `"half_minimum"` puts half the column's smallest positive
#'   value in their place, `"missing"` makes them `NA`, and `"error"` refuses them. Or the positive
#'   number to put in their place: one for all logged columns, or one for each. Unless they are made
#'   `NA`, the default fit does not use the stand-in: it knows only that they lie below the smallest
#'   positive value. A species below detection throughout a replicate is absent from it.
#' @return A plain data frame, or a matrix if `TS` is one, with the added class `econode_ts`.
#' @examples
#' series <- TS.format(hare_lynx, indexLog = c("hare", "lynx"))
#' head(series)
#' @export
TS.format <- function(TS, indexLog = NULL, time = 1, replicate = NULL, covariates = NULL, ...,
                      below_detection = "half_minimum", steps = NULL, smooth = NULL) {
  check_no_dots(...)
  if (inherits(TS, "econode_ts")) {
    return(format_again(TS, !is.null(c(indexLog, replicate, covariates, steps, smooth))))
  }
  if (stats::is.ts(TS)) TS <- ts_as_table(TS)
  table <- check_table(TS)
  check_limit(nrow(table), most_series_rows, "rows")
  check_limit(ncol(table), most_series_columns, "columns")
  roles <- assign_roles(names(table), time, replicate, if (!is.data.frame(covariates)) covariates)
  check_time_column(table[[roles$time]], roles$time)
  if (!is.null(roles$replicate)) check_complete(table[[roles$replicate]], roles$replicate)
  own <- c(roles$species, roles$covariates)
  table[own] <- Map(check_variable, table[own], own)
  covariate_table <- if (is.data.frame(covariates)) check_covariate_table(covariates, table, roles)
  roles$covariates <- c(roles$covariates, setdiff(names(covariate_table), names(table)))
  logged <- check_logged(indexLog, union(names(table), names(covariate_table)), roles)
  roles <- c(roles, check_shapes(steps, smooth, roles$covariates))
  warn_of_shapes(table, roles)
  if (!is.null(covariate_table)) warn_of_shapes(covariate_table, roles, table)
  mention_doubtful_roles(table, roles, time_guessed = missing(time))
  warn_of_proportions(table[roles$species])
  if (!isFALSE(indexLog)) mention_unlogged_counts(table[setdiff(roles$species, logged)])

  detection <- fill_below_detection(table[intersect(logged, own)], below_detection, attr(TS, "detection_limits"))
  table[names(detection$columns)] <- lapply(detection$columns, log)
  for (name in names(detection$columns)) check_varies(table[[name]], name)
  untouched <- stats::setNames(numeric(length(c(roles$species, roles$covariates))), c(roles$species, roles$covariates))
  memory <- c(list(format_version = format_version), roles, list(
    logged = logged, below_detection = below_detection, detection = detection$record,
    times = sort(unique(table[[roles$time]])), centre = untouched, scale = untouched + 1
  ))
  table[[roles$time]] <- elapsed(table[[roles$time]], memory)
  if (!is.null(covariate_table)) memory$apart <- transform_covariate_table(covariate_table, logged, memory)
  standardise(table, memory, is.matrix(TS))
}

ts_as_table <- function(series) {
  values <- matrix(series, NROW(series), dimnames = list(NULL, colnames(series) %||% if (NCOL(series) == 1) "value"))
  data.frame(time = as.vector(stats::time(series)), values, check.names = FALSE)
}

check_logged <- function(indexLog, columns, roles) {
  logged <- if (isTRUE(indexLog)) roles$species else if (!isFALSE(indexLog)) check_columns(indexLog, columns)
  variables <- c(roles$species, roles$covariates)
  if (!all(logged %in% variables)) {
    abort_econode("{.arg indexLog} has {.field {setdiff(logged, variables)}}, which is not a species or covariate.")
  }
  intersect(variables, logged)
}

# Centres and scales the variables, adding to what `memory` says was done to them before.
standardise <- function(table, memory, as_matrix) {
  for (name in names(memory$centre)) {
    values <- memory$apart[[name]] %||% table[[name]]
    centre <- mean(values, na.rm = TRUE)
    scale <- stats::sd(values, na.rm = TRUE)
    if (!is.finite(scale) || scale == 0) {
      abort_econode("Column {.field {name}} has values too large or too small to work with.", i = "Change its units.")
    }
    if (name %in% names(table)) {
      table[[name]] <- (values - centre) / scale
    } else {
      memory$apart[[name]] <- (values - centre) / scale
    }
    memory$centre[[name]] <- memory$centre[[name]] + memory$scale[[name]] * centre
    memory$scale[[name]] <- memory$scale[[name]] * scale
  }
  remember(if (as_matrix) as.matrix(table) else table, memory)
}

# NODER scripts format a part of a formatted series again; it keeps the way back to the user's units.
format_again <- function(series, with_new_roles) {
  if (with_new_roles) {
    abort_econode("{.arg TS} is already formatted.", i = "To log other columns or change roles, format the raw table.")
  }
  memory <- recall(series)
  table <- check_table(forget(series))
  for (name in intersect(names(memory$centre), names(table))) check_variable(table[[name]], name)
  times <- user_times(table[[memory$time]], memory)
  if (!is.null(memory$apart)) memory$apart[[memory$time]] <- memory$apart[[memory$time]] - min(table[[memory$time]])
  memory$times <- sort(unique(times))
  table[[memory$time]] <- elapsed(times, memory)
  standardise(table, memory, is.matrix(series))
}

assign_roles <- function(columns, time, replicate, covariates) {
  roles <- list(
    time = check_columns(time, columns),
    replicate = if (!is.null(replicate)) check_columns(replicate, columns),
    covariates = check_columns(covariates, columns)
  )
  if (length(roles$time) != 1) refuse_argument(time, "time", "one column")
  if (length(roles$replicate) > 1) refuse_argument(replicate, "replicate", "one column")
  taken <- unlist(roles, use.names = FALSE)
  if (anyDuplicated(taken)) {
    abort_econode(
      "Column {.field {taken[duplicated(taken)][1]}} has more than one role.",
      i = "Check {.arg time} (by default the first column), {.arg replicate} and {.arg covariates}."
    )
  }
  roles$species <- setdiff(columns, taken)
  if (length(roles$species) == 0) abort_econode("{.arg TS} has no column left for a species.")
  roles
}
