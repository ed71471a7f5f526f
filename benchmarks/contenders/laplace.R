# Rscript laplace.R lme4|ordinal LONG.csv RUNS: the crossed probit model, by Laplace's method.
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(arguments[1], character.only = TRUE))
ratings <- read.csv(arguments[2], colClasses = "factor")
crossed <- rating ~ 1 + (1 | subject) + (1 | rater)
run <- switch(arguments[1],
  lme4 = function() glmer(crossed, ratings, binomial("probit")),
  ordinal = function() clmm(crossed, data = ratings, link = "probit")
)
fit <- run() # the first call also loads code
seconds <- replicate(as.integer(arguments[3]), system.time(run())[["elapsed"]])
variances <- c(VarCorr(fit)$subject, VarCorr(fit)$rater)
cat(jsonlite::toJSON(digits = 6, auto_unbox = TRUE, list(
  seconds = median(seconds), rho = variances[1] / (1 + sum(variances))
)), "\n")
