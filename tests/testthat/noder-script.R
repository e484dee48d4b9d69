# An analysis of the first 30 years of hare-lynx, written as NODER scripts are.

library(econode)

TS <- TS.format(as.matrix(hare_lynx[1:30, ]), indexLog = c(2, 3))
model <- NODE.init(TS, list(c(2, 3), c(2, 3)), c(2, 2))
model$note <- "scripts add fields"
weights <- function(Theta) Theta[-model$i_init]

# Prefit on time differences.
differences <- TS.timedifferentiate(TS)
rates <- function(X, Omega) t(apply(X, 1, model$.Ydot, Omega))[, -1]
prefit_error <- function(Omega) .error.LR(differences[, -1], TS[-model$n, ], rates, Omega, 1e-4, 0)[[1]]
model$Theta <- c(TS[1, -1], .fit(10 * weights(model$Theta), prefit_error, 15)$par)

# Fit through the solver.
solution <- function(X, Theta) model$.Ybar.ode(X, Theta[model$i_init], weights(Theta))[, -1]
log_posterior <- function(Theta) .error.normalBayesian(TS[, -1], TS[, 1], solution, Theta, 0.3, 0, 1)[[1]]
prefit_cost <- -log_posterior(model$Theta)
trajectory <- .fit(model$Theta, function(Theta) -log_posterior(Theta), 25)
model$Theta <- trajectory$par
sample <- .ABC(model$Theta, log_posterior, 100, 0.001, 0.9)

# Bands of effects and contributions.
band <- function(along) {
  draws <- apply(sample$chain[, -1], 1, function(Theta) along(TS[, 1], Theta[model$i_init], weights(Theta)))
  array(apply(draws, 1, quantile, c(0.05, 0.5, 0.95)), c(3, model$n, model$N, model$N))
}
mean_effects <- apply(band(model$.Jbar.ode)[2, , -1, -1], 2:3, mean)
strengths <- apply(band(model$.Cbar.ode)[2, , -1, -1]^2, 2:3, sum)

dYdt <- function(state) model$.Ydot(state, weights(sample$MaP))
equilibrium <- .fit(c(0, 0), function(Y) sum(dYdt(c(0, Y))[-1]^2), 100)

prediction <- model$.Ybar.ode(TS[, 1], model$Theta[model$i_init], weights(model$Theta))
.plot.fit(TS, prediction)
residuals <- (TS - prediction)[, -1]
correlations <- .plot.residualCheck1(residuals)
.plot.residualCheck2(residuals)
.plot.residualCheck3(residuals)

lims <- t(apply(TS[, -1], 2, range))
par(mfrow = c(2, 2))
.plotMat(lims, function(Y) dYdt(c(0, Y))[2], c("hare", "lynx"), "Growth of hare", TRUE)
.heatMat(.getMat(lims, function(Y) dYdt(c(0, Y))[3]), lims, c("hare", "lynx"), "Growth of lynx", TRUE)
.plot.DIN(mean_effects, strengths, c("hare", "lynx"))
.plot.PPS(2, 3, 2:3, dYdt, lims, c("hare", "lynx"))
points(t((equilibrium$par - lims[, 1]) / (lims[, 2] - lims[, 1])), pch = 8)
