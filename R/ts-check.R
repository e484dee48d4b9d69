# Refusals and remarks about the columns of a raw table.

# A column that is never negative looks like a density if its largest value is this many times its smallest.
count_like_ratio <- 4

# Shares that are rounded to two decimals are each off by up to this.
rounding_per_share <- 0.005

# Any other sum is constant if it varies by less than this share, as that of rarefied or normalised reads does.
constant_sum_tolerance <- 1e-4

# Time that starts again no more than once in this many rows suggests separate series, not shuffled rows.
rows_per_restart <- 5

check_table <- function(table, fewest = 3, arg = "TS") {
  if (!is.data.frame(table) && !is.matrix(table)) refuse_argument(table, arg, "a data frame or a matrix")
  columns <- colnames(table) %||% character(ncol(table))
  unnamed <- is.na(columns) | !nzchar(columns)
  columns[unnamed] <- paste0("V", which(unnamed))
  if (anyDuplicated(columns)) {
    abort_econode("More than one column is called {.field {columns[duplicated(columns)][1]}}.", i = "Rename one.")
  }
  if (nrow(table) < fewest) {
    abort_econode("{.arg {arg}} has {nrow(table)} row{?s}, too few.", i = "It needs at least {fewest}.")
  }
  table <- stats::setNames(as.data.frame(table), columns)
  for (name in columns) {
    if (inherits(table[[name]], "POSIXlt")) table[[name]] <- as.POSIXct(table[[name]])
    if (!is.atomic(table[[name]]) || NCOL(table[[name]]) > 1) {
      abort_econode("Column {.field {name}} holds a list or a table.", i = "Give each cell one value.")
    }
  }
  table
}

check_complete <- function(values, name) {
  if (anyNA(values)) {
    abort_econode(
      "Column {.field {name}} is missing in row {which(is.na(values))[1]}.",
      i = "Every row needs its time and its replicate; fill the cell or remove the row."
    )
  }
}

check_numbers <- function(values, name, remedy) {
  if (all(is.na(values))) {
    abort_econode("Column {.field {name}} is empty: rows 1 to {length(values)} are all missing.", i = "Remove it.")
  }
  if (inherits(values, c("difftime", "Date", "POSIXt"))) {
    abort_econode("Column {.field {name}} is of class {class(values)[1]}.", i = "Remove it, or use {.fn as.numeric}.")
  }
  if (!is.numeric(values) && !is.logical(values)) {
    text <- as.character(values)
    row <- c(which(!is.na(text) & is.na(suppressWarnings(as.numeric(text)))), which(!is.na(text)))[1]
    abort_econode(
      paste0("Column {.field {name}} is text, not numbers: row ", row, " holds {.val {text[", row, "]}}."),
      i = remedy
    )
  }
  if (any(is.infinite(values))) {
    abort_econode(
      "Column {.field {name}} is infinite in row {which(is.infinite(values))[1]}.",
      i = "Correct the value, or make it NA."
    )
  }
}

check_varies <- function(values, name) {
  seen <- values[!is.na(values)]
  if (all(seen == seen[1])) {
    abort_econode(
      "Column {.field {name}} is constant: it has one value from row {which(!is.na(values))[1]} on.",
      i = "Nothing can be learnt from or about it; remove it."
    )
  }
}

check_time_column <- function(times, name) {
  check_numbers(
    if (inherits(times, c("Date", "POSIXct"))) as.numeric(times) else times, name,
    "Time must be numbers or dates. Convert the column, or name another in {.arg time}."
  )
  check_complete(times, name)
  check_varies(times, name)
}

check_variable <- function(values, name) {
  check_numbers(values, name, "Each species and covariate needs its own column of numbers (0 and 1 for a treatment).
    A column that labels separate series belongs in {.arg replicate}.")
  check_varies(values, name)
  replace(as.double(values), is.na(values), NA_real_)
}

mention_unlogged_counts <- function(columns) {
  looks_like_count <- function(values) {
    values <- values[!is.na(values)]
    min(values) >= 0 && (all(values == round(values)) || max(values) >= count_like_ratio * min(values))
  }
  counts <- names(Filter(looks_like_count, columns))
  if (length(counts) > 0) {
    inform_econode(
      "{.field {counts}} look{?s/} like {?a count/counts} but {?is/are} not logged, so growth will not be per-capita.",
      i = "Name counts and densities in {.arg indexLog}. Traits are fine as they are."
    )
  }
}

warn_of_proportions <- function(columns) {
  totals <- stats::na.omit(Reduce(`+`, columns))
  is_near <- function(whole, slack = rounding_per_share * min(length(columns), 4)) all(abs(totals / whole - 1) < slack)
  could_be <- length(columns) > 1 && length(totals) > 2 && min(unlist(columns), na.rm = TRUE) >= 0
  if (could_be && (is_near(1) || is_near(100) || isTRUE(is_near(totals[1], constant_sum_tolerance)))) {
    warn_econode(
      "The species are proportions: they sum to {with_commas(signif(totals[1], 2))} in every row.",
      "!" = "Taken as densities, one share must fall when another rises, which looks like competition.",
      i = "Say so with {.code measured = \"proportions\"} or {.code \"reads\"}, and give any {.arg total}."
    )
  }
}

time_words <- "time|year|month|week|day|hour|date"

# Tables that are valid as they stand, but probably not what the user meant.
mention_doubtful_roles <- function(table, roles, time_guessed) {
  is_named <- function(names, words) grepl(paste0("^(", words, ")s?$"), names, ignore.case = TRUE)
  labels <- roles$species[is_named(roles$species, paste0(time_words, "|replicate|rep|site|plot|tank"))]
  if (length(labels) > 0) {
    inform_econode(
      "{.field {labels}} will be fitted as species.", i = "Is one the {.arg time} or the {.arg replicate}?"
    )
  }
  time <- as.numeric(table[[roles$time]])
  restarts <- sum(diff(time) < 0)
  if (!is.null(roles$replicate) || restarts == 0) {
    return(invisible())
  }
  if (anyDuplicated(time) && restarts <= length(time) / rows_per_restart) {
    inform_econode(
      "Time starts again {restarts} time{?s}; rows that share a time are taken as repeated measurements.",
      i = "If they are separate series, name the column that tells them apart in {.arg replicate}."
    )
  } else if (time_guessed && !is_named(roles$time, paste0("t|", time_words))) {
    inform_econode("{.field {roles$time}} is taken as time, but is out of order.", i = "Name another in {.arg time}.")
  }
}
