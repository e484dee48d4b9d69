# Hints of the arguments of TS.format() that a table seems to call for.

# With this share of zeros, it matters that they are counts and not values below a limit of detection.
count_like_zero_share <- 0.1

# With this share of species and replicates wholly NA, the NA more likely stand for species that were left out.
never_measured_share <- 0.25

# A season can be told from other change once it has come twice, and has this many samples in each year.
fewest_seasonal_years <- 2
fewest_yearly_samples <- 3

# The chance that a table of pure noise is said to overshoot. Ordinary dynamics make it smaller still.
overshoot_alpha <- 0.001

# In a long series a weaker alternation than this can be certain, yet comes as easily from a cycle of a few samples.
overshoot_correlation <- -0.3

# `unsaid` names the arguments that the user left out.
hint_at_sampling <- function(series, unsaid) {
  memory <- recall(series)
  table <- as.data.frame(forget(series))
  labels <- replicate_labels(table, memory)
  table[[memory$time]] <- sample_times(table[[memory$time]], labels, memory)
  logged <- table[intersect(memory$species, memory$logged)]
  if ("measured" %in% unsaid) hint_at_counts(logged, labels, memory)
  hint_at_unmeasured(logged, labels)
  if ("period" %in% unsaid) hint_at_period(table, memory)
  if ("discrete" %in% unsaid) hint_at_generations(logged, table, memory)
}

hint_at_counts <- function(logged, labels, memory) {
  looks_counted <- function(name) {
    record <- memory$detection[memory$detection$variable == name, ]
    values <- user_values(logged[[name]], name, memory)
    is_zero <- if (is.na(record$fill)) is.na(values) else !is.na(detection_limits(logged[[name]], name, memory))
    is_positive <- !is.na(values) & !is_zero
    # The zeros of a replicate that never has the species say only that it is absent.
    zeros <- min(record$count, sum(is_zero & labels %in% labels[is_positive]))
    zeros >= count_like_zero_share * (zeros + sum(is_positive)) && all(is_whole_count(values[is_positive]))
  }
  counts <- Filter(looks_counted, intersect(names(logged), memory$detection$variable))
  if (length(counts) > 0) {
    inform_econode(
      "{.field {counts}} ha{?s/ve} whole numbers with many zeros; for counts, use {.code measured = \"counts\"}, and
       {.arg effort} if it varied."
    )
  }
}

hint_at_unmeasured <- function(logged, labels) {
  never <- if (length(logged) > 1) rowsum(1 * !is.na(logged), match(labels, labels)) == 0
  if (isTRUE(mean(c(0, never)) > never_measured_share)) {
    warn_econode(
      "Many species are NA throughout a replicate, and are taken to be present there but not measured.",
      i = "If they were never added, write 0 in place of those NA."
    )
  }
}

hint_at_period <- function(table, memory) {
  year <- days_in[["year"]]
  is_long <- !is.numeric(memory$times) && diff(range(plain_times(memory$times))) >= fewest_seasonal_years * floor(year)
  longest_interval <- year / fewest_yearly_samples * (1 + calendar_slack)
  if (is_long && stats::median(sampling_intervals(table, memory)) <= longest_interval) {
    inform_econode("The dates span years; if the seasons matter, use {.code period = \"year\"}.")
  }
}

hint_at_generations <- function(logged, table, memory) {
  labels <- replicate_labels(table, memory)
  replicate <- match(labels, unique(labels))
  times <- as.numeric(table[[memory$time]])
  rows <- order(replicate, times)
  rows <- rows[c(TRUE, diff(replicate[rows]) != 0 | diff(times[rows]) != 0)]
  alpha <- overshoot_alpha / length(logged)
  overshooting <- function(name) overshoots(memory$scale[[name]] * logged[[name]][rows], replicate[rows], alpha)
  species <- Filter(overshooting, names(logged))
  if (length(species) > 0 && keeps_to_generations(table[[memory$time]], generation_length(table, memory))) {
    inform_econode(
      "{.field {species}} overshoot{?s/} from sample to sample; for one generation a sample, use
       {.code discrete = TRUE}."
    )
  }
}

# Whether, within replicates, a high density is clearly followed by a low log. A crash is in proportion to the density,
# so the logs' own autocorrelation would miss the wildest series. `logs` are in order of time in each replicate.
overshoots <- function(logs, replicate, alpha) {
  known <- !is.na(logs)
  replicate <- match(replicate[known], unique(replicate[known]))
  centred <- function(values) values - (rowsum(values, replicate)[, 1] / tabulate(replicate))[replicate]
  logs <- centred(logs[known])
  densities <- centred(exp(logs - max(logs)))
  varying <- rowsum(logs^2, replicate)[, 1] > stand_in_tolerance
  count <- sum(varying[replicate])
  products <- (logs[-1] * densities[-length(logs)])[diff(replicate) == 0]
  correlation <- sum(products) / sqrt(sum(logs^2) * sum(densities^2))
  # Taking away each replicate's mean gives noise this negative correlation.
  expected <- -sum(varying) / count
  count > 0 && correlation - expected < min(overshoot_correlation, stats::qnorm(alpha) / sqrt(count))
}
