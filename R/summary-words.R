# What summary() says in words.

# Nonlinearity is supported at this probability. Above a half, the data only lean towards it.
sure_nonlinear <- 0.95

# Successive samples with less autocorrelation than this barely resemble each other.
least_sample_correlation <- 0.15

# Per sampling interval, this is four samples in a cycle, or a disturbance down to a fifth by the next sample.
fastest_pace <- 1.6

# Forecast errors are tested only if there are this many, over up to so many lags, with so many errors for each lag.
fewest_tested_errors <- 20
most_tested_lags <- 10
errors_per_lag <- 5

# The levels of those tests, which are shared among the species, or among their pairs.
autocorrelation_alpha <- 0.01
correlation_alpha <- 0.002

# Residuals about a trajectory that are more autocorrelated than this suggest a missing variable.
strong_autocorrelation <- 0.5

# A link is negligible if, per sd of its source, its whole interval moves growth by less than this
# share of both the strongest link on the same species and the sd of that species' growth.
negligible_share <- 0.1

judge_links <- function(links, fit, layout) {
  verdicts <- link_sign(links)
  input_sd <- source_sd(fit, layout)[links$from]
  strongest <- stats::ave(abs(links$estimate) * input_sd, paste(links$replicate, links$to), FUN = max)
  rates <- apply(rowMeans(fit$members$slopes, dims = 2), 1, stats::sd)[match(links$to, layout$inputs)]
  reference <- pmin(strongest, rates * layout$memory$scale[links$to])
  small <- pmax(abs(links$lower), abs(links$upper)) * input_sd < negligible_share * reference
  verdicts[which(small & verdicts == "undecided")] <- "negligible"
  is_limited <- links$from == links$to & links$to %in% fit$limited & verdicts == "negative"
  fixed <- has_fixed_sign(links, fit$networks) | is_limited
  verdicts[fixed] <- ifelse(links$estimate[fixed] > 0, "assumed positive", "assumed negative")
  verdicts
}

is_supported <- function(links) links$sign %in% c("positive", "negative")

# What a sentence lists.
most_listed <- 12

listed <- function(phrases, most = most_listed) {
  more <- if (length(phrases) > most) paste(length(phrases) - most, "more")
  paste0(paste(c(utils::head(phrases, most), more), collapse = "; "), ".")
}

link_sentences <- function(links, growth = "growth") {
  verdict <- paste(link_ids(links), links$sign, links$estimate > 0 & links$sign != "undecided")
  shared <- stats::ave(as.character(links$replicate), verdict, FUN = toString)
  links$where <- if (length(unique(links$replicate)) > 1) paste0(" (", shared, ")") else character(nrow(links))
  links <- links[!duplicated(verdict), ]
  links <- links[order(sum(is_supported(links)) > most_listed & links$from == links$to, -links$share), ]
  where <- links$where
  to <- ifelse(links$from == links$to, "itself", links$to)
  pairs <- paste0(links$from, " on ", to, where)
  claims <- paste0(links$from, ifelse(links$estimate > 0, " raises ", " lowers "), ifelse(
    links$from == links$to, paste("its own", growth), paste("the", growth, "of", links$to)
  ), where)
  sentence <- function(opening, phrases) if (length(phrases) > 0) paste(opening, listed(phrases))
  c(
    sentence("Supported:", claims[is_supported(links)]) %||% "No link is supported.",
    sentence("Assumed, not tested:", claims[startsWith(links$sign, "assumed")]),
    sentence("The data cannot decide:", pairs[links$sign == "undecided"]),
    sentence("Negligible:", pairs[links$sign == "negligible"])
  )
}

nonlinearity_sentence <- function(fit) {
  equations <- fit$equations
  if (is.null(equations$p_nonlinear) || !fit$settings$nonlinear) {
    return(NULL)
  }
  curved <- unique(equations$variable[equations$p_nonlinear >= sure_nonlinear])
  open <- unique(equations$variable[equations$p_nonlinear >= 0.5])
  if (length(curved) == 0) {
    leaning <- if (length(open) > 0) paste("the data only lean towards it for", toString(open, 200))
    return(paste0("Nonlinearity is not supported: ", leaning %||% "growth that is linear in density would do", "."))
  }
  paste0("Nonlinearity is supported in the growth of ", some_names(curved), ".")
}

sparse_sampling_caution <- function(fit, layout) {
  # Nothing happens between two generations, and short cultures are meant to be sampled seldom.
  if (!is.null(layout$memory$generation) || are_short_cultures(layout)) {
    return(NULL)
  }
  samples <- layout_samples(layout)
  samples$replicate <- layout$rows$replicate[samples$row]
  samples <- samples[!samples$absent, ]
  lag_one <- vapply(split(samples, samples$state), function(own) autocorrelation(own$value, own$replicate), 1)
  uncorrelated <- layout$species[as.integer(names(which(lag_one < least_sample_correlation)))]
  too_fast <- ask_core("pace", fit, layout, 0.9, "original") > fastest_pace
  reasons <- c(
    if (too_fast) "the fitted community changes faster than it was sampled",
    if (length(uncorrelated) > 0) paste("successive samples of", some_names(uncorrelated), "barely resemble each other")
  )
  if (length(reasons) > 0) {
    paste0(
      "Sampling may be too sparse for the dynamics: ", paste(reasons, collapse = ", and "), ". Effects may be missed.",
      if (any(lag_one < -least_sample_correlation, na.rm = TRUE)) {
        " If each sample is of a new generation, give TS.format() `discrete = TRUE`."
      }
    )
  }
}

# One-step forecast errors should be unrelated, in time and between species.
unexplained_patterns <- function(innovations, species) {
  persistent <- apply(innovations, 2, function(errors) {
    errors <- errors[!is.na(errors)]
    lags <- min(most_tested_lags, length(errors) %/% errors_per_lag)
    length(errors) >= fewest_tested_errors &&
      stats::Box.test(errors, lags, "Ljung")$p.value < autocorrelation_alpha / length(species)
  })
  pairs <- which(upper.tri(diag(length(species))), arr.ind = TRUE)
  shared <- vapply(seq_len(nrow(pairs)), function(k) {
    both <- stats::na.omit(innovations[, pairs[k, ]])
    nrow(both) >= fewest_tested_errors &&
      isTRUE(stats::cor.test(both[, 1], both[, 2])$p.value < correlation_alpha / nrow(pairs))
  }, TRUE)
  sharing <- species[unique(c(t(pairs[shared, ])))]
  c(
    if (any(persistent)) paste("the forecast errors of", some_names(species[persistent]), "are autocorrelated"),
    if (any(shared)) paste("the forecast errors of", some_names(sharing), "move together")
  )
}

missing_variable_caution <- function(fit, layout, equations) {
  if (is.null(fit$innovations)) {
    # Gradient matching has no such test: its residuals are smooth whatever is missing.
    autocorrelated <- fit$method == "trajectory" & equations$observation_autocorrelation > strong_autocorrelation
    affected <- unique(equations$variable[which(autocorrelated)])
    reasons <- if (length(affected) > 0) paste("those of", some_names(affected), "are strongly autocorrelated")
  } else {
    reasons <- unexplained_patterns(fit$innovations, layout$species)
  }
  if (length(reasons) > 0) {
    paste0(
      "The residuals suggest a missing variable: ", paste(reasons, collapse = ", and "),
      ". A link may be standing in for it.",
      if (fit$method != "statespace") {
        " The default method allows for unmeasured drivers."
      } else if (driver_count(fit) < most_drivers) {
        paste0(" To allow for more unmeasured drivers, give the model `hidden = ", driver_count(fit) + 1, "`.")
      },
      if (fit$method == "statespace" && fit$settings$pooling == "complete" && length(layout$replicates) > 1) {
        " Or the replicates differ: try `pooling = \"partial\"`."
      }
    )
  }
}

method_caution <- function(fit) {
  if (fit$method == "midpoint") {
    paste(
      "The midpoint regression takes the measurements as exact. Under observation error it is biased and its",
      "intervals are too narrow; the default method allows for that."
    )
  }
}
