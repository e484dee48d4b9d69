# Accuracy
#
# The default fit on simulated communities with known effects, with seeds 1 to 5. *Error* is the root mean square error
# of the effects over their size, so answering zero scores 1. *Coverage* is that of the 90% intervals. *Sign* is the
# share of weighty links with the right sign, and *false* that of absent links whose interval excludes zero.
#
# The peers are regression of log differences on midpoint densities, and S-map from `pyEDM` on the same terms, with its
# locality chosen by leave-one-out error. S-map gives no intervals. Seconds are for one thread.
#
# The open and further systems were used in developing the method. The unfamiliar ones mostly have responses
# that it has no terms for, and are the better guide to new data, though two of them also informed its prior.

source("bench/common.R")
source("bench/peers.R")

score_case <- function(system, seed) {
  options(econode.threads = 1)
  case <- simulate_case(system, seed)
  seconds <- system.time(result <- suppressWarnings(fit(NODE.init(case_series(case)), seed = seed)))[["elapsed"]]
  midpoint <- score_effects(midpoint_effects(case), case$truth)
  smap <- smap_effects(case)
  c(
    score_effects(effects(result), case$truth), seconds = seconds,
    "regression: error" = midpoint[["error"]], "its coverage" = midpoint[["coverage"]],
    "S-map: error" = score_effects(smap, case$truth)[["error"]], "its seconds" = attr(smap, "seconds")
  )
}

sets <- list(open = systems, further = further_systems, unfamiliar = unfamiliar_systems)
tables <- lapply(sets, function(set) {
  jobs <- expand.grid(seed = 1:5, name = names(set))
  scores <- parallel::mcmapply(score_case, set[jobs$name], jobs$seed, mc.preschedule = FALSE)
  apply(scores, 1, function(values) tapply(values, jobs$name, mean))
})
with_means <- do.call(rbind, lapply(names(sets), function(set) {
  `rownames<-`(
    rbind(tables[[set]], colMeans(tables[[set]], na.rm = TRUE)), c(names(sets[[set]]), sprintf("**%s: mean**", set))
  )
}))
report_table(data.frame(system = rownames(with_means), round(with_means, 3), check.names = FALSE))

all <- do.call(rbind, tables)
where <- function(wins) {
  if (!any(wins)) "in no system" else if (all(wins)) "in every system" else paste("in", toString(rownames(all)[wins]))
}
remark(strwrap(sprintf(
  "Regression has the smaller error %s, and is always far quicker. S-map has the smaller error %s, and is quicker %s.",
  where(all[, "regression: error"] < all[, "error"]), where(all[, "S-map: error"] < all[, "error"]),
  where(all[, "its seconds"] < all[, "seconds"])
), 120))
