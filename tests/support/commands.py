"""Running `ringwatch`: in this process for speed, or in one of its own."""

import json
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import yaml
from typer.testing import CliRunner

from pipeline.cli import app
from tests.support.streams import settings

COMMAND = [sys.executable, "-m", "pipeline"]


class Result(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def alerts(self):
        assert self.status == 0, self.err
        return [json.loads(line) for line in self.out.split("\n") if line]


def ringwatch(*arguments, stdin=None):
    result = CliRunner().invoke(app, list(map(str, arguments)), input=stdin, catch_exceptions=False)
    return Result(result.exit_code, result.stdout, result.stderr)


def separately(*arguments, **options):
    done = subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, **options)
    return Result(done.returncode, done.stdout, done.stderr)


def write(name, content):
    """Write text, bytes or (as YAML) plain data."""
    if isinstance(content, dict):
        content = yaml.safe_dump(content, sort_keys=False)
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return Path(name)


def replay(content, *options, config=None, name="in.csv", **keywords):
    """Replay one file in the working directory. Keywords are as for `settings`."""
    write("rules.yaml", config or settings(**keywords))
    return ringwatch("replay", write(name, content), "-c", "rules.yaml", *options)


def as_csv(transfers):
    return "id,source,target,time\n" + "".join(f"{t.id},{t.source},{t.target},{t.time}\n" for t in transfers)


def sabotaged(statements):
    """The command, with these statements run first to put a fault into it."""
    return [sys.executable, "-c", f"{statements}\nfrom pipeline.cli import main\nmain()"]
