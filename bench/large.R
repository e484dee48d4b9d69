# Large communities
#
# Default fits and their `interactions()`, each in a new process on two threads. The community is that of Scaling, with
# 50 species and 1,000 rows; the first release, commit 33d107e, fits it too. The microbiome has the same dynamics, in
# 200 taxa whose mean abundances have an sd of 1.5 on the log scale. Ten hosts give 30 samples each, of about 50,000
# reads and a total, which `GLV.init()` fits. A link is *found* or *invented* if its 90% interval excludes zero. Both
# shaped the method.

source("bench/sizes.R")

links_file <- tempfile()
summarise <- function(what, measured) {
  force(measured)
  kept <- readRDS(links_file)
  size <- suppressWarnings(min(unlist(kept$glance[intersect(c("ess_bulk", "ess_tail"), names(kept$glance))])))
  row <- data.frame(
    fit = what, seconds = round(measured[["seconds"]]), "peak MB" = round(measured[["megabytes"]]),
    as.list(round(score_links(kept$links, if (is.null(kept$links$unit)) 1 else kept$links$unit), 3)),
    "R-hat" = round(c(kept$glance$rhat, NA)[1], 3), ESS = if (is.finite(size)) floor(size) else NA, check.names = FALSE
  )
  print(row)
  row
}
community <- function(...) measure_size("statespace", species = 50, rows = 1000, links_file = links_file, ...)
microbiome <- function() {
  eval(bquote(measure_apart(case <- sparse_microbiome(200, 10, 30), {
    result <- fit(GLV.init(case$series), seed = 1, threads = 2)
    links <- merge(interactions(result, combine = TRUE), case$truth)
    saveRDS(list(links = links, glance = glance(result)), .(links_file))
  })))
}

found <- rbind(
  summarise("50 species", community()), summarise("200 taxa", microbiome()),
  summarise("50 species, first release", community(libraries = c(release_library("33d107e"), .libPaths())))
)
report_table(found)
report("Speed on 50 species, against the first release", found$seconds[3] / found$seconds[1], "times")
report("Time of 200 taxa, against the first release's of 50 species", found$seconds[2] / found$seconds[3], "times")
