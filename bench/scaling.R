# Scaling
#
# `fit()` and `interactions()` on two threads, each in a new process, on a simulated Lotka-Volterra community with both
# kinds of noise. The usual size is 3 species, 100 rows, one replicate and the default ensemble; one of them at a time
# is made ten times as large. In *weather* an unmeasured driver acts on all species. The state-space fit runs until its
# chains agree, so the number of its iterations varies too. R and the loaded packages take about 100 MB.

source("bench/sizes.R")

scaling <- function(method, sizes, weather = FALSE) {
  sizes <- c(list("(usual)" = list()), sizes)
  found <- vapply(sizes, function(size) do.call(measure_size, c(method, size, weather = weather)), numeric(2))
  data.frame(
    method = paste0(method, if (weather) ", in weather"), "ten times the" = names(sizes),
    seconds = round(found["seconds", ], 1), "over the usual" = round(found["seconds", ] / found["seconds", 1], 1),
    "peak MB" = round(found["megabytes", ]), check.names = FALSE
  )
}

longer <- list(rows = list(rows = 1000), replicates = list(replicates = 10))
report_table(rbind(
  scaling("statespace", longer), scaling("statespace", longer["rows"], weather = TRUE),
  scaling("bngm", c(longer, list(species = list(species = 30), members = list(ensemble = 1000))))
))
