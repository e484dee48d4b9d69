// Rosenzweig and MacArthur's model in log densities. Each interval has some pieces, and each piece's noise enters at its
// middle, between two Runge-Kutta steps. `logs` are those of r, K, a, h, b, m, the two errors' sds, the two noises, and
// the two starts.
functions {
  vector growth(vector x, vector p) {
    vector[2] n = exp(x);
    real share = inv(p[4] + n[1]);
    return [p[1] * (1 - n[1] / p[2]) - p[3] * n[2] * share, p[5] * n[1] * share - p[6]]';
  }
  vector runge_kutta(vector x, vector p, real h) {
    vector[2] k1 = growth(x, p);
    vector[2] k2 = growth(x + h / 2 * k1, p);
    vector[2] k3 = growth(x + h / 2 * k2, p);
    return x + (k1 + 2 * (k2 + k3) + growth(x + h * k3, p)) * (h / 6);
  }
}
data {
  int count;
  int pieces;
  matrix[2, count] seen;
  vector[12] prior_means;
  vector[12] prior_sds;
  // For each species: 1 if its states are centred, and 0 if not.
  vector[2] centred;
}
transformed data {
  int shocks = pieces * (count - 1);
  real half_piece = 0.5 / pieces;
}
parameters {
  vector[12] logs;
  // The states just after the noise if centred, and otherwise the noise in sds.
  matrix[2, shocks] latent;
}
model {
  vector[12] p = exp(logs);
  vector[2] noise = p[9:10] / sqrt(pieces);
  vector[2] spread = centred + (1 - centred) .* noise;
  matrix[2, count] x;
  matrix[2, shocks] before;
  x[, 1] = logs[11:12];
  for (k in 1:(count - 1)) {
    vector[2] state = x[, k];
    for (j in (pieces * (k - 1) + 1):(pieces * k)) {
      before[, j] = runge_kutta(state, p, half_piece);
      state = runge_kutta((1 - centred) .* before[, j] + spread .* latent[, j], p, half_piece);
    }
    x[, k + 1] = state;
  }
  logs ~ normal(prior_means, prior_sds);
  for (i in 1:2) {
    if (centred[i] == 1) latent[i] ~ normal(before[i], noise[i]);
    else latent[i] ~ std_normal();
    seen[i] ~ normal(x[i], p[6 + i]);
  }
}
