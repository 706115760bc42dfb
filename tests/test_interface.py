"""The public interface is a promise: additions pass, and any break fails.

Run as a script, this pins what has been added, in interface.json. It refuses to unpin anything.
"""

import importlib
import inspect
import json
import re
from pathlib import Path

import pytest

import fasttomo as ft
from fasttomo._cli.main import cli

PINNED = Path(__file__).with_name("interface.json")
MODULES = ["", ".channels", ".designs", ".interop", ".kernels", ".plot", ".priors", ".simulate"]
PROTOCOLS = {"__call__", "__contains__", "__float__", "__getitem__", "__iter__", "__len__"}


def parameters(function):
    """Such as ["data", "prior=None", "*rng=None"], where a star marks what can only be given by keyword."""
    stars = {
        inspect.Parameter.KEYWORD_ONLY: "*",
        inspect.Parameter.VAR_POSITIONAL: "...",
        inspect.Parameter.VAR_KEYWORD: "**",
    }
    return [
        stars.get(p.kind, "") + p.name + ("" if p.default is p.empty else f"={p.default!r}")
        for p in inspect.signature(function).parameters.values()
        if not p.name.startswith("_")
    ]


def examples():
    """An object of each kind that a user gets to hold."""
    prior, data = ft.priors.Ginibre(2), ft.Data.from_counts({"X": [6, 4], "Y": [5, 5], "Z": [7, 3]})
    posterior = ft.fit(data, prior, n_particles=1000, rng=0)
    pair = ft.fit(ft.simulate.Apparatus("phi+", ft.priors.Ginibre(4), rng=0).data(20), n_particles=100, rng=0)
    return {
        "Data": data,
        "Posterior": posterior,
        "Prior": prior,
        "GADFLI": ft.priors.GADFLI(prior, [[0.6, 0], [0, 0.4]]),
        "Updater": ft.Updater(prior, 10),
        "Tracker": ft.Tracker(prior, 10, diffusion=0.1),
        "Apparatus": ft.simulate.Apparatus("0", prior),
        "Study": ft.simulate.study(prior, ["Z"], steps=1, shots=1, trials=1, n_particles=10, rng=0),
        "Estimate": posterior.purity(),
        "Expectation": posterior.expectation("X"),
        "Probability": posterior.probability(posterior.purity().samples > 0.6),
        "Diagnostics": posterior.diagnostics,
        "BayesFactor": posterior.bayes_factor(posterior),
        "Components": posterior.principal_components(),
        "Chsh": pair.chsh(),
        "PhasedFidelity": pair.fidelity_up_to_phases("phi+"),
        "Track": ft.track([(0, data), (1, data)], prior, diffusion=0.1, rotation=0, n_particles=100, rng=0),
        **{f"Region[{shape}]": posterior.region(shape=shape) for shape in ("ellipsoid", "hull", "mvee")},
    }


def interface():
    """Each public name, with its parameters if it is a function or a class, and the fields of each named tuple."""
    found = {}
    for suffix in MODULES:
        module = importlib.import_module(f"fasttomo{suffix}")
        for name in module.__all__:
            value = getattr(module, name)
            is_plain = not callable(value) or value is ft.TomographyWarning
            found[f"{module.__name__}.{name}"] = None if is_plain else parameters(value)
    for kind, item in examples().items():
        for name in dir(item):
            if name in PROTOCOLS or not name.startswith("_"):
                is_method = inspect.ismethod(getattr(item, name)) and name not in PROTOCOLS
                found[f"{kind}.{name}"] = parameters(getattr(item, name)) if is_method else None
        if isinstance(item, tuple):  # it may be unpacked, so its fields can be neither reordered nor added to
            found[f"{kind} as a tuple"] = [", ".join(item._fields)]
    for name, command in cli.commands.items():
        found[f"$ fasttomo {name}"] = None
        for option in command.params:
            facts = option.to_info_dict()
            default = facts["default"] if isinstance(facts["default"], str | int | float) else None
            value = [] if facts.get("is_flag") else ["value" if facts["required"] else f"value={default!r}"]
            found |= {f"$ fasttomo {name} {flag}": value for flag in option.opts + option.secondary_opts}
    return found


def still_works(old, new):
    """Whether every call of the old parameters means the same under the new ones."""
    if old is None or new is None:
        return old is new
    by_place = [[p for p in each if not p.startswith("*")] for each in (old, new)]
    before, after = ({p.lstrip("*") for p in each} for each in (old, new))
    optional = all("=" in p or p.startswith(("**", "...")) for p in new if p.lstrip("*") not in before)
    return by_place[1][: len(by_place[0])] == by_place[0] and before <= after and optional


def breaks(found):
    pinned = json.loads(PINNED.read_text())
    return {
        name: (old, found.get(name, "gone"))
        for name, old in pinned.items()
        if name not in found or not still_works(old, found[name])
    }


def test_nothing_that_was_public_has_broken():
    assert breaks(interface()) == {}


def test_no_public_signature_has_a_bare_any():
    modules = [importlib.import_module(f"fasttomo{suffix}") for suffix in MODULES]
    public = [getattr(module, name) for module in modules for name in module.__all__]
    classes = [value for value in public if inspect.isclass(value)] + [type(item) for item in examples().values()]
    members = [getattr(kind, name) for kind in classes for name in vars(kind) if name == "__init__" or name[0] != "_"]
    functions = [value for value in public + members if inspect.isfunction(value) or inspect.ismethod(value)]
    sources = {
        function.__qualname__: inspect.getsource(function)
        for function in functions
        if "<" not in function.__code__.co_filename
    }
    assert len(sources) > 80
    assert [
        name for name, source in sources.items() if re.search(r"[(, ]\w+: Any\b|-> Any:", source.split(":\n")[0] + ":")
    ] == []


@pytest.mark.parametrize(
    ("new", "works"),
    [
        (["a", "b=1", "*c=2"], True),
        (["a", "b=1", "d=0", "*e=0", "*c=2"], True),
        (["a", "b=1", "c=2"], True),
        (["a", "b=1"], False),
        (["x", "b=1", "*c=2"], False),
        (["a", "b=3", "*c=2"], False),
        (["a", "*b=1", "*c=2"], False),
        (["a", "d=0", "b=1", "*c=2"], False),
        (["a", "b=1", "*c=2", "*d"], False),
        (None, False),
    ],
)
def test_additions_pass_and_breaks_fail(new, works):
    assert still_works(["a", "b=1", "*c=2"], new) == works


if __name__ == "__main__":
    current = interface()
    if broken := breaks(current):
        raise SystemExit(f"these would break: {broken}")
    lines = (f" {json.dumps(name)}: {json.dumps(value, ensure_ascii=False)}" for name, value in sorted(current.items()))
    PINNED.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
