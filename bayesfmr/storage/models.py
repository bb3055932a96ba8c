"""A model as its family, its arguments and the prior that it resolved to."""

from dataclasses import asdict, fields
from typing import Any

import bayesfmr as bf
from bayesfmr.inference.model import Mixture
from bayesfmr.storage import names
from bayesfmr.storage.container import Record

OWN = "own"
_CLASSES = {
    "gaussian": ("GaussianMixture", "Prior"),
    "student-t": ("StudentTMixture", "Prior"),
    "categorical": ("CategoricalMixture", "CategoricalPrior"),
}


def pack_model(model: Any) -> Record:
    """A user's own model is code, so only its description is kept."""
    record = {"family": OWN, "description": model.describe()}
    for family, (model_class, prior_class) in _CLASSES.items():
        if type(model) is getattr(bf, model_class):
            arguments = {field.name: getattr(model, field.name) for field in fields(model)}
            prior = arguments.pop("prior")
            return record | {
                "family": family,
                "arguments": encoded(arguments),
                "prior": encoded(asdict(prior or getattr(bf, prior_class)())),
                "prior_given": prior is not None,
            }
    return record | {"log_joint": getattr(model, "log_joint", None)}


def unpack_model(record: Record) -> Mixture:
    """If the default prior has changed since, the model names the one that it was fitted under."""
    model_class, prior_class = (getattr(bf, name) for name in _CLASSES[record["family"]])
    prior = prior_class(**decoded(record["prior"]))
    is_default = not record["prior_given"] and prior == prior_class()
    model: Mixture = model_class(
        **decoded(record["arguments"]), prior=None if is_default else prior
    )
    return model


def encoded(values: dict[str, Any]) -> Record:
    return {name: names.encode(value) for name, value in values.items()}


def decoded(record: Record) -> dict[str, Any]:
    return {name: names.decode(value) for name, value in record.items()}
