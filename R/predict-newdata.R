# Forecasts from new measurements, which are filtered through a fit's members with no refit.

# Each member takes a pass of the filter, and this many give the ends of a 90% interval.
most_tracked_members <- 400

predict_newdata <- function(fit, newdata, request, replicate, noise, level, scale, seed, runs = 0) {
  if (!is.null(request$start)) abort_econode("Give {.arg newdata} or {.arg start}, not both.")
  noise <- check_choice(noise, c("both", "process", "none"))
  tracked <- track_newdata(fit, newdata, seed, request$events)
  layout <- tracked$layout
  warn_of_unknown_replicates(request$events, layout)
  request$events <- NULL
  forecast <- function(labels) {
    run_forecasts(tracked$fit, layout, request, labels, noise, level, scale, seed, runs, FALSE)
  }
  if (!is.null(c(request$horizon, request$times)) || runs > 0) {
    return(forecast(replicate))
  }
  table <- keep_replicates(trace_states(tracked$fit, layout, "state", level, scale), replicate, layout)
  unfinished <- intersect(check_replicates(replicate, layout), which(lengths(layout$ahead) > 0))
  if (length(unfinished) > 0) table <- rbind(table, forecast(layout$replicates[unfinished]))
  `rownames<-`(table[order(match(table$replicate, layout$replicates)), ], NULL)
}

# The `layout` of `newdata`, and a copy of the `fit` whose members have their paths through it.
track_newdata <- function(fit, newdata, seed, events = NULL) {
  if (inherits(fit, "econode_ode_fit")) refuse_newdata()
  fitted <- fit_layout(fit)
  seed <- check_seed(seed)
  series <- format_like(newdata, fitted$memory, events)
  layout <- newdata_layout(series, fitted)
  if (fit$settings$pooling == "none") check_fitted_alone(layout)
  given <- intersect(fitted$memory$covariates, colnames(series))
  covariates <- lapply(stats::setNames(nm = given), function(name) user_values(series[[name]], name, fitted$memory))
  warn_if_held_outside(covariates, fitted, "The covariates in {.arg newdata}")
  members <- select_members(fit$members, evenly_spaced(ensemble_size(fit), most_tracked_members))
  fit$members <- regroup_members(members, layout$known, length(fitted$replicates), seed)
  check_memory(4 * ensemble_size(fit) * nrow(layout$rows) * length(layout$inputs), "The forecast")
  found <- ask_core("track", fit, fitted, 0.9, "original", newdata = layout$core, seed = seed)
  fit$members[c("points", "slopes")] <- found[c("points", "slopes")]
  if (!is.null(fit$members$surroundings)) fit$members$surroundings$courses <- found$courses
  fit$members <- surviving_members(fit$members, found$survived > 0)
  fit$series <- series
  list(fit = fit, layout = layout)
}

refuse_newdata <- function() {
  abort_econode(
    "A fit of your own equations cannot take {.arg newdata}.",
    i = "Give the states to begin from as {.arg start}, or fit the model again with the new rows."
  )
}

# As series_layout(), but each replicate ends at its last measurement. Its covariates keep their whole course.
#   fitted     the layout of the fit, which knows the usual interval and effort, and the ranges that were observed
#   known      the place of each replicate among the fit's, or NA
#   ahead      each replicate's times after its last measurement
#   efforts    each replicate's `time` and `effort`, in the rows that give one
newdata_layout <- function(series, fitted) {
  layout <- series_layout(series)
  layout$fitted <- fitted
  layout$known <- match(as.character(layout$replicates), as.character(fitted$replicates))
  layout$efforts <- given_efforts(series, layout)
  whole <- layout$core$replicates
  last <- vapply(whole, function(own) max(0L, unlist(lapply(own$columns, `[[`, "row"))), 1L)
  if (any(last == 0)) {
    abort_econode(
      "{.arg newdata} has no measurement in replicate {.val {as.character(layout$replicates[last == 0])}}.",
      i = "A forecast starts from the last row in which a species was measured."
    )
  }
  for (k in seq_along(whole)) {
    own <- whole[[k]]
    own$times <- own$times[seq_len(last[k])]
    own$absent <- still_absent(own, layout$known[k], fitted)
    if (!is.null(own$totals)) own$totals <- lapply(own$totals, `[`, own$totals$row <= last[k])
    if (!is.null(own$missing)) own$missing <- missing_species(own, layout$memory)
    layout$core$replicates[[k]] <- own
  }
  layout$ahead <- Map(function(own, last) own$times[-seq_len(last)], whole, last)
  layout$rows <- layout$rows[sequence(layout$lengths) <= rep(last, layout$lengths), ]
  layout$lengths <- last
  layout
}

given_efforts <- function(series, layout) {
  table <- as.data.frame(forget(series))
  given <- data.frame(time = table[[layout$memory$time]], effort = sample_efforts(table, layout$memory))
  place <- match(replicate_labels(table, layout$memory), layout$replicates)
  lapply(seq_along(layout$replicates), function(k) given[which(place == k & given$effort > 0), ])
}

# A few zeros do not show that a species is gone, so the fit's word stands where it has one. In a new replicate they do,
# but not for a plain count, nor for a species that was in every fitted replicate and could yet be missed.
still_absent <- function(own, known, fitted) {
  if (is.na(known)) {
    can_be_missed <- fitted$species %in% c(fitted$memory$read, fitted$memory$detection$variable)
    is_everywhere <- rowSums(absences(fitted)) == 0
    return(own$absent & !(can_be_missed & is_everywhere) & !fitted$species %in% plainly_counted(fitted$memory))
  }
  unmeasured <- lengths(lapply(own$columns, `[[`, "row")) == 0
  absences(fitted)[, known] & (own$absent | unmeasured) & !seq_along(unmeasured) %in% own$late
}

check_fitted_alone <- function(layout) {
  if (anyNA(layout$known)) {
    abort_econode(
      "{.arg newdata} has a new replicate, {.val {as.character(layout$replicates[is.na(layout$known)])}}, of which a
       fit with {.code pooling = \"none\"} knows nothing.",
      i = "Use the label of a fitted replicate, or fit with {.val complete} or {.val partial} pooling."
    )
  }
  for (k in seq_along(layout$known)) {
    scenario <- list(replicate = layout$known[k], frozen = absences(layout)[, k])
    check_species_known(scenario, layout$fitted, "Make it 0 or NA in {.arg newdata}, or pool the replicates.")
  }
}

# Group k comes to serve new replicate k. For one that is not `known`, each member takes a fitted replicate at random.
regroup_members <- function(members, known, replicates, seed) {
  count <- ncol(members$weights)
  chances <- run_core("uniform", list(seed = seed, stream = 1, size = c(count, length(known))), 1)
  groups <- ifelse(rep(is.na(known), each = count), 1 + floor(replicates * c(chances)), rep(known, each = count))
  regroup <- function(values) {
    if (dim(values)[3] == 1) {
      return(values)
    }
    columns <- matrix(values, nrow(values))[, seq_len(count) + count * (groups - 1)]
    array(columns, c(nrow(values), count, length(known)))
  }
  for (name in member_arrays(members)) members[[name]] <- regroup(members[[name]])
  if (!is.null(members$surroundings)) members$surroundings$values <- regroup(members$surroundings$values)
  members
}

surviving_members <- function(members, survived) {
  if (!any(survived)) {
    abort_econode(
      "No member of the fit could follow {.arg newdata}.", i = "Check that it is in the units of the fitted data."
    )
  }
  if (!all(survived)) {
    lost <- signif(100 * mean(!survived), 2)
    warn_econode(paste0(lost, "% of the members could not follow {.arg newdata}, and were left out."))
  }
  if (!survived[1]) members$mode_first <- FALSE
  select_members(members, which(survived))
}
