# Checks for a recent enough Rust, then writes src/Makevars from its template.

needed <- sub(".*rustc >= ([0-9.]+).*", "\\1", read.dcf("DESCRIPTION", "SystemRequirements")[1])
is_windows <- .Platform$OS.type == "windows"

# Where rustup puts its programs. On Windows, R's own home is the folder of documents.
home <- Sys.getenv(if (is_windows) "USERPROFILE" else "HOME")
Sys.setenv(PATH = paste(Sys.getenv("PATH"), file.path(home, ".cargo", "bin"), sep = .Platform$path.sep))

refuse <- function(problem, remedy, need = paste("Rust", needed, "or later")) {
  message("\neconode needs ", need, " to build, and ", problem, ".\n", remedy, "\n")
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

windows_target <- if (R.version$arch == "aarch64") "aarch64-pc-windows-gnullvm" else "x86_64-pc-windows-gnu"
if (is_windows) {
  if (!nzchar(Sys.which("make")) || !any(nzchar(Sys.which(c("gcc", "clang"))))) {
    refuse(
      "found no `make` or no compiler",
      "Install the Rtools for your version of R from https://cran.r-project.org/bin/windows/Rtools/, and restart R.",
      need = "Rtools"
    )
  }
  target_library <- system2("rustc", c("--print", "target-libdir", "--target", windows_target), stdout = TRUE)
  if (!isTRUE(dir.exists(target_library[1]))) {
    refuse(
      "it is not installed", paste0("Run `rustup target add ", windows_target, "` in a terminal and try again."),
      need = paste("the Rust target", windows_target)
    )
  }
}

# A release tarball brings its crates. It is built as CRAN asks: offline, in two jobs, and writing nowhere else.
is_vendored <- file.exists("src/rust/vendor.tar.xz")
if (is_vendored) utils::untar("src/rust/vendor.tar.xz", exdir = "src/rust", tar = "internal")
is_for_others <- is_vendored || nzchar(Sys.getenv("_R_CHECK_PACKAGE_NAME_"))

target_dir <- Sys.getenv("CARGO_TARGET_DIR")
settings <- c(
  CARGO_BIN = normalizePath(dirname(Sys.which("cargo")), "/"),
  CARGO_HOME = if (is_vendored) "CARGO_HOME=\"$(CURDIR)/rust/cargo-home\"" else "",
  TARGET_DIR = if (nzchar(target_dir)) target_dir else "$(CURDIR)/rust/target",
  CARGO_FLAGS = paste(
    if (is_for_others) "-j 2" else "", if (is_vendored) "--offline --config rust/vendor/config.toml" else ""
  ),
  # R CMD check would search these for calls of abort and exit. A checkout keeps them, to build again quickly.
  LEFTOVERS = if (is_for_others) "rust/target rust/vendor rust/cargo-home" else "",
  WINDOWS_TARGET = windows_target
)
makevars <- if (is_windows) "src/Makevars.win" else "src/Makevars"
lines <- readLines(paste0(makevars, ".in"))
for (name in names(settings)) lines <- gsub(paste0("@", name, "@"), settings[[name]], lines, fixed = TRUE)
connection <- file(makevars, "wb")
writeLines(lines, connection)
close(connection)
