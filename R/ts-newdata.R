# New rows, put on the scale of a series that was formatted before.

# `newdata` is a raw table with the columns of the data, and `memory` is that of the formatted data. Other columns are
# ignored. A covariate that had a table of its own is taken from `newdata` if it is there, and from that table if not.
format_like <- function(newdata, memory, events = NULL) {
  memory$sizes <- fitted_sizes(memory)
  memory$events <- scheduled_events(events, memory)
  if (inherits(newdata, "econode_ts")) {
    abort_econode("{.arg newdata} is already formatted.", i = "Give the raw table, in your own units.")
  }
  sheet <- setdiff(formatted_columns(memory), c(memory$species, memory$per_unit))
  newdata <- plain_table(newdata, list(sheet), "newdata")
  if (!is.data.frame(newdata) && !is.matrix(newdata)) refuse_argument(newdata, "newdata", "a data frame or a matrix")
  table <- check_table(newdata, fewest = 1, arg = "newdata")
  tryCatch(format_new_rows(table, memory, stated_limits(newdata)), econode_error = function(error) {
    error$message[1] <- paste("In `newdata`:", error$message[1])
    stop(error)
  })
}

format_new_rows <- function(table, memory, limits) {
  still_apart <- setdiff(intersect(memory$covariates, names(memory$apart)), names(table))
  keys <- intersect(c(memory$time, memory$replicate), names(memory$apart))
  memory$apart <- if (length(still_apart) > 0) memory$apart[c(keys, still_apart)]
  table <- check_new_columns(with_lumped(table, memory), memory)
  check_counts(table, memory)
  table <- with_counts_as_densities(check_reads(table, memory), memory)
  for (name in intersect(names(memory$centre), names(table))) {
    low <- name %in% memory$logged & table[[name]] <= 0
    if (any(low, na.rm = TRUE)) {
      memory$detection <- with_detection_limit(table[[name]], name, memory)
      fill <- memory$detection$fill[memory$detection$variable == name]
      own <- memory$stated[memory$stated$variable == name, ]
      added <- stated_stand_ins(
        name, setdiff(limits[[name]], c(NA, own$limit)), fill, is.numeric(memory$below_detection),
        c(table[[name]], own$fill)
      )
      memory$stated <- rbind(memory$stated, added)
      table[[name]][which(low)] <- stand_ins(limits[[name]][which(low)], rbind(own, added), fill)
    }
    table[[name]] <- standardised_values(table[[name]], name, memory)
  }
  times <- table[[memory$time]]
  since_start <- elapsed(times, memory)
  if (is.null(memory$generation)) {
    # The origin stays first. The new times are kept only so that they come back to their last digit.
    memory$times <- unique(c(memory$times, times))
  } else {
    row <- which(abs(off_whole(since_start)) > most_census_drift)[1]
    if (!is.na(row)) refuse_between_generations(times, row, memory$generation)
    since_start <- round(since_start)
    memory$censuses <- new_censuses(replicate_labels(table, memory), times, since_start)
  }
  table[[memory$time]] <- since_start
  memory$is_newdata <- TRUE
  series <- remember(table, memory)
  # Covariates and events are checked against the samples of each replicate as these are laid out.
  mention_moved_introductions(series_layout(series))
  series
}

check_new_columns <- function(table, memory) {
  columns <- setdiff(formatted_columns(memory), memory$per_unit)
  lacking <- setdiff(columns, names(table))
  if (length(lacking) > 0) {
    abort_econode(
      "Column{?s} {.field {lacking}} of the fitted data {?is/are} missing.",
      i = if (any(lacking %in% memory$species)) "Fill the column of a species that was not measured with NA."
    )
  }
  table <- table[columns]
  for (name in c(memory$time, memory$replicate)) check_complete(table[[name]], name)
  check_user_times(table[[memory$time]], memory, memory$time)
  for (name in intersect(names(memory$centre), columns)) {
    if (!all(is.na(table[[name]]))) check_numbers(table[[name]], name, "Give numbers, as in the fitted data.")
    table[[name]] <- replace(as.double(table[[name]]), is.na(table[[name]]), NA_real_)
  }
  table
}

# The record of values below detection, with a row for a column that has its first such `values` only now.
with_detection_limit <- function(values, name, memory) {
  check_loggable(values, name, refuse_zero = FALSE)
  if (name %in% memory$detection$variable) {
    return(memory$detection)
  }
  floor <- if (!identical(memory$below_detection, "error")) floor_for(values, name, memory)
  if (is.null(floor)) {
    abort_econode(
      "Column {.field {name}} cannot be logged: row {which(values <= 0)[1]} holds {values[which(values <= 0)[1]]}.",
      i = "The fitted data had no such value, and give it no stand-in. Make it NA, or a small positive number."
    )
  }
  rbind(memory$detection, cbind(floor, count = sum(values <= 0, na.rm = TRUE)))
}

# Series of format 1 did not keep their floors, so a species takes its own from the new `values`, if it can.
floor_for <- function(values, name, memory) {
  if (name %in% memory$floors$variable) {
    return(memory$floors[memory$floors$variable == name, ])
  }
  if (name %in% memory$species && any(values > 0, na.rm = TRUE)) {
    rule <- if (length(memory$below_detection) == 1) unname(memory$below_detection) else "half_minimum"
    quietly(fill_below_detection(stats::setNames(list(values), name), rule))$floors
  }
}
