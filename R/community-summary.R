# The rows that print() shows: every link of five species.
most_printed_endpoint_links <- 25

# A fitted density under this share of its species' mean is taken to be held at the bound of zero.
zero_density_share <- 1e-4

# Taylor's exponent contradicts the model of error if it is off by this much, and by this many standard errors.
least_exponent_gap <- 0.75
least_exponent_errors <- 3

#' @export
print.econode_community_fit <- function(x, ...) {
  links <- community_links(x, 0.9)
  cat(community_fit_heading(x), "", sep = "\n")
  print_links(links, 0.9, most = most_printed_endpoint_links)
  print_sentences(standing_cautions(x))
  invisible(x)
}

standing_cautions <- function(fit) {
  c(
    if (!is.null(fit$open)) open_caution, fit$convergence$cautions,
    if (fit$method == "naive") "The naive estimate takes the measurements as exact: it is biased, beyond its intervals."
  )
}

community_fit_heading <- function(fit) {
  how <- c(
    iterative = "the iterative algorithm and refinement", naive = "the naive method", nuts = "the No-U-Turn sampler"
  )
  c(
    paste("An endpoint model fitted by", how[[fit$method]]), community_heading(fit$model),
    paste0("Deviance ", signif(fit$deviance, 6), "; ", if (fit$method == "nuts") {
      convergence_line(fit)
    } else {
      paste0(dim(fit$matrices)[3] - 1, " bootstrap refits, seed ", fit$seed)
    })
  )
}

community_links <- function(fit, level) {
  links <- interactions(fit, level)
  links$sign <- link_sign(links)
  share_bounds_last(links)
}

#' @rdname summary.econode_fit
#' @export
summary.econode_community_fit <- function(object, level = 0.9, ...) {
  check_no_dots(...)
  links <- community_links(object, level)
  cautions <- community_cautions(object)
  for (caution in cautions) warn_econode("{caution}")
  law <- if (!is.null(object$taylor) && !is.na(object$taylor$exponent_error)) {
    sprintf("Among replicates, the variance goes as the mean to the power %.2f.", object$taylor$exponent)
  }
  parts <- list(
    heading = community_fit_heading(object), level = level, interactions = links,
    findings = c(link_sentences(links), law),
    cautions = c(cautions, standing_cautions(object))
  )
  structure(parts, class = "econode_summary")
}

community_cautions <- function(fit) {
  assumed <- c(ols = 0, wls = NA, lognormal = 2, gamma = 2, inverse_gaussian = 3)[[fit$model$error]]
  gap <- abs(fit$taylor$exponent - assumed)
  predicted <- quietly(predict(fit))
  on_bound <- which(abs(predicted$estimate) < zero_density_share * usual_densities(fit)[predicted$variable])
  c(
    if (isTRUE(fit$lack_of_fit > 1)) {
      sprintf(
        "The communities stray from the model with %.2g times the variance that replicates explain. The intervals are
         widened for that, but the structure is too simple, or effects are not linear.", fit$lack_of_fit
      )
    },
    if (isTRUE(gap > max(least_exponent_gap, least_exponent_errors * fit$taylor$exponent_error))) {
      sprintf("The variance does not follow the mean as the error \"%s\" assumes; try \"wls\".", fit$model$error)
    },
    if (length(on_bound) > 0) {
      paste(
        "The fit is held at a density of zero for",
        listed(paste(predicted$variable, "in", predicted$community)[on_bound])
      )
    }
  )
}

#' @rdname summary.econode_fit
#' @export
glance.econode_community_fit <- function(x, level = 0.9, ...) {
  check_no_dots(...)
  table <- fitted(x)
  data.frame(
    method = x$method, structure = x$model$structure, error = x$model$error, species = ncol(x$model$data),
    communities = length(unique(table$community)), nobs = nobs(x), ensemble = dim(x$matrices)[3],
    parameters = free_parameters(x$model), deviance = x$deviance,
    # With the dispersion at its best, and without what is the same for every structure.
    AIC = nobs(x) * log(x$deviance / nobs(x)) + 2 * (free_parameters(x$model) + 1),
    r_squared = r_squared(table$observed, table$observed - table$estimate),
    links = sum(is_supported(community_links(x, level)))
  )
}
