"""The [solver] table: three settings, and the parameters of the paper's methods."""

from contextlib import suppress
from typing import Any

from ioc_fem.checks import shown
from ioc_fem.errors import InputError
from ioc_fem.files import schema, values
from ioc_fem.files.document import canonical
from ioc_fem.files.faults import Faults
from ioc_fem.problem.problem import Settings


def settings(table: dict[str, Any], context: values.Context, faults: Faults) -> Settings:
    """The settings that are sound. The others are added to `faults`."""
    own = {key: table[key] for key in table if key in schema.TABLES["solver"]}
    keys, _ = schema.convert("solver", schema.TABLES["solver"], own, context, faults)
    further = {key: value for key, value in table.items() if key not in own}
    return Settings(**keys, options=_options(further, faults) if further else {})


def _options(table: dict[str, Any], faults: Faults) -> dict[str, Any]:
    from ioc_fem.solvers.paper import OPTION_NAMES, parse_options

    spelt = {canonical(name): name for name in OPTION_NAMES}
    options = {spelt.get(key, key): _option(value) for key, value in table.items()}
    while True:  # each round finds one fault
        try:
            parse_options(options)
        except InputError as error:
            faults.append(error)
            if faulty := [name for name in options if error.key == f"solver.{name}"]:
                del options[faulty[0]]
                continue
        return options


def _option(value: Any) -> Any:
    """Words in lower case, and numbers, quoted or not, as whole numbers where they are."""
    if isinstance(value, str) and (word := value.strip().lower()) in ("true", "false"):
        return word == "true"
    if isinstance(value, int) and abs(value) < 1e300:
        return value
    with suppress(InputError):
        number = values.number(value)
        return round(number) if number.is_integer() and abs(number) < 2**53 else number
    return value.strip().lower() if isinstance(value, str) else shown(value)
