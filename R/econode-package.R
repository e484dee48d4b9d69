#' @section Options:
#' * `econode.threads`: the default number of threads. Without it, all cores are used (two under
#'   `R CMD check`).
#' * `econode.progress`: `FALSE` hides progress bars.
#' * The environment variable `ECONODE_SIMD=off`, set before the first fit, replaces vector
#'   instructions by plain ones.
#'
#' Every error is a condition of class `econode_error`, every warning an `econode_warning` and every
#' message an `econode_message`.
#' @importFrom rlang .data %||%
#' @importFrom stats coef deviance effects fitted nobs predict residuals simulate
#' @keywords internal
"_PACKAGE"

#' @importFrom generics fit
#' @export
generics::fit

#' @importFrom generics tidy
#' @export
generics::tidy

#' @importFrom generics glance
#' @export
generics::glance

#' @importFrom ggplot2 autoplot
#' @export
ggplot2::autoplot
