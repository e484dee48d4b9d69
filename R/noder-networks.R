# The number lets SLP() and dSLP() recognise the functions that the core has too.
numbered <- function(...) Map(function(f, number) structure(f, activation = number), list(...), 1:6)

#' Single-layer networks, as in NODER
#'
#' `SLP()` evaluates a network with one hidden layer, `dSLP()` its derivatives by its inputs, and
#' `SLP.dim()` counts its weights. `f_sigmaList` and `df_sigmaList` hold the six activations and
#' their derivatives: identity, logistic, `exp(-x^2)`, ReLU, `exp` and `sin`.
#'
#' @param X A numeric vector of inputs.
#' @param Omega A numeric vector: output biases; output weights, one output after another; hidden
#'   biases; hidden weights, as a hidden-by-inputs matrix in column order.
#' @param spec Three whole numbers: inputs, hidden units, outputs.
#' @param f_sigma,df_sigma A vectorised function: the activation, or its derivative.
#' @return `SLP()` gives an outputs-by-1 matrix and `dSLP()` an outputs-by-inputs matrix.
#' @family NODER functions
#' @examples
#' spec <- c(2, 10, 1)
#' Omega <- sin(seq_len(SLP.dim(spec)))
#' SLP(c(0.4, -0.7), Omega, spec, f_sigmaList[[2]])
#' dSLP(c(0.4, -0.7), Omega, spec, df_sigmaList[[2]])
#' @export
SLP <- function(X, Omega, spec, f_sigma) evaluate_slp(X, Omega, spec, f_sigma, "f_sigma", order = 0L)

#' @rdname SLP
#' @export
dSLP <- function(X, Omega, spec, df_sigma) evaluate_slp(X, Omega, spec, df_sigma, "df_sigma", order = 1L)

#' @rdname SLP
#' @export
SLP.dim <- function(spec) {
  if (!is.numeric(spec) || length(spec) != 3) {
    refuse_argument(spec, "spec", "three numbers: inputs, hidden units, outputs")
  }
  (1 + spec[[1]] + spec[[3]]) * spec[[2]] + spec[[3]]
}

#' @rdname SLP
#' @format NULL
#' @export
f_sigmaList <- numbered(
  function(x) x, function(x) 1 / (1 + exp(-x)), function(x) exp(-x^2), function(x) x * (x > 0), function(x) exp(x),
  function(x) sin(x)
)

#' @rdname SLP
#' @format NULL
#' @export
df_sigmaList <- numbered(
  function(x) 1 + 0 * x, function(x) stats::dlogis(x), function(x) -2 * x * exp(-x^2), function(x) 1 * (x > 0),
  function(x) exp(x), function(x) cos(x)
)

evaluate_slp <- function(X, Omega, spec, activation, arg, order) {
  Omega <- as_numbers(Omega, SLP.dim(spec), "Omega")
  X <- as_numbers(X, spec[[1]], "X")
  check_function(activation, arg)
  units <- spec[[2]]
  outputs <- spec[[3]]
  output_weights <- matrix(Omega[outputs + seq_len(units * outputs)], units)
  hidden <- Omega[-seq_len(outputs + units * outputs)]
  number <- attr(activation, "activation")
  if (is.null(number) || !identical(activation, list(f_sigmaList, df_sigmaList)[[1 + order]][[number]])) {
    # Only R can run the user's own activation.
    hidden <- matrix(hidden, units)
    response <- as.vector(activation(hidden %*% c(1, X)))
    if (order == 0) {
      return(Omega[seq_len(outputs)] + crossprod(output_weights, response))
    }
    return(crossprod(output_weights, response * hidden[, -1, drop = FALSE]))
  }
  one_output <- function(k) {
    weights <- c(Omega[k], output_weights[, k], hidden)
    shape <- as.integer(c(number, units, length(X), seq_along(X)))
    numbers_or_error(rust_noder_network(shape, X, weights))[if (order == 0) 1 else -1]
  }
  matrix(unlist(lapply(seq_len(outputs), one_output)), outputs, byrow = TRUE)
}

numbers_or_error <- function(reply) if (is.character(reply)) abort_econode("{reply}") else reply

# Scripts pass vectors, matrices and rows of data frames alike.
as_numbers <- function(x, count, arg) {
  if (is.list(x)) x <- unlist(x, use.names = FALSE)
  if (!is.numeric(x) || length(x) != count) refuse_argument(x, arg, paste(count, "numbers"))
  as.double(x)
}
