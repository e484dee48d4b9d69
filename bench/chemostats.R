# Eighteen chemostats
#
# The default fit of `ode_chemostat()` to nine steady and nine cycling series, simulated after Rosenbaum et al. (2019).
# They are not those of `vignette("chemostat")`, which shaped the sampler.

source("bench/common.R")
reference <- file.path(Sys.getenv("ECONODE_DATA", "../shared/data"), "..", "reference")
truth <- read.csv(file.path(reference, "chemostat_simulated_truth.csv"))
varying <- c("f_A", "f_R", "c_A", "c_R")

kept <- tempfile()
whole <- eval(bquote(measure_apart(
  model <- ode_chemostat(
    read.csv(.(file.path(reference, "chemostat_simulated.csv"))), time = "day", replicate = "series"
  ),
  saveRDS(tidy(fit(model, seed = 1)), .(kept))
)))
terms <- readRDS(kept)
own <- terms[!is.na(terms$replicate), ]
own$truth <- as.matrix(truth[-(1:2)])[cbind(own$replicate, match(own$parameter, names(truth)[-(1:2)]))]
widths <- tapply(log(own$upper / own$lower), list(own$parameter, truth$regime[own$replicate]), mean)[varying, ]
report("The whole fit, all cores", whole[["seconds"]], "s")
report("... peak memory", whole[["megabytes"]], "MB")
report("... largest R-hat, less 1", max(terms$rhat) - 1)
report("... smallest bulk effective size", min(terms$ess_bulk))
report("... true values inside their 90% intervals", mean(own$lower <= own$truth & own$truth <= own$upper))
report(
  "... width of intervals, steady over cycling series", mean(widths[, "steady"]) / mean(widths[, "cycle"]), "times"
)
