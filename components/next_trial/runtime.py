"""Give a Builder loop the protocol's trials and conditions."""

from phasekit.components.base.runtime import Runtime
from phasekit.components.session.session import Session
from phasekit.core.design.psyexp import names_read
from phasekit.core.errors import InputError
from phasekit.core.files.tables import Row

# A Builder loop needs a count in advance. The protocol ends the loop long before.
_MAX_TRIALS = 10_000


class NextTrial(Runtime):
    """Let a Builder loop take its trials from the study's `protocol.py`.

    A Coder script does not need this class: it reads `session.trial` and calls
    `session.save_trial`, as `examples/next_trial.py` shows.

    Parameters
    ----------
    session : Session
        The open session.

    Raises
    ------
    InputError
        If the experiment has no `protocol.py`.
    """

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        if session.protocol is None:
            folder = session.launch.experiment.folder
            raise InputError(f"A Next Trial component needs a protocol.py in {folder}.")
        experiment = session.launch.experiment
        self._tables = [table for table in experiment.conditions if table.in_loop]
        fields = experiment.fork.design.fields()
        self._used = {name for _, entry in fields for name in names_read(entry.tree)}

    @property
    def repeats(self) -> int:
        """The loop's number of repeats: more than enough, or 0 if no trial is left."""
        return _MAX_TRIALS if self.session.trial else 0

    @property
    def n_conditions(self) -> int:
        """The number of rows in the loop's own conditions file."""
        return max((len(table.rows) for table in self._tables), default=1)

    @property
    def conditions(self) -> Row:
        """This trial's row of the loop's own conditions file, under the file's names."""
        trial: Row = self.session.trial or {}
        names = (name for table in self._tables for name in table.names)
        return {name: trial.get(f"factor_{name}", trial.get(name)) for name in names}

    @property
    def variables(self) -> Row:
        """The `conditions` that fields use as `$NAME`. The others could hide a script's names."""
        row = self.conditions
        both = row | {name.lower(): value for name, value in row.items()}
        return {name: value for name, value in both.items() if name in self._used}
