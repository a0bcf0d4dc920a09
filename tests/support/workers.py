"""A pytest plugin that shares the tests among pytest-xdist's workers, so that each server starts once.

All tests of one server form a group, and the others form a group for each file. A worker that runs out of
tests takes the largest group that is left. So the workers end together, unless one group takes over half
of the time. The summary shows whether that is so.
"""

from collections import Counter

import pytest

from tests.support.servers import CHOSEN, DEFAULT, SECURED_ELASTICSEARCH


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        group = _server_of(item) or item.path.stem
        item.add_marker(pytest.mark.xdist_group(group))
        item.user_properties.append(("group", group))  # For the summary.


def pytest_terminal_summary(terminalreporter):
    by_worker, by_group = Counter(), Counter()
    for reports in terminalreporter.stats.values():
        for report in reports:
            if isinstance(report, pytest.TestReport) and (worker := getattr(report, "worker_id", None)):
                by_worker[worker] += report.duration
                by_group[dict(report.user_properties).get("group")] += report.duration
    for title, seconds in (("workers", by_worker), ("slowest groups", by_group)):
        if seconds:
            listed = ", ".join(f"{name} {total:.0f} s" for name, total in seconds.most_common(8))
            terminalreporter.write_line(f"{title}: {listed}")


def _server_of(item):
    if "secured_url" in item.fixturenames:
        return "secured"
    if "secured_elasticsearch_url" in item.fixturenames:
        return SECURED_ELASTICSEARCH
    chosen = item.callspec.params.values() if hasattr(item, "callspec") else ()
    named = next((value for value in chosen if isinstance(value, str) and value in CHOSEN), None)
    asks_late = any(isinstance(value, str) and value == "server" for value in chosen)
    return named or (DEFAULT if asks_late or "server_url" in item.fixturenames else None)
