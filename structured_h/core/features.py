"""The one place that says which features of a problem go together, and which method takes them."""

from enum import Enum

from .errors import InputError
from .instance import Instance


class Feature(Enum):
    """Something that a problem asks for beyond the average loss of a full H on one exact plant."""

    MANUAL_INPUTS = "closed_loops"
    FAILURES = "failures"
    GAIN_ERROR = "gain_error"
    OPERATING_POINTS = "operating_points"
    INTEGERS = "integers"
    WORST_CASE = "objective: worst"
    STRUCTURE = "a structure"
    RULES_ON_H = "rules on H"
    MARGINS = "margins on outputs"
    STRUCTURED_MARGINS = "margins on outputs with a structure"


# No method takes a feature together with one of those in its list.
CLASHES = {
    Feature.MANUAL_INPUTS: (Feature.FAILURES, Feature.GAIN_ERROR, Feature.OPERATING_POINTS),
    Feature.FAILURES: (Feature.MARGINS, Feature.RULES_ON_H),
    Feature.GAIN_ERROR: (Feature.MARGINS, Feature.WORST_CASE),
    Feature.OPERATING_POINTS: (
        Feature.MARGINS,
        Feature.RULES_ON_H,
        Feature.FAILURES,
        Feature.INTEGERS,
    ),
}

# These features compare losses, which are unknown without Juu.
NEED_JUU = (Feature.FAILURES, Feature.GAIN_ERROR, Feature.OPERATING_POINTS, Feature.INTEGERS)

# These are the features that each method takes.
_EVERY_MIQP = {Feature.GAIN_ERROR, Feature.RULES_ON_H}
TAKEN_BY = {
    "exact": set(Feature),
    "miqp": _EVERY_MIQP | {Feature.MARGINS},
    "match": _EVERY_MIQP | {Feature.STRUCTURE, Feature.MARGINS},
    "inequality": _EVERY_MIQP | {Feature.STRUCTURE},
    "decouple": _EVERY_MIQP | {Feature.STRUCTURE, Feature.MARGINS, Feature.STRUCTURED_MARGINS},
}

# These are Yelchuru and Skogestad's methods. Those for a structured H only bound its least loss.
UPPER_BOUND_METHODS = ("match", "inequality", "decouple")
MIQP_METHODS = ("miqp", *UPPER_BOUND_METHODS)


def list_features(instance: Instance) -> list[Feature]:
    """The features that an instance has, in the order of `Feature`."""
    has_margins = instance.margins is not None
    present = {
        Feature.MANUAL_INPUTS: instance.manual_inputs is not None,
        Feature.FAILURES: instance.failures > 0,
        Feature.GAIN_ERROR: instance.gain_errors is not None,
        Feature.OPERATING_POINTS: instance.has_points,
        Feature.INTEGERS: bool(instance.rules.wholes),
        Feature.WORST_CASE: instance.objective == "worst",
        Feature.STRUCTURE: not instance.is_full,
        Feature.RULES_ON_H: bool(_list_labels_of_rules_on_H(instance)),
        Feature.MARGINS: has_margins,
        Feature.STRUCTURED_MARGINS: has_margins and not instance.is_full,
    }
    return [feature for feature in Feature if present[feature]]


def check_combination(instance: Instance) -> None:
    """Refuse features that no method takes together."""
    features = list_features(instance)
    for feature in features:
        name = feature.value
        key = ("rules",) if feature is Feature.INTEGERS else (name,)
        if feature in NEED_JUU and instance.plant.Juu is None:
            raise InputError(f"Juu is missing, and {name} needs it to compare losses", key)
        for incompatible in CLASHES.get(feature, ()):
            if incompatible in features:
                clash = _describe_clash(instance, incompatible)
                raise InputError(f"{name} cannot be combined with {clash}; leave one out", key)


def check_method_takes(instance: Instance, method: str) -> None:
    """Refuse a method that cannot take one of an instance's features, and name one that can."""
    for feature in list_features(instance):
        if feature not in TAKEN_BY[method]:
            raise InputError(_describe_refusal(instance, method, feature))


def refuse_manual_inputs(has_manual_inputs: bool, job: str) -> None:
    """Refuse a job, such as "the classic methods", that needs a loop for every input."""
    if has_manual_inputs:
        raise InputError(
            f"every input needs a loop for {job}, so leave out closed_loops and manual",
            (Feature.MANUAL_INPUTS.value,),
        )


def list_applicable_formulations(instance: Instance) -> tuple[str, ...]:
    """The MIQP methods for an instance's structure and margins. A full H needs only `miqp`."""
    if instance.is_full:
        return ("miqp",)
    needed = {Feature.STRUCTURE}
    if instance.margins:
        needed.add(Feature.STRUCTURED_MARGINS)
    return tuple(name for name in UPPER_BOUND_METHODS if needed <= TAKEN_BY[name])


def _list_labels_of_rules_on_H(instance: Instance) -> list[str]:
    rules = instance.rules
    groups = (rules.uses, rules.unshared, rules.ties, rules.signs, rules.demands)
    return [rule.label for group in groups for rule in group]


def _describe_clash(instance: Instance, feature: Feature) -> str:
    """The words for a feature after "cannot be combined with", as the user wrote the feature."""
    if feature is Feature.RULES_ON_H:
        return _list_labels_of_rules_on_H(instance)[0]
    if feature is Feature.INTEGERS:
        return instance.rules.wholes[0].label
    if feature is Feature.WORST_CASE:
        return f"{feature.value}, as its loss is a mean"
    return feature.value


def _describe_refusal(instance: Instance, method: str, feature: Feature) -> str:
    """The message for a method that cannot take a feature, with the method to use instead."""
    if feature is Feature.WORST_CASE:
        return f"{method} minimizes the average loss only; for the worst case use exact"
    if feature is Feature.STRUCTURE:
        return (
            f"{method} is exact only for a full H, whose rows all keep the same rules. For a "
            "structured H use match, inequality or decouple, or the default method, exact"
        )
    if feature in (Feature.MARGINS, Feature.STRUCTURED_MARGINS):
        return (
            f"{method} leaves part of H Gy free, so it cannot hold output constraints; "
            f"use {list_applicable_formulations(instance)[0]}, or the default method, exact"
        )
    return f"the MIQP formulations cannot design for {feature.value}; use the default method, exact"
