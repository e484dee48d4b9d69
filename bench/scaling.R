# Scaling
#
# `fit()` and `interactions()` on two threads, each in a new process, on a simulated Lotka-Volterra community with both
# kinds of noise. The usual size is 3 species, 100 rows, one replicate and the default ensemble; one of them at a time
# is made ten times as large. R and the loaded packages take about 100 MB.

source("bench/common.R")

measure_size <- function(method, species = 3, rows = 100, replicates = 1, ensemble = NULL) {
  eval(bquote(measure_apart({
    data <- sparse_community(.(species), .(rows), .(replicates))
    model <- NODE.init(TS.format(data, TRUE, replicate = "replicate"))
  }, {
    found <- interactions(fit(model, .(method), ensemble = .(ensemble), seed = 1, threads = 2))
    truth <- aggregate(effect ~ from + to, econode::true_effects(data), mean)
    saveRDS(merge(found, truth), .(links_file))
  })))
}

links_file <- tempfile()
sizes <- function(ensemble) {
  list(
    usual = list(), rows = list(rows = 1000), replicates = list(replicates = 10), species = list(species = 30),
    members = list(ensemble = 10 * ensemble)
  )
}
ensembles <- c(statespace = 400, bngm = 100)
report_table(do.call(rbind, lapply(names(ensembles), function(method) {
  found <- vapply(sizes(ensembles[[method]]), function(size) do.call(measure_size, c(method, size)), numeric(2))
  data.frame(
    method, "ten times the" = sub("usual", "(usual)", colnames(found)), seconds = round(found["seconds", ], 1),
    "over the usual" = round(found["seconds", ] / found["seconds", 1], 1), "peak MB" = round(found["megabytes", ]),
    check.names = FALSE
  )
})))

bay <- measure_apart({
  bay <- example_data("maizuru")
  commonest <- names(sort(colMeans(bay[-(1:3)] > 0), decreasing = TRUE))[1:12]
  series <- suppressWarnings(TS.format(bay[c("time_step", "bot.t", commonest)], TRUE, covariates = "bot.t"))
}, fit(NODE.init(series), seed = 1, threads = 2))
report("The twelve commonest species of Maizuru Bay, with temperature", bay[["seconds"]], "s")
report("Its peak memory", bay[["megabytes"]], "MB")

large <- measure_size("statespace", species = 50, rows = 1000)
links <- readRDS(links_file)
report("50 species and 1,000 rows, by default", large[["seconds"]], "s")
report("Its peak memory", large[["megabytes"]], "MB")
report("Error of its mean effects", with(links, sqrt(sum((estimate - effect)^2) / sum(effect^2))))
report("Coverage of its real links", with(links[links$effect != 0, ], mean(lower <= effect & effect <= upper)))
report("Absent links whose interval excludes zero", with(links[links$effect == 0, ], mean(lower > 0 | upper < 0)))
