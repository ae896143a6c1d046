"""A Python worker for `woatune serve`. Start as many as you like:  python remote_worker.py [URL]"""

import sys

from sklearn.datasets import load_wine
from sklearn.model_selection import StratifiedKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from woatune import Float
from woatune.integrations.service import RemoteOptimizer

url = sys.argv[1] if sys.argv[1:] else "http://127.0.0.1:8000"
space = {"C": Float(1e-2, 1e3, log=True), "gamma": Float(1e-4, 1, log=True)}
X, y = load_wine(return_X_y=True)

with RemoteOptimizer(url, "wine", space, 30, direction="maximize", confirm=8) as optimizer:
    for trial in optimizer:
        model = make_pipeline(StandardScaler(), SVC(**trial.params))
        folds = StratifiedKFold(3, shuffle=True, random_state=trial.repeat)
        optimizer.tell(trial, cross_val_score(model, X, y, cv=folds).mean())
    print(optimizer.recommended.params, optimizer.estimate)
