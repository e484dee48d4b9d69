# A logistic prey and its predator, under functional responses of several shapes.

# The further arguments are each form's constants.
response_shapes <- list(
  linear = function(prey, predator, a = 0.5) a * prey,
  saturating = function(prey, predator, a = 1, h = 1) a * prey / (h + prey),
  ivlev = function(prey, predator, a = 0.9, h = 1.25) a * (1 - exp(-prey / h)),
  sigmoid = function(prey, predator, a = 1, h = 1) a * prey^2 / (h + prey^2),
  dome = function(prey, predator, a = 1, w = 0.3) a * prey / (1 + w * prey^2),
  interference = function(prey, predator, a = 1.25, h = 1, w = 0.25) a * prey / (h + prey + w * predator),
  strong_interference = function(prey, predator, a = 2, h = 1, w = 1) a * prey / (h + prey + w * predator)
)

has_predator <- function(shape) "predator" %in% all.vars(body(response_shapes[[shape]]))

# Three series of 30 samples from random starts, and their true densities.
response_case <- function(shape, seed, process = 0.05) {
  eaten <- response_shapes[[shape]]
  system <- list(
    rate = function(x, u) c(1 - x[1] / 3.4 - eaten(x[1], x[2]) * x[2] / x[1], eaten(x[1], x[2]) - 0.5),
    start = function() c(prey = 1.5, predator = 0.7) * exp(rnorm(2, 0, 0.7)), process = process
  )
  set.seed(seed)
  path <- do.call(rbind, replicate(3, simulate_path(system, 0:29, 0.05), simplify = FALSE))
  data <- data.frame(time = 0:29, path * exp(rnorm(length(path), 0, 0.1)), series = rep(1:3, each = 30))
  list(data = data, path = data.frame(N = path[, 1], P = path[, 2]))
}

# Every rate is unknown, to within a factor of 4.5 for one sd.
response_model <- function(data, unknown = eaten ~ neural(N, lower = 0), noise = list(N ~ q_N, P ~ q_P), ...) {
  priors <- list(
    r ~ lognormal(0, 1.5), K ~ lognormal(1, 1.5), e ~ lognormal(0, 1.5), m ~ lognormal(0, 1.5),
    sigma_N ~ lognormal(-2, 1), sigma_P ~ lognormal(-2, 1), q_N ~ lognormal(-2, 1), q_P ~ lognormal(-2, 1)
  )
  ODE.init(
    data, list(N ~ r * N * (1 - N / K) - eaten * P, P ~ (e * eaten - m) * P), priors[seq_len(6 + length(noise))],
    initial = list(N ~ lognormal(0, 2), P ~ lognormal(0, 2)),
    observation = list(prey ~ lognormal(log(N), sigma_N), predator ~ lognormal(log(P), sigma_P)),
    replicate = "series", noise = noise, unknown = unknown, ...
  )
}

# Over the central 80% of the prey's true range: on an even grid, or with the predator as an input, at the true states.
scored_points <- function(case, shape) {
  ends <- min(case$path$N) + c(0.1, 0.9) * diff(range(case$path$N))
  if (has_predator(shape)) {
    case$path[case$path$N >= ends[1] & case$path$N <= ends[2], ]
  } else {
    data.frame(N = seq(ends[1], ends[2], length.out = 41), P = 1)
  }
}

score_response <- function(result, case, shape) {
  at <- scored_points(case, shape)
  found <- responses(result, at)
  truth <- response_shapes[[shape]](at$N, at$P)
  c(error = sqrt(mean((found$estimate / truth - 1)^2)), coverage = mean(found$lower <= truth & truth <= found$upper))
}
