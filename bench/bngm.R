# Gradient matching
#
# Two comparisons on hare-lynx with vectorised R that has analytic gradients. The first is of whole fits:
# `fit(method = "bngm", ensemble = 100, prior_sd = 0.1)` against `plain_bngm()` in `bench/baseline-bngm.R`. It compares
# two algorithms as well as two languages. Both fit 100 interpolations and 100 process networks for each species, but
# econode takes Levenberg-Marquardt steps where `optim` takes up to 100 of BFGS, and their priors and stopping rules
# differ, so their answers do too.
#
# The second is like for like: one objective and its gradient, for the same process network, data and weights, checked
# to be equal. econode gets that gradient from the whole Jacobian, which its optimiser needs and BFGS does not.

source("bench/common.R")
source("bench/baseline-bngm.R")

model <- NODE.init(TS.format(hare_lynx, TRUE))
bngm <- function(threads) fit(model, method = "bngm", ensemble = 100, prior_sd = 0.1, threads = threads)
invisible(bngm(1))
own <- time_in_turns(list(one = function() bngm(1), two = function() bngm(2)), 41)
plain <- time_in_turns(list(function() plain_bngm(hare_lynx)), 1)

scalar <- callr::r(function(model, time_in_turns) {
  time_in_turns(list(function() econode::fit(model, "bngm", ensemble = 100, prior_sd = 0.1, threads = 1)), 11)
}, list(model, time_in_turns), env = c(callr::rcmd_safe_env(), ECONODE_SIMD = "off"))

# A constant, ten exponential units and a linear term, in the order of econode's weights.
inputs <- scale(as.matrix(hare_lynx[-1, -1]))
targets <- diff(log(hare_lynx$hare))
with_ones <- cbind(1, inputs)
plain_gradient <- function(w) {
  units <- exp(tcrossprod(with_ones, matrix(w[12:41], 10)))
  errors <- drop(w[1] + units %*% w[2:11] + inputs %*% w[42:43]) - targets
  by_unit <- crossprod(units, with_ones * errors)
  gradient <- c(sum(errors), by_unit[, 1], by_unit * w[2:11], crossprod(inputs, errors)) + w
  list(cost = (sum(errors^2) + sum(w^2)) / 2, gradient = gradient)
}
set.seed(1)
request <- list(points = c(t(inputs)), targets = targets, weights = rnorm(43, 0, 0.1), units = 10, repeats = 20000)
own_gradient <- function() econode:::run_core("time_network", request, 1)
stopifnot(all.equal(own_gradient()[c("cost", "gradient")], plain_gradient(request$weights)))
gradients <- 1e6 * apply(replicate(7, c(
  plain = system.time(for (k in 1:request$repeats) plain_gradient(request$weights))[["elapsed"]] / request$repeats,
  own = own_gradient()$seconds
)), 1, min)

report("Whole fit: plain_bngm", plain, "s")
report("Whole fit: econode, one thread", own[["one"]], "s")
report("Whole fit: econode, two threads", own[["two"]], "s")
report("One thread against plain_bngm (another optimiser and another language)", plain / own[["one"]], "times")
report("Two threads against one", own[["one"]] / own[["two"]], "times")
report(paste(econode:::rust_machine()$instructions, "against scalar"), scalar / own[["one"]], "times")
report("One objective and gradient in R", gradients[["plain"]], "microseconds")
report("One objective and gradient in econode", gradients[["own"]], "microseconds")
report("... against R (the same network)", gradients[["plain"]] / gradients[["own"]], "times")
