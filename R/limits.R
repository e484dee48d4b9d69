# Refusals of work that is too large. ?econode states the limits.

with_commas <- function(number) format(number, big.mark = ",", scientific = FALSE, trim = TRUE)

check_limit <- function(count, most, what) {
  if (count > most) {
    abort_econode(
      "There are {with_commas(count)} {what}, and the limit is {with_commas(most)}.",
      i = "{.code ?econode} lists the limits."
    )
  }
}

# Rust cannot recover from a failed allocation, so the need for so many `numbers` is judged beforehand.
check_memory <- function(numbers, what = "The fit", small = 0) {
  if (numbers < small) {
    return(invisible())
  }
  allowed <- memory_allowed()
  if (8 * numbers > allowed) {
    abort_econode(
      "{what} would need about {signif(8e-9 * numbers, 2)} GB of memory,
       and {signif(1e-9 * allowed, 2)} GB is available.",
      i = "Use fewer members, rows or species. {.code options(econode.memory = )} sets the limit, in GB."
    )
  }
}

# In bytes: the option, or else what the system says is left, or else 8 GB.
memory_allowed <- function() {
  if (!is.null(getOption("econode.memory"))) {
    return(1e9 * check_number(getOption("econode.memory"), 1e-100, arg = "econode.memory"))
  }
  read <- function(file, label = "") {
    lines <- if (file.access(file, 4) == 0) readLines(file, warn = FALSE)
    rest <- substring(lines[startsWith(as.character(lines), label)][1], nchar(label) + 1)
    suppressWarnings(as.numeric(sub("^\\s*(\\S+).*", "\\1", rest)))[1]
  }
  left <- c(
    1024 * read("/proc/meminfo", "MemAvailable:"),
    read("/proc/self/limits", "Max address space") - 1024 * read("/proc/self/status", "VmSize:"),
    read("/sys/fs/cgroup/memory.max") - 1024 * read("/proc/self/status", "VmRSS:")
  )
  if (all(is.na(left))) 8e9 else max(0, min(left, na.rm = TRUE))
}

# Where the samples may miss a covariate's course, a replicate is also interpolated twice between each of its times.
most_nodes <- function(replicate) {
  times <- unique(c(replicate$times, unlist(lapply(replicate$drivers, `[[`, "time"))))
  if (length(replicate$drivers) > 0) 2 * length(times) else 0
}

# The size of a fit to time series: its members, and the work space of each thread.
check_fit_size <- function(layout, networks, method, members, pooling, threads) {
  species <- length(layout$species)
  inputs <- length(layout$inputs)
  rows <- nrow(layout$rows)
  check_limit(inputs - 1, if (method == "midpoint") 1000 else 200, "species and covariates")
  if (method %in% c("bngm", "trajectory")) rows <- rows + sum(vapply(layout$core$replicates, most_nodes, 1))
  groups <- if (identical(pooling %||% "complete", "complete")) 1 else length(layout$replicates)
  units <- max(networks$units %||% 10)
  weights <- species * (inputs * if (units == 0) 1 else if (method == "statespace") 20 else units + 1) +
    3 * species * units
  kept <- members * (weights * groups + if (method == "midpoint") 0 else 2 * rows * inputs)
  work <- switch(method,
    statespace = min(threads, 4) * 2 * rows * (9 * (species + 3)^2 + 60 * inputs + 2 * species^2),
    trajectory = threads * 3 * weights * (rows * species + weights), threads * 10 * rows * weights / species
  )
  check_memory(4 * kept + work + 60 * rows * inputs)
}
