# The courses of unmeasured drivers and of the season.

#' @rdname drivers
#' @export
autoplot.econode_drivers <- function(object, replicate = NULL, ...) {
  check_no_dots(...)
  if (nrow(object) == 0) abort_econode(no_drivers_message)
  labels <- unique(object$replicate)
  view <- list(
    layout = list(memory = list(time = attr(object, "time_name") %||% "time", times = object$time)),
    replicate = labels[check_labels(replicate, labels, "replicate")], chosen = if (!is.null(replicate)) "replicate",
    names = sub("^season[^[:alnum:]]*", "", object$driver), notes = c(
      if (any(startsWith(object$driver, "driver"))) driver_note,
      if (any(startsWith(object$driver, "season"))) "The season is shown by what it adds to a species' growth."
    )
  )
  view <- limit_view(view, "replicate", most_replicate_panels)
  courses <- in_view(as.data.frame(object), view)
  view$to <- unique(courses$driver)
  courses$to <- factor(courses$driver, view$to)
  series_plot(view, list(zero_line(), banded_lines(courses)), NULL)
}

#' @rdname drivers
#' @export
plot.econode_drivers <- function(x, ...) draw(autoplot(x, ...))

driver_note <- "A driver has no unit, and its sign is a convention."

plot_unmeasured <- function(view) {
  fit <- view$fit
  if (!has_surroundings(fit)) abort_econode(no_drivers_message)
  view <- limit_replicates(limit_view(view, "to", most_species_rows, first_species_rows))
  found <- in_view(driver_courses(fit, view$layout, view$level), view)
  found$variable <- view$layout$species[match(found$driver, season_names(view$layout$species))]
  columns <- c("replicate", "time", "to", "estimate", "lower", "upper")
  part <- function(table, source) cbind(in_view(table, view)[columns], from = source)
  parts <- rbind(
    if (driver_count(fit) > 0) part(driven_growth(fit, view$layout, view$level), "All drivers"),
    if (has_season(fit)) part(found, "Season")
  )
  parts$from <- factor(parts$from)
  growth_panel <- function(species) paste("growth of", species)
  view$to <- c(driver_names(fit), growth_panel(view$to))
  parts$to <- factor(growth_panel(parts$to), view$to)
  courses <- found[is.na(found$variable), ]
  courses$to <- factor(courses$driver, view$to)
  growth_note <- "Panels of growth show what is added to it beyond the links."
  view$notes <- c(if (driver_count(fit) > 0) driver_note, growth_note, view$notes)
  series_plot(view, list(zero_line(), banded_lines(courses), banded_lines(parts, by_source = TRUE, title = NULL)), NULL)
}
