test_that("lynx eat hares", {
  links <- interactions(fit(NODE.init(hare_series()), method = "bngm", seed = 1))
  expect_lt(link(links, "lynx", "hare")$upper, 0)
  expect_gt(link(links, "hare", "lynx")$lower, 0)
})

test_that("the three conserved links have their signs in each rotifer replicate", {
  expect_warning(series <- TS.format(published("rotifer"), TRUE, replicate = "replicate"), "4 zero or negative")
  links <- interactions(fit(NODE.init(series), method = "bngm", pooling = "none", seed = 1))
  expect_equal(sign(link(links, "R", "G")$estimate), rep(-1, 3))
  expect_equal(sign(link(links, "R", "B")$estimate), rep(-1, 3))
  expect_equal(sign(link(links, "G", "R")$estimate), rep(1, 3))
})

test_that("known effects are recovered from exact data", {
  case <- truth_case("tritrophic_exact")
  score <- case$score(fit(NODE.init(case$series), method = "bngm", seed = 1))
  expect_lte(score[["error"]], 0.3)
  expect_gte(score[["coverage"]], 0.7)
})

test_that("uneven times, gaps and replicates are used", {
  case <- truth_case("tritrophic_gappy", times = seq(19, 49, 0.5), noise = 0.02, replicates = 2)
  score <- case$score(quick_fit(case$series, ensemble = 40, prior_sd = 0.3))
  expect_lt(score[["error"]], 0.3)
  expect_gt(score[["coverage"]], 0.8)
})

time <- seq(0, 40, 0.5)
temp <- 10 + sin(0.4 * time) + sin(1.1 * time)
# The lasting solution of size' = sin(w * time + phase) - 0.5 * size, and that of size' = 2 * temp - 0.5 * size.
response <- function(w, phase = 0) Im(exp(1i * (w * time + phase)) / (0.5 + 1i * w))
size <- 40 + 2 * response(0.4) + 2 * response(1.1)

linear_links <- function(data, seed, ...) {
  series <- TS.format(data, FALSE, covariates = intersect("temp", names(data)))
  interactions(quick_fit(series, ensemble = 40, prior_sd = 0.025, prune = FALSE, seed = seed, ...))
}

test_that("intervals are about as wide as the estimates vary between data sets", {
  check <- function(disturbance, ...) {
    found <- do.call(rbind, lapply(1:30, function(seed) {
      data <- data.frame(time, size = size + withr::with_seed(seed, disturbance()), temp)
      link(linear_links(data, seed, ...), "temp", "size")
    }))
    expect_gte(mean(found$lower < 2 & 2 < found$upper), 0.8)
    ratio <- mean(found$upper - found$lower) / (2 * qnorm(0.95) * sd(found$estimate))
    expect_gt(ratio, 0.9)
    expect_lt(ratio, 2)
  }
  # Slow weather that nobody measured; then measurement error alone, which only the interpolations can carry.
  check(function() rnorm(81, 0, 0.01) + 0.1 * rowSums(replicate(10, response(runif(1, 0.1, 1.5), runif(1, 0, 2 * pi)))))
  check(function() rnorm(81, 0, 0.3), sd_lik = 0.001)
})

test_that("an effect is left undecided between two species that differ only by measurement error", {
  withr::local_seed(1)
  decided <- vapply(1:8, function(seed) {
    twin <- function() temp + rnorm(81, 0, 0.2)
    data <- data.frame(time, size = size + rnorm(81, 0, 0.02), a = twin(), b = twin())
    link(linear_links(data, seed), "b", "size")$lower > 0
  }, TRUE)
  expect_lte(sum(decided), 2)
})

test_that("a trait and a covariate have their effects in the user's units", {
  data <- data.frame(time, size, temp)
  links <- interactions(quick_fit(TS.format(data, covariates = "temp")))
  expect_equal(links$estimate, c(-0.5, 2), tolerance = 0.03)
  expect_equal(links$from, c("size", "temp"))
})

test_that("an input that does not help is removed, and keeps an interval", {
  case <- truth_case("limit_cycle", noise = 0.02)
  data <- transform(case$data[1:3], moon = sin(2.1 * time))
  series <- TS.format(data, TRUE, covariates = "moon")
  moon <- subset(interactions(quick_fit(series, ensemble = 40)), from == "moon")
  expect_equal(moon$p_included, c(0.5, 0.5))
  expect_true(all(moon$lower < 0 & moon$upper > 0))
  expect_true(all(interactions(quick_fit(series, prune = FALSE))$p_included == 1))
})

test_that("cross-validation prefers curvature only where there is some", {
  chosen <- function(name, ...) {
    series <- truth_case(name, ...)$series
    fit(NODE.init(series), method = "bngm", ensemble = 2, seed = 1)$equations$prior_sd
  }
  expect_gt(min(chosen("near_extinction", noise = 0.02)), max(chosen("cyclic_competition", noise = 0, process = 0)))
})

test_that("a seed gives the same numbers at any thread count and leaves R's stream alone", {
  model <- NODE.init(hare_series())
  set.seed(5)
  before <- .Random.seed
  fits <- lapply(1:3, function(threads) fit(model, "bngm", ensemble = 10, seed = 7, threads = threads))
  expect_identical(fits[[1]], fits[[2]])
  expect_identical(fits[[1]], fits[[3]])
  expect_identical(.Random.seed, before)
  unseeded <- function(seed) withr::with_seed(seed, quick_fit(hare_series(), seed = NULL))
  expect_identical(unseeded(1), unseeded(1))
  expect_false(identical(unseeded(1)$members, unseeded(2)$members))
})

test_that("units and the order of rows do not matter", {
  base <- interactions(quick_fit(hare_series()))
  changed <- transform(hare_lynx, year = 12 * year, hare = 1000 * hare)[91:1, ]
  links <- interactions(quick_fit(TS.format(changed, TRUE)))
  expect_equal(links$estimate * 12 * ifelse(links$from == "hare", 1000, 1), base$estimate, tolerance = 1e-4)
})

test_that("chosen inputs, time and every activation are honoured", {
  for (activation in 1:6) {
    model <- NODE.init(hare_series(), list(lynx = "hare", hare = 1:3), activation, units = 4)
    links <- interactions(fit(model, "bngm", ensemble = 20, prior_sd = 0.2, seed = 1))
    expect_intervals(links)
    expect_equal(links$p_included > 0, c(TRUE, TRUE, TRUE, FALSE, TRUE, FALSE))
  }
})

test_that("a species absent from a replicate does not inform its own growth", {
  data <- truth_case("limit_cycle", replicates = 2, noise = 0.03)$data
  data$predator[data$replicate == 2] <- 0
  series <- suppressWarnings(TS.format(data, TRUE, replicate = "replicate"))
  expect_gt(link(interactions(quick_fit(series)), "prey", "predator")$lower[1], 0)
  # A replicate without predators must not add to what is known of their equation.
  known <- function(series) quick_fit(series, prune = FALSE)$equations$effective_parameters[2]
  expect_lt(known(series), 1.2 * known(series[series$replicate == 1, ]))
  apart <- quick_fit(series, pooling = "none", prior_sd = NULL)
  expect_intervals(effects(apart))
  expect_output(print(summary(apart)), "prey")
})

test_that("random tables give finite answers or a refusal", {
  withr::local_seed(1)
  for (trial in 1:25) {
    rows <- sample(c(4:12, 40), 1)
    values <- matrix(rpois(2 * rows, 10^runif(1, -0.5, 3)) * 10^runif(1, -9, 9), rows)
    values[runif(length(values)) < runif(1, 0, 0.4)] <- NA
    data <- data.frame(time = round(cumsum(rexp(rows)^3), 1), values)
    answer <- tryCatch(
      effects(quick_fit(suppressWarnings(TS.format(data, TRUE)), prior_sd = if (trial %% 2) 0.3)),
      econode_error = conditionMessage
    )
    if (is.character(answer)) expect_match(answer, "Too few|constant|empty") else expect_intervals(answer)
  }
})

test_that("bad arguments are refused by name", {
  series <- hare_series()
  model <- NODE.init(series)
  expect_refusal(fit(model, "magic"), "`method` must be one of")
  expect_refusal(fit(model, ensemble = 0), "`ensemble`")
  expect_refusal(fit(model, threads = 1.5), "`threads`")
  expect_refusal(fit(model, seed = "a"), "`seed`")
  expect_refusal(fit(model, "bngm", prior_sd = -1), "`prior_sd`")
  expect_refusal(fit(model, "bngm", prior_sd = 1:3), "3 values")
  expect_refusal(fit(model, "bngm", priorsd = 1), "priorsd")
  expect_refusal(fit(series), "takes a model")
  expect_refusal(interactions(model), "Call `fit\\(\\)`")
  expect_refusal(NODE.init(series, 2:3), "a list")
  expect_refusal(NODE.init(series, list("wolf")), "wolf")
  expect_refusal(NODE.init(series, SLPftypeVect = 7), "SLPftypeVect")
  expect_s3_class(fit(model = model, method = "bngm", ensemble = 2, prior_sd = 0.1), "econode_fit")
})
