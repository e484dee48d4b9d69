result <- quick_fit(hare_series(), ensemble = 30)

# One member's growth by the formula of ?coef.econode_node_fit.
growth_by_formula <- function(fit, species, z, member = 1) {
  weights <- coef(fit)
  network <- attr(weights, "networks")[[species]]
  weight <- function(name) weights[member, startsWith(colnames(weights), paste0(species, ":", name))]
  features <- function(table) {
    density <- exp(table$stretch * z[table$input])
    saturating <- log1p(density / table$knee)
    raw <- ifelse(table$transform == "plain", z[table$input], ifelse(table$transform == "density", density, saturating))
    (raw - table$centre) / table$scale
  }
  hidden <- weight("offset") + matrix(weight("hidden"), length(weight("offset"))) %*% features(network$curved)
  curved <- sum(weight("output") * match.fun(network$activation)(hidden))
  unname(network$scale * (weight("bias") + sum(weight("slope") * features(network$linear)) + curved))
}

test_that("answers have the contracted columns", {
  bounds <- c("estimate", "lower", "upper")
  expect_named(effects(result), c("replicate", "time", "from", "to", bounds))
  expect_named(contributions(result), c("replicate", "time", "from", "to", bounds))
  expect_named(
    interactions(result),
    c("replicate", "from", "to", bounds, "share", "p_positive", "p_included", "share_lower", "share_upper")
  )
  expect_named(fitted(result), c("replicate", "time", "variable", bounds))
  expect_named(residuals(result), c("replicate", "time", "variable", bounds, "observed", "state"))
  expect_identical(tidy(result)[seq_along(interactions(result))], interactions(result))
  expect_true(all(effects(result)$replicate == 1))
  for (answer in list(effects, contributions, interactions, fitted, residuals)) expect_intervals(answer(result))
})

test_that("growth, effects and contributions follow from the weights", {
  lone <- quick_fit(hare_series(), ensemble = 1)
  in_1900 <- function(table) table[table$time == 1900, ]
  z <- setNames(in_1900(fitted(lone, scale = "standardised"))$estimate, c("hare", "lynx"))
  expect_equal(in_1900(fitted(lone, "growth"))$estimate[2], growth_by_formula(lone, "lynx", z))

  slope <- diff(sapply(c(-1e-6, 1e-6), function(h) growth_by_formula(lone, "lynx", z + c(h, 0)))) / 2e-6
  hares <- in_1900(fitted(lone))$estimate[1]
  spread <- sapply(log(hare_lynx[-1]), sd)
  effect <- link(in_1900(effects(lone)), "hare", "lynx")
  expect_equal(effect$estimate, slope / (spread[["hare"]] * hares), tolerance = 1e-6)
  expect_true(is.na(effect$lower))
  standardised <- link(in_1900(effects(lone, scale = "standardised")), "hare", "lynx")
  expect_equal(standardised$estimate, slope / spread[["lynx"]], tolerance = 1e-6)
  hares_per_year <- hares * in_1900(fitted(lone, "rate"))$estimate[1]
  expect_equal(link(in_1900(contributions(lone)), "hare", "lynx")$estimate, effect$estimate * hares_per_year)
})

test_that("interactions summarise effects and contributions", {
  links <- interactions(result)
  by_link <- function(table, how) tapply(table$estimate, table[c("from", "to")], how)
  expect_equal(links$estimate, as.vector(by_link(effects(result), mean)))
  expect_equal(links$share, as.vector(prop.table(by_link(contributions(result), function(x) sum(x^2)), 2)))
  draws <- posterior::as_draws_df(result)[["effect[lynx,hare]"]]
  expect_equal(link(links, "lynx", "hare")$upper, unname(quantile(draws, 0.95, type = 6)))
  expect_equal(link(links, "lynx", "hare")$p_positive, mean(draws > 0))
  expect_gt(link(interactions(result, level = 0.5), "lynx", "hare")$lower, link(links, "lynx", "hare")$lower)
})

test_that("a share's interval is that of the shares which the members have alone", {
  alone <- function(member, fit) {
    members <- fit$members
    for (name in c("weights", "diffusion", "observation_sd")) {
      members[[name]] <- members[[name]][, member, , drop = FALSE]
    }
    for (name in c("points", "slopes")) {
      members[[name]] <- members[[name]][, , min(member, dim(members[[name]])[3]), drop = FALSE]
    }
    table <- contributions(replace(fit, "members", list(members)))
    as.vector(prop.table(tapply(table$estimate^2, table[c("from", "to")], sum), 2))
  }
  expect_bounds <- function(links, shares) {
    expect_equal(links$share_lower, pmin(apply(shares, 1, quantile, 0.1, type = 6), links$share))
    expect_equal(links$share_upper, pmax(apply(shares, 1, quantile, 0.9, type = 6), links$share))
  }
  regression <- fit(GLV.init(hare_series()), "midpoint", ensemble = 30, seed = 1)
  for (own in list(result, regression)) expect_bounds(interactions(own, 0.8), sapply(1:30, alone, own))
  expect_equal(tail(names(interactions(regression)), 3), c("std.error", "share_lower", "share_upper"))
  expect_true(all(is.na(interactions(quick_fit(hare_series(), ensemble = 1))$share_lower)))
  expect_true(all(with(interactions(quick_fit(hare_series(), ensemble = 2)), share_lower >= 0 & share_upper <= 1)))

  endpoints <- fit(COMMUNITY.init(endpoints_simulated, "rank_one", "wls"), ensemble = 30, seed = 1)
  densities <- apply(endpoints_simulated, 2, function(values) mean(values[values > 0]))
  shares <- apply(endpoints$matrices, 3, function(b) prop.table((b * densities)^2, 2))
  expect_bounds(interactions(endpoints, 0.8), shares)
})

test_that("diagnostics equal R's own", {
  report <- summary(result)$equations[2, ]
  lynx <- function(table) table$estimate[table$variable == "lynx"]
  errors <- lynx(residuals(result, "process"))
  rates <- lynx(fitted(result, "rate"))
  expect_equal(errors, rates - lynx(fitted(result, "growth")))
  expect_equal(report$process_r_squared, 1 - sum(errors^2) / sum((rates - mean(rates))^2))
  expect_equal(report$process_autocorrelation, acf(errors, plot = FALSE)$acf[2])
  expect_equal(report$observation_normality_p, shapiro.test(log(hare_lynx$lynx / lynx(fitted(result))))$p.value)
  expect_equal(glance(result)[c("method", "nobs", "ensemble")], data.frame(method = "bngm", nobs = 182, ensemble = 30))
  expect_output(print(result), "lynx +hare .* negative")
})

test_that("a fit is plain data, and a newer or damaged one is refused", {
  expect_identical(effects(unserialize(serialize(result, NULL))), effects(result))
  expect_refusal(effects(replace(result, "format_version", 99)), "format 99")
  result$members$weights <- result$members$weights[1:3, , , drop = FALSE]
  expect_refusal(effects(result), "edited by hand")
})

test_that("bad questions are refused", {
  expect_refusal(effects(result, level = 90), "`level`")
  expect_refusal(effects(result, scale = "log"), "`scale`")
  expect_refusal(fitted(result, "states"), "`type`")
  expect_refusal(interactions(result, levl = 0.5), "levl")
})

test_that("the generics of stats answer for every fit, or say why not", {
  saved <- readRDS(test_path("saved", "format-1.rds"))
  for (result in c(saved$fits, saved$others)) {
    expect_setequal(rownames(confint(result)), rownames(vcov(result)))
    expect_refusal(AIC(result), "no maximised likelihood")
  }
  endpoints <- saved$others$endpoints
  bounds <- confint(endpoints, "B[grass,clover]")
  expect_true(bounds[1] <= coef(endpoints)["grass", "clover"] && coef(endpoints)["grass", "clover"] <= bounds[2])
  expect_refusal(invasion_rates(endpoints), "coexistence")
  expect_refusal(fit(saved$model, draws = 3), "Here you can give.*seed.*iterations")
})

test_that("covariates beyond those observed get a warning, and answers show where they were held", {
  result <- readRDS(test_path("saved", "format-1.rds"))$others$glv
  expect_equal(unique(growth_rates(result)$held_snow), 0)
  expect_warning(growth_rates(result, covariates = c(snow = 5)), "range of snow")
  expect_warning(predict(result, horizon = 0.001, covariates = 5), "range of snow")
  expect_equal(unique(interactions(result, replicate = "south")$replicate), "south")
})
