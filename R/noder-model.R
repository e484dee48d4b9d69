# The sd of the starting weights in `Theta`, which leaves growth near zero.
initial_weight_sd <- 0.01

#' The fields of a model, as in NODER
#'
#' A model from [NODE.init()] has these fields when time is the first column of its series and there
#' are no replicates or covariates. `N` counts the columns of `TS`, time included.
#'
#' | field | value |
#' |---|---|
#' | `TS`, `n`, `N`, `i_init` | the data, its rows, its columns, `1:(N - 1)` |
#' | `SLPinputStateList`, `SLPftypeVect`, `SLPfsigmaList`, `SLPdfsigmaList`, `SLPspecMat` | per column, `NA` for time |
#' | `dimVect`, `D` | weights per column; their sum plus `N - 1` |
#' | `Theta` | the initial state, then all weights (`Omega`); with NODER's three arguments, `rnorm(D, 0, 0.01)` |
#' | `.s(Omega)` | a list of each column's weights |
#' | `.Ydot(state, Omega)` | derivatives; `state` begins with time, and the result with 1 |
#' | `.J(state, Omega)`, `.C(state, Omega)` | the Jacobian; the same with column j multiplied by derivative j |
#' | `.Ybar.ode(t, Y_0, Omega)`, `.Ybar.tde()` | time and states, by an adaptive solver or by Euler steps |
#' | `.Ydotbar.*()`, `.Jbar.*()`, `.Cbar.*()` | the same arguments; a row per time, matrices flattened by columns |
#'
#' The adaptive solver uses Taylor series to a tolerance of 1e-7, or Runge-Kutta steps with ReLU.
#' From where a solution blows up or stalls its states
#' are `NaN`, with a warning.
#'
#' @name noder-model
#' @family NODER functions
#' @examples
#' model <- NODE.init(TS.format(hare_lynx, c(2, 3)), list(2:3, 2:3), c(2, 2))
#' Omega <- model$Theta[-model$i_init]
#' model$.Ybar.ode(0:3, c(0.2, -0.1), Omega)
NULL

# NODER's scripts expect a new random Theta from each call. Other calls leave R's random stream alone.
noder_fields <- function(TS, networks, columns, random) {
  inputs <- unname(lapply(networks$inputs, match, columns))
  activations <- networks$activation %||% rep(2L, length(inputs))
  specs <- cbind(lengths(inputs), networks$units %||% usual_units, 1)
  counts <- c(0, apply(specs, 1, SLP.dim))
  shape <- unlist(Map(function(...) as.integer(c(...)), activations, specs[, 2], specs[, 1], inputs))
  fields <- list(
    n = nrow(TS), N = ncol(TS), i_init = seq_along(inputs),
    SLPinputStateList = c(NA, lapply(inputs, as.double)), SLPftypeVect = as.double(c(NA, activations)),
    SLPfsigmaList = c(NA, f_sigmaList[activations]), SLPdfsigmaList = c(NA, df_sigmaList[activations]),
    SLPspecMat = rbind(NA, specs), dimVect = counts, D = sum(counts) + length(inputs)
  )
  noise <- if (random) stats::rnorm(fields$D) else stats::qnorm(c(uniform_draws(fields$D, 1, seed = 1)))
  c(fields, list(Theta = initial_weight_sd * noise), noder_closures(list(shape = shape, counts = counts)))
}

# Scripts save these closures, so the functions that they call must keep their names and arguments.
noder_closures <- function(system) {
  force(system)
  at_state <- function(order) function(state, Omega) noder_at_state(system, state, Omega, order)
  along <- function(order, euler) function(t, Y_0, Omega) noder_along(system, t, Y_0, Omega, order, euler)
  list(
    .s = function(Omega) .slice(Omega, system$counts),
    .Ydot = at_state(0L), .J = at_state(1L), .C = at_state(2L),
    .Ybar.ode = along(NULL, FALSE), .Ydotbar.ode = along(0L, FALSE),
    .Jbar.ode = along(1L, FALSE), .Cbar.ode = along(2L, FALSE),
    .Ybar.tde = along(NULL, TRUE), .Ydotbar.tde = along(0L, TRUE),
    .Jbar.tde = along(1L, TRUE), .Cbar.tde = along(2L, TRUE)
  )
}

noder_at_state <- function(system, state, Omega, order) {
  size <- length(system$counts)
  Omega <- as_numbers(Omega, sum(system$counts), "Omega")
  found <- numbers_or_error(rust_noder_differentiate(
    system$shape, as_numbers(state, size, "state"), size, Omega, order
  ))
  dim(found) <- if (order > 0) c(size, size)
  found
}

noder_along <- function(system, t, Y_0, Omega, order, euler) {
  size <- length(system$counts)
  Omega <- as_numbers(Omega, sum(system$counts), "Omega")
  path <- rust_noder_solve(system$shape, check_solver_times(t), as_numbers(Y_0, size - 1, "Y_0"), Omega, euler)
  path <- warn_if_stalled(numbers_or_error(path))
  if (is.null(order)) path else numbers_or_error(rust_noder_differentiate(system$shape, path, size, Omega, order))
}

check_solver_times <- function(t) {
  if (is.list(t)) t <- unlist(t, use.names = FALSE)
  if (!is.numeric(t) || length(t) == 0 || !all(is.finite(t))) refuse_argument(t, "t", "finite numbers")
  as.double(t)
}

warn_if_stalled <- function(path) {
  if (anyNA(path)) {
    warn_econode("The solution blew up or stalled before time {path[is.na(rowSums(path)), 1][1]}; the rest is NaN.")
  }
  path
}

#' A fit as NODER's `Theta`
#'
#' Lets a script use [fit()] for the slow step and keep the rest. The result suits the
#' [fields][noder-model] of the model that was fitted.
#'
#' @param fit A result of `fit(method = "trajectory")`, whose networks have NODER's shape.
#' @param member Whole numbers: which members to convert. The first is the posterior mode.
#' @return A vector of the initial state and the weights, or a matrix with a row for each of several members.
#' @family NODER functions
#' @examples
#' model <- NODE.init(TS.format(hare_lynx, c(2, 3)), list(2:3, 2:3), c(2, 2))
#' model$Theta <- as_theta(fit(model, "trajectory", ensemble = 1, prior_sd = 0.5, seed = 1))
#' model$.Ybar.ode(0:3, model$Theta[model$i_init], model$Theta[-model$i_init])
#' @export
as_theta <- function(fit, member = 1) {
  if (!inherits(fit, "econode_fit")) refuse_unfitted(fit)
  layout <- fit_layout(fit)
  if (fit$method != "trajectory") {
    abort_econode(
      "The networks of {.code method = \"{fit$method}\"} have terms that NODER's lack.",
      i = "Fit with {.code method = \"trajectory\"}."
    )
  }
  if (!has_noder_layout(layout$memory, colnames(fit$series)) || fit$rescaled) {
    abort_econode("{.field Theta} needs a series from {.fn TS.format} with time first, and only species after it.")
  }
  one <- function(k) {
    k <- check_whole(k, 1, ensemble_size(fit), "member")
    weights <- run_core("theta", list(model = fit$members$model, weights = fit$members$weights[, k, 1]), 1)
    c(fit$members$points[-1, 1, k], weights)
  }
  if (length(member) > 1) do.call(rbind, lapply(member, one)) else one(member)
}

has_noder_layout <- function(memory, columns) {
  identical(columns, c(memory$time, memory$species)) && is.null(memory$apart)
}
