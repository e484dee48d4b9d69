model <- NODE.init(hare_series(), list(2:3, 2:3), c(2, 2))
short <- truth_case("limit_cycle", times = 30:60, noise = 0.05)

test_that("the published hare-lynx analysis is matched", {
  expect_warning(
    result <- fit(model, "trajectory", ensemble = 8, sd_lik = 0.1, prior_sd = 0.15, seed = 1), "too narrow"
  )
  observed <- as.vector(t(hare_series()[, -1]))
  errors <- observed - predict(result, scale = "standardised")$estimate
  expect_gte(1 - sum(errors^2) / sum(observed^2), 0.496)
  expect_equal(sign(interactions(result)$estimate), c(1, -1, 1, -1))
  expect_lt(max(abs(equilibria(result, scale = "standardised")$estimate)), 0.5)
  expect_equal(equilibria(result)$equilibrium, c(1, 1))
  expect_warning(summarised <- summary(result), "missing variable")
  expect_output(print(summarised), "trajectory matching")
})

test_that("a fit becomes a Theta with the same trajectory, for every activation and with time as an input", {
  series <- TS.format(short$data[1:3], TRUE)
  for (activation in 1:6) {
    own <- NODE.init(series, list(1:3, 2), activation)
    result <- fit(own, "trajectory", ensemble = 1, seed = 1)
    Theta <- as_theta(result)
    path <- own$.Ybar.ode(series$time, Theta[1:2], Theta[-(1:2)])
    expect_equal(as.vector(t(path[, -1])), fitted(result, scale = "standardised")$estimate, tolerance = 1e-3)
    expect_gt(glance(result)$r_squared, 0.7)
  }
  expect_refusal(as_theta(quick_fit(series)), "NODER's lack")
  expect_refusal(as_theta(result, 2), "`member`")
})

test_that("anchored members and rejection sampling agree", {
  own <- NODE.init(short$series, SLPftypeVect = "identity", units = 1)
  width <- function(uncertainty) {
    links <- interactions(fit(own, "trajectory", ensemble = 200, prior_sd = 0.3, uncertainty = uncertainty, seed = 1))
    links$upper - links$lower
  }
  expect_equal(width("rejection"), width("anchored"), tolerance = 0.25)
})

test_that("a penalised fit minimises NODER's penalised error, and the lasso zeroes weights", {
  series <- TS.format(short$data[1:3], TRUE)
  own <- NODE.init(series, units = 4)
  for (alpha in c(0, 1)) {
    Theta <- as_theta(fit(own, "trajectory", ensemble = 1, lambda = 0.003, alpha = alpha, seed = 1))
    solution <- function(X, Omega) own$.Ybar.ode(X, Theta[1:2], Omega)[, -1]
    error <- function(Omega) .error.LR(series[, -1], series$time, solution, Omega, 0.003, alpha)[[1]]
    expect_gt(.fit(Theta[-(1:2)], error, 30)$value, 0.99 * error(Theta[-(1:2)]))
  }
  expect_gt(mean(abs(Theta) < 1e-3), 0.4)
  expect_refusal(fit(own, "trajectory", lambda = 1, prior_sd = 1), "takes the place")
  expect_refusal(fit(own, "trajectory", alpha = 0.5), "needs `lambda`")
})

test_that("replicates, gaps and covariates work at any thread count", {
  case <- truth_case("shared_season", times = 0:24, process = 0, noise = 0.02, replicates = 2, missing = 0.1)
  own <- NODE.init(case$series, list(c("a", "temp"), c("b", "temp"), c("c", "temp")), units = 3)
  fits <- lapply(1:2, function(threads) fit(own, "trajectory", ensemble = 6, seed = 1, threads = threads))
  expect_identical(fits[[1]], fits[[2]])
  expect_equal(
    subset(interactions(fits[[1]], combine = TRUE), from == "temp")$estimate, c(0.4, 0.3, -0.35), tolerance = 0.1
  )
  expect_intervals(effects(fit(own, "trajectory", ensemble = 4, pooling = "none", seed = 1)))
})

test_that("members that blow up are reported and left out", {
  own <- NODE.init(hare_series()[1:40, ], SLPftypeVect = "exp", units = 3)
  result <- fit(own, "trajectory", ensemble = 10, prior_sd = 0.5, seed = 1)
  result$members$weights[, 2, 1] <- 3
  expect_warning(ahead <- predict(result, horizon = 3, noise = "none"), "10% .* blew up")
  expect_intervals(ahead)
  result$members$weights[] <- 3
  expect_refusal(predict(result, horizon = 3), "Most members blew up")
})
