#' Which model predicts best?
#'
#' Gives several models the same held-out forecasts, as in [cross_validate()], and compares their errors.
#'
#' Fits from [GLV.init()], [NODE.init()] and [ODE.init()] can be mixed. They must be of the same measurements, which are
#' matched by column, replicate and time; their covariates may differ. Your own equations are scored on their measured
#' columns, whatever their states are called. All models are scored on one scale: the log scale for a column that every
#' fit logs or takes as lognormal, and otherwise your units. A species that any fit takes as absent from a replicate is
#' not scored there.
#'
#' Fits from [COMMUNITY.init()] can be compared with each other, by
#' [leaving out communities][cross_validate.econode_community_fit]. They are scored on those that all of them can
#' predict, and take neither `leave_out` nor `steps`.
#'
#' @param ... A series from [TS.format()], to compare the default fits of [GLV.init()] and [NODE.init()].
#'   Or two or more fits to the same measurements, with names if you like. Or one fit with
#'   [learnt terms][ODE.init], to set it beside the same equations with each textbook form in place of a term.
#' @inheritParams cross_validate
#' @param seed A whole number for the fits to a series. Without it, [set.seed()] is followed.
#' @return A data frame as from [cross_validate()], with a row for each `model` and `variable`. `excess` is the
#'   error less the lowest for that variable, and `excess_se` its standard error over the folds. An excess under
#'   twice that is no reason to prefer one model. A model that failed to forecast some measurement has an infinite
#'   excess, with no standard error.
#' @examples
#' series <- TS.format(hare_lynx, TRUE)
#' neural <- fit(NODE.init(series), "bngm", ensemble = 30, seed = 1)
#' compare_models(fit(GLV.init(series, hidden = 0), seed = 1), neural, folds = 2, steps = 1)
#'
#' pelts <- hare_lynx[56:76, ]
#' equations <- fit(ode_lotka_volterra(pelts, "hare", "lynx"), "map", seed = 1)
#' compare_models(equations, fit(GLV.init(pelts), "midpoint", seed = 1), folds = 2)
#' @export
compare_models <- function(..., leave_out = "future", folds = 8, steps = 3, level = 0.9, seed = NULL, threads = NULL,
                           checkpoint = NULL) {
  given <- list(...)
  from_series <- length(given) == 1 && !inherits(given[[1]], c("econode_fit", "econode_model"))
  run <- new_run(if (from_series) seed else 0, threads, checkpoint)
  recipes <- if (from_series) default_recipes(given[[1]], run$seed) else rival_recipes(given)
  if (!inherits(given[[1]], "econode_community_fit")) {
    return(with_excess(validate_series(recipes, leave_out, folds, steps, level, run)))
  }
  if (!missing(leave_out) || !missing(steps)) {
    abort_econode("Endpoints have no time, so they take neither {.arg leave_out} nor {.arg steps}.")
  }
  with_excess(validate_endpoints(recipes, folds, level, run))
}

with_excess <- function(scores) {
  predictions <- attr(scores, "predictions")
  squares <- do.call(cbind, Map(function(model, name) {
    rows <- predictions$model == model & predictions$variable == name
    tapply(predictions$error[rows]^2, factor(predictions$fold)[rows], mean)
  }, scores$model, scores$variable))
  best <- stats::ave(
    seq_len(nrow(scores)), scores$variable, FUN = function(rows) rows[which.min(scores$error[rows])][1]
  )
  scores$excess <- replace(scores$error - scores$error[best], is.infinite(scores$error), Inf)
  gaps <- (squares - squares[, best, drop = FALSE]) / rep(scores$error + scores$error[best], each = nrow(squares))
  scores$excess_se <- unname(apply(gaps, 2, stats::sd, na.rm = TRUE) / sqrt(colSums(!is.na(gaps))))
  scores$excess_se[is.infinite(scores$error)] <- NA_real_
  scores
}

default_recipes <- function(series, seed) {
  linear <- GLV.init(series)
  recipe <- list(method = "statespace", seed = seed, raw = raw_table(linear$TS))
  list(
    GLV = c(recipe, list(kind = "econode_glv", networks = linear$networks)),
    NODE = c(recipe, list(kind = "econode_node", networks = NODE.init(linear$TS)$networks))
  )
}

lone_recipes <- function(fits) {
  if (length(fits) == 0 || length(fits[[1]]$model$unknown) == 0) {
    abort_econode("Give one series, or two or more fits.", i = "{.fn cross_validate} takes one.")
  }
  textbook_recipes(fits[[1]], if (rlang::is_named(fits)) names(fits) else "learnt")
}

rival_recipes <- function(fits) {
  for (own in fits) if (!inherits(own, "econode_fit")) refuse_unfitted(own)
  if (length(fits) < 2) {
    return(lone_recipes(fits))
  }
  endpoints <- vapply(fits, inherits, TRUE, "econode_community_fit")
  if (any(endpoints) && !all(endpoints)) refuse_other_data(x = "Some are of endpoints, and some of time series.")
  kinds <- vapply(fits, function(own) {
    switch(model_kind(own), econode_glv = "GLV", econode_node = "NODE", econode_ode = "ODE", own$model$structure)
  }, "")
  if (anyDuplicated(kinds)) {
    kinds <- paste(kinds, vapply(fits, function(own) if (all(endpoints)) own$model$error else own$method, ""))
  }
  labels <- ifelse(nzchar(rlang::names2(fits)), rlang::names2(fits), kinds)
  baseline <- if (all(endpoints)) "mean" else "persistence"
  stats::setNames(lapply(fits, recipe_of), make.unique(c(baseline, labels))[-1])
}
