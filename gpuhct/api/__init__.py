"""The public functions and classes that join the estimators to files, clusters and reports."""
