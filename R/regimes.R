# A regime is named if this share of the draws has it; else the long run is undecided.
sure_regime_share <- 0.9

regime_names <- c("steady", "cycling", "extinction", "unsettled")

#' Steady or cycling?
#'
#' Follows each draw onwards from the end of each series, with time and covariates held at their last values, to see
#' where it ends up. A series that oscillates while it is sampled may still be `"steady"` in the long run.
#'
#' @inheritParams effects.econode_fit
#' @param draws A whole number: how many of the fit's members to follow. By default all.
#' @param each `TRUE` for a row for each draw, or `FALSE`.
#' @return A data frame with a row for each `replicate`, and the shares of draws that come to rest (`p_steady`), keep
#'   oscillating (`p_cycling`), lose a state (`p_extinction`), or blow up or never settle (`p_unsettled`). With
#'   `each`, the columns are `replicate`, `draw` and `regime`.
#' @examples
#' regimes(fit(ode_lotka_volterra(hare_lynx[56:76, ], "hare", "lynx"), seed = 1), draws = 50)
#' @export
regimes <- function(object, draws = NULL, each = FALSE, ...) {
  check_no_dots(...)
  if (!inherits(object, "econode_fit")) refuse_unfitted(object)
  layout <- fit_layout(object)
  members <- ensemble_size(object)
  chosen <- evenly_spaced(members, check_whole(draws %||% members, 1, 1e6, "draws"))
  long_run <- regime_names[1 + ask_core("fates", object, layout, 0.9, "original", chosen = chosen)]
  if (check_flag(each)) {
    return(cbind(cross_rows(data.frame(replicate = layout$replicates), data.frame(draw = chosen)), regime = long_run))
  }
  shares <- lapply(regime_names, function(name) colMeans(matrix(long_run == name, length(chosen))))
  data.frame(replicate = layout$replicates, stats::setNames(shares, paste0("p_", regime_names)))
}

regime_sentences <- function(long_run) {
  shares <- as.matrix(long_run[-1])
  verdicts <- ifelse(apply(shares, 1, max) >= sure_regime_share, regime_names[max.col(shares, "first")], "undecided")
  if (nrow(long_run) == 1) {
    return(
      paste0(
        "In the long run: ", toString(sprintf("%s in %.0f%%", regime_names, 100 * shares)[shares > 0]), " of draws."
      )
    )
  }
  groups <- split(as.character(long_run$replicate), factor(verdicts, c(regime_names, "undecided")), drop = TRUE)
  paste0("In the long run, ", names(groups), ": series ", vapply(groups, toString, "", width = 200), ".")
}
