#' The weights of fitted networks
#'
#' Weights are not interaction strengths: [interactions()] gives those. They let you compute a
#' member's growth outside the package.
#'
#' @details
#' For one member and one species, with `z` the values of the formatted series (as
#' `fitted(result, scale = "standardised")` gives them):
#'
#' ```
#' growth = scale * (bias + sum_j slope[j] * linear[j]
#'                   + sum_k output[k] * activation(offset[k] + sum_j hidden[k,j] * curved[j]))
#' ```
#'
#' Each of `linear[j]` and `curved[j]` is `(g(z) - centre) / scale` for the row `j` of its table, where
#' `g(z)` is `z` for the transform `"plain"`, `exp(stretch * z)` for `"density"`, and
#' `log(1 + exp(stretch * z) / knee)` for `"saturating"`.
#'
#' @inheritParams effects.econode_fit
#' @param replicate The label of a replicate, where each has weights of its own. By default the first.
#' @return A matrix with a row per member and a column per weight, named like `hare:hidden[3,2]`. Its
#'   attribute `"networks"` has, for each species, the `scale`, the `activation`, and the tables
#'   `linear` and `curved`.
#' @examples
#' result <- fit(NODE.init(TS.format(hare_lynx, TRUE)), ensemble = 30, seed = 1)
#' coef(result)[1:3, 1:4]
#' attr(coef(result), "networks")$hare
#' @export
coef.econode_node_fit <- function(object, replicate = NULL, ...) {
  check_no_dots(...)
  layout <- fit_layout(object)
  group <- min(check_replicates(replicate, layout)[1], dim(object$members$weights)[3])
  weights <- t(matrix(object$members$weights[, , group], ncol = ensemble_size(object)))
  networks <- stats::setNames(object$members$model$networks, layout$species)
  colnames(weights) <- unlist(Map(weight_names, networks, layout$species), use.names = FALSE)
  features <- function(features) {
    table <- do.call(rbind, lapply(features, as.data.frame))
    if (!is.null(table)) table$input <- layout$inputs[table$input]
    table
  }
  describe_network <- function(network, scale) {
    list(
      scale = network$scale * scale, activation = activation_names[network$activation],
      linear = features(network$linear), curved = features(network$curved)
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
