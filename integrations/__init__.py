"""Adapters that connect the optimiser to scikit-learn, MLflow, HTTP and the terminal."""
