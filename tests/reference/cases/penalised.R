# The lasso, ridge and elastic net, against glmnet and against written-out objectives.
terms <- "x + z + g + heavy + two + curve + firm"
design <- model.matrix(as.formula(paste("~", terms)), d)[, -1]
net <- function(y, ...) glmnet::glmnet(design, y, thresh = 1e-22, maxit = 1e7, ...)
coefficients_of <- function(fit, ...) field(setNames(c(as.matrix(coef(fit, ...))), rownames(coef(fit, ...))), "estimate")
command <- function(response, flags) sprintf('regress "%s ~ %s" rows.csv %s', response, terms, flags)

fit <- net(d$y, lambda = 0.05, weights = d$w)
case(command("y", "--penalty lasso --lambda 0.05 --weights w"), coefficients_of(fit), deviance = deviance(fit), r_squared = fit$dev.ratio)
fit <- net(d$event, lambda = 0.02, alpha = 0.3, family = "binomial")
saved <- command("event", "--family binomial --penalty elastic-net --l1-ratio 0.3 --lambda 0.02")
case(saved, coefficients_of(fit))
chances <- field(c(predict(fit, design[1:3, ], type = "response")), "estimate", "predictions")
case("predict {0} rows.csv", saved = saved, chances)
for (schema in 2:3) case(sprintf("predict ../saved/schema-%d-penalised.json rows.csv", schema), chances)
case("score {0} rows.csv", saved = saved, deviance = deviance(fit))
case(command("count", "--family poisson --penalty ridge --lambda 0.5"), coefficients_of(net(d$count, lambda = 0.5, alpha = 0, family = "poisson")))

# glmnet scales its factors to add up to the number of columns.
factors <- as.numeric(!colnames(design) %in% c("gb", "gc", "z"))
case(command("y", "--penalty lasso --lambda 0.1 --free g,z"), coefficients_of(net(d$y, lambda = 0.1 * mean(factors), penalty.factor = factors)))

# The path is given in full, since glmnet would end its own early.
for (family in c("gaussian", "binomial")) {
  response <- if (family == "gaussian") "y" else "event"
  path <- net(d[[response]], family = family)$lambda[1] * 1e-4^(0:99 / 99)
  fit <- glmnet::cv.glmnet(design, d[[response]], family = family, lambda = path, foldid = d$year - 2000, thresh = 1e-14)
  at <- c(5, 20, 40)
  case(command(response, paste("--penalty lasso --folds year --family", family)), `penalty/lambda_min` = fit$lambda.min,
       `penalty/lambda_1se` = fit$lambda.1se, field(setNames(fit$cvm[at], at - 1), "cv_deviance", "path"),
       field(setNames(fit$cvsd[at], at - 1), "cv_std_error", "path"), `path/99/lambda` = path[100], tolerance = 2e-3)
  case(command(response, paste("--penalty lasso --folds year --lambda 1se --family", family)),
       coefficients_of(net(d[[response]], family = family, lambda = fit$lambda.1se)))
}

spreads <- sapply(d[c("x", "z")], function(column) sqrt(mean((column - mean(column))^2)))
ridge <- function(p) 0.2 * nrow(d) * sum((p[c("x", "z")] * spreads)^2) / 2
fit <- maximise(function(p) {
  scale <- exp(predictor(~ x + z, p))
  sum(ifelse(d$status == 1, dweibull(d$time, p["shape"], scale, log = TRUE), pweibull(d$time, p["shape"], scale, FALSE, TRUE))) - ridge(p)
}, c(zeros(~ x + z, intercept = 2), shape = 1))
case('regress "Surv(time, status) ~ x + z" rows.csv --family weibull --penalty ridge --lambda 0.2', field(fit$at, "estimate"))
fit <- maximise(function(p) {
  cuts <- c(-Inf, p[3:5], Inf)
  class <- as.integer(factor(d$grade))
  eta <- p[1] * d$x + p[2] * d$z
  sum(log(plogis(cuts[class + 1] - eta) - plogis(cuts[class] - eta))) - ridge(p)
}, c(x = 0.1, z = 0.1, `g1|g2` = -1, `g2|g3` = 0.1, `g3|g4` = 1))
case('regress "grade ~ x + z" rows.csv --family ordinal --penalty ridge --lambda 0.2', field(fit$at, "estimate"))
