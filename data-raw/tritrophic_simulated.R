# Builds data/tritrophic_simulated.rda.

source("tests/testthat/truth/simulate.R")
source("tests/testthat/truth/systems.R")

case <- simulate_case(modifyList(tritrophic, list(times = 0:60, noise = 0.05)), seed = 1)
tritrophic_simulated <- data.frame(time = case$data$time, signif(case$data[case$species], 4))
save(tritrophic_simulated, file = "data/tritrophic_simulated.rda", compress = "xz")
