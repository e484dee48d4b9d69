#' Forecast data that the fit has not seen
#'
#' Refits the model, with its method and settings, to parts of the data, and forecasts the rest. Each
#' refit starts from the raw values of its own part, so no held-out value reaches its scaling, its
#' detection limits or its states. The priors that a [ready ODE model][ode_models] takes from the data are
#' taken again from each part, and those that you gave are kept. Covariates are taken as known in the forecasts.
#'
#' Two baselines get the same task: *persistence* expects no change from the last measurement, and
#' *linear* is the state-space fit with `nonlinear = FALSE`. [Your own equations][ODE.init] are compared with
#' persistence alone, on their measured columns.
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
#' @param folds A whole number: the most refits to make.
#' @param steps A whole number: how many samples each forecast looks ahead.
#' @param threads,checkpoint As in [fit()][fit.econode_model].
#' @return A data frame with a row for each `model` (`"fit"`, `"linear"`, `"persistence"`) and
#'   `variable`: the count `n` of held-out measurements, their root mean square `error` (on the log
#'   `scale` if logged), and the `coverage` of the intervals. Where a species has zeros, every value
#'   below its smallest positive one counts as that one, in the data and in the forecasts.
#'   `failed` counts the measurements without a forecast, and `warned` the folds in which the model gave a warning.
#'
#'   The attribute `"predictions"` has every forecast beside its `observed` value, in your units, with the share of its
#'   runs that were `lost`, and the `error` and `covered` by which it was scored. The attribute `"problems"` has every
#'   failure and warning, by `fold` and `model`.
#' @examples
#' result <- fit(GLV.init(TS.format(hare_lynx[1:40, ], TRUE)), seed = 1)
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
  check_format(object$format_version, "fit")
  recipes <- list(fit = recipe_of(object), linear = recipe_of(object))
  recipes$linear[c("kind", "method", "ensemble", "settings")] <- list(
    "econode_node", "statespace", NULL, list(nonlinear = FALSE, pooling = object$settings$pooling)
  )
  run <- new_run(0, threads, checkpoint)
  score_recipes(recipes, raw_table(object$series), leave_out, folds, steps, level, run)
}

# What it takes to fit the same way to other data.
recipe_of <- function(fit) {
  settings <- Filter(Negate(is.null), fit$settings)
  if (is.null(settings$lambda)) settings$alpha <- NULL
  list(
    kind = model_kind(fit), networks = fit$networks, method = fit$method, seed = fit$seed,
    # How many draws the chains came to keep depends on the held-out data too.
    ensemble = if (is.null(fit$chains)) ensemble_size(fit) else fit$chains$ensemble, settings = settings
  )
}

raw_table <- function(series) {
  raw <- raw_series(series, series_layout(series))
  c(raw, list(absent = absent_cells(raw)))
}

score_recipes <- function(recipes, raw, leave_out, folds, steps, level, run) {
  splitters <- list(future = future_folds, replicate = replicate_folds)
  splitter <- splitters[[check_choice(leave_out, names(splitters))]]
  splits <- splitter(raw, check_whole(folds, 1, 1000), check_whole(steps, 1, 1000))
  task <- list(recipes = recipes, raw = raw, splits = splits, level = check_level(level))
  found <- Filter(Negate(is.null), spread(length(splits), forecast_fold, task, run, "Refitting"))
  if (length(found) == 0) abort_econode("No held-out row can be forecast; a start needs every species measured.")
  joined <- gather_folds(found, "A fold has only a part of the data, so the whole table may be fine.")
  score_predictions(joined, raw$memory)
}

# A fold has the rows to `train` on, and forecasts: each of some `targets` rows from an `origin` row.
future_folds <- function(raw, folds, steps) {
  runs <- split(seq_along(raw$label), raw$label, drop = TRUE)
  ranks <- lapply(runs, function(rows) match(raw$elapsed[rows], sort(unique(raw$elapsed[rows]))))
  cuts <- unique(lapply(seq(1, 0, length.out = folds), function(share) {
    vapply(ranks, function(rank) max(round(max(rank) / 2 + share * max(max(rank) / 2 - steps, 0)), 1), 1)
  }))
  lapply(rev(cuts), function(cut) {
    forecasts <- Map(function(rows, rank, cut) list(targets = rows[rank > cut & rank <= cut + steps]), runs, ranks, cut)
    train <- Map(function(rows, rank, cut) rows[rank <= cut], runs, ranks, cut)
    list(train = sort(unlist(train)), forecasts = forecasts)
  })
}

replicate_folds <- function(raw, folds, steps) {
  runs <- split(seq_along(raw$label), raw$label, drop = TRUE)
  if (length(runs) < 2) {
    abort_econode("Leaving out a replicate needs two or more.", i = "Use {.code leave_out = \"future\"}.")
  }
  forecasts_in <- function(rows) {
    times <- sort(unique(raw$elapsed[rows]))
    whole <- rows[stats::complete.cases(raw$table[rows, raw$memory$species]) & !duplicated(raw$elapsed[rows])]
    whole <- whole[order(raw$elapsed[whole])]
    lapply(whole[seq_along(whole) %% steps == 1 %% steps], function(origin) {
      list(
        origin = origin, targets = rows[raw$elapsed[rows] %in% utils::head(times[times > raw$elapsed[origin]], steps)]
      )
    })
  }
  lapply(unname(split(runs, seq_along(runs) %% min(folds, length(runs)))), function(left_out) {
    list(
      train = setdiff(seq_along(raw$label), unlist(left_out)), forecasts = do.call(c, lapply(left_out, forecasts_in))
    )
  })
}
