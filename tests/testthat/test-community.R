source(test_path("truth", "endpoints.R"), local = TRUE)

best_fit <- function(data, ...) quietly(fit(COMMUNITY.init(data, ...), ensemble = 1, seed = 1))

test_that("the 32 published fits reach the best known objectives, and richer structures fit no worse", {
  known <- utils::read.csv(test_path("endpoint_objectives.csv"))
  fits <- Map(
    function(name, ...) best_fit(published(sub("_[0-9]{4}", "", name)), ...), known$data, known$structure, known$error
  )
  reached <- vapply(fits, deviance, 1)
  expect_lt(max(reached / known$best_known), 1.001)
  expect_true(all(tapply(reached, paste(known$data, known$error), function(own) all(diff(own) <= 1e-9 * own[1]))))
  for (result in fits[known$error == "ols"]) {
    table <- quietly(fitted(result))
    expect_gte(min(table$estimate), 0)
    expect_equal(deviance(result), sum((table$observed - table$estimate)^2))
  }
})

test_that("every method and error recovers the matrix from exact data", {
  withr::local_seed(1)
  truth <- random_matrix(4)
  data <- simulate_endpoints(truth, 1, 0)
  for (error in c("ols", "lognormal", "gamma", "inverse_gaussian")) {
    expect_equal(unname(coef(best_fit(data, "rank_one", error))), truth, tolerance = 1e-5)
  }
  expect_equal(unname(coef(fit(COMMUNITY.init(data), "naive", 1))), truth)
  links <- interactions(best_fit(data))
  expect_equal(link(links, "s2", "s1")$estimate, -truth[1, 2], tolerance = 1e-5)
})

test_that("likelihoods have the deviance of glm()", {
  families <- list(gamma = stats::Gamma(), inverse_gaussian = stats::inverse.gaussian())
  for (error in names(families)) {
    result <- best_fit(endpoints_simulated, "full", error)
    expect_equal(deviance(result), with(fitted(result), sum(families[[error]]$dev.resids(observed, estimate, 1))))
  }
  result <- best_fit(endpoints_simulated, "symmetric", "lognormal")
  expect_equal(deviance(result), with(fitted(result), sum(log(observed / estimate)^2)))
})

test_that("units, order, identifiers and the long form change nothing", {
  answer <- function(data, ...) {
    links <- interactions(quietly(fit(COMMUNITY.init(data, "rank_one", "wls", ...), ensemble = 30, seed = 1)))
    as.matrix(`rownames<-`(links[order(links$from, links$to), c("estimate", "lower", "upper")], NULL))
  }
  usual <- answer(endpoints_simulated)
  expect_equal(answer(endpoints_simulated[60:1, c(3, 1, 4, 2)] * 1e6) * 1e6, usual, tolerance = 1e-5)
  expect_equal(answer(cbind(pot = 1:60, endpoints_simulated), id = "pot"), usual)
  long <- data.frame(pot = 1:60, stats::setNames(utils::stack(endpoints_simulated), c("biomass", "species")))
  expect_equal(answer(long[long$biomass > 0, ]), usual)
})

test_that("NA is not measured, and traces can count as absent", {
  data <- replace(endpoints_simulated, cbind(60, 2), NA)
  expect_equal(nrow(predict(best_fit(data))), nrow(predict(best_fit(endpoints_simulated))))
  expect_equal(nobs(best_fit(data)), sum(endpoints_simulated > 0) - 1)
  data[1:2, 2] <- 1e-3
  expect_message(model <- COMMUNITY.init(data, threshold = 0.01), "2 amounts")
  expect_equal(unname(model$data[1:2, 2]), c(0, 0))
})

test_that("weights help under Taylor's law, whose exponent is found", {
  withr::local_seed(2)
  sizes <- c(1, 5, 25, 125)
  errors <- replicate(20, {
    truth <- random_matrix(4) / rep(sizes, each = 4)
    data <- simulate_endpoints(truth, 10, 0.01, 2)
    fits <- lapply(c("ols", "wls"), function(error) best_fit(data, "full", error))
    c(vapply(fits, function(own) mean((t(coef(own) - truth) * sizes)^2), 1), taylor_law(fits[[2]])$exponent)
  })
  expect_lt(median(errors[2, ]), median(errors[1, ]) / 2)
  expect_equal(mean(errors[3, ]), 2, tolerance = 0.03)
})

test_that("intervals cover as often as they claim", {
  withr::local_seed(3)
  covered <- function(error, ...) {
    truth <- random_matrix(3)
    links <- interactions(quietly(fit(COMMUNITY.init(simulate_endpoints(truth, 5), "full", error), ...)))
    mean(links$lower < -c(t(truth)) & -c(t(truth)) < links$upper)
  }
  expect_lt(abs(mean(replicate(80, covered("wls", ensemble = 100))) - 0.9), 0.05)
  expect_lt(abs(mean(replicate(80, covered("gamma", "nuts", chains = 1, warmup = 100, draws = 200))) - 0.9), 0.05)
})

test_that("a design of monocultures is refused, and what it says to grow completes it", {
  plan <- `colnames<-`(rbind(diag(4), c(1, 1, 0, 0), c(0, 0, 1, 1), 1), letters[1:4])
  expect_refusal(fit(COMMUNITY.init(plan[1:4, ])), "does not identify.*grow next")
  design <- check_design(COMMUNITY.init(plan[-7, ]))
  expect_setequal(vapply(design$lacking_pairs, paste, "", collapse = ""), c("ac", "ad", "bc", "bd"))
  more <- t(vapply(design$grow_next, function(set) as.numeric(letters[1:4] %in% set), numeric(4)))
  expect_true(check_design(COMMUNITY.init(rbind(plan[-7, ], more)))$identified)
})

test_that("a design with a gap gives no answer that depends on it", {
  apart <- endpoints_simulated[endpoints_simulated$grass * endpoints_simulated$sedge == 0, ]
  expect_warning(result <- fit(COMMUNITY.init(apart, error = "wls"), seed = 1), "Never grown together: grass . sedge")
  links <- interactions(result)
  expect_equal(links$from[is.infinite(links$upper)], c("sedge", "grass"))
  expect_equal(links$share_upper - links$share_lower == 1, links$to %in% c("grass", "sedge"))
  expect_warning(sets <- coexistence(result), "cannot predict")
  expect_equal(is.na(sets$coexists), grepl("grass.*sedge", sets$community))
})

test_that("predictions, coexistence and invasion follow from the matrix", {
  result <- fit(COMMUNITY.init(endpoints_simulated, error = "wls"), seed = 1)
  matrix_b <- coef(result)
  pair <- c("grass", "clover")
  densities <- solve(matrix_b[pair, pair], c(1, 1))
  expect_equal(predict(result, pair)$estimate, unname(densities))
  sets <- coexistence(result)
  members <- strsplit(sets$community, " + ", fixed = TRUE)
  expect_equal(sets$coexists, vapply(members, function(set) all(rowSums(solve(matrix_b[set, set])) > 0), TRUE))
  expect_true(all(sets$p_coexist[sets$observed] > 0.9))
  invasions <- attr(sets, "invasions")
  chances <- function(set) {
    rowMeans(apply(result$matrices, 3, function(transposed) {
      inside <- colnames(matrix_b) %in% set
      densities <- solve(t(transposed)[inside, inside, drop = FALSE], rep(1, sum(inside)))
      all(densities > 0) & c(TRUE, all(t(transposed)[!inside, inside, drop = FALSE] %*% densities >= 1))
    }))
  }
  expect_equal(rbind(sets$p_coexist, sets$p_uninvadable), vapply(members, chances, numeric(2)))
  expect_equal(
    invasions$estimate[invasions$community == "grass + clover"], unname(drop(1 - matrix_b[3:4, pair] %*% densities))
  )
  result$matrices[] <- 1
  expect_warning(expect_true(all(is.na(predict(result, pair)$estimate))), "singular")
})

test_that("a large pool's subsets are sampled", {
  withr::local_seed(4)
  data <- simulate_endpoints(diag(14) + 0.1, 2, sets = c(as.list(1:14), replicate(10, sample(14, 4), simplify = FALSE)))
  expect_message(sets <- coexistence(best_fit(data, "mean_field"), samples = 50), "a sample of")
  expect_true(all(sets$coexists))
})

test_that("held-out communities are predicted without their own data, and the true structure wins", {
  model <- COMMUNITY.init(endpoints_simulated, "rank_one", "wls")
  scores <- cross_validate(fit(model, ensemble = 30, seed = 1))
  expect_true(all(scores$error[scores$model == "fit"] < scores$error[scores$model == "mean"]))
  held <- attr(scores, "predictions")
  held <- held[held$model == "fit" & held$replicate == 60, ]
  expect_equal(held$estimate, predict(best_fit(endpoints_simulated[1:55, ], "rank_one", "wls"), held$variable)$estimate)
  comparison <- compare_structures(model)
  expect_equal(comparison$structure[which.min(comparison$AIC)], "rank_one")
  withr::local_pdf(NULL)
  for (type in c("deviance", "fit", "communities", "held_out")) expect_silent(plot(comparison, type))
})

test_that("both kinds of fit print, plot and give draws, the same at any thread count", {
  withr::local_pdf(NULL)
  model <- COMMUNITY.init(endpoints_simulated, "rank_one", "gamma")
  for (method in c("iterative", "nuts")) {
    result <- fit(model, method, seed = 1, threads = 2)
    expect_identical(result, fit(model, method, seed = 1, threads = 1))
    expect_output(print(summary(result)), "grass lowers its own growth")
    expect_equal(posterior::nvariables(posterior::as_draws_df(result)), 16)
    expect_equal(tidy(result)[seq_along(interactions(result))], interactions(result))
    for (type in c("network", "matrix", "trace", "taylor", "fit", "communities")) expect_silent(plot(result, type))
  }
  expect_refusal(effects(result), "endpoints say nothing")
})

test_that("bad tables are refused by name", {
  expect_refusal(COMMUNITY.init(replace(endpoints_simulated, cbind(3, 2), -1)), "clover.*negative in row 3")
  expect_refusal(COMMUNITY.init(cbind(endpoints_simulated, moss = 0)), "moss.*never present")
  expect_refusal(COMMUNITY.init(endpoints_simulated, "dense"), "structure")
})

test_that("the interval of a replicate holds new replicates as often as it claims", {
  withr::local_seed(5)
  truth <- random_matrix(3)
  result <- fit(COMMUNITY.init(simulate_endpoints(truth, 30), "full", "wls"), seed = 1)
  new <- endpoint_measurements(as.matrix(simulate_endpoints(truth, 200)))
  new <- cbind(new, matching_bands(new, predict(result, interval = "replicate")))
  expect_lt(abs(with(new, mean(lower < observed & observed < upper)) - 0.9), 0.05)
})

test_that("communities that stray from the model widen its intervals", {
  withr::local_seed(6)
  data <- simulate_endpoints(random_matrix(4), 10)
  width <- function(data) {
    with(interactions(quietly(fit(COMMUNITY.init(data, "full", "wls"), ensemble = 100, seed = 1))), mean(upper - lower))
  }
  strays <- exp(rnorm(nrow(data) / 10, 0, 0.2))
  community <- apply(data > 0, 1, paste, collapse = "")
  expect_gt(width(data * strays[match(community, unique(community))]), 2 * width(data))
})
