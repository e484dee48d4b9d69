# What was done to the cultures. The memory keeps it as `events`, with a row for each event and species: its `time` in
# the user's terms, `replicate` (NA for all), `variable`, `multiply`, `add` and `name`. An NA is a size to estimate.

# An event within this share of the series' length of a sample is at that sample, but for rounding.
event_time_tolerance <- 1e-9

# An event that must come just before or after something is moved by this share of the time to its neighbour.
moment_share <- 1e-3

# `events` is the user's table. `memory` has the roles, the logged columns and the times.
check_events <- function(events, memory) {
  events <- check_table(events, fewest = 0, arg = "events")
  if (isTRUE(memory$exact_events)) events <- with_named_sizes(events)
  time <- intersect(c(memory$time, "time"), names(events))[1]
  known <- c(time, memory$replicate, "variable", "multiply", "add", "name")
  if (is.na(time) || !any(c("multiply", "add") %in% names(events)) || !all(names(events) %in% known)) {
    abort_econode(
      "{.arg events} must have the columns {.field time}, and {.field multiply} or {.field add}; it has
       {.field {names(events)}}.",
      i = "It may also have {.field {c(memory$replicate, 'variable', 'name')}}."
    )
  }
  if (nrow(events) > 0) check_user_times(events[[time]], memory, "events")
  text <- function(column) as.character((if (length(column) > 0) events[[column]]) %||% rep(NA, nrow(events)))
  table <- data.frame(
    time = events[[time]], replicate = text(memory$replicate), variable = text("variable"), event_amounts(events),
    name = text("name")
  )
  table$name[is.na(table$name)] <- paste(memory$time, as.character(table$time[is.na(table$name)]))
  for_each_species(table, memory)
}

# The sizes that do nothing.
neutral_sizes <- c(multiply = 1, add = 0)

mention_empty_sizes <- function() {
  inform_econode("In {.arg events}, an NA beside a given size is taken as an empty cell, and is not estimated.")
}

# With both columns, an NA beside a size that does something is an empty cell.
event_amounts <- function(events) {
  sizes <- lapply(stats::setNames(nm = names(neutral_sizes)), function(column) {
    values <- events[[column]] %||% rep(neutral_sizes[[column]], nrow(events))
    if (!all(is.na(values))) check_numbers(values, column, "An event's size is a number, or NA to estimate it.")
    row <- which(values < 0)[1]
    if (!is.na(row)) {
      abort_econode(
        "In row {row} of {.arg events}, {.field {column}} is negative.",
        i = "To take some away, {.field multiply} by the share that is left, such as 0.1 for a tenfold dilution."
      )
    }
    as.double(values)
  })
  row <- which(is.na(sizes$multiply) & is.na(sizes$add))[1]
  if (!is.na(row)) {
    abort_econode(
      "In row {row} of {.arg events}, both {.field multiply} and {.field add} are NA, and only one can be estimated.",
      i = "Write {.code add = 0} to estimate a factor, or {.code multiply = 1} to estimate an amount."
    )
  }
  empty <- list(which(is.na(sizes$multiply) & sizes$add > 0), which(is.na(sizes$add) & sizes$multiply != 1))
  if (length(unlist(empty)) > 0) mention_empty_sizes()
  as.data.frame(Map(replace, sizes, empty, neutral_sizes))
}

for_each_species <- function(events, memory) {
  densities <- if (isTRUE(memory$exact_events)) memory$species else intersect(memory$species, memory$logged)
  named <- unique(stats::na.omit(events$variable))
  unknown <- setdiff(named, c(memory$species, memory$lumped))
  if (length(unknown) > 0) {
    abort_econode("{.arg events} names {.field {unknown}}, which {?is not a/are not} species of the series.")
  }
  if (!all(named %in% densities) || length(densities) == 0) {
    abort_econode(
      "Events act on species of their own that are logged, which
       {.field {setdiff(c(named, memory$species), densities)[1]}} is not.",
      i = "Name it in {.arg indexLog}, and keep it out of any {.arg lump}."
    )
  }
  species <- lapply(events$variable, function(own) if (is.na(own)) densities else own)
  events <- events[rep(seq_len(nrow(events)), lengths(species)), ]
  events$variable <- as.character(unlist(species))
  `rownames<-`(events, NULL)
}

# Refuses an event that lies outside every replicate that it is meant for. `table` has the user's times.
check_events_within <- function(events, table, memory) {
  labels <- as.character(replicate_labels(table, memory))
  times <- elapsed(table[[memory$time]], memory)
  spans <- do.call(rbind, tapply(times, labels, range, simplify = FALSE))
  strangers <- setdiff(stats::na.omit(events$replicate), labels)
  if (length(strangers) > 0) {
    inform_econode("The table has no replicate {.val {strangers}}, so {?its/their} events act only on new data.")
  }
  own <- unique(events[!events$replicate %in% strangers, c("time", "replicate")])
  when <- event_times(own$time, times, memory)
  is_within <- function(time, label) {
    any((is.na(label) | rownames(spans) == label) & spans[, 1] <= time & time <= spans[, 2])
  }
  row <- which(!as.logical(Map(is_within, when, own$replicate)))[1]
  if (!is.na(row)) {
    label <- own$replicate[row]
    ends <- format(user_times(range(spans[if (is.na(label)) TRUE else label, ]), memory), trim = TRUE)
    abort_econode(
      paste0(
        "The event at {format(own$time[row])} lies outside the samples", if (!is.na(label)) " of replicate {label}",
        ", which run from ", ends[1], " to ", ends[2], "."
      ),
      i = "Check its units. Leave out one before the first sample, and give a later one to {.fn predict}."
    )
  }
}

# In the core's unit, and exactly those of the `sampled` times where they are all but equal.
event_times <- function(times, sampled, memory) {
  when <- elapsed(times, memory)
  if (!is.null(memory$generation)) {
    return(check_whole_generations(when, times, memory, "events"))
  }
  sampled <- sort(unique(sampled))
  slack <- event_time_tolerance * max(abs(sampled))
  near <- sampled[pmax(findInterval(when + slack, sampled), 1)]
  ifelse(abs(near - when) <= slack, near, when)
}

is_estimated <- function(events) is.na(events$multiply) | is.na(events$add)

# The sizes that are estimated: a row for each `name`, `variable` and `kind`.
estimated_sizes <- function(events, memory) {
  events <- events[events$variable %in% memory$species & is_estimated(events), ]
  sizes <- data.frame(
    name = as.character(events$name), variable = as.character(events$variable),
    kind = c("multiply", "add")[1 + is.na(events$add)]
  )
  `rownames<-`(unique(sizes), NULL)
}

size_ids <- function(sizes) paste(sizes$name, sizes$variable, sizes$kind, sep = "\r")

# New data and forecasts may have other `events`, but their sizes are those of the fit.
fitted_sizes <- function(memory) memory$sizes %||% estimated_sizes(memory$events, memory)

core_protocol <- function(memory) {
  if (length(memory$read) > 0 || !is.null(memory$events) || isTRUE(memory$exact_events)) {
    sizes <- fitted_sizes(memory)
    list(protocol = list(
      read = match(memory$read, memory$species), relative = is_relative(memory),
      state = match(sizes$variable, memory$species), name = match(sizes$name, unique(sizes$name)),
      added = sizes$kind == "add", exact = memory$exact_events
    ))
  }
}

# The events of one replicate as the core reads them: a row for each time and `state`, in order of time. `size` is the
# place of one that is estimated, or 0.
replicate_events <- function(events, label, sampled, memory) {
  events <- events[events$variable %in% memory$species & events$replicate %in% c(NA, label), ]
  if (NROW(events) == 0) {
    return(NULL)
  }
  events$kind <- c("multiply", "add")[1 + is.na(events$add)]
  table <- data.frame(
    time = event_times(events$time, sampled, memory), state = match(events$variable, memory$species),
    multiply = replace(events$multiply, is.na(events$multiply), 1), add = replace(events$add, is.na(events$add), 0),
    size = ifelse(is_estimated(events), match(size_ids(events), size_ids(fitted_sizes(memory))), 0)
  )
  if (anyNA(table$size)) refuse_unknown_size(events[which(is.na(table$size))[1], ], memory)
  if (is.null(memory$generation)) table <- with_late_amounts(table, events$kind == "add", sampled)
  without_even_dilutions(merge_events(table[order(table$time, table$state), ], memory), memory)
}

# The core estimates one size at a time, so an unknown amount waits a moment for an unknown factor.
with_late_amounts <- function(table, is_amount, sampled) {
  has_factor <- stats::ave(table$size > 0 & !is_amount, match(table$time, table$time), table$state, FUN = any)
  gaps <- diff(sort(unique(c(sampled, table$time))))
  table$time <- table$time + (is_amount & has_factor) * moment_share * if (length(gaps) > 0) min(gaps) else 1
  table
}

refuse_unknown_size <- function(event, memory) {
  names <- unique(fitted_sizes(memory)$name)
  abort_econode(
    "The fit has not estimated the size of event {.val {event$name}} for {.field {event$variable}}.",
    i = paste0("Give its size", if (length(names) > 0) ", or as its {.field name} one of {.val {names}}", ".")
  )
}

# Events at one time act on a species as one: all its factors, and then all its amounts.
merge_events <- function(table, memory) {
  first <- !duplicated(table[c("time", "state")])
  group <- cumsum(first)
  twice <- which(rowsum(1 * (table$size > 0), group) > 1)[1]
  if (!is.na(twice)) {
    abort_econode(
      "Two events of unknown size act on {.field {memory$species[table$state[first][twice]]}} at
       {format(user_times(table$time[first][twice], memory))}, and cannot be told apart."
    )
  }
  data.frame(
    table[first, c("time", "state")], multiply = as.vector(tapply(table$multiply, group, prod)),
    add = rowsum(table$add, group)[, 1], size = rowsum(table$size, group)[, 1], row.names = NULL
  )
}

# A known factor that all shares have in common changes none of them.
without_even_dilutions <- function(table, memory) {
  if (!is_relative(memory)) {
    return(table)
  }
  is_plain <- memory$species[table$state] %in% memory$read & table$add == 0 & table$size == 0 & table$multiply > 0
  alike <- stats::ave(is_plain, match(table$time, table$time), table$multiply, FUN = sum)
  table[!is_plain | alike < length(memory$read), ]
}

adds_species <- function(events, memory) events$add > 0 | c(FALSE, fitted_sizes(memory)$kind == "add")[1 + events$size]

# `own` is a replicate's layout. It gains its `events`, the states that are `late` to come, and by state and row whether
# a species is `missing` from the culture then. A species that an event adds is never absent throughout.
with_events <- function(own, label, memory) {
  events <- replicate_events(memory$events, label, own$times, memory)
  events <- events[events$time >= own$times[1], ]
  if (NROW(events) == 0) {
    return(own)
  }
  adds <- adds_species(events, memory)
  own$late <- integer()
  for (state in unique(events$state[adds])) {
    first <- which(adds & events$state == state)[1]
    found <- min(own$times[own$columns[[state]]$row[is_detected(own$columns[[state]])]], Inf)
    if (found == events$time[first] && found > own$times[1]) {
      events$time[first] <- before_own_sample(found, own$times, memory$species[state], memory)
      own$moved <- c(own$moved, state)
    }
    if (found > events$time[first]) own$late <- c(own$late, state)
    own$absent[state] <- FALSE
  }
  own$events <- events[order(events$time), ]
  own$missing <- missing_species(own, memory)
  check_not_found_while_missing(own, label, memory)
  own
}

before_own_sample <- function(time, sampled, species, memory) {
  if (!is.null(memory$generation)) {
    abort_econode(
      "{.field {species}} is first found in the sample at the time of its introduction.",
      i = "An event acts just after the sample at its time, so give the generation before."
    )
  }
  time - moment_share * (time - max(sampled[sampled < time]))
}

missing_species <- function(own, memory) {
  adds <- adds_species(own$events, memory)
  missing <- matrix(own$absent | seq_along(own$absent) %in% own$late, length(own$absent), length(own$times))
  for (k in which(adds | own$events$multiply == 0)) {
    missing[own$events$state[k], own$times > own$events$time[k]] <- !adds[k]
  }
  missing
}

check_not_found_while_missing <- function(own, label, memory) {
  for (state in which(rowSums(own$missing) > 0)) {
    rows <- own$columns[[state]]$row[is_detected(own$columns[[state]])]
    row <- rows[own$missing[state, rows]][1]
    if (!is.na(row)) {
      abort_econode(
        "{.field {memory$species[state]}} is found at {format(user_times(own$times[row], memory))} in replicate
         {.val {label}}, after an event that multiplies it by zero.",
        i = "Give the share that was left, or NA to estimate it."
      )
    }
  }
}

mention_moved_introductions <- function(layout) {
  moved <- layout$species[unique(unlist(lapply(layout$core$replicates, `[[`, "moved")))]
  if (length(moved) > 0) {
    inform_econode(
      "{.field {moved}} {?is/are} first found in the sample at the time of {?its/their} introduction, which is therefore
       taken to come just before that sample."
    )
  }
}

# The events of a forecast: the `given` ones take over from their first time on, and an empty table means none.
scheduled_events <- function(given, memory) {
  if (is.null(given)) {
    return(memory$events)
  }
  given <- without_false_absences(check_events(given, memory), memory$fed)
  if (nrow(given) == 0 || is.null(memory$events)) {
    return(given)
  }
  rbind(memory$events[memory$events$time < min(given$time), ], given)
}
