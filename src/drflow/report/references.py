"""The works that a report may cite, by the author and year with which its text names them."""

import re

REFERENCES = {
    ("Bang and Robins", 2005): "Bang H, Robins JM (2005). Doubly robust estimation in missing data and causal "
    "inference models. Biometrics 61:962-972.",
    ("Barnard and Rubin", 1999): "Barnard J, Rubin DB (1999). Small-sample degrees of freedom with multiple "
    "imputation. Biometrika 86:948-955.",
    ("Li et al.", 2018): "Li F, Morgan KL, Zaslavsky AM (2018). Balancing covariates via propensity score weighting. "
    "Journal of the American Statistical Association 113:390-400.",
    ("Rao and Wu", 1988): "Rao JNK, Wu CFJ (1988). Resampling inference with complex survey data. Journal of the "
    "American Statistical Association 83:231-241.",
    ("van Buuren", 2007): "van Buuren S (2007). Multiple imputation of discrete and continuous data by fully "
    "conditional specification. Statistical Methods in Medical Research 16:219-242.",
    ("Cao et al.", 2009): "Cao W, Tsiatis AA, Davidian M (2009). Improving efficiency and robustness of the doubly "
    "robust estimator for a population mean with incomplete data. Biometrika 96:723-734.",
    ("Chernozhukov et al.", 2018): "Chernozhukov V, Chetverikov D, Demirer M, Duflo E, Hansen C, Newey W, Robins J "
    "(2018). Double/debiased machine learning for treatment and structural parameters. The Econometrics Journal "
    "21:C1-C68.",
    (
        "Chernozhukov et al.",
        2022,
    ): "Chernozhukov V, Cinelli C, Newey W, Sharma A, Syrgkanis V (2022). Long story short: "
    "omitted variable bias in causal machine learning. NBER Working Paper 30302.",
    ("Han and Wang", 2013): "Han P, Wang L (2013). Estimation with missing data: beyond double robustness. "
    "Biometrika 100:417-430.",
    ("Miao and Tchetgen Tchetgen", 2016): "Miao W, Tchetgen Tchetgen EJ (2016). On varieties of doubly robust "
    "estimators under missingness not at random with a shadow variable. Biometrika 103:475-482.",
    ("Ozenne et al.", 2020): "Ozenne BMH, Scheike TH, Staerk L, Gerds TA (2020). On the estimation of average "
    "treatment effects with right-censored time to event outcome and competing risks. Biometrical Journal 62:751-763.",
    ("Robins et al.", 1994): "Robins JM, Rotnitzky A, Zhao LP (1994). Estimation of regression coefficients when "
    "some regressors are not always observed. Journal of the American Statistical Association 89:846-866.",
    ("Robins et al.", 2007): "Robins J, Sued M, Lei-Gomez Q, Rotnitzky A (2007). Comment: Performance of "
    "double-robust estimators when inverse probability weights are highly variable. Statistical Science 22:544-559.",
    ("Rotnitzky et al.", 2012): "Rotnitzky A, Lei Q, Sued M, Robins JM (2012). Improved double-robust estimation in "
    "missing data and causal inference models. Biometrika 99:439-456.",
    ("Seaman and Vansteelandt", 2018): "Seaman SR, Vansteelandt S (2018). Introduction to double robust methods for "
    "incomplete data. Statistical Science 33:184-197.",
    ("Tan", 2010): "Tan Z (2010). Bounded, efficient and doubly robust estimation with inverse weighting. "
    "Biometrika 97:661-682.",
    ("Tsiatis et al.", 2008): "Tsiatis AA, Davidian M, Zhang M, Lu X (2008). Covariate adjustment for two-sample "
    "treatment comparisons in randomized clinical trials: a principled yet flexible approach. Statistics in Medicine "
    "27:4658-4677.",
    ("van der Laan and Gruber", 2010): "van der Laan MJ, Gruber S (2010). Collaborative double robust targeted maximum "
    "likelihood estimation. International Journal of Biostatistics 6, article 17.",
    ("van der Laan and Rubin", 2006): "van der Laan MJ, Rubin D (2006). Targeted maximum likelihood learning. "
    "International Journal of Biostatistics 2, article 11.",
    ("VanderWeele and Ding", 2017): "VanderWeele TJ, Ding P (2017). Sensitivity analysis in observational research: "
    "introducing the E-value. Annals of Internal Medicine 167:268-274.",
    ("Vansteelandt et al.", 2007): "Vansteelandt S, Rotnitzky A, Robins J (2007). Estimation of regression models "
    "for the mean of repeated outcomes under nonignorable nonmonotone nonresponse. Biometrika 94:841-860.",
    ("Vermeulen and Vansteelandt", 2015): "Vermeulen K, Vansteelandt S (2015). Bias-reduced doubly robust "
    "estimation. Journal of the American Statistical Association 110:1024-1036.",
    ("Wang and Chen", 2001): "Wang CY, Chen HY (2001). Augmented inverse probability weighted estimator for Cox "
    "missing covariate regression. Biometrics 57:414-419.",
}


def cited_in(text: str) -> list[str]:
    return [full for (who, year), full in REFERENCES.items() if re.search(rf"{re.escape(who)}(, | \(){year}", text)]
