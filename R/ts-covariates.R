# Covariates in a table of their own, with their own times. The series keeps them, standardised, in
# its memory as `apart`.

check_covariate_table <- function(covariates, table, roles) {
  covariates <- check_table(covariates, fewest = 2, arg = "covariates")
  names <- setdiff(names(covariates), c(roles$time, roles$replicate))
  if (!roles$time %in% names(covariates) || length(names) == 0 || any(names %in% names(table))) {
    abort_econode("A table of {.arg covariates} needs {.field {roles$time}}, and other columns that {.arg TS} lacks.")
  }
  check_time_column(covariates[[roles$time]], roles$time)
  check_user_times(covariates[[roles$time]], list(time = roles$time, times = table[[roles$time]]), "covariates")
  if (any(roles$replicate %in% names(covariates))) check_complete(covariates[[roles$replicate]], roles$replicate)
  covariates[names] <- Map(check_variable, covariates[names], names)
  covariates
}

keep_apart <- function(covariates, logged, memory) {
  for (name in intersect(logged, names(covariates))) {
    if (any(covariates[[name]] <= 0, na.rm = TRUE)) check_loggable(covariates[[name]], name, refuse_zero = TRUE)
    covariates[[name]] <- log(covariates[[name]])
  }
  covariates[[memory$time]] <- elapsed(covariates[[memory$time]], memory)
  covariates
}

# A covariate's standardised values, wherever they are kept.
variable_values <- function(series, name) (recall(series)$apart[[name]] %||% as.data.frame(forget(series))[[name]])

# `part` is one replicate's rows.
replicate_driver <- function(name, part, label, memory) {
  apart <- memory$apart
  if (name %in% names(apart)) {
    sampled <- range(part[[memory$time]])
    part <- if (any(memory$replicate %in% names(apart))) {
      apart[as.character(apart[[memory$replicate]]) == label, ]
    } else {
      apart
    }
    check_covers(part[[memory$time]][!is.na(part[[name]])], sampled, name, memory)
  }
  if (all(is.na(part[[name]]))) abort_econode("Covariate {.field {name}} has no value in replicate {.val {label}}.")
  new_driver(part[[memory$time]], part[[name]], step = name %in% memory$steps)
}

# A covariate is held at its first and last values beyond them, which is fair for one of its own intervals.
check_covers <- function(known, sampled, name, memory) {
  if (length(known) == 0) {
    return(invisible())
  }
  slack <- max(0, diff(sort(known)))
  if (sampled[1] < min(known) - slack || sampled[2] > max(known) + slack && !name %in% memory$steps) {
    abort_econode(
      "Covariate {.field {name}} is known from {format(user_times(min(known), memory))} to
       {format(user_times(max(known), memory))}, which does not cover the samples.",
      i = "Extend it, or leave out the samples beyond it."
    )
  }
}

# Known values in order of time, with those at one time averaged.
new_driver <- function(time, value, step) {
  known <- sort(unique(time[!is.na(value)]))
  list(time = known, value = as.vector(tapply(value, match(time, known), mean, na.rm = TRUE)), step = step)
}

# Straight between its values, or in steps.
driver_at <- function(driver, times) {
  if (length(driver$time) < 2) {
    return(rep(driver$value[1], length(times)))
  }
  stats::approx(driver$time, driver$value, times, if (driver$step) "constant" else "linear", rule = 2)$y
}

check_steps <- function(steps, covariates) {
  if (length(steps) == 0) character() else covariates[check_labels(steps, covariates, "steps")]
}
