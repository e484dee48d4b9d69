# The columns of a raw table that have no role, and are not species.

# A column is a sum of others only if that holds for so many different values, within this share for rounding.
fewest_sum_values <- 4
sum_tolerance <- 0.002

# No species rises by exactly one for so many rows.
fewest_numbered_rows <- 12

# Whole numbers are labels if at least this share of the pairs of a time and a number occur, and none twice.
least_crossed_share <- 0.7

# The reason for leaving out each column that has no role and is no species.
find_omitted <- function(table, roles, kept, described) {
  columns <- table[setdiff(roles$species, kept)]
  names <- names(columns)
  moments <- group_rows(table[c(roles$time, roles$replicate)], nrow(table))
  is_text <- vapply(columns, function(own) is_words(own) && !mostly(looks_like_number(stats::na.omit(own))), TRUE)
  reasons <- first_reason(names, c(
    bookkeeping_tests(columns, table, roles, moments),
    list(
      "a coordinate" = is_named(names, "coordinate"), effort = is_named(names, "effort"),
      depth = is_named(names, "depth"), "said of the sample" = names %in% described,
      "an error of measurement" = is_spread_of_another(names, names(table)),
      text = is_text | is_named(names, "remark") & vapply(columns, function(own) all(is.na(own)), TRUE)
    )
  ))
  if (length(reasons) == length(roles$species)) reasons <- reasons[is_text]
  has_replicates <- !is.null(roles$replicate)
  is_doubtful <- function(name) may_tell_series(table[[name]], name, reasons[[name]], moments, has_replicates)
  name <- Find(is_doubtful, names(reasons))
  if (!is.null(name)) ask_about_column(table[[name]], name, reasons[[name]], roles$replicate)
  sums <- find_sums(Filter(is.numeric, table[setdiff(roles$species, names(reasons))]))
  reasons[setdiff(sums, kept)] <- "a sum of other columns"
  if (length(roles$species) - length(reasons) > 1) ask_about_totals(setdiff(names, names(reasons)))
  if (length(reasons) == length(roles$species)) abort_econode("{.arg TS} has no column left for a species.")
  mention_omitted(table, reasons)
  mention_environment(setdiff(names, names(reasons)))
  reasons
}

# Which `columns` are times, labels and identifiers. Species may be called host, mouse or hare_no, so the values must
# agree with the name.
bookkeeping_tests <- function(columns, table, roles, moments) {
  names <- names(columns)
  series <- group_rows(table[roles$replicate], nrow(table))
  both <- function(flags, test) replace(flags, flags, vapply(columns[flags], test, TRUE))
  is_ordered <- function(own) {
    !is.numeric(own) || is_function_of(own, series) || all(diff(own) %in% 0:1) || divides(own, moments)
  }
  rows <- order(series, table[[roles$time]])
  runs_with_time <- function(own) !is.numeric(own) || !any(diff(own[rows]) < 0 & diff(series[rows]) == 0, na.rm = TRUE)
  is_code <- grepl("\\b(id|code)$|^id\\b", plain_words(names)) & !looks_like_taxon(names)
  list(
    "another time" = both(is_named(names, time_kinds), is_whole) | both(is_time_name(names), runs_with_time) |
      vapply(columns, is_dated, TRUE) | names %in% time_parts(table),
    "a label" = both(is_named(names, "label"), is_ordered) | vapply(columns, is_crossed, TRUE, moments),
    "an identifier" = both(is_code, is_whole) | both(is_named(names, "identifier"), is_ordered) |
      both(rep(length(names) > 2, length(names)), numbers_rows)
  )
}

# Whether a few values tell apart the rows of each moment.
divides <- function(values, moments) {
  2 * count_distinct(values) <= length(values) && !is_function_of(values, moments)
}

is_spread_of_another <- function(names, all) {
  stem <- function(names, ending) sub(paste0(" (", ending, ")$"), "", plain_words(names))
  is_named(names, "spread") & stem(names, "[a-z]+") %in% stem(all, "mean|avg")
}

# By name, for those of the `names` that any of the `tests` flags.
first_reason <- function(names, tests) {
  flags <- do.call(cbind, tests)
  stats::setNames(names(tests)[max.col(flags, "first")], names)[rowSums(flags) > 0]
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
  is_filled <- length(codes) >= least_crossed_share * max(codes) * max(moments)
  max(codes) > 1 && is_filled && count_repeats(moments, codes) == 0
}

# To leave out a column that tells series apart would join them into one.
may_tell_series <- function(values, name, reason, moments, has_replicates) {
  distinct <- count_distinct(values[!is.na(values)])
  names_rows <- distinct > length(values) / 2 & reason != "another time"
  is_label <- is_named(name, "label") | reason == "text" & !anyNA(values)
  !any(distinct < 2, names_rows, is_named(name, "remark"), reason %in% c("effort", "depth")) &&
    any(!is_function_of(values, moments), is_label & !has_replicates)
}

ask_about_column <- function(values, name, reason, replicate) {
  own <- function(argument) sprintf(argument, quoted(name))
  readings <- c(
    if (is.null(replicate)) {
      c("it tells separate series apart" = own("replicate = %s"))
    } else {
      c("it too tells series apart, so that the replicate needs both" = sprintf("paste(%s, %s)", replicate, name))
    },
    if (reason == "another time") {
      c("it is the whole time, and not a part that must be joined to the rest in one column" = own("time = %s"))
    } else if (name == "block" || !is_named(name, "label")) {
      c("it names the species of a long table" = own("TS.read(TS, species = %s)"))
    },
    "it does not matter, so that rows at one time are repeated measurements" = own("omit = %s"),
    "it is a species" = if (is.numeric(values)) own("keep = %s")
  )
  ask_which(sprintf("Column %s is %s, such as %s, and has no role.", name, reason, quoted(format(values[1]))), readings)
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
  is_complete <- Reduce(`&`, lapply(columns, Negate(is.na)))
  rows <- if (sum(is_complete) >= fewest_sum_values) is_complete else TRUE
  for (pass in 1:2) {
    means <- vapply(columns, function(own) sum(as.double(own[rows]), na.rm = TRUE), 1)
    is_sum <- function(k) {
      near <- function(places) {
        if (length(places) > 1) places[run_with_sum(means[places], 1, means[k], sum_tolerance * means[k])]
      }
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

mention_environment <- function(species) {
  names <- species[is_named(species, "environment")]
  if (length(names) > 0) {
    inform_econode(
      "{.field {names}} will be fitted as {?a species/species}.",
      i = "What only drives the species belongs in {.arg covariates}. {.arg keep} silences this."
    )
  }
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
