# Cross-validation of time series: the folds, and the steps that run_fold() takes in each.

# The most folds, and samples ahead, that a user may ask for.
most_series_folds <- 1000
most_steps_ahead <- 1000

validate_series <- function(recipes, leave_out, folds, steps, level, run) {
  splitters <- list(future = future_folds, replicate = replicate_folds)
  if (is.list(folds)) leave_out <- "replicate" else folds <- check_whole(folds, 1, most_series_folds)
  splitter <- splitters[[check_choice(leave_out, names(splitters))]]
  if (leave_out == "replicate" && any(vapply(recipes, function(own) !is.null(own$equations), TRUE))) {
    abort_econode(
      "In an ODE model each series has starting states of its own, so none can be left out.",
      i = "Leave out the future."
    )
  }
  raw <- shared_measurements(lapply(recipes, `[[`, "raw"))
  design <- list(
    kind = "series", recipes = recipes, raw = raw, baseline = "persistence", level = check_level(level),
    folds = splitter(raw, folds, check_whole(steps, 1, most_steps_ahead))
  )
  joined <- run_folds(design, run, "A fold has only a part of the data, so the whole table may be fine.")
  score_predictions(joined, raw$memory)
}

network_recipe <- function(fit) {
  settings <- Filter(Negate(is.null), fit$settings)
  if (is.null(settings$lambda)) settings$alpha <- NULL
  list(
    kind = model_kind(fit), networks = fit$networks, raw = raw_table(fit$series), settings = settings,
    # How many draws the chains came to keep depends on the held-out data too.
    ensemble = if (is.null(fit$chains)) ensemble_size(fit) else fit$chains$ensemble
  )
}

linear_recipe <- function(recipe) {
  settings <- list(nonlinear = FALSE, pooling = recipe$settings$pooling)
  replace(recipe, c("kind", "method", "ensemble", "settings"), list("econode_node", "statespace", NULL, settings))
}

# A fold has the rows to `train` on, and forecasts: each of some `rows` from an `origin` row.
future_folds <- function(raw, folds, steps) {
  runs <- split(seq_along(raw$label), raw$label, drop = TRUE)
  ranks <- lapply(runs, function(rows) match(raw$elapsed[rows], sort(unique(raw$elapsed[rows]))))
  if (max(unlist(ranks)) < fewest_replicate_times) {
    abort_econode(
      "No replicate has enough times to leave out its future.", i = "Use {.code leave_out = \"replicate\"}."
    )
  }
  cuts <- unique(lapply(seq(1, 0, length.out = folds), function(share) {
    vapply(ranks, function(rank) max(round(max(rank) / 2 + share * max(max(rank) / 2 - steps, 0)), 1), 1)
  }))
  lapply(rev(cuts), function(cut) {
    forecasts <- Map(function(rows, rank, cut) list(rows = rows[rank > cut & rank <= cut + steps]), runs, ranks, cut)
    train <- Map(function(rows, rank, cut) rows[rank <= cut], runs, ranks, cut)
    list(train = sort(unlist(train)), forecasts = forecasts)
  })
}

replicate_folds <- function(raw, folds, steps) {
  runs <- split(seq_along(raw$label), raw$label, drop = TRUE)
  if (length(runs) < 2) {
    abort_econode("Leaving out a replicate needs two or more.", i = "Use {.code leave_out = \"future\"}.")
  }
  forecasts_in <- function(rows) {
    times <- sort(unique(raw$elapsed[rows]))
    whole <- rows[stats::complete.cases(raw$table[rows, raw$memory$species]) & !duplicated(raw$elapsed[rows])]
    whole <- whole[order(raw$elapsed[whole])]
    lapply(whole[seq_along(whole) %% steps == 1 %% steps], function(origin) {
      list(
        origin = origin, rows = rows[raw$elapsed[rows] %in% utils::head(times[times > raw$elapsed[origin]], steps)]
      )
    })
  }
  lapply(left_out_runs(runs, folds), function(left_out) {
    list(
      train = setdiff(seq_along(raw$label), unlist(left_out)), forecasts = do.call(c, lapply(left_out, forecasts_in))
    )
  })
}

# `runs` has the rows of each replicate. `folds` is their number, or a list of the labels that each leaves out.
left_out_runs <- function(runs, folds) {
  if (!is.list(folds)) {
    return(unname(split(runs, seq_along(runs) %% min(folds, length(runs)))))
  }
  if (length(folds) == 0 || any(lengths(folds) == 0)) refuse_argument(folds, "folds", "a list of replicate labels")
  left_out <- lapply(unname(folds), function(labels) runs[check_labels(labels, names(runs), "folds")])
  if (any(lengths(left_out) == length(runs))) abort_econode("One of the {.arg folds} leaves out every replicate.")
  left_out
}

series_targets <- function(fold, design) {
  targets <- lapply(unname(fold$forecasts), function(own) {
    held <- measurement_table(design$raw, own$rows)
    held <- held[!held$absent, ]
    extras <- c(if (length(design$raw$memory$counted) > 0) "effort", intersect("limit", names(held)))
    columns <- c("replicate", "time", "variable", "observed", extras)
    list(origin = own$origin, rows = held$row, held = held[columns])
  })
  Filter(function(own) nrow(own$held) > 0, targets)
}

refit_series <- function(recipe, fold, design, threads) {
  rows <- training_rows(recipe$raw, design$raw, fold$train)
  if (!is.null(fold$targets[[1]]$origin)) recipe$settings$pooling <- "complete"
  # What is said in describing a part of the data, such as that it has zeros, was said of the whole.
  model <- quietly(
    if (is.null(recipe$equations)) {
      new_model(format_part(recipe$raw, rows), recipe$networks, recipe$kind)
    } else {
      ode_part(recipe$equations, rows, recipe$textbook)
    }
  )
  do.call(fit, c(list(model, recipe$method, recipe$ensemble, recipe$seed, threads), recipe$settings))
}

# Each model's table has its own order, and may have more rows for covariates. So a model is trained on its `own` rows
# up to the last time of each replicate among the rows `train` of the `shared` table.
training_rows <- function(own, shared, train) {
  last <- tapply(raw_times(shared)[train], as.character(shared$label[train]), max)
  unname(which(raw_times(own) <= last[match(as.character(own$label), names(last))]))
}

forecast_target <- function(fit, recipe, target, design) {
  shared <- design$raw
  held <- target$held
  label <- as.character(held$replicate[1])
  layout <- fit_layout(fit)
  request <- list(
    times = sort(unique(shared$table[c(target$origin, target$rows), shared$memory$time])),
    covariates = replicate_covariates(recipe$raw, label), held_out = TRUE
  )
  if (inherits(fit, "econode_ode_fit")) request <- c(request, measured_request(fit, "original"))
  if (!is.null(target$origin)) {
    request$start <- measured_start(shared, target$origin, which(shared$label == held$replicate[1]), layout)
    request$label <- label
  }
  replicate <- if (is.null(target$origin)) label
  columns <- recipe$raw$memory$species
  time <- match(held$time, request$times)
  rows <- (time - 1) * length(columns) + match(held$variable, columns)
  bands_at <- function(effort) {
    request$effort <- effort
    found <- run_forecasts(fit, layout, request, replicate, "both", design$level, "original", fit$seed, 0, FALSE)
    found[rows, c(band_columns(), "lost")]
  }
  counted <- plainly_counted(layout$memory)
  if (length(counted) == 0) {
    return(bands_at(NULL))
  }
  bands_by_effort(bands_at, time, replace(held$effort, !held$variable %in% counted, NA), request)
}

# A forecast has one effort at each time, so samples of one `time` that differ in `effort` need a forecast each. A time
# without a count gets an effort of 1, on which nothing depends.
bands_by_effort <- function(bands_at, time, effort, request) {
  turn <- stats::ave(effort, time, FUN = function(own) match(own, unique(own[!is.na(own)]), nomatch = 1))
  bands <- lapply(seq_len(max(turn)), function(k) {
    counted <- turn == k & !is.na(effort)
    bands_at(replace(rep(1, length(request$times)), time[counted], effort[counted]))[turn == k, ]
  })
  do.call(rbind, bands)[order(order(turn)), ]
}

replicate_covariates <- function(raw, label) {
  if (length(raw$memory$covariates) == 0) {
    return(NULL)
  }
  table <- raw$covariate_table %||% raw$table
  column <- intersect(raw$memory$replicate, names(table))
  if (length(column) > 0) table[as.character(table[[column]]) == label, ] else table
}

# A zero starts below detection, or at half a count, if the species has appeared in that replicate by then or is
# in all that were fitted. Otherwise it is absent.
measured_start <- function(raw, origin, own_rows, layout) {
  start <- unlist(raw$table[origin, layout$species])
  so_far <- raw$table[own_rows[raw$elapsed[own_rows] <= raw$elapsed[origin]], layout$species, drop = FALSE]
  is_there <- colSums(so_far > 0, na.rm = TRUE) > 0 | rowSums(absences_by_row(layout)) == 0
  unseen <- start == 0 & layout$species %in% layout$memory$logged & is_there
  low <- user_values(observed_ranges(layout)[, 1], layout$species, layout$memory)
  counted <- layout$species %in% layout$memory$counted
  low[counted] <- half_count / raw$efforts[origin, match(layout$species[counted], raw$memory$species)]
  unname(replace(start, unseen, low[unseen]))
}

# The last measurement that the models know of, with the band of a random walk fitted to the training rows. Where there
# is none yet, the mean and sd of the other replicates stand in.
persistence <- function(target, fold, design) {
  raw <- design$raw
  past <- target$origin %||% intersect(fold$train, which(raw$label == target$held$replicate[1]))
  train <- fold$train[order(raw$label[fold$train], raw$elapsed[fold$train])]
  one <- function(row, name) {
    logged <- name %in% raw$memory$logged
    values <- raw$table[[name]]
    positive <- values[train][which(values[train] > 0)]
    if (logged) values <- log(pmax(values, if (length(positive) > 0) min(positive) / 2 else .Machine$double.xmin))
    known <- train[!is.na(values[train])]
    steps <- diff(raw$elapsed[known]) > 0 & raw$label[known[-1]] == raw$label[known[-length(known)]]
    variance <- mean((diff(values[known])^2 / diff(raw$elapsed[known]))[steps])
    seen <- past[!is.na(values[past])]
    last <- seen[which.max(raw$elapsed[seen])]
    centre <- mean(values[if (length(last) > 0) last else known])
    wait <- raw$elapsed[row] - raw$elapsed[last]
    sd <- if (length(last) > 0) sqrt(variance * wait) else stats::sd(values[known])
    band <- centre + c(0, stats::qnorm(0.5 + c(-0.5, 0.5) * design$level) * sd)
    stats::setNames(if (logged) exp(band) else band, c("estimate", "lower", "upper"))
  }
  plain_bands(as.data.frame(t(mapply(one, target$rows, target$held$variable))))
}
