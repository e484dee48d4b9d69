# Two replicates in which warmth has these effects on `a`; its other links are the same in both.
warmed <- function(effects) {
  one <- function(k) {
    rate <- function(x, u) c(0.8 * (1 - x[1]) + effects[k] * u, 0.5 * (1 - x[2]) + 0.3 * u)
    data <- truth_case(
      "shared_season", k, rate = rate, start = function() c(a = 1, b = 1), process = 0.08, noise = 0.02
    )$data
    transform(data, replicate = k)
  }
  TS.format(rbind(one(1), one(2)), TRUE, replicate = "replicate", covariates = "temp")
}

verdicts <- function(table, from, to) {
  unlist(link(table, from, to)[c("sign_replicates", "strength_replicates")], use.names = FALSE)
}

test_that("a link that differs between replicates is told from one that holds", {
  for (pooling in c("partial", "none")) {
    result <- budget_fit(NODE.init(warmed(c(0.4, -0.4))), pooling = pooling)
    expect_equal(link(interactions(result), "temp", "a")$estimate, c(0.4, -0.4), tolerance = 0.2)
    table <- consistency(result)
    expect_equal(verdicts(table, "temp", "a"), c("differs", "differs"))
    expect_equal(verdicts(table, "temp", "b"), c("holds", "holds"))
    expect_equal(verdicts(table, "a", "b"), c("undecided", "undecided"))
  }
  weaker <- consistency(budget_fit(NODE.init(warmed(c(0.6, 0.1))), pooling = "partial"))
  expect_equal(verdicts(weaker, "temp", "a"), c("holds", "differs"))
})

test_that("complete pooling does not claim to compare replicates", {
  expect_message(table <- consistency(quick_fit(warmed(c(0.4, 0.4)))), "partial")
  expect_true(all(is.na(table$sign_replicates)))
  expect_false(anyNA(table$sign_time))
})

test_that("a saturating response keeps its sign through time but not its strength", {
  table <- consistency(budget_fit(NODE.init(truth_case("near_extinction")$series)))
  expect_equal(
    unlist(link(table, "predator", "prey")[c("sign_time", "strength_time")], use.names = FALSE), c("holds", "differs")
  )
  expect_equal(link(table, "prey", "prey")$sign_time, "differs")
})

test_that("many replicates that are alike are told apart no more often than the level allows", {
  withr::local_seed(1)
  data <- simulate(simulator_glv(c(a = 1), matrix(-1), start = 0.1, times = 0:5), 10, process_sd = 0.01, seed = 1)
  result <- fit(GLV.init(TS.format(data, TRUE, replicate = "replicate")), "midpoint", 20, 1, pooling = "none")
  result$members$mode_first <- FALSE
  # The true effect is zero everywhere, and the members scatter about each estimate as that does about the truth.
  alarms <- replicate(150, {
    result$members$weights[2, , ] <- rep(rnorm(10), each = 20) + rnorm(200)
    consistency(result)$strength_replicates == "differs"
  })
  expect_gt(mean(alarms), 0.02)
  expect_lt(mean(alarms), 0.17)
})

test_that("probabilities and variation across replicates follow from the members", {
  data <- simulate(simulator_holling(1), 3, times = seq(0, 6, 0.25), process_sd = 0.2, seed = 1)
  result <- fit(GLV.init(TS.format(data, TRUE, replicate = "replicate")), "midpoint", 200, 1, pooling = "none")
  by_link <- function(how) apply(result$members$weights[-c(1, 4), , ], 1:2, how)
  table <- consistency(result)
  expect_equal(table$variation_replicates, apply(by_link(function(own) sd(own) / abs(mean(own))), 1, median))
  expect_equal(table$p_sign_replicates, pmax(rowMeans(by_link(min) > 0), rowMeans(by_link(max) < 0)))
  positive <- apply(result$members$weights[-c(1, 4), , ] > 0, c(1, 3), mean)
  expect_equal(table$p_sign_time, apply(pmax(positive, 1 - positive), 1, min))
})
