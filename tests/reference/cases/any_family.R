# Regressions by full maximum likelihood: survival, second formulas, zeros, classes, shifts and mixtures.
regress <- function(formula, flags = "") trimws(sprintf("regress \"%s\" rows.csv %s", formula, flags))
main <- function(fit) seq_along(coef(fit))
exact <- survreg.control(rel.tolerance = 1e-13, maxiter = 100)

for (family in c("weibull", "lognormal", "loglogistic", "exponential", "gaussian", "logistic")) {
  fit <- survreg(Surv(time, status) ~ x + g, d, dist = family, control = exact)
  case(regress("Surv(time, status) ~ x + g", paste("--family", family)), of_model(fit, vcov(fit)[main(fit), main(fit)]), log_likelihood = logLik(fit))
}
command <- regress("Surv(time, status) ~ x + g", "--family weibull")
fit <- survreg(Surv(time, status) ~ x + g, d, control = exact)
median <- predict(fit, new, type = "quantile", p = 0.5, se.fit = TRUE)
case("predict {0} new.csv --quantile 0.5", estimates(unname(median$fit), diag(median$se.fit^2), "predictions"), saved = command)
case(paste(command, "--drop1"), field(c(x = 2 * (logLik(fit) - logLik(update(fit, . ~ g)))[[1]]), "statistic", "term_tests"))
robust <- update(fit, robust = TRUE)
case(paste(command, "--se hc0"), of_model(fit, vcov(robust)[main(fit), main(fit)]))
clustered <- update(fit, cluster = firm)
case(paste(command, "--se hc0 --cluster firm"), of_model(fit, 24 / 23 * vcov(clustered)[main(fit), main(fit)]))
fit <- survreg(Surv(left, right, type = "interval2") ~ x, d, weights = w, control = exact)
case(regress("Surv(left, right, type = 'interval2') ~ x", "--family weibull --weights w"), of_model(fit, vcov(fit)[1:2, 1:2]), log_likelihood = logLik(fit))
fit <- survreg(Surv(time, status) ~ x + z + firm, d, control = exact)
case(regress("Surv(time, status) ~ x + z + absorb(firm)", "--family weibull --ml"), estimates(coef(fit)[2:3], vcov(fit)[2:3, 2:3]), log_likelihood = logLik(fit))

late <- maximise(function(p) {
  shape <- exp(predictor(~z, p, "shape."))
  scale <- exp(predictor(~x, p))
  beyond <- function(t) pweibull(t, shape, scale, FALSE, TRUE)
  sum(ifelse(d$status == 1, dweibull(d$time, shape, scale, TRUE), beyond(d$time)) - beyond(d$entry))
}, c(zeros(~x, intercept = 1.5), zeros(~z, "shape.")))
command <- regress("Surv(entry, time, status) ~ x; shape ~ z", "--family weibull")
case(command, of_maximum(late))
case(paste(command, "--ci profile"), profile_of(late, "x"), profile_of(late, "shape.z"))
surviving <- function(p) pweibull(5, exp(predictor(~z, p, "shape.", rows = new)), exp(predictor(~x, p, rows = new)), FALSE)
case("predict {0} new.csv --exceed 5", delta(late, surviving, "predictions"), saved = command)

written <- list(
  list("y ~ x + g; sd ~ z", "", c(zeros(~ x + g, intercept = 2), zeros(~z, "sd.")), function(p) {
    dnorm(d$y, predictor(~ x + g, p), exp(predictor(~z, p, "sd.")), TRUE)
  }),
  list("y ~ x; sd ~ z", "--weights w --weight-kind counts", c(zeros(~x, intercept = 2), zeros(~z, "sd.")), function(p) {
    d$w * dnorm(d$y, predictor(~x, p), exp(predictor(~z, p, "sd.")), TRUE)
  }),
  list("share ~ x; precision ~ z", "--family beta", c(zeros(~x), zeros(~z, "precision.", 2)), function(p) {
    mean <- plogis(predictor(~x, p))
    precision <- exp(predictor(~z, p, "precision."))
    dbeta(d$share, mean * precision, (1 - mean) * precision, log = TRUE)
  }),
  list("size ~ x; shape ~ g", "--family gamma --link log", c(zeros(~x, intercept = 1), zeros(~g, "shape.", 1)), function(p) {
    shape <- exp(predictor(~g, p, "shape."))
    dgamma(d$size, shape, shape / exp(predictor(~x, p)), log = TRUE)
  }),
  list("heavy ~ x", "--family student_t", c(zeros(~x, intercept = 2), scale = 1, df = 3), function(p) {
    dt((d$heavy - predictor(~x, p)) / p[["scale"]], p[["df"]], log = TRUE) - log(p[["scale"]])
  }),
  list("size ~ x", "--family gev", c(zeros(~x, intercept = 2), scale = 1, shape = 0.05), function(p) {
    t <- (1 + p[["shape"]] * (d$size - predictor(~x, p)) / p[["scale"]])^(-1 / p[["shape"]])
    (p[["shape"]] + 1) * log(t) - t - log(p[["scale"]])
  }),
  list("size ~ x", "--family lognormal --shift", c(zeros(~x, intercept = 1), sdlog = 0.4, shift = -0.3), function(p) {
    dlnorm(d$size - p[["shift"]], predictor(~x, p), p[["sdlog"]], TRUE)
  }),
  list("cbind(successes, trials - successes) ~ x", "--family beta_binomial", c(zeros(~x), precision = 5), function(p) {
    a <- p[["precision"]] * plogis(predictor(~x, p))
    b <- p[["precision"]] - a
    lchoose(d$trials, d$successes) + lbeta(d$successes + a, d$trials - d$successes + b) - lbeta(a, b)
  }),
  list("two ~ x", "--components 2", c(weight.1 = 0.4, `(Intercept).1` = 1, x.1 = 0.5, sd.1 = 0.5, `(Intercept).2` = 6, x.2 = -0.5, sd.2 = 1), function(p) {
    part <- function(k) dnorm(d$two, predictor(~x, p, suffix = k), p[[paste0("sd", k)]])
    log(p[[1]] * part(".1") + (1 - p[[1]]) * part(".2"))
  })
)
for (model in written) {
  case(regress(model[[1]], model[[2]]), of_maximum(maximise(function(p) sum(model[[4]](p)), model[[3]])), tolerance = 1e-5)
}

# Each of these starts from the package's own estimates, and must agree with its maximum.
polished <- function(package_fit, log_likelihood, start) {
  fit <- maximise(function(p) sum(log_likelihood(p)), start)
  stopifnot(abs(fit$value - logLik(package_fit)) < 1e-4)
  fit
}
names <- c("(Intercept)", "x", "zero.(Intercept)", "zero.z")
mean_of <- function(p, rows = d) exp(predictor(~x, p, rows = rows))
zero_of <- function(p, rows = d) plogis(predictor(~z, p, "zero.", rows = rows))
fit <- pscl::zeroinfl(visits ~ x | z, d)
inflated <- polished(fit, function(p) log(zero_of(p) * (d$visits == 0) + (1 - zero_of(p)) * dpois(d$visits, mean_of(p))), setNames(coef(fit), names))
command <- regress("visits ~ x; zero ~ z", "--family poisson --zero inflated")
case(command, of_maximum(inflated))
case("predict {0} new.csv", delta(inflated, function(p) (1 - zero_of(p, new)) * mean_of(p, new), "predictions"), saved = command)
fit <- pscl::hurdle(visits ~ x | z, d, dist = "negbin")
hurdle <- polished(fit, function(p) {
  positive <- dnbinom(d$visits, p[["size"]], mu = mean_of(p)) / (1 - dnbinom(0, p[["size"]], mu = mean_of(p)))
  log(ifelse(d$visits == 0, zero_of(p), (1 - zero_of(p)) * positive))
}, c(setNames(coef(fit) * c(1, 1, -1, -1), names), size = fit$theta[[1]]))
case(regress("visits ~ x; zero ~ z", "--family negative_binomial --zero hurdle"), of_maximum(hurdle))

class <- as.integer(factor(d$grade))
chosen <- function(chances) log(chances[cbind(1:n, class)])
fit <- nnet::multinom(grade ~ x + z, d, trace = FALSE, reltol = 1e-14)
chances <- function(p, rows = d) prop.table(cbind(1, exp(model.matrix(~ x + z, rows) %*% matrix(p, 3))), 1)
multinomial <- polished(fit, function(p) chosen(chances(p)), c(t(coef(fit))))
command <- regress("grade ~ x + z", "--family multinomial")
case(command, of_maximum(multinomial))
case("predict {0} new.csv", delta(multinomial, function(p) c(t(chances(p, new))), "predictions"), saved = command)
for (link in c("logit", "probit")) {
  fit <- polr(factor(grade) ~ x + z, d, method = if (link == "logit") "logistic" else link)
  below <- if (link == "logit") plogis else pnorm
  chances <- function(p, rows = d) t(apply(cbind(0, below(outer(-p[1] * rows$x - p[2] * rows$z, p[3:5], "+")), 1), 1, diff))
  ordinal <- polished(fit, function(p) chosen(chances(p)), c(coef(fit), fit$zeta))
  command <- regress("grade ~ x + z", paste("--family ordinal --link", link))
  case(command, of_maximum(ordinal))
  case("predict {0} new.csv", delta(ordinal, function(p) c(t(chances(p, new))), "predictions"), saved = command)
}
