# The most values that shapiro.test() takes.
most_shapiro_values <- 5000

# Residuals with a smaller range are all but identical, which shapiro.test() refuses.
least_shapiro_range <- 1e-9

r_squared <- function(observed, errors) {
  total_squares <- sum((observed - mean(observed))^2)
  if (total_squares > 0) 1 - sum(errors^2) / total_squares else NA_real_
}

# Between values of the same replicate that are `lag` samples apart.
autocorrelation <- function(errors, replicate, lag = 1) {
  first <- which(replicate == replicate[seq_along(replicate) + lag])
  errors <- errors - mean(errors)
  if (any(errors != 0)) sum(errors[first] * errors[first + lag]) / sum(errors^2) else NA_real_
}

# Shapiro-Wilk's p-value, on an even selection where there are more values than the test takes.
normality <- function(errors) {
  errors <- errors[evenly_spaced(length(errors), most_shapiro_values)]
  if (length(errors) < 3 || diff(range(errors)) < least_shapiro_range) NA_real_ else stats::shapiro.test(errors)$p.value
}

# Both kinds of residual on the standardised scale: `observed` is what was to be explained, and
# `equation` the row of the fit's table of equations that explained it.
standardised_errors <- function(fit, layout) {
  observation <- measured_states(fit, layout, scale = "standardised")
  observation$error <- observation$observed - observation$estimate
  # The state-space fit does not try to match stand-ins.
  samples <- layout_samples(layout)
  observation <- observation[!samples$absent & !(samples$censored & fit$method == "statespace"), ]
  process <- trace_states(fit, layout, "rate", scale = "standardised")
  process$observed <- process$estimate
  process$error <- trace_states(fit, layout, "process", scale = "standardised")$estimate
  process <- process[!c(absences_by_row(layout)), ]
  lapply(list(observation = observation, process = process), function(errors) {
    replicate <- match(errors$replicate, layout$replicates)
    state <- match(errors$variable, layout$species)
    group <- pmin(replicate, nrow(fit$equations) / length(layout$species))
    errors$equation <- (group - 1) * length(layout$species) + state
    errors
  })
}

# A row for each equation: how well states and growth are explained, and how the residuals behave.
diagnose <- function(fit, layout) {
  columns <- lapply(standardised_errors(fit, layout), function(errors) {
    parts <- split(errors, factor(errors$equation, seq_len(nrow(fit$equations))))
    measure <- function(how) vapply(parts, function(part) if (nrow(part)) how(part) else NA_real_, 1, USE.NAMES = FALSE)
    data.frame(
      r_squared = measure(function(part) r_squared(part$observed, part$error)),
      autocorrelation = measure(function(part) autocorrelation(part$error, part$replicate)),
      normality_p = measure(function(part) normality(part$error))
    )
  })
  for (kind in names(columns)) names(columns[[kind]]) <- paste(kind, names(columns[[kind]]), sep = "_")
  # A trajectory follows its model exactly, so it has no process error to judge.
  columns$process[fit$equations$process_sd == 0, ] <- NA_real_
  # The midpoint regression takes the measurements as exact.
  columns$observation[fit$equations$observation_sd == 0, ] <- NA_real_
  # Counts are not meant to be normal.
  columns$observation$observation_normality_p[fit$equations$variable %in% layout$memory$counted] <- NA_real_
  cbind(fit$equations, columns$observation, columns$process)
}
