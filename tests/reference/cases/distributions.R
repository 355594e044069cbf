# Every family, kind of incomplete data, wrapper and answer of `fit`, from the likelihood written out.
gev <- function(x, location, scale, shape) {
  t <- (1 + shape * (x - location) / scale)^(-1 / shape)
  (shape + 1) * log(t) - t - log(scale)
}
families <- list(
  gamma = list("gamma", c(shape = 3, rate = 0.5), function(x, ...) dgamma(x, ..., log = TRUE)),
  normal = list("t", c(mean = 5, sd = 2), function(x, ...) dnorm(x, ..., log = TRUE)),
  lognormal = list("gamma", c(meanlog = 1, sdlog = 1), function(x, ...) dlnorm(x, ..., log = TRUE)),
  exponential = list("gamma", c(rate = 0.2), function(x, ...) dexp(x, ..., log = TRUE)),
  weibull = list("gamma", c(shape = 2, scale = 6), function(x, ...) dweibull(x, ..., log = TRUE)),
  loglogistic = list("gamma", c(shape = 2, scale = 6), function(x, shape, scale) dlogis(log(x), log(scale), 1 / shape, TRUE) - log(x)),
  lomax = list("lomax", c(shape = 2, scale = 3), function(x, shape, scale) log(shape / scale) - (shape + 1) * log1p(x / scale)),
  logistic = list("t", c(location = 5, scale = 1), function(x, ...) dlogis(x, ..., log = TRUE)),
  cauchy = list("t", c(location = 5, scale = 1), function(x, ...) dcauchy(x, ..., log = TRUE)),
  gumbel = list("skewed", c(location = 10, scale = 2), function(x, location, scale) {
    z <- (x - location) / scale
    -z - exp(-z) - log(scale)
  }),
  beta = list("unit", c(shape1 = 2, shape2 = 5), function(x, ...) dbeta(x, ..., log = TRUE)),
  student_t = list("t", c(location = 5, scale = 2, df = 4), function(x, location, scale, df) dt((x - location) / scale, df, log = TRUE) - log(scale)),
  gev = list("skewed", c(location = 10, scale = 2, shape = 0.1), gev),
  gpd = list("lomax", c(scale = 1, shape = 0.3), function(x, scale, shape) -(1 / shape + 1) * log1p(shape * x / scale) - log(scale)),
  inverse_gaussian = list("gamma", c(mean = 6, shape = 10), function(x, ...) statmod::dinvgauss(x, ..., log = TRUE)),
  pearson3 = list("skewed", c(mean = 11.5, sd = 3, skew = 1), function(x, mean, sd, skew) {
    dgamma(x - mean + 2 * sd / skew, 4 / skew^2, scale = sd * skew / 2, log = TRUE)
  }),
  generalized_gamma = list("gamma", c(mu = 1.7, sigma = 0.6, q = 0.5), function(x, mu, sigma, q) {
    u <- exp(q * (log(x) - mu) / sigma) / q^2
    dgamma(u, 1 / q^2, log = TRUE) + log(u * abs(q) / (sigma * x))
  }),
  burr = list("burr", c(shape1 = 1.5, shape2 = 3, scale = 2), function(x, shape1, shape2, scale) {
    log(shape1 * shape2 / x) + shape2 * log(x / scale) - (shape1 + 1) * log1p((x / scale)^shape2)
  }),
  inverse_gamma = list("gamma", c(shape = 2, scale = 8), function(x, shape, scale) dgamma(1 / x, shape, scale, log = TRUE) - 2 * log(x)),
  gompertz = list("gamma", c(shape = 0.2, rate = 0.1), function(x, shape, rate) log(rate) + shape * x - rate * expm1(shape * x) / shape),
  skew_normal = list("skewed", c(location = 8, scale = 4, shape = 4), function(x, location, scale, shape) {
    log(2) + dnorm(x, location, scale, TRUE) + pnorm(shape * (x - location) / scale, log.p = TRUE)
  }),
  poisson = list("count", c(lambda = 4), function(x, ...) dpois(x, ..., log = TRUE)),
  negative_binomial = list("count", c(size = 3, mu = 4), function(x, ...) dnbinom(x, ..., log = TRUE)),
  geometric = list("count", c(prob = 0.2), function(x, ...) dgeom(x, ..., log = TRUE)),
  `binomial --trials 12` = list("bounded", c(prob = 0.4), function(x, prob) dbinom(x, 12, prob, TRUE)),
  `beta_binomial --trials 12` = list("bounded", c(shape1 = 3, shape2 = 4), function(x, shape1, shape2) {
    lchoose(12, x) + lbeta(x + shape1, 12 - x + shape2) - lbeta(shape1, shape2)
  })
)
fits <- list()
for (name in names(families)) local({
  family <- families[[name]]
  fit <- maximise(function(p) sum(do.call(family[[3]], c(list(s[[family[[1]]]]), as.list(p)))), family[[2]])
  fits[[name]] <<- fit
  case(sprintf("fit %s samples.csv --column %s", name, family[[1]]), of_maximum(fit), aic = 2 * (length(fit$at) - fit$value))
})
case("fit pareto samples.csv --column shifted", field(c(shape = 1 / mean(log(s$shifted / min(s$shifted))), scale = min(s$shifted)), "estimate"))
case("rank samples.csv --column gamma --families gamma,lognormal", field(c(lognormal = 2 * (fits$gamma$value - fits$lognormal$value)), "delta_aic", "fits"))

weibull <- c(shape = 1.5, scale = 6)
density <- function(x, p) dweibull(x, p[1], p[2], log = TRUE)
beyond <- function(x, p) pweibull(x, p[1], p[2], FALSE)
lifetimes <- function(p) ifelse(d$status == 1, density(d$time, p), log(beyond(d$time, p)))
incomplete <- list(
  "--column time --event status" = lifetimes,
  "--column time --event status --entry entry" = function(p) lifetimes(p) - log(beyond(d$entry, p)),
  "--column time --event status --weights w" = function(p) d$w * lifetimes(p),
  "--interval left,right" = function(p) log(beyond(ifelse(is.na(d$left), 0, d$left), p) - beyond(ifelse(is.na(d$right), Inf, d$right), p)),
  "--column time --where \"time > 1 & time <= 15\" --truncate 1,15" = function(p) {
    density(d$time[d$time > 1 & d$time <= 15], p) - log(beyond(1, p) - beyond(15, p))
  }
)
for (flags in names(incomplete)) {
  case(paste("fit weibull rows.csv", flags), of_maximum(maximise(function(p) sum(incomplete[[flags]](p)), weibull)))
}

case("fit lognormal samples.csv --column shifted --shift", tolerance = 1e-5, of_maximum(
  maximise(function(p) sum(dlnorm(s$shifted - p[3], p[1], p[2], TRUE)), c(meanlog = 1, sdlog = 0.5, shift = 20))
))
case("fit poisson rows.csv --column visits --zero inflated", of_maximum(
  maximise(function(p) sum(log(p[2] * (d$visits == 0) + (1 - p[2]) * dpois(d$visits, p[1]))), c(lambda = 4, zero = 0.3))
))
case("fit gamma rows.csv --column loss --zero hurdle", of_maximum(maximise(function(p) {
  sum(ifelse(d$loss == 0, log(p[3]), log(1 - p[3]) + dgamma(d$loss, p[1], p[2], log = TRUE)))
}, c(shape = 1, rate = 0.3, zero = 0.2))))
case("fit normal rows.csv --column two --components 2", of_maximum(maximise(function(p) {
  sum(log(p[1] * dnorm(d$two, p[2], p[3]) + (1 - p[1]) * dnorm(d$two, p[4], p[5])))
}, c(weight.1 = 0.4, mean.1 = 1, sd.1 = 0.7, mean.2 = 6, sd.2 = 1))))

level <- function(p, chance) p[["location"]] + p[["scale"]] * ((-log(chance))^-p[["shape"]] - 1) / p[["shape"]]
case("fit gev samples.csv --column skewed --return-periods 10,100", delta(fits$gev, function(p) level(p, c(0.9, 0.99)), "return_levels"))
case(
  "fit gamma samples.csv --column gamma --quantiles 0.1,0.99 --exceed 10 --ci wald",
  delta(fits$gamma, function(p) qgamma(c(0.1, 0.99), p[1], p[2]), "quantiles"),
  delta(fits$gamma, function(p) pgamma(10, p[1], p[2], lower.tail = FALSE), "exceedances"),
  intervals(fits$gamma$at * exp(outer(sqrt(diag(fits$gamma$covariance)) / fits$gamma$at, qnorm(c(0.025, 0.975)))))
)
case("fit gamma samples.csv --column gamma --ci profile", profile_of(fits$gamma, "shape"), profile_of(fits$gamma, "rate"))
by_level <- maximise(function(p) {
  sum(gev(s$skewed, p[[1]] - level(c(location = 0, p[2:3]), 0.9), p[2], p[3]))
}, c(`0` = 15, scale = 2, shape = 0.1))
ends <- profile_of(by_level, "0")
case("fit gev samples.csv --column skewed --return-periods 10 --ci profile", setNames(ends, sub("parameters", "return_levels", names(ends))))

variance <- mean((s$gamma - mean(s$gamma))^2)
case("fit gamma samples.csv --column gamma --estimator moments --resamples 99", field(c(shape = mean(s$gamma)^2, rate = mean(s$gamma)) / variance, "estimate"))
l_scale <- mean(dist(s$skewed)) / 2 / log(2)
case("fit gumbel samples.csv --column skewed --estimator lmoments --resamples 99", field(c(location = mean(s$skewed) + digamma(1) * l_scale, scale = l_scale), "estimate"))
spacings <- maximise(function(p) sum(log(diff(c(0, pweibull(sort(small$x), p[1], p[2]), 1)))), c(shape = 1, scale = 1.5))
case("fit weibull small.csv --estimator spacing --resamples 99", field(spacings$at, "estimate"))
u <- sort(pgamma(s$gamma, fits$gamma$at[1], fits$gamma$at[2]))
case(
  "fit gamma samples.csv --column gamma --gof --resamples 19",
  `goodness_of_fit/ks` = max(1:n / n - u, u - (1:n - 1) / n), `goodness_of_fit/cvm` = 1 / (12 * n) + sum((u - (2 * 1:n - 1) / (2 * n))^2),
  `goodness_of_fit/ad` = -n - mean((2 * 1:n - 1) * (log(u) + log(1 - rev(u))))
)
