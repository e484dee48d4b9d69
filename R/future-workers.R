# Work on the workers of a future plan.

# A scheduler may allow any number of workers, and the work must be split into a finite number of batches.
most_workers <- 200

# The pause when no worker has finished, so that waiting does not keep a core busy.
worker_poll_seconds <- 0.02

# Only a user who has loaded future can have a plan.
count_workers <- function() if (isNamespaceLoaded("future")) min(future::nbrOfWorkers(), most_workers) else 1

# Runs `work(batch, shared, threads)` for each batch, and gives each result to `keep(result, batch)` as it arrives.
run_on_workers <- function(batches, work, shared, work_log, keep) {
  state <- list(waiting = unname(batches), running = list())
  bar <- if (shows_progress()) cli::cli_progress_bar("On the workers", total = length(batches))
  on.exit(write_checkpoint(work_log), add = TRUE)
  while (length(state$waiting) + length(state$running) > 0) {
    state <- collect_batches(fill_workers(state, work, shared), keep)
    left <- length(state$waiting) + length(state$running)
    if (!is.null(bar) && left > 0) cli::cli_progress_update(id = bar, set = length(batches) - left)
  }
  if (!is.null(state$failure)) abort_for_worker(state$failure, work_log)
}

# After a failure nothing more is sent, but what is running is still collected.
with_failure <- function(state, error) replace(state, c("failure", "waiting"), list(state$failure %||% error, list()))

fill_workers <- function(state, work, shared) {
  while (length(state$waiting) > 0 && length(state$running) < count_workers()) {
    sent <- tryCatch(send_batch(state$waiting[[1]], work, shared), error = identity)
    if (rlang::is_condition(sent)) {
      return(with_failure(state, sent))
    }
    state[c("waiting", "running")] <- list(state$waiting[-1], c(state$running, list(sent)))
  }
  state
}

collect_batches <- function(state, keep) {
  has_ended <- function(own) tryCatch(future::resolved(own$future), error = function(lost) TRUE)
  ended <- vapply(state$running, has_ended, TRUE)
  for (own in state$running[ended]) {
    done <- tryCatch(list(future::value(own$future)), error = identity)
    if (rlang::is_condition(done)) state <- with_failure(state, done) else keep(done[[1]], own$batch)
  }
  state$running <- state$running[!ended]
  if (!any(ended)) Sys.sleep(worker_poll_seconds)
  state
}

send_batch <- function(batch, work, shared) {
  # The limit guards against exporting data by accident, and these data are meant.
  old <- options(future.globals.maxSize = Inf)
  on.exit(options(old))
  globals <- list(on_worker = on_worker, work = work, batch = batch, shared = shared, version = own_version())
  call <- quote(on_worker(work, batch, shared, version))
  list(
    batch = batch,
    future = future::future(call, substitute = FALSE, globals = globals, packages = "econode", seed = NULL)
  )
}

on_worker <- function(work, batch, shared, version) {
  if (own_version() != version) abort_econode("A worker has econode {own_version()}, and this process has {version}.")
  old <- options(econode.progress = FALSE)
  on.exit(options(old))
  work(batch, shared, min(check_threads(NULL), future::availableCores()))
}

abort_for_worker <- function(failure, work_log) {
  if (inherits(failure, "econode_error")) stop(failure)
  work_log$path <- work_log$path %||% tempfile("econode", fileext = ".rds")
  abort_econode(
    "A worker failed: {conditionMessage(failure)}",
    i = "The finished work is kept. To resume, set the {.fn future::plan} again, and repeat the call with
         {.code checkpoint = {encodeString(work_log$path, quote = '\"')}}."
  )
}
