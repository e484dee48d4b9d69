test_that("objects saved in every format open, and give the answers that they gave", {
  withr::local_pdf(NULL)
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
    expect_equal(lapply(saved$others, interactions), saved$links)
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
