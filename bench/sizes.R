# Fits of simulated communities of any size.

source("bench/common.R")

# The `links_file` gets the links beside their true effects, and the fit's `glance()`.
measure_size <- function(method, species = 3, rows = 100, replicates = 1, ensemble = NULL, weather = FALSE,
                         links_file = tempfile(), libraries = .libPaths()) {
  eval(bquote(measure_apart({
    data <- sparse_community(.(species), .(rows), .(replicates), .(weather))
    truth <- aggregate(effect ~ from + to, econode::true_effects(data), mean)
    attributes(data) <- attributes(data)[c("names", "row.names")]
    data <- as.data.frame(data)
  }, {
    model <- NODE.init(TS.format(data, TRUE, replicate = "replicate"))
    result <- fit(model, .(method), ensemble = .(ensemble), seed = 1, threads = 2)
    saveRDS(list(links = merge(interactions(result), truth), glance = glance(result)), .(links_file))
  }, .(libraries))))
}

# Effects are compared per `unit` of their source.
score_links <- function(links, unit = 1) {
  is_real <- links$effect != 0
  is_decided <- links$lower > 0 | links$upper < 0
  c(
    error = sqrt(sum((unit * (links$estimate - links$effect))^2) / sum((unit * links$effect)^2)),
    "real links covered" = mean((links$lower <= links$effect & links$effect <= links$upper)[is_real]),
    found = mean(is_decided[is_real]), invented = mean(is_decided[!is_real])
  )
}
