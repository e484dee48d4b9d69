# Undoing the scaling leaves zeros a rounding error away from zero: within this share of the largest value.
restored_zero_share <- 1e-13

#' A generalised Lotka-Volterra model
#'
#' Each species' per-capita growth is its own growth rate, plus a constant effect of each density and
#' covariate. Every question and plot of a neural ODE works on its fit, and so do [growth_rates()],
#' [invasion_rates()], [press_effects()] and [fit_windows()].
#'
#' @param TS A series from [TS.format()], or a table with time first and then the densities. Every
#'   species counts as logged, since growth is per-capita.
#' @param links What is known beforehand: a data frame of `from`, `to` and `sign`, as in [NODE.init()].
#'   `"statespace"` and `"midpoint"` can fix a sign, and every method can forbid a link.
#' @param ... Must be empty.
#' @inheritParams NODE.init
#'
#' @section Methods of fitting:
#' `"statespace"` (the default), `"bngm"` and `"trajectory"` are as in [fit()][fit.econode_model],
#' without the arguments that govern curvature. The default always shrinks links that the data do not
#' need, so it also suits many species with few samples.
#'
#' `"midpoint"` regresses each difference of densities over its time step on the interval's mean density,
#' and on the products of that with every mean density and covariate. It is instant and equals [lm()].
#' It takes the measurements as exact, so observation error biases it and makes its intervals too narrow.
#' It takes zeros as zeros, though [fitted()][fitted.econode_fit] shows their stand-ins, and leaves out an interval with
#' a missing value. A covariate's step or pulse between two
#' samples enters as its mean over the interval, with a warning, since its timing is lost. It takes:
#'
#' * `shrinkage`: `FALSE` (default), or `TRUE` to pull the effects of other species and of covariates
#'   towards zero, as far as the evidence says. That allows fewer samples than species.
#' * `pooling`: `"complete"` (default) or `"none"`.
#'
#' If one density is a weighted sum of others throughout, their effects cannot be told apart.
#' `"midpoint"` then stops, and the other methods warn. Both name the species.
#' @inheritSection drivers What a link means beside unmeasured drivers
#' @return A model of class `econode_glv`, to pass to [fit()][fit.econode_model].
#' @examples
#' model <- GLV.init(TS.format(hare_lynx, indexLog = TRUE), hidden = 0)
#' result <- fit(model, seed = 1)
#' coef(result)
#' plot(result, type = "matrix")
#' tidy(fit(model, method = "midpoint"))
#' @export
GLV.init <- function(TS, ..., links = NULL, hidden = NULL) {
  check_no_dots(...)
  series <- if (is.null(attr(TS, "econode", exact = TRUE))) TS.format(TS, TRUE) else log_all_species(as_series(TS))
  memory <- recall(series)
  networks <- list(inputs = check_network_inputs(NULL, c(memory$species, memory$covariates), memory), units = 0L)
  networks$hidden <- check_hidden(hidden)
  networks <- apply_links(networks, check_links(links, networks, memory))
  new_model(series, networks, "econode_glv")
}

log_all_species <- function(series) {
  unlogged <- setdiff(recall(series)$species, recall(series)$logged)
  if (length(unlogged) == 0) {
    return(series)
  }
  raw <- raw_series(series, series_layout(series))
  for (name in unlogged) {
    values <- raw$table[[name]]
    raw$table[[name]][which(abs(values) < restored_zero_share * max(abs(values), na.rm = TRUE))] <- 0
  }
  inform_econode("Lotka-Volterra growth is per-capita, so {.field {unlogged}} now count{?s/} as logged.")
  raw$memory$logged <- union(raw$memory$logged, unlogged)
  format_part(raw, TRUE)
}

#' @export
print.econode_glv <- function(x, ...) {
  cat("A Lotka-Volterra model, not yet fitted, for a series of", nrow(x$TS), "rows\n")
  print_networks(x$networks)
  invisible(x)
}
