# The values along each input of a default table, by the number of inputs.
response_grid_points <- c(101, 25, 9, 6)

# The bands of a term come from up to this many draws, and summary() looks at it at up to this many fitted rows.
most_response_draws <- 4000
most_summary_points <- 60

# A point with several inputs was visited if a fitted row is this near, in shares of each input's range.
visited_distance <- 0.15

#' The learnt terms of your equations
#'
#' Gives each [unknown term][ODE.init] as a function of its inputs, with its band. Beyond the visited range a term
#' carries on as it was heading, and its band widens: that part is assumption, not data.
#'
#' [summary()][summary.econode_ode_fit] says which textbook forms lie within the band, and whether a parameter can stand
#' in for a term. [compare_models()] tests the fit against those forms on held-out data. With `N` as the
#' term's first input and `P` as its second, the forms are multiples of `N` (linear), `N / (h + N)` (Holling II),
#' `N^2 / (h^2 + N^2)` (Holling III), `1 - exp(-N / h)` (Ivlev) and `N / (h + N + w * P)` (Beddington-DeAngelis). They
#' are only tried where those inputs are positive states.
#'
#' @param object A [fit][fit.econode_ode] of a model with `unknown` terms.
#' @param at A data frame with a row for each point, or a named list of values, all of whose combinations are taken. It
#'   needs every input of the terms wanted. By default, an even grid over the range that the fitted states and the
#'   covariates visited.
#' @inheritParams effects.econode_fit
#' @param term Names of the terms wanted. By default all, or those whose inputs are in `at`.
#' @param x A result of `responses()`.
#' @return A data frame of `term`, a column for each input (`NA` where a term lacks it), `estimate`, `lower`, `upper`,
#'   and whether the fitted series `visited` that point. The estimate is the posterior median, or the mode for `"map"`.
#'
#'   `plot()` draws each term along its first input, at a few values of the others. Ticks mark the fitted values, and
#'   grey what lies beyond their range. `plot(fit, type = "responses")` does so over a wider range.
#' @examples
#' model <- ODE.init(hare_lynx[56:76, ],
#'   equations = list(H ~ r * H - eaten * L, L ~ (e * eaten - m) * L),
#'   unknown = list(eaten ~ neural(H, lower = 0)),
#'   priors = list(
#'     r ~ lognormal(0, 1), e ~ lognormal(0, 1), m ~ lognormal(0, 1), sigma ~ lognormal(-1, 1)
#'   ),
#'   initial = list(H ~ lognormal(log(10), 1), L ~ lognormal(log(10), 1)),
#'   observation = list(hare ~ lognormal(log(H), sigma), lynx ~ lognormal(log(L), sigma))
#' )
#' result <- fit(model, "map", seed = 1)
#' responses(result, at = list(H = c(10, 40, 200)))
#' plot(responses(result))
#' @export
responses <- function(object, at = NULL, level = 0.9, ..., term = NULL) {
  check_no_dots(...)
  check_learnt_fit(object)
  terms <- object$model$unknown[check_labels(term, term_names(object$model), "term")]
  if (!is.null(at)) {
    at <- check_response_points(at, object$model)
    has_inputs <- vapply(terms, function(own) all(own$inputs %in% names(at)), TRUE)
    if (is.null(term) && any(has_inputs)) terms <- terms[has_inputs]
    for (name in names(terms)[!has_inputs[names(terms)]]) {
      abort_econode("{.arg at} lacks {.field {setdiff(terms[[name]]$inputs, names(at))}}, which {.code {name}} needs.")
    }
  }
  response_table(object, names(terms), level, function(term, visited) at[term$inputs] %||% response_grid(term, visited))
}

check_learnt_fit <- function(fit) {
  check_ode_fit(fit, "{.fn effects} shows how other fits respond to each variable.")
  if (length(fit$model$unknown) == 0) {
    abort_econode("This model has no learnt term.", i = "See {.arg unknown} in {.fn ODE.init}.")
  }
}

check_response_points <- function(at, model) {
  if (!mode(at) %in% c("list", "numeric") || !rlang::is_dictionaryish(at)) {
    refuse_argument(at, "at", "a data frame or a list, named by the inputs of the terms")
  }
  names(at)[names(at) == model$time] <- "t"
  inputs <- unique(unlist(lapply(model$unknown, `[[`, "inputs")))
  if (!any(names(at) %in% inputs)) abort_econode("{.arg at} has none of the inputs, which {?is/are} {.field {inputs}}.")
  at <- at[names(at) %in% inputs]
  for (name in names(at)) check_response_input(at[[name]], name, name %in% model$logged)
  check_limit(if (is.data.frame(at)) nrow(at) else prod(lengths(at)), 1e5, "points in `at`")
  if (is.data.frame(at)) as.data.frame(at) else expand.grid(as.list(at), KEEP.OUT.ATTRS = FALSE)
}

check_response_input <- function(values, name, logged) {
  if (!is.numeric(values) || length(values) == 0 || !all(is.finite(values)) || logged && any(values < 0)) {
    abort_econode(paste0("{.arg at} needs finite numbers for {.field {name}}", if (logged) ", none below zero", "."))
  }
}

# `points_of(term, visited)` gives a term's points.
response_table <- function(fit, names, level, points_of) {
  terms <- fit$model$unknown[names]
  inputs <- unique(unlist(lapply(terms, `[[`, "inputs")))
  all_visited <- visited_points(fit)
  visited <- lapply(terms, function(term) unique(stats::na.omit(all_visited[term$inputs])))
  one <- function(name) {
    points <- points_of(terms[[name]], visited[[name]])
    found <- interval_columns(ask_of_term(fit, name, points, level)$bands)
    found$visited <- is_visited(points, visited[[name]], terms[[name]]$scales$logged)
    points[setdiff(inputs, names(points))] <- NA_real_
    cbind(term = name, points[inputs], found)
  }
  table <- `rownames<-`(do.call(rbind, lapply(names, one)), NULL)
  structure(table, class = c("econode_responses", "data.frame"), visited = visited, level = level)
}

# Time, the fitted states and the covariates at each row, in the user's units; NA for an absent state.
visited_points <- function(fit) {
  memory <- recall(fit$series)
  table <- as.data.frame(forget(fit$series))
  variables <- stats::setNames(nm = c(memory$species, memory$covariates))
  values <- lapply(variables, function(name) user_values(table[[name]], name, memory))
  as.data.frame(c(list(t = table[[memory$time]] + time_origin(fit$model)), values), optional = TRUE)
}

# `margin` is a share of the visited range, which is added on either side of the first input.
response_grid <- function(term, visited, margin = 0) {
  axes <- Map(function(values, logged, margin) {
    ends <- range(values) + c(-1, 1) * margin * diff(range(values))
    if (logged) ends[1] <- max(ends[1], 0)
    unique(seq(ends[1], ends[2], length.out = response_grid_points[length(visited)]))
  }, visited, term$scales$logged, c(margin, numeric(length(visited) - 1)))
  expand.grid(axes, KEEP.OUT.ATTRS = FALSE)
}

is_visited <- function(points, visited, logged) {
  shares <- function(table) {
    do.call(cbind, Map(function(values, seen, logged) {
      on_scale <- if (logged) log else identity
      (on_scale(values) - min(on_scale(seen))) / max(diff(range(on_scale(seen))), .Machine$double.xmin)
    }, table, visited, logged))
  }
  asked <- shares(points)
  seen <- t(shares(visited))
  nearest <- if (ncol(asked) == 1) 0 else sqrt(apply(asked, 1, function(own) min(colSums((seen - own)^2))))
  rowSums(abs(asked - 0.5) > 0.5 + coverage_slack) == 0 & nearest < visited_distance
}

response_draws <- function(fit) evenly_spaced(nrow(fit$draws), most_response_draws)

ask_of_term <- function(fit, name, points, level, forms = NULL) {
  term <- fit$model$unknown[[name]]
  run_core("responses", list(
    term = core_term(term, function(input) postfix(input, term$inputs), 0), band = new_band(level, fit$method == "map"),
    points = pmax(t(data.matrix(points)), ifelse(term$scales$logged, vanishing_state, -Inf)),
    draws = t(fit$draws[response_draws(fit), term_weights(fit$model, name), drop = FALSE]),
    forms = if (!is.null(forms)) unname(lapply(textbook_forms[forms], postfix, c("N", "P", "h", "w")))
  ))
}

# For summary(): the table of `forms`, that of `stand_ins`, and both in `sentences`.
judge_terms <- function(fit, level) {
  if (length(fit$model$unknown) == 0 || nrow(fit$draws) < fewest_moved_draws) {
    return(NULL)
  }
  visited <- visited_points(fit)
  found <- Map(function(term, name) {
    points <- unique(stats::na.omit(visited[term$inputs]))
    points <- points[order(points[[1]])[evenly_spaced(nrow(points), most_summary_points)], , drop = FALSE]
    own <- ask_of_term(fit, name, points, level, forms_for(term))
    list(
      forms = data.frame(term = rep(name, length(own$within)), form = forms_for(term), within = own$within == 1),
      values = matrix(own$values, ncol = nrow(points))
    )
  }, fit$model$unknown, term_names(fit$model))
  forms <- `rownames<-`(do.call(rbind, lapply(found, `[[`, "forms")), NULL)
  stand_ins <- find_stand_ins(fit, lapply(found, `[[`, "values"))
  list(forms = forms, stand_ins = stand_ins, sentences = c(form_sentences(forms, level), stand_in_sentences(stand_ins)))
}

# `values` are each term's, by draw and point. Another term can stand in for it too.
find_stand_ins <- function(fit, values) {
  terms <- ode_terms(fit$model, fit$settings$pooling)
  is_candidate <- terms$parameter %in% intersect(names(fit$model$priors), rate_names(fit$model)) &
    (is.na(terms$series) | !terms$parameter %in% terms$term[is.na(terms$series)])
  parameters <- fit$draws[response_draws(fit), is_candidate, drop = FALSE]
  middles <- do.call(cbind, lapply(values, function(own) own[, ceiling(ncol(own) / 2)]))
  one <- function(name) {
    candidates <- cbind(parameters, middles[, names(values) != name, drop = FALSE])
    chosen <- run_core("stand_ins", list(values = values[[name]], candidates = candidates), 1)
    data.frame(term = rep(name, length(chosen)), parameter = as.character(colnames(candidates)[chosen]))
  }
  do.call(rbind, lapply(names(values), one))
}

form_sentences <- function(forms, level) {
  vapply(split(forms, factor(forms$term, unique(forms$term))), function(own) {
    paste0(
      "Textbook functional responses within the ", 100 * level, "% band of ", own$term[1], ": ",
      if (any(own$within)) toString(own$form[own$within]) else "none", ".",
      if (!all(own$within)) paste0(" Outside it: ", toString(own$form[!own$within]), ".")
    )
  }, "", USE.NAMES = FALSE)
}

stand_in_sentences <- function(stand_ins) {
  vapply(split(stand_ins, stand_ins$term), function(own) {
    paste0(
      "The learnt term ", own$term[1], " and ", toString(own$parameter), " can stand in for each other: the data tell ",
      "them apart poorly, and the intervals of each allow for that. To narrow the band, fix ",
      toString(own$parameter), " or use what you know in a prior."
    )
  }, "", USE.NAMES = FALSE)
}
