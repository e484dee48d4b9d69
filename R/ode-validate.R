#' @rdname cross_validate
#' @export
cross_validate.econode_ode_fit <- function(object, leave_out = "future", folds = 8, steps = 3, level = 0.9,
                                           threads = NULL, ..., checkpoint = NULL) {
  check_no_dots(...)
  check_format(object$format_version, "fit")
  if (check_choice(leave_out, c("future", "replicate")) != "future") {
    abort_econode("Each series has starting states of its own, so none can be left out.", i = "Leave out the future.")
  }
  model <- object$model
  floors <- detection_floors(model)
  memory <- list(
    time = model$time, species = names(model$observation), logged = lognormal_columns(model),
    detection = data.frame(variable = as.character(names(floors)), smallest = unname(floors))
  )
  raw <- list(
    table = model$data, memory = memory, label = ode_labels(model),
    elapsed = elapsed(model$data[[model$time]], ode_clock(model))
  )
  task <- list(
    model = model, recipe = c(object[c("method", "seed")], ensemble = ensemble_size(object), object$settings),
    raw = raw,
    splits = future_folds(raw, check_whole(folds, 1, 1000), check_whole(steps, 1, 1000)), level = check_level(level)
  )
  found <- spread(length(task$splits), try_ode_fold, task, new_run(0, threads, checkpoint), "Refitting")
  found <- keep_successes(found, "fold", "A fold has only a part of the data, so the whole table may be fine.")
  structure(score_forecasts(do.call(rbind, found), memory, c("fit", "persistence")), squares = NULL)
}

try_ode_fold <- function(k, task, threads) {
  tryCatch(cbind(fold = k, forecast_ode_fold(task$splits[[k]], task, threads)), econode_error = identity)
}

forecast_ode_fold <- function(fold, task, threads) {
  model <- task$model
  columns <- names(model$observation)
  rows <- t(!is.na(measured_values(model))) * seq_len(nrow(model$data))
  held <- cbind(ode_measurements(model), row = t(rows)[t(rows) > 0])
  targets <- which(held$row %in% unlist(lapply(fold$forecasts, `[[`, "targets")))
  if (length(targets) == 0) abort_econode("No measurement follows the cut.")
  part <- model
  part$data[-fold$train, setdiff(columns, model$covariates)] <- NA_real_
  if (any(columns %in% model$covariates)) {
    abort_econode("{.field {intersect(columns, model$covariates)}} also sets a start, so it cannot be held out.")
  }
  refit <- quietly(do.call(fit, c(list(part, threads = threads), task$recipe)))
  bands <- quietly(compare_with_draws(model, refit$members$weights, task$level, refit$seed))[targets, ]
  held <- held[targets, ]
  still <- lapply(split(held, held$replicate, drop = TRUE), function(own) {
    past <- intersect(fold$train, which(task$raw$label == own$replicate[1]))
    cbind(own[names(own) != "row"], persist(own, task$raw, fold$train, past, task$level))
  })
  rbind(cbind(model = "fit", bands[names(bands) != "p_below"]), cbind(model = "persistence", do.call(rbind, still)))
}
