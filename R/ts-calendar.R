# Seasons and generations. The memory has the length of a `period` and of a `generation`, in units of the time column
# (days for dates), and with generations the `censuses`: the time at which each replicate was sampled in each.

days_in <- c(year = 365.25, day = 1)

# Intervals within this share of a year are a year, and those of half a period are half: months differ in length.
calendar_slack <- 0.02

# The earliest and latest census may differ by this share of a generation: ten weeks, if there is one a year.
most_census_drift <- 0.2

# Times that are off by less than this share of a generation differ only by rounding.
generation_tolerance <- 1e-6

units_per_day <- function(times) if (inherits(times, "POSIXct")) 86400 else 1

# Times as numbers in the unit of rates and horizons, which is days for dates.
plain_times <- function(times) as.numeric(times) / units_per_day(times)

describe_duration <- function(duration, times) {
  paste0(signif(duration, 5), if (!is.numeric(times)) if (duration == 1) " day" else " days")
}

replicate_labels <- function(table, roles) {
  if (is.null(roles$replicate)) rep(1L, nrow(table)) else table[[roles$replicate]]
}

# Between successive samples of each replicate, or of all together if none has two. Rows without a species are not
# samples.
sampling_intervals <- function(table, roles) {
  sampled <- Reduce(`|`, lapply(table[roles$species], Negate(is.na)))
  times <- plain_times(table[[roles$time]])
  between <- function(times) diff(sort(unique(times)))
  runs <- split(times[sampled], replicate_labels(table, roles)[sampled])
  intervals <- unlist(lapply(runs, between), use.names = FALSE)
  if (length(intervals) > 0) intervals else between(times)
}

# The length of the period, or NULL for none.
check_period <- function(period, table, roles) {
  if (is.null(period) || isFALSE(period)) {
    return(NULL)
  }
  times <- table[[roles$time]]
  if (rlang::is_string(period, names(days_in))) {
    if (is.numeric(times)) {
      abort_econode(
        "{.code period = \"{period}\"} needs dates, but {.field {roles$time}} holds plain numbers.",
        i = "Give the length of a {period} in the units of that column, such as
             {if (period == 'year') '12 for months or 365.25 for days' else '24 for hours'}."
      )
    }
    period <- days_in[[period]]
  }
  if (!is_number(period) || period <= 0) refuse_argument(period, "period", "a positive number, \"year\" or \"day\"")
  interval <- stats::median(sampling_intervals(table, roles))
  if (period < 2 * interval * (1 - calendar_slack)) {
    abort_econode(
      "{.arg period} is {describe_duration(period, times)}, shorter than two samples, which are usually
       {describe_duration(interval, times)} apart.",
      i = "Such samples cannot show a season. Check that it is in the units of {.field {roles$time}} (days for dates),
           or leave it out."
    )
  }
  if (period > (diff(range(plain_times(times))) + interval) * (1 + calendar_slack)) {
    inform_econode("{.arg period} is longer than the series, so the season cannot be told from a trend.")
  }
  as.double(period)
}

# The usual sampling interval. Where censuses wander, all of them together fix it better than any one interval does.
generation_length <- function(table, roles) {
  intervals <- sampling_intervals(table, roles)
  usual <- stats::quantile(intervals, 0.5, type = 1, names = FALSE)
  times <- sort(unique(plain_times(table[[roles$time]])))
  steps <- c(0, cumsum(round(diff(times) / mean(intervals[round(intervals / usual) == 1]))))
  trend <- if (max(steps) > 0) stats::cov(times, steps) / stats::var(steps) else usual
  if (!is.numeric(table[[roles$time]]) && abs(trend / days_in[["year"]] - 1) < calendar_slack) {
    return(days_in[["year"]])
  }
  is_exact <- abs(off_whole((times - times[1]) / usual)) < generation_tolerance
  if (mean(is_exact) > 0.5) usual else trend
}

off_whole <- function(x) x - round(x)

# How late each of `times` is in its generation, compared with the earliest of them, as a share of a generation.
census_drift <- function(times, generation) off_whole((plain_times(times) - min(plain_times(times))) / generation)

keeps_to_generations <- function(times, generation) diff(range(census_drift(times, generation))) <= most_census_drift

check_generation <- function(table, roles) {
  generation <- generation_length(table, roles)
  times <- table[[roles$time]]
  if (!keeps_to_generations(times, generation)) {
    # An odd time also pulls the length of a generation, so it is sought against the usual interval too.
    usual <- stats::median(sampling_intervals(table, roles))
    distance <- function(length) abs(census_drift(times, length) - stats::median(census_drift(times, length)))
    if (stats::median(distance(usual)) < stats::median(distance(generation))) generation <- usual
    refuse_between_generations(times, which.max(distance(generation)), generation)
  }
  generation
}

refuse_between_generations <- function(times, row, generation) {
  abort_econode(
    "With {.code discrete = TRUE} samples must be whole generations of {describe_duration(generation, times)} apart,
     but row {row} is at {format(times[row])}, between two.",
    i = "Correct or remove the row, or number the generations in the time column. Covariates that were measured
         between samples can have a table of their own."
  )
}

# Each replicate's time in each generation, given the rows' `labels`, `times` and whole generations `since_start`.
new_censuses <- function(labels, times, since_start) {
  censuses <- data.frame(replicate = as.character(labels), time = times, since_start)
  rows <- which(!duplicated(paste(censuses$replicate, since_start, sprintf("%a", as.numeric(times)))))
  keys <- paste(censuses$replicate, since_start)[rows]
  second <- anyDuplicated(keys)
  if (second > 0) {
    abort_econode(
      "Rows {rows[match(keys[second], keys)]} and {rows[second]} have different times within one generation.",
      i = "With {.code discrete = TRUE}, give repeated measurements the same time, and separate series a
           {.arg replicate}."
    )
  }
  `rownames<-`(censuses[rows, ], NULL)
}

# The sampled times, as plain numbers, and the whole generation of each.
generation_marks <- function(memory) {
  times <- plain_times(memory$times)
  list(times = times, generations = round((times - times[1]) / memory$generation))
}

# Straight between the marks, and at `slope` beyond them.
through_marks <- function(x, from, to, slope) {
  inside <- pmin(pmax(x, min(from)), max(from))
  (if (length(from) > 1) stats::approx(from, to, inside, ties = "ordered")$y else to) + (x - inside) * slope
}

# Every census is at a whole generation, so a covariate that changes on the day of one does so at that generation.
elapsed_generations <- function(times, memory) {
  marks <- generation_marks(memory)
  through_marks(plain_times(times), marks$times, marks$generations, 1 / memory$generation)
}

generation_times <- function(since_start, memory) {
  marks <- generation_marks(memory)
  ahead <- through_marks(since_start, marks$generations, marks$times, memory$generation) - marks$times[1]
  memory$times[1] + if (inherits(memory$times, "Date")) round(ahead) else ahead * units_per_day(memory$times)
}

# The user's times of samples. Replicates may be censused on different days of one generation.
sample_times <- function(since_start, labels, memory) {
  times <- user_times(since_start, memory)
  if (is.null(memory$censuses)) {
    return(times)
  }
  place <- match(paste(labels, since_start), paste(memory$censuses$replicate, memory$censuses$since_start))
  replace(times, !is.na(place), memory$censuses$time[place[!is.na(place)]])
}

# The memory with the times of a table's rows, the earliest of which becomes the origin.
with_times <- function(memory, table) {
  times <- table[[memory$time]]
  memory$times <- sort(unique(times))
  if (!is.null(memory$generation)) {
    memory$censuses <- new_censuses(replicate_labels(table, memory), times, elapsed(times, memory))
  }
  memory
}

# The whole numbers that `generations` stand for. They may be off only if the censuses themselves were.
check_whole_generations <- function(generations, shown, memory, arg) {
  wandered <- any(abs(census_drift(memory$times, memory$generation)) > generation_tolerance)
  off <- which(abs(off_whole(generations)) > if (wandered) most_census_drift else generation_tolerance)[1]
  if (!is.na(off)) {
    abort_econode(
      "{.arg {arg}} must land on whole generations, but {format(shown[off])} is between two.",
      i = "The series has {.code discrete = TRUE}, with generations of
           {describe_duration(memory$generation, memory$times)}."
    )
  }
  round(generations)
}

# What the core reads of the calendar, in its own unit of time.
core_calendar <- function(memory) {
  c(
    if (!is.null(memory$period)) list(period = memory$period / (memory$generation %||% 1)),
    if (!is.null(memory$generation)) list(discrete = TRUE)
  )
}
