# R expressions as postfix text for the core. They are only read, never evaluated.

# A message shows this much of a formula.
most_shown_characters <- 200

# The limits that ?econode states.
most_formula_words <- 20000
most_formula_depth <- 400

# For each function, its postfix form by number of arguments, which stand as A, B and C.
formula_functions <- local({
  own <- c("exp", "expm1", "log1p", "sqrt", "abs", "sign", "floor", "sin", "cos", "tan", "atan", "tanh")
  binary <- c(
    "*" = "A B *", "/" = "A B /", "^" = "A B ^", pow = "A B ^", "%%" = "A B %%", "%/%" = "A B / floor",
    "<" = "A B <", ">" = "A B >", "==" = "A B ==", "<=" = "1 A B > -", ">=" = "1 A B < -", "!=" = "1 A B == -",
    "&" = "A 1 B 0 == - 0 ifelse", "&&" = "A 1 B 0 == - 0 ifelse", "|" = "A 1 1 B 0 == - ifelse",
    "||" = "A 1 1 B 0 == - ifelse"
  )
  c(
    stats::setNames(as.list(paste("A", own)), own), lapply(binary, function(form) c(NA, form)),
    list(
      "(" = "A", "{" = "A", "!" = "A 0 ==", "+" = c("A", "A B +"), "-" = c("A neg", "A B -"),
      log = c("A log", "A log B log /"), log2 = "A log 2 log /", log10 = "A log 10 log /", ceiling = "A neg floor neg",
      sinh = "A exp A neg exp - 2 /", cosh = "A exp A neg exp + 2 /",
      plogis = "1 1 A neg exp + /", inv_logit = "1 1 A neg exp + /",
      min = c("A", "A B min"), max = c("A", "A B max"), pmin = c("A", "A B min"), pmax = c("A", "A B max"),
      ifelse = c(NA, NA, "A B C ifelse"), "if" = c(NA, NA, "A B C ifelse")
    )
  )
})

show_formula <- function(formula) {
  text <- paste(trimws(deparse(formula, width.cutoff = 500, nlines = 2)), collapse = " ")
  if (nchar(text) > most_shown_characters) paste0(substr(text, 1, most_shown_characters), "...") else text
}

refuse_formula <- function(formula, ..., .envir = parent.frame()) {
  shown <- list2env(list(shown_formula = show_formula(formula)), parent = .envir)
  abort_econode(..., x = "In {.code {shown_formula}}.", .envir = shown)
}

# Level by level, since R's own walks over a very deep call overflow its stack.
check_formula_size <- function(formula) {
  level <- list(formula)
  parts <- 0
  for (depth in 0:most_formula_depth) {
    level <- unlist(lapply(level[vapply(level, is.call, TRUE)], function(call) as.list(unclass(call))), FALSE, FALSE)
    parts <- parts + length(level)
    if (parts > most_formula_words) refuse_large_formula()
    if (length(level) == 0) {
      return(formula)
    }
  }
  abort_econode("A formula is nested more than {most_formula_depth} deep, or has that many terms in a row.")
}

refuse_large_formula <- function() {
  abort_econode("A formula has more than {format(most_formula_words, big.mark = ',')} parts.")
}

# `variables` are the names that may appear, `others` the words for further names, and `formula` what an error shows.
postfix <- function(expression, variables, formula = expression, unknown_hint = NULL, others = NULL) {
  scope <- list(variables = variables, formula = formula, unknown_hint = unknown_hint, others = others)
  paste(postfix_words(expression, scope), collapse = " ")
}

postfix_words <- function(expression, scope) {
  if (!is.call(expression)) {
    return(postfix_leaf(expression, scope))
  }
  form <- postfix_form(expression, scope$formula)
  operands <- vector("list", length(expression) - 1)
  for (k in seq_along(operands)) operands[[k]] <- postfix_words(expression[[1 + k]], scope)
  fill <- function(...) {
    places <- match(form, LETTERS[seq_len(...length())])
    unlist(replace(as.list(form), !is.na(places), list(...)[places[!is.na(places)]]))
  }
  words <- if (length(operands) > 2 && !"C" %in% form) Reduce(fill, operands) else do.call(fill, operands)
  if (length(words) > most_formula_words) refuse_large_formula()
  words
}

postfix_form <- function(call, formula) {
  name <- if (is.name(call[[1]])) as.character(call[[1]]) else show_formula(call[[1]])
  if (!name %in% names(formula_functions)) {
    refuse_formula(
      formula, "{.code {name}} is not a function that formulas can use.",
      i = if (name == "neural") "Name the term in {.arg unknown}." else "{.code ?ODE.init} lists those that are."
    )
  }
  count <- length(call) - 1
  form <- formula_functions[[name]][if (name %in% c("min", "max", "pmin", "pmax")) min(count, 2) else count]
  given <- rlang::names2(as.list(call)[-1])
  expected <- c(switch(name, ifelse = c("test", "yes", "no"), log = c("x", "base"), "x"), character(count))
  if (length(form) == 0 || is.na(form) || any(nzchar(given) & given != expected[seq_len(count)])) {
    refuse_formula(formula, "{.code {show_formula(call)}} does not have the arguments that {.code {name}} takes.")
  }
  strsplit(form, " ", fixed = TRUE)[[1]]
}

postfix_leaf <- function(leaf, scope) {
  if (rlang::is_missing(leaf)) refuse_formula(scope$formula, "An argument is empty.")
  if (is.name(leaf)) {
    return(postfix_name(as.character(leaf), scope))
  }
  if (!(is.numeric(leaf) || is.logical(leaf)) || length(leaf) != 1 || is.na(leaf)) {
    refuse_formula(scope$formula, "{.code {show_formula(leaf)}} is not a number.")
  }
  sprintf("%.17g", as.double(leaf))
}

postfix_name <- function(name, scope) {
  if (name %in% scope$variables) {
    paste0("$", match(name, scope$variables) - 1)
  } else if (name %in% names(scope$others)) {
    scope$others[[name]]
  } else if (name == "pi") {
    postfix_leaf(pi, scope)
  } else {
    refuse_formula(scope$formula, "{.code {name}} is unknown.", i = scope$unknown_hint)
  }
}

# A row for each of the postfix `formulas`, and a column for each column of `points`.
evaluate_postfix <- function(formulas, points) {
  arguments <- list(formulas = unname(formulas), variables = nrow(points), points = as.double(points))
  matrix(run_core("evaluate", arguments, threads = 1), length(formulas))
}

new_axes <- function(logged, centre = 0, scale = 1) Map(list, centre = centre, scale = scale, logged = unname(logged))
