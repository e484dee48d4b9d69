# Growth over a plane of two variables.

# The points along each axis: many for smooth contours, and few enough for arrows not to overlap.
contour_grid_size <- 61
arrow_grid_size <- 15

# The plane of a view: its two variables, and the standardised point that holds the rest.
view_plane <- function(view, among) {
  view <- limit_view(view, "replicate", 1)
  if (length(view$replicate) > 1) abort_econode("This plot shows one {.arg replicate} at a time.")
  view$axes <- among[check_labels(view$variables %||% utils::head(among, 2), among, "variables")]
  if (length(view$axes) != 2) abort_econode("This plot needs two {.arg variables} among {.val {among}}.")
  view$index <- match(view$replicate, view$layout$replicates)
  view$point <- held_point(view$layout, view$index)
  memory <- view$layout$memory
  has_zeros <- function(name) any(restored_counts(as.data.frame(forget(view$fit$series)), name, memory) %in% 0)
  if (any(vapply(intersect(view$axes, memory$counted), has_zeros, TRUE))) {
    view$notes <- c(view$notes, "Samples with a count of zero are not drawn.")
  }
  if (length(view$layout$inputs) > 3) view$notes <- c(view$notes, "Other variables are held at their means.")
  view
}

plane_coordinates <- function(x, y, view) {
  data.frame(x = user_values(x, view$axes[1], view$layout$memory), y = user_values(y, view$axes[2], view$layout$memory))
}

# Growth of every species on a square grid over the observed range.
growth_grid <- function(view, size) {
  along <- lapply(view$axes, function(name) {
    ends <- grDevices::extendrange(variable_values(view$fit$series, name), f = 0.06)
    seq(ends[1], ends[2], length.out = size)
  })
  grid <- expand.grid(zx = along[[1]], zy = along[[2]])
  points <- matrix(view$point, length(view$point), nrow(grid))
  points[match(view$axes, view$layout$inputs), ] <- t(grid)
  growth <- ask_core("growth", view$fit, view$layout, view$level, "original", replicate = view$index, points = points)
  grid <- cbind(grid, plane_coordinates(grid$zx, grid$zy, view))
  cbind(cross_rows(grid, data.frame(to = view$layout$species)), interval_columns(growth))
}

# The measurements that have both variables.
plane_data <- function(view) {
  if (inherits(view$fit, "econode_ode_fit")) {
    seen <- direct_measurements(view$fit$model)
    on_axis <- seen$observed > 0 | !seen$variable %in% view$layout$memory$logged
    seen <- seen[seen$replicate == view$replicate & on_axis, ]
    state <- function(k) seen[seen$variable == view$axes[k], c("time", "observed")]
    return(stats::setNames(merge(state(1), state(2), by = "time")[-1], c("x", "y")))
  }
  table <- as.data.frame(forget(view$fit$series))
  column <- view$layout$memory$replicate
  if (!is.null(column)) table <- table[table[[column]] == view$replicate, ]
  along <- function(name) {
    if (name %in% names(table)) as_measured(table, name, view$layout$memory) else rep(NA_real_, nrow(table))
  }
  points <- stats::na.omit(data.frame(x = along(view$axes[1]), y = along(view$axes[2])))
  # A count of zero has no place on a log axis.
  logged <- view$axes %in% view$layout$memory$logged
  points[(points$x > 0 | !logged[1]) & (points$y > 0 | !logged[2]), ]
}

plane_plot <- function(view, layers) {
  logged <- view$axes %in% view$layout$memory$logged
  axis <- function(k, linear, log) (if (logged[k]) log else linear)(labels = plain_numbers, expand = c(0, 0))
  ggplot2::ggplot(mapping = ggplot2::aes(.data$x, .data$y)) +
    layers +
    axis(1, ggplot2::scale_x_continuous, ggplot2::scale_x_log10) +
    axis(2, ggplot2::scale_y_continuous, ggplot2::scale_y_log10) +
    ggplot2::labs(x = view$axes[1], y = view$axes[2]) +
    paper_style(view) +
    ggplot2::theme(aspect.ratio = 1)
}

# Only species whose growth changes sign in the plane have a nullcline.
crossing_zero <- function(grid) grid[stats::ave(grid$estimate, grid$to, FUN = function(x) min(x) * max(x)) < 0, ]

plot_surface <- function(view) {
  view <- view_plane(limit_view(view, "to", most_shown_variables, first_shown_variables), view$layout$inputs[-1])
  view$notes <- c(
    view$notes, "Thick line: no growth. Dashed contours: decline. Points: the data; far from them, a guess."
  )
  grid <- in_view(growth_grid(view, contour_grid_size), view)
  levels <- pretty(grid$estimate, 10)
  contours <- function(data, breaks, ...) {
    inside <- stats::ave(data$estimate, data$to, FUN = function(x) any(breaks > min(x) & breaks < max(x))) > 0
    if (any(inside)) ggplot2::geom_contour(ggplot2::aes(z = .data$estimate), data[inside, ], breaks = breaks, ...)
  }
  plane_plot(view, list(
    ggplot2::geom_raster(ggplot2::aes(fill = .data$estimate), grid, interpolate = TRUE),
    contours(grid, levels[levels > 0], colour = "grey25", linewidth = 0.25),
    contours(grid, levels[levels < 0], colour = "grey25", linewidth = 0.25, linetype = "42"),
    contours(grid, 0, colour = "black", linewidth = 0.8),
    ggplot2::geom_point(data = plane_data(view), size = 0.7),
    ggplot2::scale_fill_gradient2(
      growth_label(view), low = sign_colours[["negative"]], high = sign_colours[["positive"]]
    ),
    ggplot2::facet_wrap(
      ~to, labeller = ggplot2::labeller(to = function(names) paste("Growth of", wrap_names(names, 18)))
    )
  ))
}

plot_phase <- function(view) {
  check_has_total(view$layout, "The phase plane")
  check_continuous(view$layout, "The phase plane")
  view <- view_plane(view, view$layout$species)
  roots <- find_equilibria(view$fit, view$layout, view$index, view$point, view$level)
  roots <- roots[roots$inside, ]
  first <- roots[roots$equilibrium == roots$equilibrium[1], ]
  if (nrow(first) > 2) {
    view$point[match(first$variable, view$layout$inputs)] <- first$estimate
    view$notes[length(view$notes)] <- "Other species are held at the first equilibrium."
  }
  grid <- growth_grid(view, contour_grid_size)
  nullclines <- crossing_zero(grid[grid$to %in% view$axes, ])
  nullcline <- ggplot2::aes(z = .data$estimate, colour = .data$to, linetype = .data$to)
  plane_plot(view, list(
    ggplot2::geom_blank(data = grid),
    flow_arrows(view),
    ggplot2::geom_point(data = plane_data(view), shape = 21, size = 1.3, fill = "white"),
    if (nrow(nullclines) > 0) ggplot2::geom_contour(nullcline, nullclines, breaks = 0, linewidth = 0.9),
    if (all(view$axes %in% roots$variable)) equilibrium_marks(roots, view),
    ggplot2::scale_colour_manual("No growth of", values = unname(plot_colours), limits = view$axes),
    ggplot2::scale_linetype_manual("No growth of", values = dashes, limits = view$axes)
  )) + ggplot2::theme(legend.box = "vertical")
}

# Arrows of one length in the direction of change.
flow_arrows <- function(view) {
  grid <- growth_grid(view, arrow_grid_size)
  from <- grid[grid$to == view$axes[1], ]
  span <- c(diff(range(from$zx)), diff(range(from$zy)))
  speed <- function(k) grid$estimate[grid$to == view$axes[k]] / view$layout$memory$scale[[view$axes[k]]] / span[k]
  heading <- 0.04 * exp(1i * atan2(speed(2), speed(1)))
  from[c("xend", "yend")] <- plane_coordinates(from$zx + span[1] * Re(heading), from$zy + span[2] * Im(heading), view)
  inner <- !from$zx %in% range(from$zx) & !from$zy %in% range(from$zy)
  ggplot2::geom_segment(
    ggplot2::aes(xend = .data$xend, yend = .data$yend), from[inner, ],
    colour = "grey65", linewidth = 0.3, arrow = ggplot2::arrow(length = ggplot2::unit(3.5, "pt"))
  )
}

equilibrium_marks <- function(roots, view) {
  along <- function(k) roots$estimate[roots$variable == view$axes[k]]
  marks <- cbind(plane_coordinates(along(1), along(2), view), type = roots$type[roots$variable == view$axes[1]])
  types <- unique(marks$type)
  list(
    ggplot2::geom_point(ggplot2::aes(shape = .data$type), marks, size = 4, stroke = 1, fill = "white"),
    ggplot2::scale_shape_manual(
      "Equilibrium", values = stats::setNames(ifelse(startsWith(types, "stable"), 15, 23), types)
    )
  )
}
