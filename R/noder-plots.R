#' Plots in base graphics, as in NODER
#'
#' Scripts can draw on top of these. Surfaces, regions and networks take one panel of `par(mfrow)`;
#' surfaces and regions are drawn on the unit square, whatever `lims` is.
#'
#' * `.plot.fit()`: each pair of variables, with the prediction.
#' * `.plot.DIN()`: the interaction network. Arrows are positive effects, and discs negative.
#' * `.getMat()` evaluates a function on a 101 by 101 grid, `.heatMat()` draws such a matrix with
#'   contours, and `.plotMat()` does both.
#' * `.plot.PPS()`: the regions where each variable grows or declines.
#' * `.plot.residualCheck1()`, `2` and `3`: residuals in pairs, by time, and against normal quantiles.
#'
#' @param TS,prediction Numeric matrices or data frames with time first.
#' @param effectsMat,weightsMat Square numeric matrices: the sign and the strength of the effect of
#'   column j on row i.
#' @param labels,labs Character vectors: the names of the variables, or of the two axes.
#' @param lims A numeric matrix with a row of limits for each axis. For `.plot.PPS()` it may have a
#'   row for each element of the state, and those not on an axis are held at their middle.
#' @param func A function of `c(x, y)`, or of `x` and `y`, that returns a number.
#' @param YMat A numeric matrix with a row for each `x`.
#' @param main A title.
#' @param axes `TRUE` or `FALSE`, for both axes or for each.
#' @param xIndex,yIndex Whole numbers: the places in the state of the two axes.
#' @param zIndex Whole numbers: the places of the derivatives whose signs are shown.
#' @param dYdt A function of the state that returns its derivatives.
#' @param res A numeric matrix or data frame with a column of residuals for each variable.
#' @return `.getMat()` gives the matrix, and `.plot.residualCheck1()` the correlations. The others
#'   are called for their plot.
#' @family NODER functions
#' @name noder-plots
#' @examples
#' .plot.fit(TS.format(hare_lynx, c(2, 3)))
#' .plot.DIN(rbind(c(1, -1), c(1, -1)), rbind(c(0.2, 0.8), c(0.9, 0.1)), c("hare", "lynx"))
#' .plotMat(rbind(c(-2, 2), c(-2, 2)), function(x) x[1] - x[2]^2, c("hare", "lynx"), "Growth")
NULL

#' @rdname noder-plots
#' @export
.plot.fit <- function(TS, prediction = NULL) {
  values <- as_number_table(TS)
  if (!is.null(prediction)) prediction <- as_number_table(prediction)
  if (!is.null(prediction) && ncol(prediction) != ncol(values)) {
    abort_econode("{.arg prediction} must have the {ncol(values)} columns of {.arg TS}, time first.")
  }
  observed <- seq_len(nrow(values))
  graphics::pairs(rbind(values, prediction), panel = function(x, y, ...) {
    graphics::points(x[observed], y[observed], pch = 16, col = "grey55")
    graphics::lines(x[-observed], y[-observed], col = plot_colours[["vermilion"]], lwd = 1.5)
  })
}

#' @rdname noder-plots
#' @export
.plot.DIN <- function(effectsMat, weightsMat, labels = seq_len(NROW(effectsMat))) {
  effects <- as_number_table(effectsMat)
  weights <- abs(as_number_table(weightsMat))
  if (any(c(dim(effects), dim(weights)) != length(labels))) {
    abort_econode("{.arg effectsMat} and {.arg weightsMat} need a row and a column for each of the {.arg labels}.")
  }
  nodes <- network_nodes(make.unique(as.character(labels)), labels)
  before <- graphics::par(xpd = NA)
  on.exit(graphics::par(before))
  reach <- if (nodes$inside[1]) 1.1 else 1.4
  graphics::plot(reach * c(nodes$at, -1 - 0.3i, 1 + 0.3i), type = "n", asp = 1, axes = FALSE, xlab = "", ylab = "")
  for (k in which(effects != 0 & weights > 0)) {
    link <- data.frame(
      replicate = 1, from = nodes$name[col(effects)[k]], to = nodes$name[row(effects)[k]], supported = TRUE,
      sign = if (effects[k] > 0) "positive" else "negative", share = weights[k] / max(weights, na.rm = TRUE)
    )
    shapes <- link_shapes(link, k, nodes)
    graphics::lines(shapes$line$x, shapes$line$y, col = sign_colours[[link$sign]], lwd = 0.7 + 3 * link$share)
    graphics::polygon(shapes$head$x, shapes$head$y, col = sign_colours[[link$sign]], border = NA)
  }
  for (k in seq_len(nrow(nodes))) {
    graphics::polygon(nodes$at[k] + nodes$radius[k] * ring(48), col = "grey92")
    graphics::text(nodes$label_x[k], nodes$label_y[k], nodes$label[k], adj = c(nodes$hjust[k], nodes$vjust[k]))
  }
}

check_limits <- function(lims) {
  lims <- as_number_table(lims)
  if (nrow(lims) < 2 || ncol(lims) != 2) {
    refuse_argument(lims, "lims", "a matrix with a row of two limits for each axis")
  }
  lims
}

# The values of `func(c(x, y))` over the grid, with x varying fastest.
over_grid <- function(lims, func) {
  axes <- apply(lims[1:2, ], 1, function(ends) seq(ends[1], ends[2], length.out = 101))
  apply(cbind(rep(axes[, 1], 101), rep(axes[, 2], each = 101)), 1, func)
}

#' @rdname noder-plots
#' @export
.getMat <- function(lims, func) {
  required <- Filter(rlang::is_missing, formals(check_function(func)))
  values <- over_grid(
    check_limits(lims), if (sum(names(required) != "...") == 2) function(at) func(at[1], at[2]) else func
  )
  matrix(as_numbers(values, 101^2, "func() over the grid"), 101)
}

unit_square <- function(values, colours, breaks, lims, labs, main, axes) {
  graphics::image(values, col = colours, breaks = breaks, axes = FALSE, xlab = labs[1], ylab = labs[2], main = main)
  for (side in which(rep_len(as.logical(axes), 2))) {
    ticks <- pretty(lims[side, ])
    graphics::axis(side, (ticks - lims[side, 1]) / diff(lims[side, ]), ticks)
  }
  graphics::box()
}

#' @rdname noder-plots
#' @export
.heatMat <- function(YMat, lims = rbind(0:1, 0:1), labs = c("", ""), main = "", axes = TRUE) {
  values <- as_number_table(YMat)
  reach <- max(abs(values[is.finite(values)]), .Machine$double.eps)
  colours <- grDevices::colorRampPalette(c(plot_colours[["vermilion"]], "white", plot_colours[["blue"]]))(100)
  unit_square(values, colours, seq(-reach, reach, length.out = 101), check_limits(lims), labs, main, axes)
  if (length(unique(values[is.finite(values)])) > 1) graphics::contour(values, add = TRUE)
}

#' @rdname noder-plots
#' @export
.plotMat <- function(lims, func, labs = c("", ""), main = "", axes = TRUE) {
  .heatMat(.getMat(lims, func), lims, labs, main, axes)
}

#' @rdname noder-plots
#' @export
.plot.PPS <- function(xIndex, yIndex, zIndex, dYdt, lims, labels = NULL) {
  check_numeric(zIndex)
  check_function(dYdt)
  plane <- c(check_whole(xIndex, 1, 1000), check_whole(yIndex, 1, 1000))
  lims <- check_limits(lims)
  size <- max(plane, zIndex, nrow(lims), length(labels))
  state <- if (nrow(lims) == size) rowMeans(lims) else numeric(size)
  if (nrow(lims) == size) lims <- lims[plane, ]
  if (length(labels) != size) labels <- replace(as.character(seq_len(size)), plane[seq_along(labels)], labels)
  rates <- matrix(over_grid(lims, function(at) unlist(dYdt(replace(state, plane, at)))[zIndex]), length(zIndex))
  regions <- factor(apply(
    ifelse(rates > 0, "up", "down"), 2, function(moves) paste(labels[zIndex], moves, collapse = ", ")
  ))
  colours <- grDevices::hcl.colors(max(nlevels(regions), 2), "viridis", alpha = 0.55)[seq_len(nlevels(regions))]
  unit_square(matrix(as.integer(regions), 101), colours, 0.5 + 0:nlevels(regions), lims, labels[plane], "", TRUE)
  for (k in which(apply(rates, 1, function(rate) length(unique(sign(rate))) > 1))) {
    graphics::contour(matrix(rates[k, ], 101), levels = 0, drawlabels = FALSE, lty = k, add = TRUE)
  }
  graphics::legend("topleft", levels(regions), fill = colours, bg = "white", cex = 0.7)
  invisible()
}

#' @rdname noder-plots
#' @export
.plot.residualCheck1 <- function(res) {
  values <- as_number_table(res)
  if (ncol(values) > 1) graphics::pairs(values, pch = 16) else graphics::hist(values, main = "", xlab = "Residual")
  stats::cor(values, use = "pairwise.complete.obs")
}

# Calls `draw(column, name)` in a panel for each column.
panel_per_column <- function(res, draw) {
  values <- as_number_table(res)
  if (ncol(values) > 1) {
    before <- graphics::par(mfrow = grDevices::n2mfrow(ncol(values)))
    on.exit(graphics::par(before))
  }
  names <- colnames(values) %||% paste("Variable", seq_len(ncol(values)))
  for (k in seq_len(ncol(values))) draw(values[, k], names[k])
}

#' @rdname noder-plots
#' @export
.plot.residualCheck2 <- function(res) {
  panel_per_column(res, function(values, name) {
    graphics::plot(values, type = "o", pch = 16, xlab = "Sample", ylab = "Residual", main = name)
    graphics::abline(h = 0, lty = 2)
  })
}

#' @rdname noder-plots
#' @export
.plot.residualCheck3 <- function(res) {
  panel_per_column(res, function(values, name) {
    stats::qqnorm(values, pch = 16, main = name)
    stats::qqline(values, lty = 2)
  })
}
