# Plots for judging a fit.

# The last lag whose autocorrelation is drawn.
most_residual_lags <- 12

# A panel is a third of the plot's width, which holds this many dates.
most_date_ticks <- 3

plot_validation <- function(view) {
  if (is.null(view$fit$validation)) {
    abort_econode(
      "This fit has no cross-validation curve.",
      i = "It comes from {.code method = \"bngm\"} when {.arg prior_sd} is not given."
    )
  }
  if (view$fit$settings$pooling == "complete") view$replicate <- NULL
  shown <- function(table) in_view(if (is.null(view$replicate)) table[names(table) != "replicate"] else table, view)
  error_bar <- ggplot2::aes(ymin = .data$score - .data$error, ymax = .data$score + .data$error)
  ggplot2::ggplot(shown(view$fit$validation), ggplot2::aes(.data$prior_sd, .data$score)) +
    ggplot2::geom_vline(ggplot2::aes(xintercept = .data$prior_sd), shown(view$fit$equations), linetype = "42") +
    ggplot2::geom_linerange(error_bar, colour = "grey55") +
    ggplot2::geom_line() +
    ggplot2::geom_point(size = 1.3) +
    ggplot2::scale_x_log10() +
    species_panels(view) +
    ggplot2::labs(x = "Prior sd (dashed: chosen)", y = "Held-out log likelihood per time") +
    paper_style(view)
}

plot_residuals <- function(view) {
  errors <- standardised_errors(view$fit, view$layout)
  if (all(view$fit$equations$process_sd == 0)) errors$process <- NULL
  if (all(view$fit$equations$observation_sd == 0)) errors$observation <- NULL
  if (any(view$to %in% view$layout$memory$counted)) {
    view$notes <- c(view$notes, "Small counts are skewed, so their residuals need not follow the normal line.")
  }
  residual_panels(errors, view)
}

# `errors` has a table for each kind of residual.
residual_panels <- function(errors, view) {
  view <- limit_view(view, "to", most_species_rows, first_species_rows)
  kinds <- rep(names(errors), vapply(errors, nrow, 1L))
  errors <- in_view(cbind(do.call(rbind, errors), kind = kinds), view)
  checks <- do.call(rbind, lapply(split(errors, errors[c("kind", "to")], drop = TRUE), residual_checks, view))
  panels <- outer(c("By time", "Autocorrelation by lag", "By normal quantile"), view$to, function(check, to) {
    paste0(to, "\n", check)
  })
  checks$panel <- factor(panels[cbind(checks$check, as.integer(checks$to))], panels)
  ggplot2::ggplot(checks, ggplot2::aes(.data$x, .data$y, colour = .data$kind, shape = .data$kind)) +
    zero_line() +
    ggplot2::geom_line(ggplot2::aes(y = .data$x), checks[checks$check == 3, ], colour = "grey65", linewidth = 0.3) +
    ggplot2::geom_line(data = checks[checks$check == 2, ], linewidth = 0.3) +
    ggplot2::geom_point(size = 1.2) +
    ggplot2::scale_colour_manual("Residual", values = unname(plot_colours[c("black", "vermilion")])) +
    ggplot2::scale_shape_manual("Residual", values = c(1, 17)) +
    residual_facets(panels[1, ], errors$time, view$layout$memory) +
    ggplot2::labs(x = NULL, y = "Residual over its sd, or correlation") +
    paper_style(view)
}

# A plot has one kind of x scale, and lags and quantiles are numbers. So the panels `by_time` hold elapsed time, and
# get scales of their own that label it with dates.
residual_facets <- function(by_time, times, memory) {
  facets <- ggplot2::facet_wrap(~panel, scales = "free", ncol = 3)
  if (is.numeric(times)) {
    return(facets)
  }
  ticks <- date_ticks(times)
  dates <- ggplot2::scale_x_continuous(breaks = elapsed(ticks, memory), labels = date_labels(ticks))
  ggplot2::ggproto(NULL, facets, init_scales = function(layout, x_scale = NULL, y_scale = NULL, params) {
    scales <- facets$init_scales(layout, x_scale, y_scale, params)
    if (!is.null(x_scale)) for (k in layout$SCALE_X[layout$panel %in% by_time]) scales$x[[k]] <- dates$clone()
    scales
  })
}

# Round dates within the range of `times`, few enough for a narrow panel.
date_ticks <- function(times) {
  ticks <- pretty(range(times), n = 5)
  ticks <- ticks[ticks >= min(times) & ticks <= max(times)]
  stride <- ceiling(length(ticks) / most_date_ticks)
  if (length(ticks) < 2) unique(range(times)) else ticks[seq(1, length(ticks), by = stride)]
}

# No finer than the ticks are.
date_labels <- function(ticks) {
  all_at <- function(field, value) all(format(ticks, field) == value)
  if (!all_at("%H%M", "0000")) {
    return(format(ticks, "%H:%M\n%d %b"))
  }
  format(ticks, if (all_at("%m%d", "0101")) "%Y" else if (all_at("%d", "01")) "%b\n%Y" else "%d %b\n%Y")
}

# The points of the three panels, for one kind of residual of one species.
residual_checks <- function(errors, view) {
  scaled <- errors$error / max(sqrt(mean(errors$error^2)), .Machine$double.xmin)
  lags <- 0:min(most_residual_lags, max(table(errors$replicate)) - 1)
  time <- if (is.numeric(errors$time)) errors$time else elapsed(errors$time, view$layout$memory)
  data.frame(
    to = errors$to[1], kind = errors$kind[1], check = rep(1:3, c(length(scaled), length(lags), length(scaled))),
    x = c(time, lags, stats::qnorm(stats::ppoints(length(scaled)))),
    y = c(scaled, vapply(lags, function(lag) autocorrelation(scaled, errors$replicate, lag), 1), sort(scaled))
  )
}
