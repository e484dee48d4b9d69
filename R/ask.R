# What all questions to a fit share.

# With fewer members than this, Student's distribution stands in for a count of their signs.
fewest_counted_members <- 19

# Probabilities and intervals over draws need this many: one draw is then 5% of them.
fewest_probability_draws <- 20

# A question that needs fewer numbers than this (80 MB) is answered without asking the system for its free memory.
small_question_numbers <- 1e7

ensemble_size <- function(fit) dim(fit$members$weights)[2]

fit_layout <- function(fit) {
  check_timed_fit(fit)
  # The events of a user's equations are exact, may be sized by parameters, and can act on any state.
  if (inherits(fit, "econode_ode_fit")) attr(fit$series, "econode")$exact_events <- TRUE
  series_layout(fit$series)
}

check_timed_fit <- function(fit) {
  check_format(fit$format_version, "fit")
  if (inherits(fit, "econode_community_fit")) {
    abort_econode(
      "This question needs change through time, of which endpoints say nothing.",
      i = "{.fn interactions} gives the effects, {.fn predict} the densities at rest, and {.fn coexistence} says who
           can coexist and invade."
    )
  }
}

# `question` names what was asked, as a cli template.
check_continuous <- function(layout, question, hint = "{.fn stability} and {.fn predict} work with generations.") {
  if (!is.null(layout$memory$generation)) {
    abort_econode(paste(question, "assumes continuous time, and this fit has {.code discrete = TRUE}."), i = hint)
  }
}

is_standardised <- function(scale) {
  if (identical(scale, "standardized")) scale <- "standardised"
  check_choice(scale, c("original", "standardised")) == "standardised"
}

new_band <- function(level, mode_first) list(level = check_level(level), mode_first = mode_first)

# The estimate, interval and chance of being positive for each column of `draws`.
summarise_draws <- function(draws, band) {
  table <- interval_columns(run_core("summarise", list(draws = draws, band = band), 1))
  table$p_positive <- unname(colMeans(draws > 0))
  if (nrow(draws) < fewest_counted_members) {
    table$p_positive <- few_member_probability(table$estimate, apply(draws, 2, stats::sd), nrow(draws))
  }
  table
}

ask_core <- function(task, fit, layout, level, scale, ..., threads = NULL) {
  band <- new_band(level, isTRUE(fit$members$mode_first))
  check_memory(3 * sum(lengths(fit$members)), "This question", small = small_question_numbers)
  arguments <- list(series = layout$core, members = fit$members, band = band, standardised = is_standardised(scale))
  run_core(task, c(arguments, list(...)), threads)
}

# The core marks with NaN what is undefined, such as the interval of a lone member.
interval_columns <- function(intervals) {
  as.data.frame(lapply(intervals, function(values) replace(values, is.nan(values), NA)))
}

# Every row of `outer` beside every row of `inner`, which varies fastest.
cross_rows <- function(outer, inner) {
  as.data.frame(c(
    lapply(outer, rep, each = nrow(inner)),
    lapply(inner, rep, times = nrow(outer))
  ))
}

link_keys <- function(from, to) data.frame(from = from, to = rep(to, each = length(from)))

link_ids <- function(links) paste(links$from, links$to, sep = "\r")

# Keys for the core's links, once for each row of `outer`. Time counts as a source only if it is
# an input, and there are no links with the species that are `absent`, by species and row of `outer`.
link_table <- function(outer, fit, layout, ..., keys = link_keys(layout$inputs, layout$species),
                       absent = absences(layout)[, match(outer$replicate, layout$replicates)]) {
  table <- cbind(cross_rows(outer, keys), ...)
  absent <- matrix(absent, length(layout$species))
  outer_row <- rep(seq_len(nrow(outer)), each = nrow(keys))
  is_absent <- function(names) absent[cbind(match(names, layout$species), outer_row)]
  table <- table[!is_absent(table$from) %in% TRUE & !is_absent(table$to) %in% TRUE, ]
  if (!layout$memory$time %in% unlist(fit$networks$inputs)) table <- table[table$from != layout$memory$time, ]
  `rownames<-`(table[!table$from %in% fit$networks$idle, ], NULL)
}

# Positions among `known` of the labels `x`; all of them if `x` is NULL.
check_labels <- function(x, known, arg) {
  if (is.null(x)) {
    return(seq_along(known))
  }
  known <- as.character(known)
  positions <- if (is.atomic(x)) match(as.character(x), known)
  if (length(positions) == 0 || anyNA(positions)) {
    abort_econode("{.arg {arg}} must be among {.val {known}}, not {describe(x)}.")
  }
  unique(positions)
}

keep_replicates <- function(table, replicate, layout) {
  `rownames<-`(table[table$replicate %in% layout$replicates[check_replicates(replicate, layout)], ], NULL)
}

check_replicates <- function(replicate, layout) check_labels(replicate, layout$replicates, "replicate")

# By default every replicate, or only the fullest if they share their weights and covariates.
distinct_replicates <- function(fit, layout, replicate, covariates) {
  shared <- is.null(replicate) && fit$settings$pooling == "complete" &&
    (length(layout$memory$covariates) == 0 || !is.null(covariates))
  if (shared) which.min(colSums(absences(layout))) else check_replicates(replicate, layout)
}

# The sd of each input over the fitted states, in the user's units.
source_sd <- function(fit, layout) {
  points <- rowMeans(fit$members$points, dims = 2)
  input_sd <- function(name, k) stats::sd(if (k == 1) points[k, ] else user_values(points[k, ], name, layout$memory))
  unlist(Map(input_sd, layout$inputs, seq_along(layout$inputs)))
}
