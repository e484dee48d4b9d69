# Plots for judging a fit.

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
  residual_panels(errors, view)
}

# `errors` has a table for each kind of residual.
residual_panels <- function(errors, view) {
  view <- limit_view(view, "to", if (length(view$to) > 5) 3 else 5)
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
    ggplot2::scale_colour_manual("Residual", values = unname(inks[c("black", "vermilion")])) +
    ggplot2::scale_shape_manual("Residual", values = c(1, 17)) +
    ggplot2::facet_wrap(~panel, scales = "free", ncol = 3) +
    ggplot2::labs(x = NULL, y = "Residual over its sd, or correlation") +
    paper_style(view)
}

# The points of the three panels, for one kind of residual of one species.
residual_checks <- function(errors, view) {
  scaled <- errors$error / max(sqrt(mean(errors$error^2)), .Machine$double.xmin)
  lags <- 0:min(12, max(table(errors$replicate)) - 1)
  time <- if (is.numeric(errors$time)) errors$time else elapsed(errors$time, view$layout$memory)
  data.frame(
    to = errors$to[1], kind = errors$kind[1], check = rep(1:3, c(length(scaled), length(lags), length(scaled))),
    x = c(time, lags, stats::qnorm(stats::ppoints(length(scaled)))),
    y = c(scaled, vapply(lags, function(lag) autocorrelation(scaled, errors$replicate, lag), 1), sort(scaled))
  )
}
