"""Questions on the terminal. Each is repeated until its answer can be used."""

from collections.abc import Callable, Mapping
from typing import TypeVar

from aliquot.metrology.errors import InputError

AnswerT = TypeVar("AnswerT")


def ask(question: str, parse: Callable[[str], AnswerT], default: str = "") -> AnswerT:
    """`parse` raises `InputError` to have the question asked again. An empty answer means `default`."""
    while True:
        try:
            answer = input(f"{question}{f' [{default}]' if default else ''}: ").strip() or default
        except EOFError:
            raise InputError("the input ended before the last question, so nothing was written.") from None
        try:
            if not answer.isprintable():
                raise InputError("it holds a character that cannot be printed")
            return parse(answer)
        except InputError as error:
            print(f"  That cannot be used: {str(error).rstrip('.')}.")


def choose(
    question: str,
    options: Mapping[str, str],
    otherwise: Callable[[str], str] | None = None,
    *,
    first: bool = False,
) -> str:
    """The key of the option that is chosen by its number or a part of its text.

    `otherwise` takes any answer that is not a number or key of the options.
    With `first`, an empty answer chooses the first option.
    """
    keys = {str(number): key for number, key in enumerate(options, 1)}
    print(f"\n{question}")
    for number, key in keys.items():
        print(f"  {number:>2}  {options[key]}")

    def parse(answer: str) -> str:
        if answer in keys or answer in options:
            return keys.get(answer, answer)
        if otherwise:
            return otherwise(answer)
        # A mistyped number must not choose a model that has those digits in its name.
        word = "" if answer.isdigit() else answer.casefold()
        named = [number for number, key in keys.items() if word and word in options[key].casefold()]
        if len(named) == 1:
            print(f"  {options[keys[named[0]]]}")
            return keys[named[0]]
        raise InputError(f"give {' or '.join(named) or f'a number from 1 to {len(keys)}'}")

    return ask("Your choice", parse, "1" if first and keys else "")
