# Which column of a raw table is which: the time, the species, and those that are neither.

# Time that starts again no more than once in this many rows suggests separate series, not shuffled rows.
rows_per_restart <- 5

# The checked `table` without the columns that are left out, its `roles`, its cells' `limits`, and the columns to be
# `logged`. `given` has the roles that the user gave, by name or position.
understand_table <- function(data, given, indexLog, omit, keep) {
  table <- check_table(data)
  for (role in c("time", "replicate", "effort")) {
    if (length(given[[role]]) > 1) refuse_argument(given[[role]], role, "the name or position of one column")
  }
  given <- Map(check_columns, given, list(names(table)), names(given))
  if (is.numeric(indexLog)) indexLog <- check_columns(indexLog, names(table))
  omit <- check_columns(omit, names(table))
  if (is.numeric(keep)) keep <- check_columns(keep, names(table))
  limits <- stated_limits(data)
  table[names(limits)] <- Map(with_limits, table[names(limits)], limits)
  if (is.data.frame(data)) {
    table <- naming_reader(read_frame(table, given, omit, c(keep, attr(data, "plain_numbers"))))
  }
  described <- c(attr(data, "identifiers"), attr(table, "identifiers"))
  given$time <- choose_time(table, given, omit, described)
  roles <- do.call(assign_roles, c(list(setdiff(names(table), omit)), Filter(length, given)))
  kept <- c(check_columns(keep, names(table)), if (is.character(indexLog)) indexLog)
  limits <- stated_limits(`attr<-`(table, "detection_limits", NULL))
  table <- `attr<-`(check_table(table), "identifiers", NULL)
  omitted <- c(stats::setNames(rep("as asked", length(omit)), omit), find_omitted(table, roles, kept, described))
  roles$species <- setdiff(roles$species, names(omitted))
  if (length(omitted) > 0) roles$omitted <- omitted
  list(table = table[!names(table) %in% names(omitted)], roles = roles, limits = limits, logged = indexLog)
}

# A refusal in the reader's stages names the reader's arguments.
naming_reader <- function(code) {
  tryCatch(code, econode_error = function(error) {
    error$body <- c(error$body, i = "Such arguments go to `TS.read()`, which takes a data frame too.")
    stop(error)
  })
}

# The stages of TS.read() that a table in R may still need. Columns with a role stay as they are.
read_frame <- function(table, given, omit, kept) {
  has_role <- unlist(given[names(given) != "time"], use.names = FALSE)
  is_own_time <- length(given$time) > 0 & !names(table) %in% given$time
  forms <- list(text = c(has_role, omit, kept, names(table)[is_own_time & !is_named(names(table), time_kinds)]))
  table <- read_dated_columns(table, forms)
  asked <- list(kept = c(unlist(given), omit, kept), labels = given$replicate)
  if (!is.null(find_long(table, NULL, NULL, asked$kept))) {
    table <- reshape_table(table[!names(table) %in% omit], asked)
    lost <- setdiff(unlist(given), names(table))
    if (length(lost) > 0) abort_econode("{.field {lost}} must have one value in each sample of a long table.")
  }
  if (length(given$time) > 0) forms$text <- union(forms$text, setdiff(names(table)[!holds_times(table)], given$time))
  read_times(table, forms, given$time)
}

# The first column, unless another is plainly the time.
choose_time <- function(table, given, omit, described) {
  if (length(given$time) > 0) {
    return(given$time)
  }
  free <- table[setdiff(names(table), c(unlist(given), omit))]
  timed <- Filter(function(own) is.numeric(own) || is_dated(own), free[varying_times(free)])
  # A year gives way to a time that tells more rows apart.
  tells_all <- function(name) {
    moments <- group_rows(table[c(name, given$replicate)], nrow(table))
    all(vapply(timed, is_function_of, TRUE, moments))
  }
  first <- names(table)[1]
  finest <- Filter(tells_all, names(timed))
  # The order of a sample sheet's columns says nothing of which is the time.
  numbers <- names(Filter(function(own) is.numeric(own) && varies(own), free[names(free) %in% described]))
  if (length(timed) == 0) ask_time(numbers[!is_named(numbers, c("label", "identifier"))])
  if (any(length(timed) == 0, first %in% finest, is_plain_time(table, first, setdiff(names(free), names(timed))))) {
    return(first)
  }
  candidates <- if (length(finest) > 0) finest else names(timed)
  if (any(vapply(timed[candidates], is_dated, TRUE))) candidates <- names(Filter(is_dated, timed[candidates]))
  ask_time(candidates)
  inform_econode("{.field {candidates}} is taken as the time; {.arg time} changes this.")
  candidates
}

ask_time <- function(candidates) {
  if (length(candidates) > 1) {
    ask_which(
      "More than one column could be the time.",
      stats::setNames(paste("time =", quoted(candidates)), paste("it is", candidates))
    )
  }
}

# Whether a first column of another name is a time all the same.
is_plain_time <- function(table, name, free) {
  values <- table[[name]]
  could_be <- name %in% setdiff(free, c("X", "V1")) & !is_named(name, c("label", "identifier", "coordinate"))
  could_be && is.numeric(values) && varies(values) && isTRUE(mean(diff(values) < 0) <= 1 / rows_per_restart)
}

# Tables that are valid as they stand, but probably not what the user meant.
mention_doubtful_times <- function(table, roles, time_guessed) {
  time <- as.numeric(table[[roles$time]])
  restarts <- sum(diff(time) < 0)
  if (!is.null(roles$replicate) || restarts == 0) {
    return(invisible())
  }
  if (anyDuplicated(time) && restarts <= length(time) / rows_per_restart) {
    inform_econode(
      "Time starts again {restarts} time{?s}; rows that share a time are taken as repeated measurements.",
      i = "If they are separate series, name the column that tells them apart in {.arg replicate}."
    )
  } else if (time_guessed && !holds_times(table[roles$time])) {
    inform_econode("{.field {roles$time}} is taken as time, but is out of order.", i = "Name another in {.arg time}.")
  }
}

# Two columns of a wide table may be one species, and two labels one replicate.
warn_of_twins <- function(names, what, remedy) {
  keys <- name_key(names)
  twins <- names[keys %in% keys[duplicated(keys) & nchar(keys) > longest_code][1]]
  if (length(twins) > 0) warn_econode("{.val {twins}} are fitted as different {what}.", i = remedy)
}

assign_roles <- function(columns, time, replicate = NULL, covariates = NULL, effort = NULL, total = NULL) {
  roles <- list(
    time = check_columns(time, columns),
    replicate = if (!is.null(replicate)) check_columns(replicate, columns),
    covariates = check_columns(covariates, columns)
  )
  if (length(roles$time) != 1) refuse_argument(time, "time", "one column")
  if (length(roles$replicate) > 1) refuse_argument(replicate, "replicate", "one column")
  if (!is.null(effort)) {
    roles$effort <- check_columns(effort, columns)
    if (length(roles$effort) != 1) refuse_argument(effort, "effort", "one column")
  }
  if (!is.null(total)) roles$total <- check_columns(total, columns)
  taken <- unlist(roles, use.names = FALSE)
  if (anyDuplicated(taken)) {
    abort_econode(
      "Column {.field {taken[duplicated(taken)][1]}} has more than one role.",
      i = "Check {.arg time} (by default the first column),
           {.arg {c('replicate', 'covariates', intersect(c('effort', 'total'), names(roles)))}}."
    )
  }
  roles$species <- setdiff(columns, taken)
  if (length(roles$species) == 0) abort_econode("{.arg TS} has no column left for a species.")
  roles
}
