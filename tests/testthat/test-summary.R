summarised <- function(series) summary(budget_fit(NODE.init(series)))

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
  undriven <- budget_fit(NODE.init(prey_alone, hidden = 0))
  expect_warning(summary(undriven), "missing variable", class = "econode_warning")
})

test_that("an undecided link neither leads the table nor gets the thickest arrow, whatever its share", {
  result <- fit(GLV.init(hare_series()), "midpoint", ensemble = 40, seed = 1)
  result$standard_errors <- NULL
  # Hare on hare becomes the largest effect, and of either sign.
  result$members$weights[2, , 1] <- 20 * max(abs(result$members$weights[2:3, 1, 1])) * c(1, -1)
  expect_gt(link(interactions(result), "hare", "hare")$share, max(interactions(result)$share[-1]))
  for (shown in list(result, suppressWarnings(summary(result)))) {
    rows <- grep("^ *(hare|lynx) +(hare|lynx) ", capture_output_lines(print(shown)), value = TRUE)
    expect_match(rows[1], "lynx +hare .*\\(0.00-0.\\d+\\) +negative")
    expect_match(rows[4], "undecided")
  }
  lines <- ggplot2::layer_data(autoplot(result), 1)
  expect_lte(max(lines$linewidth[lines$linetype != "solid"]), min(lines$linewidth[lines$linetype == "solid"]))
  expect_gt(max(lines$linewidth), min(lines$linewidth))
})
