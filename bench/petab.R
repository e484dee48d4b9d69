# Hard searches
#
# Two problems of the PEtab collection are fitted by `"map"` from their bounds alone, with default settings and seeds 1
# to 4. Each parameter is either a log10 under a uniform prior, or itself under a loguniform one. The excess is that of
# the negative log likelihood, by `deSolve` at the estimates, over the collection's reference fit. Both problems shaped
# the search. Crauste's best fit lies beside a blow-up, and is usually reached only by refining poorer ones; the fit
# then says that its starts disagree.

source("bench/common.R")
source("bench/petab-models.R")

score <- function(problem, prior, seed) {
  model <- suppressMessages(petab_model(problem, prior))
  seconds <- cpu_seconds(result <- suppressWarnings(fit(model, "map", seed = seed, threads = 1)))
  values <- if (prior == "uniform") 10^coef(result) else coef(result)
  excess <- petab_cost(problem, values) - petab_problems[[problem]]$reference
  c(excess = excess, disagreed = result$search$agreed == 0, seconds = seconds)
}

jobs <- expand.grid(
  problem = names(petab_problems), prior = c("uniform", "loguniform"), seed = 1:4, stringsAsFactors = FALSE
)
scores <- cbind(jobs, do.call(rbind, score_each(jobs, score)))
report_table(do.call(rbind, lapply(split(scores, scores[c("prior", "problem")]), function(own) {
  data.frame(
    own[1, c("problem", "prior")], "largest excess" = signif(max(own$excess), 2),
    "fits whose starts disagreed" = sum(own$disagreed), "CPU seconds" = round(mean(own$seconds), 1), check.names = FALSE
  )
})))
