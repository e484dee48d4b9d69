#' Published data sets
#'
#' These belong to their authors and do not ship with the package; cite the study if you use one.
#' Each file is taken from the folder in the environment variable `ECONODE_DATA`, else from your
#' cache (`tools::R_user_dir("econode", "cache")`), else downloaded into that cache from a fixed
#' commit of the authors' repository. Its SHA-256 is checked wherever it comes from.
#' `options(econode.mirror = )` names a URL to use in place of `https://raw.githubusercontent.com`.
#'
#' @param name A string:
#' * `"rotifer"`: three replicate microcosms (Hiltunen et al. 2013, digitised by Bonnaffé). `time` in
#'   days; algae `G`, flagellates `B` and rotifers `R`, each over its maximum; `replicate` A to C.
#' * `"maizuru"`: fortnightly counts of 14 fishes and a jellyfish in Maizuru Bay (Ushio et al. 2018),
#'   with `time_step` and the surface and bottom temperatures `surf.t` and `bot.t`.
#' * `"chemostat"`: five rotifer-algae chemostats (Blasius et al. 2020). `time` in days, `algae` in
#'   millions of cells per ml, `rotifers` per ml, `replicate` C1 to C5.
#' * `"kuebbing_natives"`, `"kuebbing_non_natives"` (plants; Kuebbing et al. 2015), `"chu"` (bacteria;
#'   Chu et al. 2021), `"ghedini"` (phytoplankton; Ghedini et al. 2022): final abundances of assembled
#'   communities, as prepared by Skwara et al. A row per replicate, 0 for absent.
#' * `"hare_lynx"`, `"tritrophic_simulated"`, `"endpoints_simulated"`: those that ship.
#' @return A data frame.
#' @examples
#' head(example_data("hare_lynx"))
#' \dontrun{
#' rotifer <- example_data("rotifer")
#' }
#' @export
example_data <- function(name) {
  files <- utils::read.csv(system.file("published-data.csv", package = "econode"))
  shipped <- c("hare_lynx", "tritrophic_simulated", "endpoints_simulated")
  name <- check_choice(if (!missing(name)) name, c(unique(files$name), shipped), "name")
  if (!name %in% files$name) {
    return(getExportedValue("econode", name))
  }
  files <- files[files$name == name, ]
  tables <- lapply(seq_len(nrow(files)), function(k) {
    utils::read.csv(locate_file(files[k, ]), sep = if (name == "rotifer") ";" else ",")
  })
  stacked <- function(columns, names, labels) {
    parts <- lapply(tables, function(table) stats::setNames(table[columns], names))
    data.frame(do.call(rbind, parts), replicate = rep(labels, vapply(parts, nrow, 1L)))
  }
  switch(name,
    rotifer = stacked(c("t", "G", "B", "R"), c("time", "G", "B", "R"), c("A", "B", "C")),
    chemostat = stacked(1:3, c("time", "algae", "rotifers"), paste0("C", 1:5)),
    maizuru = tables[[1]][c("time_step", setdiff(names(tables[[1]]), c("date_tag", "Y", "M", "D", "time_step")))],
    tables[[1]]
  )
}

is_intact <- function(path, file) file.exists(path) && identical(cli::hash_file_sha256(path), file$sha256)

locate_file <- function(file) {
  own <- file.path(Sys.getenv("ECONODE_DATA"), c(file.path(file$folder, file$file), file$file))
  own <- own[nzchar(Sys.getenv("ECONODE_DATA")) & file.exists(own)][1]
  if (!is.na(own)) {
    if (is_intact(own, file)) {
      return(own)
    }
    abort_econode(
      "{.file {own}} is not the published file: its checksum differs.",
      i = "Replace it with {.url {source_url(file)}}, or unset {.envvar ECONODE_DATA}."
    )
  }
  cached <- file.path(tools::R_user_dir("econode", "cache"), file$file)
  if (!is_intact(cached, file)) download_file(file, cached)
  cached
}

source_url <- function(file) {
  paste(getOption("econode.mirror", "https://raw.githubusercontent.com"), file$source, file$file, sep = "/")
}

# Only a complete, checked file ever has the cached name.
download_file <- function(file, destination) {
  dir.create(dirname(destination), recursive = TRUE, showWarnings = FALSE)
  partial <- tempfile("download", dirname(destination))
  on.exit(unlink(partial))
  failure <- tryCatch(
    {
      utils::download.file(source_url(file), partial, mode = "wb", quiet = TRUE)
      if (!is_intact(partial, file)) "its checksum is wrong" else if (!file.rename(partial, destination)) "not saved"
    },
    warning = conditionMessage, error = conditionMessage
  )
  if (!is.null(failure)) {
    abort_econode(
      "Could not download {.file {file$file}}: {failure}.",
      i = "If you are offline, fetch {.url {source_url(file)}} elsewhere, put it in a folder, and run
           {.code Sys.setenv(ECONODE_DATA = \"that folder\")}."
    )
  }
}
