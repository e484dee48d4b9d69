#' Forecast data that the fit has not seen
#'
#' Refits the model, with its method and settings, to parts of the data, and forecasts the rest. Each
#' refit starts from the raw values of its own part, so no held-out value reaches its scaling, its
#' detection limits or its states. The priors that a [ready ODE model][ode_models] takes from the data are
#' taken again from each part, and those that you gave are kept. Covariates are taken as known in the forecasts.
#'
#' Two baselines get the same task: *persistence* expects no change from the last measurement, and
#' *linear* is the state-space fit with `nonlinear = FALSE`. [Your own equations][ODE.init] are compared with
#' persistence alone, on their measured columns. [compare_models()] sets fits of any kind against each other.
#'
#' @section Refits that fail or warn:
#' Every model is scored on the same measurements. If a refit fails, or most runs of a forecast blow up, the model has
#' no forecast of those measurements: they lie outside its intervals, and its `error` is infinite. If fewer runs blow
#' up, they are taken to have ended above all the others or below them, whichever scores worse. A model therefore gains
#' nothing by blowing up. The warnings of the refits and forecasts are passed on, each with the number of folds that
#' gave it.
#'
#' @inheritParams effects.econode_fit
#' @param leave_out `"future"` cuts all replicates at several points in their second half, and
#'   forecasts the samples after each cut. `"replicate"` leaves out replicates, pools the rest
#'   completely, and forecasts from every `steps`-th fully measured row of those left out.
#' @param folds A whole number: the most refits to make. Or a list, each of whose elements has the labels of the
#'   replicates that one refit leaves out; `leave_out` is then `"replicate"`.
#' @param steps A whole number: how many samples each forecast looks ahead.
#' @param threads,checkpoint As in [fit()][fit.econode_model].
#' @return A data frame with a row for each `model` (`"fit"`, `"linear"`, `"persistence"`) and
#'   `variable`: the count `n` of held-out measurements, their root mean square `error` (on the log
#'   `scale` if logged), and the `coverage` of the intervals. Where a species has zeros, every value
#'   below its smallest positive one counts as that one, in the data and in the forecasts. A counted species is
#'   scored on its count per unit of effort, and any value under half a count is scored as half a count.
#'   `failed` counts the measurements without a forecast, and `warned` the folds in which the model gave a warning.
#'
#'   The attribute `"predictions"` has every forecast beside its `observed` value, in your units, with the share of its
#'   runs that were `lost`, and the `error` and `covered` by which it was scored. Counts are given per unit of
#'   their `effort`, which is then a further column. The attribute `"problems"` has every failure and warning, by
#'   `fold` and `model`.
#' @examples
#' result <- fit(GLV.init(TS.format(hare_lynx[1:40, ], TRUE), hidden = 0), seed = 1)
#' cross_validate(result, folds = 2)
#' @export
cross_validate <- function(object, ...) UseMethod("cross_validate")

#' @export
cross_validate.default <- function(object, ...) refuse_unfitted(object)

#' @rdname cross_validate
#' @export
cross_validate.econode_fit <- function(object, leave_out = "future", folds = 8, steps = 3, level = 0.9,
                                       threads = NULL, ..., checkpoint = NULL) {
  check_no_dots(...)
  recipes <- list(fit = recipe_of(object))
  if (is.null(recipes$fit$equations)) recipes$linear <- linear_recipe(recipes$fit)
  validate_series(recipes, leave_out, folds, steps, level, new_run(0, threads, checkpoint))
}

# What it takes to fit the same way to a part of the data.
recipe_of <- function(fit) {
  check_format(fit$format_version, "fit")
  recipe <- if (inherits(fit, "econode_community_fit")) {
    endpoint_recipe(fit)
  } else if (inherits(fit, "econode_ode_fit")) {
    ode_recipe(fit)
  } else {
    network_recipe(fit)
  }
  c(fit[c("method", "seed")], recipe)
}

# The driver of every cross-validation. A `design` has the `kind` of data, the named `recipes`, the `folds`, the
# `level` of the intervals, the name of the `baseline`, and whatever else the steps of its kind read.
run_folds <- function(design, run, remedy = NULL) {
  found <- Filter(Negate(is.null), map_tasks(length(design$folds), run_fold, design, run, "Refitting"))
  if (length(found) == 0) abort_econode("No held-out row can be forecast; a start needs every species measured.")
  gather_folds(found, remedy)
}

# All that differs between kinds of data. A target is what one call predicts; its measurements are its table `held`.
#   targets(fold, design)                         a list of the fold's targets
#   refit(recipe, fold, design, threads)          a fit to the fold's rows `train` alone
#   predict(fit, recipe, target, design)          bands, a row for each held-out measurement
#   baseline(target, fold, design)                likewise, without a model
fold_steps <- function(kind) {
  switch(kind,
    series = list(targets = series_targets, refit = refit_series, predict = forecast_target, baseline = persistence),
    endpoints = list(
      targets = endpoint_targets, refit = refit_endpoints, predict = predict_endpoints, baseline = mean_endpoints
    )
  )
}

# Every model faces every held-out measurement, whatever becomes of its refit or of the others'.
run_fold <- function(k, design, threads) {
  steps <- fold_steps(design$kind)
  fold <- design$folds[[k]]
  fold$targets <- steps$targets(fold, design)
  if (length(fold$targets) == 0) {
    return(NULL)
  }
  models <- lapply(design$recipes, function(recipe) {
    refit <- attempt(steps$refit(recipe, fold, design, threads))
    asked <- lapply(fold$targets, function(target) {
      if (!is.null(refit$value)) attempt(steps$predict(refit$value, recipe, target, design))
    })
    list(
      bands = lapply(asked, `[[`, "value"), fitted = !is.null(refit$value),
      problems = do.call(rbind, lapply(c(list(refit), asked), `[[`, "problems"))
    )
  })
  models[[design$baseline]] <- list(bands = lapply(fold$targets, steps$baseline, fold, design))
  fold_result(k, lapply(fold$targets, `[[`, "held"), models)
}
