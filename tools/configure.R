# Checks for a recent enough Rust, then writes src/Makevars from its template.

needed <- sub(".*rustc >= ([0-9.]+).*", "\\1", read.dcf("DESCRIPTION", "SystemRequirements")[1])
Sys.setenv(PATH = paste(Sys.getenv("PATH"), path.expand("~/.cargo/bin"), sep = .Platform$path.sep))

refuse <- function(problem, remedy) {
  message("\neconode needs Rust ", needed, " or later to build, and ", problem, ".\n", remedy, "\n")
  quit(status = 1)
}

if (!all(nzchar(Sys.which(c("cargo", "rustc"))))) {
  refuse("found no `cargo` or `rustc`", "Install Rust from https://rustup.rs, restart R, and try again.")
}
banner <- suppressWarnings(system2("rustc", "--version", stdout = TRUE))[1]
found <- numeric_version(sub("^rustc ([0-9.]+).*", "\\1", banner), strict = FALSE)
if (is.na(found)) refuse("`rustc --version` failed", "Run `rustup default stable` in a terminal and try again.")
if (found < needed) {
  refuse(paste("found", found), "Run `rustup update` in a terminal, or install Rust from https://rustup.rs.")
}
message("Using ", banner)

# A release tarball brings its crates.
is_vendored <- file.exists("src/rust/vendor.tar.xz")
if (is_vendored) utils::untar("src/rust/vendor.tar.xz", exdir = "src/rust", tar = "internal")

target_dir <- Sys.getenv("CARGO_TARGET_DIR")
settings <- c(
  TARGET_DIR = if (nzchar(target_dir)) target_dir else "$(CURDIR)/rust/target",
  CARGO_FLAGS = paste(
    if (nzchar(Sys.getenv("_R_CHECK_PACKAGE_NAME_"))) "-j 2" else "",
    if (is_vendored) "--offline --config rust/vendor/config.toml" else ""
  ),
  WINDOWS_TARGET = if (R.version$arch == "aarch64") "aarch64-pc-windows-gnullvm" else "x86_64-pc-windows-gnu"
)
makevars <- if (.Platform$OS.type == "windows") "src/Makevars.win" else "src/Makevars"
lines <- readLines(paste0(makevars, ".in"))
for (name in names(settings)) lines <- gsub(paste0("@", name, "@"), settings[[name]], lines, fixed = TRUE)
connection <- file(makevars, "wb")
writeLines(lines, connection)
close(connection)
