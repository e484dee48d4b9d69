# States, growth, effects and contributions through time.

# With more species than this, the panels are of one replicate.
most_species_with_replicates <- 8

# Species beyond this many get no panel, unless the user chooses.
most_species_panels <- 20

# With more sources than colours, this many of the clearest links get a panel each.
most_link_panels <- 20

# Of more links than this, only so many are followed through time: those whose mean effects are clearest.
most_traced_links <- 400

series_plot <- function(view, layers, y, panels = species_panels(view)) {
  dated <- inherits(view$layout$memory$times, c("Date", "POSIXct")) && length(view$replicate) > 1
  events <- viewed_events(view)
  if (NROW(events) > 0) view$notes <- c(view$notes, event_note(events))
  ggplot2::ggplot() + event_marks(events) + layers + panels + ggplot2::labs(x = view$layout$memory$time, y = y) +
    paper_style(view) +
    if (dated) ggplot2::guides(x = ggplot2::guide_axis(angle = 45))
}

# A row for each event, replicate and species in view.
viewed_events <- function(view) {
  memory <- view$layout$memory
  events <- if (is.null(view$request$newdata)) scheduled_events(view$request$events, memory) else memory$events
  of_replicate <- function(label) {
    times <- range(view$layout$rows$time[view$layout$rows$replicate == label], view$forecast_times)
    own <- events[events$replicate %in% c(NA, label) & events$time >= times[1] & events$time <= times[2], ]
    replace(own, "replicate", list(rep(label, nrow(own))))
  }
  if (!is.null(events)) in_view(do.call(rbind, lapply(as.character(view$replicate), of_replicate)), view)
}

event_marks <- function(events) {
  mark <- function(estimated, linetype) {
    own <- events[is_estimated(events) == estimated, ]
    ggplot2::geom_vline(ggplot2::aes(xintercept = .data$time), own, linetype = linetype, colour = "grey45")
  }
  if (NROW(events) > 0) list(mark(FALSE, "dotted"), mark(TRUE, "dashed"))
}

event_note <- function(events) {
  kinds <- c("Dotted lines: events of known size.", "Dashed lines: events of estimated size; see event_sizes().")
  paste(kinds[sort(unique(1 + is_estimated(events)))], collapse = " ")
}

limit_replicates <- function(view) {
  view <- limit_view(view, "to", most_species_panels)
  limit_view(view, "replicate", if (length(view$to) > most_species_with_replicates) 1 else most_replicate_panels)
}

traced <- function(view, what) in_view(trace_states(view$fit, view$layout, what, view$level), view)

growth_label <- function(view) {
  if (all_shares(view)) "Relative growth" else if (all_logged(view)) "Per-capita growth" else "Growth"
}

all_shares <- function(view) is_relative(view$layout$memory) && all(view$to %in% view$layout$memory$read)

all_logged <- function(view) all(view$to %in% view$layout$memory$logged)

state_label <- function(view) if (all_shares(view)) "Share" else if (all_logged(view)) "Density" else "Value"

density_axis <- function(view) if (all_logged(view)) ggplot2::scale_y_log10(labels = plain_numbers)

# An absent species has no place on a log axis.
positive_only <- function(table, view) if (all_logged(view)) table[table$estimate > 0, ] else table

measurement_points <- function(table) {
  list(data_points(table[!table$censored, ], "observed"), data_points(table[table$censored, ], "observed", shape = 25))
}

# The measurements of the states, as `observed`, and whether each is below detection.
state_measurements <- function(fit, layout) {
  if (inherits(fit, "econode_ode_fit")) {
    return(direct_measurements(fit$model))
  }
  cbind(measured_states(fit, layout), censored = layout_samples(layout)$censored)
}

state_layers <- function(view) {
  measured <- positive_only(in_view(state_measurements(view$fit, view$layout), view), view)
  states <- positive_only(traced(view, "state"), view)
  # One time alone makes no line.
  is_joined <- stats::ave(states$estimate, states$replicate, states$to, FUN = length) > 1
  off_axis <- all_logged(view) & measured$to %in% view$layout$memory$counted & measured$observed == 0
  list(
    banded_lines(states[is_joined, ]), measurement_points(measured[!off_axis, ]),
    if (any(off_axis)) zero_count_marks(measured[off_axis, ]), density_axis(view)
  )
}

# A log axis has no zero, so these are ticks on its lower edge.
zero_count_marks <- function(table) ggplot2::geom_rug(ggplot2::aes(x = .data$time), table, sides = "b", linewidth = 0.4)

zero_count_note <- function(view) {
  samples <- layout_samples(view$layout)
  shown <- view$layout$species[samples$state] %in% view$to & view$layout$rows$replicate[samples$row] %in% view$replicate
  if (all_logged(view) && any(samples$count[shown & !samples$absent] %in% 0)) "Ticks on the lower edge: counts of zero."
}

absence_note <- function(view) {
  absent <- absences(view$layout)[view$layout$species %in% view$to, view$layout$replicates %in% view$replicate]
  if (all_logged(view) && any(absent)) "An empty panel: the species is absent."
}

plot_states <- function(view) {
  view <- limit_replicates(view)
  if (any(layout_samples(view$layout)$censored)) view$notes <- c(view$notes, "Triangles: below detection.")
  view$notes <- c(view$notes, zero_count_note(view), absence_note(view))
  series_plot(view, state_layers(view), state_label(view))
}

plot_rates <- function(view) {
  view <- limit_replicates(view)
  layers <- list(zero_line(), banded_lines(traced(view, "rate")))
  series_plot(view, layers, paste(growth_label(view), "of the fitted states"))
}

plot_growth <- function(view) {
  view <- limit_replicates(view)
  # The states of an ODE follow its growth exactly, so their points would only look like a perfect fit.
  points <- if (!inherits(view$fit, "econode_ode_fit")) data_points(traced(view, "rate"), "estimate")
  layers <- list(zero_line(), banded_lines(traced(view, "growth")), points)
  series_plot(view, layers, growth_label(view))
}

# Effects per sd of their source, or contributions.
viewed_links <- function(view, contributions, ids = link_ids(link_keys(view$from, view$to))) {
  links <- links_through_time(view$fit, view$level, "original", contributions, view$replicate, ids)
  if (!contributions) {
    bounds <- c("estimate", "lower", "upper")
    links[bounds] <- links[bounds] * source_sd(view$fit, view$layout)[links$from]
  }
  in_view(links, view)
}

link_labels <- c("Effect on growth, per sd of the source", "Contribution to the change in growth")

plot_effects <- function(view) plot_links(view, contributions = FALSE)

plot_contributions <- function(view) plot_links(view, contributions = TRUE)

plot_links <- function(view, contributions) {
  if (length(view$from) <= length(plot_colours)) {
    view <- limit_replicates(view)
    layers <- list(zero_line(), banded_lines(viewed_links(view, contributions), by_source = TRUE))
    return(series_plot(view, layers, link_labels[1 + contributions]))
  }
  view <- limit_view(view, "replicate", 1)
  keys <- link_keys(view$from, view$to)
  ids <- link_ids(if (nrow(keys) > most_traced_links) clearest_links(view) else keys)
  links <- viewed_links(view, contributions, ids)
  links$link <- paste0(links$from, " on\n", links$to, if (length(view$replicate) > 1) paste0(", ", links$replicate))
  # Distance from zero to the band, so that links that are large but unsure do not crowd out the rest.
  certain <- pmax(links$lower, -links$upper, 0, na.rm = TRUE)
  strength <- sort(tapply(certain^2 + 1e-6 * links$estimate^2, links$link, mean), decreasing = TRUE)
  if (length(strength) > most_link_panels) {
    note <- sprintf("The %d clearest of %d links; choose with `from` and `to`.", most_link_panels, nrow(keys))
    view$notes <- c(view$notes, note)
  }
  links$link <- factor(links$link, utils::head(names(strength), most_link_panels))
  layers <- list(zero_line(), banded_lines(links[!is.na(links$link), ]))
  series_plot(view, layers, link_labels[1 + contributions], ggplot2::facet_wrap(~link, scales = "free_y", ncol = 4)) +
    ggplot2::theme(strip.text = ggplot2::element_text(size = 7.5))
}

clearest_links <- function(view) {
  links <- in_view(interactions(view$fit, view$level, combine = view$fit$settings$pooling == "complete"), view)
  scale <- source_sd(view$fit, view$layout)[as.character(links$from)]
  certain <- scale * pmax(links$lower, -links$upper, 0, na.rm = TRUE)
  utils::head(links[order(-certain, -links$share), ], most_traced_links)
}

plot_drivers <- function(view) {
  view <- limit_view(limit_view(view, "to", most_species_rows, first_species_rows), "replicate", 1)
  if (length(view$replicate) > 1) abort_econode("This plot shows one {.arg replicate} at a time.")
  shares <- in_view(interactions(view$fit), view)
  view <- limit_view(
    view, "from", most_shown_variables, first_shown_variables, names(sort(-tapply(shares$share, shares$from, sum)))
  )
  kinds <- c("Growth of", "Effects (per sd) on", "Contributions to")
  panels <- outer(kinds, view$to, paste, sep = if (max(nchar(view$to)) > 10) "\n" else " ")
  placed <- function(table, kind) cbind(table, panel = factor(panels[kind, as.integer(table$to)], panels))
  links <- rbind(placed(viewed_links(view, FALSE), 2), placed(viewed_links(view, TRUE), 3))
  layers <- list(
    zero_line(), banded_lines(placed(traced(view, "growth"), 1)),
    data_points(placed(traced(view, "rate"), 1), "estimate"), banded_lines(links, by_source = TRUE)
  )
  series_plot(view, layers, NULL, ggplot2::facet_wrap(~panel, scales = "free_y", ncol = 3))
}
