# Two fits to the same data in one plot, such as a mechanistic model over a neural one.

# The species and sources that are drawn, unless the user chooses: a panel for each pair.
most_overlay_variables <- 4

plot_overlay <- function(view, other, type) {
  if (!inherits(other, "econode_fit")) refuse_argument(other, "overlay", "a result of fit()")
  if (!type %in% c("effects", "contributions", "growth", "states")) {
    abort_econode("{.arg overlay} works for the effects, contributions, growth and states, not {.val {type}}.")
  }
  renamed <- shared_names(view, other)
  view$to <- intersect(view$to, renamed)
  view$from <- intersect(view$from, renamed)
  for (part in c("to", "from")) view <- limit_view(view, part, most_overlay_variables)
  view <- limit_view(view, "replicate", 1)
  if (length(view$replicate) > 1) abort_econode("This plot shows one {.arg replicate} at a time.")
  answer <- function(fit) {
    if (type %in% c("growth", "states")) {
      return(trace_states(fit, fit_layout(fit), sub("s$", "", type), view$level))
    }
    links_through_time(fit, view$level, "original", type == "contributions")
  }
  theirs <- answer(other)
  for (key in intersect(c("from", "to", "variable"), names(theirs))) theirs[[key]] <- renamed[theirs[[key]]]
  tables <- lapply(list(answer(view$fit), theirs), in_view, view)
  if (nrow(tables[[2]]) == 0) abort_econode("The fit in {.arg overlay} lacks this replicate, or these variables.")
  labels <- make.unique(vapply(list(view$fit, other), function(fit) model_labels[[class(fit)[1]]], ""), " ")
  table <- do.call(rbind, Map(cbind, tables, model = labels))
  table$panel <- table$to
  if (!is.null(table$from)) {
    titles <- link_title(table$from, table$to)
    table$panel <- factor(titles, unique(titles[order(table$to, table$from)]))
  }
  table$from <- factor(table$model, labels)
  y <- c(
    effects = "Effect on growth, per unit of the source", contributions = link_labels[2], growth = growth_label(view),
    states = state_label(view)
  )
  panels <- ggplot2::facet_wrap(
    ~panel, scales = "free_y", ncol = if (type %in% c("growth", "states")) 1 else length(view$from)
  )
  series_plot(view, list(if (type != "states") zero_line(), banded_lines(table, TRUE, "Model")), y[[type]], panels)
}

model_labels <- c(econode_node_fit = "Neural ODE", econode_glv_fit = "Lotka-Volterra", econode_ode_fit = "Equations")

# The viewed fit's name for each variable that the other also has. A state stands for the column that measures it.
shared_names <- function(view, other) {
  columns <- function(fit) {
    names <- stats::setNames(nm = fit_layout(fit)$inputs[-1])
    measured <- if (inherits(fit, "econode_ode_fit")) stats::na.omit(direct_columns(fit$model))
    replace(names, names(measured), measured)
  }
  own <- columns(view$fit)
  renamed <- stats::setNames(names(own)[match(columns(other), own)], names(columns(other)))
  renamed <- renamed[!is.na(renamed)]
  species <- renamed[renamed %in% view$layout$species]
  if (length(species) == 0) abort_econode("The two fits have no measured species in common.")
  unlike <- species[species %in% view$layout$memory$logged != names(species) %in% recall(other$series)$logged]
  if (length(unlike) > 0) abort_econode("The growth of {.field {unlike}} is per-capita in only one of the fits.")
  renamed
}
