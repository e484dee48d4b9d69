#' The estimates of any fit, in one shape
#'
#' `tidy()` has a row for each thing that a fit estimates: the mean effects of [interactions()], or the
#' [parameters of your own equations][summary.econode_ode_fit].
#'
#' @param x A result of [fit()][fit.econode_model].
#' @inheritParams interactions
#' @param conf.int,conf.level As in broom: a flag (intervals are always given), and another name for `level`.
#' @return A data frame. Every kind of fit has these columns; take them by name, since their positions differ.
#' * `term`: a parameter, or an effect named `effect[from,to]`, or `effect[from,to,replicate]` in a fit with several.
#' * `replicate`: `NA` for a mean over replicates, or for a parameter of all of them.
#' * `estimate`, `lower`, `upper`.
#' * `std.error`: the sd over the fit's draws or members, and `NA` if it has only one. The midpoint regression gives
#'   its own, which is `NA` under shrinkage. An effect that an endpoint design leaves open has `Inf`.
#'
#' The other columns are those of [interactions()], or of the [table of parameters][summary.econode_ode_fit].
#' @inheritSection fit.econode_model What coef() returns
#' @examples
#' pelts <- hare_lynx[56:76, ]
#' linear <- fit(GLV.init(pelts), "midpoint", seed = 1)
#' cycle <- fit(ode_lotka_volterra(pelts), "map", seed = 1)
#' columns <- c("term", "estimate", "std.error", "lower", "upper")
#' rbind(tidy(linear)[columns], tidy(cycle)[columns])
#' @export
tidy.econode_fit <- function(x, level = 0.9, scale = "original", ..., combine = FALSE, replicate = NULL,
                             conf.int = TRUE, conf.level = NULL) {
  check_no_dots(...)
  check_flag(conf.int)
  links <- chosen_mean_links(x, conf.level %||% level, scale, combine, replicate)
  if (is.null(links$std.error)) links$std.error <- links$sd
  links[names(links) != "sd"]
}
