"""Rules that combine tests, such as "A and (B or C)" or "2 of A,B,C". Parsed, never run."""

import re
from collections.abc import Sequence
from typing import NamedTuple, NoReturn

import numpy as np

from raterlens.common.arrays import BoolArray
from raterlens.common.notices import InputError, listing

_MOST_TESTS, _LONGEST = 10, 300
_WORD = re.compile(r"[(),]|[^\s(),]+")


class Rule(NamedTuple):
    tests: list[int]  # those that it names
    positive: BoolArray  # with an axis of two results for each of those


def parse_rule(text: str, tests: Sequence[str]) -> Rule:
    parser = _Parser(text, tests)
    positive = parser.any_of()
    if parser.tokens:
        parser.refuse('"and" or "or"')
    return Rule(parser.named, np.broadcast_to(positive, (2,) * len(parser.named)))


def find_test(name: str, tests: Sequence[str], where: str) -> int:
    found = [j for j, test in enumerate(tests) if test == name]
    found += [j for j, test in enumerate(tests) if test.casefold() == name.casefold()]
    if not found:
        raise InputError(f'{where} names "{name}", but the tests are {listing(tests, 30)}.')
    return found[0]


class _Parser:
    """Recursive descent, in which "not" binds before "and", and "and" before "or"."""

    def __init__(self, text: str, tests: Sequence[str]) -> None:
        self.text, self.tests, self.tokens = text, tests, list[int | str]()
        if len(text) > _LONGEST:
            raise InputError(f"A rule can have {_LONGEST} characters.")
        rest, longest_first = text.strip(), sorted(tests, key=len, reverse=True)
        names = re.compile(rf'"?({"|".join(map(re.escape, longest_first))})"?(?![^\s(),])', re.I)
        while match := names.match(rest) or _WORD.match(rest):
            counts = re.match(r"\d+\s+of\b", rest, re.I)  # though a test may be called 2
            named = match.re is names and not counts
            self.tokens.append(find_test(match[1], tests, "") if named else match[0])
            rest = rest[match.end() :].strip()
        self.named = sorted({token for token in self.tokens if isinstance(token, int)})
        if len(self.named) > _MOST_TESTS:
            raise InputError(f'The rule "{text}" has over {_MOST_TESTS} tests.')

    def any_of(self) -> BoolArray:
        result = self.all_of()
        while self.took("or"):
            result = result | self.all_of()
        return result

    def all_of(self) -> BoolArray:
        result = self.one()
        while self.took("and"):
            result = result & self.one()
        return result

    def one(self) -> BoolArray:
        if self.took("not"):
            return ~self.one()
        if self.took("("):
            return self.closed(self.any_of())
        first = self.tokens[0] if self.tokens else ""
        if isinstance(first, str) and first.isdecimal() and self.took(first):
            return self.at_least(int(first))
        return self.test()

    def at_least(self, count: int) -> BoolArray:
        if not self.took("of"):
            self.refuse('"of"')
        bracketed, results = self.took("("), [self.test()]
        while self.took(","):
            results.append(self.test())
        if not 1 <= count <= len(results):
            raise InputError(f'The rule "{self.text}" asks for {count} of {len(results)} tests.')
        result = np.asarray(sum(r.astype(int) for r in results) >= count)
        return self.closed(result) if bracketed else result

    def test(self) -> BoolArray:
        if not self.tokens or not isinstance(token := self.tokens[0], int):
            self.refuse(f"one of the tests {listing(self.tests, 30)}")
        del self.tokens[0]
        return np.array([False, True]).reshape([2 if j == token else 1 for j in self.named])

    def closed(self, result: BoolArray) -> BoolArray:
        if not self.took(")"):
            self.refuse('")"')
        return result

    def took(self, word: str) -> bool:
        if (
            found := bool(self.tokens)
            and str(self.tokens[0]).casefold() == word
            and isinstance(self.tokens[0], str)
        ):
            del self.tokens[0]
        return found

    def refuse(self, wanted: str) -> NoReturn:
        token = self.tokens[0] if self.tokens else None
        found = (
            "ends"
            if token is None
            else f'has "{self.tests[token] if isinstance(token, int) else token}"'
        )
        raise InputError(
            f'The rule "{self.text}" {found} where it needs {wanted}. Write it like "A and B", '
            '"A or not B" or "2 of A,B,C".'
        )
