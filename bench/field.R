# Field data
#
# `NODE.init(hidden = 2)` on simulated surveys with weather, seasons, counts or an unmeasured resource, with seeds 1 to
# 5, and on real series side by side that cannot have affected each other. Each fit is told only what a surveyor would
# know, such as the period. These are not the default settings: there are drivers, and the chains stop after 600
# iterations, mixed or not. The scenarios, with other seeds, shaped the method.
#
# *Invented* is the share of absent links whose 90% interval excludes zero, and *found* that of real links whose
# interval lies on the right side of it. *Error* and *coverage* are as under Accuracy. R-hat and effective size are the
# worst of a fit's links, as medians over the seeds. Seconds are for one thread.

source("bench/common.R")

fit_survey <- function(survey, seed, replicate = NULL) {
  series <- suppressWarnings(do.call(TS.format, c(list(survey$data, TRUE, replicate = replicate), survey$told)))
  suppressWarnings(fit(NODE.init(series, hidden = 2), seed = seed, iterations = 600, threads = 1))
}

mixing_of <- function(result) {
  worst <- glance(result)
  c("R-hat" = worst$rhat, "effective size" = min(worst$ess_bulk, worst$ess_tail))
}

score_survey <- function(system, seed) {
  case <- simulate_field(system, seed)
  seconds <- cpu_seconds(result <- fit_survey(case, seed, "replicate"))
  links <- score_links(interactions(result, combine = TRUE), case$truth)[c("invented", "found")]
  scores <- score_effects(effects(result), case$truth)[c("error", "coverage")]
  # Where only absent links are scored, there is no size to measure an error against.
  c(links, if (is.na(links[["found"]])) NA * scores else scores, mixing_of(result), seconds = seconds)
}

scenarios <- field_systems[!names(field_systems) %in% c("serial_transfer", "reads_and_total")]
jobs <- expand.grid(seed = 1:5, name = names(scenarios))
scores <- parallel::mcmapply(score_survey, scenarios[jobs$name], jobs$seed, mc.preschedule = FALSE)
typical <- function(name) {
  tapply(scores[name, ], jobs$name, if (name %in% c("R-hat", "effective size")) median else mean)
}
table <- sapply(rownames(scores), typical)
table <- rbind(table, "**mean**" = colMeans(table, na.rm = TRUE))
table[, c("effective size", "seconds")] <- round(table[, c("effective size", "seconds")])
report_table(data.frame(scenario = rownames(table), round(table, 2), check.names = FALSE))

strangers <- do.call(rbind, parallel::mclapply(stranger_sets(Sys.getenv("ECONODE_DATA")), function(set) {
  result <- fit_survey(set, 1)
  c("links between the sides" = score_strangers(interactions(result)), mixing_of(result))
}))
strangers[, "effective size"] <- round(strangers[, "effective size"])
report_table(data.frame(strangers = rownames(strangers), round(strangers, 2), check.names = FALSE))
