import emdesign as em
from scipy.optimize import minimize

study = em.StudyFunction("electromagnet")
result = minimize(study, study.x0, method="COBYQA", bounds=study.bounds, options={"maxfev": 80})
best = study.parameters(result.x)


import emdesign as em
import numpy as np
from pymoo.algorithms.soo.nonconvex.de import DE
from pymoo.core.problem import ElementwiseProblem
from pymoo.optimize import minimize

study = em.StudyFunction("electromagnet")


class Device(ElementwiseProblem):
    def _evaluate(self, x, out):
        out["F"], out["G"] = study(x), study.constraints(x)


lower, upper = np.transpose(study.bounds)
sizes = {"n_obj": np.size(study(study.x0)), "n_ieq_constr": len(study.constraints(study.x0))}
problem = Device(n_var=len(lower), xl=lower, xu=upper, **sizes)
result = minimize(problem, DE(pop_size=10), ("n_eval", 120), seed=1)
best = study.parameters(result.X)


import emdesign as em
import optuna

study = em.StudyFunction("electromagnet")


def objective(trial):
    ranges = zip(study.names, study.bounds, study.integers)
    x = [trial.suggest_float(n, *b, step=1 if whole else None) for n, b, whole in ranges]
    for index, excess in enumerate(study.constraints(x)):
        trial.set_constraint(str(index), excess)
    return study(x)


search = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=1))
search.optimize(objective, n_trials=100)
best = study.parameters([search.best_params[name] for name in study.names])
