# The plot of a fit's terms goes this share of the visited range beyond it.
response_margin <- 0.25

# The most curves in a panel, each at other values of a term's further inputs.
most_response_curves <- 3

#' @rdname responses
#' @export
plot.econode_responses <- function(x, ...) draw(autoplot(x, ...))

#' @export
autoplot.econode_responses <- function(object, ...) {
  check_no_dots(...)
  visited <- attr(object, "visited")[unique(object$term)]
  if (length(visited) == 0) abort_econode("This table has lost its range; plot the whole result of {.fn responses}.")
  panels <- paste(names(visited), "against", vapply(visited, function(own) names(own)[1], ""))
  # `rows` takes a term's part of the table, and the points that it visited.
  by_term <- function(rows) {
    tables <- Map(rows, split(as.data.frame(object), object$term)[names(visited)], visited)
    cbind(panel = factor(rep(panels, vapply(tables, nrow, 1L)), panels), do.call(rbind, unname(tables)))
  }
  curves <- by_term(function(table, seen) response_curves(table, names(seen)))
  ticks <- by_term(function(table, seen) data.frame(time = seen[[1]]))
  beyond <- by_term(function(table, seen) data.frame(from = c(-Inf, max(seen[[1]])), to = c(min(seen[[1]]), Inf)))
  curves$from <- factor(curves$from, unique(curves$from))
  is_alone <- stats::ave(curves$time, curves$panel, curves$from, FUN = length) == 1
  notes <- sprintf("%g%% bands. Ticks: the fitted values. Grey: beyond their range.", 100 * attr(object, "level"))
  ggplot2::ggplot() +
    ggplot2::geom_rect(
      ggplot2::aes(xmin = .data$from, xmax = .data$to), beyond, ymin = -Inf, ymax = Inf, fill = "grey93"
    ) +
    banded_lines(curves[!is_alone, ], by_source = any(lengths(visited) > 1) && !all(is_alone), title = NULL) +
    ggplot2::geom_pointrange(
      ggplot2::aes(.data$time, .data$estimate, ymin = .data$lower, ymax = .data$upper), curves[is_alone, ], size = 0.2
    ) +
    ggplot2::geom_rug(ggplot2::aes(.data$time), ticks, alpha = 0.4) +
    ggplot2::facet_wrap(~panel, scales = "free") + ggplot2::labs(x = NULL, y = NULL) + paper_style(list(notes = notes))
}

# One term's rows as banded_lines() takes them, along its first input. Of many curves, a few are kept from among those
# that the series visited most.
response_curves <- function(table, inputs) {
  labels <- lapply(inputs[-1], function(name) paste(name, "=", signif(table[[name]], 3)))
  table$from <- if (length(labels) > 0) do.call(paste, c(labels, sep = ", ")) else table$term
  visits <- tapply(table$visited, factor(table$from, unique(table$from)), sum)
  if (length(visits) > most_response_curves && length(visits) < nrow(table)) {
    usable <- names(visits)[visits >= max(visits) / 2]
    table <- table[table$from %in% usable[evenly_spaced(length(usable), most_response_curves)], ]
  }
  cbind(time = table[[inputs[1]]], table[c("from", "estimate", "lower", "upper")])
}

plot_responses <- function(view) {
  check_learnt_fit(view$fit)
  widened <- function(term, visited) response_grid(term, visited, response_margin)
  autoplot(response_table(view$fit, term_names(view$model), view$level, widened))
}
