# Systems that the state-space fit's terms mostly cannot match exactly, or whose links are not sparse.
# simulate.R describes the fields.

unfamiliar_systems <- list(
  ivlev = list(
    rate = function(x, u) {
      intake <- 1.2 * (1 - exp(-0.9 * x[1]))
      c(1 - x[1] / 2.6 - intake * x[2] / x[1], 0.7 * intake - 0.42)
    },
    start = function() c(prey = 2, predator = 0.4),
    times = 0:74, noise = 0.1, process = 0.04
  ),
  gompertz = list(
    rate = function(x, u) -drop(rbind(c(0.5, 0.3, 0), c(0, 0.4, 0.25), c(-0.3, 0, 0.35)) %*% log(x)),
    start = function() c(a = 1, b = 1, c = 1) * exp(rnorm(3, 0, 0.8)),
    times = 0:29, noise = 0.1, process = 0.2, replicates = 4
  ),
  # One predator, saturated by either of two prey.
  shared_predator = list(
    rate = function(x, u) {
      search <- 1 / (1 + 0.7 * x[1] + 0.4 * x[2])
      c(1 - x[1] / 4 - search * x[3], 0.7 - x[2] / 4 - 0.6 * search * x[3], search * (0.6 * x[1] + 0.35 * x[2]) - 0.4)
    },
    start = function() c(hare = 1.5, grouse = 1.5, fox = 1) * exp(rnorm(3, 0, 0.5)),
    times = 0:39, noise = 0.1, process = 0.06, replicates = 3
  ),
  # Mates are hard to find when rare, and crowding bites late.
  allee = list(
    rate = function(x, u) {
      c(1.2 * x[1] / (0.3 + x[1]) * (1 - (x[1] / 3)^3) - 0.5 * x[2], 0.3 * x[1] - 0.25 - 0.3 * sqrt(x[2]))
    },
    start = function() c(host = 2, parasite = 0.6) * exp(rnorm(2, 0, 0.4)),
    times = 0:24, noise = 0.08, process = 0.07, replicates = 4
  ),
  # Every link is present, and most are weak.
  dense_web = list(
    rate = function(x, u) drop((0.22 * matrix(sin((1:36)^2)^3, 6) - diag(0.7, 6)) %*% (x - 1)),
    start = function() setNames(exp(rnorm(6, 0, 0.7)), paste0("s", 1:6)),
    times = 0:19, noise = 0.08, process = 0.1, replicates = 5
  ),
  # Warmth speeds growth to an optimum, and grazing without one.
  thermal_optimum = list(
    rate = function(x, u) {
      grazing <- 0.6 * exp(0.3 * u)
      c(exp(-0.5 * (u - 0.3)^2) - 0.25 * x[1] - grazing * x[2], 0.6 * grazing * x[1] - 0.45)
    },
    start = function() c(alga = 1, grazer = 1),
    covariate = function(t) sin(2 * pi * t / 17),
    times = 0:99, noise = 0.1, process = 0.05
  )
)
