# Many short cultures
#
# The default Lotka-Volterra fit to Friedman, Higgins and Gore's single species and pairs, with a transfer as one
# generation, forecasts their 56 trios from the inocula. The error is that of the mean final proportions; the best plain
# rule, from the pairs' own final shares, has 0.144. Then 400 simulated cultures, each with an inoculum and an endpoint
# of two to six species from a pool of 25, are scored as under Field data. Times are on two threads. Both sets shaped
# the method.

source("bench/experiment-fits.R")

forecast_trios <- function(train, starts) {
  series <- format_quietly(train, TRUE, time = "time", replicate = "culture", discrete = TRUE)
  result <- report_time("The fit of singles and pairs", series)
  found <- suppressWarnings(predict(result, newdata = starts, times = 5))
  as_matrix(found)[match(starts$culture, unique(found$replicate)), ]
}
error <- score_trios(forecast_trios, read_published("assembly/friedman.csv"))
report("Error of the trios", error)

set.seed(1)
pool <- random_pool(25)
series <- format_quietly(grow_cultures(pool, 400), TRUE, time = "time", replicate = "culture")
scores <- score_pool(interactions(report_time("400 cultures", series), combine = TRUE), pool)
for (name in names(scores)) report(paste("...", name), scores[[name]])
report("... peak memory", peak_megabytes(), "MB")
