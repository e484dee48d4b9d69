# Why each method suits only some models.
method_needs <- c(
  statespace = "it selects among the terms of a neural or Lotka-Volterra model",
  bngm = "it fits each species' growth apart, and so needs every state measured and weights of its own for each",
  trajectory = "it starts from gradient matching, which needs every state measured and weights of its own for each",
  midpoint = "it is a linear regression between samples, which only Lotka-Volterra growth allows",
  nuts = "it moves a fixed set of parameters with stated priors, and cannot switch terms on and off",
  map = "it describes one mode of parameters with stated priors, which suits only your own equations",
  iterative = "it solves for communities at rest, and knows nothing of time",
  naive = "it solves for communities at rest, and knows nothing of time"
)

# The first of `suitable` is the default.
check_method <- function(method, suitable) {
  if (rlang::is_string(method, setdiff(names(method_needs), suitable))) {
    abort_econode(
      "{.arg method} must be one of {.or {.val {suitable}}} for this model.",
      x = "{.val {method}} cannot fit it, because {method_needs[[method]]}."
    )
  }
  check_choice(method %||% suitable, suitable, "method")
}
