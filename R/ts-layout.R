# A standardised value this near the stand-in for zeros is that stand-in, but for rounding.
stand_in_tolerance <- 1e-10

# A formatted series arranged for the core, whose rows are the distinct times of each replicate in turn.
#   rows       the replicate and time of each of those, in the user's terms
#   inputs     the names along a model's point: time, species, covariates
#   core       what Rust reads
series_layout <- function(series) {
  memory <- recall(series)
  table <- as.data.frame(forget(series))
  check_formatted(table, memory)
  labels <- replicate_labels(table, memory)
  replicates <- sort(unique(labels), method = "radix")
  keys <- unname(table[c(memory$time, memory$species, memory$effort, memory$total)])
  table <- table[do.call(order, c(list(match(labels, replicates)), keys)), ]
  parts <- unname(split(table, sort(match(labels, replicates))))
  core <- Map(replicate_layout, parts, as.character(replicates), list(memory))
  times <- lapply(core, `[[`, "times")
  axis <- function(name) {
    list(centre = memory$centre[[name]], scale = memory$scale[[name]], logged = name %in% memory$logged)
  }
  axes <- c(list(list(centre = 0, scale = 1, logged = FALSE)), lapply(c(memory$species, memory$covariates), axis))
  row_labels <- rep(replicates, lengths(times))
  list(
    memory = memory, species = memory$species, inputs = c(memory$time, memory$species, memory$covariates),
    replicates = replicates, lengths = lengths(times),
    rows = data.frame(replicate = row_labels, time = sample_times(unlist(times), row_labels, memory)),
    core = c(
      list(axes = axes, replicates = core, direct_columns = length(memory$species)), core_calendar(memory),
      core_protocol(memory)
    )
  )
}

formatted_columns <- function(memory) {
  covariates <- setdiff(memory$covariates, names(memory$apart))
  c(memory$time, memory$replicate, memory$species, covariates, sampling_columns(memory))
}

sampling_columns <- function(memory) c(memory$effort, memory$total, memory$per_unit)

# The series may have been edited since TS.format().
check_formatted <- function(table, memory) {
  # Reads that were dropped would still be in the total.
  expected <- union(formatted_columns(memory), memory$read)
  changed <- c(setdiff(expected, names(table)), setdiff(names(table), expected))
  if (length(changed) > 0) {
    abort_econode(
      "Column{?s} {.field {changed}} {?was/were} added or removed after {.fn TS.format}.",
      i = "Change the raw table, and format it again."
    )
  }
  if (nrow(table) == 0) abort_econode("The series has no rows.")
  for (name in c(memory$time, memory$replicate)) check_complete(table[[name]], name)
  for (name in setdiff(expected, c(memory$replicate, sampling_columns(memory)))) {
    # New data need not measure every species.
    if (isTRUE(memory$is_newdata) && all(is.na(table[[name]]))) next
    check_numbers(table[[name]], name, "Format the raw table again.")
  }
  check_effort(table, memory)
  Map(check_total, table[memory$total], memory$total)
  if (!is.null(memory$generation) && any(off_whole(table[[memory$time]]) != 0)) {
    abort_econode(
      "Column {.field {memory$time}} no longer counts whole generations.",
      i = "Change the raw table, and format it again."
    )
  }
}

replicate_layout <- function(part, label, memory) {
  when <- part[[memory$time]]
  times <- unique(when)
  depths <- sample_depths(part, memory)
  column <- function(name) {
    seen <- !is.na(part[[name]])
    value <- part[[name]][seen]
    own <- list(row = match(when[seen], times), value = value, limit = detection_limits(value, name, memory))
    if (!name %in% memory$counted) {
      return(own)
    }
    own$count <- restored_counts(part, name, memory)[seen]
    own$effort <- sample_efforts(part, memory, name)[seen]
    if (name %in% memory$read) own$depth <- depths[seen]
    own
  }
  columns <- lapply(memory$species, column)
  is_absent <- function(own, name) length(own$row) > 0 && !any(is_detected(own)) || label %in% memory$absent[[name]]
  courses <- lapply(memory$covariates, replicate_course, part, label, memory)
  absent <- unlist(Map(is_absent, columns, memory$species))
  own <- list(times = times, columns = columns, absent = absent, covariates = courses)
  if (!is.null(memory$total)) own$totals <- replicate_totals(part, times, memory)
  with_events(own, label, memory)
}

# For each measurement in a replicate's column.
is_detected <- function(column) if (is.null(column$count)) is.na(column$limit) else column$count > 0

# The standardised limit for each value below detection, and NA for the others. They are known by
# their value, which survives any selection of rows.
detection_limits <- function(standardised, variable, memory) {
  record <- memory$detection[match(variable, memory$detection$variable), ]
  stated <- memory$stated[memory$stated$variable == variable, ]
  fills <- c(record$fill, stated$fill)
  levels <- standardised_values(pmax(fills, c(record$smallest, stated$limit)), variable, memory)
  fills <- standardised_values(fills, variable, memory)
  limits <- rep(NA_real_, length(standardised))
  for (k in seq_along(fills)) limits[which(abs(standardised - fills[k]) < stand_in_tolerance)] <- levels[k]
  limits
}

# Every measurement of a species, with its place among the layout's rows. `count` and `effort` are NA for a density.
layout_samples <- function(layout) {
  states <- unlist(lapply(layout$core$replicates, `[[`, "columns"), recursive = FALSE)
  counts <- vapply(states, function(state) length(state$row), integer(1))
  before <- rep(cumsum(layout$lengths) - layout$lengths, each = length(layout$species))
  if_counted <- function(part) unlist(lapply(states, function(own) own[[part]] %||% rep(NA_real_, length(own$row))))
  samples <- data.frame(
    row = unlist(lapply(states, `[[`, "row")) + rep(before, counts),
    state = rep(rep_len(seq_along(layout$species), length(states)), counts),
    value = unlist(lapply(states, `[[`, "value")), censored = !is.na(unlist(lapply(states, `[[`, "limit"))),
    absent = NA, count = if_counted("count"), effort = if_counted("effort")
  )
  samples$absent <- absences_by_row(layout)[cbind(samples$state, samples$row)]
  samples[order(samples$row, samples$state), ]
}

# Refuses species measured at too few times: `each` in every replicate, `overall` in all together.
check_enough_samples <- function(layout, each, overall) {
  for (k in seq_along(layout$species)) {
    name <- layout$species[k]
    states <- lapply(layout$core$replicates, function(replicate) replicate$columns[[k]])
    counts <- vapply(states, function(state) length(unique(state$row)), integer(1))
    if (sum(counts) < overall) {
      abort_econode("Too few rows: {.field {name}} is measured at {sum(counts)} time{?s}, and a fit needs {overall}.")
    }
    short <- which(counts < each)[1]
    if (!is.na(short)) {
      abort_econode(
        "Too few rows: {.field {name}} is measured at {counts[short]} time{?s} in replicate
         {.val {as.character(layout$replicates[short])}}, and this method needs {each} in each.",
        i = "Remove that replicate."
      )
    }
    check_varies(unlist(lapply(states, `[[`, "value")), name)
  }
}

# The lowest and highest standardised measurement, in a row for each species.
observed_ranges <- function(layout) {
  samples <- layout_samples(layout)
  `rownames<-`(do.call(rbind, tapply(samples$value, samples$state, range, simplify = FALSE)), layout$species)
}

# Whether each species (row) is absent from the culture at each of the layout's rows (column).
absences_by_row <- function(layout) {
  of_replicate <- function(own) own$missing[, seq_along(own$times)] %||% rep(own$absent, length(own$times))
  matrix(unlist(lapply(layout$core$replicates, of_replicate)), length(layout$species))
}

# Whether each species (row) is absent throughout each replicate (column).
absences <- function(layout) {
  matrix(unlist(lapply(layout$core$replicates, `[[`, "absent")), length(layout$species))
}
