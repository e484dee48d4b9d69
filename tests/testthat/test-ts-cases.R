source(test_path("cases", "tables.R"), local = TRUE)

for (name in names(table_cases)) {
  test_that(gsub("_", " ", name), {
    # Each case stops unless it is read rightly, or a warning or refusal names the cause.
    expect_no_error(suppressWarnings(suppressMessages(table_cases[[name]]())))
  })
}
