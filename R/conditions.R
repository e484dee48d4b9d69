# Messages are cli templates. The user's text enters only through `{}`, so it is never interpreted.

abort_econode <- function(..., .envir = parent.frame()) {
  cli::cli_abort(c(...), class = "econode_error", call = NULL, .envir = .envir)
}

warn_econode <- function(..., .envir = parent.frame()) {
  cli::cli_warn(c(...), class = "econode_warning", .envir = .envir)
}

inform_econode <- function(..., .frequency = "always", .envir = parent.frame()) {
  cli::cli_inform(c(...), class = "econode_message", .frequency = .frequency, .frequency_id = ..1, .envir = .envir)
}
