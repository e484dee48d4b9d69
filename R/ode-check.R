# Refusals of the formulas and data of an ODE model.

# Bare calls, without their environments, under the names on their left.
check_formulas <- function(formulas, arg) {
  if (call_name(formulas) == "~") formulas <- list(formulas)
  if (length(formulas) == 0 && arg %in% c("priors", "varying", "noise", "unknown")) {
    return(stats::setNames(list(), character()))
  }
  is_sound <- function(formula) call_name(formula) == "~" && length(formula) == 3
  if (!is.list(formulas) || length(formulas) == 0 || !all(vapply(formulas, is_sound, TRUE))) {
    refuse_argument(formulas, arg, "a list of formulas with a name on the left of each ~")
  }
  check_limit(length(formulas), if (arg == "priors") 500 else 100, paste0("formulas in `", arg, "`"))
  formulas <- lapply(formulas, function(formula) `attributes<-`(check_formula_size(formula), NULL))
  names(formulas) <- vapply(formulas, left_name, "", arg)
  again <- anyDuplicated(names(formulas))
  if (again) refuse_formula(formulas[[again]], "{.arg {arg}} has two formulas for {.code {names(formulas)[again]}}.")
  formulas
}

left_name <- function(formula, arg) {
  if (!is.name(formula[[2]]) && !rlang::is_string(formula[[2]])) {
    refuse_formula(formula, "The left of a formula in {.arg {arg}} must be one name.")
  }
  as.character(formula[[2]])
}

check_constants <- function(fixed) {
  if (is.list(fixed) && all(lengths(fixed) == 1)) fixed <- unlist(fixed)
  if (length(fixed) > 0 && !(is.numeric(fixed) && all(is.finite(fixed)) && rlang::is_dictionaryish(fixed))) {
    refuse_argument(fixed, "fixed", "finite numbers, each with a name of its own")
  }
  stats::setNames(as.double(fixed), names(fixed))
}

names_in <- function(expressions) as.character(unique(unlist(lapply(expressions, all.vars))))

# Returns the covariates: the columns that formulas use, where no state, parameter or constant has that name.
check_ode_names <- function(model, columns) {
  formulas <- model$formulas
  states <- ode_states(model)
  unknown_starts <- names(Filter(is_distribution, right_sides(formulas$initial)))
  defined <- c("t", states, names(formulas$priors), names(model$fixed), term_names(model))
  taken <- c(
    defined[duplicated(defined)], intersect(states, c(model$time, model$replicate)),
    intersect(c(sprintf("%s0", unknown_starts), sprintf("sd_%s", names(formulas$varying))), names(formulas$priors))
  )
  if (length(taken) > 0) {
    abort_econode(
      "{.code {taken[1]}} has two meanings.",
      i = "Time ({.code t}), the states, their unknown starts, the parameters, the constants and the learnt
       terms each need their own name."
    )
  }
  check_left_sides(formulas$initial, states, "is not a state")
  check_left_sides(formulas$noise, states, "is not a state")
  check_left_sides(formulas$varying, names(formulas$priors), "has no prior in `priors`")
  check_left_sides(formulas$observation, setdiff(columns, c(model$time, model$replicate)), "is not a measured column")
  unstarted <- setdiff(states, names(formulas$initial))
  if (length(unstarted) > 0) abort_econode("{.arg initial} has no formula for {.code {unstarted}}.")
  for (formula in c(formulas$equations, formulas$observation)) {
    measured <- setdiff(intersect(all.vars(formula[[3]]), names(formulas$observation)), defined)
    if (length(measured) > 0) {
      refuse_formula(
        formula, "{.code {measured[1]}} is a measured column.",
        i = "Use the state that it measures: {.or {.code {states}}}."
      )
    }
  }
  used <- names_behind(right_sides(unlist(unname(formulas[c("equations", "initial", "observation")]), FALSE)), model)
  setdiff(intersect(columns, used), c(defined, model$time, model$replicate))
}

check_left_sides <- function(formulas, known, fault) {
  for (name in setdiff(names(formulas), known)) {
    refuse_formula(formulas[[name]], "{.code {name}} {fault}.", i = "There {?is/are} {.code {known}}.")
  }
}

# The core's kind of noise, and the expressions for its location and spread.
read_observation <- function(formula) {
  arguments <- list(
    normal = c("mu", "sigma"), lognormal = c("mu", "sigma"), poisson = "lambda", poisson_log = "alpha",
    neg_binomial_2 = c("mu", "phi"), neg_binomial_2_log = c("eta", "phi"), neg_binomial = c("alpha", "beta"),
    gamma = c("alpha", "beta")
  )
  name <- call_name(formula[[3]])
  if (!name %in% names(arguments)) {
    refuse_formula(
      formula, "{.code {show_formula(formula[[3]])}} is not a distribution of observations.",
      i = "Those are {.or {.fn {names(arguments)}}}."
    )
  }
  given <- unname(match_arguments(formula, arguments[[name]]))
  if (any(vapply(given, rlang::is_missing, TRUE))) refuse_formula(formula, "An argument is empty.")
  if (name %in% c("neg_binomial", "gamma")) given <- list(call("/", given[[1]], given[[2]]), given[[1]])
  list(
    noise = sub("(_2)?(_log)?$", "", name), spread = c(given, 1)[[2]],
    location = if (endsWith(name, "_log")) call("exp", given[[1]]) else given[[1]]
  )
}

set_starts <- function(model) Filter(function(formula) !is_distribution(formula[[3]]), model$formulas$initial)

observed_parts <- function(model, part) lapply(model$observation, `[[`, part)

check_all_compile <- function(model) {
  compile <- ode_compiler(model)
  for (formula in c(model$formulas$equations, set_starts(model))) compile(formula[[3]], formula)
  for (part in c("location", "spread")) Map(compile, observed_parts(model, part), model$formulas$observation)
  for (formula in set_starts(model)) {
    if (any(all.vars(formula[[3]]) %in% ode_states(model))) refuse_formula(formula, "A start cannot depend on a state.")
  }
}

check_all_used <- function(model) {
  used <- names_in(c(
    right_sides(c(model$formulas$equations, model$formulas$noise, set_starts(model))),
    right_sides(model$formulas$observation), model$event_sizes
  ))
  for (name in setdiff(names(model$priors), used)) {
    refuse_formula(
      model$formulas$priors[[name]], "{.code {name}} has a prior, but is not used.", i = "Use or remove it."
    )
  }
  if (length(c(model$priors, model$start_priors, model$unknown)) == 0) {
    abort_econode("Nothing is unknown: no parameter has a prior.")
  }
  if (!any(ode_states(model) %in% names_in(observed_parts(model, "location")))) {
    abort_econode("No formula in {.arg observation} uses a state.")
  }
}

check_noise <- function(formula, model) {
  if (is_distribution(formula[[3]])) {
    refuse_formula(formula, "A noise is an sd, not a distribution.", i = "Name a parameter, and give it that prior.")
  }
  check_positive_formula(formula[[3]], formula, "sd of a noise", model)
}

# An `expression` in the parameters alone, at their prior medians.
check_positive_formula <- function(expression, formula, what, model) {
  hint <- paste("The", what, "may use numbers, constants and parameters, but no state, column or time.")
  text <- postfix(expression, c(names(model$priors), ""), formula, hint, constant_words(model$fixed))
  value <- evaluate_postfix(list(text), matrix(c(vapply(model$priors, prior_quantiles, 1, 0.5), 0)))
  if (!(is.finite(value) && value >= 0)) refuse_formula(formula, "The {what} must be a finite number, 0 or more.")
}

# The columns that the model uses, in order of series and time.
check_ode_data <- function(table, model) {
  check_limit(nrow(table), 1e5, "rows")
  check_time_column(table[[model$time]], model$time)
  if (!is.null(model$replicate)) check_complete(table[[model$replicate]], model$replicate)
  for (name in union(names(model$observation), model$covariates)) {
    check_numbers(table[[name]], name, "A column in a formula must hold numbers (0 and 1 for a treatment).")
    table[[name]] <- replace(as.double(table[[name]]), is.na(table[[name]]), NA_real_)
  }
  for (name in names(model$observation)) check_observed(table[[name]], name, model$observation[[name]]$noise)
  table <- table[unique(c(model$time, model$replicate, names(model$observation), model$covariates))]
  mention_doubtful_times(table, model[c("time", "replicate")], time_guessed = FALSE)
  keys <- unname(table[c(model$replicate, setdiff(names(table), model$replicate))])
  `rownames<-`(table[do.call(order, c(keys, method = "radix")), , drop = FALSE], NULL)
}

check_observed <- function(values, name, noise) {
  if (noise == "lognormal" && any(values <= 0, na.rm = TRUE)) {
    check_loggable(values, name, refuse_zero = !any(values > 0, na.rm = TRUE))
  }
  if (noise == "gamma" && any(values <= 0, na.rm = TRUE)) {
    abort_econode("Column {.field {name}} must be positive for a gamma, but row {which(values <= 0)[1]} is not.")
  }
  row <- which(values < 0 | abs(values - round(values)) > 1e-8)[1]
  if (noise %in% c("poisson", "neg_binomial") && !is.na(row)) {
    abort_econode(
      "Column {.field {name}} must hold counts, but row {row} holds {values[row]}.",
      i = "Give the raw counts, with the sampled share in the formula, as in {.code poisson(0.1 * N)}."
    )
  }
}

ode_labels <- function(model) if (is.null(model$replicate)) rep(1L, nrow(model$data)) else model$data[[model$replicate]]

ode_replicates <- function(model) unique(ode_labels(model))

check_t0 <- function(t0, model) {
  first <- model$data[[model$time]][!duplicated(ode_labels(model))]
  check_limit(length(first), 2000, "series")
  if (is.null(t0)) {
    return(first)
  }
  check_user_times(t0, list(time = model$time, times = first), "t0")
  t0 <- unname(t0)[one_for_each(stats::setNames(seq_along(t0), names(t0)), as.character(ode_replicates(model)), "t0")]
  if (any(t0 > first)) {
    abort_econode(
      "{.arg t0} is after the first sample of series {.val {as.character(ode_replicates(model)[t0 > first][1])}}.",
      i = "Make it earlier, or leave out the rows before it."
    )
  }
  t0
}
