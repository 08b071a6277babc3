"""Find mistakes in a `.psyexp` that would stop a run half-way or spoil its data.

A correct experiment must never be refused, so each check lets doubtful cases pass.
"""

import ast
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from phasekit.core.design.conditions import Conditions, read_conditions, read_loop_conditions
from phasekit.core.design.expressions import names_set
from phasekit.core.design.fork import Fork, columns_of, is_response_button
from phasekit.core.design.protocol import Trial
from phasekit.core.design.psyexp import (
    STOCK_RESPONSES,
    Design,
    Field,
    Part,
    members_read,
    names_read,
    parse,
)
from phasekit.core.design.settings import Model
from phasekit.core.errors import InputError, suggest
from phasekit.core.files.tables import TABLE_SUFFIXES

_MOST_TOLD = 5
_MAKES_NAMES = re.compile(r"\b(exec|globals|locals|vars|setattr)\(|import \*|NameError")
_BOOKKEEPING = {"trial", "new_stage", "new_block"}
# Fields that Builder reads on every trial, whatever their update setting is.
_ALWAYS_READ = {"startVal", "stopVal", "skipIf", "correctAns", "clickable", "allowedButtons"}
_READ_ONCE = ("Polygon", "Grating", "Image", "Text", "Textbox", "Dots", "Slider")


def refuse(psyexp: Path, mistakes: Sequence[str]) -> None:
    """Raise `InputError` if there are mistakes."""
    if found := list(dict.fromkeys(mistakes)):
        told = "".join(f"\n  {mistake}" for mistake in found[:_MOST_TOLD])
        more = f"\n  There are {len(found) - _MOST_TOLD} more." if found[_MOST_TOLD:] else ""
        raise InputError(f"{psyexp.name} cannot run as it is.{told}{more}")


def find_mistakes(
    fork: Fork, folder: Path, settings: Model, trials: Sequence[Trial], tables: list[Conditions]
) -> list[str]:
    """Return the mistakes that can be found without a window.

    `trials` are the first trials that the protocol plans.
    """
    design = fork.design
    found = [*_misspelt_settings(design, settings), *_lost_names(fork, folder)]
    if trials:
        protocol = parse((folder / "protocol.py").read_bytes())
        found = [*_flow(design), *found]
        if design.trial_loop:
            found += _misspelt_trials(design, trials, _planned_words(protocol, folder))
            found += _lost_columns(fork, column_words([protocol]))
            found += _responses(fork, column_words([protocol]))
            found += _stale_values(design, trials, tables)
            found += _shadowed_conditions(design, tables, trials[0])
    return found


def undefined_names(design: Design, folder: Path, undefined: Collection[str]) -> list[str]:
    """Return a message for each field that uses a name which the script never defines."""
    if _MAKES_NAMES.search(design.code) or (columns := _loop_columns(design, folder)) is None:
        return []
    found = []
    known = [*columns, "trial", "settings", *(part.name for part in design.parts)]
    for part, entry in design.fields():
        for name in sorted(names_read(entry.tree) & set(undefined) - columns):
            if part.kind != "Code":  # Code may hold a branch that never runs.
                hint = suggest(name, known)
                if not hint.startswith("Did"):
                    hint = f"For a condition, write trial.{name}; for a setting, settings.{name}."
                found.append(f"{part.where(entry.name)}: nothing is called '{name}'. {hint}")
    return found


def _flow(design: Design) -> Iterator[str]:
    loop = design.trial_loop
    if not (steppers := design.of_kind("NextTrial")):
        if design.of_kind("Marker", "PhasekitButton") and "save_trial" not in design.code:
            yield "There is no Next Trial, so no trial would be saved. Add one in the loop."
        return
    if loop is None:
        yield (
            f"Routine '{steppers[0].routine}', component '{steppers[0].name}': Next Trial is "
            f"outside the loop. Move it into the loop whose repeats are {steppers[0].name}.repeats."
        )
        return
    first = next(index for index, (_, loops) in enumerate(design.flow) if loop in loops)
    around = design.flow[first][1]
    if ".repeats" in loop.text("nReps") and ".finished" not in design.code:
        for outer in around[: around.index(loop)]:
            repeats = outer.text("nReps")
            if outer.text("conditionsFile") or (repeats.isdecimal() and int(repeats) > 1):
                yield (
                    f"{outer.where('nReps')}: the loop '{loop.name}' would run every trial in "
                    "this loop's first pass. Take this loop away. Blocks are set in settings.toml, "
                    f"and conditions in the loop '{loop.name}'."
                )
    after = {name for name, loops in design.flow[first:] if loop not in loops}
    for part, entry in design.fields():
        guarded = re.search(r"\btrial\b(?![.\[])", entry.text + _skip_if(design, part.routine))
        runs_after = part.routine in after and entry.name != "Begin Experiment"
        runs_after = runs_after or entry.name == "End Experiment"
        if runs_after and not guarded and (names := members_read(entry.tree, "trial")):
            yield (
                f"{part.where(entry.name)}: trial.{names[0]} is read after the loop, where there "
                f"is no trial. Move the routine into the loop '{loop.name}'."
            )


def _skip_if(design: Design, routine: str | None) -> str:
    own = design.named(routine or "")
    return " " + own.text("skipIf") if own else ""


def _misspelt_settings(design: Design, settings: Model) -> Iterator[str]:
    if "settings" in names_set(parse(design.code)):
        return
    for part, entry in design.fields():
        for name in members_read(entry.tree, "settings"):
            if design.named("settings"):
                yield f"{part.where(entry.name)}: 'settings' is phasekit's name. Rename yours."
            elif not hasattr(settings, name) and f"(settings, '{name}'" not in design.code:
                hint = suggest(name, type(settings).model_fields)
                if not hint.startswith("Did"):
                    hint = "Add it to settings.toml, and to the class Settings in protocol.py."
                yield f"{part.where(entry.name)}: there is no setting '{name}'. {hint}"


def _misspelt_trials(design: Design, trials: Sequence[Trial], protocol: list[str]) -> Iterator[str]:
    planned = list(dict.fromkeys(name for trial in trials for name in trial))
    # A later stage, or a Code component, may give a trial more than the first trials have.
    made_by_code = r"trial\.(\w+) = |trial\['(\w+)'\] = |trial\.(update|setdefault)\(|(trial = )"
    added = {word for words in re.findall(made_by_code, design.code) for word in words}
    if added & {"update", "setdefault", "trial = "}:
        return
    for part, entry in design.fields():
        for name in members_read(entry.tree, "trial"):
            known = name in {*planned, *added, *dir(dict)} or name.lower() in planned
            tested = re.search(rf"'{re.escape(name)}'( in trial|\))", ast.unparse(entry.tree))
            if design.named("trial"):
                yield (
                    f"{part.where(entry.name)}: 'trial' holds the protocol's current trial, so "
                    "give the routine, loop or component of that name another."
                )
            elif not (known or tested or any(re.fullmatch(word, name) for word in protocol)):
                hint = suggest(name, planned)
                yield f"{part.where(entry.name)}: a trial has no '{name}'. {hint}"


def _lost_names(fork: Fork, folder: Path) -> Iterator[str]:
    """Find uses of a component or variable that the original has and the fork has not."""
    design, original = fork.design, fork.original
    if (columns := _loop_columns(design, folder)) is None:
        return
    had = {p.name for p in (*original.parts, *original.loops)} | {*names_set(parse(original.code))}
    has = {p.name for p in (*design.parts, *design.loops)} | {*names_set(parse(design.code))}
    lost = had - has - columns - {button.name for button in fork.stand_ins}
    for part, entry in design.fields():
        read = names_read(entry.tree) - set(names_set(entry.tree))
        for name in sorted(read & lost):
            old = original.named(name)
            if old and (new := fork.counterparts.get(old)):
                remedy = f"It is now called '{new.name}': write that here, or change the name back."
            elif old:
                remedy = (
                    f"Put it back in the routine '{old.routine}', or take it out of this field."
                )
            elif _MAKES_NAMES.search(design.code) or not fork.exact:
                continue
            else:
                maker = next(p for p, e in original.fields() if name in names_set(e.tree))
                remedy = f"The Code component '{maker.name}' made it. Put that back."
            yield f"{part.where(entry.name)}: '{name}' was deleted, disabled or renamed. {remedy}"
        yield from _changed_kinds(fork, part, entry)


def _changed_kinds(fork: Fork, part: Part, entry: Field) -> Iterator[str]:
    for old in fork.original.of_kind("Keyboard"):
        new = fork.design.named(old.name)
        swapped = new and new.kind in (*STOCK_RESPONSES, "PhasekitButton") and new.kind != old.kind
        if swapped and "keys" in members_read(entry.tree, old.name):
            yield (
                f"{part.where(entry.name)}: '{old.name}' is no longer a Keyboard, so it has no "
                "keys. Make it a Keyboard again, or change this code."
            )


def _lost_columns(fork: Fork, protocol: list[str]) -> Iterator[str]:
    design, original = fork.design, fork.original
    for old in (part for part in original.parts if original.in_trials(part.routine)):
        columns = columns_of(old)
        if old.kind == "Code":
            columns = re.findall(r"session\.add\((\w+)=", "".join(map(old.text, old.fields)))
        if old.kind == "PhasekitButton" and (
            not is_response_button(old) or fork.is_answered_otherwise(old)
        ):
            continue
        if old.kind == "PhaseTrigger" and "fired" not in protocol:
            continue
        needed = [
            name
            for name in columns
            if name in protocol or (name == "onset_lsl" and fork.of_paradigm)
        ]
        lost = [name for name in needed if not fork.has_source(old, name)]
        new = fork.counterparts.get(old) or fork.stand_ins.get(old)
        if not lost or (old in fork.stand_ins and new and design.in_trials(new.routine)):
            continue
        if new and not design.in_trials(new.routine):
            where = f"Routine '{new.routine}', component '{new.name}'"
            remedy = "The routine is outside the loop of trials. Move it back in."
        elif new:
            where = new.where({"Marker": "column", "Code": "End Routine"}.get(new.kind, "prefix"))
            remedy = "Change this field back."
        elif fork.exact or fork.routine_now(old.routine) in design.routines or "onset_lsl" in lost:
            where = f"Routine '{fork.routine_now(old.routine)}', component '{old.name}'"
            remedy = "It was deleted or disabled. Put it back"
            stock = ", or put a Keyboard, Mouse, Slider or Button Box in that routine"
            remedy += f"{stock}." if old.kind == "PhasekitButton" else "."
        else:
            continue
        yield f"{where}: each trial needs its column '{lost[0]}'. {remedy}"


def _responses(fork: Fork, protocol: list[str]) -> Iterator[str]:
    """Find responses that the protocol could not score, or that could never come."""
    for part, before, now in fork.retyped("buttons", "PhasekitButton"):
        scored = is_response_button(part) and len(before) > 1 and set(before) <= set(protocol)
        if scored and not {name.lower() for name in now} & set(protocol):
            keys = ", ".join(f'{name} = "{key}"' for name, key in zip(before, now, strict=False))
            yield (
                f"{part.where('buttons')}: protocol.py scores {' and '.join(before)}. Change the "
                f"field back, and write keys = {{ {keys} }} under [buttons] in the rig file."
            )
    for button, part in fork.stand_ins.items():
        onset = fork.original.named(button.text("time_from"))
        is_default = part.text("stopVal") in ("1", "1.0") and part.text("startVal") in ("0", "0.0")
        if onset and onset.routine == button.routine and is_default:
            yield (
                f"{part.where('stopVal')}: it would stop a second into the routine, and miss the "
                f"response. Leave this blank: it has the time-out of '{button.name}'."
            )


def _stale_values(
    design: Design, trials: Sequence[Trial], tables: list[Conditions]
) -> Iterator[str]:
    """Find values that change from trial to trial, in fields that are read only once."""
    blocks: dict[Any, list[Trial]] = {}
    for trial in trials:
        blocks.setdefault((trial["stage"], trial["block"]), []).append(trial)
    varying = {
        name.lower()
        for block in blocks.values()
        for name, value in block[0].items()
        if any(str(trial.get(name)) != str(value) for trial in block)
    } - _BOOKKEEPING
    bare = {name for table in tables if table.in_loop for name in table.names}
    bare -= {*names_set(parse(design.code)), *(part.name for part in design.parts)}
    for part, entry in design.fields():
        read = [f"trial.{name}" for name in members_read(entry.tree, "trial")]
        stale = [name for name in read if name.removeprefix("trial.").lower() in varying]
        stale += sorted(names_read(entry.tree) & bare)  # These exist only inside the loop.
        if not stale or part.kind == "Code" or part.routine is None:
            continue
        where = f"{part.where(entry.name)}: {stale[0]} changes from trial to trial"
        set_by_code = re.search(rf"\b{part.name}\.(set\w+\(|\w+ = )", design.code)
        if not design.in_trials(part.routine):
            yield f"{where}, but the routine is outside the loop. Move it into the loop of trials."
        elif _is_read_once(part, entry) and not set_by_code:
            yield f"{where}, but the field is 'constant'. Choose 'set every repeat' beside it."


def _is_read_once(part: Part, entry: Field) -> bool:
    stimulus = part.kind in _READ_ONCE or (part.kind, entry.name) == ("Sound", "sound")
    return stimulus and entry.updates == "constant" and entry.name not in _ALWAYS_READ


def _shadowed_conditions(design: Design, tables: list[Conditions], trial: Trial) -> Iterator[str]:
    used = {name for _, entry in design.fields() for name in names_read(entry.tree)}
    for table in tables:
        for name in table.names:
            if f"factor_{name.lower()}" in trial and name not in used and design.trial_loop:
                yield (
                    f"{design.trial_loop.where('conditionsFile')}: the protocol has its own "
                    f"'{name}', so that column of {table.path.name} would not be used. Rename it."
                )


def _loop_columns(design: Design, folder: Path) -> set[str] | None:
    """Return the names that the loops' conditions files give; None if they cannot be known."""
    names: set[str] = set()
    for loop in (loop for loop in design.loops if loop.text("conditionsFile")):
        try:
            columns = read_loop_conditions(folder, loop).names
        except InputError:
            return None
        names |= {*columns, *map(str.lower, columns)}
    return names


def column_words(trees: Iterable[ast.AST]) -> list[str]:
    """Return a regular expression for each word in this code that could be a column's name."""
    words = []
    for node in (node for tree in trees for node in ast.walk(tree)):
        match node:
            case ast.Constant(str(word)) | ast.keyword(str(word)) if word.isidentifier():
                words.append(word)
            case ast.AnnAssign(ast.Name(word)):  # A field of a dataclass.
                words.append(word)
            case ast.Dict(keys) if any(isinstance(key, ast.JoinedStr) for key in keys):
                words += [_pattern(key) for key in keys if isinstance(key, ast.JoinedStr)]
            case ast.DictComp(ast.JoinedStr() as key) | ast.Subscript(_, ast.JoinedStr() as key):
                words.append(_pattern(key))
    return words


def _pattern(text: ast.JoinedStr) -> str:
    parts = (re.escape(str(v.value)) if isinstance(v, ast.Constant) else ".*" for v in text.values)
    return "".join(parts)


def _planned_words(protocol: ast.Module, folder: Path) -> list[str]:
    """Return patterns for the trial columns that stages beyond the preview might plan."""
    code: list[ast.AST] = []
    for top in protocol.body:
        if not isinstance(top, ast.ClassDef):
            code.append(top)
        elif top.name != "Settings":
            code += [item for item in top.body if not _takes_a_row(item)]
    words = column_words(code)
    for node in (node for tree in code for node in ast.walk(tree)):
        if isinstance(node, ast.Constant) and str(node.value).lower().endswith(TABLE_SUFFIXES):
            try:
                names = read_conditions(folder / str(node.value)).names
            except (InputError, OSError):
                return [".*"]
            words += [*names, *map(str.lower, names)]
    return words


def _takes_a_row(method: ast.stmt) -> bool:
    """Whether a method takes a finished trial, as `score` does, and so plans nothing."""
    return isinstance(method, ast.FunctionDef) and "row" in (arg.arg for arg in method.args.args)
