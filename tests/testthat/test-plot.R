types <- c(
  "network", "states", "rates", "growth", "effects", "contributions", "drivers", "validation", "residuals", "surface",
  "phase"
)

test_that("every plot draws without complaint, for few and for many species", {
  withr::local_pdf(NULL)
  for (series in list(hare_series(), truth_case("food_web_replicated", replicates = 2)$series)) {
    result <- quick_fit(series, prior_sd = NULL)
    for (type in types) expect_silent(plot(result, type))
    expect_silent(suppressWarnings(plot(result, "forecast", horizon = 1), "econode_warning"))
  }
})

test_that("plots work for separate replicates, covariates, dates and a lone member", {
  withr::local_pdf(NULL)
  data <- transform(truth_case("shared_season", times = 0:24, replicates = 2)$data, time = as.Date("2020-01-01") + time)
  series <- TS.format(data, TRUE, replicate = "replicate", covariates = "temp")
  result <- quick_fit(series, ensemble = 1, prior_sd = NULL, pooling = "none")
  for (type in types) expect_silent(plot(result, type))
})

test_that("plots work for partial pooling, an absent species and covariates with their own times", {
  withr::local_pdf(NULL)
  data <- truth_case("shared_season", times = 0:24, replicates = 2)$data
  data$b[data$replicate == 2] <- 0
  series <- suppressWarnings(TS.format(data[1:5], TRUE, replicate = "replicate", covariates = data[c(1, 5, 6)]))
  result <- budget_fit(NODE.init(series), pooling = "partial", ensemble = 20, iterations = 60)
  for (type in setdiff(types, "validation")) expect_silent(plot(result, type))
  expect_silent(plot(result, "surface", variables = c("a", "temp"), replicate = 2))
  expect_silent(plot(result, "forecast", horizon = 2, covariates = c(temp = 0)))
})

test_that("plots show the answers, narrowed as asked", {
  result <- quick_fit(hare_series())
  lines <- ggplot2::layer_data(autoplot(result, "contributions", from = "lynx", to = "hare"), 3)
  expect_equal(lines$y, link(contributions(result), "lynx", "hare")$estimate)
  expect_refusal(autoplot(result, "pie"), "`type`")
  expect_refusal(autoplot(result, "effects", to = "wolf"), "`to` must be among")
  expect_refusal(autoplot(result, "validation"), "no cross-validation")
})

# Each species of the first half is eaten by one of the second.
paired_community <- function(pairs) {
  effects <- -0.4 * diag(2 * pairs)
  effects[cbind(seq_len(2 * pairs), c(pairs + seq_len(pairs), seq_len(pairs)))] <- rep(c(-0.6, 0.6), each = pairs)
  simulator <- simulator_glv(-rowSums(effects), effects)
  data <- simulate(simulator, times = 1:150, process_sd = 0.2, observation_sd = 0.05, seed = 1)
  list(effects = effects, model = GLV.init(TS.format(data, TRUE, replicate = "replicate")))
}

test_that("a community of twelve species is recovered", {
  community <- paired_community(6)
  effects <- community$effects
  result <- budget_fit(community$model, iterations = 120, ensemble = 100)
  links <- interactions(result)
  expect_lt(sqrt(sum((links$estimate - c(t(effects)))^2) / sum(effects^2)), 0.3)
  expect_gt(mean(links$lower <= c(t(effects)) & c(t(effects)) <= links$upper), 0.85)
  expect_equal(mean(result$equations$process_sd), 0.2, tolerance = 0.15)
})

test_that("the network of a large community places partners together", {
  withr::local_pdf(NULL)
  result <- fit(paired_community(9)$model, "midpoint", seed = 1)
  layers <- expect_silent(plot(result))$layers
  expect_equal(abs(diff(as.numeric(sub("s", "", layers[[4]]$data$name))))[c(TRUE, FALSE)], rep(9, 9))
})
