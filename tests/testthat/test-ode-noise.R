# Gompertz growth under noise is linear in the logs, so that its data are jointly normal.
gompertz_times <- c(0, 0.5, 1, 2, 2, 2.5, 4, 5:24)

gompertz_moments <- function(q, times = gompertz_times, a = 0.6, b = 0.3) {
  decay <- exp(-b * abs(outer(times, times, "-"))) - exp(-b * outer(times, times, "+"))
  list(mean = a / b * (1 - exp(-b * times)), covariance = q^2 / (2 * b) * decay)
}

gompertz_data <- function(q = 0.3, seed = 1) {
  withr::local_seed(seed)
  exact <- gompertz_moments(q)
  root <- chol(exact$covariance + diag(0.15^2, length(gompertz_times)))
  data.frame(time = gompertz_times, y = exp(exact$mean + drop(rnorm(length(gompertz_times)) %*% root)))
}

gompertz_model <- function(data = gompertz_data(), ..., noise = N ~ q,
                           priors = list(a ~ normal(0.5, 1), q ~ normal(0, 1))) {
  ODE.init(
    data, N ~ N * (a - 0.3 * log(N)), priors, N ~ 1, y ~ lognormal(log(N), 0.15), ..., noise = noise, positive = "N"
  )
}

gompertz_log_likelihood <- function(data, a, q) {
  exact <- gompertz_moments(q, a = a)
  root <- chol(exact$covariance + diag(0.15^2, nrow(data)))
  -sum(log(diag(root))) - 0.5 * sum(backsolve(root, log(data$y) - exact$mean, transpose = TRUE)^2)
}

test_that("both engines give the posterior that the closed-form likelihood gives", {
  data <- gompertz_data()
  grid <- expand.grid(a = seq(0.2, 1, 0.02), q = seq(0.01, 0.8, 0.01))
  logs <- mapply(gompertz_log_likelihood, list(data), grid$a, grid$q) - 0.5 * ((grid$a - 0.5)^2 + grid$q^2)
  exact <- cov.wt(grid, exp(logs - max(logs)), method = "ML")
  sds <- sqrt(diag(exact$cov))
  drawn <- tidy(fit(gompertz_model(data), seed = 1, ensemble = 10))
  expect_lt(max(abs(drawn$estimate - exact$center) / sds), 0.1)
  expect_equal(drawn$std.error, unname(sds), tolerance = 0.08)
  # The mode is that of log q.
  cost <- function(x) 0.5 * ((x[1] - 0.5)^2 + exp(2 * x[2])) - x[2] - gompertz_log_likelihood(data, x[1], exp(x[2]))
  mode <- optim(c(0.5, -1), cost)$par
  expect_equal(unname(coef(fit(gompertz_model(data), "map", seed = 1))), c(mode[1], exp(mode[2])), tolerance = 0.01)
})

test_that("states, forecasts and prior paths have their closed-form bands", {
  data <- gompertz_data()
  model <- gompertz_model(data, noise = N ~ 0.3, priors = a ~ normal(0.6, 1e-4))
  result <- fit(model, draws = 500, ensemble = 2000, seed = 1)
  times <- c(unique(data$time), 25, 30)
  exact <- gompertz_moments(0.3, c(data$time, times))
  seen <- seq_len(nrow(data))
  gain <- exact$covariance[-seen, seen] %*% solve(exact$covariance[seen, seen] + diag(0.15^2, nrow(data)))
  means <- drop(exact$mean[-seen] + gain %*% (log(data$y) - exact$mean[seen]))
  sds <- sqrt(diag(exact$covariance[-seen, -seen] - gain %*% exact$covariance[seen, -seen]))
  found <- rbind(fitted(result), predict(result, times = c(25, 30), noise = "process"))
  expect_lt(max((abs(log(found$estimate) - means) / sds)[-1]), 0.12)
  expect_equal(log(found$upper / found$lower), 2 * qnorm(0.95) * sds, tolerance = 0.04)
  mode <- fitted(fit(model, "map", ensemble = 1, seed = 1))
  expect_equal(log(mode$estimate), head(means, -2), tolerance = 1e-3)
  prior <- predictive_check(model, draws = 2000, seed = 1)
  expected <- 2 * qnorm(0.95) * sqrt(diag(exact$covariance)[seen] + 0.15^2)
  expect_equal(log(prior$upper / prior$lower), expected, tolerance = 0.04)
})

test_that("a value below detection has its closed-form likelihood under noise", {
  data <- gompertz_data()
  last <- nrow(data)
  exact <- function(a) {
    moments <- gompertz_moments(0.3, a = a)
    joint <- moments$covariance + diag(0.15^2, last)
    gain <- solve(joint[-last, -last], joint[-last, last])
    gaps <- log(data$y[-last]) - moments$mean[-last]
    sd <- sqrt(joint[last, last] - sum(gain * joint[-last, last]))
    below <- pnorm(log(min(data$y[-last])), moments$mean[last] + sum(gain * gaps), sd, log.p = TRUE)
    below - 0.5 * sum(gaps * solve(joint[-last, -last], gaps)) - 0.5 * (a - 0.5)^2
  }
  data$y[last] <- 0
  expect_warning(model <- gompertz_model(data, noise = N ~ 0.3, priors = a ~ normal(0.5, 1)), "below its smallest")
  best <- optimise(exact, c(0, 1), maximum = TRUE)$maximum
  expect_equal(coef(fit(model, "map", seed = 1)), c(a = best), tolerance = 0.005)
})

test_that("unknown starts of many series leave a small error its closed-form posterior", {
  withr::local_seed(1)
  walks <- replicate(12, cumsum(c(rnorm(1), rnorm(5, 0, 0.3))) + rnorm(6, 0, 0.05))
  data <- data.frame(time = 0:5, y = exp(as.vector(walks)), jar = rep(1:12, each = 6))
  model <- ODE.init(
    data, N ~ 0 * N, sigma ~ normal(0, 1), N ~ lognormal(0, 1), y ~ lognormal(log(N), sigma), replicate = "jar",
    noise = N ~ 0.3
  )
  grid <- seq(0.0025, 0.5, 0.005)
  logs <- vapply(grid, function(sigma) {
    root <- chol(1 + 0.3^2 * outer(0:5, 0:5, pmin) + diag(sigma^2, 6))
    -12 * sum(log(diag(root))) - 0.5 * sum(backsolve(root, walks, transpose = TRUE)^2) - 0.5 * sigma^2
  }, 1)
  exact <- cov.wt(cbind(grid), exp(logs - max(logs)), method = "ML")
  expect_no_warning(result <- fit(model, seed = 1, ensemble = 10))
  expect_equal(mean(result$draws[, "sigma"]), exact$center[[1]], tolerance = 0.06)
  expect_equal(sd(result$draws[, "sigma"]) / sqrt(exact$cov[[1]]), 1, tolerance = 0.06)
  expect_gt(coef(fit(model, "map", seed = 1, ensemble = 1))[["sigma"]], 0.03)
})

test_that("the noise of a state that may be negative is in its own units", {
  withr::local_seed(1)
  data <- data.frame(time = seq(0, 400, 4), y = 500 + cumsum(c(0, rnorm(100, 0, 60))))
  model <- ODE.init(
    data, x ~ 0, q ~ uniform(0, 200), x ~ 500, y ~ normal(x, 0.01), noise = x ~ q, positive = character()
  )
  result <- fit(model, "map", seed = 1)
  expect_equal(coef(result)[["q"]], sqrt(mean(diff(data$y)^2) / 4), tolerance = 0.02)
  ahead <- predict(result, times = 416)
  expect_equal(ahead$upper - ahead$lower, 2 * qnorm(0.95) * 4 * coef(result)[["q"]], tolerance = 0.15)
})

test_that("a noise that varies between series is found in each", {
  data <- do.call(rbind, Map(function(q, tank) cbind(gompertz_data(q, tank), tank), c(0.1, 0.7, 0.3), 1:3))
  result <- fit(gompertz_model(data, replicate = "tank", varying = q ~ normal(0, 1)), "map", seed = 1)
  expect_equal(order(coef(result)[c("q[1]", "q[2]", "q[3]")]), c(1, 3, 2))
  expect_equal(order(with(predict(result, times = 30, noise = "process"), upper / lower)), c(1, 3, 2))
})

noisy_cycle <- truth_case("cycle_process_noise", process = 0.1)
noisy_model <- ode_rosenzweig_macarthur(noisy_cycle$data, "prey", "predator", noise = TRUE)

test_that("a noisy cycle answers every question, and only the fit without noise is told of a misfit", {
  withr::local_pdf(NULL)
  result <- fit(noisy_model, "map", ensemble = 40, seed = 1)
  expect_equal(unname(coef(result)[c("q_N", "q_P", "sigma_N", "sigma_P")]), rep(0.1, 4), tolerance = 0.3)
  expect_output(print(expect_no_warning(summary(result))), "Environmental noise in N, P")
  exact <- suppressWarnings(fit(ode_rosenzweig_macarthur(noisy_cycle$data, "prey", "predator"), "map", seed = 1))
  expect_warning(summary(exact), "give `noise`")
  wrong <- fit(ode_logistic(noisy_cycle$data, "prey", noise = TRUE), "map", ensemble = 40, seed = 1)
  expect_warning(summary(wrong), "one-step forecast errors of prey")
  expect_equal(sign(interactions(result)$estimate[2:3]), c(-1, 1))
  tables <- list(effects(result), contributions(result), residuals(result, "process"), simulate(result, seed = 1))
  for (table in tables) expect_true(all(is.finite(as.matrix(table[c("estimate", "lower", "upper")]))))
  expect_gt(nrow(equilibria(result)), 0)
  expect_equal(fitted(result, measured = TRUE)$estimate, fitted(result)$estimate, tolerance = 1e-6)
  for (type in c("predictive", "states", "residuals", "forecast", "phase")) expect_silent(plot(result, type))
  scores <- suppressWarnings(compare_models(noisy = result, exact = exact, folds = 4, steps = 1))
  expect_lt(sum(scores$error[scores$model == "noisy"]), sum(scores$error[scores$model == "exact"]))
})

test_that("a hidden predator is found from counts of its prey", {
  data <- withr::with_seed(1, transform(noisy_cycle$data, count = rpois(80, 50 * prey)))
  model <- ODE.init(
    data, list(N ~ N * (1 - N / 3.4 - P / (1 + N)), P ~ (N / (1 + N) - m) * P),
    list(m ~ lognormal(-1, 1), q ~ lognormal(-2, 1), phi ~ lognormal(4, 1)), list(N ~ 1.2, P ~ lognormal(0, 1)),
    count ~ neg_binomial_2(50 * N, phi), noise = list(N ~ q, P ~ q)
  )
  result <- fit(model, "map", ensemble = 20, seed = 1)
  expect_equal(coef(result)[["m"]], 0.5, tolerance = 0.1)
  expect_gt(cor(log(subset(fitted(result), variable == "P")$estimate), log(data$predator)), 0.8)
})

test_that("a refit takes the prior of its noise from its own rows", {
  part <- ode_part(noisy_model, 1:10)
  anew <- ode_rosenzweig_macarthur(noisy_cycle$data[1:10, ], "prey", "predator", noise = TRUE)
  expect_equal(part$formulas, anew$formulas)
  expect_false(identical(part$priors$q_N, noisy_model$priors$q_N))
})

test_that("a noise that makes no sense is refused", {
  data <- cbind(gompertz_data(), rain = 1)
  for (noise in c(N ~ q * N, N ~ q * rain, N ~ q * t, N ~ q * z)) {
    expect_refusal(gompertz_model(data, noise = noise), "no state, column or time")
  }
  expect_refusal(gompertz_model(noise = M ~ q), "`M` is not a state")
  expect_refusal(gompertz_model(noise = N ~ normal(0, q)), "not a distribution")
  expect_refusal(gompertz_model(noise = N ~ -0.1, priors = a ~ normal(0, 1)), "0 or more")
  expect_refusal(gompertz_model(noise = TRUE), "list of formulas")
  expect_refusal(gompertz_model(noise = NULL), "`q` has a prior, but is not used")
  expect_refusal(ode_logistic(data, noise = NA), "TRUE or FALSE|`TRUE` or `FALSE`")
})

test_that("a model that an engine cannot fit is refused with the reason", {
  series <- TS.format(hare_lynx[1:30, ], TRUE)
  for (method in c("statespace", "bngm", "trajectory", "midpoint", "naive")) {
    expect_refusal(fit(gompertz_model(), method), paste0("\"", method, "\" cannot fit it, because"))
  }
  for (model in list(NODE.init(series), GLV.init(series))) {
    for (method in c("nuts", "map")) expect_refusal(fit(model, method), "because")
  }
  expect_refusal(fit(COMMUNITY.init(endpoints_simulated), "statespace"), "because")
  expect_refusal(fit(NODE.init(series), "midpoint"), "because")
})
