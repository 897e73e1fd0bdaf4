"""The pattern-function estimator: spread, filter, contract."""
