# Whether fits are of the same measurements, and the one table on which all of them are then scored.

# Values that are restored from a standardised series differ from the originals in their last digits.
same_value_tolerance <- 1e-8

# `raws` are named by model. A column is scored on the log scale only if every model logs it, since the others may
# forecast negative values. A species that any model takes as absent from a replicate is not scored there.
# Counts are per unit of effort, so they can be set against a model that was given them as densities.
shared_measurements <- function(raws) {
  # Rows that only give covariates would shift the cuts, so the shortest table decides those.
  raws <- lapply(raws[order(vapply(raws, function(raw) nrow(raw$table), 1L))], per_unit_effort)
  shared <- raws[[1]]
  logged <- lapply(raws, function(raw) raw$memory$logged)
  tables <- lapply(raws, sorted_measurements, Reduce(union, logged))
  for (k in seq_along(raws)[-1]) {
    check_same_columns(lapply(raws[c(1, k)], function(raw) raw$memory$species))
    check_same_measurements(tables[c(1, k)])
  }
  cells <- cbind(tables[[1]]$row, match(tables[[1]]$variable, shared$memory$species))
  shared$absent[cells] <- Reduce(`|`, lapply(tables, `[[`, "absent"))
  shared$efforts[cells] <- do.call(pmax, c(unname(lapply(tables, `[[`, "effort")), na.rm = TRUE))
  shared$memory$counted <- Reduce(union, lapply(raws, function(raw) raw$memory$counted))
  shared$memory$logged <- Reduce(intersect, logged)
  limits <- do.call(rbind, lapply(unname(raws), function(raw) raw$memory$detection[c("variable", "smallest")]))
  limits <- limits[order(-limits$smallest), ]
  shared$memory$detection <- limits[!duplicated(limits$variable), ]
  shared
}

# In a `logged` column, a negative value is below detection just as a zero is.
sorted_measurements <- function(raw, logged) {
  table <- measurement_table(raw)
  table$replicate <- as.character(table$replicate)
  table$observed[table$variable %in% logged & table$observed < 0] <- 0
  table[order(table$variable, table$replicate, table$time, table$observed, method = "radix"), ]
}

refuse_other_data <- function(..., .envir = parent.frame()) {
  abort_econode("The fits must be of the same measurements.", ..., .envir = .envir)
}

# Each of these checks takes a list of two, named by model.
check_same_columns <- function(columns) {
  if (!setequal(columns[[1]], columns[[2]])) {
    refuse_other_data(
      x = "{.val {names(columns)[1]}} is fitted to {.field {columns[[1]]}}, but {.val {names(columns)[2]}} to
           {.field {columns[[2]]}}."
    )
  }
}

check_same_measurements <- function(tables) {
  kinds <- vapply(tables, function(own) if (is.numeric(own$time)) "numbers" else class(own$time)[1], "")
  if (kinds[1] != kinds[2]) {
    refuse_other_data(x = "The times of {.val {names(kinds)[1]}} are {kinds[1]}, but those of {.val {names(kinds)[2]}}
                           are {kinds[2]}.")
  }
  # Repeated measurements at one time are numbered, so that each needs a partner.
  keys <- lapply(tables, function(own) make.unique(paste(own$variable, own$replicate, as.numeric(own$time), "")))
  for (k in 1:2) {
    row <- which(!keys[[k]] %in% keys[[3 - k]])[1]
    if (!is.na(row)) {
      refuse_other_data(
        x = "{.val {names(tables)[k]}} has a measurement of {describe_measurement(tables[[k]], row)}, which
             {.val {names(tables)[3 - k]}} lacks."
      )
    }
  }
  values <- lapply(tables, `[[`, "observed")
  size <- stats::ave(abs(values[[1]]), tables[[1]]$variable, FUN = stats::median) + abs(values[[1]])
  size[size == 0] <- mean(abs(values[[1]]))
  row <- which(abs(values[[1]] - values[[2]]) > same_value_tolerance * size)[1]
  if (!is.na(row)) {
    refuse_other_data(
      x = "{describe_measurement(tables[[1]], row)} is {signif(values[[1]][row], 9)} for {.val {names(tables)[1]}},
           but {signif(values[[2]][row], 9)} for {.val {names(tables)[2]}}."
    )
  }
}

describe_measurement <- function(table, row) {
  paste0(table$variable[row], " at time ", format(table$time[row]), " in replicate ", table$replicate[row])
}

# The first of these tables of endpoints, if the others differ only in the order of their rows and columns.
shared_endpoints <- function(tables) {
  sorted <- function(table) {
    table <- unname(table[, colnames(tables[[1]]), drop = FALSE])
    table[do.call(order, asplit(table, 2)), , drop = FALSE]
  }
  for (k in seq_along(tables)[-1]) {
    check_same_columns(lapply(tables[c(1, k)], colnames))
    if (!isTRUE(all.equal(sorted(tables[[1]]), sorted(tables[[k]]), tolerance = same_value_tolerance))) {
      refuse_other_data(x = "{.val {names(tables)[1]}} and {.val {names(tables)[k]}} differ in their densities.")
    }
  }
  tables[[1]]
}
