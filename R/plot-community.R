# Colours and shapes repeat beyond this many species, so the legend is then left out.
most_legend_species <- 12

# The communities that are drawn, smallest first, unless the user chooses.
most_community_panels <- 24

#' Plot an endpoint fit, or a comparison of structures
#'
#' @param x,object A fit of a model from [COMMUNITY.init()], or a result of [compare_structures()].
#' @param type A string. For a fit:
#' * `"network"`, `"matrix"`: who affects whom, as for [time series][plot.econode_fit].
#' * `"trace"`: the sum of squares through the iterative algorithm and after refinement, beside the naive estimate's.
#' * `"taylor"`: the variance among replicates against their mean, with Taylor's law.
#'
#' For a comparison, `"deviance"`: that of each structure. And for both:
#' * `"fit"`: fitted against observed densities; small points are replicates, and large ones their means.
#' * `"communities"`: each community's replicates, with the fitted densities.
#' * `"held_out"`: the same, with each community predicted from the others.
#' @param level A number between 0 and 1: the probability inside the intervals.
#' @param communities The communities to show, as for [predict()][coef.econode_community_fit]; by default up to 24.
#' @param ... For `plot()`, the arguments of `autoplot()`.
#' @return A ggplot object, invisibly from `plot()`.
#' @examples
#' result <- fit(COMMUNITY.init(endpoints_simulated, error = "wls"), seed = 1)
#' plot(result, type = "matrix")
#' plot(result, type = "communities")
#' plot(result, type = "taylor")
#' @export
plot.econode_community_fit <- function(x, type = "network", ...) draw(autoplot(x, type = type, ...))

#' @rdname plot.econode_community_fit
#' @export
autoplot.econode_community_fit <- function(object, type = "network", level = 0.9, communities = NULL, ...) {
  check_no_dots(...)
  species <- community_species(object)
  view <- list(level = check_level(level), from = species, to = species, replicate = 1L)
  type <- check_choice(type, c("network", "matrix", "trace", "taylor", "fit", "communities", "held_out"))
  labelled <- function(table) cbind(error = object$model$error, structure = object$model$structure, table)
  links <- function() in_view(interactions(object, level), view)
  switch(type,
    network = network_plot(links(), network_nodes(species, species), view, panels = FALSE, "Share of the effects"),
    matrix = {
      table <- links()
      table$strength <- table$estimate * usual_densities(object)[table$from]
      matrix_plot(table, view, "Effect at the\nsource's mean\ndensity")
    },
    trace = plot_trace(object),
    taylor = plot_taylor(object),
    fit = plot_agreement(labelled(fitted(object)), species),
    communities = plot_communities(labelled(fitted(object, level)), species, communities),
    held_out = {
      table <- attr(cross_validate(object, level = level), "predictions")
      plot_communities(labelled(table[table$model == "fit", names(table) != "error"]), species, communities)
    }
  )
}

#' @rdname plot.econode_community_fit
#' @export
plot.econode_structures <- function(x, type = "deviance", ...) draw(autoplot(x, type = type, ...))

#' @rdname plot.econode_community_fit
#' @export
autoplot.econode_structures <- function(object, type = "deviance", communities = NULL, ...) {
  check_no_dots(...)
  kept <- function(table) table[paste(table$error, table$structure) %in% paste(object$error, object$structure), ]
  switch(check_choice(type, c("deviance", "fit", "communities", "held_out")),
    deviance = ggplot2::ggplot(
      object, ggplot2::aes(stats::reorder(.data$structure, -.data$parameters), .data$deviance)
    ) +
      ggplot2::geom_col(fill = "grey55", width = 0.6) +
      ggplot2::facet_wrap(~error, scales = "free_y") +
      ggplot2::labs(x = "Structure", y = "Deviance") +
      paper_style(list()),
    fit = plot_agreement(kept(attr(object, "fitted")), attr(object, "species")),
    communities = plot_communities(kept(attr(object, "fitted")), attr(object, "species"), communities),
    held_out = plot_communities(kept(attr(object, "held_out")), attr(object, "species"), communities)
  )
}

# Colours and shapes tell up to 12 species apart.
species_marks <- function(species) {
  guide <- if (length(species) > most_legend_species) "none" else legend_for(species)
  list(
    ggplot2::scale_colour_manual(
      NULL, values = rep_len(unname(plot_colours), length(species)), limits = species, guide = guide
    ),
    ggplot2::scale_shape_manual(
      NULL, values = rep_len(c(16, 17, 15, 18, 1, 2, 0, 5, 6, 3, 4, 8), length(species)), limits = species,
      guide = guide
    )
  )
}

log_axes <- function() {
  list(ggplot2::scale_x_log10(labels = plain_numbers), ggplot2::scale_y_log10(labels = plain_numbers))
}

plot_trace <- function(fit) {
  if (length(fit$trace) == 0) abort_econode("The naive method has no iterations to show.")
  stages <- c("start", "iteration", "refined")
  table <- data.frame(
    step = 0:length(fit$trace), squares = c(fit$trace, fit$squares),
    stage = factor(stages[c(1, rep(2, length(fit$trace) - 1), 3)], stages)
  )
  ggplot2::ggplot(table, ggplot2::aes(.data$step, .data$squares)) +
    (if (is.finite(fit$naive_squares)) ggplot2::geom_hline(yintercept = fit$naive_squares, linetype = "42")) +
    ggplot2::geom_line(colour = "grey65") +
    ggplot2::geom_point(ggplot2::aes(colour = .data$stage, shape = .data$stage), size = 2) +
    species_marks(stages) +
    log_axes()[[2]] +
    ggplot2::labs(x = "Step", y = if (fit$model$error == "ols") "Sum of squares" else "Weighted sum of squares") +
    paper_style(list(notes = "Dashed: the naive estimate."))
}

plot_taylor <- function(fit) {
  law <- taylor_law(fit)
  cells <- stats::aggregate(
    observed ~ community + variable, fitted(fit), function(x) c(mean = mean(x), variance = stats::var(x))
  )
  cells <- data.frame(variable = cells$variable, cells$observed)
  cells <- cells[which(cells$variance > 0), ]
  ggplot2::ggplot(cells, ggplot2::aes(.data$mean, .data$variance)) +
    ggplot2::geom_abline(intercept = log10(law$coefficient), slope = law$exponent, colour = "grey40") +
    ggplot2::geom_point(ggplot2::aes(colour = .data$variable, shape = .data$variable), size = 2) +
    species_marks(community_species(fit)) +
    log_axes() +
    ggplot2::labs(x = "Mean density", y = "Variance among replicates") +
    paper_style(list(notes = sprintf("Line: variance = %.2g mean ^ %.2f.", law$coefficient, law$exponent),
                     names = community_species(fit)))
}

with_model_names <- function(table) {
  names <- if (length(unique(table$error)) > 1) paste0(table$structure, ", ", table$error) else table$structure
  table$model <- factor(names, unique(names))
  table
}

plot_agreement <- function(table, species) {
  table <- with_model_names(table)
  floor <- min(table$observed) / 3
  is_cut <- any(table$estimate < floor, na.rm = TRUE)
  notes <- if (is_cut) "Fitted densities far below the data are drawn on the lower edge."
  table$estimate <- pmax(table$estimate, floor)
  means <- stats::aggregate(cbind(observed, estimate) ~ model + community + variable, table, mean)
  ggplot2::ggplot(
    table, ggplot2::aes(.data$observed, .data$estimate, colour = .data$variable, shape = .data$variable)
  ) +
    ggplot2::geom_abline(colour = "grey65") +
    ggplot2::geom_point(alpha = 0.35, size = 1, na.rm = TRUE) +
    ggplot2::geom_point(data = means, size = 2.3) +
    species_marks(species) +
    log_axes() +
    ggplot2::facet_wrap(~model, ncol = if (nlevels(table$model) > 4) 4 else 2) +
    ggplot2::labs(x = "Observed density", y = "Fitted density") +
    paper_style(list(notes = notes, names = species)) +
    ggplot2::theme(aspect.ratio = 1)
}

# Panels have no room for long names, so those become initials, or their first letters.
short_names <- function(species) {
  initials <- gsub("([[:alnum:]])[[:alnum:]]*[^[:alnum:]]*", "\\1", species)
  forms <- c(list(species, initials), lapply(2:5, function(count) substr(species, 1, count)))
  Find(function(form) max(nchar(form)) <= 5 && !anyDuplicated(form), forms) %||% as.character(seq_along(species))
}

plot_communities <- function(table, species, communities) {
  table <- with_model_names(table)
  known <- unique(table$community)
  known <- known[order(lengths(strsplit(known, " + ", fixed = TRUE)))]
  shown <- utils::head(known, most_community_panels)
  if (!is.null(communities)) shown <- community_labels(check_communities(communities, species), species)
  check_labels(shown, known, "communities")
  notes <- c(
    "Boxes: the replicates. Open marks: the model.",
    if (is.null(communities) && length(known) > most_community_panels) {
      sprintf("%d of %d communities; choose with `communities`.", most_community_panels, length(known))
    }
  )
  table <- table[table$community %in% shown, ]
  short <- short_names(brief_names(species))
  if (any(short != species)) {
    notes <- c(notes, strwrap(toString(paste0(short, ": ", brief_names(species))[short != species]), 90))
  }
  members <- function(label) paste(short[species %in% table$variable[table$community == label]], collapse = " + ")
  table$community <- factor(table$community, shown, make.unique(vapply(shown, members, "")))
  table$variable <- factor(table$variable, species, short)
  predicted <- table[!duplicated(table[c("model", "community", "variable")]) & !is.na(table$estimate), ]
  dodge <- ggplot2::position_dodge(0.7)
  ggplot2::ggplot(table[table$model == table$model[1], ], ggplot2::aes(.data$variable)) +
    zero_line() +
    ggplot2::geom_boxplot(ggplot2::aes(y = .data$observed), colour = "grey55", fill = "grey88", outlier.size = 0.5) +
    ggplot2::geom_linerange(
      ggplot2::aes(ymin = .data$lower, ymax = .data$upper, colour = .data$model), predicted[!is.na(predicted$lower), ],
      position = dodge, show.legend = FALSE
    ) +
    ggplot2::geom_point(
      ggplot2::aes(y = .data$estimate, shape = .data$model, colour = .data$model), predicted, position = dodge
    ) +
    ggplot2::scale_shape_manual(NULL, values = rep_len(c(1, 2, 0, 5, 6, 3, 4, 8), 20)) +
    ggplot2::scale_colour_manual(NULL, values = rep_len(unname(plot_colours[c(4, 2, 1, 3, 5, 6)]), 20)) +
    ggplot2::facet_wrap(~community, scales = "free", labeller = ggplot2::label_wrap_gen(20)) +
    ggplot2::scale_x_discrete(guide = ggplot2::guide_axis(angle = if (max(nchar(short)) > 3) 40 else 0)) +
    ggplot2::scale_y_continuous(n.breaks = 3) +
    ggplot2::labs(x = NULL, y = "Density") +
    paper_style(list(notes = notes)) +
    if (length(unique(table$model)) == 1) ggplot2::theme(legend.position = "none")
}
