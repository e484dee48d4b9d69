summarised <- function(series) summary(suppressWarnings(fit(NODE.init(series), seed = 1)))

test_that("supported links and nonlinearity are put in words, without false alarms", {
  expect_silent(report <- summarised(truth_case("tritrophic_noisy")$series))
  expect_match(report$findings[1], "R lowers the growth of B")
  expect_match(utils::tail(report$findings, 1), "Nonlinearity is supported in the growth of G")
  expect_output(print(report), "Supported:")
})

test_that("absent links and linear growth are not claimed", {
  expect_silent(report <- summarised(truth_case("shared_season")$series))
  between <- subset(report$interactions, from != to & from != "temp")
  expect_true(all(between$sign %in% c("undecided", "negligible")))
  expect_match(report$findings, "cannot decide", all = FALSE)
  expect_match(utils::tail(report$findings, 1), "not supported")
})

test_that("sparse sampling and a missing variable get warnings", {
  sparse <- truth_case("cycle_process_noise", times = seq(0, 300, 6))$series
  expect_match(capture_warnings(summarised(sparse)), "too sparse", all = FALSE)
  prey_alone <- TS.format(truth_case("limit_cycle")$data[1:2], TRUE)
  expect_warning(summarised(prey_alone), "missing variable", class = "econode_warning")
})

test_that("chains that disagree are reported", {
  result <- fit(NODE.init(hare_series()[1:30, ]), seed = 1)
  first_chain <- seq(1, 400, 4)
  result$members$weights[, first_chain, ] <- 0.01 * result$members$weights[, first_chain, ]
  expect_warning(result <- check_mixing(result), "chains disagree")
  expect_output(print(result), "iterations = ")
})
