"""What an interruption of `fit` leaves."""

from wombling_pymc._util.typing import Fit


def keep_draws(interruption: KeyboardInterrupt, idata: Fit | None) -> None:
    """Hand the finished draws, if there are any, to whoever catches the interruption."""
    if idata is None:
        return
    vars(interruption)["fit"] = idata
    sizes = idata["posterior"].sizes
    interruption.add_note(
        f"{sizes['chain']} x {sizes['draw']:,} finished draws are kept in this exception's `fit`: "
        "try `sys.last_value.fit`. Check them with wp.sampling.diagnostics before you use them."
    )
