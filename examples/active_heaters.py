"""Switch sixteen heaters so as to excite what is least known.

A conductivity shows only where the temperature has a gradient. So the precision of a cell's estimate grows with the
square gradients that it has met. The present estimate predicts what each heater would add to those, and the one is
taken that lowers the mean standard deviation, precision^(-1/2), most.
"""

import numpy as np

import mras_fem as mf

DT, FRAMES, SWITCHES, NOISE = 0.004, 6, 10, 0.2
PLACES = [(x, y) for x in np.linspace(0.14, 0.86, 4) for y in np.linspace(0.14, 0.86, 4)]


def heater(place):
    return lambda x, y: 2000 * np.exp(-((x - place[0]) ** 2 + (y - place[1]) ** 2) / 0.07**2)


def random_conductivity(random):
    centres, heights = random.uniform(0.1, 0.9, (6, 2)), random.uniform(-0.8, 0.8, 6)
    return lambda x, y: np.exp(
        sum(h * np.exp(-((x - a) ** 2 + (y - b) ** 2) / 0.15**2) for (a, b), h in zip(centres, heights, strict=True))
    )


def square_gradients(problem, u):
    """The mean of |∇u|² on each cell. With f_q = -div(∇u), that is f_q* u."""
    return u @ problem.parameter_jacobian(1.0, u, 0.0) / problem.mesh.areas


def final_error(is_active, seed=0):
    """That of the estimate, after SWITCHES choices of a heater."""
    random = np.random.default_rng(seed)
    conductivity = random_conductivity(random)
    plate, model = (
        mf.Problem(mf.Mesh.rectangle((0, 0), (1, 1), h), mf.Darcy(), boundary_values=0) for h in (0.06, 0.08)
    )
    estimator, heaters = mf.Estimator(model, 1.0, "least-squares"), list(map(heater, PLACES))
    u, t, precision = plate.field(0.0), 0.0, np.full(len(model.mesh.areas), 20.0)
    estimator.update(t, model.field(u))
    for _ in range(SWITCHES):
        source = heaters[random.integers(len(heaters))]
        if is_active:
            state, q = estimator.state, estimator.parameter
            trials = [model.step(q, state, t, FRAMES * DT, source=one) for one in heaters]
            gains = np.array([square_gradients(model, trial) for trial in trials])
            best = np.argmax((precision**-0.5 - (precision + gains) ** -0.5) @ model.mesh.areas)
            source, precision = heaters[best], precision + gains[best]
        for _ in range(FRAMES):
            u, t = plate.field(plate.step(conductivity, u, t, DT, order=2, source=source)), t + DT
            estimator.update(t, model.field(u).values + random.normal(0, NOISE, model.space.size), source=source)
    return mf.Truth(model.mesh, conductivity).error(estimator.run([]).parameter)


if __name__ == "__main__":
    print(f"the error with random switching is {final_error(False):.3f}, and with active {final_error(True):.3f}")
