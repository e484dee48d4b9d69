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
  keys <- unname(table[c(memory$time, memory$species, memory$effort)])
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
    core = c(list(axes = axes, replicates = core, direct_columns = length(memory$species)), core_calendar(memory))
  )
}

formatted_columns <- function(memory) {
  c(memory$time, memory$replicate, memory$species, setdiff(memory$covariates, names(memory$apart)), memory$effort)
}

# The series may have been edited since TS.format().
check_formatted <- function(table, memory) {
  expected <- formatted_columns(memory)
  changed <- c(setdiff(expected, names(table)), setdiff(names(table), expected))
  if (length(changed) > 0) {
    abort_econode(
      "Column{?s} {.field {changed}} {?was/were} added or removed after {.fn TS.format}.",
      i = "Change the raw table, and format it again."
    )
  }
  if (nrow(table) == 0) abort_econode("The series has no rows.")
  for (name in c(memory$time, memory$replicate)) check_complete(table[[name]], name)
  for (name in setdiff(expected, c(memory$replicate, memory$effort))) {
    # New data need not measure every species.
    if (isTRUE(memory$is_newdata) && all(is.na(table[[name]]))) next
    check_numbers(table[[name]], name, "Format the raw table again.")
  }
  check_effort(table, memory)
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
  column <- function(name) {
    seen <- !is.na(part[[name]])
    value <- part[[name]][seen]
    own <- list(row = match(when[seen], times), value = value, limit = detection_limits(value, name, memory))
    if (!name %in% memory$counted) {
      return(own)
    }
    c(own, list(count = restored_counts(part, name, memory)[seen], effort = sample_efforts(part, memory)[seen]))
  }
  columns <- lapply(memory$species, column)
  is_absent <- function(own, name) {
    unseen <- if (is.null(own$count)) !is.na(own$limit) else own$count == 0
    length(unseen) > 0 && all(unseen) || label %in% memory$absent[[name]]
  }
  courses <- lapply(memory$covariates, replicate_course, part, label, memory)
  list(times = times, columns = columns, absent = unlist(Map(is_absent, columns, memory$species)), covariates = courses)
}

# The standardised limit for each value below detection, and NA for the others. They are known by
# their value, which survives any selection of rows.
detection_limits <- function(standardised, variable, memory) {
  record <- memory$detection[match(variable, memory$detection$variable), ]
  levels <- standardised_values(c(record$fill, max(record$fill, record$smallest)), variable, memory)
  as.double(ifelse(abs(standardised - levels[1]) < stand_in_tolerance, levels[2], NA))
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
    absent = rep(as.vector(absences(layout)), counts), count = if_counted("count"), effort = if_counted("effort")
  )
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

# Whether each species (row) was never detected in each replicate (column).
absences <- function(layout) {
  matrix(unlist(lapply(layout$core$replicates, `[[`, "absent")), length(layout$species))
}
