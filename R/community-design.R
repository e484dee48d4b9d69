# A full matrix has a parameter for every pair of species, so it is refused in a larger pool than this.
most_full_species <- 40

# The most communities that are suggested to complete a design, and the most that a sentence lists.
most_suggestions <- 20

#' Do these communities identify the matrix?
#'
#' The check depends only on which species were measured together, so it also serves to plan an experiment:
#' give [COMMUNITY.init()] a table of 0 and 1. `fit()` makes it first. If it fails `fit()` warns, the
#' open effects get infinite intervals, and communities that depend on them are predicted as `NA`.
#'
#' @param model A model from [COMMUNITY.init()].
#' @return A list of class `econode_design`:
#' * `identified`: `TRUE` or `FALSE`, for the model's structure. `structures`: those that are.
#' * `open`: a data frame of the effects, `from` and `to`, that the design leaves open.
#' * `lacking_species`, `lacking_pairs`: among the species affected, those that are measured in fewer communities
#'   than the pool has species, and the pairs that never grew together.
#' * `grow_next`: a list of up to 20 monocultures and pairs, each of which adds to the design; `enough` says
#'   whether together they complete it.
#' @examples
#' plan <- rbind(diag(4), c(1, 1, 0, 0), c(0, 0, 1, 1), 1)
#' check_design(COMMUNITY.init(`colnames<-`(plan, c("a", "b", "c", "d"))))
#' @export
check_design <- function(model) {
  if (!inherits(model, "econode_community")) refuse_argument(model, "model", "a model from COMMUNITY.init()")
  check_format(model$format_version, "model")
  layout <- community_layout(model$data)
  possible <- community_structures[community_structures != "full" | length(layout$species) <= most_full_species]
  structures <- Filter(function(structure) !any(ask_design(layout, structure)$open), possible)
  suggestions <- if (model$structure %in% structures) 0 else most_suggestions
  found <- ask_design(layout, model$structure, suggestions = suggestions)
  affected <- rowSums(found$open) > 0
  together <- crossprod(is_present(model$data))
  never_together <- which(together == 0 & (found$open | t(found$open)) & upper.tri(together), arr.ind = TRUE)
  measured_in <- Reduce(`+`, lapply(layout$rows, function(rows) {
    colSums(model$data[rows, , drop = FALSE] > 0, na.rm = TRUE) > 0
  }))
  design <- list(
    structure = model$structure, identified = !any(found$open), structures = structures,
    open = `rownames<-`(link_keys(layout$species, layout$species)[t(found$open), ], NULL),
    lacking_species = layout$species[affected & measured_in < length(layout$species)],
    lacking_pairs = lapply(seq_len(nrow(never_together)), function(k) layout$species[never_together[k, ]]),
    grow_next = lapply(found[["next"]], function(set) layout$species[sort(match(set, layout$rank))]),
    enough = !any(found$open) || found$enough == 1
  )
  structure(design, class = "econode_design")
}

ask_design <- function(layout, structure, asked = list(), suggestions = 0) {
  if (structure == "full") check_limit(length(layout$species), most_full_species, "species for a full matrix")
  asked <- lapply(asked, function(set) sort(layout$rank[set]))
  found <- run_core("design", c(layout$core, list(structure = structure, asked = asked, suggestions = suggestions)), 1)
  found$open <- matrix(found$open == 1, length(layout$rank), byrow = TRUE)[layout$rank, layout$rank, drop = FALSE]
  found
}

design_sentences <- function(design) {
  if (design$identified) {
    return(sprintf("The design identifies the structure \"%s\".", design$structure))
  }
  sets <- function(sets) listed(vapply(sets, paste, "", collapse = " + "), most_suggestions)
  c(
    sprintf(
      "The design does not identify the structure \"%s\": it leaves %d effect(s) open.", design$structure,
      nrow(design$open)
    ),
    if (length(design$lacking_species) > 0) paste("In too few communities:", listed(design$lacking_species)),
    if (length(design$lacking_pairs) > 0) paste("Never grown together:", sets(design$lacking_pairs)),
    if (length(design$structures) > 0) {
      sprintf("The simpler structure \"%s\" would do.", design$structures[1])
    } else {
      "No simpler structure would do."
    },
    paste(
      if (design$enough) "It is enough to grow next:" else "Grow next, and then check again:", sets(design$grow_next)
    )
  )
}

#' @export
print.econode_design <- function(x, ...) {
  cat(strwrap(design_sentences(x), exdent = 2), sep = "\n")
  invisible(x)
}

# `signal` is abort_econode() or warn_econode().
signal_design <- function(model, signal, more = NULL) {
  sentences <- c(design_sentences(check_design(model)), more)
  signal(stats::setNames(sprintf("{sentences[%d]}", seq_along(sentences)), c("", rep("i", length(sentences) - 1))))
}
