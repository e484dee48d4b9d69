# Predictions solve every community under each matrix, so the members are thinned to this many.
most_asked_matrices <- 1000

# A pool of this many species has 4,095 subsets. Those of a larger one are sampled.
most_enumerated_species <- 12

# The most subsets that a user may ask for.
most_sampled_subsets <- 1e5

#' Questions to an endpoint fit
#'
#' @param object A fit of a model from [COMMUNITY.init()].
#' @param x The same, for `tidy()`.
#' @param level A number between 0 and 1: the probability inside each interval.
#' @param communities,newdata The communities wanted, under either name: a character vector of species, a list of
#'   those, or a table with a column per species in which 0 is absent. By default those that were observed.
#' @param interval `"mean"` for the interval of a community's true densities, or `"replicate"` for that of one
#'   more measurement, by Taylor's law.
#' @param measured `TRUE` for a row for each measurement, or `FALSE` for one for each species of each community.
#' @param conf.int,conf.level As in broom: a flag (intervals are always given), and another name for `level`.
#' @param ... Must be empty.
#' @return
#' * `coef()`: the matrix `B`, per unit of density, with a row for each species affected (`to`). Competition is
#'   positive.
#' * `interactions()`: a data frame of `-B`, so that competition is negative as it is for time series. An
#'   effect is on the growth of `to` as a share of its growth when alone and rare, since endpoints have no time. `share`
#'   is that of the squared effects on `to`, each at its source's mean density, with the interval `share_lower`
#'   to `share_upper`.
#' * `tidy()`: that table in [the shape of every fit's][tidy.econode_fit], with `term` and `std.error`.
#' * `predict()`: a data frame of `community`, `variable`, `estimate`, `lower`, `upper` and `p_positive`. A negative
#'   density means that these species cannot coexist. A singular community has `NA`, with a warning.
#' * `fitted()`, `residuals()`: the same for each measurement, with its `replicate` (its row of the data) and `observed`
#'   value. `state` repeats `variable`, as [for time series][fitted.econode_fit].
#' * `deviance()`: the minimised objective in your units: the sum of squares, weighted for `"wls"` and of logs for
#'   `"lognormal"`, or the deviance as in [glm()].
#' * `taylor_law()`: one row with the `coefficient` and `exponent` of `variance = coefficient * mean^exponent` among
#'   replicates. Its `std.error` is `NA` if the data are too few to show an exponent, which is then taken as 2.
#' @examples
#' result <- fit(COMMUNITY.init(endpoints_simulated, error = "wls"), seed = 1)
#' coef(result)
#' head(interactions(result))
#' predict(result, list(c("grass", "clover"), c("grass", "herb", "sedge")))
#' taylor_law(result)
#' @export
coef.econode_community_fit <- function(object, ...) {
  check_no_dots(...)
  species <- community_species(object)
  if (!is.null(object$open)) warn_econode(open_caution)
  cells <- if (object$method == "nuts") rowMeans(object$matrices, dims = 2) else object$matrices[, , 1]
  matrix(cells, length(species), byrow = TRUE, dimnames = list(to = species, from = species))
}

community_species <- function(fit) {
  check_format(fit$format_version, "fit")
  colnames(fit$model$data)
}

community_band <- function(fit, level) new_band(level, mode_first = fit$method != "nuts")

#' @rdname coef.econode_community_fit
#' @export
interactions.econode_community_fit <- function(object, level = 0.9, ...) {
  check_no_dots(...)
  species <- community_species(object)
  links <- cbind(replicate = 1L, link_keys(species, species))
  links <- cbind(links, summarise_draws(-community_draws(object), community_band(object, level)))
  if (!is.null(object$open)) links[t(object$open), c("lower", "upper", "p_positive")] <- list(-Inf, Inf, 0.5)
  share_bounds_last(cbind(links[1:6], community_shares(object, level), links[7]))
}

#' @rdname coef.econode_community_fit
#' @export
tidy.econode_community_fit <- function(x, level = 0.9, ..., conf.int = TRUE, conf.level = NULL) {
  check_no_dots(...)
  check_flag(conf.int)
  links <- interactions(x, conf.level %||% level)
  links$term <- effect_names(links)
  links$std.error <- unname(apply(community_draws(x), 2, stats::sd))
  if (!is.null(x$open)) links$std.error[t(x$open)] <- Inf
  links
}

community_shares <- function(fit, level) {
  densities <- usual_densities(fit)
  draws <- community_draws(fit)
  contributions <- array(draws * rep(densities, each = nrow(draws)), c(nrow(draws), rep(length(densities), 2)))
  found <- run_core("shares", list(contributions = contributions, band = community_band(fit, level)), 1)
  shares <- interval_columns(share_columns(found))
  # One effect that the design leaves open could take any share from the rest.
  if (!is.null(fit$open)) {
    shares[rep(rowSums(fit$open) > 0, each = length(densities)), c("share_lower", "share_upper")] <- list(0, 1)
  }
  shares
}

usual_densities <- function(fit) apply(fit$model$data, 2, function(values) mean(values[which(values > 0)]))

#' @rdname coef.econode_community_fit
#' @export
deviance.econode_community_fit <- function(object, ...) {
  check_no_dots(...)
  object$deviance
}

#' @rdname coef.econode_community_fit
#' @export
taylor_law <- function(object) {
  if (!inherits(object, "econode_community_fit")) refuse_argument(object, "object", "a fit of an endpoint model")
  law <- object$taylor %||% abort_econode("Taylor's law needs replicates that differ.")
  interval_columns(list(coefficient = exp(law$intercept), exponent = law$exponent, std.error = law$exponent_error))
}

check_communities <- function(communities, species) {
  if (is.data.frame(communities) || is.matrix(communities)) {
    table <- check_table(communities, fewest = 1, arg = "communities")
    check_labels(names(table), species, "communities")
    present <- is_present(do.call(cbind, Map(density_column, table, names(table))))
    communities <- lapply(seq_len(nrow(present)), function(row) names(table)[present[row, ]])
  }
  sets <- if (is.list(communities)) unname(communities) else list(communities)
  if (length(sets) == 0 || any(lengths(sets) == 0)) {
    abort_econode("Each of {.arg communities} needs one species or more.")
  }
  lapply(sets, function(set) sort(check_labels(set, species, "communities")))
}

ask_communities <- function(fit, sets, level, noise = NULL) {
  kept <- evenly_spaced(dim(fit$matrices)[3], most_asked_matrices)
  arguments <- list(
    matrices = fit$matrices[, , kept, drop = FALSE], band = community_band(fit, level), sets = sets, noise = noise,
    seed = fit$seed
  )
  found <- run_core("prospects", arguments)
  chances <- startsWith(names(found), "p_")
  if (length(kept) == 1) found[chances] <- lapply(found[chances], `*`, NA)
  species <- community_species(fit)
  found$labels <- community_labels(sets, species)
  found$densities <- data.frame(
    community = rep(found$labels, lengths(sets)), variable = species[unlist(sets)],
    interval_columns(c(found$densities, found["p_positive"]))
  )
  singular <- unique(found$densities$community[is.na(found$densities$estimate)])
  if (length(singular) > 0) warn_econode("The matrix is singular for {.val {singular}}, which has no single endpoint.")
  if (is.null(fit$open)) found else blank_unidentified(found, fit, sets)
}

# Blanks the prospects that depend on effects that the design leaves open.
blank_unidentified <- function(found, fit, sets) {
  layout <- community_layout(fit$model$data)
  unknown <- ask_design(layout, fit$model$structure, sets)$predicts == 0 & !found$labels %in% layout$labels
  if (any(unknown)) warn_econode("The design cannot predict {.val {found$labels[unknown]}}.")
  invaders <- Map(function(set, unknown) unknown | rowSums(fit$open)[-set] > 0, sets, unknown)
  found$densities[rep(unknown, lengths(sets)), -(1:2)] <- NA_real_
  found$invasions <- lapply(found$invasions, replace, unlist(invaders), NA)
  found$p_invades[unlist(invaders)] <- NA
  found$p_coexist[unknown] <- NA
  found$p_uninvadable[unknown | vapply(invaders, any, TRUE)] <- NA
  found
}

#' @rdname coef.econode_community_fit
#' @export
predict.econode_community_fit <- function(object, communities = newdata, level = 0.9, interval = "mean", ...,
                                          newdata = NULL) {
  check_no_dots(...)
  species <- community_species(object)
  sets <- community_layout(object$model$data)$sets
  if (!is.null(communities)) sets <- check_communities(communities, species)
  noisy <- check_choice(interval, c("mean", "replicate")) == "replicate"
  if (noisy) taylor_law(object)
  cbind(replicate = 1L, ask_communities(object, sets, level, if (noisy) object$taylor)$densities)
}

# A row for each measurement among `densities`.
endpoint_measurements <- function(densities) {
  place <- which(t(densities) > 0, arr.ind = TRUE)
  present <- is_present(densities)
  labels <- community_labels(lapply(seq_len(nrow(present)), function(row) present[row, ]), colnames(densities))
  data.frame(
    replicate = unname(place[, 2]), community = labels[place[, 2]], variable = colnames(densities)[place[, 1]],
    observed = t(densities)[place], row.names = NULL
  )
}

# The band in `predicted` for each of the `measurements`.
matching_bands <- function(measurements, predicted) {
  key <- function(table) paste(table$community, table$variable, sep = "\r")
  `rownames<-`(predicted[match(key(measurements), key(predicted)), band_columns("")], NULL)
}

#' @rdname coef.econode_community_fit
#' @export
fitted.econode_community_fit <- function(object, level = 0.9, ..., measured = TRUE) {
  check_no_dots(...)
  predicted <- predict(object, level = level)
  if (!check_flag(measured)) {
    return(predicted)
  }
  table <- endpoint_measurements(object$model$data)
  cbind(table, matching_bands(table, predicted), state = table$variable)
}

#' @rdname coef.econode_community_fit
#' @export
residuals.econode_community_fit <- function(object, level = 0.9, ...) {
  check_no_dots(...)
  as_residuals(fitted(object, level))
}

#' @export
nobs.econode_community_fit <- function(object, ...) sum(object$model$data > 0, na.rm = TRUE)
