# Your own equations
#
# Against Debian's `rstan` on the same models, with its RK45 solver and tolerances of 1e-6 in both.
#
# Sampling is compared on the Lotka-Volterra model alone: four chains of 400 warm-up and 1,000 kept draws, pooled over
# three seeds. Effective draws are the bulk effective size of the worst parameter. Stan runs with a diagonal and with a
# dense metric, and the ratio is against the better of the two. It starts at the posterior mean and its compilation is
# not counted; econode's time includes its search for starts.
#
# On the chemostat, which has 18 simulated series, only the cost of one gradient is compared, with Stan's called from R.
# That is not a speed of sampling, which also depends on how many gradients a draw needs.

source("bench/common.R")
reference <- file.path(Sys.getenv("ECONODE_DATA", "../shared/data"), "..", "reference")

# Debian's BH package only points at the system's Boost.
compile <- function(file) suppressMessages(rstan::stan_model(file, boost_lib = "/usr/include"))
worst_size <- function(draws) min(posterior::summarise_draws(draws, "ess_bulk")$ess_bulk)

pelts <- read.csv(file.path(reference, "..", "data", "timeseries", "hudson_1900_1920.csv"))
model <- pelt_model(pelts)
stan <- compile("bench/lotka-volterra.stan")
data <- list(count = nrow(pelts), times = pelts$year[-1] - pelts$year[1], pelts = as.matrix(pelts[-1]))
near <- list(rates = c(0.55, 0.028, 0.8, 0.024), start = c(34, 6), sigma = c(0.25, 0.25))
# Effective draws per CPU second. `run` takes a seed, and `draws_of` what it returns.
draw_rate <- function(run, draws_of) {
  each <- vapply(1:3, function(seed) {
    seconds <- cpu_seconds(result <- run(seed))
    c(worst_size(draws_of(result)), seconds)
  }, numeric(2))
  sum(each[1, ]) / sum(each[2, ])
}
ours <- draw_rate(function(seed) fit(model, seed = seed, threads = 1), posterior::as_draws_df)
theirs <- vapply(c(diagonal = "diag_e", dense = "dense_e"), function(metric) {
  run <- function(seed) {
    rstan::sampling(
      stan, data, chains = 4, warmup = 400, iter = 1400, seed = seed, init = rep(list(near), 4), refresh = 0,
      control = list(metric = metric)
    )
  }
  draw_rate(run, function(drawn) as.array(drawn, names(near)))
}, 1)
remark("Sampling the Lotka-Volterra model:")
report("Effective draws per CPU second, econode", ours)
for (metric in names(theirs)) report(sprintf("... rstan with a %s metric", metric), theirs[[metric]])
report("Sampling against the better rstan", ours / max(theirs), "times")

chemostats <- read.csv(file.path(reference, "chemostat_simulated.csv"))
model <- ode_chemostat(chemostats, time = "day", replicate = "series")
mode <- coef(suppressWarnings(fit(model, "map", ensemble = 1, seed = 1)))
by_series <- function(names) log(outer(1:18, names, function(series, name) mode[sprintf("%s[%d]", name, series)]))
varying <- c("f_A", "f_R", "c_A", "c_R")
at_mode <- list(
  centre = log(mode[varying]), spread = mode[paste0("sd_", varying)], log_rates = by_series(varying),
  log_start = by_series(c("S0", "A0", "R0")), sigma = mode[c("sigma_A", "sigma_R")]
)
days <- sort(unique(chemostats$day))
counts <- aperm(array(as.matrix(chemostats[c("algae", "rotifers")]), c(length(days), 18, 2)), c(2, 1, 3))
data <- list(series = 18, count = length(days), times = days[-1], densities = counts)
stan <- suppressMessages(rstan::sampling(compile("bench/chemostat.stan"), data, chains = 0))
position <- rstan::unconstrain_pars(stan, at_mode)
theirs <- min(replicate(3, cpu_seconds(for (k in 1:50) rstan::grad_log_prob(stan, position)))) / 50
request <- c(econode:::ode_system(model, "partial"), list(method = "time", starts = 64, seed = 1, repeats = 5000))
ours <- econode:::run_core("ode", request)
remark("One gradient of the chemostat's 136 parameters, without sampling:")
report("One gradient, econode", 1000 * ours, "ms")
report("... rstan", 1000 * theirs, "ms")
report("One gradient against rstan's", theirs / ours, "times")
