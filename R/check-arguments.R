# Each check names the caller's argument, and returns the value to use.

describe <- function(x) {
  if (is.atomic(x) && length(x) %in% 1:4 && !is.object(x)) {
    return(paste(deparse(as.vector(x), control = NULL), collapse = ""))
  }
  if (is.null(x)) "NULL" else paste("a", class(x)[1], "of length", length(x))
}

refuse_argument <- function(x, arg, wanted) {
  abort_econode("{.arg {arg}} must be {wanted}, not {describe(x)}.")
}

is_number <- function(x) is.numeric(x) && length(x) == 1 && is.finite(x)

check_whole <- function(x, lowest, highest, arg = rlang::caller_arg(x)) {
  if (!is_number(x) || x != round(x) || x < lowest || x > highest) {
    refuse_argument(x, arg, paste("a whole number from", with_commas(lowest), "to", with_commas(highest)))
  }
  as.integer(x)
}

check_flag <- function(x, arg = rlang::caller_arg(x)) {
  if (!rlang::is_bool(x)) refuse_argument(x, arg, "TRUE or FALSE")
  x
}

check_level <- function(level) {
  if (!is_number(level) || level <= 0 || level >= 1) refuse_argument(level, "level", "a number between 0 and 1")
  level
}

# An argument left at its vector of choices takes the first.
check_choice <- function(x, choices, arg = rlang::caller_arg(x)) {
  if (identical(x, choices)) {
    return(choices[1])
  }
  if (!rlang::is_string(x) || !x %in% choices) {
    refuse_argument(x, arg, paste("one of", toString(dQuote(choices, FALSE))))
  }
  x
}

# One value for all of `owners`, or one for each, in their order or under their names.
one_for_each <- function(x, owners, arg) {
  if (!is.null(names(x))) {
    if (!setequal(names(x), owners) || anyDuplicated(names(x))) {
      abort_econode("The names of {.arg {arg}} must be {.val {owners}}, not {.val {names(x)}}.")
    }
    return(unname(x[owners]))
  }
  if (!length(x) %in% c(1, length(owners))) {
    abort_econode("{.arg {arg}} has {length(x)} value{?s}; give one, or one for each of {.val {owners}}.")
  }
  rep_len(x, length(owners))
}

check_positive_each <- function(x, owners, arg = rlang::caller_arg(x)) {
  if (is.null(x)) {
    return(NULL)
  }
  if (!is.numeric(x) || !all(is.finite(x) & x > 0)) refuse_argument(x, arg, "positive numbers")
  one_for_each(x, owners, arg)
}

# A misspelt argument would otherwise be ignored.
check_no_dots <- function(...) {
  if (...length() == 0) {
    return(invisible())
  }
  given <- rlang::names2(rlang::enquos(...))
  given[!nzchar(given)] <- "(unnamed)"
  refuse_unknown(given, known = arguments_with_dots(rlang::caller_env()))
}

# The arguments of the package's functions that passed their dots down to `frame`.
arguments_with_dots <- function(frame) {
  frames <- sys.frames()
  known <- character()
  for (k in rev(seq_len(max(which(vapply(frames, identical, TRUE, frame)), 0)))) {
    arguments <- formals(sys.function(k))
    if (!identical(topenv(frames[[k]]), topenv(frame)) || !"..." %in% names(arguments)) next
    known <- c(names(arguments)[!vapply(arguments, rlang::is_missing, TRUE)], known)
    if (!"..." %in% all.names(sys.call(k))) break
  }
  unique(known)
}

refuse_unknown <- function(given, known) {
  abort_econode(
    "Unknown argument{?s}: {.arg {given}}.", i = if (length(known) > 0) "Here you can give {.or {.arg {known}}}."
  )
}

# The names of columns given by name or position.
check_columns <- function(x, columns, arg = rlang::caller_arg(x)) {
  if (length(x) == 0) {
    return(character())
  }
  if (is.numeric(x) && (all(x %in% seq_along(columns)) || all(-x %in% seq_along(columns)))) {
    return(columns[x])
  }
  if (!is.character(x)) {
    refuse_argument(x, arg, paste("column names, or positions from 1 to", length(columns)))
  }
  unknown <- setdiff(x, columns)
  if (length(unknown) > 0) {
    abort_econode("{.arg {arg}} names {.val {unknown}}, but the columns are {.val {columns}}.")
  }
  unname(x)
}

check_function <- function(x, arg = rlang::caller_arg(x)) {
  if (!is.function(x)) refuse_argument(x, arg, "a function")
  x
}

check_numeric <- function(...) {
  for (k in seq_len(...length())) {
    if (!is.numeric(...elt(k))) refuse_argument(...elt(k), deparse(substitute(list(...))[[1 + k]]), "numbers")
  }
}

check_number <- function(x, lowest, highest = Inf, arg = rlang::caller_arg(x)) {
  if (!is_number(x) || x < lowest || x > highest) {
    refuse_argument(x, arg, if (highest < Inf) paste("a number from", lowest, "to", highest) else "a positive number")
  }
  x
}

# Zero or more, for all of `owners` or for each.
check_sizes <- function(x, owners, arg = rlang::caller_arg(x)) {
  if (!is.numeric(x) || !all(is.finite(x) & x >= 0)) refuse_argument(x, arg, "numbers that are zero or more")
  one_for_each(x, owners, arg)
}

check_rising <- function(x, arg = rlang::caller_arg(x)) {
  if (!is.numeric(x) || length(x) < 2 || !all(is.finite(x)) || is.unsorted(x, strictly = TRUE)) {
    refuse_argument(x, arg, "two or more rising numbers")
  }
  as.double(x)
}
