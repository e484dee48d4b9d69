# What every kind of fit answers alike.

bounds <- c("estimate", "lower", "upper")
pelts <- hare_lynx[56:76, ]
mode_of <- function(model) quietly(fit(model, "map", ensemble = 40, starts = 8, seed = 1))
regression <- function(data, ...) quietly(fit(GLV.init(TS.format(data, TRUE, ...)), "midpoint", seed = 1))
compared <- function(...) quietly(compare_models(...))
forecasts <- function(scores, name) `rownames<-`(subset(attr(scores, "predictions"), model == name), NULL)
saved <- readRDS(test_path("saved", "format-2.rds"))
every_kind <- c(saved$fits, saved$others)

# Exponential growth in two jars. A row between the samples gives only the heat.
jars <- data.frame(day = 0:9, jar = rep(c("b", "a"), each = 10), seen = round(20 * 1.2^(0:9) + 3 * sin(1:20)))
heated <- rbind(cbind(jars, heat = sin(jars$day)), data.frame(day = c(2.5, 6.5), jar = "a", seen = NA, heat = 0))
growth <- function(data, observation = seen ~ lognormal(log(N), 0.1)) {
  mode_of(ODE.init(
    data, N ~ (r + heat / 20) * N, r ~ normal(0, 1), N ~ lognormal(3, 1), observation, replicate = "jar"
  ))
}

test_that("equations and a regression forecast the same rows as refits by hand that never saw them", {
  altered <- pelts
  altered[19:21, -1] <- altered[19:21, -1] * c(300, 0.01, 50)
  # The regression has its rows and columns in another order.
  scores <- compared(mode_of(ode_lotka_volterra(altered)), regression(altered[21:1, c(1, 3, 2)]), folds = 1)
  expect_equal(scores$model, rep(c("ODE", "GLV", "persistence"), each = 2))
  by_hand <- quietly(list(
    ODE = predict(mode_of(ode_lotka_volterra(pelts[1:18, ])), times = pelts$year[19:21], measured = TRUE),
    GLV = predict(regression(pelts[18:1, c(1, 3, 2)]), times = pelts$year[19:21])
  ))
  for (name in names(by_hand)) {
    expected <- by_hand[[name]][order(by_hand[[name]]$time, by_hand[[name]]$variable), ]
    expect_equal(forecasts(scores, name)[bounds], expected[bounds], ignore_attr = TRUE, tolerance = 1e-6)
    expect_equal(forecasts(scores, name)$observed, c(t(altered[19:21, -1])))
  }
  errors <- log(matrix(by_hand$ODE$estimate, 2) / t(altered[19:21, -1]))
  expect_equal(scores$error[1:2], unname(sqrt(rowMeans(errors^2))), tolerance = 1e-6)
})

test_that("a model keeps its own covariate rows, which move no cut, whichever fit comes first", {
  fits <- list(ode = growth(heated), glv = regression(jars, replicate = "jar"))
  scores <- compared(ode = fits$ode, glv = fits$glv, folds = 1)
  found <- forecasts(scores, "ode")
  expect_equal(found$time, rep(7:9, 2))
  expected <- predict(
    growth(subset(heated, day <= 6)), times = 7:9, replicate = "a", measured = TRUE,
    covariates = subset(heated, jar == "a", c(day, heat))
  )
  expect_equal(subset(found, replicate == "a")[bounds], expected[bounds], ignore_attr = TRUE)
  expect_equal(compared(glv = fits$glv, ode = fits$ode, folds = 1)$error, scores$error[c(2, 1, 3)])
})

test_that("all models are scored in the user's units unless all of them log the column", {
  scores <- compared(growth(heated), counts = growth(heated, seen ~ poisson(N)), folds = 1)
  expect_equal(scores$scale, rep("original", 3))
  expect_equal(scores$error[1], with(forecasts(scores, "ODE map"), sqrt(mean((estimate - observed)^2))))
})

test_that("a species that one model takes as absent is scored for none", {
  data <- transform(heated, seen = seen * (jar == "a"))
  unlogged <- quick_fit(TS.format(subset(data, day %% 1 == 0)[1:3], FALSE, replicate = "jar"))
  expect_equal(compared(unlogged, quietly(growth(data)), folds = 1)$n, rep(3, 3))
})

test_that("fits of other data are refused, with the first difference", {
  ode <- mode_of(ode_lotka_volterra(pelts))
  expect_refusal(compare_models(ode, regression(pelts[-3, ])), "ODE.*hare at time 1902 in replicate 1, which .GLV")
  expect_refusal(compare_models(ode, regression(pelts[c(1:21, 5), ])), "GLV.*hare at time 1904.*which .ODE. lacks")
  expect_refusal(compare_models(ode, regression(replace(pelts, cbind(4, 3), 7))), "lynx at time 1903.* but 7 for")
  expect_refusal(compare_models(ode, regression(pelts[1:2])), "fitted to hare and lynx, but .GLV. to hare")
  expect_refusal(compare_models(ode, regression(transform(pelts, year = .Date(year)))), "numbers.*Date")
  expect_refusal(compare_models(ode, saved$others$endpoints), "endpoints, and some of time series")
  expect_refusal(compare_models(ode, ode, leave_out = "replicate"), "starting states of its own")
  expect_refusal(compare_models(ode, ode$model), "Call `fit\\(\\)`")
  expect_refusal(compare_models(ode), "two or more fits")
})

test_that("endpoint fits are compared on the communities that refits by hand predict", {
  data <- endpoints_simulated
  fit_of <- function(data, structure) fit(COMMUNITY.init(data, structure), ensemble = 1, seed = 1)
  fits <- list(fit_of(data, "rank_one"), fit_of(data[rev(seq_len(nrow(data))), 4:1], "mean_field"))
  scores <- compared(fits[[1]], fits[[2]], folds = 100)
  expect_equal(unique(scores$model), c("rank_one", "mean_field", "mean"))
  trio <- data$grass == 0 & rowSums(data > 0) == 3
  expected <- predict(fit_of(data[!trio, ], "mean_field"), c("clover", "herb", "sedge"))
  found <- subset(forecasts(scores, "mean_field"), replicate == which(trio)[1])
  expect_equal(found$estimate, expected$estimate, tolerance = 1e-6)
  expect_refusal(compare_models(fits[[1]], fit_of(data[-1, ], "rank_one")), "differ in their densities")
  expect_refusal(compare_models(fits[[1]], fits[[2]], steps = 2), "no time")
})

test_that("fitted values and residuals have the same rows, and add up to the measurements", {
  for (result in every_kind) {
    values <- fitted(result, measured = TRUE)
    errors <- residuals(result)
    keys <- setdiff(names(errors), bounds)
    expect_identical(values[keys], errors[keys])
    expect_equal(values$estimate + errors$estimate, errors$observed)
    expect_true(all(errors$state %in% fitted(result, measured = FALSE)$variable))
  }
  expect_refusal(fitted(saved$others$ode, "growth", measured = TRUE), "Growth is not measured")
  expect_refusal(fitted(saved$others$ode, measured = "yes"), "`measured`")
})

test_that("the residuals of equations join their states", {
  result <- growth(heated, seen ~ lognormal(log(N / 4), 0.1))
  joined <- merge(residuals(result), fitted(result), by.x = c(1, 2, 8), by.y = 1:3)
  expect_equal(joined$observed, jars$seen[c(11:20, 1:10)])
  expect_equal(joined$estimate.x, joined$observed - joined$estimate.y / 4, tolerance = 1e-5)
  logs <- fitted(result, scale = "standardised", measured = TRUE)
  expect_equal(exp(logs[c("estimate", "observed")]), joined[c("estimate.y", "observed")] / rep(c(4, 1), each = 20),
               ignore_attr = TRUE, tolerance = 1e-5)
})

test_that("tidy() has the same core columns for every fit, after those of interactions()", {
  for (result in every_kind) {
    table <- tidy(result)
    expect_true(all(c("term", "replicate", "std.error", bounds) %in% names(table)))
    if (!inherits(result, "econode_ode_fit")) {
      expect_identical(table[seq_along(interactions(result))], interactions(result))
    }
    if (!inherits(result, "econode_community_fit")) expect_equal(table$term, rownames(confint(result)))
    if (result$method != "midpoint") expect_equal(table$std.error, unname(sqrt(diag(vcov(result)))), tolerance = 1e-6)
  }
  expect_equal(tidy(saved$fits[[2]], replicate = "south")$term[1], "effect[hare,hare,south]")
})

test_that("residual plots label time with dates, and lags with numbers", {
  dated <- transform(pelts, year = as.Date("2021-03-01") + 7 * (0:20))
  for (result in list(quick_fit(TS.format(dated, TRUE)), mode_of(ode_lotka_volterra(dated)))) {
    panels <- ggplot2::ggplot_build(autoplot(result, "residuals"))$layout$panel_params
    ticks <- as.Date("2021-03-01") + panels[[4]]$x$get_breaks()
    expect_equal(ticks, as.Date(c("2021-03-01", "2021-05-01", "2021-07-01")))
    expect_equal(panels[[4]]$x$get_labels(), format(ticks, "%b\n%Y"))
    expect_equal(as.numeric(panels[[5]]$x$get_labels()), panels[[5]]$x$get_breaks())
  }
})
