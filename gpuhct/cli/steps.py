"""Help that groups a command's options by the step that they belong to."""

from typing import Any

from typer.core import TyperCommand

STEPS = {
    "1. Read the files": (
        "measurement x_column phase_column phases phase_unit phase_sign layout delimiter decimal "
        "drop_invalid shots file_order ignore_names stream allow_partial share"
    ),
    "2. Turn traces into quadratures": "mode channel dt period window baseline",
    "3. Set the units": (
        "vacuum vacuum_variance vacuum_column interleaved offset detrend detrend_window reference "
        "gain noise_photons contrast error"
    ),
    "4. Find a phase that was not recorded": "sweep piezo_column monitor_column phase_averaged",
    "5. Estimate": (
        "method dim efficiency clearance errors blocks max_offset precision bins balance_phases "
        "rank tol max_iterations"
    ),
    "6. Judge": "target bootstrap all_figures seed",
    "7. Write": "output report export json overwrite",
    "The machine": "backend device max_memory scheduler workers checkpoint checkpoint_every",
}


class InSteps(TyperCommand):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        records = {each.name: each.get_help_record(ctx) for each in self.get_params(ctx)}
        left = {name: record for name, record in records.items() if record}
        for heading, names in {"Arguments": "files", **STEPS, "Other": "help"}.items():
            if rows := [left.pop(name) for name in names.split() if name in left]:
                with formatter.section(heading):
                    formatter.write_dl(rows)
        assert not left, f"{', '.join(map(str, left))} belongs to no step"
