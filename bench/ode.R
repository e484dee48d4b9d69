# Your own equations
#
# Against Debian's `rstan` on the same models, with tolerances of 1e-6. Stan starts at the posterior mean and its
# compilation is not counted; econode's time includes its search for starts. Effective draws are those of the worst
# parameter. The chemostat has 18 simulated series, and is fitted with default settings.

source("bench/common.R")
reference <- file.path(Sys.getenv("ECONODE_DATA", "../shared/data"), "..", "reference")

# Debian's BH package only points at the system's Boost.
compile <- function(file) suppressMessages(rstan::stan_model(file, boost_lib = "/usr/include"))
cpu_seconds <- function(work) sum(system.time(work)[c("user.self", "sys.self")])
worst_size <- function(draws) min(posterior::summarise_draws(draws, "ess_bulk")$ess_bulk)

pelts <- read.csv(file.path(reference, "..", "data", "timeseries", "hudson_1900_1920.csv"))
model <- pelt_model(pelts)
stan <- compile("bench/lotka-volterra.stan")
data <- list(count = nrow(pelts), times = pelts$year[-1] - pelts$year[1], pelts = as.matrix(pelts[-1]))
# Stan is started at the posterior mean, and its compilation is not counted.
near <- list(rates = c(0.55, 0.028, 0.8, 0.024), start = c(34, 6), sigma = c(0.25, 0.25))
ours <- cpu_seconds(result <- fit(model, seed = 1, threads = 1))
theirs <- cpu_seconds(drawn <- rstan::sampling(
  stan, data, chains = 4, warmup = 400, iter = 1400, seed = 1, init = rep(list(near), 4), refresh = 0
))
rates <- c(worst_size(posterior::as_draws_df(result)), worst_size(as.array(drawn, names(near)))) / c(ours, theirs)
report("Lotka-Volterra: effective draws per CPU second", rates[1])
report("... against rstan", rates[1] / rates[2], "times")

chemostats <- read.csv(file.path(reference, "chemostat_simulated.csv"))
truth <- read.csv(file.path(reference, "chemostat_simulated_truth.csv"))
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
report("Chemostat: one gradient of 136 parameters", 1000 * ours, "ms")
report("... against rstan", theirs / ours, "times")

kept <- tempfile()
whole <- eval(bquote(measure_apart(
  model <- ode_chemostat(
    read.csv(.(file.path(reference, "chemostat_simulated.csv"))), time = "day", replicate = "series"
  ),
  saveRDS(tidy(fit(model, seed = 1)), .(kept))
)))
terms <- readRDS(kept)
own <- terms[!is.na(terms$replicate), ]
own$truth <- as.matrix(truth[-(1:2)])[cbind(own$replicate, match(own$parameter, names(truth)[-(1:2)]))]
widths <- tapply(log(own$upper / own$lower), list(own$parameter, truth$regime[own$replicate]), mean)[varying, ]
report("Chemostat: the whole fit, all cores", whole[["seconds"]], "s")
report("... peak memory", whole[["megabytes"]], "MB")
report("... largest R-hat of the population, less 1", max(terms$rhat[is.na(terms$replicate)]) - 1)
report("... smallest bulk effective size of the population", min(terms$ess_bulk[is.na(terms$replicate)]))
report("... true values inside their 90% intervals", mean(own$lower <= own$truth & own$truth <= own$upper))
report(
  "... width of intervals, steady over cycling series", mean(widths[, "steady"]) / mean(widths[, "cycle"]), "times"
)
