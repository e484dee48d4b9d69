# Writes the fixtures of the installed package's format. Run it once per format, from this folder,
# and never overwrite those of a released one.

library(econode)

data <- data.frame(hare_lynx[1:24, ], site = rep(c("north", "south"), each = 12), snow = sin(1:24))
data$hare[5] <- 0
series <- suppressWarnings(TS.format(data, TRUE, replicate = "site", covariates = "snow"))
model <- NODE.init(series, units = 2)
# A later version need not read the bytes of a sampler, which are large.
sampled <- function(...) {
  result <- suppressWarnings(fit(..., iterations = 30, seed = 1))
  result$chains$runs <- lapply(result$chains$runs, head, 16)
  result
}
fits <- list(
  sampled(model, ensemble = 4, pooling = "partial"),
  fit(model, "bngm", ensemble = 4, pooling = "none", seed = 1),
  fit(model, "trajectory", ensemble = 4, seed = 1)
)
noder <- NODE.init(TS.format(as.matrix(hare_lynx[1:12, ]), 2:3), list(2:3, 2:3), c(2, 4))
others <- suppressWarnings(list(
  glv = sampled(GLV.init(series), ensemble = 8),
  midpoint = fit(GLV.init(hare_lynx[1:24, ]), "midpoint", ensemble = 8, seed = 1),
  endpoints = fit(COMMUNITY.init(endpoints_simulated, "rank_one", "wls"), ensemble = 8, seed = 1),
  sampled = fit(COMMUNITY.init(endpoints_simulated, "mean_field", "gamma"), "nuts", chains = 2, draws = 10, seed = 1),
  ode = fit(
    ode_lotka_volterra(data[1:4], replicate = "site", varying = list(alpha ~ normal(0, 0.3))),
    ensemble = 8, chains = 2, warmup = 100, draws = 10, seed = 1
  )
))
saved <- list(
  others = others, links = lapply(others, interactions), predictions = lapply(others, predict),
  models = list(GLV.init(series), others$endpoints$model, others$ode$model), simulator = simulator_tritrophic(),
  series = series, model = model, fits = fits, effects = lapply(fits, effects), states = lapply(fits, fitted),
  convergence = suppressWarnings(summary(fits[[1]]))$convergence, sampled_links = interactions(fits[[1]]),
  means = colMeans(posterior::as_draws_matrix(posterior::as_draws_df(fits[[1]], monitored = TRUE))),
  noder = noder, jacobians = noder$.Jbar.ode(0:3, noder$Theta[1:2], noder$Theta[-(1:2)])
)
saveRDS(saved, sprintf("saved/format-%d.rds", model$format_version), compress = "xz")
