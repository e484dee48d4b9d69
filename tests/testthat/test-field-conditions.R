still <- simulator_glv(c(a = 0, b = 0), matrix(0, 2, 2), start = c(2, 5), times = 0:3)
pair <- simulator_glv(c(prey = 1, predator = -0.3), rbind(c(-0.4, -0.6), c(0.5, -0.2)), times = 0:59)

surveyed <- function(simulator, ..., replicates = 1, process_sd = 0, seed = 1) {
  simulate(simulator, replicates, seed, process_sd = process_sd, field = field_conditions(...))
}

# A row for each interval and a column for each replicate.
log_changes <- function(data, species) diff(matrix(log(data[[species]]), ncol = max(data$replicate)))

test_that("no conditions change no numbers", {
  arguments <- list(pair, 2, seed = 1, process_sd = 0.1, observation_sd = 0.1, start_sd = 0.1)
  plain <- do.call(simulate, arguments)
  expect_identical(structure(do.call(simulate, c(arguments, field = list(field_conditions()))), sampling = NULL), plain)
})

test_that("a driver moves growth by the integral of an Ornstein-Uhlenbeck process", {
  for (memory in c(0.002, 1.5, 1e5)) {
    data <- surveyed(still, loadings = c(b = -0.6, a = 0.3), memory = memory, replicates = 2000)
    changes <- log_changes(data, "a")
    lost <- -expm1(-1 / memory)
    variance <- 2 * memory * (1 - memory * lost)
    expect_equal(mean(changes^2) / (0.3^2 * variance), 1, tolerance = 0.08)
    expect_lt(abs(cor(changes[1, ], changes[2, ]) - (memory * lost)^2 / variance), 0.06)
    expect_equal(log_changes(data, "b"), -2 * changes)
  }
})

test_that("drivers are independent, and one without memory is white noise", {
  data <- surveyed(still, loadings = cbind(c(0.3, 0.3), c(0.4, 0)), memory = 0, replicates = 2000)
  changes <- cbind(c(log_changes(data, "a")), c(log_changes(data, "b")))
  expect_equal(cov(changes), rbind(c(0.25, 0.09), c(0.09, 0.09)), tolerance = 0.06)
})

test_that("a driven species that limits itself has the variance and autocorrelation of the linear theory", {
  limited <- simulator_glv(c(a = 0.8), matrix(-0.8), start = 1, times = 0:20000)
  z <- log(surveyed(limited, loadings = 0.02, memory = 2)$a)
  expect_equal(var(z) / (0.02^2 / (0.8 * (0.8 + 0.5))), 1, tolerance = 0.07)
  expect_equal(cor(z[-(1:2)], head(z, -2)), (0.8 * exp(-1) - 0.5 * exp(-1.6)) / 0.3, tolerance = 0.05)
})

test_that("a season follows its equation, and leaves an absent species out", {
  data <- surveyed(pair, period = 7, amplitude = c(0.4, 0.2), phase = c(1, 3))
  slope <- function(t, x, p) {
    list(x * (c(1, -0.3) + rbind(c(-0.4, -0.6), c(0.5, -0.2)) %*% x + c(0.4, 0.2) * cos(2 * pi * (t - c(1, 3)) / 7)))
  }
  path <- deSolve::ode(pair$start, pair$times, slope, NULL, rtol = 1e-10)
  expect_equal(as.matrix(data[pair$species]), path[, -1], tolerance = 0.005, ignore_attr = TRUE)
  alone <- simulator_glv(c(a = 0, b = 0), matrix(-1:-4 * c(0, 0, 1, 1), 2), start = c(1, 0), times = 0:8)
  data <- surveyed(alone, period = 8, amplitude = c(1, 500))
  expect_equal(log(data$a), 4 / pi * sin(pi * 0:8 / 4))
  expect_equal(data$b, numeric(9))
})

test_that("a sample's measurements share an error", {
  data <- simulate(still, 2000, 1, observation_sd = 0.2, field = field_conditions(shared_sd = c(0.3, 0.5)))
  expect_equal(unname(cov(log(data[c("a", "b")]))), 0.04 * diag(2) + tcrossprod(c(0.3, 0.5)), tolerance = 0.05)
})

test_that("counts have the stated moments, and record their effort", {
  for (overdispersion in c(0, 0.3)) {
    data <- surveyed(still, effort = 3, overdispersion = overdispersion, replicates = 2000)
    expect_equal(data$a, round(data$a))
    expect_equal(c(mean(data$a), mean(data$b)), c(6, 15), tolerance = 0.02)
    expect_equal(c(var(data$a), var(data$b)), c(6, 15) + overdispersion * c(6, 15)^2, tolerance = 0.06)
  }
  data <- surveyed(still, effort = c(1, 10, 100, 1000), effort_sd = 0.5, replicates = 2000)
  expect_named(data, c("time", "a", "b", "effort", "replicate"))
  expect_equal(as.vector(tapply(log10(data$effort), data$time, mean)), 0:3, tolerance = 0.01)
  expect_equal(sd(log(data$effort / 10^data$time)), 0.5, tolerance = 0.03)
  expect_equal(mean((data$b - 5 * data$effort)^2 / (5 * data$effort)), 1, tolerance = 0.05)
})

test_that("an unmeasured species acts, but is in neither the data nor the truth", {
  full <- simulate(simulator_tritrophic(), process_sd = 0.05, seed = 1)
  part <- surveyed(simulator_tritrophic(), unmeasured = "G", process_sd = 0.05)
  expect_equal(part, full[-2], ignore_attr = TRUE)
  expect_equal(true_effects(part), subset(true_effects(full), from != "G" & to != "G"), ignore_attr = TRUE)
  study <- recovery_study(pair, repeats = 1, method = "midpoint", field = field_conditions(unmeasured = "prey"))
  expect_equal(study$from, c("(Intercept)", "predator"))
  expect_equal(study$truth, c(-0.3 + 0.5 * mean(simulate(pair)$prey), -0.2))
})

test_that("discrete generations follow the Ricker map", {
  ricker <- simulator_glv(c(a = 2.8), matrix(-1.4), start = 0.3)
  data <- surveyed(ricker, discrete = TRUE, period = 5, amplitude = 0.2, phase = 1)
  expect_equal(data$time, 0:99)
  expect_equal(diff(log(data$a)), 2.8 - 1.4 * data$a[-100] + 0.2 * cos(2 * pi * (0:98 - 1) / 5))
  expect_equal(true_effects(data)$effect, rep(-1.4, 100))
  yearly <- field_conditions(discrete = TRUE)
  expect_equal(simulate(ricker, times = c(0, 1, 4), field = yearly)$a, simulate(ricker, field = yearly)$a[c(1, 2, 5)])
  data <- surveyed(still, discrete = TRUE, loadings = c(0.3, 0), memory = 2, process_sd = c(0, 0.4), replicates = 2000)
  changes <- log_changes(data, "a")
  expect_equal(c(sd(changes), cor(changes[1, ], changes[2, ])), c(0.3, exp(-0.5)), tolerance = 0.05)
  expect_equal(c(sd(log_changes(data, "b")), mean(log_changes(data, "b"))), c(0.4, -0.08), tolerance = 0.05)
  expect_refusal(surveyed(simulator_glv(c(a = 1), matrix(1), start = 1), discrete = TRUE), "without limit")
})

test_that("a survey says what to tell TS.format()", {
  data <- surveyed(pair, loadings = 0.1, period = 12, amplitude = 0.1, effort = 5, discrete = TRUE)
  expect_equal(
    attr(data, "sampling"),
    list(indexLog = TRUE, replicate = "replicate", measured = "counts", effort = "effort", period = 12, discrete = TRUE)
  )
  clash <- surveyed(simulator_glv(c(effort = 0), matrix(0), start = 1, times = 0:3), effort = 5)
  expect_equal(clash[[attr(clash, "sampling")$effort]], rep(5, 4))
  expect_output(print(field_conditions(c(a = 0.1, b = 2), effort = 5)), "loadings a 0.1, b 2.*Counts with effort 5")
})

test_that("a study shows the links that shared weather invents", {
  strangers <- simulator_glv(c(a = 1, b = 0.3), diag(c(-1, -0.3)), start = c(1, 1), times = 0:99)
  coverage <- function(...) {
    study <- recovery_study(strangers, 0.05, method = "midpoint", seed = 1, field = field_conditions(...))
    link(study, "a", "b")$coverage
  }
  expect_gt(coverage(), 0.75)
  expect_lt(coverage(loadings = 0.3, memory = 2), 0.2)
})

test_that("a study simulates the designs that it is given, and picks a method that can fit them", {
  withr::local_pdf(NULL)
  seen <- NULL
  local_stand_in("simulation_links", function(data, source, study, seed, threads) {
    seen <<- list(data = data, method = study$method)
    data.frame(estimate = rep(1, 6), lower = 0, upper = 2)
  })
  yearly <- field_conditions(discrete = TRUE)
  study <- recovery_study(pair, samples = 8, repeats = 1, field = yearly, effort = c(5, 50), seed = 1)
  expect_equal(unique(study$effort), c(5, 50))
  expect_equal(seen$data[c("time", "effort")], data.frame(time = 0:7, effort = 50))
  expect_equal(seen$method, "statespace")
  expect_equal(plot(study)$labels$x, "effort")
  recovery_study(pair, duration = 12, repeats = 1, field = yearly, seed = 1)
  expect_equal(seen$data$time, 0:12)
})

test_that("a study's fits allow for as many drivers as it is given", {
  seen <- NULL
  real <- GLV.init
  local_stand_in("GLV.init", function(series, hidden) real(series, hidden = seen <<- hidden))
  suppressWarnings(recovery_study(pair, 0.1, samples = 20, repeats = 1, hidden = 2, iterations = 30, seed = 1))
  expect_equal(seen, 2)
  expect_refusal(recovery_study(pair, 0.1, repeats = 1, method = "midpoint", hidden = 1), "cannot use")
  expect_refusal(recovery_study(pair, 0.1, hidden = -1), "hidden")
})

test_that("a study's fits are told of counts, the season and generations", {
  field <- field_conditions(period = 12, amplitude = 0.2, effort = 200, effort_sd = 0.5, discrete = TRUE)
  study <- suppressWarnings(recovery_study(pair, 0.1, repeats = 1, field = field, iterations = 30, seed = 1))
  expect_equal(study$estimate, study$truth, tolerance = 0.3)
  expect_refusal(recovery_study(pair, 0.1, repeats = 1, method = "midpoint", field = field), "cannot use")
})

test_that("a fit is simulated as its data were sampled", {
  result <- fit(GLV.init(hare_lynx[1:20, ]), "midpoint", ensemble = 1, seed = 1)
  result$members$weights[] <- c(0.1, 0, 0, 0, 0, 0)
  layout <- fit_layout(result)
  layout$core$replicates[[1]]$columns[[2]][c("count", "effort")] <- list(1:20, rep(c(1, 3, 3, 90), 5))
  layout$core[c("period", "discrete")] <- list(10, TRUE)
  local_stand_in("fit_layout", function(fit) layout)
  source <- experiment_source(result)
  expect_equal(
    told_sampling(source),
    list(measured = c(hare = "density", lynx = "counts"), effort = "effort", period = 10, discrete = TRUE)
  )
  source$core$harmonics <- list(list(period = 10, cosine = c(0.3, 0), sine = c(0, 0)))
  plan <- experiment_plan(source, source$times, 1, 0, 0, 0, NULL)
  data <- simulated_table(run_core("simulate", c(plan, runs = 1, seed = 1))[[1]], source, plan)
  expect_equal(diff(log(data$hare)), 0.1 + 0.3 * cos(2 * pi * 0:18 / 10))
  expect_equal(data$effort, rep(3, 20))
  expect_equal(mean(data$lynx), 3 * hare_lynx$lynx[1], tolerance = 0.1)
})

test_that("conditions that make no sense are refused", {
  expect_refusal(field_conditions(memory = 2), "`memory` needs the `loadings`")
  expect_refusal(field_conditions(c(1, NA)), "`loadings` must be numbers")
  expect_refusal(field_conditions(1, memory = -1), "`memory` must be numbers that are zero or more")
  expect_refusal(field_conditions(1, memory = 1:2), "`memory` has 2 values")
  expect_refusal(field_conditions(period = 12), "both `period` and `amplitude`")
  expect_refusal(field_conditions(period = 0, amplitude = 1), "`period` must be a positive")
  expect_refusal(field_conditions(effort = 0), "`effort` must be positive")
  expect_refusal(field_conditions(unmeasured = 1), "names of species")
  expect_refusal(simulate(pair, field = list()), "result of field_conditions")
  expect_refusal(surveyed(pair, loadings = 1:3), "`loadings` has 3 values")
  expect_refusal(surveyed(pair, overdispersion = 1), "need an `effort`")
  expect_refusal(surveyed(pair, effort = 1:2), "one for each of the 60 times")
  expect_refusal(surveyed(pair, unmeasured = "pike"), "`unmeasured` must be among")
  expect_refusal(surveyed(pair, unmeasured = pair$species), "leave a species")
  yearly <- field_conditions(discrete = TRUE)
  expect_refusal(simulate(pair, times = c(0, 0.5), field = yearly), "whole numbers apart")
  expect_refusal(simulate(pair, times = c(0, 2, 4), field = yearly), "one unit after")
  expect_refusal(recovery_study(pair, samples = 9, duration = 9, field = yearly), "not both")
  result <- fit(GLV.init(hare_lynx), "midpoint", seed = 1)
  expect_refusal(recovery_study(result, field = yearly), "continuous time")
})
