# Refusals and remarks about the columns of a raw table.

# A column that is never negative looks like a density if its largest value is this many times its smallest.
count_like_ratio <- 4

# Shares that are rounded to two decimals are each off by up to this.
rounding_per_share <- 0.005

# Any other sum is constant if it varies by less than this share, as that of rarefied or normalised reads does.
constant_sum_tolerance <- 1e-4

# Sets of shares that may stand side by side, such as those of bacteria, fungi and viruses.
most_share_sets <- 4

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
  for (name in columns[!vapply(table, rlang::is_bare_atomic, TRUE) | vapply(table, is.array, TRUE)]) {
    table[[name]] <- bare_numbers(table[[name]])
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
    "Time must be numbers or dates. Convert the column, or name another in {.arg time}. Where samples have names
     only, or the rows are taxa, {.fn TS.read} takes a sample sheet as {.arg samples}."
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

# The columns from `from` on that together have this sum of their `means`, within the slack. NULL if no run does.
run_with_sum <- function(means, from, sum, slack) {
  run <- seq(from, length.out = which.min(abs(cumsum(means[from:length(means)]) - sum)))
  if (length(run) > 1 && abs(sum(means[run]) - sum) <= slack) run
}

# What the columns sum to in every row, if that is a whole number of sets of shares or any constant. Otherwise NULL.
constant_sum <- function(columns) {
  totals <- stats::na.omit(Reduce(`+`, columns))
  is_near <- function(whole, slack = rounding_per_share * min(length(columns), 4)) all(abs(totals / whole - 1) < slack)
  if (length(columns) < 2 || length(totals) < 3 || min(unlist(columns), na.rm = TRUE) < 0) {
    return(NULL)
  }
  sets <- seq_len(min(length(columns) %/% 2, most_share_sets))
  Find(is_near, c(sets, 100 * sets)) %||% if (isTRUE(is_near(totals[1], constant_sum_tolerance))) totals[1]
}

# Neighbouring columns that are shares among themselves, beside others that are not.
run_of_shares <- function(columns) {
  means <- vapply(columns, mean, 1, na.rm = TRUE)
  runs <- Map(
    function(from, whole) run_with_sum(means, from, whole, rounding_per_share * whole),
    rep(seq_along(means), 2), rep(c(1, 100), each = length(means))
  )
  # A large and steady species is near a constant too, but not within its own small changes.
  are_shares <- function(run) {
    spread <- max(vapply(columns[run], stats::sd, 1, na.rm = TRUE))
    !is.null(constant_sum(columns[run])) && stats::sd(Reduce(`+`, columns[run]), na.rm = TRUE) < spread / 4
  }
  Find(are_shares, Filter(Negate(is.null), runs))
}

warn_of_proportions <- function(columns) {
  whole <- constant_sum(columns)
  run <- if (is.null(whole) && length(columns) > 2) run_of_shares(columns)
  if (!is.null(c(whole, run))) {
    whole <- whole %||% constant_sum(columns[run])
    warn_econode(
      paste(
        if (is.null(run)) "The species" else "{.field {names(columns)[run]}}",
        "are proportions: they sum to {with_commas(signif(whole, 2))} in every row."
      ),
      "!" = "Taken as densities, one share must fall when another rises, which looks like competition.",
      i = "Say so with {.code measured = \"proportions\"} or {.code \"reads\"}, and give any {.arg total}."
    )
  }
}
