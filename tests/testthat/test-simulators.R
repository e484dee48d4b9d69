test_that("simulators follow their equations, as deSolve solves them", {
  solved <- function(simulator, slope) {
    path <- deSolve::ode(simulator$start, simulator$times, function(t, x, p) list(slope(x)), NULL, rtol = 1e-11)
    expect_equal(as.matrix(simulate(simulator)[simulator$species]), path[, -1], tolerance = 1e-5, ignore_attr = TRUE)
  }
  for (type in 1:3) {
    eaten <- function(x) c(x, x / (x + 0.7), x^2 / (x^2 + 0.49))[type]
    solved(simulator_holling(type, 3, 2, 5, 0.7), function(x) {
      c(3 * x[1] * (1 - x[1]) - 2 * x[2] * eaten(x[1]), x[2] * (5 * eaten(x[1]) - 1))
    })
  }
  solved(simulator_chemostat(), function(x) {
    uptake <- c(3.3 * x[1] / (4.3 + x[1]) * x[2], 1.419 * x[2] / (7.5e8 + x[2]) * x[3])
    c(0.55 * 80 - uptake[1] / 3.865e7, uptake[1] - uptake[2] / 1.065e-5, uptake[2]) - 0.55 * x
  })
  case <- truth_case("tritrophic_exact", times = 0:20)
  data <- simulate(simulator_tritrophic(times = 0:20))
  expect_equal(data, case$data, tolerance = 1e-5, ignore_attr = TRUE)
  both <- merge(true_effects(data), case$truth, by = c("time", "from", "to"))
  expect_equal(both$effect.x, both$effect.y, tolerance = 1e-5)
  expect_equal(nrow(both), 21 * 9)
})

test_that("noise has the stated size, and leaves the mean density alone", {
  still <- simulator_glv(c(a = 0, b = 0), matrix(0, 2, 2), start = c(2, 2), times = c(0, 4))
  ends <- subset(simulate(still, 4000, process_sd = c(0.3, 0), observation_sd = c(0, 0.2), seed = 1), time == 4)
  expect_equal(c(sd(log(ends$a)), mean(ends$a), sd(log(ends$b))), c(0.6, 2, 0.2), tolerance = 0.03)
  expect_identical(simulate(still, process_sd = 1, seed = 2), simulate(still, process_sd = 1, seed = 2))
})

test_that("a restart follows each extinction", {
  doomed <- simulator_glv(c(a = -1), matrix(0), start = 1, times = 0:10)
  expect_equal(simulate(doomed)$a, exp(-(0:10)))
  data <- simulate(doomed, restart = TRUE, extinction = exp(-2.99))
  expect_equal(attr(data, "restarts"), 3)
  expect_equal(data$a, exp(-(0:10 %% 3)))
  expect_refusal(simulate(simulator_glv(c(a = 1), matrix(1), start = 1)), "without limit")
})

test_that("random parameter sets are feasible stable spirals within the ranges", {
  withr::local_seed(1)
  before <- .Random.seed
  for (type in 1:3) {
    for (simulator in random_simulators(5, type, seed = 1)) {
      expect_true(all(simulator$parameters > 0.1 & simulator$parameters < 100))
      rest <- simulator$start * 2
      near <- do.call(simulator_holling, c(type, as.list(simulator$parameters), list(start = rest * c(1.001, 1))))
      gap <- simulate(near, seed = 1)$prey / rest[1] - 1
      expect_lt(abs(gap[100]), 0.001)
      expect_lt(min(gap), 0)
    }
  }
  expect_identical(.Random.seed, before)
})

test_that("a study's figures are those of fitting its simulations one by one", {
  withr::local_pdf(NULL)
  arguments <- list(simulator_holling(2), process_sd = 0.1, samples = c(12, 40), replicates = 2, repeats = 5, seed = 1)
  study <- do.call(recovery_study, arguments)
  slow <- do.call(recovery_study, c(arguments, pooling = "complete"))
  expect_equal(study[names(study) != "deviance"], slow[names(slow) != "deviance"], tolerance = 1e-8)
  expect_identical(study, do.call(recovery_study, c(arguments, threads = 1)))
  for (type in c("error", "estimate", "bias", "spread", "sign", "power", "coverage", "deviance")) {
    expect_silent(plot(study, type))
  }
})

test_that("a study's scores are what its help says they are", {
  truth <- c(1, 1, -1, -1)
  estimate <- c(1.2, 0.1, 0.5, -3)
  batch <- list(truth = truth, estimate = estimate, lower = estimate - 0.4, upper = estimate + 0.4, deviance = 1:4)
  miss <- estimate - truth
  expect_equal(
    unlist(score_recovery(list(batch), 1)[c("bias", "spread", "error", "sign", "power", "coverage")]),
    c(bias = mean(miss), spread = sd(miss), error = sqrt(mean(miss^2)), sign = 0.75, power = 0.5, coverage = 0.25)
  )
})

test_that("recovery worsens with noise and improves with replicates", {
  study <- recovery_study(simulator_holling(1), process_sd = c(0, 0.1), replicates = c(1, 9), repeats = 200, seed = 1)
  found <- link(study, "predator", "prey")
  expect_equal(found$truth, rep(-4, 4))
  expect_lt(found$error[1], 0.01)
  expect_equal(found$spread[3] / found$spread[4], 3, tolerance = 0.25)
  expect_true(all(is.na(link(study, "predator", "predator")$sign)))
  expect_refusal(recovery_study(simulator_holling(1), samples = 3), "No simulation")
})

test_that("a fitted model can be studied, with any method", {
  result <- budget_fit(GLV.init(hare_lynx, hidden = 0))
  expect_warning(
    study <- recovery_study(
      result, samples = 40, duration = 30, repeats = 3, method = "statespace", iterations = 30, seed = 1
    ),
    "3 of 3 fits to simulations gave a warning.*not mixed"
  )
  expect_equal(unique(study$warned), 3)
  expect_equal(with(link(study, "hare", "lynx"), estimate / truth), 1, tolerance = 0.6)
  expect_equal(unique(study$fits), 3)
})

logistic <- simulator_glv(c(a = 0.5), matrix(-0.5), times = 0:99)

test_that("the true growth rate is the mean change of log density, which the fits estimate", {
  rare <- simulator_glv(c(a = 0.5, b = 0.5), matrix(0, 2, 2), start = c(1, 1), times = 0:4)
  ends <- subset(simulate(rare, 4000, process_sd = 0.6, seed = 1), time == 4)
  for (method in c("midpoint", "bngm")) {
    study <- recovery_study(logistic, process_sd = c(0, 0.6), duration = 10, repeats = 2, method = method, seed = 1)
    expect_equal(link(study, "(Intercept)", "a")$truth, c(0.5, mean(log(ends$a)) / 4), tolerance = 0.03)
    expect_equal(link(study, "a", "a")$truth, c(-0.5, -0.5))
  }
  local_budget(100)
  study <- suppressWarnings(recovery_study(logistic, process_sd = 0.6, repeats = 6, method = "statespace", seed = 1))
  expect_lt(abs(link(study, "(Intercept)", "a")$bias), 0.09)
})

test_that("a fit is simulated with its own growth, from which the noise takes nothing more", {
  result <- fit(GLV.init(simulate(logistic, times = seq(0, 8, 0.1))[1:2]), "midpoint", ensemble = 1, seed = 1)
  study <- recovery_study(result, process_sd = 0.6, repeats = 2, seed = 1)
  expect_equal(study$truth, c(0.5, -0.5), tolerance = 0.001)
  # Log density has no trend in the long run, so the mean density is where its growth is zero.
  source <- experiment_source(result)
  plan <- experiment_plan(source, 0:4000, 1, 0.6, 0, 0, NULL)
  data <- simulated_table(run_core("simulate", c(plan, runs = 1, seed = 1))[[1]], source, plan)
  expect_equal(mean(data$a), 1, tolerance = 0.08)
})

test_that("fits that fail count against a design, and their warnings are passed on", {
  for (settings in list(list(), list(pooling = "complete"))) {
    arguments <- c(list(simulator_holling(1), process_sd = 0.01, samples = c(3, 50), repeats = 4, seed = 1), settings)
    expect_warning(study <- do.call(recovery_study, arguments), "4 of 8 fits to simulations failed")
    expect_equal(
      link(as.data.frame(study), "predator", "prey")[1, c("truth", "error", "sign", "power", "coverage", "failed")],
      data.frame(truth = -4, error = Inf, sign = 0, power = 0, coverage = 0, failed = 4), ignore_attr = TRUE
    )
  }
  refit <- simulation_links
  local_stand_in("simulation_links", function(data, source, study, seed, threads) {
    if (seed == 1) abort_econode("Broken.") else warn_econode("Doubtful by {seed}.")
    refit(data, source, study, seed, threads)
  })
  warnings <- capture_warnings(study <- do.call(recovery_study, replace(arguments, "samples", 50)))
  expect_match(warnings[2], "3 of 4 fits to simulations gave a warning.*Doubtful")
  expect_equal(unlist(link(study, "predator", "prey")[c("sign", "fits", "failed", "warned")]),
               c(sign = 0.75, fits = 3, failed = 1, warned = 3))
})
