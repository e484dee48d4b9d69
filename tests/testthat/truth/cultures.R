# Many short cultures from a pool of competitors, each with an inoculum and an endpoint. Needs simulate.R and field.R.

# A third of the pairs interact, and a fifth of those links help.
random_pool <- function(species) {
  links <- matrix(runif(species^2) < 1 / 3, species) * runif(species^2, 0.2, 0.8)
  effects <- links * ifelse(runif(species^2) < 0.2, 0.5, -1)
  diag(effects) <- -1
  rates <- runif(species, 0.6, 1.2)
  names <- sprintf("s%02d", seq_len(species))
  list(rates = setNames(rates, names), effects = `dimnames<-`(rates * effects, list(names, names)))
}

# Each has some of the `sizes` of members, which start at about a twentieth of what they reach alone. A species that was
# never added is 0.
grow_cultures <- function(pool, count, sizes = 2:6, times = c(0, 5), noise = 0.1, process = 0.03) {
  do.call(rbind, lapply(seq_len(count), function(culture) {
    members <- sort(sample(length(pool$rates), sizes[sample(length(sizes), 1)]))
    system <- list(
      rate = function(x, u) drop(pool$rates[members] + pool$effects[members, members] %*% x), process = process,
      start = function() 0.05 * exp(rnorm(length(members), 0, 0.5))
    )
    densities <- matrix(0, length(times), length(pool$rates), dimnames = list(NULL, names(pool$rates)))
    densities[, members] <- field_path(system, times, 0.05) * exp(rnorm(length(times) * length(members), 0, noise))
    data.frame(culture, time = times, densities)
  }))
}

# `links` is the result of interactions(combine = TRUE). The scores are of the links between different species.
score_pool <- function(links, pool) {
  links <- links[links$from != links$to, ]
  true <- pool$effects[cbind(links$to, links$from)]
  called <- (links$lower > 0) - (links$upper < 0)
  c(
    invented = mean(called[true == 0] != 0), found = mean((called == sign(true))[true != 0]),
    error = sqrt(sum((links$estimate - true)^2) / sum(true^2)), coverage = mean(links$lower < true & true < links$upper)
  )
}
