# The fourth stage of reading: which way round a table lies. Blocks whose rows are taxa are turned, and all are joined
# by name into one sheet of cells, with a row for each sample or record.

# Fewer columns of numbers than this are not taken for samples, unless their names are times.
fewest_samples_across <- 3

# `sheet_names` are those that a sample sheet knows. Each row of the result has the title of its block in `blocks`.
find_layout <- function(blocks, taxa_as_rows, sheet_names = NULL) {
  are_several <- length(blocks) > 1
  if (are_several) inform_econode("{length(blocks)} blocks are joined by the names in their headers.")
  if (taxa_as_rows %||% has_taxa_as_rows(blocks[[1]], sheet_names)) {
    inform_econode("Each row is taken as a taxon and each column as a sample; {.arg taxa_as_rows} changes this.")
    blocks <- unlist(lapply(blocks, turn_block, sheet_names), recursive = FALSE)
  } else {
    if (mostly(looks_like_date(names(blocks[[1]]$columns))) && !isFALSE(taxa_as_rows)) {
      abort_econode("The header has dates, but no column names the taxa.", i = "Add a first column with their names.")
    }
    blocks <- lapply(blocks, function(block) without_unnamed(without_row_numbers(block, sheet_names)))
    for (block in blocks) check_distinct_names(names(block$columns))
  }
  sheet <- stack_blocks(blocks)
  if (!are_several) sheet$blocks <- NULL
  sheet
}

check_distinct_names <- function(names) {
  if (anyDuplicated(names)) {
    abort_econode(
      "More than one column is called {.field {names[duplicated(names)][1]}}.", i = "Rename one, or check {.arg skip}."
    )
  }
}

holds_values <- function(block) {
  count_by_column(block$columns, block$pool$is_value) >= count_by_column(block$columns, block$pool$is_word)
}

column_texts <- function(block, k) block$pool$text[block$columns[[k]]]

mostly <- function(flags) length(flags) > 0 && mean(flags) > 0.5

names_a_time <- function(names) {
  looks_like_value(sub("^X", "", names)) | !is.na(labelled_times(names)) | !is.na(month_numbers(names))
}

# The column that names the taxa: the one that tells most rows apart, or the first such.
taxon_column <- function(block) {
  names <- names(block$columns)
  is_called_so <- is_named(names, "species")
  candidates <- which(if (any(is_called_so)) is_called_so else !holds_values(block))
  candidates <- candidates[order(is_named(names[candidates], c("label", "remark", "taxonomy")))]
  distinct <- vapply(block$columns[candidates], function(codes) length(unique(codes)), 1L)
  distinct[is_named(names[candidates], c("label", "remark"))] <- 0L
  c(candidates[which.max(distinct)], 1L)[1]
}

has_taxa_as_rows <- function(block, sheet_names) {
  names <- names(block$columns)
  has_values <- holds_values(block)
  if (mostly(!is.na(match_samples(names[has_values], sheet_names)))) {
    return(TRUE)
  }
  has_dates <- count_by_column(block$columns, block$pool$is_time) > length(block$lines) / 2
  if (any(has_dates | is_time_name(names) & has_values)) {
    return(FALSE)
  }
  label <- taxon_column(block)
  across <- setdiff(which(has_values), label)
  has_labels <- !has_values[label] || is_named(names[label], "species")
  has_labels && length(across) > 1 && !is.null(block$header) &&
    rows_are_taxa(unique(column_texts(block, label)), names[label], names[across], names)
}

# From the `labels` of the rows, the name in the `corner` above them, and those `across` the columns of numbers.
rows_are_taxa <- function(labels, corner, across, names) {
  are_taxa <- looks_like_taxon(labels)
  has_taxa <- any(is_named(corner, "species"), is_named(names, "taxonomy"), mostly(are_taxa))
  is_numbered <- length(across) >= fewest_samples_across & mostly(grepl("\\d", across))
  # The first of these that holds gives the answer, where NA is to ask.
  evidence <- rbind(
    taxa_across = c(mostly(looks_like_taxon(across) | across %in% labels), FALSE),
    row_of_times = c(any(is_time_name(labels)), TRUE),
    times_across_sites = c(mostly(names_a_time(across)) & !has_taxa & is_named(corner, "label"), NA),
    times_across = c(mostly(names_a_time(across)), TRUE),
    taxa_by_samples = c(has_taxa & is_numbered | mostly(are_taxa & grepl("[0-9_]|^[ACGT]+$", labels)), TRUE),
    names_by_numbers = c(is_numbered & !nzchar(corner) & !any(grepl("\\d", labels)), NA),
    nothing = c(TRUE, FALSE)
  )
  answer <- evidence[which.max(evidence[, 1]), 2]
  if (is.na(answer)) ask_turn() else answer
}

ask_turn <- function() {
  ask_which(
    "The table can be read both ways round.",
    c("each row is a taxon, and each column a sample" = "taxa_as_rows = TRUE",
      "each row is a sample, and each column a taxon" = "taxa_as_rows = FALSE, header = TRUE")
  )
}

# A list of blocks with a column for each taxon: one block, or one for each site if the taxa are listed by site.
turn_block <- function(block, sheet_names) {
  names <- names(block$columns)
  label <- taxon_column(block)
  across <- sample_columns(block, label, sheet_names)
  others <- setdiff(seq_along(names), c(label, across))
  block <- without_higher_ranks(block, label)
  keys <- site_columns(block, label, others)
  groups <- group_rows(block$columns[keys], length(block$lines))
  left_out <- names[setdiff(others, keys)]
  if (length(left_out) > 0) inform_econode("{.field {left_out}} {?is not a sample/are not samples}, and left out.")
  if (any(block$columns[[label]] == empty_cell)) {
    abort_econode("{block$unit} {block$lines[block$columns[[label]] == empty_cell][1]} has no name for its taxon.")
  }
  cells <- do.call(cbind, unname(block$columns[across]))
  heading <- if (!is.null(block$header)) list(block$header[across])
  names(heading) <- if (!is.null(heading)) heading_name(names[label], names[across], column_texts(block, label))
  rows <- split(seq_along(groups), groups)
  lapply(unname(rows), function(rows) {
    taxa <- stats::setNames(lapply(rows, function(row) cells[row, ]), column_texts(block, label)[rows])
    own <- lapply(block$columns[keys], function(codes) rep(codes[rows[1]], length(across)))
    replace(block, c("columns", "lines", "unit"), list(c(heading, own, taxa), seq_along(across), "Sample"))
  })
}

# Those of the `others` that tell apart the rows of one taxon. One that only numbers the rows does not count.
site_columns <- function(block, label, others) {
  taxa <- group_ids(block$columns[[label]])
  tells_apart <- function(codes) anyDuplicated(codes) > 0 && !is_function_of(codes, taxa)
  names <- names(block$columns)[others]
  others[vapply(block$columns[others], tells_apart, TRUE) & (is_named(names, "label") | !describes_records(names))]
}

# MetaPhlAn lists every rank of a lineage, and each is the sum of those below it.
without_higher_ranks <- function(block, label) {
  lineages <- column_texts(block, label)
  is_higher <- lineages %in% sub("[|][^|]*$", "", grep("|", lineages, fixed = TRUE, value = TRUE))
  if (!any(is_higher)) {
    return(block)
  }
  inform_econode("Left out {sum(is_higher)} higher rank{?s}, such as {.val {lineages[is_higher][1]}}.")
  keep_rows(block, !is_higher)
}

sample_columns <- function(block, label, sheet_names) {
  names <- names(block$columns)
  has_numbers <- count_by_column(block$columns, block$pool$is_value) > 0
  is_sample <- holds_values(block) & nzchar(names) & seq_along(names) != label & !is_summary_name(names) &
    !is_named(names, c("taxonomy", "remark", "label", "coordinate", time_kinds))
  # An unlike name among times, or over no numbers at all, is not that of a sample.
  if (mostly(names_a_time(names[is_sample]))) is_sample <- is_sample & (names_a_time(names) | grepl("\\d", names))
  is_sample <- is_sample & (has_numbers | grepl("\\d", names)) & !grepl("^confidence$", names, ignore.case = TRUE)
  is_sample <- is_sample | !is.na(match_samples(names, sheet_names)) & seq_along(names) != label
  if (!any(is_sample)) abort_econode("No column holds the numbers of a sample.", i = "Check {.arg taxa_as_rows}.")
  which(is_sample)
}

# A name for the column that the header becomes.
heading_name <- function(corner, across, labels) {
  name <- if (is_time_name(corner) || is_named(corner, "label") && !mostly(names_a_time(across))) {
    corner
  } else if (!mostly(names_a_time(across)) || any(is_time_name(labels))) {
    "sample"
  } else if (mostly(looks_like_date(sub("^X", "", across)))) {
    "date"
  } else if (mostly(!is.na(month_numbers(across)))) {
    "month"
  } else {
    if (all(grepl("^X?(1[89]|20)\\d\\d$", across))) "year" else "time"
  }
  unused_name(name, unique(labels))
}

counts_rows <- function(cells, has_time) {
  numbers <- suppressWarnings(as.numeric(cells))
  !anyNA(numbers) && !anyDuplicated(numbers) && all(numbers == round(numbers)) &&
    (has_time || numbers[1] %in% 0:1 && all(diff(numbers) == 1))
}

without_row_numbers <- function(block, sheet_names) {
  names <- names(block$columns)
  if (!grepl("^(|X|#|[.]{3}1|Unnamed: 0|row[.]?names)$", names[1]) || length(names) < 2) {
    return(block)
  }
  first <- column_texts(block, 1)
  is_label <- !any(block$pool$is_value[block$columns[[1]]]) && !anyDuplicated(first) && names[1] != "X"
  if (mostly(!is.na(match_samples(first, sheet_names)))) {
    names(block$columns)[1] <- unused_name("sample", names)
  } else if (is_label || counts_rows(first, any(is_time_name(names)))) {
    inform_econode("The first column only names the rows, and is left out.", i = "To keep it, give it a name.")
    block$columns <- block$columns[-1]
  } else if (!nzchar(names[1])) {
    names(block$columns)[1] <- "V1"
  }
  block
}

without_unnamed <- function(block) {
  unnamed <- names(block$columns) == ""
  codes <- unlist(block$columns[unnamed], use.names = FALSE)
  stray <- which(block$pool$is_value[codes])[1]
  if (!is.na(stray)) {
    abort_econode(
      "{block$unit} {rep_len(block$lines, stray)[stray]} has {.val {block$pool$text[codes[stray]]}} in a column without
       a name.",
      i = "Name the column. If the line has too many cells, look for a delimiter inside a number or a name."
    )
  }
  if (any(unnamed)) {
    inform_econode(
      "Left out text in {sum(unnamed)} column{?s} without a name, such as
       {.val {block$pool$text[codes[codes != empty_cell][1]]}}."
    )
  }
  block$columns <- block$columns[!unnamed]
  block
}

# A block that lacks a column has empty cells there. A name that a block has twice stays twice.
stack_blocks <- function(blocks) {
  sheet <- blocks[[1]]
  if (length(blocks) == 1) {
    return(sheet)
  }
  names <- lapply(blocks, function(block) names(block$columns))
  keys <- lapply(names, if (any(vapply(lapply(names, name_key), anyDuplicated, 1L) > 0)) make.unique else name_key)
  wanted <- unique(unlist(keys))
  sizes <- lengths(lapply(blocks, `[[`, "lines"))
  spread <- function(block, keys, size) {
    replace(rep(list(rep(empty_cell, size)), length(wanted)), match(keys, wanted), block$columns)
  }
  sheet$columns <- do.call(Map, c(list(c), Map(spread, blocks, keys, sizes)))
  names(sheet$columns) <- unlist(names)[match(wanted, unlist(keys))]
  sheet$lines <- unlist(lapply(blocks, `[[`, "lines"))
  titles <- vapply(blocks, function(block) block$title %||% NA_character_, "")
  sheet$blocks <- rep(if (anyNA(titles) || anyDuplicated(titles)) seq_along(blocks) else titles, sizes)
  lacking <- names(sheet$columns)[!wanted %in% Reduce(intersect, keys)]
  if (length(lacking) > 0) inform_econode("{.field {lacking}} {?is/are} not in every block, and NA in the others.")
  sheet
}

# Blocks that go over the same times and species again are separate series, unless a column says so already.
with_block_labels <- function(table, blocks) {
  if (is.null(blocks)) {
    return(table)
  }
  is_key <- !vapply(table, is.numeric, TRUE) | holds_times(table) | is_named(names(table), c("label", "species"))
  is_key[1] <- TRUE
  keys <- group_rows(table[is_key], nrow(table))
  overlaps <- function(values) !is_function_of(blocks[!is.na(values)], group_ids(keys[!is.na(values)]))
  if (!any(vapply(table[!is_key], overlaps, TRUE))) {
    return(table)
  }
  are_years <- all(grepl("^(1[89]|20)\\d\\d$", blocks))
  if (are_years) blocks <- as.double(blocks)
  name <- unused_name(if (are_years) "year" else "block", names(table))
  inform_econode("The blocks repeat the same times, so a column {.field {name}} now tells them apart.")
  replace(table, name, list(blocks))
}
