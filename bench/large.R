# Large communities
#
# The default fit on two threads, measured as under Scaling.

source("bench/sizes.R")

wide <- measure_size("statespace", species = 30)
report("30 species and 100 rows", wide[["seconds"]], "s")
report("Its peak memory", wide[["megabytes"]], "MB")

bay <- measure_apart({
  bay <- example_data("maizuru")
  commonest <- names(sort(colMeans(bay[-(1:3)] > 0), decreasing = TRUE))[1:12]
  series <- suppressWarnings(TS.format(bay[c("time_step", "bot.t", commonest)], TRUE, covariates = "bot.t"))
}, fit(NODE.init(series), seed = 1, threads = 2))
report("The twelve commonest species of Maizuru Bay, with temperature", bay[["seconds"]], "s")
report("Its peak memory", bay[["megabytes"]], "MB")

links_file <- tempfile()
large <- measure_size("statespace", species = 50, rows = 1000, links_file = links_file)
links <- readRDS(links_file)
report("50 species and 1,000 rows", large[["seconds"]], "s")
report("Its peak memory", large[["megabytes"]], "MB")
report("Error of its mean effects", with(links, sqrt(sum((estimate - effect)^2) / sum(effect^2))))
report("Coverage of its real links", with(links[links$effect != 0, ], mean(lower <= effect & effect <= upper)))
report("Absent links whose interval excludes zero", with(links[links$effect == 0, ], mean(lower > 0 | upper < 0)))
