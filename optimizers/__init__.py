"""Derivative-free optimizers behind one ask/tell interface, independent of the field solver."""

from emdesign.optimizers.driver import Result, minimize
from emdesign.optimizers.interface import Optimizer, Outcome, Problem
from emdesign.optimizers.registry import METHODS, create

__all__ = ["METHODS", "Optimizer", "Outcome", "Problem", "Result", "create", "minimize"]
