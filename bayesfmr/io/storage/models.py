"""A model as its family, its arguments and the prior that it resolved to."""

from dataclasses import asdict, fields
from typing import Any

from bayesfmr.families.catalogue import FAMILIES, family_of
from bayesfmr.families.mixture import Mixture
from bayesfmr.io.storage import names
from bayesfmr.io.storage.container import Record

OWN = "own"
# The fields that a prior lacks in format 1, at the values that give the prior of that time.
_LATER_FIELDS = {"simple": 0.0, "simple_pooling": 300.0, "pca_simple": 0.0, "pca_spread": 1.0}


def pack_model(model: Any) -> Record:
    """A user's own model is code, so only its description is kept."""
    record = {"family": family_of(model) or OWN, "description": model.describe()}
    if record["family"] == OWN:
        return record | {"log_joint": getattr(model, "log_joint", None)}
    arguments = {field.name: getattr(model, field.name) for field in fields(model)}
    prior = arguments.pop("prior")
    values = asdict(prior or FAMILIES[record["family"]].prior_class())
    return record | {
        "arguments": encoded(arguments),
        "prior": encoded(values),
        "prior_given": prior is not None,
    }


def unpack_model(record: Record) -> Mixture:
    """If the default prior has changed since, the model names the one that it was fitted under."""
    family = FAMILIES[record["family"]]
    known = {field.name for field in fields(family.prior_class)}
    earlier = {name: value for name, value in _LATER_FIELDS.items() if name in known}
    prior = family.prior_class(**earlier | decoded(record["prior"]))
    is_default = not record["prior_given"] and prior == family.prior_class()
    model: Mixture = family.model_class(
        **decoded(record["arguments"]), prior=None if is_default else prior
    )
    return model


def encoded(values: dict[str, Any]) -> Record:
    return {name: names.encode(value) for name, value in values.items()}


def decoded(record: Record) -> dict[str, Any]:
    return {name: names.decode(value) for name, value in record.items()}
