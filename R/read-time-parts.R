# A time that is spread over several columns.

# Years up to this may count from the start of a study.
longest_study <- 12

clock_parts <- c("hour", "minute", "clock")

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
  parts$month <- parts$month %||% Find(function(name) !anyNA(season_months(table[[name]])), names[timed])
  is_clock <- function(name) mostly(grepl(clock_pattern, utils::head(as_clock(table[[name]], table)), perl = TRUE))
  parts$clock <- Find(is_clock, union(names(Filter(is_words, table[timed])), names[is_named(names, "time")]))
  Filter(Negate(is.null), parts)
}

# Numbers such as 600 and 1830 are times of day if they divide a date.
as_clock <- function(values, table) {
  dates <- Find(function(own) inherits(own, "Date"), table)
  is_so <- is.numeric(values) && !is.null(dates) && all(values %in% 0:2400, values %% 100 < 60, max(values) >= 100) &&
    !is_function_of(values, group_ids(dates))
  if (is_so) sprintf("%d:%02d", values %/% 100, values %% 100) else values
}

# The middle month of each season, or NA. Winter could open or close its year, so it is not among them.
season_months <- function(values) {
  seasons <- c("^(spring|fruhling|fruhjahr|printemps|primavera)$", "^(summer|sommer|ete|verano|estate)$",
               "^(autumn|fall|herbst|automne|otono|autunno)$")
  if (!is_words(values)) {
    return(NA)
  }
  words <- name_key(as.character(values[first_rows(group_ids(values))]))
  months <- Reduce(function(found, k) replace(found, grepl(seasons[k], words), 1 + 3 * k), 1:3, NA * seq_along(words))
  months[group_ids(values)]
}

part_values <- function(values, kind) {
  if (kind == "month" && !is.numeric(values)) {
    months <- respell(values, "", list(), function(column) month_numbers(as.character(column$cells)))
    if (anyNA(months)) season_months(values) else months
  } else {
    values
  }
}

is_part <- function(values, range) is.numeric(values) && !anyNA(values) && all(unique(values) %in% range)

# Days beyond the 31st, or without a month, are those of the year. `own` has the values of each part.
dates_within <- function(years, own) {
  day <- own$day_of_year %||% own[["day"]]
  if (all(!is.null(own$month), own[["day"]] <= 31, is.null(own$day_of_year))) {
    calendar_dates(years, own$month, own[["day"]] %||% 1)
  } else if (!is.null(day)) {
    calendar_dates(years) + day - 1
  } else if (!is.null(own$week)) {
    week_dates(years, own$week)
  } else {
    calendar_dates(years, 3 * own$quarter - 2)
  }
}

# From a year and the `parts` that divide it.
date_from_parts <- function(table, parts) {
  groups <- group_rows(table[unlist(parts)])
  own <- Map(function(name, kind) part_values(table[[name]][first_rows(groups)], kind), parts, names(parts))
  is_short <- all(own$year < 100)
  dates <- dates_within(if (is_short) full_years(own$year) else own$year, own)
  if (anyNA(dates)) {
    abort_econode("Row {match(which(is.na(dates))[1], groups)} has no such date in {.field {unlist(parts)}}.")
  }
  if (is_short) mention_century(parts$year, full_years(own$year))
  dates[groups]
}

# Whether small numbers of years are the last digits of calendar years. They may as well count from a study's start.
are_calendar_years <- function(years) {
  !is.null(years) && (all(years >= 100) || all(years < 100) && max(years) > max(count_distinct(years), longest_study))
}

# Parts are left alone beside another column of numbers that has the time already.
join_time_parts <- function(table, forms) {
  parts <- time_parts(table[!names(table) %in% c(forms$text, forms$numbers)])
  of_date <- parts[setdiff(names(parts), clock_parts)]
  dated <- names(Filter(is_dated, table))
  is_needed <- all(names(Filter(is.numeric, table[varying_times(table)])) %in% parts)
  if (length(dated) > 0) {
    return(if (is_needed) with_time_of_day(table, dated[1], parts) else table)
  }
  if (!all(is_needed, length(of_date) > 1, are_calendar_years(unlist(table[parts$year], use.names = FALSE)))) {
    return(with_clock_in_days(table, parts))
  }
  name <- unused_name("date", names(table))
  dates <- stats::setNames(list(date_from_parts(table, of_date)), name)
  with_time_of_day(keeping_notes(list2DF(c(dates, table)), table), name, parts, joined = of_date)
}

with_time_of_day <- function(table, name, parts, joined = NULL) {
  seconds <- if (inherits(table[[name]], "Date")) seconds_from_parts(table, parts)
  if (!is.null(seconds)) {
    table[[name]] <- .POSIXct(86400 * as.numeric(table[[name]]) + seconds, "UTC")
    joined <- c(joined, parts[clock_parts])
  }
  if (length(joined) > 0) {
    inform_econode("{.field {name}} now has the whole time, from {.field {unlist(joined, use.names = FALSE)}}.")
  }
  table
}

unused_name <- function(name, taken) utils::tail(make.unique(c(taken, name)), 1)

keeping_notes <- function(table, before) structure(table, identifiers = attr(before, "identifiers"))

# The time of day, or NULL if some row lacks it.
seconds_from_parts <- function(table, parts) {
  clock <- if (!is.null(parts$clock)) as_clock(table[[parts$clock]], table)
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
