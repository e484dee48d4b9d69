# Each spelling gives `rows` times as they are written, and as the numbers that they stand for.
random_days <- function(rows) as.Date("1995-01-01") + sample(9000, 1) + cumsum(sample(5:20, rows, TRUE))
random_months <- function(rows) {
  seq(as.Date(sprintf("%d-%d-1", sample(1960:2015, 1), sample(12, 1))), by = "month", length.out = rows)
}
random_years <- function(rows) 2000 - sample(2:(rows - 2), 1) + seq_len(rows)
random_stamps <- function(rows) as.POSIXct("2021-06-01", "UTC") + 3600 * cumsum(sample(3:9, rows, TRUE))
in_formats <- function(draw, ...) {
  function(rows) {
    times <- draw(rows)
    list(written = as.data.frame(lapply(list(...), format, x = times), optional = TRUE), times = as.numeric(times))
  }
}
by_rule <- function(draw, name, write) {
  function(rows) {
    times <- draw(rows)
    list(written = stats::setNames(data.frame(write(times)), name), times = times)
  }
}
random_counts <- function(rows) cumsum(sample(3, rows, TRUE))

time_spellings <- list(
  numbers = by_rule(random_counts, "day", identity),
  labels = by_rule(random_counts, "time", function(days) paste0("D", days)),
  iso = in_formats(random_days, date = "%Y-%m-%d"), dotted = in_formats(random_days, Datum = "%d.%m.%Y"),
  packed = in_formats(random_days, fecha = "%Y%m%d"), packed_months = in_formats(random_months, month = "%Y%m"),
  pointed_months = in_formats(random_months, time = "%Y.%m"),
  slashed_months = in_formats(random_months, mois = "%m/%Y"),
  year_month = in_formats(random_months, Jahr = "%Y", Monat = "%m"),
  year_month_day = in_formats(random_days, day = "%d", month = "%m", year = "%Y"),
  year_and_its_day = in_formats(random_days, year = "%Y", doy = "%j"),
  date_clock = in_formats(random_stamps, date = "%Y-%m-%d", time = "%H:%M"),
  all_parts = in_formats(random_stamps, year = "%Y", month = "%m", day = "%d", hour = "%H"),
  clock = by_rule(
    function(rows) 1.5 * random_counts(rows), "Time", function(h) sprintf("%d:%02d:00", h %/% 1, h %% 1 * 60)
  ),
  winters = by_rule(random_years, "season", function(years) sprintf("%d-%02d", years, (years + 1) %% 100)),
  short_years = by_rule(random_years, "year", function(years) sprintf("%02d", years %% 100)),
  new_year = by_rule(function(rows) 330 + 7 * seq_len(rows), "day", function(days) (days - 1) %% 365 + 1)
)

# Each writes the `times` and `values`, and reads them back as a table.
layouts <- list(
  wide = function(times, values) read_quietly(cbind(times, values), sep = sample(c(",", "\t", ";"), 1), decimal = "."),
  cluttered = function(times, values) {
    read_quietly(cbind(ID = seq_len(nrow(values)), times, values, Summe = rowSums(values), lat = 54.3, note = "ok"))
  },
  long = function(times, values) {
    read_quietly(cbind(lengthened(times, values, c("Art", "Anzahl")), observer = c("x", "y", "y")))
  },
  long_in_r = function(times, values) lengthened(times, values, c("scientific_name", "individuals")),
  subsamples = function(times, values) {
    read_quietly(rbind(lengthened(times, values %/% 3), lengthened(times, values - values %/% 3)), repeats = "sum")
  },
  animals = function(times, values) {
    long <- lengthened(times, values)
    read_quietly(long[rep(seq_len(nrow(long)), long$count), names(long) != "count"])
  },
  blocks = function(times, values) {
    early <- seq_len(nrow(values)) <= sample(3:10, 1)
    read_quietly(c(table_lines(cbind(times, values)[early, ]), "", table_lines(cbind(times, rev(values))[!early, ])))
  },
  turned = function(times, values) {
    corner <- if (ncol(times) == 1 && names(times) != "day") "taxon" else names(times)[1]
    read_quietly(turned(cbind(times[-1], values), corner, times[[1]]))
  },
  with_sheet = function(times, values) {
    names <- sprintf("S-%03d", sample(999, nrow(values)))
    otus <- cbind(turned(values, "#OTU ID", names), taxonomy = "Bacteria; Firmicutes")
    read_quietly(otus, samples = table_file(cbind(sample = names, times)[order(names), ]), sep = "\t")
  }
)

for (layout in names(layouts)) {
  test_that(paste("a random community comes back from the layout", layout, "under every spelling of time"), {
    withr::local_seed(match(layout, names(layouts)))
    for (spelling in names(time_spellings)) {
      rows <- sample(14:24, 1)
      times <- time_spellings[[spelling]](rows)
      names <- sample(c("algae", "Daphnia pulex", "chlor\u00e9lle", "Keratella_sp", "B12", "perch"), sample(c(3, 6), 1))
      values <- stats::setNames(as.data.frame(matrix(3 + rpois(rows * length(names), 9), rows)), names)
      series <- format_quietly(layouts[[layout]](times$written, values), measured = "counts")
      found <- raw_table(series)$table
      expect_setequal(recall(series)$species, names)
      expect_equal(found[names], values, ignore_attr = "row.names", label = spelling)
      expect_equal(as.numeric(found[[recall(series)$time]]), times$times, label = spelling)
    }
  })
}
