"""The loop that asks an optimizer for designs, evaluates them and stores the results."""
