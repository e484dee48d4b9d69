#' Unmeasured drivers and the season
#'
#' Gives the course of what moves the species from outside the measured community. The default method allows for
#' unmeasured drivers, up to the number `hidden` of [NODE.init()] or [GLV.init()]. It has a season only if you give
#' [TS.format()] a `period`.
#'
#' A driver is a state that no column measures, such as the weather, a resource or an egg stage. It adds to the growth
#' of each species (its *effect*), may be fed by the species in turn (its *feedback*), and forgets a disturbance over a
#' time (its *memory*). It has no unit: without feedback it wanders about zero with an sd of 1.
#' [summary()][summary.econode_fit] gives these, and the probability that each driver matters. One that the data do not
#' need has effects near zero, and a flat course with a wide band.
#'
#' A driver's sign and order are conventions. The one most likely to matter comes first, and each is turned so that its
#' largest effect is positive. With `pooling = "none"`, "driver 1" need not be the same thing in two replicates.
#'
#' @section What a link means beside unmeasured drivers:
#' A link is the effect of one species on the growth of another once the drivers have settled, with the other measured
#' species held. So it includes what passes through a driver that the species feeds: two consumers of an unmeasured
#' resource compete, and a species with an egg stage limits itself after a delay. That part is the driver's feedback
#' times its effect, and takes about its memory to arrive. Weather that species share, and do not feed, is no link.
#'
#' A species feeds no driver if you have forbidden one of its links, fixed the sign of one, or given `prior_sd`; nor in
#' [large communities, and most Lotka-Volterra fits to experiments][fit.econode_model].
#'
#' Links and [equilibria()] are without the season. Forecasts, simulations and [stability()] include the delays.
#'
#' @inheritParams stability
#' @param x A result of `drivers()`, as is the `object` of `autoplot()`.
#' @return A data frame of class `econode_drivers`, with `replicate`, `time`, `driver`, `estimate`, `lower` and `upper`.
#'   `driver` is `"driver 1"`, `"driver 2"` and so on, or `"season: "` and the name of a species, for what the season
#'   adds to that species' growth. If the fit has neither, there are no rows, and a message says so.
#'
#'   The plots are ggplot objects, returned invisibly from `plot()`.
#'   [`plot(result, type = "unmeasured")`][plot.econode_fit] also shows what the drivers add to each species' growth.
#' @examples
#' pair <- simulator_glv(c(prey = 1, predator = -0.3), rbind(c(-0.4, -0.6), c(0.5, -0.2)))
#' weather <- field_conditions(loadings = c(0.3, 0.2), memory = 3)
#' data <- simulate(pair, times = 0:29, observation_sd = 0.05, field = weather, seed = 1)
#' model <- GLV.init(TS.format(data, TRUE, replicate = "replicate"))
#' # So few iterations are quick, but too few for the chains to mix.
#' result <- suppressWarnings(fit(model, iterations = 30, seed = 1))
#' head(drivers(result))
#' plot(result, type = "unmeasured")
#' @export
drivers <- function(object, ...) UseMethod("drivers")

#' @export
drivers.default <- function(object, ...) refuse_unfitted(object)

#' @rdname drivers
#' @export
drivers.econode_fit <- function(object, replicate = NULL, level = 0.9, ...) {
  check_no_dots(...)
  layout <- fit_layout(object)
  table <- keep_replicates(driver_courses(object, layout, check_level(level)), replicate, layout)
  if (!has_surroundings(object)) inform_econode(no_drivers_message)
  structure(table, time_name = layout$memory$time, class = c("econode_drivers", "data.frame"))
}

no_drivers_message <- c(
  "This fit has no unmeasured drivers and no season.",
  i = "The default method allows for drivers unless the model has {.code hidden = 0}. For a season, give
       {.fn TS.format} a {.arg period}."
)

driver_count <- function(fit) nrow(fit$members$surroundings$courses) %||% 0

has_season <- function(fit) isTRUE(fit$members$surroundings$waves > 0)

has_surroundings <- function(fit) driver_count(fit) > 0 || has_season(fit)

driver_names <- function(fit) sprintf("driver %d", seq_len(driver_count(fit)))

season_names <- function(species) paste("season:", species)

driver_courses <- function(fit, layout, level) {
  table <- cbind(layout$rows, driver = "", estimate = 0, lower = 0, upper = 0)[0, ]
  if (!has_surroundings(fit)) {
    return(table)
  }
  found <- ask_core("drivers", fit, layout, level, "original")
  course <- function(k) {
    bands <- lapply(found$groups, function(group) interval_columns(group$drivers[[k]]$course))
    cbind(layout$rows, driver = driver_names(fit)[k], do.call(rbind, bands))
  }
  table <- do.call(rbind, c(list(table), lapply(seq_len(driver_count(fit)), course)))
  if (has_season(fit)) {
    keys <- cross_rows(layout$rows, data.frame(driver = season_names(layout$species)))
    table <- rbind(table, cbind(keys, interval_columns(found$season))[present_in_rows(layout), ])
  }
  table[order(match(table$replicate, layout$replicates), table$time), ]
}

# By row of the layout, then species.
present_in_rows <- function(layout) !c(absences_by_row(layout))

# What all the drivers together add to each species' growth, beyond the links.
driven_growth <- function(fit, layout, level) {
  bands <- interval_columns(ask_core("driven_growth", fit, layout, level, "original"))
  cbind(cross_rows(layout$rows, data.frame(variable = layout$species)), bands)[present_in_rows(layout), ]
}
