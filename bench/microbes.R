# Transfers and reads under Lotka-Volterra
#
# As above, by `GLV.init()`. In a third scenario the cultures that are sequenced also share unmeasured weather. None of
# the three shaped the sampler that these fits use.

source("bench/field-fits.R")

scenarios <- field_systems[experiment_scenarios]
scenarios$reads_in_weather <- modifyList(scenarios$reads_and_total, list(
  weather = list(loading = c(0.2, 0.1, -0.15, 0.2, 0, 0.1), memory = 2)
))
names(scenarios) <- paste0(names(scenarios), ", linear")
report_surveys(lapply(scenarios, c, list(model = GLV.init)))
