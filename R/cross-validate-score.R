# The scores of held-out predictions, for every kind of model.

# A bound that is a whole count may miss the same count by this much on the log scale, which is rounding error.
same_count_tolerance <- 1e-9

# Bands of which no run was lost.
plain_bands <- function(bands) {
  bands <- `rownames<-`(bands[band_columns("")], NULL)
  cbind(bands, if_low = bands, if_high = bands, lost = as.double(is.na(bands$estimate)))
}

# `held` is a list of tables of measurements. Each of `models` has `bands` for each of those, or NULL where it failed;
# and, unless it is a baseline, its `problems` and whether it was `fitted`.
fold_result <- function(fold, held, models) {
  none <- plain_bands(data.frame(estimate = NA_real_, lower = NA_real_, upper = NA_real_))
  labelled <- function(part) {
    tables <- Map(function(model, table) cross_rows(data.frame(fold, model), table), names(part), part)
    do.call(rbind, unname(tables))
  }
  beside <- function(own, bands) cbind(own, bands %||% none, row.names = NULL)
  list(
    predictions = labelled(lapply(models, function(own) do.call(rbind, Map(beside, held, own$bands)))),
    problems = labelled(lapply(models, function(own) unique(own$problems %||% new_problems()))),
    fitted = unlist(lapply(models, `[[`, "fitted"))
  )
}

# Joins the results of the folds, and tells the user of their problems.
gather_folds <- function(found, remedy = NULL) {
  joined <- lapply(c(predictions = "predictions", problems = "problems"), function(part) {
    do.call(rbind, lapply(found, `[[`, part))
  })
  failures <- joined$problems$message[joined$problems$kind == "failure"]
  if (length(failures) > 0 && !any(unlist(lapply(found, `[[`, "fitted")))) {
    abort_econode("No fold could be fitted. The first met this:", x = "{failures[1]}", i = remedy)
  }
  for (own in split(joined$problems, factor(joined$problems$model, unique(joined$problems$model)))) {
    warn_of_problems(
      own, own$fold, length(found), paste0("folds of the model \"", own$model[1], "\""),
      "What it could not predict counts as missed, with an infinite error."
    )
  }
  joined
}

# Adds each prediction's `error` and whether it `covered` the measurement, both at their worst over the lost runs.
judge_predictions <- function(predictions, memory) {
  # Scoring only what was detected would reward forecasts that are too high.
  limit <- memory$detection$smallest[match(predictions$variable, memory$detection$variable)]
  effort <- predictions[["effort"]] %||% NA_real_
  limit <- pmax(limit, predictions[["limit"]] %||% NA, half_count / effort, na.rm = TRUE)
  slack <- ifelse(is.na(effort), 0, same_count_tolerance)
  on_scale <- function(values) {
    ifelse(predictions$variable %in% memory$logged, log(abs(pmax(values, limit, na.rm = TRUE))), values)
  }
  observed <- on_scale(predictions$observed)
  cases <- lapply(c("", "if_low.", "if_high."), function(case) {
    band <- predictions[band_columns(case)]
    list(
      error = replace(abs(on_scale(band[[1]]) - observed), is.na(band[[1]]), Inf),
      covered = !is.na(band[[2]] + band[[3]]) &
        on_scale(band[[2]]) <= observed + slack & observed - slack <= on_scale(band[[3]])
    )
  })
  predictions$error <- do.call(pmax, lapply(cases, `[[`, "error"))
  predictions$covered <- Reduce(`&`, lapply(cases, `[[`, "covered"))
  # A model that never gives intervals has no coverage. One that only sometimes does has missed the other times.
  predictions$covered[!predictions$model %in% predictions$model[!is.na(predictions$lower)] & predictions$lost < 1] <- NA
  `rownames<-`(predictions[setdiff(names(predictions), band_columns(c("if_low.", "if_high.")))], NULL)
}

score_predictions <- function(joined, memory) {
  predictions <- judge_predictions(joined$predictions, memory)
  scores <- cross_rows(data.frame(model = unique(predictions$model)), data.frame(variable = memory$species))
  own <- unname(Map(
    function(model, name) predictions[predictions$model == model & predictions$variable == name, ],
    scores$model, scores$variable
  ))
  scores$n <- vapply(own, nrow, 1L)
  scores$error <- vapply(own, function(rows) sqrt(mean_or_na(rows$error^2)), 1)
  scores$coverage <- vapply(own, function(rows) if (anyNA(rows$covered)) NA_real_ else mean_or_na(rows$covered), 1)
  scores$scale <- ifelse(scores$variable %in% memory$logged, "log", "original")
  scores$failed <- vapply(own, function(rows) sum(is.na(rows$estimate)), 1L)
  scores$warned <- count_warned(joined$problems, scores$model)
  structure(scores, predictions = predictions, problems = joined$problems)
}

count_warned <- function(problems, models) {
  count <- function(model) length(unique(problems$fold[problems$model == model & problems$kind == "warning"]))
  vapply(models, count, 1L, USE.NAMES = FALSE)
}
