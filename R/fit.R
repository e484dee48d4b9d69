# The limit that ?econode states.
most_members <- 10000

# The fewest times at which a species must be measured: in all that is fitted together, and in each replicate of that.
fewest_times <- 6
fewest_replicate_times <- 3

# The hidden units of each network, unless NODE.init() is given `units`.
usual_units <- 10

# The default ensembles. That of the midpoint regression grows beyond this where it is cheap.
usual_bngm_members <- 100
usual_trajectory_members <- 40
fewest_midpoint_members <- 50

# A series that formatting again moves by less than this differs only by rounding.
rescaling_tolerance <- 1e-9

#' Fit a model
#'
#' @param object,model A model from [NODE.init()] or [GLV.init()], under either name.
#' @param method A string: `"statespace"` (the default), `"bngm"` or `"trajectory"`. The default is
#'   the most accurate and needs no settings; the other two are the published methods. [GLV.init()] adds `"midpoint"`.
#' @param ensemble A whole number of members; their spread gives the intervals. One member gives none. By default
#'   `"statespace"` keeps all its draws (see below), `"bngm"` has 100 and `"trajectory"` 40.
#' @param seed A whole number. The same seed gives the same result at any number of threads. Without
#'   it the fit follows [set.seed()].
#' @param threads A whole number; by default `getOption("econode.threads")`, or else every core.
#' @param ... Arguments of the method, below.
#' @param checkpoint The name of a file in which finished work is kept. The same call then resumes from it, to the
#'   same result. See [long fits][long_fits].
#'
#' @section The state-space fit, `"statespace"`:
#' The true states follow the model plus environmental noise, and are measured with error. Each
#' species has its own level of both, and a rare measurement may be an outlier. Growth is a sum of
#' linear terms, functional responses and hidden units; which are present, and how strong, is sampled
#' over all the paths that the states may have taken. Gaps, uneven times and zeros need no preparation.
#'
#' * `pooling`: `"complete"` (default) gives all replicates the same dynamics. `"partial"` lets each
#'   one's growth rates and linear effects stray from the common ones, as far as the data say.
#'   `"none"` fits each apart. See [consistency()].
#' * `nonlinear`: `TRUE`, or `FALSE` for growth that is linear in density. It is `TRUE` by default, except for short
#'   cultures from a pool of over 15 species.
#' * `iterations`: a whole number, 30 or more. The budget of each of the four chains, beside warm-up. The default
#'   allows 5 to 40 minutes of one core: 50,000 for three species with 65 rows, 20,000 for eight with 100, and 2,100
#'   for fifty with 1,000.
#' * `prior_sd`, `sd_lik`: positive numbers, one for all species or one for each, to fix what is
#'   otherwise estimated. The first is the prior sd of a strong effect, as growth per sampling interval
#'   per mean density of the source. The second is the sd of a measurement on the standardised scale.
#' * `shared_error`: `TRUE` to allow for an error that all the measurements of a sample share, as when a net catches
#'   more of everything on some days, or `FALSE`. It is `TRUE` by default, unless the model has `hidden = 0`.
#'
#' @section Counts, seasons, generations and unmeasured drivers:
#' Only `"statespace"` models these. It takes `measured = "counts"`, `period` and `discrete = TRUE` from [TS.format()],
#' and `hidden` from the model. By default it allows for [unmeasured drivers][drivers], and the data switch them on or
#' off.
#'
#' The other methods take counts as densities, and say so: `"bngm"` and `"trajectory"` use (count + 1/2) / effort, and
#' `"midpoint"` count / effort. They refuse `period`, `discrete = TRUE` and `hidden` above zero.
#'
#' @section Experiments:
#' Reads, totals and events are also told to [TS.format()], and only `"statespace"` models them. Twenty replicates or
#' more are taken as *short cultures* if most have at most three sampled times, or at most ten where each lacks much of
#' the pool. They then get no unmeasured drivers unless you give `hidden`, and the work on each goes by its own members
#' and not by the pool. Their links are monitored over all cultures together.
#'
#' [GLV.init()] fits reads, short cultures, and three or more replicates with events by a sampler of their own, which is
#' many times as quick. Its unmeasured drivers are not fed by the species, any shared error is alike for all of them,
#' and only a gross error counts as an outlier. It does not serve `pooling = "partial"`, fixed signs, or replicates of
#' over 40 species.
#'
#' A Lotka-Volterra fit to reads expects rare taxa to have smaller effects on the others. With a `total` it also assumes
#' that each taxon limits its own growth, or all but ignores its own density, since its forecasts could otherwise
#' explode. [summary()][summary.econode_fit] lists those effects as assumed.
#'
#' @section Large communities:
#' Beyond 10 species, or 20 with counts or reads, the state-space fit has moves whose time grows only with the number of
#' links. It then also learns how often a link has its reverse, so that a clear effect of one species on another can
#' lend weight to a doubtful one the other way. No species feeds a driver there.
#'
#' @section When the state-space fit stops:
#' The chains run until they have mixed: the mean effect of every link, in every replicate, must have a
#' rank-normalised R-hat of at most 1.02, and bulk and tail effective sample sizes (ESS) of at least 400. The printout,
#' [summary()][summary.econode_fit] and `glance()` give these. Unless the members are few, mixed chains go on for a
#' while longer, to steady the ends of the intervals. If the budget runs out before they have mixed, a
#' warning of class `econode_unmixed` names the links, and [`fit(result)`][fit.econode_fit] goes on from there.
#'
#' `ensemble` is only how many draws are kept as members. By default all are: some 1,000 to 4,000, thinned evenly from
#' the iterations. Fewer are kept where they would take over 80 MB, down to 400, or 200 beyond 20 species. With
#' `pooling = "none"` each replicate has its own chains and budget, and all keep as many members as the one with the
#' fewest draws. An `ensemble` that you give is met exactly, even if that takes more than the budget. A small one makes
#' the intervals rougher than the effective sizes suggest.
#'
#' @section Bayesian neural gradient matching, `"bngm"`:
#' Each series is interpolated by an ensemble of sine networks. Each species' growth is then
#' regressed on the interpolated densities, by a network with a linear part and ten exponential
#' units. Every member is anchored to its own draw from the prior and carries its own interpolation.
#'
#' * `prior_sd`: positive numbers, one for all species or one for each. The prior sd of the
#'   exponential units' weights: 0.025 is all but linear, 0.5 very flexible. By default it is chosen
#'   for each species by cross-validation in blocks of time.
#' * `sd_lik`: positive numbers, likewise. The sd of the process error as a share of the root mean
#'   square growth. By default it is estimated.
#' * `prune`: `TRUE` (default) or `FALSE`. Whether members drop the inputs that do not help; see
#'   `p_included` in [interactions()].
#' * `pooling`: `"complete"` (default) fits one set of networks to all replicates, `"none"` a set to each.
#'
#' Where a covariate moves in `steps`, or has pulses that the samples miss, the interpolation may bend
#' sharply with it, and growth is matched as a mean over each interval between samples.
#'
#' Gradient matching suits series that are sampled often (eight or more times per cycle) with little
#' noise. Where noise or fast environmental change hides the rates, its effects are too small and its
#' intervals too narrow.
#'
#' @section Trajectory matching, `"trajectory"`:
#' NODER's networks (by default ten logistic units on the standardised states) are solved through the
#' whole series from an estimated initial state, and compared with the data. The estimate is the
#' posterior mode. There is no environmental noise, so this suits short or nearly deterministic series.
#'
#' * `prior_sd`: positive numbers, one for all species or one for each. The prior sd of every weight,
#'   as in NODER, so its meaning depends on your unit of time. By default it is chosen by cross-validation.
#' * `sd_lik`: positive numbers, likewise. The sd of a measurement on the standardised scale. By default
#'   it is estimated, and widened for autocorrelated residuals.
#' * `lambda`, `alpha`: a penalty in place of the prior, as in [.error.LR()]. `alpha = 1` (default) is
#'   the lasso and 0 ridge.
#' * `uncertainty`: `"anchored"` (default) refits each member to its own draw of the prior and the noise.
#'   `"rejection"` proposes weights around the mode and rejects them by their posterior density, under
#'   the Metropolis-Hastings rule; it is slower, and warns if it mixes badly.
#' * `pooling`: `"complete"` (default) or `"none"`.
#'
#' @section What coef() returns:
#' The model's own coefficients, so its shape depends on the model. [`tidy()`][tidy.econode_fit] has one shape for all.
#'
#' * [NODE.init()]: [a matrix of weights][coef.econode_node_fit], with a row for each member. They are not interaction
#'   strengths.
#' * [GLV.init()]: [a list][coef.econode_glv_fit] of the `growth` rates and the matrix of `interactions`.
#' * [ODE.init()]: [a named vector][summary.econode_ode_fit] of the parameters and starting states.
#' * [COMMUNITY.init()]: [the matrix B][coef.econode_community_fit], in which competition is positive.
#'
#' @return A fit of class `econode_fit`: plain R data that [saveRDS()] keeps whole. Ask it for
#'   [interactions()], [effects()][effects.econode_fit], [fitted()][fitted.econode_fit],
#'   a [summary()][summary.econode_fit] or a [plot()][plot.econode_fit].
#' @references Bonnaffé, W., Sheldon, B. C. and Coulson, T. Inferring ecological interactions from time
#'   series data using neural ordinary differential equations fitted by Bayesian neural gradient matching.
#'
#'   Bonnaffé, W., Sheldon, B. C. and Coulson, T. (2021). Neural ordinary differential equations for
#'   ecological and evolutionary time series analysis. Methods in Ecology and Evolution.
#' @examples
#' series <- TS.format(hare_lynx[1:40, ], indexLog = c("hare", "lynx"))
#' fit(NODE.init(series), seed = 1)
#' fit(NODE.init(series), method = "bngm", seed = 1)
#' @export
fit.econode_model <- function(object, method = NULL, ensemble = NULL, seed = NULL, threads = NULL, ...,
                              checkpoint = NULL, model = object) {
  check_format(model$format_version, "model")
  series <- suppressMessages(as_series(model$TS))
  result <- fit_on_layout(model, series_layout(series), method, ensemble, seed, threads, ..., checkpoint = checkpoint)
  mention_counts_as_densities(result$method, recall(series))
  result$series <- series
  result$rescaled <- any(abs(data.matrix(series) - data.matrix(model$TS)) > rescaling_tolerance, na.rm = TRUE)
  result
}

new_model <- function(series, networks, kind) {
  structure(list(format_version = format_version, TS = series, networks = networks), class = c(kind, "econode_model"))
}

model_kind <- function(fit) sub("_fit$", "", class(fit)[1])

estimators_of <- function(is_glv) {
  if (is_glv) glv_estimators() else list(statespace = fit_statespace, bngm = fit_bngm, trajectory = fit_trajectory)
}

fit_on_layout <- function(model, layout, method = NULL, ensemble = NULL, seed = NULL, threads = NULL, ...,
                          checkpoint = NULL) {
  estimators <- estimators_of(inherits(model, "econode_glv"))
  method <- check_method(method, names(estimators))
  check_method_can(method, model$networks, layout$memory)
  signed <- intersect(names(estimators), c("statespace", "midpoint"))
  if (!method %in% signed && nrow(model$networks$signs) > 0) {
    abort_econode("Only method {.or {.val {signed}}} can fix the sign of a link.")
  }
  run <- new_fit_run(ensemble, seed, threads, checkpoint)
  # The size of a state-space fit depends on its settings, so it checks its own.
  if (method != "statespace") {
    usual <- c(bngm = usual_bngm_members, trajectory = usual_trajectory_members, midpoint = fewest_midpoint_members)
    members <- run$ensemble %||% usual[[method]]
    check_fit_size(layout, model$networks, method, members, list(...)$pooling, run$threads)
  }
  run_estimator(model, layout, method, run, ...)
}

new_fit_run <- function(ensemble, seed, threads, checkpoint) {
  c(new_run(seed, threads, checkpoint), list(ensemble = if (!is.null(ensemble)) check_whole(ensemble, 1, most_members)))
}

run_estimator <- function(model, layout, method, run, ...) {
  is_glv <- inherits(model, "econode_glv")
  header <- list(format_version = format_version, method = method, seed = run$seed, networks = model$networks)
  structure(
    c(header, estimators_of(is_glv)[[method]](model$networks, layout, run, ...)),
    class = c(if (is_glv) "econode_glv_fit" else "econode_node_fit", "econode_fit")
  )
}

#' @export
fit.econode_ts <- function(object, ...) {
  abort_econode("{.fn fit} takes a model, not a series.", i = "Use {.code fit(NODE.init(series))}.")
}

#' @export
fit.data.frame <- function(object, ...) {
  abort_econode(
    "{.fn fit} takes a model, not a table.",
    i = "Use {.code fit(NODE.init(TS.format(table, TRUE)))} for time series, or {.fn COMMUNITY.init} for endpoints."
  )
}

# The sets of replicates that are fitted together.
pooling_groups <- function(pooling, layout) {
  replicates <- seq_along(layout$replicates)
  if (pooling != "none") list(replicates) else as.list(replicates)
}

# The keys of a table with a row for each species in each group. A pooled group has no one replicate.
equation_keys <- function(pooling, layout) {
  pooled <- pooling != "none" && length(layout$replicates) > 1
  groups <- layout$replicates[if (pooled) NA_integer_ else TRUE]
  data.frame(replicate = rep(groups, each = length(layout$species)), variable = layout$species)
}
