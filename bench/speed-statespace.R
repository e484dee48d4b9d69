# The default fit: hare-lynx against vectorised R, growth with rows, and twelve Maizuru species.

source("bench/common.R")
source("bench/baseline-bngm.R")

model <- NODE.init(TS.format(hare_lynx, TRUE))
own <- time_in_turns(list(one = function() fit(model, threads = 1), two = function() fit(model, threads = 2)), 5)
plain <- time_in_turns(list(function() plain_bngm(hare_lynx)), 1)
report("plain_bngm", plain, "s")
report("Hare-lynx, one thread", own[["one"]], "s")
report("Hare-lynx, two threads", own[["two"]], "s")
report("plain_bngm against one thread", plain / own[["one"]], "times")
report("plain_bngm against two threads", plain / own[["two"]], "times")

of_length <- function(rows) {
  model <- NODE.init(case_series(simulate_case(modifyList(systems$cycle_process_noise, list(times = 1:rows)), 1)))
  function() fit(model, seed = 1, threads = 2)
}
seconds <- time_in_turns(lapply(c(100, 1000), of_length), 2)
report("1,000 rows against 100", seconds[2] / seconds[1], "times")

bay <- example_data("maizuru")
commonest <- names(sort(colMeans(bay[-(1:3)] > 0), decreasing = TRUE))[1:12]
series <- suppressWarnings(TS.format(bay[c("time_step", "bot.t", commonest)], TRUE, covariates = "bot.t"))
seconds <- time_in_turns(list(function() suppressWarnings(fit(NODE.init(series), seed = 1, threads = 2))), 1)
report("Twelve Maizuru species, two threads", seconds, "s")
peak <- grep("^VmHWM", readLines("/proc/self/status"), value = TRUE)
report("Peak memory of this process", as.numeric(gsub("\\D", "", peak)) / 1024, "MB")
