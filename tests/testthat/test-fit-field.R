field_fit <- function(name, ..., iterations = 200) {
  truth <- new.env()
  for (file in c("simulate.R", "field.R")) sys.source(test_path("truth", file), truth)
  case <- withr::with_preserve_seed(truth$simulate_field(truth$field_systems[[name]], 21))
  series <- do.call(TS.format, c(list(case$data, TRUE, replicate = "replicate"), case$told))
  result <- budget_fit(GLV.init(quietly(series), ...), iterations = iterations)
  scores <- c(truth$score_links(interactions(result), case$truth), truth$score_effects(effects(result), case$truth))
  c(list(result = result), scores)
}

test_that("weather that two pairs share becomes links only if no driver is allowed for", {
  expect_gt(field_fit("shared_weather", hidden = 0)$invented, 0.2)
  driven <- field_fit("shared_weather")
  expect_lt(driven$invented, 0.2)
  expect_gte(driven$found, 0.75)
})

test_that("the error that a haul's catches share is found, with its size", {
  hauls <- quietly(field_fit("shared_catchability"))
  expect_lt(hauls$invented, 0.2)
  expect_lt(max(abs(quietly(summary(hauls$result))$shared_error$estimate - 0.4)), 0.1)
})

test_that("counts under a change of effort give densities per unit of it", {
  states <- fitted(field_fit("uneven_effort", iterations = 60)$result)
  levels <- tapply(log(states$estimate), states$time >= 60, mean)
  expect_lt(max(abs(levels)), 0.3)
})

test_that("generations give the effects of a map that overshoots", {
  expect_lt(field_fit("annual_breeders")$error, 0.3)
})

test_that("a species that is met only in schools gets its mean density and its overdispersion, and no links", {
  withr::local_seed(1)
  dives <- data.frame(dive = 1:120, wrasse = rpois(120, 40 * exp(arima.sim(list(ar = 0.6), 120, sd = 0.3))))
  dives$mackerel <- rnbinom(120, size = 1 / 4^2, mu = 15)
  result <- budget_fit(GLV.init(TS.format(dives, measured = "counts"), hidden = 0))
  expect_gt(mean(dives$mackerel == 0), 0.6)
  expect_lt(abs(log(median(subset(fitted(result), variable == "mackerel")$estimate) / 15)), log(2))
  expect_equal(result$equations$observation_sd[2], 4, tolerance = 0.25)
  expect_true(with(subset(interactions(result), from != to), all(lower < 0 & upper > 0)))
})
