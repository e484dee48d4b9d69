# Questions put to a model before it is fitted.

refuse_unfitted <- function(object) {
  hint <- if (inherits(object, "econode_model")) "Call {.fn fit} on the model first."
  abort_econode("This needs a result of {.fn fit}, not {describe(object)}.", i = hint)
}

#' @export
effects.econode_model <- function(object, ...) refuse_unfitted(object)

#' @export
predict.econode_model <- function(object, ...) refuse_unfitted(object)

#' @export
fitted.econode_model <- function(object, ...) refuse_unfitted(object)

#' @export
residuals.econode_model <- function(object, ...) refuse_unfitted(object)

#' @export
coef.econode_model <- function(object, ...) refuse_unfitted(object)

#' @export
plot.econode_model <- function(x, ...) refuse_unfitted(x)
