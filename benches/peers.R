# Times R on one file, after loading its packages, and prints its time and estimates as JSON.
suppressMessages({library(data.table); library(survival)})
arguments <- commandArgs(trailingOnly = TRUE)
setDTthreads(0)
seconds <- system.time({
  rows <- fread(arguments[2])
  estimates <- switch(arguments[1],
    survival = , written = coef(survreg(Surv(time, event) ~ ., rows))["x1"],
    weibull = {
      fit <- survreg(Surv(time, event) ~ 1, rows)
      c(1 / fit$scale, exp(coef(fit)))
    })
})[["elapsed"]]
cat(sprintf('{"seconds": %f, "estimates": [%s]}\n', seconds, paste(sprintf("%.17g", estimates), collapse = ", ")))
