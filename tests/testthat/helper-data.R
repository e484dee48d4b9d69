options(econode.progress = FALSE, econode.threads = 2)

load_truth <- function() {
  truth <- new.env()
  for (file in dir(test_path("truth"), full.names = TRUE)) sys.source(file, truth)
  truth
}

truth_case <- function(name, seed = 1, ...) {
  truth <- load_truth()
  system <- utils::modifyList(c(truth$systems, truth$further_systems)[[name]], list(...))
  case <- withr::with_preserve_seed(truth$simulate_case(system, seed))
  temp <- intersect("temp", names(case$data))
  case$series <- TS.format(case$data, TRUE, replicate = "replicate", covariates = temp, smooth = temp)
  case$score <- function(fit) truth$score_effects(effects(fit), case$truth)
  case
}

published <- function(name) {
  skip_if(!dir.exists(Sys.getenv("ECONODE_DATA")), "ECONODE_DATA does not name a folder of published data")
  example_data(name)
}

hare_series <- function() TS.format(econode::hare_lynx, c("hare", "lynx"))

quick_fit <- function(series, ..., ensemble = 20, prior_sd = 0.2, seed = 1) {
  fit(NODE.init(series), method = "bngm", ensemble = ensemble, prior_sd = prior_sd, seed = seed, ...)
}

# For tests that are not about mixing. Every other warning still counts.
ignoring_mixing <- function(code) suppressWarnings(code, classes = "econode_unmixed")

budget_fit <- function(model, ..., iterations = 250, seed = 1) {
  ignoring_mixing(fit(model, iterations = iterations, seed = seed, ...))
}

# For the fits whose budget a test cannot give, such as the baseline of a cross-validation.
local_budget <- function(iterations, frame = parent.frame()) {
  local_stand_in("usual_iterations", function(...) iterations, frame)
}

link <- function(table, from, to) table[table$from == from & table$to == to, ]

expect_refusal <- function(code, pattern) {
  error <- expect_error(code, class = "econode_error")
  expect_match(gsub("\\s+", " ", cli::ansi_strip(conditionMessage(error))), pattern)
}

expect_intervals <- function(table) {
  expect_true(all(is.finite(as.matrix(table[c("estimate", "lower", "upper")]))))
  expect_true(all(table$lower <= table$estimate & table$estimate <= table$upper))
}

expect_diagnostics <- function(table, draws) {
  columns <- c("rhat", "ess_bulk", "ess_tail")
  # The posterior package warns where it caps an effective size, as the core does too.
  expected <- suppressWarnings(posterior::summarise_draws(draws, columns))
  expect_equal(lapply(table[columns], as.double), lapply(expected[columns], as.double), tolerance = 1e-6)
}

# Exact densities from deSolve, a replicate for each start.
solved_series <- function(growth, starts, times) {
  slope <- function(t, x, parameters) list(x * growth(x))
  solve <- function(start) data.frame(deSolve::ode(start, times, slope, NULL, atol = 1e-11, rtol = 1e-11))
  data <- do.call(rbind, lapply(starts, solve))
  TS.format(cbind(data, run = rep(seq_along(starts), each = length(times))), TRUE, replicate = "run")
}

# Stands in for one of the package's functions until the calling test ends, to bring about a fault that is rare.
local_stand_in <- function(name, replacement, frame = parent.frame()) {
  original <- get(name, asNamespace("econode"))
  utils::assignInNamespace(name, replacement, "econode")
  withr::defer(utils::assignInNamespace(name, original, "econode"), frame)
}
