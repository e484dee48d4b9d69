# The stage of reading in which a long table gets a row for each sample and a column for each species.

# Counts this small show that zeros occur. A table that has them and lists no zero has left its zeros out.
smallest_counts <- 2

# A species that is counted in such small numbers may well be missed the next time.
scarce_count <- 10

# Up to this share of unlisted values are slips, where more follow a rule.
most_slipped_share <- 0.1

# The numbers that widening needs at once, for each cell of the result.
numbers_per_wide_cell <- 3

# `asked` has the user's `species`, `abundance`, `by`, `repeats`, `unlisted` and `rename`, and any columns to be `kept`.
reshape_table <- function(table, asked) {
  if (!isFALSE(asked$species)) table <- lengthen_months(table)
  long <- if (!isFALSE(asked$species)) find_long(table, asked$species, asked$abundance, asked$kept)
  if (is.null(long)) {
    return(combine_namesakes(table, asked))
  }
  widen_long(prepare_records(table, long, asked$by), long, asked)
}

widen_long <- function(table, long, asked) {
  is_counted <- is.null(long$abundance)
  values <- if (is_counted) rep(1, nrow(table)) else table[[long$abundance]]
  check_numbers(values, long$abundance, "Abundances must be numbers.")
  others <- table[setdiff(names(table), unlist(long))]
  if (ncol(others) == 0) abort_econode("The long form needs a column that tells the samples apart.")
  taxa <- name_taxa(table[long$species], asked$rename)
  by <- if (!is.null(asked$by)) check_columns(asked$by, names(others), "by")
  samples <- Reduce(split_groups, others[asked$labels], find_samples(others, taxa$ids, by, is_counted))
  taxa <- merge_spellings(taxa, samples, asked$rename)
  is_listed <- check_named(taxa, values, long, is_counted) & !parts_of_totals(others, crossed(samples, taxa$ids))
  repeats <- if (is_counted) "sum" else choose_repeats(others, samples, taxa, is_listed, asked$repeats)
  if (identical(repeats, "keep")) samples <- crossed(samples, occurrences(crossed(samples, taxa$ids)))
  keys <- sample_keys(others, samples)
  names <- taxa$names[!is.na(taxa$names)]
  records <- list(samples = samples, taxa = match(taxa$names, names)[taxa$ids], values = values)
  if (!all(is_listed)) records <- lapply(records, `[`, is_listed)
  check_wide_size(keys, names)
  if (!is.null(repeats)) records <- combine_records(records, repeats)
  gaps <- as.double(nrow(keys)) * length(names) - length(records$values)
  unlisted <- asked$unlisted %||% if (gaps == 0 || is_counted) 0 else choose_unlisted(records, keys, gaps)
  mention_widening(long, setdiff(names(others), names(keys)), gaps, unlisted)
  keys <- times_first(keys)
  structure(list2DF(c(keys, widen(records, nrow(keys), names, unlisted))), identifiers = unclear_keys(keys))
}

mention_widening <- function(long, left_out, gaps, unlisted) {
  what <- if (is.null(long$abundance)) "the count of its lines" else "its {.field {long$abundance}}"
  inform_econode(
    paste0("The table is long: each {.field {long$species[length(long$species)]}} now has a column of ", what, "."),
    i = if (gaps > 0) "{with_commas(gaps)} unlisted {cli::qty(min(gaps, 2))}value{?s} {?is/are} {unlisted};
                       {.arg unlisted} changes this.",
    i = if (length(left_out) > 0) {
      "{.field {left_out}} differ{?s/} within a sample, and {?is/are} left out; {.arg by} says what makes a sample."
    }
  )
}

check_wide_size <- function(keys, names) {
  clash <- intersect(names, names(keys))
  if (length(clash) > 0) abort_econode("{.val {clash}} names both a species and a column.", i = "Rename one.")
  check_memory(
    numbers_per_wide_cell * nrow(keys) * length(names),
    sprintf("A table of %s samples by %s species", with_commas(nrow(keys)), with_commas(length(names))),
    remedy = sprintf("If %s do not all tell samples apart, name those that do in `by`.", toString(names(keys)))
  )
}

# Which lines name a species. The others may only record a sample in which nothing was found.
check_named <- function(taxa, values, long, is_counted) {
  if (!anyNA(taxa$names)) {
    return(TRUE)
  }
  is_listed <- !is.na(taxa$names)[taxa$ids]
  row <- if (!is_counted) which(!is_listed & values > 0)[1] else NA
  if (!is.na(row) || !any(is_listed)) {
    abort_econode(
      "Column {.field {long$species[1]}} is missing in row {max(row, 1, na.rm = TRUE)}.",
      i = "Fill the cell or remove the row. If NA is the code of a species, give {.code rename = c(\"NA\" = \"NA\")}."
    )
  }
  if (!all(is_listed)) {
    inform_econode("{sum(!is_listed)} line{?s} name{?s/} no species, and only show{?s/} that a sample was taken.")
  }
  is_listed
}

# How to combine several records of one species in one sample, or NULL if there are none.
choose_repeats <- function(others, samples, taxa, is_listed, repeats) {
  cells <- crossed(samples, taxa$ids)
  twice <- if (max(cells) < length(cells)) anyDuplicated(cells[is_listed]) else 0
  if (twice == 0 || !is.null(repeats)) {
    return(if (twice > 0) repeats)
  }
  traits <- others[is_listed, is_named(names(others), "trait"), drop = FALSE]
  classes <- Filter(function(own) is_words(own) || is_whole(own), traits)
  if (length(classes) > 0 && count_repeats(cells[is_listed], group_rows(classes)) == 0) {
    inform_econode("Each species is summed over {.field {names(classes)}}; {.arg repeats} changes this.")
    return("sum")
  }
  row <- seq_along(cells)[is_listed][twice]
  ask_repeats(sprintf("Row %d repeats %s within one sample.", row, quoted(taxa$names[taxa$ids[row]])))
}

ask_repeats <- function(problem, can_keep = TRUE) {
  ask_which(problem, c(
    "the records are parts of one catch, to be summed" = "repeats = \"sum\"",
    "they are estimates of one density, to be averaged" = "repeats = \"mean\"",
    if (can_keep) c("they are to stay apart, as repeated measurements" = "repeats = \"keep\"")
  ))
}

# 1 for the first row of each group, 2 for its second, and so on.
occurrences <- function(groups) replace(groups, order(groups), sequence(tabulate(groups)))

# A sum that lacks a part is unknown, where a mean is of the parts that are known.
combine_records <- function(records, repeats) {
  cells <- crossed(records$samples, records$taxa)
  first <- first_rows(cells)
  is_mean <- repeats == "mean"
  parts <- cbind(as.double(records$values), cell_limits(records$values), !is.na(records$values))
  sums <- unname(rowsum(replace(parts, is.na(parts), 0), cells, reorder = FALSE))
  sums[sums[, 3] < if (is_mean) 1 else tabulate(cells), 1] <- NA
  if (is_mean) sums <- sums / pmax(sums[, 3], 1)
  limits <- replace(sums[, 2], !sums[, 1] %in% 0 | sums[, 2] == 0, NA)
  list(samples = records$samples[first], taxa = records$taxa[first], values = with_limits(sums[, 1], limits))
}

# A row for each sample, of the columns that have one value in it. That may be written on only some of its lines.
sample_keys <- function(others, samples) {
  first <- first_rows(samples)
  one_each <- function(values) {
    if (!anyNA(values)) {
      return(if (is_function_of(values, samples)) values[first])
    }
    known <- which(!is.na(values))
    rows <- replace(first, samples[known], known)
    if (all(unclass(values)[known] == unclass(values)[rows][samples[known]])) values[rows]
  }
  list2DF(Filter(Negate(is.null), lapply(others, one_each)), length(first))
}

# The keys that could later be mistaken for species.
unclear_keys <- function(keys) {
  is_unclear <- vapply(keys, is.numeric, TRUE) & !holds_times(keys) & !is_named(names(keys), "label")
  if (length(varying_times(keys)) == 0) names(keys) else if (any(is_unclear)) names(keys)
}

# The unlisted values of those species that are sometimes scarce.
gaps_among_scarce <- function(records, sample_count) {
  listed <- tabulate(records$taxa)
  sum(as.double(sample_count - listed[unique(records$taxa[which(records$values <= scarce_count)])]))
}

# The values decide between 0 and NA. The names of the keys only decide whether to ask.
choose_unlisted <- function(records, keys, gaps) {
  values <- as.double(records$values)
  keys <- keys[vapply(keys, varies, TRUE)]
  lists_zeros <- any(values == 0, na.rm = TRUE)
  lacks_zeros <- all(!lists_zeros, is_whole(values), any(values <= smallest_counts, na.rm = TRUE)) &&
    gaps_among_scarce(records, nrow(keys)) > gaps / 2
  is_series <- any(holds_times(keys))
  if (lacks_zeros || all(!is_series, vapply(keys, is_words, TRUE))) {
    return(0)
  }
  are_slips <- gaps <= max(1, most_slipped_share * (gaps + length(values)))
  are_cultures <- !is_series & any(is_named(names(keys), c("label", "identifier")))
  seem_unmeasured <- are_slips | lists_zeros
  names_agree <- if (are_slips) !are_cultures else if (lists_zeros) is_series else are_cultures
  if (names_agree) {
    return(if (seem_unmeasured) NA_real_ else 0)
  }
  ask_which(
    paste(with_commas(gaps), "values are unlisted in this long table: a sample has no line for some species."),
    c("such a species was not found, or never added" = "unlisted = 0", "it was not measured" = "unlisted = NA")
  )
}

# A column for each of the `names`, from `records` of which no two are of one sample and taxon.
widen <- function(records, sample_count, names, unlisted) {
  taxa <- structure(records$taxa, levels = as.character(seq_along(names)), class = "factor")
  values <- as.double(records$values)
  limits <- if (has_limits(records$values)) cell_limits(records$values)
  spread <- function(values, rows, fill) replace(rep(fill, sample_count), records$samples[rows], values[rows])
  column <- function(rows) with_limits(spread(values, rows, unlisted), if (!is.null(limits)) spread(limits, rows, NA))
  stats::setNames(lapply(split(seq_along(values), taxa), column), names)
}

# Rows of a turned table that had one name.
combine_namesakes <- function(table, asked) {
  names <- renamed(names(table), asked$rename)
  if (!anyDuplicated(names)) {
    return(stats::setNames(table, names))
  }
  if (!isTRUE(asked$repeats %in% c("sum", "mean"))) {
    ask_repeats(cli::format_inline("The table has {.val {names[duplicated(names)][1]}} more than once."), FALSE)
  }
  combine <- function(columns) {
    for (own in columns) check_numbers(own, names(columns)[1], "Only numbers can be combined.")
    Reduce(`+`, columns) / if (asked$repeats == "mean") length(columns) else 1
  }
  parts <- split(as.list(table), factor(names, unique(names)))
  keeping_notes(list2DF(lapply(parts, function(own) if (length(own) == 1) own[[1]] else combine(own))), table)
}
