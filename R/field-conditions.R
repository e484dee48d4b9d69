# Drivers and the season are added in at least this many steps to a period, which errs by under 1%.
forcing_steps_per_period <- 24

# The most that a user may ask for. Beyond it a count is zero nearly always.
most_overdispersion <- 1000

#' The conditions of a field survey
#'
#' Describes what a survey meets and a laboratory experiment does not, for the `field` argument of
#' [simulate()][simulate.econode_simulator] and [recovery_study()]. A value for species may be one for all, one for
#' each in their order, or one for each under their names. Unmeasured species are among those.
#'
#' Drivers and the season add to per-capita growth:
#'
#' `growth + sum(loadings * drivers) + amplitude * cos(2 * pi * (time - phase) / period)`
#'
#' Each driver wanders at random about zero with an sd of 1, on a course of its own in each replicate. A sample then
#' measures density times `exp(observation_sd * own + shared_sd * shared)`, where `own` is a standard normal number for
#' each species and `shared` is one for the whole sample. If there is an `effort`, that times the effort is the mean of
#' a count.
#'
#' @param loadings What one sd of an unmeasured driver, such as the weather, adds to each species' growth: a numeric
#'   vector for one driver, or a matrix with a row for each species and a column for each driver.
#' @param memory For all drivers or for each, the time over which its autocorrelation falls to 1/e. Zero gives white
#'   noise, whose loadings are in the units of `process_sd`.
#' @param period A positive number: the length of the season's cycle, in units of time.
#' @param amplitude For species: how far the season raises growth at its peak.
#' @param phase For species: a time of that peak.
#' @param shared_sd For species: the sd, on the log scale, of an error that a sample's measurements share, as when a
#'   net catches more of everything on some days.
#' @param effort Makes the samples counts. A positive number, or one for each sampling time: the volume, area, traps or
#'   hours behind a sample.
#' @param effort_sd A number: the sd of the log of effort from sample to sample. The data record each sample's effort.
#' @param overdispersion A number: counts are negative binomial, with variance `mean + overdispersion * mean^2`.
#'   Zero gives Poisson counts.
#' @param unmeasured Names of species that live in the community, but are left out of the data and the true effects.
#'   The truth of a link is still the direct effect, without what passes through them.
#' @param discrete `TRUE` if the species breed once in each unit of time, so that growth is the log of next over present
#'   density. Every generation is then sampled, unless `times` skip a few.
#' @return An object of class `econode_field`.
#' @examples
#' links <- rbind(c(-0.4, -0.6), c(0.5, -0.2))
#' pair <- simulator_glv(c(prey = 1, predator = -0.3), links, times = 0:59)
#' lake <- field_conditions(
#'   loadings = c(0.3, 0.1), memory = 2, period = 12, amplitude = c(0.4, 0.1), phase = c(5, 7),
#'   effort = 20, effort_sd = 0.3
#' )
#' lake
#' hauls <- simulate(pair, process_sd = 0.1, field = lake, seed = 1)
#' head(hauls)
#' str(attr(hauls, "sampling"))
#'
#' # How often does a regression find the links in bad weather?
#' weather <- field_conditions(loadings = c(0.3, 0.3), memory = 2)
#' study <- recovery_study(pair, process_sd = 0.1, method = "midpoint", field = weather, seed = 1)
#' study[c("from", "to", "truth", "estimate", "power", "coverage")]
#' @export
field_conditions <- function(loadings = NULL, memory = 1, period = NULL, amplitude = NULL, phase = 0, shared_sd = 0,
                             effort = NULL, effort_sd = 0, overdispersion = 0, unmeasured = NULL, discrete = FALSE) {
  if (is.null(loadings) && !missing(memory)) abort_econode("{.arg memory} needs the {.arg loadings} of a driver.")
  if (!is.null(unmeasured) && (!is.character(unmeasured) || anyNA(unmeasured))) {
    refuse_argument(unmeasured, "unmeasured", "names of species")
  }
  field <- list(
    drivers = if (!is.null(loadings)) check_loadings(loadings, memory),
    season = if (!is.null(c(period, amplitude)) || !missing(phase)) check_season(period, amplitude, phase),
    shared_sd = check_values(shared_sd, 0), effort = if (!is.null(effort)) check_planned_effort(effort),
    effort_sd = check_number(effort_sd, 0, most_study_sd),
    overdispersion = check_number(overdispersion, 0, most_overdispersion), unmeasured = unique(unmeasured),
    discrete = check_flag(discrete)
  )
  structure(field, class = "econode_field")
}

check_values <- function(x, lowest = -Inf, arg = rlang::caller_arg(x)) {
  if (!is.numeric(x) || length(x) == 0 || !all(is.finite(x) & x >= lowest)) {
    refuse_argument(x, arg, if (lowest == 0) "numbers that are zero or more" else "numbers")
  }
  x
}

check_season <- function(period, amplitude, phase) {
  if (is.null(period) || is.null(amplitude)) abort_econode("A season needs both {.arg period} and {.arg amplitude}.")
  list(period = check_number(period, 1e-100), amplitude = check_values(amplitude, 0), phase = check_values(phase))
}

check_planned_effort <- function(effort) {
  if (!is.numeric(effort) || length(effort) == 0 || !all(is.finite(effort) & effort > 0)) {
    refuse_argument(effort, "effort", "positive numbers")
  }
  as.double(effort)
}

check_loadings <- function(loadings, memory) {
  if (length(dim(check_values(loadings))) > 2) refuse_argument(loadings, "loadings", "a vector or a matrix")
  loadings <- as.matrix(loadings)
  drivers <- colnames(loadings) %||% paste("driver", seq_len(ncol(loadings)))
  memory <- check_sizes(memory, drivers)
  lapply(seq_along(drivers), function(k) {
    list(loadings = stats::setNames(loadings[, k], rownames(loadings)), memory = memory[k])
  })
}

#' @export
print.econode_field <- function(x, ...) {
  listing <- function(values) toString(trimws(paste(names(values), signif(values, 3))), width = 80)
  driver <- function(own) paste0("A driver with memory ", listing(own$memory), " and loadings ", listing(own$loadings))
  season <- x$season
  sentences <- c(
    vapply(x$drivers, driver, ""),
    if (!is.null(season)) {
      sprintf(
        "A season of period %s, with amplitude %s and phase %s",
        listing(season$period), listing(season$amplitude), listing(season$phase)
      )
    },
    if (any(x$shared_sd > 0)) paste("An error that each sample shares, of sd", listing(x$shared_sd)),
    if (!is.null(x$effort)) paste("Counts with effort", listing(x$effort)),
    if (x$effort_sd > 0) paste("Effort varies, with an sd of its log of", listing(x$effort_sd)),
    if (x$overdispersion > 0) paste("Counts have overdispersion", listing(x$overdispersion)),
    if (length(x$unmeasured) > 0) paste("Not measured:", toString(x$unmeasured)),
    if (x$discrete) "Discrete generations"
  )
  cat("Field conditions", strwrap(sentences, indent = 2, exdent = 4), sep = "\n")
  invisible(x)
}

check_field <- function(field) {
  if (!is.null(field) && !inherits(field, "econode_field")) {
    refuse_argument(field, "field", "a result of field_conditions()")
  }
  field %||% field_conditions()
}

# How a fit's data were sampled, which its simulations keep.
fitted_sampling <- function(layout) {
  columns <- unlist(lapply(layout$core$replicates, `[[`, "columns"), recursive = FALSE)
  counted <- matrix(vapply(columns, function(own) length(own[["count"]]) > 0, TRUE), length(layout$species))
  effort <- unlist(lapply(columns, `[[`, "effort"))
  list(
    discrete = isTRUE(layout$core$discrete), period = layout$core$period,
    counted = if (any(counted)) rowSums(counted) > 0, effort = if (any(counted)) stats::median(effort, na.rm = TRUE)
  )
}

# A source of simulations under `field`. It gains the species that are `measured`, its `counting` and `period` if it
# has them, and more of what the `core` reads.
in_field <- function(source, field) {
  species <- source$species
  own <- source$sampling
  if (field$discrete && isFALSE(own$discrete)) {
    abort_econode("A fit in continuous time cannot be simulated with {.arg discrete} generations.")
  }
  if (length(field$unmeasured) > 0) check_labels(field$unmeasured, species, "unmeasured")
  source$measured <- setdiff(species, field$unmeasured)
  if (length(source$measured) == 0) abort_econode("{.arg unmeasured} must leave a species to measure.")
  source$counting <- field_counting(source, field)
  source$period <- field$season$period %||% own$period
  for_species <- function(driver) replace(driver, "loadings", list(one_for_each(driver$loadings, species, "loadings")))
  shared_sd <- sqrt(one_for_each(field$shared_sd, species, "shared_sd")^2 + (source$shared_sd %||% 0)^2)
  source$core <- c(source$core, list(
    drivers = lapply(field$drivers, for_species), harmonics = season_harmonics(field$season, species),
    shared_sd = shared_sd, measured = match(source$measured, species),
    discrete = field$discrete || isTRUE(own$discrete)
  ))
  if (source$core$discrete) {
    source$noise_step <- 1
    if (is.null(own)) source$times <- source$times[1] + seq_along(source$times) - 1
  } else if (!is.null(field$drivers) || !is.null(source$period)) {
    source$noise_step <- min(
      source$noise_step, stats::median(diff(source$times)) / noise_steps_per_interval,
      source$period / forcing_steps_per_period
    )
  }
  source
}

season_harmonics <- function(season, species) {
  if (is.null(season)) {
    return(NULL)
  }
  amplitude <- one_for_each(season$amplitude, species, "amplitude")
  angle <- 2 * pi * one_for_each(season$phase, species, "phase") / season$period
  list(list(period = season$period, cosine = amplitude * cos(angle), sine = amplitude * sin(angle)))
}

field_counting <- function(source, field) {
  effort <- field[["effort"]] %||% source$sampling$effort
  if (is.null(effort)) {
    if (field$effort_sd > 0 || field$overdispersion > 0) {
      abort_econode("{.arg effort_sd} and {.arg overdispersion} describe counts, which need an {.arg effort}.")
    }
    return(NULL)
  }
  counted <- (source$sampling$counted %||% TRUE) & source$species %in% source$measured
  unlogged <- if (!is.null(source$sampling)) setdiff(source$species[counted], source$logged)
  if (length(unlogged) > 0) {
    abort_econode("{.field {unlogged}} cannot be counted: only a density that the fit logged is sure to be positive.")
  }
  list(counted = counted, effort = effort, effort_sd = field$effort_sd, overdispersion = field$overdispersion)
}

# The `counting` of a source, with an effort for each of `times`.
counting_at <- function(counting, times) {
  if (is.null(counting)) {
    return(NULL)
  }
  if (!length(counting$effort) %in% c(1, length(times))) {
    abort_econode(
      "{.arg effort} has {length(counting$effort)} values; give one, or one for each of the {length(times)} times."
    )
  }
  replace(counting, "effort", list(rep_len(counting$effort, length(times))))
}

# What the person who took these samples knows of them, as arguments of TS.format(); none for a plain experiment.
told_sampling <- function(source) {
  counted <- source$counting$counted[source$species %in% source$measured]
  kinds <- if (all(counted)) "counts" else stats::setNames(ifelse(counted, "counts", "density"), source$measured)
  c(
    if (any(counted)) list(measured = kinds, effort = simulated_columns(source)[["effort"]]),
    if (!is.null(source$period)) list(period = source$period), if (source$core$discrete) list(discrete = TRUE)
  )
}

# All the arguments of TS.format() for a simulated table.
simulated_sampling <- function(source) {
  logged <- if (is.null(source$logged)) TRUE else intersect(source$logged, c(source$measured, source$covariates))
  c(
    list(indexLog = logged, replicate = simulated_columns(source)[["replicate"]]),
    if (length(source$covariates) > 0) list(covariates = source$covariates), told_sampling(source)
  )
}
