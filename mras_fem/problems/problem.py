"""A model posed on a mesh, with its source and boundary conditions: the interface of the finite element library."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ..arrays import Array
from ..assembly.coupling import CouplingMatrix
from ..assembly.field import Field
from ..assembly.sampling import evaluate, nodal_values, values_at
from ..errors import InputError
from ..mesh.mesh import Mesh
from ..solvers.solver import Solver, SolverOptions
from ..validation import finite, finite_array, one_of, positive
from .admissible import AdmissibleSet
from .discretisation import Discretisation
from .dynamics import Dynamics
from .helmholtz import HelmholtzSolvers
from .model import Model
from .operator import Operator
from .sources import acting_source, acting_values
from .stepper import Stepper, dirichlet_values, interpolated
from .unknowns import by_unknown


class Problem(Discretisation):
    """storage · u_t + f(q, u) = g on a mesh. It holds no data and no truth.

    In its methods, u has the values at the n nodes. q has a value for each cell, or is a number, a function of (x, y)
    or a Field. Several unknowns are a dictionary of such, or one vector with the values of one after another: m in all.

    Parameters
    ----------
    source : g, as a function of (x, y, t), a Source, or a steady number, Field or array by cell
    boundary : "dirichlet", "zero-flux", "open", a Flux, Robin, Open or Bath; or such by name, the rest being Dirichlet
    boundary_values : the Dirichlet values, a number or a function of (x, y, t). By default, those of the frames.
    order : of the state's elements, 1 to 4
    unknowns : a Number or a Map for each name that the boundary conditions or the source ask for, and that the model
        does not declare. A plain number fixes one.

    On a line the functions need no y. With several species, a source or boundary values are a tuple. Either may be a
    Number, which is then estimated under its keyword's name, or a function whose arguments name unknowns, x, y or t.

    Attributes
    ----------
    space, parameter_space : where u and q live
    forms : the integrals of `space`
    free : (n,) booleans, false at the Dirichlet nodes
    unknowns : all that stand in the problem, by name
    """

    options = SolverOptions()
    _last: Dynamics | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process makes it anew from its arguments."""
        return partial(Problem, self.mesh, self.model, boundary=self.boundary, **self._given), ()

    @property
    def mass(self) -> csr_array:
        """M_ij = ∫ storage φ_i φ_j, (n, n). Without a storage coefficient, that is 1."""
        if unknown := self.in_storage & self.unknowns.keys():
            raise InputError(f"the mass matrix depends on the unknown {min(unknown)}; use problem.dynamics(q).mass")
        return self._known_mass

    @property
    def stiffness(self) -> csr_array:
        """K_ij = ∫ ∇φ_i · ∇φ_j, (n, n)."""
        return self.forms.stiffness

    def residual(self, q: Any, u: Any, t: float) -> Array:
        """f(q, u) - g(t), tested with each basis function, (n,). At the free nodes, M u_t + residual = 0."""
        return self.space.scatter(self.operator(u, t).residual(self.named(q)))

    def state_jacobian(self, q: Any, u: Any, t: float) -> csr_array:
        """The derivative of the residual by u, (n, n)."""
        return self.operator(u, t).jacobian(self.named(q)).copy()

    def parameter_jacobian(self, q: Any, u: Any, t: float) -> csr_array:
        """The derivative of the residual by q on each cell, (n, m). Its transpose is the article's f_q*."""
        f, values = self.operator(u, t), self.named(q)
        return CouplingMatrix(self.space, f.integrate_all([f.slopes(values, name) for name in values])).tocsr()

    def step(
        self, q: Any, u: Any, t: float, dt: float, order: int = 1, *, source: Any = None, boundary_values: Any = None
    ) -> Array:
        """The state (n,) at t + dt from the state u at t, by backward Euler, or with order=2 by a second-order method.

        The Dirichlet nodes take the problem's boundary values, or else keep those of u. `source` and `boundary_values`
        take the place of the problem's during this step. Each is a number, or a function of the place and perhaps of t.
        The source may also be a Field or an array by cell. The boundary values may also be a state, such as a frame,
        whose values at those nodes are reached at t + dt.
        """
        dynamics, u = self.dynamics(q), self._state(u)
        t, dt = finite("t", t), positive("dt", dt)
        if boundary_values is None:
            boundary = dirichlet_values(self, dynamics, u)
        elif isinstance(boundary_values, np.ndarray | Field):
            boundary = interpolated(self, t, u, t + dt, self._state(boundary_values))
        else:
            boundary = partial(self._values_of, acting_values(boundary_values, self.model, self.space))
        load = None if source is None else self._load_of(source)
        return self._stepper.step(dynamics, u, t, dt, boundary, one_of("order", order, (1, 2)), load).end

    def steady_state(self, q: Any, initial_state: Any = 0.0, t: float = 0.0) -> Field:
        """The state with f(q, u) = g(t), by Newton's method from the initial state.

        If there are several, the start decides. The Dirichlet nodes take their values as in `step`.
        """
        dynamics, u = self.dynamics(q), self._state(initial_state).copy()
        self.impose_boundary_values(finite("t", t), u, dynamics.values)
        dynamics.require_diffusion(u, t)
        return Field(self.space, self._stepper.steady_state(dynamics, u, t))

    def field(self, given: Any) -> Field:
        """A number, a function of (x, y), a Field or an array, as a Field in the state's space."""
        return Field(self.space, nodal_values("the field", self.space, given))

    def named(self, q: Any) -> dict[str, Array]:
        """The values of each unknown, by cell. A function is sampled at the quadrature points, so it may jump."""
        names, cells = list(self.unknowns), len(self.mesh.areas)
        if type(q) is np.ndarray and q.shape == (len(names) * cells,) and q.dtype == float:
            return {name: q[number * cells : (number + 1) * cells] for number, name in enumerate(names)}
        given = by_unknown(names, q)
        values = {}
        for name in names:
            is_by_cell = not callable(given[name]) or isinstance(given[name], Field) and not given[name].space.order
            points = self.parameter_space.element.nodes if is_by_cell else self.forms.rule.points
            sampled = values_at("the coefficient", self.mesh, given[name], points)
            values[name] = sampled[0] if is_by_cell else sampled
        return values

    def operator(self, u: Any, t: float, rate: Array | None = None) -> Operator:
        """The equation at one state, cell by cell. With the nodal values of u_t, it includes storage · u_t."""
        gather = self.space.gather
        return Operator(self, gather(self._state(u)), t, None if rate is None else gather(rate))

    def dynamics(self, q: Any) -> Dynamics:
        """M u_t + F(u, t) = 0 for one value of the unknowns. The last is kept, so that a step finds its matrix."""
        values, last = self.named(q), self._last
        if last is None or not all(np.array_equal(values[name], last.values[name]) for name in values):
            last = self._last = Dynamics(self, {name: one.copy() for name, one in values.items()})
            if not np.all(last.storage > 0):
                self._last = None
                raise InputError("the coefficient makes the storage zero, negative or undefined; there is no solution")
        return last

    @cached_property
    @np.errstate(all="ignore")
    def is_linear(self) -> bool:
        """Whether f is affine in u, with the same matrix at all times."""
        return Dynamics(self, dict.fromkeys(self.unknowns, np.ones(len(self.mesh.areas)))).is_linear

    @cached_property
    def admissible(self) -> AdmissibleSet:
        """The values that q may take."""
        return AdmissibleSet(self.mesh, self.unknowns)

    def helmholtz(self, c: float) -> Solver:
        """Conjugate gradients for ∫ (u v + c ∇u · ∇v), with c > 0 and u = 0 on the Dirichlet boundary."""
        return self._helmholtz(c)

    def copy(self, options: SolverOptions | None = None, admissible: AdmissibleSet | None = None) -> "Problem":
        """The same with factorisations of its own, so that another run or thread can use it."""
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        for kept in "_stepper", "_helmholtz", "_last", "inner_cells":
            vars(other).pop(kept, None)
        other.options = options or self.options
        if admissible:
            other.admissible = admissible
        return other

    def on(self, mesh: Mesh, order: int | None = None) -> "Problem":
        """The same on another mesh, or with elements of another order."""
        source = self._given["source"]
        source = Field(self.parameter_space, source) if isinstance(source, np.ndarray) and source.ndim else source
        return self._remade(mesh=mesh, order=order or self.space.order, source=source)

    def with_model(self, model: Model) -> "Problem":
        """The same with another model."""
        return self._remade(model=model)

    def driven(self, source: Any, boundary_values: Any) -> "Problem":
        """The same with another source and other boundary values, each unless it is None."""
        new = {name: one for name, one in (("source", source), ("boundary_values", boundary_values)) if one is not None}
        return self._remade(**new) if new else self

    def freed(self, edges: Array) -> "Problem":
        """The same with no value imposed on these Dirichlet edges, so that a flow leaves through them unhindered."""
        other = self.copy()
        other._impose_on(np.setdiff1d(self.dirichlet_edges, edges))
        return other

    def _values_of(self, functions: list[Callable[..., Any]], t: float) -> Array:
        points = self.space.nodes[self.fixed[: len(self.fixed) // len(functions)]].T
        return finite_array("boundary_values", [evaluate("boundary_values", f, points, t) for f in functions]).ravel()

    def _load_of(self, source: Any) -> Callable[[float], Array]:
        if self.source.terms:
            raise InputError("the problem's source holds an unknown, so no other can take its place")
        parts = [one.bind(self.scalar_forms) for one in acting_source(source, self.model, self.mesh.dimension)]
        return lambda t: finite_array("the source", self.space.scatter(np.hstack([part(t) for part in parts])))

    def _remade(self, **changes: Any) -> "Problem":
        arguments: dict[str, Any] = {"mesh": self.mesh, "model": self.model, "boundary": self.boundary, **self._given}
        return Problem(**arguments | changes)

    def _state(self, u: Any) -> Array:
        if type(u) is np.ndarray and u.dtype == float and u.shape == (self.space.size,):
            return u
        return finite_array("the state", nodal_values("the state", self.space, u))

    @cached_property
    def _known_mass(self) -> csr_array:
        return self.dynamics(np.ones(len(self.unknowns) * len(self.mesh.areas))).mass

    @cached_property
    def _stepper(self) -> Stepper:
        return Stepper(self, self.options)

    @cached_property
    def _helmholtz(self) -> HelmholtzSolvers:
        return HelmholtzSolvers(self, self.options)
