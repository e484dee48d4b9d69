# Guilds of five, shuffled among the columns, in which each species feeds the next.
guilds <- withr::with_seed(1, sample(rep(1:14, each = 5)))
large_fit <- function() {
  effects <- -diag(0.6, length(guilds))
  for (members in split(seq_along(guilds), guilds)) {
    effects[cbind(members[-1], members[-5])] <- 0.5
    effects[cbind(members[-5], members[-1])] <- -0.5
  }
  data <- simulate(
    simulator_glv(-rowSums(effects), effects), times = 1:500, process_sd = 0.1, observation_sd = 0, seed = 1
  )
  fit(GLV.init(quietly(TS.format(data, TRUE, replicate = "replicate"))), "midpoint", ensemble = 20, seed = 1)
}

test_that("a large community is shown by its strongest links, with partners together", {
  result <- large_fit()
  species <- recall(result$series)$species
  order <- match(levels(autoplot(result, type = "matrix")$data$to), species)
  # In a random order, one neighbour in 17 would be of the same guild.
  expect_gt(mean(diff(guilds[order]) == 0), 0.7)
  expect_match(autoplot(result)$labels$caption, "The 60 strongest")

  shown <- read.table(text = grep("^ *s\\d", utils::capture.output(result), value = TRUE))
  expect_equal(nrow(shown), most_printed_links)
  expect_true(all(shown$V1 != shown$V2 & guilds[match(shown$V1, species)] == guilds[match(shown$V2, species)]))
  expect_lt(length(utils::capture.output(quietly(summary(result)))), 150)

  panels <- unique(autoplot(result, type = "effects")$layers[[3]]$data[c("from", "to")])
  expect_equal(nrow(panels), most_link_panels)
  expect_equal(guilds[match(panels$from, species)], guilds[match(panels$to, species)])
})
