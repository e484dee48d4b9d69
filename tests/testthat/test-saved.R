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
  }
})
