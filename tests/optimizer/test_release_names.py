"""What a script for release 0.1.0 would use keeps its path, its parameters and their order."""

import inspect
import json
from pathlib import Path
from pkgutil import resolve_name

import pytest

# Each class of that release's `optimizer.model`, as `parameters` below describes it.
MODEL = json.loads((Path(__file__).parents[1] / "saved" / "model-0.1.0.json").read_text())
PRESCRIBING = "targets=mappingproxy({}) assignments*=mappingproxy({})"
CALLS = {
    "comparison.compare": "case intent settings machine*=None workers*=None observer*=None "
    "resume*=None",
    "comparison.Comparison": "intent plans tuning_s warnings cancelled",
    "comparison.Resume": "intent tuning_s plans",
    "formats.dataset.load_case": "source patient=None",
    "formats.protocols.shipped_protocols": "",
    "formats.protocols.load_protocol": "name_or_file",
    "matching.choose_protocol": f"case candidates {PRESCRIBING}",
    "matching.apply_protocol": f"case protocol {PRESCRIBING}",
    "analysis.metrics.Metric.parse": "text",
}


def parameters(function):
    """With `*` after one that must be named, and its default."""
    return [
        p.name + "*" * (p.kind is p.KEYWORD_ONLY) + f"={p.default!r}" * (p.default is not p.empty)
        for p in inspect.signature(function).parameters.values()
    ]


def assert_takes(function, old):
    now = parameters(function)
    for kept in (lambda each: "*" in each, lambda each: "*" not in each):
        before = list(filter(kept, old))
        after = list(filter(kept, now))[: len(before)]
        for was, is_now in zip(before, after, strict=True):
            assert was in (is_now, is_now.partition("=")[0])  # It may have gained a default.
    assert [each for each in now if each not in old and "=" not in each] == []


@pytest.mark.parametrize("path", CALLS)
def test_a_call_takes_what_it_took(path):
    assert_takes(resolve_name(f"optimizer.{path}"), CALLS[path].split())


@pytest.mark.parametrize("path", MODEL)
def test_a_class_of_the_model_takes_and_has_what_it_did(path):
    kind, old = resolve_name(path), MODEL[path]
    if old["parameters"]:
        assert_takes(kind, old["parameters"])
    assert [name for name in old["attributes"] if not hasattr(kind, name)] == []
