# Forecasts of new mice
#
# Each mouse of two studies is left out in turn, and forecast by `predict()` from its first sample and its treatments.
# The fits are Lotka-Volterra, to proportions. To save hours they stop unmixed, after 400 iterations on Stein's data and
# 50 on the diet data; all else is by default. *Error* is the mean over mice of the root mean square error of the
# proportions. cLV's is published by Joseph et al. (2020); it uses shares alone. *Coverage* is that of the 90% bands,
# which are of densities where there is a total. *Lost* is the mean share of the runs that blew up. Both studies shaped
# the method. The last fit is timed on two threads, and also stops before its default budget.

source("bench/experiment-fits.R")

stein <- list(format = stein_series, iterations = 400, published = 0.1041)
studies <- list(
  "Stein, with its total" = c(stein, list(mice = read_stein(TRUE))),
  "Stein, shares alone" = c(stein, list(mice = read_stein(FALSE))),
  "diet, shares alone" = list(
    format = diet_series, iterations = 50, published = 0.0364, mice = read_mice("diet_scored.csv", FALSE)
  )
)

forecast_mouse <- function(name, mouse) {
  mice <- studies[[name]]$mice
  new <- mice[mice$mouse == mouse, ]
  seen <- as.matrix(new[-1, taxa_of(mice)] * (new$total[-1] %||% 1))
  new[-1, intersect(c(taxa_of(mice), "total"), names(new))] <- NA
  series <- studies[[name]]$format(mice[mice$mouse != mouse, ])
  result <- fit_quietly(series, threads = 1, iterations = studies[[name]]$iterations)
  found <- testthat::evaluate_promise(predict(result, newdata = new, times = new$time[-1]))
  percent <- as.numeric(sub("%.*", "", grep("blew up", found$warnings, value = TRUE)))
  list(
    forecast = as_matrix(found$result), lost = sum(percent),
    covered = as_matrix(found$result, "lower") <= seen & seen <= as_matrix(found$result, "upper")
  )
}

score_study <- function(name) {
  mice <- studies[[name]]$mice
  found <- setNames(score_each(data.frame(name, mouse = unique(mice$mouse)), forecast_mouse), unique(mice$mouse))
  error <- score_mice(function(train, new) found[[as.character(new$mouse[1])]]$forecast, mice, taxa_of(mice))
  data.frame(
    data = name, error = round(error, 4), "cLV's" = studies[[name]]$published,
    coverage = round(mean(unlist(lapply(found, `[[`, "covered"))), 2),
    lost = round(mean(vapply(found, `[[`, 1, "lost")) / 100, 3), check.names = FALSE
  )
}

report_table(do.call(rbind, lapply(names(studies), score_study)))
report_time("1,500 iterations on all Stein's mice, with the total", stein_series(read_stein(TRUE)), iterations = 1500)
