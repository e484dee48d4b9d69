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
#'   sample. Columns given no role are species, unless they plainly are not; see below. A long data frame is widened,
#'   and its times are read, as by [TS.read()]. A `ts` object gets a first column `time`. Or a `phyloseq` or
#'   `SummarizedExperiment` object, whose sample sheet has the columns that you name in the other arguments.
#' @param indexLog Names or positions of the columns to log, or `TRUE` for every species. Log
#'   densities and counts: their growth is then per-capita. Leave traits unlogged: their growth is a
#'   plain rate of change. `FALSE` logs nothing, without the reminder that `NULL` gives for columns
#'   that look like counts.
#' @param time Name or position of the time column: numbers, `Date` or `POSIXct`. Rates are per unit
#'   of this column, and per day for dates, unless `discrete = TRUE`. By default the first, unless another is plainly
#'   the time.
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
#'   number to put in their place: one for all logged columns, or one for each that is not counted. Unless
#'   they are made `NA`, the default fit does not use the stand-in: it knows only that they lie below the
#'   smallest positive value, or below the limit that their own cell gave, as `<0.1` does in [TS.read()].
#'   A species below detection throughout a replicate is absent from it.
#' @param measured How the species were measured: `"density"` (the default), `"counts"`, `"reads"` or `"proportions"`.
#'   Where the kinds are mixed, name the columns, as in `c(Daphnia = "counts")`; species that you do not name are
#'   densities. The taxa of a `phyloseq` or `SummarizedExperiment` object are by default reads, or else proportions.
#' @param effort Name or position of a column with the volume, area, traps or hours behind each row's counts. It is not
#'   a species, and stays in the table as it is. Without it every sample has an effort of 1.
#' @param period The length of the seasonal cycle: a positive number in the units of the time column (days for dates),
#'   or for dates `"year"` (365.25 days) or `"day"`. It must span two samples or more. `NULL` or `FALSE` for none.
#' @param discrete `TRUE` if the species breed once between one sample and the next, as many insects and annual plants
#'   do. `FALSE` if they grow all the time.
#' @param total Names or positions of columns that each measure the summed density of the species that were read, such
#'   as qPCR or optical density. They are not species. A cell may be `NA`.
#' @param events A data frame of what was done to the cultures, with a row for each dilution, harvest, dose, stocking or
#'   introduction; see below.
#' @param lump A number, to sum the rare species into one called `other`. A whole number keeps so many, by their mean
#'   share of a sample, and a number under 1 keeps those with at least that share. Species named in `events` are kept.
#' @param omit,keep Names or positions of columns to leave out, and of those to take as they stand, whatever they look
#'   like.
#'
#' @section Columns that are not species:
#' A message names each column that is left out: sums of other columns, parts of the date, identifiers, coordinates,
#' notes, and what a sample sheet or a long table says of its samples. Effort and depth are left out with a warning,
#' since they may need a role. If a column tells apart rows that share a time, you are asked whether it is the
#' `replicate`. A column that you name in `indexLog` is kept. Printing the series shows what was understood.
#'
#' @section Counts:
#' Give the whole numbers that you counted, without dividing them by the effort. The fit then knows that a small count
#' is less exact than a large one. Density is the expected count per unit of `effort`, and answers are in that unit.
#' Every count needs a positive effort; a row without counts needs none.
#'
#' A zero is a count like any other, so `below_detection` does not apply to it. But a species that is zero in every
#' sample of a replicate is taken to be absent from that replicate.
#'
#' Each species has its own overdispersion, which is learnt. So one that comes in schools can be given as it is: its
#' many zeros are not taken for crashes, nor a school for a boom. Such counts say little of its density on any one day,
#' so expect its links to be undecided.
#'
#' Counted species are always logged. The formatted table holds `log((count + 0.5) / effort)`, centred and scaled, from
#' which the count is recovered exactly. Plots, residuals and cross-validation show `count / effort`.
#'
#' @section Reads and proportions:
#' Sequencing reads show only each species' share of a sample, more exactly the deeper the sample is. Give them as they
#' came, neither rarefied nor normalised. The fit learns how much noisier they are than their depth suggests. Use
#' `"proportions"` for shares or percentages whose depth is lost. A sample without any reads counts as missing.
#'
#' With a `total`, densities and effects are in its units. Its error is learnt too. For repeated measurements of it,
#' name several columns, or add rows at the same time whose species are `NA`.
#'
#' Without a `total`, the fit estimates only what shares can show. The states are shares that sum to 1. Growth is that
#' of a share: a species' growth less the community's. An effect is the change in that, per unit of share that the
#' source gains while all are rescaled to sum to 1. So a species that harms only A will raise the relative growth of B,
#' and an effect that all species feel alike is not seen at all. Questions that need densities, such as [equilibria()],
#' are refused.
#'
#' The formatted table gains a column `reads_per_unit`, from which the reads are recovered exactly. Plots and residuals
#' show each share times the measured total, which is joined up where it is missing.
#'
#' @section Events:
#' An event changes densities at once. It acts just after any sample at its time, or between samples, and must lie
#' within the series. For a treatment that lasts, use a covariate in `steps`. The table has these columns.
#'
#' * `time`, or the name of your time column.
#' * `multiply`, a factor such as 0.1 for a tenfold dilution; or `add`, an amount in the units of the densities. `NA`
#'   asks for the size to be estimated for each species; see [event_sizes()]. If the table has both columns, write
#'   `add = 0` or `multiply = 1` beside such an `NA`.
#' * Optionally `variable`, the species, and your replicate column. Where either is absent or `NA`, all are meant.
#' * Optionally `name`. Events with one name share their estimated size. Without it, those at one time do.
#'
#' Even a known size is taken to be off by about 5%. A species that has not been found before an event adds it is
#' absent until then, and `multiply = 0` removes one. If a species is first found in the very sample at the time of its
#' introduction, it is taken to have been added just before, and a message says so.
#'
#' @section Many short cultures:
#' Give each culture a label in `replicate`, with its inoculum as a first row. One more row is enough. Write 0
#' throughout for a species that was never added, since `NA` means present but not measured. A species that was added
#' and later not found is below detection, and not absent; if no row shows it, give an event that adds it at the start.
#' [predict()][predict.econode_fit] forecasts communities that were never grown, from their inocula as `newdata`.
#'
#' @section Seasons:
#' Species that follow the same season rise and fall together, which can look like an effect of one on another. With
#' `period`, the fit learns how each species' growth changes through the cycle, and does not take that for a link.
#'
#' @section Generations:
#' With `discrete = TRUE`, the usual interval between samples is one generation, and time is counted in generations.
#' Growth is the log of the next density over the present one, so growth and effects are per generation.
#'
#' Generations may be skipped, and the day of a census may wander: the earliest and the latest in their generations may
#' differ by a fifth of a generation, which is ten weeks for a yearly census. Each replicate can have one time in each
#' generation. Covariates that were measured in between need a table of their own. You still give `period`, and the
#' `times` and `horizon` of a forecast, in the units of your time column; the last two must land on whole generations.
#'
#' @section Hints:
#' A message suggests `measured = "counts"` for logged whole numbers with many zeros, `period = "year"` for dates that
#' span two years with several samples in each, and `discrete = TRUE` for species that overshoot from one sample to the
#' next. It changes nothing. To silence it give the argument, if only as `measured = "density"`, `period = FALSE` or
#' `discrete = FALSE`.
#'
#' Only the default method of [fit()][fit.econode_model] models all of this. The others take counts, and reads with a
#' total, as densities. They refuse `period`, `discrete = TRUE`, `events`, and shares without a total.
#' @return A plain data frame, or a matrix if `TS` is one, with the added class `econode_ts`. It can be
#'   [printed and plotted][plot.econode_ts].
#' @examples
#' series <- TS.format(hare_lynx, indexLog = c("hare", "lynx"))
#' head(series)
#'
#' # Monthly net hauls, which filtered different volumes of water.
#' hauls <- data.frame(
#'   date = seq(as.Date("2020-01-15"), by = "month", length.out = 12),
#'   Daphnia = c(0, 0, 3, 18, 95, 41, 12, 7, 15, 6, 1, 0),
#'   litres = c(20, 20, 25, 20, 10, 10, 20, 20, 25, 20, 20, 30)
#' )
#' TS.format(hauls, measured = "counts", effort = "litres", period = "year")
#'
#' # Reads from a culture that was diluted tenfold on day 2, with a rough total.
#' culture <- data.frame(
#'   day = 0:4, cells = c(2, 9, 21, NA, 16),
#'   A = c(510, 802, 365, 950, 644), B = c(488, 390, 97, 121, 60)
#' )
#' dilution <- data.frame(time = 2, multiply = 0.1)
#' TS.format(culture, measured = "reads", total = "cells", events = dilution)
#' @export
TS.format <- function(TS, indexLog = NULL, time = 1, replicate = NULL, covariates = NULL, ...,
                      below_detection = "half_minimum", steps = NULL, smooth = NULL, measured = "density",
                      effort = NULL, period = NULL, discrete = FALSE, total = NULL, events = NULL, lump = NULL,
                      omit = NULL, keep = NULL) {
  check_no_dots(...)
  unsaid <- c("measured", "period", "discrete")[c(missing(measured), missing(period), missing(discrete))]
  if (inherits(TS, "econode_ts")) {
    roles <- list(indexLog, replicate, covariates, steps, smooth, effort, total, events, lump, omit)
    return(format_again(TS, any(lengths(roles) > 0) || length(unsaid) < 3))
  }
  in_table <- if (!is.data.frame(covariates)) covariates
  has_taxa <- is_taxon_object(TS)
  TS <- plain_table(TS, list(time, replicate, in_table, effort, total))
  given <- list(replicate = replicate, covariates = in_table, effort = effort, total = total)
  found <- understand_table(TS, c(list(time = if (!missing(time)) time), given), indexLog, omit, keep)
  table <- found$table
  roles <- found$roles
  check_limit(nrow(table), most_series_rows, "rows")
  if (has_taxa && missing(measured)) measured <- taxon_kind(table[roles$species])
  roles <- assign_lumped(roles, lump, table, events)
  table <- with_lumped(table, roles)
  check_limit(ncol(table), most_series_columns, "columns")
  roles <- assign_counted(roles, measured, table)
  table <- check_raw_columns(table, roles)
  if (check_flag(discrete)) roles$generation <- check_generation(table, roles)
  roles$period <- check_period(period, table, roles)
  mention_doubtful_times(table, roles, time_guessed = missing(time))
  warn_of_twins(roles$species, "species", "If they are one, give {.arg rename} and {.arg repeats} to {.fn TS.read}.")
  warn_of_twins(as.character(unique(replicate_labels(table, roles))), "replicates", "If they are one, spell it alike.")
  warn_of_sparse_covariates(table, roles, c(steps, smooth))
  series <- format_table(
    table, roles, if (is.data.frame(covariates)) covariates, found$logged, below_detection, steps, smooth,
    found$limits, is.matrix(TS)
  )
  hint_at_sampling(series, unsaid)
  add_events(series, events, table)
}

# `table` has the user's times.
add_events <- function(series, events, table) {
  if (is.null(events)) {
    return(series)
  }
  memory <- recall(series)
  events <- check_events(events, memory)
  check_events_within(events, table, memory)
  if (nrow(events) > 0) attr(series, "econode")$events <- events
  mention_moved_introductions(series_layout(series))
  series
}

check_raw_columns <- function(table, roles) {
  check_time_column(table[[roles$time]], roles$time)
  if (!is.null(roles$replicate)) check_complete(table[[roles$replicate]], roles$replicate)
  own <- c(roles$species, roles$covariates)
  table[own] <- Map(check_variable, table[own], own)
  check_counts(table, roles)
  check_reads(table, roles)
}

# `table` has passed its checks. `roles` says which column is which, and has any `period` and `generation`.
format_table <- function(table, roles, covariate_table, indexLog, below_detection, steps, smooth,
                         stated_limits = NULL, as_matrix = FALSE) {
  own <- c(roles$species, roles$covariates)
  if (!is.null(covariate_table)) covariate_table <- check_covariate_table(covariate_table, table, roles)
  roles$covariates <- c(roles$covariates, setdiff(names(covariate_table), names(table)))
  logged <- check_logged(indexLog, union(names(table), names(covariate_table)), roles)
  roles <- c(roles, check_shapes(steps, smooth, roles$covariates))
  warn_of_shapes(table, roles)
  if (!is.null(covariate_table)) warn_of_shapes(covariate_table, roles, table)
  warn_of_proportions(table[setdiff(roles$species, roles$read)])
  if (!is.null(roles$total)) roles$usual_total <- usual_total(table, roles)
  if (!isFALSE(indexLog)) mention_unlogged_counts(table[setdiff(roles$species, logged)])

  densities <- setdiff(intersect(logged, own), roles$counted)
  absent <- count_absences(table[intersect(densities, roles$species)], replicate_labels(table, roles))
  detection <- fill_below_detection(table[densities], below_detection, stated_limits, absent)
  table[densities] <- detection$columns
  table <- with_counts_as_densities(table, roles)
  for (name in intersect(logged, own)) {
    table[[name]] <- log(table[[name]])
    check_varies(table[[name]], name)
  }
  untouched <- stats::setNames(numeric(length(c(roles$species, roles$covariates))), c(roles$species, roles$covariates))
  memory <- c(list(format_version = format_version), roles, list(
    logged = logged, below_detection = below_detection, detection = detection$record, floors = detection$floors,
    centre = untouched, scale = untouched + 1
  ))
  memory$stated <- detection$stated
  memory <- with_times(memory, table)
  table[[roles$time]] <- elapsed(table[[roles$time]], memory)
  if (!is.null(covariate_table)) memory$apart <- transform_covariate_table(covariate_table, logged, memory)
  standardise(table, memory, as_matrix)
}

# `wanted` lists the columns that a sample sheet is to give.
plain_table <- function(data, wanted, arg = "TS") {
  if (stats::is.ts(data)) ts_as_table(data) else if (is_taxon_object(data)) taxon_table(data, wanted, arg) else data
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
  unlogged <- setdiff(roles$counted, logged)
  if (!is.null(indexLog) && length(unlogged) > 0) {
    inform_econode("{.field {unlogged}} {?is/are} logged although {.arg indexLog} does not say so, as all counts are.")
  }
  intersect(variables, c(logged, roles$counted))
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
    abort_econode(
      "{.arg TS} is already formatted.",
      i = "To log other columns, change roles or describe the sampling, format the raw table."
    )
  }
  memory <- recall(series)
  table <- check_table(forget(series))
  for (name in intersect(names(memory$centre), names(table))) check_variable(table[[name]], name)
  memory$floors <- narrow_floors(table, memory)
  before <- memory
  start <- min(table[[memory$time]])
  table[[memory$time]] <- sample_times(table[[memory$time]], replicate_labels(table, memory), memory)
  memory <- with_times(memory, table)
  table[[memory$time]] <- elapsed(table[[memory$time]], memory)
  if (!is.null(memory$apart)) {
    known <- memory$apart[[memory$time]]
    is_even <- is.null(memory$generation)
    memory$apart[[memory$time]] <- if (is_even) known - start else elapsed(user_times(known, before), memory)
  }
  standardise(table, memory, is.matrix(series))
}
