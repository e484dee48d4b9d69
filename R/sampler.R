# What fits by the No-U-Turn sampler share.

# The bounds on the sampler's settings.
most_chains <- 64
fewest_warmup <- 20
fewest_chain_draws <- 4
most_chain_draws <- 1e5
least_acceptance <- 0.3
most_acceptance <- 0.999

# Wanted of each of up to four chains, which makes the 400 that the state-space fit asks for.
effective_draws_per_chain <- 100

# If a larger share of the draws reached the longest path, a caution says so.
most_cut_short_share <- 0.05

sampler_settings <- function(usual_draws, ..., chains = 4, warmup = 400, draws = usual_draws,
                             target_acceptance = 0.85) {
  check_no_dots(...)
  list(
    chains = check_whole(chains, 1, most_chains), warmup = check_whole(warmup, fewest_warmup, most_chain_draws),
    draws = check_whole(draws, fewest_chain_draws, most_chain_draws),
    target_acceptance = check_number(target_acceptance, least_acceptance, most_acceptance)
  )
}

# `draws` has a row for each draw of each chain in turn.
chain_draws <- function(draws, chains) {
  posterior::as_draws_df(array(draws, c(nrow(draws) / chains, chains, ncol(draws)), list(NULL, NULL, colnames(draws))))
}

# Each column's R-hat and effective sizes, and what to do about them.
convergence <- function(draws, sampler) {
  chains <- length(sampler$divergences)
  measure <- function(how) suppressWarnings(unname(apply(draws, 2, function(x) how(matrix(x, ncol = chains)))))
  table <- data.frame(
    term = colnames(draws), rhat = measure(posterior::rhat), ess_bulk = measure(posterior::ess_bulk),
    ess_tail = measure(posterior::ess_tail)
  )
  worst <- function(values) table$term[which.max(values)]
  rhat <- max(table$rhat, 1, na.rm = TRUE)
  fewest <- min(table$ess_bulk, Inf, na.rm = TRUE)
  cautions <- c(
    if (rhat > most_rhat) {
      sprintf(
        "The chains disagree: R-hat is %.2f for %s. Raise `warmup` and `draws`, or narrow the priors.", rhat,
        worst(table$rhat)
      )
    } else if (fewest < effective_draws_per_chain * min(chains, 4)) {
      sprintf("The draws of %s are worth only %.0f independent ones. Raise `draws`.", worst(-table$ess_bulk), fewest)
    },
    if (sum(sampler$divergences) > 0) {
      sprintf(
        "%d of %d draws diverged, so tails may be missed. Raise `target_acceptance` to 0.99, or narrow the priors.",
        sum(sampler$divergences), nrow(draws)
      )
    },
    if (sum(sampler$cut_short) > most_cut_short_share * nrow(draws)) {
      "Many draws reached the sampler's longest path. The data may not tell some parameters apart; fix one of them."
    }
  )
  list(table = table, cautions = cautions)
}

convergence_line <- function(fit) {
  table <- fit$convergence$table
  sprintf(
    "%d chains of %d draws, seed %d; largest R-hat %.3f, smallest bulk effective size %.0f, %d divergent",
    fit$settings$chains, fit$settings$draws, fit$seed, max(table$rhat, 1, na.rm = TRUE),
    min(table$ess_bulk, Inf, na.rm = TRUE), sum(fit$sampler$divergences)
  )
}
