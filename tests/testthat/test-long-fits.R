long_calls <- function() {
  series <- TS.format(econode::hare_lynx[1:30, ], TRUE)
  list(
    function(...) budget_fit(NODE.init(series), iterations = 90, ensemble = 20, ...),
    function(...) fit(NODE.init(series), "bngm", ensemble = 20, seed = 1, ...),
    function(...) fit(GLV.init(series), "trajectory", ensemble = 5, seed = 1, ...),
    function(...) fit(COMMUNITY.init(econode::endpoints_simulated), ensemble = 30, seed = 1, ...),
    function(...) fit(ode_lotka_volterra(econode::hare_lynx[56:76, ]), draws = 200, ensemble = 20, seed = 1, ...),
    function(...) cross_validate(fit(GLV.init(series), "midpoint", seed = 1), folds = 2, ...),
    function(...) recovery_study(simulator_holling(), process_sd = c(0.01, 0.1), repeats = 20, seed = 1, ...),
    function(...) {
      halves <- TS.format(cbind(econode::hare_lynx[1:30, ], half = rep(1:2, each = 15)), TRUE, replicate = "half")
      ignoring_mixing(fit(budget_fit(GLV.init(halves), pooling = "none", iterations = 30), 40, ...))
    }
  )
}

local_plan <- function(..., .envir = parent.frame()) {
  skip_if_not_installed("future")
  old <- future::plan(...)
  withr::defer(future::plan(old), .envir)
}

saved_work <- function(file) unserialize(readRDS(file)$work)

test_that("a checkpoint changes no result, and is refused by other work", {
  for (call in long_calls()) {
    file <- withr::local_tempfile()
    expected <- suppressWarnings(call())
    expect_identical(suppressWarnings(call(checkpoint = file)), expected)
    expect_gt(length(saved_work(file)), 1)
    expect_identical(suppressWarnings(call(checkpoint = file)), expected)
    expect_refusal(fit(GLV.init(hare_series()), checkpoint = file), "other data or settings")
  }
  writeLines("precious", file)
  expect_refusal(long_calls()[[1]](checkpoint = file), "not a checkpoint")
  expect_equal(readLines(file), "precious")
  expect_refusal(long_calls()[[1]](checkpoint = file.path(file, "below")), "Could not write")
})

test_that("a checkpoint has a standard checksum, and a damaged one is refused", {
  expect_equal(rust_checksum(charToRaw("123456789")), 0xCBF43926)
  file <- withr::local_tempfile()
  long_calls()[[2]](checkpoint = file)
  saved <- readRDS(file)
  saved$work[100] <- !saved$work[100]
  saveRDS(saved, file)
  expect_refusal(long_calls()[[2]](checkpoint = file), "is damaged")
})

test_that("counts, reads and learnt terms give the same fits, folds and studies from a checkpoint and from workers", {
  years <- econode::hare_lynx[56:72, ]
  counts <- quietly(TS.format(round(years), measured = "counts", period = 10))
  reads <- quietly(TS.format(
    cbind(round(10 * years[-1]), year = years$year, all = years$hare + years$lynx), time = "year", measured = "reads",
    total = "all", events = data.frame(time = 1905, multiply = NA)
  ))
  learnt <- ODE.init(
    years, H ~ gain * H, list(q ~ lognormal(-1, 0.3)), H ~ 20, hare ~ lognormal(log(H), 0.2), noise = H ~ q,
    unknown = gain ~ neural(lynx), events = data.frame(time = 1905, multiply = 0.8)
  )
  calls <- list(
    function(...) budget_fit(NODE.init(counts), iterations = 30, ensemble = 20, ...),
    function(...) budget_fit(GLV.init(reads), iterations = 30, ensemble = 20, ...),
    function(...) fit(learnt, draws = 100, ensemble = 20, seed = 1, ...)
  )
  expected <- lapply(calls, function(call) quietly(call()))
  pair <- simulator_holling()
  surveyed <- field_conditions(loadings = c(0.2, 0.1), period = 6, amplitude = 0.2, effort = 50)
  later <- c(
    lapply(expected, function(result) function(...) cross_validate(result, folds = 2, steps = 1, ...)),
    function(...) {
      recovery_study(pair, 0.1, samples = 15, repeats = 2, field = surveyed, seed = 1, iterations = 30, ...)
    }
  )
  calls <- c(calls, later)
  expected <- c(expected, lapply(later, function(call) quietly(call())))
  for (k in seq_along(calls)) {
    file <- withr::local_tempfile()
    quietly(calls[[k]](checkpoint = file))
    expect_gt(length(saved_work(file)), 1)
    expect_identical(quietly(calls[[k]](checkpoint = file)), expected[[k]])
  }
  local_plan("multisession", workers = 2)
  expect_identical(lapply(calls, function(call) quietly(call())), expected)
})

test_that("a killed or interrupted fit resumes to the same result", {
  skip_on_os("windows")
  work <- function(file, threads) {
    model <- econode::NODE.init(econode::TS.format(econode::hare_lynx, TRUE), hidden = 0)
    # So many members keep the chains running after they have mixed.
    econode::fit(model, ensemble = 10000, seed = 3, threads = threads, checkpoint = file)
  }
  expected <- work(NULL, 2)
  for (signal in c("kill", "interrupt")) {
    file <- withr::local_tempfile()
    process <- callr::r_bg(work, list(file, 1))
    for (wait in 1:3000) if (file.exists(file) && length(saved_work(file)) > 0) break else Sys.sleep(0.02)
    process[[signal]]()
    process$wait(20000)
    stopped <- saved_work(file)
    expect_gt(length(stopped), 0)
    expect_identical(work(file, 2), expected)
    expect_false(identical(saved_work(file), stopped))
  }
})

test_that("workers give the numbers of a local run, on one thread each", {
  expected <- lapply(long_calls(), function(call) suppressWarnings(call()))
  local_plan("multisession", workers = 2)
  withr::local_seed(1)
  stream <- .Random.seed
  expect_identical(lapply(long_calls(), function(call) suppressWarnings(call())), expected)
  expect_identical(.Random.seed, stream)
  where <- function(k, shared, threads) c(Sys.getpid(), threads)
  environment(where) <- baseenv()
  found <- do.call(rbind, econode:::map_tasks(6, where, NULL, econode:::new_run(1, 2), "Asking"))
  expect_false(Sys.getpid() %in% found[, 1])
  expect_equal(found[, 2], rep(1, 6))
})

test_that("when a worker of a cluster dies, the rest is kept and the error says how to resume", {
  skip_on_os("windows")
  local_plan("cluster", workers = c("localhost", "localhost"))
  folder <- withr::local_tempdir()
  work <- function(k, folder, threads) {
    if (k == 4 && dir.create(file.path(folder, "died"), showWarnings = FALSE)) {
      tools::pskill(Sys.getpid(), tools::SIGKILL)
    }
    cat("ran\n", file = file.path(folder, k), append = TRUE)
    k^2
  }
  environment(work) <- baseenv()
  squares <- function(file = NULL) econode:::map_tasks(8, work, folder, econode:::new_run(NULL, 1, file), "Squaring")
  withr::local_options(cli.condition_width = Inf)
  error <- expect_error(squares(), "To resume", class = "econode_error")
  file <- sub(".*checkpoint = \"([^\"]+)\".*", "\\1", conditionMessage(error))
  kept <- names(saved_work(file))
  expect_gt(length(kept), 1)
  suppressWarnings(future::plan("sequential"))
  expect_equal(unlist(squares(file)), (1:8)^2)
  for (k in kept) expect_length(readLines(file.path(folder, k)), 1)
})

test_that("every fit works in a fork, and leaves options, graphics and the random stream alone", {
  skip_on_os("windows")
  withr::local_seed(1)
  before <- list(options(), .Random.seed, grDevices::dev.list())
  # The ODE's short chains warn, in a fork too.
  run <- function(call) suppressWarnings(call(), "econode_warning")
  expected <- lapply(long_calls()[c(1, 4, 5)], run)
  expect_identical(list(options(), .Random.seed, grDevices::dev.list()), before)
  expect_identical(parallel::mclapply(long_calls()[c(1, 4, 5)], run, mc.cores = 2), expected)
})

test_that("work beyond the limits or the memory is refused at once", {
  wide <- data.frame(time = 1:30, matrix(withr::with_seed(1, rexp(30 * 210)), 30))
  expect_refusal(fit(GLV.init(wide)), "210 species and covariates, and the limit is 200")
  expect_refusal(fit(NODE.init(hare_series()), ensemble = 1e6), "from 1 to 10,000")
  withr::with_options(list(econode.memory = 0.001), expect_refusal(fit(NODE.init(hare_series())), "GB of memory"))
  skip_if(Sys.info()[["sysname"]] != "Linux")
  script <- withr::local_tempfile(lines = c(
    "library(econode)", "table <- data.frame(time = 1:3000, matrix(rexp(3000 * 60), 3000))",
    "cat(class(tryCatch(fit(NODE.init(TS.format(table, TRUE)), threads = 2), error = identity))[1])",
    "cat('', nrow(interactions(fit(GLV.init(hare_lynx), threads = 2))))"
  ))
  command <- paste("ulimit -v 1500000;", shQuote(file.path(R.home("bin"), "Rscript")), shQuote(script))
  expect_equal(system(command, intern = TRUE), "econode_error 4")
})
