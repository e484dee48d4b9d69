# Systems unlike those of systems.R, fixed before any estimator was tuned. simulate.R describes the fields.

further_systems <- list(
  # Five trophic levels; the herbivore's intake saturates.
  long_chain = list(
    rate = function(x, u) {
      grazing <- 1.6 / (1 + 0.6 * x[1])
      c(
        1.6 - 0.5 * x[1] - grazing * x[2],
        0.9 * grazing * x[1] - 0.2 - 0.7 * x[3],
        0.6 * x[2] - 0.1 - 0.6 * x[4],
        0.5 * x[3] - 0.1 - 0.5 * x[5],
        0.45 * x[4] - 0.25 - 0.15 * x[5]
      )
    },
    start = function() setNames(exp(rnorm(5, 0, 0.5)), paste0("level", 1:5)),
    times = 0:29, noise = 0.08, process = 0.03, replicates = 4
  ),
  # Rock, paper, scissors.
  cyclic_competition = list(
    rate = function(x, u) 1 - x - 1.6 * x[c(2, 3, 1)] - 0.3 * x[c(3, 1, 2)],
    start = function() c(rock = 0.7, paper = 0.2, scissors = 0.08),
    times = seq(0, 120, 1.5), noise = 0.1, process = 0.03
  ),
  # Benefits saturate; a second plant competes with the first.
  mutualism = list(
    rate = function(x, u) {
      c(
        0.2 + 0.9 * x[2] / (0.8 + x[2]) - 0.45 * x[1] - 0.15 * x[3],
        -0.15 + 1.1 * x[1] / (1 + x[1]) - 0.35 * x[2],
        0.6 - 0.2 * x[1] - 0.4 * x[3]
      )
    },
    start = function() c(plant = 0.6, pollinator = 0.6, weed = 0.6) * exp(rnorm(3, 0, 0.9)),
    times = 0:14, noise = 0.07, process = 0.04, replicates = 6
  ),
  # Beddington-DeAngelis predators, counted in thousands of prey and weeks.
  interference = list(
    rate = function(x, u) {
      search <- 0.02 / (1 + 0.001 * x[1] + 0.004 * x[2])
      c(1.1 * (1 - x[1] / 6000) - search * x[2], 0.06 * search * x[1] - 0.5)
    },
    start = function() c(prey = 3000, predator = 30),
    times = 0:89, noise = 0.12, process = 0.05, missing = 0.05
  ),
  # A top predator that lives ten times as long as its prey.
  unequal_time_scales = list(
    rate = function(x, u) {
      c(
        1 - x[1] - 5 * x[2] / (1 + 2.6 * x[1]),
        5 * x[1] / (1 + 2.6 * x[1]) - 0.4 - 0.1 * x[3] / (1 + 2 * x[2]),
        0.2 * x[2] / (1 + 2 * x[2]) - 0.025
      )
    },
    start = function() c(alga = 0.7, grazer = 0.2, fish = 8),
    times = seq(0, 238, 2), noise = 0.06
  ),
  # Prey fall by three orders of magnitude in every cycle.
  near_extinction = list(
    rate = function(x, u) c(0.9 * (1 - x[1] / 7) - 1.1 * x[2] / (1 + x[1]), 0.8 * x[1] / (1 + x[1]) - 0.4),
    start = function() c(prey = 3, predator = 1),
    times = 0:99, noise = 0.15
  ),
  # Near-neutral competitors whose total barely varies, so their summed effect cannot be seen.
  constant_total = list(
    rate = function(x, u) 1.5 * (1 - sum(x) - 0.06 * x),
    start = function() c(a = 0.55, b = 0.28, c = 0.15),
    times = 0:69, noise = 0.08, process = 0.02
  )
)
