# Averages of a prediction `f(parameters, rows)`, with slopes by differences and errors by the delta method.
set_to <- function(rows, column, value) {
  rows[[column]] <- if (is.character(value)) factor(rep(value, nrow(rows)), sort(unique(d[[column]]))) else value
  rows
}
mean_at <- function(f, column, value, rows = d) function(p) mean(f(p, set_to(rows, column, value)))
slope_of <- function(f, column, rows = d, h = 1e-4) function(p) {
  mean(f(p, set_to(rows, column, rows[[column]] + h)) - f(p, set_to(rows, column, rows[[column]] - h))) / (2 * h)
}
change_of <- function(f, level, rows = d) function(p) mean_at(f, "g", level, rows)(p) - mean_at(f, "g", "a", rows)(p)
averages <- function(fit, parts, list = "effects", labels = names(parts)) {
  delta(fit, function(p) vapply(parts, function(part) part(p), 0), list, labels)
}
as_fit <- function(model, covariance = vcov(model)) list(at = coef(model), covariance = covariance)
by_model <- function(model, type = "response") function(p, rows) {
  model$coefficients <- p
  predict(model, rows, type = type)
}
all_effects <- function(fit, f, rows = d) {
  averages(fit, list(x = slope_of(f, "x", rows), z = slope_of(f, "z", rows), gb = change_of(f, "b", rows), gc = change_of(f, "c", rows)))
}

saved <- 'regress "event ~ poly(x, 2) * g + ns(z, df = 3)" rows.csv --family probit --cluster firm --se hc1'
model <- glm(event ~ poly(x, 2) * g + ns(z, df = 3), binomial("probit"), d, control = tight)
fit <- as_fit(model, vcovCL(model, ~firm, "HC1"))
case("effects {0} rows.csv", all_effects(fit, by_model(model)), saved = saved, tolerance = 1e-5)
case("effects {0} rows.csv --link-scale", all_effects(fit, by_model(model, "link")), saved = saved, tolerance = 1e-5)
case("effects {0} rows.csv --at z=2.5", all_effects(fit, by_model(model), set_to(d, "z", 2.5)), saved = saved, tolerance = 1e-5)
case("effects {0} rows.csv --by year", all_effects(fit, by_model(model), d[d$year == 2001, ]), saved = saved, tolerance = 1e-5)
case("effects {0} rows.csv --weights w", all_effects(fit, by_model(model), d[rep(1:nrow(d), d$w), ]), saved = saved, tolerance = 1e-5)

saved <- 'regress "count ~ bs(x, df = 4) + log(z):x + g + offset(log(exposure))" rows.csv --family quasipoisson'
model <- glm(count ~ bs(x, df = 4) + log(z):x + g + offset(log(exposure)), quasipoisson, d, control = tight)
f <- function(p, rows) suppressWarnings(by_model(model)(p, rows))
case("effects {0} rows.csv", all_effects(as_fit(model), f), averages(as_fit(model), list(exposure = slope_of(f, "exposure"))),
     saved = saved, tolerance = 1e-5)
pairs <- list(`b - a` = change_of(f, "b"), `c - a` = change_of(f, "c"), `c - b` = function(p) change_of(f, "c")(p) - change_of(f, "b")(p))
contrasts <- averages(as_fit(model), pairs, "contrasts")
p_values <- 2 * pt(-abs(contrasts[1:3] / contrasts[4:6]), model$df.residual)
case("means {0} rows.csv --of g --pairwise", averages(as_fit(model), sapply(c("a", "b", "c"), mean_at, f = f, column = "g"), "means"),
     contrasts, field(setNames(p.adjust(p_values, "holm"), names(pairs)), "p_value", "contrasts"), saved = saved, tolerance = 1e-5)
case("means {0} rows.csv --of z --at z=1,1.5", averages(as_fit(model), list(`1.5` = mean_at(f, "z", 1.5)), "means"), saved = saved)

# A column in two formulas, and other targets than the mean.
saved <- 'regress "Surv(time, status) ~ x + g; shape ~ x + z" rows.csv --family weibull'
scale_of <- function(p, rows) exp(predictor(~x + g, p, rows = rows))
shape_of <- function(p, rows) exp(predictor(~x + z, p, "shape.", rows = rows))
likelihood <- function(p, rows = d) with(rows, sum(ifelse(status == 1, dweibull(time, shape_of(p, rows), scale_of(p, rows), log = TRUE),
                                                          pweibull(time, shape_of(p, rows), scale_of(p, rows), FALSE, TRUE))))
fit <- maximise(likelihood, c(zeros(~x + g, intercept = 2), zeros(~x + z, "shape.")))
median_of <- function(p, rows) qweibull(0.5, shape_of(p, rows), scale_of(p, rows))
case("effects {0} rows.csv --quantile 0.5", all_effects(fit, median_of), saved = saved, tolerance = 1e-4)
case("effects {0} rows.csv", all_effects(fit, function(p, rows) scale_of(p, rows) * gamma(1 + 1 / shape_of(p, rows))), saved = saved, tolerance = 1e-4)
case("effects {0} rows.csv --exceed 8", all_effects(fit, function(p, rows) pweibull(8, shape_of(p, rows), scale_of(p, rows), FALSE)),
     saved = saved, tolerance = 1e-4)
case("predict {0} new.csv --parameter shape", delta(fit, function(p) unname(shape_of(p, new)), "predictions"), saved = saved, tolerance = 1e-5)
case("predict {0} new.csv --link-scale", delta(fit, function(p) unname(log(scale_of(p, new))), "predictions"), saved = saved, tolerance = 1e-5)
late <- d[d$year > 2005, ]
case('score {0} rows.csv --where "year > 2005"', n = nrow(late), log_likelihood = likelihood(fit$at, late),
     concordance = concordance(Surv(time, status) ~ median_of(fit$at, late), late)$concordance, saved = saved)

model <- polr(factor(grade) ~ x + z + g, d, Hess = TRUE, control = list(reltol = 1e-14))
first_class <- function(p, rows) plogis(p[["g1|g2"]] - predictor(~x + z + g, c(p, `(Intercept)` = 0), rows = rows))
saved <- 'regress "grade ~ x + z + g" rows.csv --family ordinal'
case("effects {0} rows.csv", all_effects(list(at = c(coef(model), model$zeta), covariance = vcov(model)), first_class), saved = saved, tolerance = 1e-4)
case("score {0} rows.csv", log_likelihood = logLik(model), accuracy = mean(predict(model) == d$grade), saved = saved)

model <- nls(curve ~ (top + b * (g == "b")) * z / (half + z), d, c(top = 8, b = 0, half = 1), control = list(tol = 1e-7))
f <- function(p, rows) with(c(as.list(p), rows), (top + b * (g == "b")) * z / (half + z))
saved <- r"[mle "curve ~ (top + b*(g == 'b'))*z/(half + z)" rows.csv]"
case("effects {0} rows.csv", averages(as_fit(model), list(z = slope_of(f, "z"), gb = change_of(f, "b"))), saved = saved, tolerance = 1e-5)
case("score {0} rows.csv", log_likelihood = logLik(model), rmse = sqrt(mean(resid(model)^2)), saved = saved)

model <- lm(y ~ x + I(x^2) + cut(z, c(0, 1, 3)) + firm, d)
case("effects {0} rows.csv", averages(as_fit(model), list(x = slope_of(by_model(model), "x"))),
     estimates(unname(coef(model)[c(2, 4)]), vcov(model)[c(2, 4), c(2, 4)], "effects")[c(2, 4)],
     saved = 'regress "y ~ x + I(x^2) + cut(z, c(0, 1, 3)) + absorb(firm)" rows.csv')

# Tests of equations.
model <- lm(y ~ x * z + I(x^2), d)
nested <- anova(lm(y ~ x + z, d), model)
saved <- 'regress "y ~ x * z + I(x^2)" rows.csv'
case('test {0} "x:z = 0" "I(x^2)"', statistic = nested$F[2], df = 2, p_value = nested$`Pr(>F)`[2], saved = saved)
ratio <- delta(as_fit(model), function(p) p[["x"]] / p[["(Intercept)"]] - 0.3, "equations")
case('test {0} "x / (Intercept) = 0.3"', ratio, statistic = (ratio[[1]] / ratio[[2]])^2, saved = saved)

# Scores, and folds by a column.
early <- d[d$year <= 2005, ]
chance <- predict(glm(event ~ x + g, binomial, early, control = tight), late, type = "response")
case('score {0} rows.csv --where "year > 2005"', log_likelihood = sum(dbinom(late$event, 1, chance, log = TRUE)),
     brier = mean((late$event - chance)^2), auc = concordance(late$event ~ chance)$concordance,
     saved = 'regress "event ~ x + g" rows.csv --family logit --where "year <= 2005"')
held_out <- unsplit(lapply(split(d, d$year), function(rows) {
  predict(glm(count ~ x + offset(log(exposure)), poisson, d[d$year != rows$year[1], ], control = tight), rows, type = "response")
}), d$year)
case('regress "count ~ x + offset(log(exposure))" rows.csv --family poisson --folds year',
     `cross_validation/log_likelihood` = sum(dpois(d$count, held_out, log = TRUE)), `cross_validation/mae` = mean(abs(d$count - held_out)),
     `cross_validation/deviance` = sum(poisson()$dev.resids(d$count, held_out, 1)))

aics <- sapply(c(weibull = "weibull", lognormal = "lognormal", loglogistic = "loglogistic"), function(family) {
  AIC(survreg(Surv(time, status) ~ x + g, d, dist = family))
})
case('rank "Surv(time, status) ~ x + g" rows.csv --families weibull,lognormal,loglogistic', field(aics, "aic", "fits"))
model <- lm(y ~ log(z) + relevel(factor(g), "b"), d)
case(r"[regress "y ~ np.log(z) + C(g, Treatment(reference='b'))" rows.csv]", estimates(unname(coef(model)), vcov(model)))
