# Species whose values show only their shares of a sample: sequencing reads, or proportions. They are counted species,
# whose effort is a column that TS.format() adds. The memory names them as `read`, that column as `per_unit`, and the
# user's columns of totals as `total`. For proportions it also has the `reads_per_value` that stand for their depth.

# Proportions are taken as reads of a sample so deep that the smallest share is one read. The fit learns how much
# noisier they are than that, so without zeros the depth is at least the first of these; and with zeros the second.
least_nominal_depth <- c(without_zeros = 1e4, with_zeros = 100)

# Beyond this, a depth changes nothing but the rounding.
most_nominal_depth <- 1e8

# Two measurements of a total that usually differ by more than this factor are likely to be in different units.
most_total_ratio <- 3

# The roles, with the species of these `kinds` that were read.
assign_read <- function(roles, kinds, table) {
  read <- roles$species[kinds %in% c("reads", "proportions")]
  if (length(read) == 0) {
    if (is.null(roles$total)) {
      return(roles)
    }
    abort_econode(
      "{.arg total} is given, but no species is measured as reads or proportions.",
      i = "Add {.code measured = \"reads\"} or {.code \"proportions\"}, or remove {.field {roles$total}} if the species
           are already densities."
    )
  }
  if (all(c("reads", "proportions") %in% kinds)) abort_econode("{.arg measured} has both reads and proportions.")
  if (length(read) < 2) abort_econode("Shares need two species or more, and only {.field {read}} is read.")
  roles$read <- read
  roles$per_unit <- utils::tail(make.unique(c(names(table), "reads_per_unit")), 1)
  if ("proportions" %in% kinds) roles$reads_per_value <- nominal_reads(Map(check_variable, table[read], read))
  roles
}

nominal_reads <- function(columns) {
  values <- do.call(cbind, columns)
  whole <- max(rowSums(abs(values), na.rm = TRUE))
  seen <- values[, colSums(values > 0, na.rm = TRUE) > 0] > 0
  least <- least_nominal_depth[[if (all(seen, na.rm = TRUE)) "without_zeros" else "with_zeros"]]
  min(max(whole / min(abs(values[values != 0]), na.rm = TRUE), least), most_nominal_depth) / whole
}

is_relative <- function(memory) length(memory$read) > 0 && is.null(memory$total)

plainly_counted <- function(memory) setdiff(memory$counted, memory$read)

# The table, in which a sample without any reads is missing.
check_reads <- function(table, roles) {
  if (length(roles$read) == 0) {
    return(table)
  }
  for (name in roles$total) check_total(table[[name]], name)
  check_totals_agree(table[roles$total])
  empty <- which(rowSums(table[roles$read], na.rm = TRUE) == 0 & rowSums(!is.na(table[roles$read])) > 0)
  if (length(empty) > 0) {
    inform_econode(
      "{cli::qty(length(empty))}Row{?s} {as.character(empty)} {cli::qty(length(empty))}ha{?s/ve} no reads, and so no
       shares: the species there count as missing."
    )
    table[empty, roles$read] <- NA_real_
  }
  table
}

check_total <- function(values, name) {
  if (all(is.na(values))) {
    return(invisible())
  }
  check_numbers(values, name, "A total is a number, such as gene copies, cells or optical density.")
  row <- which(values <= 0)[1]
  if (!is.na(row)) {
    abort_econode(
      "The total {.field {name}} is {if (values[row] == 0) 'zero' else 'negative'} in row {row}.",
      i = "Make it NA if it was not measured, or was below detection."
    )
  }
}

check_totals_agree <- function(totals) {
  for (name in names(totals)[-1]) {
    ratio <- stats::median(totals[[name]] / totals[[1]], na.rm = TRUE)
    if (isTRUE(abs(log(ratio)) > log(most_total_ratio))) {
      warn_econode(
        "The total {.field {name}} is usually {signif(ratio, 2)} times {.field {names(totals)[1]}}.",
        i = "The columns of {.arg total} are taken to measure one thing in one unit. Convert one, or leave it out."
      )
    }
  }
}

# The log of each measured total, by row of the table and column of totals.
log_totals <- function(table, memory) {
  matrix(log(as.double(unlist(table[memory$total], use.names = FALSE))), nrow(table))
}

usual_total <- function(table, memory) {
  logs <- log_totals(table, memory)
  if (all(is.na(logs))) {
    abort_econode("The total {.field {memory$total}} is missing in every row.", i = "Leave out {.arg total}.")
  }
  exp(mean(logs, na.rm = TRUE))
}

# The total in each row as far as the totals alone show it: joined up on the log scale where it is missing.
rough_totals <- function(table, memory) {
  if (is_relative(memory)) {
    return(rep(1, nrow(table)))
  }
  logs <- log_totals(table, memory)
  times <- as.numeric(table[[memory$time]])
  totals <- rep(memory$usual_total, nrow(table))
  for (rows in split(seq_along(times), replicate_labels(table, memory), drop = TRUE)) {
    if (all(is.na(logs[rows, ]))) next
    course <- new_course(rep(times[rows], ncol(logs)), c(logs[rows, ]), step = FALSE)
    totals[rows] <- exp(course_at(course, times[rows]))
  }
  totals
}

# The table with its proportions as reads, and with the reads that one unit of density roughly gave in each row.
with_read_efforts <- function(table, memory) {
  if (length(memory$read) == 0) {
    return(table)
  }
  table[memory$read] <- table[memory$read] * (memory$reads_per_value %||% 1)
  depth <- rowSums(table[memory$read], na.rm = TRUE)
  table[[memory$per_unit]] <- ifelse(depth > 0, depth / rough_totals(table, memory), NA_real_)
  table
}

# The reads of all species in each row of a formatted table.
sample_depths <- function(table, memory) {
  reads <- lapply(memory$read, function(name) restored_counts(table, name, memory))
  rowSums(matrix(as.double(unlist(reads)), nrow(table)), na.rm = TRUE)
}

# As the core reads them. `part` has one replicate's rows, and `times` its distinct times.
replicate_totals <- function(part, times, memory) {
  logs <- log_totals(part, memory)
  list(row = match(part[[memory$time]], times)[row(logs)[!is.na(logs)]], log = logs[!is.na(logs)])
}

# The median depth of the fitted samples.
usual_depth <- function(layout) {
  first <- match(layout$memory$read, layout$species)[1]
  if (!is.na(first)) stats::median(unlist(lapply(layout$core$replicates, function(own) own$columns[[first]]$depth)))
}

check_has_total <- function(layout, question) {
  if (is_relative(layout$memory)) {
    abort_econode(
      paste(question, "needs densities, and without a {.arg total} this fit knows only shares."),
      i = "{.fn interactions} gives the effects on relative growth, and {.fn predict} the shares to come."
    )
  }
}
