# The public names. Editors and type checkers read this file, and so does __init__.py, to import each on first use.

from . import plots as plots
from .article.run import run_benchmark as run_benchmark
from .article.study import study as study
from .assembly.field import Field as Field
from .assembly.sampling import Truth as Truth
from .errors import ConvergenceError as ConvergenceError
from .errors import DivergenceError as DivergenceError
from .errors import InputError as InputError
from .errors import RunError as RunError
from .fitting.batch import BatchFit as BatchFit
from .fitting.placement import expected_errors as expected_errors
from .fitting.placement import place_sensors as place_sensors
from .instruments.grid import PixelGrid as PixelGrid
from .instruments.noise import Noise as Noise
from .instruments.projection import ImageProjector as ImageProjector
from .instruments.sensors import Sensors as Sensors
from .io.reading import read_recording as read_recording
from .io.recording import Recording as Recording
from .io.results.paraview import export_paraview as export_paraview
from .io.results.result import Result as Result
from .mesh.mesh import Mesh as Mesh
from .mras.checking import check as check
from .mras.estimator import Estimator as Estimator
from .mras.least_squares.law import LeastSquaresLaw as LeastSquaresLaw
from .mras.published import PublishedLaw as PublishedLaw
from .mras.robust.law import RobustLaw as RobustLaw
from .mras.stopping import StoppingRule as StoppingRule
from .parallel.each import identify_each as identify_each
from .problems.equations import AllenCahn as AllenCahn
from .problems.equations import Darcy as Darcy
from .problems.equations import FisherKPP as FisherKPP
from .problems.equations import NonlinearPotential as NonlinearPotential
from .problems.model import Model as Model
from .problems.problem import Problem as Problem
from .problems.simulation import manufactured_source as manufactured_source
from .problems.simulation import simulate as simulate
from .problems.sources import SeparableSource as SeparableSource
from .problems.unknowns import Map as Map
from .problems.unknowns import Number as Number
from .problems.walls import Flux as Flux
from .problems.walls import Robin as Robin
from .workflow.identify import identify as identify

__version__: str
