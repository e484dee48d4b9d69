# The published experiments, described to the package as their authors could describe them.

source("bench/field-fits.R")
source("bench/baseline-bngm.R")

read_published <- function(name) read.csv(file.path(Sys.getenv("ECONODE_DATA"), name))

format_quietly <- function(...) suppressWarnings(suppressMessages(TS.format(...)))

fit_quietly <- function(series, ...) suppressWarnings(fit(GLV.init(series), seed = 1, ...))

# Both mouse studies measured shares by sequencing, and a total apart. Their tables have the product.
as_shares <- function(mice, taxa) {
  mice$total <- rowSums(mice[taxa])
  mice[taxa] <- mice[taxa] / mice$total
  mice
}

format_mice <- function(mice, ...) {
  format_quietly(mice, time = "time", replicate = "mouse", measured = "proportions", total = "total", ...)
}

# The dose comes just after the first sample. So does the pathogen, in an amount that is not known.
stein_series <- function(mice) {
  given <- read_published("microbiome/stein_events.csv")
  is_dose <- given$event == "clindamycin"
  events <- data.frame(
    mouse = given$mouse, time = given$start, name = given$event,
    variable = ifelse(is_dose, NA, "Clostridium_difficile"), multiply = ifelse(is_dose, NA, 1),
    add = ifelse(is_dose, 0, NA)
  )
  format_mice(mice, events = events)
}

diet_series <- function(mice) format_mice(mice, covariates = "diet", steps = "diet")

mdsine_series <- function(trial) {
  reads <- read_published("microbiome/mdsine_reads.csv")
  format_quietly(
    reads[reads$trial == trial, -1], time = "time", replicate = "mouse", measured = "reads", total = "total",
    events = data.frame(time = 10, variable = "taxon1", add = NA)
  )
}

# The elapsed seconds of a default fit on two threads, against those of `plain_bngm` just before it.
report_time <- function(what, series) {
  plain <- time_in_turns(list(function() plain_bngm(hare_lynx)), 1)
  seconds <- system.time(result <- fit_quietly(series, threads = 2))[["elapsed"]]
  report(paste(what, "against `plain_bngm`"), seconds / plain, "times")
  report("... its least effective size", floor(min(unlist(glance(result)[c("ess_bulk", "ess_tail")]))))
  invisible(result)
}

# A forecast's `column`, with a row for each replicate and time, and a column for each species.
as_matrix <- function(forecast, column = "estimate") {
  species <- unique(forecast$variable)
  matrix(forecast[[column]], ncol = length(species), byrow = TRUE, dimnames = list(NULL, species))
}
