# The measurements behind a fit, in the user's units, as a cross-validation divides them. They are a list of the
# `table`, the `memory` of its roles, each row's `label` and `elapsed` time, and the cells that are `absent`.

raw_table <- function(series) {
  layout <- series_layout(series)
  raw <- raw_series(series, layout)
  c(raw, list(absent = absent_cells(raw) | missing_cells(raw, layout)))
}

# The series as the user had it, with whole counts, and values below detection as zeros.
raw_series <- function(series, layout) {
  memory <- layout$memory
  restore <- function(table, times) {
    for (name in intersect(names(memory$centre), names(table))) {
      censored <- !is.na(detection_limits(table[[name]], name, memory))
      table[[name]] <- if (name %in% memory$counted) {
        restored_counts(table, name, memory) / if (is_proportion(name, memory)) memory$reads_per_value else 1
      } else {
        replace(user_values(table[[name]], name, memory), censored, 0)
      }
    }
    table[[memory$time]] <- times
    table
  }
  table <- as.data.frame(forget(series))
  label <- replicate_labels(table, memory)
  own_table <- memory$apart
  list(
    table = restore(table, sample_times(table[[memory$time]], label, memory)),
    covariate_table = if (!is.null(own_table)) restore(own_table, user_times(own_table[[memory$time]], memory)),
    memory = memory, elapsed = table[[memory$time]], label = label,
    limits = lapply(stats::setNames(nm = unique(memory$stated$variable)), function(name) {
      user_values(detection_limits(table[[name]], name, memory), name, memory)
    })
  )
}

# A part keeps the period, the generation and the events of the whole, whatever its own intervals are.
format_part <- function(raw, rows) {
  memory <- raw$memory
  table <- check_table(raw$table[rows, !names(raw$table) %in% memory$per_unit])
  in_table <- intersect(memory$covariates, names(table))
  roles <- assign_roles(names(table), memory$time, memory$replicate, in_table, memory$effort, memory$total)
  kept <- c("counted", "generation", "period", "read", "per_unit", "reads_per_value", "events", "lumped", "other")
  for (part in kept) roles[[part]] <- memory[[part]]
  # A fill that the user chose is kept; one that came from the data is found again from this part.
  rule <- if (is.numeric(memory$below_detection)) memory$below_detection else "half_minimum"
  format_table(
    check_raw_columns(table, roles), roles, raw$covariate_table,
    if (length(memory$logged) > 0) memory$logged else FALSE, rule, memory$steps,
    smooth = setdiff(memory$covariates, memory$steps), stated_limits = lapply(raw$limits, `[`, rows)
  )
}

# The measurements with counts per unit of effort, and the `efforts` by row and species, which are NA for densities.
per_unit_effort <- function(raw) {
  memory <- raw$memory
  raw$efforts <- matrix(NA_real_, nrow(raw$table), length(memory$species))
  for (name in memory$counted) {
    effort <- sample_efforts(raw$table, memory, name)
    raw$table[[name]] <- raw$table[[name]] / effort * if (is_proportion(name, memory)) memory$reads_per_value else 1
    raw$efforts[, match(name, memory$species)] <- effort
  }
  raw
}

# Whether each cell (by row and species) is of a logged species that its replicate never has.
absent_cells <- function(raw) {
  species <- raw$memory$species
  seen <- rowsum(1 * (as.matrix(raw$table[species]) > 0), match(raw$label, raw$label), na.rm = TRUE)
  never <- seen[as.character(match(raw$label, raw$label)), , drop = FALSE] == 0
  unname(never & rep(species %in% raw$memory$logged, each = nrow(never)))
}

# Likewise, whether it is of a species that events have yet to add, or have removed.
missing_cells <- function(raw, layout) {
  if (is.null(raw$memory$events)) {
    return(FALSE)
  }
  times <- unlist(lapply(layout$core$replicates, `[[`, "times"))
  t(absences_by_row(layout))[match(paste(raw$label, raw$elapsed), paste(layout$rows$replicate, times)), , drop = FALSE]
}

raw_times <- function(raw) as.numeric(raw$table[[raw$memory$time]])

# A row for each measurement in those rows of the table. `raw` is from per_unit_effort().
measurement_table <- function(raw, rows = seq_along(raw$label)) {
  species <- raw$memory$species
  keys <- data.frame(row = rows, replicate = raw$label[rows], time = raw$table[rows, raw$memory$time])
  table <- cross_rows(keys, data.frame(variable = species))
  table$observed <- as.double(t(raw$table[rows, species]))
  table$effort <- as.vector(t(raw$efforts[rows, , drop = FALSE]))
  if (length(raw$limits) > 0) {
    limits <- vapply(species, function(name) raw$limits[[name]] %||% rep(NA_real_, length(raw$label)), raw$elapsed)
    table$limit <- as.vector(t(limits[rows, , drop = FALSE]))
  }
  table$absent <- as.vector(t(raw$absent[rows, , drop = FALSE]))
  table[!is.na(table$observed), ]
}
