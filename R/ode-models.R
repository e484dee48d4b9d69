#' Ready ODE models
#'
#' Each calls [ODE.init()] with its equations, priors and lognormal observations filled in. Print the model to
#' see them. Any formula that you give in `priors`, `initial`, `observation` or `varying` replaces the one with the
#' same left side, and a value in `fixed` replaces a constant or a prior.
#'
#' * `ode_logistic()`: `dN/dt = r N (1 - N / K)`.
#' * `ode_lotka_volterra()`: prey `dN/dt = (alpha - beta P) N` and predator `dP/dt = (delta N - gamma) P`.
#' * `ode_rosenzweig_macarthur()`: `dN/dt = r N (1 - N / K) - a N P / (h + N)` and `dP/dt = (b N / (h + N) - m) P`.
#' * `ode_chemostat()`: unobserved nitrogen `S` (micromoles per litre), algae `A` and rotifers `R` (both per litre),
#'   with time in days. Constants and priors are those of Rosenbaum et al. (2019, table 1), and the growth rates `f_A`
#'   and `f_R` and conversion factors `c_A` and `c_R` vary between series.
#'
#' The first three have lognormal priors, with a factor of 4.5 for one sd, centred on the sizes and rates of change in
#' your data. Replace them with what you know. [cross_validate()] takes them again from the part of the data that each
#' refit sees, and keeps those that you gave.
#'
#' @inheritParams ODE.init
#' @param density,prey,predator,algae,rotifers The name or position of that column.
#' @param noise `TRUE` for environmental noise in each measured species, with an unknown sd named like `q_N`; or
#'   formulas as for [ODE.init()]. Use it for field data, and wherever [summary()][summary.econode_ode_fit] finds the
#'   residuals autocorrelated.
#' @param ... Further arguments of [ODE.init()].
#' @return A model of class `econode_ode`.
#' @examples
#' ode_rosenzweig_macarthur(hare_lynx, "hare", "lynx", priors = list(m ~ normal(0.8, 0.2, lower = 0)))
#' @name ode_models
NULL

#' @rdname ode_models
#' @export
ode_logistic <- function(data, density = 2, time = 1, replicate = NULL, ..., noise = FALSE) {
  seen <- describe_columns(data, list(N = density), time, replicate)
  model_from_data(ready_shapes$logistic, seen, ..., noise = noise)
}

#' @rdname ode_models
#' @export
ode_lotka_volterra <- function(data, prey = 2, predator = 3, time = 1, replicate = NULL, ..., noise = FALSE) {
  seen <- describe_columns(data, list(N = prey, P = predator), time, replicate)
  model_from_data(ready_shapes$lotka_volterra, seen, ..., noise = noise)
}

#' @rdname ode_models
#' @export
ode_rosenzweig_macarthur <- function(data, prey = 2, predator = 3, time = 1, replicate = NULL, ..., noise = FALSE) {
  seen <- describe_columns(data, list(N = prey, P = predator), time, replicate)
  model_from_data(ready_shapes$rosenzweig_macarthur, seen, ..., noise = noise)
}

#' @rdname ode_models
#' @export
ode_chemostat <- function(data, algae = "algae", rotifers = "rotifers", time = 1, replicate = NULL, ...,
                          noise = FALSE) {
  seen <- describe_columns(data, list(A = algae, R = rotifers), time, replicate)
  seen$initial <- list(S ~ lognormal(2, 2), A ~ lognormal(20, 2), R ~ lognormal(10, 2))
  seen$error_prior <- quote(normal(0, 2, lower = 0))
  seen$noise_priors <- lapply(noise_names(seen), formula_for, quote(normal(0, 0.5, lower = 0)))
  seen$fixed <- chemostat_constants
  medians <- c(f_A = 1.194, f_R = 0.811, c_A = 17.728, c_R = -10.597)
  seen$varying <- lapply(names(medians), formula_for, quote(normal(0, 1, lower = 0)))
  priors <- Map(formula_for, names(medians), lapply(medians, function(mean) call("lognormal", mean, 1)))
  ready_model(seen, chemostat_rates, priors, ..., noise = noise)
}

# The equations of the models whose priors come from the data, and the medians of those priors.
ready_shapes <- list(
  logistic = list(
    rates = expression(N = r * N * (1 - N / K)), medians = function(seen) c(r = 2 * seen$rate, K = seen$highest[["N"]])
  ),
  lotka_volterra = list(
    rates = expression(N = (alpha - beta * P) * N, P = (delta * N - gamma) * P),
    medians = function(seen) {
      seen$rate / c(alpha = 1, beta = seen$mean[["P"]], gamma = 1, delta = seen$mean[["N"]])
    }
  ),
  rosenzweig_macarthur = list(
    rates = expression(N = r * N * (1 - N / K) - a * N * P / (h + N), P = (b * N / (h + N) - m) * P),
    medians = function(seen) {
      c(
        r = 2 * seen$rate, K = 2 * seen$highest[["N"]], a = 3 * seen$rate * seen$mean[["N"]] / seen$mean[["P"]],
        h = 2 * seen$mean[["N"]], b = 3 * seen$rate, m = seen$rate
      )
    }
  )
)

# The prior median of environmental noise, as a share of the sd that would explain all change between samples.
usual_noise_share <- 0.3

# The sds of the logs in those priors. The data give a rate only its order of magnitude, and a series may start far
# from its median.
rate_prior_sd <- 1.5
start_prior_sd <- 2.5

data_priors <- function(shape, seen) {
  medians <- replace(shape$medians(seen), noise_names(seen), usual_noise_share * seen$jitter)
  list(priors = vague_priors(medians, rate_prior_sd), initial = vague_priors(seen$median, start_prior_sd))
}

model_from_data <- function(shape, seen, ..., priors = NULL, initial = NULL) {
  usual <- data_priors(shape, seen)
  seen$initial <- usual$initial
  is_noise <- names(usual$priors) %in% noise_names(seen)
  seen$noise_priors <- usual$priors[is_noise]
  model <- ready_model(seen, shape$rates, usual$priors[!is_noise], ..., priors = priors, initial = initial)
  taken <- function(part, given) {
    given <- if (length(given) > 0) names(check_formulas(given, part))
    setdiff(intersect(names(usual[[part]]), names(model$formulas[[part]])), given)
  }
  model$from_data <- list(priors = taken("priors", priors), initial = taken("initial", initial))
  model
}

noise_names <- function(seen) paste0("q_", names(seen$columns))

formula_for <- function(name, right) call("~", as.name(name), right)

vague_priors <- function(medians, sd) {
  Map(formula_for, names(medians), lapply(signif(medians, 2), function(x) bquote(lognormal(log(.(x)), .(sd)))))
}

# The sizes of the columns that measure each state, their typical per-capita rate of change, and the sd per root of
# time of a random walk that changes as much.
describe_columns <- function(data, measured, time, replicate) {
  table <- check_table(data, fewest = 2, arg = "data")
  roles <- assign_roles(names(table), time, replicate, NULL)
  check_time_column(table[[roles$time]], roles$time)
  columns <- vapply(measured, function(column) {
    name <- check_columns(column, names(table), "a measured column")
    if (length(name) != 1 || !name %in% roles$species) {
      abort_econode("Name one measured column, not {describe(column)}.")
    }
    check_numbers(table[[name]], name, "Densities must be numbers.")
    if (!any(table[[name]] > 0, na.rm = TRUE)) abort_econode("Column {.field {name}} has no positive value.")
    name
  }, "")
  if (anyDuplicated(columns)) abort_econode("Each state needs a column of its own.")
  times <- elapsed(table[[roles$time]], list(times = sort(table[[roles$time]])))
  rows <- do.call(order, c(unname(table[roles$replicate]), list(times)))
  values <- lapply(table[rows, columns, drop = FALSE], function(own) replace(own, which(own <= 0), NA))
  gaps <- diff(times[rows])
  pace <- function(power) {
    changes <- unlist(lapply(values, function(own) (diff(log(own)) / abs(gaps)^power)[gaps > 0]))
    max(sqrt(mean(changes^2, na.rm = TRUE)), 1 / max(times)^power, na.rm = TRUE)
  }
  size <- function(how) stats::setNames(vapply(values, how, 1, na.rm = TRUE), names(columns))
  list(
    arguments = list(data = data, time = time, replicate = replicate), columns = columns, mean = size(mean),
    highest = size(max), median = size(stats::median),
    rate = pace(1), jitter = pace(0.5), error_prior = quote(lognormal(-1, 1))
  )
}

ready_model <- function(seen, rates, usual, ..., priors = NULL, initial = NULL, observation = NULL, fixed = NULL,
                        varying = NULL, noise = FALSE) {
  merged <- function(usual, given, arg) {
    given <- if (length(given) > 0) check_formulas(given, arg)
    replace(check_formulas(usual, arg), names(given), given)
  }
  sigmas <- paste0("sigma_", names(seen$columns))
  usual_observation <- Map(
    function(column, state, sigma) formula_for(column, bquote(lognormal(log(.(as.name(state))), .(as.name(sigma))))),
    seen$columns, names(seen$columns), sigmas
  )
  observation <- merged(usual_observation, observation, "observation")
  fixed <- check_constants(fixed)
  errors <- lapply(intersect(sigmas, names_in(right_sides(observation))), formula_for, seen$error_prior)
  if (is.logical(noise)) {
    noise <- if (check_flag(noise)) Map(formula_for, names(seen$columns), lapply(noise_names(seen), as.name))
  }
  in_noise <- names_in(right_sides(check_formulas(noise, "noise")))
  noises <- Filter(function(formula) as.character(formula[[2]]) %in% in_noise, seen$noise_priors)
  unfixed <- function(formulas) Filter(function(formula) !as.character(formula[[2]]) %in% names(fixed), formulas)
  priors <- merged(unfixed(c(usual, errors, noises)), priors, "priors")
  constants <- replace(seen$fixed[!names(seen$fixed) %in% names(priors)], names(fixed), fixed)
  do.call(ODE.init, c(seen$arguments, list(
    equations = Map(formula_for, names(rates), as.list(rates)), priors = priors, observation = observation,
    initial = merged(seen$initial, initial, "initial"), fixed = constants,
    varying = merged(unfixed(seen$varying), varying, "varying"), noise = noise, ...
  )))
}
