#' Draws of the mean effects
#'
#' Hands the mean effects of [interactions()] to the posterior package, as `posterior::as_draws_df(result)`.
#'
#' @param x A result of [fit()][fit.econode_model].
#' @param monitored `FALSE` for a row per member, in the order of [coef()][coef.econode_node_fit]. `TRUE` for every
#'   draw of a state-space fit that R-hat and the effective sizes were computed from. The two hold the same draws
#'   unless the fit kept fewer members, which its printout then says.
#' @param replicate Labels of the replicates wanted; by default all. With `pooling = "none"` each replicate's chains
#'   have their own length, so ask for the monitored draws of one at a time.
#' @param ... Must be empty.
#' @return A `draws_df` with a column for each link, named `effect[from,to]`, or `effect[from,to,replicate]` when the
#'   fit has several replicates. The draws of a state-space fit have their `.chain` and `.iteration`. There are four
#'   chains; if `ensemble` is not a multiple of four they are given as one chain, with a message.
#' @examples
#' result <- fit(GLV.init(TS.format(hare_lynx[1:40, ], TRUE), hidden = 0), seed = 1)
#' posterior::summarise_draws(posterior::as_draws_df(result))
#' @rawNamespace S3method(posterior::as_draws_df, econode_fit)
as_draws_df.econode_fit <- function(x, ..., monitored = FALSE, replicate = NULL) {
  check_no_dots(...)
  layout <- fit_layout(x)
  wanted <- layout$replicates[check_replicates(replicate, layout)]
  if (check_flag(monitored) || keeps_every_draw(x)) {
    return(monitored_draws(fit_chains(x, layout), wanted))
  }
  member_draws(x, layout, wanted)
}

# Its members' effects would then differ from the draws only by rounding, but that breaks ties and so moves the ranks.
keeps_every_draw <- function(fit) !is.null(fit$chains) && all(draw_counts(fit$chains) == ensemble_size(fit))

effect_names <- function(links) {
  keys <- links[c("from", "to", if (length(unique(links$replicate)) > 1) "replicate")]
  paste0("effect[", do.call(paste, c(keys, sep = ",")), "]")
}

member_draws <- function(fit, layout, replicates) {
  links <- mean_links(fit, 0.9, "original", combine = FALSE, layout, members = TRUE)
  draws <- `colnames<-`(t(links$members), effect_names(links))[, links$replicate %in% replicates, drop = FALSE]
  if (fit$method != "statespace") {
    return(posterior::as_draws_df(draws))
  }
  # The posterior package cannot summarise chains of unequal length.
  if (nrow(draws) %% chain_count != 0) {
    inform_econode(
      "{nrow(draws)} member{?s} cannot be shared equally among {chain_count} chains, so the chains are merged.",
      i = "To judge mixing, use {.code monitored = TRUE}."
    )
    return(posterior::as_draws_df(draws))
  }
  posterior::as_draws_df(data.frame(draws, .chain = member_chains(fit), check.names = FALSE))
}

monitored_draws <- function(chains, replicates) {
  if (is.null(chains)) abort_econode("Only a fit by method {.val statespace} has {.arg monitored} draws.")
  links <- cbind(chains$links, name = effect_names(chains$links))[chains$links$replicate %in% replicates, ]
  count <- unique(draw_counts(chains)[links$group])
  if (length(count) > 1) {
    abort_econode("The replicates' chains differ in length.", i = "Choose one with {.arg replicate}.")
  }
  if (count == 0) abort_econode("This fit has too few members to make up its chains.")
  of_link <- function(group, column) chains$effects[[group]][, , column]
  chain_draws(`colnames<-`(mapply(of_link, links$group, links$column), links$name), chain_count)
}
