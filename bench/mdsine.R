# MDSINE2's ten taxa
#
# The default Lotka-Volterra fit on ten trials of the design of Gibson et al., with reads, a total, and a taxon that
# enters on day 10 in an unknown amount. The scores are of the 90 links between taxa: the AUROC for their presence, and
# the rank correlation of their strengths. MDSINE2's published medians, on other random draws, are 0.91 and 0.75. The
# first trial was looked at while the method was built.

source("bench/experiment-fits.R")

score_trial <- function(trial) {
  result <- fit_quietly(mdsine_series(trial), threads = 1)
  links <- interactions(result, combine = TRUE)
  c(score_matrix(links, read_published("microbiome/mdsine_truth.csv")), mixed = has_mixed(result))
}

scores <- do.call(rbind, score_each(data.frame(trial = 1:10), score_trial))
report("Median AUROC", median(scores[, "auroc"]))
report("Median rank correlation", median(scores[, "spearman"]))
report("Share of the fits that mixed", mean(scores[, "mixed"]))
report_time("The first trial", mdsine_series(1))
