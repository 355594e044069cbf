suppressMessages({ library(MASS); library(survival); library(splines); library(sandwich); library(numDeriv) })
tight <- glm.control(epsilon = 1e-14, maxit = 200)

# Records a command with the values that paths into its JSON must have, each within `tolerance` of its own size.
# `saved` are commands to run first, whose results the command names as {0}, {1} and so on.
case <- function(command, ..., tolerance = 1e-6, saved = NULL) {
  expect <- as.list(c(...))
  stopifnot(length(expect) > 0, all(is.finite(unlist(expect))), all(names(expect) != ""))
  entry <- list(command = command, tolerance = tolerance, expect = expect)
  if (!is.null(saved)) entry$saved <- I(saved)
  cases[[length(cases) + 1]] <<- entry
}

# Named values as the paths `list/NAME/field`. Values without names count from 0.
field <- function(values, field, list = "parameters") {
  labels <- if (is.null(names(values))) seq_along(values) - 1 else names(values)
  setNames(as.numeric(values), paste(list, labels, field, sep = "/"))
}

estimates <- function(values, covariance, list = "parameters") {
  c(field(values, "estimate", list), field(setNames(sqrt(diag(as.matrix(covariance))), names(values)), "std_error", list))
}

intervals <- function(ends, list = "parameters") c(field(ends[, 1], "lower", list), field(ends[, 2], "upper", list))

of_model <- function(fit, covariance = vcov(fit)) estimates(coef(fit), covariance)

# Maximises a written-out log-likelihood by Nelder-Mead and BFGS, and polishes that by Newton's method.
maximise <- function(log_likelihood, start) {
  loss <- function(p) {
    value <- -suppressWarnings(log_likelihood(setNames(p, names(start))))
    if (is.finite(value)) value else 1e100
  }
  p <- if (length(start) > 1) optim(start, loss, control = list(maxit = 20000, reltol = 1e-12))$par else start
  p <- optim(p, loss, method = "BFGS", control = list(maxit = 2000, reltol = 1e-15, ndeps = rep(1e-6, length(p))))$par
  # Differences are taken in steps of a tenth of a standard error, which suits every parameter's size.
  error <- sqrt(diag(solve(hessian(loss, p, method.args = list(d = 1e-3)))))
  around <- function(u) loss(p + error * u)
  steps <- list(eps = 0.1, zero.tol = 1)
  for (round in 1:3) {
    information <- hessian(around, 0 * p, method.args = steps)
    p <- p - error * solve(information, grad(around, 0 * p, method.args = steps))
  }
  list(at = p, covariance = solve(information) * outer(error, error), value = -loss(p), log_likelihood = log_likelihood)
}

of_maximum <- function(fit) c(estimates(fit$at, fit$covariance), log_likelihood = fit$value)

# A function of the parameters, with its standard errors by the delta method.
delta <- function(fit, f, list, labels = NULL) {
  slopes <- jacobian(function(p) f(setNames(p, names(fit$at))), fit$at)
  estimates(setNames(f(fit$at), labels), slopes %*% fit$covariance %*% t(slopes), list)
}

# The two values at which `signed_root` is the critical value, on either side of an estimate.
profile_ends <- function(signed_root, estimate, error, critical = qnorm(0.975)) {
  end <- function(side) {
    uniroot(function(v) signed_root(v) - critical, sort(estimate + side * error * c(1, 3.5)), tol = 1e-12)$root
  }
  c(end(-1), end(1))
}

profile_of <- function(fit, name) {
  index <- match(name, names(fit$at))
  root <- function(value) {
    held <- function(others) fit$log_likelihood(replace(replace(fit$at, -index, others), index, value))
    sqrt(2 * (fit$value - maximise(held, fit$at[-index])$value))
  }
  ends <- profile_ends(root, fit$at[[index]], sqrt(fit$covariance[index, index]))
  c(field(setNames(ends[1], name), "lower"), field(setNames(ends[2], name), "upper"))
}

# The linear predictor of a formula on `rows`, from the parameters whose names start with `prefix`.
predictor <- function(formula, p, prefix = "", suffix = "", rows = d) {
  design <- model.matrix(formula, rows)
  drop(design %*% p[paste0(prefix, colnames(design), suffix)])
}

zeros <- function(formula, prefix = "", intercept = 0) {
  names <- colnames(model.matrix(formula, d))
  setNames(c(intercept, rep(0.01, length(names) - 1)), paste0(prefix, names))
}
