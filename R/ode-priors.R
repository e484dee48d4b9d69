# Distributions as Stan spells them.

# Bounds that leave a prior less probability than this are refused.
least_prior_mass <- 1e-10

# Quantiles are held within this, so that those of a heavy tail stay finite.
largest_quantile <- 1e100

# The core is given this many evenly spaced quantiles of each prior; an odd number includes the median.
core_quantile_count <- 101

# For each name: Stan's arguments, the core's family, and that family's arguments in terms of Stan's.
prior_spellings <- local({
  spelling <- function(family, ..., as = c) list(names = c(...), family = family, as = as)
  list(
    normal = spelling("normal", "mu", "sigma"), std_normal = spelling("normal", as = function() c(0, 1)),
    lognormal = spelling("lognormal", "mu", "sigma"), student_t = spelling("student_t", "nu", "mu", "sigma"),
    cauchy = spelling("student_t", "mu", "sigma", as = function(...) c(1, ...)),
    logistic = spelling("logistic", "mu", "sigma"),
    double_exponential = spelling("double_exponential", "mu", "sigma"),
    exponential = spelling("gamma", "beta", as = function(rate) c(1, rate)),
    chi_square = spelling("gamma", "nu", as = function(freedom) c(freedom / 2, 0.5)),
    gamma = spelling("gamma", "alpha", "beta"), inv_gamma = spelling("inv_gamma", "alpha", "beta"),
    weibull = spelling("weibull", "alpha", "sigma"), beta = spelling("beta", "alpha", "beta"),
    uniform = spelling("uniform", "alpha", "beta"), loguniform = spelling("loguniform", "alpha", "beta")
  )
})

# The distribution function `p`, its inverse `q`, and the arguments that must be `positive`.
prior_family <- function(family) {
  pair <- function(p, q, positive) list(p = p, q = q, positive = positive)
  switch(family,
    normal = pair(stats::pnorm, stats::qnorm, 2), lognormal = pair(stats::plnorm, stats::qlnorm, 2),
    logistic = pair(stats::plogis, stats::qlogis, 2), gamma = pair(stats::pgamma, stats::qgamma, 1:2),
    weibull = pair(stats::pweibull, stats::qweibull, 1:2), beta = pair(stats::pbeta, stats::qbeta, 1:2),
    uniform = pair(stats::punif, stats::qunif, integer()),
    loguniform = pair(
      function(x, alpha, beta) stats::punif(log(pmax(x, 0)), log(alpha), log(beta)),
      function(p, alpha, beta) exp(stats::qunif(p, log(alpha), log(beta))), 1:2
    ),
    student_t = pair(
      function(x, nu, mu, sigma) stats::pt((x - mu) / sigma, nu),
      function(p, nu, mu, sigma) mu + sigma * stats::qt(p, nu), c(1, 3)
    ),
    double_exponential = pair(
      function(x, mu, sigma) 0.5 - 0.5 * sign(x - mu) * expm1(-abs(x - mu) / sigma),
      function(p, mu, sigma) mu - sigma * sign(p - 0.5) * log1p(-2 * abs(p - 0.5)), 2
    ),
    inv_gamma = pair(
      function(x, alpha, beta) stats::pgamma(1 / x, alpha, beta, lower.tail = FALSE),
      function(p, alpha, beta) 1 / stats::qgamma(p, alpha, beta, lower.tail = FALSE), 1:2
    )
  )
}

call_name <- function(expression) {
  if (is.call(expression) && is.name(expression[[1]])) as.character(expression[[1]]) else ""
}

is_distribution <- function(expression) call_name(expression) %in% names(prior_spellings)

# The arguments of the call on the right of `formula`, under the `needed` and `optional` names.
usage_of <- function(call, needed, optional) {
  paste0(call_name(call), "(", toString(c(needed, sprintf("%s = ", optional))), ")")
}

match_arguments <- function(formula, needed, optional = character()) {
  given <- as.list(formula[[3]])[-1]
  labels <- rlang::names2(given)
  labels[!nzchar(labels)] <- setdiff(needed, labels)[seq_len(sum(!nzchar(labels)))]
  if (!all(labels %in% c(needed, optional)) || !all(needed %in% labels) || anyDuplicated(labels)) {
    refuse_formula(formula, "The arguments do not match {.code {usage_of(formula[[3]], needed, optional)}}.")
  }
  stats::setNames(given, labels)[c(needed, intersect(optional, labels))]
}

# A prior for each column that `evaluate(expressions, formula)` gives. `lowest` is a bound that its use implies.
read_priors <- function(formula, evaluate, lowest = -Inf) {
  if (!is_distribution(formula[[3]])) {
    refuse_formula(
      formula, "{.code {show_formula(formula[[3]])}} is not a known distribution.",
      i = "Priors are {.or {.fn {names(prior_spellings)}}}. A known value belongs in {.arg fixed}."
    )
  }
  if (endsWith(call_name(formula[[3]]), "uniform") && length(formula[[3]]) == 3 &&
        setequal(rlang::names2(formula[[3]]), c("", "lower", "upper"))) {
    names(formula[[3]])[-1] <- c(lower = "alpha", upper = "beta")[names(formula[[3]])[-1]]
  }
  spelling <- prior_spellings[[call_name(formula[[3]])]]
  given <- match_arguments(formula, spelling$names, c("lower", "upper"))
  numbers <- evaluate(c(given[spelling$names], list(given$lower %||% -Inf, given$upper %||% Inf)), formula)
  lapply(seq_len(ncol(numbers)), function(k) {
    own <- split(numbers[, k], factor(seq_len(nrow(numbers)) > length(spelling$names), c(FALSE, TRUE)))
    new_prior(
      spelling$family, do.call(spelling$as, as.list(own[[1]])), c(max(own[[2]][1], lowest), own[[2]][2]), formula
    )
  })
}

new_prior <- function(family, arguments, bounds, formula) {
  if (!all(is.finite(arguments)) || anyNA(bounds) || any(arguments[prior_family(family)$positive] <= 0) ||
        endsWith(family, "uniform") && arguments[1] >= arguments[2]) {
    refuse_formula(formula, "The prior needs finite arguments, a positive scale and shape, and ends in rising order.")
  }
  prior <- list(family = family, arguments = arguments)
  support <- call_family(prior, "q", c(0, 1))
  prior[c("lower", "upper")] <- list(max(bounds[1], support[1]), min(bounds[2], support[2]))
  if (!isTRUE(diff(bounded_mass(prior)) > least_prior_mass)) {
    refuse_formula(formula, "The bounds leave the prior no probability.")
  }
  prior
}

call_family <- function(prior, which, x) do.call(prior_family(prior$family)[[which]], c(list(x), prior$arguments))

bounded_mass <- function(prior) call_family(prior, "p", c(prior$lower, prior$upper))

prior_quantiles <- function(prior, probabilities) {
  mass <- bounded_mass(prior)
  quantiles <- call_family(prior, "q", mass[1] + probabilities * diff(mass))
  pmin(pmax(quantiles, prior$lower, -largest_quantile), prior$upper, largest_quantile)
}

prior_probabilities <- function(prior, values) {
  mass <- bounded_mass(prior)
  (call_family(prior, "p", values) - mass[1]) / diff(mass)
}

core_prior <- function(prior) c(prior, list(quantiles = prior_quantiles(prior, stats::ppoints(core_quantile_count))))
