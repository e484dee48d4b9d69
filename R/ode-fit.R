# The default of `tolerance`, whose error is far below that of any measurement.
usual_tolerance <- 1e-6

# The draws in each chain: at first, and at most while the chains have not mixed. Those of a learnt term cost more.
usual_ode_draws <- 1000
usual_learnt_draws <- 500
most_ode_draws <- 4000

# Nor do they go on beyond this many numbers in all, for which no memory was set aside.
most_drawn_numbers <- 2e7

# Solving a draw costs time and memory, and this many fix the bands of states and effects well enough.
usual_ode_ensemble <- 400

# Draws about a mode are cheap, so its intervals get this many.
mode_draws <- 2000

# With fewer of the draws solved, those that are left would misrepresent the posterior.
least_solved_share <- 0.25

# A state that barely moves is standardised by this share of its size, and not by its sd.
least_state_scale <- 1e-3

#' Fit your own equations
#'
#' Starts are found by a search that fits ever longer stretches of each series, so that a cycling series
#' gets its right period. Gradients are exact, and stiff stretches switch to an implicit solver. A model with
#' [environmental noise][ODE.init] is fitted through a filter instead, which takes short steps where it is stiff.
#'
#' @param object,model A model from [ODE.init()], under either name.
#' @param method A string. `"nuts"` (the default) draws from the posterior with the No-U-Turn sampler. `"map"` gives
#'   the mode that holds the most probability, with bounded parameters on the log or logit scale, and rough intervals
#'   from the curvature there. Under `uniform` or `loguniform` priors that mode is the maximum likelihood within their
#'   bounds, unless the prior is that of a noise.
#' @param ensemble A whole number: how many of the draws are solved and kept for questions about states and effects.
#'   By default 400. Answers about parameters use all draws.
#' @inheritParams fit.econode_model
#' @param ... For `"nuts"`: the whole numbers `chains` (4), `warmup` (400) and `draws` in each chain, and
#'   `target_acceptance` (0.85), which takes smaller steps as it nears 1. Without `draws` each chain makes 1000 (500
#'   with learnt terms), and goes on up to 4000 until R-hat is at most 1.01 and the effective size at least 400.
#' @param pooling A string. `"partial"`, the default if the model has `varying` and several series, draws those
#'   parameters from a common distribution. `"complete"` shares every parameter. `"none"` gives each series its
#'   own value, under the parameter's prior, of those in `varying`, or of all if there are none.
#' @param starts A whole number: the most places from which the search of a series begins. If all errors are known and
#'   the fit lies farther from the data than they allow, it goes on from up to eight times as many.
#' @param tolerance A number: the solver's relative and absolute error per step. `"map"` tightens it where the mode
#'   depends on it.
#' @return A fit of class `econode_ode_fit`. See its [parameters][summary.econode_ode_fit],
#'   [predictions][predict.econode_ode_fit] and [plots][plot.econode_ode_fit], and [predictive_check()],
#'   [compare_series()], [responses()], [regimes()] and [bifurcation()]. [effects()][effects.econode_fit],
#'   [contributions()], [interactions()] and [equilibria()] work as on any fit, and name the states.
#'
#'   Warnings say if the starts of the search disagree, and if the chains disagree, lie in different modes, or diverged.
#' @inheritSection fit.econode_model What coef() returns
#' @examples
#' model <- ode_lotka_volterra(hare_lynx[56:76, ], prey = "hare", predator = "lynx")
#' result <- fit(model, seed = 1)
#' result
#' interactions(result)
#' @export
fit.econode_ode <- function(object, method = NULL, ensemble = NULL, seed = NULL, threads = NULL, ..., pooling = NULL,
                            starts = 64, tolerance = 1e-6, checkpoint = NULL, model = object) {
  check_format(model$format_version, "model")
  method <- check_method(method, c("nuts", "map"))
  pooling <- check_ode_pooling(pooling, model)
  settings <- c(
    list(pooling = pooling, starts = check_whole(starts, 1, 10000), tolerance = check_number(tolerance, 1e-12, 1e-2)),
    if (method == "nuts") sampler_settings(if (length(model$unknown) > 0) usual_learnt_draws else usual_ode_draws, ...)
  )
  if (method == "map") check_no_dots(...)
  ensemble <- check_whole(ensemble %||% usual_ode_ensemble, 1, 10000, "ensemble")
  terms <- ode_terms(model, settings$pooling)
  count <- if (method == "nuts") settings$chains * settings$draws else max(ensemble, mode_draws * (ensemble > 1))
  check_memory(6 * count * nrow(terms) + 12 * ensemble * nrow(model$data) * (2 + ncol(model$data) + nrow(model$absent)))
  run <- new_run(seed, threads, checkpoint)
  if (has_guessed_inputs(model)) model <- with_fitted_inputs(model, settings, run)
  system <- ode_system(model, settings$pooling, settings$tolerance)
  request <- list(method = method, seed = run$seed, members = count)
  if (method == "nuts" && is.null(list(...)[["draws"]])) {
    request$most_draws <- min(most_ode_draws, most_drawn_numbers %/% (settings$chains * nrow(terms)))
  }
  found <- run_long("ode", c(system, settings, request), run)

  draws <- matrix(found$draws, ncol = nrow(terms), byrow = TRUE, dimnames = list(NULL, terms$term))
  draws[, terms$absent] <- 0
  settings$tolerance <- found$tolerance
  result <- list(
    format_version = format_version, method = method, seed = run$seed, model = model, settings = settings,
    draws = draws, doubts = found$doubts, search = as.data.frame(found$search)
  )
  if (method == "nuts") {
    result$settings$draws <- nrow(draws) %/% settings$chains
    result$sampler <- found$sampler
    result$convergence <- convergence(draws, found$sampler)
  }
  result <- structure(
    c(result, solve_members(result, ensemble, run$threads)), class = c("econode_ode_fit", "econode_fit")
  )
  for (caution in ode_cautions(result)) warn_econode("{caution}")
  result
}

# Where a learnt term has an input that no column measures, a first mode shows the range that it has to cover.
with_fitted_inputs <- function(model, settings, run) {
  system <- ode_system(model, settings$pooling, settings$tolerance)
  mode <- run_core("ode", c(system, settings, list(method = "map", seed = run$seed, members = 1)), run$threads)$draws
  first <- list(method = "map", seed = run$seed, model = model, settings = settings, draws = t(mode))
  states <- visited_points(c(first, solve_members(first, 1, run$threads)))[ode_states(model)]
  scale_terms(model, lapply(states, stats::na.omit))
}

check_ode_pooling <- function(pooling, model) {
  can_pool <- length(model$sd_priors) > 0 && length(model$t0) > 1
  pooling <- check_choice(
    pooling %||% if (can_pool) "partial" else "complete", c("partial", "complete", "none"), "pooling"
  )
  if (pooling == "partial" && !can_pool) {
    abort_econode("Partial pooling needs several series, and {.arg varying} in {.fn ODE.init} to say what differs.")
  }
  pooling
}

# The columns of the draws: the population's values, the sds, the learnt terms' smoothness, and then each series' own
# values. Those that are `learnt` mean nothing alone, and only responses() shows them.
ode_terms <- function(model, pooling) {
  roles <- ode_roles(model, pooling)
  labels <- ode_replicates(model)
  own <- cross_rows(data.frame(series = seq_along(labels)), data.frame(place = which(roles$role != "shared")))
  smoothness <- smoothness_names(model)
  population <- c(which(roles$role != "own"), which(roles$role == "varying"))
  population <- c(population, rep(match(term_weights(model)[1], roles$name), length(smoothness)))
  terms <- data.frame(
    place = c(population, own$place), series = c(rep(NA, length(population)), own$series),
    is_sd = c(duplicated(population), logical(nrow(own)))
  )
  terms$learnt <- roles$name[terms$place] %in% term_weights(model)
  terms$parameter <- paste0(ifelse(terms$is_sd, "sd_", ""), roles$name[terms$place])
  terms$parameter[terms$learnt & terms$is_sd] <- smoothness
  terms$replicate <- labels[terms$series]
  indexed <- !is.na(terms$series) & length(labels) > 1
  terms$term <- paste0(terms$parameter, ifelse(indexed, paste0("[", terms$replicate, "]"), ""))
  states <- match(roles$state[terms$place], ode_states(model))
  terms$absent <- absent_at_start(model)[cbind(states, terms$series)] %in% TRUE
  terms
}

# By parameter, draw and series.
series_weights <- function(draws, terms, series) {
  shared <- which(is.na(terms$series) & !terms$is_sd)
  own <- which(!is.na(terms$series))
  columns <- matrix(0L, max(terms$place), series)
  columns[terms$place[shared], ] <- shared
  columns[cbind(terms$place, terms$series)[own, , drop = FALSE]] <- own
  aperm(array(draws[, c(columns)], c(nrow(draws), dim(columns))), c(2, 1, 3))
}

# Under noise the paths follow the measurements, unless the fit's method is "prior".
replay <- function(fit, weights, seed, threads = NULL) {
  system <- ode_system(fit$model, "complete", fit$settings$tolerance %||% usual_tolerance)
  run_core("replay", c(system, list(weights = weights, seed = seed, method = fit$method)), threads)
}

# Some of the draws, solved, in the form that the questions to every fit take.
solve_members <- function(fit, ensemble, threads) {
  model <- fit$model
  chosen <- evenly_spaced(nrow(fit$draws), ensemble)
  weights <- series_weights(fit$draws[chosen, , drop = FALSE], ode_terms(model, fit$settings$pooling), length(model$t0))
  found <- replay(fit, weights, fit$seed, threads)
  solved <- found$solved == 1
  if (mean(solved) < least_solved_share || fit$method == "map" && !solved[1]) {
    abort_econode(
      "The equations cannot be solved for most of the draws.", i = "Narrow the priors, or check the equations."
    )
  }
  inputs <- 1 + length(c(ode_states(model), model$covariates))
  shape <- c(inputs, length(found$points) / inputs / sum(solved), sum(solved))
  series <- fitted_series(model, rowMeans(array(found$points, shape), dims = 2))
  memory <- recall(series)
  stretch <- c(1, solver_scales(model), rep(1, length(model$covariates))) / c(1, unname(memory$scale))
  equations <- ode_equations(model, count = dim(weights)[1])
  equations$axes <- new_axes(
    c(FALSE, names(memory$scale) %in% model$logged), c(time_origin(model), unname(memory$centre)),
    c(1, unname(memory$scale))
  )
  silence <- array(0, c(length(ode_states(model)), sum(solved), length(model$t0)))
  diffusion <- aperm(array(found$diffusion, dim(silence)[c(1, 3, 2)]), c(1, 3, 2)) * stretch[1 + seq_len(nrow(silence))]
  members <- list(
    model = equations, weights = weights[, solved, , drop = FALSE], diffusion = diffusion, observation_sd = silence,
    points = array(found$points * stretch - c(0, unname(memory$centre / memory$scale)), shape),
    slopes = array(found$slopes * stretch, shape), mode_first = fit$method == "map"
  )
  if (!is.null(model$events)) members$protocol <- member_protocol(found$sizes, dim(silence)[3:2], memory)
  sources <- lapply(right_sides(model$formulas$equations), function(rate) {
    used <- names_behind(list(rate), model)
    intersect(c(model$time, names(memory$scale)), replace(used, used == "t", model$time))
  })
  networks <- list(inputs = sources, signs = check_links(NULL), idle = setdiff(model$covariates, unlist(sources)))
  list(series = series, members = members, networks = networks, lost = sum(!solved))
}

# The fitted states as a formatted series, which gives the fit its rows and scales. `points` are the solver's.
fitted_series <- function(model, points) {
  states <- ode_states(model)
  variables <- c(states, model$covariates)
  courses <- ode_courses(model)
  times <- lapply(courses, function(course) unique(course$points[1, ]))
  series <- rep(seq_along(courses), lengths(times))
  values <- points[-1, , drop = FALSE] * c(solver_scales(model), rep(1, length(model$covariates)))
  values[seq_along(states), ][do.call(cbind, Map(absent_at_times, list(model), seq_along(times), times))] <- NA
  centre <- stats::setNames(rowMeans(values, na.rm = TRUE), variables)
  least <- least_state_scale * c(solver_scales(model), ifelse(centre == 0, 1, abs(centre))[-seq_along(states)])
  scale <- stats::setNames(pmax(apply(values, 1, stats::sd, na.rm = TRUE), least, na.rm = TRUE), variables)
  table <- stats::setNames(data.frame(unlist(times), t((values - centre) / scale)), c(model$time, variables))
  if (!is.null(model$replicate)) table[[model$replicate]] <- ode_replicates(model)[series]
  labels <- as.character(ode_replicates(model))
  remember(table, c(ode_clock(model), list(
    format_version = format_version, replicate = model$replicate, species = states, covariates = model$covariates,
    logged = model$logged, steps = model$steps, smooth = model$smooth, centre = centre, scale = scale,
    detection = fill_below_detection(list(), "missing")$record, events = model$events,
    absent = lapply(stats::setNames(nm = states), function(state) labels[model$absent[state, ]])
  )))
}
