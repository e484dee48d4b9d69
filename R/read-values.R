# From text cells to numbers.

# These look like codes for missing, unless the column has other values below `lowest_plain_value`.
missing_codes <- c(-99, -999, -9999, -99999)
lowest_plain_value <- -50

# Spreadsheets count days from 1900, so a date after 1954 is a number above this.
least_serial_date <- 20000

usual_missing <- c(
  "", "na", "n/a", "n.a.", "n.a", "nan", "null", "none", "missing", "-", "--", "---", "\u2013", "\u2014", ".", "..",
  "?",
  "<na>", "#n/a", "#na", "#nv", "#div/0!", "#value!", "#num!", "#ref!", "#null!", "\\n"
)

is_missing <- function(cells, forms) {
  (nchar(cells) < 8 & tolower(cells) %in% usual_missing | cells %in% forms$missing) & !cells %in% forms$undetected
}

number_pattern <- function(decimal) {
  groups <- sprintf("[1-9]\\d{0,2}(?:[%s '\u2019]\\d{3})+", if (decimal == ".") "," else ".")
  sprintf(
    "^(?:<=? ?|\u2264 ?)?[-+\u2212]?(?:(?:(?:%1$s|\\d+)(?:[%2$s]\\d*)?|[%2$s]\\d+)(?:[eE][-+\u2212]?\\d+)?|[Ii]nf)$",
    groups, decimal
  )
}

reads_with <- function(cells, decimal) grepl(number_pattern(decimal), cells, perl = TRUE)

looks_like_number <- function(cells) {
  found <- reads_with(cells, ".")
  replace(found, !found, reads_with(cells[!found], ","))
}

looks_like_value <- function(cells) {
  found <- looks_like_number(cells)
  replace(found, !found, looks_like_date(cells[!found]))
}

convert_columns <- function(grid, forms, text) {
  cells <- replace(grid$cells, is_missing(grid$cells, forms), NA)
  cells[cells %in% forms$undetected] <- "0"
  share <- function(test) vapply(seq_len(ncol(cells)), function(k) mean(test(stats::na.omit(cells[, k]))), 1)
  kinds <- ifelse(share(looks_like_date) >= 0.5, "date", ifelse(share(is_meant_as_number) >= 0.5, "number", "text"))
  kinds[is.na(kinds)] <- "number"
  kinds[colnames(cells) %in% text] <- "text"
  usual_decimal <- forms$decimal %||% shown_decimal(cells[, kinds == "number"])
  columns <- lapply(seq_along(kinds), function(k) {
    column <- list(cells = cells[, k], name = colnames(cells)[k], lines = grid$lines)
    switch(kinds[k],
      number = read_numbers(column, forms$decimal %||% shown_decimal(column$cells) %||% usual_decimal, grid$delimiter),
      date = read_dates(column, forms$date_order),
      text = read_text(grid$cells[, k], forms, as_is = column$name %in% text)
    )
  })
  names(columns) <- colnames(cells)
  limits <- unlist(lapply(columns, attr, "limit"))
  structure(list2DF(lapply(columns, `attr<-`, "limit", NULL)), detection_limits = limits)
}

is_meant_as_number <- function(cells) {
  looks_like_number(sub("^> ?", "", cells)) | grepl("^(n[.]?d[.]?|bdl|<? ?lo[dq])$", cells, ignore.case = TRUE)
}

read_text <- function(cells, forms, as_is) {
  cells <- replace(unname(cells), cells %in% c("", "NA", forms$missing), NA)
  if (!as_is && all(toupper(cells) %in% c("TRUE", "FALSE", NA))) as.logical(toupper(cells)) else cells
}

# The decimal mark, if some cells can be read with one only, and none with the other only.
shown_decimal <- function(cells) {
  point <- reads_with(cells, ".")
  comma <- reads_with(cells, ",")
  shown <- c(".", ",")[c(any(point & !comma), any(comma & !point))]
  if (length(shown) == 1) shown
}

refuse_cell <- function(column, row, fault, remedy) {
  abort_econode(
    "Line {column$lines[row]} has {.val {column$cells[row]}} in column {.field {column$name}}, which {fault}.",
    i = remedy
  )
}

read_numbers <- function(column, decimal, delimiter) {
  cells <- column$cells
  odd <- which(!is.na(cells) & !looks_like_number(cells))[1]
  if (!is.na(odd)) {
    refuse_cell(
      column, odd, "is not a number",
      "Correct it, or list it in {.arg missing} or {.arg undetected}. A column of labels goes in {.arg text}."
    )
  }
  decimal <- decimal %||% presume_decimal(column, delimiter)
  odd <- which(!is.na(cells) & !reads_with(cells, decimal))[1]
  if (!is.na(odd)) {
    refuse_cell(
      column, odd, paste0("does not have the decimal mark \"", decimal, "\""),
      "Use one mark throughout, and give it as {.arg decimal}."
    )
  }
  plain <- gsub(if (decimal == ".") "[, '\u2019<=\u2264]" else "[. '\u2019<=\u2264]", "", cells)
  values <- as.double(chartr(",\u2212", ".-", plain))
  below <- grepl("^[<\u2264]", cells)
  code <- intersect(values, missing_codes)
  if (length(code) > 0 && all(values[!values %in% code] > lowest_plain_value, na.rm = TRUE)) {
    warn_econode(
      "{code[1]} in {.field {column$name}} looks like a code for missing.", i = "If it is, list it in {.arg missing}."
    )
  }
  if (grepl("date", column$name, ignore.case = TRUE) && any(values > least_serial_date, na.rm = TRUE)) {
    inform_econode(
      "{.field {column$name}} holds plain numbers, and is read as such.", i = "Dates read best as 2020-04-03."
    )
  }
  if (!any(below)) {
    return(values)
  }
  inform_econode(
    "{sum(below)} value{?s} in {.field {column$name}} {cli::qty(sum(below))}{?is/are} below detection, and read as 0."
  )
  structure(replace(values, below, 0), limit = max(values[below]))
}

# Where no cell settles it. A point is R's decimal mark, unless semicolons suggest a country that groups with it.
presume_decimal <- function(column, delimiter) {
  cells <- column$cells
  doubtful <- which(
    grepl(if (delimiter == ";") "[.,]" else ",", cells) & reads_with(cells, ".") & reads_with(cells, ",")
  )[1]
  if (!is.na(doubtful)) {
    refuse_cell(
      column, doubtful, "may have a decimal mark or a thousands separator",
      "Give {.code decimal = \".\"} or {.code decimal = \",\"}."
    )
  }
  pointed <- grepl(".", stats::na.omit(cells), fixed = TRUE)
  is_mixed <- any(pointed) && !all(pointed)
  if (is_mixed && delimiter %in% c("\t", " ", "|") && all(reads_with(stats::na.omit(cells), ","))) {
    inform_econode(
      "Points in {.field {column$name}} are read as decimal marks.",
      i = "If they group thousands, use {.code decimal = \",\"}."
    )
  }
  "."
}
