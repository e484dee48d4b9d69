# Zeros and slightly negative values in columns that are about to be logged.

# A negative value within this share of the largest counts as below detection. One further down is refused.
most_negative_share <- 0.05

# Stand-ins for different limits differ by at least this share, which is far above rounding and far below any meaning.
stand_in_shift <- 1e-6

# Returns the columns, all positive or NA, and a `record` of what was put in place of such values. `floors` says what
# would be put there in every column, for values that come later. `absent` has, by species, how many such values lie in
# replicates that have no other. `stated_limits` has, by column, the limit that each cell gave or NA. Each such limit
# gets a stand-in of its own, and those are listed in `stated`.
fill_below_detection <- function(columns, below_detection, stated_limits = NULL, absent = NULL) {
  rule <- if (is.numeric(below_detection)) {
    check_positive_each(below_detection, names(columns))
  } else {
    rep(check_choice(below_detection, c("half_minimum", "missing", "error")), length(columns))
  }
  record <- data.frame(variable = character(), count = integer(), smallest = numeric(), fill = numeric())
  floors <- record[c("variable", "smallest", "fill")]
  stated <- NULL
  for (k in seq_along(columns)) {
    values <- columns[[k]]
    low <- which(values <= 0)
    if (length(low) > 0) check_loggable(values, names(columns)[k], refuse_zero = identical(rule[k], "error"))
    limits <- stated_limits[[names(columns)[k]]]
    smallest <- min(values[values > 0], limits, na.rm = TRUE)
    fill <- if (is.numeric(rule)) rule[k] else if (rule[k] == "half_minimum") smallest / 2 else NA_real_
    floors[k, ] <- list(names(columns)[k], smallest, fill)
    if (length(low) == 0) next
    own <- stated_stand_ins(names(columns)[k], setdiff(limits, c(NA, smallest)), fill, is.numeric(rule), values)
    columns[[k]][low] <- stand_ins(limits[low], own, fill)
    stated <- rbind(stated, own)
    record[nrow(record) + 1, ] <- list(names(columns)[k], length(low), smallest, fill)
  }
  missed <- record$count - vapply(record$variable, function(name) sum(absent[[name]]), 1)
  if (any(missed > 0)) warn_below_detection(replace(record, "count", list(missed))[missed > 0, ], stated)
  if (any(missed < record$count)) {
    inform_econode("A species that is zero throughout a replicate is taken as absent there.")
  }
  list(columns = columns, record = record, floors = floors, stated = stated)
}

# A stand-in is known by its value, so each is moved a little from every other value that the column has.
stated_stand_ins <- function(variable, limits, usual_fill, is_fixed, taken) {
  if (length(limits) == 0 || is.na(usual_fill)) {
    return(NULL)
  }
  fills <- if (is_fixed) rep(usual_fill, length(limits)) else limits / 2
  for (k in seq_along(fills)) {
    near <- c(taken, usual_fill, fills[seq_len(k - 1)]) / fills[k]
    shifts <- round((near - 1) / stand_in_shift)
    fills[k] <- fills[k] * (1 + stand_in_shift * setdiff(0:length(shifts), shifts)[1])
  }
  data.frame(variable, limit = limits, fill = fills)
}

# For cells with these `limits`, given the `stated` stand-ins of their column.
stand_ins <- function(limits, stated, usual_fill) {
  fills <- stated$fill[match(limits, stated$limit)]
  if (is.null(stated) || length(limits) == 0) usual_fill else replace(fills, is.na(fills), usual_fill)
}

count_absences <- function(columns, labels) {
  lapply(columns, function(values) sum(values <= 0 & !labels %in% labels[which(values > 0)], na.rm = TRUE))
}

# The floors of a part of a formatted table. A column with values below detection keeps the limit that they have.
narrow_floors <- function(table, memory) {
  floors <- memory$floors
  for (k in which(floors$variable %in% setdiff(names(table), memory$detection$variable))) {
    floors$smallest[k] <- user_values(min(table[[floors$variable[k]]], na.rm = TRUE), floors$variable[k], memory)
    if (identical(memory$below_detection, "half_minimum")) floors$fill[k] <- floors$smallest[k] / 2
  }
  floors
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

warn_below_detection <- function(record, stated) {
  fills <- function(variable, fill) toString(unique(signif(c(fill, stated$fill[stated$variable == variable]), 3)))
  record$details <- paste0(record$count, " in ", record$variable, " set to ", Map(fills, record$variable, record$fill))
  warn_econode(
    "{sum(record$count)} zero or negative value{?s} in logged columns {?was/were} taken as below detection.",
    "*" = "{paste(record$details, collapse = '; ')}.",
    i = "{.arg below_detection} changes this. The default fit takes such a stand-in only to lie below the limit that
         its cell gave, or else below the smallest positive value."
  )
}
