reference <- jsonlite::read_json(test_path("noder_values.json"))
as_matrix <- function(rows) do.call(rbind, lapply(rows, unlist))
TS <- TS.format(hare_lynx, c(2, 3))

test_that("formatting and differencing give NODER's values", {
  expect_equal(unname(as.matrix(TS[1:5, ])), as_matrix(reference$TS.format))
  expect_equal(unname(TS.timedifferentiate(TS)[1:5, ]), as_matrix(reference$TS.timedifferentiate))
})

test_that("models give NODER's values", {
  for (expected in reference$models) {
    model <- NODE.init(TS, lapply(expected$SLPinputStateList, unlist), unlist(expected$SLPftypeVect))
    expect_equal(model[c("D", "dimVect")], lapply(expected[c("D", "dimVect")], unlist))
    Omega <- 0.3 * sin(seq_len(model$D - 2))
    state <- c(1.5, 0.4, -0.7)
    expect_equal(model$.Ydot(state, Omega), unlist(expected$.Ydot))
    for (name in c(".J", ".C")) expect_equal(model[[name]](state, Omega), as_matrix(expected[[name]]))
    for (name in c(".Ybar.tde", ".Jbar.tde", ".Cbar.tde", ".Ybar.ode")) {
      found <- model[[name]](c(0, 0.5, 1, 2, 3), c(0.2, -0.1), Omega)
      expect_equal(found, as_matrix(expected[[name]]), tolerance = if (name == ".Ybar.ode") 2e-6 else 1e-12)
    }
  }
})

test_that("error functions give NODER's values, and do not underflow", {
  f <- function(X, p) cbind(p[1] * X, p[2] * X)
  bayes <- function(sd_lik) .error.normalBayesian(TS[1:5, -1], TS[1:5, 1], f, c(0.1, -0.2), sd_lik, c(0, 1), c(1, 3))
  expect_equal(bayes(c(0.5, 2)), reference$.error.normalBayesian)
  expect_equal(.error.LR(TS[1:5, -1], TS[1:5, 1], f, c(0.1, -0.2), 0.5, 0.25), reference$.error.LR)
  expect_true(is.finite(bayes(1e-4)[[1]]))
  expect_equal(.error.LR(c(1, NA), 0, function(X, p) c(p, p), 3, 0)[[2]], 4)
  expect_equal(.error.LR(c(1, 2), 0, function(X, p) c(p, NaN), 3, 0)[[2]], Inf)
})

test_that("networks agree with the same activation run in R, and with numerical derivatives", {
  spec <- c(3, 5, 2)
  Omega <- sin(seq_len(SLP.dim(spec)))
  X <- c(0.3, -0.8, 0.5)
  for (k in 1:6) {
    value <- function(X) SLP(X, Omega, spec, f_sigmaList[[k]])
    expect_equal(value(X), SLP(X, Omega, spec, function(x) f_sigmaList[[k]](x)))
    numerical <- sapply(1:3, function(j) (value(X + 1e-6 * (1:3 == j)) - value(X - 1e-6 * (1:3 == j))) / 2e-6)
    expect_equal(dSLP(X, Omega, spec, df_sigmaList[[k]]), numerical, tolerance = 1e-7)
    expect_equal(dSLP(X, Omega, spec, function(x) df_sigmaList[[k]](x)), numerical, tolerance = 1e-7)
  }
})

test_that("each of three variables gets its own weights, and solutions agree with deSolve", {
  model <- NODE.init(TS.format(tritrophic_simulated, 2:4), list(2:4, c(1, 3), c(4, 2)), c(2, 6, 3))
  Omega <- 0.4 * cos(seq_len(model$D - 3)^2)
  state <- c(2, 0.1, 0.2, -0.3)
  third <- SLP(state[c(4, 2)], utils::tail(Omega, 41), model$SLPspecMat[4, ], model$SLPfsigmaList[[4]])
  expect_equal(model$.Ydot(state, Omega)[4], drop(third))
  expect_equal(lengths(model$.s(Omega)), c(0, 51, 41, 41))

  times <- c(2, 2.1, 5, 12)
  slope <- function(state) model$.Ydot(state, Omega)
  expected <- deSolve::ode(
    state[-1], times, function(t, y, p) list(slope(c(t, y))[-1]), NULL, atol = 1e-12, rtol = 1e-12
  )
  path <- model$.Ybar.ode(times, state[-1], Omega)
  expect_equal(path, unname(expected[, ]), tolerance = 1e-5)
  expect_equal(.eval.ode(times, state[-1], slope), unname(expected[, ]))
  expect_equal(.eval.tde(times, state[-1], slope), model$.Ybar.tde(times, state[-1], Omega))
  expect_equal(model$.Ydotbar.ode(times, state[-1], Omega)[3, ], slope(path[3, ]))
})

test_that("uneven steps are differenced over their own length", {
  expect_equal(TS.timedifferentiate(cbind(c(0, 1, 3), c(0, 2, 6))), cbind(0:1, 2))
  expect_refusal(TS.timedifferentiate(cbind(c(0, 1, 1), 1:3)), "row 3")
})

test_that("failures are reported, not fatal", {
  model <- NODE.init(TS, list(2:3, 2:3), c(5, 5))
  expect_warning(path <- model$.Ybar.ode(0:5, c(1, 1), rep(1, 82)), "blew up", class = "econode_warning")
  expect_equal(path[, 1], 0:5)
  expect_refusal(model$.Ydot(1:3, model$Theta), "`Omega` must be 82 numbers")
  expect_error(.eval.ode(0:1, 1, function(state) stop("100%s mine")), "100%s mine")
  expect_refusal(.eval.ode(0:1, 1, function(state) 1:3), "dYdt")
})

test_that("a script in NODER's style runs, and its model works in a new process", {
  withr::local_pdf(NULL)
  withr::local_seed(1)
  saved <- withr::local_tempfile()
  script <- new.env()
  # optim's first trial steps are wild enough to stall the solver.
  suppressWarnings(suppressMessages(sys.source(test_path("noder-script.R"), script)), "econode_warning")
  with(script, {
    expect_lt(trajectory$value, prefit_cost)
    expect_equal(sign(mean_effects[cbind(1:2, 2:1)]), c(-1, 1))
    expect_lt(equilibrium$value, 1e-8)
    expect_equal(dim(sample$chain), c(11, 1 + model$D))
    expect_true(all(t(sample$chain[, -1]) >= model$Theta))
    expect_equal(dim(correlations), c(2, 2))
    save(model, file = saved)
  })
  elsewhere <- callr::r(function(saved) {
    load(saved)
    model$.Cbar.ode(0:3, model$Theta[1:2], model$Theta[-(1:2)])
  }, list(saved))
  expect_identical(elsewhere, with(script, model$.Cbar.ode(0:3, model$Theta[1:2], model$Theta[-(1:2)])))
})

test_that("surfaces are on the unit square, x by rows, one panel each", {
  withr::local_pdf(NULL)
  lims <- rbind(c(0, 2), c(10, 20))
  expect_equal(.getMat(lims, function(x) x[1] + x[2])[c(1, 101), c(1, 101)], rbind(c(10, 20), c(12, 22)))
  expect_equal(.getMat(lims, function(x, y) x + y), .getMat(lims, sum))
  par(mfrow = c(2, 2))
  .plotMat(lims, sum, c("x", "y"), "sum", TRUE)
  .plot.PPS(1, 2, 1:2, function(state) state - c(1, 15), lims, c("x", "y"))
  expect_equal(par("mfg"), c(1, 2, 2, 2))
  expect_equal(par("usr"), c(0, 1, 0, 1), tolerance = 0.02)
})
