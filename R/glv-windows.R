# The most windows that a user may ask for.
most_windows <- 1000

# The plot has a panel for each pair among this many species, unless the user chooses.
most_window_species <- 5

#' Fits within windows of time or density
#'
#' A Lotka-Volterra coefficient is constant only if the functional response is linear. Fitted within
#' windows of prey density, the effect of prey on predator falls as the response saturates. Windows of
#' time show slow change instead.
#'
#' Each interval between two samples belongs to the window that holds its midpoint.
#'
#' @param model A model from [GLV.init()].
#' @param by The name of a species or covariate, or by default of the time column.
#' @param windows A whole number of windows with equally many intervals, or the rising values of `by`
#'   (three or more) at which windows begin and end.
#' @param level A number between 0 and 1: the probability inside each interval.
#' @param ... For `fit_windows()`, arguments of [fit()][fit.econode_model], such as `method`. Replicates are pooled.
#' @return A data frame of class `econode_windows` with a row for each `window`, `from` and `to`: the
#'   window's `low` and `high` ends, its `centre` (the median of `by`) and count of `intervals`, and the
#'   effect's `estimate`, `lower` and `upper` in your units. A window that cannot be fitted is left out with a warning.
#' @examples
#' holling <- simulator_holling(2, A = 4, B = 2, C = 2, D = 0.4)
#' data <- simulate(holling, times = seq(0, 30, 0.1), process_sd = 0.02, seed = 1)
#' model <- GLV.init(data[c("time", "prey", "predator")])
#' windows <- fit_windows(model, by = "prey", method = "midpoint")
#' plot(windows)
#' @export
fit_windows <- function(model, by = NULL, windows = 4, level = 0.9, ...) {
  if (!inherits(model, "econode_glv")) refuse_argument(model, "model", "a model from GLV.init()")
  layout <- series_layout(as_series(model$TS))
  by <- check_choice(by %||% layout$inputs[1], layout$inputs, "by")
  check_level(level)
  method <- check_method(list(...)[["method"]], names(glv_estimators()))
  check_method_can(method, model$networks, layout$memory)
  mention_counts_as_densities(method, layout$memory)
  middles <- lapply(layout$core$replicates, interval_middles, match(by, layout$inputs), layout)
  in_units <- function(values) if (by == layout$inputs[1]) user_times(values, layout$memory) else values
  ends <- window_ends(windows, unlist(middles), by, layout$memory)
  places <- lapply(middles, findInterval, ends, rightmost.closed = TRUE)
  found <- lapply(seq_len(length(ends) - 1), function(k) {
    inside <- unlist(middles)[unlist(places) %in% k]
    keys <- data.frame(
      window = k, low = in_units(ends[k]), high = in_units(ends[k + 1]), centre = in_units(stats::median(inside)),
      intervals = length(inside)
    )
    part <- lapply(places, `%in%`, k)
    tryCatch(cbind(keys, window_links(model, layout, part, level, ...), row.names = NULL), econode_error = identity)
  })
  table <- do.call(rbind, keep_successes(found, "window", "Use fewer {.arg windows}."))
  structure(table, class = c("econode_windows", "data.frame"), by = by)
}

# The mean of an input at the two ends of each interval of a replicate: elapsed time, or the user's units.
interval_middles <- function(replicate, input, layout) {
  values <- replicate$times
  if (input > 1) {
    own <- c(replicate$columns, replicate$covariates)[[input - 1]]
    known <- new_course(own$time %||% replicate$times[own$row], own$value, isTRUE(own$step))
    values <- user_values(course_at(known, replicate$times), layout$inputs[input], layout$memory)
  }
  (values[-1] + values[-length(values)]) / 2
}

window_ends <- function(windows, middles, by, memory) {
  if (length(windows) == 1) {
    shares <- seq(0, 1, length.out = check_whole(windows, 2, most_windows) + 1)
    return(unique(stats::quantile(middles, shares, names = FALSE, na.rm = TRUE)))
  }
  if (by == memory$time) windows <- elapsed(check_user_times(windows, memory, "windows"), memory)
  if (!is.numeric(windows) || length(windows) < 3 || anyNA(windows) || is.unsorted(windows, strictly = TRUE)) {
    refuse_argument(windows, "windows", "a whole number, or three or more rising values")
  }
  windows
}

# Each unbroken run of the chosen intervals becomes a replicate.
window_links <- function(model, layout, chosen, level, ...) {
  if (!any(unlist(chosen))) abort_econode("It holds no interval.")
  runs_in <- function(replicate, chosen) {
    lapply(unname(split(which(chosen), cumsum(!chosen)[chosen])), function(run) {
      rows <- c(run, max(run) + 1)
      replicate$times <- replicate$times[rows]
      within_run <- function(column) {
        column <- lapply(column, `[`, column$row %in% rows)
        replace(column, "row", list(column$row - run[1] + 1))
      }
      replicate$columns <- lapply(replicate$columns, within_run)
      if (!is.null(replicate$totals)) replicate$totals <- within_run(replicate$totals)
      replicate$missing <- replicate$missing[, rows]
      replicate
    })
  }
  layout$core$replicates <- do.call(c, Map(runs_in, layout$core$replicates, chosen))
  layout$lengths <- lengths(lapply(layout$core$replicates, `[[`, "times"))
  layout$replicates <- seq_along(layout$lengths)
  links <- mean_links(fit_on_layout(model, layout, ..., pooling = "complete"), level, "original", TRUE, layout)
  links[!links$p_included %in% 0, c("from", "to", "estimate", "lower", "upper")]
}

#' @rdname fit_windows
#' @param x,object A result of `fit_windows()`.
#' @param from,to Names of the sources and of the affected species to show; by default the first five.
#' @export
autoplot.econode_windows <- function(object, from = NULL, to = NULL, ...) {
  check_no_dots(...)
  table <- chosen_links(as.data.frame(object), from, to, most = most_window_species)
  ggplot2::ggplot(table, ggplot2::aes(.data$centre, .data$estimate)) +
    zero_line() +
    ggplot2::geom_linerange(ggplot2::aes(xmin = .data$low, xmax = .data$high), colour = "grey70") +
    ggplot2::geom_linerange(ggplot2::aes(ymin = .data$lower, ymax = .data$upper), na.rm = TRUE) +
    ggplot2::geom_point() +
    ggplot2::facet_wrap(~link, scales = "free_y", ncol = length(unique(table$from))) +
    ggplot2::labs(x = attr(object, "by"), y = "Effect on per-capita growth") +
    paper_style(list(
      notes = c(attr(table, "notes"), "Grey: the window. Black: the interval of the effect."), names = object$from
    ))
}

#' @rdname fit_windows
#' @export
plot.econode_windows <- function(x, ...) draw(autoplot(x, ...))
