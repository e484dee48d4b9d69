decay_data <- data.frame(time = 0:8, y = 5 * exp(-0.4 * 0:8) + c(0.3, -0.2, 0.1, 0.4, -0.3, 0.2, -0.1, 0.3, 0.1))

decay_model <- function(prior, rate = N ~ -k * N) ODE.init(decay_data, rate, prior, N ~ 5, y ~ normal(N, 2))

test_that("under a flat prior the mode is the maximum likelihood, inside the bounds or on one", {
  best <- coef(nls(y ~ 5 * exp(-k * time), decay_data, c(k = 0.5)))
  mode_of <- function(...) coef(fit(decay_model(...), "map", seed = 1))
  expect_equal(mode_of(k ~ uniform(0, 10)), best, tolerance = 1e-2)
  expect_equal(mode_of(k ~ loguniform(1e-5, 100)), best, tolerance = 1e-2)
  expect_equal(10^mode_of(k ~ uniform(-5, 2), N ~ -10^k * N), best, tolerance = 1e-2)
  expect_equal(mode_of(k ~ loguniform(lower = 1, upper = 100)), c(k = 1), tolerance = 1e-2)
})

test_that("a loguniform prior gives the posterior of quadrature, and needs positive bounds", {
  logs <- seq(log(1e-3), log(100), length.out = 2000)
  weights <- vapply(logs, function(own) prod(dnorm(decay_data$y, 5 * exp(-exp(own) * 0:8), 2)), 1)
  exact <- cov.wt(cbind(logs), weights, method = "ML")
  draws <- log(fit(decay_model(k ~ loguniform(1e-3, 100)), seed = 1, draws = 4000, ensemble = 10)$draws[, "k"])
  expect_lt(abs(mean(draws) - exact$center) / sqrt(exact$cov[1]), 0.1)
  expect_equal(var(draws), exact$cov[1], tolerance = 0.15)
  expect_error(decay_model(k ~ loguniform(0, 1)), "loguniform(0, 1)", fixed = TRUE)
})

test_that("starts that disagree are reported, and those that agree are not", {
  # The likelihood has an optimum wherever the sine has one, and none of them fits.
  rough <- ODE.init(decay_data, N ~ -(3 + sin(k) + k / 1000) * N, k ~ uniform(0, 1000), N ~ 5, y ~ normal(N, 0.01))
  warned <- capture_warnings(result <- fit(rough, "map", seed = 1, ensemble = 1, starts = 4))
  expect_match(warned, "The starts disagree.*more than their errors allow", all = FALSE)
  expect_output(print(result), "The starts disagree")
  expect_no_warning(fit(decay_model(k ~ uniform(0, 10)), "map", seed = 1))
})
