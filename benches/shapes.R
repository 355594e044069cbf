# Times one of R's fits on one thread, and prints the CPU time of the fit and of reading the file, with one estimate, as JSON.
suppressMessages(library(data.table))
arguments <- commandArgs(trailingOnly = TRUE)
packages <- c(lasso = "glmnet", factors = "glmnet", absorbed = "fixest", counts = "fixest", visits = "mmrm", series = "nlme",
  crossed = "lme4", instruments = "AER", cox = "survival", frailty = "coxme", competing = "cmprsk", periods = "survival")
suppressMessages(library(packages[[arguments[1]]], character.only = TRUE))
setDTthreads(1)
cpu <- function(work) sum(system.time(work)[1:2])
reading <- cpu(rows <- fread(arguments[2], stringsAsFactors = TRUE))
seconds <- cpu(estimate <- switch(arguments[1],
  lasso = coef(cv.glmnet(as.matrix(rows[, !"y"]), rows$y, family = "binomial"), s = "lambda.min")["x1", 1],
  factors = coef(cv.glmnet(Matrix::sparse.model.matrix(y ~ ., rows)[, -1], rows$y), s = "lambda.min")["x1", 1],
  absorbed = se(feols(y ~ x1 + x2 + x3 | a + b + c, rows, cluster = ~a, nthreads = 1, notes = FALSE))[["x1"]],
  counts = coef(fepois(y ~ x1 + x2 + x3 | a + b, rows, nthreads = 1, notes = FALSE))[["x1"]],
  visits = summary(mmrm(y ~ x1 + arm * visit + us(visit | id), rows))$coefficients["x1", 2],
  series = fixef(lme(y ~ x1 + x2 + x3, rows, ~ 1 | id, corAR1(form = ~ visit | id)))[["x1"]],
  crossed = fixef(glmer(y ~ x1 + (1 | a) + (1 | b), rows, poisson))[["x1"]],
  instruments = summary(ivreg(y ~ x1 + x2 + x3 + x4 + x5 + x6 + x7 + x8 | . - x1 + x9 + x10, data = rows), diagnostics = TRUE)$coefficients["x1", 1],
  cox = coef(coxph(Surv(time, event) ~ ., rows))[["x1"]],
  frailty = fixef(coxme(Surv(time, event) ~ x1 + x2 + x3 + (1 | g), rows))[["x1"]],
  competing = crr(rows$time, rows$event, as.matrix(rows[, 1:5]))$coef[["x1"]],
  periods = coef(coxph(Surv(tstart, time, event) ~ x1 + x2 + x3:factor(period),
    survSplit(Surv(time, event) ~ ., rows, cut = c(100, 300), episode = "period")))[["x1"]]))
cat(sprintf('{"seconds": %f, "reading": %f, "estimate": %.17g}\n', seconds, reading, estimate))
