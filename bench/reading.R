# Reading large tables
#
# Long tables of 300,000 lines have 100 species at 300 dates in 10 tanks: one with counts, one with densities that
# nearly all differ, and one as `write.csv()` saves it on Windows, with an observer and a mean length too. Times are the
# best of five, as multiples of that of `read.csv()`, which neither reads the dates nor widens. Files of 100 MB are read
# in a new process, whose peak memory includes R's own. The table that is too large has 300,000 samples of 50,000
# species.

source("bench/common.R")
set.seed(1)

long_table <- function(dates, values) {
  table <- expand.grid(species = sprintf("species %03d", 1:100), tank = LETTERS[1:10], date = dates)[3:1]
  cbind(table, count = values(nrow(table)))
}
saved <- function(table, quote = FALSE) {
  data.table::fwrite(table, file <- tempfile(fileext = ".csv"), quote = quote, eol = if (quote) "\r\n" else "\n")
  file
}
counts <- function(n) rpois(n, exp(rnorm(n, 3)))
densities <- function(n) signif(rlnorm(n), 7)
dates <- function(n) format(as.Date("1990-01-01") + 7 * seq_len(n))

files <- list(
  counts = saved(long_table(dates(300), counts)), densities = saved(long_table(dates(300), densities)),
  "quoted, with further columns" = saved(
    cbind(long_table(dates(300), counts), observer = c("team A", "team B"), mean_length = round(runif(3e5, 1, 9), 2)),
    quote = TRUE
  )
)
for (name in names(files)) {
  seconds <- time_in_turns(list(\() suppressMessages(TS.read(files[[name]])), \() read.csv(files[[name]])), 5)
  report(paste("300,000 lines,", name), seconds[1] / seconds[2], "times")
}

large <- list(
  long = \() long_table(dates(3000), densities),
  "wide, of densities" = \() data.frame(day = 1:11000, matrix(densities(1.1e7), 11000)),
  "taxa as rows, of sparse reads" = \() {
    reads <- matrix(rbinom(4.8e7, 1, 0.1) * rpois(4.8e7, 20), 12000, dimnames = list(NULL, paste("day", 1:4000)))
    data.frame(OTU = paste0("otu", 1:12000), reads, check.names = FALSE)
  }
)
for (name in names(large)) {
  file <- saved(large[[name]]())
  used <- eval(bquote(measure_apart(NULL, suppressMessages(TS.read(.(file))))))
  report(sprintf("%.0f MB, %s: peak memory", file.size(file) / 1e6, name), used[["megabytes"]], "MB")
  report("... time", used[["seconds"]], "s")
  unlink(file)
}

file <- saved(data.frame(day = 1:3e5, species = paste0("otu", 1:5e4), count = 1:3))
refuse <- \() stopifnot(grepl("memory", tryCatch(TS.read(file), econode_error = conditionMessage)))
seconds <- time_in_turns(list(refuse, \() read.csv(file)), 3)
report("Refusing a table too large to widen, against `read.csv()`", seconds[1] / seconds[2], "times")
