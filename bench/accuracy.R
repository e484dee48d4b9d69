# Error and coverage of the effects on communities where they are known, beside midpoint regression.
# Arguments: the method (default "statespace") and the number of seeds (default 5).

source("bench/common.R")

arguments <- commandArgs(TRUE)
method <- if (length(arguments) > 0) arguments[1] else "statespace"
seeds <- seq_len(if (length(arguments) > 1) as.integer(arguments[2]) else 5)

# Log differences over their step, regressed on the densities and covariates at the intervals' midpoints.
midpoint_effects <- function(case) {
  columns <- c(case$species, intersect("temp", names(case$data)))
  values <- as.matrix(case$data[columns])
  within <- diff(case$data$replicate) == 0
  middle <- (values[-1, ] + values[-nrow(values), ])[within, ] / 2
  growth <- (diff(log(values[, case$species])) / diff(case$data$time))[within, ]
  links <- do.call(rbind, lapply(case$species, function(to) {
    model <- lm(y ~ ., data.frame(y = growth[, to], middle))
    bounds <- confint(model, case$species, level = 0.9)
    data.frame(from = case$species, to, estimate = coef(model)[case$species], lower = bounds[, 1], upper = bounds[, 2])
  }))
  merge(case$data[c("replicate", "time")], links)
}

score_case <- function(system, seed) {
  case <- simulate_case(system, seed)
  result <- suppressWarnings(fit(NODE.init(case_series(case)), method = method, seed = seed, threads = 1))
  options(econode.threads = 1)
  c(score_effects(effects(result), case$truth), midpoint = score_effects(midpoint_effects(case), case$truth)[1:2])
}

sets <- list(open = systems, further = further_systems, unfamiliar = unfamiliar_systems)
for (set in names(sets)) {
  jobs <- expand.grid(seed = seeds, name = names(sets[[set]]))
  scores <- parallel::mcmapply(score_case, sets[[set]][jobs$name], jobs$seed, mc.preschedule = FALSE)
  table <- apply(scores, 1, function(values) tapply(values, jobs$name, mean))
  cat("\n", set, " systems, method \"", method, "\", seeds 1 to ", max(seeds), "\n", sep = "")
  print(round(rbind(table, mean = colMeans(table, na.rm = TRUE)), 3))
}
