#' Is Lotka-Volterra enough?
#'
#' Gives several models the same held-out forecasts, as in [cross_validate()], and compares their errors.
#'
#' @param ... A series from [TS.format()], to compare the default fits of [GLV.init()] and [NODE.init()].
#'   Or two or more fits to one series, with names if you like.
#' @inheritParams cross_validate
#' @param seed A whole number for the fits to a series. Without it, [set.seed()] is followed.
#' @return A data frame as from [cross_validate()], with a row for each `model` and `variable`. `excess` is the
#'   error less the lowest for that variable, and `excess_se` its standard error over the folds. An excess under
#'   twice that is no reason to prefer one model. A model that failed to forecast some measurement has an infinite
#'   excess, with no standard error.
#' @examples
#' series <- TS.format(hare_lynx, TRUE)
#' neural <- fit(NODE.init(series), "bngm", ensemble = 30, seed = 1)
#' compare_models(fit(GLV.init(series), seed = 1), neural, folds = 2, steps = 1)
#' @export
compare_models <- function(..., leave_out = "future", folds = 8, steps = 3, level = 0.9, seed = NULL, threads = NULL,
                           checkpoint = NULL) {
  given <- list(...)
  if (length(given) == 1 && !inherits(given[[1]], "econode_fit")) {
    linear <- GLV.init(given[[1]])
    run <- new_run(seed, threads, checkpoint)
    recipe <- list(method = "statespace", seed = run$seed)
    recipes <- list(
      GLV = c(recipe, list(kind = "econode_glv", networks = linear$networks)),
      NODE = c(recipe, list(kind = "econode_node", networks = NODE.init(linear$TS)$networks))
    )
    series <- linear$TS
  } else {
    recipes <- rival_recipes(given)
    series <- given[[1]]$series
    run <- new_run(0, threads, checkpoint)
  }
  scores <- score_recipes(recipes, raw_table(series), leave_out, folds, steps, level, run)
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

rival_recipes <- function(fits) {
  if (length(fits) < 2 || !all(vapply(fits, inherits, TRUE, c("econode_node_fit", "econode_glv_fit")))) {
    abort_econode(
      "Give one series, or two or more fits of models from {.fn GLV.init} or {.fn NODE.init}.",
      i = "Other fits have data of another form. Call {.fn cross_validate} on each, and compare errors of one scale."
    )
  }
  if (!all(vapply(fits, function(own) isTRUE(all.equal(own$series, fits[[1]]$series)), TRUE))) {
    abort_econode("The fits must be of the same series, with the same columns logged.")
  }
  kinds <- ifelse(vapply(fits, inherits, TRUE, "econode_glv_fit"), "GLV", "NODE")
  if (anyDuplicated(kinds)) kinds <- paste(kinds, vapply(fits, `[[`, "", "method"))
  labels <- ifelse(nzchar(rlang::names2(fits)), rlang::names2(fits), kinds)
  stats::setNames(lapply(fits, recipe_of), make.unique(c("persistence", labels))[-1])
}
