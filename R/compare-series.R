#' Do parameters differ between series?
#'
#' The probability that a parameter is greater in one series than in another, from the joint draws, as in tables
#' 2 to 5 of Rosenbaum et al. (2019).
#'
#' @param object A [fit][fit.econode_ode] to several series, with partial pooling or none.
#' @param parameter Names of parameters; by default all that differ between series, other than starting states.
#' @inheritParams effects.econode_fit
#' @return A data frame with a row for each `parameter`, `replicate` and `other` series: the `probability` that the
#'   value in `replicate` is the greater, and the difference (`estimate`, `lower`, `upper`).
#' @examples
#' growth <- simulator_glv(c(N = 1), matrix(-0.01), start = 5, times = 0:9)
#' data <- simulate(growth, replicates = 3, observation_sd = 0.1, seed = 1)
#' model <- ode_logistic(data, "N", replicate = "replicate", varying = list(r ~ normal(0, 0.3)))
#' compare_series(fit(model, seed = 1))
#' @export
compare_series <- function(object, parameter = NULL, level = 0.9, ...) {
  check_no_dots(...)
  check_ode_fit(object, "{.fn consistency} compares the links of other fits across replicates.")
  terms <- ode_terms(object$model, object$settings$pooling)
  own <- unique(terms$parameter[!is.na(terms$series)])
  usual <- intersect(own, names(object$model$priors))
  too_few <- length(object$model$t0) < 2 || nrow(object$draws) < fewest_probability_draws
  if (too_few || is.null(parameter) && length(usual) == 0) {
    abort_econode(
      "This fit has no draws of a parameter that differs between series.",
      i = "Give {.fn ODE.init} a {.arg replicate} and {.arg varying}, and fit with partial pooling or none."
    )
  }
  band <- new_band(level, object$method == "map")
  one <- function(name) {
    columns <- which(terms$parameter == name & !is.na(terms$series))
    check_memory(3 * nrow(object$draws) * length(columns) + 20 * length(columns)^2, "The comparison")
    do.call(rbind, lapply(columns, function(first) {
      others <- setdiff(columns, first)
      found <- summarise_draws(object$draws[, first] - object$draws[, others, drop = FALSE], band)
      data.frame(
        parameter = name, replicate = terms$replicate[first], other = terms$replicate[others],
        probability = found$p_positive, found[c("estimate", "lower", "upper")]
      )
    }))
  }
  do.call(rbind, lapply(if (is.null(parameter)) usual else own[check_labels(parameter, own, "parameter")], one))
}
