# Calibration of the default fit
#
# Both checks use two states, either linear, or densities with the default response terms and two hidden units. They
# are without unmeasured drivers and shared error, as with `hidden = 0`.
#
# *Simulation-based calibration.* Terms, weights and noises are drawn from the prior by code of its own, and 25 rows are
# simulated in 32 steps an interval, outliers included. A simulation is kept if all its standardised measurements lie
# within 4 of zero. The fit has the same terms and scaling, and stops after 500 iterations, mixed or not. Each true
# value is ranked among 99 draws; a correct fit makes the ranks uniform. The slow systems fix `prior_sd` at 0.25. The
# others have the default prior, under which many states return to equilibrium between two samples. Coverage is of
# central intervals, with its standard error over simulations. The p-value is that of a chi-squared test on ten bins of
# ranks: the least in its row, times the number of quantities there.
#
# *An exact sampler.* One series of 60 rows from each system is also fitted by code of its own, with Gibbs and
# Metropolis steps on the weights and a path with 8 second-order steps an interval. Each cell has the figure by
# augmentation, by the filter and by that exact sampler, from 8,000 draws. Their Monte Carlo errors in the last digits,
# from 20 batches, are in brackets.

source("bench/common.R")

command <- paste(
  "test --quiet --release --locked --manifest-path src/rust/Cargo.toml -p econode-core --lib statespace::checks",
  "-- --ignored --nocapture --test-threads 1"
)
printed <- system2("cargo", command, stdout = TRUE)
if (!is.null(attr(printed, "status"))) stop("The checks failed to run.")
rows_of <- function(kind) read.delim(text = printed[startsWith(printed, paste0(kind, "\t"))])[-1]

# Binds what `summarise` makes of each group of rows, in their order.
by_group <- function(rows, group, summarise) {
  do.call(rbind, lapply(split(rows, factor(group, unique(group))), summarise))
}

calibration <- function(rows) {
  ranks <- do.call(cbind, split(rows$position, rows$quantity))
  coverage <- function(level) {
    covered <- rowMeans(abs(ranks - 49.5) < 50 * level)
    sprintf("%.2f \u00b1 %.2f", mean(covered), sd(covered) / sqrt(length(covered)))
  }
  p_values <- apply(ranks, 2, function(own) stats::chisq.test(tabulate(1 + own %/% 10, 10))$p.value)
  data.frame(
    system = rows$system[1], quantity = rows$kind[1], "50% coverage" = coverage(0.5), "90% coverage" = coverage(0.9),
    "mean rank (49.5)" = round(mean(ranks)), "p of uniformity" = sprintf("%.3f", min(1, ncol(ranks) * p_values)),
    check.names = FALSE
  )
}

ranks <- rows_of("rank")
ranks$kind <- sub("effect of (.) on \\1", "effect on itself", sub(" of [12]$", "", ranks$quantity))
ranks$kind <- sub("effect of [12] on [12]", "effect on the other", ranks$kind)
report_table(by_group(ranks, paste(ranks$system, ranks$kind), calibration))
fits <- ranks[ranks$quantity == "log likelihood", ]
report_table(by_group(fits, fits$system, function(own) {
  data.frame(
    system = own$system[1], simulations = nrow(own), "median effective size of the worst effect" = median(own$size),
    check.names = FALSE
  )
}))

comparison <- function(rows) {
  both <- function(statistic) {
    cells <- vapply(split(rows$value, rows$sampler), function(draws) {
      batches <- apply(matrix(draws, ncol = 20), 2, statistic)
      sprintf("%.3f (%.0f)", statistic(draws), 1000 * sd(batches) / sqrt(20))
    }, "")
    paste(cells[c("augmentation", "filter", "exact")], collapse = ", ")
  }
  spread <- function(statistic) if (startsWith(rows$quantity[1], "P(")) "" else both(statistic)
  data.frame(
    system = rows$system[1], quantity = rows$quantity[1], mean = both(mean), sd = spread(sd),
    "5%" = spread(function(draws) quantile(draws, 0.05)), "95%" = spread(function(draws) quantile(draws, 0.95)),
    check.names = FALSE
  )
}

draws <- rows_of("draw")
report_table(by_group(draws, paste(draws$system, draws$quantity), comparison))
