# Kernels
#
# Billions of double-precision operations a second on one core, counting only those that the result needs. The peak is
# measured in the same run, with econode's instructions. `nalgebra` and `faer` are fully optimised, write into matrices
# made beforehand where they can, and may use wider instructions. Gram matrices and Cholesky factors serve Gauss-Newton
# steps, products serve sensitivities and endpoints, the scaled sum term selection, the sine interpolation, and the
# exponential networks and formulas.

source("bench/common.R")

lines <- system2("cargo", "run --quiet --release --locked --manifest-path bench/Cargo.toml", stdout = TRUE)
rates <- read.delim(text = lines, header = FALSE, col.names = c("kernel", "econode", "nalgebra", "faer"))
report_table(data.frame(
  rates[1], round(rates[-1], 1), "econode's share of the peak" = sprintf("%.0f%%", 100 * rates[[2]] / rates[1, 2]),
  check.names = FALSE
))
