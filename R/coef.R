#' The weights of fitted networks
#'
#' Weights are not interaction strengths: [interactions()] gives those. They let you compute a
#' member's growth outside the package.
#'
#' @details
#' In both formulas, `z` is a variable on the scale of the formatted series, as
#' `fitted(result, scale = "standardised")` gives it. A table of *views* turns it into `(g(z) - centre) / scale`,
#' where `g(z)` is `z` for the transform `"plain"`, `exp(stretch * z)` for `"density"`, and
#' `log(1 + exp(stretch * z) / knee)` for `"saturating"`.
#'
#' **State-space fits** are linear in their weights. For one member and one species,
#'
#' ```
#' growth = sum over its terms of weight * factor[first] * factor[second]
#' ```
#'
#' The attribute `"basis"` has the table `terms`, with a row for each weight, and what defines the
#' factors. These are numbered: the constant 1, then the rows of `curves`, then the `units`. A curve
#' takes `x` from the view of its input in `sources`, and is `x` (`"linear"`), `x^2` (`"square"`),
#' `log(knee + x)` (`"log"`), `knee / (knee + x)` (`"falling"`) or `x^2 / (knee^2 + x^2)` (`"sigmoid"`).
#' A unit is `activation(offset + sum(weights * factor[factors]))`, where `"reciprocal"` is `1 / x`.
#' This growth is without the season, and with any [unmeasured drivers][drivers] settled.
#'
#' **The other methods** have one network for each species:
#'
#' ```
#' growth = scale * (bias + sum_j slope[j] * linear[j]
#'                   + sum_k output[k] * activation(offset[k] + sum_j hidden[k,j] * curved[j]))
#' ```
#'
#' The attribute `"networks"` has, for each species, the `scale`, the `activation`, and the views
#' `linear` and `curved`.
#'
#' @inheritParams effects.econode_fit
#' @param replicate The label of a replicate, where each has weights of its own. By default the first.
#' @return A matrix with a row per member and a column per weight, with one of those two attributes.
#' @examples
#' weights <- coef(fit(NODE.init(TS.format(hare_lynx[1:40, ], TRUE), hidden = 0), seed = 1))
#' head(sort(colMeans(abs(weights)), decreasing = TRUE))
#' head(attr(weights, "basis")$terms)
#' @export
coef.econode_node_fit <- function(object, replicate = NULL, ...) {
  check_no_dots(...)
  layout <- fit_layout(object)
  group <- chosen_group(object, layout, replicate)
  weights <- t(matrix(object$members$weights[, , group], ncol = ensemble_size(object)))
  label <- if (object$members$model$kind == "expansion") label_expansion else label_networks
  label(weights, object$members$model, layout)
}

chosen_group <- function(fit, layout, replicate) {
  groups <- dim(fit$members$weights)[3]
  if (groups > 1 && is.null(replicate)) {
    inform_econode("These are of replicate {format(layout$replicates[1])}; {.arg replicate} chooses another.")
  }
  min(check_replicates(replicate, layout)[1], groups)
}

# A list of records that each name an input, as a data frame.
input_table <- function(records, layout) {
  table <- do.call(rbind, lapply(records, as.data.frame))
  if (!is.null(table)) table$input <- layout$inputs[table$input]
  table
}

label_expansion <- function(weights, model, layout) {
  curves <- input_table(model$curves, layout)
  units <- lapply(
    model$units, function(unit) replace(unit, "activation", c(activation_names, "reciprocal")[unit$activation])
  )
  knees <- ifelse(curves$shape == "square", "", paste0(", ", signif(as.double(curves$knee), 2)))
  names <- ifelse(curves$shape == "linear", curves$input, paste0(curves$shape, "(", curves$input, knees, ")"))
  names <- c("1", names, sprintf("unit[%d]", seq_along(units)))
  terms <- data.frame(to = layout$species[model$terms$state], model$terms[c("first", "second")])
  colnames(weights) <- paste0(
    terms$to, ":", names[terms$first], ifelse(terms$second > 1, paste0("*", names[terms$second]), "")
  )
  structure(
    weights * rep(unname(layout$memory$scale[terms$to]), each = nrow(weights)),
    basis = list(sources = input_table(model$sources, layout), curves = curves, units = units, terms = terms)
  )
}

label_networks <- function(weights, model, layout) {
  networks <- stats::setNames(model$networks, layout$species)
  colnames(weights) <- unlist(Map(weight_names, networks, layout$species), use.names = FALSE)
  describe_network <- function(network, scale) {
    list(
      scale = network$scale * scale, activation = activation_names[network$activation],
      linear = input_table(network$linear, layout), curved = input_table(network$curved, layout)
    )
  }
  structure(weights, networks = Map(describe_network, networks, layout$memory$scale[layout$species]))
}

weight_names <- function(network, species) {
  units <- seq_len(network$units)
  names <- c(
    "bias", sprintf("output[%d]", units), sprintf("offset[%d]", units),
    sprintf("hidden[%d,%d]", units, rep(seq_along(network$curved), each = length(units))),
    sprintf("slope[%d]", seq_along(network$linear))
  )
  paste0(species, ":", names)
}
