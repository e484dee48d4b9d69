# The default budget of each chain, in rows times terms times iterations: some minutes of one core in all, or half an
# hour where drivers matter.
usual_work <- 6e8

# The model has a term for each link, and about this many more for each species.
terms_per_species <- 30

# The same for a community whose links are drawn one by one, where a species' path costs as much as this many links.
# Reads cost so many times as much as other measurements.
usual_work_by_links <- 3.6e10
links_per_path <- 300
cost_of_reads <- 1.7

# The bounds on any budget of iterations, and the most that the default gives to small data.
fewest_iterations <- 30
most_iterations <- 1000000L
most_usual_iterations <- 50000

# Further drivers slow the chains, and each explains less than the one before.
most_usual_drivers <- 3

# Replicates are short cultures if there are so many, and most have hardly more than an inoculum and an endpoint.
# They may have more times if each lacks at least this share of the pool.
fewest_cultures <- 20
most_endpoint_times <- 3
most_culture_times <- 10
culture_absences <- 0.4

# In a larger pool of short cultures, the curved terms are too many for the work to go by each culture's members.
largest_curved_pool <- 15

# The core thins its chains to this many draws in all, or half as many if the members are fewer. `ensemble` may ask for
# more.
most_draws <- 4032

# Every question copies the members, so by default they hold no more numbers than this, which is 80 MB. It is fixed
# because the result must not depend on the memory that happens to be free.
usual_member_numbers <- 1e7

# Large data still keep enough members to give the ends of a 90% interval; fewer beyond `many_species`.
fewest_kept <- 400
fewest_kept_of_many <- 200

# Beyond this many the core calls every community large.
many_species <- 20

fit_statespace <- function(networks, layout, run, ..., pooling = "complete", nonlinear = NULL, iterations = NULL,
                           prior_sd = NULL, sd_lik = NULL, shared_error = !isTRUE(networks$hidden == 0)) {
  check_no_dots(...)
  pooling <- check_choice(pooling, c("complete", "partial", "none"))
  check_enough_samples(layout, each = if (pooling == "none") fewest_times else 0, overall = fewest_times)
  cultures <- pooling != "none" && are_short_cultures(layout)
  nonlinear <- check_flag(nonlinear %||% usual_nonlinear(layout, cultures), "nonlinear")
  settings <- list(
    pooling = pooling, nonlinear = nonlinear,
    iterations = check_whole(iterations %||% fewest_iterations, fewest_iterations, most_iterations, "iterations"),
    prior_sd = check_positive_each(prior_sd, layout$species), sd_lik = check_positive_each(sd_lik, layout$species),
    shared_error = check_flag(shared_error)
  )
  # Linear growth has the same mean effects in every replicate, and short cultures are too many to watch one by one.
  together <- (!nonlinear || cultures) && pooling == "complete"
  members <- run$ensemble %||% usual_ensemble(layout, networks, pooling)
  check_budget_size <- function(iterations) {
    most <- if (members < most_draws) most_draws / 2 else most_draws
    draws <- max(run$ensemble, min(most, if (is.null(run$earlier)) chain_count * iterations))
    watched <- length(layout$species) * length(layout$inputs) * if (together) 1 else length(layout$replicates)
    check_fit_size(layout, networks, "statespace", min(members, draws), pooling, run$threads, draws * watched)
  }
  # The default budget depends on the core's sampler, and the core may see only data that are not too large.
  check_budget_size(settings$iterations)
  arguments <- list(
    series = without_copies(layout), layouts = network_layouts(networks, layout, "sin", usual_units),
    signs = sign_matrix(networks, layout), hidden = allowed_drivers(networks, layout), seed = run$seed,
    groups = pooling_groups(pooling, layout), cultures = cultures,
    least_members = run$ensemble %||% 0, most_members = members, together = together
  )
  if (is.null(iterations)) {
    settings$iterations <- as.integer(usual_iterations(layout, run_core("scans_links", c(arguments, settings), 1) > 0))
    check_budget_size(settings$iterations)
  }
  arguments$runs <- run$earlier %||% list()
  result <- run_long("statespace", c(arguments, settings), run)

  keys <- equation_keys(pooling, layout)
  scale <- unname(layout$memory$scale[keys$variable])
  typical <- function(draws) scale * as.vector(apply(draws, c(1, 3), stats::median))
  reported <- function(name) lapply(result$reports, `[[`, name)
  chains <- c(
    new_chains(monitored_links(networks, layout, pooling, together), reported("effects"), reported("mixing")),
    list(
      iterations = unlist(reported("iterations")), filtered = unlist(reported("filtered")) > 0, ensemble = run$ensemble,
      runs = reported("run"), version = own_version()
    )
  )
  warn_if_unmixed(chains)
  if_strong <- unlist(reported("if_strong"))
  groups <- length(result$reports)
  list(
    settings = settings,
    members = result$members,
    equations = data.frame(
      keys,
      observation_sd = typical(result$members$observation_sd), process_sd = typical(result$members$diffusion),
      p_nonlinear = unlist(reported("p_curved"))
    ),
    innovations = t(do.call(cbind, reported("innovations"))),
    p_strong = matrix(unlist(reported("p_strong")), ncol = groups),
    if_strong = if (length(if_strong) > 0) array(if_strong, c(2, length(if_strong) / 2 / groups, groups)),
    chains = chains, limited = layout$species[result$limited]
  )
}

# By default one for every two species, since each needs about as many to be told from another. Short cultures cannot
# show the course of one.
allowed_drivers <- function(networks, layout) {
  most <- if (are_short_cultures(layout)) 0 else most_usual_drivers
  networks$hidden %||% min(ceiling(length(layout$species) / 2), most)
}

usual_nonlinear <- function(layout, cultures) {
  is_large <- cultures && length(layout$species) > largest_curved_pool
  if (is_large) {
    inform_econode(c(
      "Short cultures from a pool of over {largest_curved_pool} species are fitted with growth that is linear in
       density.",
      i = "{.code nonlinear = TRUE} adds the curved terms, and works on the whole pool in every culture."
    ))
  }
  !is_large
}

are_short_cultures <- function(layout) {
  longest <- if (mean(absences(layout)) >= culture_absences) most_culture_times else most_endpoint_times
  length(layout$replicates) >= fewest_cultures && stats::median(layout$lengths) <= longest
}

# The default budget of each chain is about the same work for all data. The core says whether it `scans_links`.
usual_iterations <- function(layout, scans_links) {
  cultures <- are_short_cultures(layout)
  species <- if (cultures) mean(colSums(!absences(layout))) else length(layout$species)
  by_links <- scans_links && !cultures
  each <- species + 1 + length(layout$memory$covariates) + if (by_links) links_per_path else terms_per_species
  if (by_links && length(layout$memory$read) > 0) each <- each * cost_of_reads
  affordable <- (if (by_links) usual_work_by_links else usual_work) / (nrow(layout$rows) * species * each)
  min(max(signif(affordable, 2), fewest_iterations), most_usual_iterations)
}

# The most members to keep by default.
usual_ensemble <- function(layout, networks, pooling) {
  fewest <- if (length(layout$species) > many_species) fewest_kept_of_many else fewest_kept
  affordable <- usual_member_numbers / member_size(layout, networks, "statespace", pooling)
  min(most_draws, max(fewest, affordable %/% chain_count * chain_count))
}

# Repeated measurements that never differ would prove that a species is measured without error. Equal counts
# prove nothing, since they arise by chance.
without_copies <- function(layout) {
  core <- layout$core
  samples <- layout_samples(layout)
  samples <- samples[!samples$censored & is.na(samples$count), ]
  repeated <- duplicated(samples$row + samples$state * nrow(layout$rows))
  copied <- setdiff(samples$state[repeated], samples$state[repeated & c(FALSE, diff(samples$value) != 0)])
  for (k in seq_along(core$replicates)) {
    core$replicates[[k]]$columns[copied] <- lapply(core$replicates[[k]]$columns[copied], function(own) {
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
