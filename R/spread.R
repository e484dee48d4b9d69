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
#' folds and simulations are spread over them. The numbers are those of a local run, as long as the processors have the
#' same vector instructions. Each worker uses the cores that it was given, and needs the same version of econode.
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
#' model <- GLV.init(TS.format(hare_lynx[1:40, ], TRUE))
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

# A task of the core, whose parts can be saved and shared.
run_long <- function(task, arguments, run) {
  if (is.null(run$checkpoint) && count_workers() == 1) {
    return(run_core(task, arguments, run$threads))
  }
  book <- open_book(run, list(task, arguments))
  # Each pass finishes a stage: a few for each replicate at most.
  for (pass in seq_len(1e5)) {
    ledger <- list(entries = book$work, duty = if (count_workers() > 1) integer())
    reply <- await_core(task, c(arguments, list(ledger = ledger)), run$threads, function(job, last) {
      if (last || is_due(book)) keep_work(book, rust_ledger(job), now = TRUE)
    })
    if (is.null(reply$unfinished)) break
    batches <- split(reply$unfinished, seq_along(reply$unfinished) %% count_workers())
    shared <- list(task = task, arguments = arguments, entries = book$work)
    farm_out(batches, do_duty, shared, book, function(done, batch) keep_work(book, merge_entries(book$work, done)))
  }
  open_reply(reply)
}

# The entries that a worker adds to the ledger.
do_duty <- function(duty, shared, threads) {
  entries <- NULL
  arguments <- c(shared$arguments, list(ledger = list(entries = shared$entries, duty = duty)))
  open_reply(await_core(shared$task, arguments, threads, function(job, last) if (last) entries <<- rust_ledger(job)))
  Filter(function(entry) (entry$task + 1) %in% duty, entries)
}

merge_entries <- function(old, new) {
  entries <- c(new, old)
  entries[!duplicated(vapply(entries, function(entry) paste(entry$stage, entry$task), ""))]
}

# The list of `work(k, shared, threads)` for each of `count` tasks.
spread <- function(count, work, shared, run, label) {
  book <- open_book(run, list(label, count, shared))
  keep <- function(done, tasks) keep_work(book, c(book$work, stats::setNames(done, tasks)))
  on.exit(keep_work(book, book$work, now = TRUE))
  left <- setdiff(seq_len(count), as.integer(names(book$work)))
  if (count_workers() > 1) {
    batches <- split(left, seq_along(left) %% (4 * count_workers()))
    farm_out(batches, do_tasks, list(work = work, shared = shared), book, keep)
  } else {
    for (k in if (shows_progress()) cli::cli_progress_along(left, label) else seq_along(left)) {
      keep(list(work(left[k], shared, run$threads)), left[k])
    }
  }
  unname(book$work[as.character(seq_len(count))])
}

do_tasks <- function(tasks, job, threads) lapply(tasks, job$work, job$shared, threads)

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
