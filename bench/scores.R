source("bench/peers.R")

score_case <- function(system, seed) {
  options(econode.threads = 1)
  case <- simulate_case(system, seed)
  seconds <- cpu_seconds(result <- suppressWarnings(fit(NODE.init(case_series(case)), seed = seed)))
  found <- effects(result)
  scores <- score_effects(found, case$truth)
  real <- stats::ave(abs(case$truth$effect * case$truth$spread), case$truth$from, case$truth$to) >= 1e-7
  mixing <- glance(result)
  midpoint <- score_effects(midpoint_effects(case), case$truth)
  smap <- smap_effects(case)
  c(
    scores[1:2], "of real links" = score_effects(found, case$truth[real, ])[["coverage"]], scores[3:4],
    mixed = mixing$rhat <= 1.02 && min(mixing$ess_bulk, mixing$ess_tail) >= 400, seconds = seconds,
    "regression: error" = midpoint[["error"]], "its coverage" = midpoint[["coverage"]],
    "S-map: error" = score_effects(smap, case$truth)[["error"]], "its seconds" = attr(smap, "seconds")
  )
}

# A table with a row for each system and one for the mean of each set, and a line on where the peers win.
report_scores <- function(sets) {
  tables <- lapply(sets, function(set) mean_scores(names(set), function(name, seed) score_case(set[[name]], seed)))
  with_means <- do.call(rbind, lapply(names(sets), function(set) {
    `rownames<-`(
      rbind(tables[[set]], colMeans(tables[[set]], na.rm = TRUE)), c(names(sets[[set]]), sprintf("**%s: mean**", set))
    )
  }))
  with_means[, "seconds"] <- round(with_means[, "seconds"])
  report_table(data.frame(system = rownames(with_means), round(with_means, 3), check.names = FALSE))

  all <- do.call(rbind, tables)
  where <- function(wins) {
    if (all(wins)) "every system" else if (any(wins)) toString(rownames(all)[wins]) else "no system"
  }
  remark(strwrap(sprintf(
    "Regression has the smaller error in %s, and is always far quicker. S-map has the smaller error in %s, and is
     quicker in %s.",
    where(all[, "regression: error"] < all[, "error"]), where(all[, "S-map: error"] < all[, "error"]),
    where(all[, "its seconds"] < all[, "seconds"])
  ), 120))
}
