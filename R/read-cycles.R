# Times that start again: years of two digits, days and weeks of the year, months, and the hours of a clock.

# The step across the end of a cycle may be this many times the longest other step.
wrap_slack <- 3

# With fewer different numbers under a name that suggests no time, any order may be chance.
fewest_cycle_times <- 5

# The lengths of cycle that a column of this name, and with these values, could have.
possible_cycles <- function(times, name, was_text) {
  cycles <- c(
    year = 100, day = max(365, floor(max(times))), week = max(52, floor(max(times))), month = 12, hour = 24
  )
  is_called <- vapply(names(cycles), function(kind) is_named(name, c(kind, if (kind == "day") "day_of_year")), TRUE)
  kinds <- if (any(is_called)) is_called else names(cycles) %in% if (was_text) "hour" else c("year", "day")
  kinds[1] <- kinds[1] && is_whole(times)
  cycles[kinds & min(times) >= 0 & max(times) <= c(99, 366.999, 53, 12, 24)]
}

# The times of the column `name`, counted on where they start again. `was_text` if they were not written as numbers.
unwrap_cycles <- function(table, name, cycle, was_text) {
  times <- table[[name]]
  if (anyNA(times)) {
    return(times)
  }
  is_label <- is_named(names(table), "label") | vapply(table, is_words, TRUE)
  series <- group_rows(Filter(function(own) 2 * count_distinct(own) <= length(own), table[is_label]), nrow(table))
  if (is.null(cycle)) {
    find_cycle(times, series, name, was_text)
  } else if (is.unsorted(unique(times)) || count_repeats(series, group_ids(times)) > 0) {
    count_on(times, series, cycle)
  } else {
    past_widest_gap(times, cycle)
  }
}

find_cycle <- function(times, series, name, was_text) {
  distinct <- unique(times)
  fewest <- if (is_time_name(name)) 3 else fewest_cycle_times
  cycles <- if (length(distinct) >= fewest) possible_cycles(distinct, name, was_text)
  for (kind in names(cycles)) {
    if (wraps_once(distinct, cycles[[kind]]) || wraps_once(rev(distinct), cycles[[kind]])) {
      return(mention_unwrapped(past_widest_gap(times, cycles[[kind]]), name, kind, cycles[[kind]]))
    }
    is_suggested <- any(was_text, is_named(name, c(kind, "day_of_year")))
    if (is_suggested && may_wrap(times, series, cycles[[kind]], kind)) ask_cycle(name, cycles[[kind]])
  }
  times
}

mention_unwrapped <- function(times, name, kind, cycle) {
  if (kind == "year") {
    times <- full_years(times %% 100)
    mention_century(name, times)
  } else {
    inform_econode("{.field {name}} starts again after {cycle}, and is counted on to {max(times)}.")
  }
  times
}

ask_cycle <- function(name, cycle) {
  ask_which(
    cli::format_inline("{.field {name}} seems to start again after {cycle}, as a part of a year or century does."),
    stats::setNames(
      c(paste("cycle =", cycle), sprintf("numbers = %s", deparse(name))),
      c("it does", "its numbers are right as they stand")
    )
  )
}

# In order of appearance the times rise, fall once by almost a cycle, and rise again to short of where they began.
wraps_once <- function(distinct, cycle) {
  steps <- diff(distinct)
  fall <- which(steps < 0)
  left <- distinct[1] - distinct[length(distinct)]
  length(fall) == 1 && left > 0 && steps[fall] + cycle <= min(wrap_slack * max(steps), cycle / 4 + 1) &&
    left >= steps[fall] + cycle
}

# Either each series runs on through the end of the cycle more than once, which unlabelled replicates would mimic; or
# years lie at both ends of a century, in an order that does not tell.
may_wrap <- function(times, series, cycle, kind) {
  steps <- unlist(lapply(split(times, series), diff), use.names = FALSE)
  falls <- steps[steps < 0] + cycle
  runs_on <- length(falls) > 0 && sum(steps > 0) >= fewest_cycle_times * length(falls) &&
    all(falls <= min(wrap_slack * max(steps, 0), cycle / 4 + 1))
  gaps <- diff(c(sort(unique(times)), min(times) + cycle))
  runs_on || kind == "year" && max(gaps) > cycle / 2 && gaps[length(gaps)] <= stats::median(gaps)
}

# Times before the widest gap in the cycle come a cycle later.
past_widest_gap <- function(times, cycle) {
  distinct <- sort(unique(times))
  gaps <- diff(c(distinct, distinct[1] + cycle))
  last <- max(which(gaps == max(gaps)))
  if (last == length(gaps)) times else times + cycle * (times <= distinct[last])
}

# Each fall within a series begins a new cycle.
count_on <- function(times, series, cycle) {
  times + cycle * stats::ave(times, series, FUN = function(own) cumsum(c(0, diff(own) < 0)))
}
