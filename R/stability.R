# A long list of replicates is cut to this many in a printout, and the rows likewise.
most_printed_stability_rows <- 10

#' Stability along the series
#'
#' Asks whether a small disturbance of the community would grow or fade: at each sampled time, and over each replicate
#' as a whole. Both answers are rates per unit of time, and below zero is stable. At -0.1, a disturbance shrinks by a
#' factor of e in 10 units of time. Unlike [equilibria()], this looks where the community was, and not where it would
#' come to rest.
#'
#' **At each time** the answer is the largest real part among the eigenvalues of the Jacobian, the matrix of the
#' effects of each log density on each per-capita growth rate, at the fitted states. With discrete generations it is the
#' log of the largest modulus among the eigenvalues of the step from one generation to the next. Species that are absent
#' from a replicate are left out, and a variable that was not logged counts in its own units.
#'
#' **Over a replicate** the answer is the largest Lyapunov exponent: the rate at which the product of those Jacobians
#' along the fitted path stretches a disturbance. Between samples, the path is the model's own solution from the last
#' fitted state, or a straight line if that blows up. The exponent is negative where the community returns to its
#' course, near zero on a cycle that sustains itself, and positive where nearby courses part, as in chaos.
#'
#' @section What it does not mean:
#' * The eigenvalue describes one instant. It can be positive in part of every turn of a stable cycle, and its mean over
#'   time is not the Lyapunov exponent. Even where it is negative, a disturbance may grow for a while before it fades.
#' * Disturbances are small and proportional. Nothing is said of large ones, of invaders, or of the risk of extinction:
#'   a species can decline steadily along a stable path.
#' * Covariates keep their course. A community that follows them closely is stable, however much it varies.
#' * An [unmeasured driver][drivers] counts as a further state if it matters and the species feed it, as they do a
#'   resource. Weather and the season act only through the fitted states.
#' * The exponent is that of the time observed. In a short series, or one that is still settling, a positive value is no
#'   proof of chaos. The band holds the uncertainty of the fit, and not how another stretch of time would differ.
#' * Both depend on how each species limits itself. Methods that match gradients (`"bngm"`, `"midpoint"`) miss the
#'   limitation that only shows as a return after random shocks, and give values near zero for a stable community under
#'   environmental noise. Use the default method for such data.
#'
#' At most 400 evenly spaced members of the ensemble are used, and as few as 20 for a large community or long series.
#'
#' @inheritParams effects.econode_fit
#' @param replicate Labels of the replicates wanted. By default all, or in a plot the first six.
#' @param x A result of `stability()`, as is the `object` of `autoplot()`.
#' @param ... For `plot()`, the arguments of `autoplot()`. Otherwise it must be empty.
#' @return A data frame of class `econode_stability`, with a row for each `replicate` and `time`:
#' * `estimate`, `lower`, `upper`: the leading eigenvalue.
#' * `p_stable`: the share of members in which it is below zero.
#'
#' Its attribute `"lyapunov"` has the same columns for the Lyapunov exponent, with a row for each `replicate`.
#' The plots are ggplot objects, returned invisibly from `plot()`.
#' @examples
#' result <- fit(NODE.init(TS.format(hare_lynx[1:40, ], TRUE)), seed = 1)
#' found <- stability(result)
#' found
#' attr(found, "lyapunov")
#' plot(found)
#' @export
stability <- function(object, ...) UseMethod("stability")

#' @export
stability.default <- function(object, ...) refuse_unfitted(object)

#' @rdname stability
#' @export
stability.econode_fit <- function(object, replicate = NULL, level = 0.9, ...) {
  check_no_dots(...)
  layout <- fit_layout(object)
  check_has_total(layout, "{.fn stability}")
  wanted <- check_replicates(replicate, layout)
  found <- ask_core("stability", object, layout, level, "original")
  lost <- max(found$lyapunov$lost[intersect(wanted, which(layout$lengths > 1))], 0)
  if (lost > 0) {
    warn_econode(
      "In up to {signif(100 * lost, 2)}% of the members the Jacobian along the path is too large to work with. The
       Lyapunov exponent leaves those out."
    )
  }
  as_table <- function(keys, own) {
    if (found$members == 1) own$p_stable[] <- NA
    keep_replicates(cbind(keys, interval_columns(c(own$intervals, own["p_stable"]))), replicate, layout)
  }
  structure(
    as_table(layout$rows, found$local), lyapunov = as_table(data.frame(replicate = layout$replicates), found$lyapunov),
    time_name = layout$memory$time, class = c("econode_stability", "data.frame")
  )
}

# The exponents describe whole replicates, so a selection of rows or columns is a plain data frame.
#' @export
`[.econode_stability` <- function(x, ...) {
  structure(x, class = "data.frame", lyapunov = NULL, time_name = NULL)[...]
}

#' @export
print.econode_stability <- function(x, ...) {
  show <- function(title, table) {
    cat(title, "\n", sep = "")
    print(utils::head(table, most_printed_stability_rows), digits = 3, row.names = FALSE)
    left <- nrow(table) - most_printed_stability_rows
    if (left > 0) cat(cli::pluralize("... and {left} more row{?s}"), "\n", sep = "")
  }
  show("Leading eigenvalue, per unit of time (below zero, a small disturbance fades):", x[])
  show("\nLargest Lyapunov exponent, over each replicate:", attr(x, "lyapunov"))
  invisible(x)
}

#' @rdname stability
#' @export
autoplot.econode_stability <- function(object, replicate = NULL, ...) {
  check_no_dots(...)
  labels <- unique(object$replicate)
  view <- list(
    layout = list(memory = list(time = attr(object, "time_name"), times = object$time)),
    replicate = labels[check_labels(replicate, labels, "replicate")], chosen = if (!is.null(replicate)) "replicate"
  )
  stability_plot(limit_view(view, "replicate", most_replicate_panels), object)
}

#' @rdname stability
#' @export
plot.econode_stability <- function(x, ...) draw(autoplot(x, ...))

plot_stability <- function(view) {
  view <- limit_view(view, "replicate", most_replicate_panels)
  stability_plot(view, stability(view$fit, view$replicate, view$level))
}

stability_plot <- function(view, found) {
  local <- in_view(found[], view)
  # The exponent is drawn as a level line over its replicate's times.
  long_run <- merge(local[c("replicate", "time")], in_view(attr(found, "lyapunov"), view))
  kinds <- c("Leading eigenvalue", "Lyapunov exponent")
  both <- rbind(cbind(local, from = kinds[1]), cbind(long_run, from = kinds[2]))
  both$from <- factor(both$from, kinds)
  view$notes <- c("Below zero, a small disturbance fades.", view$notes)
  layers <- list(zero_line(), banded_lines(both[!is.na(both$estimate), ], by_source = TRUE, title = NULL))
  panels <- if (length(view$replicate) > 1) ggplot2::facet_wrap(~replicate, scales = "free_x")
  series_plot(view, layers, "Growth rate of a disturbance", panels)
}
