from . import plots, schedule_plots, statistics, style
from ._counts import ascending, numbered
from .noisy import CountTask, CurveTask, NoisyTask
from .notebook import Study, bundled, project_root
from .parameters import check_parameters
from .progress import Progress
from .store import read_results
from .sweeps import FailedRun, SweepError, sweep
from .tasks import Task
from .training import learn_layers

__all__ = [
    "CountTask",
    "CurveTask",
    "FailedRun",
    "NoisyTask",
    "Progress",
    "Study",
    "SweepError",
    "Task",
    "ascending",
    "bundled",
    "check_parameters",
    "learn_layers",
    "numbered",
    "plots",
    "project_root",
    "read_results",
    "schedule_plots",
    "statistics",
    "style",
    "sweep",
]
