#' Differences, solvers and slices, as in NODER
#'
#' @param TS A numeric matrix or data frame with time first.
#' @param t A numeric vector of times.
#' @param Y_0 A numeric vector: the states at the first time.
#' @param dYdt A function of `c(time, state)` that returns the derivatives, with or without a leading
#'   1 for time.
#' @param x A vector.
#' @param y Whole numbers: the lengths of the pieces.
#' @return
#' * `TS.timedifferentiate()`: a matrix of each interval's starting time and its forward differences
#'   over its own step.
#' * `.eval.ode()`, `.eval.tde()`: a matrix of time and states, by an adaptive solver or by one Euler
#'   step per interval.
#' * `.slice()`: a list of consecutive pieces of `x`.
#' @family NODER functions
#' @name noder-tools
#' @examples
#' head(TS.timedifferentiate(TS.format(hare_lynx, c(2, 3))))
#' .eval.ode(0:3, 1, function(state) c(1, -state[2]))
#' .slice(1:6, c(1, 2, 3))
NULL

#' @rdname noder-tools
#' @export
TS.timedifferentiate <- function(TS) {
  values <- as_number_table(TS)
  if (nrow(values) < 2) abort_econode("{.arg TS} needs at least 2 rows.")
  changes <- diff(values)
  stuck <- which(!changes[, 1] > 0 | is.na(changes[, 1]))
  if (length(stuck) > 0) abort_econode("Time must rise from row to row, and does not at row {stuck[1] + 1}.")
  differences <- values[-nrow(values), , drop = FALSE]
  differences[, -1] <- changes[, -1] / changes[, 1]
  differences
}

as_number_table <- function(x, arg = rlang::caller_arg(x)) {
  values <- if (is.data.frame(x) || is.atomic(x) && length(x) > 0) as.matrix(forget(x))
  if (!is.numeric(values)) refuse_argument(x, arg, "a matrix or data frame with only numbers in it")
  values
}

#' @rdname noder-tools
#' @export
.eval.ode <- function(t, Y_0, dYdt) solve_function(t, Y_0, dYdt, euler = FALSE)

#' @rdname noder-tools
#' @export
.eval.tde <- function(t, Y_0, dYdt) solve_function(t, Y_0, dYdt, euler = TRUE)

# An error or interrupt must not unwind through Rust, so it is caught and raised again afterwards.
solve_function <- function(t, Y_0, dYdt, euler) {
  check_function(dYdt)
  Y_0 <- as_numbers(Y_0, max(length(Y_0), 1), "Y_0")
  caught <- NULL
  hold <- function(condition) {
    caught <<- condition
    NULL
  }
  rates <- function(point) {
    found <- unlist(dYdt(point))
    as_numbers(if (length(found) == length(point)) found[-1] else found, length(Y_0), "dYdt()")
  }
  guarded <- function(point) tryCatch(rates(point), error = hold, interrupt = hold)
  path <- rust_solve_function(guarded, check_solver_times(t), Y_0, euler)
  if (inherits(caught, "interrupt")) rlang::interrupt()
  if (!is.null(caught)) stop(caught)
  warn_if_stalled(numbers_or_error(path))
}

#' @rdname noder-tools
#' @export
.slice <- function(x, y) {
  if (!is.numeric(y) || anyNA(y) || any(y < 0) || sum(y) > length(x)) {
    refuse_argument(y, "y", paste("lengths that add up to at most", length(x)))
  }
  before <- cumsum(y) - y
  lapply(seq_along(y), function(k) x[before[k] + seq_len(y[k])])
}
