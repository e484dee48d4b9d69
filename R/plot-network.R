# Variables on a circle. A link ends in an arrow if positive and a disc if negative, as in loop analysis.

# A network with more nodes leaves out its undecided links; a crowded one also the effects on oneself.
most_nodes_with_undecided <- 5
most_uncrowded_nodes <- 16

# A crowded network shows so many of its strongest links, and a larger one than this only the species that have them.
most_drawn_links <- 60
most_idle_nodes <- 50

plot_network <- function(view) {
  together <- view$fit$settings$pooling == "complete" && !"replicate" %in% view$chosen
  if (!together) view <- limit_view(view, "replicate", most_replicate_panels)
  links <- in_view(interactions(view$fit, view$level, combine = together), view)
  nodes <- network_nodes(intersect(view$sources, c(view$from, view$to)), view$layout$species)
  network_plot(links[!links$p_included %in% 0, ], nodes, view, panels = !together && length(view$replicate) > 1)
}

network_plot <- function(links, nodes, view, panels, share_title = "Share of contributions") {
  links$supported <- link_sign(links) != "undecided"
  if (nrow(nodes) > most_nodes_with_undecided) {
    view$notes <- c(view$notes, sprintf("Only links whose %g%% interval is clear of zero.", 100 * view$level))
    links <- links[links$supported, ]
  }
  if (is_crowded(nrow(nodes))) {
    view$notes <- c(view$notes, "Effects on oneself are left out, and partners are placed together.")
    links <- links[as.character(links$from) != as.character(links$to), ]
    if (nrow(links) > most_drawn_links && length(view$chosen) == 0) {
      view$notes <- c(view$notes, sprintf("The %d strongest of %d links.", most_drawn_links, nrow(links)))
      links <- links[rank(-links$share, ties.method = "first") <= most_drawn_links, ]
    }
    is_shown <- nrow(nodes) <= most_idle_nodes | nrow(links) == 0 | nodes$name %in% unlist(links[c("from", "to")])
    nodes <- network_nodes(partners_together(nodes$name[is_shown], links), nodes$name[nodes$is_species])
  }
  links$sign <- factor(ifelse(links$estimate > 0, "positive", "negative"), c("positive", "negative"))
  # Width draws the eye, and a link whose sign is unknown may well have the largest share.
  links$share[which(links$lower <= 0 & links$upper >= 0)] <- 0
  if (panels) nodes <- fit_to_panels(nodes)
  room <- room_for_labels(nodes, panels)
  ggplot2::ggplot(mapping = ggplot2::aes(.data$x, .data$y)) +
    (if (nrow(links) > 0) link_layers(links, nodes, share_title)) +
    ggplot2::geom_polygon(ggplot2::aes(group = .data$name), node_outlines(nodes), fill = "grey92", colour = "grey15") +
    ggplot2::geom_text(
      ggplot2::aes(
        .data$label_x, .data$label_y, label = .data$label, hjust = .data$hjust, vjust = .data$vjust, angle = .data$angle
      ),
      nodes, size = if (nrow(nodes) > 8 || panels) min(3.1, 200 / nrow(nodes)) else 4.2, lineheight = 0.9
    ) +
    (if (panels) list(ggplot2::geom_blank(data = in_view(data.frame(replicate = view$replicate, x = 0, y = 0), view)),
                      ggplot2::facet_wrap(~replicate, ncol = 3, labeller = ggplot2::label_both))) +
    ggplot2::coord_equal(xlim = c(-1, 1) * room[["reach"]], clip = "off") +
    ggplot2::scale_y_continuous(expand = ggplot2::expansion(add = room[["above"]])) +
    paper_style(view) +
    ggplot2::theme(
      panel.border = ggplot2::element_blank(), axis.text = ggplot2::element_blank(),
      axis.ticks = ggplot2::element_blank(), axis.title = ggplot2::element_blank(),
      legend.box = "vertical", legend.margin = ggplot2::margin(), legend.spacing.y = ggplot2::unit(2, "pt")
    )
}

# Panels are too narrow for names at their sides.
fit_to_panels <- function(nodes) {
  nodes$head_size <- 1.7 * nodes$head_size
  if (!nodes$inside[1] && !is_crowded(nrow(nodes))) {
    below <- Im(nodes$at) < 0.1
    nodes[c("label", "hjust", "vjust")] <- list(wrap_names(brief_names(nodes$name), 8), 0.5, as.numeric(below))
    nodes[c("label_x", "label_y")] <- list(Re(nodes$at), Im(nodes$at) + ifelse(below, -0.27, 0.27))
  }
  nodes
}

room_for_labels <- function(nodes, panels) {
  longest <- 0.035 * max(nchar(unlist(strsplit(nodes$label, "\n"))))
  if (nodes$inside[1]) {
    c(reach = 1.6, above = 0.15)
  } else if (is_crowded(nrow(nodes))) {
    c(reach = 1.08 + longest, above = longest)
  } else {
    c(reach = 1.45 + longest, above = if (panels) 0.6 else 0.3)
  }
}

is_crowded <- function(count) count > most_uncrowded_nodes

partners_together <- function(names, links) {
  closeness <- tapply(links$share, lapply(links[c("from", "to")], factor, names), max, default = 0)
  names[stats::hclust(stats::as.dist(2 - closeness - t(closeness)), "average")$order]
}

# Positions are complex numbers. Short names sit inside their nodes, and long ones beside them.
network_nodes <- function(names, species) {
  count <- length(names)
  at <- exp(1i * (if (count == 2) pi else pi / 2) - 2i * pi * (seq_len(count) - 1) / count)
  inside <- count <= 6 && max(nchar(names)) <= 8
  radius <- if (inside) max(0.18, 0.04 * max(nchar(names))) else 0.055
  label_at <- at * if (inside) 1 else if (is_crowded(count)) 1.06 else 1.27
  nodes <- data.frame(
    name = names, at = at, radius = radius, inside = inside, is_species = names %in% species,
    label = wrap_names(brief_names(names)), label_x = Re(label_at), label_y = Im(label_at),
    hjust = if (inside) 0.5 else 0.5 - 0.5 * pmax(-1, pmin(1, 2 * Re(at))),
    vjust = if (inside) 0.5 else 0.5 - 0.5 * Im(at), head_size = if (inside) 1 else 0.6, angle = 0
  )
  if (is_crowded(count)) {
    left <- Re(at) < 0
    spokes <- list(
      label = brief_names(names), hjust = as.numeric(left), vjust = 0.5, angle = Arg(at) * 180 / pi + 180 * left
    )
    nodes[c(names(spokes), "radius", "head_size")] <- c(spokes, min(0.025, 1.2 / count), 0.35)
  }
  nodes
}

as_xy <- function(points, ...) data.frame(x = Re(points), y = Im(points), ...)

ring <- function(corners) exp(2i * pi * (seq_len(corners) - 0.5) / corners)

# Species are round, and covariates square.
node_outlines <- function(nodes) {
  outline <- function(k) as_xy(nodes$at[k] + nodes$radius[k] * if (nodes$is_species[k]) ring(48) else ring(4), name = k)
  do.call(rbind, lapply(seq_len(nrow(nodes)), outline))
}

# A curve from the edge of one node to the edge of another; links in the two directions bow apart.
link_curve <- function(from, to, radius) {
  along <- seq(0, 1, length.out = 200)
  points <- if (from == to) {
    size <- max(0.085, 0.75 * radius)
    from * (1 + 0.8 * radius + 0.7 * size - size * exp(2i * pi * along))
  } else {
    # Small nodes are many, and their links dip towards the centre to clear the neighbours.
    dip <- if (radius < 0.05) 0.5 * (from + to) * min(1, 0.3 + Mod(to - from)) else 0
    from + (to - from) * along + (0.5i * (to - from) - dip) * along * (1 - along)
  }
  points[pmin(Mod(points - from), Mod(points - to)) > 1.08 * radius]
}

link_shapes <- function(link, id, nodes) {
  radius <- nodes$radius[1]
  curve <- link_curve(nodes$at[nodes$name == link$from], nodes$at[nodes$name == link$to], radius)
  tip <- curve[length(curve)]
  size <- (0.07 + 0.09 * link$share) * nodes$head_size[1]
  curve <- curve[seq_len(max(2, which(Mod(curve - tip) > 0.85 * size)))]
  heading <- (tip - curve[length(curve)]) / Mod(tip - curve[length(curve)])
  head <- if (link$sign == "positive") c(0, -1 + 0.45i, -1 - 0.45i) else 0.45 * (ring(24) - 1)
  keys <- data.frame(link[c("replicate", "sign", "share", "supported")], id = id, row.names = NULL)
  list(line = as_xy(curve, keys), head = as_xy(tip + size * heading * head, keys))
}

link_layers <- function(links, nodes, share_title) {
  links <- links[order(links$supported, links$share), ]
  shapes <- lapply(seq_len(nrow(links)), function(k) link_shapes(links[k, ], k, nodes))
  lines <- do.call(rbind, lapply(shapes, `[[`, "line"))
  heads <- do.call(rbind, lapply(shapes, `[[`, "head"))
  line <- ggplot2::aes(group = .data$id, colour = .data$sign, linewidth = .data$share, linetype = .data$supported)
  heads$filling <- ifelse(heads$supported, as.character(heads$sign), "open")
  head <- ggplot2::aes(group = .data$id, colour = .data$sign, fill = .data$filling)
  list(
    ggplot2::geom_path(line, lines),
    ggplot2::geom_polygon(head, heads, show.legend = FALSE, linewidth = 0.4),
    ggplot2::scale_colour_manual(
      "Mean effect", values = sign_colours, labels = c(positive = "positive (arrow)", negative = "negative (disc)"),
      guide = ggplot2::guide_legend(order = 1, override.aes = list(linewidth = 1.2))
    ),
    ggplot2::scale_fill_manual(values = c(sign_colours, open = "white"), guide = "none"),
    ggplot2::scale_linewidth(
      share_title, limits = c(0, 1), breaks = c(0.1, 0.5, 1),
      range = c(0.3, if (nodes$inside[1]) 2.2 else if (is_crowded(nrow(nodes))) 0.9 else 1.5),
      guide = ggplot2::guide_legend(order = 2)
    ),
    ggplot2::scale_linetype_manual(
      NULL, values = c("TRUE" = "solid", "FALSE" = "12"),
      labels = c("TRUE" = "supported", "FALSE" = if (anyNA(links$lower)) "undecided" else "undecided (always thin)"),
      guide = if (all(links$supported)) "none" else ggplot2::guide_legend(order = 3, reverse = TRUE)
    )
  )
}
