# Lotka-Volterra
#
# A recovery study of 1,000 simulations with midpoint fits, against the same experiment in a plain R loop on one thread.
# The ratio compares two programs, not two languages alone: the loop takes three fixed Runge-Kutta steps between samples
# and calls `lm()` and `confint()`, with their handling of formulas, and it is not vectorised over the simulations.
# Then, with econode alone, a large midpoint fit, and the default fit on `food_web_replicated`, scored as under
# Accuracy.

source("bench/common.R")

simulator <- simulator_holling(1)
times <- simulator$times

# The same experiment: Runge-Kutta steps with noise, two regressions and their intervals.
plain_run <- function(pieces = 3) {
  slope <- function(x) c(4 * x[1] * (1 - x[1]) - 4 * x[1] * x[2], 4 * x[1] * x[2] - x[2])
  step <- times[2] / pieces
  path <- matrix(simulator$start, length(times), 2, byrow = TRUE)
  for (row in seq_along(times)[-1]) {
    x <- path[row - 1, ]
    for (piece in seq_len(pieces)) {
      k1 <- slope(x)
      k2 <- slope(x + step / 2 * k1)
      k3 <- slope(x + step / 2 * k2)
      x <- x + step / 6 * (k1 + 2 * k2 + 2 * k3 + slope(x + step * k3)) + 0.1 * x * sqrt(step) * rnorm(2)
    }
    path[row, ] <- x
  }
  lapply(1:2, regress, path, (path[-1, ] + path[-nrow(path), ]) / 2)
}

regress <- function(k, path, middle) {
  confint(lm(diff(path[, k]) / diff(times) ~ 0 + I(middle[, k] * cbind(1, middle))), level = 0.9)
}

study <- function(threads) function() recovery_study(simulator, process_sd = 0.1, repeats = 1000, threads = threads)
seconds <- time_in_turns(list(plain = function() replicate(1000, plain_run()), one = study(1), two = study(2)), 3)
report("1,000 simulations and midpoint fits in R", seconds[["plain"]], "s")
report("recovery_study() on one thread against the R loop", seconds[["plain"]] / seconds[["one"]], "times")
report("recovery_study() on two threads against the R loop on one", seconds[["plain"]] / seconds[["two"]], "times")

large <- measure_apart({
  effects <- matrix(rnorm(200^2, 0, 0.02), 200) - diag(200)
  data <- simulate(simulator_glv(-rowSums(effects), effects), times = seq_len(5000) / 5, process_sd = 0.2, seed = 1)
  data <- data[names(data) != "replicate"]
}, interactions(fit(GLV.init(data), "midpoint")))
report("Midpoint fit of 200 species and 5,000 rows", large[["seconds"]], "s")
report("Its peak memory", large[["megabytes"]], "MB")

scores <- vapply(1:5, function(seed) {
  case <- simulate_case(systems$food_web_replicated, seed)
  score_effects(effects(fit(GLV.init(case_series(case)), seed = seed)), case$truth)
}, numeric(4))
report("Food web: error, seeds 1 to 5", mean(scores["error", ]))
report("Food web: coverage", mean(scores["coverage", ]))
