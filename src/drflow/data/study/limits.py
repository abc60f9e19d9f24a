"""Limits on a study, set well above real use, so that a mistake is refused before it exhausts the machine."""

STUDY_FILE_BYTES = 300_000
STUDY_FILE_VALUES = 50_000  # after YAML aliases are expanded
FORMULA_CHARACTERS = 20_000
FORMULA_NESTING = 30
DESIGN_COLUMNS = 2_000
CATEGORY_LEVELS = 500
TREATMENT_LEVELS = 20
VISITS = 200
HORIZONS = 50
REGIMES = 512
GAMMAS = 500
REPLICATES = 100_000
FOLDS = 100
VARIANTS = 50
SUBGROUP_LEVELS = 20
IMPUTATIONS = 200
EXPANDED_SUBJECTS = 10_000_000  # what `counts` may add up to, beside a learner
JACKKNIFE_DELETIONS = 20_000
REHEARSED_SUBJECTS = 1_000_000
# Replicates that are computed together. A batch is computed whole, so this divides the numbers that people ask for.
LARGEST_BATCH = 50
