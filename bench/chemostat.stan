functions {
  real[] slope(real t, real[] x, real[] rates, real[] unused, int[] none) {
    real uptake = rates[1] * x[1] / (4.3 + x[1]) * x[2];
    real grazing = rates[2] * x[2] / (7.5e8 + x[2]) * x[3];
    return {0.55 * (80 - x[1]) - uptake / rates[3], uptake - grazing / rates[4] - 0.55 * x[2], grazing - 0.55 * x[3]};
  }
}
data {
  int series;
  int count;
  real times[count - 1];
  real densities[series, count, 2];
}
parameters {
  real centre[4];
  real<lower=0> spread[4];
  real log_rates[series, 4];
  real log_start[series, 3];
  real<lower=0> sigma[2];
}
model {
  centre ~ normal({1.194, 0.811, 17.728, -10.597}, 1);
  spread ~ normal(0, 1);
  sigma ~ normal(0, 2);
  for (s in 1:series) {
    real path[count - 1, 3] = integrate_ode_rk45(
      slope, exp(log_start[s]), 0, times, exp(log_rates[s]), rep_array(0.0, 0), rep_array(0, 0), 1e-6, 1e-6, 1e5
    );
    log_rates[s] ~ normal(centre, spread);
    log_start[s] ~ normal({2.0, 20.0, 10.0}, 2);
    densities[s, 1] ~ lognormal(log_start[s, 2:3], sigma);
    for (k in 1:2) densities[s, 2:count, k] ~ lognormal(log(path[, 1 + k]), sigma[k]);
  }
}
