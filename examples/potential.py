"""The nonlinear potential at three noise levels. Leave out h and dt for the article's full size."""

import mras_fem as mf

results = [mf.run_benchmark("potential", noise=noise, h=0.3, dt=0.025) for noise in (0, 0.01, 0.05)]
for result in results:
    print("noise {noise:.0%}: error {parameter_error:.3f}".format(**result.summary))
mf.plots.save(mf.plots.error_curves(results), "potential.png")
