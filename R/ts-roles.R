# Which column of a raw table is which: the time, the species, and those that are neither.

# Time that starts again no more than once in this many rows suggests separate series, not shuffled rows.
rows_per_restart <- 5

# A column is a sum of others only if that holds for so many different values, within this share for rounding.
fewest_sum_values <- 4
sum_tolerance <- 0.002

# No species rises by exactly one for so many rows.
fewest_numbered_rows <- 12

# Whole numbers are labels if at least this share of the pairs of a time and a number occur, and none twice.
least_crossed_share <- 0.7

# The checked `table` without the columns that are left out, its `roles`, its cells' `limits`, and the columns to be
# `logged`. `given` has the roles that the user gave, by name or position.
understand_table <- function(data, given, indexLog, omit, keep) {
  table <- check_table(data)
  if (!is.null(given$time)) assign_roles(names(table), given$time, given$replicate, NULL, given$effort)
  given <- Map(check_columns, given, list(names(table)), names(given))
  if (is.numeric(indexLog)) indexLog <- check_columns(indexLog, names(table))
  omit <- check_columns(omit, names(table))
  if (is.numeric(keep)) keep <- check_columns(keep, names(table))
  limits <- stated_limits(data)
  table[names(limits)] <- Map(with_limits, table[names(limits)], limits)
  if (is.data.frame(data)) table <- read_frame(table, given, omit, c(keep, attr(data, "plain_numbers")))
  given$time <- choose_time(table, given, omit)
  roles <- do.call(assign_roles, c(list(setdiff(names(table), omit)), lapply(given, function(own) if (length(own)) own)))
  kept <- c(check_columns(keep, names(table)), if (is.character(indexLog)) indexLog)
  described <- c(attr(data, "identifiers"), attr(table, "identifiers"))
  limits <- stated_limits(`attr<-`(table, "detection_limits", NULL))
  table <- `attr<-`(check_table(table), "identifiers", NULL)
  omitted <- c(stats::setNames(rep("as asked", length(omit)), omit), find_omitted(table, roles, kept, described))
  roles$species <- setdiff(roles$species, names(omitted))
  if (length(omitted) > 0) roles$omitted <- omitted
  list(table = table[!names(table) %in% names(omitted)], roles = roles, limits = limits, logged = indexLog)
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
choose_time <- function(table, given, omit) {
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
  if (length(timed) == 0 || first %in% finest || !first %in% names(timed) && is_plain_time(table, first, names(free))) {
    return(first)
  }
  candidates <- if (length(finest) > 0) finest else names(timed)
  if (any(vapply(timed[candidates], is_dated, TRUE))) candidates <- names(Filter(is_dated, timed[candidates]))
  if (length(candidates) > 1) {
    ask_which(
      "More than one column could be the time.",
      stats::setNames(paste("time =", quoted(candidates)), paste("it is", candidates))
    )
  }
  inform_econode("{.field {candidates}} is taken as the time; {.arg time} changes this.")
  candidates
}

# Whether a first column of another name is a time all the same.
is_plain_time <- function(table, name, free) {
  values <- table[[name]]
  name %in% free && is.numeric(values) && !is_named(name, c("label", "identifier", "coordinate")) &&
    !grepl("^(X|V1)$", name) && count_distinct(values) > 1 && isTRUE(mean(diff(values) < 0) <= 1 / rows_per_restart)
}

# The reason for leaving out each column that has no role and is no species.
find_omitted <- function(table, roles, kept, described) {
  columns <- table[setdiff(roles$species, kept)]
  names <- names(columns)
  moments <- group_rows(table[c(roles$time, roles$replicate)], nrow(table))
  is_text <- vapply(columns, function(own) is_words(own) && !mostly(looks_like_number(stats::na.omit(own))), TRUE)
  reasons <- first_reason(names, list(
    "another time" = is_time_name(names) | holds_times(columns) | names %in% time_parts(table),
    "a coordinate" = is_named(names, "coordinate"), effort = is_named(names, "effort"), depth = is_named(names, "depth"),
    "a label" = is_named(names, "label") | vapply(columns, is_crossed, TRUE, moments),
    "said of the sample" = names %in% described,
    "an identifier" = is_named(names, "identifier") & !looks_like_taxon(names) & vapply(columns, is_whole, TRUE) &
      names != "NO" | length(names) > 2 & vapply(columns, numbers_rows, TRUE),
    text = is_text | is_named(names, "remark") & vapply(columns, function(own) all(is.na(own)), TRUE)
  ))
  if (length(reasons) == length(roles$species)) reasons <- reasons[is_text]
  for (name in names(reasons)) ask_about_column(table[[name]], name, reasons[[name]], moments, roles)
  sums <- find_sums(Filter(is.numeric, table[setdiff(roles$species, names(reasons))]))
  reasons[setdiff(sums, kept)] <- "a sum of other columns"
  if (length(roles$species) - length(reasons) > 1) ask_about_totals(setdiff(names, names(reasons)))
  if (length(reasons) == length(roles$species)) abort_econode("{.arg TS} has no column left for a species.")
  mention_omitted(table, reasons)
  reasons
}

# By name, for those of the `names` that any of the `tests` flags.
first_reason <- function(names, tests) {
  first <- Reduce(function(found, k) replace(found, is.na(found) & tests[[k]], k), seq_along(tests), NA[seq_along(names)])
  stats::setNames(names(tests)[as.integer(first)], names)[!is.na(first)]
}

numbers_rows <- function(values) {
  is.numeric(values) && length(values) >= fewest_numbered_rows && isTRUE(all(diff(values) == 1))
}

# Whether the same few whole numbers recur at each of the `moments`, as the codes of tanks or of species do.
is_crossed <- function(values, moments) {
  if (max(moments) == length(moments) || max(moments) < fewest_sum_values || !is_whole(values) || anyNA(values)) {
    return(FALSE)
  }
  codes <- group_ids(values)
  max(codes) > 1 && length(codes) >= least_crossed_share * max(codes) * max(moments) && count_repeats(moments, codes) == 0
}

# To leave out a column that tells series apart would join them into one.
ask_about_column <- function(values, name, reason, moments, roles) {
  distinct <- count_distinct(values[!is.na(values)])
  names_rows <- distinct > length(values) / 2 && reason != "another time"
  if (distinct < 2 || names_rows || is_named(name, "remark") || reason %in% c("effort", "depth")) {
    return(invisible())
  }
  is_label <- is_named(name, "label") || reason == "text" && !anyNA(values)
  if (is_function_of(values, moments) && !(is_label && is.null(roles$replicate))) {
    return(invisible())
  }
  readings <- c(
    "it tells separate series apart" = sprintf("replicate = %s", quoted(name)),
    "it names the species of a long table" = sprintf("TS.read(TS, species = %s)", quoted(name)),
    "it does not matter, so that rows at one time are repeated measurements" = sprintf("omit = %s", quoted(name)),
    "it is a species" = if (is.numeric(values)) sprintf("keep = %s", quoted(name))
  )
  if (reason == "another time") {
    readings[[2]] <- sprintf("time = %s", quoted(name))
    names(readings)[2] <- "it is the time"
  }
  if (!is.null(roles$replicate)) {
    readings[[1]] <- sprintf("paste(%s, %s)", roles$replicate, name)
    names(readings)[1] <- "it too tells series apart, so that the replicate needs a column of both"
  }
  ask_which(
    cli::format_inline("Column {.field {name}} is {reason}, such as {.val {as.character(values[1])}}, and has no role."),
    readings[c(TRUE, !is_named(name, "label"), rep(TRUE, length(readings) - 2))]
  )
}

ask_about_totals <- function(names) {
  name <- quoted(names[is_named(names, "total")][1])
  if (any(is_named(names, "total"))) {
    ask_which(
      paste("Column", name, "is called a total, but is not the sum of the species."),
      c("it measures the density behind reads or proportions" = paste("total =", name),
        "it is to be left out" = paste("omit =", name), "it is a species" = paste("keep =", name))
    )
  }
}

# Columns that sum all the others, or a run of their neighbours. Sums over the rows find the few that are worth a check.
find_sums <- function(columns) {
  found <- character()
  for (pass in 1:2) {
    means <- vapply(columns, function(own) sum(own, na.rm = TRUE), 1)
    is_sum <- function(k) {
      near <- function(places) if (length(places) > 1) places[run_with_sum(means[places], 1, means[k], sum_tolerance * means[k])]
      runs <- list(near(rev(seq_len(k - 1))), near(seq_along(means)[-seq_len(k)]), near(seq_along(means)[-k]))
      any(vapply(Filter(length, runs), function(run) adds_up(columns[run], columns[[k]]), TRUE))
    }
    # A grand total shows once the subtotals are gone.
    sums <- Filter(is_sum, seq_along(columns))
    found <- c(found, names(columns)[sums])
    if (length(sums) == 0) break
    columns <- columns[-sums]
  }
  found
}

# One abundant part and a rounding error would add up too, so the rest must matter.
adds_up <- function(parts, total) {
  parts <- as.matrix(parts)
  slack <- if (is_whole(total) && is_whole(parts)) 0 else sum_tolerance * abs(total)
  agrees <- function(sums) all(abs(sums - total) <= slack, na.rm = TRUE)
  count_distinct(total[!is.na(total)]) >= fewest_sum_values && agrees(rowSums(parts, na.rm = TRUE)) &&
    !agrees(parts[, which.max(colSums(parts, na.rm = TRUE))])
}

mention_omitted <- function(table, reasons) {
  is_varying <- vapply(table[names(reasons)], function(own) varies(own[!is.na(own)]), TRUE)
  is_effort <- reasons %in% c("effort", "depth") & is_varying
  if (any(is_effort)) {
    warn_econode(
      "{.field {names(reasons)[is_effort]}} {?is/are} not a species, and left out.",
      i = "If the species are counts that depend on it, give {.arg effort} and {.code measured = \"counts\"}. Reads need
           no depth. Or name it in {.arg covariates}, {.arg omit} or {.arg keep}."
    )
  }
  if (!all(is_effort)) {
    inform_econode(
      "Not species, and left out: {describe_by_kind(reasons[!is_effort])}.",
      i = "{.arg covariates} or {.arg keep} changes this."
    )
  }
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

# Two columns of a wide table may be one species.
warn_of_twins <- function(species) {
  keys <- name_key(species)
  twins <- species[keys %in% keys[duplicated(keys) & nchar(keys) > longest_code][1]]
  if (length(twins) > 0) {
    warn_econode(
      "{.field {twins}} are fitted as different species.",
      i = "If they are one, join them with {.arg rename} and {.arg repeats} in {.fn TS.read}."
    )
  }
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
    if (length(effort) != 1) refuse_argument(effort, "effort", "the name or position of one column")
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
