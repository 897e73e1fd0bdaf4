"""What the user says of the files."""

import os
from pathlib import Path

from gpuhct import checks, kinds
from gpuhct.errors import CodedWarning
from gpuhct.options.declaration import Values, reviewed
from gpuhct.options.reading import ReadingOptions
from gpuhct.readers.meaning import angles
from gpuhct.storage.paths import listed, named_by


class Reading(Values, of=ReadingOptions):
    """See `gpuhct.load`."""

    def __post_init__(self) -> None:
        super().__post_init__()
        plain = {
            "phase_unit": angles.asked_unit(self.phase_unit),
            "detrend": self.detrend_window or self.detrend,
            "detrend_window": None,
            "vacuum": listed(self.vacuum),
            "reference": listed(self.reference),
        }
        if self.offset not in (None, "fit"):
            plain["offset"] = checks.finite("offset", self.offset, '"fit" or ')
        vars(self).update(plain)

    def review(self) -> list[CodedWarning]:
        """Refuse what the user cannot have meant, and warn of options that have no effect."""
        stated = self.stated()
        kinds.named(self.measurement).refuse_foreign(self.options[name] for name in stated)
        return reviewed(self.options, stated)

    @property
    def drive(self) -> str | int | None:
        """The column from which the phase is to be fitted."""
        return self.monitor_column if self.piezo_column is None else self.piezo_column

    @property
    def drive_kind(self) -> str:
        return "monitor" if self.piezo_column is None else "piezo"

    @property
    def unrecorded(self) -> bool:
        """Whether the files hold nothing of the phase."""
        return bool((self.sweep and self.drive is None) or self.phase_averaged)

    def files(self) -> list[Path]:
        """The files that these options name."""
        naming = (name for name, option in self.options.items() if option.names_files)
        return [path for name in naming for path in named_by(getattr(self, name))]

    @property
    def mode_file(self) -> Path | None:
        named = isinstance(self.mode, os.PathLike) or named_by(self.mode)
        return Path(self.mode) if named else None

    def phase_files(self) -> list[Path]:
        """The files of phases, if `phases` is a name or a pattern."""
        return named_by(self.phases)
