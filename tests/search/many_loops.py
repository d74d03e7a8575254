"""Five plants with three to six loops, and the least losses known for them, to six digits."""

from pathlib import Path

import structured_h as sh
from structured_h import rules

# With the file's structure, by the number of measurements.
BEST = {
    "two-columns": {
        4: 0.403963,
        6: 0.230254,
        8: 0.176586,
        10: 0.154019,
        12: 0.139975,
        16: 0.124311,
    },
    "three-columns": {6: 2.01315, 7: 1.19064, 8: 0.840006, 9: 0.777364, 12: 0.596673, 18: 0.473284},
    "dividing-wall": {
        4: 0.146665,
        5: 0.0864533,
        6: 0.0744976,
        8: 0.0353297,
        12: 0.0178362,
        16: 0.0150678,
    },
    "tennessee-eastman": {3: 0.868247, 6: 0.125745, 9: 0.0270433, 12: 0.0199729, 15: 0.0170591},
    "gas-lift": {6: 0.0225863, 9: 0.0204824, 12: 0.0193416, 18: 0.0180251},
}

# With the pattern left free, as in `free_pattern`.
BEST_FREE = {
    "two-columns": 0.170398,
    "three-columns": 0.636363,
    "dividing-wall": 0.023865,
    "tennessee-eastman": 0.0537245,
    "gas-lift": 0.019493,
}


def plant(name):
    """A plant with one loop for each unit or section."""
    return sh.load(Path(__file__).with_name("plants") / f"{name}.json")


def free_pattern(name):
    """The plant without its structure: two terms for each loop, and no sensor in two loops."""
    return plant(name).replace(structure=None).with_rules(rules.max_terms(2), rules.no_sharing())
