#' Fitting by hand, as in NODER
#'
#' The pieces from which NODER scripts build a fit. [fit()][fit.econode_model] does the same work in
#' one call, far faster; see `vignette("noder")`.
#'
#' `.ABC()` is kept as it was, and **is not a posterior sample**: it moves every parameter upwards
#' only, by an arbitrary amount. Use `fit(method = "trajectory")` for intervals.
#'
#' @param Y A numeric matrix or data frame of observations. `NA` cells are skipped.
#' @param X What `f` takes as its first argument, usually times.
#' @param f A function of `X` and `param` that predicts `Y`.
#' @param param,paramVect,paramVect_0 A numeric vector of parameters.
#' @param sd_lik,mu_prior,sd_prior Numbers, recycled as in [dnorm()] over the residuals (taken row by
#'   row) and over `param`.
#' @param lambda,alpha Numbers. The penalty is
#'   `lambda * (alpha * sum(abs(param)) + (1 - alpha) * sum(param^2))`.
#' @param error A function of the parameters: the value for `.fit()` to minimise, or the log
#'   posterior for `.ABC()`.
#' @param nIt A whole number of iterations, or of draws.
#' @param noise A number: each draw adds `runif(1, 0, noise)` to each parameter.
#' @param threshold A number from 0 to 1: draws at or above this quantile of `error` are kept.
#' @return
#' * `.error.normalBayesian()`: a list of the log posterior, log likelihood and log prior.
#' * `.error.LR()`: a list of the total, the mean squared error and the penalty.
#' * `.fit()`: what [optim()] returns from BFGS.
#' * `.ABC()`: `chain`, with rows of the value then the parameters, the start first; and `MaP`, the
#'   parameters of the highest value.
#' @family NODER functions
#' @name noder-fitting
#' @examples
#' series <- TS.format(hare_lynx, c(2, 3))
#' trend <- function(X, param) X %o% param
#' error <- function(param) .error.LR(series[, -1], series[, 1], trend, param, lambda = 0.1)[[1]]
#' .fit(c(0.1, 0.1), error, nIt = 20)$par
NULL

# Row by row, without the cells that were not observed. A failed prediction is infinitely wrong.
flat_residuals <- function(Y, X, f, param) {
  check_function(f)
  if (is.data.frame(Y)) Y <- as.matrix(Y)
  if (!is.numeric(Y)) refuse_argument(Y, "Y", "numbers")
  predicted <- f(X, param)
  residuals <- as.vector(t(Y - if (is.data.frame(predicted)) as.matrix(predicted) else predicted))
  if (anyNA(residuals)) residuals[is.na(residuals) & !is.na(as.vector(t(Y)))] <- Inf
  residuals
}

#' @rdname noder-fitting
#' @export
.error.normalBayesian <- function(Y, X, f, param, sd_lik, mu_prior, sd_prior) {
  check_numeric(param, sd_lik, mu_prior, sd_prior)
  residuals <- flat_residuals(Y, X, f, param)
  densities <- stats::dnorm(residuals, 0, sd_lik, log = TRUE)
  likelihood <- sum(densities[!is.na(residuals)])
  prior <- sum(stats::dnorm(param, mu_prior, sd_prior, log = TRUE))
  list(likelihood + prior, likelihood, prior)
}

#' @rdname noder-fitting
#' @export
.error.LR <- function(Y, X, f, param, lambda, alpha = 1) {
  check_numeric(param, lambda, alpha)
  misfit <- mean(flat_residuals(Y, X, f, param)^2, na.rm = TRUE)
  penalty <- lambda * (alpha * sum(abs(param)) + (1 - alpha) * sum(param^2))
  list(misfit + penalty, misfit, penalty)
}

#' @rdname noder-fitting
#' @export
.fit <- function(paramVect, error, nIt) {
  check_numeric(paramVect)
  stats::optim(paramVect, check_function(error), method = "BFGS", control = list(maxit = check_whole(nIt, 0, 1e9)))
}

#' @rdname noder-fitting
#' @export
.ABC <- function(paramVect_0, error, nIt, noise, threshold) {
  check_numeric(paramVect_0, noise, threshold)
  check_function(error)
  inform_econode(
    "{.fn .ABC} moves parameters in one direction only, so its draws are not a posterior sample.",
    i = "{.code fit(model, method = \"trajectory\")} gives intervals that are.",
    .frequency = "once"
  )
  scored <- function(parameters) c(error(parameters), parameters)
  draw <- function(k) scored(paramVect_0 + stats::runif(length(paramVect_0), 0, noise))
  draws <- t(vapply(seq_len(check_whole(nIt, 1, 1e9)), draw, numeric(1 + length(paramVect_0))))
  kept <- which(draws[, 1] >= stats::quantile(draws[, 1], threshold, na.rm = TRUE))
  chain <- unname(rbind(scored(paramVect_0), draws[kept, , drop = FALSE]))
  list(chain = chain, MaP = chain[which.max(chain[, 1]), -1])
}
