# Speed of the default fit
#
# The README's example on hare-lynx, with seeds 1 to 6. It is timed against `plain_bngm`, which is gradient matching in
# vectorised R: another method, so the ratio says how long users wait, and nothing of the languages. Its effective draws
# are those of the worst link, summed over the seeds and divided by the CPU seconds of the whole fits, on one thread.
# The first release, commit 33d107e, has no drivers, so it is compared with `hidden = 0`. The fits take turns, and each
# counts with its quickest of two.

source("bench/common.R")
source("bench/baseline-bngm.R")

# Each fit is in a new process, after one that loads the code. All are diagnosed here, alike.
effective_draws <- function(build, seed) {
  timed <- callr::r(function(seed, options) {
    source("bench/common.R")
    model <- do.call(NODE.init, c(list(TS.format(hare_lynx, TRUE)), options))
    suppressWarnings(fit(model, iterations = 30))
    list(seconds = cpu_seconds(result <- suppressWarnings(fit(model, seed = seed, threads = 1))), result = result)
  }, list(seed, build$options), libpath = build$libraries)
  c(seconds = timed$seconds, unlist(glance(timed$result)[c("ess_bulk", "ess_tail")]))
}

builds <- list(
  default = list(libraries = .libPaths()), undriven = list(libraries = .libPaths(), options = list(hidden = 0)),
  release = list(libraries = c(release_library("33d107e"), .libPaths()))
)
# A seed gives the same draws at each turn, so only the seconds differ.
best_turn <- function(seed) Reduce(pmin, lapply(1:2, function(turn) vapply(builds, effective_draws, numeric(3), seed)))
totals <- Reduce(`+`, lapply(1:6, best_turn))
for (kind in c("bulk", "tail")) {
  rates <- totals[paste0("ess_", kind), ] / totals["seconds", ]
  report(sprintf("Effective draws per CPU second, %s", kind), rates[["default"]])
  report("... with `hidden = 0`", rates[["undriven"]])
  report("... and that against the first release", rates[["undriven"]] / rates[["release"]], "times")
}
report("CPU seconds of the default fit against `hidden = 0`", totals[1, "default"] / totals[1, "undriven"], "times")

example <- function(seed) interactions(fit(NODE.init(TS.format(hare_lynx, TRUE)), seed = seed, threads = 2))
own <- vapply(1:6, function(seed) system.time(example(seed))[["elapsed"]], 1)
plain <- time_in_turns(list(function() plain_bngm(hare_lynx)), 1)
report("plain_bngm", plain, "s")
report("The example on two threads, with its slowest seed", max(own), "s")
report("plain_bngm against that", plain / max(own), "times")
