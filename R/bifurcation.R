# The most values of the parameter at which equilibria are sought.
most_grid_points <- 10000

# An absent state starts here, so that its logarithm is finite: about -200.
least_start <- 1e-87

# If a smaller share of the draws has a change within the range, its interval is theirs alone, and a warning says so.
sure_change_share <- 0.95

# The draws whose own diagrams give the interval of each change.
bifurcation_draws <- 100

# A log axis ends at this share of the highest value, since cycles that dip towards extinction would flatten the rest.
diagram_floor_share <- 1e-6

#' Where does the steady state give way?
#'
#' Follows the equilibrium with every state present while one parameter changes, and finds where its stability
#' changes, from the eigenvalues. The other parameters are at the population's estimates. Up to 100 draws of them give
#' the intervals.
#'
#' @param object A [fit][fit.econode_ode], or a model from [ODE.init()], whose parameters are at their prior medians.
#' @param parameter The name of a parameter, constant or covariate in the equations.
#' @param range Two rising numbers: its lowest and highest value.
#' @inheritParams effects.econode_fit
#' @param values A named numeric vector of other parameters, constants or covariates to set. Covariates are otherwise
#'   at their means, and time is held at the start.
#' @param replicate The label of a series, to use its own parameters and its states.
#' @param points A whole number of values along `range`.
#' @param x A result of `bifurcation()`.
#' @return A data frame with a row for each change, and no rows if there is none:
#' * `type`: `"Hopf"` where cycles begin, `"exchange"` where a real eigenvalue passes zero, and `"end"` where the
#'   equilibrium vanishes or loses a state.
#' * `estimate`, `lower`, `upper`: the `parameter`'s value there; `p_exists`: the share of draws with such a change
#'   within `range`, which alone give the interval.
#' * `stable`: on which side the equilibrium is stable, `"above"`, `"below"` or `"neither"`.
#' * `period`: of the cycles at a Hopf point.
#'
#' The attribute `"diagram"`, which `plot()` draws, has for each `value` and `variable` the `equilibrium`, its leading
#' `eigenvalue` (real part), and the `lowest` and `highest` state in the long run.
#' @examples
#' model <- ode_chemostat(simulate(simulator_chemostat(), seed = 1), "A", "R", time = "time")
#' hopf <- bifurcation(model, "f_A", c(1, 7.4), values = c(f_R = 1.419, c_A = 3.865e7, c_R = 1.065e-5))
#' hopf
#' plot(hopf)
#' @export
bifurcation <- function(object, parameter, range, level = 0.9, ..., values = NULL, replicate = NULL, points = 101) {
  check_no_dots(...)
  if (!inherits(object, "econode_ode")) check_ode_fit(object, "{.fn equilibria} and {.fn regimes} work on other fits.")
  check_format(object$format_version, "model")
  model <- if (inherits(object, "econode_ode")) object else object$model
  series <- which.min(colSums(model$absent))
  if (!is.null(replicate)) series <- check_labels(replicate, ode_replicates(model), "replicate")
  if (length(series) > 1) refuse_argument(replicate, "replicate", "one label")
  weights <- bifurcation_parameters(object, model, series, own = !is.null(replicate))
  named <- setdiff(rownames(weights), term_weights(model))
  parameter <- check_choice(if (!missing(parameter)) parameter, c(named, ""), "parameter")
  if (missing(range) || length(range) != 2) {
    abort_econode("{.arg range} must be the lowest and highest {.code {parameter}}.")
  }
  grid <- seq(check_rising(range)[1], range[2], length.out = check_whole(points, 3, most_grid_points))
  changed <- change_values(weights[, 1], values, "values")[names(values)]
  weights[names(changed), ] <- changed

  starts <- if (inherits(object, "econode_ode")) model$typical_starts[, series] else last_states(object, series)
  start <- ifelse(ode_states(model) %in% model$logged, log(pmax(starts, least_start)), starts / solver_scales(model))
  found <- run_core("bifurcation", list(
    model = ode_equations(model, rownames(weights)), weights = weights, values = grid, frozen = model$absent[, series],
    duration = max(elapsed(ode_clock(model)$times, ode_clock(model))), parameter = match(parameter, rownames(weights)),
    point = c(0, start, numeric(length(model$covariates)))
  ))
  table <- change_table(as.data.frame(found$changes), ncol(weights), check_level(level))
  if (any(table$p_exists < sure_change_share, na.rm = TRUE)) {
    warn_econode(
      "Only {round(100 * min(table$p_exists))}% of the draws have this change within {.arg range},
       and the interval is theirs alone.",
      i = "Widen {.arg range}."
    )
  }
  structure(
    cbind(parameter = rep(parameter, nrow(table)), table), class = c("econode_bifurcation", "data.frame"),
    diagram = diagram_table(found, model, series, grid), parameter = parameter, logged = model$logged
  )
}

# A row for each parameter, constant and covariate of the equations; the estimate's column, then those of some draws.
bifurcation_parameters <- function(object, model, series, own) {
  used <- c(rate_names(model), term_weights(model))
  rows <- ode_courses(model)[[series]]$points[-1, , drop = FALSE]
  known <- c(model$fixed, stats::setNames(rowMeans(rows), model$covariates))
  parameters <- intersect(core_parameters(model), used)
  if (inherits(object, "econode_ode")) {
    if (length(model$unknown) > 0) abort_econode("Fit the model first, to learn {.code {term_names(model)}}.")
    draws <- t(vapply(model$priors[parameters], prior_quantiles, 1, 0.5))
  } else {
    terms <- ode_terms(model, object$settings$pooling)
    if (!own && length(model$t0) > 1 && !all(parameters %in% terms$term)) {
      abort_econode("Without pooling there is no population, so choose a {.arg replicate}.")
    }
    usable <- which(terms$series %in% c(NA, series) & !terms$is_sd)
    if (own) usable <- rev(usable)
    columns <- usable[match(parameters, terms$parameter[usable])]
    some <- if (nrow(object$draws) >= fewest_probability_draws) {
      evenly_spaced(nrow(object$draws), bifurcation_draws)
    }
    draws <- rbind(point_estimates(object)[columns], object$draws[some, columns, drop = FALSE])
  }
  known <- known[names(known) %in% used]
  `rownames<-`(rbind(t(draws), matrix(known, length(known), nrow(draws))), c(parameters, names(known)))
}

last_states <- function(fit, series) {
  layout <- fit_layout(fit)
  point <- rowMeans(fit$members$points[, cumsum(layout$lengths)[series], , drop = FALSE])
  user_values(point[1 + seq_along(layout$species)], layout$species, layout$memory)
}

# Each change under the estimate, with the nearest like it under each draw.
change_table <- function(changes, members, level) {
  own <- changes[changes$member == 1, ]
  bands <- vapply(seq_len(nrow(own)), function(k) {
    alike <- changes[changes$member > 1 & changes$kind == own$kind[k] & changes$stable_above == own$stable_above[k], ]
    alike <- alike[order(abs(alike$value - own$value[k])), ]
    values <- alike$value[!duplicated(alike$member)]
    c(stats::quantile(values, 0.5 + c(-level, level) / 2, names = FALSE), length(values) / (members - 1))
  }, numeric(3))
  sides <- c("neither", "below", "above")[1 + ifelse(own$stable_above == 1, 2, own$stable_below)]
  data.frame(
    type = c("Hopf", "exchange", "end")[own$kind],
    interval_columns(list(estimate = own$value, lower = bands[1, ], upper = bands[2, ], p_exists = bands[3, ])),
    stable = sides, interval_columns(own["period"])
  )
}

diagram_table <- function(found, model, series, grid) {
  present <- !model$absent[, series]
  table <- cross_rows(data.frame(value = grid), data.frame(variable = ode_states(model)[present]))
  in_units <- function(values) {
    ifelse(table$variable %in% model$logged, exp(values), values * solver_scales(model)[present])
  }
  states <- lapply(found[c("equilibrium", "lowest", "highest")], in_units)
  cbind(table, interval_columns(c(states, list(eigenvalue = rep(found$eigenvalue, each = sum(present))))))
}

#' @rdname bifurcation
#' @export
plot.econode_bifurcation <- function(x, ...) draw(autoplot(x, ...))

#' @export
autoplot.econode_bifurcation <- function(object, ...) {
  check_no_dots(...)
  diagram <- attr(object, "diagram")
  if (is.null(diagram)) abort_econode("This table has lost its diagram; plot the whole result of {.fn bifurcation}.")
  diagram$variable <- factor(diagram$variable, unique(diagram$variable))
  on_log_axis <- all(diagram$variable %in% attr(object, "logged"))
  if (on_log_axis) {
    floor <- diagram_floor_share *
      stats::ave(diagram$highest, diagram$variable, FUN = function(own) max(own, 0, na.rm = TRUE))
    diagram[c("lowest", "highest")] <- lapply(diagram[c("lowest", "highest")], pmax, floor)
  }
  rests <- diagram[!is.na(diagram$equilibrium), ]
  rests$kind <- ifelse(rests$eigenvalue < 0, "stable", "unstable")
  rests <- rests[order(rests$variable), ]
  rests$stretch <- cumsum(c(1, rests$kind[-1] != rests$kind[-nrow(rests)]))[seq_len(nrow(rests))]
  changes <- as.data.frame(object)
  ggplot2::ggplot(diagram, ggplot2::aes(.data$value)) +
    ggplot2::geom_rect(
      ggplot2::aes(xmin = .data$lower, xmax = .data$upper), changes[!is.na(changes$lower), ],
      ymin = -Inf, ymax = Inf, fill = plot_colours[["vermilion"]], alpha = 0.12, inherit.aes = FALSE
    ) +
    ggplot2::geom_ribbon(
      ggplot2::aes(ymin = .data$lowest, ymax = .data$highest), fill = "grey85", colour = "grey55", na.rm = TRUE
    ) +
    ggplot2::geom_line(ggplot2::aes(y = .data$equilibrium, linetype = .data$kind, group = .data$stretch), rests) +
    ggplot2::geom_vline(ggplot2::aes(xintercept = .data$estimate), changes, colour = plot_colours[["vermilion"]]) +
    ggplot2::scale_linetype_manual("Equilibrium", values = c(stable = "solid", unstable = "42")) +
    ggplot2::facet_wrap(~variable, scales = "free_y", ncol = ceiling(nlevels(diagram$variable) / 4)) +
    (if (on_log_axis) ggplot2::scale_y_log10(labels = plain_numbers)) +
    ggplot2::labs(x = attr(object, "parameter"), y = "State, and its range in the long run") +
    paper_style(list(notes = if (nrow(changes) > 0) toString(paste(changes$type, "at", signif(changes$estimate, 4)))))
}
