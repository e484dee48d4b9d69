# Messages are cli templates. The user's text enters only through `{}`, so it is never interpreted.

# R cuts a warning short at 1000 characters.
most_examples <- 3

abort_econode <- function(..., .envir = parent.frame()) {
  cli::cli_abort(c(...), class = "econode_error", call = NULL, .envir = .envir)
}

warn_econode <- function(..., class = NULL, .envir = parent.frame()) {
  cli::cli_warn(c(...), class = c(class, "econode_warning"), .envir = .envir)
}

inform_econode <- function(..., .frequency = "always", .envir = parent.frame()) {
  cli::cli_inform(c(...), class = "econode_message", .frequency = .frequency, .frequency_id = ..1, .envir = .envir)
}

# Stops where a table can be read in several ways. `readings` has the argument for each, under what it supposes.
ask_which <- function(problem, readings) {
  bullets <- sprintf("If {names(readings)[%1$d]}, give {.code {readings[[%1$d]]}}.", seq_along(readings))
  abort_econode("{problem}", stats::setNames(bullets, rep("i", length(bullets))))
}

quoted <- function(names) encodeString(names, quote = "\"")

quietly <- function(code) suppressMessages(suppressWarnings(code, "econode_warning"), "econode_message")

# One of many refits: its `value`, or NULL if it failed, and a table of its `problems`. Those are plain data, so they
# come back from a worker or a checkpoint as they do from this process.
attempt <- function(code) {
  problems <- new_problems()
  note <- function(condition, kind) {
    # Bullets and line breaks depend on the console, which a worker does not share.
    text <- gsub("\\s+", " ", gsub("\n[ix*!\u2139\u2716\u2022] ", " ", cli::ansi_strip(conditionMessage(condition))))
    problems <<- rbind(problems, new_problems(kind, text))
    NULL
  }
  value <- tryCatch(
    withCallingHandlers(suppressMessages(code, "econode_message"), warning = function(warning) {
      note(warning, "warning")
      tryInvokeRestart("muffleWarning")
    }),
    econode_error = function(error) note(error, "failure")
  )
  list(value = value, problems = problems)
}

new_problems <- function(kind = character(), message = character()) data.frame(kind, message)

# A warning for each sort of problem, with some examples. `task` says which of the `tried` tasks met each,
# `what` names those, and `cost` says what a failure does to the result.
warn_of_problems <- function(problems, task, tried, what, cost) {
  # Problems are of one sort if their first four words are, numbers aside; the names of species tend to come later.
  wording <- gsub("[0-9]+([.,][0-9]+)*", "", problems$message)
  sorts <- paste(problems$kind, sub("^((\\S* ){4}).*", "\\1", wording))
  for (rows in split(seq_along(sorts), factor(sorts, unique(sorts)))) {
    failed <- problems$kind[rows[1]] == "failure"
    examples <- problems$message[rows[!duplicated(wording[rows])]]
    shown <- seq_len(min(length(examples), most_examples))
    warn_econode(
      "{length(unique(task[rows]))} of {tried} {what} {if (failed) 'failed' else 'gave a warning'}:",
      stats::setNames(sprintf("{examples[%d]}", shown), rep("x", length(shown))),
      x = if (length(examples) > most_examples) "And {length(examples) - most_examples} more of this sort.",
      i = if (failed) cost
    )
  }
}
