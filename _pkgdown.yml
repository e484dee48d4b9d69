destination: .build/site
template:
  bootstrap: 5

reference:
- title: Data
  contents: [TS.read, TS.format, plot.econode_ts, example_data, hare_lynx, tritrophic_simulated, endpoints_simulated,
    gut_simulated]
- title: Models
  contents: [NODE.init, GLV.init, ODE.init, ode_models, COMMUNITY.init]
- title: Fitting
  contents: [fit.econode_model, fit.econode_fit, fit.econode_ode, fit.econode_community, long_fits]
- title: Questions to any fit of time series
  contents: [interactions, effects.econode_fit, summary.econode_fit, fitted.econode_fit, predict.econode_fit,
    equilibria, stability, drivers, event_sizes, consistency, cross_validate, compare_models,
    coef.econode_node_fit, confint.econode_fit, tidy.econode_fit, plot.econode_fit, as_igraph, as_draws_df.econode_fit]
- title: Lotka-Volterra
  contents: [coef.econode_glv_fit, growth_rates, fit_windows]
- title: Your own equations
  contents: [summary.econode_ode_fit, predict.econode_ode_fit, predictive_check, responses, compare_series, regimes,
    bifurcation, plot.econode_ode_fit]
- title: Endpoints
  contents: [check_design, coef.econode_community_fit, coexistence, cross_validate.econode_community_fit,
    plot.econode_community_fit]
- title: Planning an experiment
  contents: [simulators, field_conditions, simulate.econode_simulator, recovery_study, autoplot.econode_study]
- title: NODER
  contents: [noder-model, noder-fitting, noder-plots, noder-tools, SLP, as_theta]

articles:
- title: Start here
  navbar: ~
  contents: [your-data, which-method, hare-lynx]
- title: Case studies
  navbar: Case studies
  contents: [rotifer, maizuru, microbiome, lotka-volterra, chemostat, endpoints, noder]
