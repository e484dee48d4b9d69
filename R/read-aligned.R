# Tables whose columns are aligned with spaces.

# Where spaces do not give every row the same cells, the columns are what lies between blank stripes.
align_columns <- function(grid, has_header, forms) {
  counts <- grid$counts[seq_along(grid$counts) > has_header]
  has_clock <- any(count_by_column(grid$columns, grepl("^\\d+:\\d\\d", grid$pool$text)) > 0)
  if (all(grid$counts == counts[1]) && !has_clock) {
    return(grid)
  }
  lines <- text_lines(grid$text)[grid$lines]
  wide <- strsplit(trimws(lines), "[ \t]*\t[ \t]*|  +")
  if (all(lengths(wide) == length(wide[[1]])) && length(wide[[1]]) > 1) {
    cells <- do.call(rbind, wide)
  } else if (all(counts == counts[1]) && (counts[1] - grid$counts[1]) %in% 0:1) {
    return(grid)
  } else {
    cells <- cells_between_stripes(lines, has_header)
    check_stripes(cells, grid, odd = which(grid$counts != stats::median(counts))[1], usual = stats::median(counts))
  }
  replace(matrix_grid(sub("^\\s*\"(.*)\"\\s*$", "\\1", cells), forms, grid$lines), "delimiter", " ")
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
