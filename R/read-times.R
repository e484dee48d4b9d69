# The sixth stage of reading: the time of each row, however it was written and in however many columns.

# Numbers are taken for packed dates only within these years.
plausible_years <- c(1800, 2100)

# Spreadsheets count days from 1900, so a date after 1954 is a number above this.
least_serial_date <- 20000

# Without a name that suggests a time, this many different numbers must all be valid dates.
fewest_packed_dates <- 5

is_dated <- function(values) inherits(values, c("Date", "POSIXct"))

holds_times <- function(table) {
  could <- unname(vapply(table, is_dated, TRUE) | is_time_name(names(table)))
  replace(could, could, !vapply(table[could], function(own) is.na(own[1]) && all(is.na(own)), TRUE))
}

# The names of the columns of times that have more than one.
varying_times <- function(table) names(Filter(varies, table[holds_times(table)]))

times_first <- function(table) list2DF(as.list(table)[order(!holds_times(table))])

# `read` gets the distinct cells of a column, and returns their times, or NULL to leave the column as it is.
respell <- function(values, name, place, read) {
  groups <- group_ids(values)
  first <- first_rows(groups)
  cells <- if (is.factor(values)) as.character(values[first]) else values[first]
  times <- read(list(cells = cells, name = name, lines = (place$lines %||% seq_along(values))[first], unit = place$unit))
  if (is.null(times)) values else times[groups]
}

# Every column that holds dates, as text or packed in numbers. `place` has the `lines` of the rows, and their `unit`.
read_dated_columns <- function(table, forms, place = list(unit = "Row")) {
  is_called_time <- is_time_name(names(table))
  for (k in which(!names(table) %in% c(forms$text, forms$numbers))) {
    values <- table[[k]]
    if (is.character(values) || is.factor(values)) {
      table[[k]] <- respell(values, names(table)[k], place, function(column) read_dated_text(column, forms))
    } else if (is.numeric(values) && (k == 1 || is_called_time[k] || isTRUE(values[1] > 1e7))) {
      is_likely <- k == 1 || is_called_time[k]
      table[[k]] <- respell(values, names(table)[k], place, function(column) read_packed(column, forms, is_likely))
    }
  }
  table
}

read_dated_text <- function(column, forms) {
  known <- column$cells[!is.na(column$cells)]
  if (!mostly(grepl("\\d", known, perl = TRUE))) {
    return(NULL)
  }
  if (all(grepl("^X\\d", known))) {
    column$cells <- substring(column$cells, 2)
    known <- substring(known, 2)
  }
  # Labels such as 2001-3 and Set-01 have two fields, as months have.
  if (is_named(column$name, c("label", "identifier", "species")) && all(grepl("^\\w+\\W\\w+$", known))) {
    return(NULL)
  }
  read_winters(column) %||% if (all(grepl("^\\p{L}+-\\d\\d$", known, perl = TRUE))) {
    read_named_months(column)
  } else if (mean(looks_like_date(known)) >= 0.5) {
    read_dates(column, forms$date_order)
  } else if (all(grepl(period_pattern, known))) {
    read_periods(column$cells)
  } else if (all(grepl("^\\d{4}[.](0?[1-9]|1[0-2])$", known))) {
    inform_econode("{.field {column$name}} is read as year.month; {.arg text} keeps it as it is.")
    calendar_dates(substr(column$cells, 1, 4), substring(column$cells, 6))
  } else if (is_time_name(column$name) && all(grepl("^\\d+$", known))) {
    column$cells <- as.double(column$cells)
    read_packed(column, forms, TRUE) %||% column$cells
  }
}

# Apr-05 is a month of 2005 if the cells then come in order. If the number is a day, they do not.
read_named_months <- function(column) {
  known <- stats::na.omit(column$cells)
  if (all(looks_like_date(known)) && count_distinct(sub("-.*", "", known)) > 1) {
    steps <- diff(stats::na.omit(quietly(read_dates(column, NULL))))
    if (all(steps > 0) || all(steps < 0)) read_dates(column, NULL)
  }
}

# Each reads numbers as dates, with NA where one is not a date.
packed_forms <- list(
  YYYYMMDD = function(x) calendar_dates(x %/% 1e4, x %/% 100 %% 100, x %% 100),
  YYYYMM = function(x) calendar_dates(x %/% 100, x %% 100),
  YYYYWW = function(x) week_dates(x %/% 100, x %% 100),
  YYYYDDD = function(x) replace(calendar_dates(x %/% 1000) + x %% 1000 - 1, !x %% 1000 %in% 1:366, NA),
  YYYYMMDDhhmm = function(x) as.POSIXct(sprintf("%.0f", x), "UTC", "%Y%m%d%H%M"),
  YYYYMMDDhhmmss = function(x) as.POSIXct(sprintf("%.0f", x), "UTC", "%Y%m%d%H%M%S")
)

read_packed <- function(column, forms, is_likely) {
  values <- as.double(column$cells)
  known <- values[!is.na(values)]
  if (length(known) < if (is_likely) 2 else fewest_packed_dates) {
    return(NULL)
  }
  if (any(known != round(known))) {
    return(read_year_point_month(column))
  }
  years <- outer(range(known), 10^(nchar(names(packed_forms)) - 4), `%/%`)
  fits <- colSums(years >= plausible_years[1] & years <= plausible_years[2]) == 2
  # Weeks look like months until the thirteenth, so only the name can ask for them.
  fits[names(packed_forms) == "YYYYWW"] <- fits[2] && grepl(vocabulary[["week"]], plain_words(column$name))
  fits[2] <- fits[2] && !fits[3]
  dates <- if (any(fits)) packed_forms[[which(fits)]](values)
  if (length(dates) == 0 || anyNA(dates[!is.na(values)])) {
    return(read_unpadded(column, forms, known))
  }
  mention_packed(column, names(packed_forms)[fits])
  dates
}

mention_packed <- function(column, form) {
  inform_econode("{.field {column$name}} is read as dates written {form}; {.arg numbers} keeps it as it is.")
}

# Decimal years would not all fall in the first six weeks of their year.
read_year_point_month <- function(column) {
  years <- floor(column$cells)
  months <- round(100 * (column$cells - years), 6)
  known <- !is.na(years)
  if (all(months[known] %in% 1:12) && count_distinct(months[known]) > 2 && is_plausible_year(years[known])) {
    mention_packed(column, "YYYY.MM")
    calendar_dates(years, months)
  }
}

is_plausible_year <- function(years) all(years >= plausible_years[1] & years <= plausible_years[2], na.rm = TRUE)

# Dates such as 050421 or 05042021, which as numbers have lost their first zero.
read_unpadded <- function(column, forms, known) {
  if (!grepl(vocabulary[["date"]], plain_words(column$name), perl = TRUE) || max(known) < least_serial_date) {
    return(NULL)
  }
  text <- sprintf(if (max(known) < 1e6) "%06.0f" else "%08.0f", column$cells)
  text <- replace(sub("^(..)(..)", "\\1-\\2-", text), is.na(column$cells), NA)
  pairs <- matrix(as.double(date_fields(stats::na.omit(text))), ncol = 3)
  could_be <- all(pairs[, 2] %in% 1:12) || all(pairs[, 1] %in% 1:12 & pairs[, 2] %in% 1:31)
  if (could_be && length(known) >= fewest_packed_dates && max(known) >= 1e5) {
    dates <- read_days(column, text, forms$date_order)
    mention_packed(column, "without separators")
    return(dates)
  }
  inform_econode("{.field {column$name}} holds plain numbers, and is read as such.", i = "Dates read best as 2020-04-03.")
  NULL
}

# Joins the parts of a date, and reads the one column of times that is not a date. Its `name` may be known.
read_times <- function(table, forms, name = NULL) {
  if (length(name) == 0 || is_dated(table[[name]])) table <- join_time_parts(table, forms)
  timed <- varying_times(table)
  name <- c(name, timed, names(table))[1]
  if (any(vapply(table[c(name, timed)], is_dated, TRUE)) || name %in% c(forms$text, forms$numbers)) {
    return(table)
  }
  was_text <- !is.numeric(table[[name]])
  if (was_text) table[[name]] <- respell(table[[name]], name, list(unit = "Row"), read_elapsed)
  if (is.numeric(table[[name]])) table[[name]] <- unwrap_cycles(table, name, forms$cycle, was_text)
  table
}

# Readings of a clock as hours, months by name, and labels such as day 3.
read_elapsed <- function(column) {
  known <- !is.na(column$cells)
  if (!any(known)) {
    return(NULL)
  }
  if (all(grepl(clock_pattern, column$cells[known], perl = TRUE))) {
    inform_econode("{.field {column$name}} is read as hours, from h:mm or h:mm:ss.")
    return(read_clock(column) / 3600)
  }
  for (read in if (is_time_name(column$name)) list(labelled_times, month_numbers)) {
    times <- read(as.character(column$cells))
    units <- unique(gsub("[-0-9._ ]|s$", "", tolower(column$cells[known])))
    if (!anyNA(times[known]) && (length(units) == 1 || identical(read, month_numbers))) {
      inform_econode("{.field {column$name}} is read as numbers: {column$cells[known][1]} is {times[known][1]}.")
      return(as.double(times))
    }
  }
}

# The columns that hold each part of a date, by kind. Single letters count only as the set Y, M and D.
time_parts <- function(table) {
  names <- names(table)
  by_initial <- c(y = "year", yy = "year", m = "month", mm = "month", d = "day", dd = "day")[tolower(names)]
  is_year <- function(values) is.numeric(values) && is_plausible_year(values)
  if (!"month" %in% by_initial || !any(vapply(table[by_initial %in% "year"], is_year, TRUE))) by_initial[] <- NA
  ranges <- list(
    year = c(0:99, plausible_years[1]:plausible_years[2]), month = 1:12, quarter = 1:4, week = 0:53, day = 1:366,
    day_of_year = 1:366, hour = 0:24, minute = 0:59
  )
  timed <- which(is_time_name(names) | !is.na(by_initial))
  parts <- lapply(stats::setNames(nm = names(ranges)), function(kind) {
    is_so <- is_named(names[timed], kind) | by_initial[timed] %in% kind
    Find(function(name) is_part(part_values(table[[name]], kind), ranges[[kind]]), names[timed][is_so])
  })
  is_clock <- function(values) is.character(values) && mostly(grepl(clock_pattern, utils::head(values), perl = TRUE))
  parts$clock <- Find(function(name) is_clock(table[[name]]), names[timed])
  Filter(Negate(is.null), parts)
}

part_values <- function(values, kind) {
  if (kind == "month" && !is.numeric(values)) {
    respell(values, "", list(), function(column) month_numbers(as.character(column$cells)))
  } else {
    values
  }
}

is_part <- function(values, range) is.numeric(values) && !anyNA(values) && all(unique(values) %in% range)

# A date from a year and what divides it, or NULL. Days beyond the 31st, or without a month, are those of the year.
date_from_parts <- function(table, parts) {
  parts <- parts[setdiff(names(parts), c("hour", "minute", "clock"))]
  if (is.null(parts$year) || length(parts) < 2) {
    return(NULL)
  }
  groups <- group_rows(table[unlist(parts)], nrow(table))
  own <- Map(function(name, kind) part_values(table[[name]][first_rows(groups)], kind), parts, names(parts))
  years <- if (all(own$year < 100)) full_years(own$year) else own$year
  day <- own$day_of_year %||% own[["day"]]
  dates <- if (!is.null(own$month) && max(own[["day"]], 0) <= 31 && is.null(own$day_of_year)) {
    calendar_dates(years, own$month, own[["day"]] %||% 1)
  } else if (!is.null(day)) {
    calendar_dates(years) + day - 1
  } else {
    if (is.null(own$week)) calendar_dates(years, 3 * own$quarter - 2) else week_dates(years, own$week)
  }
  if (anyNA(dates)) {
    abort_econode("Row {match(which(is.na(dates))[1], groups)} has no such date in {.field {unlist(parts)}}.")
  }
  if (all(own$year < 100)) mention_century(parts$year, years)
  dates[groups]
}

# Whether small numbers of years are the last digits of calendar years. They may as well count from a study's start.
are_calendar_years <- function(years) all(years >= 100) || all(years < 100) && max(years) > max(count_distinct(years), 12)

join_time_parts <- function(table, forms) {
  parts <- time_parts(table[!names(table) %in% c(forms$text, forms$numbers)])
  dated <- names(Filter(is_dated, table))
  others <- setdiff(names(Filter(is.numeric, table[varying_times(table)])), unlist(parts))
  if (length(parts) == 0 || length(others) > 0) {
    return(if (length(dated) == 0) with_clock_in_days(table, parts) else table)
  }
  joined <- NULL
  if (length(dated) == 0) {
    dates <- if (!is.null(parts$year) && are_calendar_years(table[[parts$year]])) date_from_parts(table, parts)
    if (is.null(dates)) {
      return(with_clock_in_days(table, parts))
    }
    dated <- utils::tail(make.unique(c(names(table), "date")), 1)
    table <- keeping_notes(list2DF(c(stats::setNames(list(dates), dated), table)), table)
    joined <- unlist(parts[setdiff(names(parts), c("hour", "minute", "clock"))])
  }
  seconds <- if (inherits(table[[dated[1]]], "Date")) seconds_from_parts(table, parts)
  if (!is.null(seconds)) {
    table[[dated[1]]] <- .POSIXct(86400 * as.numeric(table[[dated[1]]]) + seconds, "UTC")
    joined <- c(joined, unlist(parts[c("hour", "minute", "clock")]))
  }
  if (length(joined) > 0) inform_econode("{.field {dated[1]}} now has the whole time, from {.field {unname(joined)}}.")
  table
}

keeping_notes <- function(table, before) structure(table, identifiers = attr(before, "identifiers"))

# The time of day, or NULL if some row lacks it.
seconds_from_parts <- function(table, parts) {
  clock <- if (!is.null(parts$clock)) table[[parts$clock]]
  if (!is.null(clock) && all(grepl(clock_pattern, unique(clock), perl = TRUE))) {
    seconds <- respell(clock, parts$clock, list(unit = "Row"), read_clock)
    if (max(seconds) <= 86400) seconds
  } else if (!is.null(parts$hour)) {
    3600 * table[[parts$hour]] + 60 * if (is.null(parts$minute)) 0 else table[[parts$minute]]
  }
}

# A count of days beside the time of day, where a day has several samples.
with_clock_in_days <- function(table, parts) {
  day <- names(Filter(is.numeric, table[is_named(names(table), "day")]))[1]
  seconds <- if (!is.na(day) && length(parts) > 0) seconds_from_parts(table, parts)
  if (is.null(seconds) || any(table[[day]] != round(table[[day]]), na.rm = TRUE) ||
        is_function_of(seconds, group_ids(table[[day]]))) {
    return(table)
  }
  inform_econode("{.field {day}} now includes the time of day.")
  replace(table, day, list(table[[day]] + seconds / 86400))
}
