# The times at which a simulator is sampled, unless the user gives them.
usual_sample_count <- 100

#' Communities with known effects
#'
#' Each function describes a community for [simulate()][simulate.econode_simulator] and [recovery_study()].
#'
#' * `simulator_glv()`: Lotka-Volterra growth, `growth + interactions %*% densities`, of any size.
#' * `simulator_holling()`: a predator `y` and its prey `x`, with `dx/dt = A x (1 - x) - B y F` and
#'   `dy/dt = C y F - y`. The response `F` is `x`, `x / (x + D)` or `x^2 / (x^2 + D^2)` for Holling's types 1, 2 and 3.
#' * `random_simulators()`: a list of those, with `A` and `B` uniform from 0.1 to 100, `C` from 1 (1.1 for a
#'   saturating response) to 100 and `D` from 0.1 to 99. Only feasible stable spirals are kept.
#' * `simulator_tritrophic()`: algae `G`, flagellates `B` and rotifers `R`, after Bonnaffé, Sheldon and Coulson.
#' * `simulator_chemostat()`: nitrogen `S`, algae `A` and rotifers `R`, after Rosenbaum et al. (2019), at their
#'   fitted means and an `f_A` of 3.3. Time is in days, and densities are per litre.
#'
#' @param growth A numeric vector of growth rates, per unit of time. Its names are the species.
#' @param interactions A square matrix, with a row for each species affected and a column for each source.
#' @param type 1, 2 or 3.
#' @param A,B,C,D Positive numbers, as above.
#' @param parameters A named numeric vector of values to change. Printing a simulator shows them all.
#' @param start A numeric vector of starting densities; 0 leaves a species out. For the first two
#'   simulators the default is half of the equilibrium, if that is feasible.
#' @param times Rising numbers: the default sampling times. For the first two, 100 over two oscillations.
#' @param n A whole number of simulators.
#' @param seed A whole number. Without it, [set.seed()] is followed.
#' @return An object of class `econode_simulator`, or a list of them.
#' @examples
#' simulator_glv(c(prey = 1, predator = -0.5), rbind(c(-0.2, -0.5), c(0.3, 0)))
#' simulator_chemostat(c(f_A = 5))
#' random_simulators(2, type = 2, seed = 1)
#' @name simulators
NULL

#' @rdname simulators
#' @export
simulator_glv <- function(growth, interactions, start = NULL, times = NULL) {
  if (!is.numeric(growth) || length(growth) == 0 || !all(is.finite(growth))) {
    refuse_argument(growth, "growth", "numbers")
  }
  count <- length(growth)
  if (!is.numeric(interactions) || !identical(dim(interactions), c(count, count)) || !all(is.finite(interactions))) {
    refuse_argument(interactions, "interactions", paste("a matrix of", count, "by", count, "numbers"))
  }
  species <- names(growth) %||% rownames(interactions) %||% paste0("s", seq_len(count))
  in_order <- function(names) one_for_each(stats::setNames(seq_len(count), names), species, "interactions")
  interactions <- interactions[in_order(rownames(interactions)), in_order(colnames(interactions)), drop = FALSE]
  rest <- tryCatch(solve(interactions, -growth), error = function(singular) -1)
  usual <- usual_course(rest, rest * interactions, fallback = 10 / max(abs(growth), 1e-10))
  model <- list(kind = "lotka_volterra", axes = new_axes(c(FALSE, rep(TRUE, count))), species = count)
  new_simulator("Lotka-Volterra", species, model, c(rbind(growth, t(interactions))), start %||% usual$start,
                times %||% usual$times)
}

# Half of a feasible equilibrium, and two of its oscillations or five of its slowest relaxations.
usual_course <- function(rest, jacobian, fallback) {
  if (!isTRUE(all(rest > 0 & is.finite(rest)))) {
    return(list(start = 0.5, times = seq(0, fallback, length.out = usual_sample_count)))
  }
  values <- eigen(jacobian, only.values = TRUE)$values
  leading <- values[which.max(Re(values))]
  duration <- min(4 * pi / abs(Im(leading)), if (Im(leading) == 0) 5 / Mod(leading))
  list(
    start = unname(rest) / 2, times = seq(0, duration, length.out = usual_sample_count),
    spirals = Im(leading) != 0 && Re(leading) < 0
  )
}

holling_course <- function(type, A, B, C, D) {
  prey <- switch(type, 1 / C, D / (C - 1), D / sqrt(max(C - 1, 0)))
  slope <- switch(type, 1, D / (prey + D)^2, 2 * prey * D^2 / (prey^2 + D^2)^2)
  predator <- A * prey * (1 - prey) * C / B
  jacobian <- rbind(c(A * (1 - 2 * prey) - B * predator * slope, -B / C), c(C * predator * slope, 0))
  usual_course(c(prey, predator), jacobian, fallback = 10)
}

#' @rdname simulators
#' @export
simulator_holling <- function(type = 1, A = 4, B = 4, C = 4, D = 1.5, start = NULL, times = NULL) {
  type <- check_whole(type, 1, 3)
  values <- c(A = check_number(A, 1e-100), B = check_number(B, 1e-100), C = check_number(C, 1e-100))
  if (type > 1) values["D"] <- check_number(D, 1e-100)
  response <- expression(prey, prey / (prey + D), prey^2 / (prey^2 + D^2))[[type]]
  rates <- list(
    prey = bquote(A * prey * (1 - prey) - B * predator * .(response)),
    predator = bquote((C * .(response) - 1) * predator)
  )
  usual <- holling_course(type, A, B, C, D)
  formula_simulator(paste("Holling type", type), rates, values, start %||% usual$start, times %||% usual$times)
}

#' @rdname simulators
#' @export
random_simulators <- function(n, type = 1, seed = NULL) {
  n <- check_whole(n, 1, 10000)
  type <- check_whole(type, 1, 3)
  seed <- check_seed(seed)
  lowest <- c(A = 0.1, B = 0.1, C = if (type == 1) 1 else 1.1, D = 0.1)
  lapply(seq_len(n), function(k) {
    # Even for type 3 about one draw in a thousand is kept, so these never run out.
    draws <- uniform_draws(4, 50000, seed, stream = k)
    draws <- lowest + (c(100, 100, 100, 99) - lowest) * draws
    as_arguments <- function(draw) c(list(type = type), stats::setNames(as.list(draws[, draw]), names(lowest)))
    kept <- Position(function(draw) isTRUE(do.call(holling_course, as_arguments(draw))$spirals), seq_len(ncol(draws)))
    do.call(simulator_holling, as_arguments(kept))
  })
}

#' @rdname simulators
#' @export
simulator_tritrophic <- function(parameters = NULL, start = c(1, 1.5, 0.25), times = 0:60) {
  rates <- expression(
    G = (r * (1 - G / K) - (a_B * B + a_R * R) / (1 + h * G)) * G,
    B = (a_B * G / (1 + h * G) - a_RB * R - m_B) * B,
    R = (a_R * G / (1 + h * G) + a_RB * B - m_R) * R
  )
  values <- c(r = 1, K = 3, a_B = 2.5, a_R = 1.5, a_RB = 1, h = 1, m_B = 1, m_R = 1)
  formula_simulator("tri-trophic", rates, change_values(values, parameters, "parameters"), start, times)
}

chemostat_rates <- expression(
  S = (S_in - S) * delta - f_A * S / (h_A + S) * A / c_A,
  A = f_A * S / (h_A + S) * A - f_R * A / (h_R + A) * R / c_R - delta * A,
  R = f_R * A / (h_R + A) * R - delta * R
)
chemostat_constants <- c(S_in = 80, delta = 0.55, h_A = 4.3, h_R = 7.5e8)

#' @rdname simulators
#' @export
simulator_chemostat <- function(parameters = NULL, start = c(10, 5e8, 2e4), times = 0:20) {
  values <- c(f_A = 3.3, f_R = 1.419, c_A = 3.865e7, c_R = 1.065e-5, chemostat_constants)
  formula_simulator("chemostat", chemostat_rates, change_values(values, parameters, "parameters"), start, times)
}

change_values <- function(values, changes, arg) {
  if (is.null(changes)) {
    return(values)
  }
  if (is.list(changes)) changes <- unlist(changes)
  if (!is.numeric(changes) || !all(is.finite(changes)) || !all(rlang::names2(changes) %in% names(values))) {
    refuse_argument(changes, arg, paste("numbers named among", toString(names(values))))
  }
  replace(values, names(changes), changes)
}

formula_simulator <- function(name, rates, parameters, start, times) {
  model <- list(
    kind = "formula", rates = lapply(unname(as.list(rates)), postfix, c("t", names(rates), names(parameters))),
    axes = new_axes(c(FALSE, rep(TRUE, length(rates)))), parameters = length(parameters)
  )
  equations <- sprintf("d%s/dt = %s", names(rates), vapply(rates, show_formula, ""))
  new_simulator(name, names(rates), model, parameters, start, times, equations)
}

new_simulator <- function(name, species, model, parameters, start, times, equations = NULL) {
  if (anyDuplicated(c("time", "replicate", species)) || !all(nzchar(species))) {
    abort_econode("Each species needs a name of its own, other than {.val time} and {.val replicate}.")
  }
  simulator <- list(
    format_version = format_version, name = name, species = species, equations = equations, model = model,
    parameters = parameters, start = stats::setNames(check_sizes(start, species), species), times = check_rising(times)
  )
  structure(simulator, class = "econode_simulator")
}

#' @export
print.econode_simulator <- function(x, ...) {
  listing <- function(values) toString(paste(names(values), "=", signif(values, 4)))
  cat(paste("A", x$name, "simulator of", length(x$species), "species"), sprintf("  %s", x$equations), sep = "\n")
  sentences <- c(
    if (!is.null(x$equations)) paste("Parameters:", listing(x$parameters)), paste("Start:", listing(x$start)),
    paste(length(x$times), "times from", signif(min(x$times), 4), "to", signif(max(x$times), 4))
  )
  cat(strwrap(sentences, indent = 2, exdent = 4), sep = "\n")
  invisible(x)
}
