# The measurements behind a fit, in the user's units, as a cross-validation divides them. They are a list of the
# `table`, the `memory` of its roles, each row's `label` and `elapsed` time, and the cells that are `absent`.

raw_table <- function(series) {
  raw <- raw_series(series, series_layout(series))
  c(raw, list(absent = absent_cells(raw)))
}

# The series as the user had it, with values below detection as zeros.
raw_series <- function(series, layout) {
  memory <- layout$memory
  restore <- function(table) {
    for (name in intersect(names(memory$centre), names(table))) {
      censored <- !is.na(detection_limits(table[[name]], name, memory))
      table[[name]] <- replace(user_values(table[[name]], name, memory), censored, 0)
    }
    table[[memory$time]] <- user_times(table[[memory$time]], memory)
    table
  }
  table <- as.data.frame(forget(series))
  list(
    table = restore(table), covariate_table = if (!is.null(memory$apart)) restore(memory$apart), memory = memory,
    elapsed = table[[memory$time]],
    label = if (is.null(memory$replicate)) rep(1L, nrow(table)) else table[[memory$replicate]]
  )
}

format_part <- function(raw, rows) {
  memory <- raw$memory
  # A fill that the user chose is kept; one that came from the data is found again from this part.
  rule <- if (is.numeric(memory$below_detection)) memory$below_detection else "half_minimum"
  TS.format(
    raw$table[rows, ], if (length(memory$logged) > 0) memory$logged else FALSE, memory$time, memory$replicate,
    raw$covariate_table %||% memory$covariates,
    below_detection = rule, steps = memory$steps, smooth = setdiff(memory$covariates, memory$steps)
  )
}

# Whether each cell (by row and species) is of a logged species that its replicate never has.
absent_cells <- function(raw) {
  species <- raw$memory$species
  seen <- rowsum(1 * (as.matrix(raw$table[species]) > 0), match(raw$label, raw$label), na.rm = TRUE)
  never <- seen[as.character(match(raw$label, raw$label)), , drop = FALSE] == 0
  unname(never & rep(species %in% raw$memory$logged, each = nrow(never)))
}

raw_times <- function(raw) as.numeric(raw$table[[raw$memory$time]])

# A row for each measurement in those rows of the table.
measurement_table <- function(raw, rows = seq_along(raw$label)) {
  species <- raw$memory$species
  keys <- data.frame(row = rows, replicate = raw$label[rows], time = raw$table[rows, raw$memory$time])
  table <- cross_rows(keys, data.frame(variable = species))
  table$observed <- as.double(t(raw$table[rows, species]))
  table$absent <- as.vector(t(raw$absent[rows, , drop = FALSE]))
  table[!is.na(table$observed), ]
}
