# Random effects, against lmerTest, glmer, glmmTMB and clmm, and against integrals on a plain grid.
precise <- lme4::lmerControl("bobyqa", optCtrl = list(rhoend = 1e-11), check.conv.singular = "ignore")
linear <- function(formula, ...) lmerTest::lmer(formula, d, control = precise, ...)
variances <- function(...) field(c(...), "estimate", "variance_components")
sds <- function(fit, group) sqrt(diag(lme4::VarCorr(fit)[[group]]))
of_linear <- function(fit) {
  c(estimates(lme4::fixef(fit), vcov(fit)), field(coef(summary(fit))[, "df"], "df"), log_likelihood = c(logLik(fit)),
    aic = AIC(fit), sigma = sigma(fit))
}

fit <- linear(y ~ x + g + (1 | firm))
modes <- as.data.frame(lme4::ranef(fit))
tests <- anova(fit)
share <- sds(fit, "firm")[[1]]^2 / (sds(fit, "firm")[[1]]^2 + sigma(fit)^2)
case('regress "y ~ x + g + (1 | firm)" rows.csv --drop1', of_linear(fit), variances(`sd_(Intercept)|firm` = sds(fit, "firm")[[1]]),
     estimates(setNames(modes$condval, sprintf("(Intercept)|firm[%s]", modes$grp)), diag(modes$condsd^2), "random_effects"),
     field(c(icc = share), "estimate", "derived"), field(setNames(tests$`F value`, c("x", "g")), "statistic", "term_tests"),
     field(setNames(tests$DenDF, c("x", "g")), "df_residual", "term_tests"), tolerance = 1e-4)
command <- 'regress "y ~ x + g + (1 | firm)" rows.csv'
case("predict {0} new.csv", saved = command, field(unname(predict(fit, new)), "estimate", "predictions"))
case("predict {0} new.csv --population", saved = command, field(unname(predict(fit, new, re.form = NA)), "estimate", "predictions"))
for (schema in 2:3) case(sprintf("predict ../saved/schema-%d-mixed.json new.csv", schema), field(unname(predict(fit, new)), "estimate", "predictions"))
means <- summary(emmeans::emmeans(fit, "g", lmer.df = "satterthwaite"))
case("means {0} rows.csv --of g", saved = command, estimates(means$emmean, diag(means$SE^2), "means"),
     field(means$df, "df", "means"), tolerance = 1e-4)

fit <- linear(y ~ x + (1 | firm), REML = FALSE)
ends <- confint(fit, quiet = TRUE, devtol = 1e-6, delta = 0.1)
case('regress "y ~ x + (1 | firm)" rows.csv --ml --ci profile', of_linear(fit), intervals(ends[3:4, ]),
     intervals(`rownames<-`(ends[1:2, ], c("sd_(Intercept)|firm", "sigma")), "variance_components"), tolerance = 2e-4)
case('regress "y ~ x + (1 | firm)" rows.csv --weights w', of_linear(lmerTest::lmer(y ~ x + (1 | firm), d, weights = w, control = precise)),
     tolerance = 1e-4)
case('regress "count ~ z + (1 | firm) + (1 | year)" rows.csv', of_linear(linear(count ~ z + (1 | firm) + (1 | year))), tolerance = 1e-4)
case('regress "y ~ x + (1 | firm/g)" rows.csv', of_linear(linear(y ~ x + (1 | firm/g))), tolerance = 1e-4)
fit <- linear(count ~ x + (x | firm))
case('regress "count ~ x + (x | firm)" rows.csv', log_likelihood = c(logLik(fit)), estimates(lme4::fixef(fit), vcov(fit)),
     variances(`sd_x|firm` = sds(fit, "firm")[[2]], `cor_x.(Intercept)|firm` = attr(lme4::VarCorr(fit)$firm, "correlation")[2]), tolerance = 1e-4)
case('regress "count ~ x + (x || firm)" rows.csv', of_linear(linear(count ~ x + (x || firm))), tolerance = 1e-4)

tmb <- function(formula, family, ...) glmmTMB::glmmTMB(formula, d, family, ...)
of_tmb <- function(fit) {
  c(estimates(glmmTMB::fixef(fit)$cond, vcov(fit)$cond), log_likelihood = c(logLik(fit)),
    variances(`sd_(Intercept)|firm` = sqrt(glmmTMB::VarCorr(fit)$cond$firm[1])))
}
case('regress "count ~ x + offset(log(exposure)) + (1 | firm)" rows.csv --family poisson',
     of_tmb(tmb(count ~ x + offset(log(exposure)) + (1 | firm), poisson)), tolerance = 2e-4)
case('regress "count ~ x + (1 | firm) + (1 | year)" rows.csv --family poisson', of_tmb(tmb(count ~ x + (1 | firm) + (1 | year), poisson)),
     tolerance = 2e-4)
case('regress "spread ~ x + (1 | firm)" rows.csv --family negative_binomial', of_tmb(tmb(spread ~ x + (1 | firm), glmmTMB::nbinom2)),
     tolerance = 2e-4)
case('regress "share ~ x + (1 | firm); precision ~ z" rows.csv --family beta',
     of_tmb(tmb(share ~ x + (1 | firm), glmmTMB::beta_family(), dispformula = ~z)), tolerance = 2e-4)
case('regress "spread ~ x + (1 | firm); zero ~ z" rows.csv --family poisson --zero inflated',
     of_tmb(tmb(spread ~ x + (1 | firm), poisson, ziformula = ~z)), tolerance = 2e-4)
fit <- ordinal::clmm(factor(grade) ~ x + (1 | firm), data = d, control = list(rel.tol = 1e-12, gradTol = 1e-9))
case('regress "grade ~ x + (1 | firm)" rows.csv --family ordinal', estimates(coef(fit), vcov(fit)[1:4, 1:4]),
     log_likelihood = c(logLik(fit)), tolerance = 1e-3)

# The marginal likelihood by the trapezoidal rule, from each row's log-likelihood given its level's effect.
on_grid <- function(rows, start) {
  grid <- seq(-8, 8, 0.1)
  fit <- maximise(function(p) {
    sum(log(exp(rowsum(sapply(grid * p[["sd"]], function(b) rows(p, b)), d$firm)) %*% (0.1 * dnorm(grid))))
  }, c(start, sd = 0.3))
  last <- length(fit$at)
  c(estimates(fit$at[-last], fit$covariance[-last, -last]), log_likelihood = fit$value)
}
case('regress "successes > 5 ~ x + (1 | firm)" rows.csv --family logit --quadrature 25',
     on_grid(function(p, b) dbinom(d$successes > 5, 1, plogis(predictor(~x, p) + b), log = TRUE), zeros(~x)), tolerance = 1e-5)
case('regress "Surv(time, status) ~ x + (1 | firm)" rows.csv --family weibull --quadrature 25', on_grid(function(p, b) {
  scale <- exp(predictor(~x, p) + b)
  ifelse(d$status == 1, dweibull(d$time, p[["shape"]], scale, log = TRUE), pweibull(d$time, p[["shape"]], scale, FALSE, TRUE))
}, c(zeros(~x, intercept = 2), shape = 1.5)), tolerance = 1e-5)
case('mle "count ~ poisson(exp(a + slope * x))" rows.csv --random "a | firm" --quadrature 25',
     on_grid(function(p, b) dpois(d$count, exp(p[["a"]] + b + p[["slope"]] * d$x), log = TRUE), c(a = 1, slope = 0.5)), tolerance = 1e-5)
# Laplace's approximation is exact for a line.
fit <- linear(y ~ x + (1 | firm), REML = FALSE)
case('mle "y ~ a + b * x" rows.csv --random "a | firm"', field(setNames(lme4::fixef(fit), c("a", "b")), "estimate"),
     log_likelihood = c(logLik(fit)), variances(`sd_a|firm` = sds(fit, "firm")[[1]], sigma = sigma(fit)), tolerance = 1e-5)
