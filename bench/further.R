# Accuracy on further systems
#
# Scored as under Accuracy. The further systems also shaped the method. The unfamiliar ones mostly have responses that
# it has no terms for, and are the better guide to new data; but two of them shaped its prior, so they are not unseen.

source("bench/common.R")
source("bench/scores.R")
report_scores(list(further = further_systems, unfamiliar = unfamiliar_systems))
