# Forecasts of real series
#
# The default fit, with seed 1, forecasts the four samples after each of twelve cuts in the second half of a series.
# *Error* is the root mean square error in sds of each species' logs, and *interval* is Gneiting and Raftery's score of
# the 90% band. Each is divided by that of the best plain forecaster of the set: persistence, autoregression, or ridge
# regression on three lags. Their means are geometric. *Mixed* is the share of fits that mixed within the default
# budget. These series were consulted in choosing the number of drivers. One Maizuru count is 6.5, and is rounded
# for the fit.

source("bench/field-fits.R")

sets <- league_sets(Sys.getenv("ECONODE_DATA"))

# What the score asks of a forecaster, by the number of rows that it is given.
requests_of <- function(set) {
  asked <- new.env()
  score_forecaster(function(train, times, told) {
    assign(as.character(nrow(train)), list(train = train, times = times), asked)
    plain_forecasters[[1]](train, times, told)
  }, set)
  as.list(asked, sorted = TRUE)
}
requests <- lapply(sets, requests_of)

forecast_by_default <- function(name, cut) {
  train <- requests[[name]][[cut]]$train
  told <- sets[[name]]$told
  if (identical(told$measured, "counts")) train[-1] <- round(train[-1])
  result <- fit_survey(train, told, 1)
  forecast <- suppressWarnings(predict(result, times = requests[[name]][[cut]]$times, seed = 1))
  list(forecast = forecast, mixed = has_mixed(result))
}

# Each fit is a job, since some take many minutes.
jobs <- data.frame(name = rep(names(sets), lengths(requests)), cut = unlist(lapply(requests, names), use.names = FALSE))
fits <- split(setNames(score_each(jobs, forecast_by_default), jobs$cut), jobs$name)

score_set <- function(name) {
  own <- score_forecaster(function(train, ...) fits[[name]][[as.character(nrow(train))]]$forecast, sets[[name]])
  best <- apply(vapply(plain_forecasters, score_forecaster, own, sets[[name]]), 1, min)
  ratios <- c("against the best" = own[["error"]] / best[["error"]], interval = own[["interval"]] / best[["interval"]])
  c(own["error"], ratios, own["coverage"], mixed = mean(vapply(fits[[name]], `[[`, TRUE, "mixed")))
}

scores <- t(vapply(names(sets), score_set, numeric(5)))
scores <- rbind(scores, "**mean**" = c(exp(colMeans(log(scores[, 1:3]))), colMeans(scores[, 4:5])))
report_table(data.frame(series = rownames(scores), round(scores, 2), check.names = FALSE))
