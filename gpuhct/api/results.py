"""Results as users hold them: estimates that can also be saved, exported and shown."""

from typing import Any, cast

from gpuhct import errors
from gpuhct.data import Data
from gpuhct.estimators.results import Estimate, LikelihoodEstimate, LinearEstimate
from gpuhct.io.atomic import PathLike


class _Output:
    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the versioned HDF5 file that `load_result` reads."""
        from gpuhct.io import results

        results.save(cast(Estimate, self), path, overwrite)

    def export(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write ρ and its errors as .npz, .mat or .csv."""
        from gpuhct.io import results

        results.export(cast(Estimate, self), path, overwrite)

    def report(
        self,
        path: PathLike,
        data: Data | None = None,
        *,
        target: Any = None,
        overwrite: bool = False,
    ) -> None:
        """Write one self-contained HTML page. With `data` it shows them, and how ρ fits them."""
        from gpuhct.report import analysis, page

        page.write(analysis.analyse(cast(Estimate, self), data, target), path, overwrite)

    def to_qutip(self) -> Any:
        try:
            import qutip
        except ImportError as error:
            raise ImportError("to_qutip needs QuTiP. Install it with: pip install qutip") from error
        return qutip.Qobj(cast(Estimate, self).rho)

    def __repr__(self) -> str:
        from gpuhct.report import analysis, summary

        return summary.text(analysis.Analysis(cast(Estimate, self)))

    def _repr_html_(self) -> str:
        from gpuhct.report import analysis, page

        return page.fragment(analysis.Analysis(cast(Estimate, self)))


class Reconstruction(_Output, LinearEstimate):
    """The pattern-function estimate: `rho`, `error`, `trace`, `trace_error` and `expect`."""


class MaximumLikelihood(_Output, LikelihoodEstimate):
    """The physical estimate: `rho`, `log_likelihood`, `gap` and `converged`."""


def public(estimate: Estimate) -> Any:
    kind = Reconstruction if isinstance(estimate, LinearEstimate) else MaximumLikelihood
    return kind(**vars(estimate))


def announced(estimate: Estimate) -> Any:
    """The public form of a new estimate, with its doubts raised as warnings."""
    errors.warn(estimate.warnings)
    return public(estimate)
