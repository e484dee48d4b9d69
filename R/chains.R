# The chains of a state-space fit: what is kept of them, and how well they have mixed.

# The links that a warning names; it counts the rest.
most_unmixed_named <- 3

# The core runs this many.
chain_count <- 4

# The core stops when every link has reached these.
most_rhat <- 1.02
least_effective_size <- 400

# `effects` has an array for each group of replicates, by draw, chain and column. `links` says where each link is in
# them, and gains the core's diagnostics of their `mixing`.
new_chains <- function(links, effects, mixing) {
  found <- lapply(mixing, function(own) interval_columns(replace(own, "modelled", list(own$modelled > 0))))
  before <- cumsum(c(0, vapply(found, nrow, 1)))
  links <- cbind(links, do.call(rbind, found)[before[links$group] + links$column, ], row.names = NULL)
  list(links = links, effects = effects)
}

# Where the core reports each link. Replicates that are monitored `together` share their columns.
monitored_links <- function(networks, layout, pooling, together) {
  replicates <- seq_along(layout$replicates)
  each <- length(layout$inputs) * length(layout$species)
  places <- data.frame(replicate = layout$replicates, group = if (pooling == "none") replicates else 1L)
  before <- if (pooling == "none" || together) 0 * replicates else (replicates - 1) * each
  link_table(places, list(networks = networks), layout, column = rep(before, each = each) + seq_len(each))
}

# Those that are by value, member and group.
member_arrays <- function(members) {
  c("weights", "diffusion", "observation_sd", if (!is.null(members$protocol)) "protocol")
}

select_members <- function(members, places) {
  for (name in member_arrays(members)) members[[name]] <- members[[name]][, places, , drop = FALSE]
  # Members may share one path.
  paths <- if (dim(members$points)[3] > 1) places else 1
  for (name in c("points", "slopes")) members[[name]] <- members[[name]][, , paths, drop = FALSE]
  if (is.null(members$surroundings)) {
    return(members)
  }
  members$surroundings$values <- members$surroundings$values[, places, , drop = FALSE]
  members$surroundings$courses <- members$surroundings$courses[, , places, drop = FALSE]
  if (!is.null(members$expansion)) members$expansion$weights <- members$expansion$weights[, places, , drop = FALSE]
  members
}

evenly_spaced <- function(count, most) round(seq(1, count, length.out = min(count, most)))

# The posterior package needs each chain's draws together: otherwise some of its conversions shuffle the chains, which
# then look mixed.
member_chains <- function(fit) {
  turns <- rep_len(seq_len(chain_count), ensemble_size(fit))
  if (fit$format_version < 2) turns else sort(turns)
}

# NULL for the other methods.
fit_chains <- function(fit, layout) {
  if (fit$method == "statespace") if (fit$format_version < 2) chains_from_members(fit, layout) else fit$chains
}

# Format 1 kept no draws but its members, which take turns among the chains.
chains_from_members <- function(fit, layout) {
  links <- mean_links(fit, 0.9, "original", combine = FALSE, layout, members = TRUE)
  draws <- ensemble_size(fit) %/% chain_count
  turns <- array(links$members[, seq_len(chain_count * draws)], c(nrow(links), chain_count, draws))
  places <- cbind(links[c("replicate", "from", "to")], group = 1L, column = seq_len(nrow(links)))
  new_chains(places, list(aperm(turns)), list(run_core("mixing", list(draws = aperm(turns)))))
}

draw_counts <- function(chains) chain_count * vapply(chains$effects, nrow, 1)

mixing_table <- function(chains) {
  if (!is.null(chains)) {
    links <- chains$links[chains$links$modelled, ]
    `rownames<-`(links[c("replicate", "from", "to", "rhat", "ess_bulk", "ess_tail")], NULL)
  }
}

worst_mixing <- function(chains) {
  table <- mixing_table(chains)
  worst <- function(how, values) if (all(is.na(values))) NA_real_ else how(values, na.rm = TRUE)
  data.frame(
    rhat = worst(max, table$rhat), ess_bulk = worst(min, table$ess_bulk), ess_tail = worst(min, table$ess_tail)
  )
}

# Rounded for the worse, so that a link that misses its target never seems to meet it.
mixing_words <- function(table) {
  sprintf(
    "R-hat %.3f, bulk ESS %.0f, tail ESS %.0f", ceiling(1000 * table$rhat) / 1000, floor(table$ess_bulk),
    floor(table$ess_tail)
  )
}

mixing_lines <- function(chains, members) {
  worst <- worst_mixing(chains)
  if (is.na(worst$rhat)) {
    return(NULL)
  }
  span <- function(counts) paste(with_commas(unique(range(counts))), collapse = " to ")
  draws <- draw_counts(chains)
  run <- if (!is.null(chains$iterations)) paste(" of", span(chains$iterations), "iterations")
  c(
    paste0(chain_count, " chains", run, "; at worst ", mixing_words(worst)),
    if (members < max(draws)) {
      paste("Those are of all", span(draws), "draws; the intervals rest on the members alone, and are rougher")
    }
  )
}

# The links that miss the target, worst first. Replicates that were monitored together count once.
unmixed_links <- function(chains) {
  links <- chains$links[chains$links$modelled, ]
  links <- links[!duplicated(links[c("group", "column")]), ]
  size <- pmin(links$ess_bulk, links$ess_tail, na.rm = TRUE)
  shortfall <- pmax((links$rhat - 1) / (most_rhat - 1), least_effective_size / size)
  shortfall[is.na(shortfall)] <- Inf
  links[order(-shortfall)[seq_len(sum(shortfall > 1))], ]
}

mixing_caution <- function(chains) {
  links <- if (!is.null(chains)) unmixed_links(chains)
  if (NROW(links) == 0) {
    return(NULL)
  }
  advice <- if (is.null(chains$runs)) {
    "This fit was saved without its chains, so fit the model again."
  } else {
    "`fit(result)` goes on from here, and `iterations` sets the budget."
  }
  if (is.na(worst_mixing(chains)$rhat)) {
    return(paste("There are too few draws to tell whether the chains have mixed.", advice))
  }
  unpooled <- length(unique(chains$links$replicate)) > 1 && !anyDuplicated(chains$links[c("group", "column")])
  where <- if (unpooled) paste(" in replicate", links$replicate)
  paste(
    cli::pluralize("The chains have not mixed for {nrow(links)} link{?s}, so the intervals depend on the seed:"),
    listed(paste0(links$from, " on ", links$to, where, " (", mixing_words(links), ")"), most = most_unmixed_named),
    sprintf("The target is R-hat <= %g and ESS >= %g.", most_rhat, least_effective_size), advice
  )
}

warn_if_unmixed <- function(chains) {
  for (caution in mixing_caution(chains)) warn_econode("{caution}", class = "econode_unmixed")
}
