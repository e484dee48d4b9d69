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

quietly <- function(code) suppressMessages(suppressWarnings(code, "econode_warning"), "econode_message")

format_part <- function(raw, rows) {
  memory <- raw$memory
  # A fill that the user chose is kept; one that came from the data is found again from this part.
  rule <- if (is.numeric(memory$below_detection)) memory$below_detection else "half_minimum"
  TS.format(
    raw$table[rows, ], if (length(memory$logged) > 0) memory$logged else FALSE, memory$time, memory$replicate,
    raw$apart %||% memory$covariates,
    below_detection = rule, steps = memory$steps
  )
}

try_fold <- function(k, task, threads) {
  tryCatch(cbind(fold = k, forecast_fold(task$splits[[k]], task, threads)), econode_error = identity)
}

forecast_fold <- function(fold, task, threads) {
  series <- quietly(format_part(task$raw, fold$train))
  forecasts <- Filter(function(own) length(own$targets) > 0, unname(fold$forecasts))
  if (length(forecasts) == 0) abort_econode("No held-out row can be forecast; a start needs every species measured.")
  fits <- lapply(task$recipes, function(recipe) {
    if (!is.null(forecasts[[1]]$origin)) recipe$settings$pooling <- "complete"
    model <- new_model(series, recipe$networks, recipe$kind)
    quietly(do.call(fit, c(list(model, recipe$method, recipe$ensemble, recipe$seed, threads), recipe$settings)))
  })
  do.call(rbind, lapply(forecasts, forecast_rows, fits, fold$train, task))
}

forecast_rows <- function(forecast, fits, train, task) {
  raw <- task$raw
  memory <- raw$memory
  label <- raw$label[forecast$targets[1]]
  own_rows <- which(raw$label == label)
  held <- cross_rows(data.frame(row = forecast$targets), data.frame(variable = memory$species))
  held$observed <- as.vector(t(raw$table[forecast$targets, memory$species]))
  absent <- memory$species[memory$species %in% memory$logged & !appears(raw, own_rows)]
  held <- held[!is.na(held$observed) & !held$variable %in% absent, ]
  held$time <- raw$table[held$row, memory$time]
  if (nrow(held) == 0) {
    return(NULL)
  }
  covariates <- if (length(memory$covariates) > 0) raw$apart %||% raw$table[own_rows, ]
  if (any(memory$replicate %in% names(covariates))) covariates <- covariates[covariates[[memory$replicate]] == label, ]
  ask <- function(fit) {
    layout <- fit_layout(fit)
    request <- list(
      times = raw$table[c(forecast$origin, forecast$targets), memory$time], covariates = covariates, held_out = TRUE
    )
    if (!is.null(forecast$origin)) request$start <- measured_start(raw, forecast$origin, own_rows, layout)
    replicate <- if (is.null(forecast$origin)) label
    found <- quietly(run_forecasts(fit, layout, request, replicate, "both", task$level, "original", fit$seed, 0, FALSE))
    found[(match(held$time, unique(found$time)) - 1) * length(memory$species) + match(held$variable, memory$species), ]
  }
  bands <- lapply(fits, ask)
  bands$persistence <- persist(held, raw, train, forecast$origin %||% intersect(train, own_rows), task$level)
  keys <- data.frame(replicate = label, held[c("time", "variable", "observed")])
  do.call(
    rbind, Map(function(model, band) cbind(model, keys, band[c("estimate", "lower", "upper")]), names(bands), bands)
  )
}

appears <- function(raw, rows) colSums(raw$table[rows, raw$memory$species, drop = FALSE] > 0, na.rm = TRUE) > 0

# A zero starts below detection, unless the species never appears in that replicate.
measured_start <- function(raw, origin, own_rows, layout) {
  start <- unlist(raw$table[origin, layout$species])
  unseen <- start == 0 & layout$species %in% layout$memory$logged & appears(raw, own_rows)
  unname(replace(start, unseen, user_values(observed_ranges(layout)[, 1], layout$species, layout$memory)[unseen]))
}

# The last measurement among the `past` rows, with the band of a random walk fitted to the `train` rows.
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
    last <- past[which.max(raw$elapsed[past])][1]
    spread <- sqrt(variance * (raw$elapsed[row] - raw$elapsed[last]))
    band <- values[last] + stats::qnorm(0.5 + c(0, -0.5, 0.5) * level) * spread
    stats::setNames(if (logged) exp(band) else band, c("estimate", "lower", "upper"))
  }
  as.data.frame(t(mapply(one, held$row, held$variable)))
}
