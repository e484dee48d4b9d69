# Runs benchmarks, each in a new process, and writes their sections of the page of figures.
# A script's first line is its title, and the rest of its opening comment is its method.

page <- "docs/benchmarks.md"
benchmarks <- c(
  "accuracy", "further", "field", "surveys", "strangers", "league", "experiments", "microbes", "mice", "mdsine",
  "cultures", "seeds", "calibration", "statespace", "bngm", "trajectory", "glv", "endpoints", "ode", "chemostats",
  "noise", "latent", "responses", "petab", "reading", "scaling", "large", "species", "interrupts", "kernels"
)

hardware <- function() {
  processor <- sub(".*: ", "", grep("^model name", readLines("/proc/cpuinfo"), value = TRUE)[1])
  sprintf(
    "Measured on %d cores of an %s with %s, under %s and R %s.", parallel::detectCores(), processor,
    econode:::rust_machine()$instructions, utils::osVersion, getRversion()
  )
}

measure <- function(name) {
  script <- sprintf("bench/%s.R", name)
  figures <- callr::r(function(script) {
    source(script)
    get("figures")$lines
  }, list(script), show = TRUE)
  lines <- readLines(script)
  opening <- sub("^# ?", "", lines[seq_len(match("", lines) - 1)])
  c(sprintf("## %s: `bench/run %s`", opening[1], name), opening[-1], "", figures, "", hardware(), "")
}

wanted <- commandArgs(TRUE)
if (identical(wanted, "all")) wanted <- benchmarks
if (!all(wanted %in% benchmarks)) stop("The benchmarks are: all, ", toString(benchmarks))
for (name in wanted) {
  section <- measure(name)
  lines <- readLines(page)
  sections <- split(lines, cumsum(startsWith(lines, "## ")))
  names(sections) <- c("opening", sub(".*`bench/run (.*)`", "\\1", vapply(sections[-1], `[`, "", 1)))
  sections[[name]] <- section
  sections <- lapply(sections[intersect(c("opening", benchmarks), names(sections))], paste, collapse = "\n")
  writeLines(paste(trimws(sections), collapse = "\n\n"), page)
}
