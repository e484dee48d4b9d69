counts <- pond_counts()
days <- data.frame(day = 1:24)
long <- lengthened(days, counts)

test_that("cells are cut as R's own reader cuts them", {
  withr::local_seed(1)
  for (round in 1:30) {
    cells <- matrix(replicate(12, paste(sample(c("a", "1", ",", "\"", "\n", ";"), 3, TRUE), collapse = "")), 4)
    lines <- utils::capture.output(write.csv(cells, row.names = FALSE))
    found <- split_cells(paste(lines, collapse = "\n"), ",")
    expect_equal(matrix(found$texts[found$codes], ncol = 3, byrow = TRUE)[-1, ], cells)
  }
  found <- split_cells("a, \"b,c\" ,5\" pot\n\n\"open,2\nlast", ",")
  expect_equal(trimws(found$texts[found$codes]), c("a", "b,c", "5\" pot", "\"open", "2", "last"))
  expect_equal(found[c("counts", "lines")], list(counts = 3:1, lines = c(1, 3, 4)))
  expect_equal(decode(as.raw(c(0xef, 0xbb, 0xbf, 0x61, 0x0d, 0x0a, 0x62, 0x0d)), NULL), "a\nb\n")
})

test_that("rows are grouped as match() groups them", {
  withr::local_seed(2)
  for (size in c(2, 50, 5000)) {
    columns <- lapply(list(c(NA, 0, runif(size)), c(NA, letters), size), sample, 300, TRUE)
    keys <- do.call(paste, columns)
    expect_equal(group_rows(columns), match(keys, unique(keys)))
    expect_equal(first_rows(group_rows(columns)), which(!duplicated(keys)))
  }
})

test_that("the table, its layout and its types are found one after another", {
  grid <- text_grid("Pond\ntaxon,0,2,4\nalgae,5,<1,7\nciliates,1,2,3\nTotal,6,2,10", NULL, 0, list())
  expect_equal(row_roles(grid, NULL, FALSE), c("title", "header", "data", "data", "total"))
  cells <- suppressMessages(find_layout(find_table(grid, list(), NULL, FALSE), NULL))
  expect_named(cells$columns, c("time", "algae", "ciliates"))
  table <- suppressMessages(type_columns(cells, list()))
  expect_equal(lapply(table, as.double), list(time = c(0, 2, 4), algae = c(5, 0, 7), ciliates = 1:3))
  expect_equal(cell_limits(table$algae), c(NA, 1, NA))
})

test_that("where two readings are plausible both are shown, and each argument gives its own", {
  months <- cbind(month = rep(1:12, 2), counts)
  expect_refusal(read_quietly(months), "cycle = 12.*numbers = \"month\"")
  expect_equal(read_quietly(months, cycle = 12)$month, 1:24)
  expect_equal(recall(format_quietly(read_quietly(months, numbers = "month")))$times, 1:12)

  both <- cbind(long, biomass = long$count / 7)
  expect_refusal(read_quietly(both), "abundance = \"count\".*abundance = \"biomass\".*species = FALSE")
  expect_equal(read_quietly(both, abundance = "biomass")$algae, counts$algae / 7)
  expect_equal(read_quietly(both, species = FALSE), both)

  twice <- rbind(long, transform(long, count = count + 2))
  expect_refusal(read_quietly(twice), "\"sum\".*\"mean\".*\"keep\"")
  expect_refusal(format_quietly(twice), "\"sum\".*go to `TS.read")
  expect_equal(read_quietly(twice, repeats = "mean")$algae, counts$algae + 1)
  expect_equal(read_quietly(twice, repeats = "keep")$algae, c(counts$algae, counts$algae + 2))

  roles <- cbind(long, rooli = c("x", "y", "y"))
  expect_refusal(read_quietly(roles), "by = \"day\".*by = c\\(\"day\", \"rooli\"\\)")
  expect_equal(read_quietly(roles, by = "day"), cbind(days, counts))
  expect_equal(nrow(read_quietly(roles, by = "rooli", unlisted = 0)), 48)

  square <- turned(counts[1:4, ], "", paste0("S", 1:4))
  expect_refusal(read_quietly(square), "taxa_as_rows = TRUE.*taxa_as_rows = FALSE")
  expect_equal(read_quietly(square, taxa_as_rows = TRUE)$algae, counts$algae[1:4])
  expect_named(read_quietly(square, taxa_as_rows = FALSE), paste0("S", 1:4))
})

test_that("the values, and never a name alone, decide between 0 and NA", {
  unlisted <- function(table, name) {
    found <- tryCatch(read_quietly(stats::setNames(table, c(name, names(table)[-1]))), econode_error = function(e) NULL)
    if (is.null(found)) "asked" else as.character(found$rotifers[2])
  }
  readings <- function(table) vapply(c("day", "census", "plot"), unlisted, "", table = table, USE.NAMES = FALSE)
  sparse <- long[-seq(5, 72, 5), ]
  expect_equal(readings(long[-5, ]), c(NA, NA, "asked"))
  expect_equal(readings(sparse), c("asked", "asked", "0"))
  expect_equal(readings(transform(sparse, count = count %/% 50 + 1)), c("0", "0", "0"))
  expect_equal(readings(transform(sparse, count = count %/% 50)), c(NA, "asked", "asked"))
})

test_that("a long table keeps what it says of samples, and sums the classes of a species", {
  warm <- cbind(long, temperature = replace(rep(10 + sin(1:24), each = 3), c(FALSE, TRUE, TRUE), NA))
  table <- read_quietly(rbind(cbind(warm, stage = "adult"), cbind(warm, stage = "larva")))
  expect_equal(table[names(counts)], 2 * counts)
  expect_equal(recall(format_quietly(table))$species, names(counts))
  expect_equal(format_quietly(warm, covariates = "temperature"), format_quietly(read_quietly(warm), covariates = 2),
               tolerance = 1e-10)
  alone <- lengthened(days, counts[1:2])
  expect_equal(nrow(read_quietly(cbind(alone, tank = c("A", "B")), unlisted = 0)), 48)
  latin <- cbind(genus = c("Poa", "Poa", "Carex"), transform(long, species = c("annua", "nana", "nana")))
  expect_named(read_quietly(latin), c("day", "Poa annua", "Poa nana", "Carex nana"))
})

test_that("spellings are joined only where that is clear", {
  with_name <- function(name) replace(long, "species", list(replace(long$species, c(5, 8), name)))
  expect_message(table <- TS.read(with_name("ROTIFERS")), "ROTIFERS") |> expect_message("long")
  expect_equal(table, cbind(days, counts))
  expect_warning(read_quietly(with_name("rotifres"), unlisted = NA), "rename")
  expect_equal(read_quietly(with_name("rotifres"), rename = c(rotifres = "rotifers")), cbind(days, counts))
  expect_named(read_quietly(transform(long, species = c("alga", "Alga", "ALGA"))), c("day", "alga", "Alga", "ALGA"))
  expect_refusal(read_quietly(with_name("NA")), "missing in row 5.*rename")
  expect_warning(format_quietly(cbind(days, counts, Algae = rev(counts$algae))), "different species")
  namesakes <- turned(stats::setNames(counts, c("a", "b", "a")), "taxon", 1:24)
  expect_refusal(read_quietly(namesakes), "more than once")
  expect_equal(read_quietly(namesakes, repeats = "sum")$a, counts$algae + counts$ciliates)
})

test_that("blocks that repeat their times, and taxa by site, stay separate series", {
  half <- function(rows) cbind(day = 1:12, counts[rows, ])
  table <- read_quietly(c("North", table_lines(half(1:12)), "", "South", table_lines(half(13:24)[c(1, 4:2)])))
  expect_equal(table, cbind(day = rep(1:12, 2), counts, block = rep(c("North", "South"), each = 12)))
  expect_refusal(format_quietly(table), "replicate = \"block\".*omit = \"block\"")
  sites <- cbind(site = rep(c("N", "S"), each = 3), rbind(
    turned(counts[1:12, ], "species", 2001:2012), turned(counts[13:24, ], "species", 2001:2012)
  ))
  expect_equal(read_quietly(sites), cbind(year = 2001:2012, site = rep(c("N", "S"), each = 12), counts))
})

test_that("a sample sheet that does not match is refused, and one that half matches is warned of", {
  otus <- turned(counts[1:4, ], "OTU", c("007", "08", "9", "10"))
  sheet <- data.frame(name = c("10", "9", "08", "007"), day = 4:1)
  expect_equal(read_quietly(otus, samples = sheet)$day, 1:4)
  expect_warning(table <- read_quietly(otus, samples = sheet[-1, ]), "not in the sample sheet.*10")
  expect_equal(table$algae, counts$algae[1:3])
  expect_refusal(read_quietly(otus, samples = sheet[c(1:4, 1), ]), "more than once")
  expect_refusal(read_quietly(otus, samples = data.frame(name = letters[1:3], day = 21:23)), "No sample")
  expect_refusal(read_quietly(otus, samples = 3), "samples")
})

test_that("a table too large to widen is refused in words", {
  withr::local_options(econode.memory = 0.05)
  expect_refusal(read_quietly(data.frame(day = 1:4000, species = paste0("otu", 1:4000), count = 1)), "4,000 samples by")
})

test_that("a workbook's clock is read as hours", {
  skip_if_not_installed("readxl")
  skip_if_not_installed("openxlsx")
  book <- openxlsx::buildWorkbook(data.frame(time = c(0.25, 0.75, 1.5), n = 1:3))
  openxlsx::addStyle(book, 1, openxlsx::createStyle(numFmt = "[h]:mm:ss"), rows = 2:4, cols = 1)
  openxlsx::saveWorkbook(book, file <- withr::local_tempfile(fileext = ".xlsx"))
  expect_equal(suppressMessages(TS.read(file))$time, c(6, 18, 36))
})

test_that("lines of totals, of nothing, and with a separate < are read for what they are", {
  both <- transform(long, count = 2 * count)
  classes <- rbind(cbind(long, sex = "F"), cbind(long, sex = "M"), cbind(both, sex = "Total"))
  expect_equal(read_quietly(classes), cbind(days, 2 * counts))
  empty <- read_quietly(c("day,species,count", "1,vole,2", "1,shrew,1", "2,none,0", "3,vole,1"))
  expect_equal(empty, data.frame(day = 1:3, vole = c(2, 0, 1), shrew = c(1, 0, 0)))
  signed <- read_quietly(cbind(long, sign = replace(character(72), 2, "<")))
  expect_equal(cell_limits(signed[["rotifers"]])[1:2], c(counts$rotifers[1], NA))
  expect_warning(read_quietly(cbind(long, unit = rep(c("per l", "per m3"), each = 36))), "one unit")
  expect_refusal(read_quietly(transform(long, day = replace(day, 2, ""))), "day is missing in row 2")
})

test_that("moments of single records, months across and seasons make one time", {
  stamps <- sprintf("2019-05-%02dT08:%02d", long$day, 1:3)
  expect_equal(read_quietly(transform(long, day = stamps)), cbind(day = as.Date("2019-04-30") + 1:24, counts))
  grid <- stats::setNames(data.frame(2001:2002, matrix(counts$algae, 2, byrow = TRUE)), c("Year", month.abb))
  monthly <- seq(as.Date("2001-01-01"), by = "month", length.out = 24)
  expect_equal(read_quietly(grid)[c("date", "abundance")], data.frame(date = monthly, abundance = counts$algae))
  by_month <- function(rows) table_lines(cbind(month = 1:12, counts[rows, ]))
  expect_equal(read_quietly(c("2001", by_month(1:12), "2002", by_month(13:24)))$date, monthly)
  seasons <- read_quietly(cbind(year = rep(2001:2012, each = 2), season = c("spring", "autumn"), counts))
  expect_equal(seasons$date[1:3], as.Date(c("2001-04-01", "2001-10-01", "2002-04-01")))
  twice <- read_quietly(cbind(date = rep(monthly[1:12], each = 2), time = c("0600", "1830"), counts))
  expect_equal(format(twice$date[1:2], "%H:%M"), c("06:00", "18:30"))
  expect_equal(read_quietly(cbind(doy = c(340, 354, 3, 17), counts[1:4, ]))$doy, c(340, 354, 368, 382))
})

test_that("turned tables lose their higher ranks and row numbers, and a sheet's time is not guessed", {
  ranks <- stats::setNames(cbind(rowSums(counts), counts), c("k__B", paste0("k__B|p__", names(counts))))
  expect_equal(ncol(read_quietly(turned(ranks, "clade", 1:24))), 4)
  sites <- cbind(ID = 1:6, Location = rep(c("N", "S"), each = 3), rbind(
    turned(counts[1:12, ], "Binomial", 2001:2012), turned(counts[13:24, ], "Binomial", 2001:2012)
  ))
  expect_named(read_quietly(sites), c("year", "Location", names(counts)))
  otus <- turned(counts[1:4, ], "OTU", paste0("A", 1:4))
  sheet <- data.frame(weight = 21:24, since = c(0, 3, 7, 9), row.names = paste0("A", 1:4))
  expect_equal(read_quietly(otus, samples = sheet[2])$since, sheet$since)
  expect_refusal(format_quietly(read_quietly(otus, samples = sheet)), "time = \"weight\".*time = \"since\"")
})
