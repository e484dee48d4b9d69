library(testthat)
library(econode)

test_check("econode")
