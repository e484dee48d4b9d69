# The fifth stage of reading: from text cells to columns of numbers and of labels.

# These look like codes for missing, unless the column has other values below `lowest_plain_value`.
missing_codes <- c(-99, -999, -9999, -99999)
lowest_plain_value <- -50

# A label such as 1.10 is written on at least this many rows, where a measurement seldom is.
fewest_label_rows <- 3

usual_missing <- c(
  "", "na", "n/a", "n.a.", "n.a", "nan", "null", "none", "missing", "-", "--", "---", "\u2013", "\u2014", ".", "..",
  "?", "<na>", "#n/a", "#na", "#nv", "#div/0!", "#value!", "#num!", "#ref!", "#null!", "\\n"
)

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
  replace(found, !found, looks_like_time(cells[!found]))
}

# What each of a grid's distinct texts could be. `with_point` and `with_comma` say which decimal marks can read it. A
# text `is_plain` if R reads it as it stands, under a decimal point; `shapes` says which are.
new_pool <- function(texts, shapes, forms) {
  is_plain <- shapes > 0
  rest <- which(!is_plain)
  own <- texts[rest]
  listed <- function(words) if (length(words) > 0) which(texts %in% words)
  undetected <- listed(forms$undetected)
  missing <- setdiff(c(rest[nchar(own) < 8 & tolower(own) %in% usual_missing], listed(forms$missing)), undetected)
  point <- rest[reads_with(own, ".")]
  comma <- rest[reads_with(own, ",")]
  others <- setdiff(rest, c(point, comma))
  times <- others[looks_like_time(texts[others])]
  words <- setdiff(others, c(times, undetected, missing))
  none <- logical(length(texts))
  marked <- function(flags, set, unset = NULL) {
    if (length(c(set, unset)) > 0) flags[c(set, unset)] <- rep(c(TRUE, FALSE), c(length(set), length(unset)))
    flags
  }
  list(
    text = texts, is_filled = nzchar(texts), is_plain = marked(is_plain, NULL, undetected),
    with_point = marked(is_plain, point, missing),
    with_comma = marked(shapes == 2, comma, missing),
    is_number = marked(is_plain, c(point, comma)), is_time = marked(none, times),
    is_value = marked(is_plain, c(point, comma, times, undetected)), is_missing = marked(none, missing),
    is_word = marked(none, words),
    is_meant = marked(is_plain, c(point, comma, undetected, words[is_meant_as_number(texts[words])]), missing)
  )
}

is_meant_as_number <- function(cells) {
  looks_like_number(sub("^> ?", "", cells)) | grepl("^(n[.]?d[.]?|bdl|<? ?lo[dq])$", cells, ignore.case = TRUE)
}

# A data frame of the `sheet`. If the `original` was one too, its typed columns stay as they are.
type_columns <- function(sheet, forms, original = NULL) {
  pool <- sheet$pool
  names <- names(sheet$columns)
  count <- function(flag) count_by_column(sheet$columns, flag)
  known <- length(sheet$lines) - count(pool$is_missing)
  is_number <- 2 * count(pool$is_meant) >= known
  is_number <- is_number & !names %in% forms$text
  is_label <- is_named(names, c("label", "identifier", "species", "time", "date", "year", "month"))
  may_be_label <- is_number & !names %in% forms$numbers
  is_number[may_be_label] <- !vapply(which(may_be_label), function(k) {
    loses_labels(sheet$columns[[k]], is_label[k], pool)
  }, TRUE)
  either <- count(pool$with_point & pool$with_comma)
  shown <- list(point = count(pool$with_point) > either, comma = count(pool$with_comma) > either)
  usual_decimal <- shown_decimal(any(shown$point[is_number]), any(shown$comma[is_number]))
  is_plain <- count(pool$is_plain) == known & length(forms$missing) == 0
  plain_values <- if (any(is_plain)) replace(suppressWarnings(as.double(pool$text)), which(pool$is_missing), NA)
  kept <- if (is.data.frame(original) && sheet$unit == "Row") Filter(Negate(is.character), original)
  columns <- lapply(seq_along(names), function(k) {
    if (names[k] %in% setdiff(names(kept), forms$text)) {
      return(kept[[names[k]]])
    }
    column <- list(codes = sheet$columns[[k]], name = names[k], lines = sheet$lines, unit = sheet$unit)
    decimal <- forms$decimal %||% shown_decimal(shown$point[k], shown$comma[k]) %||% usual_decimal
    if (!is_number[k]) {
      read_text(column, pool, forms)
    } else if (is_plain[k] && identical(decimal, ".")) {
      warn_of_codes(plain_values[column$codes], names[k])
    } else {
      read_numbers(column, pool, decimal, sheet$delimiter)
    }
  })
  table <- list2DF(stats::setNames(columns, names))
  mention_undetected(if (is.null(kept)) table else table[!names %in% names(kept)])
  table
}

# Whether labels that differ would become one number, as 1.1 and 1.10 do, or two codes of twenty digits.
loses_labels <- function(codes, is_called_label, pool) {
  if (!is_called_label && !all(grepl("^[1-9]\\d*[.]\\d+$", pool$text[utils::head(codes, fewest_label_rows)]))) {
    return(FALSE)
  }
  distinct <- unique(codes)
  is_repeated <- length(codes) >= fewest_label_rows * length(distinct) &&
    min(tabulate(match(codes, distinct))) >= fewest_label_rows
  texts <- if (is_called_label || is_repeated) pool$text[distinct[pool$is_plain[distinct]]]
  texts <- grep("[.]\\d*[1-9]|\\d{16}", texts, value = TRUE)
  anyDuplicated(as.double(texts)) > 0
}

read_text <- function(column, pool, forms) {
  groups <- group_ids(column$codes)
  distinct <- column$codes[first_rows(groups)]
  texts <- pool$text[distinct]
  as_is <- column$name %in% forms$text
  known <- !pool$is_missing[distinct]
  # Among codes of two capitals, NA is one more.
  has_codes <- mostly(grepl("^[A-Z]{2}$", texts[known])) && is_named(column$name, c("species", "label", "identifier"))
  if (has_codes && "NA" %in% setdiff(texts, forms$missing)) {
    inform_econode("NA in {.field {column$name}} is taken as a code like the others; {.arg missing} changes this.")
  }
  is_missing <- texts %in% c("", if (!has_codes) "NA", forms$missing) | !as_is & !known & mostly(pool$is_time[distinct])
  texts[is_missing] <- NA
  if (!as_is && all(toupper(texts) %in% c("TRUE", "FALSE", NA))) texts <- as.logical(toupper(texts))
  texts[groups]
}

# The decimal mark, if some cells can be read with one only, and none with the other only.
shown_decimal <- function(only_point, only_comma) if (only_point != only_comma) if (only_point) "." else ","

# `column` has the `name`, distinct `cells` and, for each of those, the line on which it is first met.
refuse_cell <- function(column, k, fault, remedy) {
  abort_econode(
    "{column$unit} {column$lines[k]} has {.val {column$cells[k]}} in column {.field {column$name}}, which {fault}.",
    i = remedy
  )
}

read_numbers <- function(column, pool, decimal, delimiter) {
  rows <- group_ids(column$codes)
  first <- first_rows(rows)
  distinct <- column$codes[first]
  cells <- replace(pool$text[distinct], pool$is_missing[distinct], NA)
  # These are the user's words for undetected.
  is_zero <- !is.na(cells) & pool$is_value[distinct] & !pool$is_time[distinct] & !pool$is_number[distinct]
  own <- c(column[c("name", "unit")], list(cells = cells, lines = column$lines[first]))
  is_read <- !is.na(cells) & !is_zero
  odd <- which(is_read & !pool$is_number[distinct])[1]
  if (!is.na(odd)) {
    refuse_cell(
      own, odd, "is not a number",
      "Correct it, or list it in {.arg missing} or {.arg undetected}. A column of labels goes in {.arg text}."
    )
  }
  decimal <- decimal %||% presume_decimal(own, pool$with_point[distinct] & pool$with_comma[distinct], delimiter)
  odd <- which(is_read & !pool[[if (decimal == ".") "with_point" else "with_comma"]][distinct])[1]
  if (!is.na(odd)) {
    refuse_cell(
      own, odd, paste0("does not have the decimal mark \"", decimal, "\""),
      "Use one mark throughout, and give it as {.arg decimal}."
    )
  }
  is_marked <- is_read & (decimal != "." | !pool$is_plain[distinct])
  below <- replace(is_marked, is_marked, grepl("^[<\u2264]", cells[is_marked]))
  marks <- if (decimal == ".") "[, '\u2019<=\u2264]" else "[. '\u2019<=\u2264]"
  cells[is_marked] <- chartr(",\u2212", ".-", gsub(marks, "", cells[is_marked], perl = TRUE))
  values <- as.double(replace(cells, is_zero, "0"))
  warn_of_codes(values, column$name)
  with_limits(replace(values, below, 0)[rows], if (any(below)) replace(values, !below, NA)[rows])
}

# Returns the `values`.
warn_of_codes <- function(values, name) {
  code <- if (min(values, 0, na.rm = TRUE) < 0) intersect(missing_codes, values)
  if (length(code) > 0 && all(values[!values %in% code] > lowest_plain_value, na.rm = TRUE)) {
    warn_econode(
      "{code[1]} in {.field {name}} looks like a code for missing.", i = "If it is, list it in {.arg missing}."
    )
  }
  values
}

mention_undetected <- function(table) {
  counts <- vapply(Filter(has_limits, table), function(values) sum(!is.na(cell_limits(values))), 1L)
  if (length(counts) > 0) {
    inform_econode(
      "{sum(counts)} value{?s} in {.field {names(counts)}} {cli::qty(sum(counts))}{?is/are} below detection, and read as
       0."
    )
  }
}

# Where no cell settles it. A point is R's decimal mark, unless semicolons suggest a country that groups with it.
# `is_either` says which cells can be read with either mark.
presume_decimal <- function(column, is_either, delimiter) {
  cells <- column$cells
  doubtful <- which(is_either & grepl(if (delimiter == ";") "[.,]" else ",", cells, perl = TRUE))[1]
  if (!is.na(doubtful)) {
    refuse_cell(
      column, doubtful, "may have a decimal mark or a thousands separator",
      "Give {.code decimal = \".\"} or {.code decimal = \",\"}."
    )
  }
  pointed <- grepl(".", cells[!is.na(cells)], fixed = TRUE)
  if (any(pointed) && !all(pointed) && delimiter %in% c("\t", " ", "|") && all(is_either[!is.na(cells)])) {
    inform_econode(
      "Points in {.field {column$name}} are read as decimal marks.",
      i = "If they group thousands, use {.code decimal = \",\"}."
    )
  }
  "."
}
