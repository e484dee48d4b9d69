# The replicates that get a panel each, unless the user chooses.
most_replicate_panels <- 6

# Up to this many species get a row of panels each. Of more, only the first few do.
most_species_rows <- 5
first_species_rows <- 3

# Likewise for the lines of one panel, and for the panels of a surface.
most_shown_variables <- 6
first_shown_variables <- 4

#' Plot a fit
#'
#' `plot()` draws, and `autoplot()` only returns the ggplot object. Line types and shapes repeat what
#' colours say, so every plot can be printed in grey.
#'
#' @param x,object A result of [fit()][fit.econode_model].
#' @param type A string:
#' * `"network"`: who affects whom. Arrows are positive effects and circles negative ones; width is
#'   the share of the contributions. Undecided links are dotted and thin whatever their share, and left out beyond
#'   five variables. A large network has its 60 strongest links.
#' * `"matrix"`: the same as a grid, with a row for each species affected. Beyond 16 variables it is ordered by the
#'   likeness of their links, and beyond 60 it has no names.
#' * `"states"`, `"rates"`: the fitted states with the data (triangles if below detection), and the growth of those
#'   states.
#' * `"growth"`: that growth (points) beside the model's (line).
#' * `"effects"`, `"contributions"`: through time. Effects are per sd of their source, so that they
#'   can share an axis. With more than six sources, the strongest links get a panel each.
#' * `"drivers"`: growth, effects and contributions side by side, for one replicate.
#' * `"validation"`: the cross-validation that chose `prior_sd`.
#' * `"residuals"`: both kinds through time, their autocorrelation, and their normal quantiles.
#' * `"surface"`: each species' growth over two variables.
#' * `"phase"`: the phase plane of two species, with the flow, nullclines, data and equilibria.
#' * `"stability"`: the leading eigenvalue through time and the Lyapunov exponent, from [stability()].
#' * `"forecast"`: the fitted states and a forecast, by default a fifth as long as the series. With counts it is
#'   of the density, unless you give `noise`. With `newdata`,
#'   the states are those of the new measurements, and by default the forecast is for any rows after them.
#' * `"unmeasured"`: the course of each [unmeasured driver][drivers], and what all of them together, and the season,
#'   add to each species' growth beyond the links. For a driver that species feed, that is its effect times its
#'   distance from where it would settle.
#' @param level A number between 0 and 1: the probability inside the bands.
#' @param from,to Names of the sources and of the affected species to show. By default all that fit;
#'   the caption says what was left out.
#' @param replicate Labels of the replicates to show, likewise.
#' @param variables Two names: the axes of `"surface"` and `"phase"`. By default the first two species.
#' @param overlay Another fit to the same data, to draw over the `"effects"`, `"contributions"`, `"growth"` or
#'   `"states"`. A state of [your own equations][ODE.init] is matched with the column that measures it.
#' @param ... For `plot()`, the arguments of `autoplot()`. For `"forecast"`, those of
#'   [predict()][predict.econode_fit].
#' @return A ggplot object, invisibly from `plot()`.
#' @examples
#' result <- fit(NODE.init(TS.format(hare_lynx, TRUE)), method = "bngm", ensemble = 30, seed = 1)
#' plot(result)
#' plot(result, type = "drivers")
#' plot(result, type = "phase")
#' plot(result, type = "forecast", horizon = 10)
#' autoplot(result, type = "states") + ggplot2::labs(y = "Pelts (thousands)")
#' @export
plot.econode_fit <- function(x, type = "network", ...) draw(autoplot(x, type = type, ...))

draw <- function(figure) {
  print(figure)
  invisible(figure)
}

#' @rdname plot.econode_fit
#' @export
autoplot.econode_fit <- function(object, type = "network", level = 0.9, from = NULL, to = NULL, replicate = NULL,
                                 variables = NULL, ..., overlay = NULL) {
  type <- check_choice(type, names(series_plotters()))
  layout <- fit_layout(object)
  shown <- list(fit = object, layout = layout)
  if (type == "forecast" && !is.null(list(...)[["newdata"]])) {
    # The forecast itself gives the warnings.
    asked <- list(...)
    shown <- quietly(track_newdata(object, asked[["newdata"]], asked[["seed"]] %||% object$seed, asked[["events"]]))
    layout <- shown$layout
  }
  sources <- intersect(c(layout$inputs[-1], layout$inputs[1]), c(layout$species, unlist(object$networks$inputs)))
  view <- list(
    fit = shown$fit, original_fit = object, layout = layout, level = check_level(level), sources = sources,
    from = sources[check_labels(from, sources, "from")],
    to = layout$species[check_labels(to, layout$species, "to")],
    replicate = layout$replicates[check_replicates(replicate, layout)],
    variables = variables, request = list(...),
    chosen = c("from", "to", "replicate")[lengths(list(from, to, replicate)) > 0]
  )
  if (is_relative(layout$memory)) view$notes <- paste0("Without a total, ", shares_note, ".")
  if (type != "forecast") check_no_dots(...)
  if (is.null(overlay)) series_plotters()[[type]](view) else plot_overlay(view, overlay, type)
}

series_plotters <- function() {
  list(
    network = plot_network, states = plot_states, rates = plot_rates, growth = plot_growth, effects = plot_effects,
    contributions = plot_contributions, drivers = plot_drivers, validation = plot_validation,
    residuals = plot_residuals, matrix = plot_matrix, surface = plot_surface, phase = plot_phase,
    stability = plot_stability, forecast = plot_forecast, unmeasured = plot_unmeasured
  )
}

# A view is what the user asked to see. This narrows one of its parts, unless the user chose it: if it has
# more than `most`, to the `first` of the `ranked`.
limit_view <- function(view, part, most, first = most, ranked = view[[part]]) {
  if (length(view[[part]]) > most && !part %in% view$chosen) {
    noun <- c(from = "sources", to = "species", replicate = "replicates")[[part]]
    shown <- if (first == 1) paste0("Showing ", ranked[1], ",") else first
    view$notes <- c(view$notes, sprintf("%s of %d %s; choose with `%s`.", shown, length(view[[part]]), noun, part))
    view[[part]] <- view[[part]][view[[part]] %in% ranked[seq_len(first)]]
  }
  view
}

# The rows of an answer that are in view, with its keys as factors in the order of the data.
in_view <- function(table, view) {
  names(table)[names(table) == "variable"] <- "to"
  for (key in intersect(c("from", "to", "replicate"), names(table))) {
    if (all(is.na(table[[key]]))) next
    table[[key]] <- factor(as.character(table[[key]]), as.character(view[[key]]))
    table <- table[!is.na(table[[key]]), ]
  }
  table
}
