# The mean effects as a grid, with a row for each species affected.

# Beyond this many rows neither names nor signs can be read.
most_named_rows <- 60

plot_matrix <- function(view) {
  together <- view$fit$settings$pooling == "complete" && !"replicate" %in% view$chosen
  if (!together) view <- limit_view(view, "replicate", most_replicate_panels)
  links <- interactions(view$fit, view$level, combine = together)
  links$strength <- links$estimate * source_sd(view$fit, view$layout)[links$from]
  matrix_plot(in_view(links[!links$p_included %in% 0, ], view), view, "Effect per sd\nof the source") +
    if (!together && length(view$replicate) > 1) ggplot2::facet_wrap(~replicate, labeller = ggplot2::label_both)
}

# `links` has factors `from` and `to`, intervals, and the `strength` that gives the colour.
matrix_plot <- function(links, view, title) {
  links$sign <- link_sign(links)
  size <- max(nlevels(links$from), nlevels(links$to))
  if (is_crowded(size)) {
    links <- by_similarity(links)
    view$notes <- c(view$notes, "Species with like links are placed together.")
  }
  if (size > most_named_rows) {
    return(unnamed_matrix(links, view, title))
  }
  numbers <- size <= 7 && length(unique(links$replicate)) <= 1
  marks <- unname(c(positive = "+", negative = "-", undecided = "")[links$sign])
  values <- as.character(signif(links$estimate, 2))
  links$label <- if (numbers) ifelse(links$sign == "undecided", paste0("(", values, ")"), values) else marks
  clear <- sprintf("the %g%% interval", 100 * view$level)
  view$notes <- c(view$notes, if (numbers) {
    paste("Numbers are per unit of the source,\nand in brackets if", clear, "holds zero.")
  } else {
    paste("A sign is shown where", clear, "is clear of zero.")
  })
  matrix_tiles(links, view, title, colour = if (size <= 30) "white" else NA) +
    ggplot2::geom_text(ggplot2::aes(label = .data$label), size = if (numbers) 3.4 else min(5, 130 / size)) +
    ggplot2::theme(
      axis.text = ggplot2::element_text(size = min(9, 330 / size)),
      axis.text.x.top = if (size * max(nchar(levels(links$from))) > 40) {
        ggplot2::element_text(angle = 90, hjust = 0, vjust = 0.5)
      }
    )
}

matrix_tiles <- function(links, view, title, colour = NA) {
  reach <- max(abs(links$strength), .Machine$double.xmin)
  ggplot2::ggplot(links, ggplot2::aes(.data$from, .data$to)) +
    ggplot2::geom_tile(ggplot2::aes(fill = .data$strength), colour = colour) +
    ggplot2::scale_fill_gradient2(
      title, low = "#E8873A", mid = "grey96", high = "#56A5D8", limits = c(-reach, reach), n.breaks = 4,
      labels = plain_numbers
    ) +
    ggplot2::scale_x_discrete(expand = c(0, 0), position = "top", drop = FALSE) +
    ggplot2::scale_y_discrete(expand = c(0, 0), limits = rev(levels(links$to))) +
    ggplot2::coord_equal() +
    ggplot2::labs(x = "From", y = "To") +
    paper_style(view) +
    ggplot2::theme(
      legend.position = "right", legend.key.width = ggplot2::unit(1, "lines"), axis.ticks = ggplot2::element_blank()
    )
}

# Without room for signs, only the decided links are coloured.
unnamed_matrix <- function(links, view, title) {
  links$strength[links$sign == "undecided"] <- 0
  view$notes <- c(
    view$notes, sprintf("Colour only where the %g%% interval is clear of zero.", 100 * view$level),
    "For names, choose species with `from` and `to`."
  )
  matrix_tiles(links, view, title) + ggplot2::theme(axis.text = ggplot2::element_blank())
}

# Rows and columns in one order, by how alike two species' links are. Each counts as its own closest partner, which
# brings partners together too, and squaring lets the strong links decide.
by_similarity <- function(links) {
  names <- union(levels(links$from), levels(links$to))
  decided <- ifelse(links$sign == "undecided", 0, links$strength^2)
  effects <- tapply(decided, lapply(links[c("to", "from")], factor, names), mean, default = 0)
  profiles <- effects + t(effects)
  diag(profiles) <- apply(profiles, 1, max)
  profiles <- profiles / pmax(sqrt(rowSums(profiles^2)), .Machine$double.xmin)
  order <- names[stats::hclust(stats::as.dist(1 - tcrossprod(profiles)), "average")$order]
  for (key in c("from", "to")) links[[key]] <- factor(links[[key]], intersect(order, levels(links[[key]])))
  links
}
