# Endpoint experiments with a known matrix.

random_matrix <- function(count) {
  diag(stats::runif(count, 1, 2), count) + stats::runif(count, 0.3, 1) %o% stats::runif(count, 0.1, 0.6)
}

# Those of the `sets` that coexist, with gamma errors whose variance is `dispersion * mean^exponent`.
simulate_endpoints <- function(matrix_b, replicates, dispersion = 0.01, exponent = 2, sets = NULL) {
  count <- nrow(matrix_b)
  if (is.null(sets)) sets <- do.call(c, lapply(seq_len(count), function(k) utils::combn(count, k, simplify = FALSE)))
  endpoint <- function(set) replace(numeric(count), set, solve(matrix_b[set, set], rep(1, length(set))))
  means <- do.call(rbind, lapply(sets, endpoint))
  means <- means[rep(which(rowSums(means < 0) == 0), each = replicates), , drop = FALSE]
  present <- means > 0
  shape <- means[present]^(2 - exponent) / dispersion
  if (dispersion > 0) means[present] <- stats::rgamma(sum(present), shape, shape / means[present])
  `colnames<-`(means, paste0("s", seq_len(count)))
}
