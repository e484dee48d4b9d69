# A formatted series carries its roles and transformations in the attribute "econode".

remember <- function(table, memory) {
  attr(table, "econode") <- memory
  class(table) <- c("econode_ts", class(table))
  table
}

forget <- function(series) {
  attr(series, "econode") <- NULL
  class(series) <- setdiff(class(series), "econode_ts")
  series
}

recall <- function(series) {
  memory <- attr(series, "econode", exact = TRUE)
  if (is.null(memory)) abort_econode("The series has lost its record of units.", i = "Format the raw table again.")
  check_format(memory$format_version, "series")
  memory
}

# The memory for a part of the series, or NULL if those columns no longer make one.
narrow_memory <- function(memory, columns) {
  memory$species <- intersect(columns, memory$species)
  memory$covariates <- intersect(memory$covariates, c(columns, names(memory$apart)))
  memory$steps <- intersect(memory$steps, memory$covariates)
  memory$smooth <- intersect(memory$smooth, memory$covariates)
  if (!is.null(memory$counted)) memory$counted <- intersect(memory$species, memory$counted)
  if (!any(memory$read %in% columns)) memory[c("read", "total", "per_unit", "reads_per_value")] <- NULL
  # Counts cannot be recovered without their effort, so a part that has lost it is refused when it is used.
  if (length(plainly_counted(memory)) == 0 && !any(memory$effort %in% columns)) memory$effort <- NULL
  variables <- c(memory$species, memory$covariates)
  memory$logged <- intersect(variables, memory$logged)
  memory$centre <- memory$centre[variables]
  memory$scale <- memory$scale[variables]
  if (length(memory$species) > 0 && memory$time %in% columns && !anyDuplicated(columns)) {
    if (!any(memory$replicate %in% columns)) memory["replicate"] <- list(NULL)
    memory
  }
}

#' @export
`[.econode_ts` <- function(x, ...) {
  part <- NextMethod()
  if (length(dim(part)) != 2) {
    return(if (inherits(part, "econode_ts")) forget(part) else part)
  }
  memory <- attr(x, "econode", exact = TRUE)
  memory <- if (!is.null(memory)) narrow_memory(memory, colnames(part))
  if (is.null(memory)) forget(part) else remember(forget(part), memory)
}

#' @export
`names<-.econode_ts` <- function(x, value) rename_series(x, `names<-`(forget(x), value))

#' @export
`dimnames<-.econode_ts` <- function(x, value) rename_series(x, `dimnames<-`(forget(x), value))

# `renamed` is the bare table under its new names.
rename_series <- function(series, renamed) {
  memory <- attr(series, "econode", exact = TRUE)
  columns <- colnames(renamed)
  if (is.null(memory) || is.null(columns) || anyNA(columns) || anyDuplicated(columns)) {
    return(renamed)
  }
  translate <- function(names) {
    place <- match(names, colnames(series))
    replace(names, !is.na(place), columns[place[!is.na(place)]])
  }
  remember(renamed, translate_memory(memory, translate))
}

translate_memory <- function(memory, translate) {
  roles <- c("time", "replicate", "species", "covariates", "logged", "steps", "smooth", "counted", "effort")
  for (role in c(roles, "read", "total", "per_unit", "other")) {
    if (!is.null(memory[[role]])) memory[[role]] <- translate(memory[[role]])
  }
  for (part in c("centre", "scale", "below_detection", "apart")) {
    if (!is.null(names(memory[[part]]))) names(memory[[part]]) <- translate(names(memory[[part]]))
  }
  memory$detection$variable <- translate(memory$detection$variable)
  for (part in intersect(c("floors", "events", "stated"), names(memory))) {
    memory[[part]]$variable <- translate(memory[[part]]$variable)
  }
  memory
}

#' @export
rbind.econode_ts <- function(..., deparse.level = 1) {
  memories <- unique(Filter(Negate(is.null), lapply(list(...), attr, "econode")))
  if (length(memories) > 1) {
    abort_econode(
      "Series that were formatted apart have different scales.", i = "Bind the raw tables, then format them."
    )
  }
  parts <- lapply(list(...), function(part) if (inherits(part, "econode_ts")) forget(part) else part)
  remember(do.call(rbind, parts), memories[[1]])
}

# The core's time: units of the time column (days for dates) or generations, since the first sample.
elapsed <- function(times, memory) {
  if (!is.null(memory$generation)) {
    return(elapsed_generations(times, memory))
  }
  (as.numeric(times) - as.numeric(memory$times[1])) / units_per_day(memory$times)
}

# Sampled times are looked up, since adding the origin back can change their last digit.
user_times <- function(since_start, memory) {
  times <- memory$times[match(since_start, elapsed(memory$times, memory))]
  unknown <- is.na(times)
  times[unknown] <- if (is.null(memory$generation)) {
    memory$times[1] + since_start[unknown] * units_per_day(times)
  } else {
    generation_times(since_start[unknown], memory)
  }
  times
}

user_values <- function(standardised, variable, memory) {
  values <- unname(memory$centre[variable] + memory$scale[variable] * standardised)
  logged <- rep_len(variable %in% memory$logged, length(values))
  replace(values, logged, exp(values[logged]))
}

standardised_values <- function(values, variable, memory) {
  logged <- rep_len(variable %in% memory$logged, length(values))
  values[logged] <- log(values[logged])
  unname((values - memory$centre[variable]) / memory$scale[variable])
}
