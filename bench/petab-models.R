# Two problems of the PEtab collection, with each parameter as its log10 under a uniform prior, or as itself under a
# loguniform one. Their equations and bounds are in the README of their data.

petab_problems <- list(
  crauste = list(
    reference = 190.96398,
    equations = list(
      N ~ -N * (mN + dNE * P), E ~ dNE * N * P + E * (rE * P - mEE * E - dEL),
      L ~ dEL * E - L * (mLL * L + mLE * E + dLM), M ~ dLM * L, P ~ P * (rP * P - mPE * E - mPL * L - mP)
    ),
    start = c(N = 8090, E = 0, L = 0, M = 0, P = 1),
    observed = expression(Naive = N, EarlyEffector = E, LateEffector = L, Memory = M),
    lower = c(
      dEL = -5, dLM = -5, dNE = -5, mEE = -5, mLE = -10, mLL = -10, mN = -5, mP = -5, mPE = -10, mPL = -5, rE = -5,
      rP = -5
    ),
    upper = rep(3, 12)
  ),
  rahman = local({
    infected <- quote(I1 + I2 + I3 + T1 + T2 + T3)
    force <- bquote(b * (k1 * I1 + I2 + k3 * I3 + 0.04 * (T1 + T2 + T3)) * exp(-c * .(infected)) / (S + .(infected)))
    list(
      reference = 21.15349,
      equations = list(
        bquote(S ~ 1032672 - (.(force) + 0.0288) * S), bquote(I1 ~ .(force) * S - (w1 + 0.0888) * I1),
        I2 ~ w1 * I1 - (w2 + 0.1368) * I2, I3 ~ w2 * I2 - (tau + 0.3108) * I3, T1 ~ v2 * T2 - 0.0408 * T1,
        T2 ~ v3 * T3 - (v2 + 0.0528) * T2, T3 ~ tau * I3 - (v3 + 0.1752) * T3
      ),
      start = c(S = 17940000, I1 = 16300, I2 = 9000, I3 = 11000, T1 = 0, T2 = 0, T3 = 0),
      observed = list(prevalence = bquote(100 * .(infected) / (S + .(infected)))),
      lower = c(k1 = -1, b = -4, k3 = -1, tau = -4, w1 = -4, w2 = -4, v2 = -4, v3 = -4, c = -9),
      upper = c(3, 0, 3, 0, 0, 0, 0, 0, -5)
    )
  })
)

petab_data <- function(name) {
  read.csv(file.path(Sys.getenv("ECONODE_DATA", "../shared/data"), "petab", paste0(name, ".csv")))
}

petab_model <- function(name, prior) {
  problem <- petab_problems[[name]]
  long <- petab_data(name)
  data <- long[c("time", "sd")]
  for (column in names(problem$observed)) data[[column]] <- ifelse(long$observable == column, long$value, NA)
  formulas <- function(left, right) unname(Map(function(own, other) call("~", as.name(own), other), left, right))
  parameters <- names(problem$lower)
  in_logs <- prior == "uniform"
  values <- lapply(sapply(parameters, as.name), function(own) if (in_logs) bquote(10^.(own)) else own)
  bounds <- lapply(problem[c("lower", "upper")], function(own) unname(if (in_logs) own else 10^own))
  ODE.init(
    data, lapply(problem$equations, function(own) do.call(substitute, list(own, values))),
    formulas(parameters, Map(call, prior, bounds$lower, bounds$upper)), formulas(names(problem$start), problem$start),
    formulas(names(problem$observed), lapply(problem$observed, function(own) bquote(normal(.(own), sd)))), t0 = 0
  )
}

# The negative log likelihood of these `values` of the parameters, by deSolve.
petab_cost <- function(name, values) {
  problem <- petab_problems[[name]]
  long <- petab_data(name)
  rates <- function(time, state, values) {
    list(vapply(problem$equations, function(own) eval(own[[3]], as.list(c(state, values))), 1))
  }
  times <- sort(union(0, long$time))
  path <- as.data.frame(deSolve::ode(problem$start, times, rates, values, rtol = 1e-10, atol = 1e-10))
  expect <- function(time, column) eval(problem$observed[[column]], path[match(time, path$time), ])
  expected <- mapply(expect, long$time, long$observable)
  -sum(dnorm(long$value, expected, long$sd, log = TRUE))
}
