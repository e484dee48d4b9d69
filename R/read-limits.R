# A column in which cells said "<0.1". It holds 0 there, and keeps each such cell's limit through R's usual verbs.

with_limits <- function(values, limits) {
  values <- bare_numbers(values)
  if (all(is.na(limits))) values else structure(values, limits = limits, class = c("econode_undetected", "numeric"))
}

has_limits <- function(values) inherits(values, "econode_undetected")

bare_numbers <- function(values) if (has_limits(values)) `attr<-`(unclass(values), "limits", NULL) else values

# NA for a cell without one. Functions that know nothing of limits may have changed the values under them.
cell_limits <- function(values) {
  limits <- attr(values, "limits", exact = TRUE)
  if (!has_limits(values) || length(limits) != length(values)) {
    return(rep(NA_real_, length(values)))
  }
  replace(limits, !bare_numbers(values) %in% 0 | !limits > 0, NA)
}

# By column, for those that have any. A table that an earlier release read has one limit for each, as an attribute.
stated_limits <- function(table) {
  by_column <- attr(table, "detection_limits")
  by_column <- by_column[names(by_column) %in% colnames(table)]
  c(
    lapply(Filter(has_limits, if (is.data.frame(table)) as.list(table)), cell_limits),
    Map(function(limit, name) ifelse(table[[name]] == 0, limit, NA), by_column, names(by_column))
  )
}

#' @export
`[.econode_undetected` <- function(x, ...) {
  with_limits(bare_numbers(x)[...], unname(stats::setNames(cell_limits(x), names(x))[...]))
}

#' @export
`[<-.econode_undetected` <- function(x, ..., value) {
  values <- `[<-`(bare_numbers(x), ..., value = bare_numbers(value))
  if (is.numeric(values)) with_limits(values, `[<-`(cell_limits(x), ..., value = cell_limits(value))) else values
}

#' @export
c.econode_undetected <- function(...) {
  values <- do.call(c, lapply(list(...), bare_numbers))
  if (is.numeric(values)) with_limits(values, unlist(lapply(list(...), cell_limits), use.names = FALSE)) else values
}

#' @export
rep.econode_undetected <- function(x, ...) x[rep(seq_along(x), ...)]

# A change of units changes the limits too, and a sum of undetected amounts lies below the sum of their limits.
#' @export
Ops.econode_undetected <- function(e1, e2) {
  operate <- get(.Generic, baseenv()) # nolint: object_usage_linter.
  if (missing(e2)) {
    return(operate(bare_numbers(e1)))
  }
  values <- operate(bare_numbers(e1), bare_numbers(e2))
  highest <- function(x) if (has_limits(x)) pmax(bare_numbers(x), cell_limits(x), na.rm = TRUE) else x
  if (!.Generic %in% c("*", "/", "+") || !is.numeric(values) || !is.null(dim(values))) { # nolint: object_usage_linter.
    return(values)
  }
  limits <- operate(highest(e1), highest(e2))
  with_limits(values, replace(limits, !values %in% 0 | !limits > 0, NA))
}

#' @export
Math.econode_undetected <- function(x, ...) {
  values <- get(.Generic, baseenv())(bare_numbers(x), ...) # nolint: object_usage_linter.
  if (.Generic %in% c("round", "signif", "abs")) with_limits(values, cell_limits(x)) else values # nolint
}

#' @export
format.econode_undetected <- function(x, ...) {
  limits <- cell_limits(x)
  texts <- replace(format(bare_numbers(x), ...), !is.na(limits), paste0("<", signif(limits[!is.na(limits)], 6)))
  format(texts, justify = "right")
}

#' @export
print.econode_undetected <- function(x, ...) {
  print(format(x), quote = FALSE)
  invisible(x)
}

# With `$`, a table hands such columns out as plain numbers, which is what scripts expect of it.
as_table_with_limits <- function(table) {
  if (any(vapply(table, has_limits, TRUE))) `class<-`(table, c("econode_table", "data.frame")) else table
}

#' @export
`$.econode_table` <- function(x, name) bare_numbers(NextMethod())

# Numbers that come back in other units, or with a few cells edited, get their limits again.
#' @export
`$<-.econode_table` <- function(x, name, value) {
  before <- x[[name]]
  if (has_limits(before) && is.numeric(value) && !has_limits(value) && length(value) == length(before)) {
    ratios <- (value / bare_numbers(before))[which(before > 0 & !is.na(value))]
    usual <- stats::median(ratios)
    if (isTRUE(mostly(abs(ratios / usual - 1) < same_value_tolerance))) {
      value <- with_limits(value, replace(usual * cell_limits(before), !value %in% 0, NA))
    }
  }
  x[[name]] <- value
  x
}
