#' Which species can coexist?
#'
#' A set of species can coexist if its predicted densities are all positive. Another species can invade if it would
#' grow among them. Whether a feasible community is also stable depends on growth rates, which endpoints do not reveal.
#'
#' A fit of [GLV.init()] knows them, so there a set coexists only if its equilibrium is stable too. It is that of a
#' culture left alone, without further events. A fit to shares without a total has no such answer.
#'
#' @inheritParams coef.econode_community_fit
#' @param communities As for [predict()][coef.econode_community_fit]. By default every subset of up to 12 species;
#'   in a larger pool a sample, in which all sizes are equally likely.
#' @param covariates,replicate For a Lotka-Volterra fit, as in [growth_rates()].
#' @param samples A whole number of subsets to draw from a pool of more than 12.
#' @param seed A whole number for that draw; by default the fit's.
#' @return A data frame with a row for each `community`: its `size`, whether it was `observed`, whether it `coexists` at
#'   the estimate, and `p_coexist`. `invaders` names the species that can invade it at the estimate, and `p_uninvadable`
#'   is the probability that it coexists and none can. The attribute `"invasions"` has a row for each `community` and
#'   `invader`, with its growth when rare, and `p_invades`. For endpoints that growth is a share of that when alone.
#'   For a Lotka-Volterra fit it is a rate, from the members in which the community coexists.
#' @examples
#' coexistence(fit(COMMUNITY.init(endpoints_simulated, error = "wls"), seed = 1))
#' @export
coexistence <- function(object, ...) UseMethod("coexistence")

#' @export
coexistence.default <- function(object, ...) {
  if (!inherits(object, "econode_fit")) refuse_unfitted(object)
  abort_econode(
    "{.fn coexistence} is for endpoint experiments and Lotka-Volterra fits, whose effects hold in any community.",
    i = "For this fit use {.fn equilibria}."
  )
}

#' @rdname coexistence
#' @export
coexistence.econode_community_fit <- function(object, communities = NULL, level = 0.9, samples = 1000, seed = NULL,
                                              ...) {
  check_no_dots(...)
  species <- community_species(object)
  sets <- asked_communities(communities, species, samples, seed %||% object$seed)
  found <- ask_communities(object, sets, level)
  found$invasions <- interval_columns(c(found$invasions, found["p_invades"]))
  found$coexists <- by_community(found$densities$estimate > 0, lengths(sets), all)
  coexistence_table(sets, species, found, community_layout(object$model$data)$labels)
}

#' @rdname coexistence
#' @export
coexistence.econode_glv_fit <- function(object, communities = NULL, level = 0.9, samples = 1000, seed = NULL, ...,
                                        covariates = NULL, replicate = NULL) {
  check_no_dots(...)
  layout <- fit_layout(object)
  check_has_total(layout, "{.fn coexistence}")
  group <- chosen_group(object, layout, replicate)
  absent <- absences(layout)[, if (object$settings$pooling == "none") group else TRUE, drop = FALSE]
  present <- which(rowSums(!absent) > 0)
  species <- layout$species[present]
  sets <- asked_communities(communities, species, samples, seed %||% object$seed)
  if (ensemble_size(object) > most_asked_matrices) {
    object$members <- select_members(object$members, evenly_spaced(ensemble_size(object), most_asked_matrices))
  }
  place <- check_replicates(replicate, layout)[1]
  answers <- ask_core(
    "coexistence", object, layout, level, "original", replicate = place, present = present, sets = sets,
    covariates = held_covariates(layout, place, covariates)
  )
  warn_if_held_outside(covariates, layout)
  answers <- interval_columns(c(answers$value, list(p_invades = answers$p_positive)))
  if (ensemble_size(object) == 1) answers$p_invades <- NA_real_
  # Each set has its two chances, and then the growth of each species outside it.
  part <- pmin(sequence(2 + length(species) - lengths(sets)), 3)
  found <- list(
    coexists = answers$estimate[part == 1] == 1, p_coexist = answers$p_invades[part == 1],
    p_uninvadable = answers$p_invades[part == 2], invasions = answers[part == 3, ]
  )
  grown <- lapply(seq_len(ncol(absent)), function(k) which(!absent[present, k]))
  coexistence_table(sets, species, found, community_labels(grown, species))
}

asked_communities <- function(communities, species, samples, seed) {
  if (!is.null(communities)) {
    return(check_communities(communities, species))
  }
  subsets(length(species), check_whole(samples, 1, most_sampled_subsets), check_seed(seed))
}

# `values` has so many `counts` for each community in turn.
by_community <- function(values, counts, how) {
  unname(vapply(split(values, factor(rep(seq_along(counts), counts), seq_along(counts))), how, how(values[0])))
}

# `found` has for each set `coexists`, `p_coexist` and `p_uninvadable`, and the `invasions` of the species outside it.
coexistence_table <- function(sets, species, found, observed) {
  labels <- community_labels(sets, species)
  outside <- lapply(sets, function(set) species[-set])
  invasions <- data.frame(community = rep(labels, lengths(outside)), invader = unlist(outside), found$invasions)
  named <- function(own) if (anyNA(own)) NA_character_ else toString(own[nzchar(own)])
  invaders <- by_community(as.character(ifelse(invasions$estimate > 0, invasions$invader, "")), lengths(outside), named)
  table <- data.frame(
    community = labels, size = lengths(sets), observed = labels %in% observed, coexists = found$coexists,
    interval_columns(found["p_coexist"]), invaders = ifelse(found$coexists, invaders, NA_character_),
    interval_columns(found["p_uninvadable"])
  )
  structure(table, invasions = `rownames<-`(invasions[rep(found$coexists %in% TRUE, lengths(outside)), ], NULL))
}

subsets <- function(count, samples, seed) {
  if (count <= most_enumerated_species) {
    return(do.call(c, lapply(seq_len(count), function(size) utils::combn(count, size, simplify = FALSE))))
  }
  draws <- uniform_draws(count + 1, samples, seed)
  sets <- unique(lapply(seq_len(samples), function(k) {
    sort(order(draws[-1, k])[seq_len(1 + floor(count * draws[1, k]))])
  }))
  inform_econode("A pool of {count} species has too many subsets, so these are a sample of {length(sets)}.")
  sets[order(lengths(sets))]
}
