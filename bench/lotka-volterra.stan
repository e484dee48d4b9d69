functions {
  real[] slope(real t, real[] x, real[] rates, real[] unused, int[] none) {
    return {(rates[1] - rates[2] * x[2]) * x[1], (rates[4] * x[1] - rates[3]) * x[2]};
  }
}
data {
  int count;
  real times[count - 1];
  real pelts[count, 2];
}
parameters {
  real<lower=0> rates[4];
  real<lower=0> start[2];
  real<lower=0> sigma[2];
}
model {
  real path[count - 1, 2] =
    integrate_ode_rk45(slope, start, 0, times, rates, rep_array(0.0, 0), rep_array(0, 0), 1e-6, 1e-6, 1e5);
  rates ~ normal({1.0, 0.05, 1.0, 0.05}, {0.5, 0.05, 0.5, 0.05});
  start ~ lognormal(log(10), 1);
  sigma ~ lognormal(-1, 1);
  pelts[1] ~ lognormal(log(start), sigma);
  for (k in 1:2) pelts[2:count, k] ~ lognormal(log(path[, k]), sigma[k]);
}
