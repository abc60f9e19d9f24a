title: Lead in the blood and high blood pressure, in NHANES II
design: point_treatment
data: ../../data/nhanes.csv
subset: observed(highlead)  # lead was measured in half of the sample, which is analysed as a domain
outcome: highbp
treatment: highlead
# This extract has neither age nor sex, so the example shows the method and proves nothing about lead.
covariates: [region, black, diabetes, zinc]
estimators: [aipw, ipw, regression, naive]

weights: finalwgt
strata: stratid
cluster: psuid

missing_covariates: impute
imputations: 10

derive:
  black: race == 'Black'
  half: where(region in ['Northeast', 'Midwest'], 'North', 'South and West')
subgroups: [half]
