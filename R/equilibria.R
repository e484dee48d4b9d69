# Equations hold far beyond the data, so the search goes this far past them on the log scale: a factor of about 55.
log_search_reach <- 4

# An equilibrium is a centre if the real part of its leading eigenvalue is under this share of the modulus.
centre_tolerance <- 1e-6

#' Equilibria and their stability
#'
#' Finds the states at which no species changes, within the observed range and up to half that range
#' beyond it (on the log scale for logged variables, so equilibria without a species are not among
#' them). They are the roots of the ensemble's mean growth, or of the mode's for a trajectory fit,
#' and each is then followed into every member.
#'
#' The season is left out, and any [unmeasured drivers][drivers] have settled. A driver that the species feed delays
#' their effects, which can make them cycle, so it counts as a further state in the eigenvalues. Where most members have
#' such a delay, the eigenvalues are those of a typical member. A fit with `discrete = TRUE` is refused; see
#' [stability()].
#'
#' For your own equations the search reaches several orders of magnitude further.
#'
#' A Lotka-Volterra fit has one equilibrium with all of its species, which is given wherever it lies. If a
#' density in it is negative its `type` is `"infeasible"`; `p_feasible` is the probability that none is.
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
#' result <- fit(NODE.init(TS.format(hare_lynx[1:40, ], TRUE), hidden = 0), seed = 1)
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
  check_has_total(layout, "{.fn equilibria}")
  check_continuous(layout, "{.fn equilibria}")
  found <- lapply(distinct_replicates(object, layout, replicate, covariates), function(k) {
    point <- held_point(layout, k, covariates, time)
    if (!inherits(object, "econode_glv_fit")) {
      table <- find_equilibria(object, layout, k, point, level)
      return(if (is_standardised(scale)) table else in_user_units(table, layout$memory))
    }
    roots <- lotka_volterra_roots(object, layout, k, covariates, level)
    with_feasibility(equilibrium_table(roots, object, layout, k, point), layout, is_standardised(scale))
  })
  table <- do.call(rbind, found)
  mention_partial_community(replicate, length(found), layout)
  if (!inherits(object, "econode_ode_fit")) warn_if_held_outside(covariates, layout)
  if (any(table$type == "infeasible")) {
    warn_econode(
      "The equilibrium is not feasible: {.field {unique(table$variable[!table$estimate > 0])}} would not be positive."
    )
  } else if (!all(table$inside) && !inherits(object, "econode_ode_fit")) {
    warn_econode("An equilibrium lies outside the observed states, where the data say nothing of growth.")
  }
  structure(table, eigenvalues = do.call(c, lapply(found, attr, "eigenvalues")))
}

mention_partial_community <- function(replicate, answers, layout) {
  if (is.null(replicate) && answers == 1 && all(colSums(absences(layout)) > 0)) {
    inform_econode(c(
      "No replicate has every species, so this is for one of those with the most.",
      i = "Choose another {.arg replicate}. For a Lotka-Volterra fit, {.fn coexistence} answers for any set of species."
    ))
  }
}

# A closed form is in the user's units, and may be negative.
with_feasibility <- function(table, layout, standardised) {
  bounds <- c("estimate", "lower", "upper")
  scaled <- lapply(table[bounds], function(x) standardised_values(pmax(x, 0), table$variable, layout$memory))
  seen <- observed_ranges(layout)[table$variable, , drop = FALSE]
  table$inside[] <- all(scaled$estimate >= seen[, 1] & scaled$estimate <= seen[, 2])
  table$p_feasible <- table$p_exists
  if (any(table$estimate <= 0)) {
    table[c("type", "eigenvalue", "eigenvalue_imaginary")] <- list("infeasible", NA_real_, NA_real_)
  }
  if (standardised) table[bounds] <- scaled
  table
}

# A standardised point with every species at its mean, or absent.
held_point <- function(layout, replicate, covariates = NULL, time = NULL) {
  memory <- layout$memory
  own <- layout$core$replicates[[replicate]]
  time <- if (is.null(time)) mean(range(own$times)) else elapsed(check_user_times(time, memory, "time"), memory)
  if (length(time) > 1) abort_econode("{.arg time} must be one time.")
  held <- vapply(own$covariates, function(course) mean(course_at(course, own$times)), 1)
  if (!is.null(covariates)) held <- vapply(forecast_covariates(unlist(covariates), own, NULL, layout), `[[`, 1, "value")
  unname(c(time, ifelse(absences(layout)[, replicate], absent_states(layout), 0), held))
}

find_equilibria <- function(fit, layout, replicate, point, level) {
  present <- which(!absences(layout)[, replicate])
  seen <- observed_ranges(layout)[present, , drop = FALSE]
  if (inherits(fit, "econode_ode_fit")) {
    # Equations hold far beyond the data.
    states <- layout$species[present]
    reach <- ifelse(states %in% layout$memory$logged, log_search_reach, 2 * abs(layout$memory$centre[states]))
    seen <- seen + outer(unname(reach / layout$memory$scale[states]) + 2, c(-1, 1))
  }
  ranges <- Map(list, state = present, low = seen[, 1], high = seen[, 2])
  roots <- ask_core(
    "equilibria", fit, layout, level, "standardised", replicate = replicate, point = point, ranges = ranges
  )
  equilibrium_table(roots, fit, layout, replicate, point)
}

equilibrium_table <- function(roots, fit, layout, replicate, point) {
  present <- which(!absences(layout)[, replicate])
  seen <- observed_ranges(layout)[present, , drop = FALSE]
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
  if (turns && abs(Re(eigenvalues[1])) < centre_tolerance * Mod(eigenvalues[1])) {
    return("centre")
  }
  if (Re(eigenvalues[1]) > 0 && any(Re(eigenvalues) < 0)) {
    return(if (any(Im(eigenvalues) != 0)) "saddle-focus" else "saddle")
  }
  paste(if (Re(eigenvalues[1]) < 0) "stable" else "unstable", if (turns) "focus" else "node")
}
