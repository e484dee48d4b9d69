# The plot has a panel for each pair among this many species, unless the user chooses.
most_study_species <- 4

# Values that span a larger factor than this get a log axis.
log_axis_ratio <- 20

#' Plot a recovery study
#'
#' One measure against one feature of the design, in a panel for each link and with a line for each
#' combination of the other features. For a list of simulators, the line is the median over them and the
#' band holds their middle half.
#'
#' @param x,object A result of [recovery_study()].
#' @param type The column to show: `"error"`, `"estimate"` (beside the truth), `"bias"`, `"spread"`, `"sign"`,
#'   `"power"`, `"coverage"` or `"deviance"`.
#' @param along `"process_sd"`, `"observation_sd"`, `"samples"`, `"replicates"` or, if it was tried, `"effort"`; by
#'   default the one with most values.
#' @param from,to Names of the sources and of the affected species to show; by default the first four.
#' @param ... For `plot()`, the arguments of `autoplot()`.
#' @return A ggplot object, invisibly from `plot()`.
#' @examples
#' study <- recovery_study(simulator_holling(1), process_sd = c(0, 0.1, 0.2, 0.4), seed = 1)
#' plot(study, type = "estimate")
#' @export
autoplot.econode_study <- function(object, type = "error", along = NULL, from = NULL, to = NULL, ...) {
  check_no_dots(...)
  labels <- c(
    error = "Error over the size of the truth", estimate = "Mean estimate (dashed: truth)", bias = "Bias",
    spread = "Sd of the error", sign = "Share with the right sign", power = "Share right and clear of zero",
    coverage = "Coverage", deviance = "Error function"
  )
  type <- check_choice(type, names(labels))
  features <- intersect(c("process_sd", "observation_sd", "samples", "replicates", "effort"), names(object))
  counts <- lengths(lapply(object[features], unique))
  along <- check_choice(along %||% names(which.max(counts)), names(counts), "along")
  table <- chosen_links(as.data.frame(object), from, to, most = most_study_species)
  notes <- c(attr(table, "notes"), if (length(unique(table$set)) > 1) "Median and middle half of the parameter sets.")
  if (type == "deviance") table$link <- table$to
  others <- setdiff(names(counts)[counts > 1], along)
  table$design <- do.call(
    paste, c(lapply(others, function(name) paste(name, signif(table[[name]], 3))), sep = ", ", "")
  )
  table$design <- factor(table$design, unique(table$design), sub(", $", "", unique(table$design)))
  table <- table[!is.na(table[[type]]), ]
  if (nrow(table) == 0) abort_econode("This study has no {.field {type}} to show.")
  lines <- do.call(rbind, lapply(split(table, table[c("link", "design", along)], drop = TRUE), function(part) {
    quartiles <- stats::quantile(part[[type]], c(0.5, 0.25, 0.75), names = FALSE)
    data.frame(
      link = part$link[1], from = part$design[1], time = part[[along]][1], truth = stats::median(part$truth),
      estimate = quartiles[1], lower = quartiles[2], upper = quartiles[3]
    )
  }))
  ggplot2::ggplot() +
    study_guides(type, lines, attr(object, "level")) +
    banded_lines(lines, by_source = length(others) > 0, title = NULL) +
    data_points(lines, "estimate") +
    (if (along == "samples" || spans_decades(lines$time)) ggplot2::scale_x_log10(labels = plain_numbers)) +
    ggplot2::facet_wrap(~link, scales = if (type %in% c("error", "sign", "power", "coverage")) "fixed" else "free_y") +
    ggplot2::labs(x = along, y = labels[[type]]) +
    paper_style(list(notes = notes, names = c(object$from, object$to))) +
    # A design's ends are labelled, and the labels of neighbouring panels would touch.
    ggplot2::theme(panel.spacing.x = ggplot2::unit(1.2, "lines"))
}

spans_decades <- function(values) min(values) > 0 && max(values) > log_axis_ratio * min(values)

study_guides <- function(type, lines, level) {
  truth <- ggplot2::aes(.data$time, .data$truth, group = .data$from)
  switch(type,
    estimate = ggplot2::geom_line(truth, lines, linetype = "42", colour = "grey45"),
    coverage = list(ggplot2::geom_hline(yintercept = level, linetype = "42"), ggplot2::expand_limits(y = 0:1)),
    sign = ,
    power = ggplot2::expand_limits(y = 0:1),
    error = if (all(lines$lower > 0)) ggplot2::scale_y_log10(labels = plain_numbers),
    zero_line()
  )
}

#' @rdname autoplot.econode_study
#' @export
plot.econode_study <- function(x, ...) draw(autoplot(x, ...))

# The rows of some links, which get a factor `link` for their panels.
chosen_links <- function(table, from, to, most) {
  count <- nrow(table)
  chosen <- list(from = from, to = to)
  for (key in names(chosen)) {
    known <- unique(table[[key]])
    shown <- known[check_labels(chosen[[key]] %||% utils::head(known, most), known, key)]
    table <- table[table[[key]] %in% shown, ]
  }
  links <- ifelse(table$from == "(Intercept)", paste("growth rate of", table$to), link_title(table$from, table$to))
  table$link <- factor(links, unique(links))
  structure(table, notes = if (nrow(table) < count && is.null(c(from, to))) "Choose other links with `from` and `to`.")
}
