# What summary() says of unmeasured drivers, the shared error, and the sources of each species' change.

# In the core's order.
change_sources <- c("itself", "other species", "covariates", "the season", "unmeasured drivers", "noise")

# The sources are judged from fewer members where members times rows times species cubed would pass this: some seconds.
usual_source_work <- 2e9

# A driver is said to matter at this probability, and the data to lean towards it above a half.
sure_driver <- 0.9

# The species that get a sentence each on the sources of their change.
most_source_sentences <- 12

# The tables `drivers`, `driver_effects`, `shared_error` and `sources`, as far as the fit has them.
surroundings_tables <- function(fit, layout, level) {
  if (fit$method != "statespace") {
    return(NULL)
  }
  keys <- equation_keys(fit$settings$pooling, layout)
  absent <- absences(layout)
  present <- if (fit$settings$pooling == "none") !c(absent) else rowSums(!absent) > 0
  has_shared_error <- isTRUE(fit$settings$shared_error)
  groups <- if (driver_count(fit) > 0 || has_shared_error) ask_core("drivers", fit, layout, level, "original")$groups
  tables <- if (driver_count(fit) > 0) driver_tables(fit, layout, groups, keys, present)
  if (has_shared_error) tables$shared_error <- cbind(keys, stacked_intervals(groups, "shared_error"))[present, ]
  tables$sources <- source_table(fit, layout, level, keys, present)
  lapply(tables, `rownames<-`, NULL)
}

# Adding zero keeps a zero whose sign was turned from printing as -0.
stacked_intervals <- function(records, name) {
  do.call(rbind, lapply(records, function(own) interval_columns(own[[name]]))) + 0
}

# `keys` has a row for each species in each of the core's `groups`.
driver_tables <- function(fit, layout, groups, keys, present) {
  found <- do.call(c, lapply(groups, `[[`, "drivers"))
  drivers <- cross_rows(data.frame(replicate = unique(keys$replicate)), data.frame(driver = driver_names(fit)))
  memory <- stacked_intervals(found, "memory") * (layout$memory$generation %||% 1)
  kept <- c(matrix(present, length(layout$species))[, rep(seq_along(groups), each = driver_count(fit))])
  pairs <- cross_rows(drivers, data.frame(variable = layout$species))
  weights <- function(kind, name) cbind(pairs, kind, stacked_intervals(found, name))[kept, ]
  list(
    drivers = cbind(
      drivers, p_matters = vapply(found, `[[`, 1, "p_matters"),
      memory = memory$estimate, memory_lower = memory$lower, memory_upper = memory$upper
    ),
    driver_effects = rbind(weights("effect", "effects"), weights("feedback", "feedback"))
  )
}

source_table <- function(fit, layout, level, keys, present) {
  affordable <- usual_source_work %/% (nrow(layout$rows) * length(layout$species)^3)
  if (affordable < ensemble_size(fit)) {
    places <- evenly_spaced(ensemble_size(fit), max(affordable, fewest_probability_draws))
    fit$members <- select_members(fit$members, places)
  }
  shares <- interval_columns(ask_core("sources", fit, layout, level, "original"))
  table <- cbind(cross_rows(keys, data.frame(source = change_sources)), shares)
  outside <- setdiff(unlist(fit$networks$inputs), c(layout$species, fit$networks$idle))
  modelled <- c(TRUE, length(layout$species) > 1, length(outside) > 0, has_season(fit), driver_count(fit) > 0, TRUE)
  table[c(outer(modelled, present, `&`)), ]
}

source_sentences <- function(sources) {
  species <- unique(sources$variable)
  sentence <- function(name) {
    own <- sources[sources$variable == name, ]
    shares <- sort(tapply(own$estimate, factor(own$source, unique(own$source)), mean), decreasing = TRUE)
    parts <- sprintf("%.0f%% %s %s", 100 * shares, c("is due to", rep("to", length(shares) - 1)), names(shares))
    paste0(
      "Of the change in ", name, " between samples, ", if (anyDuplicated(own$source)) "in the mean over replicates, ",
      toString(utils::head(parts, -1)), " and ", utils::tail(parts, 1), "."
    )
  }
  c(
    vapply(utils::head(species, most_source_sentences), sentence, "", USE.NAMES = FALSE),
    if (length(species) > most_source_sentences) "The summary's `sources` has the other species."
  )
}

# Each group of replicates is either `filtered` or has drivers.
driver_sentences <- function(drivers, filtered) {
  if (is.null(drivers)) {
    return(NULL)
  }
  without <- unique(drivers$replicate)[filtered]
  c(
    if (!all(filtered)) driver_verdict(drivers),
    if (any(filtered)) {
      paste0(
        "Unmeasured drivers and shared error did not clearly improve the fit",
        if (all(filtered)) "." else paste(cli::pluralize(" of {length(without)} replicate{?s}:"), listed(without)),
        " These data needed the sampler that has neither, so their intervals do not allow for them."
      )
    }
  )
}

driver_verdict <- function(drivers) {
  names <- paste0(drivers$driver, if (anyDuplicated(drivers$driver)) paste0(" (", drivers$replicate, ")"))
  if (any(drivers$p_matters >= sure_driver)) {
    return(paste("Unmeasured drivers that matter:", listed(names[drivers$p_matters >= sure_driver])))
  }
  leaning <- names[drivers$p_matters > 0.5]
  if (length(leaning) == 0) {
    return("No unmeasured driver is needed.")
  }
  paste("No unmeasured driver is sure to matter, but the data lean towards", listed(leaning))
}

print_surroundings <- function(summary) {
  show <- function(title, table) {
    if (NROW(table) > 0) {
      cat("\n", title, ":\n", sep = "")
      print_table(table[names(table) != "kind"], most_summary_links)
    }
  }
  # The rest are in the summary's tables, and would only fill the page with zeros.
  likely <- summary$drivers[summary$drivers$p_matters > 0.5, ]
  weights <- summary$driver_effects
  weights <- weights[paste(weights$replicate, weights$driver) %in% paste(likely$replicate, likely$driver), ]
  feeds <- weights$kind == "feedback" & (weights$lower > 0 | weights$upper < 0)
  show("Unmeasured drivers, with their memory in units of time", likely)
  show("Their effects on growth, per unit of the driver", weights[weights$kind == "effect", ])
  show("Their clear feedback from the species, per sd of the species", weights[feeds, ])
  if (any(summary$shared_error$lower > 0)) {
    show("The sd of the error that a sample's measurements share", summary$shared_error)
  }
}
