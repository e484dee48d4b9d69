# Learnt responses
#
# A logistic prey and its predator are simulated under seven functional responses, as three series of 30 samples from
# random starts, with observation error 0.1 and environmental noise 0.05. `eaten ~ neural(N, lower = 0)` is fitted with
# default settings, with `P` as a second input under interference. The prey's growth and capacity, the predator's
# conversion and death rate, and the noises are all unknown too. These systems shaped the method, with seeds 1 to 6; the
# seeds here are 101 to 106. Strong interference damps the cycles, so that the series say little even of the true form.
#
# Error is the root mean square of the relative error, over the central 80% of the prey's range. Coverage is that of the
# 90% band there. Most of the error is in the curve's level, so one fit's band tends to hold all of it or none. Beside
# it is the error at the mode of a model that is given the true form, and estimates its constants. Times are elapsed, on
# two threads, as multiples of that of `plain_bngm(hare_lynx)`.

source("bench/common.R")
source("bench/baseline-bngm.R")

seeds <- 101:106

true_form_error <- function(case, shape) {
  form <- response_shapes[[shape]]
  eaten <- do.call(substitute, list(body(form), lapply(c(prey = "N", predator = "P"), as.name)))
  constants <- names(formals(form))[-(1:2)]
  formulas <- response_model(case$data)$formulas
  model <- ODE.init(
    case$data, lapply(formulas$equations, function(own) do.call(substitute, list(own, list(eaten = eaten)))),
    c(formulas$priors, lapply(constants, function(name) bquote(.(as.name(name)) ~ lognormal(0, 1.5)))),
    formulas$initial, formulas$observation, replicate = "series", noise = formulas$noise
  )
  found <- coef(suppressWarnings(fit(model, "map", ensemble = 1, seed = 1)))[constants]
  at <- scored_points(case, shape)
  sqrt(mean((do.call(form, c(list(at$N, at$P), found)) / form(at$N, at$P) - 1)^2))
}

score <- function(shape, seed) {
  case <- response_case(shape, seed)
  unknown <- if (has_predator(shape)) eaten ~ neural(N, P, lower = 0) else eaten ~ neural(N, lower = 0)
  model <- response_model(case$data, unknown)
  seconds <- system.time(result <- suppressWarnings(fit(model, seed = seed, threads = 2)))[["elapsed"]]
  found <- c(
    score_response(result, case, shape), known = true_form_error(case, shape), seconds = seconds,
    warned = length(econode:::ode_cautions(result)) > 0, draws = result$settings$draws
  )
  message(shape, " ", seed, ": ", toString(paste(names(found), round(found, 3))))
  found
}

plain <- time_in_turns(list(function() plain_bngm(hare_lynx)), 1)
scores <- lapply(stats::setNames(nm = names(response_shapes)), function(shape) sapply(seeds, score, shape = shape))
scores$all <- do.call(cbind, scores)
report_table(do.call(rbind, Map(function(own, shape) {
  data.frame(
    shape, error = round(mean(own["error", ]), 3), "with the true form" = round(mean(own["known", ]), 3),
    coverage = round(mean(own["coverage", ]), 2), "median time" = round(median(own["seconds", ]) / plain, 2),
    "longest time" = round(max(own["seconds", ]) / plain, 2), "fits over twice" = sum(own["seconds", ] > 2 * plain),
    "fits that warned" = sum(own["warned", ]), check.names = FALSE
  )
}, scores, names(scores))))
