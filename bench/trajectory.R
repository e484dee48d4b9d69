# Trajectories
#
# NODER's hare-lynx model, against the same network written in R under `deSolve`'s ode45.
#
# The first ratio is for one solution with the same weights. It compares two solvers as well as two languages: econode
# uses Taylor series and ode45 Runge-Kutta steps, each at its default tolerance.
#
# The ratios for a fit also compare two optimisers: Levenberg-Marquardt with exact derivatives, against `optim`'s BFGS
# with numerical ones, which takes 168 solutions for each gradient. R's time is an extrapolation. Four iterations are
# timed, and multiplied by the number that `optim` needs from a start near the answer.

source("bench/common.R")

series <- TS.format(hare_lynx, c(2, 3))
model <- NODE.init(series, list(2:3, 2:3), c(2, 2))
fit_once <- function() fit(model, "trajectory", ensemble = 1, sd_lik = 0.1, prior_sd = 0.15, seed = 1, threads = 1)
Theta <- as_theta(fit_once())
times <- series$year
observed <- as.matrix(series[, -1])

plain_solve <- function(Theta) {
  networks <- lapply(split(Theta[-(1:2)], rep(1:2, each = 41)), function(w) {
    list(bias = w[1], output = w[2:11], offset = w[12:21], hidden = matrix(w[22:41], 10))
  })
  growth <- function(net, y) net$bias + sum(net$output / (1 + exp(-net$offset - net$hidden %*% y)))
  slope <- function(t, y, parameters) list(c(growth(networks[[1]], y), growth(networks[[2]], y)))
  deSolve::ode(Theta[1:2], times, slope, NULL, method = "ode45")
}
own_solve <- function(Theta) model$.Ybar.ode(times, Theta[1:2], Theta[-(1:2)])

solving <- time_in_turns(list(
  plain = function() for (k in 1:10) plain_solve(Theta),
  own = function() for (k in 1:1000) own_solve(Theta)
), 11) / c(10, 1000)

# Four iterations in R are timed. How many a fit needs is counted with the fast solver, from a start
# that is kind to optim: the answer itself, shrunk by a tenth.
descend <- function(solve, iterations) {
  cost <- function(Theta) sum((observed - solve(Theta)[, -1])^2) / 0.02 + sum(Theta[-(1:2)]^2) / 0.045
  optim(0.9 * Theta, cost, method = "BFGS", control = list(maxit = iterations))$counts[["gradient"]]
}
each_iteration <- system.time(timed <- descend(plain_solve, 4))[["elapsed"]] / timed
needed <- suppressWarnings(descend(own_solve, 5000))
own_fit <- time_in_turns(list(fit_once), 11)

report("Largest difference between the two solutions", max(abs(own_solve(Theta) - plain_solve(Theta))))
report("One solution in R under ode45", 1000 * solving[["plain"]], "ms")
report(".Ybar.ode", 1000 * solving[["own"]], "ms")
report(".Ybar.ode against R (another solver and another language)", solving[["plain"]] / solving[["own"]], "times")
report("One iteration of optim in R", each_iteration, "s")
report("Iterations until optim converges", needed)
report("One trajectory fit on one thread, from the raw series", own_fit, "s")
report("The fit against converged optim (another optimiser; extrapolated)", needed * each_iteration / own_fit, "times")
report("... against optim's default of 100 iterations (likewise)", 100 * each_iteration / own_fit, "times")
