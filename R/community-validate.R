# The most folds that a user may ask for. There are never more than communities.
most_endpoint_folds <- 1e5

#' Predict communities that the fit has not seen
#'
#' `cross_validate()` leaves out each community with all its replicates, refits, and predicts it. A community that the
#' rest of the design cannot predict is left out, with a message. `compare_structures()` does that for each structure,
#' and [compare_models()] for fits of your choice.
#'
#' A refit that fails, or whose matrix is singular for the community left out, counts against the model: those
#' measurements lie outside its intervals, and its error is infinite. The warnings of the refits are passed on.
#'
#' @inheritParams coef.econode_community_fit
#' @param folds A whole number: the most refits to make. With more communities than that, several are left out at once.
#' @inheritParams fit.econode_model
#' @param model A model from [COMMUNITY.init()], or a fit of one.
#' @param structure,error Character vectors of the structures and errors to compare; by default every structure that the
#'   design identifies, under the model's error.
#' @return `cross_validate()` gives a data frame with a row for each `model` and `variable`: the count `n` of held-out
#'   measurements, their root mean square `error` in your units, and the `coverage` of the intervals for one replicate.
#'   The model `"mean"` is the baseline of a species' mean and range in the other communities. The columns `failed` and
#'   `warned`, and the attributes `"predictions"` and `"problems"`, are as [for time series][cross_validate].
#'
#' `compare_structures()` gives a row for each `error` and `structure`: its `parameters`, `deviance`, `AIC` (comparable
#' within one error), and `held_out`, the root mean square error with each species over its mean density. That is taken
#' over the communities that the design lets every structure predict; `coexisting` is the share of them predicted to
#' coexist, as they did.
#' @examples
#' model <- COMMUNITY.init(endpoints_simulated, "rank_one", "wls")
#' cross_validate(fit(model, ensemble = 50, seed = 1))
#' comparison <- compare_structures(model)
#' comparison
#' plot(comparison)
#' @export
cross_validate.econode_community_fit <- function(object, folds = 100, level = 0.9, threads = NULL, checkpoint = NULL,
                                                 ...) {
  check_no_dots(...)
  validate_endpoints(list(fit = recipe_of(object)), folds, level, new_run(object$seed, threads, checkpoint))
}

endpoint_recipe <- function(fit) fit[c("model", "settings")]

validate_endpoints <- function(recipes, folds, level, run) {
  joined <- hold_out_communities(recipes, folds, level, run)
  predictable <- joined$predictions$predictable
  unknown <- unique(joined$predictions$community[!predictable])
  if (length(unknown) > 0) inform_econode("The other communities cannot predict {.val {unknown}}.")
  if (!any(predictable)) abort_econode("No community can be predicted from the others.", i = "Try a simpler structure.")
  joined$predictions <- joined$predictions[predictable, names(joined$predictions) != "predictable"]
  detection <- data.frame(variable = character(), smallest = numeric())
  score_predictions(joined, list(species = colnames(recipes[[1]]$model$data), detection = detection))
}

# A fold has the rows to `train` on, and the `rows` and `sets` of species of the communities that it leaves out.
hold_out_communities <- function(recipes, folds, level, run) {
  data <- shared_endpoints(lapply(recipes, function(own) own$model$data))
  layout <- community_layout(data)
  if (length(layout$sets) < 2) abort_econode("Leaving out a community needs two or more.")
  count <- min(check_whole(folds, 2, most_endpoint_folds), length(layout$sets))
  folds <- lapply(unname(split(seq_along(layout$sets), seq_along(layout$sets) %% count)), function(left_out) {
    rows <- unlist(layout$rows[left_out])
    list(train = setdiff(seq_len(nrow(data)), rows), rows = rows, sets = layout$sets[left_out])
  })
  design <- list(
    kind = "endpoints", recipes = recipes, data = data, baseline = "mean", level = check_level(level), folds = folds
  )
  joined <- run_folds(design, run)
  found <- joined$predictions
  joined$predictions <- found[order(match(found$model, names(recipes)), found$replicate), ]
  joined
}

# Whether a community is `predictable`, by every model, follows from the design alone, so no failure can excuse itself
# that way.
endpoint_targets <- function(fold, design) {
  layout <- community_layout(design$data[fold$train, , drop = FALSE])
  known <- lapply(design$recipes, function(own) ask_design(layout, own$model$structure, fold$sets)$predicts == 1)
  sets <- fold$sets[Reduce(`&`, known)]
  held <- endpoint_measurements(design$data[fold$rows, , drop = FALSE])
  held$replicate <- fold$rows[held$replicate]
  held$predictable <- held$community %in% community_labels(sets, colnames(design$data))
  list(list(sets = sets, held = held))
}

refit_endpoints <- function(recipe, fold, design, threads) {
  if (length(fold$targets[[1]]$sets) == 0) {
    return(NULL)
  }
  model <- recipe$model
  model$data <- design$data[fold$train, , drop = FALSE]
  run <- new_run(recipe$seed, threads)
  result <- fit_community(model, community_layout(model$data), recipe$method, recipe$settings, run)
  mention_community_fit(result)
  result
}

predict_endpoints <- function(fit, recipe, target, design) {
  plain_bands(matching_bands(target$held, ask_communities(fit, target$sets, design$level, fit$taylor)$densities))
}

# Each species' mean and range where it is present in the training rows.
mean_endpoints <- function(target, fold, design) {
  usual <- apply(design$data[fold$train, , drop = FALSE], 2, function(values) {
    values <- values[which(values > 0)]
    c(mean(values), stats::quantile(values, 0.5 + c(-0.5, 0.5) * design$level, names = FALSE))
  })
  plain_bands(stats::setNames(data.frame(t(unname(usual[, target$held$variable, drop = FALSE]))), band_columns("")))
}

#' @rdname cross_validate.econode_community_fit
#' @export
compare_structures <- function(model, structure = NULL, error = NULL, folds = 100, threads = NULL) {
  if (inherits(model, "econode_community_fit")) model <- model$model
  identified <- rev(check_design(model)$structures)
  if (length(identified) == 0) signal_design(model, abort_econode)
  errors <- community_errors[check_labels(error %||% model$error, community_errors, "error")]
  structures <- community_structures[check_labels(structure %||% identified, community_structures, "structure")]
  table <- cross_rows(data.frame(error = errors), data.frame(structure = structures))
  fits <- unname(Map(function(error, structure) {
    fit(replace(model, c("error", "structure"), list(error, structure)), ensemble = 1, seed = 1, threads = threads)
  }, table$error, table$structure))
  held <- Map(function(own, name) {
    found <- hold_out_communities(stats::setNames(list(recipe_of(own)), name), folds, 0.9, new_run(1, threads))
    found <- found$predictions
    found[found$model == name, c("replicate", "community", "variable", "observed", band_columns(""), "predictable")]
  }, fits, paste(table$structure, table$error, sep = ", "))
  shared <- Reduce(intersect, lapply(held, function(own) own$community[own$predictable]))
  score <- function(own) {
    own <- own[own$community %in% shared, ]
    errors <- (own$estimate - own$observed) / usual_densities(fits[[1]])[own$variable]
    data.frame(
      held_out = sqrt(mean_or_na(replace(errors, is.na(errors), Inf)^2)),
      coexisting = mean_or_na(tapply((own$estimate > 0) %in% TRUE, own$community, all))
    )
  }
  measures <- lapply(fits, function(own) glance(own)[c("parameters", "deviance", "AIC")])
  labelled <- function(tables) do.call(rbind, Map(cbind, error = table$error, structure = table$structure, tables))
  base::structure(
    cbind(table, do.call(rbind, measures), do.call(rbind, lapply(held, score))),
    class = c("econode_structures", "data.frame"), fitted = labelled(lapply(fits, fitted)), held_out = labelled(held),
    species = colnames(model$data)
  )
}
