# Refusals of work that is too large. ?econode states the limits.

check_limit <- function(count, most, what) {
  if (count > most) {
    counts <- format(c(count, most), big.mark = ",", scientific = FALSE, trim = TRUE)
    abort_econode("There are {counts[1]} {what}, and the limit is {counts[2]}.", i = "{.code ?econode} lists the limits.")
  }
}

# Rust cannot recover from a failed allocation, so the need for so many `numbers` is judged beforehand.
check_memory <- function(numbers, what = "The fit") {
  allowed <- memory_allowed()
  if (8 * numbers > allowed) {
    abort_econode(
      "{what} would need about {signif(8e-9 * numbers, 2)} GB of memory, and {signif(1e-9 * allowed, 2)} GB is available.",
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
    suppressWarnings(as.numeric(sub("^\\s*(\\S+).*", "\\1", substring(lines[startsWith(as.character(lines), label)][1], nchar(label) + 1))))[1]
  }
  left <- c(
    1024 * read("/proc/meminfo", "MemAvailable:"),
    read("/proc/self/limits", "Max address space") - 1024 * read("/proc/self/status", "VmSize:"),
    read("/sys/fs/cgroup/memory.max") - 1024 * read("/proc/self/status", "VmRSS:")
  )
  if (all(is.na(left))) 8e9 else max(0, min(left, na.rm = TRUE))
}
