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

# A ring of 24 species, each of which feeds the next. The last link is too slight to be seen.
ring <- local({
  effects <- -diag(0.5, 24)
  effects[cbind(c(2:24, 1), 1:24)] <- c(rep(0.6, 23), 0.1)
  effects[cbind(1:23, 2:24)] <- -0.6
  simulate(simulator_glv(-rowSums(effects), effects), times = 1:60, process_sd = 0.2, observation_sd = 0.05, seed = 2)
})
ring_model <- GLV.init(quietly(TS.format(ring, TRUE, replicate = "replicate")))
ring_fit <- budget_fit(ring_model, iterations = 60, ensemble = 100)

test_that("the larger default budget goes to the fits whose links are drawn one by one", {
  local_stand_in("usual_iterations", function(layout, scans_links) rlang::abort("", "asked", by_links = scans_links))
  is_by_links <- function(model, ...) rlang::catch_cnd(fit(model, seed = 1, ...), "asked")$by_links
  part <- function(species) GLV.init(quietly(TS.format(ring[c("time", paste0("s", seq_len(species)))], TRUE)))
  expect_false(is_by_links(part(10)))
  expect_true(is_by_links(part(11)))
  expect_true(is_by_links(ring_model))
  halves <- transform(as.data.frame(ring), replicate = ifelse(time > 30, "late", "early"))
  expect_false(is_by_links(GLV.init(quietly(TS.format(halves, TRUE, replicate = "replicate"))), pooling = "partial"))
})

test_that("a large community's links are found, and few are invented", {
  links <- merge(interactions(ring_fit), aggregate(effect ~ from + to, econode::true_effects(ring), mean))
  is_real <- links$effect != 0
  expect_gt(mean(with(links, lower <= effect & effect <= upper)[is_real]), 0.8)
  expect_gt(mean((link_sign(links) != "undecided")[is_real]), 0.5)
  expect_lt(mean((link_sign(links) != "undecided")[!is_real]), 0.02)
  expect_equal(sign(links$estimate[abs(links$effect) > 0.2 & links$p_included > 0.9]),
               sign(links$effect[abs(links$effect) > 0.2 & links$p_included > 0.9]))
})

test_that("no rare taxon of many is explained by dynamics far faster than the sampling", {
  taxa <- 100
  data <- simulate(
    simulator_glv(rep(0.4, taxa), -diag(0.4, taxa)), times = 1:25, replicates = 4, process_sd = 0.2,
    observation_sd = 0, seed = 3
  )
  abundance <- setNames(exp(seq(-3, 3, length.out = taxa)), paste0("s", seq_len(taxa)))
  densities <- sweep(as.matrix(data[names(abundance)]), 2, abundance, `*`)
  reads <- withr::with_seed(3, data.frame(
    data[c("replicate", "time")], load_truth()$read_counts(densities, 10000),
    total = rowSums(densities) * exp(rnorm(nrow(data), 0, 0.2))
  ))
  series <- quietly(TS.format(reads, time = "time", replicate = "replicate", measured = "reads", total = "total"))
  links <- subset(interactions(budget_fit(GLV.init(series), iterations = 30), combine = TRUE), from == to)
  expect_gt(min(links$estimate * abundance[links$from]), -4)
})

test_that("an undecided link's interval holds the effect that it would have if it were real, on either scale", {
  plain <- replace(ring_fit, "if_strong", list(NULL))
  widenings <- lapply(c("original", "standardised"), function(scale) {
    wide <- interactions(ring_fit, scale = scale)
    narrow <- interactions(plain, scale = scale)
    is_open <- link_sign(narrow) == "undecided"
    expect_equal(wide[!is_open, ], narrow[!is_open, ])
    expect_equal(wide$estimate, narrow$estimate)
    expect_true(all(wide$lower <= narrow$lower & wide$upper >= narrow$upper))
    ((wide$upper - wide$lower) / (narrow$upper - narrow$lower))[is_open]
  })
  expect_gt(median(widenings[[1]]), 1.5)
  expect_equal(median(widenings[[2]]), median(widenings[[1]]), tolerance = 0.05)
  slight <- subset(interactions(ring_fit), from == "s24" & to == "s1")
  expect_true(slight$lower < 0 && slight$upper > 0.1)
  ends <- lapply(c(0.5, 0.99), function(level) interactions(ring_fit, level)$upper)
  expect_true(all(ends[[1]] < ends[[2]]))
  expect_null(budget_fit(GLV.init(hare_lynx[1:40, ], hidden = 0), iterations = 30)$if_strong)
})

test_that("a large fit goes on with the draws of a longer one, and resumes from a checkpoint", {
  file <- withr::local_tempfile()
  short <- budget_fit(ring_model, iterations = 30, ensemble = 100, checkpoint = file)
  expect_identical(budget_fit(ring_model, iterations = 30, ensemble = 100, checkpoint = file)$members, short$members)
  further <- ignoring_mixing(fit(short, iterations = 30))
  expect_equal(further$chains$effects, ring_fit$chains$effects)
  expect_equal(glance(further)$ensemble, 100)
  expect_equal(glance(ignoring_mixing(fit(short, iterations = 30, ensemble = 240)))$ensemble, 240)
})
