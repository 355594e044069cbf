# The defaults that make an interval hold its level, and averages over what was fitted.
suppressMessages({ library(clubSandwich); library(lme4); library(glmnet) })

# With few rows, the calibrated profile of a normal coefficient is Student's interval, and its test is the t test.
few <- subset(d, z < 0.65)
fit <- lm(y ~ x, few)
case('regress "y ~ x; sd ~ 1" rows.csv --where "z < 0.65"', intervals(confint(fit)), field(coef(summary(fit))[, 4], "p_value"), tolerance = 1e-5)
case('fit normal rows.csv --column y --where "z < 0.65"', intervals(rbind(mean = t.test(few$y)$conf.int)))
fit <- maximise(function(p) sum(dgamma(few$size, p[1], p[2], log = TRUE)), c(shape = 2, rate = 0.5))
root <- function(shape) sqrt(2 * (fit$value - fit$log_likelihood(c(shape, shape / mean(few$size)))))
critical <- sqrt(nrow(few) * log1p(qf(0.95, 1, nrow(few) - 1) / (nrow(few) - 1)))
case('fit gamma rows.csv --column size --where "z < 0.65"', intervals(rbind(shape = profile_ends(root, fit$at[[1]], sqrt(fit$covariance[1, 1]), critical))))

# Few clusters.
by_cr2 <- function(fit, cluster, terms = names(coef(fit))) {
  table <- coef_test(fit, "CR2", cluster = cluster)[terms, ]
  c(field(setNames(table$SE, terms), "std_error"), field(setNames(table$df_Satt, terms), "df"), field(setNames(table$p_Satt, terms), "p_value"))
}
case('regress "y ~ x + g" rows.csv --cluster firm', by_cr2(lm(y ~ x + g, d), d$firm))
case('regress "y ~ x + z + absorb(firm)" rows.csv --cluster firm', by_cr2(lm(y ~ x + z + firm, d), d$firm, c("x", "z")))
# clubSandwich takes another square root in a weighted fit, which is as unbiased.
table <- by_cr2(glm(event ~ x + z, binomial, d), d$firm)
case('regress "event ~ x + z" rows.csv --family logit --cluster firm', table[!grepl("p_value", names(table))], tolerance = 0.01)
table <- coef_test(lm(y ~ x + z, d), "CR2", cluster = d$firm)
case("anova {0} {1}", `fits/1/p_value` = table["z", "p_Satt"], saved = paste('regress "y ~', c("x", "x + z"), '" rows.csv --cluster firm'))

# Absorbed levels.
fit <- clogit(event ~ x + z + strata(firm), d)
smaller <- clogit(event ~ x + strata(firm), d)
for (term in c("absorb", "strata")) {
  case(sprintf('regress "event ~ x + z + %s(firm)" rows.csv --family logit --drop1', term), of_model(fit), log_likelihood = fit$loglik[2], aic = AIC(fit),
       `term_tests/z/statistic` = 2 * (fit$loglik[2] - smaller$loglik[2]))
}
case('test ../saved/schema-3-conditional.json "z = 0"', statistic = coef(summary(fit))["z", "z"]^2)
trials <- d[rep(seq_len(nrow(d)), d$trials), ]
trials$success <- sequence(d$trials) <= trials$successes
fit <- clogit(success ~ x + strata(firm), trials)
case('regress "cbind(successes, trials - successes) ~ x + absorb(firm)" rows.csv --family logit', of_model(fit))
fit <- lm(y ~ x + firm + factor(year), d)
case('regress "y ~ x + absorb(firm) + absorb(year); sd ~ 1" rows.csv', estimates(coef(fit)["x"], vcov(fit)["x", "x"]), `parameters/sd.(Intercept)/estimate` = log(sigma(fit)))
# Severini's modified profile likelihood of a probit.
mixed <- subset(d, ave(event, firm) %% 1 != 0)
joint <- predict(glm(event ~ x + firm, binomial("probit"), mixed, control = tight))
modified <- function(slope) {
  eta <- predict(glm(event ~ firm + offset(slope * x), binomial("probit"), mixed, control = tight))
  signed <- (2 * mixed$event - 1) * eta
  mills <- dnorm(signed) / pnorm(signed)
  sum(pnorm(signed, log.p = TRUE)) + 0.5 * sum(log(rowsum(mills * (mills + signed), mixed$firm))) -
    sum(log(rowsum(dnorm(joint) * dnorm(eta) / (pnorm(eta) * pnorm(-eta)), mixed$firm)))
}
case('regress "event ~ x + absorb(firm)" rows.csv --family probit', `parameters/x/estimate` = optimize(modified, c(-2, 2), maximum = TRUE, tol = 1e-9)$maximum, tolerance = 1e-4)

# A Gamma's likelihood at its best shape, where a precision multiplies the shape.
means <- fitted(glm(size ~ x, Gamma("log"), d, weights = w, control = tight))
best <- optimize(function(shape) sum(dgamma(d$size, shape * d$w, shape * d$w / means, log = TRUE)), c(0.1, 50), maximum = TRUE, tol = 1e-10)
case('regress "size ~ x" rows.csv --family gamma --link log --weights w', log_likelihood = best$objective)

# Averages over groups, and over the trials that were fitted.
fit <- glmer(cbind(successes, trials - successes) ~ x + (1 | firm), d, binomial, nAGQ = 15, control = glmerControl(optimizer = "bobyqa"))
sd <- attr(VarCorr(fit)$firm, "stddev")
over_groups <- function(eta) integrate(function(u) plogis(eta + sd * u) * dnorm(u), -Inf, Inf, rel.tol = 1e-10)$value
saved <- 'regress "cbind(successes, trials - successes) ~ x + (1 | firm)" rows.csv --family logit --quadrature 15'
typical <- predict(fit, new, re.form = NA)
case("predict {0} new.csv --population", field(unname(sapply(typical, over_groups)), "estimate", "predictions"), saved = saved, tolerance = 1e-4)
case("predict ../saved/schema-3-averaged.json new.csv --population", field(unname(sapply(typical, over_groups)), "estimate", "predictions"), tolerance = 1e-4)
case("predict {0} new.csv --typical", field(unname(plogis(typical)), "estimate", "predictions"), saved = saved, tolerance = 1e-4)
fit <- lmer(y ~ x + (x | firm), d, control = lmerControl(optimizer = "bobyqa"))
design <- cbind(1, new$x)
spread <- sqrt(rowSums(design %*% VarCorr(fit)$firm * design) + sigma(fit)^2)
case("predict {0} new.csv --population --quantile 0.9", field(qnorm(0.9, drop(design %*% fixef(fit)), spread), "estimate", "predictions"),
     saved = 'regress "y ~ x + (x | firm)" rows.csv', tolerance = 1e-4)
fit <- glm(cbind(successes, trials - successes) ~ x + g, binomial, d, control = tight)
mean_at <- function(level) weighted.mean(predict(fit, transform(d, g = level), "response"), d$trials)
case("means {0} rows.csv --of g", field(sapply(c(a = "a", b = "b"), mean_at), "estimate", "means"), saved = 'regress "cbind(successes, trials - successes) ~ x + g" rows.csv --family logit')

# A ridge in the response's own units.
fit <- glmnet(as.matrix(d[c("x", "z")]), 1000 * d$y, alpha = 0.3, lambda = 150, thresh = 1e-20)
case('regress "I(1000 * y) ~ x + z" rows.csv --penalty elastic-net --l1-ratio 0.3 --lambda 150', field(coef(fit)[, 1], "estimate"))
