# The same answer with any seed
#
# The default fit with seeds 1 to 6, on real series. An interval's *move* is the range over the seeds of its lower or
# upper end, over its mean width; that of a share is its range. The table has the largest of any link, the worst R-hat
# and effective size of any link and seed, and the mean CPU seconds of a fit.

source("bench/common.R")

one_replicate <- function(name, replicate) {
  data <- example_data(name)
  data[data$replicate == replicate, names(data) != "replicate"]
}
sets <- list(
  "hare-lynx" = hare_lynx, "rotifer A" = one_replicate("rotifer", "A"), "rotifer B" = one_replicate("rotifer", "B"),
  "rotifer C" = one_replicate("rotifer", "C"), "chemostat C1" = one_replicate("chemostat", "C1")
)

fit_once <- function(name, seed) {
  model <- NODE.init(suppressWarnings(suppressMessages(TS.format(sets[[name]], TRUE))))
  seconds <- cpu_seconds(result <- suppressWarnings(fit(model, seed = seed, threads = 1)))
  data.frame(name, seconds, interactions(result), glance(result)[c("rhat", "ess_bulk", "ess_tail")])
}

jobs <- expand.grid(seed = 1:6, name = names(sets), stringsAsFactors = FALSE)
links <- do.call(rbind, score_each(jobs, fit_once))
report_table(do.call(rbind, lapply(names(sets), function(name) {
  own <- links[links$name == name, ]
  by_link <- function(values, summary) tapply(values, paste(own$from, own$to), summary)
  move <- function(values) by_link(values, max) - by_link(values, min)
  ends <- pmax(move(own$lower), move(own$upper)) / by_link(own$upper - own$lower, mean)
  data.frame(
    series = name, "move of an interval" = round(max(ends), 2),
    "move of a share" = round(max(move(own$share)), 3), "R-hat" = round(max(own$rhat), 3),
    "effective size" = floor(min(own$ess_bulk, own$ess_tail)), seconds = signif(mean(own$seconds), 2),
    check.names = FALSE
  )
})))
