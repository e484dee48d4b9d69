methods <- c("statespace", "bngm", "trajectory")

leading <- function(series, method) {
  found <- equilibria(fit(NODE.init(series), method, ensemble = if (method == "trajectory") 4 else 36, seed = 1))
  found[found$equilibrium == 1, ]
}

test_that("a damped Lotka-Volterra system has its closed form", {
  growth <- function(x) c(1 - 0.1 * x[1] - 0.5 * x[2], 0.3 * x[1] - 0.6)
  series <- solved_series(growth, list(c(prey = 3, predator = 1)), seq(0, 30, 0.5))
  for (method in methods) {
    found <- leading(series, method)
    expect_equal(found$estimate, c(2, 1.6), tolerance = 0.005)
    expect_equal(found$eigenvalue[1], -0.1, tolerance = 0.05)
    expect_equal(found$eigenvalue_imaginary[1], sqrt(0.48 - 0.01), tolerance = 0.01)
    expect_equal(
      found[1, c("type", "p_stable", "inside")], data.frame(type = "stable focus", p_stable = 1, inside = TRUE)
    )
  }
})

test_that("a cycling Rosenzweig-MacArthur system has its closed form", {
  growth <- function(x) c(1 - x[1] / 4 - x[2] / (1 + x[1]), x[1] / (1 + x[1]) - 0.5)
  series <- solved_series(growth, list(c(prey = 1.1, predator = 1.5)), 0:60)
  for (method in methods) {
    found <- leading(series, method)
    expect_equal(found$estimate, c(1, 1.5), tolerance = 0.005)
    expect_equal(found$eigenvalue[1], 0.0625, tolerance = 0.1)
    expect_equal(found$eigenvalue_imaginary[1], sqrt(0.1875 - 0.0625^2), tolerance = 0.02)
    expect_equal(found[1, c("type", "p_stable")], data.frame(type = "unstable focus", p_stable = 0))
  }
})

test_that("an equilibrium beyond the data gets a warning, and one far beyond is not sought", {
  logistic <- function(until) quick_fit(solved_series(function(x) 1 - x, list(c(x = 0.01)), seq(0, until, 0.2)))
  expect_warning(found <- equilibria(logistic(5)), "outside the observed")
  expect_equal(found[c("estimate", "inside")], data.frame(estimate = 1, inside = FALSE), tolerance = 0.05)
  expect_equal(nrow(equilibria(logistic(1.6))), 0)
})

test_that("covariates move the equilibrium", {
  result <- quick_fit(truth_case("shared_season", process = 0.02, noise = 0.01)$series, ensemble = 40)
  expect_gt(equilibria(result, c(temp = 0.3))$estimate[1], equilibria(result, c(temp = -0.3))$estimate[1])
  expect_equal(equilibria(result, c(temp = 0.3))$held_temp, rep(0.3, 3))
  expect_refusal(equilibria(result, c(rain = 1)), "temp")
})

test_that("types follow from the eigenvalues", {
  types <- vapply(list(c(-1, -2), c(1, -1), c(1i, -1i), c(2, 1), c(1 + 1i, 1 - 1i, -1)), equilibrium_type, "")
  expect_equal(types, c("stable node", "saddle", "centre", "unstable node", "saddle-focus"))
})

test_that("an equilibrium that some members lack is only that probable", {
  result <- quick_fit(solved_series(function(x) 1 - x, list(c(x = 0.05), c(x = 2)), seq(0, 5, 0.2)), ensemble = 40)
  expect_equal(equilibria(result)$p_exists, 1)
  # Growth that is the same at every density is nowhere zero.
  result$members$weights[, 1:10, ] <- 0
  result$members$weights[1, 1:10, ] <- 0.01
  expect_equal(equilibria(result)$p_exists, 0.75)
})
