bounds <- c("estimate", "lower", "upper")
pair <- simulator_glv(c(prey = 1, predator = -0.3), rbind(c(-0.4, -0.6), c(0.5, -0.2)))
jars <- simulate(pair, times = 0:19, replicates = 2, process_sd = 0.1, observation_sd = 0.03, start_sd = 0.3, seed = 1)
in_jars <- function(data, ...) GLV.init(TS.format(data, TRUE, replicate = "replicate", ...))
pooled <- budget_fit(in_jars(jars), iterations = 100)
log_gap <- function(one, other) max(abs(log(one[bounds] / other[bounds])))

test_that("new data are filtered as by a plain Kalman filter", {
  data <- withr::with_seed(1, data.frame(time = 1:60, x = c(stats::arima.sim(list(ar = 0.8), 60)) + stats::rnorm(60)))
  model <- NODE.init(TS.format(data, FALSE), hidden = 0)
  result <- budget_fit(model, nonlinear = FALSE, sd_lik = 0.5, iterations = 30)
  result$members <- select_members(result$members, rep(1, 400))
  rate <- function(x) as_desolve(result, member = 1)(0, x)[[1]]
  slope <- rate(1) - rate(0)
  rest <- -rate(0) / slope
  noise <- (sd(data$x) * c(result$members$diffusion[1], result$members$observation_sd[1]))^2
  new <- data.frame(time = c(101:106, 108), x = c(0.5, 1, 0.2, 1.5, NA, 2.2, 2.6))
  state <- c(mean = 0, variance = 100)
  advance <- function(state, span) {
    kept <- exp(slope * span)
    c(rest + kept * (state[[1]] - rest), kept^2 * state[[2]] + noise[1] * (kept^2 - 1) / (2 * slope))
  }
  for (row in seq_len(nrow(new))) {
    state <- advance(state, c(0, diff(new$time))[row])
    gain <- state[2] / (state[2] + noise[2])
    if (!is.na(new$x[row])) state <- c(state[1] + gain * (new$x[row] - state[1]), (1 - gain) * state[2])
  }
  state <- advance(state, 1)
  found <- predict(result, newdata = new, horizon = 1, noise = "process")
  expect_equal(found$time, 109)
  expect_lt(max(abs((unlist(found[bounds]) - state[1]) / sqrt(state[2]) - qnorm(c(0.5, 0.05, 0.95)))), 0.3)
})

test_that("the fit's own data give its own forecast, and a changed last measurement is followed", {
  plain <- predict(pooled, horizon = 2)
  again <- predict(pooled, newdata = jars, horizon = 2)
  expect_equal(again[1:3], plain[1:3])
  expect_lt(log_gap(again, plain), 0.1)
  jars$prey[20] <- 1.2 * jars$prey[20]
  change <- predict(pooled, newdata = jars, horizon = 2)$estimate / again$estimate
  expect_gt(change[1], 1.05)
  expect_equal(change[5:8], rep(1, 4))
})

test_that("one row is enough for every method, and the interval is the fit's", {
  slow <- transform(jars, time = 10 * time)
  for (method in c("midpoint", "bngm", "trajectory")) {
    result <- quietly(fit(in_jars(slow), method, ensemble = 4, seed = 1))
    found <- quietly(predict(result, newdata = slow[12, ], horizon = 20))
    expect_equal(found$time, rep(c(120, 130), each = 2))
    expect_lt(max(abs(log(found$estimate[1:2] / unlist(slow[13, 2:3])))), 0.5)
  }
  # The regression takes a measurement as exact, so this is a forecast from a known start.
  result <- fit(in_jars(slow), "midpoint", seed = 1)
  from_start <- predict(result, start = slow[12, 2:3], times = c(110, 120))[3:4, ]
  expect_lt(log_gap(predict(result, newdata = slow[12, ], horizon = 10), from_start), 0.08)
})

test_that("rows after the last measurement are forecast, under their covariates", {
  warm <- transform(jars, heat = sin(time), prey = prey * exp(-0.5 * cos(time)))
  result <- fit(in_jars(warm, covariates = "heat"), "midpoint", seed = 1)
  new <- warm[c(1:6, 21:23), ]
  new[5:6, c("prey", "predator")] <- NA
  found <- predict(result, newdata = new)
  expect_equal(found$time, rep(new$time, each = 2))
  expect_equal(found[9:12, ], predict(result, newdata = new, horizon = 2, replicate = 1), ignore_attr = TRUE)
  new$heat[5:6] <- 0.9
  expect_gt(quietly(predict(result, newdata = new))$estimate[11], 1.3 * found$estimate[11])
  expect_refusal(predict(result, newdata = new, horizon = 3), "needs heat")
  expect_warning(predict(result, newdata = transform(new[1, ], heat = 5)), "covariates in `newdata` lie outside")
})

test_that("each replicate gets its own weights, and a new one those of any", {
  apart <- transform(jars, prey = prey * ifelse(replicate == 2, 3, 1))
  result <- fit(in_jars(apart), "midpoint", pooling = "none", seed = 1)
  second <- predict(result, newdata = apart[40, ], horizon = 1)
  expect_lt(log_gap(second, predict(result, horizon = 1, replicate = 2)), 0.1)
  expect_refusal(predict(result, newdata = transform(apart[40, ], replicate = 3)), "new replicate.*pooling = \"none\"")

  one <- array(0, c(1, 100, 1))
  members <- list(weights = array(1:300, c(1, 100, 3)), diffusion = one, observation_sd = one)
  weights <- regroup_members(members, c(3, NA), 3, 1)$weights
  expect_equal(weights[1, , 1], 201:300)
  expect_equal((weights[1, , 2] - 1) %% 100, 0:99)
  expect_setequal((weights[1, , 2] - 1) %/% 100, 0:2)
})

test_that("a zero makes a species absent only from a new replicate", {
  new <- transform(jars[19:20, ], predator = 0)
  expect_gt(quietly(predict(pooled, newdata = new, horizon = 1))$estimate[2], 0.01)
  expect_equal(quietly(predict(pooled, newdata = transform(new, replicate = 9), horizon = 1))$estimate[2], 0)
})

test_that("the band of a count follows its effort, and a zero is zero", {
  hauls <- simulate(pair, times = 0:29, process_sd = 0.1, field = field_conditions(effort = 100), seed = 1)
  result <- budget_fit(in_jars(hauls, measured = "counts", effort = "effort"), iterations = 50)
  new <- rbind(hauls[29:30, ], data.frame(time = 30, prey = NA, predator = NA, effort = 0.5, replicate = 1))
  small <- predict(result, newdata = new, horizon = 1)
  expect_identical(small$lower, c(0, 0))
  expect_true(all(small$upper >= 2))
  expect_gt(min(predict(result, newdata = new, horizon = 1, scale = "standardised")$lower), -30)
  new$effort[3] <- NA
  usual <- predict(result, horizon = 1)
  expect_gt(min(usual$lower / usual$estimate), 0.5)
  expect_lt(log_gap(predict(result, newdata = new, horizon = 1), usual), 0.15)
  runs <- 100 * simulate(result, nsim = 5, horizon = 1, seed = 1)$estimate
  expect_equal(runs, round(runs))
  unseen <- transform(hauls[30, ], predator = 0, effort = 1, prey = 1, replicate = 2)
  expect_gt(quietly(predict(result, newdata = unseen, horizon = 1))$estimate[2], 0.01)
  series <- TS.format(hauls, measured = "counts", effort = "effort", replicate = "replicate")
  expect_refusal(NODE.init(series, list(c("prey", "effort"))), "effort behind the counts")
})

test_that("a low forecast is no extrapolation for a species with counts of zero", {
  low <- data.frame(variable = "n", estimate = -10)
  counted <- function(n) series_layout(TS.format(data.frame(time = 1:4, n), measured = "counts"))
  expect_silent(warn_if_unobserved(low, counted(c(0, 3, 5, 9)), "It"))
  expect_warning(warn_if_unobserved(low, counted(c(1, 3, 5, 9)), "It"), "outside the observed range")
})

test_that("members that cannot follow are left out", {
  expect_warning(left <- surviving_members(pooled$members, seq_len(400) > 100), "25% of the members could not follow")
  expect_equal(left$weights, pooled$members$weights[, 101:400, , drop = FALSE])
  expect_refusal(surviving_members(pooled$members, logical(400)), "No member")
})

test_that("the plot shows the new data, and bad requests are refused", {
  new <- transform(jars[1:5, ], time = time + 100, replicate = "new")
  drawn <- ggplot2::ggplot_build(autoplot(pooled, "forecast", newdata = new, replicate = "new"))$data
  expect_equal(range(unlist(lapply(drawn, `[[`, "x"))), c(100, 108))
  expect_refusal(predict(pooled, newdata = new, start = c(1, 1)), "`newdata` or `start`")
  expect_refusal(predict(pooled, newdata = transform(new, prey = NA, predator = NA)), "no measurement in replicate")
  expect_refusal(predict(pooled, newdata = new, times = 3), "before the first sample")
  others <- readRDS(test_path("saved", "format-2.rds"))$others
  equations <- Find(function(own) inherits(own, "econode_ode_fit"), others)
  expect_refusal(predict(equations, newdata = new, measured = TRUE), "cannot take `newdata`")
})
