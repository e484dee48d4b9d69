new_run <- function(seed, threads) list(seed = check_seed(seed), threads = check_threads(threads))

# The list of `work(k, shared, threads)` for each of `count` tasks.
spread <- function(count, work, shared, run, label) {
  tasks <- seq_len(count)
  lapply(if (isFALSE(getOption("econode.progress"))) tasks else cli::cli_progress_along(tasks, label), work, shared, run$threads)
}

# The results that are not errors. `what` names one task.
keep_successes <- function(found, what, remedy) {
  failed <- vapply(found, rlang::is_condition, TRUE)
  if (all(failed)) {
    abort_econode("No {what} could be fitted. The first met this:", x = "{conditionMessage(found[[1]])}", i = remedy)
  }
  if (any(failed)) {
    warn_econode(
      "{sum(failed)} of {length(failed)} {what}s failed and were left out.", x = "{conditionMessage(found[failed][[1]])}"
    )
  }
  found[!failed]
}
