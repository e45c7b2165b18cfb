"""What an adaptive law is: a rule that takes the estimate from one frame to the next."""

from dataclasses import dataclass
from typing import Any, ClassVar

from ..arrays import Array
from ..errors import InputError
from ..problems.problem import Problem


@dataclass(frozen=True)
class LawState:
    """All that a law carries from one frame to the next. A step returns a new one, so a failed step loses nothing.

    A law that needs more extends this class, as a frozen dataclass of numbers and arrays.

    Attributes
    ----------
    t, z : the time of the last frame, and its nodal values (n,)
    q : (m,) the estimate: a value for each cell, and with several unknowns those of one after another
    u : (n,) the state of the adjustable model
    """

    t: float
    z: Array
    q: Array
    u: Array


class Law:
    """An adaptive law. To write one, derive a class and give it a `step`. It holds settings, and nothing that changes.

    The time loop checks the frames, projects q onto the values that it may take, and watches for divergence.

    Attributes
    ----------
    name : for results and tables; by default that of the class
    accepts_missing : whether a frame may hold NaN
    advice : what to change after a divergence
    """

    name: ClassVar[str]
    accepts_missing: ClassVar[bool] = False
    advice: ClassVar[str] = "Use a smaller time step or a lower gain"

    def __init_subclass__(cls) -> None:
        cls.name = vars(cls).get("name", cls.__name__)

    def start(self, problem: Problem, t: float, z: Array, q: Array, u: Array) -> LawState:
        """The state at the first frame z. q is the initial guess, and u is z, unless an initial state was given."""
        return LawState(t=t, z=z, q=q, u=u)

    def step(self, problem: Problem, old: Any, t: float, z: Array) -> LawState:
        """The state after the frame z at time t, from the `old` one that `start` or the last step returned."""
        raise InputError(f"the law {self.name} needs a method step(self, problem, old, t, z) that returns a LawState")

    def uncertainty(self, problem: Problem, state: Any) -> Array | None:
        """For each value of q, what noise or a lack of excitation leaves open: 1 is where it counts as undetermined.

        By default, the time loop judges that from a sample of the frames.
        """
        return None
