# Field data
#
# The default fit on simulated surveys with weather, seasons, counts or an unmeasured resource, with seeds 1 to 5. Each
# fit is told only what a surveyor would know, such as the period. The scenarios, with other seeds, shaped the method
# and its prior.
#
# *Invented* is the share of absent links whose 90% interval excludes zero, and *found* that of real links whose
# interval lies on the right side of it. The other columns are as under Accuracy.

source("bench/field-fits.R")

report_surveys(field_systems[!names(field_systems) %in% experiment_scenarios])
