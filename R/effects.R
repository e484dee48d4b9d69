#' Effects and contributions through time
#'
#' The *effect* of `from` on `to` is the change in the growth of `to` per unit of `from`, at the
#' state of the community at each sampled time. Growth is per-capita for a logged variable and the
#' plain rate of change otherwise, per unit of your time.
#'
#' The *contribution* is the effect times the rate of change of `from` (the Geber method): how fast
#' `from` is changing the growth of `to`. A strong effect contributes nothing while its source is steady.
#' The jump of a step covariate is spread over the interval in which it falls.
#'
#' @param object A result of [fit()][fit.econode_model].
#' @param level A number between 0 and 1: the probability inside each interval.
#' @param scale `"original"` for your own units, or `"standardised"` for those of the formatted series,
#'   as NODER reports them.
#' @param replicate Labels of the replicates wanted; by default all.
#' @param ... Must be empty.
#' @return A data frame of `replicate`, `time`, `from`, `to`, `estimate`, `lower` and `upper`. A
#'   replicate has no rows for a species that is absent from it.
#' @seealso [interactions()] for their summary over time.
#' @examples
#' result <- fit(NODE.init(TS.format(hare_lynx[1:40, ], TRUE), hidden = 0), seed = 1)
#' head(effects(result))
#' head(contributions(result))
#' @export
effects.econode_fit <- function(object, level = 0.9, scale = "original", ..., replicate = NULL) {
  check_no_dots(...)
  links_through_time(object, level, scale, contributions = FALSE, replicate)
}

#' @rdname effects.econode_fit
#' @export
contributions <- function(object, ...) UseMethod("contributions")

#' @rdname effects.econode_fit
#' @export
contributions.econode_fit <- function(object, level = 0.9, scale = "original", ..., replicate = NULL) {
  check_no_dots(...)
  links_through_time(object, level, scale, contributions = TRUE, replicate)
}

#' @export
contributions.default <- function(object, ...) refuse_unfitted(object)

# `ids` are those of the links that are wanted, if not all are.
links_through_time <- function(fit, level, scale, contributions, replicate = NULL, ids = NULL) {
  layout <- fit_layout(fit)
  rows <- which(layout$rows$replicate %in% layout$replicates[check_replicates(replicate, layout)])
  keys <- link_keys(layout$inputs, layout$species)
  links <- which(is.null(ids) | link_ids(keys) %in% ids)
  check_memory(20 * length(rows) * length(links), "A table of every link at every time")
  intervals <- ask_core("effects", fit, layout, level, scale, contributions = contributions, rows = rows, links = links)
  table <- link_table(
    layout$rows[rows, ], fit, layout, interval_columns(intervals), absent = absences_by_row(layout)[, rows],
    keys = keys[links, ]
  )
  with_exact_bounds(table, fit, layout, level)
}
