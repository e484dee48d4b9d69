# Eighteen chemostats
#
# The default fit of `ode_chemostat()` to nine steady and nine cycling series, simulated after Rosenbaum et al. (2019).
# They are not those of `vignette("chemostat")`, which shaped the sampler; these too were used in making it quicker.
# The first figures are for seed 1. Effective draws are those of the worst parameter, summed over seeds 1 and 2, and
# divided by the seconds of the whole fits. The first release is commit 33d107e.

source("bench/common.R")
reference <- file.path(Sys.getenv("ECONODE_DATA", "../shared/data"), "..", "reference")
truth <- read.csv(file.path(reference, "chemostat_simulated_truth.csv"))
varying <- c("f_A", "f_R", "c_A", "c_R")

fit_apart <- function(seed, libraries = .libPaths()) {
  kept <- tempfile()
  whole <- eval(bquote(measure_apart(
    data <- read.csv(.(file.path(reference, "chemostat_simulated.csv"))),
    saveRDS(fit(ode_chemostat(data, time = "day", replicate = "series"), seed = .(seed)), .(kept)), .(libraries)
  )))
  result <- readRDS(kept)
  terms <- tidy(result)
  list(whole = c(whole, size = min(terms$ess_bulk), diverged = sum(result$sampler$divergences)), terms = terms)
}
first_release <- c(release_library("33d107e"), .libPaths())
fits <- lapply(1:2, function(seed) list(now = fit_apart(seed), first = fit_apart(seed, first_release)))
sums <- lapply(c(now = "now", first = "first"), function(name) rowSums(sapply(fits, function(own) own[[name]]$whole)))
speeds <- vapply(sums, function(own) own[["size"]] / own[["seconds"]], numeric(1))

whole <- fits[[1]]$now$whole
terms <- fits[[1]]$now$terms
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
report("Effective draws per second", speeds[["now"]])
report("... against the first release", speeds[["now"]] / speeds[["first"]], "times")
report("Divergent draws", sums$now[["diverged"]])
report("... in the first release", sums$first[["diverged"]])
