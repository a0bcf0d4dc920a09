"""Runs a command without a new process, which spares a test the second that one takes to start."""

import io
import warnings
from contextlib import redirect_stderr, redirect_stdout
from subprocess import CompletedProcess
from unittest.mock import patch

import pytest

from spsearch.cli.main import main


def run_in_process(*arguments):
    """As `run_cli`, for a command that reads no standard input. What would be a traceback is raised."""
    words, output, messages = ["spsearch", *map(str, arguments)], io.StringIO(), io.StringIO()
    with (
        patch("sys.argv", words),
        redirect_stdout(output),
        redirect_stderr(messages),
        warnings.catch_warnings(action="always"),
        pytest.raises(SystemExit) as ended,
    ):
        main()
    return CompletedProcess(words, ended.value.code, output.getvalue(), messages.getvalue())
