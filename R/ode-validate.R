# How an ODE model is made again from a part of its data.

ode_recipe <- function(fit) {
  model <- fit$model
  shared <- intersect(names(model$observation), model$covariates)
  if (length(shared) > 0) abort_econode("{.field {shared}} also sets a start, so it cannot be held out.")
  floors <- detection_floors(model)
  memory <- c(model[c("time", "replicate", "covariates")], list(
    species = names(model$observation), logged = lognormal_columns(model),
    detection = data.frame(variable = as.character(names(floors)), smallest = unname(floors))
  ))
  raw <- list(
    table = model$data, memory = memory, label = ode_labels(model), absent = t(cells_of_absent(model)),
    elapsed = elapsed(model$data[[model$time]], ode_clock(model))
  )
  list(equations = model, raw = raw, settings = fit$settings, ensemble = ensemble_size(fit))
}

# The model as it would have been made from these rows alone, with its own priors, scales and absent states. A
# `textbook` form may take the place of one term.
ode_part <- function(model, rows, textbook = NULL) {
  data <- model$data[rows, ]
  formulas <- model$formulas
  taken <- model$from_data %||% recognise_data_priors(model)
  if (length(unlist(taken)) > 0) {
    again <- data_priors_for(model, data)
    for (part in names(taken)) formulas[[part]][taken[[part]]] <- again[[part]][taken[[part]]]
  }
  from <- function(formulas) {
    covariates <- intersect(model$covariates, names_in(unlist(unname(formulas), FALSE)))
    ODE.init(
      data, formulas$equations, formulas$priors, formulas$initial, formulas$observation, model$fixed, formulas$varying,
      model$time, model$replicate, model$t0, steps = intersect(covariates, model$steps), positive = model$logged,
      smooth = setdiff(covariates, model$steps), noise = formulas$noise, unknown = formulas$unknown,
      events = checked_events(model)
    )
  }
  part <- from(formulas)
  if (is.null(textbook)) {
    return(part)
  }
  from(with_textbook_form(formulas, part$unknown[[textbook[["term"]]]], textbook[["term"]], textbook[["form"]]))
}

# What the ready model with these equations takes from `data`; NULL if there is no such model. Its first observations
# are of its states, in order.
data_priors_for <- function(model, data) {
  rates <- right_sides(model$formulas$equations)
  shape <- Find(function(own) identical(as.list(own$rates), rates), ready_shapes)
  columns <- stats::setNames(as.list(names(model$observation)[seq_along(rates)]), names(rates))
  if (!is.null(shape)) data_priors(shape, describe_columns(data, columns, model$time, model$replicate))
}

# Models that were saved without `from_data`: a prior came from the data if it is just what they would give.
recognise_data_priors <- function(model) {
  usual <- tryCatch(data_priors_for(model, model$data), econode_error = function(not_ready) NULL)
  same <- function(part) {
    Filter(function(name) identical(usual[[part]][[name]], model$formulas[[part]][[name]]), names(usual[[part]]))
  }
  lapply(c(priors = "priors", initial = "initial"), same)
}
