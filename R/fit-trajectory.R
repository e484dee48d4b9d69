# The rejection sampler mixed slowly if its members are worth less than this, and less than a quarter of their number.
enough_effective_draws <- 20

fit_trajectory <- function(networks, layout, run, ..., prior_sd = NULL, sd_lik = NULL, lambda = NULL, alpha = 1,
                           uncertainty = "anchored", pooling = "complete") {
  check_no_dots(...)
  pooling <- check_choice(pooling, c("complete", "none"))
  each <- if (pooling == "none") fewest_times else fewest_replicate_times
  check_enough_samples(layout, each, overall = fewest_times)
  settings <- list(
    prior_sd = check_positive_each(prior_sd, layout$species), sd_lik = check_positive_each(sd_lik, layout$species),
    lambda = if (!is.null(lambda)) check_number(lambda, 1e-100), alpha = check_number(alpha, 0, 1),
    uncertainty = check_choice(uncertainty, c("anchored", "rejection")), pooling = pooling
  )
  check_penalty(settings, alpha_given = !missing(alpha))
  arguments <- list(
    series = layout$core, layouts = network_layouts(networks, layout, "logistic", usual_units), seed = run$seed,
    members = run$ensemble %||% usual_trajectory_members, groups = pooling_groups(pooling, layout)
  )
  result <- run_long("trajectory", c(arguments, settings), run)

  reported <- function(name) unlist(lapply(result$reports, `[[`, name))
  keys <- equation_keys(pooling, layout)
  residual_sd <- as.vector(result$members$observation_sd[, 1, ])
  warn_of_trajectories(
    settings, residual_sd, max(reported("lost")), min(reported("effective_draws")), arguments$members
  )
  list(
    settings = settings,
    members = c(result$members, mode_first = TRUE),
    equations = data.frame(
      keys,
      observation_sd = unname(layout$memory$scale[keys$variable]) * residual_sd, process_sd = 0,
      prior_sd = if (is.null(lambda)) reported("prior_sd") else NA_real_
    ),
    lost = max(reported("lost"))
  )
}

check_penalty <- function(settings, alpha_given) {
  if (is.null(settings$lambda)) {
    if (alpha_given) abort_econode("{.arg alpha} shapes a penalty, so it needs {.arg lambda}.")
  } else if (!is.null(settings$prior_sd) || length(unique(settings$sd_lik)) > 1) {
    abort_econode("A penalty {.arg lambda} takes the place of {.arg prior_sd}, and allows only one {.arg sd_lik}.")
  }
}

warn_of_trajectories <- function(settings, residual_sd, lost, effective_draws, wanted) {
  if (lost > 0) warn_econode("{lost} of {wanted} members blew up or stalled, and {cli::qty(lost)}{?was/were} left out.")
  if (wanted > 1 && any(residual_sd > 2 * settings$sd_lik)) {
    warn_econode(
      "The residuals have up to {signif(max(residual_sd / settings$sd_lik), 2)} times the sd that {.arg sd_lik} claims,
       so the intervals are too narrow.",
      i = "Leave {.arg sd_lik} out to have it estimated."
    )
  }
  if (settings$uncertainty == "rejection" && effective_draws < min(enough_effective_draws, (wanted - 1) / 4)) {
    warn_econode(
      "The sampler mixed slowly: its members are worth about {round(effective_draws)} independent draw{?s}.",
      i = "Use {.code uncertainty = \"anchored\"}."
    )
  }
}
