# Forecasts of new mice
#
# Each mouse of two studies is left out in turn, and forecast from its first sample and its treatments by the default
# Lotka-Volterra fit. The data are given as proportions with a total, which is how they were measured. *Error* is the
# mean over mice of the root mean square error of the proportions: for the shares of `predict()`'s medians, and for the
# mean shares of 1,000 runs of `simulate()`. cLV's is published by Joseph et al. (2020). *Coverage* is that of the 90%
# bands of the densities. Stein's data were looked at while the method was built.

source("bench/experiment-fits.R")

studies <- list(
  Stein = list(file = "stein.csv", format = stein_series, published = 0.1041),
  diet = list(file = "diet_scored.csv", format = diet_series, published = 0.0364)
)
for (name in names(studies)) {
  mice <- read_published(file.path("microbiome", studies[[name]]$file))
  taxa <- setdiff(names(mice), c("mouse", "time", "total", "diet"))
  studies[[name]][c("taxa", "mice")] <- list(taxa, as_shares(mice, taxa))
}

forecast_mouse <- function(name, mouse) {
  study <- studies[[name]]
  new <- study$mice[study$mice$mouse == mouse, ]
  seen <- as.matrix(new[-1, study$taxa] * new$total[-1])
  new[-1, c(study$taxa, "total")] <- NA
  result <- fit_quietly(study$format(study$mice[study$mice$mouse != mouse, ]), threads = 1)
  bands <- suppressWarnings(predict(result, newdata = new, times = new$time[-1]))
  runs <- suppressWarnings(simulate(result, 1000, 1, newdata = new, times = new$time[-1]))
  list(
    medians = as_matrix(bands), means = rowsum(proportions_of(as_matrix(runs)), rep(new$time[-1], 1000), na.rm = TRUE),
    covered = as_matrix(bands, "lower") <= seen & seen <= as_matrix(bands, "upper"), mixed = has_mixed(result)
  )
}

score_study <- function(name) {
  study <- studies[[name]]
  mice <- unique(study$mice$mouse)
  found <- setNames(score_each(data.frame(name, mouse = mice), forecast_mouse), mice)
  error <- function(kind) {
    score_mice(function(train, new) found[[as.character(new$mouse[1])]][[kind]], study$mice, study$taxa)
  }
  data.frame(
    data = name, "error of medians" = round(error("medians"), 4), "of mean shares" = round(error("means"), 4),
    "cLV's" = study$published, coverage = round(mean(unlist(lapply(found, `[[`, "covered"))), 2),
    mixed = round(mean(vapply(found, `[[`, TRUE, "mixed")), 2), check.names = FALSE
  )
}

report_table(do.call(rbind, lapply(names(studies), score_study)))
report_time("One fit of Stein's data", stein_series(studies$Stein$mice))
