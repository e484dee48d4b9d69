# The most hidden units, and unmeasured drivers, that a user may ask for.
most_units <- 100
most_drivers <- 10

activation_names <- c("identity", "logistic", "gaussian", "relu", "exp", "sin")

#' A neural ordinary differential equation
#'
#' The growth of each species is a small neural network of the species and covariates, so no
#' functional form has to be assumed.
#'
#' @param TS A series from [TS.format()]. A plain table is taken as it is: time first, nothing logged.
#' @param SLPinputStateList A list with, for each species, the names or positions of the columns of
#'   `TS` that may affect it. Including time lets interactions change through time. By default,
#'   every species and covariate.
#' @param SLPftypeVect The activation of the hidden units, for all species or for each, by number or
#'   name: 1 `"identity"`, 2 `"logistic"`, 3 `"gaussian"`, 4 `"relu"`, 5 `"exp"`, 6 `"sin"`. By
#'   default the method of fitting chooses.
#' @param ... Must be empty.
#' @param links What is known beforehand: a data frame of `from`, `to` and `sign`. A sign of 0 or
#'   `"none"` forbids the link. -1 or `"negative"`, and 1 or `"positive"`, fix the sign of its effect
#'   at every state; only the default method of fitting can do that.
#' @param units A whole number of hidden units per network. By default the method of fitting chooses.
#' @param hidden A whole number: the most unmeasured drivers to allow for, such as weather, a resource or an egg stage.
#'   The data decide how much each matters, if at all. By default there may be one for every two species, up to three.
#'   With 0 there are none and no shared error, and the fit is quicker. See [drivers()].
#' @inheritSection drivers What a link means beside unmeasured drivers
#' @return A model of class `econode_node`, to pass to [fit()][fit.econode_model]. It also has the
#'   [fields that NODER scripts use][noder-model].
#' @examples
#' series <- TS.format(hare_lynx, indexLog = TRUE)
#' NODE.init(series)
#'
#' # Lynx do not limit themselves, and the hare's growth may change through time.
#' NODE.init(series, list(hare = c("year", "hare", "lynx"), lynx = "hare"))
#'
#' NODE.init(series, links = data.frame(from = "lynx", to = c("hare", "lynx"), sign = c(-1, 0)))
#' @export
NODE.init <- function(TS, SLPinputStateList = NULL, SLPftypeVect = NULL, ..., links = NULL, units = NULL,
                      hidden = NULL) {
  check_no_dots(...)
  # NODER's fields work on a series that gained or lost columns, though fit() will refuse it.
  edited <- inherits(TS, "econode_ts") && !setequal(colnames(TS), formatted_columns(recall(TS)))
  series <- as_series(if (edited) forget(TS) else TS)
  memory <- recall(series)
  networks <- list(
    inputs = check_network_inputs(SLPinputStateList, union(colnames(series), memory$covariates), memory),
    activation = check_activations(SLPftypeVect, memory$species),
    units = if (!is.null(units)) check_whole(units, 1, most_units)
  )
  networks$hidden <- check_hidden(hidden)
  networks <- apply_links(networks, check_links(links, networks, memory))
  model <- new_model(TS, networks, "econode_node")
  fields <- if (has_noder_layout(memory, colnames(series))) {
    noder_fields(TS, networks, colnames(series), random = !is.null(SLPinputStateList) && !is.null(SLPftypeVect))
  }
  structure(c(model, fields), class = class(model))
}

check_hidden <- function(hidden) if (!is.null(hidden)) check_whole(hidden, 0, most_drivers)

as_series <- function(table) {
  memory <- attr(table, "econode", exact = TRUE)
  if (!is.null(memory)) {
    return(remember(forget(table), memory))
  }
  series <- TS.format(table, indexLog = FALSE)
  inform_econode(
    "{.arg TS} has no record of {.fn TS.format}, so nothing counts as logged and answers will be in its present units.",
    i = "Counts need {.code TS.format(table, indexLog = TRUE)}, after any {.fn merge} or {.fn transform}."
  )
  series
}

check_network_inputs <- function(inputs, columns, memory) {
  inputs <- inputs %||% list(c(memory$species, memory$covariates))
  if (!is.list(inputs)) refuse_argument(inputs, "SLPinputStateList", "a list with the inputs of each species")
  inputs <- one_for_each(inputs, memory$species, "SLPinputStateList")
  inputs <- lapply(inputs, check_columns, columns, "SLPinputStateList")
  if (any(unlist(inputs) %in% memory$replicate)) {
    abort_econode("{.arg SLPinputStateList} includes {.field {memory$replicate}}, which labels the replicates.")
  }
  sampling <- intersect(unlist(inputs), sampling_columns(memory))
  if (length(sampling) > 0) {
    abort_econode(
      "{.arg SLPinputStateList} includes {.field {sampling[1]}}, which is a total, or the effort behind the counts."
    )
  }
  stats::setNames(inputs, memory$species)
}

check_activations <- function(activations, species) {
  if (is.null(activations)) {
    return(NULL)
  }
  numbers <- if (is.character(activations)) match(activations, activation_names) else activations
  if (!is.numeric(numbers) || !all(numbers %in% seq_along(activation_names))) {
    refuse_argument(activations, "SLPftypeVect", paste("numbers from 1 to 6, or among", toString(activation_names)))
  }
  one_for_each(stats::setNames(as.integer(numbers), names(activations)), species, "SLPftypeVect")
}

# What the core needs to build each network, with a method's defaults where the user left a choice.
network_layouts <- function(networks, layout, activation, units) {
  lapply(seq_along(layout$species), function(k) {
    list(
      inputs = match(networks$inputs[[k]], layout$inputs),
      activation = networks$activation[k] %||% match(activation, activation_names),
      units = networks$units %||% units
    )
  })
}

#' @export
print.econode_node <- function(x, ...) {
  cat("A neural ODE, not yet fitted, for a series of", nrow(x$TS), "rows\n")
  print_networks(x$networks)
  invisible(x)
}

print_networks <- function(networks) {
  inputs <- vapply(networks$inputs, function(names) if (length(names)) toString(names, 200) else "nothing", "")
  cat(strwrap(paste("Growth of", names(inputs), "depends on", inputs), indent = 2, exdent = 4), sep = "\n")
  signs <- networks$signs
  cat(
    sprintf("  The effect of %s on %s is %s\n", signs$from, signs$to, c("negative", "", "positive")[2 + signs$sign]),
    sep = ""
  )
}
