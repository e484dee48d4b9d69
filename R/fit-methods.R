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

# Only the state-space method has seasons, generations, events, shares and unmeasured drivers.
check_method_can <- function(method, networks, memory) {
  if (method == "statespace") {
    return(invisible())
  }
  refuse <- function(argument, reason) {
    abort_econode(
      "Method {.val {method}} cannot use {.code {argument}}, because {reason}.",
      i = "Use the default method, {.val statespace}."
    )
  }
  if (!is.null(memory$generation)) refuse("discrete = TRUE", "it takes growth to be continuous")
  if (!is.null(memory$period)) refuse("period", "it has no seasonal term, but for any that you give as a covariate")
  if (!is.null(memory$events)) refuse("events", "it takes densities to change smoothly")
  if (is_relative(memory)) refuse("total = NULL", "it needs densities, and not shares alone")
  if (isTRUE(networks$hidden > 0)) refuse(paste("hidden =", networks$hidden), "it needs every state measured")
}

mention_counts_as_densities <- function(method, memory) {
  if (length(memory$read) > 0 && method != "statespace") {
    inform_econode("{.val {method}} takes share times total as a density, so the errors of neither are modelled.")
  }
  if (length(plainly_counted(memory)) > 0 && method != "statespace") {
    inform_econode(
      "{.val {method}} takes {if (method == 'midpoint') 'count' else '(count + 1/2)'} / effort as a density, so
       sampling error is not modelled."
    )
  }
}

# The series as the midpoint regression reads it, where a value with a limit is a zero. Counts are divided by their
# effort with nothing added. A stand-in that the user chose for values below detection is used as it is.
midpoint_series <- function(layout) {
  memory <- layout$memory
  as_density <- function(own, name) {
    if (is.null(own$count)) {
      if (is.numeric(memory$below_detection)) own$limit[] <- NA_real_
      return(own)
    }
    seen <- own$count > 0
    value <- replace(own$value, seen, standardised_values((own$count / own$effort)[seen], name, memory))
    list(row = own$row, value = value, limit = replace(value, seen, NA_real_))
  }
  core <- layout$core
  for (k in seq_along(core$replicates)) {
    core$replicates[[k]]$columns <- Map(as_density, core$replicates[[k]]$columns, layout$species)
  }
  core
}
