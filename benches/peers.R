# Times R on one file, after loading its packages, and prints its time and estimates as JSON.
suppressMessages({library(data.table); library(survival); library(mgcv); library(glmnet)})
arguments <- commandArgs(trailingOnly = TRUE)
setDTthreads(0)
seconds <- system.time({
  rows <- fread(arguments[2])
  estimates <- switch(arguments[1],
    survreg = coef(survreg(Surv(time, event) ~ ., rows))["x1"],
    coxph = coef(coxph(Surv(time, event) ~ ., rows))["x1"],
    bam = coef(bam(y ~ x + s(a) + s(b) + s(c) + s(d), binomial, rows, discrete = TRUE, nthreads = getDTthreads()))["x"],
    cv.glmnet = coef(cv.glmnet(as.matrix(rows[, !"y"]), rows$y, family = "binomial"), s = "lambda.min")["x1", 1],
    survreg_alone = {
      fit <- survreg(Surv(time, event) ~ 1, rows)
      c(1 / fit$scale, exp(coef(fit)))
    })
})[["elapsed"]]
cat(sprintf('{"seconds": %f, "estimates": [%s]}\n', seconds, paste(sprintf("%.17g", estimates), collapse = ", ")))
