# The most repeats. The runs of each set of parameters are numbered this far apart, so that no two share a stream.
most_repeats <- 1e6

# The most that a user may ask for.
most_study_samples <- 1e6
most_study_sd <- 1000

# Regressions are quick, so this many make one task. Any other fit is a task of its own.
regression_batch <- 1000

#' Is my sampling enough?
#'
#' Simulates an experiment many times under each design, fits each data set, and compares the estimates
#' with the truth. The truth of a link is its effect averaged over the sampled times, so it is defined
#' for saturating responses too. Every combination of the values given is one design.
#'
#' A fit's growth rate is the mean change of log density. Environmental noise makes that lower than the growth rate of a
#' simulator by `process_sd^2 / 2`, so the lower value is the `truth`, for every method. The growth of a fit that is
#' simulated is already of that kind, and is left as it is.
#'
#' To plan a survey, describe it in `field`. Each fit is told what a surveyor would know: that samples are counts and
#' their effort, the period of the season, and that generations are discrete. It is told nothing of unmeasured drivers
#' or species. For a link that is truly absent, one less the `coverage` is how often it is invented. The true growth
#' rate includes the mean effect of unmeasured species.
#'
#' @param object A [simulator][simulators], a list of them, or a fit to time series. Simulations of a fit take
#'   turns among its members, and start where its replicates started. They keep its season, discrete generations and
#'   shared error, and its counts at their median effort. Its [unmeasured drivers][drivers] keep their effects,
#'   memory and feedback, on a new random course.
#' @param process_sd,observation_sd Numbers: the levels of noise to try, as in
#'   [simulate()][simulate.econode_simulator]. By default a fit's own, or none.
#' @param samples Whole numbers of evenly spaced samples to try. By default as many as `object` has times.
#' @param replicates Whole numbers of replicate series to try. By default as many as a fit has, or one.
#' @param repeats A whole number of simulations for each design.
#' @param model `"GLV"` or `"NODE"`: what is fitted.
#' @param method The method of fitting. `"midpoint"` takes microseconds; `"statespace"` takes seconds to minutes
#'   for each simulation, and is far better under observation error. The default is `"midpoint"` for a plain
#'   experiment and `"GLV"`, and `"statespace"` for `"NODE"`, with `field` conditions, counts, a period or
#'   discrete generations. The other methods refuse the last two.
#' @param duration A positive number: the length of each series, in units of time. By default that of `object`.
#'   Discrete generations are each sampled once, so they take either this or `samples`.
#' @param effort Positive numbers: efforts to try in place of that of `field`. The samples are then counts.
#' @param hidden A whole number: the most unmeasured drivers that each fit allows for, as in [NODE.init()].
#' @inheritParams simulate.econode_simulator
#' @param level A number between 0 and 1: the probability inside each interval.
#' @param threads,checkpoint As in [fit()][fit.econode_model].
#' @param ... Further arguments of [fit()][fit.econode_model].
#' @return A data frame of class `econode_study`, with a row for each `set` (the place of a simulator in the list),
#'   design and link. A growth rate is the link `from` `"(Intercept)"`. Noise that is a fit's own shows its mean over
#'   species. There is a column `effort` if efforts were tried.
#' * `truth`, `estimate`: their means over the simulations, in the units of [interactions()].
#' * `bias`, `spread`: the mean and the sd of the estimate less the truth.
#' * `error`: the root mean square of that over the size of the truth.
#' * `sign`: the share of estimates with the right sign. `power`: the share that are also clear of zero.
#'   These and `error` are `NA` for a link that is truly absent.
#' * `coverage`: the share of intervals that hold the truth.
#' * `deviance`: the mean error function of `to`, for `"midpoint"` on densities with its default settings.
#' * `fits`, `failed`: how many simulations were fitted, and how many could not be. A failure has neither the right
#'   sign nor an interval that holds the truth, and makes `error` infinite. `estimate`, `bias`, `spread` and
#'   `deviance` describe the fits alone.
#' * `warned`: how many fits gave a warning. The warnings are passed on, each with its count.
#'
#' A simulation in which the community itself blows up gives no data to fit, and is left out with a warning.
#' @examples
#' linear <- simulator_holling(1)
#' study <- recovery_study(linear, process_sd = c(0.02, 0.2), samples = c(10, 30, 100), seed = 1)
#' subset(study, from == "predator" & to == "prey")
#' plot(study, type = "power", along = "samples")
#' @export
recovery_study <- function(object, process_sd = NULL, observation_sd = NULL, samples = NULL, replicates = NULL,
                           repeats = 100, model = "GLV", method = NULL,
                           duration = NULL, start_sd = 0, restart = FALSE, extinction = 1e-6, level = 0.9,
                           seed = NULL, threads = NULL, ..., checkpoint = NULL, field = NULL, effort = NULL,
                           hidden = NULL) {
  if (!is.null(effort)) field <- replace(check_field(field), "effort", check_planned_effort(effort)[1])
  sources <- lapply(check_study_objects(object), experiment_source, field)
  model <- check_choice(model, c("GLV", "NODE"))
  hidden <- check_hidden(hidden)
  is_told <- any(lengths(lapply(sources, told_sampling)) > 0)
  needs_model <- any(is_told, hidden > 0)
  method <- method %||% usual_study_method(model, is_survey = needs_model || !is.null(field))
  study <- list(
    sources = sources, model = model, level = check_level(level), settings = list(...), start_sd = start_sd,
    method = check_choice(method, names(estimators_of(model == "GLV"))), hidden = hidden,
    duration = if (!is.null(duration)) check_number(duration, 1e-100), extinction = check_restart(restart, extinction)
  )
  study$is_regression <- study$method == "midpoint" && ...length() == 0 && !needs_model
  tried <- function(values, check) if (is.null(values)) NA_real_ else unique(vapply(values, check, 1))
  designs <- rev(expand.grid(
    replicates = tried(replicates, function(replicates) check_whole(replicates, 1, most_simulated_replicates)),
    samples = tried(samples, function(samples) check_whole(samples, 3, most_study_samples)),
    observation_sd = tried(observation_sd, function(observation_sd) check_number(observation_sd, 0, most_study_sd)),
    process_sd = tried(process_sd, function(process_sd) check_number(process_sd, 0, most_study_sd)),
    set = seq_along(sources)
  ))
  if (nrow(designs) == 0) abort_econode("There is no design to try: an argument is empty.")
  if (!is.null(effort)) designs <- cross_rows(designs, data.frame(effort = unique(as.double(effort))))
  repeats <- seq_len(check_whole(repeats, 1, most_repeats))
  batches <- unname(split(repeats, (repeats - 1) %/% if (study$is_regression) regression_batch else 1))
  run <- new_run(seed, threads, checkpoint)
  study <- c(study, list(designs = designs, batches = batches, seed = run$seed))
  found <- map_tasks(nrow(designs) * length(batches), study_batch, study, run, "Simulating")
  tabulate_study(split(found, rep(seq_len(nrow(designs)), each = length(batches))), study, length(repeats))
}

# The regression allows for nothing that a survey meets, and refuses a period or generations.
usual_study_method <- function(model, is_survey) if (model == "GLV" && !is_survey) "midpoint" else "statespace"

check_study_objects <- function(object) {
  objects <- if (is.object(object)) list(object) else object
  usable <- function(own) inherits(own, "econode_simulator") || inherits(own, "econode_fit") && !is.null(own$series)
  if (!is.list(objects) || length(objects) == 0 || !all(vapply(objects, usable, TRUE))) {
    refuse_argument(object, "object", "a simulator, a list of them, or a fit to time series")
  }
  objects
}

design_plan <- function(design, study) {
  source <- study$sources[[design$set]]
  given <- function(name) if (!is.na(design[[name]])) design[[name]] else source[[name]]
  if (!is.null(design[["effort"]])) source$counting$effort <- design$effort
  times <- design_times(source, given("samples"), study$duration)
  experiment_plan(
    source, times, given("replicates"), given("process_sd"), given("observation_sd"), study$start_sd, study$extinction
  )
}

design_times <- function(source, samples, duration) {
  times <- source$times
  if (is.null(samples) && is.null(duration)) {
    return(times)
  }
  if (!source$core$discrete) {
    return(times[1] + seq(0, duration %||% diff(range(times)), length.out = samples %||% length(times)))
  }
  if (!is.null(samples) && !is.null(duration)) {
    abort_econode("Discrete generations are each sampled once, so give {.arg samples} or {.arg duration}, not both.")
  }
  times[1] + seq_len(samples %||% (1 + check_whole(duration, 2, most_study_samples))) - 1
}

# Columns by simulation that did not blow up, then by Lotka-Volterra parameter; and the `problems` of the fits, each
# with the number of its `simulation` in the batch.
study_batch <- function(k, study, threads) {
  design <- study$designs[(k - 1) %/% length(study$batches) + 1, ]
  runs <- study$batches[[(k - 1) %% length(study$batches) + 1]]
  # Designs share their random numbers, so that they differ by design and not by luck.
  plan <- c(design_plan(design, study), list(runs = runs + most_repeats * (design$set - 1), seed = study$seed))
  if (!study$is_regression) {
    return(refit_simulation(plan, study$sources[[design$set]], study, threads))
  }
  found <- run_core("recover", plan, threads)
  freedom <- unique(found$freedom)
  reach <- stats::qt((1 + study$level) / 2, freedom)[match(found$freedom, freedom)] * found$standard_error
  failed <- which(is.na(matrix(found$estimate, nrow(study_links(study$sources[[design$set]])))[1, ]))
  reason <- new_problems("failure", "The regression had too few distinct samples, or densities that move together.")
  c(found[c("truth", "estimate", "deviance")], list(
    lower = found$estimate - reach, upper = found$estimate + reach,
    problems = cross_rows(data.frame(simulation = failed), reason)
  ))
}

refit_simulation <- function(plan, source, study, threads) {
  run <- run_core("simulate", plan, 1)[[1]]
  if (is.null(run)) {
    return(NULL)
  }
  refit <- attempt(simulation_links(simulated_table(run, source, plan), source, study, plan$runs %% 1e9, threads))
  unknown <- rep(NA_real_, length(run$mean_truth))
  c(
    refit$value %||% list(estimate = unknown, lower = unknown, upper = unknown),
    list(truth = run$mean_truth, deviance = unknown, problems = cross_rows(data.frame(simulation = 1), refit$problems))
  )
}

simulation_links <- function(data, source, study, seed, threads) {
  model <- quietly({
    series <- do.call(TS.format, c(list(data), simulated_sampling(source)))
    if (study$model == "GLV") GLV.init(series, hidden = study$hidden) else NODE.init(series, hidden = study$hidden)
  })
  result <- do.call(fit, c(list(model, study$method, seed = seed, threads = threads), study$settings))
  columns <- c("from", "to", "estimate", "lower", "upper")
  links <- interactions(result, study$level, combine = TRUE)[columns]
  if (study$model == "GLV") {
    rates <- growth_rates(result, level = study$level)
    links <- rbind(links, cbind(rates, from = "(Intercept)", to = rates$variable)[columns])
  }
  links[match(link_ids(study_links(source)), link_ids(links)), columns[3:5]]
}

study_links <- function(source) link_keys(c("(Intercept)", source$measured, source$covariates), source$measured)

tabulate_study <- function(found, study, repeats) {
  tables <- lapply(seq_along(found), function(k) {
    design <- study$designs[k, ]
    plan <- design_plan(design, study)
    design[c("process_sd", "observation_sd", "samples", "replicates")] <-
      list(mean(plan$process_sd), mean(plan$observation_sd), length(plan$times), plan$replicates)
    links <- study_links(study$sources[[design$set]])
    cross_rows(design, cbind(links, score_recovery(found[[k]], nrow(links))))
  })
  report_simulations(do.call(c, unname(found)), do.call(rbind, lapply(tables, `[`, 1, )), repeats * length(tables))
  table <- do.call(rbind, tables)
  table <- table[study$model == "GLV" | table$from != "(Intercept)", ]
  structure(`rownames<-`(table, NULL), class = c("econode_study", "data.frame"), level = study$level)
}

# `counts` has a row for each design.
report_simulations <- function(batches, counts, tried) {
  problems <- lapply(batches, `[[`, "problems")
  batch <- rep(seq_along(problems), vapply(problems, NROW, 1))
  problems <- do.call(rbind, problems)
  if (sum(counts$fits) == 0) {
    if (sum(counts$failed) == 0) abort_econode("No simulation could be fitted: the densities grew without limit.")
    abort_econode("No simulation could be fitted.", x = "{problems$message[problems$kind == 'failure'][1]}")
  }
  made <- sum(counts$fits, counts$failed)
  if (made < tried) warn_econode("{tried - made} of {tried} simulations grew without limit, and were left out.")
  warn_of_problems(
    problems, paste(batch, problems$simulation), made, "fits to simulations",
    "They count against {.field sign}, {.field power}, {.field coverage} and {.field error}."
  )
}

score_recovery <- function(batches, links) {
  part <- function(name) matrix(as.double(unlist(lapply(batches, `[[`, name))), links)
  count <- function(kind) {
    sum(vapply(batches, function(own) length(unique(own$problems$simulation[own$problems$kind == kind])), 1L))
  }
  average <- function(values) rowMeans(values, na.rm = TRUE)
  truth <- part("truth")
  miss <- part("estimate") - truth
  failed <- !is.na(truth) & rep(colSums(!is.na(part("estimate"))) == 0, each = links)
  share <- function(hits) average(replace(hits, failed, FALSE))
  size <- sqrt(average(truth^2))
  if_real <- function(values) replace(values, which(size == 0), NA)
  fits <- ncol(truth) - count("failure")
  interval_columns(list(
    truth = average(truth), estimate = average(part("estimate")), bias = average(miss),
    spread = sqrt(average((miss - average(miss))^2) * fits / max(fits - 1, 0)),
    error = if_real(sqrt(average(replace(miss, failed, Inf)^2)) / size),
    sign = if_real(share(part("estimate") * truth > 0)),
    power = if_real(share(part("lower") * truth > 0 & part("upper") * truth > 0)),
    coverage = share(part("lower") <= truth & truth <= part("upper")), deviance = average(part("deviance")),
    fits = rep(fits, links), failed = rep(count("failure"), links), warned = rep(count("warning"), links)
  ))
}
