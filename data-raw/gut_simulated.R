# Builds data/gut_simulated.rda.

source("tests/testthat/truth/field.R")
set.seed(1)

common <- c("Bacteroides", "Lachnospira", "Akkermansia", "Enterococcus", "Lactobacillus")
taxa <- c(common, paste0("OTU", 6:11))
rates <- c(1, 0.8, 0.6, 1.1, 0.7, rep(0.5, 6))
effects <- -diag(rates / c(4, 3, 1, 2, 0.8, rep(0.03, 6)))
dimnames(effects) <- list(taxa, taxa)
effects[cbind(common[c(4, 4, 3, 2, 5)], common[c(1, 2, 2, 4, 1)])] <- c(-0.15, -0.15, 0.12, -0.2, -0.08)
left <- c(0.02, 0.05, 0.3, 1, 0.1, rep(0.2, 6))
days <- c(0, 1, 2, 3, 5, 7, 8, 9, 10, 12, 14, 16, 18, 21)

mouse <- function(name, treated) {
  system <- list(
    rate = function(x, u) rates + drop(effects %*% x), process = 0.1,
    start = function() setNames(c(0.3 * exp(rnorm(5, 0, 1.2)), rep(0.01, 6)), taxa),
    transfers = if (treated) list(times = 7, kept = left)
  )
  path <- field_path(system, days)
  qpcr <- signif(rowSums(path) * exp(rnorm(length(days), 0, 0.25)), 3)
  list(
    reads = read_counts(path, 8000),
    samples = data.frame(
      sample = paste0(name, "_d", days), mouse = name, day = days, treated,
      qpcr = replace(qpcr, runif(length(days)) < 0.1, NA)
    )
  )
}

mice <- Map(mouse, paste0("m", 1:7), c(FALSE, FALSE, rep(TRUE, 5)))
samples <- `rownames<-`(do.call(rbind, lapply(mice, `[[`, "samples")), NULL)
gut_simulated <- list(
  otu = `colnames<-`(t(do.call(rbind, lapply(mice, `[[`, "reads"))), samples$sample), samples = samples,
  truth = list(effects = effects[common, common], left = setNames(left[1:5], common))
)
save(gut_simulated, file = "data/gut_simulated.rda", compress = "xz")
