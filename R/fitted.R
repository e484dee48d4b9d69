#' Fitted values and residuals
#'
#' @inheritParams effects.econode_fit
#' @param type A string. For `fitted()`:
#' * `"state"`: the density or trait, freed of observation error.
#' * `"rate"`: the growth of those states, whatever the model says. In discrete generations it is that to the next
#'   generation; the last has none, and is given the model's.
#' * `"growth"`: the growth that the model gives at those states, with any season and unmeasured drivers.
#'
#' For `residuals()`:
#' * `"observation"`: each measurement less the fitted state. With `scale = "standardised"` this is
#'   on the log scale for logged variables, where it should look normal.
#' * `"process"`: `"rate"` less `"growth"`.
#' @param measured `FALSE` for a row for each species at each sampled time. `TRUE` for a row for each measurement, as
#'   `residuals()` has.
#' @return A data frame of `replicate`, `time`, `variable`, `estimate`, `lower` and `upper`.
#'
#'   For every kind of fit, `fitted(measured = TRUE)` and the observation residuals have the same rows and columns, and
#'   their estimates add up to the measurement. `variable` is then the column of your data, `observed` the measurement
#'   (or its stand-in, if it was below detection), and `state` the name that plain `fitted()` has for what was measured.
#'   Only in [your own equations][predict.econode_ode_fit] can the two names differ.
#'
#'   For a counted species `observed` is the count per unit of effort, and a zero is zero. A zero has no logarithm, so
#'   with `scale = "standardised"` half a count is added to every count, as in [TS.format()], and to its fitted value.
#' @examples
#' result <- fit(NODE.init(TS.format(hare_lynx[1:40, ], TRUE), hidden = 0), seed = 1)
#' head(fitted(result))
#' head(fitted(result, type = "growth"))
#' head(residuals(result))
#' @export
fitted.econode_fit <- function(object, type = "state", level = 0.9, scale = "original", ..., measured = FALSE) {
  check_no_dots(...)
  type <- check_choice(type, c("state", "rate", "growth"))
  if (!check_flag(measured)) {
    return(trace_states(object, fit_layout(object), type, level, scale))
  }
  if (type != "state") abort_econode("Growth is not measured, so {.code measured = TRUE} needs {.code type = 'state'}.")
  fitted_measurements(object, level, scale)
}

#' @rdname fitted.econode_fit
#' @export
residuals.econode_fit <- function(object, type = "observation", level = 0.9, scale = "original", ...) {
  check_no_dots(...)
  layout <- fit_layout(object)
  if (check_choice(type, c("observation", "process")) == "process") {
    return(trace_states(object, layout, "process", level, scale))
  }
  as_residuals(fitted_measurements(object, level, scale))
}

fitted_measurements <- function(fit, level, scale) {
  layout <- fit_layout(fit)
  if (inherits(fit, "econode_ode_fit")) {
    return(summarise_measurements(fit, level, scale, function(observed, expected) expected))
  }
  table <- measured_states(fit, layout, level, scale)
  cbind(table, state = table$variable)
}

as_residuals <- function(table) {
  table[c("estimate", "lower", "upper")] <- table$observed - table[c("estimate", "upper", "lower")]
  table
}

trace_states <- function(fit, layout, what, level = 0.9, scale = "original") {
  intervals <- ask_core("trace", fit, layout, level, scale, what = what)
  table <- cbind(cross_rows(layout$rows, data.frame(variable = layout$species)), interval_columns(intervals))
  absent <- absences_by_row(layout)
  if (what == "state" && !is_standardised(scale)) table[as.vector(absent), c("estimate", "lower", "upper")] <- 0
  table
}

# Each measurement, as `observed`, beside its fitted state.
measured_states <- function(fit, layout, level = 0.9, scale = "original") {
  samples <- layout_samples(layout)
  table <- trace_states(fit, layout, "state", level, scale)
  table <- table[(samples$row - 1) * length(layout$species) + samples$state, ]
  table$observed <- samples$value
  if (!is_standardised(scale)) {
    densities <- user_values(samples$value, table$variable, layout$memory)
    table$observed <- ifelse(is.na(samples$count), densities, samples$count / samples$effort)
  } else if (fit$method == "statespace") {
    table <- with_half_counts(table, samples, layout$memory)
  }
  table$observed[samples$absent] <- table$estimate[samples$absent]
  `rownames<-`(table, NULL)
}

# A count is logged with half a count added, so its fitted density gets the same. Otherwise every zero would seem too
# high.
with_half_counts <- function(table, samples, memory) {
  counted <- which(!is.na(samples$count))
  for (column in c("estimate", "lower", "upper")) {
    densities <- user_values(table[[column]][counted], table$variable[counted], memory)
    raised <- densities + half_count / samples$effort[counted]
    table[[column]][counted] <- standardised_values(raised, table$variable[counted], memory)
  }
  table
}
