# The third stage of reading: finding the table in a grid. That is its header, its rows of data, and what is only said
# about it. A sheet may hold several blocks, each under a header of its own.

# A message shows this many of the lines that were left out, and this much of each.
most_shown_lines <- 6
most_line_characters <- 50

# A column is of numbers if it has this many values for each word, since titles and notes put words in it too.
values_per_word <- 0.3

# What counts against a row as the header, where a misplaced name counts 1: too few names, units, prose, or distance.
short_header_penalty <- 0.3
units_penalty <- 2
prose_penalty <- 0.5
distance_penalty <- 0.4

# Numbers that rise along so many cells of a row are times, and not chance.
fewest_rising_times <- 5

# A list of blocks. Each is a grid of data, with the codes of its `header` and any `title` that stands above it.
find_table <- function(grid, forms, header, fixed_start) {
  filled <- count_by_row(grid, grid$pool$is_filled)
  if (max(filled, 0) == 0) abort_econode("The file has no table in it.")
  if (min(filled) == 0) grid <- keep_rows(grid, filled > 0)
  roles <- row_roles(grid, header, fixed_start)
  others <- which(roles != "data")
  if (length(others) == length(roles)) abort_econode("The table has no rows of data.")
  headers <- others[roles[others] == "header"]
  left_out <- setdiff(others, headers)
  titles <- vapply(headers - 1, function(row) if (row %in% left_out) row_in_words(grid, row) else NA_character_, "")
  if (length(left_out) > 0) {
    mention_left_out(grid, roles, left_out)
    grid <- keep_rows(grid, -left_out)
  }
  if (grid$delimiter == " ") grid <- align_columns(grid, length(titles) > 0, forms)
  if (length(titles) == 0) {
    inform_econode("No row of names was found.", i = "If the first row has them, use {.code header = TRUE}.")
    return(list(name_columns(grid, NULL, seq_along(grid$lines))))
  }
  cut_blocks(grid, headers - findInterval(headers, left_out), titles)
}

cut_blocks <- function(grid, headers, titles) {
  data <- seq_along(grid$lines)[-headers]
  rows <- if (length(headers) == 1) list(data) else split(data, pmax(findInterval(data, headers), 1))
  owners <- as.integer(names(rows) %||% 1)
  unname(Map(function(rows, k) c(name_columns(grid, headers[k], rows), title = titles[k]), rows, owners))
}

row_in_words <- function(grid, row) {
  texts <- row_texts(grid, row)
  strtrim(paste(texts[nzchar(texts)], collapse = " "), most_line_characters)
}

mention_left_out <- function(grid, roles, rows) {
  shown <- utils::head(rows, most_shown_lines)
  lines <- sprintf("line %d (%s): %s", grid$lines[shown], roles[shown], vapply(shown, row_in_words, "", grid = grid))
  inform_econode(
    "Left out {length(rows)} line{?s} that {?is/are} not data:",
    stats::setNames(sprintf("{lines[%d]}", seq_along(lines)), rep("*", length(lines))),
    i = "{.arg skip} sets where the table begins."
  )
}

# What each row holds. `strays` are words in columns of numbers, and a row's `opening` is its first cell with text.
survey_rows <- function(grid) {
  pool <- grid$pool
  values <- count_by_column(grid$columns, pool$is_value)
  words <- count_by_column(grid$columns, pool$is_word)
  numeric <- values > 0 & values >= values_per_word * words
  opening <- grid$columns[[1]]
  opens_numeric <- rep(numeric[1], length(opening))
  for (k in seq_along(numeric)[-1]) {
    rows <- which(opening == empty_cell)
    if (length(rows) == 0) break
    opening[rows] <- grid$columns[[k]][rows]
    opens_numeric[rows] <- numeric[k]
  }
  rows <- list(
    numeric = numeric, opening = opening, opens_numeric = opens_numeric,
    filled = count_by_row(grid, pool$is_filled), values = count_by_row(grid, pool$is_value),
    words = count_by_row(grid, pool$is_word),
    strays = count_by_row(grid, pool$is_word, numeric)
  )
  is_marked <- replace(pool$is_word, pool$is_word, grepl("^(#|//|% )", pool$text[pool$is_word]))
  rows$is_data <- rows$values > rows$strays
  rows$is_comment <- is_marked[opening]
  marked <- which(rows$is_comment)
  rows$is_comment[marked] <- !rows$is_data[marked] | opens_numeric[marked]
  rows$is_data[marked] <- !rows$is_comment[marked]
  rows
}

row_roles <- function(grid, header, fixed_start) {
  rows <- survey_rows(grid)
  if (!any(rows$is_data)) {
    # A list of animals needs no numbers.
    if (length(rows$filled) > 1 && any(is_named(row_texts(grid, 1), "species"))) {
      return(c("header", rep("data", length(rows$filled) - 1)))
    }
    abort_econode("No row of the file holds numbers.", i = "Check its {.arg delimiter}, or a workbook's {.arg sheet}.")
  }
  top <- if (isFALSE(header)) 0 else find_header(grid, rows, forced = isTRUE(header), fixed_start)
  # A row that opens with a value is data, however wrong the rest, so that its errors are reported.
  is_data <- rows$is_data
  unsure <- which(!is_data)
  doubtful <- lapply(rows, `[`, unsure)
  is_data[unsure] <- !doubtful$is_comment &
    (grid$pool$is_value[doubtful$opening] | doubtful$values > 0 & !doubtful$opens_numeric)
  is_data[seq_len(top)] <- FALSE
  if (!any(is_data)) abort_econode("The table has no rows of data.")
  others <- union(seq_len(top), unsure[!is_data[unsure]])
  roles <- rep("data", length(is_data))
  roles[others] <- other_roles(lapply(rows, `[`, others), others, top, range(which(is_data)))
  roles[closing_totals(grid, rows, roles, top)] <- "total"
  if (top > 0) {
    roles[sample_descriptions(grid, rows, top)] <- "data"
    again <- repeated_headers(grid, rows, top)
    roles[(again - 1)[rows$filled[again - 1] == 1]] <- "title"
    roles[c(top, again)] <- "header"
  }
  roles
}

# Of the `rows` at these places, which are not plainly data. `span` has the first and last that are.
other_roles <- function(rows, place, top, span) {
  is_blank_sample <- rows$strays == 0 & rows$filled > 1 & rows$values == 0 & rows$words > 0
  roles <- ifelse(place < span[1], ifelse(place < top | rows$is_comment | top == 0, "title", "units"), "data")
  is_note <- rows$is_comment | place > span[2] & !is_blank_sample | rows$values == 0 & rows$strays > 0
  roles[roles == "data" & is_note] <- "note"
  roles[place > top & place < span[1] & is_blank_sample & !rows$is_comment] <- "data"
  replace(roles, roles == "data" & rows$values + rows$words == 0, "no values")
}

is_summary_name <- function(names) {
  summaries <- "^((\\d+ ?(yr|year)s? )?(mean|average)|median|sd|min|max):?$"
  is_named(sub(":$", "", names), "total") | grepl(summaries, names, ignore.case = TRUE)
}

# Rows that sum up the table at its foot, or a block of it among columns of numbers.
closing_totals <- function(grid, rows, roles, top) {
  openings <- which(grid$pool$is_word & tabulate(rows$opening, length(grid$pool$text)) > 0)
  openings <- openings[is_summary_name(grid$pool$text[openings])]
  totals <- if (length(openings) > 0) which(rows$opening %in% openings)
  totals <- totals[totals > top]
  if (length(totals) > 0) totals[totals > max(0, setdiff(which(roles == "data"), totals)) | rows$opens_numeric[totals]]
}

# Where each column is a sample, a row of words may give its tank or its month.
sample_descriptions <- function(grid, rows, top) {
  if (rows$numeric[1] || any(is_time_name(row_texts(grid, top)[-1]))) {
    return(integer())
  }
  full <- which(!rows$is_data & !rows$is_comment & rows$filled >= rows$filled[top] - 1 & rows$filled > 2)
  full[is_named(grid$pool$text[grid$columns[[1]][full]], c("label", time_kinds))]
}

# Rows below the header that open as it does, or have most of its names.
repeated_headers <- function(grid, rows, top) {
  corner <- grid$columns[[1]]
  if (rows$is_data[top]) {
    after_gap <- c(FALSE, diff(grid$lines) > 1 | !rows$is_data[-length(corner)])
    opens_alike <- corner == corner[top] & rows$is_data & (corner[top] != empty_cell | after_gap)
    return(which(opens_alike & seq_along(corner) > top & !grid$pool$is_value[corner]))
  }
  suspects <- which(!rows$is_data)
  suspects <- suspects[suspects > top & rows$values[suspects] <= rows$values[top] & rows$words[suspects] > 1]
  names <- name_key(row_texts(grid, top))
  is_header <- function(row) {
    own <- name_key(row_texts(grid, row))
    opens_alike <- nzchar(own[1]) && own[1] == names[1] && rows$words[row] == rows$filled[row]
    opens_alike || mostly(own[nzchar(own)] %in% names)
  }
  Filter(is_header, suspects)
}

# Its row, or 0 if there is none.
find_header <- function(grid, rows, forced, fixed_start) {
  filled <- rows$filled
  is_data <- rows$is_data
  if (fixed_start && any(forced, !is_data[1])) {
    return(1)
  }
  # A title may hold a number or two, but then it is no row of the table's width.
  usual <- stats::median(filled[utils::head(which(is_data), glance_rows)])
  first <- Position(function(row) is_data[row] & filled[row] >= min(usual, max(2, usual / 2)), seq_along(filled))
  if (filled[first] < usual) {
    is_early <- cumsum(is_data) <= 2 & seq_along(filled) < max(which(is_data))
    names_follow <- which(!is_data & !rows$is_comment & filled >= usual & is_early)
    if (length(names_follow) > 0) first <- which(is_data & seq_along(filled) > names_follow[1])[1]
  }
  above <- Filter(function(row) !is_data[row] & filled[row] >= max(2, usual / 2), seq_len(first - 1))
  if (all(filled[above] < usual - 1) && names_are_values(grid, rows, first)) {
    return(first)
  }
  if (length(above) > 1) best_header(grid, rows, above, first) else c(above, first * forced)[1]
}

best_header <- function(grid, rows, above, first) {
  width <- sum(vapply(grid$columns, function(codes) any(codes[rows$is_data] != empty_cell), TRUE))
  penalty <- vapply(above, function(row) {
    names <- Filter(nzchar, row_texts(grid, row))
    misplaced <- max(length(names) - width, width - 1 - length(names), 0) +
      short_header_penalty * (length(names) < width)
    is_unit <- grepl("^[[(].*[])]$|^(-|%|n|d|h|yrs?|units?)$|^\\S*/\\S*$", names)
    misplaced + rows$is_comment[row] + (anyDuplicated(names) > 0) + units_penalty * mean(is_unit) +
      prose_penalty * any(grepl("(\\S+ ){3}|[.:]$", names))
  }, 1)
  above[which.min(penalty + distance_penalty * (above < first - 2))]
}

# Whether a row of values names the columns, as times across a table do, or the numbers of species.
names_are_values <- function(grid, rows, row) {
  codes <- row_codes(grid, row)
  texts <- grid$pool$text[codes]
  words <- texts[grid$pool$is_word[codes]]
  numbers <- suppressWarnings(as.numeric(texts[grid$pool$is_number[codes]]))
  is_rising <- length(numbers) >= fewest_rising_times && isFALSE(is.unsorted(numbers))
  over_labels <- !all(rows$numeric) && (!nzchar(texts[1]) || sum(grid$columns[[1]] == codes[1]) == 1)
  has_dates_across <- sum(grid$pool$is_time[codes]) > max(2, length(codes) / 2)
  any(is_time_name(words) | is_named(words, c("species", "label"))) || has_dates_across || over_labels && is_rising
}

# The block of these `rows`, under the names in the row `top`.
name_columns <- function(grid, top, rows) {
  block <- keep_rows(grid, rows)
  names <- paste0("V", seq_along(grid$columns))
  used <- count_by_column(block$columns, grid$pool$is_filled) > 0
  if (!is.null(top)) {
    header <- row_codes(grid, top)
    if (has_row_names(block, grid$counts[top])) header <- c(empty_cell, header)[seq_along(header)]
    names <- sub("^# ?", "", grid$pool$text[header])
    used <- used | nzchar(names)
    block$header <- header[used]
  }
  short <- block$lines[block$counts < max(which(used & nzchar(names)), 1)]
  if (length(short) > 0) {
    inform_econode(
      "{cli::qty(length(short))}Line{?s} {short} {cli::qty(length(short))}end{?s/} early; the rest is taken as missing."
    )
  }
  block$columns <- stats::setNames(block$columns, names)[used]
  block
}

# write.table() gives the row names no place in the header, which has `named` cells.
has_row_names <- function(block, named) {
  block$counts[1] == named + 1 && all(block$counts == named + 1) &&
    any(block$columns[[named + 1]] != empty_cell) && !anyDuplicated(block$columns[[1]])
}
