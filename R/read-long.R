# Recognising a long table: which columns name the species, hold the abundance, and tell the samples apart.

# A column with more different values than this share of the rows numbers the records, and does not group them.
most_grouping_share <- 0.9

# A column of fractions tells samples apart only if that leaves this many records in a sample.
fewest_sample_records <- 1.5

# A table with an unusual name for its abundances is long if this share of its samples list several species.
least_listing_share <- 0.5

# Fewer lines than this, without numbers, may as well be a list of events.
fewest_animals <- 10

describes_records <- function(names) is_named(names, c("trait", "remark", "taxonomy", "species"))

is_words <- function(values) is.character(values) || is.factor(values)

is_whole <- function(values) is.numeric(values) && all(values == round(values), na.rm = TRUE)

# The names of the `species` columns and of the `abundance` column, which is NULL if lines are to be counted. Or NULL if
# the table is not long. Columns that are `kept` have other roles.
find_long <- function(table, species, abundance, kept = NULL) {
  names <- setdiff(names(table), kept)
  given <- if (!isFALSE(abundance)) check_columns(abundance, names(table))
  columns <- check_columns(species %||% species_columns(table[setdiff(names, given)]), names(table), "species")
  if (is.null(abundance)) {
    return(if (length(columns) > 0) abundance_column(table, columns, setdiff(names, columns), !is.null(species)))
  }
  if (any(length(given) > 1, given %in% columns, length(columns) == 0)) {
    abort_econode("The long form needs one {.arg species} and one {.arg abundance} column.")
  }
  list(species = columns, abundance = if (length(given) > 0) given)
}

# The finest of those that could name species, since the others name their groups.
species_columns <- function(table) {
  could_name <- function(values, name) {
    is_called_so <- is_named(name, "species") || tolower(name) == "variable"
    if (is_words(values)) {
      is_called_so || !is_named(name, c("label", "remark")) && mostly(looks_like_taxon(utils::head(unique(values), 50)))
    } else {
      is_called_so && is_whole(values) && anyDuplicated(values) > 0
    }
  }
  maybe <- table[vapply(table, is_words, TRUE) | is_named(names(table), "species")]
  candidates <- names(maybe)[unlist(Map(could_name, maybe, names(maybe)))]
  if (length(candidates) > 1) {
    distinct <- vapply(table[candidates], count_distinct, 1L)
    letters <- vapply(table[candidates], function(own) is_words(own) * mean(nchar(as.character(utils::head(own)))), 1)
    candidates <- candidates[order(-distinct, -letters)[1]]
  }
  genus <- names(table)[plain_words(names(table)) %in% c("genus", "gattung", "genre", "genero")]
  is_epithet <- length(candidates) == 1 && length(genus) == 1 &&
    mostly(grepl("^[a-z]+[.]?$", unique(table[[candidates]])))
  c(if (is_epithet) genus, candidates)
}

# As find_long(), once the species are known. `others` are the names of the remaining columns.
abundance_column <- function(table, species, others, is_told) {
  numbers <- names(Filter(function(own) is.numeric(own) && !all(is.na(own)), table[others]))
  numbers <- numbers[!holds_times(table[numbers]) & !is_named(numbers, c("label", "coordinate", "effort"))]
  has_word <- grepl("\\b(abundance|biomass|density|count)\\b", plain_words(numbers))
  named <- numbers[is_named(numbers, "abundance") | has_word]
  if (length(named) > 1) named <- c(Filter(function(name) varies(table[[name]]), named), named[1])
  if (length(unique(named)) == 1) {
    return(list(species = species, abundance = named[1]))
  }
  keys <- setdiff(names(table)[holds_times(table) | is_named(names(table), "label")], species)
  if (!any(holds_times(table)) && length(numbers) > 1) keys <- union(keys, intersect(names(table)[1], numbers))
  samples <- group_rows(table[setdiff(keys, per_record(table[keys]))], nrow(table))
  taxa <- group_rows(table[species], nrow(table))
  listed <- tabulate(samples[first_rows(crossed(samples, taxa))])
  # Lines without any number can only be counted.
  is_told <- is_told | all(is_named(numbers, "identifier")) & any(holds_times(table)) & nrow(table) >= fewest_animals
  if (!is_told && !is_listing(listed, species, any(holds_times(table)))) {
    return(NULL)
  }
  varying <- function(names) Filter(function(name) !is_function_of(table[[name]], samples), unique(names))
  unnamed <- numbers[!describes_records(numbers) & !is_named(numbers, "identifier")]
  candidates <- if (length(varying(named)) > 0) varying(named) else varying(unnamed)
  choose_abundance(species, candidates, any(candidates %in% named), sum(listed) < nrow(table), is_told)
}

# `listed` has the number of species in each sample.
is_listing <- function(listed, species, has_times) {
  has_times && length(listed) > 2 && mean(listed > 1) >= least_listing_share && tolower(species[1]) != "variable"
}

choose_abundance <- function(species, candidates, are_named, has_repeats, is_told) {
  if (length(candidates) == 0) {
    return(if (any(has_repeats, is_told)) list(species = species))
  }
  if (length(candidates) == 1 && any(are_named, !has_repeats)) {
    return(list(species = species, abundance = candidates))
  }
  if (!any(are_named, has_repeats, is_told)) {
    return(NULL)
  }
  readings <- c(
    stats::setNames(sprintf("abundance = %s", quoted(candidates)), paste(candidates, "is the abundance")),
    if (!are_named) c("each line is one animal, and the lines are to be counted" = "abundance = FALSE"),
    "it is to stay long" = "species = FALSE"
  )
  ask_which("The table is long, and its abundance can be taken in more than one way.", readings)
}

numbers_records <- function(values) count_distinct(values) > most_grouping_share * length(values)

per_record <- function(table) {
  if (length(table) > 1) names(Filter(numbers_records, table))
}

# The grouping of the rows into samples, by the columns of `table`, which has neither species nor abundance. Times and
# labels always count, and another column does if it tells apart records of one species.
find_samples <- function(table, taxa, by, is_counted) {
  is_timed <- holds_times(table)
  # The clock may give the moment at which each animal was caught.
  if (is_counted && length(taxa) < fewest_label_rows * max(group_rows(table[is_timed], length(taxa)))) {
    is_timed <- is_timed & !names(table) %in% time_parts(table)[clock_parts]
  }
  keys <- names(table)[is_timed | if (is.null(by)) is_named(names(table), "label") else names(table) %in% by]
  numbering <- setdiff(per_record(table[keys]), by)
  if (length(numbering) < length(keys)) keys <- setdiff(keys, numbering)
  samples <- group_rows(table[keys], length(taxa))
  if (!is.null(by) || is_counted && length(keys) > 0) {
    return(samples)
  }
  others <- table[!names(table) %in% c(keys, numbering) & !describes_records(names(table))]
  if (length(others) > 0) samples <- split_by_others(samples, taxa, others, any(is_timed))
  ask_about_groups(others[!is_named(names(others), "identifier")], samples, taxa, keys)
  samples
}

split_by_others <- function(samples, taxa, others, has_times) {
  repeats <- count_repeats(samples, taxa)
  distinct <- if (repeats > 0) sort(vapply(others, count_distinct, 1L))
  for (name in names(distinct)[distinct <= most_grouping_share * length(taxa) | max(samples) == 1]) {
    values <- others[[name]]
    finer <- split_groups(samples, values)
    left <- count_repeats(finer, taxa)
    if (left == repeats || shatters(values, finer)) next
    if (all(has_times, is_words(values), is_function_of(taxa, group_ids(values)))) ask_finer_species(name)
    samples <- finer
    repeats <- left
    if (repeats == 0) break
  }
  samples
}

# Whether these are measurements of the records, which would make a sample of nearly every one.
shatters <- function(values, samples) {
  is.numeric(values) && !is_whole(values) && length(samples) < fewest_sample_records * max(samples)
}

ask_finer_species <- function(name) {
  ask_which(
    cli::format_inline("In this long table, {.field {name}} divides each species further."),
    stats::setNames(
      c(sprintf(c("species = %s", "by = %s"), quoted(name)), "by = character(), repeats = \"sum\""),
      c("it names the species themselves", "it tells separate cultures apart", "its parts are to be summed")
    )
  )
}

# A column that follows the species may describe them, or label cultures that each have their own.
ask_about_groups <- function(others, samples, taxa, keys) {
  is_doubtful <- function(values) {
    (is_words(values) || is_whole(values)) && is_function_of(values, taxa) && !is_function_of(values, samples)
  }
  name <- names(Filter(is_doubtful, others))[1]
  if (!is.na(name)) {
    ask_which(
      cli::format_inline("In this long table, each species has one {.field {name}}."),
      stats::setNames(
        c(paste("by =", deparse1(keys)), paste("by =", deparse1(c(keys, name)))),
        c("that only describes the species", "it tells apart cultures that were kept separately")
      )
    )
  }
}
