# Writes data/endpoints_simulated.rda: four species in every combination that coexists, with gamma errors.

set.seed(1)
species <- c("grass", "clover", "herb", "sedge")
matrix_b <- diag(c(0.006, 0.03, 0.018, 0.03)) + c(1, -0.4, 1.3, 2.2) %o% c(0.004, 0.003, 0.006, 0.005)
sets <- unlist(lapply(1:4, function(size) combn(4, size, simplify = FALSE)), recursive = FALSE)
means <- t(sapply(sets, function(set) replace(numeric(4), set, solve(matrix_b[set, set], rep(1, length(set))))))
means <- means[rep(which(rowSums(means < 0) == 0), each = 5), ]
endpoints_simulated <- setNames(as.data.frame(round(means * rgamma(length(means), 60, 60), 2)), species)
save(endpoints_simulated, file = "data/endpoints_simulated.rda", compress = "xz")
