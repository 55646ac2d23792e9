"""The `ringwatch` command. Each subcommand imports what it needs, so that `--help` loads no compiler."""

import gc
import os
import sys
from pathlib import Path
from typing import Annotated, Any, Literal

import typer
from typer.core import TyperGroup

from detectors.rules.rule import MAX_HOPS
from pipeline.common.exits import guarded


class _Commands(TyperGroup):
    def resolve_command(self, ctx: Any, args: list[str]) -> Any:
        if sum(word.partition("=")[0] in ("-c", "--config") for word in args) > 1:
            from pipeline.common.terminal import warn

            warn("-c is given more than once, and only the last is read; put all the rules into one file")
        return super().resolve_command(ctx, args)


app = typer.Typer(
    cls=_Commands,
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _count(help: str) -> Any:
    return typer.Option(min=1, max=1024, metavar="N", help=help)


ConfigFile = Annotated[Path, typer.Option("--config", "-c", metavar="FILE", help="The YAML configuration.")]
Columns = Annotated[
    str | None, typer.Option(metavar="NAMES", help="All the columns in order, as in source,target,time.")
]
Since = Annotated[
    str | None,
    typer.Option(metavar="TIME", help="Of a topic, read what was written from then on, or as in 7d."),
]
Until = Annotated[
    str | None, typer.Option(metavar="TIME", help="Of a topic, read what was written up to then.")
]
ReplayedSince = Annotated[
    str | None,
    typer.Option(
        metavar="TIME", help="Earlier rows of files only fill the window. A topic is read from then on."
    ),
]
ReplayedUntil = Annotated[str | None, typer.Option(metavar="TIME", help="Leave out what is later.")]
Transactions = Annotated[
    list[Path],
    typer.Argument(
        metavar="FILE",
        help="CSV, JSON, Parquet, Avro or .xlsx, or a folder; - is standard input, and kafka: the topic.",
    ),
]
Attempt = Annotated[
    str | None,
    typer.Option(metavar="FIELD", help="With --label, count the attempts that this field names, by label."),
]
Threads = Annotated[int | None, _count("Search threads. [default: one for each core]")]
Workers = Annotated[int | None, _count("Search on this many Ray workers, each with --threads.")]
RayAddress = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Use this Ray cluster: host:port, or auto. [default: a local Ray]"),
]


def _output(help: str) -> Any:
    return typer.Option(metavar="FILE", help=help)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"ringwatch {version('ringwatch')}")
        raise typer.Exit


@app.callback()
def ringwatch(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Report the cycles, chains and fans that transactions complete. Start with `ringwatch demo`."""


@app.command()
def demo(
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="Picks the generated stream.")] = 1,
    save: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Also keep the stream and its configuration here.")
    ] = None,
) -> None:
    """Find planted rings in a generated stream of payments."""
    with guarded() as run:
        from pipeline.commands.demo.command import demo

        run(lambda: demo(seed, save))


@app.command()
def init(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="Transactions, in any form that replay reads.")
    ],
    columns: Columns = None,
    config: Annotated[
        Path | None,
        typer.Option("--config", "-c", metavar="FILE", help="For kafka:, a file with a kafka section."),
    ] = None,
    since: Since = None,
    until: Until = None,
) -> None:
    """Print a configuration that works for this file or topic."""
    with guarded() as run:
        from pipeline.commands.init.command import init
        from pipeline.commands.inputs import TimeRange

        run(lambda: init(file, columns, config, TimeRange(since, until)))


@app.command()
def replay(
    files: Transactions,
    config: ConfigFile,
    as_is: Annotated[
        bool, typer.Option("--as-is", help="Keep the order of the rows, and stream them in constant memory.")
    ] = False,
    since: ReplayedSince = None,
    until: ReplayedUntil = None,
    threads: Threads = None,
    workers: Workers = None,
    ray_address: RayAddress = None,
    split: Annotated[
        Literal["auto", "copies", "time", "shards"], typer.Option(help="How the workers divide the work.")
    ] = "auto",
    batch_size: Annotated[
        int, typer.Option(min=1, max=1 << 20, metavar="N", help="Transactions searched together.")
    ] = 16_384,
    report: Annotated[Path | None, _output("Write a page of cases, as HTML.")] = None,
    label: Annotated[
        str | None,
        typer.Option(metavar="FIELD", help="Give each rule's precision and recall against this field."),
    ] = None,
    attempt: Attempt = None,
    against: Annotated[
        Path | None, _output("Show what -c gains and loses against this older configuration.")
    ] = None,
    backtest: Annotated[Path | None, _output("Write the figures of the back-test, as JSON.")] = None,
    hops: Annotated[
        Path | None, _output("Write a row for each hop of each alert: .csv, .tsv, .parquet or .jsonl.")
    ] = None,
    features: Annotated[
        Path | None, _output("Write each transaction's features: .csv, .tsv, .parquet or .jsonl.")
    ] = None,
    incomplete: Annotated[
        Path | None,
        _output("Write the searches that ran out of budget and found nothing here."),
    ] = None,
    shadow: Annotated[Path | None, _output("Write the alerts of shadow rules here.")] = None,
    rejected: Annotated[Path | None, _output("Write the line and cause of every rejected row here.")] = None,
) -> None:
    """Run files through the rules, in time order.

    Alerts go to standard output: readable on a terminal, JSON Lines otherwise.
    """
    with guarded() as run:
        from pipeline.settings.config import load_config

        loaded = load_config(config)

        from pipeline.commands.inputs import TimeRange
        from pipeline.commands.outputs import standard_output
        from pipeline.commands.replay.command import ReplayOptions, replay
        from pipeline.engine.placement import Placement

        options = ReplayOptions(
            as_is=as_is,
            times=TimeRange(since, until),
            placement=Placement(threads, workers, ray_address, split),
            batch_size=batch_size,
            label=label,
            attempt=attempt,
            against=load_config(against) if against else None,
            backtest=backtest,
            incomplete=incomplete,
            shadow=shadow,
            rejected=rejected,
            report=report,
            hops=hops,
            features=features,
        )
        run(lambda: replay(files, loaded, options, standard_output()))


@app.command()
def train(
    files: Transactions,
    config: ConfigFile,
    label: Annotated[
        str, typer.Option(metavar="FIELD", help="The field, or attribute of accounts, that marks fraud.")
    ],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="[default: model.file, or else model.txt]"),
    ] = None,
    attempt: Attempt = None,
    since: ReplayedSince = None,
    until: ReplayedUntil = None,
    threads: Annotated[int | None, _count("For searching and fitting. [default: one for each core]")] = None,
) -> None:
    """Fit a model to a labelled past, and show how it does on the last fifth."""
    with guarded() as run:
        from pipeline.settings.config import load_config

        loaded = load_config(config, scored=False)

        from pipeline.commands.inputs import TimeRange
        from pipeline.commands.train import TrainOptions, train
        from pipeline.engine.placement import Placement

        times, placement = TimeRange(since, until), Placement(threads)
        options = TrainOptions(label=label, attempt=attempt, output=output, times=times, placement=placement)
        run(lambda: train(files, loaded, options))


@app.command()
def report(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="ALERTS", help="JSON Lines; - is standard input, and kafka: the alerts topic."
        ),
    ],
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="FILE", help="[default: standard output, or on a terminal report.html]"
        ),
    ] = None,
    config: Annotated[
        Path | None, typer.Option("--config", "-c", metavar="FILE", help="Lets the page quote the rules.")
    ] = None,
    since: Since = None,
    until: Until = None,
) -> None:
    """Make a page of cases and rings from alerts, such as the service's."""
    with guarded():
        from pipeline.commands.inputs import TimeRange
        from pipeline.commands.report.command import report
        from pipeline.settings.config import load_config

        report(files, output, load_config(config) if config else None, TimeRange(since, until))


@app.command()
def check(
    config: ConfigFile,
    sample: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Also try it on these records; kafka: is the topic."),
    ] = None,
    since: Since = None,
    until: Until = None,
    workers: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Also check that the service can run with workers.")
    ] = None,
) -> None:
    """Report every fault in a configuration, and rules that can never match."""
    with guarded():
        from pipeline.commands.check import check
        from pipeline.commands.inputs import TimeRange

        check(config, sample, TimeRange(since, until), workers)


@app.command()
def paths(
    arguments: Annotated[
        list[str],
        typer.Argument(
            metavar="[FILE] SOURCE TARGET",
            help="Transactions or edges, in any form that replay reads; the account that the money left; "
            "and the one that it reached.",
        ),
    ],
    url: Annotated[
        str | None,
        typer.Option(
            "--url", metavar="URL", help="Ask a running service, not a FILE. The token is $RINGWATCH_TOKEN."
        ),
    ] = None,
    max_hops: Annotated[
        int | None,
        typer.Option(min=1, max=MAX_HOPS, metavar="K", help="The longest path. [default: the rule's]"),
    ] = None,
    config: Annotated[
        Path | None, typer.Option("--config", "-c", metavar="FILE", help="Says which columns are which.")
    ] = None,
    rule: Annotated[str | None, typer.Option(metavar="NAME", help="Apply this rule's filters.")] = None,
    columns: Columns = None,
    since: Annotated[str | None, typer.Option(metavar="TIME", help="Only transactions from then on.")] = None,
    until: Annotated[
        str | None, typer.Option(metavar="TIME", help="Only transactions up to then, inclusive.")
    ] = None,
    count: Annotated[bool, typer.Option("--count", help="Print only the number of paths.")] = False,
    limit: Annotated[int | None, typer.Option(min=0, metavar="N", help="Stop after this many paths.")] = None,
    explain: Annotated[
        bool, typer.Option("--explain", help="Show the index, estimates, plans and times.")
    ] = False,
    strategy: Annotated[
        Literal["auto", "dfs", "join"], typer.Option(help="Changes only the speed.")
    ] = "auto",
    threads: Threads = None,
) -> None:
    """List the ways in which money could have gone from one account to another, shortest first."""
    if len(arguments) != (2 if url else 3):
        raise typer.BadParameter("give FILE SOURCE TARGET, or --url URL SOURCE TARGET")
    source, target = arguments[-2:]
    if url:
        for_files: dict[str, object] = {
            "--config": config,
            "--columns": columns,
            "--since": since,
            "--until": until,
        }
        for_files |= {
            "--count": count,
            "--explain": explain,
            "--strategy": strategy != "auto",
            "--threads": threads,
        }
        if given := [option for option, value in for_files.items() if value]:
            raise typer.BadParameter(f"{given[0]} is for a FILE, and cannot be used with --url")
        with guarded() as run:
            from pipeline.commands.paths.remote import ask_for_paths

            run(lambda: ask_for_paths(url, source, target, max_hops, rule, limit))
        return
    with guarded() as run:
        from pipeline.commands.paths.command import PathOptions, find_paths
        from pipeline.commands.paths.setup import path_config

        options = PathOptions(max_hops, since, until, count, limit, explain, strategy, threads)
        loaded = path_config(config, rule, columns, max_hops)
        run(lambda: find_paths(Path(arguments[0]), source, target, loaded, options))


@app.command("run")
def run_service(
    config: ConfigFile,
    threads: Threads = None,
    workers: Workers = None,
    ray_address: RayAddress = None,
    split: Annotated[
        Literal["auto", "copies", "shards"], typer.Option(help="How the workers divide the work.")
    ] = "auto",
) -> None:
    """Consume transactions from Kafka and publish alerts, until SIGTERM."""
    with guarded():
        from pipeline.settings.config import load_config

        loaded = load_config(config)

        from pipeline.commands.run import serve
        from pipeline.engine.placement import Placement

        serve(loaded, Placement(threads, workers, ray_address, split))


@app.command()
def feed(
    config: ConfigFile,
    file: Annotated[
        Path | None, typer.Argument(metavar="FILE", help="In any form that replay reads.")
    ] = None,
    rate: Annotated[
        float | None, typer.Option(min=0.001, metavar="N", help="Transactions a second. [default: unlimited]")
    ] = None,
    limit: Annotated[int | None, typer.Option(min=0, metavar="N", help="Stop after this many.")] = None,
    generate: Annotated[
        bool, typer.Option("--generate", help="Send the demo's payments, without end.")
    ] = False,
) -> None:
    """Send a file to the service's topic, in time order."""
    if bool(file) == generate:
        raise typer.BadParameter("give either a FILE or --generate")
    with guarded():
        from pipeline.commands.feed import feed
        from pipeline.settings.config import load_config

        feed(file, load_config(config), rate, limit)


def tune_process() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # NumPy's idle threads would spin on our cores.
    os.environ.setdefault("OMP_WAIT_POLICY", "passive")  # So would LightGBM's, which on busy cores stalls it.
    sys.setswitchinterval(0.001)  # A thread that comes out of a kernel waits this long for the GIL.
    gc.set_threshold(100_000)  # Imports and alerts make many objects, and no reference cycles worth a pause.


class _PandasHider:
    """Makes pandas look absent. No command uses it, but Arrow would spend 0.2 seconds on importing it."""

    def find_spec(self, name: str, _path: object, _target: object = None, /) -> None:
        if name == "pandas":
            raise ModuleNotFoundError("the ringwatch command does without pandas", name=name)


def main() -> None:
    tune_process()
    sys.meta_path.insert(0, _PandasHider())
    try:
        app(prog_name="ringwatch")
    finally:
        gc.freeze()  # Spares the exit a walk through every object.
