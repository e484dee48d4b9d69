# From 10 to 200 species
#
# Communities as under Scaling, with 100 rows, fitted by `GLV.init()` and scored as under Large communities. Every fit
# is stopped after 150 iterations, before its chains have mixed, so that all do the same work. Communities of this kind
# shaped the method, but not these seeds. With links that go *one way*, only one of predator and prey feels the other.
# Those shaped nothing, and show what is left when links do not come in pairs.

source("bench/sizes.R")

score <- function(species, one_way, seed) {
  set.seed(seed)
  data <- sparse_community(species, 100, one_way = one_way)
  model <- GLV.init(TS.format(data, TRUE, replicate = "replicate"))
  seconds <- cpu_seconds(result <- suppressWarnings(fit(model, iterations = 150, seed = 1, threads = 1)))
  truth <- aggregate(effect ~ from + to, econode::true_effects(data), mean)
  c(score_links(merge(interactions(result), truth)), "CPU seconds" = seconds)
}

sizes <- c(200, 100, 50, 25, 25, 20, 10, 10, 10, 100, 50, 25)
jobs <- data.frame(species = sizes, one_way = seq_along(sizes) > 9, seed = 100 + seq_along(sizes))
kinds <- data.frame(species = sizes, links = ifelse(jobs$one_way, "one way", "both ways"))
found <- aggregate(do.call(rbind, score_each(jobs, score)), kinds, mean)
communities <- aggregate(sizes, kinds, length)$x
report_table(cbind(found[1:2], communities, Map(round, found[-(1:2)], c(2, 2, 2, 3, 0))))
large <- found[found$species > 10 & found$links == "both ways", ]
report("Power of the species by which time grows, from 20 on", coef(lm(log(`CPU seconds`) ~ log(species), large))[[2]])
