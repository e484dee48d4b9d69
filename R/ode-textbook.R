# The textbook forms that a learnt term is set beside.

# Each is multiplied by a level. N is the term's first input and P its second; h is in the units of N, and w in those of
# N over P.
textbook_forms <- expression(
  linear = N, "Holling II" = N / (h + N), "Holling III" = N^2 / (h^2 + N^2), Ivlev = 1 - exp(-N / h),
  "Beddington-DeAngelis" = N / (h + N + w * P)
)

# The sd of the log of a form's level under its prior. The equations give that only roughly.
level_prior_sd <- 2

# They rise with a positive density.
forms_for <- function(term) {
  logged <- c(term$scales$logged, FALSE)
  has_predator <- vapply(textbook_forms, function(form) "P" %in% all.vars(form), TRUE)
  names(textbook_forms)[logged[1] & term$directions[1] >= 0 & (logged[2] | !has_predator)]
}

# The `formulas` of a model, with one term replaced by a form whose constants have vague priors about the term's scales.
with_textbook_form <- function(formulas, term, name, form) {
  typical <- exp(c(term$scales$centre, 0))
  medians <- c(h = typical[[1]], w = typical[[1]] / typical[[2]])
  shape <- textbook_forms[[form]]
  medians <- medians[names(medians) %in% all.vars(shape)]
  level <- term$size / eval(shape, c(list(N = typical[1], P = typical[2]), medians), baseenv())
  priors <- c(vague_priors(c(level = unname(level)), level_prior_sd), vague_priors(medians, rate_prior_sd))
  taken <- c(names(formulas$priors), names_in(unlist(unname(formulas), FALSE)))
  own <- utils::tail(make.unique(c(taken, paste0(name, "_", names(priors))), "_"), length(priors))
  words <- c(N = term$inputs[1], P = c(term$inputs, "P")[2], stats::setNames(own, names(priors)))
  whole <- stats::setNames(list(substitute_in(call("*", quote(level), shape), lapply(words, as.name))), name)
  for (part in c("equations", "observation")) {
    rights <- lapply(right_sides(formulas[[part]]), substitute_in, whole)
    formulas[[part]] <- Map(formula_for, names(rights), rights)
  }
  formulas$priors[own] <- Map(formula_for, own, right_sides(priors))
  formulas$unknown[[name]] <- NULL
  formulas
}

substitute_in <- function(expression, values) do.call(substitute, list(expression, values))

# The fit's own recipe, and one for each term and each form that could take its place.
textbook_recipes <- function(fit, label) {
  recipes <- stats::setNames(list(recipe_of(fit)), label)
  for (name in term_names(fit$model)) {
    for (form in forms_for(fit$model$unknown[[name]])) {
      own_label <- if (length(fit$model$unknown) > 1) paste0(name, ": ", form) else form
      recipes[[own_label]] <- c(recipes[[1]], list(textbook = c(term = name, form = form)))
    }
  }
  if (length(recipes) == 1) {
    abort_econode(
      "The textbook forms rise with a positive state, and no term here can do that with its first input.",
      i = "Fit the equations that you have in mind, and give both fits."
    )
  }
  recipes
}
