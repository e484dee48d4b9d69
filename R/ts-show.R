# A series before any fit: what was understood, and a picture of the data.

# A longer table is printed only as far as this.
most_printed_rows <- 10
most_printed_columns <- 12

# The replicates that get a style each.
most_styled_replicates <- 6

#' Look at a series before fitting it
#'
#' Printing shows what [TS.format()] understood: the species, times, replicates, zeros and gaps, and the columns that
#' were left out. The first rows follow, on the models' scale; [as.data.frame()] gives them all. `plot()` draws the data
#' in your own units, and `autoplot()` only returns the ggplot object.
#'
#' @param x,object A result of [TS.format()].
#' @param variables Names of the species and covariates to show; by default the first 20.
#' @param replicate Labels of the replicates to show; by default all.
#' @param ... For `print()`, the arguments for printing a data frame. Given any, `plot()` draws the formatted table as R
#'   does any other.
#' @return A ggplot object, invisibly from `plot()`.
#' @examples
#' series <- TS.format(hare_lynx, indexLog = TRUE)
#' series
#' plot(series)
#' @export
plot.econode_ts <- function(x, ..., variables = NULL, replicate = NULL) {
  if (...length() > 0) NextMethod() else draw(autoplot(x, variables = variables, replicate = replicate))
}

#' @rdname plot.econode_ts
#' @export
autoplot.econode_ts <- function(object, ..., variables = NULL, replicate = NULL) {
  check_no_dots(...)
  raw <- per_unit_effort(raw_series(object, series_layout(object)))
  memory <- raw$memory
  known <- c(memory$species, memory$covariates)
  labels <- sort(unique(raw$label), method = "radix")
  view <- list(
    layout = list(memory = memory, rows = data.frame(replicate = raw$label, time = raw$table[[memory$time]])),
    to = known[check_labels(variables, known, "variables")],
    replicate = labels[check_labels(replicate, labels, "replicate")]
  )
  if (is.null(variables) && length(known) > most_species_panels) {
    view$to <- known[seq_len(most_species_panels)]
    view$notes <- sprintf("%d of %d variables; choose with `variables`.", most_species_panels, length(known))
  }
  points <- in_view(do.call(rbind, lapply(view$to, raw_points, raw, view$replicate)), view)
  points$is_zero <- all_logged(view) & points$value <= 0
  if (any(points$is_zero)) {
    view$notes <- c(view$notes, "Open triangles: zero or undetected, drawn below the smallest value.")
    smallest <- stats::ave(replace(points$value, points$is_zero, Inf), points$to, FUN = min)
    points$value[points$is_zero] <- ifelse(is.finite(smallest), smallest / 2, 1)[points$is_zero]
  }
  layers <- list(raw_layers(points, memory$replicate), density_axis(view))
  panels <- ggplot2::facet_wrap(
    ~to, scales = "free_y", ncol = ceiling(length(view$to) / 5), labeller = ggplot2::labeller(to = wrap_names)
  )
  series_plot(view, layers, if (all_shares(view)) "Share" else "As measured", panels)
}

# A covariate with a table of its own may be that of every replicate.
raw_points <- function(name, raw, replicates) {
  table <- if (name %in% names(raw$table)) raw$table else raw$covariate_table
  is_common <- !any(raw$memory$replicate %in% names(table))
  labels <- if (is_common) replicates[1] else table[[raw$memory$replicate]]
  points <- data.frame(replicate = labels, time = table[[raw$memory$time]], to = name, value = table[[name]])
  points[!is.na(points$value), ]
}

raw_layers <- function(points, title) {
  is_styled <- nlevels(points$replicate) %in% 2:most_styled_replicates
  look <- marks <- ggplot2::aes(.data$time, .data$value, group = .data$replicate)
  if (is_styled) look$colour <- marks$colour <- marks$shape <- rlang::quo(.data$replicate)
  is_joined <- stats::ave(points$value, points$replicate, points$to, FUN = length) > 1
  list(
    ggplot2::geom_line(look, points[is_joined, ], linewidth = 0.3, alpha = 0.6),
    ggplot2::geom_point(marks, points[!points$is_zero, ], size = 1),
    ggplot2::geom_point(look, points[points$is_zero, ], shape = 25, fill = "white", show.legend = FALSE),
    if (is_styled) ggplot2::scale_colour_manual(title, values = unname(plot_colours), drop = FALSE),
    if (is_styled) ggplot2::scale_shape_manual(title, values = c(16, 17, 15, 1, 2, 0), drop = FALSE)
  )
}

#' @rdname plot.econode_ts
#' @export
print.econode_ts <- function(x, ...) {
  # A series that was edited beyond use is still shown, with the reason.
  lines <- tryCatch(describe_series(x), econode_error = function(error) cli::ansi_strip(error$message[1]))
  cat(strwrap(lines, exdent = 4), sep = "\n")
  shown <- list(seq_len(min(nrow(x), most_printed_rows)), seq_len(min(ncol(x), most_printed_columns)))
  if (...length() > 0 || identical(lengths(shown), dim(x))) {
    cat("On the models' scale:\n")
    print(forget(x), ...)
  } else {
    cat("On the models' scale, the start of", with_commas(nrow(x)), "rows and", with_commas(ncol(x)), "columns:\n")
    print(forget(x)[shown[[1]], shown[[2]], drop = FALSE])
  }
  invisible(x)
}

describe_series <- function(series) {
  memory <- recall(series)
  check_formatted(as.data.frame(forget(series)), memory)
  raw <- raw_series(series, list(memory = memory))
  values <- raw$table[memory$species]
  counted <- function(test) {
    counts <- vapply(values, function(own) sum(test(own), na.rm = TRUE), 1L)
    if (any(counts > 0)) some_names(paste(counts, "in", names(counts))[counts > 0]) else "none"
  }
  kinds <- ifelse(memory$species %in% memory$logged, "logged", "not logged")
  kinds[memory$species %in% memory$counted] <- "counts"
  kinds[memory$species %in% memory$read] <- if (is_proportion(memory$read[1], memory)) "proportions" else "reads"
  facts <- c(
    Species = describe_by_kind(stats::setNames(kinds, memory$species)), Time = describe_times(raw),
    Replicates = if (!is.null(memory$replicate)) describe_replicates(raw),
    Covariates = some_names(memory$covariates), Effort = memory$effort, Total = some_names(memory$total),
    Events = if (!is.null(memory$events)) cli::pluralize("at {count_distinct(memory$events$time)} time{?s}"),
    Zeros = counted(function(own) own == 0), Gaps = counted(is.na), Lumped = some_names(memory$lumped),
    "Left out" = if (length(memory$omitted) > 0) describe_by_kind(memory$omitted)
  )
  c(
    sprintf("A series of %s species, in %s rows", with_commas(length(values)), with_commas(nrow(values))),
    paste0("- ", names(facts), ": ", facts)
  )
}

describe_times <- function(raw) {
  times <- raw$table[[raw$memory$time]]
  intervals <- sampling_intervals(raw$table, raw$memory)
  usual <- stats::median(intervals)
  paste0(
    raw$memory$time, ", ", count_distinct(times), " from ", format(min(times)), " to ", format(max(times)),
    if (length(intervals) > 0) paste0(", usually ", describe_duration(usual, times), " apart"),
    if (any(intervals > 1.5 * usual)) paste0(" and at most ", describe_duration(max(intervals), times))
  )
}

describe_replicates <- function(raw) {
  rows <- unique(range(tabulate(group_ids(raw$label))))
  sprintf(
    "%d by %s (%s), of %s rows each", count_distinct(raw$label), raw$memory$replicate,
    some_names(as.character(unique(raw$label))), paste(rows, collapse = " to ")
  )
}

# NULL if there are none.
some_names <- function(names, most = most_listed) {
  if (length(names) > most) names <- c(names[seq_len(most)], paste("and", length(names) - most, "more"))
  if (length(names) > 0) toString(names)
}

# `kinds` has a word for each name.
describe_by_kind <- function(kinds) {
  groups <- split(names(kinds), factor(kinds, unique(kinds)))
  paste0(vapply(groups, some_names, ""), " (", names(groups), ")", collapse = "; ")
}
