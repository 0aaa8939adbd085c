"""Optimize the built-in electromagnet with pymoo's differential evolution."""

import numpy as np
from pymoo.algorithms.soo.nonconvex.de import DE
from pymoo.core.problem import ElementwiseProblem
from pymoo.optimize import minimize

import emdesign as em

study = em.StudyFunction("electromagnet")


class Device(ElementwiseProblem):
    """The study as a pymoo problem."""

    def _evaluate(self, x, out):
        out["F"], out["G"] = study(x), study.constraints(x)


lower, upper = np.transpose(study.bounds)
sizes = {"n_obj": np.size(study(study.x0)), "n_ieq_constr": len(study.constraints(study.x0))}
problem = Device(n_var=len(lower), xl=lower, xu=upper, **sizes)
result = minimize(problem, DE(pop_size=10), ("n_eval", 120), seed=1)
best = study.parameters(result.X)
print(best)
