# The published experiments, described to the package as their authors could describe them.

source("bench/field-fits.R")
source("bench/baseline-bngm.R")

read_published <- function(name) read.csv(file.path(Sys.getenv("ECONODE_DATA"), name))

format_quietly <- function(...) suppressWarnings(suppressMessages(TS.format(...)))

fit_quietly <- function(series, ...) suppressWarnings(fit(GLV.init(series), seed = 1, ...))

# The mouse studies' tables have each taxon's share times a total. Stein's total was measured by qPCR. That of the diet
# study is only the sum of the strains, and is left out.
read_mice <- function(file, has_total) {
  mice <- read_published(file.path("microbiome", file))
  taxa <- taxa_of(mice)
  mice$total <- if (has_total) rowSums(mice[taxa])
  mice[taxa] <- mice[taxa] / rowSums(mice[taxa])
  mice
}

taxa_of <- function(mice) setdiff(names(mice), c("mouse", "time", "total", "diet", "clindamycin"))

format_mice <- function(mice, input, ...) {
  format_quietly(
    mice, time = "time", replicate = "mouse", measured = "proportions", total = if (!is.null(mice$total)) "total",
    covariates = input, steps = input, ...
  )
}

# As for the peers, the drug acts from the first sample to the second.
read_stein <- function(has_total) {
  mice <- read_mice("stein.csv", has_total)
  given <- read_published("microbiome/stein_events.csv")
  doses <- given[given$event == "clindamycin", ]
  dose <- match(mice$mouse, doses$mouse)
  mice$clindamycin <- as.numeric(!is.na(dose) & mice$time >= doses$start[dose] & mice$time < doses$end[dose])
  mice
}

# The pathogen comes just after the first sample, in an amount that is not known.
stein_series <- function(mice) {
  given <- read_published("microbiome/stein_events.csv")
  given <- given[given$event == "cdiff_introduced", ]
  added <- data.frame(mouse = given$mouse, time = given$start, variable = "Clostridium_difficile", add = NA)
  format_mice(mice, "clindamycin", events = added)
}

diet_series <- function(mice) format_mice(mice, "diet")

mdsine_series <- function(trial) {
  reads <- read_published("microbiome/mdsine_reads.csv")
  format_quietly(
    reads[reads$trial == trial, -1], time = "time", replicate = "mouse", measured = "reads", total = "total",
    events = data.frame(time = 10, variable = "taxon1", add = NA)
  )
}

# The elapsed seconds of a fit on two threads, over those of `plain_bngm` just before it.
report_time <- function(what, series, ...) {
  plain <- time_in_turns(list(function() plain_bngm(hare_lynx)), 1)
  seconds <- system.time(result <- fit_quietly(series, threads = 2, ...))[["elapsed"]]
  report(paste0(what, ": time over that of `plain_bngm` on hare-lynx"), seconds / plain, "times")
  report("... its seconds", seconds, "s")
  report_mixing(result)
  invisible(result)
}

report_mixing <- function(result) {
  worst <- glance(result)
  report("... its largest R-hat", worst$rhat)
  report("... its least effective size", floor(min(worst$ess_bulk, worst$ess_tail)))
}

# A forecast's `column`, with a row for each replicate and time, and a column for each species.
as_matrix <- function(forecast, column = "estimate") {
  species <- unique(forecast$variable)
  matrix(forecast[[column]], ncol = length(species), byrow = TRUE, dimnames = list(NULL, species))
}
