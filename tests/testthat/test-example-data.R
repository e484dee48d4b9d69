# A stand-in for a published file, served from a folder, with an empty cache.
local_source <- function(env = parent.frame()) {
  mirror <- withr::local_tempdir(.local_envir = env)
  dir.create(file.path(mirror, "study"))
  path <- file.path(mirror, "study", "counts.csv")
  writeLines("a,b", path)
  withr::local_options(econode.mirror = paste0("file://", mirror), .local_envir = env)
  withr::local_envvar(ECONODE_DATA = "", R_USER_CACHE_DIR = file.path(mirror, "cache"), .local_envir = env)
  list(folder = "series", file = "counts.csv", source = "study", sha256 = cli::hash_file_sha256(path), path = path)
}

test_that("a download is cached, and a damaged cache is replaced", {
  file <- local_source()
  cached <- locate_file(file)
  writeLines("damaged", cached)
  expect_equal(readLines(locate_file(file)), "a,b")
  unlink(file$path)
  expect_equal(locate_file(file), cached)
})

test_that("a wrong or failed download leaves nothing, and says what to do", {
  file <- local_source()
  writeLines("something else", file$path)
  expect_refusal(locate_file(file), "checksum is wrong")
  expect_refusal(example_data("rotifer"), "TS_AFR1.csv.*offline.*ECONODE_DATA")
  expect_length(dir(tools::R_user_dir("econode", "cache")), 0)
})

test_that("ECONODE_DATA comes first, and is checked too", {
  file <- local_source()
  withr::local_envvar(ECONODE_DATA = dirname(file$path))
  expect_equal(locate_file(file), file$path)
  writeLines("edited", file$path)
  expect_refusal(locate_file(file), "not the published file")
})

test_that("every published set reads", {
  expect_equal(as.vector(table(published("rotifer")$replicate)), c(67, 67, 41))
  expect_equal(dim(published("maizuru")), c(285, 18))
  expect_equal(unique(published("chemostat")$replicate), paste0("C", 1:5))
  for (name in c("kuebbing_natives", "kuebbing_non_natives", "chu", "ghedini")) expect_gte(min(published(name)), 0)
})

test_that("shipped sets are there too, and an unknown name lists the known ones", {
  expect_identical(example_data("hare_lynx"), hare_lynx)
  expect_refusal(example_data("wolves"), "rotifer")
})
