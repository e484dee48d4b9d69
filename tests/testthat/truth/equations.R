# The Lotka-Volterra model of posteriordb's reference posterior for the Hudson's Bay pelts.
pelt_model <- function(pelts, ...) {
  ODE.init(pelts,
    time = "year",
    equations = list(H ~ (alpha - beta * L) * H, L ~ (delta * H - gamma) * L),
    priors = list(
      alpha ~ normal(1, 0.5, lower = 0), beta ~ normal(0.05, 0.05, lower = 0),
      gamma ~ normal(1, 0.5, lower = 0), delta ~ normal(0.05, 0.05, lower = 0),
      sigma_hare ~ lognormal(-1, 1), sigma_lynx ~ lognormal(-1, 1)
    ),
    initial = list(H ~ lognormal(log(10), 1), L ~ lognormal(log(10), 1)),
    observation = list(hare ~ lognormal(log(H), sigma_hare), lynx ~ lognormal(log(L), sigma_lynx)), ...
  )
}
