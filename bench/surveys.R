# Further surveys
#
# As under Field data, on six scenarios with other numbers of species, drivers and replicates. They were written before
# the method, and did not shape it.

source("bench/field-fits.R")

report_surveys(survey_systems)
