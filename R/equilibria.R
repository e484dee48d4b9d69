#' Equilibria and their stability
#'
#' Finds the states at which no species changes, within the observed range and up to half that range
#' beyond it (on the log scale for logged variables, so equilibria without a species are not among
#' them). They are the roots of the ensemble's mean growth, or of the mode's for a trajectory fit,
#' and each is then followed into every member.
#'
#' @inheritParams effects.econode_fit
#' @param covariates A named numeric vector of values to hold the covariates at; by default their means
#'   in each replicate.
#' @param time The time to hold, where it is an input; by default the middle of the series.
#' @param replicate Labels of the replicates wanted. By default each, or only the first if they share
#'   their weights and covariates.
#' @return A data frame with a row for each `replicate`, `equilibrium` and `variable`, and no rows if
#'   there is no equilibrium:
#' * `estimate`, `lower`, `upper`: its location.
#' * `eigenvalue`, `eigenvalue_imaginary`: the parts of the leading eigenvalue, per unit of time.
#'   Disturbances fade if the first is negative, and cycle with a period of 2 pi over the second.
#' * `type`: a stable or unstable `"node"` or `"focus"`, a `"saddle"` or `"saddle-focus"`, or a `"centre"`.
#' * `p_exists`: the share of members with an equilibrium near it. `p_stable`: the share of those in
#'   which it is stable.
#' * `inside`: whether every species lies within its observed range. If not, there is a warning.
#' * `held_` and the name of each covariate: the value that it was held at.
#'
#' The attribute `"eigenvalues"` lists all eigenvalues of each equilibrium, as complex numbers.
#' @examples
#' result <- fit(NODE.init(TS.format(hare_lynx, TRUE)), seed = 1)
#' equilibria(result)
#' @export
equilibria <- function(object, ...) UseMethod("equilibria")

#' @export
equilibria.default <- function(object, ...) refuse_unfitted(object)

#' @rdname equilibria
#' @export
equilibria.econode_fit <- function(object, covariates = NULL, time = NULL, replicate = NULL, level = 0.9,
                                   scale = "original", ...) {
  check_no_dots(...)
  layout <- fit_layout(object)
  shared <- is.null(replicate) && object$settings$pooling == "complete" &&
    (length(layout$memory$covariates) == 0 || !is.null(covariates))
  replicates <- if (shared) which.min(colSums(absences(layout))) else check_replicates(replicate, layout)
  found <- lapply(
    replicates, function(k) find_equilibria(object, layout, k, held_point(layout, k, covariates, time), level)
  )
  table <- do.call(rbind, found)
  if (!all(table$inside)) {
    warn_econode("An equilibrium lies outside the observed states, where the data say nothing of growth.")
  }
  if (!is_standardised(scale)) table <- in_user_units(table, layout$memory)
  structure(table, eigenvalues = do.call(c, lapply(found, attr, "eigenvalues")))
}

# A standardised point with every species at its mean, or absent.
held_point <- function(layout, replicate, covariates = NULL, time = NULL) {
  memory <- layout$memory
  own <- layout$core$replicates[[replicate]]
  time <- if (is.null(time)) mean(range(own$times)) else elapsed(check_user_times(time, memory, "time"), memory)
  if (length(time) > 1) abort_econode("{.arg time} must be one time.")
  held <- vapply(own$drivers, mean_over_samples, 1, own$times)
  if (!is.null(covariates)) held <- vapply(forecast_drivers(unlist(covariates), own, NULL, layout), `[[`, 1, "value")
  unname(c(time, ifelse(absences(layout)[, replicate], -30 / memory$scale[layout$species], 0), held))
}

mean_over_samples <- function(driver, times) {
  if (length(driver$time) == 1) {
    return(driver$value)
  }
  mean(stats::approx(driver$time, driver$value, times, if (driver$step) "constant" else "linear", rule = 2)$y)
}

find_equilibria <- function(fit, layout, replicate, point, level) {
  present <- which(!absences(layout)[, replicate])
  seen <- observed_ranges(layout)[present, , drop = FALSE]
  ranges <- Map(list, state = present, low = seen[, 1], high = seen[, 2])
  roots <- ask_core(
    "equilibria", fit, layout, level, "standardised", replicate = replicate, point = point, ranges = ranges
  )
  eigenvalues <- lapply(roots, function(root) complex(real = root$real, imaginary = root$imaginary))
  each <- function(how, kind) rep(vapply(roots, how, kind), each = length(present))
  located <- function(bound) as.double(unlist(lapply(roots, function(root) root$location[[bound]])))
  table <- data.frame(
    replicate = rep(layout$replicates[replicate], length(roots) * length(present)),
    equilibrium = rep(seq_along(roots), each = length(present)), variable = rep(layout$species[present], length(roots)),
    interval_columns(lapply(c(estimate = "estimate", lower = "lower", upper = "upper"), located)),
    eigenvalue = each(function(root) root$real[1], 1), eigenvalue_imaginary = each(function(root) root$imaginary[1], 1),
    type = rep(vapply(eigenvalues, equilibrium_type, ""), each = length(present)),
    p_stable = each(function(root) if (ensemble_size(fit) > 1) root$p_stable else NA_real_, 1),
    p_exists = each(function(root) if (ensemble_size(fit) > 1) root$p_exists else NA_real_, 1),
    inside = each(function(root) all(root$location$estimate >= seen[, 1] & root$location$estimate <= seen[, 2]), TRUE)
  )
  for (name in layout$memory$covariates) {
    table[[paste0("held_", name)]] <- rep(user_values(point[layout$inputs == name], name, layout$memory), nrow(table))
  }
  structure(table, eigenvalues = eigenvalues)
}

# The leading eigenvalue comes first.
equilibrium_type <- function(eigenvalues) {
  turns <- Im(eigenvalues[1]) != 0
  if (turns && abs(Re(eigenvalues[1])) < 1e-6 * Mod(eigenvalues[1])) {
    return("centre")
  }
  if (Re(eigenvalues[1]) > 0 && any(Re(eigenvalues) < 0)) {
    return(if (any(Im(eigenvalues) != 0)) "saddle-focus" else "saddle")
  }
  paste(if (Re(eigenvalues[1]) < 0) "stable" else "unstable", if (turns) "focus" else "node")
}
