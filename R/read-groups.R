# Rows that belong together. A grouping has a number for each row, from 1 in the order in which the groups appear.

# Most columns show within this many rows that they vary within groups.
glance_rows <- 2000

group_ids <- function(values) {
  switch(typeof(values),
    integer = rust_group_ids(values), double = rust_group_ids(values),
    character = rust_text_groups(enc2utf8(values)),
    rust_group_ids(match(values, values))
  )
}

# The groups of the rows that agree in both of two vectors of positive integers.
crossed <- function(first, second) rust_cross(first, second)

split_groups <- function(groups, values) crossed(groups, group_ids(values))

group_rows <- function(columns, rows) {
  if (length(columns) == 0) rep(1L, rows) else Reduce(crossed, lapply(columns, group_ids))
}

first_rows <- function(groups) rust_first_rows(groups)

# Whether all rows of a group have one value.
is_function_of <- function(values, groups) {
  holds <- function(values, groups) max(split_groups(groups, values), 0) == max(groups, 0)
  glance <- seq_len(min(length(groups), glance_rows))
  holds(values[glance], groups[glance]) && holds(values, groups)
}

# The rows that an earlier one matches in both groupings.
count_repeats <- function(first, second) length(first) - max(crossed(first, second), 0)

count_distinct <- function(values) max(group_ids(values), 0L)

varies <- function(values) count_distinct(utils::head(values, glance_rows)) > 1 || count_distinct(values) > 1
