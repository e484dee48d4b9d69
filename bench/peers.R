# The effects of a simulated case by other tools.

case_inputs <- function(case) as.matrix(case$data[c(case$species, intersect("temp", names(case$data)))])

# Log differences over their step, and the densities and covariates at the intervals' midpoints.
case_intervals <- function(case) {
  values <- case_inputs(case)
  within <- diff(case$data$replicate) == 0
  list(
    middle = (values[-1, ] + values[-nrow(values), ])[within, ] / 2,
    growth = (diff(log(values[, case$species])) / diff(case$data$time))[within, ]
  )
}

midpoint_effects <- function(case) {
  intervals <- case_intervals(case)
  links <- do.call(rbind, lapply(case$species, function(to) {
    model <- lm(y ~ ., data.frame(y = intervals$growth[, to], intervals$middle))
    bounds <- confint(model, case$species, level = 0.9)
    data.frame(from = case$species, to, estimate = coef(model)[case$species], lower = bounds[, 1], upper = bounds[, 2])
  }))
  merge(case$data[c("replicate", "time")], links)
}

# It learns from the complete intervals. Where a state is missing, its effects are read at an interpolated one.
smap_effects <- function(case) {
  intervals <- case_intervals(case)
  states <- apply(case_inputs(case), 2, function(values) approx(values, xout = seq_along(values), rule = 2)$y)
  spread <- apply(states, 2, sd)
  standardised <- function(values) data.frame(x = scale(values, colMeans(states), spread))
  files <- replicate(3, tempfile())
  write.csv(na.omit(data.frame(standardised(intervals$middle), y = intervals$growth)), files[1], row.names = FALSE)
  write.csv(standardised(states), files[2], row.names = FALSE)
  seconds <- system2(".build/python/bin/python", c("bench/smap.py", files), stdout = TRUE, env = "OMP_NUM_THREADS=1")
  slopes <- t(t(read.csv(files[3], header = FALSE)) / spread)[, seq_along(case$species)]
  keys <- expand.grid(row = seq_len(nrow(states)), to = case$species, from = case$species)
  structure(
    data.frame(case$data[keys$row, c("replicate", "time")], keys[-1], estimate = c(slopes), lower = NA, upper = NA),
    seconds = as.numeric(seconds)
  )
}
