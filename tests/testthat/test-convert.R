test_that("a fit becomes a graph of its supported links", {
  skip_if_not_installed("igraph")
  result <- budget_fit(GLV.init(hare_series()))
  edges <- igraph::as_data_frame(igraph::as.igraph(result))
  expect_equal(link(edges, "lynx", "hare")$estimate, link(interactions(result), "lynx", "hare")$estimate)
  expect_equal(link(edges, "lynx", "hare")$sign, "negative")
  expect_true(all(edges$lower > 0 | edges$upper < 0))
  expect_equal(igraph::ecount(as_igraph(result, supported = FALSE)), 4)
  expect_equal(
    igraph::V(as_igraph(fit(COMMUNITY.init(endpoints_simulated), seed = 1)))$name, names(endpoints_simulated)
  )
})

test_that("deSolve follows a fit as predict() does, in either order of species", {
  for (model in list(GLV.init(hare_series()), NODE.init(hare_series()))) {
    result <- fit(model, "bngm", ensemble = 1, seed = 1)
    solved <- deSolve::ode(c(lynx = 20, hare = 30), 1900:1903, as_desolve(result), NULL, rtol = 1e-9)
    expected <- predict(result, start = c(hare = 30, lynx = 20), times = 1900:1903, noise = "none")
    expect_equal(c(t(solved[, c("hare", "lynx")])), expected$estimate, tolerance = 1e-5)
  }
  expect_equal(as_desolve(result)(0, c(0, 5))[[1]][1], 0)
  expect_refusal(as_desolve(result)(0, 1), "one number for each of hare, lynx")
})
