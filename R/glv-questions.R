# Press effects assume a feasible, stable equilibrium, and warn if it is less probable than this.
least_press_probability <- 0.9

#' Growth rates and the interaction matrix
#'
#' @inheritParams effects.econode_fit
#' @param object A fit of a model from [GLV.init()].
#' @param replicate The label of a replicate, where each has coefficients of its own. By default the first.
#' @return `coef()` gives a list, in your units:
#' * `growth`: each species' per-capita growth, per unit of time, when all densities and covariates are zero.
#' * `interactions`: a matrix with a row for each species affected (`to`) and a column for each source (`from`).
#' * `covariates`: likewise, if there are any.
#' * `standard_errors`: the same three, for a plain `"midpoint"` fit.
#'
#' [growth_rates()] and [interactions()] give their intervals. `deviance()` gives the error function of a
#' `"midpoint"` fit: each species' sum of squared residuals.
#' @examples
#' result <- fit(GLV.init(hare_lynx), method = "midpoint")
#' coef(result)$interactions["hare", "lynx"] # of lynx on hare
#' deviance(result)
#' @export
coef.econode_glv_fit <- function(object, replicate = NULL, ...) {
  check_no_dots(...)
  layout <- fit_layout(object)
  check_has_total(layout, "{.fn coef}")
  group <- chosen_group(object, layout, replicate)
  weights <- matrix(object$members$weights[, , group], ncol = ensemble_size(object))
  present <- rowSums(!absences(layout)[, if (object$settings$pooling == "none") group else TRUE, drop = FALSE]) > 0
  arrange <- function(values) {
    table <- t(matrix(values, length(layout$inputs), dimnames = list(from = layout$inputs, to = layout$species)))
    table[!present, ] <- table[, layout$species[!present]] <- NA
    c(
      list(growth = stats::setNames(table[, 1], layout$species), interactions = table[, layout$species, drop = FALSE]),
      if (length(layout$memory$covariates) > 0) list(covariates = table[, layout$memory$covariates, drop = FALSE])
    )
  }
  errors <- object$standard_errors[, (group - 1) * length(present) + seq_along(present)]
  c(
    arrange(if (isTRUE(object$members$mode_first)) weights[, 1] else rowMeans(weights)),
    if (!all(is.na(errors))) list(standard_errors = arrange(replace(errors, is.nan(errors), NA)))
  )
}

#' @rdname coef.econode_glv_fit
#' @export
deviance.econode_fit <- function(object, ...) {
  check_no_dots(...)
  if (is.null(object$equations$deviance)) {
    abort_econode("Of the fits to time series, only {.code method = \"midpoint\"} minimises an error function.")
  }
  stats::setNames(object$equations$deviance, object$equations$variable)
}

#' Growth, invasion and presses in a Lotka-Volterra fit
#'
#' `growth_rates()` gives each species' per-capita growth when it is alone and rare. All three are for a community that
#' is left alone, without events; for many short cultures that is by default the whole pool. They need densities, so a
#' fit to shares without a total is refused.
#'
#' `invasion_rates()` gives its growth when rare among the other species, once those have settled. They
#' assemble from nothing, so any that cannot persist without the invader are gone. A species can invade if
#' the rate is positive.
#'
#' `press_effects()` gives the net effect of a sustained press, through every direct and indirect path:
#' the change in the equilibrium density of `to` per unit added to the per-capita growth of `from`. It warns
#' unless the equilibrium is probably feasible and stable.
#'
#' Growth is the mean change of log density, which decides whether a rare species persists. Under environmental noise
#' it is lower than the growth rate of a [simulator][simulators], by half the variance of that noise.
#'
#' All three extrapolate from the densities that were seen, and are only as good as linearity is;
#' [compare_models()] and [fit_windows()] test that. The season and any [unmeasured drivers][drivers] are held at zero.
#' With `discrete = TRUE` the rates are per generation.
#'
#' @inheritParams equilibria
#' @param object A fit of a model from [GLV.init()].
#' @param covariates A named numeric vector of values to hold the covariates at. By default their means,
#'   or zero for `growth_rates()`, which then matches `coef()`.
#' @return A data frame of `replicate`, `variable` (or `from` and `to`), `estimate`, `lower`, `upper` and
#'   `p_positive`. Rates are per unit of your time. `p_defined` is the share of members that have an answer:
#'   residents that grow without limit never settle, and a singular matrix has no response to a press.
#' @examples
#' result <- fit(GLV.init(hare_lynx, hidden = 0), seed = 1)
#' growth_rates(result)
#' invasion_rates(result)
#' press_effects(result)
#' @export
growth_rates <- function(object, covariates = NULL, replicate = NULL, level = 0.9) {
  table <- ask_lotka_volterra("growth", object, covariates, replicate, level)
  layout <- fit_layout(object)
  if (is.null(covariates)) table <- with_exact_bounds(table, object, layout, level, layout$inputs[1], table$variable)
  table[names(table) != "p_defined"]
}

#' @rdname growth_rates
#' @export
invasion_rates <- function(object, covariates = NULL, replicate = NULL, level = 0.9) {
  table <- ask_lotka_volterra("invasion", object, covariates, replicate, level)
  open <- unique(table$variable[table$p_defined < 0.9])
  if (length(open) > 0) {
    warn_econode("Without {.or {.field {open}}}, the other species may never settle; see {.field p_defined}.")
  }
  table
}

#' @rdname growth_rates
#' @export
press_effects <- function(object, covariates = NULL, replicate = NULL, level = 0.9) {
  table <- ask_lotka_volterra("press", object, covariates, replicate, level)
  layout <- fit_layout(object)
  chance_of_rest <- function(pool) {
    found <- solve_lotka_volterra("equilibrium", object, layout, pool$place, covariates, level, pool$present)
    max(prod(utils::tail(found$table$p_positive, 2)), 0, na.rm = TRUE)
  }
  chance <- min(vapply(asked_pools(object, layout, replicate, covariates), chance_of_rest, 1))
  if (ensemble_size(object) > 1 && chance < least_press_probability) {
    warn_econode("Press effects need a feasible, stable equilibrium, which has a probability of {round(chance, 2)}.")
  }
  table
}

held_covariates <- function(layout, replicate, covariates) {
  names <- layout$memory$covariates
  held <- held_point(layout, replicate, covariates)[match(names, layout$inputs)]
  stats::setNames(user_values(held, names, layout$memory), names)
}

# The communities that a question is asked of: the `place` and `label` of a replicate, and the species `present`. Short
# cultures each have a few species of a pool, so by default it is asked of them all.
asked_pools <- function(fit, layout, replicate, covariates) {
  places <- distinct_replicates(fit, layout, replicate, covariates)
  if (is.null(replicate) && fit$settings$pooling == "complete" && are_short_cultures(layout)) {
    present <- which(rowSums(!absences(layout)) > 0)
    return(list(list(place = places[1], label = layout$replicates[NA_integer_], present = present)))
  }
  lapply(places, function(k) list(place = k, label = layout$replicates[k], present = which(!absences(layout)[, k])))
}

solve_lotka_volterra <- function(question, fit, layout, replicate, covariates, level,
                                 present = which(!absences(layout)[, replicate])) {
  held <- held_covariates(layout, replicate, covariates) * (question != "growth" || !is.null(covariates))
  found <- ask_core(
    "lotka_volterra", fit, layout, level, "original", question = question, replicate = replicate, present = present,
    covariates = held
  )
  found$table <- interval_columns(c(found$value, found[c("p_positive", "p_defined")]))
  if (ensemble_size(fit) == 1) found$table$p_positive <- NA_real_
  c(found, list(present = present, held = held))
}

ask_lotka_volterra <- function(question, fit, covariates, replicate, level) {
  if (!inherits(fit, "econode_fit")) refuse_unfitted(fit)
  check_timed_fit(fit)
  if (!inherits(fit, "econode_glv_fit")) {
    abort_econode("This question needs constant effects.", i = "Fit a model from {.fn GLV.init}.")
  }
  layout <- fit_layout(fit)
  check_has_total(layout, "This question")
  tables <- lapply(asked_pools(fit, layout, replicate, covariates), function(pool) {
    found <- solve_lotka_volterra(question, fit, layout, pool$place, covariates, level, pool$present)
    species <- layout$species[found$present]
    keys <- if (question == "press") link_keys(species, species) else data.frame(variable = species)
    found$table[sprintf("held_%s", names(found$held))] <- as.list(found$held)
    cbind(replicate = pool$label, keys, found$table)
  })
  warn_if_held_outside(covariates, layout)
  do.call(rbind, tables)
}

# In the form in which the core gives the roots of any model, but in the user's units.
lotka_volterra_roots <- function(fit, layout, replicate, covariates, level) {
  found <- solve_lotka_volterra("equilibrium", fit, layout, replicate, covariates, level)
  count <- length(found$present)
  root <- list(
    location = found$table[seq_len(count), c("estimate", "lower", "upper")], real = found$real,
    imaginary = found$imaginary, p_exists = found$table$p_positive[count + 1],
    p_stable = found$table$p_positive[count + 2]
  )
  if (length(root$real) > 0) list(root) else list()
}
