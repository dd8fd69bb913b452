"""How far the run can be trusted: the model's agreement with the map, and the images' shifts."""

from __future__ import annotations

from ..facts import Facts
from ..section import Section, Table

_WEAK_BELOW = 0.5
_MAX_ROWS = 24
_IMAGES = {"before": "Earlier image", "after": "Later image"}


def agreement(facts: Facts) -> Section | None:
    run = facts.result.run
    by_name = (run.get("model") or {}).get("training", {}).get("class_agreement")
    if not by_name or not facts.has_map:
        return None
    ranked = sorted(by_name.items(), key=lambda item: -item[1])
    values = {
        # Of a long legend, the weak classes are the ones to know about.
        "rows": [(facts.land_class(name), share) for name, share in ranked[-_MAX_ROWS:]],
        "more": len(ranked[:-_MAX_ROWS]),
        "weak_below": _WEAK_BELOW,
        "any_weak": ranked[-1][1] < _WEAK_BELOW,
        "trained_elsewhere": bool(run["inputs"].get("model")),
    }
    rows = [(facts.land_class(name).name, share) for name, share in ranked]
    table = Table("agreement", ("class", "intersection_over_union"), rows)
    return Section("agreement", "How well the model knows each class", values, [table])


def shifts(facts: Facts) -> Section | None:
    measured = dict(facts.result.run.get("shifts", {}))
    title = f"How the images lay on the {'map' if facts.has_map else 'footprints'}"
    if not facts.has_map and measured.get("before") is None:
        measured.pop("before", None)
        title = "How the images lay on each other"
    rows = [(_IMAGES.get(date, date), own) for date, own in measured.items()]
    return Section("shifts", title, {"rows": rows}) if rows else None
