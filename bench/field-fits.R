# Default fits of simulated surveys, and their scores.

source("bench/common.R")

experiment_scenarios <- c("serial_transfer", "reads_and_total")

# It is told only what a surveyor would know.
fit_survey <- function(data, told, seed, replicate = NULL, model = NODE.init) {
  series <- suppressMessages(suppressWarnings(do.call(TS.format, c(list(data, TRUE, replicate = replicate), told))))
  suppressWarnings(fit(model(series), seed = seed, threads = 1))
}

has_mixed <- function(result) {
  worst <- glance(result)
  worst$rhat <= 1.02 && min(worst$ess_bulk, worst$ess_tail) >= 400
}

score_survey <- function(system, seed) {
  case <- simulate_field(system, seed)
  seconds <- cpu_seconds(result <- fit_survey(case$data, case$told, seed, "replicate", system$model %||% NODE.init))
  links <- score_links(interactions(result, combine = TRUE), case$truth)[c("invented", "found")]
  scores <- score_effects(effects(result), case$truth)[c("error", "coverage")]
  # Where only absent links are scored, there is no size to measure an error against.
  c(links, if (is.na(links[["found"]])) NA * scores else scores, mixed = has_mixed(result), seconds = seconds)
}

report_surveys <- function(scenarios) {
  table <- mean_scores(names(scenarios), function(name, seed) score_survey(scenarios[[name]], seed))
  table <- rbind(table, "**mean**" = colMeans(table, na.rm = TRUE))
  table[, "seconds"] <- round(table[, "seconds"])
  report_table(data.frame(scenario = rownames(table), round(table, 2), check.names = FALSE))
}
