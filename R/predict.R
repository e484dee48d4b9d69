# The most runs that a user may ask for.
most_simulations <- 1e5

# In ranges from the middle of the data: a tenth of the range beyond either end passes without remark.
unremarked_reach <- 0.6

# What is measured of an absent state is all but zero, and under this it is given as zero.
measured_zero <- 1e-70

#' Forecasts and simulations
#'
#' `predict()` gives the fitted states, or with any of `horizon`, `times`, `start` and `covariates` a
#' forecast with its band. `simulate()` gives single runs: each picks a member and adds noise. By
#' default they cover the sampled times, from the first fitted state.
#'
#' The estimate of a forecast is the median over the members. A fit whose estimate is a single best
#' solution, such as a trajectory fit, gives that solution's path unless environmental noise acts on it.
#' A warning says when a forecast leaves the states that were observed, where the model is a
#' guess. Members that blow up or stall are left out, with a warning.
#'
#' Forecasts include the season, any [unmeasured drivers][drivers], and the fit's events. Those that name no replicate
#' act on new ones too. For species that were read, the band of `noise = "both"` is that of a sample of the usual depth,
#' times a measurement of its total; without a total, forecasts are shares.
#'
#' For a counted species, `noise = "both"` forecasts count / effort: its median and band, or simulated values. They can
#' be zero, and the band is wider where the effort is small. With the other settings the forecast is of the density. The
#' effort is that in the row of `newdata` for that time, or else the median of the fitted data. On the standardised
#' scale a zero is shown as half a count.
#'
#' @section New data:
#' The measurements in `newdata` are filtered through the fitted model, with no refit, and forecasts start from each
#' replicate's last row with a measurement. Rows whose species are all `NA` give covariates and effort. Without
#' `horizon` or `times`, the result has the states at the rows up to that last measurement, and forecasts at the rest.
#'
#' * One row is enough, but the fitted data are not remembered: to go on from them, add the new rows to the old. That
#'   matters most for unmeasured drivers, which are known only from how the species have been changing.
#' * A replicate with a new label follows the common dynamics. With `pooling = "partial"` each member takes those of a
#'   fitted replicate at random, and with `pooling = "none"` it is refused.
#' * A species that is zero throughout is absent if it was absent from that replicate in the fit. In a new replicate it
#'   is absent too, with two exceptions: a plain count; and a species that was in every fitted replicate, if it is read
#'   or has zeros there. Those are taken to be present below detection. To say that one is absent, give an event that
#'   multiplies it by 0.
#' * At most 400 evenly spaced members are used. Those that cannot follow the data are left out, with a warning.
#' * A method without environmental noise, such as `"trajectory"`, draws one solution through all of `newdata`, so give
#'   it only the latest rows. Fits of [your own equations][ODE.init] do not take `newdata`.
#'
#' @inheritParams effects.econode_fit
#' @param horizon A positive number: how far to go, in units of your time (days for dates), at the
#'   usual sampling interval. It counts from the last sample, or with `start` from the first.
#' @param times The times wanted, in the class of your time column, in place of `horizon`. Without
#'   `start`, `predict()` reaches each from the fitted state at the sample before it.
#' @param start A named numeric vector, list or one-row data frame with the starting value of every
#'   species, in your units, at the first of the times. A logged species given 0 stays absent.
#' @param covariates A data frame with the time column and the covariates, or a named vector of values
#'   to hold them at. Needed for times beyond the data. Between their values they move in steps or smoothly,
#'   as they did in the fit; see `steps` in [TS.format()].
#' @param replicate Labels of the replicates wanted; by default all, or the first with `start`.
#' @param noise `"both"` for the band of a future measurement, `"process"` for that of the true state,
#'   or `"none"` for the uncertainty of the model and the starting state alone.
#' @param seed A whole number. `predict()` uses the fit's by default; `simulate()` follows [set.seed()].
#' @param newdata A data frame with the columns of the data, in your own units, to forecast from in place of the
#'   fitted states. It may hold new replicates, which `replicate` then chooses among.
#' @param events A data frame of events, as in [TS.format()]. They take over from the fit's own from their first time
#'   on, and a table without rows means none. To ask what an event among the samples would have done, give `start` or
#'   use `simulate()`, since `predict()` goes on from each sample. A size of `NA` is the one that the fit estimated
#'   under that `name`.
#' @param nsim A whole number of runs.
#' @return A data frame of `replicate`, `time`, `variable`, `estimate`, `lower` and `upper`. From
#'   `simulate()`, `sim` numbers the runs, `estimate` is the simulated value, and `lower` and `upper`
#'   are the band of all possible runs.
#' @examples
#' result <- fit(NODE.init(TS.format(hare_lynx[1:40, ], TRUE), hidden = 0), seed = 1)
#' predict(result, horizon = 3)
#' predict(result, start = c(hare = 80, lynx = 10), times = 0:2, noise = "none")
#' predict(result, newdata = hare_lynx[41:45, ], horizon = 2)
#' head(simulate(result, nsim = 2, seed = 1))
#' @export
predict.econode_fit <- function(object, horizon = NULL, times = NULL, start = NULL, covariates = NULL,
                                replicate = NULL, noise = "both", level = 0.9, scale = "original", seed = NULL, ...,
                                newdata = NULL, events = NULL) {
  check_no_dots(...)
  request <- list(horizon = horizon, times = times, start = start, covariates = covariates, events = events)
  if (!is.null(newdata)) {
    return(predict_newdata(object, newdata, request, replicate, noise, level, scale, seed %||% object$seed))
  }
  layout <- fit_layout(object)
  if (all(lengths(request) == 0) && is.null(events)) {
    return(keep_replicates(trace_states(object, layout, "state", level, scale), replicate, layout))
  }
  from_first <- is.null(c(horizon, times))
  run_forecasts(object, layout, request, replicate, noise, level, scale, seed %||% object$seed, 0, from_first)
}

#' @rdname predict.econode_fit
#' @export
simulate.econode_fit <- function(object, nsim = 1, seed = NULL, horizon = NULL, times = NULL, start = NULL,
                                 covariates = NULL, replicate = NULL, noise = "both", level = 0.9,
                                 scale = "original", ..., newdata = NULL, events = NULL) {
  check_no_dots(...)
  request <- list(horizon = horizon, times = times, start = start, covariates = covariates, events = events)
  runs <- check_whole(nsim, 1, most_simulations)
  if (!is.null(newdata)) {
    return(predict_newdata(object, newdata, request, replicate, noise, level, scale, seed, runs))
  }
  run_forecasts(object, fit_layout(object), request, replicate, noise, level, scale, seed, runs, is.null(horizon))
}

run_forecasts <- function(fit, layout, request, replicate, noise, level, scale, seed, runs, from_first) {
  noise <- check_choice(noise, c("both", "process", "none"))
  layout$memory$fed <- fed_in_forecast(fit, request)
  replicates <- if (is.null(replicate) && !is.null(request$start)) 1L else check_replicates(replicate, layout)
  scenarios <- lapply(replicates, forecast_scenario, request, layout)
  warn_of_unknown_replicates(request$events, layout)
  warn_of_passed_events(request, from_first, scenarios, layout)
  if (fit$settings$pooling == "none") lapply(scenarios, check_species_known, layout)
  cells <- sum(lengths(lapply(scenarios, `[[`, "times"))) * length(layout$species)
  check_memory(cells * (20 * runs + 4 * max(ensemble_size(fit), 400)), "The forecast")
  found <- ask_core(
    "forecast", fit, layout, level, scale, fitted = layout$fitted$core,
    scenarios = scenarios, runs = runs, seed = check_seed(seed), from_first = from_first,
    process_noise = noise != "none", observation_noise = noise == "both", observer = request$observer
  )
  if (!isTRUE(request$held_out)) warn_of_scenario(request$covariates, layout$memory, fit$networks$idle)
  lost <- max(vapply(found, `[[`, 1, "lost"))
  warn_of_lost_runs(lost, isTRUE(request$held_out))
  tables <- Map(forecast_table, scenarios, found, list(layout), list(request))
  if (can_lose_states(request, layout)) tables <- lapply(tables, with_absences, layout$memory, noise)
  table <- do.call(rbind, tables)
  if (!inherits(fit, "econode_ode_fit")) {
    warn_if_unobserved(table[!table$absent, ], layout$fitted %||% layout, "The forecast")
    warn_if_held_outside(request$covariates, layout$fitted %||% layout)
  }
  if (runs > 0) {
    each <- lapply(tables, function(own) cross_rows(data.frame(sim = seq_len(runs)), own))
    table <- do.call(rbind, each)
    table$estimate <- unlist(lapply(found, `[[`, "runs"))
  }
  bounds <- intersect(band_columns(), names(table))
  if (noise == "both") table <- with_zero_counts(table, layout, scale)
  if (!is.null(request$columns)) {
    for (bound in bounds) table[[bound]][abs(table[[bound]]) < measured_zero] <- 0
  } else if (!is_standardised(scale)) {
    table <- in_user_units(table, layout$memory)
  }
  table[table$absent & !is_standardised(scale), bounds] <- 0
  table[!names(table) %in% c("absent", "effort")]
}

# The states that the request's events cannot make absent.
fed_in_forecast <- function(fit, request) {
  if (inherits(fit, "econode_ode_fit") && !is.null(request$events)) fed_states(fit$model)
}

can_lose_states <- function(request, layout) {
  !is.null(layout$memory$events %||% request$events) && is.null(request$columns)
}

# Events may add and remove species, and the core holds an absent one at one value. A count of zero has that value too,
# and needs no mark.
with_absences <- function(table, memory, noise) {
  is_count <- noise == "both" & table$variable %in% plainly_counted(memory)
  is_held <- table$variable %in% memory$logged & table$estimate * memory$scale[table$variable] < absent_log_density + 1
  replace(table, "absent", list(ifelse(is_count, FALSE, is_held)))
}

warn_of_lost_runs <- function(lost, held_out) {
  fate <- if (held_out) "count against the model." else "were left out."
  if (lost > 0) warn_econode(paste("{signif(100 * lost, 2)}% of the members' runs blew up or stalled, and", fate))
}

# The core has no logarithm for a count of zero, and gives a tiny density. In the standardised `table` that becomes
# -Inf, which is zero in the user's units, or half a count if the table is to stay on that `scale`.
with_zero_counts <- function(table, layout, scale) {
  memory <- layout$memory
  if (length(memory$counted) == 0) {
    return(table)
  }
  is_read <- table$variable %in% memory$read
  half <- standardised_half_count(table, memory)
  if (any(is_read)) half[is_read] <- observed_ranges(layout$fitted %||% layout)[table$variable[is_read], 1]
  # Only the band of a share is one of whole reads, and those are of an unknown density each.
  least <- ifelse(is_read, (absent_log_density + 1) / memory$scale[table$variable], half)
  zero <- if (is_standardised(scale)) half else rep(-Inf, nrow(table))
  for (bound in intersect(band_columns(), names(table))) {
    rows <- which(table$variable %in% memory$counted & table[[bound]] < least)
    table[[bound]][rows] <- zero[rows]
  }
  table
}

standardised_half_count <- function(table, memory) {
  standardised_values(half_count / table$effort, table$variable, memory)
}

# A band, and for scoring what it would be if the runs that blew up had ended lowest or highest.
band_columns <- function(cases = c("", "if_low.", "if_high.")) {
  paste0(rep(cases, each = 3), c("estimate", "lower", "upper"))
}

forecast_table <- function(scenario, found, layout, request) {
  keys <- data.frame(replicate = layout$replicates[scenario$replicate], time = scenario$user_times)
  keys$effort <- scenario$efforts
  states <- data.frame(variable = layout$species, absent = scenario$frozen)
  if (!is.null(request$columns)) states <- data.frame(variable = request$columns, absent = FALSE)
  table <- cbind(cross_rows(keys, states), interval_columns(found$intervals))
  if (!isTRUE(request$held_out)) {
    return(table)
  }
  cbind(table, if_low = interval_columns(found$if_low), if_high = interval_columns(found$if_high), lost = found$lost)
}

in_user_units <- function(table, memory) {
  bounds <- intersect(band_columns(), names(table))
  table[bounds] <- lapply(table[bounds], user_values, table$variable, memory)
  table
}

lies_beyond <- function(values, lowest, highest) {
  abs(values - (lowest + highest) / 2) > unremarked_reach * (highest - lowest)
}

# `table` has standardised estimates.
warn_if_unobserved <- function(table, layout, subject) {
  seen <- observed_ranges(layout)[table$variable, , drop = FALSE]
  # A count of zero is a sample of any density that is too low to count.
  samples <- layout_samples(layout)
  scarce <- table$variable %in% layout$species[samples$state[samples$count %in% 0 & !samples$absent]]
  if (!is.null(table$effort)) {
    half <- standardised_half_count(table, layout$memory)
    scarce <- scarce | table$variable %in% plainly_counted(layout$memory) & table$estimate < half
  }
  outside <- lies_beyond(ifelse(scarce, pmax(table$estimate, seen[, 1]), table$estimate), seen[, 1], seen[, 2])
  if (any(outside)) {
    warn_econode(
      "{subject} lies outside the observed range of {.field {unique(table$variable[outside])}}.",
      i = "The data say nothing of growth there."
    )
  }
}

# `covariates` are the user's, and have passed their checks.
warn_if_held_outside <- function(covariates, layout, subject = "{.arg covariates}") {
  names <- layout$memory$covariates
  if (length(covariates) == 0) {
    return(invisible())
  }
  if (is.null(names(covariates))) covariates <- stats::setNames(as.list(unlist(covariates)), names)
  outside <- vapply(seq_along(names), function(k) {
    seen <- range(unlist(lapply(layout$core$replicates, function(own) own$covariates[[k]]$value)))
    asked <- standardised_values(as.double(covariates[[names[k]]]), names[k], layout$memory)
    any(lies_beyond(asked, seen[1], seen[2]), na.rm = TRUE)
  }, TRUE)
  if (any(outside)) {
    warn_econode(
      paste(subject, "lie outside the observed range of {.field {names[outside]}}."),
      i = "The data say nothing of growth there."
    )
  }
}
