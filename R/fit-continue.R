#' Go on with a fit whose chains have not mixed
#'
#' A [state-space fit][fit.econode_model] that spends its budget before its chains have mixed gives a warning.
#' `fit(result)` runs the same chains on from where they stopped, with no new warm-up, until they have mixed or a
#' further budget is spent. It also works on a fit from [readRDS()], if the same version of econode made it.
#'
#' The data, the seed and the settings stay as they were; to change one, fit the model again. Chains that have mixed
#' already run no further, unless `ensemble` asks for more draws than they have.
#'
#' @param object A result of [fit()][fit.econode_model] by the method `"statespace"`.
#' @param iterations A whole number, 30 or more: the most further iterations of each chain. By default the budget of a
#'   new fit.
#' @param ensemble A whole number: how many draws to keep as members. By default as in the call that made `object`.
#' @param threads,checkpoint As in [fit()][fit.econode_model].
#' @param ... Must be empty.
#' @return A fit like `object`. Its refits in [cross_validate()] have the budgets of all the calls together.
#' @examples
#' model <- GLV.init(TS.format(hare_lynx[1:40, ], TRUE), hidden = 0)
#' result <- suppressWarnings(fit(model, iterations = 30, seed = 1))
#' glance(result)
#' glance(fit(result))
#' @export
fit.econode_fit <- function(object, iterations = NULL, ensemble = NULL, threads = NULL, ..., checkpoint = NULL) {
  check_can_go_on(object)
  fixed <- intersect(names(rlang::enquos(...)), c("method", "seed", names(object$settings)))
  if (length(fixed) > 0) {
    abort_econode("A fit goes on with the {.arg {fixed}} that it began with.", i = "For a change, fit the model again.")
  }
  check_no_dots(...)
  run <- new_fit_run(ensemble %||% object$chains$ensemble, object$seed, threads, checkpoint)
  run$earlier <- Map(list, bytes = object$chains$runs, effects = object$chains$effects)
  settings <- replace(object$settings, "iterations", list(iterations))
  model <- new_model(object$series, object$networks, model_kind(object))
  result <- do.call(run_estimator, c(list(model, fit_layout(object), object$method, run), settings))
  further <- if (identical(result$chains$iterations, object$chains$iterations)) 0L else result$settings$iterations
  result$settings$iterations <- min(object$settings$iterations + further, most_iterations)
  result[c("series", "rescaled")] <- object[c("series", "rescaled")]
  result
}

check_can_go_on <- function(fit) {
  check_format(fit$format_version, "fit")
  again <- "Fit the model again."
  if (fit$method != "statespace") {
    abort_econode("Only a fit by method {.val statespace} can go on; this one is by {.val {fit$method}}.", i = again)
  }
  if (length(fit$chains$runs) == 0) abort_econode("This fit was saved without its chains, so cannot go on.", i = again)
  # Another version may sample another posterior, even if it can read the bytes.
  if (!identical(fit$chains$version, own_version())) {
    abort_econode("This fit's chains are from econode {fit$chains$version}, and only that can go on.", i = again)
  }
}
