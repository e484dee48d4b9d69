# The stages of reading that find the time of each row, however it was written.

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
  times <- read(list(cells = cells, name = name, lines = place$lines[first] %||% first, unit = place$unit))
  if (is.null(times)) values else times[groups]
}

# Every column that holds dates, as text or packed in numbers. `place` has the `lines` of the rows, and their `unit`.
read_dated_columns <- function(table, forms, place = list(unit = "Row")) {
  is_called_time <- is_time_name(names(table))
  for (k in which(!names(table) %in% c(forms$text, forms$numbers))) {
    values <- table[[k]]
    is_likely <- k == 1 | is_called_time[k]
    if (is_words(values)) {
      table[[k]] <- respell(values, names(table)[k], place, function(column) read_dated_text(column, forms))
    } else if (is.numeric(values) && any(is_likely, values[1] > 1e4 * plausible_years[1], na.rm = TRUE)) {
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
  if (could_be && max(known) >= 1e5) {
    dates <- read_days(column, text, forms$date_order)
    mention_packed(column, "without separators")
    return(dates)
  }
  inform_econode(
    "{.field {column$name}} holds plain numbers, and is read as such.", i = "Dates read best as 2020-04-03."
  )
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
  cells <- as.character(stats::na.omit(column$cells))
  if (length(cells) == 0) {
    return(NULL)
  }
  if (all(grepl(clock_pattern, cells, perl = TRUE))) {
    inform_econode("{.field {column$name}} is read as hours, from h:mm or h:mm:ss.")
    return(read_clock(column) / 3600)
  }
  has_one_unit <- !varies(gsub("[-0-9._ ]|s$", "", tolower(cells)))
  read <- Find(function(read) !anyNA(read(cells)), c(month_numbers, if (has_one_unit) labelled_times))
  if (is_time_name(column$name) && !is.null(read)) {
    inform_econode("{.field {column$name}} is read as numbers: {cells[1]} is {read(cells[1])}.")
    as.double(read(as.character(column$cells)))
  }
}
