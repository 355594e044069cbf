# Quantiles of a regression at given values, and the scores of a price.
fit <- survreg(Surv(time, status) ~ x + g, d, control = survreg.control(rel.tolerance = 1e-13))
lives <- predict(fit, data.frame(x = c(-1, 2), g = "b"), type = "quantile", p = 0.1, se.fit = TRUE)
case('regress "Surv(time, status) ~ x + g" rows.csv --family weibull --quantiles 0.1 --at x=-1,2 --at g=b --ci wald',
     estimates(unname(lives$fit), diag(lives$se.fit^2), "quantiles"))

# The profile of a return level makes it a parameter, in place of the intercept.
gev <- function(location, scale, shape) sum(evd::dgev(d$heavy[d$heavy > 0], location, scale, shape, log = TRUE))
x <- d$x[d$heavy > 0]
reduced <- function(shape) ((-log(0.98))^-shape - 1) / shape
fit <- maximise(function(p) gev(p[["level"]] - p[["scale"]] * reduced(p[["shape"]]) + p[["x"]] * (x - 1), p[["scale"]], p[["shape"]]),
                c(level = 7, x = 1, scale = 1.2, shape = -0.05))
flood <- 'regress "heavy ~ x" rows.csv --where "heavy > 0" --family gev --return-periods 50 --at x=1'
case(paste(flood, "--ci wald"), estimates(fit$at[["level"]], fit$covariance[1, 1], "return_levels"), tolerance = 1e-5)
case(paste(flood, "--ci profile"), intervals(t(unname(profile_of(fit, "level"))), "return_levels"), tolerance = 1e-5)

# A normal model's quantile has the error of its sd too.
fit <- maximise(function(p) sum(dnorm(d$y, p[[1]] + p[[2]] * d$x, p[[3]], log = TRUE)), c(a = 2, b = 1, sd = 1))
case('regress "y ~ x" rows.csv --quantiles 0.9 --exceed 4 --at x=1 --ci wald',
     delta(fit, function(p) qnorm(0.9, p[[1]] + p[[2]], p[[3]]), "quantiles"),
     delta(fit, function(p) pnorm(4, p[[1]] + p[[2]], p[[3]], lower.tail = FALSE), "exceedances"), tolerance = 1e-5)

# The Gini index is the mean, over all pairs of units of exposure, of the difference of their rates in the predicted order.
fit <- glm(count ~ x + offset(log(exposure)), poisson, d, control = tight)
order <- sign(outer(fitted(fit) / d$exposure, fitted(fit) / d$exposure, "-"))
gini <- sum(order * outer(d$count, d$exposure)) / (sum(d$count) * sum(d$exposure))
totals <- function(values) tapply(values, d$g, sum)
case("score {0} rows.csv --by g", gini = gini, field(totals(d$count), "actual", "groups"), field(totals(fitted(fit)), "expected", "groups"),
     field(totals(d$count) / totals(fitted(fit)), "ratio", "groups"), saved = 'regress "count ~ x + offset(log(exposure))" rows.csv --family poisson')
