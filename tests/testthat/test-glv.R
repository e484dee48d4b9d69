predator_prey <- function(...) simulator_glv(c(prey = 1, predator = -0.6), rbind(c(-0.2, -0.5), c(0.3, 0)), ...)

glv_of <- function(data, ...) GLV.init(TS.format(data, TRUE, replicate = "replicate"), ...)

test_that("the midpoint fit is lm() on the chapter's regression, with covariates, replicates and gaps", {
  data <- truth_case("shared_season", replicates = 2, thin = 0.2)$data
  data$b[c(7, 90)] <- NA
  result <- fit(GLV.init(TS.format(data, TRUE, replicate = "replicate", covariates = "temp")), "midpoint", seed = 1)
  values <- as.matrix(data[c("a", "b", "c", "temp")])
  within <- diff(data$replicate) == 0
  middle <- ((values[-1, ] + values[-nrow(values), ]) / 2)[within, ]
  for (name in c("a", "b")) {
    plain <- lm((diff(data[[name]]) / diff(data$time))[within] ~ 0 + I(middle[, name] * cbind(1, middle)))
    own <- rbind(growth_rates(result)[match(name, c("a", "b")), 3:5], subset(tidy(result), to == name)[1:4, 4:6])
    expect_equal(as.matrix(own), cbind(coef(plain), confint(plain, level = 0.9)), tolerance = 1e-9, ignore_attr = TRUE)
    expect_equal(deviance(result)[[name]], deviance(plain), tolerance = 1e-9)
    errors <- with(coef(result)$standard_errors, c(growth[name], interactions[name, ], covariates[name, ]))
    expect_equal(errors, sqrt(diag(vcov(plain))), tolerance = 1e-9, ignore_attr = TRUE)
  }
  expect_named(dimnames(coef(result)$interactions), c("to", "from"))
  expect_equal(coef(result)$interactions["a", "b"], link(interactions(result), "b", "a")$estimate[1])
  through_time <- link(effects(result, scale = "standardised", replicate = 1), "b", "a")
  expect_equal(link(interactions(result, scale = "standardised"), "b", "a")$upper[1], mean(through_time$upper))
  squares <- with(subset(contributions(result, replicate = 2), to == "a"), tapply(estimate^2, from, sum))
  expect_equal(subset(interactions(result), to == "a" & replicate == 2)$share, as.vector(squares / sum(squares)))
})

test_that("the midpoint fit's members have its standard errors, and its noise is that of the simulation", {
  data <- simulate(predator_prey(), times = seq(0, 15, 0.02), process_sd = c(0.05, 0.1), seed = 1)
  result <- fit(glv_of(data), "midpoint", seed = 1)
  expect_equal(result$equations$process_sd / c(0.05, 0.1), c(1, 1), tolerance = 0.1)
  spread <- apply(result$members$weights, 1, sd)
  expect_equal(spread / as.vector(result$standard_errors), rep(1, 6), tolerance = 0.1)
})

test_that("the midpoint error falls with the square of the step", {
  errors <- vapply(c(0.4, 0.2, 0.1), function(step) {
    result <- fit(glv_of(simulate(predator_prey(), times = seq(0, 12, step))), "midpoint")
    max(abs(coef(result)$interactions - rbind(c(-0.2, -0.5), c(0.3, 0))))
  }, 1)
  expect_equal(errors[1:2] / errors[2:3], c(4, 4), tolerance = 0.05)
})

test_that("every method recovers a known matrix, and answers every question", {
  withr::local_pdf(NULL)
  data <- simulate(predator_prey(), 2, times = seq(0, 15, 0.5), observation_sd = 0.01, start_sd = 0.4, seed = 1)
  local_budget(250)
  for (method in c("statespace", "midpoint", "bngm", "trajectory")) {
    result <- ignoring_mixing(fit(glv_of(data), method, ensemble = 40, seed = 1))
    expect_lt(max(abs(unlist(coef(result)[1:2]) - c(1, -0.6, -0.2, 0.3, -0.5, 0))), 0.05)
    for (question in list(effects, contributions, fitted, residuals, growth_rates, invasion_rates, press_effects)) {
      expect_intervals(question(result))
    }
    expect_intervals(predict(result, horizon = 2))
    expect_output(print(suppressWarnings(summary(result))), "Lotka-Volterra")
    expect_equal(glance(result)$method, method)
    for (type in c("network", "matrix", "drivers", "residuals", "phase", "surface", "forecast")) {
      expect_silent(plot(result, type))
    }
  }
})

test_that("equilibrium, invasion and presses have their closed forms", {
  result <- fit(glv_of(simulate(predator_prey(), times = seq(0, 15, 0.01))), "midpoint", seed = 1)
  rest <- equilibria(result)
  expect_equal(rest$estimate, c(2, 1.2), tolerance = 1e-4)
  expect_equal(c(rest$eigenvalue[1], rest$eigenvalue_imaginary[1]), c(-0.2, sqrt(0.32)), tolerance = 1e-4)
  expect_equal(c(rest$p_feasible, rest$p_stable), rep(1, 4))
  # The predator alone dies out, and the prey alone reaches 5.
  expect_equal(invasion_rates(result)$estimate, c(1, 0.3 * 5 - 0.6), tolerance = 1e-4)
  press <- press_effects(result)
  expect_equal(c(link(press, "prey", "predator")$estimate, link(press, "predator", "prey")$estimate), c(2, -1 / 0.3),
               tolerance = 1e-3)

  excluded <- simulator_glv(c(a = 1, b = 1), -rbind(c(1, 0.5), c(1.5, 1)), start = c(0.02, 0.1))
  result <- fit(glv_of(simulate(excluded, times = seq(0, 10, 0.05))), "midpoint", seed = 1)
  expect_warning(rest <- equilibria(result), "not feasible")
  expect_equal(rest$estimate, c(2, -2), tolerance = 0.01)
  expect_warning(press_effects(result), "feasible")
  expect_refusal(invasion_rates(quick_fit(hare_series())), "GLV.init")
})

test_that("links can be forbidden or signed, and shrinkage allows fewer samples than species", {
  links <- data.frame(from = c("hare", "hare"), to = c("hare", "lynx"), sign = c(0, -1))
  local_budget(30)
  for (method in c("midpoint", "statespace")) {
    found <- interactions(suppressWarnings(fit(GLV.init(hare_lynx[1:40, ], links = links), method, seed = 1)))
    expect_equal(link(found, "hare", "hare")$upper, 0)
    expect_lte(link(found, "hare", "lynx")$upper, 0)
  }
  expect_refusal(fit(GLV.init(hare_lynx, links = links), "bngm"), "fix the sign")
  crowd <- glv_of(simulate(simulator_glv(rep(1, 20), -diag(20)), times = 0:14, process_sd = 0.2, seed = 1))
  expect_refusal(fit(crowd, "midpoint"), "Too few rows.*shrinkage")
  found <- interactions(fit(crowd, "midpoint", shrinkage = TRUE, seed = 1))
  expect_gt(mean(with(found[found$from != found$to, ], lower < 0 & upper > 0)), 0.85)
})

test_that("species that cannot be told apart are named", {
  twins <- GLV.init(transform(hare_lynx[1:30, ], twin = 3 * lynx))
  expect_refusal(fit(twins, "midpoint"), "lynx, twin cannot be told apart")
  expect_warning(fit(twins, "bngm", ensemble = 4, seed = 1), "lynx, twin cannot be told")
})

test_that("unlogged species become per-capita, and zeros stay zeros in the regression", {
  data <- transform(hare_lynx, lynx = replace(lynx, 5, 0))
  series <- suppressMessages(TS.format(data, "hare"))
  expect_warning(expect_message(model <- GLV.init(series), "lynx"), "below detection")
  middle <- (data[-1, ] + data[-91, ]) / 2
  plain <- lm(diff(data$lynx) ~ 0 + lynx + lynx:hare + I(lynx^2), middle)
  expect_equal(coef(fit(model, "midpoint"))$growth[["lynx"]], coef(plain)[["lynx"]])
})

test_that("windows of prey density show a saturating response, and none where it is linear", {
  withr::local_pdf(NULL)
  holling <- simulate(simulator_holling(2, 4, 2, 2, 0.4), times = seq(0, 30, 0.05))
  windows <- fit_windows(glv_of(holling), "prey", method = "midpoint")
  found <- link(windows, "prey", "predator")
  expect_equal(found$estimate, 2 * 0.4 / (found$centre + 0.4)^2, tolerance = 0.1)
  expect_true(all(diff(found$estimate) < 0))
  expect_equal(sum(found$intervals), 600)
  expect_silent(plot(windows))
  linear <- glv_of(simulate(predator_prey(), times = seq(0, 20, 0.25), observation_sd = 0.002, seed = 1))
  halves <- ignoring_mixing(fit_windows(linear, windows = c(0, 9, 20), iterations = 100, seed = 1))
  expect_equal(link(halves, "prey", "predator")$estimate, c(0.3, 0.3), tolerance = 0.03)
  expect_refusal(fit_windows(linear, windows = 40, method = "midpoint"), "fewer `windows`")
})

test_that("the default is accurate and honest on the replicated food web", {
  case <- truth_case("food_web_replicated")
  score <- case$score(budget_fit(GLV.init(case$series)))
  expect_lt(score[["error"]], 0.25)
  expect_gt(score[["coverage"]], 0.85)
})

test_that("a network forecasts a limit cycle better than Lotka-Volterra does", {
  series <- truth_case("limit_cycle", noise = 0.02, times = 0:49)$series
  local_budget(100)
  scores <- quietly(compare_models(series, folds = 3, steps = 6, seed = 1))
  expect_equal(subset(scores, model == "NODE")$excess, c(0, 0))
  expect_true(all(subset(scores, model == "GLV")$excess_se > 0))
  regression <- fit(GLV.init(hare_series()), "midpoint", ensemble = 20, seed = 1)
  scores <- quietly(compare_models(quick = regression, quick_fit(hare_series()), folds = 2))
  expect_equal(unique(scores$model), c("quick", "NODE", "persistence"))
})

test_that("the standard error of an excess is that of the folds' differences", {
  regression <- fit(GLV.init(hare_series()), "midpoint", ensemble = 20, seed = 1)
  scores <- quietly(compare_models(a = regression, b = regression, folds = 6, steps = 1))
  lynx <- subset(attr(scores, "predictions"), variable == "lynx")
  squares <- split(lynx$error^2, lynx$model)
  errors <- sqrt(vapply(squares, mean, 1))
  worse <- subset(scores, variable == "lynx" & excess > 0)[1, ]
  expect_equal(worse$excess, abs(errors[["a"]] - errors[["persistence"]]))
  expect_equal(worse$excess_se, t.test(squares$a - squares$persistence)$stderr / sum(errors[c("a", "persistence")]))
})
