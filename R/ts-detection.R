# Zeros and slightly negative values in columns that are about to be logged.

# A negative value within this share of the largest counts as below detection. One further down is refused.
most_negative_share <- 0.05

# Returns the columns, all positive or NA, and a record of what was put in place of such values.
fill_below_detection <- function(columns, below_detection, stated_limits = NULL) {
  rule <- if (is.numeric(below_detection)) {
    check_positive_each(below_detection, names(columns))
  } else {
    rep(check_choice(below_detection, c("half_minimum", "missing", "error")), length(columns))
  }
  record <- data.frame(variable = character(), count = integer(), smallest = numeric(), fill = numeric())
  for (k in seq_along(columns)) {
    values <- columns[[k]]
    low <- which(values <= 0)
    if (length(low) == 0) next
    check_loggable(values, names(columns)[k], refuse_zero = identical(rule[k], "error"))
    stated <- stated_limits[names(columns)[k]]
    smallest <- min(values[-low], stated[stated > 0], na.rm = TRUE)
    fill <- if (is.numeric(rule)) rule[k] else if (rule[k] == "half_minimum") smallest / 2 else NA_real_
    columns[[k]][low] <- fill
    record[nrow(record) + 1, ] <- list(names(columns)[k], length(low), smallest, fill)
  }
  if (nrow(record) > 0) warn_below_detection(record)
  list(columns = columns, record = record)
}

check_loggable <- function(values, name, refuse_zero) {
  row <- which(values < -most_negative_share * max(values, 0, na.rm = TRUE))[1]
  if (!is.na(row)) {
    abort_econode(
      "Column {.field {name}} cannot be logged: row {row} holds {values[row]}, too negative to be below detection.",
      i = "Correct the value, make it NA, or leave the column out of {.arg indexLog}."
    )
  }
  if (refuse_zero) {
    row <- which(values <= 0)[1]
    abort_econode(
      "Column {.field {name}} cannot be logged: row {row} holds {values[row]}.",
      i = "Choose another {.arg below_detection}."
    )
  }
}

warn_below_detection <- function(record) {
  record$details <- paste0(record$count, " in ", record$variable, " set to ", signif(record$fill, 3))
  warn_econode(
    "{sum(record$count)} zero or negative value{?s} in logged columns {?was/were} taken as below detection.",
    "*" = "{paste(record$details, collapse = '; ')}.",
    i = "{.arg below_detection} changes this. The default fit takes such a stand-in only to lie below the smallest
         positive value, and a species with nothing else in a replicate as absent there."
  )
}
