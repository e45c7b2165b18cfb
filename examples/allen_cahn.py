"""Watch the three materials of the Allen-Cahn benchmark appear. Leave out dt for the article's full size."""

import mras_fem as mf

times = [0, 0.1, 0.5, 5]
result = mf.run_benchmark("allen-cahn", dt=0.05, snapshot_times=times)
print("error {parameter_error:.3f}, best approximation {best_parameter_error:.3f}".format(**result.summary))
mf.plots.save(mf.plots.evolution(result, times), "allen_cahn.png")
