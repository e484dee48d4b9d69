table_lines <- function(table, sep = ",") {
  c(paste(names(table), collapse = sep), do.call(paste, c(unname(lapply(table, as.character)), sep = sep)))
}

# The name of a file with these lines, or this table, for as long as the test lasts.
table_file <- function(table, sep = ",", envir = parent.frame()) {
  file <- withr::local_tempfile(.local_envir = envir)
  writeLines(enc2utf8(if (is.character(table)) table else table_lines(table, sep)), file, useBytes = TRUE)
  file
}

read_quietly <- function(table, ..., sep = ",") suppressMessages(TS.read(table_file(table, sep), ...))

format_quietly <- function(table, ...) suppressMessages(TS.format(table, TRUE, ...))

pond_counts <- function(rows = 24) {
  k <- seq_len(rows)
  data.frame(
    algae = round(400 * exp(sin(0.6 * k))), rotifers = round(60 * exp(-cos(0.6 * k))),
    ciliates = round(150 * exp(0.7 * sin(0.37 * k + 1)))
  )
}

# A line for each row of `keys` and column of `values`.
lengthened <- function(keys, values, names = c("species", "count")) {
  rows <- rep(seq_len(nrow(keys)), each = ncol(values))
  long <- data.frame(keys[rows, , drop = FALSE], names(values), as.vector(t(values)), row.names = NULL)
  stats::setNames(long, c(names(keys), names))
}

# A line for each column of `values`.
turned <- function(values, corner, across) stats::setNames(data.frame(names(values), t(values)), c(corner, across))
