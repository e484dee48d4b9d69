# From the palette of Okabe and Ito, which colour-blind readers can tell apart.
plot_colours <- c(
  blue = "#0072B2", vermilion = "#D55E00", green = "#009E73", black = "#000000", purple = "#CC79A7", orange = "#E69F00"
)
sign_colours <- c(positive = plot_colours[["blue"]], negative = plot_colours[["vermilion"]])
dashes <- c("solid", "42", "12", "1242", "73", "2262")

paper_style <- function(view) {
  list(
    ggplot2::theme_bw(base_size = 11),
    ggplot2::theme(
      panel.grid = ggplot2::element_blank(), strip.background = ggplot2::element_blank(),
      strip.placement = "outside", legend.position = "bottom", legend.key.width = ggplot2::unit(2.4, "lines"),
      plot.caption = ggplot2::element_text(colour = "grey30"), plot.caption.position = "plot",
      # On the right there is room for half of a year's label.
      plot.margin = ggplot2::margin(5.5, 14, 5.5, 5.5)
    ),
    ggplot2::labs(caption = if (length(view$notes) > 0) paste(view$notes, collapse = "\n")),
    abridgement(c(view$layout$inputs, view$from, view$to, view$names))
  )
}

plain_numbers <- function(x) trimws(formatC(x, format = "g"))

zero_line <- function() ggplot2::geom_hline(yintercept = 0, colour = "grey65", linewidth = 0.3)

# Lines of `estimate` through time with their bands, a style for each level of `from` if `by_source`.
banded_lines <- function(table, by_source = FALSE, title = "Source") {
  band <- ggplot2::aes(x = .data$time, ymin = .data$lower, ymax = .data$upper)
  line <- ggplot2::aes(x = .data$time, y = .data$estimate)
  bounded <- table[!is.na(table$lower), ]
  if (!by_source) {
    return(list(
      ggplot2::geom_ribbon(band, bounded, fill = "grey40", alpha = 0.25),
      ggplot2::geom_line(line, table, colour = "grey10")
    ))
  }
  band$fill <- line$colour <- line$linetype <- rlang::quo(.data$from)
  count <- nlevels(table$from)
  guide <- legend_for(levels(table$from))
  colours <- rep_len(unname(plot_colours), count)
  patterns <- dashes[(seq_len(count) - 1 + (seq_len(count) - 1) %/% 6) %% 6 + 1]
  list(
    ggplot2::geom_ribbon(band, bounded, alpha = 0.17),
    ggplot2::geom_line(line, table, linewidth = 0.6),
    ggplot2::scale_colour_manual(
      title, values = colours, aesthetics = c("colour", "fill"), limits = levels(table$from), guide = guide
    ),
    ggplot2::scale_linetype_manual(title, values = patterns, limits = levels(table$from), guide = guide)
  )
}

data_points <- function(table, column, shape = 21) {
  place <- ggplot2::aes(.data$time, .data[[column]])
  ggplot2::geom_point(place, table, shape = shape, size = 1.1, stroke = 0.4, fill = "white")
}

# A panel for each species, and a column for each replicate if there are several.
species_panels <- function(view) {
  wrapped <- ggplot2::labeller(to = wrap_names)
  if (length(view$replicate) > 1) {
    return(ggplot2::facet_grid(to ~ replicate, scales = "free", labeller = wrapped))
  }
  ggplot2::facet_wrap(~to, scales = "free_y", ncol = ceiling(length(view$to) / 5), labeller = wrapped)
}
