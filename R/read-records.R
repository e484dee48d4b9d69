# The lines of a long table, made ready for widening.

# A row for each year and a column for each month is recognised from this many months.
fewest_months_across <- 4

# A table with a column for each month gets a line for each.
lengthen_months <- function(table) {
  months <- replace(month_numbers(names(table)), !vapply(table, is.numeric, TRUE), NA)
  if (sum(!is.na(unique(months))) < fewest_months_across || !any(is_named(names(table), "year"))) {
    return(table)
  }
  keys <- table[is.na(months) & !is_summary_name(names(table))]
  rows <- rep(seq_len(nrow(table)), each = sum(!is.na(months)))
  values <- do.call(c, unname(as.list(table[!is.na(months)])))[order(rep(seq_len(nrow(table)), sum(!is.na(months))))]
  added <- list(month = rep(months[!is.na(months)], nrow(table)), abundance = values)
  inform_econode("The columns are months of each year; their values are now in one column, {.field abundance}.")
  list2DF(c(lapply(keys, `[`, rows), stats::setNames(added, vapply(names(added), unused_name, "", names(keys)))))
}

# `long` is as from find_long().
prepare_records <- function(table, long, by) {
  others <- setdiff(names(table), unlist(long))
  timed <- others[holds_times(table[others])]
  if (length(timed) > 0 && all(vapply(table[timed], anyNA, TRUE))) check_complete(table[[timed[1]]], timed[1])
  for (name in if (is.null(by)) names(Filter(function(own) inherits(own, "POSIXct"), table[timed]))) {
    table[[name]] <- pooled_by_day(table[[name]], name, group_rows(table[long$species]), is.null(long$abundance))
  }
  for (name in others[is_named(others, "unit")]) {
    if (!is_function_of(table[[name]], group_rows(table[long$species]))) {
      warn_econode(
        "{.field {name}} differs within a species: {.val {unique(table[[name]])}}.", i = "Convert to one unit first."
      )
    }
  }
  if (is.null(long$abundance)) table else with_qualifiers(table, long$abundance)
}

# Where each record has a moment of its own, the day is the sample.
pooled_by_day <- function(stamps, name, taxa, is_counted) {
  days <- if (max(taxa) > 1 && numbers_records(stamps)) as.Date(format(stamps, "%Y-%m-%d"))
  if (is.null(days) || numbers_records(days) || !is_counted && count_repeats(group_ids(days), taxa) > 0) {
    return(stamps)
  }
  inform_econode("Each line has its own {.field {name}}, so a day is taken as one sample; {.arg by} changes this.")
  days
}

# Laboratories often write the "<" of "<0.1" in a column of its own.
with_qualifiers <- function(table, abundance) {
  signs <- c("<", "=", NA)
  is_qualifier <- function(own) is_words(own) && own[1] %in% signs && all(own %in% signs) && "<" %in% own
  name <- names(Filter(is_qualifier, table))[1]
  if (is.na(name) || !is.numeric(table[[abundance]])) {
    return(table)
  }
  below <- table[[name]] %in% "<"
  values <- as.double(table[[abundance]])
  table[[abundance]] <- with_limits(replace(values, below, 0), replace(values, !below, NA))
  mention_undetected(table[abundance])
  table[names(table) != name]
}

# The lines that are parts of a total which has a line too. `cells` groups the lines by sample and species.
parts_of_totals <- function(others, cells) {
  is_total <- function(own) is_named(as.character(own[first_rows(group_ids(own))]), c("total", "all"))[group_ids(own)]
  classes <- Filter(is_words, others[is_named(names(others), "trait")])
  depth <- Reduce(`+`, lapply(classes, is_total), 0)
  is_part <- if (any(depth > 0)) depth < stats::ave(depth, cells, FUN = max) else FALSE
  if (any(is_part)) inform_econode("Where {.field {names(classes)}} has a line for the total, that line is taken.")
  is_part
}
