"""Optimize the built-in electromagnet with SciPy's COBYQA."""

from scipy.optimize import minimize

import emdesign as em

study = em.StudyFunction("electromagnet")
result = minimize(study, study.x0, method="COBYQA", bounds=study.bounds, options={"maxfev": 80})
best = study.parameters(result.x)
print(best)
