"""Boundary conditions. A wall lets a flux through, which may depend on the state beside it:

-k ∂u/∂n = transfer · (u - ambient) - inflow,        with n the outward normal.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from operator import mul
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..assembly.boundary import BoundaryForms
from ..assembly.forms import Forms
from ..errors import InputError
from ..mesh.mesh import Mesh
from ..numerals import number
from ..validation import positive
from .inputs import Declared
from .model import Model
from .terms import Names, Term, named_terms
from .unknowns import Number, Unknown

KINDS = (
    "dirichlet, zero-flux, open[:INCOMING], flux:INFLOW, robin:TRANSFER[:AMBIENT] or "
    "bath:VOLUME[:PARTITION[:CONCENTRATION]], where a value may be the word fit"
)
NORMAL = "the normal's x", "the normal's y", "the normal's z"  # as arguments of terms


@dataclass(frozen=True, eq=False)
class Flux:
    """A given flux into the domain: k ∂u/∂n = inflow.

    The inflow is a number, a function whose arguments are among x, y, t, u and the model's unknowns, or a Number to be
    estimated, which is then called inflow.
    """

    inflow: Any


@dataclass(frozen=True, eq=False)
class Robin:
    """An exchange with the surroundings, as in Newton's law of cooling: -k ∂u/∂n = transfer · (u - ambient).

    An `inflow` is added as by a Flux, and each value is what that may be. As Numbers they are called transfer and
    wall_ambient.
    """

    transfer: Any
    ambient: Any = 0.0
    inflow: Any = 0.0


@dataclass(frozen=True, eq=False)
class Open:
    """The flow passes freely. Where it leaves it takes u along, and where it enters it brings the value `incoming`:

    -k ∂u/∂n = max(-v · n, 0) · (u - incoming). That is Danckwerts' condition. The value is what a Flux's inflow may be.
    """

    incoming: Any = 0.0


@dataclass(frozen=True, eq=False)
class Bath:
    """A stirred bath at an end of a line. It takes up what leaves, and there u = partition · its concentration.

    `volume` is in units of the sample's, and `concentration` is the bath's at first. Each is a number, a function of
    unknowns, or a Number, which is then called by its keyword.
    """

    volume: Any
    partition: Any = 1.0
    concentration: Any = 0.0


Condition = str | Flux | Robin | Open | Bath
PARSED: dict[str, tuple[Callable[..., Condition], list[bool]]] = {  # each kind, and which of its values are positive
    "flux": (Flux, [False]),
    "robin": (Robin, [True, False]),
    "open": (Open, [False]),
    "bath": (Bath, [True, True, False]),
}


class Wall(NamedTuple):
    """Where a flux passes, and the outward flux as a term of the equation.

    A bath passes none, but is a part of the body: it adds a `capacity` for each unit of the wall's surface, and says
    what u is there at `first`. An open wall's outflow is multiplied by the speed at which the flow is `entering`.
    """

    forms: BoundaryForms
    outflow: Term
    is_steady: bool  # whether the way in which the flux depends on u stays the same in time
    capacity: Term | None = None
    first: Term | None = None
    entering: Term | None = None
    is_exchange: bool = False  # whether the flux depends on u

    @property
    def flux(self) -> Term:
        """All that leaves. Its arguments may include the NORMAL."""
        return Term.made_of(mul, self.entering, self.outflow) if self.entering else self.outflow


def read_boundary(
    forms: Forms, boundary: Condition | Mapping[str, Condition], declared: Declared, model: Model
) -> tuple[Array, list[Wall], dict[str, Unknown]]:
    """The Dirichlet edges, the walls, and their unknowns. The walls' functions may ask for what is `declared`.

    A wall's own unknown is named after its kind, and after its part too if that name is the model's or not its alone.
    """
    names = Names([*declared, *"uxyzt"])
    mesh: Mesh = forms.space.mesh
    given = boundary if isinstance(boundary, Mapping) else {"": boundary}
    parsed = {text: _parse(text) for text in given.values() if isinstance(text, str)}
    # Parts with one and the same condition form one wall, and so share its unknowns.
    parts: dict[Any, list[str]] = {}
    for part, condition in given.items():
        if not isinstance(condition, Condition):
            kinds = f"a Flux, a Robin, an Open, a Bath, or one of {KINDS}"
            raise InputError(f"a boundary condition is {kinds}; got {condition!r}")
        parts.setdefault(parsed.get(condition, condition), []).append(part)  # type: ignore[arg-type]
    edges = {
        condition: np.unique(np.concatenate([mesh.boundary(part) if part else mesh.boundary_edges for part in group]))
        for condition, group in parts.items()
    }
    dirichlet = edges.pop("dirichlet", np.empty(0, int))
    dirichlet = np.union1d(dirichlet, np.setdiff1d(mesh.boundary_edges, np.concatenate([dirichlet, *edges.values()])))
    edges.pop("zero-flux", None)
    no_boundary = np.setdiff1d(mesh.boundary_edges, mesh.true_boundary)
    for part, condition in given.items():
        if part and condition != "zero-flux" and np.isin(mesh.boundary(part), no_boundary).all():
            raise InputError(f"{part!r} lies on the axis or at infinity, so it takes no condition; leave it out")
    dirichlet = np.setdiff1d(dirichlet, no_boundary)
    edges = {condition: np.setdiff1d(where, no_boundary) for condition, where in edges.items()}

    kinds = [name for condition in edges for name, value in _values(condition).items() if isinstance(value, Unknown)]
    walls, unknowns = [], dict[str, Unknown]()
    for condition, where in edges.items():
        if not np.isin(where, mesh.boundary_edges).all():
            raise InputError(f"{parts[condition][0]!r} lies inside the mesh, so no flux can leave through it")
        terms = {}
        for kind, value in _values(condition).items():
            if isinstance(value, Unknown):
                if not isinstance(value, Number):
                    raise InputError(f"a boundary condition's {kind} can be an unknown Number, but no Map")
                name = (
                    kind if kinds.count(kind) == 1 and kind not in model.unknowns else f"{kind}_{parts[condition][0]}"
                )
                unknowns[name], terms[kind] = value, Term.of(name)
            else:
                (terms[kind],) = named_terms(f"boundary condition's {kind}", value, names)
        if isinstance(condition, Bath):
            walls.append(_bath(BoundaryForms(forms, where), mesh, {k: t.fixing(declared) for k, t in terms.items()}))
            continue
        slopes = [term for kind, term in terms.items() if kind == "transfer" or "u" in term.uses]
        is_steady = not any("t" in term.uses for term in slopes)
        entering = _entering(model, mesh.dimension) if isinstance(condition, Open) else None
        outflow = _outflow(terms).fixing(declared)
        walls.append(Wall(BoundaryForms(forms, where), outflow, is_steady, entering=entering, is_exchange=bool(slopes)))
    return dirichlet.astype(int), walls, unknowns


def _entering(model: Model, dimension: int) -> Term:
    """max(-v · n, 0)."""
    velocity = [axis[0] for axis in model.v_terms[:dimension]]
    if not velocity:
        raise InputError("an open boundary needs a flow; fit or set the velocity, or use zero-flux")
    if not model.has_one_flow or any(term.uses & set(model.species) - {"u"} for term in velocity):
        raise InputError("an open boundary needs one velocity for all species, which depends on none of them")

    def speed(*parts: Any) -> Any:
        return np.maximum(-sum(map(mul, parts[:dimension], parts[dimension:])), 0)

    return Term.made_of(speed, *velocity, *NORMAL[:dimension])


def _bath(forms: BoundaryForms, mesh: Mesh, terms: dict[str, Term]) -> Wall:
    """It holds volume · concentration = (volume / partition) · u, so it only adds to the storage at one node."""
    if mesh.dimension > 1 or len(forms.owners) != 1 or not mesh.near.all():
        raise InputError(
            "a bath needs one species, and one end of a finite line; for both faces, take half of the slab"
        )
    for kind, term in terms.items():
        if term.uses & set("uxyzt"):
            raise InputError(f"a bath's {kind} may depend on unknowns alone")
        if kind != "concentration" and not term.arguments:
            positive(f"a bath's {kind}", term({}))
    depth = mesh.volumes.sum() / forms.weights.sum()
    capacity = Term.made_of(lambda volume, partition: depth * volume / partition, terms["volume"], terms["partition"])
    first = Term.made_of(mul, terms["partition"], terms["concentration"])
    if not terms["concentration"].arguments and not terms["concentration"]({}):
        first = Term.constant(0)
    return Wall(forms, _outflow({"inflow": Term.constant(0)}), True, capacity, first)


def _parse(text: str) -> Condition:
    if text == "open":
        return Open()
    kind, *parts = text.split(":")
    try:
        if kind in PARSED and 1 <= len(parts) <= len(PARSED[kind][1]):
            condition, are_positive = PARSED[kind]
            pairs = zip(parts, are_positive, strict=False)
            return condition(*(Number(positive=sign) if part == "fit" else number(part) for part, sign in pairs))
    except ValueError:
        pass
    if text not in ("dirichlet", "zero-flux"):
        raise InputError(f"a boundary condition must be {KINDS}; got {text!r}")
    return text


def _values(condition: Flux | Robin | Open | Bath) -> dict[str, Any]:
    return {
        {"ambient": "wall_ambient"}.get(one.name, one.name): getattr(condition, one.name) for one in fields(condition)
    }


def _outflow(terms: dict[str, Term]) -> Term:
    arguments = tuple(sorted({"u"}.union(*(term.arguments for term in terms.values()))))

    def outflow(*given: Any) -> Any:
        values = dict(zip(arguments, given, strict=True))
        if "incoming" in terms:
            return values["u"] - terms["incoming"](values)
        if "transfer" not in terms:
            return -terms["inflow"](values)
        return terms["transfer"](values) * (values["u"] - terms["wall_ambient"](values)) - terms["inflow"](values)

    return Term(outflow, arguments, frozenset(arguments))
