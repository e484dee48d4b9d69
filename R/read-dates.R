# From text cells to dates.

# The day, then an optional time of day with its zone.
date_pattern <- paste0(
  "^(\\d{1,4}[-/.] ?\\d{1,2}[-/.] ?\\d{1,4}|\\d{4}-\\d\\d|\\d{1,2}[-/. ]+[A-Za-z]{3,9}[-/., ]+\\d{2,4}|",
  "[A-Za-z]{3,9}[. ]+(?:\\d{1,2},? )?\\d{4})",
  "(?:(?:T|,? )(\\d{1,2}):(\\d\\d)(?::(\\d\\d(?:[.,]\\d+)?))? ?([AaPp][Mm])? ?(Z|UTC|GMT|[-+]\\d\\d(?::?\\d\\d)?)?)?$"
)

month_numbers <- function(words) {
  match(tolower(words), tolower(c(month.abb, month.name, rep("", 8), "sept")), incomparables = "") %% 12
}

looks_like_date <- function(cells) {
  found <- grepl(date_pattern, cells, perl = TRUE)
  word <- sub("^[^A-Za-z:]*([A-Za-z]{3,})?.*", "\\1", cells[found])
  replace(found, found, !nzchar(word) | !is.na(month_numbers(word)))
}

read_dates <- function(column, order) {
  known <- which(!is.na(column$cells))
  odd <- known[!looks_like_date(column$cells[known])][1]
  if (!is.na(odd)) refuse_cell(column, odd, "is not a date", "Correct it, or list the column in {.arg text}.")
  part <- function(k) sub(date_pattern, paste0("\\", k), column$cells, perl = TRUE)
  days <- read_days(column, part(1), order)
  if (!any(nzchar(part(2)[known]))) {
    return(days)
  }
  number <- function(text) as.double(sub("^$", "0", chartr(",", ".", text)))
  hours <- number(part(2))
  hours <- ifelse(nzchar(part(5)), hours %% 12 + 12 * grepl("[Pp]", part(5)), hours)
  odd <- which(hours > 24 | number(part(3)) > 59 | number(part(4)) > 61)[1]
  if (!is.na(odd)) refuse_cell(column, odd, "is not a time of day", "Correct it.")
  zone <- gsub("[^0-9]", "", part(6))
  offset <- (60 * number(substr(zone, 1, 2)) + number(substr(zone, 3, 4))) * ifelse(startsWith(part(6), "-"), -1, 1)
  .POSIXct(86400 * as.numeric(days) + 60 * (60 * hours + number(part(3)) - offset) + number(part(4)), "UTC")
}

read_days <- function(column, text, order) {
  text <- sub("^(\\d{4}-\\d\\d)$", "\\1-01", text)
  text <- sub("^([A-Za-z]+)[. ]+(\\d{4})$", "1 \\1 \\2", text)
  text <- sub("^([A-Za-z]+)[. ]+(\\d+)", "\\2 \\1", text)
  fields <- t(vapply(strsplit(text, "[-/., ]+"), `[`, character(3), 1:3))
  named <- grepl("[A-Za-z]", fields[, 2])
  fields[named, 2] <- (month_numbers(fields[named, 2]) - 1) %% 12 + 1
  settled <- ifelse(named, "dmy", ifelse(nchar(fields[, 1]) == 4, "ymd", NA))
  as_dates <- function(order) {
    own <- ifelse(is.na(settled), order, settled)
    field <- function(letter) fields[cbind(seq_along(own), regexpr(letter, own, fixed = TRUE))]
    dates <- as.Date(
      paste(field("y"), field("m"), field("d")), ifelse(nchar(field("y")) %in% 2, "%y %m %d", "%Y %m %d")
    )
    replace(dates, !nchar(field("y")) %in% c(2, 4) | nchar(field("d")) > 2, NA)
  }
  readings <- lapply(stats::setNames(nm = order %||% c("dmy", "mdy", "ymd")), as_dates)
  failures <- lapply(readings, function(dates) which(is.na(dates) & !is.na(text)))
  possible <- unique(readings[lengths(failures) == 0])
  if (length(possible) == 0) {
    refuse_cell(
      column, failures[[which.min(lengths(failures))]][1], "is not a date like the others",
      "Correct it, or check {.arg date_order}."
    )
  }
  if (length(possible) > 1) {
    refuse_cell(
      column, which(possible[[1]] != possible[[2]])[1], "is ambiguous",
      "Give {.arg date_order}: {.val dmy} if the day comes first, {.val mdy} if the month does, or {.val ymd}."
    )
  }
  if (any(nchar(fields[, 1]) < 3 & nchar(fields[, 3]) < 3, na.rm = TRUE)) {
    inform_econode("Years of two digits in {.field {column$name}} are taken to lie from 1969 to 2068.")
  }
  possible[[1]]
}
