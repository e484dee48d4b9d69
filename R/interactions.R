# A row of the table of links takes about the space of so many numbers while it is made.
numbers_of_link <- 50

#' The interaction network
#'
#' Who affects whom, how strongly and how surely: the [effects][effects.econode_fit] averaged over
#' the sampled times.
#'
#' @inheritParams effects.econode_fit
#' @param combine `TRUE` to average over all replicates together (`replicate` is then `NA`), or `FALSE`.
#' @return A data frame with a row for each `replicate`, `from` and `to`:
#' * `estimate`, `lower`, `upper`: the mean effect, in growth of `to` per unit of `from`. In a state-space fit to
#'   ten species or more, an interval that holds zero is widened to hold the effect that the link would have if it were
#'   real. So it shows how large a link the data could have missed.
#' * `share`: of the squared contributions to `to`. Shares sum to 1 for each affected species. A few large
#'   changes can decide them, and an undecided link may have a large one, so read each with its interval.
#' * `p_positive`: the probability that the mean effect is positive. Members without the link count
#'   as half, so 0.5 means undecided.
#' * `p_included`: for the state-space method, the probability that the link is strong: that growth has a term in
#'   `from` which the prior does not hold near zero. A strong link may still average to zero over time. Replicates
#'   share it unless `pooling = "none"`, where `combine` gives its mean over them. For the other methods it is the
#'   share of members that have the link: gradient matching removes an input that does not help from half of them,
#'   and the rest keep the interval honest. It is 0 only for a link that the model lacks, and `NA` for shares without
#'   a total, whose effects are on [relative growth][TS.format].
#' * `std.error`: for the midpoint regression.
#' * `share_lower`, `share_upper`: the interval of the shares within single members, widened if need be to hold
#'   `share`, which is that of the estimated contributions.
#'
#' [`tidy()`][tidy.econode_fit] adds a `term` and a `std.error`.
#' [`posterior::as_draws_df()`][as_draws_df.econode_fit] gives each member's mean effects.
#' @inheritSection drivers What a link means beside unmeasured drivers
#' @examples
#' result <- fit(NODE.init(TS.format(hare_lynx[1:40, ], TRUE)), seed = 1)
#' interactions(result)
#' @export
interactions <- function(object, ...) UseMethod("interactions")

#' @rdname interactions
#' @export
interactions.econode_fit <- function(object, level = 0.9, scale = "original", ..., combine = FALSE,
                                     replicate = NULL) {
  check_no_dots(...)
  links <- chosen_mean_links(object, level, scale, combine, replicate)
  links[!names(links) %in% c("sd", "term")]
}

chosen_mean_links <- function(fit, level, scale, combine, replicate) {
  if (check_flag(combine) && !is.null(replicate)) abort_econode("Give {.arg combine} or {.arg replicate}, not both.")
  links <- mean_links(fit, level, scale, combine)
  # Named first, so that a term has one name whichever replicates are chosen.
  links$term <- effect_names(links)[seq_len(nrow(links))]
  if (is.null(replicate)) links else keep_replicates(links, replicate, fit_layout(fit))
}

#' @export
interactions.default <- function(object, ...) refuse_unfitted(object)

# As interactions(), with the `sd` of the members' mean effects, and if asked a matrix column of those `members`.
mean_links <- function(fit, level, scale, combine, layout = fit_layout(fit), members = FALSE) {
  combine <- combine && length(layout$replicates) > 1
  lengths <- if (combine) sum(layout$lengths) else layout$lengths
  each <- if (members) 4 * ensemble_size(fit) else numbers_of_link
  numbers <- length(layout$inputs) * length(layout$species) * (length(lengths) * each + 4 * ensemble_size(fit))
  check_memory(numbers, "A table of every link in every replicate", small = small_question_numbers)
  stretches <- Map(list, after = cumsum(lengths) - lengths, last = cumsum(lengths))
  links <- ask_core(
    "interactions", fit, layout, level, scale,
    stretches = stretches, keeps_members = members, if_strong = fit$if_strong
  )
  columns <- interval_columns(c(links$effect, share_columns(links$share), links[c("p_positive", "p_included", "sd")]))
  if (!is.null(fit$p_strong)) columns$p_included <- strong_probability(fit, layout, combine) * (links$p_included > 0)
  # Shares cannot show which of the effects behind them are strong.
  if (is_relative(layout$memory)) columns$p_included[columns$p_included > 0] <- NA_real_
  if (members) columns$members <- matrix(links$members, ncol = ensemble_size(fit), byrow = TRUE)
  if (ensemble_size(fit) < fewest_counted_members) {
    columns$p_positive <- few_member_probability(columns$estimate, columns$sd, ensemble_size(fit))
  }
  keys <- data.frame(replicate = layout$replicates[if (combine) NA_integer_ else TRUE])
  share_bounds_last(with_exact_bounds(link_table(keys, fit, layout, columns), fit, layout, level))
}

share_columns <- function(share) list(share = share$estimate, share_lower = share$lower, share_upper = share$upper)

# Programs may take the other columns by position.
share_bounds_last <- function(links) links[order(names(links) %in% c("share_lower", "share_upper"))]

# For each of the core's links in each replicate, or else its mean over the groups that have the link.
strong_probability <- function(fit, layout, combine) {
  if (ncol(fit$p_strong) == 1 || !combine) {
    return(rep_len(fit$p_strong, nrow(fit$p_strong) * if (combine) 1 else length(layout$replicates)))
  }
  links <- fit$chains$links[fit$chains$links$modelled, ]
  has_link <- replace(0 * fit$p_strong, cbind(links$column, links$group), 1)
  rowSums(fit$p_strong * has_link) / pmax(rowSums(has_link), 1)
}

# Too few members to count signs among: Student's distribution stands in, as it does for their intervals.
few_member_probability <- function(estimate, sd, members) {
  stats::pt(ifelse(estimate == 0, 0, estimate / (sd * sqrt(1 + 1 / members))), max(members - 1, 1))
}

# "positive" or "negative" where the interval is clear of zero; else "undecided".
link_sign <- function(links) {
  signs <- rep("undecided", nrow(links))
  signs[which(links$lower > 0)] <- "positive"
  signs[which(links$upper < 0)] <- "negative"
  signs
}
