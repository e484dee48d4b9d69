# Forecasts of real series
#
# The default fit, with seed 1, forecasts the four samples after each of twelve cuts in the second half of a series.
# *Error* is the root mean square error in sds of each species' logs, and *interval* is Gneiting and Raftery's score of
# the 90% band. Each is divided by that of the best plain forecaster of the set: persistence, autoregression, or ridge
# regression on three lags. Means are geometric, but for the coverage. These series were consulted in choosing the
# number of drivers. One Maizuru count is 6.5, and is rounded for the fit.

source("bench/field-fits.R")

forecast_by_default <- function(train, times, told) {
  if (identical(told$measured, "counts")) train[-1] <- round(train[-1])
  suppressWarnings(predict(fit_survey(train, told, 1), times = times, seed = 1))
}

score_set <- function(name) {
  set <- sets[[name]]
  own <- score_forecaster(forecast_by_default, set)
  best <- apply(vapply(plain_forecasters, score_forecaster, own, set), 1, min)
  ratios <- c("against the best" = own[["error"]] / best[["error"]], interval = own[["interval"]] / best[["interval"]])
  c(own["error"], ratios, own["coverage"])
}

sets <- league_sets(Sys.getenv("ECONODE_DATA"))
# The longest go first, which keeps both cores busy.
scores <- do.call(rbind, setNames(rev(score_each(data.frame(name = rev(names(sets))), score_set)), names(sets)))
scores <- rbind(scores, "**mean**" = c(exp(colMeans(log(scores[, 1:3]))), mean(scores[, 4])))
report_table(data.frame(series = rownames(scores), round(scores, 2), check.names = FALSE))
