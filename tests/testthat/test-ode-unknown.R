truth <- load_truth()

# A state whose rate is an unknown function of a covariate, which steps through its range.
dosed_data <- function(gain, seed = 1) {
  withr::local_seed(seed)
  dose <- runif(40, 0, 10)
  data.frame(time = 0:39, dose, y = cumsum(c(0, gain(dose)[-40])) + rnorm(40, 0, 0.05))
}

dosed_model <- function(data, unknown, equations = x ~ gain, priors = NULL) {
  ODE.init(data, equations, priors, x ~ 0, y ~ normal(x, 0.05), steps = "dose", unknown = unknown)
}

short_fit <- function(model, ...) fit(model, seed = 1, ensemble = 50, draws = 500, ...)

test_that("a straight term has the estimates of lm(), and its band widens beyond the data", {
  data <- dosed_data(function(dose) 0.3 * dose - 1)
  found <- responses(short_fit(dosed_model(data, gain ~ neural(dose))), list(dose = c(2, 5, 8, 12, 20)))
  line <- coef(lm(y ~ 0 + time + cumsum(c(0, dose[-40])), data))
  expect_named(found, c("term", "dose", "estimate", "lower", "upper", "visited"))
  expect_lt(max(abs(found$estimate - line[1] - line[2] * found$dose)[1:3]), 0.02)
  expect_true(all(found$lower < 0.3 * found$dose - 1 & 0.3 * found$dose - 1 < found$upper))
  expect_identical(found$visited, c(TRUE, TRUE, TRUE, FALSE, FALSE))
  widths <- found$upper - found$lower
  expect_true(widths[4] > 3 * widths[2] && widths[5] > 3 * widths[4])
})

test_that("smoothness is learnt, so that a wave is followed and a line is not bent", {
  curvature <- function(gain) {
    result <- short_fit(dosed_model(dosed_data(gain), gain ~ neural(dose)))
    found <- responses(result)
    expect_lt(sqrt(mean((found$estimate - gain(found$dose))^2)), 0.06)
    median(result$draws[, "curvature_gain[dose]"])
  }
  expect_gt(curvature(sin), 5 * curvature(function(dose) 0.3 * dose - 1))
})

test_that("bounds and directions hold in every band, even against the data", {
  data <- dosed_data(function(dose) 2 * plogis(dose - 5) - 0.15 * (dose > 8))
  at <- list(dose = seq(-10, 30, 0.5))
  rising <- dosed_model(data, gain ~ neural(dose, lower = 0, upper = 2.5, increasing = dose))
  rising <- responses(fit(rising, "map", seed = 1), at, 0.99)
  expect_true(all(rising$lower >= 0 & rising$upper <= 2.5) && !any(vapply(rising[3:5], is.unsorted, TRUE)))
  expect_equal(rising$estimate[rising$dose %in% 3:7], 2 * plogis(-2:2), tolerance = 0.08)
  falling <- dosed_model(data, loss ~ neural(dose, upper = 0, decreasing = "dose"), x ~ -loss)
  expect_equal(responses(fit(falling, "map", seed = 1), list(dose = 3:7))$estimate, -2 * plogis(-2:2), tolerance = 0.08)
})

test_that("a parameter that can stand in for a term widens its band, and is named", {
  data <- dosed_data(function(dose) dose / (2 + dose))
  alone <- short_fit(dosed_model(data, gain ~ neural(dose, lower = 0)))
  both <- short_fit(dosed_model(data, gain ~ neural(dose, lower = 0), x ~ k * gain, k ~ lognormal(0, 0.5)))
  ratio <- function(result) with(responses(result, list(dose = 5)), upper / lower)
  expect_lt(ratio(alone), 1.1)
  expect_equal(ratio(both), exp(2 * qnorm(0.95) * 0.5), tolerance = 0.15)
  expect_identical(nrow(summary(alone)$stand_ins), 0L)
  expect_output(print(summary(both)), "gain and k can stand in for each other")
})

test_that("a functional response is learnt under noise, told from the wrong forms, and answers every question", {
  case <- truth$response_case("saturating", 1)
  model <- truth$response_model(case$data)
  expect_output(print(model), "eaten ~ neural(N, lower = 0)", fixed = TRUE)
  expect_identical(model$logged, c("N", "P"))
  result <- fit(model, "map", seed = 1, ensemble = 40)
  expect_lt(truth$score_response(result, case, "saturating")[["error"]], 0.12)
  expect_named(coef(result), tidy(result)$term)
  expect_false(any(grepl("eaten", names(coef(result)))))
  forms <- summary(result)$forms
  expect_identical(forms$within[match(c("linear", "Holling II", "Holling III"), forms$form)], c(FALSE, TRUE, FALSE))
  expect_lt(responses(result, list(N = 0))$upper, 1e-100)
  links <- interactions(result)
  expect_lt(links$upper[links$from == "P" & links$to == "N"][1], 0)
  expect_gt(links$lower[links$from == "N" & links$to == "P"][1], 0)
  rest <- equilibria(result)
  expect_lt(min(abs(rest$estimate[rest$variable == "N"] - 1)), 0.1)
  expect_equal(suppressWarnings(bifurcation(result, "K", c(1.5, 6), points = 21))$estimate[1], 3, tolerance = 0.25)
  expect_true(all(is.finite(predict(result, horizon = 5)$upper)))
  expect_gt(mean(attr(suppressMessages(predictive_check(model, draws = 50, seed = 1)), "summary")$coverage), 0.8)
  for (type in c("responses", "priors", "network")) {
    expect_no_error(ggplot2::ggplot_build(autoplot(result, type = type)))
  }
  expect_identical(responses(unserialize(serialize(result, NULL))), responses(result))
})

test_that("compare_models() sets a learnt term beside the textbook forms", {
  data <- subset(truth$response_case("dome", 1, process = 0)$data, time < 16)
  result <- fit(truth$response_model(data, noise = NULL), "map", seed = 1, ensemble = 20, starts = 16)
  scores <- suppressWarnings(compare_models(result, folds = 2))
  errors <- tapply(scores$error, scores$model, mean)
  expect_setequal(names(errors), c("learnt", "linear", "Holling II", "Holling III", "Ivlev", "persistence"))
  expect_lt(errors[["learnt"]], errors[["linear"]])
})

test_that("two terms, of a hidden state and of two inputs, are learnt beside a rate that varies", {
  withr::local_seed(1)
  data <- transform(expand.grid(time = seq(0, 10, 0.5), jar = 1:4), warmth = 5 + 5 * jar)
  # Food falls from 1000 at a rate of 0.5, and growth is warmth / 40 * food / (200 + food).
  gained <- log((200 + 1000) / (200 + 1000 * exp(-0.5 * data$time))) / 0.5
  data$y <- exp(gained * data$warmth / 40 + rnorm(nrow(data), 0, 0.01))
  data$z <- exp(-c(0.1, 0.2, 0.15, 0.3)[data$jar] * data$time + 0.01 * data$time^2 + rnorm(nrow(data), 0, 0.01))
  model <- ODE.init(
    data, list(food ~ -0.5 * food, N ~ N * growth, Z ~ Z * (trend - d)), d ~ lognormal(log(0.2), 0.3),
    list(food ~ 1000, N ~ 1, Z ~ 1), list(y ~ lognormal(log(N), 0.01), z ~ lognormal(log(Z), 0.01)),
    varying = d ~ normal(0, 1), replicate = "jar",
    unknown = list(growth ~ neural(food, warmth, lower = 0, increasing = TRUE), trend ~ neural(t))
  )
  result <- fit(model, "map", seed = 1, ensemble = 20, starts = 16)
  found <- responses(result, list(food = c(30, 100, 500), warmth = c(12, 22)))
  expect_equal(found$estimate, found$warmth / 40 * found$food / (200 + found$food), tolerance = 0.05)
  expect_equal(diff(responses(result, list(time = c(2, 8)))$estimate), 0.12, tolerance = 0.05)
  expect_equal(diff(coef(result)[c("d[1]", "d[4]")]), c("d[4]" = 0.2), tolerance = 0.02)
  all <- responses(result)
  expect_true(all(is.na(all$food[all$term == "trend"])))
  expect_equal(range(all$food, na.rm = TRUE), 1000 * exp(c(-5, 0)), tolerance = 1e-3)
  expect_no_error(ggplot2::ggplot_build(autoplot(all)))
})

test_that("a term that makes no sense is refused, with its formula", {
  data <- dosed_data(identity)
  refused <- function(unknown, message) {
    error <- expect_error(dosed_model(data, unknown), message, class = "econode_error")
    shown <- deparse(if (is.list(unknown)) unknown[[2]] else unknown, 500)
    expect_match(gsub("\\s+", " ", conditionMessage(error)), shown, fixed = TRUE)
  }
  refused(list(gain ~ neural(dose), spare ~ neural(x)), "No equation uses `spare`")
  refused(gain ~ neural(dosage), "`dosage` is not a state or a covariate")
  refused(gain ~ neural(y), "`y` is not a state or a covariate")
  refused(gain ~ neural(dose, lower = 2, upper = 1), "contradict")
  refused(gain ~ neural(dose, increasing = dose, decreasing = dose), "both increasing and decreasing")
  refused(gain ~ neural(dose, increasing = x), "names of its inputs")
  refused(gain ~ neural(log(dose)), "plain name")
  refused(gain ~ neural(), "from 1 to 4 inputs")
  refused(gain ~ neural(dose, units = 3), "takes the names")
  refused(gain ~ spline(dose), "call of")
  expect_error(dosed_model(data, x ~ neural(dose), x ~ x), "two meanings")
  result <- fit(dosed_model(data, gain ~ neural(dose)), "map", seed = 1, ensemble = 5)
  expect_error(responses(result, list(x = 1)), "none of the inputs")
  expect_error(responses(result, list(dose = NA)), "finite numbers")
  expect_error(responses(fit(ode_logistic(hare_lynx[1:9, ]), "map", seed = 1, ensemble = 1)), "no learnt term")
})
