test_that("variables are logged and standardised, and time starts at zero", {
  series <- TS.format(hare_lynx, c(2, 3))
  expect_s3_class(series, "data.frame")
  expect_equal(series$year, 0:90)
  expect_equal(series$lynx, as.vector(scale(log(hare_lynx$lynx))))
  expect_identical(series, TS.format(hare_lynx, TRUE))
  expect_identical(series, TS.format(hare_lynx, c("lynx", "hare"), time = "year"))
})

test_that("a matrix stays a matrix, with or without names, and one variable is enough", {
  series <- TS.format(unname(as.matrix(hare_lynx)), 2:3)
  expect_true(is.matrix(series))
  expect_equal(unname(series[, 2]), hare_series()$hare)
  expect_equal(TS.format(hare_lynx[1:2], 2)$hare, hare_series()$hare)
})

test_that("rows and columns taken with [ keep the user's units", {
  for (whole in list(hare_series(), TS.format(as.matrix(hare_lynx), 2:3))) {
    result <- quick_fit(whole[31:70, c("year", "lynx")])
    states <- fitted(result)
    expect_equal(states$time, 1875:1914)
    expect_equal(states$estimate + residuals(result)$estimate, hare_lynx$lynx[31:70])
    expect_false(inherits(whole[, -1], "econode_ts"))
  }
})

test_that("formatting a formatted part standardises it again and still remembers", {
  again <- TS.format(hare_series()[31:70, ])
  expect_equal(again, TS.format(hare_lynx[31:70, ], TRUE))
  expect_refusal(TS.format(again, 2), "already formatted")
})

test_that("times come back exactly, in their class", {
  hours <- as.POSIXct("2020-01-01", "UTC") + 0:90 * 3600
  for (times in list(1845.1 + 0.1 * (0:90), as.Date("2020-01-01") + 0:90, hours)) {
    series <- TS.format(data.frame(when = times, hare_lynx[-1]), TRUE)
    expect_identical(unique(effects(quick_fit(series))$time), times)
  }
})

test_that("values below detection get one warning, and an argument changes what is done", {
  data <- transform(hare_lynx, hare = replace(hare, c(3, 9), c(0, -0.01)), lynx = replace(lynx, 4, 0))
  restored <- function(...) {
    warnings <- capture_warnings(series <- TS.format(data, TRUE, ...))
    expect_length(warnings, 1)
    expect_match(warnings, "3 zero or negative values")
    user_values(series$hare, "hare", recall(series))[c(3, 9)]
  }
  expect_equal(restored(), rep(min(hare_lynx$hare) / 2, 2))
  expect_equal(restored(below_detection = c(lynx = 1, hare = 0.25)), c(0.25, 0.25))
  expect_equal(restored(below_detection = "missing"), c(NA_real_, NA_real_))
  expect_refusal(TS.format(data, TRUE, below_detection = "error"), "hare.*row 3")
  expect_refusal(TS.format(transform(hare_lynx, lynx = replace(lynx, 7, -99)), TRUE), "lynx.*row 7 holds -99")
})

test_that("an unlogged count gets a message, and a trait does not", {
  expect_message(TS.format(hare_lynx, "hare"), "lynx looks like a count", class = "econode_message")
  expect_silent(TS.format(transform(hare_lynx, size = 10 + sin(year)), 2:3))
  expect_silent(TS.format(hare_lynx, FALSE))
})

test_that("bad tables are refused by column and row", {
  with_lynx <- function(values) TS.format(replace(hare_lynx, "lynx", list(values)), TRUE)
  expect_refusal(with_lynx(5), "lynx is constant")
  expect_refusal(with_lynx(NA), "lynx is empty")
  expect_refusal(with_lynx(replace(hare_lynx$lynx, 12, "lots")), "lynx is text.*row 12.*lots")
  expect_refusal(with_lynx(factor(hare_lynx$lynx)), "lynx is text")
  expect_refusal(with_lynx(replace(hare_lynx$lynx, 40, Inf)), "lynx is infinite in row 40")
  expect_refusal(TS.format(hare_lynx[1:2, ]), "2 rows")
  expect_refusal(quick_fit(hare_series()[1:4, ]), "Too few rows: hare is measured at 4 times")
  expect_refusal(TS.format(transform(hare_lynx, year = replace(year, 6, NA))), "year is missing in row 6")
  expect_refusal(TS.format(hare_lynx, "wolf"), "wolf")
  expect_refusal(TS.format(hare_lynx, 1:2), "year, which is not a species")
  expect_refusal(TS.format(hare_lynx, 4), "positions from 1 to 3")
  expect_refusal(TS.format(hare_lynx, covariates = 1), "more than one role")
  expect_refusal(TS.format(setNames(hare_lynx, c("t", "a", "a"))), "More than one column")
  expect_refusal(TS.format(1:10), "data frame or a matrix")
  expect_refusal(TS.format(hare_lynx, indexlog = 2), "indexlog")
})

test_that("a series edited after formatting is refused", {
  series <- hare_series()
  series$wolf <- sin(1:91)
  expect_message(model <- NODE.init(series), "no record")
  expect_equal(model$N, 4)
  expect_refusal(fit(model), "wolf was added")
})

test_that("renamed columns keep their units", {
  for (table in list(hare_lynx, as.matrix(hare_lynx))) {
    series <- TS.format(table, TRUE)
    colnames(series) <- c("t", "H", "L")
    expect_equal(series, TS.format(`colnames<-`(table, c("t", "H", "L")), TRUE))
  }
})

test_that("lost units and doubtful roles are pointed out", {
  series <- hare_series()
  expect_message(NODE.init(transform(series, hare = hare)), "no record")
  expect_identical(quick_fit(as.data.frame(series))$members, quick_fit(series)$members)
  expect_equal(rbind(series[1:40, ], series[41:91, ]), series)
  expect_refusal(rbind(TS.format(hare_lynx[1:9, ], TRUE), series), "different scales")
  expect_message(TS.format(cbind(X = 1:91, hare_lynx), TRUE), "year is taken as the time") |> expect_message("X")
  expect_message(TS.format(hare_lynx[-1], TRUE), "hare is taken as time")
  expect_message(TS.format(rbind(hare_lynx, hare_lynx), TRUE), "starts again")
})

test_that("column names are only text", {
  names <- c("t %s", "50% {cover}", "lynx `\u00e9`")
  result <- quick_fit(TS.format(setNames(hare_lynx, names), TRUE))
  expect_setequal(interactions(result)$from, names[-1])
  expect_output(print(summary(result)), "50% {cover}", fixed = TRUE)
  expect_refusal(TS.format(setNames(transform(hare_lynx, hare = 1), names)), "50% \\{cover\\} is constant")
})
