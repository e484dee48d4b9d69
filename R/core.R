# How long R waits for the core before it looks for Ctrl-C.
poll_milliseconds <- 50L

# R looks for Ctrl-C while it sleeps, but on Windows only if it sleeps for a millisecond or more.
event_seconds <- 0.001

# Work that ends within this many polls shows no progress bar.
polls_before_progress <- 5

# The most threads that a user may ask for.
most_threads <- 1024

run_core <- function(task, arguments, threads = NULL) open_reply(await_core(task, arguments, threads))

# Runs a task of the Rust core on its own threads. R only polls, often enough to notice
# Ctrl-C, and leaving for any reason cancels the work. `watch(job, last)` is called after each poll.
await_core <- function(task, arguments, threads, watch = function(job, last) NULL) {
  job <- rust_start(task, arguments, check_threads(threads))
  on.exit({
    rust_cancel(job)
    watch(job, last = TRUE)
  })
  bar <- NULL
  polls <- 0
  repeat {
    reply <- rust_wait(job, poll_milliseconds)
    if (is.null(reply$stage)) {
      return(reply)
    }
    Sys.sleep(event_seconds)
    watch(job, last = FALSE)
    polls <- polls + 1
    if (polls > polls_before_progress && reply$total > 0 && shows_progress()) {
      bar <- bar %||% cli::cli_progress_bar(
        total = 100, auto_terminate = FALSE, format = "{cli::pb_status} {cli::pb_bar} {cli::pb_percent}"
      )
      cli::cli_progress_update(id = bar, set = floor(100 * reply$done / reply$total), status = reply$stage)
    }
  }
}

shows_progress <- function() !isFALSE(getOption("econode.progress"))

open_reply <- function(reply) {
  if (!is.null(reply$error)) abort_econode("{reply$error}")
  reply$value
}

check_threads <- function(threads) {
  threads <- threads %||% getOption("econode.threads")
  if (!is.null(threads)) {
    return(check_whole(threads, 1, most_threads, "threads"))
  }
  under_check <- any(nzchar(Sys.getenv(c("_R_CHECK_LIMIT_CORES_", "_R_CHECK_PACKAGE_NAME_"))))
  # The workers of a future plan set mc.cores to 1.
  allowed <- if (is_number(getOption("mc.cores"))) max(getOption("mc.cores"), 1)
  as.integer(min(rust_machine()$cores, allowed, if (under_check) 2))
}

check_seed <- function(seed) {
  if (is.null(seed)) sample.int(.Machine$integer.max, 1) else check_whole(seed, -2147483647, 2147483647)
}

# A matrix of the core's random numbers, which leave R's stream alone.
uniform_draws <- function(rows, columns, seed, stream = 0) {
  run_core("uniform", list(seed = seed, stream = stream, size = c(rows, columns)), threads = 1)
}

# Raise it when a saved object changes shape, and migrate the older shape where it is read, as fit_chains() does.
format_version <- 2L

check_format <- function(version, what) {
  if (!is_number(version)) abort_econode("This {what} is damaged: it has no {.field format_version}.")
  if (version > format_version) {
    abort_econode(
      "This {what} was saved in format {version}, and this econode reads up to format {format_version}.",
      i = "Update the package."
    )
  }
}
