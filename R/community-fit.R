# Beyond this many species each refit is costly, so the default numbers of starts and members are the smaller ones.
large_pool <- 12
usual_starts <- 20
large_pool_starts <- 2
usual_refits <- 400
large_pool_refits <- 200

# The draws of each chain, unless the user gives `draws`.
usual_endpoint_draws <- 1000

# The most that a user may ask for.
most_starts <- 10000
most_algorithm_steps <- 10000
most_momentum <- 0.99
most_sampled_parameters <- 500

# If a smaller share of the bootstrap refits succeeds, a warning says so.
least_refit_share <- 0.95

#' Fit an endpoint model
#'
#' @param object,model A model from [COMMUNITY.init()], under either name.
#' @param method A string:
#' * `"iterative"` (the default): the paper's algorithm, then refinement from its result, from the best matrix of the
#'   next simpler structure and from random starts. No fitted density of an observed community is below zero, and
#'   the estimate does not depend on `seed`.
#' * `"naive"`: regression that takes the measurements as exact. It is biased, and may fit negative densities.
#' * `"nuts"`: the posterior about that best fit, by the No-U-Turn sampler, under wide normal priors.
#' @param ensemble A whole number: the estimate and its bootstrap refits, by default 400 (200 beyond 12 species).
#'   One gives no intervals. `"nuts"` has `chains` and `draws` instead.
#' @inheritParams fit.econode_model
#' @param starts A whole number of random starts for each structure; by default 20, or fewer in a large pool.
#' @param iterations,momentum The most steps of the paper's algorithm, and the share (from 0 to 0.99) of the present
#'   matrix that each step keeps.
#' @param ... For `"nuts"`: `chains`, `warmup`, `draws` and `target_acceptance`, as in [fit.econode_ode()].
#'
#' @section Intervals:
#' The bootstrap resamples whole replicates within each community. A few replicates understate their own
#' variance, so their residuals are scaled to a draw of it that borrows from Taylor's law. If the communities' means
#' stray from the model by more than replicates explain, the intervals are widened in proportion, and `summary()` says
#' so. `"nuts"` trusts the model of `error` instead; for `"wls"` it uses those borrowed variances.
#' @inheritSection fit.econode_model What coef() returns
#' @return A fit of class `econode_community_fit`. See [its questions][coef.econode_community_fit],
#'   [coexistence()], [compare_structures()] and [its plots][plot.econode_community_fit].
#' @examples
#' result <- fit(COMMUNITY.init(endpoints_simulated, error = "wls"), seed = 1)
#' summary(result)
#' fit(COMMUNITY.init(endpoints_simulated, "mean_field", "gamma"), method = "nuts", seed = 1)
#' @export
fit.econode_community <- function(object, method = NULL, ensemble = NULL, seed = NULL, threads = NULL, ...,
                                  starts = NULL, iterations = 50, momentum = 0.2, checkpoint = NULL, model = object) {
  check_format(model$format_version, "model")
  layout <- community_layout(model$data)
  method <- check_method(method, c("iterative", "naive", "nuts"))
  if (method == "nuts" && !is.null(ensemble)) abort_econode("{.val nuts} takes {.arg draws}, not {.arg ensemble}.")
  count <- length(layout$species)
  large <- count > large_pool
  settings <- c(
    list(
      starts = check_whole(starts %||% if (large) large_pool_starts else usual_starts, 0, most_starts, "starts"),
      iterations = check_whole(iterations, 0, most_algorithm_steps),
      momentum = check_number(momentum, 0, most_momentum),
      members = check_whole(ensemble %||% if (large) large_pool_refits else usual_refits, 1, most_members, "ensemble")
    ),
    if (method == "nuts") sampler_settings(usual_endpoint_draws, ...) else check_no_dots(...)
  )
  if (method == "nuts") check_limit(free_parameters(model), most_sampled_parameters, "parameters to sample")
  check_memory(3 * count^2 * max(settings$members, settings$chains * settings$draws))
  open <- ask_design(layout, model$structure)$open
  if (all(open) || any(open) && all(lengths(layout$sets) == 1)) signal_design(model, abort_econode)
  if (any(open)) signal_design(model, warn_econode, open_caution)
  result <- fit_community(model, layout, method, settings, new_run(seed, threads, checkpoint))
  if (any(open)) result$open <- open
  mention_community_fit(result)
  result
}

open_caution <- "Many matrices fit equally well. Effects that the design leaves open have arbitrary estimates."

free_parameters <- function(model) {
  count <- ncol(model$data)
  min(count^2, c(full = Inf, rank_one = 3 * count - 1, symmetric = count + min(count, choose(count, 2)),
                 mean_field = count + 1)[[model$structure]])
}

fit_community <- function(model, layout, method, settings, run) {
  arguments <- c(layout$core, model[c("structure", "error")], settings, list(method = method, seed = run$seed))
  found <- run_long("endpoints", arguments, run)
  count <- length(layout$species)
  matrices <- array(found$matrices / layout$unit, c(count, count, length(found$matrices) / count^2))
  in_units <- layout$unit^c(ols = 2, wls = 0, lognormal = 0, gamma = 0, inverse_gaussian = -1)[[model$error]]
  if (!is.null(found$taylor)) {
    found$taylor$intercept <- found$taylor$intercept + (2 - found$taylor$exponent) * log(layout$unit)
  }
  scaled <- lapply(found[c("deviance", "trace", "naive_squares", "squares")], `*`, in_units)
  result <- c(
    list(format_version = format_version, method = method, seed = run$seed, model = model, settings = settings),
    list(matrices = matrices[layout$rank, layout$rank, , drop = FALSE]), scaled,
    found[c("taylor", "unknown_variances", "lack_of_fit", "sampler")]
  )
  result <- structure(result, class = c("econode_community_fit", "econode_fit"))
  if (method == "nuts") result$convergence <- convergence(community_draws(result), result$sampler)
  result
}

mention_community_fit <- function(fit) {
  if (fit$model$error == "wls" && fit$unknown_variances > 0) {
    inform_econode(
      "{fit$unknown_variances} densit{?y has/ies have} one replicate or no variance;
       Taylor's law gave {?its/their} weight."
    )
  }
  members <- dim(fit$matrices)[3]
  if (fit$method == "naive" && !all(quietly(predict(fit))$estimate >= 0) %in% TRUE) {
    warn_econode("The naive estimate is singular or negative for a community that was observed.")
  }
  if (fit$method == "nuts") {
    for (caution in fit$convergence$cautions) warn_econode("{caution}")
  } else if (members == 1 && fit$settings$members > 1) {
    warn_econode("There are no intervals: nothing is known of the noise.", i = "They need replicates that differ.")
  } else if (members < least_refit_share * fit$settings$members) {
    warn_econode("{fit$settings$members - members} of {fit$settings$members} refits failed and were left out.")
  }
}

# A row for each member and a column for each cell of B.
community_draws <- function(fit) {
  species <- colnames(fit$model$data)
  keys <- link_keys(species, species)
  `colnames<-`(t(matrix(fit$matrices, nrow(keys))), sprintf("B[%s,%s]", keys$to, keys$from))
}

#' @rawNamespace S3method(posterior::as_draws_df, econode_community_fit)
as_draws_df.econode_community_fit <- function(x, ...) {
  check_no_dots(...)
  chain_draws(community_draws(x), x$settings$chains %||% 1)
}
