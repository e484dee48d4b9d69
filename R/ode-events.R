# The events of an ODE model. It keeps them as a series does, with each size that is not a number as NA under a `name`;
# and in `event_sizes` the formula of each of those, in the order of estimated_sizes().

# A factor of zero makes a state absent, which one that something else feeds cannot be. It gets this factor instead.
emptying_factor <- 1e-15

without_false_absences <- function(events, fed) {
  events$multiply[events$multiply %in% 0 & events$variable %in% fed] <- emptying_factor
  events
}

# What the functions for a series' events need to know.
event_memory <- function(model) {
  states <- ode_states(model)
  c(ode_clock(model), list(replicate = model$replicate, species = states, events = model$events, exact_events = TRUE))
}

# A size that is given as text gets a row of its own, where it is NA under that text as its name.
with_named_sizes <- function(events) {
  kinds <- intersect(names(neutral_sizes), names(events))
  is_text <- vapply(events[kinds], function(column) is.character(column) || is.factor(column), TRUE)
  if (!any(is_text)) {
    return(events)
  }
  texts <- lapply(events[kinds], function(column) trimws(as.character(column)))
  events[kinds[is_text]] <- lapply(texts[is_text], function(text) suppressWarnings(as.double(text)))
  is_named <- Map(function(text, number) is.na(number) & !text %in% c(NA, "", "NA"), texts, events[kinds])
  events$name <- as.character(events$name %||% rep(NA, nrow(events)))
  own_rows <- lapply(kinds, function(kind) {
    own <- events[is_named[[kind]], ]
    own[kinds] <- lapply(replace(neutral_sizes, kind, NA)[kinds], rep, nrow(own))
    replace(own, "name", list(texts[[kind]][is_named[[kind]]]))
  })
  is_empty <- function(kind) Reduce(`|`, is_named) & is.na(events[[kind]])
  if (any(vapply(kinds, function(kind) any(is_empty(kind) & !is_named[[kind]]), TRUE))) mention_empty_sizes()
  for (kind in kinds) events[[kind]][is_empty(kind)] <- neutral_sizes[[kind]]
  structure(do.call(rbind, c(list(events), own_rows)), formulas = unique(unlist(Map(`[`, texts, is_named))))
}

# Adds the user's `events` to a model that has its data, and a prior for each size that is NA.
with_ode_events <- function(model, events) {
  if (inherits(events, "econode_checked_events")) {
    return(c(model, unclass(events)))
  }
  if (!is.null(events)) events <- check_table(events, fewest = 0, arg = "events")
  if (NROW(events) == 0) {
    return(model)
  }
  given <- with_named_sizes(events)
  model$events <- check_events(given, event_memory(model))
  first <- model$data[!duplicated(ode_labels(model)), ]
  first[[model$time]] <- model$t0
  check_events_within(model$events, rbind(first, model$data), event_memory(model))
  sizes <- estimated_sizes(model$events, event_memory(model))
  is_formula <- sizes$name %in% attr(given, "formulas")
  parameters <- gsub("[^[:alnum:]]+", "_", paste(sizes$kind, sizes$variable, sizes$name))
  model$event_sizes <- unname(Map(
    function(text, parameter, is_formula) if (is_formula) read_size(text) else as.name(parameter),
    sizes$name, parameters, is_formula
  ))
  for (k in which(!is_formula & !parameters %in% names(model$formulas$priors))) {
    usual <- stats::setNames(usual_size(sizes[k, ], model), parameters[k])
    model$formulas$priors[parameters[k]] <- vague_priors(usual, start_prior_sd)
  }
  model
}

# For a refit to a part of the data, which may end before some of them.
checked_events <- function(model) {
  if (!is.null(model$events)) structure(model[c("events", "event_sizes")], class = "econode_checked_events")
}

read_size <- function(text) {
  size <- tryCatch(str2lang(text), error = function(unreadable) {
    abort_econode("In {.arg events}, {.val {text}} is not a number, a parameter or a formula.")
  })
  check_formula_size(size)
}

usual_size <- function(size, model) {
  column <- direct_columns(model)[[size$variable]]
  if (size$kind == "add" && is.na(column)) {
    abort_econode(
      "No column measures {.code {size$variable}} directly, so nothing suggests how much an event adds.",
      i = "In place of NA, name a parameter and give it a prior."
    )
  }
  if (size$kind == "add") mean(abs(model$data[[column]]), na.rm = TRUE) else 1
}

# For each series: its `events` as the core reads them, the states that are `absent` throughout or `late` to come, and
# by state and time whether one is `missing`. `absent` takes no account of events, and only a state that `may_be_late`
# in a series waits there for one that adds it.
ode_schedules <- function(model, absent, may_be_late) {
  one <- function(course, label, k) {
    times <- unique(course$points[1, ])
    found <- function(state) {
      columns <- names(which(sole_states(model)[shows_zeros(model)] == state))
      is_found <- rowSums(model$data[course$rows, columns, drop = FALSE] > 0, na.rm = TRUE) > 0
      rows <- c(if (!may_be_late[state, k]) 1, match(course$points[1, is_found], times))
      list(row = rows, limit = rep(NA, length(rows)))
    }
    own <- list(times = times, absent = absent[, k], columns = lapply(ode_states(model), found))
    own <- with_events(own, label, event_memory(model))
    own[setdiff(names(own), "columns")]
  }
  courses <- ode_courses(model)
  unname(Map(one, courses, as.character(ode_replicates(model)), seq_along(courses)))
}

# By state and series.
absent_at_start <- function(model) {
  absent <- model$absent
  for (k in seq_along(model$schedules)) absent[model$schedules[[k]]$late, k] <- TRUE
  absent
}

# Whether each state (row) is absent at these elapsed `times` of one series.
absent_at_times <- function(model, series, times) {
  own <- model$schedules[[series]]
  matrix(own$missing[, match(times, own$times)] %||% model$absent[, series], nrow(model$absent), length(times))
}

scatter_count <- function(sizes) length(unique(sizes$name))

# The formulas of the core's values of the protocol, of which only the sizes are used.
size_formulas <- function(model) {
  if (!is.null(model$events)) {
    scatters <- scatter_count(fitted_sizes(event_memory(model)))
    lapply(c(numeric(length(protocol_values)), model$event_sizes, numeric(scatters)), ode_compiler(model))
  }
}

# From the core's `values`, by value, series and member: those of the members, whose amounts of a logged state are in
# units of its central density.
member_protocol <- function(values, series, memory) {
  sizes <- fitted_sizes(memory)
  values <- array(values, c(length(protocol_values) + nrow(sizes) + scatter_count(sizes), series))
  places <- length(protocol_values) + seq_len(nrow(sizes))
  values[places, , ] <- values[places, , ] / size_units(sizes, memory)
  aperm(values, c(1, 3, 2))
}
