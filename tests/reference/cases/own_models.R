# `mle`: least squares as `nls`, a family with expressions, and a bare log density.
exact <- nls.control(tol = 1e-7, minFactor = 1e-12)
command <- "mle \"curve ~ top * z / (half + z)\" rows.csv"
fit <- nls(curve ~ top * z / (half + z), d, c(top = 8, half = 0.7), control = exact)
case(command, of_model(fit), sigma = sigma(fit), log_likelihood = logLik(fit), tolerance = 1e-5)
case(paste(command, "--se hc0"), of_model(fit, sandwich(fit)), tolerance = 1e-5)
at <- list(at = coef(fit), covariance = vcov(fit))
case(paste(command, "--derive \"slope = top / half\""), delta(at, function(p) p[[1]] / p[[2]], "derived", "slope"), tolerance = 1e-5)
case("predict {0} new.csv", delta(at, function(p) p[[1]] * new$z / (p[[2]] + new$z), "predictions"), saved = command, tolerance = 1e-5)
fit <- nls(curve ~ top * z / (half + z), d, coef(fit), weights = exposure, control = exact)
case(paste(command, "--weights exposure"), of_model(fit), log_likelihood = logLik(fit), tolerance = 1e-5)

fit <- maximise(function(p) sum(dgamma(d$size, p[1], p[1] / exp(p[2] + p[3] * d$x), log = TRUE)), c(k = 5, a = 1, b = 0.2))
case("mle \"size ~ gamma(shape = k, rate = k / exp(a + b*x))\" rows.csv --ci profile", of_maximum(fit), profile_of(fit, "b"))
fit <- maximise(function(p) sum(dpois(d$count, exp(p[1] + p[2] * d$x), TRUE)), c(a = 1, b = 0.5))
case("mle \"count * (a + b*x) - exp(a + b*x) - lgamma(count + 1)\" rows.csv", of_maximum(fit))
