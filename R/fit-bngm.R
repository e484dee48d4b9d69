fit_bngm <- function(networks, layout, run, ..., prior_sd = NULL, sd_lik = NULL, prune = TRUE, pooling = "complete") {
  check_no_dots(...)
  pooling <- check_choice(pooling, c("complete", "none"))
  each <- if (pooling == "none") fewest_times else fewest_replicate_times
  check_enough_samples(layout, each, overall = fewest_times)
  settings <- list(
    prior_sd = check_positive_each(prior_sd, layout$species), sd_lik = check_positive_each(sd_lik, layout$species),
    prune = check_flag(prune), pooling = pooling
  )
  arguments <- list(
    series = layout$core, layouts = network_layouts(networks, layout, "exp", usual_units), seed = run$seed,
    members = run$ensemble %||% usual_bngm_members, groups = pooling_groups(pooling, layout)
  )
  result <- run_long("bngm", c(arguments, settings), run)

  keys <- equation_keys(pooling, layout)
  scale <- unname(layout$memory$scale[keys$variable])
  list(
    settings = settings,
    members = result$members,
    equations = data.frame(
      keys,
      observation_sd = scale * result$observation_sd, process_sd = scale * result$process_sd,
      prior_sd = result$prior_sd, effective_parameters = result$effective_parameters
    ),
    validation = if (is.null(prior_sd)) {
      curves <- lapply(result$validation, as.data.frame)
      data.frame(keys[rep(seq_along(curves), vapply(curves, nrow, 1L)), ], do.call(rbind, curves), row.names = NULL)
    }
  )
}
