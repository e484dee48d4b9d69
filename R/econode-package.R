#' @section Where to start:
#' Read a file with [TS.read()] and describe it with [TS.format()]. Choose [NODE.init()], [GLV.init()], [ODE.init()] or
#' [COMMUNITY.init()], then [fit()][fit.econode_model] it and ask for its [interactions()]. `vignette("your-data")`
#' shows the layouts that are read, and `vignette("which-method")` helps you choose.
#'
#' @section Options:
#' * `econode.threads`: the default number of threads. Without it, all cores are used, or `mc.cores` if that option is
#'   set, or two under `R CMD check`.
#' * `econode.memory`: the gigabytes that work may need. Without it, what Linux says is free; elsewhere 8.
#' * `econode.progress`: `FALSE` hides progress bars.
#' * The environment variable `ECONODE_SIMD=off`, set before the first fit, replaces vector
#'   instructions by plain ones.
#'
#' Every error is a condition of class `econode_error`, every warning an `econode_warning` and every
#' message an `econode_message`. The warning that a state-space fit has not mixed is also an `econode_unmixed`.
#'
#' @section Limits:
#' Work beyond these is refused at once, and so is work that would not fit in memory.
#'
#' | What | Most |
#' |---|---|
#' | A file | 200 MB, and 20,000 columns |
#' | Rows of a series | 1,000,000; 100,000 in 2,000 series for [ODE.init()] |
#' | Species and covariates | 200; 1,000 for the midpoint regression |
#' | Members of an ensemble | 10,000 |
#' | Equations, and parameters | 100, and 500 |
#' | Inputs of a learnt term | 4 |
#' | A formula | 20,000 parts, nested 400 deep (a sum of 400 terms is that deep) |
#'
#' A fit to time series keeps about `8 * members * (2 * rows * species + weights)` bytes, and needs four times that
#' while it runs. The default neural fit has about `20 * species^2` weights, and each of its chains works in up to
#' `110 * rows * species^2` bytes more, with up to 150 MB for its proposals. The chains keep a copy of the paths,
#' and up to `64,000 * species^2` bytes of draws for each replicate, or once for all if they share one linear model.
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
