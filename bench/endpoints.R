# Endpoints
#
# The 32 fits of the four published data sets, against `optim` in plain R. The ratio compares two algorithms as well as
# two languages: econode has exact derivatives and starts from the paper's iteration, where `optim` runs BFGS with
# numerical gradients from random starts. It is restarted until it is within 0.1% of the best known objective, which
# econode is not told, or for at most 30 seconds a fit. Where it never gets there the 30 seconds are counted, so the
# ratio depends on that limit. Then a simulated pool under `"rank_one"`, with econode alone.

source("bench/common.R")

known <- read.csv("tests/testthat/endpoint_objectives.csv")
tables <- lapply(sub("_[0-9]{4}", "", known$data), example_data)

as_matrix <- function(values, structure, count) {
  part <- function(k) values[(k - 1) * count + seq_len(count)]
  switch(structure,
    mean_field = diag(part(1)) + values[count + 1], symmetric = diag(part(1)) + part(2) %o% part(2),
    rank_one = diag(part(1)) + part(2) %o% part(3), full = matrix(values, count)
  )
}

plain_objective <- function(table, structure, error) {
  rows <- split(as.data.frame(table), apply(table > 0, 1, paste, collapse = ""))
  communities <- lapply(rows, function(own) {
    set <- which(unlist(own[1, ]) > 0)
    values <- t(own[set])
    list(set = set, values = values, weights = if (error == "wls") 1 / apply(values, 1, var) else 1)
  })
  function(values) {
    matrix_b <- as_matrix(values, structure, ncol(table))
    sum(vapply(communities, function(own) {
      x <- tryCatch(solve(matrix_b[own$set, own$set], rep(1, length(own$set))), error = function(singular) 1e3)
      sum(own$weights * (own$values - x)^2) + 1e8 * sum(pmin(x, 0)^2)
    }, 1))
  }
}

plain_fit <- function(table, structure, error, best) {
  unit <- mean(table[table > 0])
  cost <- plain_objective(as.matrix(table) / unit, structure, error)
  deadline <- Sys.time() + 30
  objective <- function(values) if (Sys.time() > deadline) 1e100 else cost(values)
  count <- ncol(table)
  alone <- unit / apply(table, 2, max)
  while (Sys.time() < deadline) {
    small <- function(n) runif(n, 0.05, 0.3)
    start <- switch(structure,
      mean_field = c(alone, small(1)), symmetric = c(alone, small(count)), rank_one = c(alone, small(2 * count)),
      full = c(diag(alone)) + small(count^2) / 3
    )
    found <- optim(start, objective, method = "BFGS", control = list(maxit = 1000, parscale = pmax(abs(start), 0.1)))
    if (found$value * (if (error == "ols") unit^2 else 1) < 1.001 * best) {
      return(TRUE)
    }
  }
  FALSE
}

own_fit <- function(...) deviance(suppressWarnings(fit(COMMUNITY.init(...), ensemble = 1, threads = 1)))
own_fits <- function() suppressMessages(unlist(Map(own_fit, tables, known$structure, known$error)))
set.seed(1)
plain <- system.time(reached <- unlist(Map(plain_fit, tables, known$structure, known$error, known$best_known)))
seconds <- time_in_turns(list(own_fits), 3)
report("The 32 fits, one thread", seconds, "s")
report("Their worst objective over the best known", max(own_fits() / known$best_known))
report("Against optim() (another optimiser and another language)", plain[["elapsed"]] / seconds, "times")
report("Fits in which optim() never reached the best known", sum(!reached))

large <- measure_apart({
  sets <- replicate(500, sample(50, sample(2:10, 1)), simplify = FALSE)
  data <- simulate_endpoints(random_matrix(50) + diag(50), 3, sets = sets)
}, fit(COMMUNITY.init(data, "rank_one"), seed = 1))
report("50 species in 500 communities, with its bootstrap", large[["seconds"]], "s")
report("Its peak memory", large[["megabytes"]], "MB")
