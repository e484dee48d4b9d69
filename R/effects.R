#' Effects and contributions through time
#'
#' The *effect* of `from` on `to` is the change in the growth of `to` per unit of `from`, at the
#' state of the community at each sampled time. Growth is per-capita for a logged variable and the
#' plain rate of change otherwise, per unit of your time.
#'
#' The *contribution* is the effect times the rate of change of `from` (the Geber method): how fast
#' `from` is changing the growth of `to`. A strong effect contributes nothing while its source is steady.
#'
#' @param object A result of [fit()][fit.econode_model].
#' @param level A number between 0 and 1: the probability inside each interval.
#' @param scale `"original"` for your own units, or `"standardised"` for those of the formatted series,
#'   as NODER reports them.
#' @param ... Must be empty.
#' @return A data frame of `replicate`, `time`, `from`, `to`, `estimate`, `lower` and `upper`.
#' @seealso [interactions()] for their summary over time.
#' @examples
#' result <- fit(NODE.init(TS.format(hare_lynx, TRUE)), seed = 1)
#' head(effects(result))
#' head(contributions(result))
#' @export
effects.econode_fit <- function(object, level = 0.9, scale = "original", ...) {
  check_no_dots(...)
  links_through_time(object, level, scale, contributions = FALSE)
}

#' @rdname effects.econode_fit
#' @export
contributions <- function(object, ...) UseMethod("contributions")

#' @rdname effects.econode_fit
#' @export
contributions.econode_fit <- function(object, level = 0.9, scale = "original", ...) {
  check_no_dots(...)
  links_through_time(object, level, scale, contributions = TRUE)
}

#' @export
contributions.default <- function(object, ...) refuse_unfitted(object)

#' @export
effects.econode_model <- function(object, ...) refuse_unfitted(object)

links_through_time <- function(fit, level, scale, contributions) {
  layout <- fit_layout(fit)
  intervals <- ask_core("effects", fit, layout, level, scale, contributions = contributions)
  link_table(layout$rows, fit, layout, interval_columns(intervals))
}
