# Transfers and reads
#
# As under Field data, on six simulated competitors in replicate cultures. In one scenario they are diluted tenfold
# three times. In the other they are sequenced, at a depth that varies, beside a total with an error of 0.4.

source("bench/field-fits.R")

report_surveys(field_systems[experiment_scenarios])
