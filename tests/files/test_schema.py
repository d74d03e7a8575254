import jsonschema
import pytest
import yaml

from structured_h.core.selection import KEYS as SELECT_KEYS
from structured_h.examples import read_example_text
from structured_h.files.problems import KEYS
from structured_h.files.schema import schema


def test_it_is_a_schema_of_the_keys_that_load_takes():
    jsonschema.Draft7Validator.check_schema(schema())
    properties = schema()["properties"]
    assert properties.keys() == {*KEYS, "$schema"}
    assert properties["select"]["allOf"][0]["properties"].keys() == set(SELECT_KEYS)


@pytest.mark.parametrize("name", ["column-disjoint", "evaporator", "toy", "halvorsen"])
def test_examples_pass(name):
    assert jsonschema.Draft7Validator(schema()).is_valid(yaml.safe_load(read_example_text(name)))


@pytest.mark.parametrize(
    ("change", "valid"),
    [
        ({"Gy": "plant.xlsx#Gy", "Wn": {"y1": 1}, "select": {"n": "2..4"}}, True),
        ({"stucture": []}, False),
        ({"Wd": -1}, False),
        ({"objective": "best"}, False),
        ({"select": {"n": "many"}}, False),
        ({"select": {"counts": {"a": [1, 2, 3]}}}, False),
    ],
)
def test_it_tells_good_from_bad(change, valid):
    keys = yaml.safe_load(read_example_text("toy")) | change
    assert jsonschema.Draft7Validator(schema()).is_valid(keys) is valid
