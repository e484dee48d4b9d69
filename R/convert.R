# A solver may step to zero or below, where a logged state has no logarithm.
least_density <- 1e-100

#' Hand a fit to igraph or deSolve
#'
#' `as_igraph()`, also reached by `igraph::as.igraph()`, gives the network. `as_desolve()` gives the fitted rates of
#' change as a function for `deSolve::ode()`. Those rates leave out the season and any [unmeasured drivers][drivers],
#' which [predict()][predict.econode_fit] includes. A fit with `discrete = TRUE` has no such rates, and is refused.
#'
#' @param x A result of [fit()][fit.econode_model].
#' @inheritParams effects.econode_fit
#' @param supported `TRUE` for only the links whose interval is clear of zero, or `FALSE` for all.
#' @param replicate The label of one replicate. By default the network is that of all together, and the rates are
#'   those of the first.
#' @param member A whole number: one member of the ensemble. By default the rates are the ensemble's mean, or those
#'   at the mode or at the parameters of [coef()][summary.econode_ode_fit].
#' @param covariates A named numeric vector of values to hold the covariates at. By default they follow the data, and
#'   are held beyond them.
#' @return `as_igraph()` gives a directed graph, whose edges have the columns of [interactions()], a `sign`, and a
#'   `weight`, which is the size of the estimate. `as_desolve()` gives a `function(t, y, parms)` of your time (for
#'   dates, days since the first) and of the species in your units, by name or in order.
#' @examples
#' result <- fit(GLV.init(TS.format(hare_lynx[1:40, ], TRUE), hidden = 0), seed = 1)
#' if (requireNamespace("igraph", quietly = TRUE)) as_igraph(result)
#' if (requireNamespace("deSolve", quietly = TRUE)) {
#'   deSolve::ode(c(hare = 30, lynx = 20), 0:3, as_desolve(result), NULL)
#' }
#' @export
as_igraph <- function(x, level = 0.9, supported = TRUE, replicate = NULL, ...) {
  check_no_dots(...)
  if (!inherits(x, "econode_fit")) refuse_unfitted(x)
  if (!requireNamespace("igraph", quietly = TRUE)) abort_econode("This needs the package igraph.", i = "Install it.")
  if (inherits(x, "econode_community_fit")) {
    if (!is.null(replicate)) abort_econode("An endpoint fit has one network, so it takes no {.arg replicate}.")
    links <- interactions(x, level)
  } else {
    links <- interactions(x, level, combine = is.null(replicate))
    if (!is.null(replicate)) {
      links <- links[links$replicate == fit_layout(x)$replicates[one_replicate(replicate, fit_layout(x))], ]
    }
  }
  names <- unique(c(links$to, links$from))
  links <- cbind(links[names(links) != "replicate"], sign = link_sign(links), weight = abs(links$estimate))
  kept <- if (check_flag(supported)) links$sign != "undecided" else links$weight > 0
  igraph::graph_from_data_frame(links[kept, ], vertices = data.frame(name = names))
}

#' @rawNamespace S3method(igraph::as.igraph, econode_fit)
as.igraph.econode_fit <- function(x, ...) as_igraph(x, ...)

one_replicate <- function(replicate, layout) {
  if (length(replicate) > 1) refuse_argument(replicate, "replicate", "one label")
  check_replicates(replicate, layout)[1]
}

#' @rdname as_igraph
#' @export
as_desolve <- function(x, member = NULL, replicate = NULL, covariates = NULL, ...) {
  check_no_dots(...)
  if (!inherits(x, "econode_fit")) refuse_unfitted(x)
  layout <- fit_layout(x)
  check_has_total(layout, "{.fn as_desolve}")
  check_continuous(layout, "{.fn as_desolve}", "{.fn predict} and {.fn simulate} step through the generations.")
  memory <- layout$memory
  index <- one_replicate(replicate, layout)
  courses <- forecast_covariates(unlist(covariates), layout$core$replicates[[index]], NULL, layout)
  origin <- if (is.numeric(memory$times)) memory$times[1] else 0
  logged <- layout$species %in% memory$logged
  slim <- list(members = rate_members(x, member, index))
  layout$core$replicates <- layout$core$replicates[index]
  layout$core$replicates[[1]]$covariates <- courses
  function(t, y, parms = NULL, ...) {
    if (!is.numeric(y) || length(y) != length(logged)) {
      refuse_argument(y, "y", paste("one number for each of", toString(layout$species)))
    }
    order <- if (setequal(names(y), layout$species)) match(layout$species, names(y)) else seq_along(y)
    values <- unname(y[order])
    states <- standardised_values(ifelse(logged, pmax(values, least_density), values), layout$species, memory)
    point <- c(t - origin, states, numeric(length(courses)))
    growth <- ask_core(
      "growth", slim, layout, 0.9, "original", replicate = 1, points = matrix(point), driven = TRUE, threads = 1
    )$estimate
    list(replace(y, order, growth * ifelse(logged, values, 1)))
  }
}

# The least that gives one replicate's rates, since it is copied at every call.
rate_members <- function(fit, member, replicate) {
  members <- fit$members
  weights <- members$weights[, , min(replicate, dim(members$weights)[3]), drop = FALSE]
  if (!is.null(member) || isTRUE(members$mode_first)) {
    weights <- weights[, check_whole(member %||% 1, 1, ensemble_size(fit), "member"), , drop = FALSE]
  } else if (inherits(fit, "econode_ode_fit")) {
    terms <- ode_terms(fit$model, fit$settings$pooling)
    weights <- series_weights(t(point_estimates(fit)), terms, length(fit$model$t0))[, , replicate, drop = FALSE]
  } else if (members$model$kind != "networks") {
    weights <- array(rowMeans(weights), c(nrow(weights), 1, 1))
  }
  nothing <- array(0, c(0, 0, 0))
  list(
    model = members$model, weights = weights, diffusion = nothing, observation_sd = nothing, points = nothing,
    slopes = nothing
  )
}
