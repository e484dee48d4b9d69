hauls <- withr::with_seed(1, {
  week <- 0:39
  litres <- round(stats::runif(40, 5, 20), 1)
  data.frame(
    week, prey = stats::rpois(40, litres * exp(sin(week / 2))), litres,
    predator = stats::rpois(40, litres * 0.15 * exp(-1.5 * cos(week / 2)))
  )
})
counted <- function(table = hauls, ...) TS.format(table, measured = "counts", effort = "litres", ...)
regression <- function(series, ...) suppressMessages(fit(GLV.init(series), "midpoint", ensemble = 20, seed = 1, ...))
column_of <- function(series, k, replicate = 1) series_layout(series)$core$replicates[[replicate]]$columns[[k]]
core_times <- function(series) lapply(series_layout(series)$core$replicates, `[[`, "times")
said <- function(code) gsub("\\s+", " ", paste(capture_messages(suppressWarnings(code)), collapse = " "))

# Two sites, each censused once a summer on a day of its own, with no census in 2004.
summers <- withr::with_seed(2, {
  year <- rep(c(2000:2003, 2005:2011), 2)
  data.frame(
    date = as.Date(paste0(year, "-06-15")) + sample(-20:20, 22, TRUE), moth = stats::rlnorm(22),
    site = rep(c("a", "b"), each = 11)
  )
})
yearly <- function(table = summers, ...) TS.format(table, TRUE, replicate = "site", discrete = TRUE, ...)

test_that("counts reach the core whole, with their effort, and a zero is not below detection", {
  expect_gt(sum(hauls$predator == 0), 5)
  series <- expect_silent(counted())
  expect_equal(series$predator, as.vector(scale(log((hauls$predator + 0.5) / hauls$litres))))
  expect_identical(series$litres, hauls$litres)
  expect_equal(series_layout(series)$species, c("prey", "predator"))
  expect_identical(
    column_of(series, 2)[c("limit", "count", "effort")],
    list(limit = rep(NA_real_, 40), count = as.double(hauls$predator), effort = hauls$litres)
  )
  expect_identical(column_of(TS.format(hauls[-3], measured = "counts"), 1)$effort, rep(1, 40))
  expect_equal(column_of(counted(as.matrix(hauls)), 2), column_of(series, 2))
  expect_match(said(counted(indexLog = "prey")), "predator is logged although")
})

test_that("kinds can be mixed, and densities keep their detection limits", {
  table <- transform(hauls, prey = replace(prey / 7, 3, 0))
  expect_warning(
    series <- TS.format(table, TRUE, measured = c(predator = "counts"), effort = "litres"), "1 in prey set to"
  )
  expect_null(column_of(series, 1)$count)
  expect_equal(which(!is.na(column_of(series, 1)$limit)), 3)
  expect_equal(column_of(series, 2)$count, hauls$predator)
})

test_that("a counted species that is zero throughout a replicate is absent from it", {
  table <- rbind(cbind(hauls, pond = "a"), transform(hauls, predator = 0, pond = "b"))
  expect_equal(absences(series_layout(counted(table, replicate = "pond"))), cbind(c(FALSE, FALSE), c(FALSE, TRUE)))
})

test_that("equal repeated counts are not copies", {
  twice <- hauls[rep(1:40, each = 2), ]
  layout <- series_layout(TS.format(twice, TRUE, measured = c(predator = "counts"), effort = "litres"))
  expect_message(core <- without_copies(layout), "of prey never")
  expect_equal(lengths(lapply(core$replicates[[1]]$columns, `[[`, "value")), c(40, 80))
})

test_that("bad counts, efforts and kinds are refused, with the row", {
  with_cell <- function(name, value) counted(replace(hauls, cbind(7, match(name, names(hauls))), value))
  expect_refusal(with_cell("prey", -1), "prey has a negative count: row 7")
  expect_refusal(with_cell("prey", 2.5), "prey has a fractional count: row 7")
  expect_refusal(with_cell("litres", 0), "litres is zero in row 7")
  expect_refusal(with_cell("litres", -2), "litres is negative in row 7")
  expect_refusal(with_cell("litres", NA), "litres is missing in row 7")
  expect_refusal(with_cell("litres", Inf), "litres is infinite in row 7")
  expect_length(column_of(counted(replace(hauls, cbind(7, 2:4), NA)), 1)$count, 39)
  expect_refusal(TS.format(hauls, TRUE, effort = "litres"), "no species is counted")
  expect_refusal(TS.format(hauls, measured = "count", omit = "litres"), "`measured` must be \"density\" or \"counts\"")
  expect_refusal(TS.format(hauls, measured = c(week = "counts"), omit = "litres"), "among the species")
  expect_refusal(TS.format(hauls, measured = "counts", effort = hauls$litres), "`effort` must be .* one column")
  expect_refusal(counted(covariates = "litres"), "litres has more than one role.*effort")
  expect_refusal(TS.format(counted(), period = 12), "already formatted")
})

test_that("counts whose effort was lost or changed are refused", {
  series <- counted()
  expect_refusal(series_layout(series[-3]), "litres was added or removed")
  series$litres[2] <- series$litres[2] * 1.01
  expect_refusal(series_layout(series), "prey, or their effort, were changed")
  mixed <- TS.format(hauls, TRUE, measured = c(predator = "counts"), effort = "litres")
  expect_equal(series_layout(mixed[1:2])$species, "prey")
})

test_that("a period is in the core's unit of time, and must span two samples", {
  period_of <- function(...) series_layout(TS.format(..., measured = "counts"))$core$period
  dated <- transform(hauls[-3], week = as.Date("2020-01-01") + 14 * week)
  hourly <- transform(hauls[-3], week = as.POSIXct("2020-01-01", "UTC") + 3600 * week)
  expect_equal(period_of(hauls[-3], period = 12), 12)
  expect_equal(period_of(dated, period = "year"), 365.25)
  expect_equal(period_of(hourly, period = "day"), 1)
  expect_equal(period_of(dated, period = 70, discrete = TRUE), 5)
  expect_null(period_of(dated, period = FALSE))
  expect_refusal(counted(period = "year"), "needs dates.*12 for months")
  expect_refusal(counted(period = 1.5), "shorter than two samples, which are usually 1 apart")
  expect_refusal(period_of(dated, period = "day"), "1 day, shorter than two samples")
  for (bad in list(TRUE, -1, NA, "month", 1:2)) expect_refusal(counted(period = bad), "`period` must be a positive")
  expect_match(said(counted(period = 52)), "longer than the series")
})

test_that("wandering censuses count whole generations, and keep their dates", {
  layout <- series_layout(yearly())
  expect_true(layout$core$discrete)
  expect_identical(core_times(yearly()), rep(list(as.double(c(0:3, 5:11))), 2))
  expect_equal(layout$rows$time, summers$date)
  expect_match(rate_unit(layout$memory), "Rates are per generation.*365.25 days")
  monthly <- transform(hauls, week = seq(as.Date("2020-01-01"), by = "month", length.out = 40))
  expect_equal(core_times(counted(monthly, discrete = TRUE, period = FALSE))[[1]], 0:39)
  expect_identical(core_times(counted(transform(hauls, week = 5 + week / 10), discrete = TRUE))[[1]], as.double(0:39))
})

test_that("times between generations are refused, with the row", {
  expect_refusal(counted(replace(hauls, cbind(9, 1), 8.4), discrete = TRUE), "generations of 1 apart, but row 9 is")
  expect_refusal(yearly(transform(summers, date = date + 150 * (seq_along(date) == 14))), "row 14 is at 2002")
  expect_refusal(yearly(rbind(summers, transform(summers[3, ], date = date + 2))), "Rows 3 and 23 .* one generation")
  expect_refusal(counted(discrete = "yes"), "`discrete` must be TRUE or FALSE")
})

test_that("a covariate with its own times is placed among the generations", {
  one <- summers[1:11, ]
  spray <- data.frame(date = c(one$date[1] - 100, one$date[3], one$date[7] + 180), spray = c(0, 1, 0))
  series <- yearly(one, covariates = spray, steps = "spray")
  course <- series_layout(series)$core$replicates[[1]]$covariates[[1]]
  expect_identical(course$time[2], 2)
  expect_equal(course$time, c(-100 / 365.25, 2, 7.5), tolerance = 0.01)
  expect_equal(raw_table(TS.format(series[-(1:3), ]))$covariate_table, spray)
})

test_that("forecasts are asked in the user's units, and land on whole generations", {
  asked <- function(series, ...) forecast_scenario(1, list(...), series_layout(series))
  expect_equal(asked(yearly(), horizon = 730)$times, 12:13)
  expect_equal(format(asked(yearly(), horizon = 730)$user_times, "%Y"), c("2012", "2013"))
  expect_equal(asked(yearly(), times = as.Date(c("2004-06-15", "2014-06-15")))$times, c(4, 14))
  expect_refusal(asked(yearly(), horizon = 3), "3 days, less than one generation")
  expect_refusal(asked(yearly(), times = as.Date("2014-12-01")), "whole generations, but 2014-12-01")
  expect_refusal(asked(yearly(), times = as.Date("2014-06-15") + 0:1), "in one generation")
  biennial <- counted(transform(hauls, week = 2 * week), discrete = TRUE)
  expect_equal(asked(biennial, horizon = 4)[c("times", "user_times")], list(times = 40:41, user_times = c(80, 82)))
  expect_refusal(asked(biennial, horizon = 4.1), "`horizon` must land on whole generations")
})

test_that("a part keeps the generation of the whole", {
  part <- format_part(raw_table(counted(discrete = TRUE, period = 3)), seq(2, 40, 2))
  expect_equal(core_times(part)[[1]], seq(0, 38, 2))
  expect_equal(series_layout(part)$core$period, 3)
})

test_that("hints name the argument, unless it was given", {
  expect_match(said(TS.format(hauls[-3], TRUE)), "predator has whole numbers.*measured = \"counts\"")
  expect_match(said(TS.format(hauls[-3], TRUE, below_detection = "missing")), "measured = \"counts\"")
  expect_equal(said(TS.format(hauls[-3], TRUE, measured = "density")), "")
  expect_equal(said(TS.format(transform(hauls[-3], predator = predator / 7), TRUE)), "")

  every <- function(days) transform(hauls, week = as.Date("2020-01-01") + days * week)
  expect_match(said(counted(every(30))), "period = \"year\"")
  expect_equal(said(counted(every(30), period = FALSE)), "")
  for (days in c(7, 365)) expect_equal(said(counted(every(days))), "")

  ricker <- data.frame(year = 1:40, moth = Reduce(function(x, t) x * exp(2.3 * (1 - x)), 1:39, 0.5, accumulate = TRUE))
  expect_match(said(TS.format(ricker, TRUE)), "moth overshoots.*discrete = TRUE")
  expect_equal(said(TS.format(ricker, TRUE, discrete = FALSE)), "")
  expect_equal(said(format_part(raw_table(quietly(TS.format(ricker, TRUE))), 1:30)), "")
})

test_that("a map that overshoots wildly draws the hint too, and once declared is not said to be sampled too seldom", {
  withr::local_seed(2)
  moth <- Reduce(function(x, noise) x * exp(3.2 - 0.02 * x + noise), rnorm(34, 0, 0.1), 40, accumulate = TRUE)
  table <- data.frame(year = 1:35, moth = rpois(35, moth))
  expect_match(said(TS.format(table, measured = "counts")), "moth overshoots")
  fitted_as <- function(discrete) {
    budget_fit(GLV.init(TS.format(table, measured = "counts", discrete = discrete), hidden = 0), iterations = 30)
  }
  expect_match(quietly(summary(fitted_as(FALSE)))$cautions[1], "too sparse.*`discrete = TRUE`")
  result <- fitted_as(TRUE)
  expect_false(any(grepl("too sparse", quietly(summary(result))$cautions)))
  # The last generation has no change of its own to explain.
  expect_equal(fitted(result, "rate")[35, ], fitted(result, "growth")[35, ])
  expect_equal(fitted(result, "rate")$estimate[33], diff(log(fitted(result)$estimate))[33], tolerance = 0.1)
})

test_that("noise is rarely said to overshoot, even in many short replicates", {
  withr::local_seed(1)
  for (replicate in list(rep(1, 30), rep(1:40, each = 3))) {
    tripped <- replicate(500, overshoots(stats::rnorm(length(replicate)), replicate, overshoot_alpha))
    expect_lte(sum(tripped), 2)
  }
})

test_that("the sampling survives selection, renaming, binding, formatting again and saving", {
  withr::local_seed(3)
  file <- withr::local_tempfile()
  for (case in 1:20) {
    discrete <- case %% 2 == 0
    days <- 100 * rep(0:11, 2) + if (discrete) sample(-5:5, 24, TRUE) else sample(0:60, 24, TRUE)
    table <- data.frame(
      when = switch(case %% 3 + 1, days / 100, .Date(days), .POSIXct(86400 * days, "UTC")),
      a = replace(as.double(stats::rpois(24, 10^stats::runif(24, -1, 9))), sample(24, 3), NA),
      b = stats::rlnorm(24), site = rep(c("x", "y"), each = 12), traps = 10^stats::runif(24, -4, 4)
    )[sample(24), ]
    series <- TS.format(
      table, TRUE, replicate = "site", measured = c(a = "counts"), effort = "traps", discrete = discrete,
      period = if (is.numeric(table$when)) 4 else 400
    )
    rows <- sample(24, 16)
    part <- TS.format(rbind(series[rows[1:9], ], series[rows[-(1:9)], ]))
    names(part) <- names(table) <- toupper(names(table))
    saveRDS(part, file)
    again <- format_part(raw_table(readRDS(file)), TRUE)
    for (own in list(again, format_like(table[rows, ], recall(again)))) {
      restored <- raw_table(own)$table
      expect_identical(restored$A, table$A[rows])
      expect_equal(restored[names(table)], table[rows, ], ignore_attr = "row.names")
      expect_identical(core_calendar(recall(own)), core_calendar(recall(series)))
    }
  }
})

test_that("the midpoint regression takes count / effort as the density", {
  densities <- with(hauls, data.frame(week, prey = prey / litres, predator = predator / litres))
  expect_match(said(fit(GLV.init(counted()), "midpoint", seed = 1)), "takes count / effort.*not modelled")
  plain <- quietly(TS.format(densities, TRUE))
  expect_equal(coef(regression(counted())), coef(regression(plain)))
  windows <- function(series) quietly(fit_windows(GLV.init(series), windows = 2, method = "midpoint", seed = 1))
  expect_equal(windows(counted())$estimate, windows(plain)$estimate)
})

test_that("gradient matching adds half a count", {
  densities <- with(hauls, data.frame(week, prey = (prey + 0.5) / litres, predator = (predator + 0.5) / litres))
  expect_match(said(result <- quick_fit(counted(), ensemble = 3)), "takes \\(count \\+ 1/2\\) / effort")
  expect_equal(interactions(result), interactions(quick_fit(TS.format(densities, TRUE), ensemble = 3)))
})

test_that("methods refuse by name what they cannot use", {
  hidden <- GLV.init(counted())
  hidden$networks$hidden <- 2L
  for (method in c("bngm", "trajectory", "midpoint")) {
    expect_refusal(fit(GLV.init(counted(discrete = TRUE)), method), "cannot use `discrete = TRUE`.*statespace")
    expect_refusal(fit(GLV.init(counted(period = 12)), method), "cannot use `period`.*statespace")
    expect_refusal(fit(hidden, method), "cannot use `hidden = 2`.*statespace")
  }
  expect_refusal(fit_windows(hidden, method = "midpoint"), "^Method .midpoint. cannot use")
})

test_that("residuals and plots show count / effort, with zeros as zeros", {
  result <- regression(counted())
  expect_identical(subset(residuals(result), variable == "predator")$observed, hauls$predator / hauls$litres)
  layers <- expect_silent(ggplot2::ggplot_build(autoplot(result, type = "states", to = "predator")))$data
  expect_equal(10^layers[[3]]$y, with(hauls, predator / litres)[hauls$predator > 0])
  expect_equal(layers[[5]]$x, hauls$week[hauls$predator == 0])
  points <- plane_data(list(fit = result, layout = fit_layout(result), axes = c("prey", "predator")))
  expect_equal(points$y, with(hauls, predator / litres)[hauls$predator > 0])
})

test_that("a regression forecasts Poisson counts about its density, and the plot shows that density at every time", {
  result <- regression(counted())
  forecast <- function(noise) quietly(predict(result, horizon = 1, noise = noise))[1, ]
  expect_equal(forecast("both")$estimate, forecast("process")$estimate, tolerance = 0.3)
  drawn <- function(...) {
    layers <- ggplot2::ggplot_build(quietly(autoplot(result, "forecast", to = "predator", horizon = 8, ...)))$data
    10^layers[[length(layers)]]$y[-1]
  }
  densities <- subset(quietly(predict(result, horizon = 8, noise = "process")), variable == "predator")
  expect_equal(drawn(), densities$estimate)
  expect_length(drawn(noise = "both"), 8)
})

test_that("a count's error is judged against its expected number, with half a count added to both", {
  result <- budget_fit(GLV.init(counted(), hidden = 0), iterations = 30)
  errors <- subset(residuals(result, scale = "standardised"), variable == "predator")
  expected <- subset(fitted(result), variable == "predator")$estimate * hauls$litres
  scale <- fit_layout(result)$memory$scale[["predator"]]
  expect_equal(scale * errors$estimate, log((hauls$predator + 0.5) / (expected + 0.5)), tolerance = 0.02)
  expect_true(all(is.na(diagnose(result, fit_layout(result))$observation_normality_p)))
})

test_that("cross-validation scores count / effort, and forecasts each sample at its own effort", {
  table <- rbind(hauls, transform(hauls[39, ], litres = 50, predator = 0))
  result <- regression(quietly(counted(table)))
  forecasts <- run_forecasts
  local_stand_in("run_forecasts", function(fit, layout, request, ...) {
    found <- forecasts(fit, layout, request, ...)
    replace(found, "upper", request$effort[match(found$time, request$times)])
  })
  scores <- quietly(validate_series(list(fit = recipe_of(result)), "future", 1, 3, 0.9, new_run(0, 1, NULL)))
  found <- subset(attr(scores, "predictions"), model == "fit" & variable == "predator")
  expect_equal(found$observed, with(table[38:41, ], predator / litres))
  expect_equal(found$upper, table$litres[38:41])
  zero <- subset(attr(scores, "predictions"), model == "persistence" & effort == 50 & variable == "predator")
  expect_equal(zero$error, log(zero$estimate / (0.5 / 50)))
})

test_that("a fit to counts can be compared with one to their densities, also by leaving out replicates", {
  table <- cbind(hauls, pond = rep(1:2, each = 20))
  densities <- with(table, data.frame(week, prey = prey / litres, predator = predator / litres, pond))
  fits <- list(
    densities = regression(quietly(TS.format(densities, TRUE, replicate = "pond"))),
    counts = regression(counted(table, replicate = "pond"))
  )
  scores <- quietly(do.call(compare_models, c(fits, leave_out = "replicate", steps = 1, threads = 1)))
  found <- subset(attr(scores, "predictions"), model == "counts" & variable == "predator")
  expect_equal(found$observed, densities$predator[found$time + 1])
  expect_equal(found$effort, table$litres[found$time + 1])
  expect_true(all(is.finite(scores$error)))
})

test_that("new data are put on the scale of the fitted data", {
  table <- transform(hauls, prey = replace(prey / 7, 3, 0), heat = cos(week), pond = "a")
  series <- quietly(TS.format(
    table, TRUE, replicate = "pond", covariates = "heat", measured = c(predator = "counts"), effort = "litres"
  ))
  memory <- recall(series)
  expect_equal(series_layout(format_like(cbind(note = "x", rev(table)), memory))$core, series_layout(series)$core)
  expect_equal(format_like(table[5, ], memory)$predator, series$predator[5])

  new <- data.frame(week = c(-2, 50.1), prey = NA, predator = c(4, NA), litres = c(2, NA), heat = 1, pond = "new")
  layout <- series_layout(format_like(new, memory))
  expect_identical(layout$rows, data.frame(replicate = "new", time = new$week))
  expect_equal(lengths(lapply(layout$core$replicates[[1]]$columns, `[[`, "row")), 0:1)

  expect_refusal(format_like(new[-2], memory), "newdata.*prey of the fitted data is missing")
  expect_refusal(format_like(transform(new, predator = 1.5), memory), "newdata.*fractional count: row 1")
  expect_refusal(format_like(transform(new, heat = NA), memory), "newdata.*heat has no value")
  expect_refusal(format_like(transform(new, prey = "many"), memory), "newdata.*prey is text")
  expect_refusal(format_like(transform(new, week = .Date(week)), memory), "newdata.*must be finite times")
  expect_refusal(format_like(new[0, ], memory), "newdata.*0 rows")
  expect_refusal(format_like(series, memory), "newdata.*already formatted")
  expect_refusal(format_like(transform(summers, date = date + 150), recall(yearly())), "newdata.*row 1 is at")
})

test_that("a first zero in new data lies below the smallest value that was fitted", {
  new <- data.frame(year = 2000:2001, hare = c(0, 30), lynx = 5)
  limit_under <- function(memory) user_values(column_of(format_like(new, memory), 1)$limit, "hare", memory)
  memory <- recall(hare_series())
  expect_equal(limit_under(memory), c(min(hare_lynx$hare), NA))
  expect_refusal(limit_under(replace(memory, "below_detection", "error")), "newdata.*hare cannot be logged: row 1")
  memory$floors <- NULL
  expect_equal(limit_under(memory), c(30, NA))
})

test_that("new data may bring a covariate that had a table of its own", {
  memory <- recall(counted(covariates = data.frame(week = 0:45, heat = cos(0:45))))
  course <- function(new) series_layout(format_like(new, memory))$core$replicates[[1]]$covariates[[1]]
  expect_equal(user_values(course(cbind(hauls[1:2, ], heat = 3:4))$value, "heat", memory), 3:4)
  expect_equal(course(hauls[1:2, ])$time, 0:45)
  expect_refusal(course(transform(hauls, week = week + 100)), "newdata.*does not cover")
})
