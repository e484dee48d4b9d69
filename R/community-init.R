# The limit that ?econode states.
most_pool_species <- 200

# A double holds about 15 digits, so a density further below the largest is lost in a sum with it.
most_density_ratio <- 1e15

# Species are ranked by mean density to this many digits, so that rounding error does not decide a tie.
ranking_digits <- 10

community_structures <- c("full", "rank_one", "symmetric", "mean_field")
community_errors <- c("ols", "wls", "lognormal", "gamma", "inverse_gaussian")

#' A model of endpoint experiments
#'
#' Species from one pool are grown in many combinations, and their final densities are measured. In every
#' community the densities `x` of the species present are taken to solve `B x = 1`, with one matrix `B` for all
#' (Skwara et al. 2022). `B[i, j]` is how far a unit of species `j` lowers the growth of species `i`, as a share of its
#' growth when alone and rare, so `1 / B[i, i]` is its density alone.
#'
#' @param data A data frame or matrix with a row per replicate and a column per species. 0 is absent. `NA` is
#'   present but not measured. Or the long form, with a row per species in each replicate.
#' @param structure A string: `"full"` (any matrix), `"rank_one"` (`D + vw'`, with `D` diagonal), `"symmetric"`
#'   (`D + vv'`) or `"mean_field"` (`D + a11'`). Each contains the next, and needs more communities; see
#'   [check_design()]. Where `a` is negative, `"symmetric"` may take `D - vv'`, so as still to contain it.
#' @param error A string: `"ols"` for equal variances, or `"wls"` to divide each square by the sample variance of that
#'   species in that community. Where there is one replicate or no variance, [Taylor's law][taylor_law] gives it.
#'   `"lognormal"` (about the median), `"gamma"` and `"inverse_gaussian"` are likelihoods with one dispersion.
#' @param ... Must be empty.
#' @param id Names or positions of columns that identify rows and are not species. Columns of text are taken
#'   as such, and so are those with names like `id`, `plot` or `replicate`, with a message.
#' @param species,abundance For the long form, the names or positions of those two columns. They are found
#'   without help if they have usual names, such as `species` and `biomass`. The `id` columns
#'   (by default all others) tell the replicates apart, and a species with no row in one is absent from it.
#' @param threshold Numbers, one for all species or one for each. Smaller amounts count as absent.
#' @return A model of class `econode_community`, to pass to [fit()][fit.econode_community].
#' @references Skwara, A., Lemos-Costa, P., Miller, Z. R. and Allesina, S. (2022). Modelling ecological communities
#'   when composition is manipulated experimentally. Methods in Ecology and Evolution.
#' @examples
#' model <- COMMUNITY.init(endpoints_simulated, structure = "rank_one", error = "wls")
#' model
#' fit(model, seed = 1)
#' @export
COMMUNITY.init <- function(data, structure = "full", error = "ols", ..., id = NULL, species = NULL, abundance = NULL,
                           threshold = 0) {
  check_no_dots(...)
  structure <- check_choice(structure, community_structures)
  error <- check_choice(error, community_errors)
  if (inherits(data, "econode_ts")) abort_econode("{.arg data} must be raw densities, not a formatted series.")
  table <- check_table(data, fewest = 1, arg = "data")
  id <- if (is.null(id)) attr(data, "identifiers") else check_columns(id, names(table))
  long <- find_long(table, species, abundance, kept = id)
  densities <- if (is.null(long$abundance)) wide_densities(table, id) else long_densities(table, id, long)
  check_limit(ncol(densities), most_pool_species, "species")
  densities <- without_traces(densities, check_sizes(threshold, colnames(densities)))
  model <- list(
    format_version = format_version, data = check_densities(densities), structure = structure, error = error
  )
  base::structure(model, class = c("econode_community", "econode_model"))
}

density_column <- function(values, name) {
  check_numbers(values, name, "Correct the cell, or name the column in {.arg id}.")
  row <- which(values < 0)[1]
  if (!is.na(row)) {
    abort_econode(
      "Column {.field {name}} is negative in row {row}.",
      i = "Use 0 for an absent species, and NA for one not measured."
    )
  }
  replace(as.double(values), is.na(values), NA_real_)
}

wide_densities <- function(table, id) {
  is_label <- function(values, name) {
    numbers <- !is.na(suppressWarnings(as.numeric(as.character(values[!is.na(values)]))))
    words <- "id|rep|replicate|plot|pot|block|site|tank|well|flask|community|treatment|sample|richness"
    grepl(sprintf("^(%s)([._ ]?(id|no))?$", words), name, ignore.case = TRUE) ||
      !is.numeric(values) && !is.logical(values) && mean(numbers) < 0.5
  }
  table <- table[setdiff(names(table), id)]
  labels <- names(table)[unlist(Map(is_label, table, names(table))) %in% TRUE]
  if (length(labels) > 0) {
    inform_econode("{.field {labels}} {?is/are} taken to identify rows.", i = "Naming them in {.arg id} silences this.")
  }
  table <- table[setdiff(names(table), labels)]
  sums <- find_sums(Filter(is.numeric, table))
  if (length(sums) > 0) inform_econode("{.field {sums}} only sum{?s/} other columns, and {?is/are} left out.")
  table <- table[setdiff(names(table), sums)]
  if (ncol(table) == 0) abort_econode("{.arg data} has no column left for a species.")
  do.call(cbind, Map(density_column, table, names(table)))
}

long_densities <- function(table, id, long) {
  id <- setdiff(id %||% names(table), unlist(long))
  if (length(id) == 0) abort_econode("The long form needs a column that tells the replicates apart.")
  for (name in c(id, long$species)) check_complete(table[[name]], name)
  taxa <- name_taxa(table[long$species], rename = NULL)
  records <- list(
    samples = group_rows(table[id], nrow(table)), taxa = taxa$ids,
    values = density_column(table[[long$abundance]], long$abundance)
  )
  twice <- anyDuplicated(crossed(records$samples, records$taxa))
  if (twice > 0) {
    abort_econode(
      "Row {twice} repeats {.val {taxa$names[taxa$ids[twice]]}} for the same {.field {id}}.",
      i = "Add a column that tells such rows apart, or combine them with {.fn TS.read}."
    )
  }
  do.call(cbind, widen(records, max(records$samples), taxa$names, unlisted = 0))
}

without_traces <- function(densities, threshold) {
  traces <- which(densities > 0 & densities < rep(threshold, each = nrow(densities)))
  if (any(threshold > 0)) inform_econode("{length(traces)} amount{?s} below {.arg threshold} now count{?s/} as absent.")
  replace(densities, traces, 0)
}

check_densities <- function(densities) {
  never <- colnames(densities)[colSums(densities > 0, na.rm = TRUE) == 0]
  if (length(never) > 0) {
    abort_econode(
      "{.field {never}} {?is/are} never present and measured, so nothing can be learnt.", i = "Remove the column."
    )
  }
  if (max(densities, na.rm = TRUE) > most_density_ratio * min(densities[which(densities > 0)])) {
    abort_econode("The densities span more than 15 orders of magnitude.", i = "Use {.arg threshold}, or other units.")
  }
  empty <- which(rowSums(densities > 0, na.rm = TRUE) == 0)
  if (length(empty) > 0) {
    inform_econode(
      "{cli::qty(length(empty))}Row{?s} {empty} {cli::qty(length(empty))}{?has/have} no measured species,
       and {?is/are} not used."
    )
  }
  densities[setdiff(seq_len(nrow(densities)), empty), , drop = FALSE]
}

is_present <- function(densities) is.na(densities) | densities > 0

community_labels <- function(sets, species) vapply(sets, function(set) paste(species[set], collapse = " + "), "")

# The data arranged for the core, in an order and a unit that depend only on their values.
#   sets, rows   each community's species and rows, smallest first
#   rank, unit   each species' place in the core, and what densities are divided by
community_layout <- function(densities) {
  present <- is_present(densities)
  rank <- order(
    order(signif(colMeans(densities, na.rm = TRUE) / max(densities, na.rm = TRUE), ranking_digits), colnames(densities))
  )
  key_under <- function(columns) do.call(paste0, unname(as.data.frame(1L - present[, columns, drop = FALSE])))
  in_order <- function(key) split(seq_along(key), key)[unique(key[order(rowSums(present), key, method = "radix")])]
  unit <- mean(densities[which(densities > 0)])
  core <- lapply(unname(in_order(key_under(order(rank)))), function(rows) {
    own <- which(present[rows[1], order(rank)])
    values <- densities[rows, order(rank)[own], drop = FALSE] / unit
    list(present = unname(own), rows = t(unname(values[do.call(order, unname(as.data.frame(values))), , drop = FALSE])))
  })
  rows <- unname(in_order(key_under(TRUE)))
  sets <- lapply(rows, function(own) unname(which(present[own[1], ])))
  list(
    species = colnames(densities), sets = sets, rows = rows, labels = community_labels(sets, colnames(densities)),
    rank = rank, unit = unit, core = list(species = ncol(densities), communities = core)
  )
}

#' @export
print.econode_community <- function(x, ...) {
  cat("An endpoint model, not yet fitted", community_heading(x), sep = "\n")
  print(check_design(x))
  invisible(x)
}

community_heading <- function(model) {
  cli::pluralize(
    "{ncol(model$data)} species in {nrow(unique(is_present(model$data)))} communit{?y/ies}, ",
    "{nrow(model$data)} replicate{?s} in all; structure \"{model$structure}\", error \"{model$error}\""
  )
}
