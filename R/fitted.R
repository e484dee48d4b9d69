#' Fitted values and residuals
#'
#' @inheritParams effects.econode_fit
#' @param type A string. For `fitted()`:
#' * `"state"`: the density or trait, freed of observation error.
#' * `"rate"`: the growth of those states, whatever the model says.
#' * `"growth"`: the growth that the model gives at those states.
#'
#' For `residuals()`:
#' * `"observation"`: each measurement less the fitted state. With `scale = "standardised"` this is
#'   on the log scale for logged variables, where it should look normal.
#' * `"process"`: `"rate"` less `"growth"`.
#' @return A data frame of `replicate`, `time`, `variable`, `estimate`, `lower` and `upper`, with a row
#'   for each species at each sampled time. Observation residuals have a row for each measurement instead.
#' @examples
#' result <- fit(NODE.init(TS.format(hare_lynx[1:40, ], TRUE)), seed = 1)
#' head(fitted(result))
#' head(fitted(result, type = "growth"))
#' head(residuals(result))
#' @export
fitted.econode_fit <- function(object, type = "state", level = 0.9, scale = "original", ...) {
  check_no_dots(...)
  trace_states(object, fit_layout(object), check_choice(type, c("state", "rate", "growth")), level, scale)
}

#' @rdname fitted.econode_fit
#' @export
residuals.econode_fit <- function(object, type = "observation", level = 0.9, scale = "original", ...) {
  check_no_dots(...)
  layout <- fit_layout(object)
  if (check_choice(type, c("observation", "process")) == "process") {
    return(trace_states(object, layout, "process", level, scale))
  }
  table <- measured_states(object, layout, level, scale)
  table[c("estimate", "lower", "upper")] <- table$observed - table[c("estimate", "upper", "lower")]
  table[names(table) != "observed"]
}

trace_states <- function(fit, layout, what, level = 0.9, scale = "original") {
  intervals <- ask_core("trace", fit, layout, level, scale, what = what)
  table <- cbind(cross_rows(layout$rows, data.frame(variable = layout$species)), interval_columns(intervals))
  absent <- absences(layout)[, rep(seq_along(layout$lengths), layout$lengths)]
  if (what == "state" && !is_standardised(scale)) table[as.vector(absent), c("estimate", "lower", "upper")] <- 0
  table
}

# Each measurement, as `observed`, beside its fitted state.
measured_states <- function(fit, layout, level = 0.9, scale = "original") {
  samples <- layout_samples(layout)
  table <- trace_states(fit, layout, "state", level, scale)
  table <- table[(samples$row - 1) * length(layout$species) + samples$state, ]
  table$observed <- samples$value
  if (!is_standardised(scale)) table$observed <- user_values(samples$value, table$variable, layout$memory)
  table$observed[samples$absent] <- table$estimate[samples$absent]
  `rownames<-`(table, NULL)
}
