fit_statespace <- function(networks, layout, run, ..., pooling = "complete", nonlinear = TRUE, iterations = NULL,
                           prior_sd = NULL, sd_lik = NULL) {
  check_no_dots(...)
  pooling <- check_choice(pooling, c("complete", "partial", "none"))
  check_enough_samples(layout, each = if (pooling == "none") 6 else 0, overall = 6)
  settings <- list(
    pooling = pooling, nonlinear = check_flag(nonlinear),
    iterations = check_whole(iterations %||% if (length(layout$species) > 4) 300 else 450, 30, 1e6, "iterations"),
    prior_sd = check_positive_each(prior_sd, layout$species), sd_lik = check_positive_each(sd_lik, layout$species)
  )
  arguments <- list(
    series = without_copies(layout), layouts = network_layouts(networks, layout, "sin", 10),
    signs = sign_matrix(networks, layout), seed = run$seed, members = run$ensemble %||% usual_ensemble(layout),
    groups = pooling_groups(pooling, layout)
  )
  result <- run_long("statespace", c(arguments, settings), run)

  keys <- equation_keys(pooling, layout)
  scale <- unname(layout$memory$scale[keys$variable])
  typical <- function(draws) scale * as.vector(apply(draws, c(1, 3), stats::median))
  reported <- function(name) lapply(result$reports, `[[`, name)
  list(
    settings = settings,
    members = result$members,
    equations = data.frame(
      keys,
      observation_sd = typical(result$members$observation_sd), process_sd = typical(result$members$diffusion),
      p_nonlinear = unlist(reported("p_curved"))
    ),
    innovations = t(do.call(cbind, reported("innovations")))
  )
}

# Repeated measurements that never differ would prove that a species is measured without error.
without_copies <- function(layout) {
  core <- layout$core
  samples <- layout_samples(layout)
  samples <- samples[!samples$censored, ]
  repeated <- duplicated(samples$row + samples$state * nrow(layout$rows))
  copied <- setdiff(samples$state[repeated], samples$state[repeated & c(FALSE, diff(samples$value) != 0)])
  for (k in seq_along(core$replicates)) {
    core$replicates[[k]]$states[copied] <- lapply(core$replicates[[k]]$states[copied], function(own) {
      kept <- !duplicated(cbind(own$row, own$value))
      replace(own, c("row", "value", "limit"), lapply(own[c("row", "value", "limit")], `[`, kept))
    })
  }
  if (length(copied) > 0) {
    inform_econode(
      "Repeated measurements of {.field {layout$species[copied]}} never differ, so they count once, as copies."
    )
  }
  core
}

usual_ensemble <- function(layout) if (length(layout$species) > 20) 200 else 400

# Counts the links on whose mean effect the chains disagree. Members take turns among four chains.
check_mixing <- function(fit) {
  links <- mean_links(fit, 0.9, "original", combine = fit$settings$pooling == "complete")
  whole <- seq_len(ensemble_size(fit) %/% 4 * 4)
  if (length(whole) < 40) {
    return(fit)
  }
  draws <- links$members[links$p_included > 0, whole, drop = FALSE]
  rhat <- apply(draws, 1, function(x) posterior::rhat(t(matrix(x, 4))))
  fit$unmixed <- sum(rhat > 1.5, na.rm = TRUE)
  if (fit$unmixed > 0) warn_econode("{method_caution(fit)}")
  fit
}
