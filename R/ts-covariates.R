# Covariates in a table of their own, with their own times. The series keeps them, standardised, in
# its memory as `apart`, a name that saved series fix.

# A slow change that is rounded repeats its values as steps do, but each of its jumps is under this share of its range.
least_jump <- 0.15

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

transform_covariate_table <- function(covariates, logged, memory) {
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
replicate_course <- function(name, part, label, memory) {
  covariate_table <- memory$apart
  if (name %in% names(covariate_table)) {
    sampled <- range(part[[memory$time]])
    part <- if (any(memory$replicate %in% names(covariate_table))) {
      covariate_table[as.character(covariate_table[[memory$replicate]]) == label, ]
    } else {
      covariate_table
    }
    check_covers(part[[memory$time]][!is.na(part[[name]])], sampled, name, memory)
  }
  if (all(is.na(part[[name]]))) abort_econode("Covariate {.field {name}} has no value in replicate {.val {label}}.")
  new_course(part[[memory$time]], part[[name]], step = name %in% memory$steps)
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
new_course <- function(time, value, step) {
  known <- sort(unique(time[!is.na(value)]))
  list(time = known, value = as.vector(tapply(value, match(time, known), mean, na.rm = TRUE)), step = step)
}

# Straight between its values, or in steps.
course_at <- function(course, times) {
  if (length(course$time) < 2) {
    return(rep(course$value[1], length(times)))
  }
  stats::approx(course$time, course$value, times, if (course$step) "constant" else "linear", rule = 2)$y
}

# The covariates that are said to move in steps, and those that are said to be smooth.
check_shapes <- function(steps, smooth, covariates) {
  named <- function(names, arg) if (length(names) > 0) covariates[check_labels(names, covariates, arg)] else character()
  shapes <- list(steps = named(steps, "steps"), smooth = named(smooth, "smooth"))
  both <- intersect(shapes$steps, shapes$smooth)
  if (length(both) > 0) abort_econode("{.field {both}} {?is/are} in both {.arg steps} and {.arg smooth}.")
  shapes
}

# Warns of covariates whose course between their values is probably not the one that the user means. `table` has them
# in the user's units, `samples` has the rows that they must cover, and `roles` names the columns and the shapes.
warn_of_shapes <- function(table, roles, samples = table) {
  by <- intersect(roles$replicate, names(table))
  label <- function(rows) if (length(by) > 0) as.character(rows[[by]]) else character(nrow(rows))
  starts <- tapply(as.numeric(samples[[roles$time]]), label(samples), min)
  for (name in setdiff(intersect(roles$covariates, names(table)), roles$smooth)) {
    known <- table[!is.na(table[[name]]), c(roles$time, by, name)]
    known <- unique(known[order(known[[roles$time]]), ])
    times <- split(as.numeric(known[[roles$time]]), label(known))
    if (name %in% roles$steps) {
      warn_of_unclear_steps(name, times, starts[match(names(times), names(starts))])
    } else if (looks_like_steps(split(known[[name]], label(known)))) {
      warn_econode(
        "Covariate {.field {name}} looks like steps, but is taken to change smoothly between its values.",
        "!" = "A treatment would then begin to act before it is given, which biases its effect.",
        i = "Name it in {.arg steps} if it keeps each value until the next, or in {.arg smooth} if it does not."
      )
    }
  }
}

# `confirmed` names those whose course between their values the user has described.
warn_of_sparse_covariates <- function(table, roles, confirmed) {
  moments <- group_rows(table[c(roles$time, roles$replicate)], nrow(table))
  for (name in setdiff(roles$covariates, confirmed)) {
    known <- count_distinct(moments[!is.na(table[[name]])])
    if (known < max(moments) / 2) {
      warn_econode(
        "Covariate {.field {name}} is known for only {known} of {max(moments)} samples.",
        "!" = "It is joined by straight lines, and held beyond its ends, so its effect rests on guessed values.",
        i = "Put it in {.arg omit} instead, or confirm its course in {.arg smooth} or {.arg steps}."
      )
    }
  }
}

# `runs` has each replicate's values in order of time. Steps mostly repeat a value, or keep returning to one level.
looks_like_steps <- function(runs) {
  runs <- Filter(function(values) any(values != values[1]), runs)
  values <- unlist(runs)
  jumps <- abs(as.double(unlist(lapply(runs, diff))))
  if (length(runs) == 0 || max(jumps) < least_jump * diff(range(values))) {
    return(FALSE)
  }
  returns <- min(lengths(runs)) > 3 && max(tabulate(match(values, values))) >= length(values) / 2
  mean(jumps == 0) >= 0.5 || returns || all(values %in% 0:1)
}

# `times` has each replicate's times of distinct values, and `starts` its first sample.
warn_of_unclear_steps <- function(name, times, starts) {
  if (any(vapply(times, anyDuplicated, 1L) > 0)) {
    warn_econode(
      "Covariate {.field {name}} has different values at one time, and their mean is kept until the next.",
      i = "For each step give only the value that holds from then on."
    )
  }
  if (any(vapply(times, min, 1) > starts, na.rm = TRUE)) {
    warn_econode(
      "Covariate {.field {name}} has no value until after the first sample, so its first step is taken to hold
       from the start.",
      i = "Give its value at the first sample, such as 0 for a treatment that has not begun."
    )
  }
}
