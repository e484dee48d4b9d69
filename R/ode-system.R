# An ODE model arranged for the core, whose variables are time, the states, the covariates and the parameters.

# Those of the rates come first.
ode_parameters <- function(model) {
  named <- names(model$formulas$priors)
  union(intersect(named, names_in(right_sides(model$formulas$equations))), named)
}

# The same, with the weights of the learnt terms after those of the rates.
core_parameters <- function(model) {
  named <- ode_parameters(model)
  append(named, term_weights(model), sum(named %in% rate_names(model)))
}

constant_words <- function(fixed) stats::setNames(sprintf("%.17g", fixed), names(fixed))

other_words <- function(model) {
  terms <- stats::setNames(sprintf("@%d", seq_along(model$unknown) - 1L), term_names(model))
  c(constant_words(model$fixed), stats::setNames("$0", model$time), terms)
}

# A function from an expression to its postfix text. A constant or covariate among `parameters` becomes one.
ode_compiler <- function(model, parameters = core_parameters(model)) {
  variables <- c("t", ode_states(model), replace(model$covariates, model$covariates %in% parameters, ""), parameters)
  hint <- "Give it a prior in {.arg priors}, a value in {.arg fixed}, or a column in {.arg data}."
  function(expression, formula = expression) postfix(expression, variables, formula, hint, other_words(model))
}

# Likewise where the learnt terms are plain values, after the parameters.
trial_compiler <- function(model) ode_compiler(model, c(ode_parameters(model), term_names(model)))

ode_clock <- function(model) list(time = model$time, times = sort(unique(c(model$t0, model$data[[model$time]]))))

time_origin <- function(model) if (is.numeric(model$t0)) as.double(min(model$t0)) else 0

# For each series: its rows of the data (NA for an added start), its covariates, and its `points` of elapsed time and
# covariates.
ode_courses <- function(model) {
  clock <- ode_clock(model)
  all_times <- elapsed(model$data[[model$time]], clock)
  one <- function(rows, t0, label) {
    if (all_times[rows[1]] > t0) rows <- c(NA, rows)
    times <- replace(all_times[rows], 1, t0)
    values <- lapply(model$data[model$covariates], `[`, rows)
    covariates <- lapply(model$covariates, function(name) {
      if (all(is.na(values[[name]]))) abort_econode("Covariate {.field {name}} has no value in series {.val {label}}.")
      new_course(times, values[[name]], name %in% model$steps)
    })
    filled <- Map(function(own, course) ifelse(is.na(own), course_at(course, times), own), values, covariates)
    list(rows = rows, covariates = covariates, points = do.call(rbind, c(list(times), unname(filled))))
  }
  rows <- split(seq_along(all_times), factor(ode_labels(model), ode_replicates(model)))
  unname(Map(one, rows, elapsed(model$t0, clock), names(rows)))
}

# Time and the covariates at the start, a column for each series.
start_points <- function(model) {
  points <- do.call(cbind, lapply(ode_courses(model), function(course) course$points[, 1]))
  points[1, ] <- points[1, ] + time_origin(model)
  `rownames<-`(points, c("t", model$covariates))
}

# The logarithm of a positive state, and any other over its size.
solver_scales <- function(model) ifelse(ode_states(model) %in% model$logged, 1, model$sizes)

ode_equations <- function(model, parameters = core_parameters(model), count = length(parameters)) {
  inputs <- c(ode_states(model), model$covariates)
  compile <- ode_compiler(model, parameters)
  term <- function(name) core_term(model$unknown[[name]], compile, match(term_weights(model, name)[1], parameters) - 1)
  list(
    kind = "formula", parameters = count, rates = unname(lapply(right_sides(model$formulas$equations), compile)),
    unknown = lapply(term_names(model), term),
    axes = new_axes(
      c(FALSE, inputs %in% model$logged), c(time_origin(model), numeric(length(inputs))),
      c(1, solver_scales(model), rep(1, length(model$covariates)))
    )
  )
}

ode_observer <- function(model, equations = ode_equations(model, count = nrow(ode_roles(model, "complete")))) {
  parts <- unlist(lapply(unname(model$observation), function(own) list(own$location, own$spread)), FALSE)
  list(
    model = equations, formulas = lapply(parts, ode_compiler(model)), families = unname(observed_parts(model, "noise"))
  )
}

# Every parameter and then every unknown start, as "shared", "varying" or each series' "own".
ode_roles <- function(model, pooling) {
  parameters <- core_parameters(model)
  differing <- if (length(model$sd_priors) > 0) names(model$sd_priors) else ode_parameters(model)
  their_role <- c(complete = "shared", partial = "varying", none = "own")[[pooling]]
  role <- ifelse(parameters %in% differing, their_role, "shared")
  data.frame(
    name = c(parameters, sprintf("%s0", names(model$start_priors))),
    role = c(as.character(role), rep("own", length(model$start_priors))),
    state = c(rep(NA, length(parameters)), names(model$start_priors))
  )
}

# The prior of the `k`th of the roles in each series.
series_priors <- function(model, roles, k) {
  if (is.na(roles$state[k])) {
    rep(model$priors[roles$name[k]], length(model$t0))
  } else {
    model$start_priors[[roles$state[k]]]
  }
}

ode_system <- function(model, pooling, tolerance = usual_tolerance) {
  roles <- ode_roles(model, pooling)
  role <- function(k) {
    if (roles$role[k] == "own") {
      return(list(own = unname(lapply(series_priors(model, roles, k), core_prior))))
    }
    sd <- if (roles$role[k] == "varying") core_prior(model$sd_priors[[roles$name[k]]])
    list(prior = core_prior(model$priors[[roles$name[k]]]), sd = sd)
  }
  start <- function(state, scale) {
    place <- length(c(ode_states(model), model$covariates)) + match(state, roles$state)
    value <- if (is.na(place)) ode_compiler(model)(model$formulas$initial[[state]][[3]]) else paste0("$", place)
    paste(value, if (state %in% model$logged) "log" else sprintf("%.17g /", scale))
  }
  noise <- function(state, scale) {
    sprintf("%s %.17g /", ode_compiler(model)(model$formulas$noise[[state]][[3]] %||% 0), scale)
  }
  in_rates <- c(rate_names(model), term_weights(model))
  beside_rates <- c(right_sides(set_starts(model)), observed_parts(model, "location"), model$event_sizes)
  in_paths <- c(in_rates, names_in(beside_rates))
  list(
    observer = ode_observer(model), rate_parameters = sum(core_parameters(model) %in% in_rates),
    initial = unname(Map(start, ode_states(model), solver_scales(model))), sizes = size_formulas(model),
    roles = lapply(which(!roles$name %in% term_weights(model)), role),
    smoothness = unname(lapply(model$unknown, core_smoothness)),
    is_noise = is.na(roles$state) & !roles$name %in% in_paths, tolerance = tolerance, series = ode_series(model),
    noise = if (has_noise(model)) unname(Map(noise, ode_states(model), solver_scales(model)))
  )
}

# A row for each measured column and a column for each row of the data; NA where there is nothing to fit.
measured_values <- function(model) {
  replace(t(model$data[names(model$observation)]), cells_of_absent(model), NA)
}

ode_series <- function(model) {
  values <- measured_values(model)
  is_lognormal <- unlist(observed_parts(model, "noise")) == "lognormal"
  censored <- !is.na(values) & values <= 0 & is_lognormal
  for (k in which(is_lognormal)) values[k, ] <- log(pmax(values[k, ], min(values[k, which(values[k, ] > 0)], Inf)))
  courses <- ode_courses(model)
  one <- function(course, k) {
    points <- course$points
    times <- unique(points[1, ])
    column <- function(j) {
      entry <- which(!is.na(values[j, course$rows]))
      value <- values[j, course$rows[entry]]
      list(
        row = match(points[1, entry], times), entry = entry, value = value,
        limit = replace(value, !censored[j, course$rows[entry]], NA)
      )
    }
    list(
      times = times, columns = lapply(seq_len(nrow(values)), column), absent = model$absent[, k],
      covariates = course$covariates, events = model$schedules[[k]]$events, late = model$schedules[[k]]$late,
      entries = rbind(points[1, ], matrix(0, length(ode_states(model)), ncol(points)), points[-1, , drop = FALSE])
    )
  }
  c(
    list(axes = ode_equations(model)$axes, replicates = Map(one, courses, seq_along(courses)), direct_columns = 0),
    core_protocol(event_memory(model))
  )
}

# Every measurement that is fitted, in the core's order.
ode_measurements <- function(model) {
  values <- measured_values(model)
  keys <- data.frame(replicate = ode_labels(model), time = model$data[[model$time]])
  table <- cbind(cross_rows(keys, data.frame(variable = names(model$observation))), observed = as.vector(values))
  `rownames<-`(table[!is.na(table$observed), ], NULL)
}
