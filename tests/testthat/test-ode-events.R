# Logistic growth in closed form, with a `change` just after each of some times.
harvested <- function(times, when, change, r = 0.8, capacity = 100, start = 10) {
  grow <- function(from, span) capacity / (1 + (capacity / from - 1) * exp(-r * span))
  vapply(times, function(time) {
    stops <- c(0, when[when < time], time)
    now <- grow(start, diff(stops)[1])
    for (span in diff(stops)[-1]) now <- grow(change(now), span)
    now
  }, 1)
}

harvest_model <- function(data, events, priors = list(), ...) {
  ODE.init(
    data, N ~ r * N * (1 - N / 100), c(r ~ lognormal(0, 1), priors), N ~ 10, y ~ lognormal(log(N), 0.02), ...,
    events = events
  )
}

harvest_times <- c(0, 3, 6.5, 12)
harvest_data <- data.frame(time = 0:15, y = harvested(0:15, harvest_times, function(now) 0.3 * now + 2))

test_that("known events, at and between samples, give the closed form in fits and forecasts", {
  model <- harvest_model(harvest_data, data.frame(time = harvest_times, multiply = 0.3, add = 2))
  expect_output(print(model), "Events at 4 times")
  result <- fit(model, "map", seed = 1)
  expect_equal(coef(result), c(r = 0.8), tolerance = 1e-3)
  expect_equal(fitted(result)$estimate, harvest_data$y, tolerance = 1e-3)
  expect_equal(simulate(result, noise = "none", seed = 1)$estimate, harvest_data$y, tolerance = 0.03)
  later <- data.frame(time = 16.5, multiply = 0.3, add = 2)
  expected <- harvested(16:18, c(harvest_times, 16.5), function(now) 0.3 * now + 2)
  for (measured in c(FALSE, TRUE)) {
    found <- predict(result, times = 16:18, events = later, noise = "none", measured = measured)
    expect_equal(found$estimate, expected, tolerance = 1e-3)
  }
  expect_lt(max(cross_validate(result, folds = 3, steps = 2)$error[1]), 0.01)
})

test_that("sizes that are parameters have the posterior of the closed form, with or without noise", {
  events <- data.frame(time = harvest_times, multiply = "1 - taken", add = "dose")
  priors <- list(taken ~ beta(2, 2), dose ~ lognormal(0, 1))
  cost <- function(x) {
    path <- harvested(0:15, harvest_times, function(now) (1 - plogis(x[2])) * now + exp(x[3]), r = exp(x[1]))
    sum(log(path / harvest_data$y)^2) / (2 * 0.02^2) + 0.5 * (x[1]^2 + x[3]^2) - 2 * log(dlogis(x[2]))
  }
  exact <- optim(c(0, 1, 1), cost, method = "BFGS", hessian = TRUE, control = list(reltol = 1e-14))
  sds <- sqrt(diag(solve(exact$hessian)))
  for (noise in list(NULL, N ~ 1e-4)) {
    result <- fit(harvest_model(harvest_data, events, priors, noise = noise), seed = 1, draws = 500, ensemble = 50)
    draws <- cbind(log(result$draws[, "r"]), qlogis(result$draws[, "taken"]), log(result$draws[, "dose"]))
    expect_lt(max(abs(colMeans(draws) - exact$par) / sds), 0.35)
    expect_equal(apply(draws, 2, sd), sds, tolerance = 0.15)
  }
  expect_equal(event_sizes(result)$estimate, c(0.3, 2), tolerance = 0.1)
  again <- predict(result, times = 17, events = data.frame(time = 16, multiply = "1 - taken"), noise = "none")
  left <- 0.3 * harvested(16, harvest_times, function(now) 0.3 * now + 2)
  expect_equal(again$estimate, harvested(1, NULL, start = left), tolerance = 0.05)
})

test_that("a size of NA gets a parameter of its own", {
  events <- data.frame(time = harvest_times, multiply = NA, name = "harvest")
  data <- data.frame(time = 0:15, y = harvested(0:15, harvest_times, function(now) 0.3 * now))
  result <- fit(harvest_model(data, events), "map", seed = 1)
  expect_equal(coef(result), c(r = 0.8, multiply_N_harvest = 0.3), tolerance = 1e-2)
  expect_equal(event_sizes(result)$estimate, 0.3, tolerance = 1e-2)
})

test_that("a predator is absent until it is added, and a toxin that is fed can be washed out, as in deSolve", {
  rates <- function(time, x, none) {
    list(c(x[1] * (1 - x[1] / 4 - 0.6 * x[2] - x[3]), x[2] * (0.4 * x[1] - 0.5), 0.05 - 0.2 * x[3]))
  }
  changes <- data.frame(var = c("P", "C"), time = c(4.5, 9.5), value = c(0.2, 0), method = c("add", "multiply"))
  path <- deSolve::ode(c(N = 1, P = 0, C = 0.1), seq(0, 16, 0.5), rates, NULL, events = list(data = changes))
  path <- as.data.frame(path)[path[, 1] %% 1 == 0, ]
  events <- data.frame(time = changes$time, variable = changes$var, add = c("released", "0"), multiply = 1:0)
  for (noise in list(NULL, list(N ~ 0.01, P ~ 0.01))) {
    expect_message(
      model <- ODE.init(
        data.frame(time = path$time, prey = path$N, predator = path$P),
        list(N ~ N * (1 - N / 4 - a * P - C), P ~ P * (0.4 * N - 0.5), C ~ 0.05 - 0.2 * C),
        list(a ~ lognormal(0, 1), released ~ lognormal(0, 2)), list(N ~ 1, P ~ lognormal(0, 1), C ~ 0.1),
        list(prey ~ lognormal(log(N), 0.01), predator ~ lognormal(log(P), 0.01)), events = events, noise = noise
      ),
      "absent from series 1 until an event adds it"
    )
    result <- fit(model, seed = 1, draws = 400, ensemble = 40)
    expect_equal(coef(result), c(a = 0.6, released = 0.2, P0 = 0), tolerance = 0.01)
    states <- fitted(result)
    expect_equal(states$estimate, as.vector(t(path[-1])), tolerance = 0.01)
    expect_identical(states$estimate[states$variable == "P" & states$time < 5], numeric(5))
  }
  washed <- predict(result, times = 18, events = data.frame(time = 16, variable = c("P", "C"), multiply = 0))
  expect_equal(washed$estimate[-1], c(0, 0.25 * (1 - exp(-0.2 * 2))), tolerance = 1e-3)
  expect_s3_class(suppressWarnings(summary(result)), "econode_ode_summary")
  expect_s3_class(autoplot(result, type = "states"), "ggplot")
})

test_that("events that make no sense are refused", {
  refused <- function(events, message) {
    expect_error(harvest_model(harvest_data, events), message, class = "econode_error")
  }
  refused(data.frame(time = 40, multiply = 0.5), "outside the samples")
  refused(data.frame(time = 4, multiply = "share"), "`share` is unknown")
  refused(data.frame(time = 4, multiply = "N / 100"), "no state, column or time")
  refused(data.frame(time = 4, multiply = "1 -"), "not a number, a parameter or a formula")
  refused(data.frame(time = 4, multiply = "-r"), "0 or more")
  refused(data.frame(time = 4, variable = "y", add = 1), "not a species")
})
