# What TS.format() is told of reads, totals, events and taxa.

sequenced <- function() {
  data.frame(
    mouse = rep(c("a", "b"), each = 4), day = c(0, 1, 2, 4), qpcr = c(2, NA, 8, 5, 1, 3, NA, NA),
    A = c(510, 802, 365, 950, 12, 0, 40, 77), B = c(488, 390, 97, 121, 60, 33, 0, 5), C = c(0, 0, 9, 30, 0, 0, 0, 0)
  )
}

format_reads <- function(table = sequenced(), ...) {
  TS.format(table, time = "day", replicate = "mouse", measured = "reads", total = "qpcr", ...)
}

first_replicate <- function(series) series_layout(series)$core$replicates[[1]]

test_that("reads reach the core whole, with their depths and totals, also after rows are taken", {
  series <- format_reads()
  own <- first_replicate(series)
  expect_equal(own$columns[[1]]$count, c(510, 802, 365, 950))
  expect_equal(own$columns[[3]]$depth, c(998, 1192, 471, 1101))
  expect_equal(own$totals, list(row = c(1, 3, 4), log = log(c(2, 8, 5))))
  # The missing total lies between 2 and 8.
  expect_equal(own$columns[[1]]$effort, c(998, 1192, 471, 1101) / c(2, 4, 8, 5))
  expect_equal(first_replicate(TS.format(series[c(4, 1, 3, 5), ]))$columns[[2]]$count, c(488, 97, 121))
  expect_equal(raw_table(series)$table[names(sequenced())], sequenced())
  expect_error(series_layout(series[names(series) != "C"]), "C was added or removed")
})

test_that("a total may be repeated in columns or in rows", {
  table <- transform(sequenced(), again = c(3, 4, rep(NA, 6)))
  table <- rbind(table, transform(table[1, ], qpcr = 7, again = NA, A = NA, B = NA, C = NA))
  series <- TS.format(table, time = "day", replicate = "mouse", measured = "reads", total = c("qpcr", "again"))
  totals <- first_replicate(series)$totals
  expect_equal(lapply(split(exp(totals$log), totals$row), sort), list(`1` = c(2, 3, 7), `2` = 4, `3` = 8, `4` = 5))
})

test_that("proportions come back as they were given, in any unit", {
  for (whole in c(1, 100)) {
    table <- sequenced()
    table[4:6] <- whole * table[4:6] / rowSums(table[4:6])
    series <- expect_silent(TS.format(table[-3], time = "day", replicate = "mouse", measured = "proportions"))
    expect_equal(raw_table(series)$table[names(table)[-3]], table[-3])
    expect_equal(as_measured(as.data.frame(forget(series)), "A", recall(series)), table$A / whole)
  }
})

test_that("bad reads and totals get a clear error, and a sample without reads a stated treatment", {
  expect_error(format_reads(transform(sequenced(), A = A + 0.5)), "fractional count.*proportions")
  expect_error(format_reads(transform(sequenced(), qpcr = qpcr - 1)), "total qpcr is zero in row 5")
  expect_error(format_reads(transform(sequenced(), qpcr = NA)), "missing in every row")
  expect_error(TS.format(sequenced()[-1], TRUE, total = "qpcr"), "no species is measured as reads")
  expect_error(TS.format(sequenced()[c(2, 4)], measured = "reads"), "two species or more")
  empty <- sequenced()
  empty[3, 4:6] <- 0
  expect_message(series <- format_reads(empty), "Row 3 has no reads")
  expect_equal(first_replicate(series)$columns[[1]]$row, c(1, 2, 4))
})

test_that("any constant sum that was not declared draws a warning", {
  rarefied <- data.frame(day = 1:4, A = c(300, 1200, 2500, 4000), B = c(4700, 3800, 2500, 1000))
  expect_warning(TS.format(rarefied, TRUE), "sum to 5,000.*measured")
  expect_silent(TS.format(rarefied, measured = "reads"))
})

test_that("events reach the replicates and species that they name", {
  events <- data.frame(
    mouse = c(NA, "b", "a", "a"), time = c(0.1 + 0.2 + 0.7, 1, 3, 3), variable = c(NA, "A", "B", "B"),
    multiply = c(0.1, 0.5, NA, 1), add = c(0, 0, 0, 2), name = c(NA, NA, "dose", NA)
  )
  layout <- series_layout(format_reads(events = events))
  found <- lapply(layout$core$replicates, `[[`, "events")
  expected <- data.frame(time = c(1, 1, 1, 3), state = c(1:3, 2), multiply = c(0.1, 0.1, 0.1, 1), add = c(0, 0, 0, 2))
  expect_equal(found[[1]], cbind(expected, size = c(0, 0, 0, 1)))
  expect_equal(found[[2]]$multiply, c(0.05, 0.1, 0.1))
  expect_identical(found[[1]]$time[1], 1)
  renamed <- format_reads(events = events)
  names(renamed)[5] <- "Bee"
  expect_equal(fitted_sizes(recall(renamed)), data.frame(name = "dose", variable = "Bee", kind = "multiply"))
})

test_that("a species that an event adds is absent until then, and is then there even if it is never found", {
  late <- function(time) data.frame(time, variable = "C", add = NA)
  layout <- series_layout(format_reads(events = late(1.5)))
  expect_equal(absences_by_row(layout)[3, ], rep(c(TRUE, TRUE, FALSE, FALSE), 2))
  expect_false(any(absences(layout)))
  expect_equal(absences(series_layout(format_reads()))[3, ], c(FALSE, TRUE))
  expect_message(series <- format_reads(events = late(2)), "just before that sample")
  expect_equal(absences_by_row(series_layout(series))[3, ], c(TRUE, TRUE, FALSE, FALSE, TRUE, TRUE, TRUE, FALSE))
})

test_that("bad events get a clear error", {
  refused <- function(message, ...) expect_refusal(format_reads(events = data.frame(...)), message)
  refused("event at 9 lies outside the samples, which run from 0 to 4", time = 9, multiply = 0.1)
  refused("event at -1 lies outside the samples of replicate b", time = -1, mouse = "b", multiply = 0.1)
  refused("names D, which is not a species", time = 1, variable = "D", add = 1)
  refused("multiply is negative", time = 1, multiply = -0.1)
  refused("both multiply and add are NA", time = 1, multiply = NA, add = NA)
  refused("must have the columns", time = 1, dilute = 0.1)
  refused("finite times", time = as.Date("2020-01-01"), multiply = 0.1)
  refused("cannot be told apart", time = 1, multiply = NA, name = c("one", "another"))
  refused("B is found at 2 in replicate \"a\", after", time = 1, variable = "B", multiply = 0)
  expect_message(format_reads(events = data.frame(time = 1, mouse = "z", add = 1)), "act only on new data")
  blanks <- data.frame(time = 1:2, variable = "A", multiply = c(0.5, NA), add = c(NA, 1))
  expect_message(format_reads(events = blanks), "empty cell")
  stocking <- data.frame(time = 1850, variable = "lynx", add = 1)
  expect_error(suppressMessages(TS.format(hare_lynx, "hare", events = stocking)), "logged")
})

test_that("the other methods refuse events and bare shares by name", {
  expect_error(fit(GLV.init(format_reads(events = data.frame(time = 1, add = 1))), "midpoint"), "cannot use `events`")
  shares <- TS.format(sequenced()[-3], time = "day", replicate = "mouse", measured = "reads")
  expect_error(fit(NODE.init(shares), "bngm"), "not shares alone")
})

test_that("NA for species that were never added draws a warning", {
  cultures <- data.frame(culture = rep(1:3, each = 2), time = 0:1, A = c(1:4, NA, NA), B = c(NA, NA, 4:1))
  expect_warning(TS.format(cultures, TRUE, time = "time", replicate = "culture"), "never added, write 0")
})

test_that("phyloseq and SummarizedExperiment objects give the series that their table does, lumped or not", {
  skip_if_not_installed("phyloseq")
  skip_if_not_installed("SummarizedExperiment")
  otu <- gut_simulated$otu
  sheet <- `rownames<-`(gut_simulated$samples, colnames(otu))
  format_gut <- function(x, ...) {
    suppressMessages(TS.format(x, time = "day", replicate = "mouse", total = "qpcr", lump = 5, ...))
  }
  expected <- format_gut(data.frame(sheet[c("day", "mouse", "qpcr")], t(otu), row.names = NULL), measured = "reads")
  expect_equal(raw_table(expected)$table$other, unname(colSums(otu[6:11, ])))
  objects <- list(
    phyloseq::phyloseq(phyloseq::otu_table(otu, TRUE), phyloseq::sample_data(sheet[rev(seq_len(nrow(sheet))), ])),
    phyloseq::phyloseq(phyloseq::otu_table(t(otu), FALSE), phyloseq::sample_data(sheet)),
    SummarizedExperiment::SummarizedExperiment(list(logged = log1p(otu), counts = otu), colData = sheet)
  )
  for (object in objects) expect_equal(format_gut(object), expected)
  expect_equal(format_like(objects[[1]], recall(expected))$other, expected$other)
  expect_error(TS.format(objects[[1]]), "Name the column of the sample sheet")
  expect_error(TS.format(objects[[3]], time = "week"), "no column week")
})

test_that("lumping keeps the species with a given share, and those that events name", {
  table <- data.frame(day = 1:3, A = 90:92, B = 5:7, C = 1:3, D = 3:1, E = c(1, 1, 2))
  lumped <- function(...) recall(suppressMessages(TS.format(table, TRUE, ...)))$species
  expect_equal(lumped(lump = 0.04), c("A", "B", "other"))
  expect_equal(lumped(lump = 1, events = data.frame(time = 2, variable = "D", add = 1)), c("A", "D", "other"))
  expect_error(lumped(lump = 1.5), "number of species to keep")
})
