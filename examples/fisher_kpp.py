"""The Fisher-KPP benchmark, by the article's law and by our robust one. Leave out h and dt for its full size."""

import mras_fem as mf

results = [mf.run_benchmark("fisher-kpp", law=law, noise=0.03, h=0.15, dt=0.05) for law in ("published", "robust")]
for result in results:
    print("{law}: error {parameter_error:.3f}, best approximation {best_parameter_error:.3f}".format(**result.summary))
mf.plots.save(mf.plots.guess_and_result(results), "fisher_kpp.png")
