#' Intervals and covariances of the mean effects
#'
#' The generics of the stats package, for any fit. A fit from [ODE.init()] answers for its parameters instead. No fit
#' has a maximised likelihood for [logLik()] or [AIC()]; compare them by [cross_validate()].
#'
#' @inheritParams interactions
#' @param parm Names or positions of the rows wanted; by default all.
#' @return A matrix, in the units of [interactions()]. Its rows are named as by `posterior::as_draws_df()`, which gives
#'   the draws behind `vcov()`. For an endpoint fit both are of the matrix `B`.
#' @examples
#' result <- fit(GLV.init(TS.format(hare_lynx, TRUE), hidden = 0), seed = 1)
#' confint(result)
#' vcov(result)
#' @importFrom stats confint vcov logLik
#' @export
confint.econode_fit <- function(object, parm = NULL, level = 0.9, ...) {
  check_no_dots(...)
  links <- interactions(object, level)
  interval_matrix(links, effect_names(links), parm)
}

#' @export
confint.econode_community_fit <- function(object, parm = NULL, level = 0.9, ...) {
  check_no_dots(...)
  links <- interactions(object, level)
  bounds <- data.frame(lower = -links$upper, upper = -links$lower)
  interval_matrix(bounds, sprintf("B[%s,%s]", links$to, links$from), parm)
}

interval_matrix <- function(table, names, parm) {
  `rownames<-`(as.matrix(table[c("lower", "upper")]), names)[check_labels(parm, names, "parm"), , drop = FALSE]
}

#' @rdname confint.econode_fit
#' @export
vcov.econode_fit <- function(object, ...) {
  check_no_dots(...)
  draws <- suppressMessages(posterior::as_draws_df(object), "econode_message")
  stats::cov(as.data.frame(draws)[posterior::variables(draws)])
}

#' @export
logLik.econode_fit <- function(object, ...) {
  abort_econode(
    "This fit has no maximised likelihood, and so no AIC or BIC.",
    i = "Compare fits by {.fn cross_validate}, {.fn compare_models} or {.fn compare_structures}."
  )
}
