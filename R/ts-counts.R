# Species that were counted, and the effort behind each sample. The memory names them as `counted` and `effort`.
# Reads are counted too.

measurement_kinds <- c("density", "counts", "reads", "proportions")

# This is added to every count before it is logged, so that a zero has a logarithm.
half_count <- 0.5

# A count that arithmetic has moved from a whole number by less than this share is still that number.
whole_count_tolerance <- 1e-9

# The kind of each species' measurements. Those that a named `measured` leaves out are densities.
check_measured <- function(measured, species) {
  if (!is.character(measured) || length(measured) == 0 || !all(measured %in% measurement_kinds)) {
    refuse_argument(measured, "measured", paste(dQuote(measurement_kinds, FALSE), collapse = " or "))
  }
  if (is.null(names(measured))) {
    return(one_for_each(measured, species, "measured"))
  }
  if (!all(names(measured) %in% species) || anyDuplicated(names(measured))) {
    abort_econode(
      "The names of {.arg measured} must be among the species {.val {species}}, each once, not
       {.val {names(measured)}}."
    )
  }
  replace(rep("density", length(species)), match(names(measured), species), measured)
}

# The roles, with the species that were `counted` or read if there are any.
assign_counted <- function(roles, measured, table) {
  kinds <- check_measured(measured, roles$species)
  roles <- assign_read(roles, kinds, table)
  if (any(kinds != "density")) roles$counted <- roles$species[kinds != "density"]
  if (!"counts" %in% kinds && !is.null(roles$effort)) {
    abort_econode(
      "{.arg effort} is given, but no species is counted.",
      i = "Add {.code measured = \"counts\"}, or remove {.field {roles$effort}} if the species are already densities."
    )
  }
  roles
}

is_whole_count <- function(values) abs(values - round(values)) <= whole_count_tolerance * pmax(abs(values), 1)

is_proportion <- function(name, memory) !is.null(memory$reads_per_value) && name %in% memory$read

# `table` has the user's counts, which are numbers.
check_counts <- function(table, roles) {
  for (name in roles$counted) {
    values <- table[[name]]
    row <- which(values < 0 | !is_whole_count(values) & !is_proportion(name, roles))[1]
    if (is.na(row)) next
    if (values[row] < 0) {
      abort_econode(
        "Column {.field {name}} has a negative {if (is_proportion(name, roles)) 'share' else 'count'}: row {row}
         holds {values[row]}.",
        i = "Correct the value, or make it NA if nothing was counted."
      )
    }
    abort_econode(
      "Column {.field {name}} has a fractional count: row {row} holds {values[row]}.",
      i = if (name %in% roles$read && !is.null(roles$centre)) {
        "The fit is to reads, so give whole numbers. To forecast from a planned inoculum, give it as {.arg start}."
      } else if (name %in% roles$read) {
        "Give the reads as they came, neither scaled nor normalised. Or use {.code measured = \"proportions\"}."
      } else {
        "Give the whole numbers that were counted, and what you divided them by as {.arg effort}. Or use
         {.code measured = \"density\"}."
      }
    )
  }
  check_effort(table, roles)
}

check_effort <- function(table, roles) {
  if (is.null(roles$effort)) {
    return(invisible())
  }
  effort <- table[[roles$effort]]
  if (!all(is.na(effort))) check_numbers(effort, roles$effort, "Effort is a number, such as a volume or trap nights.")
  has_count <- rowSums(!is.na(table[plainly_counted(roles)])) > 0
  row <- which(has_count & (is.na(effort) | effort <= 0))[1]
  if (!is.na(row)) {
    abort_econode(
      "The effort {.field {roles$effort}} is
       {if (is.na(effort[row])) 'missing' else if (effort[row] == 0) 'zero' else 'negative'} in row {row}, beside a
       count.",
      i = "Give that sample's effort, or make its counts NA."
    )
  }
}

# Those behind the species `name`, or else behind the plain counts.
sample_efforts <- function(table, memory, name = NULL) {
  column <- if (any(name %in% memory$read)) memory$per_unit else memory$effort
  if (is.null(column)) rep(1, nrow(table)) else as.double(table[[column]])
}

# The table with the positive densities that stand for its counts.
with_counts_as_densities <- function(table, memory) {
  table <- with_read_efforts(table, memory)
  for (name in memory$counted) {
    counts <- if (is_proportion(name, memory)) table[[name]] else round(table[[name]])
    table[[name]] <- (counts + half_count) / sample_efforts(table, memory, name)
  }
  table
}

# The whole counts behind a column of a formatted table, or the reads that stand for its proportions.
restored_counts <- function(table, name, memory) {
  counts <- user_values(table[[name]], name, memory) * sample_efforts(table, memory, name) - half_count
  if (is_proportion(name, memory) && all(counts > -whole_count_tolerance, na.rm = TRUE)) {
    return(ifelse(counts < whole_count_tolerance, 0, counts))
  }
  if (!all(is_whole_count(counts) & counts > -half_count, na.rm = TRUE)) {
    abort_econode(
      "The counts of {.field {name}}, or their effort, were changed after {.fn TS.format}.",
      i = "Change the raw table, and format it again."
    )
  }
  abs(round(counts))
}

# A column of a formatted table as the user measured it: for a counted species, the count per unit of effort.
as_measured <- function(table, name, memory) {
  if (!name %in% memory$counted) {
    return(user_values(table[[name]], name, memory))
  }
  restored_counts(table, name, memory) / sample_efforts(table, memory, name)
}
