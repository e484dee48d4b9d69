# The spellings of a time, and how each is read. A `column` has the distinct `cells`, as refuse_cell() describes.

# The day, then an optional time of day with its zone.
date_pattern <- paste0(
  "^(\\d{1,4}[-/.] ?\\d{1,2}[-/.] ?\\d{1,4}|\\d{4}[-/]\\d\\d?|\\d\\d?[-/]\\d{4}|",
  "\\d{1,2}[-/. ]+(?:de )?\\p{L}{3,10}[-/., ]+(?:de )?\\d{2,4}|\\d{4}[-/ ]\\p{L}{3,10}(?:[-/ ]\\d\\d?)?|",
  "\\p{L}{3,10}[-/. ]+(?:\\d{1,2},? )?\\d{4}|\\p{L}{3,10}-\\d\\d)",
  "(?:(?:T|,? )(\\d{1,2}):(\\d\\d)(?::(\\d\\d(?:[.,]\\d+)?))? ?([AaPp][Mm])? ?(Z|UTC|GMT|[-+]\\d\\d(?::?\\d\\d)?)?)?$"
)

clock_pattern <- "^(\\d+)[:h](\\d\\d)(?::(\\d\\d(?:[.,]\\d+)?))? ?([AaPp][Mm])?$"
winter_pattern <- "^(\\d{4}|\\d\\d) ?[-/\u2013] ?(\\d{4}|\\d\\d)$"
period_pattern <- "^(\\d{4})[- ]?([WQ])(\\d\\d?)$"

# In English, German, French, Spanish, Italian, Portuguese, Dutch and the Scandinavian languages.
month_words <- list(
  c("january", "januar", "janvier", "enero", "gennaio", "janeiro", "januari", "janner"),
  c("february", "februar", "fevrier", "febrero", "febbraio", "fevereiro", "februari"),
  c("march", "marz", "mars", "marzo", "marco", "maart", "marts", "mrz", "mrt"), c("april", "avril", "abril", "aprile"),
  c("may", "mai", "mayo", "maggio", "maio", "mei", "maj"), c("june", "juni", "juin", "junio", "giugno", "junho"),
  c("july", "juli", "juillet", "julio", "luglio", "julho"), c("august", "aout", "agosto", "augustus", "augusti"),
  c("september", "septembre", "septiembre", "settembre", "setembro"),
  c("october", "oktober", "octobre", "octubre", "ottobre", "outubro"),
  c("november", "novembre", "noviembre", "novembro"),
  c("december", "dezember", "decembre", "diciembre", "dicembre", "dezembro", "desember")
)

# A name may be cut to three or four letters. NA for other words.
month_numbers <- function(words) {
  names <- unlist(month_words)
  months <- rep(seq_along(month_words), lengths(month_words))
  c(months, months, months)[match(name_key(words), c(names, substr(names, 1, 4), substr(names, 1, 3)))]
}

looks_like_date <- function(cells) {
  found <- grepl(date_pattern, cells, perl = TRUE)
  word <- sub("^[^\\p{L}:]*(?:de )?(\\p{L}{3,})?.*", "\\1", cells[found], perl = TRUE)
  replace(found, found, !nzchar(word) | !is.na(month_numbers(word)))
}

looks_like_time <- function(cells) {
  others <- paste(clock_pattern, "^\\d{4}[-/\u2013]\\d{4}$|^\\d\\d/\\d\\d$", period_pattern, sep = "|")
  looks_like_date(cells) | grepl(others, cells, perl = TRUE)
}

pattern_part <- function(cells, pattern, k) sub(pattern, paste0("\\", k), cells, perl = TRUE)

clock_seconds <- function(column, hours, minutes, seconds, half, most_hours = 24) {
  number <- function(text) as.double(sub("^$", "0", chartr(",", ".", text)))
  hours <- ifelse(nzchar(half), number(hours) %% 12 + 12 * grepl("[Pp]", half), number(hours))
  odd <- which(hours > most_hours | number(minutes) > 59 | number(seconds) > 61)[1]
  if (!is.na(odd)) refuse_cell(column, odd, "is not a time of day", "Correct it.")
  3600 * hours + 60 * number(minutes) + number(seconds)
}

read_clock <- function(column) {
  parts <- lapply(1:4, pattern_part, cells = column$cells, pattern = clock_pattern)
  do.call(clock_seconds, c(list(column), parts, most_hours = Inf))
}

read_dates <- function(column, order) {
  known <- which(!is.na(column$cells))
  odd <- known[!looks_like_date(column$cells[known])][1]
  if (!is.na(odd)) refuse_cell(column, odd, "is not a date", "Correct it, or list the column in {.arg text}.")
  part <- function(k) pattern_part(column$cells, date_pattern, k)
  days <- read_days(column, part(1), order)
  if (!any(nzchar(part(2)[known]))) {
    return(days)
  }
  zone <- paste0(gsub("[^0-9]", "", part(6)), "0000")
  offset <- (60 * as.double(substr(zone, 1, 2)) + as.double(substr(zone, 3, 4))) * (1 - 2 * startsWith(part(6), "-"))
  .POSIXct(86400 * as.numeric(days) + clock_seconds(column, part(2), part(3), part(4), part(5)) - 60 * offset, "UTC")
}

# The three fields of each date. A month alone stands for its first day, and a named month comes second.
date_fields <- function(text) {
  rewrite <- c(
    " de " = " ", "^(\\d{4}[-/ ](?:\\d\\d?|\\p{L}+))$" = "\\1-1", "^(\\d\\d?)[-/](\\d{4})$" = "\\2-\\1-1",
    "^(\\p{L}+)[-/. ]+(\\d+)$" = "1 \\1 \\2", "^(\\p{L}+)[-/. ]+(\\d+)" = "\\2 \\1"
  )
  for (k in seq_along(rewrite)) text <- gsub(names(rewrite)[k], rewrite[k], text, perl = TRUE)
  matrix(vapply(strsplit(text, "[-/., ]+"), `[`, character(3), 1:3), ncol = 3, byrow = TRUE)
}

read_days <- function(column, text, order) {
  fields <- date_fields(text)
  named <- grepl("\\D", fields[, 2])
  fields[named, 2] <- month_numbers(fields[named, 2])
  settled <- ifelse(nchar(fields[, 1]) == 4, "ymd", ifelse(named, "dmy", NA))
  as_dates <- function(order) {
    own <- ifelse(is.na(settled), order, settled)
    field <- function(letter) fields[cbind(seq_along(own), regexpr(letter, own, fixed = TRUE))]
    years <- as.double(field("y"))
    is_short <- nchar(field("y")) %in% 2
    years[is_short] <- full_years(years[is_short])
    replace(calendar_dates(years, field("m"), field("d")), !nchar(field("y")) %in% c(2, 4) | nchar(field("d")) > 2, NA)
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
    mention_century(column$name, format(possible[[1]], "%Y"))
  }
  possible[[1]]
}

# NA where there is no such day.
calendar_dates <- function(years, months = 1, days = 1) as.Date(paste(years, months, days), "%Y %m %d")

mention_century <- function(name, years) {
  years <- range(as.double(years), na.rm = TRUE)
  inform_econode("Years of two digits in {.field {name}} are taken to run from {years[1]} to {years[2]}.")
}

# The shortest run of years with these last digits, as late as it can be without lying beyond next year.
full_years <- function(digits) {
  if (length(digits) == 0) {
    return(digits)
  }
  distinct <- sort(unique(digits))
  last <- distinct[which.max(diff(c(distinct, distinct[1] + 100)))]
  next_year <- as.double(format(Sys.Date(), "%Y")) + 1
  next_year - (next_year - last) %% 100 - (last - digits) %% 100
}

# The first year of each winter such as 2000-01, or NULL if any cell is not one. A lone one is as likely a month.
read_winters <- function(column) {
  cells <- column$cells
  if (!all(grepl(winter_pattern, cells, perl = TRUE) | is.na(cells))) {
    return(NULL)
  }
  years <- lapply(1:2, function(k) as.double(pattern_part(cells, winter_pattern, k)))
  if (all((years[[2]] - years[[1]]) %% 100 == 1, na.rm = TRUE) && sum(!is.na(cells)) > 1) {
    inform_econode("{.field {column$name}} holds seasons such as {cells[!is.na(cells)][1]}, read as their first year.")
    is_short <- which(years[[1]] < 100)
    replace(years[[1]], is_short, full_years(years[[1]][is_short]))
  }
}

# The Monday of a week as ISO 8601 numbers them: the first is the one with 4 January.
week_dates <- function(years, weeks) {
  fourth <- calendar_dates(years, 1, 4)
  fourth - (as.POSIXlt(fourth)$wday + 6) %% 7 + 7 * (replace(weeks, !weeks %in% 0:53, NA) - 1)
}

read_periods <- function(cells) {
  part <- function(k) pattern_part(cells, period_pattern, k)
  count <- as.double(part(3))
  if (all(part(2) == "W", na.rm = TRUE)) week_dates(part(1), count) else calendar_dates(part(1), 3 * count - 2)
}

# The number in a label such as D3, day 14 or T0, and NA for other labels. R's readers write X before a number.
labelled_times <- function(cells) {
  pattern <- sprintf("^(?:[dthwx]|%s)s? ?(-?\\d+(?: \\d+)?)$|^(\\d+(?: \\d+)?) ?(?:[dh]|min|%1$s)s?$", paste(
    vocabulary[c("year", "month", "week", "day", "hour", "time")], collapse = "|"
  ))
  keys <- name_key(cells)
  is_time <- grepl(pattern, keys, perl = TRUE)
  numbers <- chartr(" ", ".", sub(pattern, "\\1\\2", keys[is_time], perl = TRUE))
  replace(rep(NA_real_, length(keys)), is_time, as.double(numbers))
}
