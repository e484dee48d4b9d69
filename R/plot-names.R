# Names of species in plots, where a whole lineage would leave no room for the picture.

# Most binomials fit in this many characters.
most_name_characters <- 30

# What the title of a small panel has room for.
most_title_characters <- 22

# A legend below a plot has room for about this many characters in a row, of which each key takes some.
legend_row_characters <- 76
legend_key_characters <- 8

# Names that are short enough and still differ. A lineage keeps its last rank that says something.
brief_names <- function(names) {
  is_long <- nchar(names) > most_name_characters
  ranks <- lapply(strsplit(names[is_long], " *[;|] *"), function(own) sub("^[A-Za-z](_\\d)?__", "", own))
  last <- vapply(ranks, function(own) {
    told <- own[!grepl("^(|_*|NA|un(classified|cultured|known|identified).*)$", own, ignore.case = TRUE)]
    is_epithet <- length(told) > 1 && grepl("^[a-z]+$", told[length(told)])
    paste(utils::tail(c(own[1], told), 1 + is_epithet), collapse = " ")
  }, "")
  end <- most_name_characters %/% 4 + 1
  cut <- paste0(substr(last, 1, end), "...", substring(last, nchar(last) - end + 1))
  brief <- replace(names, is_long, ifelse(nchar(last) > most_name_characters, cut, last))
  replace(brief, order(is_long), make.unique(brief[order(is_long)], " "))
}

# Added to a plot, this shortens the `names` in its titles, panels, axes and legends.
abridgement <- function(names) {
  names <- unique(as.character(names))
  brief <- stats::setNames(brief_names(names), names)
  brief <- brief[order(-nchar(names))]
  if (any(brief != names(brief))) structure(list(brief = brief[brief != names(brief)]), class = "econode_abridgement")
}

#' @importFrom ggplot2 ggplot_add
#' @export
ggplot_add.econode_abridgement <- function(object, plot, ...) {
  abridge <- function(text) {
    for (name in names(object$brief)) text <- gsub(name, object$brief[[name]], text, fixed = TRUE)
    text
  }
  titles <- lapply(Filter(is.character, unclass(plot$labels)), abridge)
  titles$caption <- paste(c(titles$caption, "Long names are shortened."), collapse = "\n")
  labeller <- plot$facet$params$labeller
  if (!is.null(labeller)) {
    plot$facet$params$labeller <- function(labels) labeller(replace(labels, TRUE, lapply(labels, abridge)))
  }
  for (scale in plot$scales$scales) {
    if (scale$is_discrete() && inherits(scale$labels, "waiver")) scale$labels <- abridge
  }
  plot + do.call(ggplot2::labs, titles)
}

# As many columns as the names leave room for.
legend_for <- function(names) {
  widths <- nchar(brief_names(names)) + legend_key_characters
  if (sum(widths) <= legend_row_characters) {
    return("legend")
  }
  ggplot2::guide_legend(ncol = max(1, legend_row_characters %/% max(widths)))
}

# The title of a link's panel, on two lines if need be.
link_title <- function(from, to) {
  paste0(from, " on", if (max(nchar(paste(from, to))) > most_title_characters) "\n" else " ", to)
}

# Long names of species break at their dots, underscores and spaces.
wrap_names <- function(names, width = 14) {
  spaced <- ifelse(nchar(names) > width, gsub("([._])([[:alpha:]])", "\\1\u200b \\2", names), names)
  wrapped <- vapply(strwrap(spaced, width + 2, simplify = FALSE), paste, "", collapse = "\n")
  gsub("\u200b ?", "", wrapped)
}
