pond <- cbind(day = 1:24, pond_counts())
species_of <- function(table, ...) recall(format_quietly(table, ...))$species

test_that("columns that are not species are left out, unless they are kept", {
  extras <- cbind(pond, plankton = pond$algae + pond$rotifers + pond$ciliates, lfd = 101:124, lat = 54.1, note = "calm")
  expect_message(TS.format(extras, TRUE), "plankton")
  expect_equal(species_of(extras), names(pond)[-1])
  expect_equal(species_of(extras, keep = "lfd", omit = "plankton"), c(names(pond)[-1], "lfd"))
  gappy <- transform(pond, algae = replace(algae, 2, NA))
  expect_equal(species_of(cbind(gappy, Total = rowSums(gappy[-1]))), names(pond)[-1])
  expect_warning(format_quietly(cbind(pond, Fangaufwand = c(2, 3))), "effort")
  expect_refusal(format_quietly(cbind(pond, total = 24:1 / 7)), "total = .*omit = .*keep = ")
  expect_equal(species_of(data.frame(day = pond$day, total = pond$algae)), "total")
  odd <- stats::setNames(cbind(pond, 12 + sin(1:24)), c("day", "host", "mouse", "hare_no", "day_length"))
  expect_equal(expect_silent(recall(TS.format(odd, TRUE))$species), names(odd)[-1])
  expect_equal(species_of(cbind(pond, algae_sd = sqrt(pond$algae), Probe = 1:24)), names(pond)[-1])
  expect_message(TS.format(cbind(pond, pH = 7 + sin(1:24)), TRUE), "covariates")
  # A species that only dwarfs another is no sum.
  expect_length(species_of(transform(pond, twin = algae + 0.01, rare = rotifers / 1e4)), 5)
})

test_that("a column that tells series apart is never dropped in silence", {
  tanks <- rbind(cbind(pond, allas = 1), cbind(pond, allas = 2))
  expect_refusal(format_quietly(tanks), "replicate = \"allas\"")
  expect_equal(species_of(tanks, omit = "allas"), names(pond)[-1])
  expect_refusal(format_quietly(cbind(pond, lampi = c("north", "south"))), "replicate = \"lampi\"")
  expect_refusal(format_quietly(cbind(tanks, room = rep(1:2, 24), year = rep(1:2, each = 24)), time = "day"), "no role")
})

test_that("the time is found where it is not first", {
  expect_equal(recall(format_quietly(cbind(sample = paste0("s", 1:24), pond)))$time, "day")
  expect_equal(recall(format_quietly(cbind(year = rep(1:2, each = 12), pond)))$time, "day")
  expect_s3_class(recall(format_quietly(transform(pond, day = sprintf("2020-01-%02d", day))))$times, "Date")
})

test_that("sparse covariates and some species that are shares get a warning", {
  sparse <- cbind(pond, heat = replace(rep(NA, 24), c(1, 9, 20), c(3, 8, 5)))
  expect_warning(format_quietly(sparse, covariates = "heat"), "only 3 of 24")
  expect_no_warning(format_quietly(sparse, covariates = "heat", smooth = "heat"))
  shares <- cbind(pond[1], fish = rev(pond$algae), round(100 * pond[-1] / rowSums(pond[-1]), 1))
  expect_warning(format_quietly(shares), "algae, rotifers, and ciliates are proportions")
})

censored <- function() {
  algae <- replace(pond$algae, c(3, 9, 11), c("<1", paste0("<", 2 * pond$algae[1]), "0"))
  read_quietly(replace(pond, "algae", list(algae)))
}
limits_of <- function(table, ...) {
  series <- suppressWarnings(format_quietly(table, ...))
  limits <- user_values(detection_limits(series$algae, "algae", recall(series)), "algae", recall(series))
  stats::setNames(limits, user_times(series$day, recall(series)))[!is.na(limits)]
}

test_that("each cell keeps its own limit through R's verbs", {
  table <- censored()
  limits <- c("3" = 1, "9" = 2 * pond$algae[1], "11" = 1)
  weather <- data.frame(day = 30:0, heat = sin(30:0) + 2)
  expect_equal(limits_of(table), limits)
  expect_equal(limits_of(table, below_detection = 0.3), limits)
  expect_equal(limits_of(table[24:2, c(1, 3, 2)]), rev(limits))
  expect_equal(limits_of(subset(table, day < 10, c(day, algae))), limits[1:2])
  expect_equal(limits_of(transform(table, algae = algae / 1000, both = ciliates^2)), limits / 1000)
  expect_equal(limits_of(merge(weather, table)), limits)
  expect_equal(limits_of(merge(table, weather, all = TRUE)), limits)
  expect_equal(limits_of(rbind(table[1:5, ], table[6:24, ])), limits)
  expect_equal(limits_of(lengthened(table[1], table[2]) |> replace("count", table[2])), limits)
  expect_output(print(table), "<1")
  table$algae <- replace(10 * table$algae, 3, 5000)
  expect_equal(limits_of(table)[1], 10 * limits[2])
})

test_that("limits reach the fit, its folds, new data and a renamed series", {
  series <- suppressWarnings(format_quietly(censored()))
  limits <- function(series, name = "algae") {
    found <- series_layout(series)$core$replicates[[1]]$columns[[1]]$limit
    user_values(found[!is.na(found)], name, recall(series))
  }
  stated <- c(1, 2 * pond$algae[1], 1)
  expect_equal(limits(series), stated)
  expect_equal(limits(quietly(format_part(raw_table(series), 1:12))), stated)
  expect_equal(limits(format_like(censored(), recall(format_quietly(pond))))[1:2], stated[1:2])
  expect_equal(limits(stats::setNames(series, c("day", "a", "b", "c")), "a"), stated)
  # A forecast anywhere below a cell's limit agrees with that cell.
  local_budget(100)
  late <- suppressWarnings(format_quietly(read_quietly(transform(pond, algae = replace(algae, 13:24, "<1e6")))))
  scores <- quietly(cross_validate(fit(GLV.init(late), "midpoint", seed = 1), folds = 1, steps = 1))
  scored <- attr(scores, "predictions")
  expect_equal(unique(scored$error[scored$model == "persistence" & scored$variable == "algae"]), 0)
})

test_that("a series prints what was understood, and plots its raw data", {
  table <- rbind(cbind(pond, tank = "A"), cbind(pond, tank = "B"))[-(5:7), ]
  table[2, c("algae", "rotifers")] <- c(NA, 0)
  series <- format_quietly(cbind(table, lat = 50), replicate = "tank", measured = "counts")
  shown <- paste(utils::capture.output(series), collapse = " ")
  facts <- c(
    "3 species, in 45 rows", "ciliates \\(counts\\)", "from 1 to 24, usually 1 apart and at most 4",
    "2 by tank \\(A, B\\), of 21 to 24", "Zeros: 1 in rotifers", "Gaps: 1 in algae", "Left out: lat"
  )
  for (fact in facts) expect_match(shown, fact)
  points <- autoplot(series, variables = "ciliates", replicate = "B")$layers[[2]]$data
  expect_equal(points[c("time", "value")], data.frame(time = 1:24, value = pond$ciliates), ignore_attr = TRUE)
  withr::local_pdf(NULL)
  expect_s3_class(plot(series), "ggplot")
  expect_null(plot(format_quietly(pond)[1:2], type = "l"))
  series$extra <- 1
  expect_output(print(series), "added or removed")
})

test_that("long names leave every plot its room", {
  lineage <- "k__Bacteria;p__Proteobacteria;c__Gammaproteobacteria;o__Enterobacterales;f__Enterobacteriaceae;g__"
  names <- c(paste0(lineage, c("Escherichia;s__coli", "")), strrep("ACGT", 60))
  expect_equal(brief_names(names), c("Escherichia coli", "Enterobacteriaceae", "ACGTACGT...ACGTACGT"))
  expect_equal(anyDuplicated(brief_names(paste0(strrep("A", 40), c("C", "G"), strrep("T", 40)))), 0)
  series <- format_quietly(stats::setNames(pond, c("day", names)))
  result <- fit(GLV.init(series), "midpoint", seed = 1)
  pool <- stats::setNames(endpoints_simulated, paste0(lineage, names(endpoints_simulated)))
  ends <- fit(COMMUNITY.init(pool), seed = 1)
  types <- c("network", "matrix", "states", "effects", "drivers", "residuals", "surface", "phase")
  plots <- c(
    list(autoplot(series)),
    lapply(types, autoplot, object = result),
    lapply(c("network", "matrix", "fit", "communities", "taylor"), autoplot, object = ends)
  )
  withr::local_pdf(NULL, width = 7, height = 5)
  texts <- function(grob) c(as.character(grob$label), unlist(lapply(c(grob$grobs, grob$children), texts)))
  for (figure in plots) expect_false(any(grepl("Proteobacteria|(ACGT){10}", texts(ggplot2::ggplotGrob(figure)))))
})
