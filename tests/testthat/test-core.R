test_that("an interrupt ends a long fit that shows progress, and leaves R usable", {
  session <- callr::r_session$new()
  withr::defer(session$close())
  started <- withr::local_tempfile()
  session$call(function(started) {
    library(econode)
    options(cli.progress_show_after = 0, cli.progress_handlers_only = "logger")
    model <- NODE.init(TS.format(econode::hare_lynx, TRUE), units = 100)
    sink(started)
    on.exit(sink())
    tryCatch(fit(model, "bngm", ensemble = 10000, prior_sd = 0.5, threads = 1), interrupt = function(e) "interrupted")
  }, list(started))
  has_progressed <- function() file.exists(started) && any(grepl("updated", readLines(started, warn = FALSE)))
  for (tick in 1:600) if (!has_progressed()) Sys.sleep(0.1)
  expect_true(has_progressed())
  session$interrupt()
  session$poll_process(60000)
  expect_equal(session$read()$result, "interrupted")
  expect_equal(session$run(function() nrow(TS.format(econode::hare_lynx, TRUE))), 91)
})

test_that("plain instructions give what vector ones give", {
  plain <- callr::r(function() {
    library(econode)
    model <- NODE.init(TS.format(econode::hare_lynx, TRUE))
    list(econode:::rust_machine(), interactions(fit(model, "bngm", ensemble = 20, prior_sd = 0.2, seed = 1)))
  }, env = c(callr::rcmd_safe_env(), ECONODE_SIMD = "off"))
  expect_equal(plain[[1]]$instructions, "scalar")
  expect_equal(plain[[2]], interactions(quick_fit(hare_series())), tolerance = 1e-4)
})

test_that("a fit works in a forked child after the parent has fitted", {
  skip_on_os("windows")
  expected <- quick_fit(hare_series())
  expect_identical(parallel::mclapply(1:2, function(k) quick_fit(hare_series()), mc.cores = 2)[[2]], expected)
})
