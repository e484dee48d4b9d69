// The centred model of noisy-cycle.stan, for TMB. Each interval has as many pieces as `latent` has columns for it, and
// each piece's noise enters at its middle.
#include <TMB.hpp>

template <class Type>
vector<Type> growth(const vector<Type>& x, const vector<Type>& p) {
  vector<Type> n = exp(x), rates(2);
  Type share = 1 / (p[3] + n[0]);
  rates << p[0] * (1 - n[0] / p[1]) - p[2] * n[1] * share, p[4] * n[0] * share - p[5];
  return rates;
}

template <class Type>
vector<Type> runge_kutta(const vector<Type>& x, const vector<Type>& p, Type step) {
  Type half = step / 2;
  vector<Type> k1 = growth<Type>(x, p), k2 = growth<Type>(x + half * k1, p);
  vector<Type> k3 = growth<Type>(x + half * k2, p), k4 = growth<Type>(x + step * k3, p);
  return x + (k1 + Type(2) * (k2 + k3) + k4) * (step / 6);
}

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_MATRIX(seen);
  DATA_VECTOR(prior_means);
  DATA_VECTOR(prior_sds);
  PARAMETER_VECTOR(logs);
  PARAMETER_MATRIX(latent);
  int pieces = latent.cols() / (seen.cols() - 1);
  Type piece = Type(1) / pieces;
  vector<Type> p = exp(logs), x = logs.tail(2);
  Type cost = -dnorm(logs, prior_means, prior_sds, true).sum();
  for (int k = 0;; k++) {
    for (int i = 0; i < 2 && k % pieces == 0; i++) cost -= dnorm(seen(i, k / pieces), x[i], p[6 + i], true);
    if (k == latent.cols()) return cost;
    vector<Type> before = runge_kutta(x, p, piece / 2), after = latent.col(k);
    for (int i = 0; i < 2; i++) cost -= dnorm(after[i], before[i], p[8 + i] * sqrt(piece), true);
    x = runge_kutta(after, p, piece / 2);
  }
}
