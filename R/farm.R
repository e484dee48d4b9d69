# Work on the workers of a future plan.

# Only a user who has loaded future can have a plan. A scheduler may allow any number of workers.
count_workers <- function() if (isNamespaceLoaded("future")) min(future::nbrOfWorkers(), 200) else 1

# Runs `work(batch, shared, threads)` for each batch, and gives each result to `keep(result, batch)` as it arrives.
farm_out <- function(batches, work, shared, book, keep) {
  batches <- unname(batches)
  running <- list()
  failure <- NULL
  note <- function(error) failure <<- failure %||% error
  bar <- if (shows_progress()) cli::cli_progress_bar("On the workers", total = length(batches))
  on.exit(write_book(book), add = TRUE)
  while (length(running) > 0 || length(batches) > 0 && is.null(failure)) {
    if (length(batches) > 0 && is.null(failure) && length(running) < count_workers()) {
      tryCatch(running[[length(running) + 1]] <- send_batch(batches[[1]], work, shared), error = note)
      batches <- batches[-1]
      next
    }
    ended <- vapply(running, function(own) tryCatch(future::resolved(own$future), error = function(lost) TRUE), TRUE)
    for (own in running[ended]) {
      done <- tryCatch(list(future::value(own$future)), error = function(error) list(NULL, note(error)))
      if (length(done) == 1) keep(done[[1]], own$batch)
      if (!is.null(bar)) cli::cli_progress_update(id = bar)
    }
    running <- running[!ended]
    if (!any(ended)) Sys.sleep(0.02)
  }
  if (!is.null(failure)) stop_farming(failure, book)
}

send_batch <- function(batch, work, shared) {
  # The limit guards against exporting data by accident, and these data are meant.
  old <- options(future.globals.maxSize = Inf)
  on.exit(options(old))
  globals <- list(on_worker = on_worker, work = work, batch = batch, shared = shared, version = own_version())
  call <- quote(on_worker(work, batch, shared, version))
  list(batch = batch, future = future::future(call, substitute = FALSE, globals = globals, packages = "econode", seed = NULL))
}

on_worker <- function(work, batch, shared, version) {
  if (own_version() != version) abort_econode("A worker has econode {own_version()}, and this process has {version}.")
  old <- options(econode.progress = FALSE)
  on.exit(options(old))
  work(batch, shared, min(check_threads(NULL), future::availableCores()))
}

stop_farming <- function(failure, book) {
  if (inherits(failure, "econode_error")) stop(failure)
  book$path <- book$path %||% tempfile("econode", fileext = ".rds")
  abort_econode(
    "A worker failed: {conditionMessage(failure)}",
    i = "The finished work is kept. To resume, set the {.fn future::plan} again, and repeat the call with
         {.code checkpoint = {encodeString(book$path, quote = '\"')}}."
  )
}
