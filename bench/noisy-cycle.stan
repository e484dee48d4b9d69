// Rosenzweig and MacArthur's model in log densities. Each interval's noise enters at its middle, between two
// Runge-Kutta steps. `logs` are those of r, K, a, h, b, m, the two errors' sds, the two noises, and the two starts.
functions {
  vector growth(vector x, vector p) {
    vector[2] n = exp(x);
    real share = inv(p[4] + n[1]);
    return [p[1] * (1 - n[1] / p[2]) - p[3] * n[2] * share, p[5] * n[1] * share - p[6]]';
  }
  vector half_interval(vector x, vector p) {
    vector[2] k1 = growth(x, p);
    vector[2] k2 = growth(x + 0.25 * k1, p);
    vector[2] k3 = growth(x + 0.25 * k2, p);
    return x + (k1 + 2 * (k2 + k3) + growth(x + 0.5 * k3, p)) / 12;
  }
}
data {
  int count;
  matrix[2, count] seen;
  vector[12] prior_means;
  vector[12] prior_sds;
  // For each species: 1 if its states are centred, and 0 if not.
  vector[2] centred;
}
parameters {
  vector[12] logs;
  // The states just after the noise if centred, and otherwise the noise in sds.
  matrix[2, count - 1] latent;
}
model {
  vector[12] p = exp(logs);
  matrix[2, count] x;
  matrix[2, count - 1] before;
  vector[2] spread = centred + (1 - centred) .* p[9:10];
  x[, 1] = logs[11:12];
  for (k in 1:(count - 1)) {
    before[, k] = half_interval(x[, k], p);
    x[, k + 1] = half_interval((1 - centred) .* before[, k] + spread .* latent[, k], p);
  }
  logs ~ normal(prior_means, prior_sds);
  for (i in 1:2) {
    if (centred[i] == 1) latent[i] ~ normal(before[i], p[8 + i]);
    else latent[i] ~ std_normal();
    seen[i] ~ normal(x[i], p[6 + i]);
  }
}
