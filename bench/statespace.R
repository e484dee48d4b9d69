# The default fit
#
# Hare-lynx against gradient matching in vectorised R, and the twelve commonest species of Maizuru Bay with temperature.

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

bay <- measure_apart({
  bay <- example_data("maizuru")
  commonest <- names(sort(colMeans(bay[-(1:3)] > 0), decreasing = TRUE))[1:12]
  series <- suppressWarnings(TS.format(bay[c("time_step", "bot.t", commonest)], TRUE, covariates = "bot.t"))
}, fit(NODE.init(series), seed = 1, threads = 2))
report("Twelve Maizuru species, two threads", bay[["seconds"]], "s")
report("Its peak memory", bay[["megabytes"]], "MB")
