"""Optimizers that ask for designs and are told their outcomes. They know nothing of fields."""

from emdesign.optimizers.driver import Result, minimize
from emdesign.optimizers.interface import Optimizer, Outcome, Problem
from emdesign.optimizers.registry import METHODS, create

__all__ = ["METHODS", "Optimizer", "Outcome", "Problem", "Result", "create", "minimize"]
