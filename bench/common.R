library(econode)
options(econode.progress = FALSE, width = 160)
for (file in dir("tests/testthat/truth", full.names = TRUE)) source(file)

# The fewest elapsed seconds of each function. They take turns, so other load on the machine hits all alike.
time_in_turns <- function(work, turns) {
  seconds <- replicate(turns, vapply(work, function(run) system.time(run())[["elapsed"]], numeric(1)))
  stats::setNames(apply(matrix(seconds, length(work)), 1, min), names(work))
}

report <- function(what, value, unit = "") cat(sprintf("%-68s %9.3g %s\n", what, value, unit))

case_series <- function(case) {
  TS.format(case$data, TRUE, replicate = "replicate", covariates = intersect("temp", names(case$data)))
}

# The seconds that `work` takes and the peak memory of a new R process, in which `prepare` is run by another.
measure_apart <- function(prepare, work) {
  inputs <- callr::r(function(prepare) {
    source("bench/common.R")
    set.seed(1)
    eval(prepare, made <- new.env())
    as.list(made)
  }, list(substitute(prepare)))
  callr::r(function(work, inputs) {
    source("bench/common.R")
    seconds <- system.time(suppressWarnings(eval(work, inputs)))[["elapsed"]]
    peak <- grep("^VmHWM", readLines("/proc/self/status"), value = TRUE)
    c(seconds = seconds, megabytes = as.numeric(gsub("\\D", "", peak)) / 1024)
  }, list(substitute(work), inputs))
}
