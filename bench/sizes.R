# Fits of simulated communities of any size.

source("bench/common.R")

# The `links_file` gets the links, beside their true effects.
measure_size <- function(method, species = 3, rows = 100, replicates = 1, ensemble = NULL, weather = FALSE,
                         links_file = tempfile()) {
  eval(bquote(measure_apart({
    data <- sparse_community(.(species), .(rows), .(replicates), .(weather))
    model <- NODE.init(TS.format(data, TRUE, replicate = "replicate"))
  }, {
    found <- interactions(fit(model, .(method), ensemble = .(ensemble), seed = 1, threads = 2))
    truth <- aggregate(effect ~ from + to, econode::true_effects(data), mean)
    saveRDS(merge(found, truth), .(links_file))
  })))
}
