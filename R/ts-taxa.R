# Tables of many taxa: those in phyloseq and SummarizedExperiment objects, and the lumping of the rare ones.

is_taxon_object <- function(x) isS4(x) && inherits(x, c("phyloseq", "SummarizedExperiment"))

# A row for each sample, with the `wanted` columns of its sample sheet and then the taxa.
taxon_table <- function(object, wanted, arg) {
  parts <- if (inherits(object, "phyloseq")) phyloseq_parts(object, arg) else experiment_parts(object, arg)
  hint <- "It has {.field {names(parts$samples)}}."
  if (!all(vapply(Filter(length, wanted), is.character, TRUE))) {
    abort_econode("Name the column of the sample sheet that is the {.arg time}, and any others, in words.", i = hint)
  }
  wanted <- unique(unlist(wanted))
  if (!all(wanted %in% names(parts$samples))) {
    abort_econode(
      "The sample sheet of {.arg {arg}} has no column {.field {setdiff(wanted, names(parts$samples))}}.", i = hint
    )
  }
  taxa <- as.data.frame(parts$taxa, optional = TRUE)
  `rownames<-`(cbind(parts$samples[wanted], taxa), NULL)
}

phyloseq_parts <- function(object, arg) {
  rlang::check_installed("phyloseq")
  samples <- phyloseq::sample_data(object, errorIfNULL = FALSE)
  if (is.null(samples)) abort_econode("{.arg {arg}} has no sample data, so its samples have no times.")
  taxa <- methods::as(phyloseq::otu_table(object), "matrix")
  if (phyloseq::taxa_are_rows(object)) taxa <- t(taxa)
  list(samples = methods::as(samples, "data.frame")[rownames(taxa), , drop = FALSE], taxa = taxa)
}

experiment_parts <- function(object, arg) {
  rlang::check_installed("SummarizedExperiment")
  assays <- SummarizedExperiment::assays(object)
  if (length(assays) != 1 && !"counts" %in% names(assays)) {
    abort_econode("{.arg {arg}} has {length(assays)} assays, and none is called {.val counts}.", i = "Keep one.")
  }
  taxa <- t(as.matrix(assays[[if (length(assays) == 1) 1 else "counts"]]))
  colnames(taxa) <- colnames(taxa) %||% paste0("taxon", seq_len(ncol(taxa)))
  list(samples = as.data.frame(SummarizedExperiment::colData(object), optional = TRUE), taxa = taxa)
}

# Such an object says nothing else of how its taxa were measured.
taxon_kind <- function(values) {
  kind <- if (all(is_whole_count(as.matrix(values)), na.rm = TRUE)) "reads" else "proportions"
  inform_econode("The taxa are taken as {kind}; {.arg measured} changes this.")
  kind
}

# The roles, in which the rarest species give way to one, `other`; they are `lumped`. Those that `events` name are kept.
assign_lumped <- function(roles, lump, table, events) {
  if (is.null(lump)) {
    return(roles)
  }
  check_lump(lump)
  for (name in roles$species) check_numbers(table[[name]], name, "Only columns of numbers can be lumped.")
  values <- as.matrix(table[roles$species])
  shares <- colMeans(values / rowSums(values, na.rm = TRUE), na.rm = TRUE)
  is_rare <- if (lump < 1) shares < lump else rank(-shares, ties.method = "first") > lump
  rare <- setdiff(roles$species[is_rare], if (is.data.frame(events)) events[["variable"]])
  if (length(rare) < 2) {
    return(roles)
  }
  roles$lumped <- rare
  roles$other <- unused_name("other", names(table))
  roles$species <- c(setdiff(roles$species, rare), roles$other)
  inform_econode(
    "{length(rare)} rare species, with {signif(100 * sum(shares[rare]), 2)}% of a usual sample, are lumped as
     {.field {roles$other}}."
  )
  roles
}

check_lump <- function(lump) {
  if (!is.numeric(lump) || length(lump) != 1 || !isTRUE(lump > 0 & (lump < 1 | lump == round(lump)))) {
    refuse_argument(lump, "lump", "the number of species to keep, or a share between 0 and 1")
  }
}

# New data may come lumped already.
with_lumped <- function(table, roles) {
  if (is.null(roles$lumped) || roles$other %in% names(table) || !all(roles$lumped %in% names(table))) {
    return(table)
  }
  table[[roles$other]] <- rowSums(table[roles$lumped])
  table[!names(table) %in% roles$lumped]
}
