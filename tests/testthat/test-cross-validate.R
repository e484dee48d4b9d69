brief <- function(data, ...) {
  series <- TS.format(data, TRUE, replicate = "replicate", covariates = intersect("temp", names(data)))
  fit(NODE.init(series), seed = 1, ensemble = 36, iterations = 90, ...)
}
forecasts <- function(scores) attr(scores, "predictions")

test_that("a cycle is forecast better than by persistence, with honest bands", {
  scores <- cross_validate(brief(truth_case("cycle_process_noise")$data), folds = 10)
  expect_named(scores, c("model", "variable", "n", "error", "coverage", "scale"))
  expect_equal(scores$n, rep(30, 6))
  expect_true(all(scores$error[1:2] < 0.7 * scores$error[5:6]))
  expect_gt(mean(scores$coverage[1:2]), 0.75)
  prey <- subset(forecasts(scores), model == "persistence" & variable == "prey")
  expect_equal(scores$error[5], sqrt(mean(log(prey$estimate / prey$observed)^2)))
})

test_that("no held-out value reaches a forecast of the future", {
  data <- truth_case("shared_season", times = 0:29, missing = 0.1)$data
  altered <- data
  altered[28:30, c("a", "b")] <- altered[28:30, c("a", "b")] * c(100, 0.001, 3)
  bands <- function(data, ...) forecasts(cross_validate(brief(data, ...), folds = 2))[c("estimate", "lower", "upper")]
  expect_equal(bands(altered), bands(data), tolerance = 1e-5)
})

test_that("a left-out replicate reaches its forecasts only through their starts", {
  data <- truth_case("mutualism", replicates = 3)$data
  altered <- data
  later <- data$replicate == 3 & data$time %% 3 != 0
  altered$plant[later] <- 50 * altered$plant[later]
  third <- function(data) {
    found <- forecasts(cross_validate(brief(data, pooling = "partial"), "replicate"))
    found[found$replicate == 3, c("time", "estimate", "lower", "upper")]
  }
  expected <- third(data)
  expect_equal(nrow(expected), 3 * 3 * 14)
  expect_equal(third(altered), expected, tolerance = 1e-5)
})

test_that("other methods, zeros and covariates with their own times are cross-validated too", {
  data <- truth_case("shared_season", times = 0:39, replicates = 2)$data
  data$a[data$a < 0.6] <- 0
  weather <- data.frame(time = -1:41, temp = sin(2 * pi * (-1:41) / 12))
  series <- suppressWarnings(TS.format(data[1:5], TRUE, replicate = "replicate", covariates = weather))
  for (leave_out in c("future", "replicate")) {
    scores <- cross_validate(quick_fit(series), leave_out, folds = 2)
    expect_true(all(is.finite(scores$error) & scores$n > 0))
  }
  expect_refusal(cross_validate(quick_fit(hare_series()), "replicate"), "two or more")
})
