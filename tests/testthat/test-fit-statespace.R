default_fit <- function(series, ...) budget_fit(NODE.init(series), ...)
brief_fit <- function(series, ...) default_fit(series, ensemble = 20, iterations = 60, ...)
cycle <- truth_case("cycle_process_noise")
cycle_fit <- default_fit(cycle$series)

test_that("it is the default, and lynx eat hares", {
  result <- default_fit(hare_series())
  expect_equal(result$method, "statespace")
  expect_lt(link(interactions(result), "lynx", "hare")$upper, 0)
  # As in a regression, hares seem to feed lynx only while the lynx's own delay is left out.
  lagged <- stats::embed(log(as.matrix(hare_lynx[-1])), 3)
  hare_p <- function(columns) stats::coef(summary(stats::lm(lagged[, 2] ~ lagged[, columns])))[2, 4]
  expect_true(hare_p(3:4) < 0.001 && hare_p(c(3:4, 6)) > 0.1)
  expect_lt(link(interactions(result), "hare", "lynx")$lower, 0)
  expect_gt(link(interactions(fit(NODE.init(hare_series(), hidden = 0), seed = 1)), "hare", "lynx")$lower, 0)
})

test_that("predator and prey have their signs in every rotifer replicate and chemostat", {
  signs <- function(name, from, to) {
    series <- suppressWarnings(TS.format(published(name), TRUE, replicate = "replicate"))
    links <- interactions(default_fit(series, pooling = "none", ensemble = 36, iterations = 60))
    mapply(function(from, to) unique(sign(link(links, from, to)$estimate)), from, to, USE.NAMES = FALSE)
  }
  expect_equal(signs("rotifer", c("R", "R", "G"), c("G", "B", "R")), c(-1, -1, 1))
  expect_equal(signs("chemostat", c("rotifers", "algae"), c("algae", "rotifers")), c(-1, 1))
})

test_that("known effects and both kinds of noise are recovered", {
  score <- cycle$score(cycle_fit)
  expect_lt(score[["error"]], 0.3)
  expect_gt(score[["coverage"]], 0.8)
  expect_equal(cycle_fit$equations$observation_sd, c(0.1, 0.1), tolerance = 0.3)
  expect_equal(cycle_fit$equations$process_sd, c(0.08, 0.08), tolerance = 0.35)
})

test_that("a ring of eighteen species is recovered better than by regression, with honest intervals", {
  truth <- -0.35 * diag(18)
  truth[cbind(1:18, c(2:18, 1))] <- -0.4
  truth[cbind(c(2:18, 1), 1:18)] <- 0.3
  data <- simulate(
    simulator_glv(-rowSums(truth), truth), times = 1:150, process_sd = 0.2, observation_sd = 0.1, seed = 1
  )
  model <- GLV.init(TS.format(data, TRUE, replicate = "replicate"), hidden = 0)
  beside_truth <- function(result) merge(interactions(result), aggregate(effect ~ from + to, true_effects(data), mean))
  error <- function(links) with(links, sqrt(sum((estimate - effect)^2)))
  links <- beside_truth(budget_fit(model, iterations = 100))
  real <- links$effect != 0
  expect_equal(sum(real), 54)
  expect_lt(error(links), 2 / 3 * error(beside_truth(fit(model, "midpoint"))))
  expect_gt(with(links[real, ], mean(lower <= effect & effect <= upper)), 0.75)
  expect_lt(with(links[!real, ], mean(lower > 0 | upper < 0)), 0.03)
})

test_that("the seed does not change the model", {
  model_with <- function(seed) ignoring_mixing(fit(NODE.init(hare_series()), iterations = 30, seed = seed))$members
  members <- lapply(1:2, model_with)
  expect_identical(members[[1]]$model, members[[2]]$model)
  expect_false(identical(members[[1]]$weights, members[[2]]$weights))
})

test_that("on a linear system it agrees with the exact likelihood", {
  withr::local_seed(2)
  size <- arima.sim(list(ar = exp(-0.4)), 600) + rnorm(600, 0, 0.7)
  exact <- arima(size, c(1, 0, 1))
  series <- TS.format(data.frame(time = 1:600, size = as.vector(size)))
  own <- interactions(budget_fit(NODE.init(series, hidden = 0), nonlinear = FALSE, iterations = 1500))
  error <- sqrt(exact$var.coef[1, 1]) / coef(exact)[[1]]
  expect_lt(abs(own$estimate - log(coef(exact)[[1]])), 0.6 * error)
  expect_equal((own$upper - own$lower) / (3.29 * error), 1, tolerance = 0.25)
})

test_that("ordinary untidy data need no preparation", {
  withr::local_seed(3)
  case <- truth_case("limit_cycle", times = seq(0, 60, 0.5), replicates = 2, thin = 0.2)
  data <- case$data[!(case$data$replicate == 2 & case$data$time > 35), ]
  repeated <- transform(data[1:20 * 3, ], prey = prey * exp(rnorm(20, 0, 0.05)))
  data$prey[c(TRUE, FALSE)] <- NA
  data$predator[c(FALSE, TRUE)] <- NA
  data <- rbind(data, repeated)
  series <- TS.format(data[sample(nrow(data)), ], TRUE, replicate = "replicate")
  expect_message(result <- default_fit(series), "of predator never differ")
  expect_equal(result$equations$observation_sd[2], 0.1, tolerance = 0.3)
  truth <- merge(effects(result), case$truth)
  expect_equal(nrow(truth), 4 * nrow(unique(data[c("time", "replicate")])))
  expect_lt(with(truth, sqrt(sum(((estimate - effect) * spread)^2) / sum((effect * spread)^2))), 0.3)
  expect_equal(nrow(residuals(result)), sum(!is.na(data[2:3])))
})

test_that("units, row order and threads do not change the answer", {
  data <- cycle$data[1:40, 1:3]
  base <- brief_fit(TS.format(data, TRUE), threads = 1)
  expect_identical(brief_fit(TS.format(data, TRUE), threads = 3), base)
  expect_identical(interactions(brief_fit(TS.format(data[40:1, ], TRUE))), interactions(base))
  # Other units round differently, which a sampler magnifies as it would a change of seed.
  changed <- transform(data, time = 24 * time + 1000, prey = 1e6 * prey, predator = predator / 7)
  bounds <- function(data) {
    as.matrix(interactions(default_fit(TS.format(data, TRUE), iterations = 1000))[c("estimate", "lower", "upper")])
  }
  usual <- bounds(data)
  expect_lt(max(abs(bounds(changed) * 24 * c(1e6, 1 / 7) - usual) / (usual[, "upper"] - usual[, "lower"])), 0.25)
})

test_that("zeros are censored, not taken at their stand-in", {
  case <- truth_case("near_extinction")
  hidden <- case$data$prey < 0.1
  data <- transform(case$data, prey = replace(prey, hidden, 0))
  result <- default_fit(suppressWarnings(TS.format(data, TRUE, replicate = "replicate")))
  prey <- subset(fitted(result), variable == "prey")$estimate
  expect_lt(sqrt(mean(log(prey / case$data$prey)[hidden]^2)), 0.5 * sqrt(mean(log(0.05 / case$data$prey)[hidden]^2)))
})

test_that("a species absent from a replicate is absent there", {
  alone <- truth_case("limit_cycle", start = function() c(prey = 0.1, predator = 1e-30), times = 0:14)$data
  data <- rbind(cycle$data, transform(alone, predator = 0, replicate = 2))
  result <- default_fit(suppressWarnings(TS.format(data, TRUE, replicate = "replicate")))
  expect_true(all(subset(fitted(result), replicate == 2 & variable == "predator")$upper == 0))
  expect_equal(link(interactions(result), "prey", "prey")$estimate[2], -1 / 3.4, tolerance = 0.15)
  expect_equal(subset(predict(result, horizon = 1), replicate == 2)$estimate, c(3.4, 0), tolerance = 0.15)
  expect_intervals(effects(result))
  expect_equal(unique(effects(result, replicate = 2)[c("from", "to")]), data.frame(from = "prey", to = "prey"))
  apart <- brief_fit(result$series, pooling = "none")
  eaten <- function(combine) {
    unlist(link(interactions(apart, combine = combine), "predator", "prey")[c("estimate", "p_included")])
  }
  expect_equal(eaten(TRUE), eaten(FALSE))
  expect_refusal(predict(apart, start = c(1, 1), replicate = 2), "never had predator")
})

test_that("a typing error does not spoil the fit", {
  data <- transform(cycle$data, prey = replace(prey, 30, 10 * prey[30]))
  result <- default_fit(TS.format(data, TRUE, replicate = "replicate"))
  expect_lt(cycle$score(result)[["error"]], 0.3)
  expect_lt(result$equations$observation_sd[1], 0.14)
})

test_that("covariates may have their own times, as steps or smooth", {
  switches <- data.frame(time = c(-1, 7.3, 15.6, 21.2, 33.7, 41.4, 52.5), temp = c(0, 1, -1, 0.5, -0.5, 1, 0))
  daily <- data.frame(time = seq(0, 60, 0.25), temp = sin(seq(0, 60, 0.25)))
  drivers <- list(approxfun(switches$time, switches$temp, "constant", rule = 2), sin)
  for (k in 1:2) {
    data <- truth_case(
      "shared_season", times = seq(0, 60, 2), covariate = drivers[[k]], process = 0.01, noise = 0.01
    )$data
    series <- TS.format(data[1:2], TRUE, covariates = list(switches, daily)[[k]], steps = list("temp", NULL)[[k]])
    result <- default_fit(series)
    expect_equal(interactions(result)$estimate, c(-0.8, 0.4), tolerance = 0.08)
    expect_gt(interactions(result)$share[2], 0.2)
  }
  expect_refusal(default_fit(TS.format(data[1:2], TRUE, covariates = daily[1:100, ])), "does not cover")
  expect_refusal(TS.format(data[1:2], TRUE, covariates = daily, steps = "rain"), "`steps`")
})

test_that("links can be forbidden or fixed in sign", {
  links <- data.frame(from = c("predator", "predator", "prey"), to = c("predator", "prey", "prey"), sign = c(0, -1, 1))
  model <- NODE.init(cycle$series, links = links)
  result <- budget_fit(model)
  through_time <- effects(result, level = 0.99)
  expect_true(all(link(through_time, "predator", "predator")[c("lower", "upper")] == 0))
  expect_lt(max(link(through_time, "predator", "prey")$upper), 0)
  expect_gt(min(link(through_time, "prey", "prey")$lower), 0)
  free <- link(interactions(cycle_fit), "predator", "prey")
  expect_equal(link(interactions(result), "predator", "prey")$estimate, free$estimate, tolerance = 0.25)
  expect_output(print(result), "assumed negative")
  expect_equal(interactions(result)$p_included > 0, c(TRUE, TRUE, TRUE, FALSE))
  expect_equal(nrow(suppressWarnings(summary(result))$convergence), 3)
  expect_refusal(fit(model, "bngm"), "can fix the sign")
  expect_refusal(NODE.init(cycle$series, links = transform(links, sign = 2)), "row 1")
  expect_refusal(NODE.init(cycle$series, links = transform(links, from = "wolf")), "wolf")
})

test_that("the weights give growth by the documented formula", {
  lone <- budget_fit(NODE.init(cycle$series, hidden = 0), ensemble = 1, iterations = 60)
  weights <- coef(lone)
  basis <- attr(weights, "basis")
  z <- c(time = 9, setNames(subset(fitted(lone, scale = "standardised"), time == 9)$estimate, c("prey", "predator")))
  x <- with(basis$sources, (ifelse(transform == "plain", z[input], exp(stretch * z[input])) - centre) / scale)
  curve <- function(input, shape, knee, x = x_of[[input]]) {
    switch(
      shape, linear = x, square = x^2, log = log(knee + x), falling = knee / (knee + x), sigmoid = x^2 / (knee^2 + x^2)
    )
  }
  x_of <- setNames(x, basis$sources$input)
  factors <- c(1, do.call(mapply, c(curve, basis$curves)))
  activations <- list(sin = sin, identity = identity, reciprocal = function(x) 1 / x)
  unit <- function(unit) activations[[unit$activation]](unit$offset + sum(unit$weights * factors[unit$factors]))
  factors <- c(factors, vapply(basis$units, unit, 1))
  growth <- with(basis$terms, tapply(weights[1, ] * factors[first] * factors[second], to, sum))
  expect_equal(subset(fitted(lone, "growth"), time == 9)$estimate, as.vector(growth[c("prey", "predator")]))
})

test_that("p_included is the probability that a link is strong", {
  result <- default_fit(truth_case("shared_season")$series)
  links <- interactions(result)
  real <- links$from == links$to | links$from == "temp"
  expect_gt(min(links$p_included[real]), 0.9)
  expect_lt(mean(links$p_included[!real]), 0.7)
  expect_true(all(links$p_included > 0 & links$p_included < 1))
  printed <- c(capture_output(print(result)), capture_output(print(summary(result))))
  expect_match(printed, "undecided|negligible")
  expect_no_match(printed, "does not help")
})

test_that("a total that barely varies gets wide intervals", {
  links <- interactions(default_fit(truth_case("constant_total")$series))
  expect_gt(min(links$upper - links$lower), 1)
})

test_that("given noise and prior are used", {
  result <- brief_fit(cycle$series, sd_lik = 0.5, prior_sd = 0.001)
  expect_equal(result$equations$observation_sd, 0.5 * unname(sapply(log(cycle$data[2:3]), sd)))
  expect_lt(max(abs(interactions(result)$estimate)), 0.02)
})

test_that("random tables give finite answers or a refusal", {
  withr::local_seed(4)
  fitted <- vapply(1:30, function(trial) {
    rows <- sample(c(6:14, 40), 1)
    values <- matrix(rpois(3 * rows, 10^runif(1, -0.5, 3) * rexp(3 * rows)) * 10^runif(1, -9, 9), rows)
    values[runif(length(values)) < runif(1, 0, 0.3)] <- NA
    data <- data.frame(time = round(cumsum(rexp(rows)^4), 1), values, run = sample(2, rows, TRUE))
    answer <- tryCatch(
      effects(brief_fit(
        suppressWarnings(TS.format(data, 2:3, replicate = "run", covariates = 4)),
        pooling = c("complete", "partial")[1 + trial %% 2]
      )),
      econode_error = conditionMessage
    )
    if (is.character(answer)) expect_match(answer, "Too few|constant|empty|no value") else expect_intervals(answer)
    !is.character(answer)
  }, TRUE)
  expect_gt(sum(fitted[c(TRUE, FALSE)]), 9)
  expect_gt(sum(fitted[c(FALSE, TRUE)]), 9)
})
