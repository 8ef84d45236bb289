"""Reads a covariance model from the command line, spelled as in Python and as results print it."""

import argparse
import ast

from ..covariance import Cauchy, Covariance, Exponential, Gaussian, Matern, PowerLaw, Spherical

_MODELS = {
    model.__name__.lower(): model for model in (Exponential, Spherical, Matern, Gaussian, Cauchy, PowerLaw)
}
_EXAMPLE = "'Matern(2, 30, nu=1.5) + Exponential(variance=1, length=(100, 200), angle=30)'"
_LONGEST = 2000


def add_covariance_option(parser: argparse._ActionsContainer) -> None:
    """Add ``--covariance``, which sets ``args.covariance`` to a model or None."""
    parser.add_argument(
        "--covariance", type=parse_covariance, metavar="MODEL", help=f"such as {_EXAMPLE} (default: fitted)"
    )


def parse_covariance(text: str) -> Covariance:
    """Build the model that a text names. The text is parsed and never run."""
    try:
        if len(text) > _LONGEST:
            raise SyntaxError
        return _build(ast.parse(text.strip(), mode="eval").body)
    except (SyntaxError, RecursionError):
        names = ", ".join(model.__name__ for model in _MODELS.values())
        raise argparse.ArgumentTypeError(
            f"write a sum of {names} with their numbers, like {_EXAMPLE}"
        ) from None
    except (ValueError, TypeError, OverflowError) as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def _build(node: ast.expr) -> Covariance:
    match node:
        case ast.BinOp(left, ast.Add(), right):
            return _build(left) + _build(right)
        case ast.Call(ast.Name(name), values, keywords) if name.lower() in _MODELS:
            try:
                numbers = [ast.literal_eval(value) for value in values]
                named = {str(keyword.arg): ast.literal_eval(keyword.value) for keyword in keywords}
            except ValueError:
                raise SyntaxError from None
            return _MODELS[name.lower()](*numbers, **named)
    raise SyntaxError
