# Rscript ate.R TABLE HORIZON: prints the processor seconds, and then each risk difference with its standard error.
suppressMessages({library(riskRegression); library(survival); library(prodlim)})
arguments <- commandArgs(trailingOnly = TRUE)
table <- read.csv(arguments[1])
table$A <- factor(table$A)
used <- system.time({
  event <- CSC(Hist(time, status) ~ A + X + Z, data = table, ties = "breslow")
  censor <- coxph(Surv(time, status == 0) ~ A + X + Z, data = table, ties = "breslow", x = TRUE, y = TRUE)
  treatment <- glm(A ~ X + Z, binomial, table)
  fit <- ate(event, treatment, censor, data = table, times = as.numeric(arguments[2]), cause = 1,
             estimator = c("GFORMULA", "IPTW", "AIPTW"), product.limit = TRUE, se = TRUE, verbose = FALSE)
})
cat(sum(used[1:2]), format(t(fit$diffRisk[, c("estimate", "se")]), digits = 10), "\n")
