source(test_path("truth", "equations.R"), local = TRUE)

line_data <- function(series = 1, slopes = 0.7) {
  withr::local_seed(4)
  data <- expand.grid(time = c(0, 0.5, 2, 3, 3, 4.5, 7), series = seq_len(series))
  data$y <- 2 + rep_len(slopes, series)[data$series] * data$time + rnorm(nrow(data), 0, 0.3)
  data
}

line_model <- function(data = line_data(), ..., equations = x ~ b, priors = b ~ normal(0, 2),
                       initial = x ~ normal(1, 3),
                       observation = y ~ normal(x, 0.3)) {
  ODE.init(data, equations, priors, initial, observation, ...)
}

solved_states <- function(result, state) with(fitted(result), estimate[variable == state])

test_that("a straight line has its conjugate posterior, by sampling and at the mode", {
  data <- line_data()
  data$y[3] <- NA
  design <- cbind(data$time, 1)[-3, ]
  covariance <- solve(crossprod(design) / 0.09 + diag(c(1 / 4, 1 / 9)))
  mean <- drop(covariance %*% (crossprod(design, data$y[-3]) / 0.09 + c(0, 1 / 9)))
  drawn <- tidy(fit(line_model(data), seed = 1))
  expect_equal(drawn$term, c("b", "x0"))
  expect_lt(max(abs(drawn$estimate - mean) / sqrt(diag(covariance))), 0.08)
  expect_equal(drawn$std.error, sqrt(diag(covariance)), tolerance = 0.06)
  mode <- fit(line_model(data), "map", seed = 1)
  expect_equal(unname(coef(mode)), mean, tolerance = 1e-3)
  expect_equal(tidy(mode)$std.error, sqrt(diag(covariance)), tolerance = 0.06)
})

test_that("the pelts give posteriordb's reference posterior", {
  published("rotifer")
  pelts <- read.csv(file.path(Sys.getenv("ECONODE_DATA"), "timeseries", "hudson_1900_1920.csv"))
  means <- c(0.54686, 0.027747, 0.8001, 0.024086, 0.24806, 0.25102, 34.035, 5.9359)
  sds <- c(0.06305, 0.004155, 0.08937, 0.003528, 0.04326, 0.04359, 2.917, 0.5306)
  for (seed in 1:10) {
    found <- tidy(suppressWarnings(fit(pelt_model(pelts), seed = seed, ensemble = 20)))
    expect_lt(max(abs(found$estimate - means) / sds), 0.1)
    expect_lt(max(abs(found$std.error / sds - 1)), 0.1)
  }
})

test_that("the help page's example runs without divergences or other warnings", {
  model <- ode_lotka_volterra(hare_lynx[56:76, ], prey = "hare", predator = "lynx")
  for (seed in 1:2) expect_no_warning(fit(model, seed = seed, ensemble = 10))
})

pooled_lines <- function(data, error) {
  line_model(
    data, replicate = "series", priors = b ~ lognormal(0, 1), varying = b ~ normal(0, 0.5), initial = x ~ 2,
    observation = y ~ normal(x, error), fixed = c(error = error)
  )
}

# The posterior means of that model's median and sd.
pooled_by_quadrature <- function(data, error) {
  logs <- seq(-6, 2, by = 0.01)
  likelihoods <- sapply(split(data, data$series), function(own) {
    sapply(logs, function(log) prod(dnorm(own$y, 2 + exp(log) * own$time, error)))
  })
  grid <- expand.grid(centre = seq(-2.5, 1.5, by = 0.04), sd = seq(0.01, 2, by = 0.02))
  weights <- dnorm(grid$centre) * dnorm(grid$sd, 0, 0.5) *
    mapply(function(centre, sd) prod(dnorm(logs, centre, sd) %*% likelihoods), grid$centre, grid$sd)
  c(b = weighted.mean(exp(grid$centre), weights), sd_b = weighted.mean(grid$sd, weights))
}

test_that("partial pooling agrees with quadrature where each series says little", {
  data <- line_data(4, c(0.5, 0.7, 0.75, 1.2))
  expect_equal(coef(fit(pooled_lines(data, 3), seed = 1))[1:2], pooled_by_quadrature(data, 3), tolerance = 0.03)
})

test_that("partial pooling agrees with quadrature, and compares the series", {
  data <- line_data(4, c(0.5, 0.7, 0.75, 1.2))
  model <- pooled_lines(data, 0.3)
  result <- fit(model, seed = 2)
  expect_equal(coef(result)[1:2], pooled_by_quadrature(data, 0.3), tolerance = 0.03)
  expect_equal(posterior::variables(posterior::as_draws_df(result)), c("b", "sd_b", sprintf("b[%d]", 1:4)))

  pairs <- compare_series(result)
  expect_equal(with(pairs, probability[replicate == 3 & other == 2]), mean(result$draws[, 5] > result$draws[, 4]))
  expect_equal(with(pairs, probability[replicate == 4]), c(1, 1, 1))
  expect_named(coef(fit(model, "map", pooling = "complete")), "b")
  apart <- coef(fit(model, "map", pooling = "none"))
  expect_equal(unname(apart[4]), unname(coef(lm(y - 2 ~ 0 + time, data[data$series == 4, ]))), tolerance = 0.005)
  expect_refusal(compare_series(fit(model, "map", pooling = "complete")), "no draws of a parameter that differs")
  for (type in c("parameters", "comparison", "trace", "priors", "predictive", "states")) {
    expect_s3_class(ggplot2::ggplot_build(autoplot(result, type)), "ggplot_built")
  }
})

test_that("a parameter that the data cannot see keeps each kind of prior, and is noted", {
  priors <- list(
    b ~ normal(0, 2), p1 ~ gamma(3, 2), p2 ~ beta(2, 5), p3 ~ student_t(8, 1, 2, lower = 0), p4 ~ uniform(-1, 3),
    p5 ~ exponential(4), p6 ~ inv_gamma(6, 2), p7 ~ weibull(2, 3), p8 ~ normal(0, 1, upper = 0), p9 ~ logistic(2, 0.5)
  )
  model <- line_model(equations = list(x ~ b, z ~ p1 + p2 + p3 + p4 + p5 + p6 + p7 + p8 + p9), priors = priors,
                      initial = list(x ~ normal(1, 3), z ~ 0))
  result <- suppressWarnings(fit(model, seed = 1))
  for (p in c(0.15, 0.5, 0.85)) {
    quantiles <- c(
      qgamma(p, 3, 2), qbeta(p, 2, 5), 1 + 2 * qt(p + (1 - p) * pt(-0.5, 8), 8), qunif(p, -1, 3), qexp(p, 4),
      1 / qgamma(1 - p, 6, 2), qweibull(p, 2, 3), qnorm(p / 2), qlogis(p, 2, 0.5)
    )
    expect_lt(max(abs(colMeans(t(t(result$draws[, 2:10]) < quantiles)) - p)), 0.04)
  }
  expect_equal(tidy(result)$moved, c(TRUE, logical(9), TRUE))
  expect_output(print(result), "did not move these from their priors: p1")
})

test_that("zeros in a lognormal column have the likelihood of values below detection", {
  logs <- withr::with_seed(1, 2 - 0.4 * 0:19 + rnorm(20, 0, 0.3))
  data <- data.frame(time = 0:19, y = ifelse(logs > -1, exp(logs), 0))
  expect_warning(model <- line_model(
    data, equations = x ~ b * x, priors = b ~ normal(0, 100), initial = x ~ lognormal(0, 100),
    observation = y ~ lognormal(log(x), 0.3)
  ), "12 zero")
  seen <- data$y > 0
  cost <- function(at) {
    line <- at[1] + at[2] * data$time
    -sum(dnorm(logs[seen], line[seen], 0.3, log = TRUE), pnorm(min(logs[seen]), line[!seen], 0.3, log.p = TRUE))
  }
  expect_equal(coef(fit(model, "map", seed = 1))[["b"]], optim(c(2, -0.4), cost)$par[2], tolerance = 0.01)
})

test_that("a future measurement has the band of its stated error", {
  data <- data.frame(time = 0:9, y = exp(0.1 * 0:9))
  model <- line_model(
    data, equations = x ~ b * x, priors = b ~ normal(0.1, 1e-4), initial = x ~ 1,
    observation = y ~ lognormal(log(x), 0.3)
  )
  ahead <- predict(fit(model, "map", seed = 1), horizon = 10, measured = TRUE, seed = 1)
  expect_equal(mean(log(ahead$upper / ahead$lower)), 2 * qnorm(0.95) * 0.3, tolerance = 0.05)
})

test_that("counts agree with glm, and a control series stays at zero", {
  withr::local_seed(2)
  data <- data.frame(time = rep(0:9, 2), tank = rep(c("mixed", "control"), each = 10), volume = c(0.5, 1))
  data$prey <- rpois(20, data$volume * 40 * exp(0.2 * data$time))
  data$other <- c(rnbinom(10, mu = 30, size = 5), numeric(10))
  build <- function(data) {
    ODE.init(data,
      equations = list(N ~ r * N, P ~ -m * P), replicate = "tank",
      priors = list(r ~ normal(0, 100), m ~ normal(0, 100), N_start ~ lognormal(0, 100), phi ~ lognormal(1.6, 1e-3)),
      initial = list(N ~ N_start, P ~ lognormal(0, 100)),
      observation = list(prey ~ poisson(volume * N), other ~ neg_binomial_2(P, phi))
    )
  }
  expect_message(model <- build(data), "absent from series control")
  result <- fit(model, "map", seed = 1)
  prey <- coef(glm(prey ~ time, poisson, data, offset = log(volume)))
  expect_equal(unname(coef(result)[c("N_start", "r")]), unname(c(exp(prey[1]), prey[2])), tolerance = 2e-3)
  cost <- function(at) -sum(dnbinom(data$other[1:10], mu = exp(at[1] - at[2] * 0:9), size = exp(1.6), log = TRUE))
  expect_equal(coef(result)[["m"]], optim(c(3, 0), cost, control = list(reltol = 1e-14))$par[2], tolerance = 0.02)
  for (table in list(fitted(result), predict(result, horizon = 2, covariates = c(volume = 1)))) {
    expect_true(all(with(table, upper[replicate == "control" & variable == "P"]) == 0))
  }
  expect_equal(coef(result)[["P0[control]"]], 0)
  expect_false("volume" %in% effects(result)$from)
  data$prey[3] <- 2.5
  expect_refusal(build(data), "prey must hold counts, but row 3")
})

test_that("time, covariates, branches and an early start are solved as deSolve does", {
  data <- data.frame(year = 2001:2012, heat = sin(1:12), load = 1:12, y = 5)
  model <- ODE.init(data,
    equations = list(
      x ~ k * heat + load / 10 - min(x, 3) + ifelse(t > 2004.5, 1, 0) + z^2, z ~ cos(year - t_start) - z
    ),
    priors = k ~ normal(1, 0.1), initial = list(x ~ 4, z ~ 0), observation = y ~ normal(x, 100),
    fixed = c(t_start = 2000), t0 = 1999, steps = "heat"
  )
  result <- fit(model, "map", ensemble = 1)
  heat <- function(t) approx(data$year, data$heat, t, "constant", rule = 2)$y + max(t - 2000, 1) / 10 / coef(result)
  slope <- function(t, y, k) list(c(k * heat(t) - min(y[1], 3) + (t > 2004.5) + y[2]^2, cos(t - 2000) - y[2]))
  expected <- deSolve::ode(c(4, 0), c(1999, data$year), slope, coef(result), atol = 1e-11, rtol = 1e-11)
  expect_equal(solved_states(result, "x"), expected[, 2], tolerance = 1e-5)
  expect_equal(deSolve::ode(c(4, 0), c(1999, 2006), as_desolve(result), NULL)[2, ], expected[7, ], tolerance = 1e-4)
})

test_that("Robertson's stiff system agrees with deSolve, and its rate is recovered", {
  slope <- function(t, y, k) {
    list(c(-k * y[1] + 1e4 * y[2] * y[3], k * y[1] - 1e4 * y[2] * y[3] - 3e7 * y[2]^2, 3e7 * y[2]^2))
  }
  solve <- function(k) deSolve::ode(c(1, 0, 0), c(0, 4 * 10^(-1:3)), slope, k, atol = 1e-14, rtol = 1e-10)
  data <- data.frame(time = solve(0.04)[, 1], first = solve(0.04)[, 2])
  model <- ODE.init(data,
    equations = list(a ~ -k * a + 1e4 * b * c, b ~ k * a - 1e4 * b * c - 3e7 * b^2, c ~ 3e7 * b^2),
    priors = k ~ lognormal(-2, 1), initial = list(a ~ 1, b ~ 0, c ~ 0), observation = first ~ normal(a, 1e-3)
  )
  result <- fit(model, "map", ensemble = 1, starts = 8)
  expect_equal(coef(result), c(k = 0.04), tolerance = 1e-3)
  for (k in 1:3) expect_equal(solved_states(result, letters[k]), solve(coef(result))[, 1 + k], tolerance = 1e-4)
})

test_that("Hopf points are the paper's, and the closed form's", {
  chemostat <- ode_chemostat(simulate(simulator_chemostat(), seed = 1), "A", "R")
  hopf <- bifurcation(chemostat, "f_A", c(1, 7.389), values = c(f_R = 1.419, c_A = 3.865e7, c_R = 1.065e-5))
  expect_equal(with(hopf, estimate[type == "Hopf"]), 4.315, tolerance = 2e-4)
  model <- ode_rosenzweig_macarthur(hare_lynx[1:20, ], fixed = c(h = 2, b = 3, m = 1))
  found <- bifurcation(model, "K", c(0.5, 8), values = c(r = 1, a = 1))
  expect_equal(found$type, c("end", "Hopf"))
  expect_equal(found$estimate, c(1, 4), tolerance = 1e-3)
  expect_equal(found$stable, c("above", "below"))
  diagram <- attr(found, "diagram")
  spread <- with(diagram[diagram$variable == "N", ], tapply(highest / lowest, cut(value, c(1.5, 3, 5, 8)), min))
  expect_true(spread[1] < 1.01 && spread[3] > 3)
  expect_s3_class(ggplot2::ggplot_build(autoplot(found)), "ggplot_built")
  expect_refusal(bifurcation(model, "k", 1:2), "must be one of")
})

test_that("chains in different modes are reported", {
  model <- line_model(equations = x ~ b^2)
  expect_warning(result <- fit(model, seed = 1), "different modes: b is")
  expect_equal(sort(sign(summary(result)$modes$estimate)), c(-1, 1))
  expect_warning(fit(model, "map", seed = 1), "Other solutions")
})

test_that("a cycling fit answers the questions of every fit, and lies over a neural one", {
  data <- simulate(simulator_glv(
    c(prey = 1, predator = -0.5), rbind(c(0, -0.5), c(0.25, 0))
  ), observation_sd = 0.05, seed = 1,
                   times = seq(0, 30, by = 0.75))[1:3]
  model <- ode_lotka_volterra(data)
  result <- fit(model, seed = 1, draws = 300, ensemble = 50)
  expect_equal(link(interactions(result), "P", "N")$estimate, -0.5, tolerance = 0.1)
  expect_equal(equilibria(result)$estimate, c(2, 2), tolerance = 0.05)
  expect_equal(regimes(result)$p_cycling, 1)
  for (table in list(contributions(result), predict(result, horizon = 3, measured = TRUE), residuals(result))) {
    expect_intervals(table)
  }
  expect_equal(unique(simulate(result, seed = 1)$variable), c("prey", "predator"))
  checks <- predictive_check(result)
  expect_gt(min(attr(checks, "summary")$coverage), 0.8)
  expect_lt(max(attr(checks, "summary")$nrmse), 0.08)
  expect_gt(min(attr(predictive_check(model, seed = 1), "summary")$nrmse), 0.3)
  scores <- cross_validate(fit(model, "map", seed = 1), folds = 2)
  expect_true(all(scores$error[1:2] < 0.5 * scores$error[3:4]))
  neural <- quick_fit(TS.format(data, TRUE))
  for (type in c("effects", "contributions", "growth", "states")) {
    expect_equal(nlevels(autoplot(neural, type, overlay = result)$layers[[3 - (type == "states")]]$data$from), 2)
  }
  for (type in c("network", "phase", "forecast", "residuals", "drivers")) {
    expect_s3_class(ggplot2::ggplot_build(autoplot(result, type)), "ggplot_built")
  }
  expect_identical(fit(model, seed = 1, draws = 300, ensemble = 50, threads = 1), result)
})

test_that("mistakes in formulas are shown, and nothing is run", {
  expect_refusal(line_model(equations = x ~ b * k), "`k` is unknown.*x ~ b \\* k")
  expect_refusal(line_model(equations = x ~ b + stop("ran")), "`stop` is not a function")
  expect_refusal(line_model(priors = list(b ~ normal(0, 1), q ~ normal(0, 1))), "`q` has a prior, but is not used")
  expect_refusal(line_model(priors = b ~ normal(0, -1)), "positive scale")
  expect_refusal(line_model(priors = b ~ norm(0, 1)), "not a known distribution")
  expect_refusal(line_model(priors = b ~ normal(0, sd = 1)), "normal\\(mu, sigma")
  expect_refusal(line_model(priors = b ~ lognormal(0, 1, upper = -1)), "no probability")
  expect_refusal(line_model(equations = x ~ b * y), "`y` is a measured column")
  expect_refusal(line_model(initial = z ~ 1), "`z` is not a state")
  expect_refusal(line_model(observation = w ~ normal(x, 1)), "`w` is not a measured column")
  expect_refusal(line_model(fixed = c(b = 1)), "two meanings")
  expect_refusal(line_model(varying = b ~ normal(0, 1)), "needs `lower = 0`")
  expect_refusal(line_model(t0 = 1), "after the first sample")
  expect_refusal(fit(line_model(), pooling = "partial"), "needs several series")
  deep <- Reduce(function(inner, k) call("-", inner), 1:5000, quote(b))
  expect_refusal(line_model(equations = call("~", quote(x), deep)), "nested more than 400")
})

test_that("published counts of consumers and resources are fitted, with their controls", {
  skip_if(!dir.exists(Sys.getenv("ECONODE_DATA")), "ECONODE_DATA does not name a folder of published data")
  file <- file.path(Sys.getenv("ECONODE_DATA"), "timeseries", "consumer_resource_counts.csv")
  rows <- as.matrix(read.csv(file, row.names = 1))
  none <- matrix(0, 3, ncol(rows))
  data <- data.frame(
    time = unname(rows[1, ]), tank = rep(1:12, each = ncol(rows)),
    prey = c(t(rbind(rows[c(2:7, 14:16), ], none))), predators = c(t(rbind(rows[8:13, ], none, rows[17:19, ])))
  )
  model <- suppressMessages(ode_rosenzweig_macarthur(
    data, "prey", "predators", replicate = "tank",
    priors = list(phi_N ~ lognormal(4, 2), phi_P ~ lognormal(4, 2)),
    initial = list(N ~ lognormal(7, 2), P ~ lognormal(6, 2)), varying = list(b ~ normal(0, 0.5)),
    observation = list(prey ~ neg_binomial_2(N / 10, phi_N), predators ~ neg_binomial_2(P / 10, phi_P))
  ))
  result <- suppressWarnings(fit(model, chains = 2, warmup = 200, draws = 200, ensemble = 100, seed = 1))
  # The controls alone give the capacity and the death rate.
  expect_equal(coef(result)[["K"]], 10 * mean(rows[14:16, 10:18]), tolerance = 0.05)
  starved <- glm(predators ~ time, poisson, data[data$tank > 9, ])
  expect_equal(coef(result)[["m"]] / -coef(starved)[["time"]], 1, tolerance = 0.15)
  check <- predictive_check(result)
  expect_gt(with(check[check$observed > 0, ], mean(lower <= observed & observed <= upper)), 0.85)
  expect_lt(max(tidy(result)$rhat, na.rm = TRUE), 1.1)
})

test_that("summary() warns of equations that miss the dynamics, and not of those that hold", {
  withr::local_seed(1)
  data <- data.frame(time = 0:39, N = 100 / (1 + 19 * exp(-0.3 * 0:39)) * exp(rnorm(40, 0, 0.05)))
  expect_silent(summary(fit(ode_logistic(data), "map", seed = 1)))
  data$N <- data$N * exp(0.3 * sin(data$time / 2))
  expect_warning(summary(fit(ode_logistic(data), "map", seed = 1)), "residuals of N are autocorrelated")
})

test_that("gamma errors give the estimates of glm()", {
  withr::local_seed(1)
  data <- data.frame(time = 1:60, y = rgamma(60, 8, 8 / exp(0.05 * (0:59))))
  gamma_model <- function(data) {
    priors <- list(r ~ normal(0, 10), k ~ lognormal(2, 30))
    ODE.init(data, N ~ r * N, priors, N ~ lognormal(0, 30), y ~ gamma(k, k / N))
  }
  plain <- glm(y ~ I(time - 1), Gamma("log"), data)
  shape <- optimize(function(k) -sum(dgamma(data$y, k, k / fitted(plain), log = TRUE)), c(1, 50))$minimum
  expected <- c(r = coef(plain)[[2]], k = shape, N0 = exp(coef(plain)[[1]]))
  expect_equal(coef(fit(gamma_model(data), "map", seed = 1)) / expected, expected / expected, tolerance = 2e-3)
  expect_refusal(gamma_model(replace(data, cbind(3, 2), 0)), "positive for a gamma, but row 3")
})
