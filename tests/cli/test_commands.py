"""The commands as a user runs them: what goes to which stream, and the exit codes."""

import csv
import json
import os
import pty
import re
import signal
import subprocess
import sys

import pytest

import spsearch
from spsearch.cli.output import write_rows
from spsearch.cli.reading import ReadOptions
from tests.support.commands import run_in_process
from tests.support.oracle import as_documents, random_texts
from tests.support.rest import run_cli

COMMAND = [sys.executable, "-m", "spsearch"]
NEWS = "Key;Body;year\n007;red fox;2019\n1e5;red fox den;2021\nc;red sea;2022\n"


def jsonl(path, documents):
    path.write_text("".join(json.dumps(document) + "\n" for document in documents))
    return path


@pytest.fixture(params=["folder", "server"])
def target(request, tmp_path, new_target):
    return new_target(request.getfixturevalue("server_url") if request.param == "server" else str(tmp_path))


@pytest.fixture
def folder(tmp_path):
    with spsearch.create(tmp_path / "index") as index:
        index.add(
            [{"id": "a", "text": "red fox"}, {"id": "b", "text": "red den"}, {"id": "c", "text": "sea"}]
        )
    return tmp_path / "index"


def test_from_a_file_to_hits(target, tmp_path):
    (tmp_path / "news.csv").write_text(NEWS)
    for flags in (["--text-field", "Body", "--id-field", "Key"], []):  # The index remembers them.
        indexed = run_in_process("index", target, tmp_path / "news.csv", *flags, "--json")
        assert json.loads(indexed.stdout) == {"indexed": 3, "skipped": 0, "documents": 3}, indexed.stderr
    found = json.loads(
        run_in_process("like", target, "--id", "007", "--where", "year>=2020", "--json").stdout
    )
    assert ([hit["id"] for hit in found["hits"]], found["exact"]) == (["1e5", "c"], True)
    table = run_cli("like", target, "--file", "-", "--explain", "-k", "1", input="Red fox den").stdout
    assert all(words in table for words in ("1e5", "1.000", "between", "den"))
    assert "Deleted 1" in run_in_process("delete", target, "c").stdout
    assert json.loads(run_in_process("info", target, "--json").stdout)["documents"] == 2
    assert "OK" in run_in_process("verify", target).stdout


def test_the_reading_flags_reach_the_reader(tmp_path):
    (tmp_path / "a.tsv").write_text("key\ttitle\tbody\n1\ta\tb\n")
    reader = ReadOptions(text_field=["title"], id_field="key", delimiter="tab").reader([tmp_path / "a.tsv"])
    assert (reader.text_fields, reader.id_field) == (("title",), "key")


def test_a_broken_line_stops_with_its_place_and_skip_bad_goes_on(target, tmp_path):
    file = tmp_path / "news.jsonl"
    file.write_text('{"id": "a", "text": "fox"}\n{"id": "b", "text\n{"id": "c", "text": "den"}\n')
    stopped = run_in_process("index", target, file)
    assert (stopped.returncode, stopped.stdout) == (1, "")
    assert all(words in stopped.stderr for words in ("news.jsonl, line 2", "Indexed before it: 1"))
    assert "Indexed 2 documents, skipped 1" in run_in_process("index", target, file, "--skip-bad").stdout


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        (["like", "{}", "--id", "nobody"], 1, "'nobody'"),
        (["like", "{}", "--id", "a", "-k", "0"], 2, "k is 0"),
        (["like", "{}"], 2, "--id, --text, --file or --document"),
        (["like", "{}", "--id", "a", "--where", "year"], 2, "no comparison"),
        (["like", "{}", "--id", "a", "--filter", '{{"match_all": {{}}}}'], 2, "needs a server"),
        (["like", "{}", "--document", "absent.json"], 1, "error: Cannot read absent.json"),
        (["info", "localhost/news"], 2, "http://"),
        (["info", "http:/localhost:9200/news"], 2, "http://"),
        (["neighbors", "{0}", "-o", "{0}/absent/x.csv"], 1, "absent/x.csv"),
        (["index", "{}", "-", "--text-field", "body"], 2, "those names"),
        (["info", "{}-absent"], 1, "index-absent"),
        (["index", "{}", "absent.csv"], 1, "absent.csv"),
        (["index", "{}", "-", "--analyzer", "english"], 2, "made with the analyzer standard"),
        (["sync", "{}"], 2, "needs a server"),
    ],
)
def test_bad_input_gets_one_line_and_no_traceback(folder, arguments, code, message):
    run = run_in_process(*(argument.format(folder) for argument in arguments))
    assert (run.returncode, run.stdout, run.stderr.count("\n")) == (code, "", 1)
    assert message in run.stderr


def test_a_documents_text_stays_text(tmp_path):
    hostile = "=1+1 \x1b[2J\x9b[bold red]\u202e"
    with spsearch.create(tmp_path / "index") as index:
        index.add([{"id": hostile, "text": f"fox {hostile}"}, {"id": "b", "text": "fox"}])
    table = run_in_process("like", tmp_path / "index", "--id", "b").stdout
    as_json = run_in_process("like", tmp_path / "index", "--id", "b", "--json").stdout
    sheet = run_in_process("neighbors", tmp_path / "index", "--field", hostile).stdout
    assert not set("\x1b\x9b\u202e") & set(table + as_json + sheet)
    assert "[bold red]" in table
    assert json.loads(as_json)["hits"][0]["id"] == hostile
    header, first, *_ = csv.reader(sheet.splitlines())
    assert header[-1].startswith("'=1+1") and first[0].startswith("'=1+1")


@pytest.mark.parametrize("name", ["kept.jsonl", "link.jsonl"])
def test_an_output_file_is_replaced_only_by_a_whole_one_and_stays_private(folder, tmp_path, name):
    kept, link = tmp_path / "kept.jsonl", tmp_path / "link.jsonl"
    kept.write_text("yesterday")
    kept.chmod(0o600)
    link.symlink_to(kept)
    assert run_in_process("export", folder, "--where", "text!=sea", "-o", tmp_path / name).returncode == 2
    assert kept.read_text() == "yesterday"
    assert run_in_process("export", folder, "-o", tmp_path / name).returncode == 0
    assert (len(kept.read_text().splitlines()), kept.stat().st_mode & 0o777) == (3, 0o600)
    assert link.is_symlink() and set(tmp_path.iterdir()) == {folder, kept, link}


def test_two_writers_of_one_file_do_not_mix_their_rows(tmp_path):
    output = tmp_path / ("long" * 62 + ".jsonl")  # The longest name that a file system takes, or nearly.

    def interrupted():
        yield {"writer": 1}
        write_rows([{"writer": 2}] * 9, (), output, as_json=True)

    write_rows(interrupted(), (), output, as_json=True)
    assert output.read_text() == '{"writer":1}\n'


def test_a_closed_pipe_ends_quietly(folder):
    reading, writing = os.pipe()
    os.close(reading)
    run = subprocess.run([*COMMAND, "like", folder, "--id", "a"], stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert (run.returncode, run.stderr) == (1, b"")


def test_ctrl_c_ends_quietly_and_leaves_a_sound_index(target):
    lines = "".join(json.dumps(document) + "\n" for document in as_documents(random_texts(12_000))).encode()
    with subprocess.Popen(
        [*COMMAND, "index", target, "-"],
        stdin=subprocess.PIPE,
        stderr=subprocess.PIPE,
        # A shell starts its background jobs with the signal ignored, and their children inherit that.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as run:
        run.stdin.write(lines)  # Far more than a pipe holds, so this returns once indexing is under way.
        run.send_signal(signal.SIGINT)
        assert run.wait(120) == 130
        assert re.sub(rb"Indexing: [\d,]+\n", b"", run.stderr.read()).strip() == b""  # Progress may show.
    with spsearch.open(target) as index:
        index.add([{"id": "later", "text": "w1"}])
        assert index.verify(queries=1).problems == ()


def test_a_terminal_gets_a_progress_bar(tmp_path):
    file = jsonl(tmp_path / "news.jsonl", as_documents(random_texts(50)))
    screen, terminal = pty.openpty()
    environment = os.environ | {"TERM": "xterm"}
    subprocess.run(
        [*COMMAND, "index", tmp_path / "index", file], stderr=terminal, env=environment, check=True
    )
    os.close(terminal)
    assert b"Indexing" in os.read(screen, 65536)
    os.close(screen)


def test_help_and_a_server_query_load_nothing_heavy(server_url, new_target):
    target = new_target(server_url)
    spsearch.create(target).add([{"id": "a", "text": "fox"}])
    for arguments in (["--help"], ["like", target, "--text", "fox"]):
        run = subprocess.run(
            [sys.executable, "-X", "importtime", *COMMAND[1:], *arguments], capture_output=True
        )
        loaded = {line.rpartition("|")[2].strip() for line in run.stderr.decode().splitlines()}
        assert (run.returncode, "spsearch" in loaded) == (0, True)
        assert not loaded & {"numba", "scipy", "sklearn", "matplotlib", "pyarrow", "starlette", "uvicorn"}
