"""A model with something added. Each function takes any model of one moving species, and returns a new one.

`declared` has a Number, a Map or a value for each new name.
"""

from collections.abc import Sequence
from operator import add, mul
from typing import Any

import numpy as np

from ..errors import InputError
from .inputs import Declared
from .model import Model
from .tensor import Tensor, stretching, tensor_terms
from .terms import Names, Term
from .unknowns import Unknown

NOTHING = Term.constant(0)


def with_terms_of(model: Model, other: Model) -> Model:
    """With the reaction and the flow of another model added to its own."""
    r = [Term.made_of(add, *model.r_terms, *other.r_terms)] if model.r_terms and other.r_terms else None
    return _changed(model, other.unknowns, r=r or model.r_terms or other.r_terms, v=model.v_terms or other.v_terms)


def with_slope(model: Model, middle: float, declared: Declared) -> Model:
    """k · exp(diffusivity_slope · (u - middle))."""
    factor = Term.made_of(lambda slope, u: np.exp(slope * (u - middle)), "diffusivity_slope", model.species[0])
    return _changed(model, declared, k=[Term.made_of(mul, model.k_terms[0], factor), *model.k_terms[1:]])


def with_anisotropy(model: Model, declared: Declared) -> Model:
    """k becomes the geometric mean of a tensor. It is `anisotropy` times as fast along the `angle` as across it.

    An angle means nothing where the ratio is 1. So a search for both takes the entries of the tensor's logarithm.
    """

    def by_entries(anisotropy_xx: Any, anisotropy_xy: Any) -> Tensor:
        return stretching(anisotropy_xx, anisotropy_xy)

    def by_angle(anisotropy: Any, angle: Any) -> Tensor:
        return stretching(np.log(anisotropy) / 2 * np.cos(2 * angle), np.log(anisotropy) / 2 * np.sin(2 * angle))

    if model.tensor:
        raise InputError("the model's diffusivity is a tensor already")
    tensor = tensor_terms("anisotropy", by_angle if "angle" in declared else by_entries, Names(declared))
    return _changed(model, declared, tensor=tensor)


def with_storage(model: Model, declared: Declared) -> Model:
    """With a factor `storage` before u_t."""
    if model.storage_terms:
        raise InputError("the model has a storage already")
    return _changed(model, declared, storage=[Term.of("storage")])


def with_immobile(model: Model, declared: Declared) -> Model:
    """With a species `still` that stays as it was at first."""
    return _with_held(model, "still", declared, NOTHING, NOTHING)


def with_binding(model: Model, declared: Declared) -> Model:
    """u_t + f = -binding (u - bound),    bound_t = unbinding (u - bound).

    Each species is measured against its share of the whole in balance, so in balance they are equal.
    """
    u = model.species[0]
    of_free = Term.made_of(lambda rate, u, bound: rate * (u - bound), "binding", u, "bound")
    of_bound = Term.made_of(lambda rate, u, bound: rate * (bound - u), "unbinding", u, "bound")
    return _with_held(model, "bound", declared, of_free, of_bound)


def whole_amount(model: Model) -> Term:
    """The sum of the free, the bound and the immobile dye, each with its share."""
    total = Term.of(model.species[0])
    if "bound" in model.held:
        shares = "binding", "unbinding"
        total = Term.made_of(lambda u, w, on, off: (off * u + on * w) / (on + off), total, "bound", *shares)
    if "still" in model.held:
        total = Term.made_of(lambda u, w, share: (1 - share) * u + share * w, total, "still", "immobile")
    return total


def stretched(model: Model, line: tuple[float, float], ends: Sequence[Term], declared: Declared) -> Model:
    """On the line from a to b, the equation that holds between the two `ends`.

    With the stretch s = (their distance) / (b - a), k becomes k / s², and v becomes v / s.
    """
    if any("x" in term.uses for term in model.storage_terms):
        raise InputError("an end of the line cannot move where the storage depends on x")
    a, b = line
    stretch = Term.made_of(lambda left, right: (right - left) / (b - a), *ends)
    place = Term.made_of(lambda left, s, x: left + s * (x - a), ends[0], stretch, "x")

    def over(term: Term, power: int) -> Term:
        if "x" in term.uses:
            moved = Term.made_of(term.function, *(place if name == "x" else name for name in term.arguments))
            return Term.made_of(lambda value, s: value / s**power, moved, stretch)
        return Term.made_of(lambda value, s: value / s**power, term, stretch)

    k, r = [over(term, 2) for term in model.k_terms], [over(term, 0) for term in model.r_terms]
    return _changed(model, declared, k=k, r=r, v=[[over(term, 1) for term in axis] for axis in model.v_terms])


def _with_held(model: Model, name: str, declared: Declared, of_free: Term, of_held: Term) -> Model:
    r = list(model.r_terms)
    if r or of_free is not NOTHING:
        if model.storage_terms:  # the exchange has rates of its own, whatever the storage is
            of_free, of_held = (Term.made_of(mul, model.storage_terms[0], term) for term in (of_free, of_held))
        first, *others = r or [NOTHING] * len(model.species)
        r = [Term.made_of(add, first, of_free), *others, of_held]
    v = [[*axis, NOTHING] for axis in model.v_terms]
    return _changed(model, declared, k=[*model.k_terms, NOTHING], r=r, v=v, held=(name,))


def _changed(
    model: Model,
    declared: Declared,
    k: Any = None,
    r: Any = None,
    v: Any = None,
    held: tuple[str, ...] = (),
    tensor: Any = None,
    storage: Any = None,
) -> Model:
    def fixed(terms: Sequence[Term]) -> list[Term]:
        return [term.fixing(declared) for term in terms]

    storage = storage or model.storage_terms
    flows = [list(flow) for flow in zip(*map(fixed, v or model.v_terms), strict=True)]
    if len(flows) > 1:  # which must not be taken for the two parts of one velocity
        flows = [flow + [NOTHING] * (2 - len(flow)) for flow in flows]
    return Model(
        fixed(k or model.k_terms),
        fixed(r or model.r_terms) or None,
        velocity=flows if len(flows) > 1 else flows[0] if flows else None,
        storage=fixed(storage + storage[:1] * len(held)) or None,
        anisotropy=Tensor(*fixed(tensor or model.tensor)) if tensor or model.tensor else None,
        unknowns=model.unknowns | {name: one for name, one in declared.items() if isinstance(one, Unknown)},
        species=model.species + held,
        held=model.held + held,
    )
