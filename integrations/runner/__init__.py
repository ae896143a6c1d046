"""The one search loop. It knows neither scikit-learn nor tables."""
