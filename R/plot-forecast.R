plot_forecast <- function(view) {
  view <- limit_replicates(view)
  request <- view$request
  fitted <- view$layout$fitted %||% view$layout
  rows_ahead <- lengths(view$layout$ahead[view$layout$replicates %in% view$replicate])
  if (is.null(c(request$horizon, request$times)) && sum(rows_ahead) == 0) {
    interval <- view$layout$memory$generation %||% usual_interval(view$layout)
    request$horizon <- max(1, round(max(fitted$lengths) / 5)) * interval
  }
  # The median of a small count moves in steps, and may be zero.
  if (is.null(request$noise) && any(view$to %in% view$layout$memory$counted)) {
    request$noise <- "process"
    note <- sprintf("The forecast is of the %s. Counts will scatter more widely.", tolower(state_label(view)))
    view$notes <- c(view$notes, note)
  }
  ahead <- do.call(predict.econode_fit, c(list(view$original_fit), view[c("replicate", "level")], request))
  view$forecast_times <- ahead$time
  states <- trace_states(view$fit, view$layout, "state", view$level)
  last <- states[!duplicated(states[c("replicate", "variable")], fromLast = TRUE), ]
  if (is.null(c(request$start, request$times))) {
    ahead <- rbind(last, ahead[ahead$time > last$time[match(ahead$replicate, last$replicate)], ])
  }
  # A band that runs off to extinction would flatten everything else.
  seen <- observed_ranges(fitted)[ahead$variable, , drop = FALSE]
  ends <- lapply(c(-1, 1), function(side) rowMeans(seen) + side * 1.2 * (seen[, 2] - seen[, 1]))
  ends <- lapply(ends, user_values, ahead$variable, view$layout$memory)
  if (any(ahead$lower < ends[[1]] | ahead$upper > ends[[2]], na.rm = TRUE)) {
    view$notes <- c(view$notes, "The band is cut off where it runs far beyond the data.")
    is_present <- stats::ave(ahead$upper, ahead$replicate, ahead$variable, FUN = max) > 0
    zeros <- which(ahead$variable %in% view$layout$memory$counted & ahead$estimate == 0 & is_present)
    ahead$estimate[zeros] <- ends[[1]][zeros]
    ahead$lower <- pmin(ahead$estimate, pmax(ahead$lower, ends[[1]]))
    ahead$upper <- pmax(ahead$estimate, pmin(ahead$upper, ends[[2]]))
  }
  ahead <- cbind(in_view(ahead, view), from = factor("forecast"))
  if (is.null(request$start)) view$notes <- c(view$notes, zero_count_note(view))
  past <- if (is.null(request$start)) state_layers(view) else density_axis(view)
  series_plot(view, list(past, banded_lines(positive_only(ahead, view), by_source = TRUE)), state_label(view)) +
    ggplot2::theme(legend.title = ggplot2::element_blank())
}
