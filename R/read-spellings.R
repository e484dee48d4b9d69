# The names of species, where one is spelled in two ways.

# Codes this short often differ only in case, as Pa and PA may.
longest_code <- 3

# Shorter names are often one letter apart by right, and longer ones are not typed by hand.
misspelt_name_lengths <- 6:60

check_rename <- function(rename) {
  if (!is.null(rename) && !isFALSE(rename) && !(is.character(rename) && rlang::is_named(rename) && !anyNA(rename))) {
    refuse_argument(rename, "rename", "FALSE, or the right names under the wrong ones, as in c(Daphnai = \"Daphnia\")")
  }
  rename
}

renamed <- function(names, rename) {
  place <- match(replace(names, is.na(names), "NA"), names(rename))
  if (is.character(rename)) replace(names, !is.na(place), rename[place[!is.na(place)]]) else names
}

# The distinct `names`, and each row's place among them in `ids`. Several `columns` are the words of one name.
name_taxa <- function(columns, rename) {
  ids <- group_rows(columns, nrow(columns))
  words <- lapply(columns, function(own) {
    own <- own[first_rows(ids)]
    if (is.numeric(own)) replace(sprintf("%.15g", own), is.na(own), NA) else as.character(own)
  })
  names <- if (length(words) == 1) words[[1]] else do.call(paste, unname(words))
  unknown <- setdiff(names(rename), replace(names, is.na(names), "NA"))
  if (length(unknown) > 0) abort_econode("{.arg rename} names {.val {unknown}}, which the table does not list.")
  is_nothing <- is_named(names, "nothing")
  with_taxon_names(ids, renamed(replace(names, is_nothing & !names %in% names(rename), NA), rename))
}

with_taxon_names <- function(ids, names) list(ids = group_ids(names)[ids], names = unique(names))

# Spellings that differ only in case, accents or spacing are one species, unless some sample lists both.
merge_spellings <- function(taxa, samples, rename) {
  if (isFALSE(rename)) {
    return(taxa)
  }
  keys <- name_key(taxa$names)
  twins <- unname(split(seq_along(keys), replace(keys, !keys %in% keys[duplicated(keys)], NA)))
  # Strains often differ in a last capital, or in a word of one letter.
  stems <- sub("([A-Z]|[ ._-].)$", "", taxa$names)
  near <- Filter(function(own) stems[own[1]] != stems[own[2]], one_slip_apart(keys))
  if (length(twins) + length(near) == 0) {
    return(taxa)
  }
  found_in <- lapply(split(samples, taxa$ids), unique)
  never_meet <- function(own) !anyDuplicated(unlist(found_in[own]))
  for (own in utils::head(Filter(never_meet, near), most_examples)) warn_of_spellings(taxa$names[own])
  names <- taxa$names
  for (own in Filter(never_meet, twins)) {
    own <- own[order(-lengths(found_in[own]))]
    if (nchar(keys[own[1]]) <= longest_code) {
      warn_of_spellings(names[own])
    } else {
      inform_econode("{.val {names[own[-1]]}} {?is/are} taken as {.val {names[own[1]]}}; {.arg rename} changes this.")
      names[own] <- names[own[1]]
    }
  }
  with_taxon_names(taxa$ids, names)
}

warn_of_spellings <- function(names) {
  warn_econode(
    "{.val {names}} are kept apart, but no sample has both, so they may be one species.",
    i = "If they are, give {.code rename = c({quoted(names[2])} = {quoted(names[1])})} to {.fn TS.read}. If not,
         {.code rename = FALSE} silences this."
  )
}

# Pairs of keys that agree once a letter is dropped from either or both, or the genus is cut to its initial. Numbers and
# sequences tell strains apart, and are no slips.
one_slip_apart <- function(keys) {
  own <- which(nchar(keys) %in% misspelt_name_lengths & !duplicated(keys) & !grepl("\\d|^[acgt]+$", keys))
  owners <- rep(own, nchar(keys[own]))
  place <- sequence(nchar(keys[own]))
  initialled <- sub("^(.)\\S+ ", "\\1 ", keys[own])
  is_met <- initialled %in% keys
  shortened <- paste0(substr(keys[owners], 1, place - 1), substring(keys[owners], place + 1))
  forms <- c(keys[own], shortened, initialled[is_met])
  shared <- forms %in% forms[duplicated(forms)]
  sets <- lapply(split(c(own, owners, own[is_met])[shared], forms[shared]), function(set) sort(unique(set)))
  unique(unname(Filter(function(set) length(set) == 2, sets)))
}
