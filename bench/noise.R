# Your own equations under environmental noise
#
# A Rosenzweig-MacArthur cycle of 80 samples, with environmental noise and observation error both of 0.1, is simulated
# with seeds 1 to 30. `ode_rosenzweig_macarthur()` is fitted to each with its usual priors, without and with
# `noise = TRUE`. Coverage is the share of the 90% intervals that hold the true value; its standard error is over the
# seeds. Error is the root mean square of the log of the estimate over the truth.

source("bench/common.R")

rates <- c(r = 1, K = 3.4, a = 1, h = 1, b = 1, m = 0.5)
system <- utils::modifyList(rosenzweig_macarthur, list(process = 0.1, noise = 0.1))

score <- function(seed, noise) {
  model <- ode_rosenzweig_macarthur(simulate_case(system, seed)$data, "prey", "predator", noise = noise)
  warned <- FALSE
  seconds <- cpu_seconds(result <- withCallingHandlers(fit(model, seed = seed, threads = 1), warning = function(own) {
    warned <<- TRUE
    invokeRestart("muffleWarning")
  }))
  covers <- function(truth) {
    bounds <- confint(result, names(truth))
    mean(bounds[, 1] <= truth & truth <= bounds[, 2])
  }
  c(
    rates = covers(rates), noises = if (noise) covers(c(q_N = 0.1, q_P = 0.1, sigma_N = 0.1, sigma_P = 0.1)) else NA,
    squares = mean(log(coef(result)[names(rates)] / rates)^2), warned = warned, seconds = seconds
  )
}

report_table(do.call(rbind, lapply(c(FALSE, TRUE), function(noise) {
  scores <- parallel::mcmapply(score, 1:30, noise, mc.preschedule = FALSE)
  means <- rowMeans(scores)
  data.frame(
    noise,
    "coverage of the six rates" = sprintf("%.2f \u00b1 %.2f", means[["rates"]], sd(scores["rates", ]) / sqrt(30)),
    "of the four sds" = round(means[["noises"]], 2), "error of the rates" = round(sqrt(means[["squares"]]), 2),
    "fits that warned" = sum(scores["warned", ]), "CPU seconds" = round(means[["seconds"]], 1), check.names = FALSE
  )
})))
