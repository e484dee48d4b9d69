# Finding the table in a grid: its header, its rows of data, and what is only said about it.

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

find_table <- function(grid, forms, header, fixed_start) {
  grid <- keep_lines(grid, rowSums(grid$cells != "") > 0)
  if (nrow(grid$cells) == 0) abort_econode("The file has no table in it.")
  roles <- row_roles(grid, forms, header, fixed_start)
  left_out <- !roles %in% c("header", "data")
  if (any(left_out)) {
    shown <- utils::head(which(left_out), most_shown_lines)
    texts <- apply(grid$cells[shown, , drop = FALSE], 1, function(row) {
      strtrim(paste(row[nzchar(row)], collapse = " "), most_line_characters)
    })
    lines <- sprintf("line %d (%s): %s", grid$lines[shown], roles[shown], texts)
    inform_econode(
      "Left out {sum(left_out)} line{?s} that {?is/are} not data:",
      stats::setNames(sprintf("{lines[%d]}", seq_along(lines)), rep("*", length(lines))),
      i = "{.arg skip} sets where the table begins."
    )
  }
  has_header <- "header" %in% roles
  grid <- keep_lines(grid, !left_out)
  if (grid$delimiter == " ") grid <- align_columns(grid, has_header)
  if (!has_header) {
    inform_econode("No row of names was found.", i = "If the first row has them, use {.code header = TRUE}.")
  }
  name_columns(grid, has_header)
}

row_roles <- function(grid, forms, header, fixed_start) {
  cells <- grid$cells
  is_value <- array(looks_like_value(cells) | cells %in% forms$undetected, dim(cells))
  is_word <- !is_value & !is_missing(cells, forms)
  numeric <- colSums(is_value) > 0 & colSums(is_value) >= values_per_word * colSums(is_word)
  values <- rowSums(is_value)
  strays <- rowSums(is_word[, numeric, drop = FALSE])
  opening <- cbind(seq_along(values), max.col(cells != "", "first"))
  is_comment <- grepl("^(#|//|% )", cells[opening]) & is_word[opening] & !(values > strays & !numeric[opening[, 2]])
  is_data <- values > strays & !is_comment
  if (!any(is_data)) abort_econode("No row of the file holds numbers.", i = "Check its {.arg delimiter}.")
  top <- if (isFALSE(header)) 0 else find_header(cells, is_data, is_comment, forced = isTRUE(header), fixed_start)

  rows <- seq_along(values)
  # A row that opens with a value is data, however wrong the rest, so that its errors are reported.
  is_data <- (is_data | is_value[opening] | values > 0 & !numeric[opening[, 2]]) & !is_comment & rows > top
  if (!any(is_data)) abort_econode("The table has no rows of data.")
  roles <- ifelse(rows < which(is_data)[1], ifelse(rows < top | is_comment | top == 0, "title", "units"), "data")
  below <- rows > max(which(is_data))
  is_blank_sample <- strays == 0 & rowSums(cells != "") > 1 & values == 0 & rowSums(is_word) > 0
  roles[roles == "data" & (is_comment | below & !is_blank_sample | values == 0 & strays > 0)] <- "note"
  roles[rows > top & rows < which(is_data)[1] & is_blank_sample & !is_comment] <- "data"
  roles[roles == "data" & values + rowSums(is_word) == 0] <- "no values"
  is_total <- grepl("^((grand )?totals?|sum|mean|average|median|sd|min|max):?$", cells[opening], ignore.case = TRUE)
  roles[rev(cumsum(rev(roles == "data" & !is_total))) == 0 & is_total & rows > top] <- "total"
  if (top > 0) roles[colSums(t(cells) != cells[top, ]) == 0] <- "repeated header"
  replace(roles, top, "header")
}

# Its row, or 0 if there is none.
find_header <- function(cells, is_data, is_comment, forced, fixed_start) {
  filled <- rowSums(cells != "")
  if (fixed_start && (forced || !is_data[1])) {
    return(1)
  }
  # A title may hold a number or two, but then it is no row of the table's width.
  usual <- stats::median(filled[is_data])
  first <- which(is_data & filled >= min(usual, max(2, usual / 2)))[1]
  names_follow <- which(
    !is_data & !is_comment & filled >= usual & cumsum(is_data) <= 2 & seq_along(filled) < max(which(is_data))
  )
  if (length(names_follow) > 0 && filled[first] < usual) {
    first <- which(is_data & seq_along(filled) > names_follow[1])[1]
  }
  above <- which(!is_data & seq_along(filled) < first & filled >= max(2, usual / 2))
  if (length(above) == 0) {
    return(if (forced) first else 0)
  }
  width <- sum(colSums(cells[is_data, , drop = FALSE] != "") > 0)
  penalty <- vapply(above, function(row) {
    names <- cells[row, cells[row, ] != ""]
    misplaced <- max(length(names) - width, width - 1 - length(names), 0) +
      short_header_penalty * (length(names) < width)
    is_unit <- grepl("^[[(].*[])]$|^(-|%|n|d|h|yrs?|units?)$|^\\S*/\\S*$", names)
    misplaced + is_comment[row] + (anyDuplicated(names) > 0) + units_penalty * mean(is_unit) +
      prose_penalty * any(grepl("(\\S+ ){3}|[.:]$", names))
  }, 1)
  above[which.min(penalty + distance_penalty * (above < first - 2))]
}

# Where spaces do not give every row the same cells, the columns are what lies between blank stripes.
align_columns <- function(grid, has_header) {
  counts <- grid$counts[seq_along(grid$counts) > has_header]
  lines <- grid$text[grid$lines]
  wide <- strsplit(trimws(lines), "[ \t]*\t[ \t]*|  +")
  is_even <- all(counts == counts[1])
  if (all(grid$counts == counts[1]) && !any(grepl("^\\d+:\\d\\d", grid$cells))) {
    return(grid)
  }
  if (all(lengths(wide) == length(wide[[1]])) && length(wide[[1]]) > 1) {
    cells <- do.call(rbind, wide)
  } else if (is_even && (counts[1] - grid$counts[1]) %in% 0:1) {
    return(grid)
  } else {
    cells <- cells_between_stripes(lines, has_header)
    check_stripes(cells, grid, odd = which(grid$counts != stats::median(counts))[1], usual = stats::median(counts))
  }
  grid[c("cells", "counts")] <- list(tidy_cells(sub("^\\s*\"(.*)\"\\s*$", "\\1", cells)), rep(ncol(cells), nrow(cells)))
  grid
}

check_stripes <- function(cells, grid, odd, usual) {
  if (ncol(cells) < 2 || any(grepl("^[-+.,0-9eE]+ +[-+.,0-9eE]+( |$)", cells[-1, ]))) {
    abort_econode(
      "Line {grid$lines[odd]} has {grid$counts[odd]} cell{?s} between spaces, and others have {usual}.",
      i = "Write NA in empty cells and quote names with spaces, or save the table as CSV."
    )
  }
}

cells_between_stripes <- function(lines, has_header) {
  check_memory(length(lines) * max(nchar(lines)), "Reading the file")
  inked <- do.call(rbind, strsplit(paste0(lines, strrep(" ", max(nchar(lines)) - nchar(lines))), "")) != " "
  runs <- rle(colSums(inked) > 0)
  ends <- cumsum(runs$lengths)[runs$values]
  starts <- ends - runs$lengths[runs$values] + 1
  body <- colSums(inked[seq_along(lines) > has_header, , drop = FALSE]) > 0
  has_data <- unlist(Map(function(from, to) any(body[from:to]), starts, ends))
  # A word of a name that stands over no data belongs with the word beside it.
  joins <- starts[-1] - ends[-length(ends)] == 2 & !(has_data[-1] & has_data[-length(ends)])
  do.call(cbind, Map(substring, list(lines), starts[c(TRUE, !joins)], ends[c(!joins, TRUE)]))
}

name_columns <- function(grid, has_header) {
  names <- if (has_header) sub("^# ?", "", grid$cells[1, ]) else paste0("V", seq_len(ncol(grid$cells)))
  named <- grid$counts[1]
  if (has_header) grid <- keep_lines(grid, -1)
  filled <- colSums(grid$cells != "")
  if (has_header && has_row_names(grid, named)) names <- c("", names)[seq_along(names)]
  used <- if (has_header) filled > 0 | nzchar(names) else filled > 0
  short <- grid$lines[grid$counts < max(which(used & nzchar(names)), 1)]
  if (length(short) > 0) {
    inform_econode(
      "{cli::qty(length(short))}Line{?s} {short} {cli::qty(length(short))}end{?s/} early; the rest is taken as missing."
    )
  }
  grid$cells <- `colnames<-`(grid$cells, names)[, used, drop = FALSE]
  grid <- without_unnamed(without_row_numbers(grid))
  again <- colnames(grid$cells)[duplicated(colnames(grid$cells))]
  if (length(again) > 0) {
    abort_econode("More than one column is called {.field {again[1]}}.", i = "Rename one, or check {.arg skip}.")
  }
  grid
}

# write.table() gives the row names no place in the header, which has `named` cells.
has_row_names <- function(grid, named) {
  all(grid$counts == named + 1) && any(grid$cells[, named + 1] != "") && !anyDuplicated(grid$cells[, 1])
}

counts_rows <- function(cells, has_time) {
  numbers <- suppressWarnings(as.numeric(cells))
  !anyNA(numbers) && !anyDuplicated(numbers) && all(numbers == round(numbers)) &&
    (has_time || numbers[1] %in% 0:1 && all(diff(numbers) == 1))
}

without_row_numbers <- function(grid) {
  first <- grid$cells[, 1]
  names <- colnames(grid$cells)
  if (!grepl("^(|X|#|[.]{3}1|Unnamed: 0|row[.]?names)$", names[1]) || length(names) < 2) {
    return(grid)
  }
  is_label <- !any(looks_like_value(first)) && !anyDuplicated(first)
  if (counts_rows(first, any(is_time_name(names))) || is_label && names[1] != "X") {
    inform_econode("The first column only names the rows, and is left out.", i = "To keep it, give it a name.")
    grid$cells <- grid$cells[, -1, drop = FALSE]
  } else if (!nzchar(names[1])) {
    colnames(grid$cells)[1] <- "V1"
  }
  grid
}

without_unnamed <- function(grid) {
  unnamed <- colnames(grid$cells) == ""
  cells <- grid$cells[, unnamed, drop = FALSE]
  stray <- which(looks_like_value(cells))[1]
  if (!is.na(stray)) {
    abort_econode(
      "Line {grid$lines[row(cells)[stray]]} has {.val {cells[stray]}} in a column without a name.",
      i = "Name the column. If the line has too many cells, look for a delimiter inside a number or a name."
    )
  }
  if (any(unnamed)) {
    inform_econode("Left out text in {sum(unnamed)} column{?s} without a name, such as {.val {cells[cells != ''][1]}}.")
  }
  grid$cells <- grid$cells[, !unnamed, drop = FALSE]
  grid
}
