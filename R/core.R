# Runs a task of the Rust core on its own threads. R only waits, in spells short enough to notice
# Ctrl-C, and leaving for any reason cancels the work.
run_core <- function(task, arguments, threads = NULL) {
  job <- rust_start(task, arguments, check_threads(threads))
  on.exit(rust_cancel(job))
  bar <- NULL
  spells <- 0
  repeat {
    reply <- rust_wait(job, 50L)
    if (is.null(reply$stage)) {
      return(open_reply(reply))
    }
    Sys.sleep(0)
    spells <- spells + 1
    if (spells > 5 && reply$total > 0 && !isFALSE(getOption("econode.progress"))) {
      bar <- bar %||% cli::cli_progress_bar(
        total = 100, auto_terminate = FALSE, format = "{cli::pb_status} {cli::pb_bar} {cli::pb_percent}"
      )
      cli::cli_progress_update(id = bar, set = floor(100 * reply$done / reply$total), status = reply$stage)
    }
  }
}

open_reply <- function(reply) {
  if (!is.null(reply$error)) abort_econode("{reply$error}")
  reply$value
}

check_threads <- function(threads) {
  threads <- threads %||% getOption("econode.threads")
  if (!is.null(threads)) {
    return(check_whole(threads, 1, 1024, "threads"))
  }
  under_check <- any(nzchar(Sys.getenv(c("_R_CHECK_LIMIT_CORES_", "_R_CHECK_PACKAGE_NAME_"))))
  as.integer(min(rust_machine()$cores, if (under_check) 2))
}

check_seed <- function(seed) {
  if (is.null(seed)) sample.int(.Machine$integer.max, 1) else check_whole(seed, -2147483647, 2147483647)
}

# Raise it, and migrate in check_format(), when a saved object changes shape.
format_version <- 1L

check_format <- function(version, what) {
  if (!is_number(version)) abort_econode("This {what} is damaged: it has no {.field format_version}.")
  if (version > format_version) {
    abort_econode(
      "This {what} was saved in format {version}, and this econode reads up to format {format_version}.",
      i = "Update the package."
    )
  }
}
