# Fits to experiments: events, reads, shares and short cultures.

for (name in c("field", "cultures")) source(test_path("truth", paste0(name, ".R")), local = TRUE)

pool <- list(rates = c(a = 1, b = 0.8, c = 0.9), effects = rbind(c(-1, -0.5, 0), c(0, -0.8, -0.4), c(0.3, 0, -0.9)))
dimnames(pool$effects) <- list(names(pool$rates), names(pool$rates))

# Six cultures, each of which loses these shares of its species just after time 4.
dosed_paths <- function(left) {
  system <- list(
    rate = function(x, u) pool$rates + drop(pool$effects %*% x), process = 0.03,
    start = function() c(a = 0.1, b = 0.1, c = 0.1) * exp(rnorm(3)), transfers = list(times = 4, kept = left)
  )
  lapply(1:6, function(culture) field_path(system, 0:9))
}

as_cultures <- function(paths, observe) {
  do.call(rbind, lapply(seq_along(paths), function(k) data.frame(time = 0:9, culture = k, observe(paths[[k]]))))
}

fit_briefly <- function(series, iterations = 60) {
  suppressWarnings(fit(GLV.init(series, hidden = 0), seed = 1, iterations = iterations))
}

truth_of <- function(links) pool$effects[cbind(links$to, links$from)]

left <- c(0.05, 0.4, 1)
paths <- withr::with_seed(1, dosed_paths(left))
dose <- data.frame(time = 4, multiply = NA, name = "dose")
reads <- withr::with_seed(2, as_cultures(paths, function(path) {
  cbind(read_counts(path, 3000), total = rowSums(path) * exp(rnorm(nrow(path), 0, 0.1)))
}))
dosed <- fit_briefly(TS.format(reads, replicate = "culture", measured = "reads", total = "total", events = dose))

test_that("reads with a total give the effects and the sizes of a dose", {
  links <- interactions(dosed, 0.99, combine = TRUE)
  expect_true(all(links$lower < truth_of(links) & truth_of(links) < links$upper))
  expect_lt(sqrt(mean((links$estimate - truth_of(links))^2)), 0.2)
  sizes <- event_sizes(dosed, 0.99)
  expect_true(all(sizes$lower < left & left < sizes$upper & sizes$upper < 4 * sizes$lower))
  expect_lt(stats::median(abs(log(fitted(dosed)$estimate / c(t(do.call(rbind, paths)))))), 0.07)
  expect_output(print(suppressWarnings(summary(dosed))), "independent reads.*Estimated sizes of events")
  expect_match(autoplot(dosed, "states")$labels$caption, "Dashed lines: events of estimated size")
})

test_that("taxa that were read limit themselves, which the summary calls an assumption", {
  links <- suppressWarnings(summary(dosed))$interactions
  expect_equal(links$sign == "assumed negative", c(diag(3) == 1))
})

test_that("a dropout of a common taxon is passed over", {
  reads$a[reads$culture == 2 & reads$time == 3] <- 0
  result <- fit_briefly(TS.format(reads, replicate = "culture", measured = "reads", total = "total", events = dose))
  states <- fitted(result)
  expect_equal(states$estimate[states$replicate == 2 & states$time == 3], unname(paths[[2]][4, ]), tolerance = 0.15)
  expect_lt(result$equations$observation_sd[1], 0.2)
})

test_that("weather that cultures share becomes a driver, and the fit is the same on any threads", {
  system <- list(
    rate = function(x, u) 0.8 * (1 - x), process = 0.03, start = function() c(a = 1, b = 1, c = 1),
    weather = list(loading = c(0.3, 0.3, -0.3), memory = 2)
  )
  table <- withr::with_seed(6, as_cultures(replicate(8, field_path(system, 0:9), FALSE), function(path) {
    cbind(read_counts(path, 3000), total = rowSums(path) * exp(rnorm(nrow(path), 0, 0.05)))
  }))
  model <- GLV.init(TS.format(table, replicate = "culture", measured = "reads", total = "total"), hidden = 1)
  fits <- lapply(1:2, function(threads) suppressWarnings(fit(model, seed = 1, iterations = 60, threads = threads)))
  expect_identical(fits[[1]]$members, fits[[2]]$members)
  found <- suppressWarnings(summary(fits[[1]]))
  expect_gt(found$drivers$p_matters, 0.9)
  loadings <- found$driver_effects$estimate[found$driver_effects$kind == "effect"]
  expect_equal(sign(loadings * loadings[1]), c(1, 1, -1))
})

test_that("a large pool of short cultures is linear by default, and says so", {
  cultures <- withr::with_seed(7, grow_cultures(random_pool(16), 48, 2:3))
  model <- NODE.init(suppressWarnings(TS.format(cultures, TRUE, time = "time", replicate = "culture")))
  expect_message(result <- suppressWarnings(fit(model, seed = 1, iterations = 30)), "linear in density")
  expect_false(result$settings$nonlinear)
})

test_that("a forecast takes its events as deSolve does", {
  skip_if_not_installed("deSolve")
  one <- dosed
  one$members <- select_members(one$members, 1)
  weights <- coef(one)
  events <- data.frame(time = c(1, 1, 2.5, 3), variable = c("a", "b", "c", "a"), multiply = c(0.1, 0.5, 1, 0), add = 0)
  events$add[3] <- 0.2
  start <- c(a = 0.5, b = 0.3, c = 0)
  found <- suppressWarnings(predict(one, start = start, times = 0:4, events = events, noise = "none"))
  theirs <- data.frame(
    var = events$variable, time = events$time, value = c(0.1, 0.5, 0.2, 0), method = c("mult", "mult", "add", "mult")
  )
  slope <- function(time, x, ...) list(x * (weights$growth + drop(weights$interactions %*% x)))
  solved <- deSolve::ode(start, c(0:2, 2.5, 3:4), slope, NULL, events = list(data = theirs), rtol = 1e-10, atol = 1e-12)
  expect_equal(found$estimate, c(t(solved[-4, -1])), tolerance = 1e-6)
})

test_that("forecasts of a new culture have the fit's events unless others are given", {
  new <- transform(reads[1, ], culture = 9)
  drop_of_a <- function(...) {
    found <- suppressWarnings(predict(dosed, newdata = new, times = c(4, 4.001), noise = "none", ...))
    found$estimate[4] / found$estimate[1]
  }
  expect_equal(drop_of_a(), event_sizes(dosed)$estimate[1], tolerance = 0.15)
  expect_equal(drop_of_a(events = dose[0, ]), 1, tolerance = 0.01)
  expect_equal(drop_of_a(events = data.frame(time = 4, multiply = 0.5)), 0.5, tolerance = 0.01)
  expect_error(drop_of_a(events = transform(dose, name = "other")), "not estimated the size of event \"other\"")
  # No read of a species that every culture had does not make it absent.
  expect_gt(suppressWarnings(predict(dosed, newdata = transform(new, b = 0), times = 3))$estimate[2], 0)
  runs <- suppressWarnings(simulate(dosed, 2, seed = 1, newdata = new, times = 4:5, events = dose))
  expect_equal(dim(runs), c(12, 7))
})

test_that("events that a forecast cannot take get a warning", {
  ask <- function(...) testthat::capture_warnings(predict(dosed, replicate = 1, noise = "none", ...))
  dilution <- data.frame(time = 6, multiply = 0.5)
  expect_match(ask(times = 8, events = dilution), "before a sample", all = FALSE)
  expect_false(any(grepl("before a sample", ask(times = 6.5, events = dilution))))
  expect_match(ask(horizon = 1, events = cbind(dilution, culture = "one")), "no replicate \"one\"", all = FALSE)
  expect_error(predict(dosed, newdata = transform(reads[1, ], a = 0.3), times = 1), "planned inoculum")
})

test_that("totals in different units get a warning", {
  both <- transform(reads, density = total / 1000)
  expect_warning(
    TS.format(both, replicate = "culture", measured = "reads", total = c("total", "density")), "usually 0.001 times"
  )
})

test_that("shares alone give the effects on relative growth, and say so", {
  series <- TS.format(reads[names(reads) != "total"], replicate = "culture", measured = "reads", events = dose)
  found <- evaluate_promise(fit(GLV.init(series, hidden = 0), seed = 1, iterations = 400))
  result <- found$result
  expect_false(any(grepl("told apart", found$warnings)))
  expect_match(suppressWarnings(summary(result))$findings[1], "the relative growth of")
  expect_equal(colSums(matrix(fitted(result)$estimate, 3)), rep(1, 60), tolerance = 0.02)
  ahead <- suppressWarnings(simulate(result, seed = 1, horizon = 2))
  expect_equal(colSums(matrix(ahead$estimate, 3)), rep(1, 12))
  # Only the ratios of the factors can be seen.
  sizes <- event_sizes(result)$estimate
  expect_lt(max(abs(log(sizes / sizes[3] / left))), 0.5)
  # Neither what all sources do nor what all species feel is left in the effects.
  one <- result
  one$members <- select_members(one$members, 1)
  shares <- fitted(one)$estimate[1:3]
  expect_equal(drop(shares %*% matrix(effects(one)$estimate[1:9], 3)), rep(0, 3), tolerance = 1e-8)
  expect_equal(mean(result$chains$effects[[1]][, , 2]), interactions(result, combine = TRUE)$estimate[1])
  expect_output(print(result), "relative to the community's")
  expect_match(autoplot(result)$labels$caption, "relative to the community's")
  for (ask in list(equilibria, stability, coef, invasion_rates, press_effects, coexistence)) {
    expect_error(ask(result), "knows only shares")
  }
})

test_that("a species that is added midway is absent before, and has no links there", {
  table <- withr::with_seed(3, as_cultures(dosed_paths(1), function(path) path * exp(rnorm(30, 0, 0.05))))
  table$c[table$time <= 3] <- 0
  added <- data.frame(time = 3, variable = "c", add = NA)
  series <- suppressWarnings(TS.format(table, TRUE, replicate = "culture", events = added))
  result <- fit_briefly(series, 30)
  states <- fitted(result)
  expect_equal(states$estimate == 0, states$variable == "c" & states$time <= 3)
  links <- effects(result)
  expect_equal(min(links$time[links$from == "c" | links$to == "c"]), 4)
  runs <- suppressWarnings(simulate(result, seed = 1))
  expect_equal(runs$estimate == 0, runs$variable == "c" & runs$time <= 3)
})

test_that("short cultures of one or two species forecast all three, and say who coexists", {
  cultures <- withr::with_seed(4, grow_cultures(pool, 36, 1:2, c(0, 2, 6), noise = 0.05))
  series <- suppressWarnings(TS.format(cultures, TRUE, time = "time", replicate = "culture"))
  result <- fit_briefly(series)
  curved <- suppressWarnings(fit(NODE.init(series), seed = 1, iterations = 30))
  expect_true(curved$chains$filtered)
  trio <- withr::with_seed(5, grow_cultures(pool, 1, 3, c(0, 6), noise = 0, process = 0))
  for (own in list(result, curved)) {
    found <- suppressWarnings(predict(own, newdata = transform(trio[1, ], culture = 99), times = 6))
    expect_equal(found$estimate, unlist(trio[2, -(1:2)], use.names = FALSE), tolerance = 0.12)
  }
  pair <- suppressWarnings(predict(result, newdata = transform(trio[1, ], culture = 99, b = 0), times = 6))
  expect_equal(pair$estimate == 0, c(FALSE, TRUE, FALSE))

  weights <- coef(result)
  sets <- coexistence(result)
  expect_equal(sets$observed, sets$size < 3)
  expect_gt(min(sets$p_coexist), 0.9)
  invasions <- attr(sets, "invasions")
  at_rest <- -solve(weights$interactions[1:2, 1:2], weights$growth[1:2])
  expected <- weights$growth[[3]] + sum(weights$interactions[3, 1:2] * at_rest)
  expect_equal(invasions$estimate[invasions$community == "a + b"], expected)
  expect_equal(invasion_rates(result)$estimate[3], expected)
  expect_equal(press_effects(result)$estimate, c(t(-solve(weights$interactions))))
})

test_that("a link between species that never met keeps the width of its prior", {
  cultures <- withr::with_seed(4, grow_cultures(pool, 40, 1:2))
  apart <- cultures[!(cultures$a > 0 & cultures$c > 0), ]
  expect_message(series <- TS.format(apart, TRUE, time = "time", replicate = "culture"), "taken as absent")
  result <- fit_briefly(series, 30)
  expect_error(cross_validate(result), "leave_out = \"replicate\"")
  expect_message(suppressWarnings(equilibria(result)), "No replicate has every species")
  links <- interactions(result, combine = TRUE)
  unmet <- paste(links$from, links$to) %in% c("a c", "c a")
  expect_gt(min((links$upper - links$lower)[unmet]), 0.3)
})

test_that("a window keeps the totals of its own rows, and its events", {
  model <- GLV.init(dosed$series, hidden = 0)
  found <- suppressWarnings(fit_windows(model, windows = c(0, 3, 9), iterations = 30, seed = 1))
  expect_equal(found$estimate[found$from == "c" & found$to == "c"], c(-0.9, -0.9), tolerance = 0.35)
})

test_that("cross_validate() leaves out the replicates that it is given, with their events", {
  dosed$settings$iterations <- 30
  local_budget(30)
  found <- suppressWarnings(cross_validate(dosed, folds = list(2), steps = 9))
  held <- attr(found, "predictions")
  expect_equal(unique(as.character(held$replicate)), "2")
  expect_lt(found$error[found$model == "fit"][1], 0.5 * found$error[found$model == "persistence"][1])
  expect_error(cross_validate(dosed, folds = list("x")), "must be among")
  expect_error(cross_validate(dosed, folds = list(1:6)), "leaves out every replicate")
})
