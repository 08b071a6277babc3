"""Read the components, fields and flow of a `.psyexp` file, without importing PsychoPy."""

import ast
import re
import textwrap
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from xml.etree import ElementTree

from phasekit.core.errors import InputError

STOCK_RESPONSES = ("Keyboard", "Mouse", "Slider", "ButtonBox")
STIMULI = ("Polygon", "Grating", "Image", "Text", "Textbox", "Dots", "Movie", "Sound")

_CODE_TYPES = ("code", "extendedCode", "num", "int", "list", "bool")
_NEVER_RUN = re.compile(r"name|desc|conditions|endPoints|.*Estim|.*\bJS\b.*")
_LABELS = {
    "allowedKeys": "Allowed keys",
    "conditionsFile": "Conditions",
    "correctAns": "Correct answer",
    "letterHeight": "Letter height",
    "nReps": "Num. repeats",
    "ori": "Orientation",
    "pos": "Position",
    "sf": "Spatial frequency",
    "startVal": "Start",
    "stopVal": "Stop",
}


@dataclass(frozen=True)
class Field:
    """One field of a Builder dialog. `updates` is `constant`, `set every repeat` and so on."""

    name: str
    text: str = ""
    value_type: str = "code"
    updates: str = "None"

    @property
    def label(self) -> str:
        """The field's label in Builder's dialog, approximately."""
        words = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", self.name)
        return _LABELS.get(self.name, words.capitalize())

    @property
    def is_blank(self) -> bool:
        return self.text.strip() in ("", "None", "none")

    @cached_property
    def tree(self) -> ast.Module:
        """The Python that Builder writes for it. It is empty for a blank, or for bad syntax."""
        text = textwrap.dedent(self.text).strip()
        if self.is_blank or _NEVER_RUN.fullmatch(self.name):
            return ast.Module([], [])
        if text.startswith("$") or self.value_type in _CODE_TYPES:
            return parse(text.removeprefix("$"))
        return parse(repr(self.text))

    @property
    def expression(self) -> ast.expr | None:
        body = self.tree.body
        return body[0].value if len(body) == 1 and isinstance(body[0], ast.Expr) else None


@dataclass(frozen=True, eq=False)
class Part:
    """A component, a routine's own settings, or a loop. `kind` is `Keyboard`, `Polygon`..."""

    name: str
    kind: str
    routine: str | None
    fields: dict[str, Field]

    def __getitem__(self, name: str) -> Field:
        return self.fields.get(name) or Field(name)

    def text(self, name: str) -> str:
        """Return a field as it was typed, or "" if it is blank."""
        return "" if self[name].is_blank else self[name].text.strip()

    def where(self, name: str) -> str:
        """Return the field's routine, component and label, for a message."""
        place = f"Routine '{self.routine}', component '{self.name}'"
        if self.routine is None:
            place = f"Loop '{self.name}'"
        elif self.kind == "RoutineSettings":
            place = f"Routine '{self.routine}', routine settings"
        return f"{place}, field '{self[name].label}'"


@dataclass
class Design:
    """The enabled components and the loops in an experiment's flow.

    Attributes
    ----------
    parts
        The components, in the order of the flow.
    flow
        Each routine's name, with the loops around it from the outermost in.
    """

    parts: list[Part] = field(default_factory=list)
    loops: list[Part] = field(default_factory=list)
    flow: list[tuple[str, tuple[Part, ...]]] = field(default_factory=list)

    @classmethod
    def read(cls, path: Path) -> "Design":
        """Read a `.psyexp`.

        If there is no such file, as for a Coder script, the design is empty.
        """
        design = cls()
        if not path.is_file():
            return design
        root = read_xml(path)
        routines = {element.get("name"): element for element in root.iterfind("Routines/*")}
        around: list[Part] = []
        for entry in root.iterfind("Flow/*"):
            name = entry.get("name", "")
            if entry.tag == "LoopInitiator":
                around.append(Part(name, entry.get("loopType", ""), None, _fields(entry)))
                design.loops.append(around[-1])
            elif entry.tag == "LoopTerminator":
                around = [loop for loop in around if loop.name != name]
            elif name in routines and (parts := _enabled_parts(routines[name])):
                if name not in design.routines:
                    design.parts += parts
                design.flow.append((name, tuple(around)))
        return design

    @property
    def routines(self) -> list[str]:
        return list(dict.fromkeys(name for name, _ in self.flow))

    def of_kind(self, *kinds: str) -> list[Part]:
        return [part for part in self.parts if part.kind in kinds]

    def named(self, name: str) -> Part | None:
        return next((part for part in (*self.parts, *self.loops) if part.name == name), None)

    def fields(self) -> Iterator[tuple[Part, Field]]:
        """Yield every field that holds Python or text, with its component or loop."""
        for part in (*self.parts, *self.loops):
            yield from ((part, entry) for entry in part.fields.values() if entry.tree.body)

    @cached_property
    def code(self) -> str:
        """The source of all the Code components, joined."""
        return "\n".join(ast.unparse(e.tree) for part, e in self.fields() if part.kind == "Code")

    @cached_property
    def trial_loop(self) -> Part | None:
        """The loop whose passes are the protocol's trials."""
        for part in self.of_kind("NextTrial"):
            around = next(loops for name, loops in self.flow if name == part.routine)
            facts = [(loop.text("nReps"), loop.text("isTrials") == "True") for loop in around]
            if (index := choose_trial_loop(facts)) is not None:
                return around[index]
        return None

    def in_trials(self, routine: str | None) -> bool:
        """Whether a routine runs inside the trial loop."""
        return any(name == routine and self.trial_loop in loops for name, loops in self.flow)


def choose_trial_loop(loops: list[tuple[str, bool]]) -> int | None:
    """Return the index of the trial loop among the loops around Next Trial.

    Each loop is given as its repeats and its `Is trials` box. The trial loop is the one that takes
    its repeats from Next Trial, or else the innermost loop of trials.
    """
    ranks = [(".repeats" in reps, is_trials, i) for i, (reps, is_trials) in enumerate(loops)]
    return max(ranks)[2] if ranks else None


def is_dealt(loop: Part) -> bool:
    """Whether phasekit assigns a loop's conditions. If code chooses them, PsychoPy does."""
    name, rows = loop.text("conditionsFile"), loop.text("Selected rows")
    fixed = not name.startswith("$") and re.fullmatch(r"""[-\d\s:,'"$\[\]()]*""", rows)
    is_table = name.lower().endswith((".csv", ".tsv", ".xlsx", ".xlsm"))
    return loop.kind == "TrialHandler" and is_table and bool(fixed)


def read_xml(path: Path) -> ElementTree.Element:
    try:
        root = ElementTree.parse(path).getroot()
    except ElementTree.ParseError as error:
        raise InputError(f"{path} is damaged: {error}.") from error
    if root.tag != "PsychoPy2experiment":
        raise InputError(f"{path} is not a PsychoPy experiment.")
    return root


def parse(source: str | bytes) -> ast.Module:
    """Parse Python. Bad syntax gives an empty module, and the compiler reports it later."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(source)
    except (SyntaxError, ValueError):
        return ast.Module([], [])


def names_read(tree: ast.AST) -> set[str]:
    found = (node for node in ast.walk(tree) if isinstance(node, ast.Name))
    return {node.id for node in found if isinstance(node.ctx, ast.Load)}


def members_read(tree: ast.AST, owner: str) -> list[str]:
    """Return each NAME of `owner.NAME` and `owner["NAME"]`."""
    names = []
    for node in ast.walk(tree):
        match node:
            case ast.Attribute(ast.Name(name), member, ast.Load()) if name == owner:
                names.append(member)
            case ast.Subscript(ast.Name(name), ast.Constant(str(key)), ast.Load()) if name == owner:
                names.append(key)
    return list(dict.fromkeys(names))


def _fields(element: ElementTree.Element) -> dict[str, Field]:
    fields = {}
    for param in element.iterfind("Param"):
        name, text = param.get("name", ""), param.get("val", "").replace("&#10;", "\n")
        fields[name] = Field(name, text, param.get("valType", ""), param.get("updates", "None"))
    return fields


def _enabled_parts(routine: ElementTree.Element) -> list[Part]:
    name = routine.get("name", "")
    parts = []
    for element in routine if routine.tag == "Routine" else [routine]:
        kind = element.tag.removesuffix("Component")
        part = Part(element.get("name", ""), kind, name, _fields(element))
        if part.text("disabled") == "True" and kind == "RoutineSettings":
            return []
        if part.text("disabled") != "True" and part.text("Code Type") != "JS":
            parts.append(part)
    return parts
