fit_statespace <- function(networks, layout, run, ..., pooling = "complete", nonlinear = TRUE, iterations = NULL) {
  check_no_dots(...)
  pooling <- check_choice(pooling, c("complete", "partial", "none"))
  settings <- list(pooling = pooling, nonlinear = check_flag(nonlinear), iterations = as.numeric(Sys.getenv("IT", 300)))
  arguments <- list(
    series = layout$core, layouts = network_layouts(networks, layout, "sin", 10), seed = run$seed,
    members = run$ensemble %||% 400, groups = pooling_groups(pooling, layout),
    signs = matrix(0, length(layout$inputs), length(layout$species))
  )
  result <- run_core("statespace", c(arguments, settings), run$threads)
  list(settings = settings, members = result$members, equations = data.frame(p_nonlinear = result$reports[[1]]$p_curved))
}
