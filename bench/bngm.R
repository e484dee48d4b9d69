# Gradient matching
#
# `fit(method = "bngm", ensemble = 100, prior_sd = 0.1)` on hare-lynx, against the same work in vectorised R with
# analytic gradients (`bench/baseline-bngm.R`).

source("bench/common.R")
source("bench/baseline-bngm.R")

model <- NODE.init(TS.format(hare_lynx, TRUE))
bngm <- function(threads) fit(model, method = "bngm", ensemble = 100, prior_sd = 0.1, threads = threads)
invisible(bngm(1))
own <- time_in_turns(list(one = function() bngm(1), two = function() bngm(2)), 41)
plain <- time_in_turns(list(function() plain_bngm(hare_lynx)), 1)

scalar <- callr::r(function(model, time_in_turns) {
  time_in_turns(list(function() econode::fit(model, "bngm", ensemble = 100, prior_sd = 0.1, threads = 1)), 11)
}, list(model, time_in_turns), env = c(callr::rcmd_safe_env(), ECONODE_SIMD = "off"))

report("plain_bngm", plain, "s")
report("bngm, one thread", own[["one"]], "s")
report("bngm, two threads", own[["two"]], "s")
report("One thread against plain_bngm", plain / own[["one"]], "times")
report("Two threads against one", own[["one"]] / own[["two"]], "times")
report(paste(econode:::rust_machine()$instructions, "against scalar"), scalar / own[["one"]], "times")
