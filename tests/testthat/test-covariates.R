# Logistic growth under a drug, dN/dt = N (1 + effect * dose - N), solved exactly between the changes of dose.
dosed_growth <- function(doses, effect, times = 0:43, start = 0.3) {
  moments <- sort(unique(c(times, doses$day)))
  rates <- 1 + effect * approx(doses$day, doses$dose, moments, "constant", rule = 2)$y
  grow <- function(n, k) {
    gain <- exp(rates[k] * (moments[k + 1] - moments[k]))
    rates[k] * n * gain / (rates[k] + n * (gain - 1))
  }
  Reduce(grow, seq_along(moments[-1]), start, accumulate = TRUE)[match(times, moments)]
}

courses <- function(from, length) data.frame(day = c(0, rbind(from, from + length)), dose = c(0, rep(1:0, NROW(from))))

dosed_table <- function(doses, effect) {
  data.frame(day = 0:43, yeast = dosed_growth(doses, effect) * exp(withr::with_seed(1, rnorm(44, 0, 0.02))))
}

dose_link <- function(series, method, model = GLV.init(series), ...) {
  local_budget(250)
  link(interactions(ignoring_mixing(fit(model, method, ensemble = 20, seed = 1, ...))), "dose", "yeast")
}

long_doses <- courses(c(8, 20, 32), 4)
daily <- cbind(dosed_table(long_doses, -0.8), dose = approx(long_doses, xout = 0:43, method = "constant", rule = 2)$y)
pulses <- courses(c(8.1, 14.6, 20.35, 26.7, 32.4), 0.05)
pulsed <- dosed_table(pulses, -12)
# The same pulses as rows without a count, and as narrow smooth peaks of the same area.
pulse_rows <- rbind(cbind(pulsed, dose = 0), cbind(pulses[-1, ], yeast = NA))
peaks <- data.frame(
  day = c(0, outer(c(-0.025, 0.025, 0.075), pulses$day[pulses$dose == 1], "+"), 43), dose = c(0, rep(c(0, 1, 0), 5), 0)
)

test_that("the published methods find the effect of a covariate in steps", {
  series <- TS.format(daily, "yeast", covariates = "dose", steps = "dose")
  for (method in c("bngm", "trajectory", "midpoint")) {
    expect_no_warning(found <- dose_link(series, method))
    expect_equal(found$estimate, -0.8, tolerance = 0.08)
  }
})

test_that("every method finds a pulse between two samples, however it is given", {
  forms <- list(
    TS.format(pulsed, TRUE, covariates = pulses, steps = "dose"),
    TS.format(pulse_rows, "yeast", covariates = "dose", steps = "dose"),
    TS.format(pulsed, TRUE, covariates = peaks, smooth = "dose")
  )
  for (series in forms) {
    expect_no_warning(found <- dose_link(series, "bngm"))
    expect_equal(found$estimate, -12, tolerance = 0.1)
    expect_equal(dose_link(series, "trajectory")$estimate, -12, tolerance = 0.06)
    expect_warning(found <- dose_link(series, "midpoint"), "dose has steps or pulses between samples")
    expect_equal(found$estimate, -12, tolerance = 0.2)
    expect_gt(found$share, 0.3)
  }
  expect_equal(dose_link(forms[[3]], "statespace")$estimate, -12, tolerance = 0.1)
})

test_that("replicates have their own pulses, fitted together or apart", {
  other <- transform(pulses, day = day * 0.9)
  series <- TS.format(
    rbind(cbind(pulsed, jar = 1), cbind(dosed_table(other, -6), jar = 2)), TRUE, replicate = "jar",
    covariates = rbind(cbind(pulses, jar = 1), cbind(other, jar = 2)), steps = "dose"
  )
  for (method in c("bngm", "trajectory")) {
    expect_equal(dose_link(series, method, pooling = "none")$estimate / c(-12, -6), c(1, 1), tolerance = 0.12)
  }
  expect_equal(mean(dose_link(series, "bngm")$estimate), -9, tolerance = 0.15)
})

test_that("networks learn a pulse at its real height, and forecasts do not pass over one", {
  expected <- dosed_growth(courses(5.3, 0.05), -12, 0:7, 1)
  result <- quick_fit(TS.format(pulsed, TRUE, covariates = pulses, steps = "dose"))
  found <- predict(result, times = 0:7, start = 1, covariates = courses(5.3, 0.05), noise = "none")
  expect_lt(max(abs(found$estimate / expected - 1)), 0.05)
  result <- fit(GLV.init(TS.format(pulsed, TRUE, covariates = peaks, smooth = "dose")), "bngm", ensemble = 20, seed = 1)
  peak <- data.frame(day = c(0, 5.275, 5.325, 5.375, 7), dose = c(0, 0, 1, 0, 0))
  for (noise in c("none", "process")) {
    found <- predict(result, times = 0:7, start = 1, covariates = peak, noise = noise, seed = 1)
    expect_lt(max(abs(found$estimate / expected - 1)), 0.05)
  }
})

dose_equations <- function(data, ...) {
  ODE.init(
    data[order(data$day), ], N ~ N * (1 + b * dose - N), b ~ normal(0, 20), N ~ 0.3, yeast ~ lognormal(log(N), 0.02),
    ...
  )
}

test_that("users' equations find steps and pulses", {
  expect_equal(coef(fit(dose_equations(daily, steps = "dose"), "map", seed = 1)), c(b = -0.8), tolerance = 0.03)
  expect_equal(coef(fit(dose_equations(pulse_rows, steps = "dose"), "map", seed = 1)), c(b = -12), tolerance = 0.06)
})

test_that("a covariate that looks like steps is named, until it is declared one or the other", {
  expect_warning(TS.format(daily, "yeast", covariates = "dose"), "dose looks like steps")
  expect_warning(TS.format(pulsed, TRUE, covariates = transform(pulses, dose = dose * day)), "dose looks like steps")
  expect_warning(dose_equations(daily), "dose looks like steps")
  expect_silent(dose_equations(daily, smooth = "dose"))
  expect_silent(series <- TS.format(daily, "yeast", covariates = "dose", smooth = "dose"))
  expect_refusal(TS.format(daily, "yeast", covariates = "dose", steps = "dose", smooth = "dose"), "dose is in both")
  expect_refusal(TS.format(daily, "yeast", covariates = "dose", smooth = "rain"), "`smooth`")

  names(series)[3] <- "drug"
  forecast <- function(series) {
    scenario <- data.frame(day = 44:49, drug = c(0, 0, 0.1, 0.1, 0, 0))
    predict(fit(GLV.init(series), "bngm", ensemble = 20, seed = 1), horizon = 6, covariates = scenario, noise = "none")
  }
  expect_no_warning(forecast(series), message = "steps")
  expect_warning(forecast(TS.format(cbind(pulsed, drug = sin(0:43)), "yeast", covariates = "drug")), "drug looks like")
})

test_that("rounded temperatures and treatments of whole replicates are not taken for steps", {
  expect_silent(TS.format(cbind(pulsed, temp = round(10 + 0:43 / 4)), "yeast", covariates = "temp"))
  jars <- rbind(cbind(pulsed, jar = 1, dose = 0), cbind(pulsed, jar = 2, dose = 1))
  expect_silent(TS.format(jars, "yeast", replicate = "jar", covariates = "dose"))
})

test_that("steps with no first value, or with two values at a time, are named", {
  expect_warning(TS.format(pulsed, TRUE, covariates = pulses[-1, ], steps = "dose"), "dose has no value until after")
  corners <- data.frame(day = c(0, 8, 8, 12, 12), dose = c(0, 0, 1, 1, 0))
  expect_warning(TS.format(pulsed, TRUE, covariates = corners, steps = "dose"), "dose has different values at one time")
})
