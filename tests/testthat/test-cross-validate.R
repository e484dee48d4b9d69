brief <- function(data, ...) {
  series <- TS.format(data, TRUE, replicate = "replicate", covariates = intersect("temp", names(data)))
  quietly(fit(NODE.init(series), seed = 1, ensemble = 36, iterations = 60, ...))
}
validated <- function(...) {
  local_budget(30)
  quietly(cross_validate(...))
}
forecasts <- function(scores) attr(scores, "predictions")
bounds <- c("estimate", "lower", "upper")

# Held-out values touch the last digit of the others, which are restored from the standardised series. A sampler
# magnifies that as it would a change of seed.
local_exact_restoring <- function(frame = parent.frame()) {
  restore <- raw_series
  local_stand_in("raw_series", frame = frame, function(...) {
    raw <- restore(...)
    raw$table[] <- lapply(raw$table, round, 8)
    raw
  })
}

test_that("a cycle is forecast better than by persistence, with honest bands", {
  scores <- validated(brief(truth_case("cycle_process_noise")$data), folds = 10)
  expect_named(scores, c("model", "variable", "n", "error", "coverage", "scale", "failed", "warned"))
  expect_equal(scores$n, rep(30, 6))
  expect_true(all(scores$error[1:2] < 0.7 * scores$error[5:6]))
  expect_gt(mean(scores$coverage[1:2]), 0.75)
  prey <- subset(forecasts(scores), model == "persistence" & variable == "prey")
  expect_equal(scores$error[5], sqrt(mean(log(prey$estimate / prey$observed)^2)))
})

test_that("no held-out value reaches a forecast of the future", {
  local_exact_restoring()
  data <- truth_case("shared_season", times = 0:29, missing = 0.1)$data
  altered <- data
  altered[28:30, c("a", "b")] <- altered[28:30, c("a", "b")] * c(100, 0.001, 3)
  bands <- function(data, ...) forecasts(validated(brief(data, ...), folds = 2))[c("estimate", "lower", "upper")]
  expect_equal(bands(altered), bands(data), tolerance = 1e-5)
})

test_that("a left-out replicate reaches its forecasts only through their starts", {
  local_exact_restoring()
  data <- truth_case("mutualism", replicates = 3)$data
  altered <- data
  later <- data$replicate == 3 & data$time %% 3 != 0
  altered$plant[later] <- 50 * altered$plant[later]
  third <- function(data) {
    found <- forecasts(validated(brief(data, pooling = "partial"), "replicate"))
    found[found$replicate == 3, c("time", "estimate", "lower", "upper")]
  }
  expected <- third(data)
  expect_equal(nrow(expected), 3 * 3 * 14)
  expect_equal(third(altered), expected, tolerance = 1e-5)
})

test_that("other methods, zeros and covariates with their own times are cross-validated too", {
  data <- truth_case("shared_season", times = 0:39, replicates = 2)$data
  data$a[data$a < 0.6] <- 0
  weather <- data.frame(time = -1:41, temp = sin(2 * pi * (-1:41) / 12))
  series <- suppressWarnings(TS.format(data[1:5], TRUE, replicate = "replicate", covariates = weather))
  for (leave_out in c("future", "replicate")) {
    scores <- validated(quick_fit(series), leave_out, folds = 2)
    expect_true(all(is.finite(scores$error) & scores$n > 0))
  }
  expect_refusal(cross_validate(quick_fit(hare_series()), "replicate"), "two or more")
})

test_that("whether a species appears later does not change a forecast from before it does", {
  data <- truth_case("mutualism", replicates = 3)$data
  late <- data$replicate == 3 & data$time > 3
  data$plant[data$replicate == 3 & !late] <- 0
  first <- function(data) {
    series <- suppressWarnings(TS.format(data, TRUE, replicate = "replicate"))
    found <- forecasts(validated(fit(GLV.init(series), "midpoint", seed = 1), "replicate"))
    subset(found, model == "fit" & replicate == 3 & time <= 3 & variable != "plant")[bounds]
  }
  expected <- first(data)
  expect_equal(nrow(expected), 6)
  data$plant[late] <- 0
  expect_equal(first(data), expected, tolerance = 1e-6, ignore_attr = TRUE)
})

pelts <- hare_lynx[56:76, ]
last_fold <- function(model) {
  result <- suppressWarnings(fit(model, "map", ensemble = 40, starts = 8, seed = 1))
  subset(forecasts(validated(result, folds = 1)), model == "fit")
}

test_that("a ready model is refitted as if the held-out rows had never been seen, under the user's own priors", {
  altered <- pelts
  altered[19:21, -1] <- altered[19:21, -1] * c(300, 0.01, 50)
  makers <- list(
    ode_logistic, ode_rosenzweig_macarthur, ode_lotka_volterra,
    function(data) {
      ode_lotka_volterra(
        data, priors = alpha ~ lognormal(log(3), 1.5), initial = P ~ lognormal(1, 0.2), fixed = c(gamma = 0.8)
      )
    }
  )
  for (make in makers) {
    by_hand <- suppressWarnings(fit(make(pelts[1:18, ]), "map", ensemble = 40, starts = 8, seed = 1))
    expected <- suppressWarnings(predict(by_hand, times = pelts$year[19:21], measured = TRUE))[bounds]
    expect_equal(last_fold(make(altered))[bounds], expected, ignore_attr = TRUE)
  }
})

test_that("a prior that the user gave is kept even if the data would have given the same", {
  ready <- ode_logistic(pelts)
  expect_false(identical(ode_part(ready, 1:5)$formulas$priors$K, ready$formulas$priors$K))
  given <- ode_logistic(pelts, priors = ready$formulas$priors$K)
  expect_identical(ode_part(given, 1:5)$formulas$priors$K, ready$formulas$priors$K)
  own <- with(ready$formulas, ODE.init(pelts, equations, priors, initial, observation))
  expect_identical(ode_part(own, 1:5)$formulas, own$formulas)
})

test_that("a ready model saved by the first release takes its priors from the part too", {
  old <- readRDS(test_path("saved", "format-1.rds"))$others$ode
  rows <- c(1:6, 13:18)
  fresh <- quietly(ode_lotka_volterra(old$model$data[rows, ], "hare", "lynx", replicate = "site",
                                      varying = list(alpha ~ normal(0, 0.3))))
  expect_identical(quietly(ode_part(old$model, rows))$formulas, fresh$formulas)
  old$model$formulas$priors$alpha <- quote(alpha ~ lognormal(log(7), 1.5))
  expect_identical(quietly(ode_part(old$model, rows))$formulas$priors$alpha, old$model$formulas$priors$alpha)
  expect_equal(validated(old, folds = 1)$n, rep(6, 4))
})

test_that("held-out values decide neither which states of an equation are absent nor their scales", {
  data <- data.frame(time = 0:9, jar = rep(1:2, each = 10), heat = sin(0:9), seen = c(1.2^(0:9), numeric(10)))
  held <- function(data) {
    last_fold(quietly(ODE.init(
      data, N ~ (r + heat / 20) * N, r ~ normal(0, 1), N ~ lognormal(0, 1), seen ~ lognormal(log(N), 0.1),
      replicate = "jar"
    )))
  }
  usual <- held(data)
  expect_equal(usual$estimate, 1.2^(7:9), tolerance = 0.1)
  data$seen[18:20] <- 500
  arrived <- held(data)
  expect_equal(arrived[1:3, bounds], usual[bounds], ignore_attr = TRUE)
  expect_equal(arrived$estimate[4:6], c(0, 0, 0))
})

test_that("a refit that fails counts against its own model, and against no other", {
  series <- hare_series()[1:7, ]
  rivals <- lapply(c(plain = FALSE, shrunk = TRUE), function(shrinkage) {
    fit(GLV.init(series), "midpoint", shrinkage = shrinkage, seed = 1)
  })
  warnings <- capture_warnings(scores <- do.call(compare_models, c(rivals, folds = 3, steps = 1)))
  expect_match(warnings, "1 of 3 folds of the model \"plain\" failed.*Too few rows", all = FALSE)
  expect_equal(scores$n, rep(3, 6))
  plain <- scores[scores$model == "plain", ]
  expect_true(all(plain$failed >= 1 & plain$error == Inf & plain$excess == Inf & plain$coverage <= 2 / 3))
  expect_equal(subset(attr(scores, "problems"), fold == 1 & grepl("Too few", message))$model, "plain")
  expect_true(all(is.finite(scores$error[scores$model == "persistence"])))
})

test_that("runs that blow up never improve a score", {
  result <- fit(GLV.init(hare_series()[1:40, ]), "bngm", ensemble = 40, seed = 1)
  refit <- fit(GLV.init(hare_series()[1:39, ]), "bngm", ensemble = 40, seed = 1)
  scored <- function(doomed) {
    # Hares that help themselves grow without limit.
    refit$members$weights[2, doomed, 1] <- 10
    local_stand_in("refit_series", function(...) refit)
    warnings <- capture_warnings(scores <- compare_models(a = result, b = result, folds = 1, steps = 1))
    list(scores = scores[1:2, ], held = forecasts(scores)[1:2, ], warnings = warnings)
  }
  # Whichever members are lost, the median of the rest may lie nearer the measurement.
  sound <- scored(integer())
  for (doomed in list(1:16, 25:40, order(refit$members$weights[1, , 1])[1:16])) {
    some <- scored(doomed)
    expect_match(some$warnings, "40% of the members' runs blew up", all = FALSE)
    expect_equal(some$held$lost, c(0.4, 0.4))
    expect_true(all(some$scores$error > sound$scores$error & is.finite(some$scores$error)))
    expect_equal(some$scores$warned, c(1, 1))
  }
  most <- scored(1:30)
  expect_match(most$warnings, "failed.*Most members blew up", all = FALSE)
  expect_equal(unlist(most$scores[1, c("error", "coverage", "failed")]), c(error = Inf, coverage = 0, failed = 1))
})

test_that("an equation that blows up after the cut has an infinite error", {
  data <- data.frame(time = 0:9, seen = c(1 / (1 - 0:6 / 20), 2, 2, 2))
  priors <- list(r ~ normal(0, 0.1), error ~ lognormal(-2, 1))
  model <- ODE.init(data, N ~ r * N^2, priors, N ~ lognormal(0, 1), seen ~ lognormal(log(N), error))
  result <- suppressWarnings(fit(model, "map", ensemble = 40, seed = 1))
  result$model$data$seen[1:7] <- 1 / (1 - 0:6 / 7.5)
  expect_warning(scores <- cross_validate(result, folds = 1), "blew up")
  expect_equal(scores$error[1], Inf)
})

test_that("an endpoint refit that fails or is singular is scored, and its warnings are passed on", {
  result <- fit(COMMUNITY.init(endpoints_simulated, "rank_one", "wls"), ensemble = 20, seed = 1)
  usual <- cross_validate(result)
  refit <- fit_community
  for (fault in c("singular", "Broken")) {
    local_stand_in("fit_community", function(model, ...) {
      found <- refit(model, ...)
      if (max(endpoints_simulated[60, ]) %in% model$data) {
        return(found)
      }
      if (fault == "Broken") abort_econode("Broken.")
      found$matrices[] <- 1
      found
    })
    expect_match(capture_warnings(scores <- cross_validate(result)), fault, all = FALSE)
    expect_equal(scores$n, usual$n)
    expect_equal(scores$error, replace(usual$error, which(endpoints_simulated[60, ] > 0), Inf))
    expect_equal(suppressWarnings(compare_structures(result, "rank_one"))$held_out, Inf)
  }
})

test_that("the folds' warnings are summarised alike from this process, a checkpoint and workers", {
  twins <- GLV.init(transform(hare_lynx[1:30, ], twin = 3 * lynx))
  result <- suppressWarnings(fit(twins, "midpoint", shrinkage = TRUE, ensemble = 20, seed = 1))
  told <- function(...) capture_warnings(compare_models(a = result, b = result, folds = 3, ...))
  expected <- told()
  expect_equal(sum(grepl("3 of 3 folds of the model \"a\" gave a warning.*lynx, twin", expected)), 1)
  file <- withr::local_tempfile()
  expect_identical(told(checkpoint = file), expected)
  expect_identical(told(checkpoint = file), expected)
  skip_if_not_installed("future")
  old <- future::plan("multisession", workers = 2)
  withr::defer(future::plan(old))
  expect_identical(told(), expected)
})

test_that("persistence has honest bands on a random walk", {
  walk <- simulate(simulator_glv(c(a = 0.02), matrix(0), start = 1, times = 0:400), process_sd = 0.2, seed = 1)
  result <- fit(GLV.init(walk[1:2]), "midpoint", ensemble = 20, seed = 1)
  scores <- quietly(compare_models(result, result, folds = 10, steps = 2))
  still <- subset(forecasts(scores), model == "persistence")
  expect_equal(with(still, log(upper / lower)) / 2 / qnorm(0.95), rep(0.2 * sqrt(1:2), 10), tolerance = 0.1)
  expect_equal(scores$coverage[3], with(still, mean(lower <= observed & observed <= upper)))
})

test_that("persistence forecasts a species that the other replicates never had", {
  table <- rbind(cbind(hare_lynx[1:12, ], site = "north"), cbind(hare_lynx[13:24, ], site = "south"))
  table$lynx[table$site == "south"] <- 0
  raw <- per_unit_effort(raw_table(quietly(TS.format(table, TRUE, replicate = "site"))))
  target <- list(origin = 1, rows = 2, held = data.frame(replicate = "north", variable = "lynx"))
  bands <- expect_silent(persistence(target, list(train = 13:24), list(raw = raw, level = 0.9)))
  expect_equal(bands$estimate, hare_lynx$lynx[1])
})
