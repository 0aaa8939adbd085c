"""Optimize the built-in electromagnet with Optuna's TPE sampler."""

import optuna

import emdesign as em

study = em.StudyFunction("electromagnet")


def objective(trial):
    """Evaluate the design that Optuna suggests."""
    ranges = zip(study.names, study.bounds, study.integers, strict=True)
    x = [trial.suggest_float(n, *b, step=1 if integer else None) for n, b, integer in ranges]
    for index, value in enumerate(study.constraints(x)):
        trial.set_constraint(str(index), value)
    return study(x)


search = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=1))
search.optimize(objective, n_trials=100)
best = study.parameters([search.best_params[name] for name in study.names])
print(best)
