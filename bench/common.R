library(econode)
options(econode.progress = FALSE, width = 160)
for (file in dir("tests/testthat/truth", full.names = TRUE)) source(file)

cpu_seconds <- function(work) sum(system.time(work)[c("user.self", "sys.self")])

# The fewest elapsed seconds of each function. They take turns, so other load on the machine hits all alike.
time_in_turns <- function(work, turns) {
  seconds <- replicate(turns, vapply(work, function(run) system.time(run())[["elapsed"]], numeric(1)))
  stats::setNames(apply(matrix(seconds, length(work)), 1, min), names(work))
}

# `score` for each row of `jobs`, in a list. These runs take hours, so each result is shown as it comes, and kept for as
# long as the installed package and the scripts stay the same.
score_each <- function(jobs, score) {
  sources <- c(
    dir(system.file(c("libs", "R"), package = "econode"), full.names = TRUE),
    dir(c("bench", "tests/testthat/truth"), full.names = TRUE)
  )
  folder <- file.path(".build", "scores", rlang::hash(unname(tools::md5sum(sources))))
  dir.create(folder, recursive = TRUE, showWarnings = FALSE)
  score_job <- function(job) {
    label <- paste(job, collapse = " ")
    file <- file.path(folder, paste(label, rlang::hash(deparse(score))))
    if (!file.exists(file)) {
      saveRDS(do.call(score, job), unfinished <- tempfile(tmpdir = folder))
      file.rename(unfinished, file)
    }
    found <- readRDS(file)
    message(label, if (is.numeric(found)) paste(":", toString(paste(names(found), round(found, 3)))))
    found
  }
  found <- parallel::mclapply(split(jobs, seq_len(nrow(jobs))), score_job, mc.preschedule = FALSE)
  for (own in found) if (inherits(own, "try-error")) stop(own)
  if (length(Filter(Negate(is.null), found)) < nrow(jobs)) stop("A worker was killed. Run the benchmark again.")
  unname(found)
}

# By name and score, the mean over the `seeds` of `score(name, seed)`.
mean_scores <- function(names, score, seeds = 1:5) {
  jobs <- expand.grid(seed = seeds, name = names, stringsAsFactors = FALSE)
  apply(simplify2array(score_each(jobs, score)), 1, tapply, factor(jobs$name, names), mean)
}

# The lines of Markdown that bench/page.R collects.
figures <- new.env()

remark <- function(...) {
  writeLines(c(...))
  figures$lines <- c(figures$lines, if (length(figures$lines) > 0) "", ...)
  figures$in_table <- FALSE
}

report <- function(what, value, unit = "") {
  if (!isTRUE(figures$in_table)) remark("| what | figure |", "|---|---|")
  figure <- format(signif(as.vector(unclass(value)), 3), big.mark = ",", scientific = 9)
  row <- sprintf("| %s | %s |", what, trimws(paste(figure, unit)))
  writeLines(row)
  figures$lines <- c(figures$lines, row)
  figures$in_table <- TRUE
}

report_table <- function(table) {
  row <- function(cells) paste("|", paste(cells, collapse = " | "), "|")
  cells <- lapply(table, function(column) sub("^ *(NA|NaN)$", "", format(column, trim = TRUE, justify = "none")))
  remark(row(names(table)), paste0("|", strrep("---|", ncol(table))), apply(do.call(cbind, cells), 1, row))
}

case_series <- function(case) {
  TS.format(case$data, TRUE, replicate = "replicate", covariates = intersect("temp", names(case$data)))
}

# Builds the commit once, and gives its library.
release_library <- function(commit) {
  home <- file.path(getwd(), ".build", commit)
  library <- file.path(home, "library")
  if (!dir.exists(file.path(library, "econode"))) {
    dir.create(library, recursive = TRUE, showWarnings = FALSE)
    system2("git", c("archive --prefix=source/", commit, "| tar -x -C", shQuote(home)))
    withr::with_envvar(c(CARGO_TARGET_DIR = file.path(home, "cargo")), {
      callr::rcmd("INSTALL", c("-l", library, file.path(home, "source")), fail_on_status = TRUE)
    })
  }
  library
}

# Of this process.
peak_megabytes <- function() {
  as.numeric(gsub("\\D", "", grep("^VmHWM", readLines("/proc/self/status"), value = TRUE))) / 1024
}

# The seconds that `work` takes and the peak memory of a new R process, in which `prepare` is run by another. That
# process has the package from the first of the `libraries`.
measure_apart <- function(prepare, work, libraries = .libPaths()) {
  inputs <- callr::r(function(prepare) {
    source("bench/common.R")
    set.seed(1)
    eval(prepare, made <- new.env())
    as.list(made)
  }, list(substitute(prepare)))
  callr::r(function(work, inputs) {
    source("bench/common.R")
    seconds <- system.time(suppressWarnings(eval(work, inputs)))[["elapsed"]]
    c(seconds = seconds, megabytes = peak_megabytes())
  }, list(substitute(work), inputs), libpath = libraries)
}

# Each species limits itself and, on average, eats one other. All rest at a density of 1. If links are `one_way`, only
# one of predator and prey feels the other.
sparse_community <- function(species, rows, replicates = 1, weather = FALSE, observation_sd = 0.1, one_way = FALSE) {
  effects <- -diag(runif(species, 0.2, 0.5), species)
  for (predator in seq_len(species)) {
    prey <- sample(seq_len(species)[-predator], 1)
    effects[cbind(c(prey, predator), c(predator, prey))] <- c(-1, 0.7) * runif(1, 0.2, 0.6)
  }
  if (one_way) effects[upper.tri(effects)] <- 0
  simulate(
    simulator_glv(-rowSums(effects), effects), times = seq_len(rows), replicates = replicates, process_sd = 0.2,
    observation_sd = observation_sd, start_sd = 0.5, seed = sample(1e6, 1),
    field = if (weather) field_conditions(loadings = rep(0.2, species), memory = 2)
  )
}

# Hosts of such a community, whose taxa differ in abundance by orders of magnitude. Each sample has about 50,000 reads,
# and its total is measured. It gives the series, and the true effects in the units of that.
sparse_microbiome <- function(taxa, hosts, samples) {
  data <- sparse_community(taxa, samples, hosts, observation_sd = 0)
  truth <- aggregate(effect ~ from + to, econode::true_effects(data), mean)
  abundance <- setNames(exp(rnorm(taxa, 0, 1.5)), paste0("s", seq_len(taxa)))
  densities <- sweep(as.matrix(data[names(abundance)]), 2, abundance, `*`)
  reads <- data.frame(
    data[c("replicate", "time")], read_counts(densities, 50000),
    total = rowSums(densities) * exp(rnorm(nrow(data), 0, 0.2))
  )
  series <- TS.format(reads, time = "time", replicate = "replicate", measured = "reads", total = "total")
  truth$unit <- abundance[truth$from]
  truth$effect <- truth$effect / truth$unit
  list(series = series, truth = truth)
}
