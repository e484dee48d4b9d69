# Six further surveys in the form of field.R, run by its simulate_field() and scored by score_links() and
# score_effects(). They differ from its scenarios in the numbers of species, drivers and replicates. They measure
# how a method does on data it was not made for, so no setting should be tuned on them.

# Lotka-Volterra growth about densities of 1. Each link is c(from, to, effect); `self` is each species' limitation.
linked_growth <- function(self, ...) {
  links <- rbind(...)
  a <- diag(-self)
  a[links[, 2:1]] <- links[, 3]
  function(x, u) drop(a %*% (x - 1))
}

start_near_one <- function(species, sd) function() setNames(exp(rnorm(length(species), 0, sd)), species)

survey_systems <- list(
  # A food chain and a pair of competitors, under weather that is nearly new at every sample.
  fast_weather = list(
    rate = linked_growth(
      c(0.6, 0.3, 0.3, 0.6, 0.5), c(2, 1, -0.6), c(1, 2, 0.55), c(3, 2, -0.45), c(2, 3, 0.45), c(4, 5, -0.5)
    ),
    start = start_near_one(c("plant", "grazer", "hunter", "moss", "lichen"), 0.4),
    times = 0:89, replicates = 2, noise = 0.08, process = 0.16,
    weather = list(loading = c(0.45, 0.2, -0.25, 0.4, 0.35), memory = 0.4)
  ),
  # Seven species under weather and under an unmeasured predator, which lives on other prey and is not driven by them.
  two_drivers = list(
    rate = linked_growth(
      c(0.55, 0.3, 0.5, 0.3, 0.6, 0.55, 0.5, 0.15),
      c(2, 1, -0.55), c(1, 2, 0.5), c(4, 3, -0.6), c(3, 4, 0.45), c(5, 6, -0.5), c(7, 5, 0.45),
      c(8, 1, -0.35), c(8, 4, -0.25), c(8, 6, -0.4), c(8, 7, -0.35)
    ),
    start = start_near_one(c(paste0("s", 1:7), "heron"), 0.3),
    times = 0:239, noise = 0.08, process = c(rep(0.17, 7), 0.25), hidden = "heron",
    weather = list(loading = c(0.1, 0.2, 0.3, 0, -0.25, 0.1, 0.25, 0), memory = 1.5)
  ),
  # Six ponds, each with a water level that drifts over about as long as it is watched.
  slow_driver = list(
    rate = linked_growth(c(0.6, 0.35, 0.6), c(2, 1, -0.6), c(1, 2, 0.5)),
    start = start_near_one(c("alga", "flea", "snail"), 0.6),
    times = seq(0, 27, 0.75), replicates = 6, noise = 0.1, process = 0.14,
    weather = list(loading = c(0.2, 0.06, 0.18), memory = 20)
  ),
  # A short bloom that reaches each species at its own time, and hauls of three sizes.
  bloom_counts = list(
    rate = linked_growth(
      c(0.55, 0.3, 0.5, 0.35, 0.5), c(2, 1, -0.5), c(1, 2, 0.4), c(4, 3, -0.5), c(3, 4, 0.4), c(1, 5, -0.35)
    ),
    start = start_near_one(c("diatom", "copepod", "flagellate", "rotifer", "desmid"), 0.3),
    times = 0:119, replicates = 2, process = 0.22,
    season = function(t) c(1, 0.4, 0.9, 0.35, 0.8) * (exp(3 * (cos(2 * pi * (t - c(4, 5, 6, 8, 5)) / 15) - 1)) - 0.24),
    told = list(measured = "counts", effort = "litres", period = 15),
    observe = function(path) {
      litres <- sample(c(20, 40, 100), nrow(path), replace = TRUE)
      cbind(replace(path, TRUE, rnbinom(length(path), size = 40, mu = litres * path)), litres = litres)
    }
  ),
  # Traps catch more on warm nights, of some species far more than of others, and rain moves growth.
  uneven_catchability = list(
    rate = linked_growth(
      c(0.5, 0.3, 0.55, 0.3, 0.5, 0.55), c(2, 1, -0.6), c(1, 2, 0.5), c(4, 3, -0.55), c(3, 4, 0.5), c(5, 6, -0.5)
    ),
    start = start_near_one(c("aphid", "ladybird", "springtail", "spider", "ant", "beetle"), 0.4),
    times = 0:79, replicates = 3, process = 0.2,
    weather = list(loading = c(0.25, 0, 0.2, 0.1, -0.2, 0.15), memory = 3),
    observe = function(path) {
      path * exp(rnorm(length(path), 0, 0.08) + outer(rnorm(nrow(path)), c(0.15, 0.4, 0.2, 0.45, 0.5, 0.3)))
    }
  ),
  # A moth that overshoots, its parasitoid and three other insects, counted once a year in four woods.
  annual_weather = list(
    rate = linked_growth(c(1.7, 0.8, 1.2, 0.9, 1.4), c(2, 1, -0.6), c(1, 2, 0.6), c(3, 4, -0.6), c(4, 5, 0.5)),
    start = start_near_one(c("moth", "wasp", "sawfly", "weevil", "midge"), 0.3),
    times = 0:44, replicates = 4, noise = 0.07, process = 0.15, discrete = TRUE, told = list(discrete = TRUE),
    weather = list(loading = c(0.2, 0.1, 0.22, 0.18, -0.2), memory = 1)
  )
)
