# The estimators of a Lotka-Volterra model. Three are those of a network without hidden units.

# By default the regression has this many members, or as many as hold `midpoint_member_numbers` weights (16 MB).
most_midpoint_members <- 1000
midpoint_member_numbers <- 2e6

glv_estimators <- function() {
  list(
    statespace = function(networks, layout, run, ..., pooling = "complete", iterations = NULL, prior_sd = NULL,
                          sd_lik = NULL, shared_error = !isTRUE(networks$hidden == 0)) {
      check_no_dots(...)
      result <- fit_statespace(
        networks, layout, run,
        pooling = pooling, nonlinear = FALSE, iterations = iterations, prior_sd = prior_sd, sd_lik = sd_lik,
        shared_error = shared_error
      )
      as_lotka_volterra(result, networks, layout, unused = c("nonlinear", "p_nonlinear"))
    },
    midpoint = fit_midpoint,
    bngm = function(networks, layout, run, ..., pooling = "complete", sd_lik = NULL, prune = TRUE) {
      check_no_dots(...)
      result <- fit_bngm(networks, layout, run, prior_sd = 1, pooling = pooling, sd_lik = sd_lik, prune = prune)
      as_lotka_volterra(result, networks, layout, unused = "prior_sd")
    },
    trajectory = function(networks, layout, run, ..., pooling = "complete", sd_lik = NULL, uncertainty = "anchored") {
      check_no_dots(...)
      result <- fit_trajectory(
        networks, layout, run, prior_sd = 1, pooling = pooling, sd_lik = sd_lik, uncertainty = uncertainty
      )
      as_lotka_volterra(result, networks, layout, unused = c("prior_sd", "lambda", "alpha"))
    }
  )
}

as_lotka_volterra <- function(result, networks, layout, unused) {
  warn_of_dependence(linear_terms(networks, layout, result$settings$pooling), layout)
  converted <- run_core("as_lotka_volterra", list(series = layout$core, members = result$members))
  result$members[names(converted)] <- converted
  for (part in c("settings", "equations")) result[[part]] <- result[[part]][!names(result[[part]]) %in% unused]
  result
}

linear_terms <- function(networks, layout, pooling) {
  list(
    series = layout$core, layouts = network_layouts(networks, layout, "identity", 0),
    signs = sign_matrix(networks, layout), groups = pooling_groups(pooling, layout)
  )
}

dependence_sentence <- function(inputs, layout) {
  names <- layout$inputs[setdiff(inputs, 1)]
  if (length(names) == 1) {
    return(paste(names, "does not vary here, so its effect cannot be told from a growth rate."))
  }
  paste0(
    "The effects of ", toString(names), " cannot be told apart: each follows exactly from the other",
    if (length(names) > 2) "s", "."
  )
}

warn_of_dependence <- function(terms, layout) {
  inputs <- run_core("dependence", terms)
  # Shares sum to one, and their effects are given in a way that allows for that.
  is_sum <- is_relative(layout$memory) && setequal(layout$inputs[setdiff(inputs, 1)], layout$memory$read)
  if (!is.null(inputs) && !is_sum) {
    warn_econode("{dependence_sentence(inputs, layout)}", i = "How the fit divides their effects comes from its prior.")
  }
}

fit_midpoint <- function(networks, layout, run, ..., shrinkage = FALSE, pooling = "complete") {
  check_no_dots(...)
  settings <- list(shrinkage = check_flag(shrinkage), pooling = check_choice(pooling, c("complete", "none")))
  terms <- linear_terms(networks, layout, settings$pooling)
  weights <- length(layout$species) * length(layout$inputs) * length(terms$groups)
  usual <- min(most_midpoint_members, max(fewest_midpoint_members, midpoint_member_numbers %/% weights))
  terms$series <- midpoint_series(layout)
  arguments <- list(seed = run$seed, members = run$ensemble %||% usual)
  result <- run_core("midpoint", c(terms, arguments, settings), run$threads)
  if (is.null(result$members)) refuse_regression(result, layout)
  if (shrinkage) warn_of_dependence(terms, layout)
  if (length(result$abrupt) > 0) {
    warn_econode(
      "Covariate{?s} {.field {layout$memory$covariates[result$abrupt]}} ha{?s/ve} steps or pulses between samples.",
      "!" = "{.val midpoint} uses the mean over each interval, whenever the change came, so effects may be too small.",
      i = "The default method follows a covariate between samples."
    )
  }

  keys <- equation_keys(settings$pooling, layout)
  process_sd <- unname(layout$memory$scale[keys$variable]) * as.vector(result$members$diffusion[, 1, ])
  list(
    settings = settings, members = c(result$members, mode_first = TRUE), standard_errors = result$standard_errors,
    equations = data.frame(
      keys, observation_sd = 0, process_sd, interval_columns(result[c("intervals", "freedom", "deviance")])
    )
  )
}

refuse_regression <- function(result, layout) {
  if (is.null(result$too_few)) {
    abort_econode(
      "{dependence_sentence(result$dependent, layout)}",
      i = "Merge or remove one, forbid its links, or use {.code shrinkage = TRUE}."
    )
  }
  abort_econode(
    "Too few rows: {.field {layout$species[result$species]}} has {result$too_few} interval{?s} with every value known
     at both ends, and needs more than it has coefficients.",
    i = "Use {.code shrinkage = TRUE}, or the default method, which also bridges gaps."
  )
}

# A plain regression has Student's intervals exactly, where its members would only sample them.
# `table` has multiples of its coefficients; a growth rate is the one from time.
with_exact_bounds <- function(table, fit, layout, level, from = table$from, to = table$to) {
  if (is.null(fit$standard_errors) || anyNA(table$replicate) && fit$settings$pooling == "none") {
    return(table)
  }
  group <- if (fit$settings$pooling == "none") match(table$replicate, layout$replicates) else 1
  place <- cbind(match(from, layout$inputs), (group - 1) * length(layout$species) + match(to, layout$species))
  statistic <- matrix(fit$members$weights[, 1, ], length(layout$inputs))[place] / fit$standard_errors[place]
  known <- which(is.finite(statistic) & statistic != 0)
  freedom <- fit$equations$freedom[place[known, 2]]
  error <- abs(table$estimate / statistic)[known]
  table$lower[known] <- table$estimate[known] - stats::qt((1 + level) / 2, freedom) * error
  table$upper[known] <- table$estimate[known] + stats::qt((1 + level) / 2, freedom) * error
  if (!is.null(table$p_positive)) {
    table$p_positive[known] <- stats::pt(statistic[known], freedom)
    table$std.error <- replace(rep(NA_real_, nrow(table)), known, error)
  }
  table
}
