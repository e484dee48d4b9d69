# A sample sheet, joined by name to the rows of a table.

# The sheet as a typed `table`, and as `texts`, in which names such as 007 are still as they were written.
read_sample_sheet <- function(samples, forms) {
  if (is.null(samples)) {
    return(NULL)
  }
  if (!is.data.frame(samples) && !rlang::is_string(samples)) {
    refuse_argument(samples, "samples", "the name of a file, or a data frame")
  }
  # A sheet may hold nothing but words, so its first full row is its header.
  source <- read_source(samples, forms, list())
  full <- count_by_row(source, source$pool$is_filled)
  is_row <- full >= max(full) - 1 & (full > 1 | source$columns[[1]] == empty_cell)
  source <- keep_rows(source, full > 0 & cumsum(is_row & full > 0) > 0)
  if (length(source$lines) < 2) abort_econode("The sample sheet has no table in it.")
  block <- name_columns(source, 1, -c(1, which(startsWith(column_texts(source, 1), "#q2:"))))
  if (!nzchar(names(block$columns)[1])) names(block$columns)[1] <- "sample"
  block <- without_unnamed(block)
  check_distinct_names(names(block$columns))
  texts <- lapply(stats::setNames(seq_along(block$columns), names(block$columns)), column_texts, block = block)
  list(table = read_dated_columns(type_columns(block, forms, samples), forms, block), texts = texts)
}

# R's own readers turn S-01 into S.01, and 7 into X7.
match_samples <- function(names, known) {
  if (is.null(known)) {
    return(rep(NA_integer_, length(names)))
  }
  place <- match(names, known, incomparables = "")
  loose <- function(names) name_key(gsub("-", " ", sub("^X(?=\\d)", "", names, perl = TRUE)))
  keys <- loose(known)
  keys[keys %in% keys[duplicated(keys)]] <- ""
  replace(place, is.na(place), match(loose(names[is.na(place)]), keys, incomparables = ""))
}

# The texts of the sheet's columns that could name samples.
sheet_names <- function(sheet) {
  could_name <- function(texts, k) k == 1 || !anyDuplicated(texts) && !mostly(looks_like_number(texts))
  unique(unlist(sheet$texts[unlist(Map(could_name, sheet$texts, seq_along(sheet$texts)))], use.names = FALSE))
}

# The column of the `cells` that the sheet knows best, the sheet's column of those names, and each row's place there.
find_sample_names <- function(cells, sheet) {
  names <- names(cells$columns)
  own <- which(seq_along(names) == 1 | !holds_values(cells) | is_named(names, c("label", "identifier")))
  pairs <- expand.grid(sheet = seq_along(sheet$texts), own = own)
  known <- Map(function(own, k) {
    sum(!is.na(match_samples(unique(column_texts(cells, own)), unique(sheet$texts[[k]]))))
  }, pairs$own, pairs$sheet)
  best <- pairs[which.max(known), ]
  texts <- column_texts(cells, best$own)
  listed <- sheet$texts[[best$sheet]]
  if (max(unlist(known)) == 0) {
    abort_econode(
      "No sample of the table is in the sample sheet.",
      i = "The table has {.val {utils::head(texts, 3)}}, and the sheet {.val {utils::head(listed, 3)}}."
    )
  }
  twice <- intersect(listed[duplicated(listed)], texts)
  if (length(twice) > 0) abort_econode("The sample sheet lists {.val {twice}} more than once.", i = "Keep one row.")
  rows <- match_samples(unique(texts), listed)[group_ids(texts)]
  list(own = names[best$own], sheet = best$sheet, texts = texts, rows = rows)
}

join_samples <- function(table, cells, sheet) {
  if (is.null(sheet)) {
    return(table)
  }
  found <- find_sample_names(cells, sheet)
  unknown <- unique(found$texts[is.na(found$rows)])
  if (length(unknown) > 0) {
    warn_econode("{length(unknown)} sample{?s} {?is/are} not in the sample sheet, and left out: {.val {unknown}}.")
  }
  unused <- nrow(sheet$table) - count_distinct(stats::na.omit(found$rows))
  if (unused > 0) inform_econode("{unused} sample{?s} of the sheet {?is/are} not in the table.")
  described <- sheet$table[stats::na.omit(found$rows), -found$sheet, drop = FALSE]
  table[[found$own]] <- found$texts
  table <- table[!is.na(found$rows), , drop = FALSE]
  both <- intersect(names(described), names(table))
  differing <- Filter(function(name) !identical(described[[name]], table[[name]]), both)
  if (length(differing) > 0) {
    abort_econode("The table and the sample sheet differ in {.field {differing}}.", i = "Rename it in one of them.")
  }
  joined <- list2DF(c(described, table[!names(table) %in% both]))
  structure(times_first(joined), identifiers = c(names(described), found$own))
}
