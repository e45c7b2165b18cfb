"""What the user has said of the files."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ...mesh.mesh import Mesh


@dataclass(frozen=True)
class Hints:
    """A reader asks for a setting of `read_recording` by `use`. One for which none has asked has had no effect.

    Attributes
    ----------
    count : how many frames there should be
    not_frames : the files of a folder that have another job, such as a mask
    """

    settings: dict[str, Any] = field(default_factory=dict)
    count: int | None = None
    mesh: Mesh | None = None
    times_from_names: bool = False
    not_frames: tuple[Path, ...] = ()
    used: set[str] = field(default_factory=set)

    def use(self, name: str) -> Any:
        """The setting, or None."""
        self.used.add(name)
        return self.settings.get(name)

    def only(self, *names: str) -> "Hints":
        """Those that apply to a further file too."""
        return Hints({name: self.settings[name] for name in names if name in self.settings}, used=self.used)

    def with_volume(self) -> "Hints":
        """For a file whose slices are known to form one."""
        return replace(self, settings=self.settings | {"volume": True})

    @property
    def idle(self) -> set[str]:
        """The settings that have had no effect."""
        return self.settings.keys() - self.used
