pair <- simulator_glv(c(prey = 1, predator = -0.3), rbind(c(-0.4, -0.6), c(0.5, -0.2)))
survey <- function(..., times = 0:47, replicates = 1) {
  field <- field_conditions(...)
  simulate(pair, replicates, times = times, process_sd = 0.05, observation_sd = 0.02, field = field, seed = 1)
}
model_of <- function(data, ...) GLV.init(do.call(TS.format, c(list(data), attr(data, "sampling"))), ...)
lake <- survey(loadings = c(0.3, 0.2), memory = 3, period = 12, amplitude = c(0.5, 0), phase = 2)
driven <- budget_fit(model_of(lake, hidden = 1), iterations = 500)
plain <- budget_fit(model_of(survey(loadings = c(0.3, 0.3), memory = 3), hidden = 0), iterations = 30)

test_that("drivers() gives each driver, and the season that was simulated", {
  found <- drivers(driven)
  expect_named(found, c("replicate", "time", "driver", "estimate", "lower", "upper"))
  expect_equal(found$driver, rep(c("driver 1", "season: prey", "season: predator"), 48))
  expect_intervals(found)
  season <- found[found$driver == "season: prey", ]
  expect_lt(max(abs(season$estimate - 0.5 * cos(2 * pi * (season$time - 2) / 12))), 0.25)
  growth <- subset(driven_growth(driven, fit_layout(driven), 0.9), variable == "prey")
  expect_gt(cor(growth$estimate, found$estimate[found$driver == "driver 1"]), 0.9)
  panels <- function(figure) as.character(ggplot2::ggplot_build(figure)$layout$layout$to)
  expect_equal(panels(autoplot(found)), unique(found$driver))
  expect_equal(panels(autoplot(driven, "unmeasured", to = "prey")), c("driver 1", "growth of prey"))
})

test_that("a fit without drivers says how to ask for them", {
  expect_message(found <- drivers(plain), "hidden = 0")
  expect_equal(dim(found), c(0, 6))
  expect_refusal(plot(found), "no unmeasured drivers")
  expect_refusal(plot(plain, "unmeasured"), "no unmeasured drivers")
  expect_refusal(drivers(model_of(lake)), "Call `fit\\(\\)`")
  told <- quietly(summary(plain))
  expect_match(told$cautions, "missing variable.*`hidden = 1`", all = FALSE)
  expect_null(told$drivers)
  expect_setequal(told$sources$source, c("itself", "other species", "noise"))
})

test_that("summary() gives the driver's effects and memory, and the sources of change", {
  told <- quietly(summary(driven))
  expect_gt(told$drivers$p_matters, 0.9)
  expect_gt(min(told$equations$process_r_squared), 0.8)
  # The ends of an interval are rough after so few iterations, so the memory is judged by its estimate.
  expect_lt(abs(log(told$drivers$memory / 3)), log(3))
  expect_lt(max(abs(subset(told$driver_effects, kind == "effect")$estimate - c(0.3, 0.2))), 0.15)
  expect_equal(c(tapply(told$sources$estimate, told$sources$variable, sum)), c(predator = 1, prey = 1))
  seasonal <- subset(told$sources, source == "the season")$estimate
  expect_gt(seasonal[1], 3 * seasonal[2])
  words <- sprintf("change in prey.* %.0f%% (is due )?to the season", 100 * seasonal[1])
  expect_match(told$explanations, words, all = FALSE)
  expect_output(print(told), "Their effects on growth.*driver 1")
  # Only what the data support is printed.
  expect_no_match(capture_output(print(told)), "feedback|measurements share")
})

test_that("summary() names the replicates whose sampler had no drivers, beside the drivers of the others", {
  still <- simulate(pair, times = 0:47, start = c(2, 0.3), process_sd = 0.001, observation_sd = 0.005, seed = 1)
  both <- rbind(transform(lake, replicate = "lake"), transform(still, replicate = "flask"))
  series <- TS.format(both, TRUE, replicate = "replicate")
  said <- quietly(summary(budget_fit(GLV.init(series, hidden = 1), pooling = "none", iterations = 120)))$explanations
  expect_match(said[1], "drivers that matter: driver 1 (lake).", fixed = TRUE)
  expect_match(said[2], "improve the fit of 1 replicate: flask. These data", fixed = TRUE)
})

test_that("a forecast from new data carries the drivers and the season on", {
  from_new <- quietly(predict(driven, newdata = lake, horizon = 3))
  expect_lt(max(abs(log(from_new$estimate / quietly(predict(driven, horizon = 3))$estimate))), 0.15)
})

test_that("a Lotka-Volterra forecast follows the season, and the fit takes a shared error", {
  data <- survey(period = 12, amplitude = c(0.5, 0))
  early <- structure(data[1:36, ], sampling = attr(data, "sampling"))
  result <- budget_fit(model_of(early), iterations = 30, shared_error = TRUE)
  expect_lt(max(abs(log(quietly(predict(result, horizon = 12))$estimate / c(t(data[37:48, 2:3]))))), 0.35)
  expect_equal(quietly(summary(result))$shared_error$variable, c("prey", "predator"))
})

test_that("a fit's simulations get its season at each replicate's own times", {
  # The second replicate began 5 later. With no links and no noise, its changes are the season's.
  late <- rbind(lake, transform(lake[1:24, ], time = time + 5, replicate = 2))
  model <- GLV.init(TS.format(late, TRUE, replicate = "replicate", period = 12), hidden = 0)
  result <- budget_fit(model, iterations = 30)
  result$members <- select_members(result$members, 1)
  result$members$weights[] <- 0
  source <- experiment_source(result)
  plan <- experiment_plan(source, 0:11 / 100, 2, 0, 0, 0, NULL)
  data <- simulated_table(run_core("simulate", c(plan, runs = 1, seed = 1))[[1]], source, plan)
  season <- subset(drivers(result), driver == "season: prey" & replicate == 1)$estimate
  expect_equal(100 * diff(log(data$prey))[c(1, 13)], season[c(1, 6)], tolerance = 0.02)
  study <- quietly(recovery_study(driven, repeats = 1, iterations = 30, seed = 1))
  expect_true(all(is.finite(study$estimate)))
})

test_that("an effect with a delay is a link, and stability, forecasts and simulations keep the delay", {
  # A species is limited through a hidden state that follows its log density, so it cycles: the eigenvalues are
  # -1/6 +- 0.69i. Without the delay it would return at the rate 1.5.
  path <- withr::with_seed(1, Reduce(function(at, step) {
    at + 0.05 * c(-1.5 * at[2], (at[1] - at[2]) / 3) + sqrt(0.05) * rnorm(2, 0, c(0.05, 0.05))
  }, 1:3000, c(0, 0), accumulate = TRUE))
  data <- data.frame(time = 0:150, moth = exp(vapply(path, `[`, 1, 1))[seq(1, 3001, 20)])
  result <- budget_fit(GLV.init(TS.format(data, TRUE)), iterations = 200)
  own <- interactions(result)
  expect_true(own$lower < -1.5 && -1.5 < own$upper && own$upper < -0.4)
  expect_equal(mean(stability(result)$estimate), -1 / 6, tolerance = 0.5)
  for (each in list(result, budget_fit(NODE.init(TS.format(data, TRUE)), iterations = 200))) {
    rest <- equilibria(each)
    expect_equal(rest$type, "stable focus")
    expect_equal(rest$eigenvalue, -1 / 6, tolerance = 0.5)
    expect_equal(abs(rest$eigenvalue_imaginary), 0.69, tolerance = 0.15)
  }
  source <- experiment_source(result)
  plan <- experiment_plan(source, 0:300, 1, source$process_sd, 0, 0, NULL)
  # Each run follows one member, and those differ in their periods.
  runs <- run_core("simulate", c(plan, list(runs = 1:15, seed = 1)))
  trough <- function(run) min(stats::acf(simulated_table(run, source, plan)$moth, 8, plot = FALSE)$acf)
  expect_lt(median(vapply(runs, trough, 1)), -0.2)
  forecast <- quietly(predict(result, start = c(moth = 1.4), times = 0:5, noise = "none"))
  expect_lt(min(forecast$estimate), 0.9)
  signed <- GLV.init(TS.format(data, TRUE), links = data.frame(from = "moth", to = "moth", sign = -1))
  weights <- quietly(summary(budget_fit(signed, iterations = 30)))$driver_effects
  expect_equal(unlist(weights[weights$kind == "feedback", c("lower", "upper")], use.names = FALSE), c(0, 0))
})

test_that("with generations, memory is in the user's time, and questions of continuous time are refused", {
  data <- survey(loadings = c(0.1, 0.1), discrete = TRUE, times = 0:14, replicates = 2)
  at_interval <- function(interval) {
    data$time <- interval * data$time
    budget_fit(model_of(data, hidden = 2), pooling = "none", iterations = 30)
  }
  result <- at_interval(7)
  told <- quietly(summary(result))
  expect_equal(told$drivers$memory, 7 * quietly(summary(at_interval(1)))$drivers$memory)
  expect_equal(told$drivers$replicate, c(1, 1, 2, 2))
  last <- transform(data[30, ], time = 7 * time)
  expect_equal(quietly(predict(result, newdata = last, horizon = 7))$time, c(105, 105))
  # Generations have their equilibria where continuous growth would.
  weights <- quietly(coef(result))
  expect_equal(quietly(press_effects(result, replicate = 1))$estimate, c(t(-solve(weights$interactions))))
  for (question in c("equilibria", "as_desolve")) {
    expect_refusal(get(question)(result), paste0(question, ".*discrete = TRUE"))
  }
  expect_refusal(autoplot(result, "phase"), "phase plane.*discrete = TRUE")
})
