# What the equations imply for each state: whether it stays positive, its size, and where it is absent.

# Starts are tried under so many values of the parameters, and rates at so many random points: enough to meet any sign.
start_trials <- 20
rate_trials <- 400

# In those, a state ranges over this factor either side of its size.
trial_range <- 1e4

# A state is tried at the first value in place of zero, where some rates are undefined. Rates under the second are zero.
vanishing_state <- 1e-250
vanishing_rate <- 1e-50

# Adds `logged`, `absent`, `sizes` and `typical_starts` to the model, and with events its `schedules`.
judge_states <- function(model, positive) {
  states <- ode_states(model)
  starts <- start_ranges(model)
  never_negative <- states[apply(starts$lowest >= 0, 1, all)]
  for (pass in seq_along(states)) {
    at_zero <- rates_at_zero(model, starts, never_negative)
    kept <- intersect(never_negative, states[at_zero$lowest > -vanishing_rate])
    if (length(kept) == length(never_negative)) break
    never_negative <- kept
  }
  stays_at_zero <- at_zero$vanishes
  starts_at_zero <- starts$lowest == 0 & starts$highest == 0
  model$absent <- find_absences(model, starts_at_zero, stays_at_zero)
  if (!is.null(model$events)) {
    model$events <- without_false_absences(model$events, states[!stays_at_zero])
    model <- with_schedules(model, starts_at_zero, stays_at_zero)
  }
  can_log <- apply(starts$lowest >= 0 & starts$typical > 0 | absent_at_start(model), 1, all) &
    !states %in% model$events$variable[model$events$multiply %in% emptying_factor]
  logged <- intersect(never_negative, states[can_log])
  if (!is.null(positive)) logged <- check_positive_states(positive, states, can_log)
  model <- c(model, list(logged = logged, sizes = starts$size, typical_starts = starts$typical))
  mention_absences(model)
  mention_observations(model)
  model
}

# A state waits for an event that adds it if it starts at zero, or if its start is unknown and its column can show zero.
with_schedules <- function(model, starts_at_zero, stays_at_zero) {
  has_zeros <- ode_states(model) %in% intersect(names(model$start_priors), sole_states(model)[shows_zeros(model)])
  model$schedules <- ode_schedules(model, model$absent, (starts_at_zero | has_zeros) & stays_at_zero)
  model$absent[] <- unlist(lapply(model$schedules, `[[`, "absent"))
  mention_moved_introductions(list(species = ode_states(model), core = list(replicates = model$schedules)))
  model
}

# For each column. A normal error hides a zero.
shows_zeros <- function(model) unlist(observed_parts(model, "noise")) != "normal"

check_positive_states <- function(positive, states, can_log) {
  logged <- if (length(positive) > 0) states[sort(check_labels(positive, states, "positive"))]
  doubtful <- setdiff(logged, states[can_log])
  if (length(doubtful) > 0) abort_econode("{.arg positive} has {.code {doubtful}}, which may start at or below zero.")
  as.character(logged)
}

# Parameters spread over their priors, a column for each of `count` trials.
trial_parameters <- function(model, count) {
  priors <- model$priors[ode_parameters(model)]
  shares <- uniform_draws(length(priors), count, seed = 1)
  shares[, 1] <- 0.5
  t(vapply(seq_along(priors), function(k) prior_quantiles(priors[[k]], 0.01 + 0.98 * shares[k, ]), numeric(count)))
}

# By state and series: the lowest, typical and highest start. And the size of each state.
start_ranges <- function(model) {
  states <- ode_states(model)
  points <- start_points(model)
  parameters <- trial_parameters(model, start_trials)
  each <- rep(seq_len(ncol(points)), each = start_trials)
  trials <- rbind(
    points[1, each], matrix(0, length(states), length(each)), points[-1, each, drop = FALSE],
    parameters[, rep(seq_len(start_trials), ncol(points)), drop = FALSE]
  )
  found <- lapply(states, function(state) {
    if (state %in% names(model$start_priors)) {
      ends <- function(prior) c(prior$lower, prior_quantiles(prior, 0.5), prior_quantiles(prior, 0.84))
      return(vapply(model$start_priors[[state]], ends, numeric(3)))
    }
    formula <- model$formulas$initial[[state]]
    values <- matrix(evaluate_postfix(list(trial_compiler(model)(formula[[3]])), trials), start_trials)
    if (!all(is.finite(values[1, ]))) refuse_formula(formula, "The start is not a finite number.")
    rbind(apply(values, 2, min, na.rm = TRUE), values[1, ], apply(values, 2, max, na.rm = TRUE))
  })
  part <- function(k) `rownames<-`(do.call(rbind, lapply(found, function(own) own[k, ])), states)
  measured <- vapply(direct_columns(model)[states], function(name) {
    if (is.na(name)) 0 else mean(abs(model$data[[name]]), na.rm = TRUE)
  }, 1)
  size <- stats::setNames(ifelse(measured > 0, measured, rowMeans(abs(part(2)) + abs(part(3))) / 2), states)
  size[!(size > 0 & is.finite(size))] <- min(size[size > 0], 1)
  list(lowest = part(1), typical = part(2), highest = part(3), size = size)
}

# The lowest of each state's rate when it is all but zero, over many values of everything else, and whether that rate
# vanishes. A learnt term is taken to vanish with an input that starts above zero, as nothing is eaten of a prey that is
# gone.
rates_at_zero <- function(model, starts, never_negative) {
  states <- ode_states(model)
  count <- rate_trials
  draws <- uniform_draws(2 * length(states) + 1, count, seed = 2)
  values <- starts$size * trial_range^(2 * draws[seq_along(states), , drop = FALSE] - 1)
  values <- values * ifelse(draws[length(states) + seq_along(states), ] < 0.5 & !states %in% never_negative, -1, 1)
  points <- do.call(cbind, lapply(ode_courses(model), `[[`, "points"))
  points <- points[, ceiling(draws[nrow(draws), ] * ncol(points)), drop = FALSE]
  trials <- rbind(points[1, ] + time_origin(model), values, points[-1, , drop = FALSE], trial_parameters(model, count))
  rates <- lapply(right_sides(model$formulas$equations), trial_compiler(model))
  ends <- vapply(seq_along(states), function(k) {
    terms <- lapply(model$unknown, function(term) {
      vanishes <- states[k] %in% term$inputs && any(starts$typical[k, ] > 0)
      if (vanishes) numeric(count) else pmin(pmax(stats::qcauchy(stats::ppoints(count)), term$lower), term$upper)
    })
    own <- rbind(replace(trials, row(trials) == 1 + k, vanishing_state), do.call(rbind, terms))
    range(evaluate_postfix(rates[k], own), 0, na.rm = TRUE)
  }, numeric(2))
  list(lowest = ends[1, ], vanishes = pmax(-ends[1, ], ends[2, ]) < vanishing_rate)
}

fed_states <- function(model) ode_states(model)[!rates_at_zero(model, start_ranges(model), model$logged)$vanishes]

# For each state, the first column whose typical value is that state; named by state.
direct_columns <- function(model) {
  measures <- vapply(model$observation, function(own) {
    location <- own$location
    if (own$noise == "lognormal") location <- if (call_name(location) == "log" && length(location) == 2) location[[2]]
    if (is.name(location)) as.character(location) else ""
  }, "")
  stats::setNames(names(measures)[match(ode_states(model), measures)], ode_states(model))
}

# For each column, the one state that it depends on, or NA.
sole_states <- function(model) {
  vapply(observed_parts(model, "location"), function(location) {
    states <- intersect(names_behind(list(location), model), ode_states(model))
    if (length(states) == 1) states else NA_character_
  }, "")
}

find_absences <- function(model, starts_at_zero, stays_at_zero) {
  series <- factor(ode_labels(model), ode_replicates(model))
  sole <- sole_states(model)
  absent <- starts_at_zero & stays_at_zero
  for (state in intersect(names(model$start_priors), ode_states(model)[stays_at_zero])) {
    values <- model$data[names(sole)[sole %in% state]]
    count <- function(flags) as.vector(tapply(rowSums(flags, na.rm = TRUE), series, sum))
    absent[state, ] <- length(values) > 0 && any(values != 0, na.rm = TRUE)
    if (!absent[state, 1]) next
    absent[state, ] <- count(values != 0) == 0 & count(values == 0) > 0
    unmeasured <- as.character(levels(series)[count(!is.na(values)) == 0])
    if (length(unmeasured) > 0) {
      inform_econode(
        "{.code {state}} was never measured in series {unmeasured}, and is taken as present.",
        i = "Zeros make it absent."
      )
    }
  }
  absent
}

series_labels <- function(model, chosen) as.character(ode_replicates(model))[chosen]

mention_absences <- function(model) {
  late <- absent_at_start(model) & !model$absent
  for (state in ode_states(model)[rowSums(model$absent) > 0]) {
    absent <- model$absent[state, ]
    if (all(absent)) refuse_formula(model$formulas$initial[[state]], "{.code {state}} starts at zero and stays there.")
    inform_econode("{.code {state}} is absent from series {series_labels(model, absent)}, and stays at zero there.")
  }
  for (state in intersect(ode_states(model)[rowSums(late) > 0], names(model$start_priors))) {
    inform_econode(
      "{.code {state}} is absent from series {series_labels(model, late[state, ])} until an event adds it."
    )
  }
}

# Whether each cell of the measured columns (in rows) belongs to an absent state.
cells_of_absent <- function(model) {
  times <- split(elapsed(model$data[[model$time]], ode_clock(model)), match(ode_labels(model), ode_replicates(model)))
  absent <- do.call(cbind, Map(absent_at_times, list(model), seq_along(times), times))
  cells <- absent[match(sole_states(model), ode_states(model)), , drop = FALSE]
  !is.na(cells) & cells & t(is.na(model$data[names(model$observation)]) | model$data[names(model$observation)] == 0)
}

mention_observations <- function(model) {
  idle <- cells_of_absent(model)
  for (k in which(unlist(observed_parts(model, "noise")) == "lognormal")) {
    name <- names(model$observation)[k]
    location <- model$observation[[k]]$location
    zeros <- sum(model$data[[name]] <= 0 & !idle[k, ], na.rm = TRUE)
    if (zeros > 0) {
      warn_econode(
        "{zeros} zero or negative value{?s} in {.field {name}} {cli::qty(zeros)}{?was/were}
         taken to lie below its smallest positive one."
      )
    }
    if (any(all.vars(location) %in% model$logged) && !any(startsWith(all.names(location), "log"))) {
      warn_econode(
        "The first argument of {.fn lognormal} is a logarithm, and that of {.field {name}} has no {.fn log}.",
        i = "Did you mean {.code log({show_formula(location)})}?"
      )
    }
  }
}
