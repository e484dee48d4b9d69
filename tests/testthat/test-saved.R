test_that("objects saved in every format open, and give the answers that they gave", {
  withr::local_pdf(NULL)
  local_budget(30)
  for (version in seq_len(format_version)) {
    saved <- readRDS(test_path("saved", sprintf("format-%d.rds", version)))
    expect_equal(lapply(saved$fits, effects), saved$effects)
    expect_equal(lapply(saved$fits, fitted), saved$states)
    for (result in saved$fits) {
      expect_output(print(suppressWarnings(summary(result))), "lynx")
      expect_equal(nrow(coef(result)), 4)
      expect_intervals(suppressWarnings(predict(result, horizon = 0.1, covariates = c(snow = 0))))
      expect_silent(plot(result, "drivers"))
    }
    expect_equal(unique(fitted(quick_fit(saved$series))$time), 1845:1868)
    expect_intervals(interactions(fit(saved$model, "bngm", ensemble = 4, seed = 1)))
    expect_equal(with(saved$noder, .Jbar.ode(0:3, Theta[1:2], Theta[-(1:2)])), saved$jacobians, tolerance = 1e-6)
    in_old_columns <- function(result, links) interactions(result)[seq_along(links)]
    expect_equal(Map(in_old_columns, saved$others, saved$links), saved$links)
    expect_equal(suppressWarnings(lapply(saved$others, predict)), saved$predictions, tolerance = 1e-5)
    for (result in saved$others) {
      expect_output(print(suppressWarnings(summary(result))), "estimate")
      expect_equal(nrow(glance(result)), 1)
      expect_s3_class(plot(result), "ggplot")
    }
    for (model in saved$models) expect_intervals(interactions(suppressWarnings(fit(model, ensemble = 8, seed = 1))))
    expect_equal(simulate(saved$simulator, seed = 1), simulate(simulator_tritrophic(), seed = 1))
  }
})

test_that("the chains of a saved fit give the diagnostics and draws that they gave", {
  saved <- readRDS(test_path("saved", "format-2.rds"))
  result <- saved$fits[[1]]
  expect_equal(suppressWarnings(summary(result))$convergence, saved$convergence)
  expect_equal(interactions(result), saved$sampled_links)
  expect_equal(colMeans(posterior::as_draws_matrix(posterior::as_draws_df(result, monitored = TRUE))), saved$means)
  expect_refusal(fit(result), "Fit the model again")
})

test_that("a state-space fit of format 1 is diagnosed from its members, and cannot go on", {
  old <- readRDS(test_path("saved", "format-1.rds"))$fits[[1]]
  expect_output(print(old), "too few draws")
  expect_true(all(interactions(old)$p_included == 1))
  expect_refusal(fit(old), "saved without its chains")
  # Each chain stays near the one member that it has there, so they disagree.
  turns <- rep(1:4, 100)
  for (name in c("weights", "diffusion", "observation_sd")) {
    old$members[[name]] <- old$members[[name]][, turns, , drop = FALSE]
  }
  for (name in c("points", "slopes")) old$members[[name]] <- old$members[[name]][, , turns]
  jitter <- withr::with_seed(1, runif(400, 0.9, 1.1))
  old$members$weights <- sweep(old$members$weights, 2, jitter, "*")
  draws <- posterior::as_draws_df(old)
  expect_equal(draws$.chain, turns)
  expect_diagnostics(suppressWarnings(summary(old))$convergence, draws)
  expect_gt(glance(old)$rhat, 1.5)
  expect_output(print(old), "have not mixed")
})

test_that("every fit answers alike in a new R process", {
  saved <- readRDS(test_path("saved", sprintf("format-%d.rds", format_version)))
  ask <- function(fits) {
    questions <- list(econode::interactions, econode::tidy, stats::coef, stats::fitted, stats::residuals)
    suppressWarnings(lapply(questions, function(question) lapply(fits, question)))
  }
  environment(ask) <- baseenv()
  expect_identical(callr::r(ask, list(c(saved$fits, saved$others))), ask(c(saved$fits, saved$others)))
})

test_that("a newer format is refused, whatever the fit", {
  saved <- readRDS(test_path("saved", "format-1.rds"))
  for (object in c(saved$fits, saved$others)) {
    object$format_version <- format_version + 1L
    for (ask in list(print, summary, coef, glance, interactions, predict, fitted, autoplot)) {
      expect_refusal(ask(object), "Update the package")
    }
  }
  for (model in saved$models) expect_refusal(fit(replace(model, "format_version", 99)), "Update the package")
})
