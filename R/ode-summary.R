# The draws that summary() solves into the long run; regimes() uses all.
summary_regime_draws <- 100

# With more parameters than this, print() and summary() show only those of the population.
most_printed_parameters <- 20
most_summary_parameters <- 40

# Where the prior is a standard normal, a posterior has moved if its mean is beyond this, or its sd under that.
moved_mean <- 0.35
moved_sd <- 0.8

# Fewer draws than this give that mean and sd too roughly to judge.
fewest_moved_draws <- 100

# Residuals show a misfit if their autocorrelation is this large, and passes a one-sided test at 1%.
least_misfit_correlation <- 0.3
misfit_z <- 2.33

# A term with a larger R-hat may tell modes apart, if the chains' ranges between these quantiles do not overlap.
mode_rhat <- 1.1
mode_quantiles <- c(0.05, 0.95)

# A series is named in a caution if its modes other than the best have more probability than this.
most_rival_share <- 0.2

#' The parameters of a fitted ODE
#'
#' Parameters are in the units of your equations. `f_A` is a shared value or the population median, `sd_f_A` the sd
#' of its logarithm among series, and `f_A[3]` its value in the series labelled 3. `H0` or `H0[3]` is a starting state.
#'
#' @param object,x A result of [fit()][fit.econode_ode].
#' @inheritParams tidy.econode_fit
#' @param parm Names of parameters; by default all.
#' @return `coef()` gives a named vector with a value for each `term`: the posterior means, or the mode for `"map"`.
#'   `confint()` gives a matrix of intervals.
#'   `posterior::as_draws_df()` gives every draw. `tidy()` gives a data frame with the columns that
#'   [every fit has][tidy.econode_fit], and more:
#' * `term`, and its `parameter` and `replicate` (`NA` for the population);
#' * `estimate`, `std.error`, `lower`, `upper`;
#' * `rhat`, `ess_bulk`, `ess_tail`, for `"nuts"`;
#' * `moved`: `FALSE` if the posterior is much the same as the prior. On the scale where the prior is a standard
#'   normal, its mean is then within 0.35 of zero and its sd above 0.8.
#'
#' `summary()` gives a list of that table (`parameters`), the `checks` of [predictive_check()], the [regimes()],
#' the `modes` if the chains lie in several, and `findings` and `cautions` in words. With
#' [learnt terms][responses] it also has the textbook `forms` and whether each lies `within` the band, and the
#' `stand_ins`: parameters or other terms whose values explain over 90% of a term's uncertainty. A term's own weights
#' are only among the draws. `glance()` gives one row.
#' @examples
#' result <- fit(ode_lotka_volterra(hare_lynx[56:76, ], "hare", "lynx"), seed = 1)
#' summary(result)
#' coef(result)
#' glance(result)
#' @export
summary.econode_ode_fit <- function(object, level = 0.9, ...) {
  check_no_dots(...)
  parameters <- parameter_table(object, level)
  long_run <- regimes(object, draws = min(summary_regime_draws, ensemble_size(object)))
  misfit <- misfit_caution(object)
  for (caution in misfit) warn_econode("{caution}")
  learnt <- judge_terms(object, level)
  parts <- list(
    heading = ode_heading(object), level = level, parameters = parameters, regimes = long_run,
    modes = chain_modes(object), checks = attr(predictive_check(object, level), "summary"),
    cautions = c(ode_cautions(object), misfit),
    findings = c(
      learnt$sentences, regime_sentences(long_run), difference_sentence(parameters), unmoved_sentence(parameters)
    )
  )
  structure(c(parts, learnt[c("forms", "stand_ins")]), class = "econode_ode_summary")
}

#' @export
print.econode_ode_summary <- function(x, ...) {
  cat(x$heading, "", sep = "\n")
  print_parameters(x$parameters, x$level, most = most_summary_parameters)
  cat("\nMeasurements about the fit:\n")
  checks <- x$checks[c("n", "nrmse", "coverage")]
  pooled <- rowsum(checks * cbind(1, checks$n, checks$n), x$checks$variable, reorder = FALSE)
  print_table(data.frame(variable = rownames(pooled), n = as.integer(pooled$n), pooled[-1] / pooled$n))
  print_sentences(x$findings)
  print_sentences(sprintf("Caution: %s", x$cautions))
  invisible(x)
}

#' @export
print.econode_ode_fit <- function(x, ...) {
  parameters <- parameter_table(x, 0.9)
  cat(ode_heading(x), "", sep = "\n")
  print_parameters(parameters, 0.9, most = most_printed_parameters)
  print_sentences(c(unmoved_sentence(parameters), sprintf("Caution: %s", ode_cautions(x))))
  invisible(x)
}

#' @rdname summary.econode_ode_fit
#' @export
tidy.econode_ode_fit <- function(x, level = 0.9, ..., conf.int = TRUE, conf.level = NULL) {
  check_no_dots(...)
  check_flag(conf.int)
  parameter_table(x, conf.level %||% level)
}

#' @rdname summary.econode_ode_fit
#' @export
coef.econode_ode_fit <- function(object, ...) {
  check_no_dots(...)
  check_format(object$format_version, "fit")
  point_estimates(object)[!ode_terms(object$model, object$settings$pooling)$learnt]
}

# For every column of the draws.
point_estimates <- function(fit) {
  if (fit$method == "map") stats::setNames(fit$draws[1, ], colnames(fit$draws)) else colMeans(fit$draws)
}

#' @rdname summary.econode_ode_fit
#' @export
confint.econode_ode_fit <- function(object, parm = NULL, level = 0.9, ...) {
  check_no_dots(...)
  table <- parameter_table(object, level)
  interval_matrix(table, table$term, parm)
}

#' @rdname summary.econode_ode_fit
#' @export
glance.econode_ode_fit <- function(x, ...) {
  check_no_dots(...)
  checks <- attr(predictive_check(x), "summary")
  extreme <- function(how, column) {
    if (x$method == "nuts") how(x$convergence$table[[column]], na.rm = TRUE) else NA_real_
  }
  data.frame(
    method = x$method, pooling = x$settings$pooling, states = length(ode_states(x$model)),
    replicates = length(x$model$t0), nobs = nobs(x), parameters = ncol(x$draws), draws = nrow(x$draws),
    nrmse = mean_or_na(checks$nrmse), rhat = extreme(max, "rhat"), ess_bulk = extreme(min, "ess_bulk"),
    divergences = if (x$method == "nuts") sum(x$sampler$divergences) else NA_real_
  )
}

#' @export
nobs.econode_ode_fit <- function(object, ...) nrow(ode_measurements(object$model))

#' @rawNamespace S3method(posterior::as_draws_df, econode_ode_fit)
as_draws_df.econode_ode_fit <- function(x, ...) {
  check_no_dots(...)
  check_format(x$format_version, "fit")
  chain_draws(x$draws, x$settings$chains %||% 1)
}

parameter_table <- function(fit, level) {
  check_format(fit$format_version, "fit")
  terms <- ode_terms(fit$model, fit$settings$pooling)
  found <- summarise_draws(fit$draws, new_band(level, fit$method == "map"))
  table <- data.frame(
    terms[c("term", "parameter", "replicate")], found["estimate"], std.error = unname(apply(fit$draws, 2, stats::sd)),
    found[c("lower", "upper")]
  )
  if (fit$method == "nuts") table <- cbind(table, fit$convergence$table[-1])
  table$moved <- unlist(Map(has_moved, term_priors(fit$model, fit$settings$pooling), asplit(fit$draws, 2)))
  `rownames<-`(table[!terms$learnt, ], NULL)
}

# NULL for a term that has no prior of its own.
term_priors <- function(model, pooling) {
  roles <- ode_roles(model, pooling)
  terms <- ode_terms(model, pooling)
  lapply(seq_len(nrow(terms)), function(k) {
    place <- terms$place[k]
    if (terms$is_sd[k]) {
      model$sd_priors[[roles$name[place]]]
    } else if (is.na(terms$series[k])) {
      model$priors[[roles$name[place]]]
    } else if (roles$role[place] == "own" && !terms$absent[k]) {
      series_priors(model, roles, place)[[terms$series[k]]]
    }
  })
}

has_moved <- function(prior, draws) {
  if (is.null(prior) || length(draws) < fewest_moved_draws) {
    return(NA)
  }
  scores <- stats::qnorm(pmin(pmax(prior_probabilities(prior, as.vector(draws)), 1e-9), 1 - 1e-9))
  abs(mean(scores)) > moved_mean || stats::sd(scores) < moved_sd
}

misfit_caution <- function(fit) {
  # States that follow the measurements hide a misfit from the residuals.
  errors <- if (has_noise(fit$model)) forecast_errors(fit) else stats::residuals(fit, scale = "standardised")
  errors <- errors[errors$estimate != 0, ]
  errors <- errors[order(errors$time), ]
  correlated <- vapply(split(errors, errors$variable), function(own) {
    own <- own[order(own$replicate), ]
    autocorrelation(own$estimate, own$replicate) > max(least_misfit_correlation, misfit_z / sqrt(nrow(own)))
  }, TRUE)
  if (!any(correlated, na.rm = TRUE)) {
    return(NULL)
  }
  wording <- if (has_noise(fit$model)) {
    c("one-step forecast errors", ".", "")
  } else {
    c("residuals", ", or the environment is noisy.", " To allow for noise, give `noise` when you make the model.")
  }
  paste0(
    "The ", wording[1], " of ", toString(names(which(correlated))), " are autocorrelated: the equations miss something",
    wording[2], " Intervals are then too narrow, and the long run is a guess.", wording[3]
  )
}

difference_sentence <- function(parameters) {
  own <- parameters[!is.na(parameters$replicate) & parameters$estimate != 0, ]
  own <- own[paste0("sd_", own$parameter) %in% parameters$term, ]
  disjoint <- vapply(split(own, own$parameter), function(part) max(part$lower) > min(part$upper), TRUE)
  if (any(disjoint, na.rm = TRUE)) {
    paste0("Some series' intervals do not overlap for ", toString(names(which(disjoint))), "; see compare_series().")
  }
}

unmoved_sentence <- function(parameters) {
  unmoved <- parameters$term[parameters$moved %in% FALSE]
  if (length(unmoved) > 0) paste("The data did not move these from their priors:", listed(unmoved))
}

ode_heading <- function(fit) {
  model <- fit$model
  how <- c(nuts = "the No-U-Turn sampler", map = "its posterior mode, with approximate intervals")[[fit$method]]
  pooling <- if (length(model$t0) > 1) paste0(", ", sub("none", "no", fit$settings$pooling), " pooling")
  failures <- sum(fit$sampler$failures)
  c(
    paste("An ODE model fitted by", how), equation_lines(model),
    sprintf("  %s is learnt, as a function of %s; see responses()", term_names(model), term_inputs(model)),
    if (has_noise(model)) paste("Environmental noise in", toString(names(model$formulas$noise))),
    paste0(nobs(fit), " measurements in ", length(model$t0), " series", pooling), rate_unit(ode_clock(model)),
    if (fit$method == "nuts") convergence_line(fit),
    if (failures > 0) sprintf("%.0f of %.0f solves failed, and were rejected", failures, sum(fit$sampler$evaluations)),
    if (fit$lost > 0) sprintf("%d draws could not be solved, and are left out of states and effects", fit$lost)
  )
}

print_parameters <- function(parameters, level, most) {
  if (nrow(parameters) == 0) {
    return(invisible())
  }
  cat("Parameters, with ", 100 * level, "% intervals:\n", sep = "")
  population <- is.na(parameters$replicate)
  shown <- utils::head(parameters[nrow(parameters) <= most | population | !any(population), ], 2 * most)
  if (!is.null(shown$rhat)) {
    shown[c("rhat", "ess_bulk")] <- list(sprintf("%.3f", shown$rhat), sprintf("%.0f", shown$ess_bulk))
  }
  print_table(shown[intersect(c("term", "estimate", "std.error", "lower", "upper", "rhat", "ess_bulk"), names(shown))])
  if (nrow(shown) < nrow(parameters)) cat(nrow(parameters) - nrow(shown), "more are not shown; tidy() has them all.\n")
}

# If the draws of some chains do not overlap: each group of chains, with its mean of the terms that tell them apart.
chain_modes <- function(fit) {
  suspects <- which(fit$convergence$table$rhat > mode_rhat)
  chains <- fit$settings$chains %||% 1
  if (length(suspects) == 0 || chains < 2) {
    return(NULL)
  }
  chain <- rep(seq_len(chains), each = fit$settings$draws)
  ends <- lapply(mode_quantiles, function(p) {
    apply(fit$draws[, suspects, drop = FALSE], 2, function(x) tapply(x, chain, stats::quantile, p))
  })
  disjoint <- function(a, b) ends[[1]][a, ] > ends[[2]][b, ] | ends[[1]][b, ] > ends[[2]][a, ]
  mode <- seq_len(chains)
  for (a in seq_len(chains)) mode[a] <- Find(function(b) !any(disjoint(a, b)), unique(mode[seq_len(a)]))
  differing <- suspects[Reduce(`|`, lapply(mode, disjoint, 1))]
  if (length(differing) == 0) {
    return(NULL)
  }
  do.call(rbind, lapply(unique(mode), function(own) {
    means <- colMeans(fit$draws[mode[chain] == own, differing, drop = FALSE])
    data.frame(chains = toString(which(mode == own)), term = names(means), estimate = unname(means))
  }))
}

search_caution <- function(fit) {
  unsure <- which(fit$search$agreed == 0)
  if (length(unsure) == 0) {
    return(NULL)
  }
  own <- fit$search[unsure[1], ]
  paste0(
    "The starts disagree", if (nrow(fit$search) > 1) paste(" for series", toString(ode_replicates(fit$model)[unsure])),
    ": ", if (own$reached == 0) "none" else paste("only", own$reached), " of ", own$tried,
    " independent ones came near the best fit",
    if (own$poor == 1) ", which misses the data by more than their errors allow", ". A better fit may exist. ",
    "Raise `starts` or narrow the priors, and compare with another `seed`."
  )
}

ode_cautions <- function(fit) {
  modes <- chain_modes(fit)
  doubtful <- ode_replicates(fit$model)[fit$doubts > most_rival_share]
  if (!is.null(modes)) {
    first <- modes[modes$term == modes$term[1], ]
    return(c(paste0(
      "The chains lie in different modes: ", first$term[1], " is ",
      paste(signif(first$estimate, 3), "in chain", first$chains, collapse = ", and "),
      ". Means over all chains describe none of them. See `summary(fit)$modes` and `plot(fit, type = \"trace\")`,",
      " and choose one with priors."
    ), search_caution(fit), fit$convergence$cautions[-1]))
  }
  c(search_caution(fit), fit$convergence$cautions, if (length(doubtful) > 0 && fit$method == "map") {
    paste0(
      "Other solutions fit series ", toString(doubtful), " nearly as well, and these intervals leave them out. ",
      "Use `method = \"nuts\"`."
    )
  })
}
