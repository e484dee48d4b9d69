# The terms of an ODE model that are learnt. The model keeps each as its `inputs`, their `directions`, its bounds, the
# `count` of its weights, its rough `size`, and its `scales`: for each input, the range over which it is most flexible.

# The core's limit. Each further input multiplies the data that a term needs.
most_term_inputs <- 4

# Until it has been fitted, a state that no column measures is taken to range this far either side of its log start.
hidden_log_reach <- 2

# The range of a state is between these quantiles, so that one wild value does not set it. Its log reaches at least
# this far either side, and any other input this share of its size.
range_quantiles <- c(0.025, 0.975)
least_input_reach <- 0.1

# A term's size is sought among these.
trial_term_sizes <- 10^seq(-15, 15, 0.25)

# The prior of a term's curvature, on the scale of its link: from all but straight to a bend as large as its trend.
usual_curvature <- 0.2
curvature_prior_sd <- 1.2

# The prior of the factor by which each finer wave is smaller. Textbook responses have 0.3 to 0.6, and steps more.
decay_prior_shapes <- c(4, 3)

term_names <- function(model) names(model$formulas$unknown)

term_inputs <- function(model) vapply(model$unknown, function(term) toString(term$inputs), "")

# The names in some expressions, and the inputs of any terms among those.
names_behind <- function(expressions, model) {
  used <- names_in(expressions)
  union(used, unlist(lapply(model$unknown[intersect(used, term_names(model))], `[[`, "inputs")))
}

rate_names <- function(model) names_behind(right_sides(model$formulas$equations), model)

read_unknown <- function(formula, model, columns) {
  if (call_name(formula[[3]]) != "neural") {
    refuse_formula(formula, "An unknown term is a call of {.fn neural}, such as {.code eaten ~ neural(N, lower = 0)}.")
  }
  given <- as.list(formula[[3]])[-1]
  labels <- rlang::names2(given)
  options <- c("lower", "upper", "increasing", "decreasing")
  if (!all(labels %in% c("", options)) || anyDuplicated(labels[nzchar(labels)]) ||
        any(vapply(given, rlang::is_missing, TRUE))) {
    refuse_formula(formula, "{.fn neural} takes the names of its inputs, and then {.or {.arg {options}}}.")
  }
  inputs <- check_term_inputs(given[!nzchar(labels)], formula, model, columns)
  hint <- "A bound is a number, or a constant from {.arg fixed}."
  bounds <- list(given$lower %||% -Inf, given$upper %||% Inf)
  bounds <- evaluate_postfix(lapply(bounds, postfix, "", formula, hint, constant_words(model$fixed)), matrix(0))
  if (!isTRUE(bounds[1] < bounds[2])) {
    refuse_formula(formula, "The bounds contradict each other: {.arg lower} must be below {.arg upper}.")
  }
  list(inputs = inputs, directions = term_directions(given, inputs, formula), lower = bounds[1], upper = bounds[2])
}

# What `N`, `"N"`, `c(N, P)` or `c("N", "P")` names; NA for anything else.
given_names <- function(expression) {
  parts <- if (call_name(expression) == "c" || is.character(expression)) as.list(expression) else list(expression)
  if (is.call(expression) && call_name(expression) == "c") parts <- parts[-1]
  vapply(parts, function(part) if (is.name(part) || rlang::is_string(part)) as.character(part) else NA_character_, "")
}

check_term_inputs <- function(given, formula, model, columns) {
  inputs <- unname(unlist(lapply(given, given_names)))
  if (!length(inputs) %in% seq_len(most_term_inputs) || anyNA(inputs) || anyDuplicated(inputs)) {
    refuse_formula(formula, "{.fn neural} takes from 1 to {most_term_inputs} inputs, each a different plain name.")
  }
  defined <- c(names(model$formulas$priors), names(model$fixed), term_names(model), names(model$formulas$observation))
  known <- c(ode_states(model), setdiff(columns, c(defined, model$time, model$replicate, ode_states(model))))
  inputs[inputs == model$time] <- "t"
  for (name in setdiff(inputs, c(known, "t"))) {
    refuse_formula(
      formula, "The input {.code {name}} is not a state or a covariate.", i = "It can be {.or {.code {c(known, 't')}}}."
    )
  }
  inputs
}

# For each input 1 if the term may only rise with it, -1 if it may only fall, and otherwise 0.
term_directions <- function(given, inputs, formula) {
  named <- lapply(given[c("increasing", "decreasing")], function(own) {
    if (is.null(own) || is.logical(own) && length(own) == 1) inputs[isTRUE(own)] else given_names(own)
  })
  if (!all(unlist(named) %in% inputs)) {
    refuse_formula(formula, "{.arg increasing} and {.arg decreasing} take names of its inputs: {.code {inputs}}.")
  }
  for (name in intersect(named[[1]], named[[2]])) {
    refuse_formula(formula, "It cannot be both increasing and decreasing in {.code {name}}.")
  }
  (inputs %in% named[[1]]) - (inputs %in% named[[2]])
}

check_terms_used <- function(model) {
  hint <- "Use it by its name alone, without brackets, or remove it."
  for (name in setdiff(term_names(model), names_in(right_sides(model$formulas$equations)))) {
    refuse_formula(model$formulas$unknown[[name]], "No equation uses {.code {name}}.", i = hint)
  }
  for (formula in model$formulas$initial) {
    if (any(all.vars(formula[[3]]) %in% term_names(model))) refuse_formula(formula, "A start cannot use a learnt term.")
  }
}

with_weight_count <- function(term) {
  unscaled <- list(size = 1, scales = data.frame(logged = FALSE, centre = 0, reach = 1, vanishes = FALSE))
  c(term, count = run_core("count_weights", core_term(c(term, unscaled), as.character, 0), 1))
}

term_weights <- function(model, terms = term_names(model)) {
  as.character(unlist(lapply(terms, function(name) sprintf("%s[w%d]", name, seq_len(model$unknown[[name]]$count)))))
}

smoothness_names <- function(model) {
  own <- function(name) c(sprintf("curvature_%s[%s]", name, model$unknown[[name]]$inputs), paste0("decay_", name))
  as.character(unlist(lapply(term_names(model), own)))
}

# Time and the covariates at every row of every series, by name.
known_courses <- function(model) {
  points <- do.call(cbind, lapply(ode_courses(model), `[[`, "points"))
  points[1, ] <- points[1, ] + time_origin(model)
  stats::setNames(asplit(points, 1), c("t", model$covariates))
}

# What the data or the starts suggest of each state's values, and whether that is more than a guess.
guessed_courses <- function(model) {
  lapply(stats::setNames(nm = ode_states(model)), function(state) {
    is_logged <- state %in% model$logged
    column <- direct_columns(model)[[state]]
    values <- if (!is.na(column)) as.vector(stats::na.omit(model$data[[column]]))
    values <- values[!is_logged | values > 0]
    if (length(values) > 1) {
      return(values)
    }
    starts <- model$typical_starts[state, ]
    size <- model$sizes[[state]]
    centre <- c(starts[starts > 0], size)[[1]]
    guess <- if (is_logged) centre * exp(c(-1, 1) * hidden_log_reach) else range(starts) + c(-size, size)
    structure(guess, is_guess = TRUE)
  })
}

# The model with its terms scaled to these values of the states.
scale_terms <- function(model, states = guessed_courses(model)) {
  courses <- c(known_courses(model), states)[c("t", ode_states(model), model$covariates)]
  scales <- do.call(rbind, Map(function(values, name) {
    logged <- name %in% model$logged
    shares <- if (name %in% ode_states(model)) range_quantiles else 0:1
    ends <- stats::quantile(if (logged) log(values) else values, shares, names = FALSE)
    least <- least_input_reach * if (logged) 1 else (name %in% ode_states(model) || diff(ends) == 0) * abs(mean(ends))
    reach <- max(diff(ends) / 2, least)
    is_guess <- isTRUE(attr(values, "is_guess"))
    data.frame(logged, centre = mean(ends), reach = if (reach > 0) reach else 1, is_guess)
  }, courses, names(courses)))
  typical <- ifelse(scales$logged, exp(scales$centre), scales$centre + (scales$centre == 0) * scales$reach)
  typical <- c(typical, vapply(model$priors[ode_parameters(model)], prior_quantiles, 1, 0.5))
  sizes <- term_sizes(model, typical)
  for (name in term_names(model)) {
    own <- scales[model$unknown[[name]]$inputs, ]
    own$vanishes <- own$logged & must_vanish(model, name, c(typical, sizes * (names(sizes) == name)))
    model$unknown[[name]][c("scales", "size")] <- list(own, sizes[[name]])
  }
  model
}

# For each input, whether it is a state that the term would take below zero, as eating takes prey. Far below the data
# such a term falls at least in proportion to that state. At the `point` the other terms are zero.
must_vanish <- function(model, name, point) {
  term <- model$unknown[[name]]
  takes_away <- function(k) {
    rate <- trial_compiler(model)(model$formulas$equations[[k]][[3]])
    isTRUE(evaluate_postfix(list(rate), matrix(replace(point, 1 + k, vanishing_state))) < -vanishing_rate)
  }
  states <- match(term$inputs, ode_states(model))
  term$lower == 0 & term$directions >= 0 & vapply(states, function(k) !is.na(k) && takes_away(k), TRUE)
}

# The usual rate at which the measurements change, as a share of their size.
measured_pace <- function(model) {
  times <- elapsed(model$data[[model$time]], ode_clock(model))
  paces <- vapply(model$data[names(model$observation)], function(values) {
    seen <- !is.na(values)
    is_step <- diff(times[seen]) > 0 & diff(as.integer(factor(ode_labels(model)))[seen]) == 0
    sqrt(mean((diff(values[seen]) / diff(times[seen]))[is_step]^2)) / mean(abs(values[seen]))
  }, 1)
  max(stats::median(paces, na.rm = TRUE), 1 / max(times), na.rm = TRUE)
}

# Nothing tells a term's units but its place in the equations. Its size is that at which, at a typical `point`, doubling
# it would change some state about as fast as the measurements change.
term_sizes <- function(model, point) {
  rates <- lapply(right_sides(model$formulas$equations), trial_compiler(model))
  sizes <- stats::setNames(rep(1, length(model$unknown)), term_names(model))
  states <- ifelse(ode_states(model) %in% model$logged, point[1 + seq_along(rates)], model$sizes)
  pace <- measured_pace(model)
  # Twice round, since each term is tried at the others' sizes.
  for (k in rep(seq_along(sizes), 2)) {
    at <- function(values) {
      points <- matrix(c(point, sizes), length(point) + length(sizes), length(values))
      evaluate_postfix(rates, replace(points, row(points) == length(point) + k, values))
    }
    changes <- apply(abs(at(2 * trial_term_sizes) - at(trial_term_sizes)) / states, 2, max)
    gaps <- abs(log(changes / pace))
    if (any(is.finite(gaps))) sizes[k] <- trial_term_sizes[which.min(gaps)]
  }
  sizes
}

has_guessed_inputs <- function(model) any(unlist(lapply(model$unknown, function(term) term$scales$is_guess)))

# A logged input is held above this many e-folds under its centre, where an absent species would take it.
least_log_input <- -20

# A term as the core reads it. `compile` gives the postfix text of a name, and `after` parameters come before it.
core_term <- function(term, compile, after) {
  input <- function(name, direction, logged, centre, reach, vanishes) {
    text <- sprintf("%s %s %.17g -", compile(as.name(name)), if (logged) "log" else "", centre)
    if (logged && !vanishes) text <- paste(text, least_log_input, "max")
    list(
      formula = sprintf("%s %.17g /", text, if (direction < 0) -reach else reach), rising = direction != 0,
      least_slope = if (vanishes) reach else -Inf
    )
  }
  scales <- term$scales
  inputs <- Map(input, term$inputs, term$directions, scales$logged, scales$centre, scales$reach, scales$vanishes)
  c(term[c("lower", "upper", "size")], list(inputs = unname(inputs), after = after))
}

core_smoothness <- function(term) {
  prior <- function(family, ...) core_prior(new_prior(family, c(...), c(-Inf, Inf), NULL))
  # Under a link, the trend along a logged input is a power, which does more over a wider range.
  has_link <- any(is.finite(c(term$lower, term$upper)))
  reaches <- ifelse(term$scales$logged & has_link, pmax(term$scales$reach, 1), 1)
  curvatures <- lapply(reaches, function(reach) prior("lognormal", log(usual_curvature * reach), curvature_prior_sd))
  list(reaches = reaches, scales = c(curvatures, list(prior("beta", decay_prior_shapes))))
}
