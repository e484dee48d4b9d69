growth <- function(x) c(1 - 0.1 * x[1] - 0.5 * x[2], 0.3 * x[1] - 0.6)
exact <- quick_fit(solved_series(growth, list(c(prey = 4, predator = 1)), seq(0, 20, 0.5)), prior_sd = 0.025)
pelts <- quick_fit(hare_series(), ensemble = 40)

test_that("forecasts and new starts agree with deSolve on the true system", {
  truth <- function(start, times) {
    path <- deSolve::ode(start, times, function(t, x, p) list(x * growth(x)), NULL, atol = 1e-10, rtol = 1e-10)
    as.vector(t(path[, -1]))
  }
  ahead <- predict(exact, horizon = 5)
  expect_equal(unique(ahead$time), seq(20.5, 25, 0.5))
  expect_equal(ahead$estimate, truth(c(4, 1), c(0, unique(ahead$time)))[-(1:2)], tolerance = 0.003)
  expect_equal(
    predict(exact, start = c(predator = 2, prey = 1.5), times = 3:12)$estimate, truth(c(1.5, 2), 3:12),
    tolerance = 0.003
  )
  expect_equal(predict(exact, times = 7.25)$estimate, truth(c(4, 1), c(0, 7.25))[3:4], tolerance = 0.003)
  expect_equal(simulate(exact, seed = 1)$estimate, fitted(exact)$estimate, tolerance = 0.02)
  expect_identical(predict(exact), fitted(exact))
})

test_that("each kind of noise widens the band, and runs fill it as it says", {
  width <- function(noise) with(predict(pelts, horizon = 1, noise = noise), log(upper / lower))
  expect_true(all(width("none") < width("process")))
  expect_lt(width("process")[1], width("both")[1])
  runs <- simulate(pelts, 500, seed = 1, horizon = 2)
  expect_equal(mean(runs$lower < runs$estimate & runs$estimate < runs$upper), 0.9, tolerance = 0.04)
  expect_identical(runs, simulate(pelts, 500, seed = 1, horizon = 2))
})

test_that("an absent species stays absent, and leaving the observed states gets a warning", {
  expect_warning(
    alone <- predict(exact, start = c(prey = 2, predator = 0), horizon = 15), "outside the observed range of prey"
  )
  expect_true(all(alone$upper[alone$variable == "predator"] == 0))
  expect_equal(utils::tail(alone$estimate, 2)[1], 10, tolerance = 0.05)
})

test_that("a forecast needs its covariates, and follows them", {
  result <- quick_fit(truth_case("shared_season", process = 0.02, noise = 0.01)$series)
  expect_refusal(predict(result, horizon = 2), "needs temp from 99 to 101")
  warm <- predict(result, horizon = 2, covariates = c(temp = 0.8))
  expect_equal(predict(result, horizon = 2, covariates = data.frame(time = 99:101, temp = 0.8)), warm)
  expect_gt(warm$estimate[4], predict(result, horizon = 2, covariates = c(temp = 0))$estimate[4])
  expect_refusal(predict(result, horizon = 5, covariates = data.frame(time = 100:101, temp = 0)), "needs temp")
})

test_that("bad requests are refused", {
  expect_refusal(predict(pelts, horizon = -1), "`horizon`")
  expect_refusal(predict(pelts, horizon = 1e9), "100,000")
  expect_refusal(predict(pelts, times = 1800), "before the first sample")
  expect_refusal(predict(pelts, times = Sys.Date()), "`times`")
  expect_refusal(predict(pelts, start = c(hare = 1)), "one number for each")
  expect_refusal(predict(pelts, start = c(hare = -1, lynx = 1)), "negative for hare")
  expect_refusal(predict(pelts, horizon = 1, covariates = c(temp = 1)), "no `covariates`")
  expect_refusal(predict(pelts, new_data = hare_lynx), "Unknown argument: `new_data`")
})

test_that("the estimate of a noisy forecast is no single random run, even if the fit has a best solution", {
  logistic <- simulator_glv(c(a = 1), matrix(-1), start = 0.02, times = seq(0, 6, 0.25))
  result <- fit(GLV.init(simulate(logistic, process_sd = 0.2, seed = 1)[1:2]), "midpoint", seed = 1)
  ahead <- function(...) predict(result, start = 0.2, times = 0:1, ...)$estimate[2]
  expect_lt(max(abs(log(vapply(1:8, function(seed) ahead(seed = seed), 1) / ahead(noise = "none")))), 0.05)
})

test_that("without growth, the band is that of a random walk seen with error", {
  still <- fit(GLV.init(hare_series()), "midpoint", ensemble = 4000, seed = 1)
  scale <- unname(recall(still$series)$scale)
  still$members$weights[] <- 0
  still$members$diffusion[] <- 0.2 / scale
  still$members$observation_sd[] <- 0.3 / scale
  spread <- function(band) with(band[3:4, ], log(upper / lower) / 2 / qnorm(0.95))
  ahead <- function(noise) predict(still, start = c(30, 20), times = c(0, 4), noise = noise)
  expect_equal(spread(ahead("process")), c(0.4, 0.4), tolerance = 0.05)
  expect_equal(spread(ahead("both")), c(0.5, 0.5), tolerance = 0.05)
  # A held-out forecast starts from a measurement, whose error it carries too.
  request <- list(times = c(0, 4), start = c(30, 20), held_out = TRUE)
  held <- run_forecasts(still, fit_layout(still), request, NULL, "both", 0.9, "original", 1, 0, FALSE)
  expect_equal(spread(held), rep(sqrt(0.16 + 2 * 0.09), 2), tolerance = 0.05)
})
