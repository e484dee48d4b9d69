# Refusals of work that is too large. ?econode states the limits.

# The memory that is taken to be free where the system does not say.
assumed_free_bytes <- 8e9

# The limits on species and covariates that ?econode states.
most_inputs <- 200
most_midpoint_inputs <- 1000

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
check_memory <- function(numbers, what = "The fit", small = 0, remedy = "Use fewer members, rows or species.") {
  if (numbers < small) {
    return(invisible())
  }
  allowed <- memory_allowed()
  if (8 * numbers > allowed) {
    abort_econode(
      "{what} would need about {signif(8e-9 * numbers, 2)} GB of memory,
       and {signif(1e-9 * allowed, 2)} GB is available.",
      i = "{remedy} {.code options(econode.memory = )} sets the limit, in GB."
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
  if (all(is.na(left))) assumed_free_bytes else max(0, min(left, na.rm = TRUE))
}

# Where the samples may miss a covariate's course, a replicate is also interpolated twice between each of its times.
most_nodes <- function(replicate) {
  times <- unique(c(replicate$times, unlist(lapply(replicate$covariates, `[[`, "time"))))
  if (length(replicate$covariates) > 0) 2 * length(times) else 0
}

fit_rows <- function(layout, method) {
  nrow(layout$rows) + if (method %in% c("bngm", "trajectory")) sum(vapply(layout$core$replicates, most_nodes, 1)) else 0
}

weight_count <- function(layout, networks, method) {
  units <- max(networks$units %||% usual_units)
  per_input <- if (units == 0) 1 else if (method == "statespace") 20 else units + 1
  length(layout$species) * (length(layout$inputs) * per_input + 3 * units)
}

# The numbers that one member holds.
member_size <- function(layout, networks, method, pooling) {
  drivers <- if (method == "statespace") allowed_drivers(networks, layout) else 0
  groups <- if (identical(pooling %||% "complete", "complete")) 1 else length(layout$replicates)
  paths <- if (method == "midpoint") 0 else fit_rows(layout, method) * (2 * length(layout$inputs) + drivers)
  weight_count(layout, networks, method) * groups + paths
}

# A chain's record of the filter, which also gives the forecast errors, and its columns of up to eight steps a row.
# Up to ten species it may have three copies of a surrogate's curvature. Up to twenty its joint moves may hold three
# factors of all the paths, and each weight's response.
chain_size <- function(rows, species, weights) {
  joint <- if (species <= many_species) (species + 4) * (18 * (species + 4) + 3 * species * (species + 12)) else 0
  rows * (14 * species^2 + 200 * species + 600 + joint) + if (species <= 10) 3 * min(weights, 2500)^2 else 0
}

# The size of a fit to time series: its members, the numbers `monitored` in its chains, and each thread's work space.
check_fit_size <- function(layout, networks, method, members, pooling, threads, monitored = 0) {
  species <- length(layout$species)
  inputs <- length(layout$inputs)
  check_limit(inputs - 1, if (method == "midpoint") most_midpoint_inputs else most_inputs, "species and covariates")
  rows <- fit_rows(layout, method)
  weights <- weight_count(layout, networks, method)
  # The chains hold up to twice as many paths as the members do, in half the space.
  paths <- if (method == "statespace") max(members, 250) * 2 * rows * species else 0
  kept <- members * member_size(layout, networks, method, pooling) + monitored + paths
  work <- switch(method,
    statespace = min(threads, chain_count) * chain_size(rows, species, weights),
    trajectory = threads * 3 * weights * (rows * species + weights), threads * 10 * rows * weights / species
  )
  check_memory(4 * kept + work + 60 * rows * inputs)
}
