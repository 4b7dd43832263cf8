"""Getting y for X: oracle calls, external programs, returned tables and the journal."""

from skwls.runs._call import Reply
from skwls.runs._causes import IN_FLIGHT, Cause
from skwls.runs._command import CommandOracle
from skwls.runs._digits import is_same_result
from skwls.runs._entries import Contents, Entry, StepEntry, StopEntry
from skwls.runs._evaluate import evaluate, runs_serially
from skwls.runs._gradients import gradient_columns, read_gradient
from skwls.runs._journal import Journal
from skwls.runs._journal_file import Revision, Tables, editing, is_journal, reading
from skwls.runs._matching import Matches, match_points, match_runs, ranges_at
from skwls.runs._pools import in_flight
from skwls.runs._results import Outputs
from skwls.runs._revisions import (
    Column,
    Layout,
    Revised,
    carried_gradient,
    carried_points,
    carried_results,
)
from skwls.runs._run_table import GivenRows, RunTable, Source, Status, run_keys
from skwls.runs._tables import Table, index_of, read_given, read_table
from skwls.runs._tally import Outcome
from skwls.runs._workers import Workers, count_workers, joblib_executor

__all__ = ["CommandOracle"]
