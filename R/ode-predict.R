# The most draws from the priors that a user may ask for.
most_prior_draws <- 10000

# Keeps the logarithm of an expected zero finite.
least_logged_value <- 1e-300

#' States, forecasts and residuals of a fitted ODE
#'
#' As [for other fits][predict.econode_fit], where the equations have states and the data have columns.
#' `fitted()` and `predict()` give the states, observed or not; `simulate()` and `residuals()` give the columns.
#' [`fitted(measured = TRUE)`][fitted.econode_fit] gives the typical value of each measurement, row for row with
#' `residuals()`.
#'
#' @param object A result of [fit()][fit.econode_ode].
#' @inheritParams predict.econode_fit
#' @param measured `TRUE` for the measured columns, whose band includes observation error unless `noise` says
#'   otherwise; `FALSE` for the states.
#' @param type `"observation"`: each measurement less its typical value (the median of a lognormal, else the mean).
#'   `"process"`, for a model with environmental noise: the growth of the fitted states less that of the equations.
#' @param scale `"original"`, or `"standardised"` for states over their fitted sd, and for residuals on the log scale
#'   where a column is lognormal.
#' @return A data frame of `replicate`, `time`, `variable`, `estimate`, `lower` and `upper`; and `sim` from
#'   `simulate()`. `residuals()` and `fitted(measured = TRUE)` add the `observed` value, on the same scale, and the
#'   `state` that its column measures. That is `NA` if the column depends on several states, or on none.
#' @examples
#' result <- fit(ode_lotka_volterra(hare_lynx[56:76, ], "hare", "lynx"), seed = 1)
#' predict(result, horizon = 2)
#' predict(result, horizon = 2, measured = TRUE)
#' head(fitted(result, measured = TRUE))
#' head(residuals(result))
#' @export
predict.econode_ode_fit <- function(object, horizon = NULL, times = NULL, start = NULL, covariates = NULL,
                                    replicate = NULL, noise = "both", level = 0.9, scale = "original", seed = NULL,
                                    ..., measured = FALSE, events = NULL) {
  if ("newdata" %in% names(list(...))) refuse_newdata()
  if (!check_flag(measured)) {
    return(predict.econode_fit(
      object, horizon, times, start, covariates, replicate, noise, level, scale, seed, ..., events = events
    ))
  }
  check_no_dots(...)
  request <- measured_request(
    object, scale, horizon = horizon, times = times, start = start, covariates = covariates, events = events
  )
  from_first <- is.null(c(horizon, times))
  run_forecasts(
    object, fit_layout(object), request, replicate, noise, level, scale, seed %||% object$seed, 0, from_first
  )
}

#' @rdname predict.econode_ode_fit
#' @export
simulate.econode_ode_fit <- function(object, nsim = 1, seed = NULL, horizon = NULL, times = NULL, start = NULL,
                                     covariates = NULL, replicate = NULL, noise = "both", level = 0.9,
                                     scale = "original", ..., measured = TRUE, events = NULL) {
  if (!check_flag(measured)) {
    return(simulate.econode_fit(
      object, nsim, seed, horizon, times, start, covariates, replicate, noise, level, scale, ..., events = events
    ))
  }
  check_no_dots(...)
  request <- measured_request(
    object, scale, horizon = horizon, times = times, start = start, covariates = covariates, events = events
  )
  runs <- check_whole(nsim, 1, most_simulations)
  run_forecasts(object, fit_layout(object), request, replicate, noise, level, scale, seed, runs, is.null(horizon))
}

measured_request <- function(fit, scale, ...) {
  if (is_standardised(scale)) {
    abort_econode("Measured columns have no standardised scale; use {.code measured = FALSE}.")
  }
  list(..., observer = ode_observer(fit$model, fit$members$model), columns = names(fit$model$observation))
}

#' @rdname predict.econode_ode_fit
#' @export
residuals.econode_ode_fit <- function(object, type = "observation", level = 0.9, scale = "original", ...) {
  check_no_dots(...)
  check_format(object$format_version, "fit")
  if (check_choice(type, c("observation", "process")) == "process") {
    if (has_noise(object$model)) {
      return(residuals.econode_fit(object, type, level, scale))
    }
    abort_econode(
      "The states follow these equations exactly, so there are no process residuals.",
      i = "To let the environment disturb them, give {.arg noise} when you make the model."
    )
  }
  summarise_measurements(object, level, scale, `-`)
}

# For each measurement, the band of `quantity(observed, expected)` over the draws.
summarise_measurements <- function(fit, level, scale, quantity) {
  table <- ode_measurements(fit$model)
  expected <- replay_measurements(fit)$expected
  on_scale <- if (is_standardised(scale)) error_scale(fit$model, table$variable) else identity
  observed <- on_scale(table$observed)
  found <- summarise_draws(t(quantity(observed, on_scale(expected))), new_band(level, fit$method == "map"))
  state <- unname(sole_states(fit$model)[table$variable])
  cbind(table[c("replicate", "time", "variable")], found[band_columns("")], observed, state)
}

# A row for each measurement and a column for each draw that could be solved.
replay_measurements <- function(fit, seed = fit$seed) {
  found <- replay(fit, fit$members$weights, seed)
  if (!any(found$solved == 1)) {
    abort_econode("The equations could not be solved for any draw.", i = "Narrow the priors.")
  }
  by_draw <- lapply(found[c("expected", "drawn", "innovations")], matrix, ncol = sum(found$solved))
  c(by_draw, list(lost = sum(!found$solved)))
}

# Under environmental noise, each measurement less its forecast from the earlier ones, over the sd of that.
forecast_errors <- function(fit) {
  keys <- ode_measurements(fit$model)[c("replicate", "time", "variable")]
  cbind(keys, estimate = rowMeans(replay_measurements(fit)$innovations))
}

lognormal_columns <- function(model) names(which(unlist(observed_parts(model, "noise")) == "lognormal"))

# For each lognormal column with zeros, its smallest positive value.
detection_floors <- function(model) {
  floors <- vapply(lognormal_columns(model), function(name) {
    values <- measured_values(model)[name, ]
    if (any(values <= 0, na.rm = TRUE)) min(values[which(values > 0)]) else NA_real_
  }, 1)
  floors[!is.na(floors)]
}

# A function that logs the rows of lognormal columns, in which all that is below detection counts alike.
error_scale <- function(model, variable) {
  floors <- unname(detection_floors(model)[variable])
  function(values) {
    logged <- rep_len(variable %in% lognormal_columns(model), length(values))
    replace(values, logged, log(pmax(values, floors, least_logged_value, na.rm = TRUE)[logged]))
  }
}

#' What data do the priors, or the fit, expect?
#'
#' Solves the equations for many draws of the parameters, adds observation error, and compares the result with the
#' measurements. On a model the draws come from the priors, and on a fit from the posterior. Under environmental
#' noise a model's paths are random, and a fit's follow the measurements; [cross_validate()] is then the harder test.
#'
#' @param object A model from [ODE.init()], or its fit.
#' @inheritParams predict.econode_fit
#' @param draws A whole number of draws from the priors.
#' @return A data frame with a row for each measurement: `replicate`, `time`, `variable`, `observed`, the median of
#'   its typical value (`estimate`), the band of a new measurement (`lower`, `upper`), and the probability `p_below`
#'   that a new one would be lower, with ties as half.
#'
#'   The attribute `"summary"` has a row for each `replicate` and `variable`: the count `n`, the `coverage` of the
#'   band, and `nrmse`, the root mean square error over the mean measurement. That is the median over the draws, and
#'   `nrmse_lower` and `nrmse_upper` are its interval.
#' @examples
#' model <- ode_lotka_volterra(hare_lynx[56:76, ], "hare", "lynx")
#' head(predictive_check(model, seed = 1))
#' attr(predictive_check(fit(model, seed = 1)), "summary")
#' @export
predictive_check <- function(object, level = 0.9, seed = NULL, ..., draws = 400) {
  check_no_dots(...)
  check_level(level)
  if (inherits(object, "econode_ode")) {
    check_format(object$format_version, "model")
    seed <- check_seed(seed)
    check_memory(20 * check_whole(draws, 2, most_prior_draws) * length(measured_values(object)), "The check")
    unfitted <- list(model = object, method = "prior", members = list(weights = prior_weights(object, draws, seed)))
    return(compare_with_draws(unfitted, level, seed))
  }
  check_ode_fit(object, "{.fn cross_validate} and {.fn simulate} check other fits.")
  compare_with_draws(object, level, check_seed(seed %||% object$seed))
}

check_ode_fit <- function(object, alternative) {
  if (!inherits(object, "econode_fit")) refuse_unfitted(object)
  check_timed_fit(object)
  if (!inherits(object, "econode_ode_fit")) {
    abort_econode("This question needs equations with named parameters, from {.fn ODE.init}.", i = alternative)
  }
}

prior_weights <- function(model, count, seed) {
  pooling <- check_ode_pooling(NULL, model)
  terms <- ode_terms(model, pooling)
  priors <- term_priors(model, pooling)
  draws <- uniform_draws(count, nrow(terms), seed)
  if (any(terms$learnt)) {
    drawn <- run_core("draw_terms", c(ode_system(model, pooling), list(count = count, seed = seed)), 1)
    draws[, terms$learnt & !terms$is_sd] <- matrix(drawn, count, byrow = TRUE)
  }
  for (k in which(!terms$learnt)) {
    population <- which(terms$place == terms$place[k] & is.na(terms$series))
    if (!is.null(priors[[k]])) {
      draws[, k] <- prior_quantiles(priors[[k]], draws[, k])
    } else if (!terms$absent[k]) {
      draws[, k] <- stats::qlnorm(draws[, k], log(draws[, population[1]]), draws[, population[2]])
    }
  }
  series_weights(draws, terms, length(model$t0))
}

compare_with_draws <- function(fit, level, seed) {
  model <- fit$model
  found <- replay_measurements(fit, seed)
  if (found$lost > 0) {
    inform_econode("{found$lost} of {ensemble_size(fit)} draws could not be solved, and were left out.")
  }
  table <- ode_measurements(model)
  bounds <- function(draws, p) t(matrix(apply(draws, 1, stats::quantile, p, names = FALSE), length(p)))
  table[c("estimate", "lower", "upper")] <- cbind(
    bounds(found$expected, 0.5), bounds(found$drawn, 0.5 + c(-level, level) / 2)
  )
  on_scale <- error_scale(model, table$variable)
  table$p_below <- rowMeans(0.5 + 0.5 * sign(on_scale(table$observed) - on_scale(found$drawn)))
  covered <- on_scale(table$lower) <= on_scale(table$observed) & on_scale(table$observed) <= on_scale(table$upper)
  group <- paste(match(table$replicate, table$replicate), match(table$variable, table$variable))
  mean_by <- function(values) rowsum(values, group, reorder = FALSE) / as.vector(table(factor(group, unique(group))))
  size <- as.vector(mean_by(abs(table$observed)))
  errors <- sqrt(mean_by((table$observed - found$expected)^2)) / ifelse(size > 0, size, Inf)
  summary <- data.frame(
    table[!duplicated(group), c("replicate", "variable")], n = tabulate(factor(group, unique(group))),
    coverage = as.vector(mean_by(as.double(covered))), row.names = NULL
  )
  quantiles <- bounds(errors, 0.5 + c(0, -level, level) / 2)
  summary[c("nrmse", "nrmse_lower", "nrmse_upper")] <- quantiles * ifelse(size > 0, 1, NA)
  structure(table, summary = summary)
}
