"""Getting y for X: oracle calls, external programs, returned tables and the journal."""

from skwls.runs._causes import IN_FLIGHT as IN_FLIGHT
from skwls.runs._causes import Cause as Cause
from skwls.runs._command import CommandOracle
from skwls.runs._entries import Contents as Contents
from skwls.runs._entries import Entry as Entry
from skwls.runs._entries import StepEntry as StepEntry
from skwls.runs._entries import StopEntry as StopEntry
from skwls.runs._evaluate import evaluate as evaluate
from skwls.runs._evaluate import runs_serially as runs_serially
from skwls.runs._journal import Journal as Journal
from skwls.runs._matching import match_points as match_points
from skwls.runs._matching import match_runs as match_runs
from skwls.runs._pools import in_flight as in_flight
from skwls.runs._results import Outputs as Outputs
from skwls.runs._run_table import RunTable as RunTable
from skwls.runs._run_table import Source as Source
from skwls.runs._run_table import Status as Status
from skwls.runs._run_table import merge_duplicates as merge_duplicates
from skwls.runs._run_table import run_keys as run_keys
from skwls.runs._tables import Table as Table
from skwls.runs._tables import read_given as read_given
from skwls.runs._tables import read_table as read_table
from skwls.runs._tally import Outcome as Outcome

__all__ = ["CommandOracle"]
