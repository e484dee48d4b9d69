# Environmental noise, against TMB and Stan
#
# The noisy Rosenzweig-MacArthur cycle of `bench/run noise`, with the priors of `ode_rosenzweig_macarthur()`. Both peers
# have the states as random effects, with each interval's noise between two Runge-Kutta steps; neither is given a
# hand-written filter. Compilation is not counted. Gaps are between the logs of all twelve parameters, in econode's
# posterior sds.
#
# TMB integrates the states out by Laplace's method, with its TMBad framework. It starts at the priors' medians and the
# measured states, and its time is that of `MakeADFun()`, `nlminb()` and `sdreport()`. econode's is that of a default
# `"map"` fit, with its search and its intervals. These are over seeds 1 to 5. econode's noise acts all the time, so the
# estimates are also compared with those of a slower TMB model, in which it enters four times in each interval.
#
# Sampling is compared on seed 1, by the bulk effective size of the worst parameter. Stan starts at the mode. A short
# run of one chain tries the states of both species centred, of neither, and of the predator alone, each with a diagonal
# and a dense metric. The best of those then runs four chains of 400 warm-up and 1,000 kept draws, as econode does.

source("bench/common.R")

# The trial runs of Stan: warm-up and kept draws.
trial <- c(150, 100)

built <- file.path(".build", "peers")
dir.create(built, recursive = TRUE, showWarnings = FALSE)
file.copy("bench/noisy-cycle.cpp", file.path(built, "cycle.cpp"), overwrite = TRUE, copy.date = TRUE)
TMB::compile(file.path(built, "cycle.cpp"), flags = "-O2 -g0", framework = "TMBad", safebounds = FALSE)
dyn.load(TMB::dynlib(file.path(built, "cycle")))
# Debian's BH package only points at the system's Boost.
stan <- suppressMessages(rstan::stan_model("bench/noisy-cycle.stan", boost_lib = "/usr/include"))

cycle_case <- function(seed) {
  data <- simulate_case(utils::modifyList(rosenzweig_macarthur, list(process = 0.1, noise = 0.1)), seed)$data
  model <- ode_rosenzweig_macarthur(data, "prey", "predator", noise = TRUE)
  priors <- sapply(c(model$priors, lapply(model$start_priors, `[[`, 1)), `[[`, "arguments")
  seen <- t(log(data[c("prey", "predator")]))
  list(
    model = model, data = list(seen = seen, prior_means = priors[1, ], prior_sds = priors[2, ]),
    between = (seen[, -1] + seen[, -ncol(seen)]) / 2
  )
}

modes <- sapply(1:5, function(seed) {
  case <- cycle_case(seed)
  ours <- cpu_seconds(result <- fit(case$model, "map", seed = seed, threads = 1))
  gap <- function(pieces) {
    intervals <- rep(seq_len(ncol(case$between)), each = pieces)
    start <- list(logs = case$data$prior_means, latent = case$between[, intervals])
    objective <- TMB::MakeADFun(case$data, start, random = "latent", DLL = "cycle", silent = TRUE)
    found <- nlminb(objective$par, objective$fn, objective$gr)
    TMB::sdreport(objective)
    max(abs(found$par - log(coef(result))) / apply(log(result$draws), 2, sd))
  }
  c(ours = ours, theirs = cpu_seconds(coarse <- gap(1)), coarse = coarse, fine = gap(4))
})
remark("The mode:")
report("CPU seconds, econode", mean(modes["ours", ]))
report("... TMB", mean(modes["theirs", ]))
report("Sooner than TMB, on the seed where it is least so", min(modes["theirs", ] / modes["ours", ]), "times")
report("Largest gap from TMB", max(modes["coarse", ]), "sds")
report("... with the noise four times in an interval", max(modes["fine", ]), "sds")

case <- cycle_case(1)
worst_size <- function(draws) min(posterior::summarise_draws(draws, "ess_bulk")$ess_bulk)
seconds <- cpu_seconds(result <- fit(case$model, seed = 1, threads = 1))
ours <- worst_size(posterior::as_draws_df(result)) / seconds
mode <- unname(log(coef(fit(case$model, "map", ensemble = 1, seed = 1))))

forms <- list(centred = c(1, 1), "non-centred" = c(0, 0), "the predator centred" = c(0, 1))
run_stan <- function(form, metric, lengths, seed = 1) {
  seconds <- cpu_seconds(drawn <- suppressWarnings(rstan::sampling(
    stan, c(case$data, list(count = ncol(case$data$seen), centred = forms[[form]])), chains = 1, warmup = lengths[1],
    iter = sum(lengths), seed = seed, init = list(list(logs = mode, latent = forms[[form]] * case$between)),
    refresh = 0, control = list(metric = metric)
  )))
  list(logs = as.array(drawn, "logs")[, 1, ], seconds = seconds, divergent = rstan::get_num_divergent(drawn))
}
settings <- expand.grid(form = seq_along(forms), metric = c("diag_e", "dense_e"), stringsAsFactors = FALSE)
trials <- parallel::mcMap(run_stan, settings$form, settings$metric, list(trial), mc.preschedule = FALSE)
rates <- vapply(trials, function(own) worst_size(own$logs) / own$seconds, 1)
best <- settings[which.max(rates), ]
chains <- parallel::mcMap(run_stan, best$form, best$metric, list(c(400, 1000)), 1:4)
logs <- aperm(simplify2array(lapply(chains, `[[`, "logs")), c(1, 3, 2))
theirs <- worst_size(logs) / sum(vapply(chains, `[[`, 1, "seconds"))
spreads <- apply(log(result$draws), 2, sd)
remark("Sampling:")
report("Effective draws per CPU second, econode", ours)
report(sprintf("... rstan, %s, with %s", names(forms)[best$form], best$metric), theirs)
report("Sampling against rstan", ours / theirs, "times")
report("Stan's divergent draws", sum(vapply(chains, `[[`, 1, "divergent")))
report("Largest gap from Stan's means", max(abs(apply(logs, 3, mean) - colMeans(log(result$draws))) / spreads), "sds")
report("... the Monte Carlo error of Stan's worst mean", 1 / sqrt(worst_size(logs)), "sds")
