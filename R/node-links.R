# Links that the user forbids or fixes in sign.

check_links <- function(links, networks, memory) {
  if (is.null(links)) {
    return(data.frame(from = character(), to = character(), sign = numeric()))
  }
  if (!is.data.frame(links) || !all(c("from", "to", "sign") %in% names(links))) {
    refuse_argument(links, "links", "a data frame with the columns from, to and sign")
  }
  words <- c(negative = -1, none = 0, positive = 1, "-1" = -1, "0" = 0, "1" = 1)
  checked <- data.frame(
    from = as.character(links$from), to = as.character(links$to), sign = unname(words[as.character(links$sign)])
  )
  for (row in seq_len(nrow(checked))) check_link(checked[row, ], row, networks, memory)
  if (anyDuplicated(checked[1:2])) abort_econode("Row {anyDuplicated(checked[1:2])} of {.arg links} repeats a link.")
  checked
}

check_link <- function(link, row, networks, memory) {
  if (!link$to %in% memory$species || !link$from %in% c(memory$time, memory$species, memory$covariates)) {
    abort_econode(
      "Row {row} of {.arg links} goes from {.val {link$from}} to {.val {link$to}}.",
      i = "A link goes from a variable of the series to one of {.val {memory$species}}."
    )
  }
  if (is.na(link$sign)) {
    abort_econode(
      "The sign in row {row} of {.arg links} is unknown.", i = "Use -1, 0, 1, 'negative', 'none' or 'positive'."
    )
  }
  if (link$sign != 0 && !link$from %in% networks$inputs[[link$to]]) {
    abort_econode("Row {row} of {.arg links} gives a sign to a link that {.arg SLPinputStateList} leaves out.")
  }
}

apply_links <- function(networks, links) {
  for (row in which(links$sign == 0)) {
    networks$inputs[[links$to[row]]] <- setdiff(networks$inputs[[links$to[row]]], links$from[row])
  }
  c(networks, list(signs = links[links$sign != 0, ]))
}

has_fixed_sign <- function(links, networks) link_ids(links) %in% link_ids(networks$signs)

# The sign that each input (row) must have on each species (column), or 0.
sign_matrix <- function(networks, layout) {
  signs <- matrix(0, length(layout$inputs), length(layout$species), dimnames = list(layout$inputs, layout$species))
  replace(signs, cbind(networks$signs$from, networks$signs$to), networks$signs$sign)
}
