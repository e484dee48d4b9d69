# The most replicates that a user may ask for.
most_simulated_replicates <- 1e5

# A species that starts at zero is held here, so that its logarithm is finite.
least_log_start <- -200

# Noise is added in steps: this many over a simulator's own times, or in a fit's usual sampling interval.
noise_steps_per_course <- 200
noise_steps_per_interval <- 4

# Times that would take more of those steps are refused.
most_noise_steps <- 1e8

# A time this near a whole generation is that generation, as it is in the core.
simulated_generation_rounding <- 1e-9

# The members of a fit that stand for it as a source of simulations.
simulated_members <- 100

# Its multiples fill an interval evenly however few they are, so even a few simulations come from all the chains.
golden_ratio <- (1 + sqrt(5)) / 2

#' Simulate a known community
#'
#' `simulate()` gives the data that an ecologist would have, and `true_effects()` the effects behind them.
#'
#' @param object A [simulator][simulators].
#' @param nsim,replicates A whole number of replicate series, under either name.
#' @param seed A whole number. Without it, [set.seed()] is followed.
#' @param times Rising numbers: when to sample. The community starts at the first.
#' @param process_sd Environmental noise, for all species or for each: over a short time `dt`, a density `x`
#'   gets normal noise of sd `process_sd * x * sqrt(dt)`. That leaves the growth of the mean density alone, and lowers
#'   the mean change of log density, which is what a fit calls growth, by `process_sd^2 / 2`.
#' @param observation_sd The sd of a measurement's log, likewise.
#' @param start_sd The sd of the log of each replicate's starting densities, likewise.
#' @param restart `TRUE` to put all species back to their start whenever one dies out, or `FALSE`.
#' @param extinction A number between 0 and 1: the share of its starting density below which a species has died out.
#' @param ... Must be empty.
#' @param field A result of [field_conditions()]: unmeasured drivers and species, a season, counts, or discrete
#'   generations.
#' @param data A result of `simulate()`.
#' @return `simulate()` gives a data frame of `time`, the species and `replicate`. Its attribute `"restarts"`
#'   counts those in each replicate. `true_effects()` gives one of `replicate`, `time`, `from`, `to` and `effect`,
#'   in per-capita growth per unit of density, as [effects()][effects.econode_fit] estimates it.
#'
#' Under `field` conditions, counts come with a column `effort`, and the attribute `"sampling"` lists what to tell
#' [TS.format()]: `do.call(TS.format, c(list(data), attr(data, "sampling")))`.
#' @examples
#' data <- simulate(simulator_holling(2), replicates = 2, process_sd = 0.05, seed = 1)
#' head(data)
#' head(true_effects(data))
#' @export
simulate.econode_simulator <- function(object, nsim = 1, seed = NULL, times = object$times, process_sd = 0,
                                       observation_sd = 0, start_sd = 0, restart = FALSE, extinction = 1e-6, ...,
                                       replicates = nsim, field = NULL) {
  check_no_dots(...)
  source <- experiment_source(object, field)
  if (missing(times)) times <- source$times
  plan <- experiment_plan(
    source, check_rising(times), replicates, process_sd, observation_sd, start_sd, check_restart(restart, extinction)
  )
  run <- run_core("simulate", c(plan, runs = 1, seed = check_seed(seed)))[[1]]
  if (is.null(run)) abort_econode("The densities grew without limit.", i = "Check the parameters, or end sooner.")
  data <- simulated_table(run, source, plan)
  effects <- cross_rows(data[c("replicate", "time")], link_keys(c("time", source$measured), source$measured))
  effects$effect <- run$truth
  present <- source$species[object$start > 0]
  effects <- `rownames<-`(effects[effects$from %in% present & effects$to %in% present, ], NULL)
  sampling <- if (!is.null(field)) simulated_sampling(source)
  structure(data, effects = effects, restarts = run$restarts, sampling = sampling)
}

#' @rdname simulate.econode_simulator
#' @export
true_effects <- function(data) {
  effects <- attr(data, "effects", exact = TRUE)
  if (!is.data.frame(effects)) refuse_argument(data, "data", "all the columns that simulate() gave for a simulator")
  effects
}

check_restart <- function(restart, extinction) if (check_flag(restart)) check_number(extinction, 1e-300, 0.999)

# What the core needs to simulate a simulator or a fit.
experiment_source <- function(object, field = NULL) {
  check_format(object$format_version, "object")
  source <- if (inherits(object, "econode_simulator")) simulator_source(object) else fit_source(object)
  in_field(source, check_field(field))
}

simulator_source <- function(object) {
  origin <- list(
    parameters = object$parameters, start = pmax(log(object$start), least_log_start), covariates = list(),
    frozen = object$start == 0
  )
  list(
    species = object$species, covariates = character(), times = object$times,
    noise_step = diff(range(object$times)) / noise_steps_per_course,
    core = list(
      model = object$model, axes = object$model$axes, worlds = list(list(origins = list(origin))),
      grows_mean_density = TRUE
    ),
    process_sd = 0, observation_sd = 0, replicates = 1
  )
}

# A fit has a world for each of some members.
fit_source <- function(object) {
  layout <- fit_layout(object)
  check_has_total(layout, "A new experiment")
  if (!is.null(layout$memory$events)) {
    inform_econode("New experiments are simulated without the fit's events.")
  }
  members <- object$members
  outside <- members$surroundings
  times <- layout$core$replicates[[which.max(layout$lengths)]]$times
  origin <- function(k, member) {
    own <- layout$core$replicates[[k]]
    first <- members$points[, sum(layout$lengths[seq_len(k - 1)]) + 1, min(member, dim(members$points)[3])]
    list(
      influences = outside$values[, member, min(k, dim(outside$values)[3])], delay = own$times[1] - times[1],
      parameters = members$weights[, member, min(k, dim(members$weights)[3])],
      frozen = own$missing[, 1] %||% own$absent, start = first[1 + seq_along(layout$species)],
      covariates = lapply(own$covariates, function(course) {
        replace(course, "time", list(course$time - own$times[1] + times[1]))
      })
    )
  }
  chosen <- evenly_spaced(ensemble_size(object), simulated_members)
  chosen <- chosen[rank(((seq_along(chosen) - 1) * golden_ratio) %% 1)]
  worlds <- lapply(chosen, function(member) list(origins = lapply(seq_along(layout$lengths), origin, member)))
  typical <- function(draws) unname(layout$memory$scale[layout$species]) * apply(draws, 1, stats::median)
  list(
    species = layout$species, covariates = layout$memory$covariates, logged = layout$memory$logged, times = times,
    noise_step = usual_interval(layout) / noise_steps_per_interval,
    core = list(
      model = members$model, axes = layout$core$axes, worlds = worlds, grows_mean_density = FALSE,
      surroundings = if (!is.null(outside)) c(outside[c("cues", "waves")], period = layout$core$period)
    ),
    process_sd = typical(members$diffusion), observation_sd = typical(members$observation_sd),
    replicates = length(layout$lengths), sampling = fitted_sampling(layout),
    shared_sd = if (!is.null(outside)) typical(abs(outside$values[seq_along(layout$species), , , drop = FALSE]))
  )
}

experiment_plan <- function(source, times, replicates, process_sd, observation_sd, start_sd, extinction) {
  species <- source$species
  replicates <- check_whole(replicates, 1, most_simulated_replicates)
  check_memory(12 * length(times) * replicates * length(species) * (length(source$core$axes) + 1), "The simulation")
  noise <- list(
    process_sd = check_sizes(process_sd, species), observation_sd = check_sizes(observation_sd, species),
    start_sd = check_sizes(start_sd, species)
  )
  if (diff(range(times)) > most_noise_steps * source$noise_step) {
    abort_econode("{.arg times} are far too long for these dynamics.")
  }
  if (source$core$discrete) check_simulated_generations(times)
  c(source$core, noise, list(
    times = times, replicates = replicates, extinction = extinction, noise_step = source$noise_step,
    counting = counting_at(source$counting, times)
  ))
}

check_simulated_generations <- function(times) {
  generations <- times - times[1]
  whole <- round(generations)
  if (any(abs(generations - whole) > simulated_generation_rounding) || anyDuplicated(whole)) {
    abort_econode("With {.arg discrete} generations, {.arg times} must be whole numbers apart.")
  }
  # TS.format() takes the usual interval for a generation, and its fit would not estimate the true effects.
  if (mean(diff(whole) == 1) < 0.5) {
    abort_econode("With {.arg discrete} generations, at least half of {.arg times} must be one unit after the last.")
  }
}

# The names of the columns beside the variables, which give way to a variable of the same name.
simulated_columns <- function(source) {
  roles <- c("time", "effort", "replicate")
  stats::setNames(utils::tail(make.unique(c(source$measured, source$covariates, roles)), length(roles)), roles)
}

simulated_table <- function(run, source, plan) {
  variables <- c(source$measured, source$covariates)
  columns <- simulated_columns(source)
  values <- matrix(run$seen, ncol = 1 + length(variables), byrow = TRUE)
  table <- data.frame(rep(plan$times, plan$replicates), values[, -1, drop = FALSE])
  names(table) <- c(columns[["time"]], variables)
  if (!is.null(plan$counting)) table[[columns[["effort"]]]] <- run$effort
  table[[columns[["replicate"]]]] <- rep(seq_len(plan$replicates), each = length(plan$times))
  table
}
