"""A newer MLflow may lack the undocumented names that woatune uses."""

import mlflow.tracking.fluent
import mlflow.utils.autologging_utils
import pytest

from woatune.integrations.mlflow.private import autolog_paused, has_set_experiment


def test_without_the_switch_for_autologging_a_version_is_named(monkeypatch):
    monkeypatch.delattr(mlflow.utils.autologging_utils, "disable_autologging")
    with pytest.warns(UserWarning, match=r"install MLflow 3\.18"), autolog_paused():
        pass


def test_without_the_active_experiment_its_id_is_not_trusted(monkeypatch):
    monkeypatch.setattr(mlflow.tracking.fluent, "_active_experiment_id", None)
    assert not has_set_experiment()
    monkeypatch.delattr(mlflow.tracking.fluent, "_active_experiment_id")
    assert has_set_experiment()
