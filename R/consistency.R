#' Do links hold across replicates and through time?
#'
#' For each link, whether its sign and its strength are the same in every replicate, and at every
#' time within a replicate. Replicates can only differ if the fit lets them, so fit with
#' `pooling = "partial"` or `"none"` to compare them.
#'
#' @inheritParams effects.econode_fit
#' @param level A number between 0 and 1: the probability that a verdict needs.
#' @param tolerance A positive number. Strength holds if the effect's sd is under this share of the
#'   size of its mean.
#' @return A data frame with a row for each `from` and `to`, the mean effect over all replicates
#'   (`estimate`, `lower`, `upper`), and these columns ending in `_replicates` and in `_time`:
#' * `sign`: `"holds"` if `p_sign` reaches `level`; `"differs"` if the effect is clearly positive in
#'   one replicate (or at some times) and clearly negative in another; otherwise `"undecided"`.
#' * `strength`: `"holds"` if `variation` is within `tolerance` with probability `level`; `"differs"`
#'   if it is beyond it with that probability, and not merely because the link is uncertain.
#' * `p_sign`: the probability that the mean effect has one sign in all replicates; or, in the
#'   replicate where that is least sure, that the effect has one sign at nine times in ten.
#' * `variation`: the effect's sd over the size of its mean.
#'
#' Many replicates give many chances of a false difference, so each is judged at the stricter level
#' `1 - (1 - level) / replicates`.
#'
#' The `_replicates` columns are `NA` under complete pooling, and with fewer than two replicates that
#' have both species.
#' @examples
#' consistency(fit(NODE.init(TS.format(hare_lynx[1:40, ], TRUE), hidden = 0), seed = 1))
#' @export
consistency <- function(object, ...) UseMethod("consistency")

#' @export
consistency.default <- function(object, ...) refuse_unfitted(object)

#' @rdname consistency
#' @export
consistency.econode_fit <- function(object, level = 0.9, tolerance = 0.5, ...) {
  check_no_dots(...)
  layout <- fit_layout(object)
  if (ensemble_size(object) < fewest_probability_draws) {
    abort_econode("Probabilities need {fewest_probability_draws} members or more; fit with a larger {.arg ensemble}.")
  }
  found <- ask_core("consistency", object, layout, level, "original", tolerance = check_number(tolerance, 1e-100))
  if (object$settings$pooling == "complete" && length(layout$replicates) > 1) {
    found$replicates <- lapply(found$replicates, function(values) values * NA)
    inform_econode(
      "This fit assumes that its replicates are alike, so it cannot compare them.",
      i = "Fit with {.code pooling = \"partial\"} or {.code \"none\"}."
    )
  }
  columns <- lapply(names(found), function(direction) {
    verdicts <- consistency_verdicts(interval_columns(found[[direction]]), level)
    stats::setNames(verdicts, paste(names(verdicts), direction, sep = "_"))
  })
  table <- link_table(data.frame(replicate = NA), object, layout, columns)
  overall <- interactions(object, level, combine = TRUE)
  table <- cbind(overall[c("from", "to", "estimate", "lower", "upper")], table[-(1:3)])
  `rownames<-`(table[!overall$p_included %in% 0, ], NULL)
}

consistency_verdicts <- function(found, level) {
  verdict <- function(holds, differs) as.character(ifelse(differs, "differs", ifelse(holds, "holds", "undecided")))
  data.frame(
    sign = verdict(found$p_sign >= level, found$opposed == 1),
    strength = verdict(found$p_steady >= level, found$distinct == 1 & found$p_steady <= 1 - level),
    found[c("p_sign", "variation")]
  )
}
