"""Compare what an experiment shows with what its settings and protocol planned.

In the original, many fields follow the plan: they read `settings` or `trial`. Each is a `Link`. In
a fork the field may hold something else, or code may change the stimulus. That is a `Departure`.
"""

import ast
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from phasekit.core.design.expressions import (
    OWNERS,
    UNKNOWN,
    Expression,
    is_harmless,
    member_value,
    names_set,
    same,
    variables_of,
)
from phasekit.core.design.fork import Fork
from phasekit.core.design.psyexp import STIMULI, Part, members_read, names_read, parse
from phasekit.core.design.settings import Model
from phasekit.core.files.run_folder import to_json

# The columns of stimuli.csv that hold a field's value.
STIMULUS_COLUMNS = {
    "pos": ("x", "y"),
    "size": ("width", "height"),
    "ori": ("ori_deg",),
    "contrast": ("contrast",),
    "opacity": ("opacity",),
    "sf": ("sf",),
    "letterHeight": ("height",),
}
_TIMES = {"startVal": "startType", "stopVal": "stopType"}
_KEY_LISTS = ("allowedKeys", "buttons")
_NAME_LISTS = (*_KEY_LISTS, "cluster")
_NOT_SHOWN = ("skipIf", "codes", "channels", "correctAns")
_HAVE_UNITS = ("pos", "size", "sf", "letterHeight")
_PRESENT = (*STIMULI, "PhaseTrigger")
_LATE_FRAME = 10_000
MOST_LISTED = 6


@dataclass(eq=False)
class Link:
    """One field of a fork, with the expression planned for it and the expression typed in it.

    Times are in seconds. `typed` is None if the two cannot be compared, as when the units differ.
    """

    part: Part
    name: str
    plan: Expression
    typed: Expression | None

    @property
    def edited(self) -> bool:
        return self.typed is None or self.typed.source != self.plan.source

    @property
    def column(self) -> str:
        """The name of the column in `trials.csv` that holds the value shown."""
        stop = "duration_s" if "duration" in self.part.text("stopType") else "stop_s"
        ending = {"startVal": "start_s", "stopVal": stop}.get(self.name, self.name)
        return f"{self.part.name}.{ending}"

    def compare(
        self, names: Mapping[str, Any], drawn: Mapping[str, Any] | None = None
    ) -> "Departure | None":
        """Compare with the plan. `drawn` is the stimulus's row of `stimuli.csv`, if it has one."""
        if not (self.edited or self.name in STIMULUS_COLUMNS):
            return None
        if (planned := self.plan.value(names)) is UNKNOWN:
            return None
        if self.typed is None:
            return Departure(self, planned, UNKNOWN)
        seen = [(drawn or {}).get(column) for column in STIMULUS_COLUMNS.get(self.name, ())]
        if seen and None not in seen and planned is not None:
            shown = seen if len(seen) > 1 else seen[0]
        else:
            shown = self.typed.value(names) if self.edited else planned
        if shown is UNKNOWN:
            return Departure(self, planned, UNKNOWN) if "frameN" in names else None
        if self.name in _NAME_LISTS:
            shown, planned = _as_names(shown), _as_names(planned)
            if set(shown) == set(planned):
                return None
            if self.name in _KEY_LISTS:  # A key that is still there keeps its meaning.
                new = (key for key in shown if key not in planned)
                roles = [key if key in shown else next(new, key) for key in planned]
                return Departure(self, planned, shown, self.plan.solve(roles, names, []))
        keep = self.typed.members if self.edited else []
        if not same(shown, planned, names["frameDur"] * 0.51 if self.name in _TIMES else 1e-5):
            return Departure(self, planned, shown, self.plan.solve(shown, names, keep))
        # Two expressions can agree on the first frame and differ later.
        if self.edited and "frameN" in self.plan.names:
            late = {**names, "frameN": _LATE_FRAME}
            if not same(shown := self.typed.value(late), self.plan.value(late)):
                return Departure(self, planned, UNKNOWN, self.plan.solve(shown, late, keep))
        return None


@dataclass
class Departure:
    """A shown value that differs from the planned one.

    `implies` holds the values of `settings.NAME` or `trial.NAME` that would give it.
    """

    link: Link
    planned: Any
    shown: Any
    implies: dict[str, Any] = field(default_factory=dict)


class Plan:
    """All the fields of a fork that should follow the settings or the protocol.

    Attributes
    ----------
    remarks
        Descriptions of the departures that are not the value of one field, such as a lost routine.
    """

    def __init__(self, fork: Fork, settings: Model) -> None:
        self.links = _links(fork, settings)
        self.remarks = _remarks(fork) + [
            f"the {link.part[link.name].label.lower()} of '{link.part.name}' was set to "
            f"{link.part.text(link.name) or 'nothing'}, in place of what the protocol makes"
            for link in self.links
            if fork.exact
            and link.edited
            and link.name != "text"
            and not is_harmless(link.plan.tree)
        ]

    def before_run(self, settings: Model, refresh_hz: float | None = None) -> list[Departure]:
        """Return the departures that do not depend on the trial.

        With no refresh rate, those that depend on it are left for the run to find.
        """
        found = []
        for link in (link for link in self.links if link.edited):
            rates_hz = [refresh_hz] if refresh_hz else [60.0, 144.0]
            at = [link.compare(clock(1 / hz) | {"settings": settings}) for hz in rates_hz]
            if at[0] and at[-1] and same(at[0].shown, at[-1].shown):
                found.append(at[0])
        return found


def clock(frame_s: float) -> dict[str, Any]:
    """Return `frameDur` and an unrounded `frames`, so that durations can be solved for."""
    return {"frameDur": frame_s, "frames": lambda duration_ms: duration_ms / 1000 / frame_s}


def agreed(
    owner: str, departures: Sequence[Departure], links: Iterable[Link], *, on_screen: bool = False
) -> dict[str, Any]:
    """Return the new values of `settings` or `trial` on which all the fields that read them agree.

    With `on_screen`, a value that any stimulus reads is judged by the stimuli alone.
    """
    implied = {departure.link: departure.implies for departure in departures}
    links, found = list(links), {}
    for member in dict.fromkeys(member for implies in implied.values() for member in implies):
        readers = [link for link in links if member in link.plan.members]
        if on_screen:
            readers = [link for link in readers if link.part.kind in _PRESENT] or readers
        values = [implied.get(link, {}).get(member, UNKNOWN) for link in readers]
        known = all(value is not UNKNOWN and same(value, values[0]) for value in values)
        if values and known and member.startswith(f"{owner}."):
            found[member.partition(".")[2]] = values[0]
    return found


def describe(link: Link, values: Sequence[Any], settings: Model) -> dict[str, Any]:
    """Return a departure's entry in `run.json`, given the values that were shown."""
    plan = " and ".join(_with_value(member, settings) for member in link.plan.members)
    known = [value for value in values if value is not UNKNOWN]
    shown = f"set to {link.part.text(link.name) or 'nothing'}"
    if link.typed is None and link.name in _HAVE_UNITS:
        shown += f" in the units '{link.part.text('units')}'"
    elif link.typed is None and link.name in _TIMES:
        shown += f" as {link.part.text(_TIMES[link.name])}"
    elif len(known) > MOST_LISTED:
        shown = f"varied from trial to trial (see {link.column} in trials.csv)"
    elif known:
        shown = " or ".join(map(_brief, known)) + (" s" if link.name in _TIMES else "")
    label = "duration" if link.column.endswith(".duration_s") else link.part[link.name].label
    text = f"the {label.lower()} of '{link.part.name}' was {shown}, in place of "
    return {
        "where": link.part.where(link.name),
        "column": link.column,
        "shown": to_json(known[: MOST_LISTED + 1]),
        "text": text + (plan or link.plan.source),
    }


def _links(fork: Fork, settings: Model) -> list[Link]:
    before, now = variables_of(fork.original), variables_of(fork.design)
    planned = {*OWNERS, "session", *names_set(parse(fork.original.code))}
    links: dict[tuple[Part, str], Link] = {}
    # Fields that the fork itself ties to the plan are watched too, as code may change them.
    for part, entry in fork.design.fields():
        if part.kind != "Code" and entry.expression and entry.name not in _NOT_SHOWN:
            own = Expression(entry.expression, {})
            if own.members and (own.names <= set(OWNERS) or entry.name not in STIMULUS_COLUMNS):
                links[part, entry.name] = Link(part, entry.name, own, own)
    for old, new in fork.counterparts.items():
        if old.kind == "Code" or old.routine is None:
            continue
        for name in (name for name in old.fields if name in new.fields and name not in _NOT_SHOWN):
            tree, typed_tree = _in_seconds(old, name), _in_seconds(new, name)
            if tree is None or not names_read(tree) & planned:
                continue
            # The installed paradigm may list a key that the fork never had.
            if isinstance(tree, ast.List):
                tree = ast.List([x for x in tree.elts if _has_all(settings, x)], ast.Load())
            plan, typed = Expression(tree, before), None
            if typed_tree and _comparable(old, new, name):
                typed = Expression(typed_tree, now)
            if not (name == "text" and typed and set(plan.members) <= set(typed.members)):
                links[new, name] = Link(new, name, plan, typed)
    return list(links.values())


def _has_all(settings: Model, tree: ast.expr) -> bool:
    return all(hasattr(settings, name) for name in members_read(tree, "settings"))


def _in_seconds(part: Part, name: str) -> ast.expr | None:
    tree = part[name].expression
    kind = part.text(_TIMES[name]) if name in _TIMES else ""
    if tree is None or kind == "condition":
        return None
    return (
        ast.BinOp(tree, ast.Mult(), ast.Name("frameDur", ast.Load())) if "frame" in kind else tree
    )


def _comparable(old: Part, new: Part, name: str) -> bool:
    if name == "stopVal" and new.text("startVal") not in ("", "0", "0.0"):
        return ("duration" in old.text("stopType")) == ("duration" in new.text("stopType"))
    return name not in _HAVE_UNITS or old.text("units") == new.text("units")


def _remarks(fork: Fork) -> list[str]:
    design, remarks = fork.design, []
    if (loop := design.trial_loop) and ".repeats" not in (repeats := loop.text("nReps")):
        remarks.append(f"the loop '{loop.name}' ended after {repeats} repeats at most")
    for part, before, typed in fork.retyped("time_from", "PhasekitButton", "ForceJoystick"):
        renamed = [new.name for old, new in fork.counterparts.items() if [old.name] == before]
        if typed != renamed and fork.of_paradigm:
            onset = f"'{typed[0]}'" if typed else "its own start"
            remarks.append(f"the response '{part.name}' was timed from {onset}")
    if not (loop and fork.exact):  # The installed paradigm may have parts that an old fork lacks.
        return remarks
    for routine in filter(fork.original.in_trials, fork.original.routines):
        parts = [part for part in fork.original.parts if part.routine == routine]
        now = fork.routine_now(routine)
        if not any(part.kind in STIMULI for part in parts):
            continue
        if now not in design.routines:
            remarks.append(f"the routine '{routine}' was left out")
        elif not design.in_trials(now):
            remarks.append(f"the routine '{now}' was outside the loop of trials, and ran once")
        else:
            gone = [p.name for p in parts if p.kind in STIMULI and p not in fork.counterparts]
            remarks += [f"the stimulus '{name}' was left out" for name in gone]
    return remarks


def _as_names(value: Any) -> list[str]:
    items = value if isinstance(value, list | tuple) else str(value).split(",")
    return [str(item).strip().strip("'\"") for item in items]


def _with_value(member: str, settings: Model) -> str:
    value = member_value(member, {"settings": settings})
    return member if value is UNKNOWN else f"{member} = {_brief(value)}"


def _brief(value: Any) -> str:
    value = to_json(value)
    if isinstance(value, list):
        return f"({', '.join(map(_brief, value))})"
    if isinstance(value, str):
        text = " ".join(value.split())
        return f"'{text[:37]}...'" if len(text) > 40 else f"'{text}'"
    return f"{value:.4g}" if isinstance(value, float) else str(value)
