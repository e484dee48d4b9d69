# Stopping at Ctrl-C
#
# Each long call runs on two threads, and is interrupted after 2 and after 5 seconds. The table has the
# longer of the two waits for the prompt, and the most CPU time that was still used in the second after it.

source("bench/common.R")

calls <- alist(
  "counts with a season" = fit(NODE.init(counts), ensemble = 10000),
  "reads with events" = fit(GLV.init(reads), iterations = 1e5, ensemble = 10000),
  "100 species" = fit(NODE.init(large)),
  "reads of 200 taxa" = fit(GLV.init(taxa)),
  "equations with noise and a learnt term" = fit(learnt, draws = 1e4),
  "eighteen chemostats" = fit(chemostats),
  "folds of counts" = cross_validate(short, folds = 40),
  "a recovery study in weather" = recovery_study(simulator_holling(), 0.1, field = field_conditions(c(0.2, 0.1)))
)

session <- callr::r_session$new()
session$run(function() {
  source("bench/common.R")
  options(econode.threads = 2, econode.progress = FALSE)
  reference <- file.path(Sys.getenv("ECONODE_DATA", "../shared/data"), "..", "reference")
  set.seed(1)
  evalq(envir = list2env(list(reference = reference), globalenv()), {
    counts <- TS.format(round(hare_lynx), measured = "counts", period = 10)
    short <- suppressWarnings(fit(NODE.init(counts), iterations = 200, seed = 1))
    reads <- TS.format(
      with(gut_simulated, cbind(samples[c("mouse", "day", "qpcr")], t(otu[, samples$sample]))), time = "day",
      replicate = "mouse", measured = "reads", total = "qpcr",
      events = data.frame(mouse = paste0("m", 3:7), time = 7, multiply = NA)
    )
    large <- TS.format(sparse_community(100, 500), TRUE, replicate = "replicate")
    taxa <- sparse_microbiome(200, 10, 30)$series
    learnt <- ODE.init(
      hare_lynx, H ~ gain * H, list(q ~ lognormal(-1, 0.3)), H ~ 20, hare ~ lognormal(log(H), 0.2), noise = H ~ q,
      unknown = gain ~ neural(lynx)
    )
    chemostats <- ode_chemostat(read.csv(file.path(reference, "chemostat_simulated.csv")), time = "day",
                                replicate = "series")
  })
  NULL
})

wait_after <- function(delay, call) {
  work <- function(call) tryCatch(suppressMessages(eval(call, globalenv())), interrupt = function(e) "interrupted")
  session$call(work, list(call))
  Sys.sleep(delay)
  session$interrupt()
  wait <- system.time(session$poll_process(60000))[["elapsed"]]
  reply <- session$read()
  if (!identical(reply$result, "interrupted")) stop(deparse(call), " was not interrupted. ", reply$error$parent$message)
  before <- sum(session$get_cpu_times()[1:2])
  Sys.sleep(1)
  c("wait, s" = wait, "CPU after it, s" = sum(session$get_cpu_times()[1:2]) - before)
}
found <- sapply(calls, function(call) pmax(wait_after(2, call), wait_after(5, call)))
report_table(data.frame(call = names(calls), round(t(found), 3), check.names = FALSE))
session$close()
