"""The commands that examine this machine."""

import os
from typing import Annotated

import typer

from gpuhct.cli.options import BackendName, Device
from gpuhct.errors import BackendError


def info() -> None:
    """Show the back ends, devices and versions, and why any back end is unusable."""
    from gpuhct.api.commands import selfcheck

    for line in selfcheck.environment():
        print(line)


def check(
    backend: BackendName = "auto",
    device: Device = None,
    dim: Annotated[int, typer.Option(min=16, help="The dimension of the benchmark.")] = 800,
) -> None:
    """Compare a back end with the reference and time it. Send us the output if it fails."""
    from gpuhct import backends
    from gpuhct.api.commands import selfcheck
    from gpuhct.backends.cuda import devices

    info()
    os.environ["GPUHCT_COMPILE"] = "1"  # These jobs are small, but the kernels are what is checked.
    # A GPU that is there but broken must fail this check, and not hide behind the CPU.
    chosen = (
        "cuda"
        if backend == "auto" and devices.gpu_present()
        else backends.select(backend, device).name
    )
    passed = True
    for name in ("cuda-matmul", "cuda-fused") if chosen == "cuda" else (chosen,):
        print(f"\n{name} against numpy")
        try:
            for job, difference, bound in selfcheck.comparisons(name, device):
                passed &= (good := difference <= bound)
                print(
                    f"  {'ok    ' if good else 'FAILED'} {job}: {difference:.1e} (bound "
                    f"{bound:.0e})",
                    flush=True,
                )
            timing = selfcheck.benchmark(name, device, dim)
        except BackendError as error:
            passed = False
            print(f"  FAILED {error}")
            continue
        passed &= (good := 0.8 < timing.deviation < 1.2)
        print(
            f"  {'ok    ' if good else 'FAILED'} dim {dim}, {2000 * dim:,} samples, with errors: "
            f"{timing.seconds:.3f} s, RMS of z {timing.deviation:.3f}"
        )
        for stage, seconds in timing.stages.items():
            print(f"         {stage:<12} {seconds:8.4f} s")
        rates = (
            f"GEMM {timing.gemm_rate / 1e9:,.0f} GFLOP/s, copy {timing.bandwidth / 1e9:.1f} GB/s"
        )
        down = f", download {timing.download_rate / 1e9:.1f} GB/s" if timing.download_rate else ""
        print(f"         Its own rates: {rates}{down}")
    print("\nAll checks passed." if passed else "\nSome checks FAILED. Do not use this back end.")
    raise typer.Exit(not passed)
