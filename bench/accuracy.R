# Accuracy
#
# The default fit on simulated communities with known effects, with seeds 1 to 5. These systems shaped the method and
# its prior, and their true responses are among its terms, so new data will be harder.
#
# *Error* is the root mean square error of the effects over their size, so answering zero scores 1. *Coverage* is that
# of the 90% intervals: over all pairs, and then over the real links alone, since absent ones are easy to cover. *Sign*
# is the share of weighty links with the right sign, and *false* that of absent links whose interval excludes zero.
# *Mixed* is the share of fits that mixed within the default budget; all are scored.
#
# The peers are regression of log differences on midpoint densities, and S-map from `pyEDM` on the same terms, with its
# locality chosen by leave-one-out error. S-map gives no intervals. Seconds are for one thread.

source("bench/common.R")
source("bench/scores.R")
report_scores(list(open = systems))
