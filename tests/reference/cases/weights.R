# Sampling weights against the survey package, and precisions in families of counts.
design <- survey::svydesign(~1, weights = ~exposure, data = d)
sampled <- function(model, flags = "") sprintf('%s rows.csv --weights "1000*exposure" --weight-kind sampling %s', model, flags)
for (model in list(list("y ~ x + g", gaussian(), ""), list("event ~ x + z", quasibinomial(), "--family logit"),
                   list("count ~ x", quasipoisson(), "--family poisson"), list("size ~ x", Gamma("log"), "--family gamma --link log"))) {
  fit <- survey::svyglm(as.formula(model[[1]]), design, family = model[[2]], control = tight)
  case(sampled(sprintf('regress "%s"', model[[1]]), model[[3]]), of_model(fit), n = n, t_df = fit$df.residual,
       field(coef(summary(fit))[, 4], "p_value"), tolerance = 1e-5)
}
mean_of_y <- survey::svymean(~y, design)
case(sampled("fit normal", "--column y"), estimates(c(mean = unname(coef(mean_of_y))), vcov(mean_of_y)), n = n)
case(sampled('mle "y ~ a + b*x"'), of_model(fit <- survey::svyglm(y ~ x, design))[c(1, 3)] |> setNames(c("parameters/a/estimate", "parameters/a/std_error")))

# A second formula leaves the weights of a family of counts what they were.
fit <- glm.nb(spread ~ x, d, weights = exposure, control = tight)
case('regress "spread ~ x; theta ~ 1" rows.csv --family negative_binomial --weights exposure', field(coef(fit), "estimate"), n = n,
     log_likelihood = c(logLik(fit)), tolerance = 1e-5)

# A rate with its exposure as the weight is the count with an offset.
fit <- glm(count ~ x + offset(log(exposure)), poisson, d, control = tight)
case('regress "count/exposure ~ x" rows.csv --family poisson --weights exposure', of_model(fit), log_likelihood = c(logLik(fit)))
