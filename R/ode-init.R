#' A model from your own equations
#'
#' Describes differential equations, their priors and how they were measured, for a Bayesian
#' [fit()][fit.econode_ode] to one series or many. The formulas are only read, never run as R code, and
#' nothing is compiled. [Ready models][ode_models] fill in these arguments for common systems.
#'
#' @param data A data frame of raw values, with a row per sample. Times may be uneven and cells `NA`.
#' @param equations A list of formulas `state ~ rate of change`. A state need not be observed.
#' @param priors A list of formulas `parameter ~ distribution`.
#' @param initial A formula for each state at `t0`. A distribution makes it an unknown of each series, named
#'   like `H0`. Anything else sets it: a number, a column, or an expression in the parameters.
#' @param observation A list of formulas `column ~ distribution`, whose arguments may use states and parameters.
#' @param fixed A named numeric vector of constants.
#' @param varying A list of formulas `parameter ~ distribution`. The logarithm of that parameter is then normal among
#'   the series, with this prior on its sd; the parameter's own prior is that of the population median.
#' @param time,replicate Names or positions of the columns of times and of series labels. Rates are per unit of
#'   time, and per day for dates.
#' @param t0 The time at which `initial` holds, for all series or for each. By default each one's first time.
#' @param ... Must be empty.
#' @param steps,smooth Names of covariates. Those in `steps` keep each value until the next. All others follow a smooth
#'   curve that never overshoots their values. One of those that looks like steps gives a warning, unless you confirm in
#'   `smooth` that it is not. For a pulse between two samples, add rows without measurements where it begins and ends.
#' @param positive Names of the states that never reach zero. They are solved on the log scale, and their growth
#'   in [effects()][effects.econode_fit] is per-capita. By default, those that start above zero and whose
#'   equations cannot take them below it.
#' @param noise A list of formulas `state ~ sd`, for the states that the environment disturbs. The sd is per square root
#'   of time, on the log scale for a positive state. It may use numbers, constants and parameters.
#' @param unknown A list of formulas like `eaten ~ neural(N, lower = 0)`: functions that are learnt from the data, and
#'   that the equations use by name.
#' @param events A data frame of harvests, dilutions, doses and introductions, as in [TS.format()]. A size may also be
#'   text: a parameter, or a formula in parameters and constants.
#'
#' @section Unknown terms:
#' `neural()` takes from one to four inputs: states (measured or not), covariates, or `t`. `lower` and `upper` bound
#' its value, and `increasing` and `decreasing` name inputs with which it may only rise or only fall. All series share
#' it; to let them differ, multiply it by a parameter that is `varying`. [responses()] shows what was learnt.
#'
#' The function is a weighted sum of fixed, smooth units, and the data decide how far it bends. With one bound it is
#' learnt on the log scale, and a positive state enters as its log, so that the simplest shape is a power law. Give
#' `lower = 0` for anything that cannot be negative. A term that takes a state away, as `eaten` does prey, then
#' vanishes with that state. Write a term that can have either sign per capita, as in `N ~ N * growth`.
#'
#' The data can only show what no other part of the equations could have done. In `a * eaten`, the parameter and the
#' term stand in for each other: both get wide intervals, and `summary()` says so. A term of every state can take over
#' much of the rest, so give it only the inputs that it needs, and put what you know into the other priors.
#'
#' @section Events:
#' An event acts just after any sample at its time, on the states named in `variable` or else on all. It does exactly
#' what it says: `multiply = "1 - taken"` removes the share `taken`, which needs a prior. A size of `NA` gets a vague
#' prior and a name like `multiply_N_harvest`. A state whose equation keeps it at zero is absent until an event adds it,
#' if it starts at zero or its column shows none before. Forecasts include the events, and take others.
#'
#' @section Environmental noise:
#' Without `noise`, the states follow the equations exactly, and every departure of the data is taken for observation
#' error. If the weather also moves the populations, the intervals are then much too narrow. With
#' `noise = list(N ~ q_N)` and a prior for `q_N`, the log of `N` also takes a random walk, whose sd over a time `t` is
#' `q_N * sqrt(t)`. The equation then gives the mean change of log density.
#'
#' A filter sums over the paths that the states may have taken. That costs more than solving the equations, and far
#' more if they are stiff or the series are many. It takes the states to be normal given the measurements so far, which
#' is less exact across gaps of a whole cycle, and where a positive state has small `normal` errors. Fitted states
#' follow the data, and forecasts carry the noise. [equilibria()], [regimes()] and [bifurcation()] describe the
#' equations without it.
#'
#' @section Formulas:
#' They may use numbers, states, parameters, constants, unknown terms, `t` (your time; for dates, days since the first),
#' other columns of `data` as covariates, and:
#'
#' * `+ - * / ^ %% %/%`, comparisons, `& | !`, `ifelse`, `min`, `max`, `pmin`, `pmax` and `pi`;
#' * `exp`, `expm1`, `log`, `log1p`, `log2`, `log10`, `sqrt`, `pow`, `abs`, `sign`, `floor` and `ceiling`;
#' * `sin`, `cos`, `tan`, `atan`, `sinh`, `cosh`, `tanh`, and `plogis` or `inv_logit`.
#'
#' @section Distributions:
#' They are spelled and parameterised as in Stan. Priors take `lower =` and `upper =`, and are `normal(mu, sigma)`,
#' `std_normal()`, `lognormal(mu, sigma)`, `student_t(nu, mu, sigma)`, `cauchy(mu, sigma)`, `logistic(mu, sigma)`,
#' `double_exponential(mu, sigma)`, `exponential(rate)`, `gamma(shape, rate)`, `inv_gamma(shape, scale)`,
#' `chi_square(nu)`, `weibull(shape, scale)`, `beta(alpha, beta)` or `uniform(from, to)`. For a rate that is known only
#' to lie within some orders of magnitude, `loguniform(from, to)` is uniform in its log.
#'
#' Observations are `normal(mu, sigma)`, `lognormal(mu, sigma)`, `gamma(alpha, beta)`, `poisson(lambda)`,
#' `poisson_log(alpha)`, `neg_binomial_2(mu, phi)`, `neg_binomial_2_log(eta, phi)` or `neg_binomial(alpha, beta)`. A
#' zero in a lognormal column is taken to lie below the column's smallest positive value.
#'
#' @section Control series:
#' A state is absent from a series, and stays at zero there, if its equation keeps it at zero and either it
#' starts at zero or its own column holds nothing but zeros. `NA` means not measured, never absent.
#' @return A model of class `econode_ode`. [predictive_check()] and `plot()` show what its priors imply.
#' @references Rosenbaum, B., Raatz, M., Weithoff, G., Fussmann, G. F. and Gaedke, U. (2019). Estimating parameters
#'   from multiple time series of population dynamics using Bayesian inference. Frontiers in Ecology and Evolution.
#' @examples
#' model <- ODE.init(hare_lynx[56:76, ],
#'   equations = list(H ~ (alpha - beta * L) * H, L ~ (delta * H - gamma) * L),
#'   priors = list(
#'     alpha ~ normal(1, 0.5, lower = 0), beta ~ normal(0.05, 0.05, lower = 0),
#'     gamma ~ normal(1, 0.5, lower = 0), delta ~ normal(0.05, 0.05, lower = 0),
#'     sigma ~ lognormal(-1, 1)
#'   ),
#'   initial = list(H ~ lognormal(log(10), 1), L ~ lognormal(log(10), 1)),
#'   observation = list(hare ~ lognormal(log(H), sigma), lynx ~ lognormal(log(L), sigma))
#' )
#' model
#' fit(model, seed = 1)
#' @aliases neural
#' @export
ODE.init <- function(data, equations, priors, initial, observation, fixed = NULL, varying = NULL, time = 1,
                     replicate = NULL, t0 = NULL, ..., steps = NULL, positive = NULL, smooth = NULL,
                     noise = NULL, unknown = NULL, events = NULL) {
  check_no_dots(...)
  lacking <- c("data", "equations", "priors", "initial", "observation")[
    c(missing(data), missing(equations), missing(priors), missing(initial), missing(observation))
  ]
  if (length(lacking) > 0) abort_econode("{.fn ODE.init} needs {.arg {lacking}}.")
  if (inherits(data, "econode_ts")) abort_econode("{.arg data} must be the raw table, not one from {.fn TS.format}.")
  table <- check_table(data, fewest = 2, arg = "data")
  if ("neural" %in% all.names(substitute(unknown)) && !"~" %in% all.names(substitute(unknown))) {
    abort_econode("{.arg unknown} takes formulas, such as {.code eaten ~ neural(N)}.")
  }
  given <- list(
    equations = equations, priors = priors, initial = initial, observation = observation, varying = varying,
    noise = if (!isFALSE(noise)) noise, unknown = unknown
  )
  model <- c(
    list(format_version = format_version, formulas = Map(check_formulas, given, names(given))),
    list(fixed = check_constants(fixed)), assign_roles(names(table), time, replicate, NULL)[c("time", "replicate")]
  )
  model$unknown <- lapply(lapply(model$formulas$unknown, read_unknown, model, names(table)), with_weight_count)
  check_terms_used(model)
  model$covariates <- check_ode_names(model, names(table))
  model <- c(model, check_shapes(steps, smooth, model$covariates))
  model$observation <- lapply(model$formulas$observation, read_observation)
  check_all_compile(model)
  model$data <- check_ode_data(table, model)
  model$t0 <- check_t0(t0, model)
  model <- with_ode_events(model, events)
  model <- c(model, read_all_priors(model))
  for (formula in model$formulas$noise) check_noise(formula, model)
  for (size in model$event_sizes) check_positive_formula(size, size, "size of an event", model)
  check_all_used(model)
  # The names of the priors and starts that a ready model took from the data.
  model$from_data <- list(priors = character(), initial = character())
  # A covariate that is not in the equations, such as a sample's volume, is never needed between its values.
  in_rates <- intersect(model$covariates, rate_names(model))
  warn_of_shapes(model$data[c(model$time, model$replicate, in_rates)], model)
  model <- judge_states(model, positive)
  if (length(model$unknown) > 0) model <- scale_terms(model)
  structure(model, class = c("econode_ode", "econode_model"))
}

#' @export
print.econode_ode <- function(x, ...) {
  check_format(x$format_version, "model")
  cat(cli::pluralize("An ODE model, not yet fitted, for {nrow(x$data)} rows in {length(x$t0)} series"), "\n", sep = "")
  titles <- c(
    unknown = "Learnt", noise = "Sd of environmental noise", priors = "Priors",
    varying = "Sd of the logarithm among series", initial = "At the start", observation = "Observed"
  )
  cat(equation_lines(x), sep = "\n")
  for (part in names(titles)[lengths(x$formulas[names(titles)]) > 0]) {
    cat(paste0(titles[[part]], ":"), paste0("  ", vapply(x$formulas[[part]], show_formula, "")), sep = "\n")
  }
  if (length(x$fixed) > 0) cat("Fixed: ", toString(paste(names(x$fixed), "=", signif(x$fixed, 6))), "\n", sep = "")
  if (!is.null(x$events)) cat(cli::pluralize("Events at {length(unique(x$events$time))} time{?s}"), "\n", sep = "")
  if (length(x$covariates) > 0) cat("Covariates: ", toString(x$covariates), "\n", sep = "")
  invisible(x)
}

ode_states <- function(model) names(model$formulas$equations)

has_noise <- function(model) length(model$formulas$noise) > 0

right_sides <- function(formulas) lapply(formulas, `[[`, 3)

equation_lines <- function(model) {
  sprintf("  d%s/dt = %s", ode_states(model), vapply(right_sides(model$formulas$equations), show_formula, ""))
}

read_all_priors <- function(model) {
  constant <- function(expressions, formula) {
    hint <- "A prior's arguments are numbers, or constants from {.arg fixed}."
    evaluate_postfix(lapply(expressions, postfix, "", formula, hint, constant_words(model$fixed)), matrix(0))
  }
  starts <- start_points(model)
  at_start <- function(expressions, formula) {
    hint <- "The prior of a starting state may use numbers, constants and columns."
    evaluate_postfix(lapply(expressions, postfix, rownames(starts), formula, hint, other_words(model)), starts)
  }
  positive <- c(observed_parts(model, "spread"), right_sides(model$formulas$noise), model$event_sizes)
  positive <- as.character(Filter(is.name, positive))
  priors <- Map(
    function(formula, name) read_priors(formula, constant, if (name %in% positive) 0 else -Inf)[[1]],
    model$formulas$priors, names(model$formulas$priors)
  )
  for (name in names(model$formulas$varying)) {
    if (priors[[name]]$lower < 0) {
      refuse_formula(
        model$formulas$priors[[name]], "{.code {name}} varies on the log scale, so its prior needs {.code lower = 0}."
      )
    }
  }
  unknown <- Filter(function(formula) is_distribution(formula[[3]]), model$formulas$initial[ode_states(model)])
  list(
    priors = priors, sd_priors = lapply(model$formulas$varying, function(own) read_priors(own, constant, 0)[[1]]),
    start_priors = lapply(unknown, read_priors, at_start)
  )
}
