pelts <- GLV.init(hare_lynx[1:40, ], hidden = 0)
sites <- TS.format(cbind(hare_lynx[1:40, ], site = rep(c("north", "south"), each = 20)), TRUE, replicate = "site")
unmixed <- budget_fit(pelts, iterations = 30)
convergence_of <- function(result) suppressWarnings(summary(result))$convergence
one_line <- function(text) gsub("\\s+", " ", paste(text, collapse = " "))

expect_mixed <- function(result) {
  found <- posterior::summarise_draws(posterior::as_draws_df(result), "rhat", "ess_bulk", "ess_tail")
  expect_lte(max(as.double(found$rhat)), 1.02)
  expect_gte(min(as.double(found$ess_bulk), as.double(found$ess_tail)), 400)
}

test_that("the default fit runs until it has mixed, and then no further", {
  expect_silent(result <- fit(pelts, seed = 1))
  expect_mixed(result)
  expect_lt(result$chains$iterations, result$settings$iterations)
  expect_no_match(capture_output(print(result)), "not mixed|rougher")
  expect_identical(fit(result), result)
})

test_that("a spent budget gets a warning that names the worst links and says how to go on", {
  warning <- expect_warning(result <- fit(NODE.init(sites), iterations = 30, seed = 1), class = "econode_unmixed")
  expect_s3_class(warning, "econode_warning")
  expect_equal(result$chains$iterations, 30)
  table <- convergence_of(result)
  worst <- table[which.max(pmax((table$rhat - 1) / 0.02, 400 / pmin(table$ess_bulk, table$ess_tail))), ]
  told <- with(worst, sprintf(
    "for 8 links.*seed: %s on %s in replicate %s \\(R-hat %.3f, bulk ESS %d, tail ESS %d\\).*5 more.*fit\\(result\\)",
    from, to, replicate, ceiling(1000 * rhat) / 1000, floor(ess_bulk), floor(ess_tail)
  ))
  expect_match(one_line(conditionMessage(warning)), told)
  expect_match(one_line(capture_output(print(result))), told)
  expect_match(suppressWarnings(summary(result))$cautions, told, all = FALSE)
  expect_warning(fit(GLV.init(sites), iterations = 30, seed = 1), "for 4 links")
  expect_match(capture_warnings(fit_windows(pelts, windows = 2, iterations = 30, seed = 1)), "not mixed")
})

test_that("each of the three targets is enough for a warning", {
  with_link <- function(...) {
    chains <- unmixed$chains
    chains$links[c("rhat", "ess_bulk", "ess_tail")] <- list(1.019, 400, 400)
    chains$links[2, names(list(...))] <- list(...)
    mixing_caution(chains)
  }
  expect_null(with_link(rhat = 1))
  expect_match(with_link(rhat = 1.0201), "1 link, .* lynx on hare \\(R-hat 1.021")
  expect_match(with_link(ess_bulk = 399.9), "bulk ESS 399")
  expect_match(with_link(ess_tail = 399.9), "tail ESS 399")
})

test_that("the diagnostics are those of the posterior package, on the effects that interactions() reports", {
  data <- transform(hare_lynx[1:40, ], site = rep(1:2, each = 20), snow = sin(1:40))
  data$lynx[21:40] <- 0
  uneven <- suppressWarnings(TS.format(data, TRUE, replicate = "site", covariates = "snow"))
  for (model in list(NODE.init(uneven), GLV.init(sites))) {
    for (pooling in c("complete", "partial", "none")) {
      result <- budget_fit(model, pooling = pooling, iterations = 41)
      draws <- posterior::as_draws_df(result)
      expect_equal(draws$.chain, rep(1:4, each = 41))
      expect_equal(draws$.iteration, rep(1:41, 4))
      of_members <- member_draws(result, fit_layout(result), unique(interactions(result)$replicate))
      expect_equal(as.list(draws), as.list(of_members), tolerance = 1e-6)
      table <- convergence_of(result)
      expect_equal(table[1:3], interactions(result)[1:3])
      expect_diagnostics(table, draws)
    }
  }
  expect_diagnostics(table, posterior::as_draws_matrix(draws))
  worst <- data.frame(rhat = max(table$rhat), ess_bulk = min(table$ess_bulk), ess_tail = min(table$ess_tail))
  expect_equal(glance(result)[names(worst)], worst)
  expect_output(print(result), paste0("4 chains of 41 iterations.*bulk ESS ", floor(worst$ess_bulk)))
  expect_true(all(is.na(glance(quick_fit(sites))[names(worst)])))
})

test_that("ensemble is only how many draws are kept", {
  all <- posterior::as_draws_df(unmixed)
  for (count in c(1, 10, 20)) {
    result <- budget_fit(pelts, iterations = 30, ensemble = count)
    expect_equal(glance(result)$ensemble, count)
    expect_equal(as.list(posterior::as_draws_df(result, monitored = TRUE)), as.list(all))
    expect_output(print(result), "all 120 draws")
    expect_message(draws <- posterior::as_draws_df(result), if (count == 20) NA else "merged")
    expect_equal(posterior::nchains(draws), if (count == 20) 4 else 1)
    expect_silent(vcov(result))
  }
  for (chain in 1:4) {
    gaps <- abs(outer(draws[[1]][draws$.chain == chain], all[[1]][all$.chain == chain], "-"))
    expect_lt(max(apply(gaps, 1, min)), 1e-9)
    expect_gte(min(diff(apply(gaps, 1, which.min))), 4)
  }
  expect_equal(glance(budget_fit(pelts, iterations = 30, ensemble = 150))$ensemble, 150)
  expect_refusal(posterior::as_draws_df(result, monitored = "yes"), "`monitored`")
  expect_refusal(posterior::as_draws_df(result, replicate = 2), "`replicate`")
  expect_refusal(posterior::as_draws_df(quick_fit(sites), monitored = TRUE), "statespace")
})

test_that("large data keep fewer members by default", {
  local_stand_in("usual_member_numbers", 110000)
  result <- budget_fit(pelts, iterations = 130)
  expect_equal(glance(result)$ensemble, 444)
  expect_equal(nrow(posterior::as_draws_df(result, monitored = TRUE)), 520)
})

test_that("replicates that are fitted apart may stop at different lengths", {
  model <- GLV.init(sites)
  short <- budget_fit(model, pooling = "none", iterations = 30)
  longer <- budget_fit(model, pooling = "none", iterations = 50)
  for (part in c("runs", "effects")) short$chains[[part]][2] <- longer$chains[[part]][2]
  result <- ignoring_mixing(fit(short, iterations = 30))
  expect_equal(result$chains$iterations, c(60, 80))
  expect_equal(glance(result)$ensemble, 240)
  expect_output(print(result), "60 to 80 iterations")
  expect_refusal(posterior::as_draws_df(result, monitored = TRUE), "differ in length")
  south <- posterior::as_draws_df(result, monitored = TRUE, replicate = "south")
  expect_diagnostics(subset(convergence_of(result), replicate == "south"), south)
  kept <- posterior::as_draws_df(result, replicate = "south")
  expect_equal(kept[[1]][kept$.iteration == 60], south[[1]][south$.iteration == 80], tolerance = 1e-6)
})

test_that("a fit goes on from where it stopped, also from a file", {
  file <- withr::local_tempfile()
  saveRDS(unmixed, file)
  expect_warning(further <- fit(readRDS(file), iterations = 40, threads = 1), class = "econode_unmixed")
  expect_identical(ignoring_mixing(fit(unmixed, iterations = 40, threads = 3)), further)
  expect_equal(further, budget_fit(pelts, iterations = 70))
  expect_silent(finished <- fit(further))
  expect_mixed(finished)

  curved <- budget_fit(NODE.init(sites), pooling = "partial", sd_lik = 0.3, ensemble = 8, iterations = 30)
  expected <- budget_fit(NODE.init(sites), pooling = "partial", sd_lik = 0.3, ensemble = 8, iterations = 60)
  expect_equal(ignoring_mixing(fit(curved, 30)), expected)
  expect_equal(glance(ignoring_mixing(fit(curved, 30, ensemble = 12)))$ensemble, 12)
})

test_that("a fit that cannot go on says why, and still answers", {
  expect_refusal(fit(unmixed, pooling = "none"), "with the `pooling` that it began with")
  expect_refusal(fit(unmixed, seed = 2), "with the `seed` that it began with")
  expect_refusal(fit(unmixed, draws = 2), "Unknown argument: `draws`")
  expect_refusal(fit(unmixed, iterations = "more"), "`iterations`")
  expect_refusal(fit(unmixed, ensemble = 0), "`ensemble`")
  saved <- readRDS(test_path("saved", "format-2.rds"))
  for (other in c(saved$fits[-1], saved$others[-1])) expect_refusal(fit(other), "Only a fit by method")
  foreign <- cut_short <- unmixed
  foreign$chains$version <- "0.0.1"
  cut_short$chains$runs[[1]] <- unmixed$chains$runs[[1]][1:100]
  expect_refusal(fit(foreign), "from econode 0.0.1")
  expect_refusal(fit(cut_short), "cannot be read")
  mismatched <- unmixed
  mismatched$chains$effects[[1]] <- unmixed$chains$effects[[1]][-1, , ]
  expect_refusal(fit(mismatched), "cannot be read")
  expect_identical(capture_output(print(cut_short)), capture_output(print(unmixed)))
})

test_that("refits take the budget but nothing that the chains learnt, and their warnings count", {
  local_budget(30)
  warnings <- capture_warnings(scores <- cross_validate(unmixed, folds = 2))
  expect_match(one_line(warnings), "2 of 2 folds of the model \"fit\" gave a warning.*not mixed")
  expect_equal(scores$warned, rep(c(2, 2, 0), each = 2))
  further <- ignoring_mixing(fit(unmixed, 40))
  expect_equal(recipe_of(further), modifyList(recipe_of(unmixed), list(settings = list(iterations = 70))))
  expect_null(recipe_of(further)$ensemble)
})
