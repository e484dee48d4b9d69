pair <- simulator_glv(c(prey = 1, predator = -0.3), rbind(c(-0.4, -0.6), c(0.5, -0.2)))
survey <- function(..., times = 0:47, replicates = 1) {
  field <- field_conditions(...)
  simulate(pair, replicates, times = times, process_sd = 0.05, observation_sd = 0.02, field = field, seed = 1)
}
model_of <- function(data, ...) GLV.init(do.call(TS.format, c(list(data), attr(data, "sampling"))), ...)
lake <- survey(loadings = c(0.3, 0.2), memory = 3, period = 12, amplitude = c(0.5, 0), phase = 2)
driven <- budget_fit(model_of(lake, hidden = 1), iterations = 500)
plain <- budget_fit(model_of(survey(loadings = c(0.3, 0.3), memory = 3)), iterations = 30)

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
  expect_message(found <- drivers(plain), "hidden = 2")
  expect_equal(dim(found), c(0, 6))
  expect_refusal(plot(found), "no unmeasured drivers")
  expect_refusal(plot(plain, "unmeasured"), "no unmeasured drivers")
  expect_refusal(drivers(model_of(lake)), "Call `fit\\(\\)`")
  told <- quietly(summary(plain))
  expect_match(told$cautions, "missing variable.*`hidden = 2`", all = FALSE)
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
  expect_output(print(told), "driver 1.*feedback.*measurements share")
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

test_that("a fit's simulations get its drivers, and its season at each replicate's own times", {
  expect_message(source <- fit_source(driven), "without any feedback")
  loadings <- vapply(source$core$worlds, function(own) abs(own$origins[[1]]$drivers[[1]]$loadings), c(1, 1))
  expect_lt(max(abs(rowMeans(loadings) - c(0.3, 0.2))), 0.15)
  driven$members <- select_members(driven$members, 1)
  layout <- fit_layout(driven)
  wave <- function(own) own$cosine[1] * cos(2 * pi * 0:11 / own$period) + own$sine[1] * sin(2 * pi * 0:11 / own$period)
  harmonics <- fitted_forcing(member_surroundings(driven, layout, 1, 1), layout, 5)$harmonics
  expect_equal(Reduce(`+`, lapply(harmonics, wave)), subset(drivers(driven), driver == "season: prey")$estimate[6:17])
  study <- quietly(recovery_study(driven, repeats = 1, iterations = 30, seed = 1))
  expect_true(all(is.finite(study$estimate)))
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
  for (question in c("equilibria", "invasion_rates", "press_effects", "as_desolve")) {
    expect_refusal(get(question)(result), paste0(question, ".*discrete = TRUE"))
  }
  expect_refusal(autoplot(result, "phase"), "phase plane.*discrete = TRUE")
})
