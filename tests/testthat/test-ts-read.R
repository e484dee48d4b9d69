read_text <- function(lines, ..., to = "UTF-8", mark = NULL, end = "\n") {
  file <- withr::local_tempfile()
  writeBin(c(as.raw(mark), iconv(paste0(enc2utf8(lines), end, collapse = ""), "UTF-8", to, toRaw = TRUE)[[1]]), file)
  TS.read(file, ...)
}

clean <- stats::setNames(
  data.frame(c(1, 2, 3, 4), c(1200.5, 0.25, NA, 7), c(3, 14000, 5, -6)), c("day", "Daphnia pulex", "chlor\u00e9lle")
)
plain <- c("day,Daphnia pulex,chlor\u00e9lle", "1,1200.5,3", "2,0.25,14000", "3,,5", "4,7,-6")

test_that("encodings and line ends make no difference", {
  expect_identical(expect_silent(read_text(plain)), clean)
  expect_identical(read_text(plain, mark = c(0xef, 0xbb, 0xbf), end = "\r\n"), clean)
  expect_identical(read_text(plain, to = "UTF-16LE", mark = c(0xff, 0xfe), end = "\r"), clean)
  expect_identical(read_text(plain, to = "UTF-16BE"), clean)
  expect_message(legacy <- read_text(plain, to = "windows-1252"), "encoding")
  expect_identical(legacy, clean)
  expect_identical(expect_silent(read_text(plain, to = "CP850", encoding = "CP850")), clean)
})

test_that("delimiters, decimal marks and thousands make no difference", {
  name <- names(clean)[3]
  forms <- list(
    c(paste0("day;Daphnia pulex;", name), "1;1.200,5;3", "2;0,25;14.000", "3;n/a;5", "4;7;\u22126"),
    c(paste0("day\t\"Daphnia pulex\"\t", name), "1\t1,200.5\t3", "2\t0.25\t14,000", "3\t#N/A\t5", "4\t7\t-6"),
    c("sep=|", paste0(" day | Daphnia pulex|", name), "1|1 200,5|3", "2|0,25|14\u00a0000", "3|NaN|5", "4|7|-6"),
    c(paste0("day  Daphnia pulex  ", name), "  1         1200.5          3", "  2           0.25      14000",
      "  3                         5", "  4              7         -6"),
    c(
      paste0("\"day\" \"Daphnia pulex\" ", name), "\"1\" 1 1200.5 3", "\"2\" 2 0.25 14000", "\"3\" 3 NA 5",
      "\"4\" 4 7 -6"
    )
  )
  for (lines in forms) expect_identical(suppressMessages(read_text(lines)), clean)
})

test_that("titles, units, notes and empty lines are left out, and that is said", {
  lines <- c("Pond survey, 2020", "", paste0(
    ",", c(plain[1], "(d),(per l),(per ml)", plain[2:3])
  ), ",,,", "# pump failed",
             paste0(",", c(plain[4:5], "Total,1207.75,14002")), "Source: field book 3")
  expect_message(table <- read_text(lines), "5 lines.*Pond survey.*units.*pump.*Total.*Source")
  expect_identical(table, clean)
  expect_message(table <- read_text(paste0(c("", 1:4), ",", plain)), "only names the rows")
  expect_identical(table, clean)
  expect_equal(read_text(c("t,pot,n", "1,5\" pot,2", "2,a,3", "3,7\" pot,4"))$n, 2:4)
})

test_that("what is ambiguous or wrong names the line and the remedy", {
  expect_refusal(read_text(c("t;n", "1;1,234", "2;5")), "Line 2.*1,234.*decimal")
  expect_equal(read_text(c("t;n", "1;1,234", "2;5"), decimal = ".")$n, c(1234, 5))
  expect_equal(read_text(c("t;n", "1;1,234", "2;5"), decimal = ",")$n, c(1.234, 5))
  dates <- c("date,n", "03/04/2020,1", "05/04/2020,2")
  expect_refusal(read_text(dates), "03/04/2020.*date_order")
  expect_equal(read_text(dates, date_order = "mdy")$date, as.Date(c("2020-03-04", "2020-05-04")))
  expect_equal(read_text(c(dates, "25/04/2020,3"))$date[1], as.Date("2020-04-03"))
  expect_refusal(read_text(c(plain, "5,1O,2")), "Line 6.*1O.*Daphnia pulex")
  expect_refusal(read_text(c(plain, "5,1,5,2")), "Line 6.*without a name")
  expect_refusal(read_text(c(plain, "5,ND,2")), "undetected")
  expect_equal(read_text(c(plain, "5,ND,2"), undetected = "ND")[5, 2], 0)
  expect_warning(read_text(c(plain, "5,-999,2")), "code for missing")
  expect_refusal(read_text(c("t,a,a", "1,2,3")), "More than one column")
  expect_refusal(read_text(""), "no table")
  expect_refusal(TS.read(tempdir()), "no readable file")
})

test_that("times keep their class through a fit", {
  stamps <- read_text(c("when,n", "2020-03-01T23:30:00+02:00,1", "2 Mar 2020 1:05 PM,2"))$when
  expect_equal(stamps, as.POSIXct(c("2020-03-01 21:30:00", "2020-03-02 13:05:00"), "UTC"))
  table <- read_text(
    c("date,hare,lynx", paste(as.Date("2020-01-01") + 7 * 0:29, hare_lynx$hare[1:30], hare_lynx$lynx[1:30], sep = ","))
  )
  result <- fit(GLV.init(TS.format(table, TRUE)), "midpoint", seed = 1)
  expect_s3_class(effects(result)$time, "Date")
  yearly <- fit(GLV.init(hare_lynx[1:30, ]), "midpoint", seed = 1)
  expect_equal(7 * interactions(result)$estimate, interactions(yearly)$estimate)
  expect_output(print(result), "per day")
})

test_that("a stated limit of detection reaches the series", {
  expect_message(table <- read_text(c("t,n", "1,<0.1", "2,4", "3,2", "4,9")), "below detection")
  expect_equal(table$n, c(0, 4, 2, 9))
  expect_warning(TS.format(table, TRUE), "set to 0.05")
})

test_that("long tables are widened, with gaps for series and zeros for endpoints", {
  expect_message(series <- read_text(c("species,day,count", "a,1,5", "b,1,6", "a,2,7")), "1 unlisted value is NA")
  expect_equal(series, data.frame(day = 1:2, a = c(5, 7), b = c(6, NA)))
  ends <- suppressMessages(read_text(c("mix,species,biomass", "1,a,5", "1,b,6", "2,a,7", "3,b,8")))
  expect_equal(unname(COMMUNITY.init(ends)$data), cbind(c(5, 7, 0), c(6, 0, 8)))
  expect_refusal(read_text(c("species,day,count", "a,1,5", "a,1,6")), "repeats")
})

test_that("a workbook reads like its text", {
  skip_if_not_installed("readxl")
  skip_if_not_installed("openxlsx")
  file <- withr::local_tempfile(fileext = ".xlsx")
  dated <- data.frame(date = as.Date("2020-04-03") + 0:2, n = c(1.234, NA, 1 / 3), site = c("a", "b", "b"))
  openxlsx::write.xlsx(list(first = clean, second = dated), file, startRow = 3, startCol = 2)
  expect_message(table <- TS.read(file), "sheet")
  expect_identical(table, clean)
  expect_equal(TS.read(file, sheet = "second"), dated)
})

test_that("every published file with a row per sample reads without help", {
  published("rotifer")
  files <- grep(
    "consumer_resource", dir(Sys.getenv("ECONODE_DATA"), "csv$", recursive = TRUE, full.names = TRUE), invert = TRUE,
    value = TRUE
  )
  for (file in files) {
    expected <- read.csv(file, sep = if (grepl("TS_(AFR|HL)", file)) ";" else ",", na.strings = c("NA", "NaN"))
    expect_equal(unname(as.list(expect_silent(TS.read(file)))), unname(as.list(expected)))
  }
})

test_that("every kind of table gives one series, and proportions get a warning", {
  skip_if_not_installed("tibble")
  skip_if_not_installed("data.table")
  table <- stats::setNames(hare_lynx[1:20, ], c("time", "hare", "lynx"))
  expected <- fitted(quick_fit(TS.format(table, TRUE)))
  forms <- list(
    tibble::as_tibble(table), data.table::as.data.table(table), as.matrix(table), ts(table[-1], table$time[1])
  )
  for (form in forms) expect_equal(fitted(quick_fit(TS.format(form, TRUE))), expected)
  expect_warning(TS.format(cbind(table[1], round(table[-1] / rowSums(table[-1]), 2)), TRUE), "proportions")
})
