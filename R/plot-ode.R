# Priors may reach hundreds of orders of magnitude beyond the data, so a band is cut at this factor beyond them.
predictive_reach <- 1e4

# With more terms than this, only those of the population are drawn.
most_terms_in_full <- 12

# The panels of priors and of traces, unless the user chooses.
most_term_panels <- 16
most_trace_panels <- 8

#' Plot an ODE model or its fit
#'
#' A model that is not yet fitted shows its prior predictive band.
#'
#' @param x,object A model from [ODE.init()], or its [fit][fit.econode_ode].
#' @param type A string:
#' * `"predictive"`: the measurements, their fitted values and the band of a new measurement.
#' * `"states"`: every state, observed or not, with the measurements where a column measures it directly.
#' * `"parameters"`: each series' values beside the population's; or, where all are shared, as `"priors"`.
#' * `"priors"`: each posterior beside its prior.
#' * `"trace"`: the draws of each chain, for the parameters that mixed worst.
#' * `"comparison"`: the probabilities of [compare_series()].
#' * `"responses"`: the [learnt terms][responses], over the visited range and a little beyond.
#' * `"residuals"`, `"network"`, `"effects"`, `"phase"`, `"forecast"` and the other [plots of any
#'   fit][plot.econode_fit].
#' @inheritParams plot.econode_fit
#' @param parameter Names of the parameters to show.
#' @param ... As for [other fits][plot.econode_fit]; for a model, the arguments of [predictive_check()].
#' @return A ggplot object, invisibly from `plot()`.
#' @examples
#' model <- ode_lotka_volterra(hare_lynx[56:76, ], "hare", "lynx")
#' plot(model, seed = 1)
#' result <- fit(model, seed = 1)
#' plot(result)
#' plot(result, type = "priors")
#' @export
plot.econode_ode_fit <- function(x, type = "predictive", ...) draw(autoplot(x, type = type, ...))

#' @rdname plot.econode_ode_fit
#' @export
autoplot.econode_ode_fit <- function(object, type = "predictive", level = 0.9, ..., replicate = NULL,
                                     parameter = NULL) {
  plotters <- list(
    predictive = plot_posterior_predictive, parameters = plot_parameters, priors = plot_priors, trace = plot_chains,
    comparison = plot_comparison, residuals = plot_ode_residuals, responses = plot_responses
  )
  type <- check_choice(type, union(names(plotters), setdiff(names(series_plotters()), c("validation", "unmeasured"))))
  if (!type %in% names(plotters)) {
    return(autoplot.econode_fit(object, type, level, ..., replicate = replicate))
  }
  check_no_dots(...)
  check_format(object$format_version, "fit")
  plotters[[type]](c(measured_view(object$model, level, replicate), list(fit = object, parameter = parameter)))
}

#' @rdname plot.econode_ode_fit
#' @export
plot.econode_ode <- function(x, ...) draw(autoplot(x, ...))

#' @rdname plot.econode_ode_fit
#' @export
autoplot.econode_ode <- function(object, level = 0.9, ..., replicate = NULL) {
  plot_predictive(measured_view(object, level, replicate), predictive_check(object, level, ...), "Prior predictive")
}

# A view whose panels are the measured columns.
measured_view <- function(model, level, replicate) {
  labels <- ode_replicates(model)
  list(
    model = model, level = check_level(level), to = names(model$observation),
    chosen = if (!is.null(replicate)) "replicate",
    replicate = labels[check_labels(replicate, labels, "replicate")],
    layout = list(memory = c(ode_clock(model), list(logged = lognormal_columns(model))))
  )
}

plot_posterior_predictive <- function(view) {
  plot_predictive(view, predictive_check(view$fit, view$level), "Posterior predictive")
}

plot_predictive <- function(view, table, title) {
  view <- limit_replicates(view)
  view$notes <- c(sprintf("%s median, and %g%% band of a new measurement.", title, 100 * view$level), view$notes)
  table <- in_view(mark_censored(table, view$model), view)
  if (all_logged(view)) {
    ends <- lapply(c(min, max), function(how) stats::ave(table$observed, table$to, FUN = how))
    bounds <- c("estimate", "lower", "upper")
    table[bounds] <- lapply(table[bounds], function(values) {
      pmin(pmax(values, ends[[1]] / predictive_reach), predictive_reach * ends[[2]])
    })
  }
  series_plot(view, list(banded_lines(table), measurement_points(table), density_axis(view)), state_label(view))
}

mark_censored <- function(table, model) {
  floors <- unname(detection_floors(model)[table$variable])
  table$censored <- (table$observed < floors) %in% TRUE
  table$observed[table$censored] <- floors[table$censored]
  table
}

# The measurements that are of a state itself, under its name.
direct_measurements <- function(model) {
  table <- mark_censored(ode_measurements(model), model)
  table$variable <- ode_states(model)[match(table$variable, direct_columns(model))]
  cbind(table, estimate = table$observed)[!is.na(table$variable), ]
}

plot_ode_residuals <- function(view) {
  errors <- list(observation = stats::residuals(view$fit, scale = "standardised"))
  if (has_noise(view$fit$model)) errors[["one-step forecast"]] <- forecast_errors(view$fit)
  errors <- lapply(errors, function(own) cbind(own[c("replicate", "time", "variable")], error = own$estimate))
  residual_panels(errors, view)
}

# The population's terms, or those asked for; or the first few in the order `ranked`.
shown_terms <- function(view, ranked = NULL) {
  terms <- ode_terms(view$model, view$fit$settings$pooling)
  if (!is.null(view$parameter)) {
    known <- union(terms$parameter, terms$term)
    chosen <- known[check_labels(view$parameter, known, "parameter")]
    return(which(terms$term %in% chosen | terms$parameter %in% setdiff(chosen, terms$term)))
  }
  if (!is.null(ranked)) {
    return(sort(utils::head(setdiff(ranked, which(terms$absent)), most_trace_panels)))
  }
  population_only <- sum(!terms$learnt) > most_terms_in_full && anyNA(terms$series[!terms$learnt])
  utils::head(which(!terms$learnt & if (population_only) is.na(terms$series) else !terms$absent), most_term_panels)
}

long_draws <- function(fit, columns) {
  names <- colnames(fit$draws)[columns]
  data.frame(term = factor(rep(names, each = nrow(fit$draws)), names), value = as.vector(fit$draws[, columns]))
}

plot_priors <- function(view) {
  if (nrow(view$fit$draws) < fewest_probability_draws) {
    abort_econode("This plot needs draws; fit with a larger {.arg ensemble}.")
  }
  columns <- shown_terms(view)
  draws <- long_draws(view$fit, columns)
  curves <- Map(function(prior, own) {
    edges <- stats::quantile(own$value, c(0.002, 0.998), names = FALSE)
    edges <- seq(
      max(1.3 * edges[1] - 0.3 * edges[2], prior$lower), min(1.3 * edges[2] - 0.3 * edges[1], prior$upper),
      length.out = 41
    )
    shares <- list(
      posterior = stats::ecdf(own$value)(edges), prior = if (!is.null(prior)) prior_probabilities(prior, edges)
    )
    shares <- shares[lengths(shares) > 0]
    data.frame(
      term = own$term[1], value = (edges[-1] + edges[-41]) / 2, kind = rep(names(shares), each = 40),
      density = unlist(lapply(shares, diff)) / max(diff(edges[1:2]), 1e-300), row.names = NULL
    )
  }, term_priors(view$model, view$fit$settings$pooling)[columns], split(draws, draws$term))
  curves <- do.call(rbind, curves)
  ggplot2::ggplot(curves, ggplot2::aes(.data$value, .data$density)) +
    ggplot2::geom_area(data = curves[curves$kind == "posterior", ], fill = "grey65") +
    ggplot2::geom_line(data = curves[curves$kind == "prior", ], colour = plot_colours[["vermilion"]], linetype = "42") +
    ggplot2::scale_x_continuous(n.breaks = 4) + ggplot2::scale_y_continuous(breaks = NULL) +
    ggplot2::facet_wrap(~term, scales = "free") + ggplot2::labs(x = NULL, y = "Density") +
    paper_style(list(notes = "Shaded: posterior. Dashed: prior."))
}

plot_parameters <- function(view) {
  table <- parameter_table(view$fit, view$level)
  own <- unique(table$parameter[!is.na(table$replicate)])
  usual <- intersect(own, names(view$model$priors))
  if (length(view$model$t0) == 1 || length(usual) == 0 && is.null(view$parameter)) {
    return(plot_priors(view))
  }
  shown <- if (is.null(view$parameter)) usual else own[check_labels(view$parameter, own, "parameter")]
  table <- table[table$parameter %in% shown & table$estimate != 0, ]
  table$parameter <- factor(table$parameter, shown)
  population <- table[is.na(table$replicate), ]
  bounds <- ggplot2::aes(ymin = .data$lower, ymax = .data$upper)
  ggplot2::ggplot(in_view(table[!is.na(table$replicate), ], view), ggplot2::aes(.data$replicate, .data$estimate)) +
    ggplot2::geom_rect(bounds, population, xmin = -Inf, xmax = Inf, fill = "grey88", inherit.aes = FALSE) +
    ggplot2::geom_hline(ggplot2::aes(yintercept = .data$estimate), population, linetype = "42") +
    ggplot2::geom_linerange(bounds, na.rm = TRUE) + ggplot2::geom_point(size = 1.5) +
    (if (all(c(table$lower, table$estimate) > 0, na.rm = TRUE)) ggplot2::scale_y_log10(labels = plain_numbers)) +
    ggplot2::facet_wrap(~parameter, scales = "free_y", ncol = ceiling(length(shown) / 4)) +
    ggplot2::labs(x = view$model$replicate, y = NULL) +
    paper_style(list(notes = if (nrow(population) > 0) "Dashed and shaded: the population median and its interval."))
}

plot_chains <- function(view) {
  fit <- view$fit
  if (fit$method != "nuts") abort_econode("Only {.code method = \"nuts\"} has chains.")
  draws <- long_draws(fit, shown_terms(view, order(-fit$convergence$table$rhat)))
  draws$draw <- seq_len(fit$settings$draws)
  draws$chain <- factor(rep(seq_len(fit$settings$chains), each = fit$settings$draws))
  ggplot2::ggplot(draws, ggplot2::aes(.data$draw, .data$value, colour = .data$chain)) +
    ggplot2::geom_line(linewidth = 0.2, alpha = 0.7) +
    ggplot2::scale_colour_manual("Chain", values = rep_len(unname(plot_colours), fit$settings$chains)) +
    ggplot2::facet_wrap(~term, scales = "free_y", ncol = 2) + ggplot2::labs(x = "Draw", y = NULL) + paper_style(NULL)
}

plot_comparison <- function(view) {
  table <- compare_series(view$fit, view$parameter)
  view$from <- view$replicate
  table <- in_view(cbind(table, from = table$other), view)
  table$parameter <- factor(table$parameter, unique(table$parameter))
  ggplot2::ggplot(table, ggplot2::aes(.data$from, .data$replicate, fill = .data$probability)) +
    ggplot2::geom_tile() +
    ggplot2::geom_point(
      ggplot2::aes(shape = .data$probability > 0.5), table[abs(table$probability - 0.5) >= 0.45, ], size = 1
    ) +
    ggplot2::scale_shape_manual(values = c("TRUE" = 3, "FALSE" = 1), guide = "none") +
    ggplot2::scale_fill_gradient2(
      "P(row > column)", low = sign_colours[["negative"]], high = sign_colours[["positive"]],
      midpoint = 0.5, limits = 0:1
    ) +
    ggplot2::scale_y_discrete(limits = rev) + ggplot2::facet_wrap(~parameter) + ggplot2::labs(x = NULL, y = NULL) +
    paper_style(list(notes = "Crosses: 0.95 or more. Circles: 0.05 or less."))
}
