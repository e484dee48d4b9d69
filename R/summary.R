# The links that print() and summary() show; the supported ones come first.
most_printed_links <- 20
most_summary_links <- 40

#' Summarise a fit
#'
#' `print()` shows the network. `summary()` says in words what the data support and how good the fit
#' is, and warns if sampling looks too sparse for the dynamics or the residuals suggest a missing
#' variable. `glance()` gives one row. With complete pooling, effects are averaged over all replicates.
#' Printed tables have the supported links first, and each `share` with its interval. Where there are too many, they
#' have the strongest links between species.
#'
#' @param object,x A result of [fit()][fit.econode_model].
#' @inheritParams effects.econode_fit
#' @return `summary()` gives a list of the `findings` and `cautions` in words, and data frames.
#'   `interactions` is as from [interactions()], with a `sign`: `"positive"` or `"negative"` if the
#'   interval is clear of zero, `"negligible"` if all of it, per sd of the source, is under a tenth of
#'   both the strongest effect on the same species and the sd of its growth, and otherwise `"undecided"`
#'   (printed as "does not help" if gradient matching removed it).
#'   `equations` has a row per species:
#' * `observation_sd`: of the measurements about the true states, on the log scale if logged. For counts it is only
#'   the error beyond that of chance, as a share of the mean; its square is the overdispersion.
#' * `process_sd`: of the environmental noise, per square root of time. For `"bngm"`, of the
#'   interpolated growth about the model's, per unit of time.
#' * `p_nonlinear`: the probability that growth is not linear in density; supported from 0.95.
#'   The other methods give their `prior_sd` instead.
#' * `observation_r_squared`, `process_r_squared`: the share of the variance explained, in the
#'   measurements and in the growth.
#' * `*_autocorrelation`: between neighbouring residuals. Process residuals are smooth by
#'   construction, which the intervals allow for.
#' * `*_normality_p`: the p-value of the Shapiro-Wilk test, a rough guide for correlated residuals. It is `NA` for
#'   counts, which are not meant to be normal.
#'
#' A state-space fit also has `convergence`, with a row for each link in each replicate: the rank-normalised `rhat` of
#' its mean effect, and the effective sample sizes `ess_bulk` and `ess_tail`. They are those that the posterior package
#' computes from [`as_draws_df(result, monitored = TRUE)`][as_draws_df.econode_fit].
#'
#' It has `sources` too, put in words as `explanations`: for each `variable` and `source`, the share of the variance of
#' its change between two samples, with an interval. The sources are itself, other species, covariates (with time, where
#' that is an input), the season, unmeasured drivers and noise, as far as the model has them. Noise is that of the
#' environment, not of measurement. Sources that move together are each counted by their own variance.
#'
#' With [unmeasured drivers][drivers] or a shared error, which the default method allows for, it also has:
#' * `drivers`: for each `driver`, `p_matters`, the probability that it moves some species by at least half as much as
#'   that species' own noise does; and its `memory` with an interval, the time in which it forgets all but 1/e of a
#'   disturbance, in the units of your time column (days for dates).
#' * `driver_effects`: for each `driver` and `variable`, a row whose `kind` is `"effect"`, the growth that one unit of
#'   the driver adds; and one for `"feedback"`, how far one sd of the species moves the level that the driver tends to.
#' * `shared_error`: for each `variable`, the sd of the error that a sample's measurements share, on the scale of
#'   `observation_sd`.
#'
#' `glance()` gives the `method`, the numbers of `species`, `replicates`, observations (`nobs`) and
#' members (`ensemble`), the mean R-squared of the states (`r_squared`) and of growth
#' (`r_squared_growth`), the number of supported `links`, and the worst `rhat`, `ess_bulk` and `ess_tail` of any
#' link, which are `NA` for the other methods.
#' @examples
#' result <- fit(NODE.init(TS.format(hare_lynx[1:40, ], TRUE)), seed = 1)
#' print(result)
#' summary(result)
#' glance(result)
#' @export
summary.econode_fit <- function(object, level = 0.9, ...) {
  check_no_dots(...)
  layout <- fit_layout(object)
  links <- overall_links(object, layout, level)
  equations <- diagnose(object, layout)
  cautions <- c(sparse_sampling_caution(object, layout), missing_variable_caution(object, layout, equations))
  for (caution in cautions) warn_econode("{caution}")
  chains <- fit_chains(object, layout)
  tables <- surroundings_tables(object, layout, level)
  parts <- list(
    heading = fit_heading(object, layout, chains), level = level, interactions = links, equations = equations,
    findings = c(
      link_sentences(links, if (is_relative(layout$memory)) "relative growth" else "growth"),
      nonlinearity_sentence(object)
    ),
    cautions = c(cautions, method_caution(object), mixing_caution(chains)),
    convergence = mixing_table(chains), method = object$method
  )
  parts$explanations <- c(driver_sentences(tables$drivers, chains$filtered), source_sentences(tables$sources))
  parts$explanations <- c(parts$explanations, reading_sentences(object, layout))
  parts$events <- size_table(object, layout, level)
  structure(c(parts, tables), class = "econode_summary")
}

#' @rdname summary.econode_fit
#' @export
print.econode_fit <- function(x, ...) {
  layout <- fit_layout(x)
  chains <- fit_chains(x, layout)
  cat(fit_heading(x, layout, chains), "", sep = "\n")
  print_links(overall_links(x, layout, 0.9), 0.9, most = most_printed_links, x$method)
  print_sentences(c(method_caution(x), mixing_caution(chains)))
  invisible(x)
}

#' @rdname summary.econode_fit
#' @export
glance.econode_fit <- function(x, level = 0.9, ...) {
  check_no_dots(...)
  layout <- fit_layout(x)
  equations <- diagnose(x, layout)
  data.frame(
    method = x$method, species = length(layout$species), replicates = length(layout$replicates),
    nobs = nobs(x), ensemble = ensemble_size(x),
    r_squared = mean_or_na(equations$observation_r_squared),
    r_squared_growth = mean_or_na(equations$process_r_squared),
    links = sum(is_supported(overall_links(x, layout, level))), worst_mixing(fit_chains(x, layout))
  )
}

#' @export
nobs.econode_fit <- function(object, ...) nrow(layout_samples(fit_layout(object)))

#' @export
print.econode_summary <- function(x, ...) {
  cat(x$heading, "", sep = "\n")
  print_links(x$interactions, x$level, most = most_summary_links, x$method)
  print_sentences(x$findings)
  print_sentences(x$explanations)
  for (kind in Filter(function(kind) any(x$equations[[paste0(kind, "_sd")]] > 0), c("observation", "process"))) {
    cat(c(observation = "\nMeasurements about the fitted states:\n", process = "\nGrowth about the model:\n")[kind])
    own <- x$equations[startsWith(names(x$equations), kind)]
    names(own) <- sub("^[a-z]+_", "", names(own))
    extra <- if (kind == "process") intersect(c("prior_sd", "p_nonlinear", "intervals", "deviance"), names(x$equations))
    print_table(cbind(x$equations[c("replicate", "variable")], own, x$equations[extra]), most_summary_links)
  }
  print_surroundings(x)
  if (!is.null(x$events)) {
    cat("\nEstimated sizes of events:\n")
    print_table(x$events)
  }
  print_sentences(sprintf("Caution: %s", x$cautions))
  invisible(x)
}

shares_note <- "effects are on growth relative to the community's, per unit of share"

mean_or_na <- function(x) if (all(is.na(x))) NA_real_ else mean(x, na.rm = TRUE)

model_names <- c(econode_node_fit = "A neural ODE", econode_glv_fit = "A Lotka-Volterra model")
method_names <- c(
  statespace = "the state-space method", bngm = "Bayesian neural gradient matching", trajectory = "trajectory matching",
  midpoint = "midpoint regression"
)

fit_heading <- function(fit, layout, chains) {
  c(
    paste(model_names[[class(fit)[1]]], "fitted by", method_names[[fit$method]]),
    cli::pluralize(
      "{length(layout$species)} species, {cli::no(length(layout$memory$covariates))} covariate{?s}, ",
      "{nrow(layout$rows)} times in {length(layout$replicates)} replicate{?s}; ",
      "{ensemble_size(fit)} member{?s}, seed {fit$seed}"
    ),
    mixing_lines(chains, ensemble_size(fit)),
    rate_unit(layout$memory),
    if (is_relative(layout$memory)) strwrap(paste0("Without a total, ", shares_note)),
    if (isTRUE(fit$lost > 0)) cli::pluralize("{fit$lost} more blew up or stalled, and {?was/were} left out")
  )
}

rate_unit <- function(memory) {
  if (!is.null(memory$generation)) {
    return(paste0("Rates are per generation (an interval of ", describe_duration(memory$generation, memory$times), ")"))
  }
  if (!is.numeric(memory$times)) "Rates are per day"
}

# One network for replicates that share their weights, else one for each; without forbidden links.
overall_links <- function(fit, layout, level) {
  links <- interactions(fit, level, combine = fit$settings$pooling == "complete")
  links$sign <- judge_links(links, fit, layout)
  share_bounds_last(links[!links$p_included %in% 0, ])
}

print_links <- function(links, level, most, method = NULL) {
  cat("Mean effects on growth, per unit of `from`, with ", 100 * level, "% intervals:\n", sep = "")
  shown <- if (nrow(links) > most) links[is_supported(links), ] else links
  # In a large community, each species' limit on itself would fill the table.
  is_many <- nrow(shown) > most
  ranked <- order(is_many & shown$from == shown$to, -shown$share)
  shown <- shown[if (nrow(links) > most) utils::head(ranked, most) else TRUE, ]
  shown <- shown[order(!is_supported(shown), !startsWith(shown$sign, "assumed")), ]
  # The state-space method removes no input, and its p_included means something else.
  if (!identical(method, "statespace")) {
    shown$sign[which(shown$p_included < 1 & !is_supported(shown))] <- "does not help"
  }
  bounds <- ifelse(is.na(shown$share_lower), "", sprintf(" (%.2f-%.2f)", shown$share_lower, shown$share_upper))
  shown$share <- sprintf("%.2f%s", shown$share, bounds)
  if (nrow(shown) > 0) print_table(shown[c("replicate", "from", "to", "estimate", "lower", "upper", "share", "sign")])
  if (nrow(shown) < nrow(links)) {
    is_assumed <- sum(startsWith(links$sign, "assumed")) > sum(startsWith(shown$sign, "assumed"))
    kinds <- paste0(if (is_many) "self-limiting, ", if (is_assumed) "assumed, ", "undecided or weaker")
    cat(nrow(links) - nrow(shown), kinds, "links are not shown; interactions() has them all.\n")
  }
}

print_sentences <- function(sentences) {
  if (length(sentences) > 0) cat("", strwrap(sentences, exdent = 2), sep = "\n")
}

print_table <- function(table, most = Inf) {
  if (length(unique(table$replicate)) == 1) table$replicate <- NULL
  numbers <- vapply(table, is.double, TRUE) & names(table) != "replicate"
  table[numbers] <- lapply(table[numbers], formatC, digits = 3, format = "g")
  print(utils::head(table, most), row.names = FALSE, width = 200)
  if (nrow(table) > most) cat(nrow(table) - most, "more rows are in the summary's tables.\n")
}
