"""Put each command's own help in place of `<!-- commands -->`."""

import inspect
import re

import typer

from ioc_fem.cli import app as cli


def _text(words):
    plain = re.sub(r"([|*_<])", r"\\\1", " ".join(words.split()))
    return re.sub(r"--[\w-]+", r"`\g<0>`", plain)


def _section(name, command):
    context = command.context_class(command, info_name=name)
    records = filter(None, (parameter.get_help_record(context) for parameter in command.params))
    rows = ("| `{}` | {} |".format(own.replace("|", r"\|"), _text(text)) for own, text in records)
    usage = " ".join(command.collect_usage_pieces(context))
    return "\n".join(
        [
            f"## {name}\n\n{_text(inspect.cleandoc(command.help))}\n",
            f"```text\nioc-fem {name} {re.sub('[{}]', '', usage)}\n```\n",
            "| Argument | Meaning |\n|---|---|",
            *rows,
        ]
    )


def _fill(app, docname, source):
    if "<!-- commands -->" in source[0]:
        commands = typer.main.get_command(cli).commands
        sections = (_section(name, command) for name, command in commands.items())
        source[0] = source[0].replace("<!-- commands -->", "\n\n".join(sections))


def setup(app):
    app.connect("source-read", _fill)
