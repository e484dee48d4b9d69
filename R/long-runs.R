# Only a guard against an endless loop: each pass finishes a stage, and a replicate has a few at most.
most_passes <- 1e5

# With several batches each, a worker that finishes early takes another, and a lost worker loses less.
batches_per_worker <- 4

#' Long fits: checkpoints and clusters
#'
#' @section Checkpoints:
#' Give `checkpoint = "file.rds"` to [fit()][fit.econode_model], [cross_validate()], [compare_models()] or
#' [recovery_study()]. Finished work is written there every few seconds, and the file is always whole. After Ctrl-C, a
#' killed process or a lost worker, the same call carries on to the very result that it would have had; without a
#' `seed` it takes the checkpoint's. A checkpoint of other data, settings or version of the package is refused.
#' Delete the file when you have saved the result.
#'
#' @section Several machines:
#' Under a plan of the future package with several workers, the members of an ensemble, chains, bootstrap refits,
#' folds and simulations are spread over them. The numbers are those of a local run if the workers have the same vector
#' instructions and the same system, whose library of mathematics gives logs and exponentials their last digit.
#' Otherwise they differ as those of another seed do. Each worker uses the cores that it was given, and needs the same
#' version of econode.
#'
#' ```
#' future::plan("multisession", workers = 8)
#' future::plan("cluster", workers = c("node1", "node2"))
#'
#' # Slurm, with a template file as future.batchtools describes
#' future::plan(future.batchtools::batchtools_slurm, workers = 20, resources = list(ncpus = 1, walltime = 3600))
#' result <- fit(model, chains = 20, checkpoint = "fit.rds")
#' ```
#'
#' On one machine no plan is needed: threads do the same for less. If a worker dies, the others' work is kept, and the
#' error says how to resume.
#' @examples
#' file <- tempfile(fileext = ".rds")
#' model <- GLV.init(TS.format(hare_lynx[1:40, ], TRUE), hidden = 0)
#' first <- fit(model, checkpoint = file)
#' identical(fit(model, checkpoint = file), first)
#' @name long_fits
NULL

# How a piece of work is to be run.
new_run <- function(seed, threads, checkpoint = NULL) {
  saved <- read_checkpoint(checkpoint)
  list(
    seed = check_seed(seed %||% saved$seed), threads = check_threads(threads), checkpoint = checkpoint, saved = saved
  )
}

# A task of the core, whose parts can be saved and shared. The core's `ledger` has an entry for each finished part, and
# its `duty` lists the parts that this process is to run: all if NULL. With none, it only reports what is unfinished.
run_long <- function(task, arguments, run) {
  if (is.null(run$checkpoint) && count_workers() == 1) {
    return(run_core(task, arguments, run$threads))
  }
  work_log <- open_work_log(run, list(task, arguments))
  for (pass in seq_len(most_passes)) {
    ledger <- list(entries = work_log$work, duty = if (count_workers() > 1) integer())
    reply <- await_core(task, c(arguments, list(ledger = ledger)), run$threads, function(job, last) {
      if (last || checkpoint_due(work_log)) log_work(work_log, rust_ledger(job), now = TRUE)
    })
    if (is.null(reply$unfinished)) break
    batches <- split(reply$unfinished, seq_along(reply$unfinished) %% count_workers())
    shared <- list(task = task, arguments = arguments, entries = work_log$work)
    keep <- function(done, batch) log_work(work_log, merge_entries(work_log$work, done))
    run_on_workers(batches, run_core_tasks, shared, work_log, keep)
  }
  open_reply(reply)
}

# The entries that a worker adds to the ledger.
run_core_tasks <- function(tasks, shared, threads) {
  entries <- NULL
  arguments <- c(shared$arguments, list(ledger = list(entries = shared$entries, duty = tasks)))
  open_reply(await_core(shared$task, arguments, threads, function(job, last) if (last) entries <<- rust_ledger(job)))
  Filter(function(entry) (entry$task + 1) %in% tasks, entries)
}

merge_entries <- function(old, new) {
  entries <- c(new, old)
  entries[!duplicated(vapply(entries, function(entry) paste(entry$stage, entry$task), ""))]
}

# The list of `work(k, shared, threads)` for each of `count` tasks.
map_tasks <- function(count, work, shared, run, label) {
  work_log <- open_work_log(run, list(label, count, shared))
  keep <- function(done, tasks) log_work(work_log, c(work_log$work, stats::setNames(done, tasks)))
  on.exit(log_work(work_log, work_log$work, now = TRUE))
  left <- setdiff(seq_len(count), as.integer(names(work_log$work)))
  if (count_workers() > 1) {
    batches <- split(left, seq_along(left) %% (batches_per_worker * count_workers()))
    run_on_workers(batches, run_r_tasks, list(work = work, shared = shared), work_log, keep)
  } else {
    for (k in if (shows_progress()) cli::cli_progress_along(left, label) else seq_along(left)) {
      keep(list(work(left[k], shared, run$threads)), left[k])
    }
  }
  unname(work_log$work[as.character(seq_len(count))])
}

run_r_tasks <- function(tasks, job, threads) lapply(tasks, job$work, job$shared, threads)

# The results that are not errors. `what` names one task.
keep_successes <- function(found, what, remedy) {
  failed <- vapply(found, rlang::is_condition, TRUE)
  if (all(failed)) {
    abort_econode("No {what} could be fitted. The first met this:", x = "{conditionMessage(found[[1]])}", i = remedy)
  }
  if (any(failed)) {
    warn_econode(
      "{sum(failed)} of {length(failed)} {what}s failed and were left out.",
      x = "{conditionMessage(found[failed][[1]])}"
    )
  }
  found[!failed]
}
