# Times one of R's fits on one thread, and prints the CPU time of the fit and of reading the file, with one estimate, as JSON.
suppressMessages(library(data.table))
arguments <- commandArgs(trailingOnly = TRUE)
packages <- c(lasso = "glmnet", factors = "glmnet", absorbed = "fixest", counts = "fixest", visits = "mmrm", cox = "survival")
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
  cox = coef(coxph(Surv(time, event) ~ ., rows))[["x1"]]))
cat(sprintf('{"seconds": %f, "reading": %f, "estimate": %.17g}\n', seconds, reading, estimate))
