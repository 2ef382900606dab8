import json
from pathlib import Path

import jsonschema
import msgspec
import pytest

from fwave import Analyzer
from fwave.commands.schema import metrics_schema
from replay_tools.simulator import Patient, simulate

SCHEMA = json.loads(metrics_schema())


def test_the_published_schema_is_that_of_the_type():
    published = Path(__file__).parents[3] / "docs" / "metrics.schema.json"
    assert json.loads(published.read_text()) == SCHEMA, "renew it with `fwave schema`"


def test_real_messages_fit_and_damaged_ones_do_not():
    jsonschema.Draft202012Validator.check_schema(SCHEMA)
    validator = jsonschema.Draft202012Validator(SCHEMA)
    ecg = simulate(Patient(fs=125, leads=("V1",)), 110)
    metrics = Analyzer(ecg.fs, ecg.channels).push(ecg.samples)
    first, *_, last = messages = json.loads(msgspec.json.encode(metrics))
    assert (first["afr_hz"], last["modulation_hz"] > 0) == (None, True)
    for message in messages:
        validator.validate(message)
    lacking = {name: value for name, value in last.items() if name != "afr_hz"}
    for damaged in (lacking, last | {"rhythm": "sinus"}, last | {"schema": 2}):
        with pytest.raises(jsonschema.ValidationError):
            validator.validate(damaged)
