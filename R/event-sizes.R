#' The estimated sizes of events
#'
#' An event whose size you gave to [TS.format()] as `NA` is estimated for each species. Events with one `name` share
#' that size, and each differs from it by a `scatter` that is learnt too. Where no sample of a species follows the
#' event, the interval is the prior's, and spans some four orders of magnitude.
#'
#' If only shares were measured, an amount is a share of the community. A factor on all species is then given against
#' that of the community as a whole, so a factor above 1 means that a species lost less than the others.
#'
#' @param object A state-space fit to a series with `events`, or a fit of [your own equations][ODE.init] with
#'   some, whose events have no scatter.
#' @inheritParams effects.econode_fit
#' @return A data frame with a row for each `name` and `variable`, and for each `replicate` if they were fitted apart.
#'   Its `kind` is `"multiply"` for a factor, and `"add"` for an amount in your units; `estimate`, `lower` and `upper`
#'   are of that. `scatter` is the sd of the log density after one such event, about what the size would give. It is
#'   `NA` for an event that happened once.
#' @examples
#' harvests <- data.frame(time = c(10, 20, 30), variable = "x1", multiply = NA, name = "harvest")
#' since <- (0:39 - 1) %% 10 + 1
#' counts <- data.frame(time = 0:39, x1 = 100 / (1 + 3 * exp(-since / 2)) * exp(sin(1:40) / 20))
#' result <- fit(GLV.init(TS.format(counts, TRUE, events = harvests), hidden = 0), seed = 1)
#' event_sizes(result)
#' @export
event_sizes <- function(object, level = 0.9) {
  if (!inherits(object, "econode_fit")) refuse_unfitted(object)
  sizes <- size_table(object, fit_layout(object), level)
  if (is.null(sizes)) {
    abort_econode("This fit has no event of unknown size.", i = "See {.arg events} in {.fn TS.format}.")
  }
  sizes
}

# The core's values of a protocol begin with these. Then come the sizes, and then each name's scatter.
protocol_values <- c("clumping", "total_sd", "shared_sd")

size_units <- function(sizes, memory) {
  unname(ifelse(sizes$kind == "add" & sizes$variable %in% memory$logged, exp(memory$centre[sizes$variable]), 1))
}

size_table <- function(fit, layout, level) {
  sizes <- fitted_sizes(layout$memory)
  if (nrow(sizes) == 0) {
    return(NULL)
  }
  places <- length(protocol_values) + seq_len(nrow(sizes))
  units <- size_units(sizes, layout$memory)
  of_group <- function(group, replicate) {
    values <- t(matrix(fit$members$protocol[, , group], nrow(fit$members$protocol)))
    found <- summarise_draws(log(values[, places, drop = FALSE]), new_band(level, FALSE))
    scatter <- apply(values, 2, stats::median)[max(places) + match(sizes$name, unique(sizes$name))]
    scatter[scatter == 0] <- NA_real_
    cbind(replicate, sizes, units * exp(found[c("estimate", "lower", "upper")]), scatter)
  }
  groups <- unique(equation_keys(fit$settings$pooling, layout)$replicate)
  do.call(rbind, Map(of_group, seq_along(groups), groups))
}

# What the fit learnt of the reads and their totals.
reading_sentences <- function(fit, layout) {
  if (length(layout$memory$read) == 0 || is.null(fit$members$protocol)) {
    return(NULL)
  }
  value <- function(name) stats::median(fit$members$protocol[match(name, protocol_values), , ])
  effective <- with_commas(signif(1 / (value("clumping")^2 + 1 / usual_depth(layout)), 2))
  c(
    sprintf("A usual sample shows the rarer species' shares as well as %s independent reads would.", effective),
    if (!is_relative(layout$memory)) sprintf("The error of its log total is about %.2g.", value("total_sd"))
  )
}
