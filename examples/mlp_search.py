"""An MLP pipeline tuned by WhaleSearchCV. MLflow gets every trial and the best model."""

import warnings

from scipy.stats import loguniform
from sklearn.datasets import load_breast_cancer
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import train_test_split
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from woatune.integrations.mlflow import MLflowTracker
from woatune.integrations.sklearn import WhaleSearchCV

warnings.simplefilter("ignore", ConvergenceWarning)
X, y = load_breast_cancer(return_X_y=True, as_frame=True)
X_train, X_test, y_train, y_test = train_test_split(X, y, stratify=y, random_state=0)

pipeline = Pipeline(
    [("scale", StandardScaler()), ("mlp", MLPClassifier(max_iter=40, random_state=0))]
)
space = {
    "mlp__hidden_layer_sizes": [(16,), (64,), (32, 16)],
    "mlp__alpha": loguniform(1e-5, 10),
    "mlp__learning_rate_init": loguniform(1e-4, 0.1),
}

tracker = MLflowTracker(experiment="examples", run_name="mlp")
search = WhaleSearchCV(
    pipeline, space, n_iter=20, cv=3, random_state=0, progress=True, tracker=tracker
)
search.fit(X_train, y_train)

print(f"Best accuracy {search.best_score_:.3f} with {search.best_params_}")
print(f"On the test rows: {search.score(X_test, y_test):.3f}")
print(f"See the runs: {tracker.ui_command}")
