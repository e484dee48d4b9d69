# One fold of a cross-validation.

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
    table = restore(table), apart = if (!is.null(memory$apart)) restore(memory$apart), memory = memory,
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
    raw$apart %||% memory$covariates,
    below_detection = rule, steps = memory$steps, smooth = setdiff(memory$covariates, memory$steps)
  )
}

# Every model faces every held-out measurement, whatever becomes of its refit or of the others'.
forecast_fold <- function(k, task, threads) {
  fold <- task$splits[[k]]
  forecasts <- lapply(unname(fold$forecasts), function(own) c(own, list(held = held_out(own$targets, task$raw))))
  forecasts <- Filter(function(own) nrow(own$held) > 0, forecasts)
  if (length(forecasts) == 0) {
    return(NULL)
  }
  models <- lapply(task$recipes, function(recipe) {
    if (!is.null(forecasts[[1]]$origin)) recipe$settings$pooling <- "complete"
    refit <- attempt(refit_part(recipe, task$raw, fold$train, threads))
    asked <- lapply(forecasts, function(own) if (!is.null(refit$value)) attempt(forecast_held(refit$value, own, task)))
    list(
      bands = lapply(asked, `[[`, "value"), fitted = !is.null(refit$value),
      problems = do.call(rbind, lapply(c(list(refit), asked), `[[`, "problems"))
    )
  })
  models$persistence <- list(bands = lapply(forecasts, function(own) {
    past <- own$origin %||% intersect(fold$train, which(task$raw$label == own$held$replicate[1]))
    plain_bands(persist(own$held, task$raw, fold$train, past, task$level))
  }))
  fold_result(k, lapply(forecasts, function(own) own$held[names(own$held) != "row"]), models)
}

held_out <- function(rows, raw) {
  species <- raw$memory$species
  keys <- data.frame(row = rows, replicate = raw$label[rows], time = raw$table[rows, raw$memory$time])
  held <- cross_rows(keys, data.frame(variable = species))
  held$observed <- as.double(t(raw$table[rows, species]))
  held[!is.na(held$observed) & !as.vector(t(raw$absent[rows, , drop = FALSE])), ]
}

# What is said in describing a part of the data, such as that it has zeros, was said of the whole.
refit_part <- function(recipe, raw, rows, threads) {
  model <- quietly(
    if (is.null(recipe$equations)) {
      new_model(format_part(raw, rows), recipe$networks, recipe$kind)
    } else {
      ode_part(recipe$equations, rows)
    }
  )
  do.call(fit, c(list(model, recipe$method, recipe$ensemble, recipe$seed, threads), recipe$settings))
}

forecast_held <- function(fit, forecast, task) {
  raw <- task$raw
  memory <- raw$memory
  held <- forecast$held
  label <- held$replicate[1]
  own_rows <- which(raw$label == label)
  covariates <- if (length(memory$covariates) > 0) raw$apart %||% raw$table[own_rows, ]
  if (any(memory$replicate %in% names(covariates))) covariates <- covariates[covariates[[memory$replicate]] == label, ]
  layout <- fit_layout(fit)
  request <- list(
    times = raw$table[c(forecast$origin, held$row), memory$time], covariates = covariates, held_out = TRUE
  )
  if (inherits(fit, "econode_ode_fit")) request <- c(request, measured_request(fit, "original"))
  if (!is.null(forecast$origin)) request$start <- measured_start(raw, forecast$origin, own_rows, layout)
  replicate <- if (is.null(forecast$origin)) label
  found <- run_forecasts(fit, layout, request, replicate, "both", task$level, "original", fit$seed, 0, FALSE)
  rows <- (match(held$time, unique(found$time)) - 1) * length(memory$species) + match(held$variable, memory$species)
  found[rows, c(band_columns(), "lost")]
}

# Whether each cell (by row and species) is of a logged species that its replicate never has.
absent_cells <- function(raw) {
  species <- raw$memory$species
  seen <- rowsum(1 * (as.matrix(raw$table[species]) > 0), match(raw$label, raw$label), na.rm = TRUE)
  never <- seen[as.character(match(raw$label, raw$label)), , drop = FALSE] == 0
  unname(never & rep(species %in% raw$memory$logged, each = nrow(never)))
}

# A zero starts below detection if the species has appeared in that replicate by then, and is absent otherwise.
measured_start <- function(raw, origin, own_rows, layout) {
  start <- unlist(raw$table[origin, layout$species])
  so_far <- raw$table[own_rows[raw$elapsed[own_rows] <= raw$elapsed[origin]], layout$species, drop = FALSE]
  unseen <- start == 0 & layout$species %in% layout$memory$logged & colSums(so_far > 0, na.rm = TRUE) > 0
  unname(replace(start, unseen, user_values(observed_ranges(layout)[, 1], layout$species, layout$memory)[unseen]))
}

# The last measurement among the `past` rows, with the band of a random walk fitted to the `train` rows. Where there is
# none yet, the mean and spread of the other replicates stand in.
persist <- function(held, raw, train, past, level) {
  train <- train[order(raw$label[train], raw$elapsed[train])]
  one <- function(row, name) {
    logged <- name %in% raw$memory$logged
    values <- raw$table[[name]]
    if (logged) values <- log(pmax(values, min(values[train][values[train] > 0], na.rm = TRUE) / 2))
    known <- train[!is.na(values[train])]
    steps <- diff(raw$elapsed[known]) > 0 & raw$label[known[-1]] == raw$label[known[-length(known)]]
    variance <- mean((diff(values[known])^2 / diff(raw$elapsed[known]))[steps])
    past <- past[!is.na(values[past])]
    last <- past[which.max(raw$elapsed[past])]
    centre <- mean(values[if (length(last) > 0) last else known])
    wait <- raw$elapsed[row] - raw$elapsed[last]
    spread <- if (length(last) > 0) sqrt(variance * wait) else stats::sd(values[known])
    band <- centre + c(0, stats::qnorm(0.5 + c(-0.5, 0.5) * level) * spread)
    stats::setNames(if (logged) exp(band) else band, c("estimate", "lower", "upper"))
  }
  as.data.frame(t(mapply(one, held$row, held$variable)))
}
