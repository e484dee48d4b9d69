# From 10 to 200 species
#
# Communities as under Scaling, with 100 rows, fitted by `GLV.init()` and scored as under Large communities. Every fit
# is stopped after 150 iterations, before its chains have mixed, so that all do the same work. Communities of this kind
# shaped the method, but not these seeds.

source("bench/sizes.R")

score <- function(species, seed) {
  set.seed(seed)
  data <- sparse_community(species, 100)
  model <- GLV.init(TS.format(data, TRUE, replicate = "replicate"))
  seconds <- cpu_seconds(result <- suppressWarnings(fit(model, iterations = 150, seed = 1, threads = 1)))
  truth <- aggregate(effect ~ from + to, econode::true_effects(data), mean)
  c(score_links(merge(interactions(result), truth)), "CPU seconds" = seconds)
}

sizes <- c(200, 100, 50, 25, 25, 20, 10, 10, 10)
jobs <- data.frame(species = sizes, seed = 100 + seq_along(sizes))
found <- aggregate(do.call(rbind, score_each(jobs, score)), jobs["species"], mean)
report_table(cbind(found[1], communities = as.vector(table(sizes)), Map(round, found[-1], c(2, 2, 2, 3, 0))))
large <- found[found$species > 20, ]
report("Power of the species by which time grows, from 25 on", coef(lm(log(`CPU seconds`) ~ log(species), large))[[2]])
