# Data: the German Breast Cancer Study Group (Schumacher et al., 1994).
title: Does tamoxifen delay the return of breast cancer?
data: ../../data/breast_cancer.csv
design: survival
time: days
status: event  # 1 for a recurrence or death, and 0 if follow-up ended first
treatment: tamoxifen
horizons: [730, 1826]  # two and five years
propensity_model: age + menopause + size + grade + log(nodes) + log1p(progrec)
outcome_model: age + menopause + size + grade + log(nodes) + log1p(progrec)
bootstrap: 200
labels:
  event: recurrence or death
  days: day
  tamoxifen: {levels: {'no': No tamoxifen, 'yes': Tamoxifen}}
  size: tumour size (mm)
  nodes: positive nodes
  progrec: progesterone receptors (fmol)
