#' Summarise a fit
#'
#' `print()` shows the network. `summary()` adds the quality of the fit, and `glance()` gives that
#' in one row. With complete pooling, effects are averaged over all replicates.
#'
#' @param object,x A result of [fit()][fit.econode_model].
#' @inheritParams effects.econode_fit
#' @return `summary()` gives a list with two data frames. `interactions` is as from [interactions()],
#'   with the `sign` that the interval supports. `equations` has a row per species:
#' * `observation_sd`, `process_sd`: the sd of the measurements about the fitted states (on the log
#'   scale if logged), and of their growth about the model's, per unit of time.
#' * `prior_sd`, `effective_parameters`: how flexible the network was allowed to be, and was.
#' * `observation_r_squared`, `process_r_squared`: the share of the variance explained, in the
#'   measurements and in the growth.
#' * `*_autocorrelation`: between neighbouring residuals. Process residuals are smooth by
#'   construction, which the intervals allow for; near 1, a driver is probably missing.
#' * `*_normality_p`: the p-value of the Shapiro-Wilk test, a rough guide for correlated residuals.
#'
#' `glance()` gives the `method`, the numbers of `species`, `replicates`, observations (`nobs`) and
#' members (`ensemble`), the mean R-squared of the states (`r_squared`) and of growth
#' (`r_squared_growth`), and the number of supported `links`.
#' @examples
#' result <- fit(NODE.init(TS.format(hare_lynx, TRUE)), ensemble = 30, seed = 1)
#' print(result)
#' summary(result)
#' glance(result)
#' @export
summary.econode_fit <- function(object, level = 0.9, ...) {
  check_no_dots(...)
  layout <- fit_layout(object)
  parts <- list(
    heading = fit_heading(object, layout), level = level,
    interactions = overall_links(object, level), equations = diagnose(object, layout)
  )
  structure(parts, class = "econode_summary")
}

#' @rdname summary.econode_fit
#' @export
print.econode_fit <- function(x, ...) {
  cat(fit_heading(x, fit_layout(x)), "", sep = "\n")
  print_links(overall_links(x, 0.9), 0.9, most = 20)
  invisible(x)
}

#' @rdname summary.econode_fit
#' @export
glance.econode_fit <- function(x, ...) {
  report <- summary(x, ...)
  layout <- fit_layout(x)
  data.frame(
    method = x$method, species = length(layout$species), replicates = length(layout$replicates),
    nobs = nrow(layout_samples(layout)), ensemble = ensemble_size(x),
    r_squared = mean_or_na(report$equations$observation_r_squared),
    r_squared_growth = mean_or_na(report$equations$process_r_squared),
    links = sum(report$interactions$sign != "undecided")
  )
}

#' @export
print.econode_summary <- function(x, ...) {
  cat(x$heading, "", sep = "\n")
  print_links(x$interactions, x$level, most = 40)
  for (kind in c("observation", if (any(x$equations$process_sd > 0)) "process")) {
    cat(c(observation = "\nMeasurements about the fitted states:\n", process = "\nGrowth about the model:\n")[kind])
    own <- x$equations[startsWith(names(x$equations), kind)]
    names(own) <- sub("^[a-z]+_", "", names(own))
    print_table(cbind(x$equations[c("replicate", "variable")], own, x$equations["prior_sd"][kind == "process"]))
  }
  invisible(x)
}

mean_or_na <- function(x) if (all(is.na(x))) NA_real_ else mean(x, na.rm = TRUE)

method_names <- c(
  statespace = "the state-space method", bngm = "Bayesian neural gradient matching", trajectory = "trajectory matching"
)

fit_heading <- function(fit, layout) {
  c(
    paste("A neural ODE fitted by", method_names[[fit$method]]),
    cli::pluralize(
      "{length(layout$species)} species, {cli::no(length(layout$memory$covariates))} covariate{?s}, ",
      "{nrow(layout$rows)} times in {length(layout$replicates)} replicate{?s}; ",
      "{ensemble_size(fit)} member{?s}, seed {fit$seed}"
    ),
    if (isTRUE(fit$lost > 0)) cli::pluralize("{fit$lost} more blew up or stalled, and {?was/were} left out")
  )
}

# One network for replicates that share their weights, else one for each; without forbidden links.
overall_links <- function(fit, level) {
  links <- interactions(fit, level, combine = fit$settings$pooling == "complete")
  links$sign <- link_sign(links)
  links[links$p_included > 0, ]
}

print_links <- function(links, level, most) {
  cat("Mean effects on growth, per unit of `from`, with ", 100 * level, "% intervals:\n", sep = "")
  shown <- if (nrow(links) > most) links[links$sign != "undecided", ] else links
  shown <- shown[rank(-shown$share, ties.method = "first") <= most, ]
  shown$sign[shown$p_included < 1 & shown$sign == "undecided"] <- "does not help"
  shown$share <- round(shown$share, 2)
  if (nrow(shown) > 0) print_table(shown[c("replicate", "from", "to", "estimate", "lower", "upper", "share", "sign")])
  if (nrow(shown) < nrow(links)) {
    cat(nrow(links) - nrow(shown), "undecided or weaker links are not shown; interactions() has them all.\n")
  }
}

print_table <- function(table) {
  if (length(unique(table$replicate)) == 1) table$replicate <- NULL
  numbers <- vapply(table, is.double, TRUE) & names(table) != "replicate"
  table[numbers] <- lapply(table[numbers], formatC, digits = 3, format = "g")
  print(table, row.names = FALSE, width = 200)
}
