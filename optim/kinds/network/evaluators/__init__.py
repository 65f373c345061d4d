"""The ways to evaluate a plan for a network. Each is a type of `Evaluator`."""
