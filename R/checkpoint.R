# A work log holds the finished work of one job, and writes it to the job's checkpoint if it has one.

# A checkpoint is written no more often than this.
least_checkpoint_seconds <- 2

# Work goes on for this many times as long as the last write took, so writing takes a twentieth of the time at most.
work_per_write <- 20

read_checkpoint <- function(checkpoint) {
  if (is.null(checkpoint)) {
    return(NULL)
  }
  if (!rlang::is_string(checkpoint) || is.na(checkpoint) || !nzchar(checkpoint)) {
    refuse_argument(checkpoint, "checkpoint", "the name of a file")
  }
  if (!file.exists(checkpoint)) {
    return(NULL)
  }
  open_checkpoint(tryCatch(readRDS(checkpoint), error = identity, warning = identity), checkpoint)
}

open_checkpoint <- function(saved, checkpoint) {
  if (!inherits(saved, "econode_checkpoint")) {
    abort_econode("{.file {checkpoint}} exists and is not a checkpoint.", i = "Name another file, or delete this one.")
  }
  if (!identical(saved$version, own_version()) || is.null(saved$crc32)) {
    abort_econode(
      "{.file {checkpoint}} is from another econode, of version {saved$version}.",
      i = "Resume with that version, or delete it."
    )
  }
  if (!is.raw(saved$work) || !identical(saved$crc32, rust_checksum(saved$work))) {
    abort_econode("{.file {checkpoint}} is damaged.", i = "Delete it to start again.")
  }
  saved$work <- unserialize(saved$work)
  saved
}

own_version <- function() unname(getNamespaceVersion("econode"))

# `job` is everything that the result depends on.
open_work_log <- function(run, job) {
  if (!is.null(run$saved) && !identical(run$saved$job, job)) {
    abort_econode(
      "{.file {run$checkpoint}} is a checkpoint of other data or settings.",
      i = "Repeat the call that made it, name another file, or delete this one."
    )
  }
  work_log <- list2env(list(path = run$checkpoint, seed = run$seed, job = job, work = run$saved$work %||% list()))
  write_checkpoint(work_log)
  work_log
}

checkpoint_due <- function(work_log) !is.null(work_log$path) && Sys.time() > work_log$due

log_work <- function(work_log, work, now = FALSE) {
  work_log$work <- work
  if (now || checkpoint_due(work_log)) write_checkpoint(work_log)
}

# Only a whole file ever has the checkpoint's name.
write_checkpoint <- function(work_log) {
  if (is.null(work_log$path)) {
    return(invisible())
  }
  began <- Sys.time()
  bytes <- serialize(work_log$work, NULL, xdr = FALSE)
  saved <- list(
    version = own_version(), seed = work_log$seed, job = work_log$job, work = bytes, crc32 = rust_checksum(bytes)
  )
  partial <- paste0(work_log$path, ".", Sys.getpid(), ".part")
  on.exit(unlink(partial))
  failure <- tryCatch(
    {
      saveRDS(structure(saved, class = "econode_checkpoint"), partial, compress = FALSE)
      if (!file.rename(partial, work_log$path)) "it could not be replaced"
    },
    warning = conditionMessage, error = conditionMessage
  )
  if (!is.null(failure)) abort_econode("Could not write the checkpoint {.file {work_log$path}}: {failure}.")
  took <- as.numeric(Sys.time() - began, units = "secs")
  work_log$due <- Sys.time() + max(least_checkpoint_seconds, work_per_write * took)
}
