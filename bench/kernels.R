# Kernels
#
# Billions of double-precision operations a second on one core, counting only those that the result needs. The peak is
# measured in the same run, with the same instructions.

source("bench/common.R")

command <- "run --quiet --release --locked --manifest-path src/rust/Cargo.toml -p econode-core --example kernels"
rates <- read.delim(text = system2("cargo", command, stdout = TRUE), header = FALSE)
report_table(data.frame(
  kernel = rates[[1]], rate = round(rates[[2]], 1),
  "share of the peak" = sprintf("%.0f%%", 100 * rates[[2]] / rates[1, 2]), check.names = FALSE
))
