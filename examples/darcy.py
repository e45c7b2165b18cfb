"""The article's Darcy benchmark by its law, with 5 % noise. Leave out dt for the article's full size."""

import mras_fem as mf

times = [0, 0.2, 1, 5]
result = mf.run_benchmark("darcy", noise=0.05, dt=0.02, snapshot_times=times)
print("error {parameter_error:.3f}, best approximation {best_parameter_error:.3f}".format(**result.summary))
mf.plots.save(mf.plots.evolution(result, times), "darcy.png")
