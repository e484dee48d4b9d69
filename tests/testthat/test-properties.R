# Whatever comes in, the outcome is a sound result or an econode_error.

expect_sound <- function(code, input, check = function(found) TRUE) {
  found <- tryCatch(suppressMessages(suppressWarnings(code, "econode_warning")), econode_error = function(refusal) NULL,
                    error = identity, warning = identity)
  fault <- if (rlang::is_condition(found)) {
    conditionMessage(found)
  } else if (!is.null(found) && !isTRUE(check(found))) {
    "unsound"
  }
  expect(is.null(fault), paste(c(fault, utils::capture.output(dput(input))), collapse = "\n"))
  !is.null(found)
}

has_no_nan <- function(table) !any(vapply(table, function(column) any(is.nan(as.double(xtfrm(column)))), TRUE))

pick <- function(options) options[[sample.int(length(options), 1)]]

rounds <- function(usual) seq_len(usual * as.numeric(Sys.getenv("ECONODE_FUZZ", "1")))

awkward_names <- c(
  "50%s %n", "{stop('x')}", "a b", "`", "\u00e9\u6c34", "if", "time", "a,b", "\\", "$0", "1", "from", "H\nL", "estimate"
)

random_table <- function() {
  rows <- pick(c(3, 5, 8, 12, 25, 25, 40))
  column <- function(k) {
    values <- pick(
      list(
        rexp(rows), rpois(rows, 2), exp(cumsum(rnorm(rows))), rnorm(rows), 2^seq_len(rows), rep(1:2, length.out = rows)
      )
    )
    replace(values * pick(c(1, 1, 1, 1e-30, 1e30, 1e200)), runif(rows) < pick(c(0, 0, 0.3)), pick(c(NA, NA, 0, NaN)))
  }
  count <- pick(1:3)
  time <- pick(list(seq_len(rows), sort(rexp(rows)), sample(rows, replace = TRUE), cumsum(10^rnorm(rows, 0, 2))))
  stats::setNames(data.frame(time, lapply(seq_len(count), column)), sample(awkward_names, count + 1))
}

random_formula <- function(depth, leaves) {
  if (depth == 0 || runif(1) < 0.2) {
    return(pick(leaves))
  }
  forms <- econode:::formula_functions
  name <- pick(c(names(forms), rep(c("+", "-", "*", "/"), 6)))
  as.call(c(as.name(name), replicate(pick(which(!is.na(forms[[name]]))), random_formula(depth - 1, leaves), FALSE)))
}

# Next to a jump, rounding decides the side. R alone judges that, so that a wrong value cannot excuse itself.
is_near_jump <- function(formula, scope) {
  if (!is.call(formula)) {
    return(FALSE)
  }
  parts <- as.list(formula)[-1]
  x <- vapply(parts, function(part) suppressWarnings(as.double(eval(part, scope))), 1)
  from_whole <- function(value) abs(value - round(value))
  gap <- switch(as.character(formula[[1]]),
    floor = , ceiling = from_whole(x), `%%` = , `%/%` = from_whole(x[1] / x[2]), `==` = , `!=` = abs(diff(x)), Inf
  )
  !isTRUE(gap > 1e-9) || any(vapply(parts, is_near_jump, TRUE, scope))
}

test_that("random tables fit or are refused, and names are only text", {
  withr::local_seed(1)
  asks <- list(
    function(series) fit(NODE.init(series), iterations = 30, ensemble = 8),
    function(series) fit(NODE.init(series), "bngm", ensemble = 4, prior_sd = 0.2),
    function(series) fit(GLV.init(series), "midpoint", ensemble = 20),
    function(series) fit(GLV.init(series), "trajectory", ensemble = 3)
  )
  method <- rounds(60) %% length(asks) + 1
  fitted <- vapply(rounds(60), function(round) {
    table <- random_table()
    ask <- asks[[method[round]]]
    expect_sound(
      {
        result <- ask(TS.format(table, pick(c(TRUE, FALSE))))
        utils::capture.output(print(summary(result)))
        ggplot2::ggplot_build(autoplot(result, pick(c("network", "states", "effects", "matrix"))))
        list(interactions(result), effects(result), fitted(result))
      },
      table, function(answers) all(vapply(answers, function(own) has_no_nan(own) && !anyNA(own$estimate), TRUE))
    )
  }, TRUE)
  expect_true(all(tapply(fitted, method, any)))
  expect_gt(mean(fitted), 0.25)
})

test_that("random endpoints fit or are refused", {
  withr::local_seed(2)
  fitted <- vapply(rounds(30), function(round) {
    table <- abs(random_table()[-1])
    table[runif(length(as.matrix(table))) < 0.4 & !is.na(table)] <- 0
    model <- list(table, pick(c("full", "rank_one", "mean_field")), pick(c("ols", "wls", "gamma", "lognormal")))
    expect_sound(interactions(fit(do.call(COMMUNITY.init, model), ensemble = 10, starts = 2)), model, has_no_nan)
  }, TRUE)
  expect_gt(mean(fitted), 0.25)
})

test_that("compiled formulas give R's own values", {
  withr::local_seed(3)
  scope <- list(a = 0.7, b = -1.3, pow = `^`, inv_logit = stats::plogis)
  compared <- 0
  for (round in rounds(300)) {
    formula <- random_formula(3, list(quote(a), quote(b), 2, 0.4, 3.1))
    expected <- tryCatch(
      as.double(eval(formula, scope)), warning = function(undefined) NaN, error = function(undefined) NaN
    )
    if (!is.finite(expected) || abs(expected) > 1e6 || is_near_jump(formula, scope)) next
    found <- econode:::evaluate_postfix(list(econode:::postfix(formula, c("a", "b"))), matrix(c(0.7, -1.3)))
    expect_equal(c(found), expected, tolerance = 1e-7, label = deparse1(formula))
    compared <- compared + 1
  }
  expect_gt(compared, 0.6 * length(rounds(300)))
})

test_that("random equations fit or are refused", {
  withr::local_seed(4)
  data <- data.frame(time = 0:5, "50%s {y}" = c(1, 2, 2.5, NA, 4, 3), heat = c(0, 1, 0, 2, 1, 1), check.names = FALSE)
  leaves <- c(
    rep(alist(x, x, k, k, t, heat, 0, 1, -2, 0.5), 8),
    list(1e308, Inf, NA, "x", NULL, quote(f(x)), quote(x[1]), 1i, 1:2)
  )
  fitted <- vapply(rounds(60), function(round) {
    rate <- call("~", quote(x), call("+", quote(k), random_formula(3, leaves)))
    start <- pick(list(x ~ lognormal(0, 1), x ~ normal(0, 2), x ~ 0, x ~ k))
    noise <- pick(list(`50%s {y}` ~ normal(x, 1), `50%s {y}` ~ lognormal(log(x), 0.5)))
    expect_sound(
      {
        model <- ODE.init(data, rate, pick(list(k ~ normal(0, 1), k ~ gamma(2, 2))), start, noise)
        result <- fit(model, "map", ensemble = 5, starts = 4)
        utils::capture.output(print(result))
        list(tidy(result), fitted(result), interactions(result))
      },
      list(rate, start, noise), function(answers) all(vapply(answers, has_no_nan, TRUE))
    )
  }, TRUE)
  expect_gt(mean(fitted), 0.25)
})

test_that("random files are read or refused", {
  withr::local_seed(5)
  file <- withr::local_tempfile()
  pieces <- c(
    rep(c("1", "2.5", "30", ",", ",", "\n"), 4), ";", "\t", " ", "  ", "\"", "NA", "t", "<", "-", "#", "\r", "3/4/2020",
    "\u00e9", "%s{"
  )
  read <- vapply(rounds(150), function(round) {
    bytes <- charToRaw(
      paste(c(pick(c("t,a\n", "t a b\n", "")), sample(pieces, pick(c(2, 10, 40)), TRUE)), collapse = "")
    )
    if (runif(1) < 0.2) bytes[sample(length(bytes), 1)] <- as.raw(sample(0:255, 1))
    writeBin(bytes, file)
    expect_sound(TS.read(file), bytes, is.data.frame)
  }, TRUE)
  expect_gt(mean(read), 0.1)
})
