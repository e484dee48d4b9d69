# A user's request for a forecast, checked and standardised for the core.

# A forecast of more sampling intervals than this is more likely a mistake in the units of time.
most_forecast_intervals <- 1e5

# A horizon within this share of a step beyond a whole number of steps gets no extra one.
step_tolerance <- 1e-6

# A logged species that is absent is held here, which is all but zero.
absent_log_density <- -30

# A forecast may pass the end of a covariate by this share of its span, which is rounding error.
coverage_slack <- 1e-9

forecast_scenario <- function(replicate, request, layout) {
  own <- layout$core$replicates[[replicate]]
  # New data may have rows after their last measurement, which are forecast unless other times are asked for.
  rows <- if (is.null(request$horizon)) layout$ahead[[replicate]]
  times <- forecast_times(request, rows %||% own$times, layout, layout$replicates[replicate])
  start <- if (!is.null(request$start)) check_start(request$start, layout)
  first <- if (is.null(start)) max(own$times[own$times <= times$elapsed[1]], -Inf) else times$elapsed[1]
  if (!is.finite(first)) {
    hint <- if (is.null(layout$fitted)) "Give {.arg start} to begin at another time." else "Check {.arg newdata}."
    abort_econode("{.arg times} begin before the first sample.", i = hint)
  }
  if (max(times$elapsed) - first > most_forecast_intervals * usual_interval(layout)) {
    abort_econode(
      "The forecast would run for more than {with_commas(most_forecast_intervals)} sampling intervals.",
      i = "Check the units of time."
    )
  }
  # A held-out forecast treats covariates as the fit did, holding them beyond their last values.
  span <- if (!isTRUE(request$held_out)) c(first, max(times$elapsed))
  list(
    replicate = replicate, times = times$elapsed, user_times = times$user, start = start$state,
    measured = if (isTRUE(request$held_out)) TRUE,
    frozen = start$absent %||% absences(layout)[, replicate],
    events = forecast_events(request, own, layout$replicates[replicate], times$elapsed, layout),
    depth = usual_depth(layout$fitted %||% layout),
    covariates = forecast_covariates(request$covariates, own, span, layout),
    efforts = if (length(layout$memory$counted) > 0) request$effort %||% usual_efforts(times$elapsed, replicate, layout)
  )
}

# The replicate's `own` events are those that the fit saw, in which an introduction may have been moved.
forecast_events <- function(request, own, label, times, layout) {
  if (is.null(request$events) && is.null(request$label) && is.null(request$start)) {
    return(own$events)
  }
  memory <- replace(layout$memory, "sizes", list(fitted_sizes(layout$memory)))
  events <- scheduled_events(request$events, memory)
  replicate_events(events, request$label %||% as.character(label), c(own$times, times), memory)
}

# `events` is the user's table, and has passed its checks.
warn_of_unknown_replicates <- function(events, layout) {
  named <- if (!is.null(layout$memory$replicate)) as.data.frame(events)[[layout$memory$replicate]]
  unknown <- setdiff(as.character(stats::na.omit(named)), as.character(c(layout$replicates, layout$fitted$replicates)))
  if (length(unknown) > 0) warn_econode("There is no replicate {.val {unknown}}, so {?its/their} events do nothing.")
}

# Without a start, each time is reached from the sample before it, which knows nothing of the user's events.
warn_of_passed_events <- function(request, from_first, scenarios, layout) {
  if (NROW(request$events) == 0 || !is.null(request$start) || from_first) {
    return(invisible())
  }
  given <- quietly(check_events(request$events, layout$memory))
  is_passed <- vapply(scenarios, function(own) {
    sampled <- layout$core$replicates[[own$replicate]]$times
    times <- given$time[given$replicate %in% c(NA, as.character(layout$replicates[own$replicate]))]
    length(times) > 0 && min(event_times(times, sampled, layout$memory)) < max(sampled[sampled <= max(own$times)])
  }, TRUE)
  if (any(is_passed)) {
    warn_econode(
      "Some {.arg events} come before a sample from which the forecast goes on, and do nothing beyond that sample.",
      i = "To follow them through, give {.arg start}, or use {.fn simulate} with {.arg times}."
    )
  }
}

# The effort that new data give at each of `times`, or else the median of the fitted data.
usual_efforts <- function(times, replicate, layout) {
  efforts <- rep(fitted_sampling(layout$fitted %||% layout)$effort, length(times))
  given <- layout$efforts[[replicate]]
  if (NROW(given) == 0) {
    return(efforts)
  }
  given <- given[order(given$time), ]
  slack <- step_tolerance * usual_interval(layout)
  row <- pmax(findInterval(times + slack, given$time), 1)
  ifelse(abs(given$time[row] - times) <= slack, given$effort[row], efforts)
}

# In the core's unit of time.
usual_interval <- function(layout) {
  if (!is.null(layout$memory$generation)) {
    return(1)
  }
  stats::median(unlist(lapply((layout$fitted %||% layout)$core$replicates, function(own) diff(own$times))))
}

forecast_times <- function(request, sampled, layout, label = NULL) {
  memory <- layout$memory
  if (!is.null(request$times)) {
    if (!is.null(request$horizon)) abort_econode("Give {.arg horizon} or {.arg times}, not both.")
    times <- sort(unique(check_user_times(request$times, memory, "times")))
    return(list(user = times, elapsed = requested_elapsed(times, memory, isTRUE(request$held_out))))
  }
  if (!is.null(request$horizon)) {
    horizon <- check_number(request$horizon, 1e-100, arg = "horizon")
    if (!is.null(memory$generation)) horizon <- horizon_in_generations(horizon, memory)
    step <- usual_interval(layout)
    if (horizon > most_forecast_intervals * step) {
      abort_econode("{.arg horizon} is more than {with_commas(most_forecast_intervals)} sampling intervals.")
    }
    ahead <- c(step * seq_len(max(ceiling(horizon / step - step_tolerance) - 1, 0)), horizon)
    sampled <- if (is.null(request$start)) max(sampled) + ahead else sampled[1] + c(0, ahead)
  }
  list(user = sample_times(sampled, label, memory), elapsed = sampled)
}

# Times that were `held_out` were checked with the whole series, whose censuses may wander more than this part's.
requested_elapsed <- function(times, memory, held_out) {
  since_start <- elapsed(times, memory)
  if (is.null(memory$generation)) {
    return(since_start)
  }
  whole <- if (held_out) round(since_start) else check_whole_generations(since_start, times, memory, "times")
  second <- anyDuplicated(whole)
  if (second > 0) {
    abort_econode("{.arg times} has {format(times[second - 1:0])}, which are in one generation.", i = "Keep one.")
  }
  whole
}

horizon_in_generations <- function(horizon, memory) {
  if (horizon < (1 - most_census_drift) * memory$generation) {
    abort_econode(
      "{.arg horizon} is {describe_duration(horizon, memory$times)}, less than one generation of
       {describe_duration(memory$generation, memory$times)}.",
      i = "It is in the units of {.field {memory$time}} (days for dates), also with {.code discrete = TRUE}."
    )
  }
  check_whole_generations(horizon / memory$generation, horizon, memory, "horizon")
}

check_user_times <- function(times, memory, arg) {
  same_kind <- if (is.numeric(memory$times)) is.numeric(times) else inherits(times, class(memory$times)[1])
  if (!same_kind || length(times) == 0 || !all(is.finite(times))) {
    refuse_argument(times, arg, paste0("finite times of class ", class(memory$times)[1], ", like column ", memory$time))
  }
  times
}

# One finite value for each of `variables`, by name or in order.
check_named_values <- function(values, variables, memory, arg) {
  if (is.list(values)) values <- unlist(values)
  lacking <- if (!is.null(names(values))) setdiff(variables, names(values))
  if (length(lacking) > 0) {
    abort_econode("{.arg {arg}} needs one number for each variable, and lacks {.field {lacking}}.")
  }
  if (!is.numeric(values) || length(values) != length(variables) || !all(is.finite(values))) {
    refuse_argument(values, arg, paste("one number for each of", toString(variables)))
  }
  values <- one_for_each(values, variables, arg)
  negative <- variables[values < 0 & variables %in% memory$logged]
  if (length(negative) > 0) abort_econode("{.arg {arg}} is negative for {.field {negative}}, which is logged.")
  values
}

check_start <- function(start, layout) {
  values <- check_named_values(start, layout$species, layout$memory, "start")
  absent <- values == 0 & layout$species %in% layout$memory$logged
  state <- standardised_values(values, layout$species, layout$memory)
  list(state = ifelse(absent, absent_states(layout), state), absent = absent)
}

# The standardised value at which each species is held where it is absent.
absent_states <- function(layout) {
  memory <- layout$memory
  held <- ifelse(layout$species %in% memory$logged, absent_log_density, -memory$centre[layout$species])
  unname(held / memory$scale[layout$species])
}

standardised_covariate <- function(values, name, memory) {
  if (!is.numeric(values) || any(is.infinite(values)) || all(is.na(values)) ||
        name %in% memory$logged && any(values <= 0, na.rm = TRUE)) {
    abort_econode("{.arg covariates} needs finite numbers for {.field {name}}, positive if it is logged.")
  }
  standardised_values(values, name, memory)
}

forecast_covariates <- function(covariates, own, span, layout) {
  memory <- layout$memory
  if (length(memory$covariates) == 0 && !is.null(covariates)) abort_econode("The fit has no {.arg covariates}.")
  if (!is.null(covariates) && !memory$time %in% names(covariates)) {
    values <- check_named_values(covariates, memory$covariates, memory, "covariates")
    held <- Map(standardised_covariate, values, memory$covariates, list(memory))
    return(lapply(held, function(value) list(time = 0, value = value, step = FALSE)))
  }
  unname(Map(
    extend_course, own$covariates, memory$covariates, list(covariates), list(span), list(own$times), list(memory)
  ))
}

# `covariates` are the user's, and have passed their checks. Those that are `idle` do not act on growth.
warn_of_scenario <- function(covariates, memory, idle) {
  if (memory$time %in% names(covariates)) {
    table <- as.data.frame(covariates[c(memory$time, setdiff(memory$covariates, idle))], optional = TRUE)
    warn_of_shapes(table, memory, samples = table[0, , drop = FALSE])
  }
}

# New values take over from their first time on. Beyond all values and samples nothing is assumed.
extend_course <- function(course, name, covariates, span, sampled, memory) {
  if (!is.null(covariates)) {
    value <- standardised_covariate(covariates[[name]], name, memory)
    time <- elapsed(check_user_times(covariates[[memory$time]], memory, "covariates"), memory)
    earlier <- course$time < min(time[!is.na(value)])
    sampled <- sampled[sampled < min(time)]
    course <- new_course(c(course$time[earlier], time), c(course$value[earlier], value), course$step)
  }
  if (is.null(span)) {
    return(course)
  }
  known <- range(course$time, sampled)
  slack <- coverage_slack * diff(known)
  if (span[1] < known[1] - slack || span[2] > known[2] + slack && !(course$step && !is.null(covariates))) {
    abort_econode(
      "The forecast needs {.field {name}} from {format(user_times(span[1], memory))} to
       {format(user_times(span[2], memory))}, and has it until {format(user_times(known[2], memory))}.",
      i = "Give {.arg covariates}: a data frame with {.field {memory$time}}, or values to hold them at."
    )
  }
  course
}

# A replicate that was fitted alone knows nothing of a species that it never had.
check_species_known <- function(scenario, layout, hint = "Start it at 0, or choose another {.arg replicate}.") {
  unknown <- absences(layout)[, scenario$replicate] & !scenario$frozen
  if (any(unknown)) {
    abort_econode(
      "Replicate {.val {as.character(layout$replicates[scenario$replicate])}} was fitted alone and never had
       {.field {layout$species[unknown]}}.",
      i = hint
    )
  }
}
