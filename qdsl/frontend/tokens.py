"""Text to tokens. Signs that word processors and other keyboards put in place of plain ones count as those."""

import contextlib
import hashlib
import sys
import threading

import lark
from lark import Lark, Token

from qdsl._files import cache_folder, data_folder, written_whole

_LOOKALIKES = {
    **dict.fromkeys("\N{MINUS SIGN}\N{HYPHEN}\N{NON-BREAKING HYPHEN}\N{EN DASH}\N{EM DASH}", "-"),
    **dict.fromkeys("\u201c\u201d\u201e\u00ab\u00bb", '"'),
    **dict.fromkeys("\N{MULTIPLICATION SIGN}\N{MIDDLE DOT}\N{DOT OPERATOR}\N{ASTERISK OPERATOR}", "*"),
    **dict.fromkeys("\N{DIVISION SIGN}\N{DIVISION SLASH}", "/"),
    **dict.fromkeys("\N{ZERO WIDTH SPACE}\N{WORD JOINER}\ufeff\N{LEFT-TO-RIGHT MARK}\N{RIGHT-TO-LEFT MARK}", " "),
    **{chr(ord(sign) + 0xFEE0): sign for sign in "()*+,-./:;<=>[]^{|}#"},  # their full-width forms
}
_ONE_FOR_ONE = str.maketrans(_LOOKALIKES)
_LONGER = {
    **dict.fromkeys("\N{RIGHTWARDS ARROW}\N{LONG RIGHTWARDS ARROW}\u2794\u279c\u279d\u279e\uf0e0", "->"),
    **dict.fromkeys("\N{LESS-THAN OR EQUAL TO}\N{LESS-THAN OR SLANTED EQUAL TO}", "<="),
    **dict.fromkeys("\N{GREATER-THAN OR EQUAL TO}\N{GREATER-THAN OR SLANTED EQUAL TO}", ">="),
    "\N{NOT EQUAL TO}": "!=",
    "\N{HORIZONTAL ELLIPSIS}": "..",
}
_lock = threading.Lock()
_built: list[Lark] = []


def plain(text: str) -> str:
    """A number or a sign, as a plain keyboard writes it."""
    return text if text.isascii() else _LONGER.get(text) or text.translate(_ONE_FOR_ONE)


def tokens_of(text: str) -> list[Token]:
    """Each token's place is in `text`, from which names and strings are to be taken."""
    if text.isascii():
        return _lexed(grammar(), text)
    return [
        Token.new_borrow_pos(tokens_of(_LONGER[token])[0].type, _LONGER[token], token) if token in _LONGER else token
        for token in _lexed(grammar(), text.translate(_ONE_FOR_ONE))
    ]


def _lexed(parser: Lark, text: str) -> list[Token]:
    """With the parser's own lexer; `Lark.lex` would build a new one each time."""
    return list(parser.parse_interactive(text, "layout").lexer_thread.lex(None))


def grammar() -> Lark:
    with _lock:
        if not _built:
            parser = _load()
            _lexed(parser, "x")  # the lexer finishes building itself on first use, which two threads must not share
            _built.append(parser)
    return _built[0]


def _load() -> Lark:
    """The LALR parser. Building its tables would take longer than solving a small model, so they are cached."""
    rules = (data_folder("grammar") / "qn.lark").read_text(encoding="utf-8")
    key = hashlib.sha256(f"{rules}{lark.__version__}{sys.version}".encode()).hexdigest()[:24]
    folder = cache_folder()
    if folder:
        # A missing or damaged file can fail to load in any way; all are mended by building it again.
        with contextlib.suppress(Exception), (folder / f"parser-{key}").open("rb") as cached:
            return Lark.load(cached)
    starts = ["model", "questions", "value", "layout"]
    parser = Lark(rules, parser="lalr", lexer="basic", start=starts, propagate_positions=True)
    if folder:
        with contextlib.suppress(OSError), written_whole(folder / f"parser-{key}") as path, path.open("wb") as file:
            parser.save(file)
    return parser
