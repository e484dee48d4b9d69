# Strangers
#
# The default fit, with seed 1, on real series side by side that cannot have affected each other: those of other
# vessels, or of other years in one bay. The score is the share of links between the sides whose 90% interval excludes
# zero. R-hat and effective size are the worst of any link, and seconds are for one thread.

source("bench/field-fits.R")

score_set <- function(name) {
  set <- sets[[name]]
  seconds <- cpu_seconds(result <- fit_survey(set$data, set$told, 1))
  worst <- glance(result)
  c(
    "links between the sides" = score_strangers(interactions(result)), "R-hat" = worst$rhat,
    "effective size" = round(min(worst$ess_bulk, worst$ess_tail)), seconds = round(seconds)
  )
}

sets <- stranger_sets(Sys.getenv("ECONODE_DATA"))
scores <- do.call(rbind, setNames(score_each(data.frame(name = names(sets)), score_set), names(sets)))
report_table(data.frame(strangers = rownames(scores), round(scores, 2), check.names = FALSE))
