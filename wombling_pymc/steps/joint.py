"""The PyMC step of an update that several variables share."""

from pymc.step_methods.compound import Competence

from wombling_pymc._util.typing import Tensor
from wombling_pymc.steps.updates import Position, UpdateStep, scalars


class JointStep(UpdateStep):
    """Moves all the variables that share an update, as those of the plateau model do."""

    name = "plateau"
    default_blocked = True
    stats_dtypes_shapes = scalars(["accepted", "relabel_rate", "moves"])
    _is_new = True

    def reset_tuning(self) -> None:
        super().reset_tuning()
        self._is_new = True

    def apply(self, position: Position) -> dict[str, float]:
        """PyMC jitters no variable of this step, so each chain first disperses itself."""
        if self._is_new:
            self._is_new = False
            self._update.disperse(position)
        return super().apply(position)

    @classmethod
    def competence(cls, var: Tensor, has_grad: bool = False) -> Competence:
        return Competence.IDEAL if hasattr(var.tag, "update") else Competence.INCOMPATIBLE
