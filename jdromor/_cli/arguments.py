"""The command line's grammar. Imports nothing heavy, so that help and usage errors are instant."""

import argparse
import difflib
import math
import re
from collections.abc import Callable
from functools import partial
from typing import NoReturn

from jdromor import __version__
from jdromor._limits import DEFAULT_MAX_STATES

_MODEL_HELP = "a .mat or .npz file, a workbook, or a set of Matrix Market or CSV files"
_INPUTS_HELP = (
    "Ordinary inputs are noise of covariance Q. The bound holds for a ball of inputs around them: "
    "all that differ from them by an RMS size of at most RHO."
)
_OUTPUTS_HELP = "Each output's error is multiplied by W. Relative weights make all count alike."


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"jdromor: error: {message}. See {self.prog} --help.\n")

    def _parse_optional(self, word: str) -> object:  # type: ignore[override]
        # No option starts with a digit, so -1e-3 and -1,2 are values.
        if re.match(r"-\.?\d", word):
            return None
        # argparse would first complain of a missing option, which is often the one mistyped.
        name, known = word.partition("=")[0], self._option_string_actions
        if self._subparsers is None and re.fullmatch(r"--\S+", name) and name not in known:
            guesses = difflib.get_close_matches(name, known, n=1)
            self.error(f"there is no option {name}" + "".join(f"; try {one}" for one in guesses))
        return super()._parse_optional(word)


def _number(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise argparse.ArgumentTypeError(f"{text!r} is not a finite number; write one like 0.5")
    return value


def _positive(text: str) -> float:
    if (value := _number(text)) <= 0:
        raise argparse.ArgumentTypeError(f"{text} is not positive; give a period above 0")
    return value


def _numbers(text: str) -> list[float]:
    return [_number(part) for part in text.split(",")]


def _fraction(text: str) -> float:
    return _number(text[:-1]) / 100 if text.endswith("%") else _number(text)


def _pair(text: str) -> tuple[float, ...]:
    if len(values := _numbers(text)) != 2:
        raise argparse.ArgumentTypeError(f"{text!r} is not two numbers; write them like 0,2.5")
    return tuple(values)


def _counts(text: str) -> list[int]:
    if not re.fullmatch(r"(\s*\+?0*[1-9]\d*\s*,)+", text + ","):
        raise argparse.ArgumentTypeError(f"{text!r} is not whole numbers from 1, like 2 or 1,3")
    return list(dict.fromkeys(map(int, text.split(","))))


def _weights(text: str) -> list[float] | str:
    return text if text.isalpha() else _numbers(text)


def _columns(text: str) -> list[str | int]:
    parts = [part.strip() for part in text.split(",")]
    if "0" in parts:
        raise argparse.ArgumentTypeError("columns are counted from 1")
    return [int(part) - 1 if part.isdecimal() else part for part in parts]


def _decimal(text: str) -> str:
    marks = {"point": ".", ".": ".", "comma": ",", ",": ","}
    if text not in marks:
        raise argparse.ArgumentTypeError(f"{text!r} is not a decimal mark; use point or comma")
    return marks[text]


def _names(text: str) -> list[tuple[str, str]]:
    pairs = [part.partition("=") for part in text.split(",")]
    if not all(equals for _, equals, _ in pairs):
        raise argparse.ArgumentTypeError(f"{text!r} is not like E=M or A=Af,B=Bf,C=Cf")
    return [(role.strip(), name.strip()) for role, _, name in pairs]


def _add_choices(add: Callable[..., object], prefix: str = "") -> None:
    """Which of a file's variables make the model."""
    add(f"--{prefix}variable", metavar="NAME", help="the struct or ss object, if there are several")
    add(
        f"--{prefix}names",
        type=_names,
        action="extend",
        metavar="E=M,A=Af",
        help="the file's names for the matrices; D= leaves one out",
    )


def _add_model(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help=_MODEL_HELP)
    group = parser.add_argument_group("reading MODEL")
    add, flag = group.add_argument, partial(group.add_argument, action="store_true")
    add("--discretize", type=_positive, metavar="DT", help="sample it by zero-order hold")
    domain = group.add_mutually_exclusive_group().add_argument
    domain("--continuous", dest="dt", action="store_const", const=0.0, help="it is continuous")
    domain("--discrete", dest="dt", action="store_const", const=True, help="it is discrete")
    domain("--dt", type=_positive, metavar="PERIOD", help="it is discrete, with this period")
    flag("--states-as-outputs", help="use C = I if it has no C")
    _add_choices(add)
    add("--inputs", type=_counts, metavar="I,J", help="keep only these inputs, counted from 1")
    add("--outputs", type=_counts, metavar="I,J", help="keep only these outputs, counted from 1")
    add("--rayleigh", type=_pair, metavar="ALPHA,BETA", help="damp by ALPHA*mass + BETA*stiffness")
    add("--damping-ratio", type=_fraction, metavar="Z", help="damp every mode alike: 0.02 or 2%%")
    route = partial(group.add_mutually_exclusive_group().add_argument, dest="sparse", default=None)
    route("--dense", action="store_false", help="work on dense matrices, however they are stored")
    route("--sparse", action="store_true", help="compress it as a sparse model, however small")
    add("--decimal", type=_decimal, metavar="MARK", help="point or comma, in ambiguous text files")
    add("--max-states", type=int, metavar="N", help="limit for dense work (default: %(default)s)")
    flag("--keep-unstable", help="keep the poles that do not decay; the bound is for the rest")
    parser.set_defaults(max_states=DEFAULT_MAX_STATES)


def _add_ball(parser: argparse.ArgumentParser, *, many_radii: bool) -> None:
    group = parser.add_argument_group("the inputs", _INPUTS_HELP)
    add, source = group.add_argument, group.add_mutually_exclusive_group().add_argument
    source("--covariance", metavar="Q", help="a file, or a diagonal like 0.01,1 (default: all 1)")
    source("--samples", metavar="LOG", help="estimate the ball from this log of the inputs")
    add("--sheet", metavar="NAME", help="the sheet or variable that holds LOG or Q")
    if many_radii:
        add("--radius", type=_numbers, metavar="RHO,...", help="default: the ball saved in REDUCED")
    else:
        add("--radius", type=_number, metavar="RHO", help="default: 0, or the log's estimate")
    colour = group.add_mutually_exclusive_group().add_argument
    colour("--filter", metavar="FILE", help="a system that shapes the noise into the input")
    colour("--band", type=_pair, metavar="LOW,HIGH", help="confine the inputs to this band, in Hz")
    kind = partial(group.add_mutually_exclusive_group().add_argument, action="store_true")
    kind("--correlated", help="allow any signal of RMS size RHO beside the noise")
    kind("--independent", help="take the log's rows as independent, even if they are not")
    add("--mean", type=_numbers, metavar="U,...", help="fixed input mean; 0 for none")
    add("--columns", type=_columns, metavar="A,B", help="the log's inputs, by name or number")
    add("--confidence", type=_fraction, metavar="P", help="of the log's radius (default: 0.95)")
    add("--sample-period", type=_positive, metavar="H", help="the log's, if MODEL is continuous")
    add = parser.add_argument_group("the outputs", _OUTPUTS_HELP).add_argument
    add("--output-weights", type=_weights, metavar="W,...", help="like 1,100, or the word relative")


def _add_results(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("results").add_argument
    add("--output", metavar="FILE", help="save the model and its bound (.npz or .mat)")
    add("--plot", metavar="FILE", help="draw the result (.png, .pdf or .svg)")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="jdromor",
        description="Reduce a linear system to a small model, with a proven bound on its error "
        "for all random inputs near the ones that you describe.",
    )
    parser.add_argument("--version", action="version", version=f"jdromor {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, text: str) -> argparse.ArgumentParser:
        # Abbreviations would turn every new option into a break for someone's script.
        sub = commands.add_parser(name, help=text, description=text, allow_abbrev=False)
        sub.add_argument("--json", action="store_true", help="print one JSON object")
        return sub

    _add_results(command("demo", "reduce the paper's example"))

    reduce = command("reduce", "find a small model and certify its worst-case error")
    size = reduce.add_mutually_exclusive_group(required=True).add_argument
    size("--order", type=_counts, metavar="R", help="the number of states, or several like 4,6,8")
    size("--tolerance", type=_fraction, metavar="T", help="the relative RMS error allowed: 1%%")
    add, flag = reduce.add_argument, partial(reduce.add_argument, action="store_true")
    add("--effort", type=int, default=1, metavar="N", help="0 is quickest (default: 1)")
    add(
        "--slack",
        type=_fraction,
        metavar="S",
        help="let the worst case rise by this share, for less error on ordinary inputs (default: "
        "10%% with --samples, and otherwise 0)",
    )
    flag("--match-dc", help="give the model the system's exact steady-state gain")
    flag("--keep-feedthrough", help="give the model the system's D, whatever the ball")
    flag("--modal", help="give the model a block-diagonal A, with one block for each mode")
    _add_model(reduce)
    _add_ball(reduce, many_radii=False)
    _add_results(reduce)

    evaluate = command("evaluate", "certify a reduced model, from jdromor or any other tool")
    _add_model(evaluate)
    evaluate.add_argument("reduced", metavar="REDUCED", help="the reduced model, in any such form")
    _add_choices(evaluate.add_argument_group("reading REDUCED").add_argument, "reduced-")
    _add_ball(evaluate, many_radii=True)

    _add_model(command("info", "show sizes, time domain, stability margin and Hankel values"))
    return parser
