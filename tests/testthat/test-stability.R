# A Lotka-Volterra fit whose members have exactly these parameters: by species, its growth rate and the effects on it.
known_fit <- function(data, ...) {
  series <- suppressWarnings(TS.format(data, TRUE, replicate = "replicate"))
  members <- cbind(...)
  result <- suppressWarnings(fit(GLV.init(series), "midpoint", ensemble = ncol(members), seed = 1))
  result$members$weights[] <- members
  result
}

lyapunov <- function(result) attr(stability(result), "lyapunov")

growth <- c(prey = 1, predator = -0.3)
effect <- rbind(c(-0.4, -0.6), c(0.5, -0.2))
pair <- simulator_glv(growth, effect, start = c(0.2, 2), times = 0:15)

test_that("the eigenvalue is that of the Jacobian of log densities", {
  data <- simulate(pair, 2, start_sd = 0.5, seed = 1)
  found <- stability(known_fit(data, c(rbind(growth, t(effect)))))
  leading <- function(x) max(Re(eigen(effect %*% diag(x))$values))
  expect_named(found, c("replicate", "time", "estimate", "lower", "upper", "p_stable"))
  expect_equal(found[c("replicate", "time")], data[c("replicate", "time")], ignore_attr = TRUE)
  expect_equal(found$estimate, unname(apply(data[pair$species], 1, leading)))
  expect_true(all(is.na(found[c("lower", "upper", "p_stable")])))
})

test_that("the Lyapunov exponent is that of the variational equations, however coarse the samples", {
  slope <- function(t, y, p) list(c(y[1:2] * (growth + effect %*% y[1:2]), effect %*% (y[1:2] * matrix(y[3:6], 2))))
  end <- deSolve::ode(c(pair$start, diag(2)), c(0, 15), slope, NULL, rtol = 1e-11, atol = 1e-13)[2, 4:7]
  for (gap in c(0.25, 3)) {
    result <- known_fit(simulate(pair, times = seq(0, 15, gap)), c(rbind(growth, t(effect))))
    expect_equal(lyapunov(result)$estimate, log(max(Mod(eigen(matrix(end, 2))$values))) / 15, tolerance = 0.005)
  }
})

test_that("bands and probabilities are over the members, and neutral is not stable", {
  data <- simulate(simulator_glv(c(a = 1), matrix(-1), start = 0.1, times = 0:9))
  limitation <- c(-10, setdiff(-29:9, -10)) / 100
  found <- stability(known_fit(data, rbind(0, limitation)))
  expect_equal(found$estimate, -0.1 * data$a)
  expect_equal(cbind(found$lower, found$upper), outer(data$a, quantile(limitation, c(0.05, 0.95), FALSE, FALSE, 6)))
  expect_equal(c(found$p_stable, attr(found, "lyapunov")$p_stable), rep(29 / 39, 11))
  expect_warning(found <- stability(known_fit(data, c(1, -1), c(1, -1), c(0, 1e20))), "33% of the members")
  expect_equal(attr(found, "lyapunov")$estimate, (log(data$a[10] / 0.1) - 9) / 9, tolerance = 0.005)
})

test_that("where a member's solution blows up, its path is a straight line", {
  data <- simulate(simulator_glv(c(a = 1), matrix(-1), start = 0.1, times = 0:9))
  mean_density <- mean(diff(data$a) / diff(log(data$a)))
  expect_equal(lyapunov(known_fit(data, c(0, 50)))$estimate, 50 * mean_density, tolerance = 1e-4)
})

test_that("an absent species is left out", {
  alone <- simulate(simulator_glv(growth, effect, start = c(0.2, 0), times = 0:15))
  data <- rbind(simulate(pair), transform(alone, replicate = 2))
  found <- stability(known_fit(data, c(rbind(growth, t(effect)))), replicate = 2)
  expect_equal(found$estimate, -0.4 * alone$prey)
  expect_equal(attr(found, "lyapunov")$estimate, (log(alone$prey[16] / 0.2) - 15) / 15, tolerance = 0.005)
})

test_that("generations give the exponents of the Ricker map", {
  layout_of <- series_layout
  for (rate in c(1.5, 3)) {
    ricker <- simulator_glv(c(a = rate), matrix(-rate), start = 0.3, times = 0:19)
    data <- simulate(ricker, field = field_conditions(discrete = TRUE))
    stretch <- log(abs(1 - rate * data$a))
    for (rows in list(1:20, c(1:5, 9:20))) {
      result <- known_fit(data[rows, ], c(rate, -rate))
      found <- local({
        local_stand_in("series_layout", function(series) modifyList(layout_of(series), list(core = list(discrete = 1))))
        stability(result)
      })
      expect_equal(found$estimate, stretch[rows])
      expect_equal(attr(found, "lyapunov")$estimate, mean(stretch[-20]))
    }
    expect_equal(mean(stretch) > 0, rate == 3)
  }
})

test_that("linear equations have their eigenvalue at every time and in the long run", {
  data <- data.frame(time = 0:12, seen = exp(-0.2 * 0:12) * cos(0:12) + 0.01 * sin(5 * 0:12))
  model <- ODE.init(
    data, list(x ~ -k * x - 4 * y, y ~ x / 4 - k * y), observation = list(seen ~ normal(x, 0.01)),
    initial = list(x ~ 1, y ~ 0), priors = list(k ~ lognormal(-1.5, 0.5))
  )
  result <- fit(model, "map", seed = 1)
  found <- stability(result)
  expect_equal(c(found$estimate, attr(found, "lyapunov")$estimate), rep(-coef(result)[["k"]], 14), tolerance = 1e-6)
  expect_s3_class(autoplot(result, "stability"), "ggplot")
})

test_that("a neural fit's stability prints and plots", {
  withr::local_pdf(NULL)
  result <- quick_fit(hare_series())
  found <- stability(result)
  expect_intervals(found)
  expect_intervals(attr(found, "lyapunov"))
  expect_identical(found, withr::with_options(list(econode.threads = 1), stability(result)))
  expect_output(print(found), "Leading eigenvalue.*more rows.*Lyapunov exponent")
  expect_identical(class(found[1:3, ]), "data.frame")
  expect_equal(ggplot2::layer_data(plot(found), 3), ggplot2::layer_data(plot(result, type = "stability"), 3))
  expect_refusal(stability(result, replicate = 2), "`replicate` must be among")
  expect_refusal(stability(result, levl = 0.5), "Unknown argument")
  expect_refusal(stability(NODE.init(hare_series())), "Call `fit\\(\\)`")
  endpoints <- structure(list(format_version = format_version), class = c("econode_community_fit", "econode_fit"))
  expect_refusal(stability(endpoints), "endpoints say nothing")
})
